import numpy as np
import pytest

from streamgmti.estimation.belief import Belief, add_cause, on_other_axes, widened
from tests.estimation.builders import random_belief
from tests.uncompiled import uncompiled

KNOTS_S = [0, -2, 1.5]
BELIEF = random_belief(KNOTS_S, [0.7, 0.3])
COVARIANCE = random_belief([0], [1], seed=1).covariances[0]
# This carries a state to all knots at constant velocity.
TRANSITION = np.vstack([np.kron([[1, each], [0, 1]], np.eye(2)) for each in KNOTS_S])


def test_the_covariance_is_the_mean_square_error_at_the_first_knot_over_all_hypotheses():
    squares = BELIEF.covariances + BELIEF.errors[:, :, None] * BELIEF.errors[:, None]
    assert BELIEF.covariance == pytest.approx((0.7 * squares[0] + 0.3 * squares[1])[:4, :4])


def test_a_steady_vehicles_error_of_velocity_adds_up_to_one_of_position():
    belief = Belief.steady(COVARIANCE, np.array(KNOTS_S))
    assert belief.shares.tolist() == [1] and not belief.errors.any()
    assert belief.covariances[0] == pytest.approx(TRANSITION @ COVARIANCE @ TRANSITION.T)


def test_a_further_error_widens_every_hypothesis_and_leaves_the_given_belief_alone():
    wider = widened(BELIEF, COVARIANCE)
    assert wider.covariances - TRANSITION @ COVARIANCE @ TRANSITION.T == pytest.approx(BELIEF.covariances)
    assert wider.errors == pytest.approx(BELIEF.errors)


def test_other_axes_map_every_position_and_velocity_though_they_are_skew():
    mapping = np.kron(np.eye(6), [[0.8, -0.3], [0.5, 1.1]])
    mapped = uncompiled(on_other_axes)(BELIEF, 0.8 + 0.5j, -0.3 + 1.1j)
    assert mapped.errors == pytest.approx(BELIEF.errors @ mapping.T)
    assert mapped.covariances == pytest.approx(mapping @ BELIEF.covariances @ mapping.T)


def test_one_cause_moves_the_position_and_the_velocity_together():
    covariance = COVARIANCE.copy()
    uncompiled(add_cause)(covariance, 1 - 2j, 3 + 4j)
    assert covariance - COVARIANCE == pytest.approx(np.outer([1, -2, 3, 4], [1, -2, 3, 4]))
