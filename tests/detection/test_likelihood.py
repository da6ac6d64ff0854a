import numpy as np
import pytest
from scipy import stats

from streamgmti.detection.looks import Local
from streamgmti.detection.methods.likelihood import LikelihoodRatio, leaves_residue, majority_surprise
from streamgmti.detection.tables import Tables, nearest_table
from tests.detection.builders import draws, local_of


@pytest.mark.parametrize("looks", [1, 4])
def test_on_clutter_the_size_is_the_larger_eigenvalue_of_a_real_wishart_matrix(looks):
    values = np.random.default_rng(0).standard_normal((20_000, 2, 2 * looks)) / np.sqrt(2 * looks)
    larger = np.linalg.eigvalsh(values @ values.swapaxes(1, 2))[:, 1]
    table = nearest_table(LikelihoodRatio(), float(looks), 0.9)
    assert table.size_mean == pytest.approx(larger.mean(), abs=4 * larger.std() / np.sqrt(len(larger)))


def test_a_mover_leaves_over_twice_the_clutters_residue():
    assert leaves_residue(local_of(2, [0.19, 0.21]), np.array(0.9)).tolist() == [False, True]


def test_a_bright_point_may_leak_a_thousandth_of_its_ground():
    assert leaves_residue(local_of(1e4, [9, 11]), np.array(0.9)).tolist() == [False, True]


@pytest.mark.parametrize(("count", "majority"), [(3, 2), (4, 3)])
def test_a_majority_is_as_rare_as_the_binomial_tail_of_its_weakest_vote(count, majority):
    sub_bands = 2 * draws(count, 0.9, 30)
    coherence = np.array([0.9])
    votes = [Tables(LikelihoodRatio(), 1.0, coherence).surprise(Local.of(each[None])) for each in sub_bands]
    expected = -stats.binom.logsf(majority - 1, count, np.exp(-np.sort(votes, axis=0)[-majority].astype(float)))
    found = majority_surprise(np.fft.ifft(sub_bands, axis=0, norm="ortho"), coherence)
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-3)
