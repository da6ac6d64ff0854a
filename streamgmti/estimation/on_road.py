"""Weighing each nearby road against "on no road", and what the best road then says of the path.

`road_update.py` takes a road as a measurement of the path at the knots of its `Belief`. It gives the density N of the
path's distance beside the map's line and of that distance's drift. A road then has the odds

    width · 2π · speed · N

against no road. `width` is `Road.traffic_width_m`, and 2π · speed is the circle of velocities over which the vehicles
off the map are spread. The rest of the path's shape can only lower the odds.

A path is given as *states*: a complex (knot, 2) array of places in metres and velocities in m/s, on the streets' axes.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.estimation.belief import POSITION_PART, VELOCITY_PART, Belief
from streamgmti.estimation.road_update import TURNING_OFF, WANDERS, Tangents, update_on_road
from streamgmti.estimation.streets import Route, Streets
from streamgmti.model.roads import Road

# The columns of an array of states.
_COLUMNS = 2
PLACE_COLUMN, VELOCITY_COLUMN = range(_COLUMNS)

# The prior share of vehicles that drive against a one-way street. It is chosen: with none a wrong tag would lose the
# road, and with much more the two carriageways of a highway could not be told apart.
_WRONG_WAY_SHARE = 0.002
# The usual width of a lane.
_LANE_M = 3.5
# A driver keeps to the lane's middle within this, and the echo comes from somewhere across the body.
_IN_LANE_M = 0.7
# Where the map does not count the lanes, a one-way road has one, unless it is of these kinds. All others have two.
_TWO_LANE_KINDS = ("motorway", "trunk")
# A vehicle may be turning off if a junction is this near to a knot. It is chosen as about the size of a corner.
_JUNCTION_M = 20.0
# A road is named if it is twice as likely as all else, since a wrong name does more harm than none.
_LEAST_PROBABILITY = 2 / 3
# Under this speed a heading says little, so a slower vehicle counts as this fast. It is chosen: at zero, no road would
# have any odds for a vehicle that stands at the reported instant.
_CRAWL_MPS = 2.0
# A line is weighed if its best segment comes within this χ² of the state. It is chosen wide, at a likelihood of e⁻¹⁵,
# since it only saves time.
_GATE_CHI_SQUARED = 30.0
# At most so many lines are weighed. It is chosen to bound the time: fewer could miss the right one at a junction.
_MOST_ROUTES = 6
# A route's segments are picked this many times: from a first guess of the places, and then from the fitted ones.
_PASSES = 2
# Roads are sought out to so many standard deviations of the position beyond the path. Chance hardly ever goes farther.
_REACH_SIGMAS = 4.0
# The density of roads is taken within this distance, and they are sought at least so far. It is chosen to hold a few
# blocks of a town, and yet to tell the town from the fields beside it.
_AROUND_M = 250.0
# However wide the doubt, no road is sought farther from the vehicle than this. It is chosen to bound the time.
_FARTHEST_M = 1500.0
# This is added to a standard deviation, in metres or m/s, that is divided by.
_LEAST_SIGMA = 1e-9


class RoadFit(NamedTuple):
    """What the roads say of a vehicle.

    `road` is the one that it is on, with that `probability`. `shift` is what that adds to the states, and `belief` is
    about the shifted path. If no road is likely enough, `road` is None, `probability` is that of no road, and the path
    and its belief stay as they were. `log_ratio` is what all roads add to the log odds that the echo is a vehicle's.
    """

    road: Road | None
    probability: float
    shift: np.ndarray
    belief: Belief
    log_ratio: float


class _OnRoute(NamedTuple):
    """The case that the vehicle is on one line: its index and route, its odds against no road, and the belief."""

    line: int
    route: Route
    odds: float
    belief: Belief


def search_radius_m(states: np.ndarray, belief: Belief) -> float:
    """How far from the origin roads can matter to a path."""
    sigma_m = math.sqrt(np.trace(belief.covariance[POSITION_PART]))
    reach_m = np.abs(states[:, PLACE_COLUMN]).max() + _REACH_SIGMAS * sigma_m
    return min(max(reach_m, _AROUND_M), _FARTHEST_M)


def fit_roads(streets: Streets, states: np.ndarray, belief: Belief, map_sigma_m: float) -> RoadFit:
    """Weigh the streets for a path, given at the knots of its belief. `map_sigma_m` is the map's error on each axis."""
    nearby = _nearby_lines(streets, states[0], belief.covariance, map_sigma_m)
    cases = [_on_route(line, streets.route(line), states, belief, step_m, map_sigma_m) for line, step_m in nearby]
    total_odds = 1 + sum(each.odds for each in cases)
    log_ratio = math.log(total_odds / (1 + _prior_road_odds(streets)))

    best = max(cases, key=lambda each: each.odds, default=None)
    if best is None or _route_odds(best.route, cases) < _LEAST_PROBABILITY * total_odds:
        return RoadFit(None, 1 / total_odds, np.zeros_like(states), belief, log_ratio)

    # The state is the best road's, and the belief about it covers the others and none.
    shift = best.belief.shares @ best.belief.errors
    beliefs = [belief, *(each.belief for each in cases)]
    shares = np.concatenate([belief.shares, *(each.odds * each.belief.shares for each in cases)]) / total_odds
    errors = np.concatenate([each.errors for each in beliefs]) - shift
    mixed = Belief(belief.elapsed_s, shares, errors, np.concatenate([each.covariances for each in beliefs]))
    probability = sum(each.odds for each in cases if each.route.road == best.route.road) / total_odds
    return RoadFit(best.route.road, probability, _as_states(shift), mixed, log_ratio)


def _prior_road_odds(streets: Streets) -> float:
    """The odds that a vehicle near the origin is on some road, before its path is known: Σ width · length / area."""
    widths_m = np.array([road.traffic_width_m * (1 if road.oneway else 2) for road in streets.roads])
    return float(widths_m @ streets.lengths_within_m(_AROUND_M) / (math.pi * _AROUND_M**2))


def _route_odds(route: Route, cases: list[_OnRoute]) -> float:
    """The odds of all lines of a route together. Where the map has cut a road in two, either part will do."""
    return sum(each.odds for each in cases if each.line in route.lines)


def _as_states(values: np.ndarray) -> np.ndarray:
    """A belief's real (knot × state) values as complex states."""
    return values.view(complex).reshape(-1, _COLUMNS)


def _lanes_variance_m2(road: Road) -> float:
    """The variance of a vehicle's distance from the road's middle. Over n lanes, that of the lane is (n² − 1) / 12."""
    lanes = road.lanes or (2 if not road.oneway or road.kind in _TWO_LANE_KINDS else 1)
    return _LANE_M**2 * (lanes**2 - 1) / 12 + _IN_LANE_M**2


def _nearby_lines(
    streets: Streets, state: np.ndarray, covariance: np.ndarray, map_sigma_m: float
) -> list[tuple[int, complex]]:
    """The indices of the lines that one state allows, best first, each with Kalman's step of the place toward it.

    A segment's χ² has three terms: the distance beside it, that beyond its ends, and the velocity across it.
    """
    place, velocity = state
    segments = streets.segments
    seen = segments.seen_from(place)
    onto_segment = segments.direction.conj()
    normals = (1j * segments.direction)[:, None].view(float)
    lanes_m2 = np.array([_lanes_variance_m2(road) for road in streets.roads])[streets.owners]

    # This is the covariance of the place with its distance beside each segment.
    with_beside_m2 = (normals @ covariance[POSITION_PART]).view(complex)[:, 0]
    beside_m2 = (with_beside_m2 * onto_segment).imag + lanes_m2 + map_sigma_m**2
    steps_m = -with_beside_m2 * seen.imag / beside_m2

    along_m = (seen + steps_m * onto_segment).real
    beyond_m = along_m - np.clip(along_m, 0, segments.length_m)
    beyond_m2 = np.trace(covariance[POSITION_PART]) + lanes_m2 + map_sigma_m**2

    turning_mps = max(abs(velocity), _CRAWL_MPS) * WANDERS["size_m"][TURNING_OFF] / WANDERS["length_m"][TURNING_OFF]
    drift_mps = (velocity * onto_segment).imag
    drift_m2ps2 = np.sum(normals @ covariance[VELOCITY_PART] * normals, axis=1) + turning_mps**2

    chi_squared = seen.imag**2 / beside_m2 + beyond_m**2 / beyond_m2 + drift_mps**2 / drift_m2ps2
    step_by_line: dict[int, complex] = {}
    for segment in np.argsort(chi_squared)[: np.count_nonzero(chi_squared < _GATE_CHI_SQUARED)]:
        step_by_line.setdefault(int(streets.owners[segment]), steps_m[segment])
    return list(step_by_line.items())[:_MOST_ROUTES]


def _on_route(
    line: int, route: Route, states: np.ndarray, belief: Belief, step_m: complex, map_sigma_m: float
) -> _OnRoute:
    """Update the belief by one line's route, and find that line's odds.

    The route is taken as straight beside each knot: first where `step_m` puts the knots, and then where that fit does.
    """
    path = states[:, PLACE_COLUMN].copy()
    places = path + step_m
    segments = route.segments
    lanes_m2 = _lanes_variance_m2(route.road)
    for _ in range(_PASSES):
        nearest = segments.nearest(places)
        at_junction = bool((np.abs(route.junctions[:, None] - places) < _JUNCTION_M).any())
        tangents = Tangents(segments.start[nearest], segments.direction[nearest], route.sags_m[nearest], at_junction)
        density, posterior = update_on_road(tangents, places, path, belief, lanes_m2, map_sigma_m)
        shift = posterior.shares @ posterior.errors
        fitted = states + _as_states(shift)
        places = fitted[:, PLACE_COLUMN].copy()

    # The rest concerns the first knot, in the direction of its segment.
    place, velocity = fitted[0]
    direction = complex(tangents.direction[0])
    unit = np.array([direction.real, direction.imag])
    covariance = posterior._replace(errors=posterior.errors - shift).covariance
    travel_m = route.travel_m[nearest[0]] + ((place - tangents.start[0]) / direction).real
    travel_sigma_m = math.sqrt(unit @ covariance[POSITION_PART] @ unit + map_sigma_m**2) + _LEAST_SIGMA
    forward_sigma_mps = math.sqrt(unit @ covariance[VELOCITY_PART] @ unit) + _LEAST_SIGMA

    on_line = _share_on_own_line(route, travel_m, travel_sigma_m)
    allowed = _share_allowed(route.road, (velocity / direction).real, forward_sigma_mps)
    odds = route.road.traffic_width_m * 2 * math.pi * max(abs(velocity), _CRAWL_MPS) * density * on_line * allowed
    return _OnRoute(line, route, float(odds), posterior)


def _share_on_own_line(route: Route, travel_m: float, sigma_m: float) -> float:
    """The probability that a vehicle this far along a route is on the route's own line, and not beyond its ends."""
    return _normal_cdf((route.own_stop_m - travel_m) / sigma_m) - _normal_cdf((route.own_start_m - travel_m) / sigma_m)


def _share_allowed(road: Road, forward_mps: float, sigma_mps: float) -> float:
    """The probability that a vehicle with this speed along a road's line drives in a direction that the road allows."""
    if not road.oneway:
        return 1.0
    return max(_normal_cdf(road.oneway * forward_mps / sigma_mps), _WRONG_WAY_SHARE)


def _normal_cdf(sigmas: float) -> float:
    return math.erfc(-sigmas / math.sqrt(2)) / 2
