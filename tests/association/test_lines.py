import numpy as np
import pytest

from streamgmti.association.lines import PLAIN_SCORE, Excess, along_line, best_slope, contrast_score
from streamgmti.detection.evidence import CLAIMED, GROUND_CLAIMED, RATIOS, RESIDUE_CLAIMED
from tests.association.builders import (
    BIN_M,
    CELL_MPS,
    MIDDLE,
    REST,
    STEP_S,
    TIMES,
    band,
    clean,
    even,
    line_of,
    stored,
    window_of,
)
from tests.strips import driving
from tests.uncompiled import uncompiled

LINE = line_of(driving())


def plain(window, pivot=MIDDLE, reach=8):
    """The plain score of `LINE` alone."""
    return best_slope(window, REST, pivot, reach, LINE, LINE.acceleration_mps2, PLAIN_SCORE)[0]


def by_contrast(window, pivot=MIDDLE, reach=8):
    return uncompiled(contrast_score)(window, REST, pivot, reach, LINE)


def test_a_line_has_a_constant_acceleration():
    range_m, rate_mps = uncompiled(along_line)(np.array([3.0, 5.0, 6.0]), 5.0, Excess(1.0, 2.0, 3.0))
    assert range_m == pytest.approx([3, 1, 4.5]) and rate_mps == pytest.approx([-4, 2, 5])


@pytest.mark.parametrize("score", [plain, by_contrast])
class TestBothScores:
    @pytest.mark.parametrize("ratios", [(5, 1), (1, 5)])
    def test_an_echo_in_one_plane_scores_its_excess_times_the_root_of_its_segments(self, score, ratios):
        assert score(band(*ratios)) == pytest.approx((stored(5) - 1.02) * np.sqrt(16))

    def test_an_echo_in_both_planes_scores_root_two_more(self, score):
        assert score(band(5, 5)) == pytest.approx((stored(5) - 1.02) * np.sqrt(32))

    def test_a_strong_echo_is_clipped(self, score):
        assert score(band(1000, 1)) == pytest.approx((8 - 1.02) * np.sqrt(16))

    def test_the_pivots_own_cell_does_not_count(self, score):
        window = even()
        window.codes[MIDDLE] = band(1000, 1000).codes[MIDDLE]
        assert score(window) == score(even())

    @pytest.mark.parametrize(("claim", "left"), [(RESIDUE_CLAIMED, 3), (GROUND_CLAIMED, 5)])
    def test_a_claimed_plane_does_not_count(self, score, claim, left):
        window = band(5, 3)
        window.codes[:] |= claim
        assert score(window) == pytest.approx((stored(left) - 1.02) * np.sqrt(16))

    def test_a_line_is_cut_at_the_windows_end(self, score):
        assert score(window_of(band(5, 1).codes[: MIDDLE + 2])) == pytest.approx((stored(5) - 1.02) * np.sqrt(9))


def test_a_bright_field_raises_the_plain_score_but_not_the_contrast():
    assert plain(even(5, 1)) == pytest.approx((stored(5) - 1.02) * 4)
    assert by_contrast(even(5, 5)) == pytest.approx(-0.02 * 4)


def summed_by_numpy(codes, line, slopes_mps2, reach):
    """The plain score of each slope."""
    segments = np.r_[MIDDLE - reach : MIDDLE, MIDDLE + 1 : MIDDLE + reach + 1][:, None]
    elapsed_s = TIMES[segments] - TIMES[MIDDLE]
    range_m = REST.range_m[segments] + line.range_m + line.rate_mps * elapsed_s + slopes_mps2 * elapsed_s**2 / 2
    rate_mps = REST.rate_mps[segments] + line.rate_mps + slopes_mps2 * elapsed_s
    bins = np.rint((range_m - 4000) / BIN_M).astype(int)
    found = codes[segments, bins % 96, np.rint(-rate_mps / CELL_MPS).astype(int) % codes.shape[2]]
    planes = np.array([found & 255, found >> 8])
    counted = (planes < CLAIMED) & (bins >= 0) & (bins < 96)
    residue, ground = np.sum(counted * (np.minimum(RATIOS[planes], 8) - 1.02), axis=1)
    return np.max([residue, ground, (residue + ground) / np.sqrt(2)], axis=0) / np.sqrt(2 * reach)


@pytest.mark.parametrize("cells", [40, 64])
@pytest.mark.parametrize("range_m", [0.0, -160.0, 215.0], ids=["inside", "at the near border", "at the far border"])
def test_the_best_slope_is_that_of_a_plain_search_at_any_doppler(range_m, cells):
    random = np.random.default_rng(0)
    codes = random.integers(0, 32, (len(TIMES), 96, cells, 2), np.uint8)
    codes[random.random(codes.shape, np.float32) < 0.1] |= CLAIMED
    window = window_of(codes.view(np.uint16)[..., 0].copy())
    for rate_mps, reach in zip(random.uniform(-30, 30, 12), [4, 12, 28] * 4, strict=True):
        # The slopes are evenly spread, and under a cell apart at the line's end.
        count = int(11 * reach * STEP_S / CELL_MPS) + 1
        slopes_mps2 = -5 + 11 * (np.arange(count) + 0.5) / count
        lowest = Excess(range_m, rate_mps, -5.0)
        expected = summed_by_numpy(window.codes, lowest, slopes_mps2, reach)
        score, line = best_slope(window, REST, MIDDLE, reach, lowest, 6.0, PLAIN_SCORE)
        assert score == pytest.approx(expected.max(), abs=1e-4)
        assert expected[abs(slopes_mps2 - line.acceleration_mps2) < 1e-6] == pytest.approx([score], abs=1e-4)


@pytest.mark.parametrize("claims", [0, RESIDUE_CLAIMED | GROUND_CLAIMED], ids=["free", "claimed"])
def test_the_ridge_score_finds_the_crest_of_an_echo_whose_skirts_pass_the_clip(claims):
    window = clean((driving(), 1e7, 0))
    window.codes[:] |= claims
    _, line = best_slope(window, REST, MIDDLE, 12, LINE._replace(acceleration_mps2=-4.0), 4.0, 2e7)
    assert abs(line.acceleration_mps2 - LINE.acceleration_mps2) * 12 * STEP_S < CELL_MPS / 2


def test_on_a_ridge_a_cell_counts_by_its_logarithm_up_to_the_ceiling():
    def score(ceiling):
        return best_slope(band(1000, 0), REST, MIDDLE, 8, LINE, LINE.acceleration_mps2, ceiling)[0]

    assert (score(1e6), score(99.0)) == pytest.approx(4 * np.log([1 + stored(1000), 100]))
