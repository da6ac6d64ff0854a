"""A *site* is a set of axes anchored on the ground near one vehicle.

The plane of its first two axes touches the terrain there, and the vehicle is taken to drive in that plane during its
passage. So the fit has two coordinates to find and not three, however far the flight has come from its origin.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import height_and_up
from streamgmti.model.ground import Ground, ground_point, ground_under
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.vectors import ZERO, Axes, Vector, X, Y, combined, cross, dot, moved, onto, put_row, row, unit

# The terrain's slope is taken over this distance to each side. Chosen: a vehicle covers it in a second or two, and a
# shorter base would follow the errors of single heights.
_SLOPE_BASE_M = 30.0
# The plane's slope is limited to this. Chosen: roads are no steeper, even where the terrain beside them is.
_STEEPEST = 0.25
# Across track, the plane rises by no more than this share of the slope at which it would face the radar. Chosen: at
# that slope, range no longer tells places apart.
_FACING_SHARE = 0.5
# The four unit steps in a plane at which the terrain is sampled for its slope.
_SLOPE_STEPS = (1 + 0j, 1j, -1 + 0j, -1j)


class Site(NamedTuple):
    """A site's origin and the three unit vectors of its `axes`, all on the flight's axes.

    The second axis is on the look side of the first, and the third points to the sky. Places and velocities in the
    plane are complex: first + j · second.
    """

    origin_m: Vector
    axes: Axes


FLAT_SITE = Site(ZERO, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


@inlined
def vector_of(site: Site, value: complex) -> Vector:
    """A step or a velocity in the site's plane, as a vector on the flight's axes."""
    return combined(site.axes, (value.real, value.imag, 0.0))


@brief
@inlined
def point_of(site: Site, place: complex) -> Vector:
    """A place in the site's plane, as a point on the flight's axes."""
    return moved(site.origin_m, vector_of(site, place), 1.0)


@inlined
def in_plane(site: Site, vector: Vector) -> complex:
    """The inverse of `vector_of`. What points out of the plane is left out."""
    return complex(dot(site.axes[X], vector), dot(site.axes[Y], vector))


@inlined
def place_of(site: Site, point_m: Vector) -> complex:
    """The inverse of `point_of`. The point's height over the plane is left out."""
    return in_plane(site, moved(point_m, site.origin_m, -1.0))


@kernel
def onto_site(site: Site, pose: Pose) -> Pose:
    """Bring a row of poses, with (time, 3) positions and velocities, from the flight's axes to the site's."""
    out = Pose(pose.time_s, np.empty(pose.position_m.shape), np.empty(pose.position_m.shape))
    for n in range(len(pose.time_s)):
        put_row(out.position_m, n, onto(site.axes, moved(row(pose.position_m, n), site.origin_m, -1.0)))
        put_row(out.velocity_mps, n, onto(site.axes, row(pose.velocity_mps, n)))
    return out


@brief
@leaf
def aircraft_at(site: Site, pose: Pose, index: int) -> tuple[Vector, Vector]:
    """Bring one of a row of poses back from the site's axes. It returns the position and velocity on the flight's."""
    position_m = moved(site.origin_m, combined(site.axes, row(pose.position_m, index)), 1.0)
    return position_m, combined(site.axes, row(pose.velocity_mps, index))


@leaf
def site_at(ground: Ground, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> Site:
    """The site that touches the ground at a slant range and a direction cosine from the aircraft.

    Its first axis is along the flight. It is level unless there is terrain all around it.
    """
    if not ground.earth.is_round:
        return FLAT_SITE
    foot = ground_point(ground, position_m, velocity_mps, range_m, cosine)
    _, up = height_and_up(ground.earth, foot.point_m)
    level = Site(foot.point_m, _axes(velocity_mps, up))

    # The terrain's gradient, along + j · across, by central differences.
    slope = 0j
    for step in _SLOPE_STEPS:
        under = ground_under(ground, foot, point_of(level, _SLOPE_BASE_M * step))
        if np.isnan(under.doubt_m):
            return level
        slope += step * (under.ground_m / (2 * _SLOPE_BASE_M))

    slope *= _STEEPEST / max(abs(slope), _STEEPEST)
    _, across_m, height_m = onto(level.axes, moved(position_m, level.origin_m, -1.0))
    across_slope = min(slope.imag, _FACING_SHARE * abs(across_m / height_m))
    normal = combined(level.axes, (-slope.real, -across_slope, 1.0))
    return Site(level.origin_m, _axes(velocity_mps, normal))


@leaf
def _axes(forward: Vector, normal: Vector) -> Axes:
    """Orthonormal axes whose third is along `normal`, and whose first is as near to `forward` as that allows."""
    third = unit(normal)
    first = unit(moved(forward, third, -dot(forward, third)))
    return first, cross(third, first), third
