import numpy as np
import pytest

from streamgmti.association.cell_scores import cell_log_ratio
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from tests.association.builders import coded, stored
from tests.uncompiled import uncompiled

RESIDUE_SHARES = [0.3, 0.4, 0.3]
GROUND_SHARES = [0.8, 0.1, 0.1]


def exact(ratio, shares):
    """The log of a mixture of exponential densities, for Rayleigh echoes of three SNRs, over that of noise."""
    means = 1 + np.array([0, 3, 12])
    return np.log(np.sum(shares * np.exp(-ratio / means) / means)) + ratio


def score(residue, ground, around=(1, 1), claims=0, range_bin=8, where=np.s_[:]):
    evidence = np.full((16, 16), coded(1, 1))
    evidence[where] = coded(*around)
    evidence[8, 8] = coded(residue, ground) | claims
    return uncompiled(cell_log_ratio)(evidence, range_bin, 8)


@pytest.mark.parametrize(("residue", "ground"), [(0.1, 0.1), (1, 5), (5, 1), (4, 4)])
def test_a_score_is_the_sum_of_both_planes_log_likelihood_ratios(residue, ground):
    expected = exact(stored(residue), RESIDUE_SHARES) + exact(stored(ground), GROUND_SHARES)
    assert score(residue, ground) == pytest.approx(expected)


def test_an_empty_cell_costs_no_more_than_the_odds_of_a_fade():
    assert np.log(0.3 * 0.8) < score(0, 0) < 0


@pytest.mark.parametrize("residue", [10, 300])
def test_a_bright_cell_counts_only_by_its_logarithm(residue):
    limited = 3 + np.log1p(exact(stored(residue), RESIDUE_SHARES) - 3)
    assert score(residue, 1) == pytest.approx(limited + exact(stored(1), GROUND_SHARES))


def test_a_claimed_plane_scores_as_the_mean_of_noise_and_leaves_the_other():
    expected = exact(1, RESIDUE_SHARES) + exact(stored(5), GROUND_SHARES)
    assert score(300, 5, claims=RESIDUE_CLAIMED) == pytest.approx(expected, abs=0.002)


def test_a_claim_holds_in_bright_ground_too():
    expected = score(5, 1, claims=GROUND_CLAIMED)
    assert score(5, 0.01, around=(1, 7), claims=GROUND_CLAIMED) == expected


@pytest.mark.parametrize("range_bin", [-8, 16])
def test_a_cell_off_the_swath_scores_as_a_claimed_one(range_bin):
    assert score(300, 300, range_bin=range_bin) == score(300, 300, claims=RESIDUE_CLAIMED | GROUND_CLAIMED)


@pytest.mark.parametrize("where", [np.s_[8], np.s_[:, 8]], ids=["along Doppler", "along range"])
def test_a_cell_in_a_bright_row_is_divided_by_that_rows_level(where):
    assert score(16, 1, around=(3.9, 1), where=where) == score(4, 1)
    assert score(1, 16, around=(1, 3.9), where=where) == score(1, 4)


def test_a_level_that_noise_could_give_takes_nothing_from_a_cell():
    assert score(16, 16, around=(1.8, 1.8)) == score(16, 16)
