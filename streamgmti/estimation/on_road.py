"""Weighing each nearby road and direction against "on no road", and what the road then says of the path.

On a road, the path's distance beside the map's line is a Gaussian process: a lane, the map's shift, and a wander. That
is a linear measurement of the path at the knots of its `Belief`. With N the density of the distance and of its drift,
a road's direction has the odds

    width · 2π · speed · N

against no road. `width` is `Road.traffic_width_m`, and 2π · speed is the circle of velocities over which the vehicles
off the map are spread. The rest of the path's shape can only lower the odds.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.estimation.belief import WIDTH, Belief
from streamgmti.estimation.streets import Route, Streets
from streamgmti.model.roads import Road
from streamgmti.support.jit import kernel
from streamgmti.support.series import add_multiple, inner, largest_at, mean, total
from streamgmti.support.signals import along, squared

# The prior share of vehicles that drive against a one-way street.
_WRONG_WAY_SHARE = 0.002
# A lane's width.
_LANE_M = 3.5
# A driver keeps to the lane's middle within this, and the echo comes from somewhere across the body.
_IN_LANE_M = 0.7
# How a path may wander beside the line: by so much, within this distance. It keeps its lane; or it changes lanes or the
# map is rough; or it turns off. The shares hold on the open road, and where a junction is this near to the path.
_WANDER = np.dtype([("size_m", float), ("length_m", float), ("share", float), ("junction_share", float)])
_WANDERS = np.array([(0.25, 30.0, 0.88, 0.7), (1.2, 40.0, 0.115, 0.15), (6.0, 25.0, 0.005, 0.15)], _WANDER)
_JUNCTION_M = 20.0
# Between its vertices a line is off a bend by this share of its sag, as an rms about the mean. No driver cuts a corner
# by more than the second, and no line is better than the third.
_SAG_SHARE = 0.4
_MOST_SAG_M = 5.0
_LEAST_ROUGHNESS_M = 0.05
# A road is named if it is twice as likely as all else, since a wrong name does more harm than none.
_LEAST_PROBABILITY = 2 / 3
# The shape fits up to this many standard deviations of its χ².
_SHAPE_SIGMAS = 2.0
# Under this speed a heading says little.
_CRAWL_MPS = 2.0
# Lines are weighed if their best segment comes within this χ² of the state, and at most so many.
_GATE = 30.0
_MOST_ROUTES = 6
# Roads are sought out to so many standard deviations, and their density is taken within this distance.
_REACH_SIGMAS = 4.0
_AROUND_M = 250.0
# However wide the doubt, no road is sought farther from the vehicle than this.
_FARTHEST_M = 1500.0
# A unit vector adds a direction to a basis if more than this is left of it. Rounding leaves far less.
_NEW_SHARE = 1e-4


class RoadFit(NamedTuple):
    """`road` is None if no road is likely enough, and then `belief` is the one before. `shift` (knot, 2) is how
    much the place and the velocity change. `log_ratio` is what all roads add to the log odds of a vehicle.
    """

    road: Road | None
    probability: float
    shift: np.ndarray
    belief: Belief
    log_ratio: float


class _Following(NamedTuple):
    """The odds of a road against none, and the belief on it."""

    line: int
    route: Route
    odds: float
    belief: Belief


class _Lines(NamedTuple):
    """By knot, the segment beside it: its start, its direction and its sag. Any knot may be `at_junction`."""

    start: np.ndarray
    direction: np.ndarray
    sags_m: np.ndarray
    at_junction: bool


def search_radius_m(states: np.ndarray, belief: Belief) -> float:
    """How far from the origin roads matter to a path. `states` is (knot, 2): complex places and velocities."""
    sigma_m = math.sqrt(np.trace(belief.covariance[:2, :2]))
    return min(max(np.abs(states[:, 0]).max() + _REACH_SIGMAS * sigma_m, _AROUND_M), _FARTHEST_M)


def fit_roads(streets: Streets, states: np.ndarray, belief: Belief, map_sigma_m: float) -> RoadFit:
    """`states` (knot, 2) is the path's complex place and velocity at the knots of its belief."""
    nearby = _nearby(streets, states[0], belief.covariance, map_sigma_m)
    followed = [_follow(index, streets.route(index), states, belief, shift, map_sigma_m) for index, shift in nearby]
    odds = 1 + sum(each.odds for each in followed)
    widths_m = np.array([road.traffic_width_m * (1 if road.oneway else 2) for road in streets.roads])
    log_ratio = math.log(odds / (1 + widths_m @ streets.lengths_within_m(_AROUND_M) / (math.pi * _AROUND_M**2)))
    best = max(followed, key=lambda each: each.odds, default=None)
    # Where the map has cut a road in two, either part will do.
    if best is None or sum(each.odds for each in followed if each.line in best.route.lines) < _LEAST_PROBABILITY * odds:
        return RoadFit(None, 1 / odds, np.zeros_like(states), belief, log_ratio)
    # The state is the best road's, and the belief about it covers the others and none.
    shift = best.belief.shares @ best.belief.errors
    beliefs = [belief, *(each.belief for each in followed)]
    shares = np.concatenate([belief.shares, *(each.odds * each.belief.shares for each in followed)]) / odds
    errors = np.concatenate([each.errors for each in beliefs]) - shift
    mixed = Belief(belief.elapsed_s, shares, errors, np.concatenate([each.covariances for each in beliefs]))
    probability = sum(each.odds for each in followed if each.route.road == best.route.road) / odds
    return RoadFit(best.route.road, probability, shift.view(complex).reshape(-1, 2), mixed, log_ratio)


def _lanes_variance_m2(road: Road) -> float:
    """Of the distance from the road's middle, for a vehicle in any of its lanes."""
    lanes = road.lanes or (2 if not road.oneway or road.kind in ("motorway", "trunk") else 1)
    return _LANE_M**2 * (lanes**2 - 1) / 12 + _IN_LANE_M**2


def _nearby(
    streets: Streets, state: np.ndarray, covariance: np.ndarray, map_sigma_m: float
) -> list[tuple[int, complex]]:
    """The lines that the state alone allows, best first, each with the step that would take the place onto it."""
    segments = streets.segments
    seen = segments.seen_from(state[0])
    normals = (1j * segments.direction)[:, None].view(float)
    toward = (normals @ covariance[:2, :2]).view(complex)[:, 0]
    lanes_m2 = np.array([_lanes_variance_m2(road) for road in streets.roads])[streets.owners]
    beside_m2 = (toward * segments.direction.conj()).imag + lanes_m2 + map_sigma_m**2
    steps = -toward * seen.imag / beside_m2
    along_m = (seen + steps * segments.direction.conj()).real
    beyond_m = along_m - np.clip(along_m, 0, segments.length_m)
    turning_mps = max(abs(state[1]), _CRAWL_MPS) * _WANDERS["size_m"][-1] / _WANDERS["length_m"][-1]
    drift_m2ps2 = np.sum(normals @ covariance[2:, 2:] * normals, axis=1) + turning_mps**2
    misfits = seen.imag**2 / beside_m2 + beyond_m**2 / (np.trace(covariance[:2, :2]) + lanes_m2 + map_sigma_m**2)
    misfits += (state[1] * segments.direction.conj()).imag ** 2 / drift_m2ps2
    best: dict[int, complex] = {}
    for n in np.argsort(misfits)[: np.count_nonzero(misfits < _GATE)]:
        best.setdefault(int(streets.owners[n]), steps[n])
    return list(best.items())[:_MOST_ROUTES]


def _follow(
    line: int, route: Route, states: np.ndarray, belief: Belief, step: complex, map_sigma_m: float
) -> _Following:
    """The route is taken as straight beside each knot: first where `step` puts them, and then where that fit does."""
    places = states[:, 0] + step
    segments = route.segments
    lanes_m2 = _lanes_variance_m2(route.road)
    for _ in range(2):
        nearest = segments.nearest(places)
        at_junction = bool((np.abs(route.junctions[:, None] - places) < _JUNCTION_M).any())
        lines = _Lines(segments.start[nearest], segments.direction[nearest], route.sags_m[nearest], at_junction)
        density, posterior = _condition(lines, places, states[:, 0].copy(), belief, lanes_m2, map_sigma_m)
        shift = posterior.shares @ posterior.errors
        moved = states + shift.view(complex).reshape(-1, 2)
        places = moved[:, 0].copy()
    direction = complex(lines.direction[0])
    unit = np.array([direction.real, direction.imag])
    about_mean = posterior._replace(errors=posterior.errors - shift).covariance
    along_m = route.travel_m[nearest[0]] + ((places[0] - lines.start[0]) / direction).real
    sigma_m = math.sqrt(unit @ about_mean[:2, :2] @ unit + map_sigma_m**2) + 1e-9
    within = _below((route.own_m[1] - along_m) / sigma_m) - _below((route.own_m[0] - along_m) / sigma_m)
    forward_sigmas = (moved[0, 1] / direction).real / (math.sqrt(unit @ about_mean[2:, 2:] @ unit) + 1e-9)
    allowed = max(_below(route.road.oneway * forward_sigmas), _WRONG_WAY_SHARE) if route.road.oneway else 1.0
    odds = route.road.traffic_width_m * 2 * math.pi * max(abs(moved[0, 1]), _CRAWL_MPS) * density * within * allowed
    return _Following(line, route, float(odds), posterior)


def _below(sigmas: float) -> float:
    """The share of a Gaussian that lies below so many deviations."""
    return math.erfc(-sigmas / math.sqrt(2)) / 2


@kernel
def _condition(
    lines: _Lines, places: np.ndarray, path: np.ndarray, belief: Belief, lanes_m2: float, map_sigma_m: float
) -> tuple[float, Belief]:
    """The density N, and the belief on the road, in which each hypothesis is paired with each wander.

    `path` is the places about which the belief is, and `places` where the knots are now thought to be.
    """
    (count, size) = belief.errors.shape
    knots = len(places)
    basis = _distance_and_drift(belief.elapsed_s)
    log_shares = np.empty(len(_WANDERS) * count)
    errors = np.empty((len(_WANDERS) * count, size))
    covariances = np.empty((len(errors), size, size))
    density = 0.0
    for wander in range(len(_WANDERS)):
        noise = _noise(lines, places, basis, lanes_m2, map_sigma_m, wander)
        for n in range(count):
            index = wander * count + n
            share = _WANDERS[wander]["junction_share"] if lines.at_junction else _WANDERS[wander]["share"]
            surprises, log_densities = _measure(lines, path, basis, noise, belief, n, errors[index], covariances[index])
            # The first two measurements are the distance and the drift.
            log_share = np.log(share * belief.shares[n] + 1e-300) + log_densities[0] + log_densities[1]
            excess = inner(surprises[2:], surprises[2:]) - (knots - 2) - _SHAPE_SIGMAS * np.sqrt(2 * (knots - 2))
            density += np.exp(log_share - max(excess, 0.0) / 2)
            log_shares[index] = log_share + total(log_densities[2:])
    shares = np.empty(len(errors))
    top = log_shares[largest_at(log_shares)]
    for n in range(len(shares)):
        shares[n] = np.exp(log_shares[n] - top)
    whole = total(shares)
    for n in range(len(shares)):
        shares[n] /= whole
    return density, Belief(belief.elapsed_s, shares, errors, covariances)


@kernel
def _measure(
    lines: _Lines,
    path: np.ndarray,
    basis: np.ndarray,
    noise: np.ndarray,
    belief: Belief,
    hypothesis: int,
    errors_out: np.ndarray,
    covariance_out: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Kalman's update of one hypothesis by the distances beside the lines, taken on the `basis`.

    Returns each measurement's surprise in deviations, and its log density, given those before it.
    """
    errors = belief.errors[hypothesis]
    covariance = belief.covariances[hypothesis]
    knots = len(path)
    gains = np.zeros((knots, len(errors)))
    surprises = np.zeros(knots)
    factor = noise.copy()
    log_densities = np.empty(knots)
    for i in range(knots):
        for knot in range(knots):
            normal = 1j * lines.direction[knot] * basis[i, knot]
            first = WIDTH * knot
            surprises[i] += along(normal, path[knot] + complex(errors[first], errors[first + 1]) - lines.start[knot])
            add_multiple(gains[i], covariance[first], normal.real)
            add_multiple(gains[i], covariance[first + 1], normal.imag)
        for j in range(i + 1):
            for knot in range(knots):
                shared = complex(gains[i, WIDTH * knot], gains[i, WIDTH * knot + 1])
                factor[i, j] += basis[j, knot] * along(1j * lines.direction[knot], shared)
        # Each row of the Cholesky factor whitens one more measurement.
        for j in range(i):
            factor[i, j] = (factor[i, j] - inner(factor[i, :j], factor[j])) / factor[j, j]
        factor[i, i] = np.sqrt(factor[i, i] - inner(factor[i, :i], factor[i]))
        surprises[i] = (surprises[i] - inner(factor[i, :i], surprises)) / factor[i, i]
        log_densities[i] = -(surprises[i] ** 2) / 2 - np.log(factor[i, i] * np.sqrt(2 * np.pi))
        for j in range(i):
            add_multiple(gains[i], gains[j], -factor[i, j])
        for k in range(len(errors)):
            gains[i, k] /= factor[i, i]
    for k in range(len(errors)):
        errors_out[k] = errors[k] - inner(gains[:, k], surprises)
        for other in range(len(errors)):
            covariance_out[k, other] = covariance[k, other]
        for i in range(knots):
            add_multiple(covariance_out[k], gains[i], -gains[i, k])
    return surprises, log_densities


@kernel
def _distance_and_drift(elapsed_s: np.ndarray) -> np.ndarray:
    """Rows that take values at the knots to the first one, to their slope in time, and to what those two leave."""
    knots = len(elapsed_s)
    middle_s = mean(elapsed_s)
    basis = np.zeros((2 * knots, knots))
    rows = 0
    for knot in range(knots):
        basis[0, knot] = 1.0
        basis[1, knot] = elapsed_s[knot] - middle_s
    square_s2 = inner(basis[1], basis[1])
    # Gram-Schmidt goes on with each knot alone, and passes over those that add nothing.
    for start in range(knots + 2):
        if start >= 2:
            basis[rows] = 0.0
            basis[rows, start - 2] = 1.0
        for earlier in range(rows):
            add_multiple(basis[rows], basis[earlier], -inner(basis[rows], basis[earlier]))
        size = np.sqrt(inner(basis[rows], basis[rows]))
        if start < 2 or size > _NEW_SHARE:
            add_multiple(basis[rows], basis[rows], 1 / size - 1)
            rows += 1
    for knot in range(knots):
        basis[0, knot] = knot == 0
        basis[1, knot] = (elapsed_s[knot] - middle_s) / square_s2
    return basis[:knots]


@kernel
def _noise(
    lines: _Lines, places: np.ndarray, basis: np.ndarray, lanes_m2: float, map_sigma_m: float, wander: int
) -> np.ndarray:
    """The covariance on `basis` of a lane, the map's shift and roughness, and a wander from the first knot."""
    knots = len(places)
    size_m = _WANDERS[wander]["size_m"]
    length_m = _WANDERS[wander]["length_m"]
    alike = np.empty((knots, knots))
    by_knot = np.empty(knots)
    half = np.empty((knots, knots))
    out = np.empty((knots, knots))
    for i in range(knots):
        for j in range(knots):
            alike[i, j] = np.exp(-squared(places[i] - places[j]) / length_m**2 / 2)
    for i in range(knots):
        for j in range(knots):
            by_knot[j] = lanes_m2 + map_sigma_m**2 * along(lines.direction[i], lines.direction[j])
            by_knot[j] += size_m**2 * (alike[i, j] - alike[0, j] - alike[i, 0] + 1)
        by_knot[i] += (_LEAST_ROUGHNESS_M + _SAG_SHARE * min(lines.sags_m[i], _MOST_SAG_M)) ** 2
        for j in range(knots):
            half[j, i] = inner(basis[j], by_knot)
    for i in range(knots):
        for j in range(knots):
            out[i, j] = inner(basis[i], half[j])
    return out
