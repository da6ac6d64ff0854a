"""Axes anchored on the ground near one vehicle. Over a passage, its ground is their plane."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import height_and_up
from streamgmti.model.ground import Ground, ground_point, ground_under
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.vectors import ZERO, Axes, Vector, combined, cross, dot, moved, onto, put_row, row, unit

# The terrain's slope is taken over this distance to each side, which a vehicle covers in a second or two.
_SLOPE_BASE_M = 30.0
# No road is steeper than this. Nor may the plane turn more than this share of the way toward facing the radar, where
# range would no longer tell places apart.
_STEEPEST = 0.25
_FACING_SHARE = 0.5


class Site(NamedTuple):
    """The origin and the `axes` are on the flight's axes. Places in the plane are complex: first + j · second.

    The second axis is on the look side of the first, and the third points to the sky.
    """

    origin_m: Vector
    axes: Axes


FLAT_SITE = Site(ZERO, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


@inlined
def vector_of(site: Site, value: complex) -> Vector:
    """On the flight's axes, of a step or a velocity in the plane."""
    return combined(site.axes, (value.real, value.imag, 0.0))


@brief
@inlined
def point_of(site: Site, place: complex) -> Vector:
    return moved(site.origin_m, vector_of(site, place), 1.0)


@inlined
def in_plane(site: Site, vector: Vector) -> complex:
    """The inverse of `vector_of`. What points out of the plane is left out."""
    return complex(dot(site.axes[0], vector), dot(site.axes[1], vector))


@inlined
def place_of(site: Site, point_m: Vector) -> complex:
    return in_plane(site, moved(point_m, site.origin_m, -1.0))


@kernel
def onto_site(site: Site, pose: Pose) -> Pose:
    """A row of poses, from the flight's axes to the site's."""
    out = Pose(pose.time_s, np.empty(pose.position_m.shape), np.empty(pose.position_m.shape))
    for n in range(len(pose.time_s)):
        put_row(out.position_m, n, onto(site.axes, moved(row(pose.position_m, n), site.origin_m, -1.0)))
        put_row(out.velocity_mps, n, onto(site.axes, row(pose.velocity_mps, n)))
    return out


@brief
@leaf
def aircraft_at(site: Site, pose: Pose, index: int) -> tuple[Vector, Vector]:
    """The position and the velocity on the flight's axes, of one of a row of poses on the site's."""
    position_m = moved(site.origin_m, combined(site.axes, row(pose.position_m, index)), 1.0)
    return position_m, combined(site.axes, row(pose.velocity_mps, index))


@leaf
def site_at(ground: Ground, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> Site:
    """Tangent to the ground at this range and direction from the aircraft, with the first axis along the flight."""
    if not ground.earth.is_round:
        return FLAT_SITE
    foot = ground_point(ground, position_m, velocity_mps, range_m, cosine)
    level = Site(foot.point_m, _axes(velocity_mps, height_and_up(ground.earth, foot.point_m)[1]))
    slope = 0j
    for step in (1 + 0j, 1j, -1 + 0j, -1j):
        _, ground_m, doubt_m = ground_under(ground, foot, point_of(level, _SLOPE_BASE_M * step))
        if np.isnan(doubt_m):
            return level
        slope += step * (ground_m / (2 * _SLOPE_BASE_M))
    slope *= _STEEPEST / max(abs(slope), _STEEPEST)
    _, across_m, height_m = onto(level.axes, moved(position_m, level.origin_m, -1.0))
    facing = min(slope.imag, _FACING_SHARE * abs(across_m / height_m))
    return Site(level.origin_m, _axes(velocity_mps, combined(level.axes, (-slope.real, -facing, 1.0))))


@leaf
def _axes(forward: Vector, normal: Vector) -> Axes:
    third = unit(normal)
    first = unit(moved(forward, third, -dot(forward, third)))
    return first, cross(third, first), third
