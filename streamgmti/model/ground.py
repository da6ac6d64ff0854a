"""The ground around the aircraft, and where a range and a direction meet it. Points are on the flight's axes.

A direction is given as the cosine of its angle to the aircraft's velocity. All points of one slant range and one such
cosine lie on a *circle* around the velocity, and the radar cannot tell them apart. The ground picks one of them on the
look side: the *foot*. That ground is the terrain where it is known, and elsewhere *level* at one height.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth, geodetic, height_and_up
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.units import FULL_TURN_DEG
from streamgmti.support.vectors import XYZ, Vector, cross, dot, length, moved, put_row, row, unit

# A point is on the ground when its height is this close to the ground's. Chosen: it is a small part of any wavelength.
_CLOSE_M = 1e-4
# The search for such a point ends after this many steps in any case. Chosen: it bounds the time where the circle only
# grazes the ground. Elsewhere a few steps do.
_MOST_STEPS = 30
# Other ground on the same circle is sought in this many steps between the lowest and the highest terrain. Chosen: more
# steps find narrower slopes, and each costs a conversion to latitude and longitude.
_SCANNED_HEIGHTS = 200
# A direction's squared sine is taken as no less than this, so that straight ahead the circle still has a radius.
_LEAST_SQUARED_SINE = 1e-12


class Relief(NamedTuple):
    """Terrain on a grid whose rows run north from `south_deg`, and its columns east from `west_deg`.

    `heights_m` and `doubts_m` are (latitude, longitude), float32. The heights are above the ellipsoid, and lie between
    `lowest_m` and `highest_m`. The doubt is what filling a void adds to a height's standard deviation. It is NaN where
    no file has a height, and `heights_m` is a typical one there. An empty grid is no terrain.
    """

    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    heights_m: np.ndarray
    doubts_m: np.ndarray
    lowest_m: float
    highest_m: float


NO_RELIEF = Relief(0.0, 0.0, 1.0, 1.0, np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32), 0.0, 0.0)


@by_reference
class Ground(NamedTuple):
    """The Earth with its terrain. Where the relief has no height, the ground is level at the Earth's `elevation_m`."""

    earth: Earth
    relief: Relief


class Foot(NamedTuple):
    """A point on the ground. `doubt_m` is as in `Relief`, and NaN if the point is on the level ground."""

    point_m: Vector
    doubt_m: float


class Elevations(NamedTuple):
    """The heights above the ellipsoid of a point and of the ground under it. `doubt_m` is as in `Foot`."""

    height_m: float
    ground_m: float
    doubt_m: float


class Footing(NamedTuple):
    """Some points, with their geodetic coordinates and the ground under them.

    `point_m` is (point, 3), and the other fields are (point). `height_m` is the point's height above the ellipsoid,
    and `ground_m` the ground's. `doubt_m` is as in `Relief`, and NaN where that ground is level.
    """

    point_m: np.ndarray
    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    height_m: np.ndarray
    ground_m: np.ndarray
    doubt_m: np.ndarray


def ground_points(ground: Ground, pose: Pose, range_m: "float | np.ndarray", cosine: "float | np.ndarray") -> Footing:
    """`ground_point` for a row of slant ranges and as many direction cosines, from one pose or from one for each."""
    position_m = pose.position_m.reshape(-1, XYZ)
    velocity_mps = pose.velocity_mps.reshape(-1, XYZ)
    return _ground_points(ground, position_m, velocity_mps, np.atleast_1d(range_m), np.atleast_1d(cosine))


@kernel
def _ground_points(
    ground: Ground, position_m: np.ndarray, velocity_mps: np.ndarray, range_m: np.ndarray, cosine: np.ndarray
) -> Footing:
    """The loop of `ground_points`. The aircraft's positions and velocities are (1, 3) or (point, 3)."""
    points_m = np.empty((len(range_m), XYZ))
    doubts_m = np.empty(len(range_m))
    for n in range(len(range_m)):
        pose = min(n, len(position_m) - 1)
        foot = ground_point(ground, row(position_m, pose), row(velocity_mps, pose), range_m[n], cosine[n])
        put_row(points_m, n, foot.point_m)
        doubts_m[n] = foot.doubt_m
    out = footing(ground, points_m)

    # Near the terrain's edge, a point on the level ground can lie under or over terrain that has another range.
    for n in range(len(range_m)):
        if np.isnan(doubts_m[n]):
            out.ground_m[n] = ground.earth.elevation_m
            out.doubt_m[n] = np.nan
    return out


@leaf
def ground_point(ground: Ground, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> Foot:
    """The ground on the look side at a slant range and a direction cosine from the aircraft.

    It is on the terrain where that is known, and otherwise on the level ground. A range that does not reach the ground
    gives the point in the air under the track.
    """
    circle = _circle(ground.earth, position_m, velocity_mps, range_m, cosine)
    if ground.relief.heights_m.size:
        point_m, doubt_m = _meet_terrain(ground, circle)
        if not np.isnan(doubt_m):
            return Foot(point_m, doubt_m)
    return Foot(_on_circle(circle, _dip_to(ground.earth, circle, ground.earth.elevation_m)), np.nan)


@leaf
def level_point(
    earth: Earth, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float, height_m: float
) -> Vector:
    """The point on the look side that has a slant range, a direction cosine and a height above the ellipsoid."""
    circle = _circle(earth, position_m, velocity_mps, range_m, cosine)
    return _on_circle(circle, _dip_to(earth, circle, height_m))


@leaf
def ground_under(ground: Ground, foot: Foot, point_m: Vector) -> Elevations:
    """The height of a point near `foot`, and that of the ground under the point.

    The terrain counts only if `foot` was found on it. Otherwise the ground is level.
    """
    if np.isnan(foot.doubt_m):
        height_m, _ = height_and_up(ground.earth, point_m)
        return Elevations(height_m, ground.earth.elevation_m, np.nan)
    place = geodetic(ground.earth, point_m)
    terrain_m, doubt_m = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
    return Elevations(place.height_m, ground.earth.elevation_m if np.isnan(doubt_m) else terrain_m, doubt_m)


@kernel
def footing(ground: Ground, points_m: np.ndarray) -> Footing:
    """The geodetic coordinates of (point, 3) points, and the ground straight under each."""
    count = len(points_m)
    out = Footing(
        point_m=points_m,
        latitude_deg=np.empty(count),
        longitude_deg=np.empty(count),
        height_m=np.empty(count),
        ground_m=np.empty(count),
        doubt_m=np.empty(count),
    )
    for n in range(count):
        place = geodetic(ground.earth, row(points_m, n))
        out.latitude_deg[n] = place.latitude_deg
        out.longitude_deg[n] = place.longitude_deg
        out.height_m[n] = place.height_m

        terrain_m, doubt_m = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
        out.ground_m[n] = ground.earth.elevation_m if np.isnan(doubt_m) else terrain_m
        out.doubt_m[n] = doubt_m
    return out


@leaf
def height_reach_m(ground: Ground, position_m: Vector, velocity_mps: Vector, foot: Foot, slack_m: float) -> float:
    """How far in height from `foot` other terrain can lie that has the same range and direction from the aircraft.

    On a slope that faces the radar there are several such points, which is layover. The terrain's heights may be out
    by `slack_m`. The result is zero for a foot on the level ground.
    """
    if np.isnan(foot.doubt_m):
        return 0.0
    earth = ground.earth
    relief = ground.relief
    sight_m = moved(foot.point_m, position_m, -1.0)
    foot_height_m = geodetic(earth, foot.point_m).height_m
    circle = _circle(earth, position_m, velocity_mps, length(sight_m), dot(unit(sight_m), unit(velocity_mps)))
    lowest_dip = _dip_to(earth, circle, relief.lowest_m)
    highest_dip = _dip_to(earth, circle, relief.highest_m)

    reach_m = 0.0
    before_m = np.nan
    for n in range(_SCANNED_HEIGHTS + 1):
        dip = lowest_dip + (highest_dip - lowest_dip) * n / _SCANNED_HEIGHTS
        clear_m, doubt_m = _clearance(ground, circle, dip)
        if np.isnan(doubt_m):
            clear_m = np.nan
        if abs(clear_m) < slack_m or clear_m * before_m < 0:
            height_m, _ = height_and_up(earth, _on_circle(circle, dip))
            # The scan sees a crossing up to one step late, so that much does not count.
            away_m = abs(height_m - foot_height_m) - (relief.highest_m - relief.lowest_m) / _SCANNED_HEIGHTS
            reach_m = max(reach_m, away_m)
        before_m = clear_m
    return reach_m


@leaf
def _terrain(relief: Relief, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
    """The terrain's height and its doubt at a place, interpolated bilinearly. Beyond the grid the doubt is NaN."""
    rows, columns = relief.heights_m.shape
    north = (latitude_deg - relief.south_deg) / relief.latitude_step_deg
    east = (longitude_deg - relief.west_deg) % FULL_TURN_DEG / relief.longitude_step_deg
    if not (0 <= north < rows - 1 and east < columns - 1):
        return (relief.lowest_m + relief.highest_m) / 2, np.nan

    height_m = 0.0
    doubt_m = 0.0
    for i in range(int(north), int(north) + 2):
        for j in range(int(east), int(east) + 2):
            weight = (1 - abs(north - i)) * (1 - abs(east - j))
            height_m += weight * relief.heights_m[i, j]
            doubt_m += weight * relief.doubts_m[i, j]
    return height_m, doubt_m


class _Circle(NamedTuple):
    """All points of one slant range and direction cosine.

    The unit vectors `aside`, which is level and points to the look side, and `upward` span its plane. A point's *dip*
    is how many radii it lies below the centre, from −1 to 1. `center_height_m` is above the ellipsoid.
    """

    center_m: Vector
    radius_m: float
    aside: Vector
    upward: Vector
    center_height_m: float


@leaf
def _circle(earth: Earth, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> _Circle:
    forward = unit(velocity_mps)
    center_m = moved(position_m, forward, range_m * cosine)
    radius_m = range_m * np.sqrt(max(1 - cosine**2, _LEAST_SQUARED_SINE))
    height_m, up = height_and_up(earth, center_m)
    aside = unit(cross(up, forward))
    return _Circle(center_m, radius_m, aside, cross(forward, aside), height_m)


@leaf
def _on_circle(circle: _Circle, dip: float) -> Vector:
    """The circle's point on the look side that has this dip."""
    below_m = moved(circle.center_m, circle.upward, -circle.radius_m * dip)
    return moved(below_m, circle.aside, circle.radius_m * np.sqrt(1 - dip**2))


@leaf
def _dip_to(earth: Earth, circle: _Circle, height_m: float) -> float:
    """The dip at which the circle has a height, or comes nearest to it, by Newton's method."""
    dip = min(max((circle.center_height_m - height_m) / circle.radius_m, -1.0), 1.0)
    for _ in range(_MOST_STEPS):
        reached_m, up = height_and_up(earth, _on_circle(circle, dip))
        excess_m = reached_m - height_m
        out_of_reach = dip == (1 if excess_m > 0 else -1)
        if abs(excess_m) < _CLOSE_M or out_of_reach:
            break
        dip = min(max(dip + excess_m / (circle.radius_m * dot(circle.upward, up)), -1.0), 1.0)
    return dip


@leaf
def _meet_terrain(ground: Ground, circle: _Circle) -> tuple[Vector, float]:
    """A point where the circle meets the terrain, and the terrain's doubt there.

    It is bracketed between the lowest and the highest terrain, and found by the Illinois kind of false position.
    """
    dip = _dip_to(ground.earth, circle, ground.relief.lowest_m)
    other_dip = _dip_to(ground.earth, circle, ground.relief.highest_m)
    clear_m, doubt_m = _clearance(ground, circle, dip)
    other_clear_m, other_doubt_m = _clearance(ground, circle, other_dip)
    if abs(other_clear_m) < _CLOSE_M:
        return _on_circle(circle, other_dip), other_doubt_m

    for _ in range(_MOST_STEPS):
        if abs(clear_m) < _CLOSE_M or clear_m * other_clear_m > 0:
            break
        next_dip = dip - clear_m * (dip - other_dip) / (clear_m - other_clear_m)
        next_clear_m, doubt_m = _clearance(ground, circle, next_dip)
        if next_clear_m * clear_m < 0:
            other_dip = dip
            other_clear_m = clear_m
        else:
            other_clear_m /= 2
        dip = next_dip
        clear_m = next_clear_m
    return _on_circle(circle, dip), doubt_m


@leaf
def _clearance(ground: Ground, circle: _Circle, dip: float) -> tuple[float, float]:
    """How far a point of the circle is above the terrain, and the terrain's doubt there."""
    place = geodetic(ground.earth, _on_circle(circle, dip))
    terrain_m, doubt_m = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
    return place.height_m - terrain_m, doubt_m
