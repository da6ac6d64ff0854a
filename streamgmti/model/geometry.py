"""Ranges and angles between the aircraft and points at rest."""

from collections.abc import Callable
from typing import cast

import numpy as np

from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.vectors import Vector, dot, length, moved, row

# A vehicle that keeps pace with the aircraft never leaves the beam. This share of its speed is the least followed.
MIN_PASSING_SHARE = 0.25
# An echo travels out and back, so its phase turns by this much for each wavelength of range: exp(−j · 4π · R / λ).
TWO_WAY_RAD = 4 * np.pi


@leaf
def plane_point(position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> complex:
    """The place on the look side in a site's plane, from the aircraft's position and velocity on that site's axes.

    A range that does not reach the plane gives the point under the track.
    """
    height_m = position_m[2]
    climb_mps = velocity_mps[2]
    level_mps = np.hypot(velocity_mps[0], velocity_mps[1])
    ahead_m = (range_m * cosine * np.hypot(level_mps, climb_mps) + height_m * climb_mps) / level_mps
    aside_m = np.sqrt(max(range_m**2 - height_m**2 - ahead_m**2, 0.0))
    course = complex(velocity_mps[0] / level_mps, velocity_mps[1] / level_mps)
    return complex(position_m[0], position_m[1]) + complex(ahead_m, aside_m) * course


@kernel
def rest_history(position_m: np.ndarray, velocity_mps: np.ndarray, point_m: Vector) -> tuple[np.ndarray, np.ndarray]:
    """The range and range rate of a point at rest, from each of the aircraft's poses."""
    range_m = np.empty(len(position_m))
    rate_mps = np.empty(len(position_m))
    for n in range(len(position_m)):
        range_m[n], rate_mps[n] = range_and_rate(row(position_m, n), row(velocity_mps, n), point_m)
    return range_m, rate_mps


@inlined
def range_and_rate(position_m: Vector, velocity_mps: Vector, point_m: Vector) -> tuple[float, float]:
    """The same from one pose."""
    sight_m = moved(point_m, position_m, -1.0)
    return length(sight_m), -dot(sight_m, velocity_mps) / length(sight_m)


def wrap(value: np.ndarray, period: float) -> np.ndarray:
    """Into [−period/2, period/2)."""
    return value - period * np.floor(value / period + 0.5)


# The same, for kernels to call with one value.
wrapped = cast(Callable[[float, float], float], inlined(wrap))
