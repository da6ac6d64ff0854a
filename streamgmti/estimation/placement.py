"""Putting a vehicle on the Earth: from its site's plane onto the terrain and a road, with the doubts no pulse shows.

Range and direction leave a vehicle free on a circle around the aircraft's velocity, and the ground's height picks the
point. So a change of height moves it along that circle, and a change of slope turns its velocity along it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamgmti.config import Uncertainty
from streamgmti.estimation.belief import Belief, covariance_of
from streamgmti.estimation.on_road import fit_roads, search_radius_m
from streamgmti.estimation.streets import Streets
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.earth import Earth
from streamgmti.model.flight import Flight
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Footing, Ground, footing, ground_points, height_reach_m
from streamgmti.model.roads import Road, Roads
from streamgmti.model.site import Site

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


class Doubts(NamedTuple):
    """Standard deviations of the terrain's heights, their datum, the level ground's, and the aircraft's state."""

    terrain_m: float
    datum_m: float
    level_m: float
    position_m: float
    velocity_mps: float

    @staticmethod
    def of(given: Uncertainty, datum_m: float, flight: Flight, time_s: float) -> "Doubts":
        """Without fixes, the error of velocity adds up to one of position."""
        unguided_s = flight.unguided_s(time_s)
        position_m, velocity_mps = _UNGUIDED if unguided_s else _GUIDED
        position_m = position_m if given.position_m is None else given.position_m
        velocity_mps = velocity_mps if given.velocity_mps is None else given.velocity_mps
        position_m = min(math.hypot(position_m, velocity_mps * unguided_s), _LOST_M)
        return Doubts(given.terrain_m, datum_m, given.ground_elevation_m, position_m, velocity_mps)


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
    """Without a frame, the plane and the straight flight count as exact."""
    if frame is None:
        return Placement(vehicle, vehicle.site, vehicle.place, vehicle.velocity, vehicle.belief)
    poses, index = vehicle.site.flight_pose(vehicle.pose), vehicle.index
    pose, points_m = poses.select(index), vehicle.site.point_m(vehicle.place)
    sight_m, range_m = points_m[index] - pose.position_m, float(vehicle.range_m[index])
    cosine = sight_m @ pose.velocity_mps / range_m / np.linalg.norm(pose.velocity_mps)
    foot = ground_points(ground, pose, range_m, cosine)
    where = float(foot.latitude_deg[0]), float(foot.longitude_deg[0])
    level = Site(foot.point_m[0], ground.earth.level_axes(*where, frame.axis_bearing_deg(*where)))
    points_m += level.origin_m - points_m[index]

    # The step along the circle that gains a metre of height, and the one that gains a metre over the site's plane.
    tangent = np.cross(pose.velocity_mps, level.origin_m - pose.position_m)
    rise, lift = (tangent / (tangent @ up) for up in (level.axes[2], vehicle.site.axes[2]))
    lift *= vehicle.site.axes[2] @ level.axes[2]
    above_m, above_mps = _terrain_over_path(vehicle, footing(ground.under(foot), points_m))
    place = level.place(points_m + np.outer(above_m, lift))
    velocity = level.in_plane(vehicle.site.vector(vehicle.velocity) + np.outer(above_mps, lift))

    height_m, slope = _height_doubts(ground, foot, doubts)
    height_m = max(height_m * (lift @ level.axes[2]), height_reach_m(ground.under(foot), pose, foot, 2 * height_m) / 2)
    outward, forward = complex(level.in_plane(rise)), complex(level.in_plane(pose.velocity_mps))
    covariance = covariance_of(
        (height_m * outward, 0), (0, slope * abs(velocity[index]) * complex(level.in_plane(lift)))
    )
    covariance += _sway_covariance(vehicle, poses.velocity_mps @ rise * height_m, forward)
    covariance += _navigation_covariance(doubts, range_m, forward, outward)
    belief = vehicle.belief.mapped(level.axes[:2] @ vehicle.site.axes[:2].T).widened(covariance)
    return Placement(vehicle, level, place, velocity, belief, bool(np.isfinite(foot.doubt_m[0])), float(height_m))


def place_on_roads(placement: Placement, roads: Roads, earth: Earth, map_sigma_m: float) -> Placement:
    elapsed_s, knots_s = placement.vehicle.elapsed_s, placement.belief.elapsed_s
    states = np.column_stack([np.interp(knots_s, elapsed_s, each) for each in (placement.place, placement.velocity)])
    streets = Streets.around(roads, earth, placement.site, search_radius_m(states, placement.belief))
    fit = fit_roads(streets, states, placement.belief, map_sigma_m)
    if fit.road is None:
        return replace(placement, road_log_ratio=fit.log_ratio)
    # The place's shift goes on beyond the outer knots at the velocity's.
    order, beyond_s = np.argsort(knots_s), elapsed_s - np.clip(elapsed_s, knots_s.min(), knots_s.max())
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


def _terrain_over_path(vehicle: Vehicle, under: Footing) -> tuple[np.ndarray, np.ndarray]:
    """How far the ground lies above a path in a plane, and how fast that changes. A parabola in time smooths it."""
    elapsed_s, alike = vehicle.elapsed_s, np.isnan(under.doubt_m) == np.isnan(under.doubt_m[vehicle.index])
    terms = np.column_stack([elapsed_s, elapsed_s**2]) * alike[:, None]
    rate, bend = np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(2), terms.T @ (under.ground_m - under.height_m))
    return (rate + bend * elapsed_s) * elapsed_s, rate + 2 * bend * elapsed_s


def _height_doubts(ground: Ground, foot: Footing, doubts: Doubts) -> tuple[float, float]:
    """Standard deviations of the ground's height and slope at a point."""
    relief, datum_m = ground.relief, doubts.datum_m
    if np.isfinite(foot.doubt_m[0]):
        height_m = math.hypot(doubts.terrain_m, foot.doubt_m[0])
    else:
        # Terrain nearby shows how far from the truth the level ground may be.
        nearby_m = (relief.lowest_m, relief.highest_m) if relief.heights_m.size else ()
        height_m, datum_m = max([doubts.level_m, *(abs(each - ground.earth.elevation_m) / 2 for each in nearby_m)]), 0.0
    return math.hypot(height_m, datum_m), min(height_m / _HEIGHT_ERROR_SPAN_M, _MOST_SLOPE_SIGMA)


def _sway_covariance(vehicle: Vehicle, closing_m2ps: np.ndarray, forward_mps: complex) -> np.ndarray:
    """Sway and an error of height multiply. `closing_m2ps` is the aircraft's velocity times that error's step.

    Over R it is an error of range rate, which reads as a place along track, and whose change reads as a speed.
    """
    swing = math.sqrt(np.average(closing_m2ps**2, weights=vehicle.powers + 1e-200))
    along_m = swing / forward_mps.conjugate()
    return covariance_of((along_m, 0), (0, along_m / (2 * vehicle.spread_s)))


def _navigation_covariance(doubts: Doubts, range_m: float, forward_mps: complex, outward: complex) -> np.ndarray:
    """An error of the aircraft's velocity along the line of sight moves every target R / v times that along track."""
    position_m, velocity_mps, along = doubts.position_m, doubts.velocity_mps, forward_mps / abs(forward_mps)
    return covariance_of(
        (position_m, 0),
        (1j * position_m, 0),
        (position_m * outward, 0),
        (velocity_mps * range_m / abs(forward_mps) * along, 0),
        (0, velocity_mps * along),
    )
