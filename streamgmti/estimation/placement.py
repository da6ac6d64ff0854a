"""Putting a vehicle on the Earth: from its site's plane onto the terrain and a road, with the doubts no pulse shows.

Range and direction leave a vehicle free on a circle around the aircraft's velocity, and the ground's height picks the
point, which is called its *foot*. So a change of height moves it along that circle, and a change of slope turns its
velocity along it. A *doubt* is a standard deviation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamgmti.config import Uncertainty
from streamgmti.estimation.belief import WIDTH, Belief, add_cause, on_other_axes, widened
from streamgmti.estimation.on_road import PLACE_COLUMN, VELOCITY_COLUMN, fit_roads, search_radius_m
from streamgmti.estimation.streets import Streets
from streamgmti.estimation.vehicle import Vehicle, mean_by_power, spread_s
from streamgmti.model.earth import Earth, Geodetic, geodetic, level_axes
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Foot, Ground, ground_point, ground_under, height_reach_m
from streamgmti.model.path_error import PathError
from streamgmti.model.roads import Road, Roads
from streamgmti.model.site import Site, aircraft_at, in_plane, point_of, vector_of
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.vectors import ZERO, Vector, X, Y, Z, cross, dot, length, moved

# Heights are taken to err alike over about this distance, so the doubt in slope is that in height over it. It is
# chosen: a shorter one widens the covariance of every velocity.
_HEIGHT_ERROR_SPAN_M = 200.0
# The doubt in slope is no more than this, since few roads are over twice as steep.
_MOST_SLOPE_SIGMA = 0.1
# Other terrain at the same range and direction counts if it fits within so many doubts in height. The doubt is then
# widened until that terrain lies within as many.
_LAYOVER_SIGMAS = 2
# The error that sway leaves in the place is taken to change by this share of itself within the echo's spread in time.
_SWAY_CHANGE_PER_SPREAD = 0.5
# The default of `uncertainty.position_m` with satellite and inertial navigation.
_GUIDED_POSITION_M = 0.5
# The default of `uncertainty.velocity_mps` with satellite and inertial navigation.
_GUIDED_VELOCITY_MPS = 0.01
# The default of `uncertainty.position_m` for a flight that is only taken as straight.
_UNGUIDED_POSITION_M = 5.0
# The default of `uncertainty.velocity_mps` for a flight that is only taken as straight.
_UNGUIDED_VELOCITY_MPS = 0.1
# A larger doubt in position would say no more, and would drown the rest of a covariance in rounding.
_LOST_M = 1e5
# The terrain under a path is fitted by a parabola in time through the foot, which has two terms.
_TERRAIN_TERMS = 2
# This is added to the diagonal of that fit, and keeps the parabola flat where the path has too few instants for one.
_RIDGE = 1e-6
# That fit takes one instant in so many. They are far closer than any terrain's nodes.
_TERRAIN_STEP = 4


class Doubts(NamedTuple):
    """Standard deviations of what the pulses cannot show.

    `terrain_m` is that of a terrain file's heights, `datum_m` that of their datum, and `level_m` that of the level
    ground which stands in for terrain. `position_m` and `velocity_mps` are the aircraft's, on each axis. `path` is what
    the data have shown to be in doubt besides.
    """

    terrain_m: float
    datum_m: float
    level_m: float
    position_m: float
    velocity_mps: float
    path: PathError

    @staticmethod
    def of(given: Uncertainty, datum_m: float, unguided_s: float, path: PathError) -> "Doubts":
        """The doubts from the settings, after `unguided_s` of flight without fixes.

        In that time the error of velocity adds up to one of position.
        """
        position_m = given.position_m
        if position_m is None:
            position_m = _UNGUIDED_POSITION_M if unguided_s else _GUIDED_POSITION_M
        velocity_mps = given.velocity_mps
        if velocity_mps is None:
            velocity_mps = _UNGUIDED_VELOCITY_MPS if unguided_s else _GUIDED_VELOCITY_MPS
        position_m = min(math.hypot(position_m, velocity_mps * unguided_s), _LOST_M)
        return Doubts(given.terrain_m, datum_m, given.ground_elevation_m, position_m, velocity_mps, path)


@dataclass(frozen=True)
class Placement:
    """A vehicle's path at its own instants, on the level axes of `site`: the track frame's along + j · cross.

    `place` in metres and `velocity` in m/s are (instant), complex128, and `belief` has their errors. `on_terrain` says
    that a terrain file gave its height, and `height_sigma_m` is the doubt in that height. `road` is the one that it is
    on, with `road_probability`. `road_log_ratio` is what the roads around add to the log odds of a vehicle. `flags` are
    for the target's record.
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


class _LevelPath(NamedTuple):
    """The fields of a `Placement` that a kernel computes."""

    place: np.ndarray
    velocity: np.ndarray
    belief: Belief
    height_sigma_m: float


def place_on_ground(vehicle: Vehicle, ground: Ground, frame: TrackFrame | None, doubts: Doubts) -> Placement:
    """Lay a vehicle's path on the ground, on level axes whose origin is its foot, and add the doubts to its belief.

    Without a frame the flight has no place on the Earth. The plane and the straight flight then count as exact, but for
    what the data have shown, and the vehicle keeps its own axes.
    """
    if frame is None:
        return Placement(vehicle, vehicle.site, vehicle.place, vehicle.velocity, _belief_on_plane(vehicle, doubts.path))
    foot, where = _foot_of(vehicle, ground)
    bearing_deg = frame.axis_bearing_deg(where.latitude_deg, where.longitude_deg)
    level = Site(foot.point_m, level_axes(ground.earth, where.latitude_deg, where.longitude_deg, bearing_deg))
    path = _on_level(vehicle, ground, foot, level, doubts)
    on_terrain = math.isfinite(foot.doubt_m)
    return Placement(vehicle, level, path.place, path.velocity, path.belief, on_terrain, path.height_sigma_m)


def place_on_roads(placement: Placement, roads: Roads, earth: Earth, map_sigma_m: float) -> Placement:
    """Weigh the roads around a placed vehicle, and move its whole path onto one that is likely enough."""
    elapsed_s = placement.vehicle.pose.time_s - placement.vehicle.time_s
    knots_s = placement.belief.elapsed_s
    states = np.column_stack([np.interp(knots_s, elapsed_s, each) for each in (placement.place, placement.velocity)])
    streets = Streets.around(roads, earth, placement.site, search_radius_m(states, placement.belief))
    fit = fit_roads(streets, states, placement.belief, map_sigma_m)
    if fit.road is None:
        return replace(placement, road_log_ratio=fit.log_ratio)

    order = np.argsort(knots_s)
    shift_m = np.interp(elapsed_s, knots_s[order], fit.shift[order, PLACE_COLUMN])
    shift_mps = np.interp(elapsed_s, knots_s[order], fit.shift[order, VELOCITY_COLUMN])
    # Beyond the outer knots, the shift of the velocity goes on adding to that of the place.
    beyond_s = elapsed_s - np.clip(elapsed_s, knots_s.min(), knots_s.max())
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
def _belief_on_plane(vehicle: Vehicle, path: PathError) -> Belief:
    """The vehicle's belief with the errors of the aircraft's path, and no other doubt."""
    covariance = np.zeros((WIDTH, WIDTH))
    _, velocity_mps = aircraft_at(vehicle.site, vehicle.pose, vehicle.instant)
    _add_path_error(covariance, path, vehicle.range_m[vehicle.instant], in_plane(vehicle.site, velocity_mps))
    return widened(vehicle.belief, covariance)


@brief
@kernel
def _foot_of(vehicle: Vehicle, ground: Ground) -> tuple[Foot, Geodetic]:
    """The point of the ground at the vehicle's range and direction, and where on the Earth that is."""
    position_m, velocity_mps = aircraft_at(vehicle.site, vehicle.pose, vehicle.instant)
    sight_m = moved(point_of(vehicle.site, vehicle.place[vehicle.instant]), position_m, -1.0)
    range_m = vehicle.range_m[vehicle.instant]
    cosine = dot(sight_m, velocity_mps) / range_m / length(velocity_mps)
    foot = ground_point(ground, position_m, velocity_mps, range_m, cosine)
    return foot, geodetic(ground.earth, foot.point_m)


@kernel
def _on_level(vehicle: Vehicle, ground: Ground, foot: Foot, level: Site, doubts: Doubts) -> _LevelPath:
    """Move the path along the circle onto the terrain, and give it and its widened belief on the `level` axes."""
    site = vehicle.site
    instant = vehicle.instant
    time_s = vehicle.pose.time_s
    up = level.axes[Z]
    position_m, velocity_mps = aircraft_at(site, vehicle.pose, instant)

    # `rise` is the step along the circle that gains a metre of height. `lift` gains one over the site's sloping plane.
    tangent = cross(velocity_mps, moved(foot.point_m, position_m, -1.0))
    rise = moved(ZERO, tangent, 1 / dot(tangent, up))
    lift = moved(ZERO, tangent, dot(site.axes[Z], up) / dot(tangent, site.axes[Z]))

    climb_mps, bend_mps2 = _terrain_over_path(vehicle, ground, foot)
    place = np.empty(len(time_s), np.complex128)
    velocity = np.empty(len(time_s), np.complex128)
    for n in range(len(time_s)):
        elapsed_s = time_s[n] - time_s[instant]
        step_m = vector_of(site, vehicle.place[n] - vehicle.place[instant])
        place[n] = in_plane(level, moved(step_m, lift, (climb_mps + bend_mps2 * elapsed_s) * elapsed_s))
        own_mps = vector_of(site, vehicle.velocity[n])
        velocity[n] = in_plane(level, moved(own_mps, lift, climb_mps + 2 * bend_mps2 * elapsed_s))

    # On a slope, an error of the ground's height moves the vehicle to another height again. A slope that faces the
    # radar may also meet the circle elsewhere.
    ground_sigma_m, slope_sigma = _height_doubts(ground, foot, doubts)
    layover_m = height_reach_m(ground, position_m, velocity_mps, foot, _LAYOVER_SIGMAS * ground_sigma_m)
    height_sigma_m = max(ground_sigma_m * dot(lift, up), layover_m / _LAYOVER_SIGMAS)

    per_height = in_plane(level, rise)
    forward_mps = in_plane(level, velocity_mps)
    covariance = np.zeros((WIDTH, WIDTH))
    add_cause(covariance, height_sigma_m * per_height, 0j)
    add_cause(covariance, 0j, slope_sigma * abs(velocity[instant]) * in_plane(level, lift))
    _add_sway(covariance, vehicle, moved(ZERO, rise, height_sigma_m), forward_mps)
    _add_navigation(covariance, doubts, vehicle.range_m[instant], forward_mps, per_height)
    _add_path_error(covariance, doubts.path, vehicle.range_m[instant], forward_mps)
    belief = on_other_axes(vehicle.belief, in_plane(level, site.axes[X]), in_plane(level, site.axes[Y]))
    return _LevelPath(place, velocity, widened(belief, covariance), height_sigma_m)


@kernel
def _terrain_over_path(vehicle: Vehicle, ground: Ground, foot: Foot) -> tuple[float, float]:
    """How far the ground lies above the path, when the path's plane is moved to pass through `foot`.

    That height is fitted by least squares as a·τ + b·τ², with τ counted from the reported instant. It returns a in m/s
    and b in m/s².
    """
    time_s = vehicle.pose.time_s
    instant = vehicle.instant
    normal = np.zeros((_TERRAIN_TERMS, _TERRAIN_TERMS))
    sums = np.zeros((_TERRAIN_TERMS, 1))
    for i in range(_TERRAIN_TERMS):
        normal[i, i] = _RIDGE

    for n in range(0, len(time_s), _TERRAIN_STEP):
        point_m = moved(foot.point_m, vector_of(vehicle.site, vehicle.place[n] - vehicle.place[instant]), 1.0)
        height_m, ground_m, doubt_m = ground_under(ground, foot, point_m)
        # The step from the terrain's edge to the level ground is no slope.
        if np.isnan(doubt_m) != np.isnan(foot.doubt_m):
            continue
        elapsed_s = time_s[n] - time_s[instant]
        for i in range(_TERRAIN_TERMS):
            sums[i, 0] += elapsed_s ** (i + 1) * (ground_m - height_m)
            for j in range(_TERRAIN_TERMS):
                normal[i, j] += elapsed_s ** (i + j + 2)
    solve_positive(normal, sums, _TERRAIN_TERMS)
    return sums[0, 0], sums[1, 0]


@leaf
def _height_doubts(ground: Ground, foot: Foot, doubts: Doubts) -> tuple[float, float]:
    """The doubts in the ground's height, in metres, and in its slope at a foot. An error of the datum has no slope."""
    relief = ground.relief
    elevation_m = ground.earth.elevation_m
    height_m = doubts.level_m
    datum_m = 0.0
    if np.isfinite(foot.doubt_m):
        height_m = np.hypot(doubts.terrain_m, foot.doubt_m)
        datum_m = doubts.datum_m
    elif relief.heights_m.size:
        # Terrain nearby shows how far from the truth the level ground may be. Its extremes count as two doubts.
        height_m = max(height_m, abs(relief.lowest_m - elevation_m) / 2, abs(relief.highest_m - elevation_m) / 2)
    return np.hypot(height_m, datum_m), min(height_m / _HEIGHT_ERROR_SPAN_M, _MOST_SLOPE_SIGMA)


@kernel
def _add_sway(covariance: np.ndarray, vehicle: Vehicle, step_m: Vector, forward_mps: complex) -> None:
    """Add to a state's covariance the error that the aircraft's sway and an error of height make together.

    `step_m` is where that error of height moves the vehicle, on the flight's axes. It is at right angles to the
    aircraft's velocity V at the reported instant, but not while the aircraft sways. Then V·step / R is an error of
    range rate, which reads as V·step / |V| of place along track, and its change as a speed. `forward_mps` is V on the
    covariance's axes.
    """
    squares = np.empty(len(vehicle.powers))
    for n in range(len(squares)):
        _, velocity_mps = aircraft_at(vehicle.site, vehicle.pose, n)
        squares[n] = dot(velocity_mps, step_m) ** 2
    along_m = np.sqrt(mean_by_power(squares, vehicle.powers)) * forward_mps * abs(forward_mps) ** -2
    add_cause(covariance, along_m, 0j)
    add_cause(covariance, 0j, along_m * (_SWAY_CHANGE_PER_SPREAD / spread_s(vehicle)))


@leaf
def _add_navigation(
    covariance: np.ndarray, doubts: Doubts, range_m: float, forward_mps: complex, per_height: complex
) -> None:
    """Add the errors of the aircraft's position and velocity to a state's covariance.

    A level error of position moves the vehicle with it, and each metre of altitude moves it by `per_height`. An error
    of velocity along the line of sight moves it R / v times that along track, where v is the aircraft's speed. One
    along track passes into the vehicle's velocity.
    """
    along = forward_mps * (1 / abs(forward_mps))
    for direction in (1 + 0j, 1j, per_height):
        add_cause(covariance, doubts.position_m * direction, 0j)
    add_cause(covariance, doubts.velocity_mps * range_m / abs(forward_mps) * along, 0j)
    add_cause(covariance, 0j, doubts.velocity_mps * along)


@leaf
def _add_path_error(covariance: np.ndarray, path: PathError, range_m: float, forward_mps: complex) -> None:
    """Add to a state's covariance the errors that the data have shown in the aircraft's path. All act along track.

    With the aircraft's speed v, a velocity u along the line of sight reads as u · R / v of place, and an acceleration a
    as a · R / (2·v) of velocity.
    """
    along = forward_mps * (1 / abs(forward_mps))
    m_per_mps = range_m / abs(forward_mps)
    add_cause(covariance, np.hypot(path.along_m, path.sight_mps * m_per_mps) * along, 0j)
    add_cause(covariance, 0j, path.sight_mps2 * m_per_mps / 2 * along)
