"""From ranges and angles to points on flat ground."""

from collections.abc import Callable
from typing import cast

import numpy as np

from streamgmti.model.flight import Pose
from streamgmti.support.jit import kernel

# A vehicle that keeps pace with the aircraft never leaves the beam. This share of its speed is the least followed.
MIN_PASSING_SHARE = 0.25


@kernel
def ground_point(position_m: np.ndarray, velocity_mps: np.ndarray, range_m: float, cosine: float) -> complex:
    """Along + j · cross of the ground on the look side, from the aircraft's position and velocity at one instant.

    A range that does not reach the ground gives the point under the track.
    """
    height_m, climb_mps, level_mps = position_m[2], velocity_mps[2], np.hypot(velocity_mps[0], velocity_mps[1])
    ahead_m = (range_m * cosine * np.hypot(level_mps, climb_mps) + height_m * climb_mps) / level_mps
    aside_m = np.sqrt(max(range_m**2 - height_m**2 - ahead_m**2, 0.0))
    course = complex(velocity_mps[0] / level_mps, velocity_mps[1] / level_mps)
    return complex(position_m[0], position_m[1]) + complex(ahead_m, aside_m) * course


def ground_points(pose: Pose, range_m: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """`ground_point` for a row of ranges and cosines, from one pose or from one for each."""
    return _ground_points(pose.position_m.reshape(-1, 3), pose.velocity_mps.reshape(-1, 3), range_m, cosine)


@kernel
def _ground_points(
    position_m: np.ndarray, velocity_mps: np.ndarray, range_m: np.ndarray, cosine: np.ndarray
) -> np.ndarray:
    out = np.empty(len(range_m), np.complex128)
    for n in range(len(out)):
        row = min(n, len(position_m) - 1)
        out[n] = ground_point(position_m[row], velocity_mps[row], range_m[n], cosine[n])
    return out


def wrap(value: np.ndarray, period: float) -> np.ndarray:
    """Into [−period/2, period/2)."""
    return value - period * np.floor(value / period + 0.5)


# The same, for kernels to call with one value.
wrapped = cast(Callable[[float, float], float], kernel(wrap))
