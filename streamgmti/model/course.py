"""The aircraft's path as a value that kernels can evaluate.

A *course* is a spline of cubic pieces in time. Beyond its ends the aircraft *coasts*: it flies on at its last speed,
without a turn and at a constant height over the round Earth.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.geodesy import MEAN_RADIUS_M
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.references import by_reference
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import XYZ, ZERO, Vector, X, Y, Z, dot, moved, put_row

# A cubic has this many coefficients.
POWERS = 4


class Pose(NamedTuple):
    """The aircraft at some instants.

    `time_s` has any shape. `position_m` and `velocity_mps` have that shape and a last axis of three coordinates, which
    are on the flight's axes or on a site's.
    """

    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray

    def select(self, index: "int | slice | np.ndarray") -> "Pose":
        return Pose(self.time_s[index], self.position_m[index], self.velocity_mps[index])


@by_reference
class Course(NamedTuple):
    """The aircraft's path on the flight's axes. In the piece that starts at `starts_s[n]`,

        position(t) = Σ cubics[n, power] · (t − starts_s[n]) ** power

    `starts_s` (piece) rises, and `cubics` is (piece, power, 3) in metres and seconds. The pieces hold from `first_s` to
    `last_s`. Beyond, the aircraft coasts around an Earth whose vertical is `up`. That is zero for a plane, and for a
    course that has no ends.
    """

    starts_s: np.ndarray
    cubics: np.ndarray
    first_s: float
    last_s: float
    up: Vector


class Motion(NamedTuple):
    """The aircraft at one instant, on the flight's axes."""

    position_m: Vector
    velocity_mps: Vector
    acceleration_mps2: Vector


@leaf
def motion_at(course: Course, time_s: float) -> Motion:
    """Evaluate a course at one time. The acceleration is given as zero while the aircraft coasts."""
    held_s = min(max(time_s, course.first_s), course.last_s)
    cubics = course.cubics
    piece = max(count_below(course.starts_s, held_s) - 1, 0)
    elapsed_s = held_s - course.starts_s[piece]

    # Horner's rule, with two derivatives: x″ ← 2 x′ + t x″, then x′ ← x + t x′, then x ← coefficient + t x.
    position_m = ZERO
    velocity_mps = ZERO
    acceleration_mps2 = ZERO
    for power in range(POWERS - 1, -1, -1):
        acceleration_mps2 = moved(moved(velocity_mps, velocity_mps, 1.0), acceleration_mps2, elapsed_s)
        velocity_mps = moved(position_m, velocity_mps, elapsed_s)
        coefficient = cubics[piece, power, X], cubics[piece, power, Y], cubics[piece, power, Z]
        position_m = moved(coefficient, position_m, elapsed_s)
    if held_s == time_s:
        return Motion(position_m, velocity_mps, acceleration_mps2)

    # Coasting follows a circle of the Earth's radius, in the plane of the velocity and the vertical.
    rad_per_s = np.sqrt(dot(velocity_mps, velocity_mps)) / MEAN_RADIUS_M
    sine = np.sin(rad_per_s * (time_s - held_s))
    cosine = np.cos(rad_per_s * (time_s - held_s))
    position_m = moved(moved(position_m, velocity_mps, sine / rad_per_s), course.up, -MEAN_RADIUS_M * (1 - cosine))
    velocity_mps = moved(moved(ZERO, velocity_mps, cosine), course.up, -MEAN_RADIUS_M * rad_per_s * sine)
    return Motion(position_m, velocity_mps, ZERO)


@kernel
def poses_at(course: Course, time_s: np.ndarray) -> Pose:
    """Evaluate a course at a row of times. Positions and velocities are (time, 3), on the flight's axes."""
    position_m = np.empty((len(time_s), XYZ))
    velocity_mps = np.empty((len(time_s), XYZ))
    for n in range(len(time_s)):
        motion = motion_at(course, time_s[n])
        put_row(position_m, n, motion.position_m)
        put_row(velocity_mps, n, motion.velocity_mps)
    return Pose(time_s, position_m, velocity_mps)


@brief
@kernel
def fit_spline(time_s: np.ndarray, position_m: np.ndarray, breaks_s: np.ndarray) -> np.ndarray:
    """Fit a cubic spline to (time, 3) positions by least squares, and return its `Course.cubics`.

    Its pieces lie between `breaks_s`, which run from the first time to the last. Two positions give a line, and three
    a parabola.
    """
    pieces = len(breaks_s) - 1
    order = min(POWERS, len(time_s))
    bases = _b_splines(breaks_s, order)

    # The normal equations for the B-splines' weights. Positions count from the first, which keeps the numbers small.
    splines = pieces + order - 1
    normal = np.zeros((splines, splines))
    weights = np.zeros((splines, XYZ))
    values = np.empty(order)
    for n in range(len(time_s)):
        piece = max(count_below(breaks_s, time_s[n]) - 1, 0)
        for i in range(order):
            values[i] = 0.0
            for power in range(order - 1, -1, -1):
                values[i] = values[i] * (time_s[n] - breaks_s[piece]) + bases[piece, i, power]
            for j in range(i + 1):
                normal[piece + i, piece + j] += values[i] * values[j]
            for axis in range(XYZ):
                weights[piece + i, axis] += values[i] * (position_m[n, axis] - position_m[0, axis])
    solve_positive(normal, weights, order)

    cubics = np.zeros((pieces, POWERS, XYZ))
    for piece in range(pieces):
        for axis in range(XYZ):
            for i in range(order):
                for power in range(order):
                    cubics[piece, power, axis] += weights[piece + i, axis] * bases[piece, i, power]
            cubics[piece, 0, axis] += position_m[0, axis]
    return cubics


@kernel
def _b_splines(breaks_s: np.ndarray, order: int) -> np.ndarray:
    """The `order` B-splines that are not zero in each piece, by the recursion of Cox and de Boor.

    They are returned as (piece, spline, power) polynomials in the time since the piece's start.
    """
    pieces = len(breaks_s) - 1
    bases = np.zeros((pieces, order, order))
    for piece in range(pieces):
        bases[piece, 0, 0] = 1.0
        for degree in range(1, order):
            # Each spline of the degree before is shared out between two, by a line that rises across its support.
            for i in range(degree - 1, -1, -1):
                begin_s = breaks_s[max(piece + i + 1 - degree, 0)]
                end_s = breaks_s[min(piece + i + 1, pieces)]
                for power in range(degree, -1, -1):
                    lower = bases[piece, i, power - 1] if power else 0.0
                    risen = (lower + (breaks_s[piece] - begin_s) * bases[piece, i, power]) / (end_s - begin_s)
                    bases[piece, i + 1, power] += risen
                    bases[piece, i, power] -= risen
    return bases
