import numpy as np
import pytest
from scipy.stats import multivariate_normal

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.road_update import WANDERS, Tangents, update_on_road
from tests.estimation.builders import random_belief

KNOTS_S = np.array([0, -2, -0.5, 1, 2.5])
# A bend, and a path that runs a metre beside it and drifts.
DIRECTIONS = np.exp(0.1j * KNOTS_S + 0.5j)
PLACES = -150j * DIRECTIONS
PATH = PLACES + 1j * DIRECTIONS * (1 + 0.2 * KNOTS_S)
TANGENTS = Tangents(PLACES - 7 * DIRECTIONS, DIRECTIONS, np.array([0, 0.5, 1, 8, 2]), False)
BELIEF = random_belief(KNOTS_S, [0.7, 0.3])
LANES_M2 = 3.5
MAP_SIGMA_M = 2.5


def updated(tangents=TANGENTS, path=PATH, belief=BELIEF):
    return update_on_road(tangents, PLACES, path, belief, LANES_M2, MAP_SIGMA_M)


def cases(tangents=TANGENTS, path=PATH, belief=BELIEF):
    """For each wander and hypothesis: the prior, the distances from the road, their covariance, Kalman's update."""
    normals = (1j * tangents.direction)[:, None].view(float)
    slopes = np.zeros((5, 5, 4))
    slopes[range(5), range(5), :2] = normals
    slopes = slopes.reshape(5, -1)
    from_first = np.eye(5) - np.eye(5)[0]
    roughness_m = 0.05 + 0.4 * np.minimum(tangents.sags_m, 5)
    for size_m, length_m, *shares in WANDERS:
        wander = size_m**2 * np.exp(-(abs(PLACES[:, None] - PLACES) ** 2) / (2 * length_m**2))
        noise = LANES_M2 + MAP_SIGMA_M**2 * normals @ normals.T + from_first @ wander @ from_first.T
        noise += np.diag(roughness_m**2)
        for share, errors, covariance in zip(*belief[1:], strict=True):
            beside_m = ((path - tangents.start) / tangents.direction).imag + slopes @ errors
            spread = slopes @ covariance @ slopes.T + noise
            gain = covariance @ slopes.T @ np.linalg.inv(spread)
            posterior = errors - gain @ beside_m, covariance - gain @ slopes @ covariance
            yield share * shares[tangents.at_junction], beside_m, spread, posterior


def density(path):
    """That of the first knot's distance and the least-squares drift, and the excess χ² of the rest in each case."""
    line = np.array([np.eye(5)[0], np.polyfit(KNOTS_S, np.eye(5), 1)[0]])
    total, excesses = 0, []
    for prior, beside_m, spread, _ in cases(path=path):
        values, covariance = line @ beside_m, line @ spread @ line.T
        chi_squared = beside_m @ np.linalg.solve(spread, beside_m) - values @ np.linalg.solve(covariance, values)
        excesses.append(chi_squared - 3 - 2 * np.sqrt(2 * 3))
        total += prior * multivariate_normal.pdf(values, cov=covariance) * np.exp(-max(excesses[-1], 0) / 2)
    return total, np.array(excesses)


def test_the_wanders_shares_add_up_to_one():
    assert (WANDERS["share"].sum(), WANDERS["junction_share"].sum()) == pytest.approx((1, 1))


def test_each_wander_and_hypothesis_gets_kalmans_update_by_the_distances_beside_the_road():
    errors, covariances = map(np.array, zip(*(posterior for *_, posterior in cases()), strict=True))
    _, belief = updated()
    assert belief.errors == pytest.approx(errors)
    assert belief.covariances == pytest.approx(covariances)


@pytest.mark.parametrize("at_junction", [False, True])
def test_the_new_shares_go_with_the_priors_and_the_density_of_all_distances(at_junction):
    tangents = TANGENTS._replace(at_junction=at_junction)
    odds = np.array([prior * multivariate_normal.pdf(each, cov=spread) for prior, each, spread, _ in cases(tangents)])
    assert updated(tangents)[1].shares == pytest.approx(odds / odds.sum())


def test_a_shape_that_fits_leaves_the_density_of_the_distance_and_the_drift():
    expected, excesses = density(PATH)
    assert excesses.max() < 0
    assert updated()[0] == pytest.approx(expected)


def test_a_shape_that_misfits_lowers_the_density_by_its_excess():
    path = PATH + 1j * DIRECTIONS * np.array([0, 3, -6, 0, 3])
    expected, excesses = density(path)
    assert excesses[:2].min() > 2
    assert updated(path=path)[0] == pytest.approx(expected)


def test_a_road_far_away_has_no_density_and_still_gives_shares():
    found, belief = updated(path=PATH + 1000j * DIRECTIONS, belief=BELIEF._replace(shares=np.array([1.0, 0])))
    assert found == 0 and belief.shares.sum() == pytest.approx(1)


def test_two_knots_may_coincide():
    elapsed_s = np.array([0, -1, 0, 1.0])
    places = 20 * elapsed_s + 0j
    tangents = Tangents(np.zeros(4, complex), np.ones(4, complex), np.zeros(4), False)
    found, belief = update_on_road(tangents, places, places + 2j, Belief.steady(np.eye(4), elapsed_s), 3.0, 0.0)
    assert found > 0 and belief.errors[:, 1] == pytest.approx(-2 / (1 + 3), rel=1e-3)
