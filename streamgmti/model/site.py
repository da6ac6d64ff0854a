"""Axes anchored on the ground near one vehicle. Over a passage, its ground is their plane."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.flight import Pose
from streamgmti.model.ground import Ground, footing, ground_points

# The terrain's slope is taken over this distance to each side, which a vehicle covers in a second or two.
_SLOPE_BASE_M = 30.0
# (4, x/y): a unit step ahead, outward, back and inward, where the slope is sampled.
_AROUND = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
# No road is steeper than this. Nor may the plane turn more than this share of the way toward facing the radar, where
# range would no longer tell places apart.
_STEEPEST = 0.25
_FACING_SHARE = 0.5


class Site(NamedTuple):
    """The origin and the rows of `axes` are on the flight's axes. Places in the plane are complex: first + j · second.

    The second axis is on the look side of the first, and the third points to the sky.
    """

    origin_m: np.ndarray
    axes: np.ndarray

    def pose(self, pose: Pose) -> Pose:
        """From the flight's axes to these."""
        return Pose(pose.time_s, (pose.position_m - self.origin_m) @ self.axes.T, pose.velocity_mps @ self.axes.T)

    def flight_pose(self, pose: Pose) -> Pose:
        """The inverse of `pose`."""
        return Pose(pose.time_s, self.origin_m + pose.position_m @ self.axes, pose.velocity_mps @ self.axes)

    def vector(self, values: "complex | np.ndarray") -> np.ndarray:
        """(..., 3) on the flight's axes, of steps or velocities in the plane."""
        return np.asarray(np.multiply.outer(values, self.axes[0] - 1j * self.axes[1]).real)

    def point_m(self, places: "complex | np.ndarray") -> np.ndarray:
        return np.asarray(self.origin_m + self.vector(places))

    def in_plane(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `vector`. What points out of the plane is left out."""
        return np.asarray(vectors @ (self.axes[0] + 1j * self.axes[1]))

    def place(self, points_m: np.ndarray) -> np.ndarray:
        return self.in_plane(points_m - self.origin_m)


FLAT_SITE = Site(np.zeros(3), np.eye(3))


def site_at(ground: Ground, pose: Pose, range_m: float, cosine: float) -> Site:
    """Tangent to the ground at this range and direction from one pose, with the first axis along the flight."""
    if not ground.earth.is_round:
        return FLAT_SITE
    foot = ground_points(ground, pose, range_m, cosine)
    level = Site(foot.point_m[0], _axes(pose.velocity_mps, foot.up[0]))
    around = footing(ground.under(foot), level.origin_m + _SLOPE_BASE_M * _AROUND @ level.axes[:2])
    if np.isnan(around.doubt_m).any():
        return level
    slope = (around.ground_m[:2] - around.ground_m[2:]) / (2 * _SLOPE_BASE_M)
    slope *= _STEEPEST / max(np.hypot(*slope), _STEEPEST)
    _, across_m, height_m = level.pose(pose).position_m
    slope[1] = min(slope[1], _FACING_SHARE * abs(across_m / height_m))
    return Site(level.origin_m, _axes(pose.velocity_mps, level.axes[2] - slope @ level.axes[:2]))


def _axes(forward: np.ndarray, normal: np.ndarray) -> np.ndarray:
    third = normal / np.linalg.norm(normal)
    first = forward - (forward @ third) * third
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(third, first), third])
