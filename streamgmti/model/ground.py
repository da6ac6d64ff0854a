"""The ground around the aircraft, and where a range and a direction meet it. Points are on the flight's axes."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth, geodetic, height_and_up
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.vectors import Vector, cross, dot, length, moved, put_row, row, unit

# A point is on the ground when it is this close to it.
_CLOSE_M = 1e-4
_MOST_STEPS = 30
# Other ground at the same range and direction is sought at so many heights.
_SCANNED_HEIGHTS = 200


class Relief(NamedTuple):
    """Terrain on a grid whose rows run north from `south_deg`, and its columns east from `west_deg`.

    `heights_m` are above the ellipsoid. `doubts_m` is what filling a void adds to their standard deviation. It is NaN
    where no file has a height, and `heights_m` is a typical one there. An empty grid is no terrain.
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
    """Where the relief has no height, the ground is level at the Earth's `elevation_m`."""

    earth: Earth
    relief: Relief


class Foot(NamedTuple):
    """A point on the flight's axes. `doubt_m` is as in `Relief`, and NaN if the point is on the level ground."""

    point_m: Vector
    doubt_m: float


class Footing(NamedTuple):
    """Some points: their (point, 3) places and verticals, their geodetic coordinates, and the ground under them.

    `doubt_m` is as in `Relief`, and NaN where `ground_m` is the level ground's height.
    """

    point_m: np.ndarray
    up: np.ndarray
    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    height_m: np.ndarray
    ground_m: np.ndarray
    doubt_m: np.ndarray


def ground_points(ground: Ground, pose: Pose, range_m: "float | np.ndarray", cosine: "float | np.ndarray") -> Footing:
    """The ground on the look side at a row of slant ranges and cosines to the velocity, from one pose or one for each.

    It is on the terrain where that is known, and otherwise on the level ground.
    A range that does not reach the ground gives the point in the air under the track.
    """
    position_m = pose.position_m.reshape(-1, 3)
    velocity_mps = pose.velocity_mps.reshape(-1, 3)
    return _ground_points(ground, position_m, velocity_mps, np.atleast_1d(range_m), np.atleast_1d(cosine))


@kernel
def _ground_points(
    ground: Ground, position_m: np.ndarray, velocity_mps: np.ndarray, range_m: np.ndarray, cosine: np.ndarray
) -> Footing:
    points_m = np.empty((len(range_m), 3))
    doubts_m = np.empty(len(range_m))
    for n in range(len(range_m)):
        at = min(n, len(position_m) - 1)
        point_m, doubts_m[n] = ground_point(ground, row(position_m, at), row(velocity_mps, at), range_m[n], cosine[n])
        put_row(points_m, n, point_m)
    out = footing(ground, points_m)
    # Near the terrain's edge, a point on the level ground can lie under or over terrain that has another range.
    for n in range(len(range_m)):
        if np.isnan(doubts_m[n]):
            out.ground_m[n] = ground.earth.elevation_m
            out.doubt_m[n] = np.nan
    return out


@leaf
def ground_point(ground: Ground, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> Foot:
    """One of `ground_points`."""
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
    """The same for level ground at any height."""
    circle = _circle(earth, position_m, velocity_mps, range_m, cosine)
    return _on_circle(circle, _dip_to(earth, circle, height_m))


@leaf
def ground_under(ground: Ground, foot: Foot, point_m: Vector) -> tuple[float, float, float]:
    """A point's height, that of the ground under it, and the terrain's doubt there.

    The terrain counts only if `foot` was found on it. Otherwise the ground is level, and the doubt NaN.
    """
    if np.isnan(foot.doubt_m):
        return height_and_up(ground.earth, point_m)[0], ground.earth.elevation_m, np.nan
    place = geodetic(ground.earth, point_m)
    terrain_m, doubt_m = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
    return place.height_m, ground.earth.elevation_m if np.isnan(doubt_m) else terrain_m, doubt_m


@kernel
def footing(ground: Ground, points_m: np.ndarray) -> Footing:
    values = np.empty((5, len(points_m)))
    ups = np.empty((len(points_m), 3))
    out = Footing(points_m, ups, values[0], values[1], values[2], values[3], values[4])
    for n in range(len(points_m)):
        place = geodetic(ground.earth, row(points_m, n))
        out.latitude_deg[n], out.longitude_deg[n], out.height_m[n] = place[:3]
        put_row(ups, n, place.up)
        terrain_m, out.doubt_m[n] = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
        out.ground_m[n] = ground.earth.elevation_m if np.isnan(out.doubt_m[n]) else terrain_m
    return out


@leaf
def height_reach_m(ground: Ground, position_m: Vector, velocity_mps: Vector, foot: Foot, slack_m: float) -> float:
    """How far in height from a point on the terrain another can lie that has its range and direction from the aircraft.

    On a slope that faces the radar there are several. The terrain's heights may be out by `slack_m`.
    """
    sight_m = moved(foot.point_m, position_m, -1.0)
    earth = ground.earth
    own = geodetic(ground.earth, foot.point_m)
    if np.isnan(foot.doubt_m):
        return 0.0
    circle = _circle(earth, position_m, velocity_mps, length(sight_m), dot(unit(sight_m), unit(velocity_mps)))
    low = _dip_to(earth, circle, ground.relief.lowest_m)
    high = _dip_to(earth, circle, ground.relief.highest_m)
    reach_m = 0.0
    before_m = np.nan
    for n in range(_SCANNED_HEIGHTS + 1):
        dip = low + (high - low) * n / _SCANNED_HEIGHTS
        clear_m, doubt_m = _clearance(ground, circle, dip)
        clear_m = np.nan if np.isnan(doubt_m) else clear_m
        if abs(clear_m) < slack_m or clear_m * before_m < 0:
            away_m = abs(height_and_up(earth, _on_circle(circle, dip))[0] - own.height_m)
            reach_m = max(reach_m, away_m - (ground.relief.highest_m - ground.relief.lowest_m) / _SCANNED_HEIGHTS)
        before_m = clear_m
    return reach_m


@leaf
def _terrain(relief: Relief, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
    """The height and its doubt, interpolated. Beyond the grid the doubt is NaN."""
    rows, columns = relief.heights_m.shape
    north = (latitude_deg - relief.south_deg) / relief.latitude_step_deg
    east = (longitude_deg - relief.west_deg) % 360 / relief.longitude_step_deg
    if not (0 <= north < rows - 1 and east < columns - 1):
        return (relief.lowest_m + relief.highest_m) / 2, np.nan
    height_m = doubt_m = 0.0
    for i in range(int(north), int(north) + 2):
        for j in range(int(east), int(east) + 2):
            weight = (1 - abs(north - i)) * (1 - abs(east - j))
            height_m += weight * relief.heights_m[i, j]
            doubt_m += weight * relief.doubts_m[i, j]
    return height_m, doubt_m


class _Circle(NamedTuple):
    """All points of one range and direction cosine. The dip of one is how many radii it lies below the centre."""

    center_m: Vector
    radius_m: float
    aside: Vector
    upward: Vector
    center_height_m: float


@leaf
def _circle(earth: Earth, position_m: Vector, velocity_mps: Vector, range_m: float, cosine: float) -> _Circle:
    forward = unit(velocity_mps)
    center_m = moved(position_m, forward, range_m * cosine)
    height_m, up = height_and_up(earth, center_m)
    aside = unit(cross(up, forward))
    return _Circle(center_m, range_m * np.sqrt(max(1 - cosine**2, 1e-12)), aside, cross(forward, aside), height_m)


@leaf
def _on_circle(circle: _Circle, dip: float) -> Vector:
    below_m = moved(circle.center_m, circle.upward, -circle.radius_m * dip)
    return moved(below_m, circle.aside, circle.radius_m * np.sqrt(1 - dip**2))


@leaf
def _dip_to(earth: Earth, circle: _Circle, height_m: float) -> float:
    """Where the circle has a height, by Newton's method, or as near to that as it comes."""
    dip = min(max((circle.center_height_m - height_m) / circle.radius_m, -1.0), 1.0)
    for _ in range(_MOST_STEPS):
        reached_m, up = height_and_up(earth, _on_circle(circle, dip))
        excess_m = reached_m - height_m
        if abs(excess_m) < _CLOSE_M or dip == (1 if excess_m > 0 else -1):
            break
        dip = min(max(dip + excess_m / (circle.radius_m * dot(circle.upward, up)), -1.0), 1.0)
    return dip


@leaf
def _meet_terrain(ground: Ground, circle: _Circle) -> tuple[Vector, float]:
    """The point and the terrain's doubt there, by false position (Illinois) between the lowest and highest ground."""
    dip = _dip_to(ground.earth, circle, ground.relief.lowest_m)
    other_dip = _dip_to(ground.earth, circle, ground.relief.highest_m)
    (clear_m, doubt_m) = _clearance(ground, circle, dip)
    other_m = _clearance(ground, circle, other_dip)[0]
    if abs(other_m) < _CLOSE_M:
        return _on_circle(circle, other_dip), _clearance(ground, circle, other_dip)[1]
    for _ in range(_MOST_STEPS):
        if abs(clear_m) < _CLOSE_M or clear_m * other_m > 0:
            break
        next_dip = dip - clear_m * (dip - other_dip) / (clear_m - other_m)
        next_m, doubt_m = _clearance(ground, circle, next_dip)
        if next_m * clear_m < 0:
            other_dip = dip
            other_m = clear_m
        else:
            other_m /= 2
        dip = next_dip
        clear_m = next_m
    return _on_circle(circle, dip), doubt_m


@leaf
def _clearance(ground: Ground, circle: _Circle, dip: float) -> tuple[float, float]:
    """How far a point of the circle is above the terrain, and the terrain's doubt there."""
    place = geodetic(ground.earth, _on_circle(circle, dip))
    terrain_m, doubt_m = _terrain(ground.relief, place.latitude_deg, place.longitude_deg)
    return place.height_m - terrain_m, doubt_m
