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
from scipy.special import ndtr

from streamgmti.estimation.belief import WIDTH, Belief
from streamgmti.estimation.streets import Route, Streets
from streamgmti.model.roads import Road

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


def search_radius_m(states: np.ndarray, belief: Belief) -> float:
    """How far from the origin roads matter to a path. `states` is (knot, 2): complex places and velocities."""
    sigma_m = math.sqrt(np.trace(belief.covariance[:2, :2]))
    return min(max(np.abs(states[:, 0]).max() + _REACH_SIGMAS * sigma_m, _AROUND_M), _FARTHEST_M)


def fit_roads(streets: Streets, states: np.ndarray, belief: Belief, map_sigma_m: float) -> RoadFit:
    """`states` (knot, 2) is the path's complex place and velocity at the knots of its belief."""
    nearby = _nearby(streets, states[0], belief.covariance, map_sigma_m)
    followed = [_follow(index, streets.route(index), states, belief, shift, map_sigma_m) for index, shift in nearby]
    total = 1 + sum(each.odds for each in followed)
    widths_m = np.array([road.traffic_width_m * (1 if road.oneway else 2) for road in streets.roads])
    log_ratio = math.log(total / (1 + widths_m @ streets.lengths_within_m(_AROUND_M) / (math.pi * _AROUND_M**2)))
    best = max(followed, key=lambda each: each.odds, default=None)
    # Where the map has cut a road in two, either part will do.
    if (
        best is None
        or sum(each.odds for each in followed if each.line in best.route.lines) < _LEAST_PROBABILITY * total
    ):
        return RoadFit(None, 1 / total, np.zeros_like(states), belief, log_ratio)
    # The state is the best road's, and the belief about it covers the others and none.
    shift, beliefs = best.belief.shares @ best.belief.errors, [belief, *(each.belief for each in followed)]
    shares = np.concatenate([belief.shares, *(each.odds * each.belief.shares for each in followed)]) / total
    errors = np.concatenate([each.errors for each in beliefs]) - shift
    mixed = Belief(belief.elapsed_s, shares, errors, np.concatenate([each.covariances for each in beliefs]))
    probability = sum(each.odds for each in followed if each.route.road == best.route.road) / total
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
    seen, normals = segments.seen_from(state[0]), (1j * segments.direction)[:, None].view(float)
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
    for _ in range(2):
        nearest = route.segments.nearest(places)
        density, posterior = _condition(route, nearest, places, states, belief, map_sigma_m)
        mean = states + (posterior.shares @ posterior.errors).view(complex).reshape(-1, 2)
        places = mean[:, 0]
    direction = route.segments.direction[nearest[0]]
    unit = np.array([direction.real, direction.imag])
    about_mean = posterior._replace(errors=posterior.errors - posterior.shares @ posterior.errors).covariance
    along_m = route.travel_m[nearest[0]] + route.segments.seen_from(places[0])[nearest[0]].real
    sigma_m = math.sqrt(unit @ about_mean[:2, :2] @ unit + map_sigma_m**2) + 1e-9
    within = ndtr((route.own_m[1] - along_m) / sigma_m) - ndtr((route.own_m[0] - along_m) / sigma_m)
    forward_sigmas = (mean[0, 1] / direction).real / (math.sqrt(unit @ about_mean[2:, 2:] @ unit) + 1e-9)
    allowed = max(ndtr(route.road.oneway * forward_sigmas), _WRONG_WAY_SHARE) if route.road.oneway else 1.0
    odds = route.road.traffic_width_m * 2 * math.pi * max(abs(mean[0, 1]), _CRAWL_MPS) * density * within * allowed
    return _Following(line, route, float(odds), posterior)


def _condition(
    route: Route, nearest: np.ndarray, places: np.ndarray, states: np.ndarray, belief: Belief, map_sigma_m: float
) -> tuple[float, Belief]:
    """The density N, and the belief on the road, in which each hypothesis is paired with each wander."""
    knots, normals = len(nearest), 1j * route.segments.direction[nearest]
    rows = np.zeros((knots, knots, WIDTH))
    rows[range(knots), range(knots), :2] = normals[:, None].view(float)
    basis = _distance_and_drift(belief.elapsed_s)
    rows = basis @ rows.reshape(knots, -1)
    beside_m = ((states[:, 0] - route.segments.start[nearest]) * normals.conj()).real
    residuals = basis @ beside_m + belief.errors @ rows.T
    shared = belief.covariances @ rows.T
    lasting = _lanes_variance_m2(route.road) + map_sigma_m**2 * np.outer(normals, normals.conj()).real
    roughness_m = _LEAST_ROUGHNESS_M + _SAG_SHARE * np.minimum(route.sags_m[nearest], _MOST_SAG_M)
    noises = basis @ (lasting + _wander_covariances(places) + np.diag(roughness_m**2)) @ basis.T
    at_junction = np.any(np.abs(route.junctions[:, None] - places) < _JUNCTION_M)

    # (wander, hypothesis, ...) from here on. The Cholesky factor takes the distance, then the drift, then the rest.
    factors = np.linalg.cholesky(rows @ shared + noises[:, None])
    inverses = np.linalg.inv(factors)
    surprises, gains = (inverses @ residuals[..., None])[..., 0], shared @ inverses.swapaxes(-1, -2)
    log_densities = -(surprises**2) / 2 - np.log(np.diagonal(factors, axis1=-2, axis2=-1) * math.sqrt(2 * math.pi))
    log_shares = np.log(np.outer(_WANDERS["junction_share" if at_junction else "share"], belief.shares) + 1e-300)
    excess = np.sum(surprises[..., 2:] ** 2, axis=-1) - (knots - 2) - _SHAPE_SIGMAS * math.sqrt(2 * (knots - 2))
    density = np.exp(log_shares + log_densities[..., :2].sum(axis=-1) - np.maximum(excess, 0) / 2).sum()
    log_shares = (log_shares + log_densities.sum(axis=-1)).ravel()
    errors = belief.errors - (gains @ surprises[..., None])[..., 0]
    covariances = belief.covariances - gains @ gains.swapaxes(-1, -2)
    shares, size = np.exp(log_shares - np.logaddexp.reduce(log_shares)), WIDTH * knots
    return float(density), Belief(
        belief.elapsed_s, shares, errors.reshape(-1, size), covariances.reshape(-1, size, size)
    )


def _distance_and_drift(elapsed_s: np.ndarray) -> np.ndarray:
    """Rows that take values at the knots to the first one, to their slope in time, and to what those two leave."""
    centered_s = elapsed_s - elapsed_s.mean()
    rest = np.linalg.qr(np.column_stack([np.ones(len(elapsed_s)), centered_s]), "complete")[0][:, 2:]
    return np.vstack([np.eye(len(elapsed_s))[0], centered_s / (centered_s @ centered_s), rest.T])


def _wander_covariances(places: np.ndarray) -> np.ndarray:
    """(wander, knot, knot), of the distance beside the line less that at the first knot."""
    apart = np.abs(places[:, None] - places) / _WANDERS["length_m"][:, None, None]
    alike = np.exp(-(apart**2) / 2)
    return np.asarray(_WANDERS["size_m"][:, None, None] ** 2 * (alike - alike[:, :1] - alike[:, :, :1] + 1))
