"""One road as a linear measurement of a vehicle's path: Kalman's update of every hypothesis of its `Belief`.

On a road, the path's distance beside the map's line is a Gaussian process: a lane, the map's shift, the line's
roughness, and a *wander*, which is how the distance changes along the way. That distance is measured as zero at each
knot. The measurements are first combined into the *distance* at the first knot, its *drift* in m/s, and the *shape*,
which is all that those two leave.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.belief import WIDTH, Belief
from streamgmti.support.jit import kernel
from streamgmti.support.series import add_multiple, inner, largest_at, mean, total
from streamgmti.support.signals import along, squared
from streamgmti.support.vectors import X, Y

# A wander has its standard deviation, the distance within which it changes, and its prior probability on the open road
# and near a junction.
_WANDER = np.dtype([("size_m", float), ("length_m", float), ("share", float), ("junction_share", float)])
# The vehicle keeps its lane; or it changes lanes or the map is rough; or it turns off. The values are chosen. Smaller
# wanders take the speed more exactly from a road's heading, and lose the vehicles that do not quite follow it.
WANDERS = np.array([(0.25, 30.0, 0.88, 0.7), (1.2, 40.0, 0.115, 0.15), (6.0, 25.0, 0.005, 0.15)], _WANDER)
# The index in `WANDERS` of the widest.
TURNING_OFF = len(WANDERS) - 1
# Between its vertices a line is off a bend by this share of its sag, as an rms about the mean.
_SAG_SHARE = 0.4
# A sag counts as no more than this, since no driver cuts a corner by more.
_MOST_SAG_M = 5.0
# No line is smoother than this. It also keeps the noise positive definite where two knots coincide.
_LEAST_ROUGHNESS_M = 0.05
# The shape costs nothing up to this many standard deviations of its χ² over the mean. It is chosen: with less, chance
# would count against the right road, and with more a road of another shape would pass.
_SHAPE_SIGMAS = 2.0
# A unit vector adds a direction to a basis if more than this is left of it. Rounding leaves far less.
_NEW_SHARE = 1e-4
# This keeps the logarithm finite for a hypothesis whose share has underflowed.
_LEAST_SHARE = 1e-300
# The indices of the combined measurements: the distance, the drift, and the first of the shape.
_DISTANCE, _DRIFT, _SHAPE = range(3)


class Tangents(NamedTuple):
    """The segment of a route beside each knot: its `start` and its unit `direction`, both complex, and its sag.

    `at_junction` says that some knot is near a junction.
    """

    start: np.ndarray
    direction: np.ndarray
    sags_m: np.ndarray
    at_junction: bool


@kernel
def update_on_road(
    tangents: Tangents, places: np.ndarray, path: np.ndarray, belief: Belief, lanes_m2: float, map_sigma_m: float
) -> tuple[float, Belief]:
    """The density of a distance and a drift of zero, in s/m², and the belief on the road.

    `path` (knot) are the complex places about which the belief is, and `places` (knot) where the knots are now thought
    to be. `lanes_m2` is the variance of a vehicle's distance from the road's middle, and `map_sigma_m` the map's error
    on each axis. The new belief is about the same path, and pairs each of the `WANDERS` with each hypothesis.

    A shape that misfits lowers the density by exp(−excess χ² / 2). One that fits does not raise it.
    """
    count, size = belief.errors.shape
    shape_freedom = len(places) - _SHAPE
    basis = _measurement_basis(belief.elapsed_s)
    log_shares = np.empty(len(WANDERS) * count)
    errors = np.empty((len(WANDERS) * count, size))
    covariances = np.empty((len(errors), size, size))

    density = 0.0
    for wander in range(len(WANDERS)):
        noise = _noise(tangents, places, basis, lanes_m2, map_sigma_m, wander)
        share = WANDERS[wander]["junction_share"] if tangents.at_junction else WANDERS[wander]["share"]
        for n in range(count):
            index = wander * count + n
            innovations, log_densities = _update(
                tangents, path, basis, noise, belief, n, errors[index], covariances[index]
            )
            log_prior = np.log(share * belief.shares[n] + _LEAST_SHARE)
            log_share = log_prior + log_densities[_DISTANCE] + log_densities[_DRIFT]
            chi_squared = inner(innovations[_SHAPE:], innovations[_SHAPE:])
            excess = chi_squared - shape_freedom - _SHAPE_SIGMAS * np.sqrt(2 * shape_freedom)
            density += np.exp(log_share - max(excess, 0.0) / 2)
            log_shares[index] = log_share + total(log_densities[_SHAPE:])

    shares = np.empty(len(errors))
    top = log_shares[largest_at(log_shares)]
    for n in range(len(shares)):
        shares[n] = np.exp(log_shares[n] - top)
    whole = total(shares)
    for n in range(len(shares)):
        shares[n] /= whole
    return density, Belief(belief.elapsed_s, shares, errors, covariances)


@kernel
def _update(
    tangents: Tangents,
    path: np.ndarray,
    basis: np.ndarray,
    noise: np.ndarray,
    belief: Belief,
    hypothesis: int,
    errors_out: np.ndarray,
    covariance_out: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Kalman's update of one hypothesis by the distances beside the tangents, combined by the rows of `basis`.

    Let e and P be its errors and covariance, H the measurements' derivatives, and y their values on its mean path. With
    H·P·Hᵀ + noise = C·Cᵀ, the innovations are w = C⁻¹y and the gains are K = C⁻¹H·P. `errors_out` receives e − Kᵀw, and
    `covariance_out` P − KᵀK. It returns w, and each measurement's log density given those before it.
    """
    errors = belief.errors[hypothesis]
    covariance = belief.covariances[hypothesis]
    knots = len(path)
    gains = np.zeros((knots, len(errors)))
    innovations = np.zeros(knots)
    factor = noise.copy()
    log_densities = np.empty(knots)
    for i in range(knots):
        # This measurement's rows of y, of H·P, and of H·P·Hᵀ + noise.
        for knot in range(knots):
            normal = 1j * tangents.direction[knot] * basis[i, knot]
            first = WIDTH * knot
            place = path[knot] + complex(errors[first + X], errors[first + Y])
            innovations[i] += along(normal, place - tangents.start[knot])
            add_multiple(gains[i], covariance[first + X], normal.real)
            add_multiple(gains[i], covariance[first + Y], normal.imag)
        for j in range(i + 1):
            for knot in range(knots):
                with_place = complex(gains[i, WIDTH * knot + X], gains[i, WIDTH * knot + Y])
                factor[i, j] += basis[j, knot] * along(1j * tangents.direction[knot], with_place)

        # Each row of the Cholesky factor whitens one more measurement.
        for j in range(i):
            factor[i, j] = (factor[i, j] - inner(factor[i, :j], factor[j])) / factor[j, j]
        factor[i, i] = np.sqrt(factor[i, i] - inner(factor[i, :i], factor[i]))
        innovations[i] = (innovations[i] - inner(factor[i, :i], innovations)) / factor[i, i]
        log_densities[i] = -(innovations[i] ** 2) / 2 - np.log(factor[i, i] * np.sqrt(2 * np.pi))
        for j in range(i):
            add_multiple(gains[i], gains[j], -factor[i, j])
        for k in range(len(errors)):
            gains[i, k] /= factor[i, i]

    for k in range(len(errors)):
        errors_out[k] = errors[k] - inner(gains[:, k], innovations)
        for other in range(len(errors)):
            covariance_out[k, other] = covariance[k, other]
        for i in range(knots):
            add_multiple(covariance_out[k], gains[i], -gains[i, k])
    return innovations, log_densities


@kernel
def _measurement_basis(elapsed_s: np.ndarray) -> np.ndarray:
    """The (measurement, knot) rows that take distances at the knots to the distance, the drift and the shape.

    The distance is the first knot's, and the drift is the least-squares slope in time. The shape's rows are
    orthonormal, and give zero for any straight line in time.
    """
    knots = len(elapsed_s)
    middle_s = mean(elapsed_s)
    basis = np.zeros((2 * knots, knots))
    for knot in range(knots):
        basis[_DISTANCE, knot] = 1.0
        basis[_DRIFT, knot] = elapsed_s[knot] - middle_s
    square_s2 = inner(basis[_DRIFT], basis[_DRIFT])

    # Gram-Schmidt begins with that constant and that slope. It goes on with each knot alone, and passes over those that
    # add nothing.
    rows = 0
    for start in range(_SHAPE + knots):
        if start >= _SHAPE:
            basis[rows] = 0.0
            basis[rows, start - _SHAPE] = 1.0
        for earlier in range(rows):
            add_multiple(basis[rows], basis[earlier], -inner(basis[rows], basis[earlier]))
        size = np.sqrt(inner(basis[rows], basis[rows]))
        if start < _SHAPE or size > _NEW_SHARE:
            # This divides the row by its size.
            add_multiple(basis[rows], basis[rows], 1 / size - 1)
            rows += 1

    for knot in range(knots):
        basis[_DISTANCE, knot] = 1.0 if knot == 0 else 0.0
        basis[_DRIFT, knot] = (elapsed_s[knot] - middle_s) / square_s2
    return basis[:knots]


@kernel
def _noise(
    tangents: Tangents, places: np.ndarray, basis: np.ndarray, lanes_m2: float, map_sigma_m: float, wander: int
) -> np.ndarray:
    """The covariance of the combined measurements for a vehicle that is on the road, under one of the `WANDERS`.

    The lane is the same at all knots. The map's shift is one vector, of which each tangent sees the part across it. The
    roughness is independent at each knot. The wander counts from the first knot, and correlates by
    exp(−distance² / (2 · length²)).
    """
    knots = len(places)
    size_m = WANDERS[wander]["size_m"]
    length_m = WANDERS[wander]["length_m"]
    correlations = np.empty((knots, knots))
    for i in range(knots):
        for j in range(knots):
            correlations[i, j] = np.exp(-squared(places[i] - places[j]) / length_m**2 / 2)

    # Each row of the covariance at the knots is combined as it is made, and the columns after that.
    row_m2 = np.empty(knots)
    half_combined = np.empty((knots, knots))
    for i in range(knots):
        for j in range(knots):
            row_m2[j] = lanes_m2 + map_sigma_m**2 * along(tangents.direction[i], tangents.direction[j])
            row_m2[j] += size_m**2 * (correlations[i, j] - correlations[0, j] - correlations[i, 0] + 1)
        row_m2[i] += (_LEAST_ROUGHNESS_M + _SAG_SHARE * min(tangents.sags_m[i], _MOST_SAG_M)) ** 2
        for j in range(knots):
            half_combined[j, i] = inner(basis[j], row_m2)
    out = np.empty((knots, knots))
    for i in range(knots):
        for j in range(knots):
            out[i, j] = inner(basis[i], half_combined[j])
    return out
