"""Ranges and directions between the aircraft and points at rest.

A direction is given as the cosine of the angle between the line of sight and the aircraft's velocity. It is positive
ahead, and a point at rest in that direction has the range rate −speed · cosine.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.vectors import Vector, X, Y, Z, dot, length, moved, row

# The beam is taken to pass a vehicle at no less than this share of the aircraft's speed. Chosen: a vehicle that keeps
# pace with the aircraft never leaves the beam, and this bounds its dwell at four times that of the ground.
MIN_PASSING_SHARE = 0.25
# An echo travels out and back, so its phase turns by this much for each wavelength of range: exp(−j · 4π · R / λ).
TWO_WAY_RAD = 4 * np.pi


@leaf
def plane_point(position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> complex:
    """The place on the look side in a site's plane that has a slant range and a direction cosine from the aircraft.

    The aircraft's position and velocity are on that site's axes, and the place is first + j · second axis, in metres.
    A range that does not reach the plane gives the point under the track.
    """
    height_m = position_m[Z]
    climb_mps = velocity_mps[Z]
    level_mps = np.hypot(velocity_mps[X], velocity_mps[Y])
    # The line of sight times the velocity is both range · cosine · speed and ahead · level speed − height · climb.
    ahead_m = (range_m * cosine * np.hypot(level_mps, climb_mps) + height_m * climb_mps) / level_mps
    aside_m = np.sqrt(max(range_m**2 - height_m**2 - ahead_m**2, 0.0))
    track = complex(velocity_mps[X] / level_mps, velocity_mps[Y] / level_mps)
    return complex(position_m[X], position_m[Y]) + complex(ahead_m, aside_m) * track


@kernel
def rest_history(position_m: np.ndarray, velocity_mps: np.ndarray, point_m: Vector) -> tuple[np.ndarray, np.ndarray]:
    """The range history of a point at rest: `range_and_rate` from each of (time, 3) positions and velocities."""
    range_m = np.empty(len(position_m))
    rate_mps = np.empty(len(position_m))
    for n in range(len(position_m)):
        range_m[n], rate_mps[n] = range_and_rate(row(position_m, n), row(velocity_mps, n), point_m)
    return range_m, rate_mps


@inlined
def range_and_rate(position_m: Vector, velocity_mps: Vector, point_m: Vector) -> tuple[float, float]:
    """The slant range R = |point − position| of a point at rest, and its rate R′ = −(point − position) · velocity / R.

    The aircraft's position and velocity are on the same axes as the point.
    """
    sight_m = moved(point_m, position_m, -1.0)
    return length(sight_m), -dot(sight_m, velocity_mps) / length(sight_m)


def wrap(value: np.ndarray, period: float) -> np.ndarray:
    """Bring values into [−period/2, period/2) by adding whole periods."""
    return value - period * np.floor(value / period + 0.5)


# `wrap` for kernels to call, with one value.
wrapped = cast(Callable[[float, float], float], inlined(wrap))
