import numpy as np
import pytest

from streamgmti.estimation.likelihood import Quadratic
from streamgmti.estimation.posteriors import covariances, posteriors, promised_gain
from streamgmti.estimation.priors import STEADY, Priors
from tests.uncompiled import uncompiled

RANDOM = np.random.default_rng(0)
# The data are the design times the unknowns, plus unit noise. There are three priors.
DESIGN, DATA = RANDOM.standard_normal((9, 4)), RANDOM.standard_normal(9)
PRIORS = Priors(RANDOM.standard_normal(4), RANDOM.random((3, 4)) + 0.5, np.log([0.5, 0.3, 0.2]))
UNKNOWNS, SLOPES = RANDOM.standard_normal(4), RANDOM.standard_normal((2, 4))
RESIDUAL = DATA - DESIGN @ UNKNOWNS
LIKELIHOOD = Quadratic(DESIGN.T @ RESIDUAL, DESIGN.T @ DESIGN)


@pytest.mark.parametrize("manners", [[0], [2, 0, 1]])
def test_posteriors_are_those_of_a_linear_gaussian_model_in_the_order_asked(manners):
    solved = posteriors(LIKELIHOOD, UNKNOWNS, PRIORS, np.array(manners))
    away = DATA - DESIGN @ PRIORS.mean
    for n, manner in enumerate(manners):
        sigmas = PRIORS.sigmas[manner]
        covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.diag(sigmas**-2))
        assert UNKNOWNS + solved.steps[n] == pytest.approx(PRIORS.mean + covariance @ DESIGN.T @ away)
        assert covariances(solved, SLOPES)[..., n] == pytest.approx(SLOPES @ covariance @ SLOPES.T)
        spread = np.eye(9) + (DESIGN * sigmas**2) @ DESIGN.T
        evidence = -(away @ np.linalg.solve(spread, away) + np.linalg.slogdet(spread)[1]) / 2
        assert solved.log_odds[n] == pytest.approx(PRIORS.log_odds[manner] + evidence + RESIDUAL @ RESIDUAL / 2)


def test_the_promised_gain_is_the_rise_of_the_log_posterior():
    def log_posterior(unknowns):
        return (
            -(np.sum((DATA - DESIGN @ unknowns) ** 2) + np.sum(((unknowns - PRIORS.mean) / PRIORS.sigmas[1]) ** 2)) / 2
        )

    solved = posteriors(LIKELIHOOD, UNKNOWNS, PRIORS, np.array([0, 1]))
    rise = log_posterior(UNKNOWNS + solved.steps[1]) - log_posterior(UNKNOWNS)
    assert uncompiled(promised_gain)(solved, 1) == pytest.approx(rise)


def test_information_that_rounding_has_left_negative_leaves_the_prior():
    solved = posteriors(Quadratic(np.zeros(4), -10 * np.eye(4)), UNKNOWNS, PRIORS, STEADY)
    assert UNKNOWNS + solved.steps[0] == pytest.approx(PRIORS.mean)
    assert covariances(solved, np.eye(4))[..., 0] == pytest.approx(np.diag(PRIORS.sigmas[0] ** 2))


def test_the_determinant_of_many_sharp_unknowns_does_not_underflow():
    zeros = np.zeros(40)
    solved = posteriors(Quadratic(zeros, 1e20 * np.eye(40)), zeros, Priors(zeros, np.ones((1, 40)), zeros[:1]), STEADY)
    assert solved.log_odds[0] == pytest.approx(-20 * np.log(1e20))
