"""Putting a vehicle on the Earth: from its site's plane onto the terrain and a road, with the doubts no pulse shows.

Range and direction leave a vehicle free on a circle around the aircraft's velocity, and the ground's height picks the
point. So a change of height moves it along that circle, and a change of slope turns its velocity along it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamgmti.config import Uncertainty
from streamgmti.estimation.belief import WIDTH, Belief, add_cause, mapped, widened
from streamgmti.estimation.on_road import fit_roads, search_radius_m
from streamgmti.estimation.streets import Streets
from streamgmti.estimation.vehicle import Vehicle, mean_by_power, spread_s
from streamgmti.model.earth import Earth, geodetic, level_axes
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Foot, Ground, ground_point, ground_under, height_reach_m
from streamgmti.model.path_error import PathError
from streamgmti.model.roads import Road, Roads
from streamgmti.model.site import Site, aircraft_at, in_plane, point_of, vector_of
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.vectors import ZERO, Vector, cross, dot, length, moved

# Heights err alike over about this distance, which gives the doubt in slope. Few roads are over twice the second.
_HEIGHT_ERROR_SPAN_M = 200.0
_MOST_SLOPE_SIGMA = 0.1
# The defaults of `[uncertainty]` for the aircraft, in metres and m/s: with satellite and inertial navigation, and for a
# flight that is only taken as straight.
_GUIDED = (0.5, 0.01)
_UNGUIDED = (5.0, 0.1)
# A larger doubt in position would say no more, and would drown the rest of a covariance in rounding.
_LOST_M = 1e5
# This keeps the parabola through the terrain flat where the path has too few instants for one.
_RIDGE = 1e-6
# That parabola is fitted at every so-manyth instant. They are far closer than any terrain's nodes.
_TERRAIN_STEP = 4


class Doubts(NamedTuple):
    """Standard deviations of the terrain's heights, their datum, the level ground's, and the aircraft's state.

    `path` is what the data have shown to be in doubt besides.
    """

    terrain_m: float
    datum_m: float
    level_m: float
    position_m: float
    velocity_mps: float
    path: PathError

    @staticmethod
    def of(given: Uncertainty, datum_m: float, unguided_s: float, path: PathError) -> "Doubts":
        """Without fixes, the error of velocity adds up to one of position."""
        position_m, velocity_mps = _UNGUIDED if unguided_s else _GUIDED
        position_m = position_m if given.position_m is None else given.position_m
        velocity_mps = velocity_mps if given.velocity_mps is None else given.velocity_mps
        position_m = min(math.hypot(position_m, velocity_mps * unguided_s), _LOST_M)
        return Doubts(given.terrain_m, datum_m, given.ground_elevation_m, position_m, velocity_mps, path)


@dataclass(frozen=True)
class Placement:
    """A vehicle's path at its own instants, on the level axes of `site`: the track frame's along + j · cross.

    `on_terrain` says that a terrain file gave its height, and `height_sigma_m` is the doubt in that height.
    `road_log_ratio` is what the roads around add to the log odds of a vehicle, and `road` the one that it is on, with
    that probability.
    """

    vehicle: Vehicle
    site: Site
    place: np.ndarray
    velocity: np.ndarray
    belief: Belief
    on_terrain: bool = False
    height_sigma_m: float = 0.0
    road: Road | None = None
    road_probability: float | None = None
    road_log_ratio: float = 0.0
    flags: tuple[str, ...] = ()


def place_on_ground(vehicle: Vehicle, ground: Ground, frame: TrackFrame | None, doubts: Doubts) -> Placement:
    """Without a frame, the plane and the straight flight count as exact, but for what the data have shown."""
    if frame is None:
        return Placement(vehicle, vehicle.site, vehicle.place, vehicle.velocity, _on_plane(vehicle, doubts.path))
    foot, latitude_deg, longitude_deg = _foot_of(vehicle, ground)
    axes = level_axes(ground.earth, latitude_deg, longitude_deg, frame.axis_bearing_deg(latitude_deg, longitude_deg))
    level = Site(foot.point_m, axes)
    place, velocity, belief, height_m = _on_level(vehicle, ground, foot, level, doubts)
    return Placement(vehicle, level, place, velocity, belief, math.isfinite(foot.doubt_m), height_m)


@kernel
def _on_plane(vehicle: Vehicle, path: PathError) -> Belief:
    covariance = np.zeros((WIDTH, WIDTH))
    velocity_mps = aircraft_at(vehicle.site, vehicle.pose, vehicle.instant)[1]
    _add_path_error(covariance, path, vehicle.range_m[vehicle.instant], in_plane(vehicle.site, velocity_mps))
    return widened(vehicle.belief, covariance)


@brief
@kernel
def _foot_of(vehicle: Vehicle, ground: Ground) -> tuple[Foot, float, float]:
    """The ground at the vehicle's range and direction, with its latitude and longitude."""
    position_m, velocity_mps = aircraft_at(vehicle.site, vehicle.pose, vehicle.instant)
    sight_m = moved(point_of(vehicle.site, vehicle.place[vehicle.instant]), position_m, -1.0)
    range_m = vehicle.range_m[vehicle.instant]
    foot = ground_point(
        ground, position_m, velocity_mps, range_m, dot(sight_m, velocity_mps) / range_m / length(velocity_mps)
    )
    where = geodetic(ground.earth, foot.point_m)
    return foot, where.latitude_deg, where.longitude_deg


@kernel
def _on_level(
    vehicle: Vehicle, ground: Ground, foot: Foot, level: Site, doubts: Doubts
) -> tuple[np.ndarray, np.ndarray, Belief, float]:
    """The fields of `Placement` from `place` to `belief`, and the doubt in height."""
    site = vehicle.site
    instant = vehicle.instant
    time_s = vehicle.pose.time_s
    up = level.axes[2]
    position_m, velocity_mps = aircraft_at(site, vehicle.pose, instant)
    # The step along the circle that gains a metre of height, and the one that gains a metre over the site's plane.
    tangent = cross(velocity_mps, moved(foot.point_m, position_m, -1.0))
    rise = moved(ZERO, tangent, 1 / dot(tangent, up))
    lift = moved(ZERO, tangent, dot(site.axes[2], up) / dot(tangent, site.axes[2]))
    rate_mps, bend_mps2 = _terrain_over_path(vehicle, ground, foot)
    place = np.empty(len(time_s), np.complex128)
    velocity = np.empty(len(time_s), np.complex128)
    for n in range(len(time_s)):
        elapsed_s = time_s[n] - time_s[instant]
        step_m = vector_of(site, vehicle.place[n] - vehicle.place[instant])
        place[n] = in_plane(level, moved(step_m, lift, (rate_mps + bend_mps2 * elapsed_s) * elapsed_s))
        velocity[n] = in_plane(
            level, moved(vector_of(site, vehicle.velocity[n]), lift, rate_mps + 2 * bend_mps2 * elapsed_s)
        )

    height_m, slope = _height_doubts(ground, foot, doubts)
    height_m = max(height_m * dot(lift, up), height_reach_m(ground, position_m, velocity_mps, foot, 2 * height_m) / 2)
    outward = in_plane(level, rise)
    forward_mps = in_plane(level, velocity_mps)
    covariance = np.zeros((WIDTH, WIDTH))
    add_cause(covariance, height_m * outward, 0j)
    add_cause(covariance, 0j, slope * abs(velocity[instant]) * in_plane(level, lift))
    _add_sway(covariance, vehicle, moved(ZERO, rise, height_m), forward_mps)
    _add_navigation(covariance, doubts, vehicle.range_m[instant], forward_mps, outward)
    _add_path_error(covariance, doubts.path, vehicle.range_m[instant], forward_mps)
    belief = mapped(vehicle.belief, in_plane(level, site.axes[0]), in_plane(level, site.axes[1]))
    return place, velocity, widened(belief, covariance), height_m


def place_on_roads(placement: Placement, roads: Roads, earth: Earth, map_sigma_m: float) -> Placement:
    elapsed_s = placement.vehicle.pose.time_s - placement.vehicle.time_s
    knots_s = placement.belief.elapsed_s
    states = np.column_stack([np.interp(knots_s, elapsed_s, each) for each in (placement.place, placement.velocity)])
    streets = Streets.around(roads, earth, placement.site, search_radius_m(states, placement.belief))
    fit = fit_roads(streets, states, placement.belief, map_sigma_m)
    if fit.road is None:
        return replace(placement, road_log_ratio=fit.log_ratio)
    # The place's shift goes on beyond the outer knots at the velocity's.
    order = np.argsort(knots_s)
    beyond_s = elapsed_s - np.clip(elapsed_s, knots_s.min(), knots_s.max())
    shift_m, shift_mps = (np.interp(elapsed_s, knots_s[order], each) for each in fit.shift[order].T)
    return replace(
        placement,
        place=placement.place + shift_m + shift_mps * beyond_s,
        velocity=placement.velocity + shift_mps,
        belief=fit.belief,
        road=fit.road,
        road_probability=fit.probability,
        road_log_ratio=fit.log_ratio,
    )


@kernel
def _terrain_over_path(vehicle: Vehicle, ground: Ground, foot: Foot) -> tuple[float, float]:
    """The two factors of a parabola in time: how far the ground lies above the path's plane through `foot`."""
    time_s = vehicle.pose.time_s
    instant = vehicle.instant
    normal = np.zeros((2, 2))
    sums = np.zeros((2, 1))
    for n in range(0, len(time_s), _TERRAIN_STEP):
        point_m = moved(foot.point_m, vector_of(vehicle.site, vehicle.place[n] - vehicle.place[instant]), 1.0)
        height_m, ground_m, doubt_m = ground_under(ground, foot, point_m)
        elapsed_s = (time_s[n] - time_s[instant]) * (np.isnan(doubt_m) == np.isnan(foot.doubt_m))
        for i in range(2):
            sums[i, 0] += elapsed_s ** (i + 1) * (ground_m - height_m)
            for j in range(2):
                normal[i, j] += elapsed_s ** (i + j + 2) + _RIDGE * (i == j and n == 0)
    solve_positive(normal, sums, 2)
    return sums[0, 0], sums[1, 0]


@leaf
def _height_doubts(ground: Ground, foot: Foot, doubts: Doubts) -> tuple[float, float]:
    """Standard deviations of the ground's height and slope at a point."""
    relief = ground.relief
    elevation_m = ground.earth.elevation_m
    height_m = doubts.level_m
    datum_m = 0.0
    if np.isfinite(foot.doubt_m):
        height_m = np.hypot(doubts.terrain_m, foot.doubt_m)
        datum_m = doubts.datum_m
    elif relief.heights_m.size:
        # Terrain nearby shows how far from the truth the level ground may be.
        height_m = max(height_m, abs(relief.lowest_m - elevation_m) / 2, abs(relief.highest_m - elevation_m) / 2)
    return np.hypot(height_m, datum_m), min(height_m / _HEIGHT_ERROR_SPAN_M, _MOST_SLOPE_SIGMA)


@kernel
def _add_sway(covariance: np.ndarray, vehicle: Vehicle, step_m: Vector, forward_mps: complex) -> None:
    """Sway and an error of height multiply. `step_m` is where that error moves the vehicle.

    Its product with the aircraft's velocity, over R, is an error of range rate. That reads as a place along track, and
    its change as a speed.
    """
    squares = np.empty(len(vehicle.powers))
    for n in range(len(squares)):
        squares[n] = dot(aircraft_at(vehicle.site, vehicle.pose, n)[1], step_m) ** 2
    along_m = np.sqrt(mean_by_power(squares, vehicle.powers)) * forward_mps * abs(forward_mps) ** -2
    add_cause(covariance, along_m, 0j)
    add_cause(covariance, 0j, along_m * (0.5 / spread_s(vehicle)))


@leaf
def _add_navigation(
    covariance: np.ndarray, doubts: Doubts, range_m: float, forward_mps: complex, outward: complex
) -> None:
    """An error of the aircraft's velocity along the line of sight moves every target R / v times that along track."""
    along = forward_mps * (1 / abs(forward_mps))
    for direction in (1 + 0j, 1j, outward):
        add_cause(covariance, doubts.position_m * direction, 0j)
    add_cause(covariance, doubts.velocity_mps * range_m / abs(forward_mps) * along, 0j)
    add_cause(covariance, 0j, doubts.velocity_mps * along)


@leaf
def _add_path_error(covariance: np.ndarray, path: PathError, range_m: float, forward_mps: complex) -> None:
    """An acceleration a along the line of sight reads as a velocity a · R / (2 v) along track."""
    along = forward_mps * (1 / abs(forward_mps))
    per_mps = range_m / abs(forward_mps)
    add_cause(covariance, np.hypot(path.along_m, path.sight_mps * per_mps) * along, 0j)
    add_cause(covariance, 0j, path.sight_mps2 * per_mps / 2 * along)
