import numpy as np
import pytest

from streamgmti.support.banded import backward, factorize, forward, variances


@pytest.mark.parametrize("count", [3, 40])
def test_it_solves_what_a_dense_matrix_does(count):
    random = np.random.default_rng(count)
    prior, weights = random.standard_normal((count, 3)), random.random(count) + 0.1
    prior[0, 1:] = prior[1, 2] = 0
    lower = sum(np.diag(prior[lag:, lag], -lag) for lag in range(3))
    precision, factor = lower.T @ lower + np.diag(weights), factorize(prior, weights)
    columns = random.standard_normal((count, 2))
    solved = columns.copy()
    forward(factor, solved)
    backward(factor, solved)
    assert solved == pytest.approx(np.linalg.solve(precision, columns))
    assert variances(factor) == pytest.approx(np.diag(np.linalg.inv(precision)))
    assert 2 * np.log(factor[:, 0]).sum() == pytest.approx(np.linalg.slogdet(precision)[1])


def test_a_singular_precision_still_has_a_positive_factor():
    # Second differences, and no measurement, leave a line free.
    prior = np.tile([1.0, -2.0, 1.0], (10, 1))
    prior[:2] = 0
    factor = factorize(prior, np.zeros(10))
    assert np.isfinite(factor).all() and factor[:, 0].min() > 0
