"""From ranges and angles to points on flat ground."""

import numpy as np

from streamgmti.model.flight import Pose

# A vehicle that keeps pace with the aircraft never leaves the beam. This share of its speed is the least followed.
MIN_PASSING_SHARE = 0.25


def ground_points(pose: Pose, range_m: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """Along and cross position (last axis) of the ground on the look side, from one pose or from one for each.

    Ranges that do not reach the ground give the point under the track.
    """
    along, cross, height = pose.position_m.T
    along_mps, cross_mps, climb_mps = pose.velocity_mps.T
    level_mps = np.hypot(along_mps, cross_mps)
    ahead = (range_m * cosine * np.hypot(level_mps, climb_mps) + height * climb_mps) / level_mps
    aside = np.sqrt(np.maximum(range_m**2 - height**2 - ahead**2, 0.0))
    point = along + 1j * cross + (ahead + 1j * aside) * (along_mps + 1j * cross_mps) / level_mps
    return np.stack([point.real, point.imag], axis=-1)


def wrap(value: np.ndarray, period: float) -> np.ndarray:
    """Into [−period/2, period/2)."""
    return value - period * np.floor(value / period + 0.5)
