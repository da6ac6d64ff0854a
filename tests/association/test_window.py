import numpy as np
import pytest

from streamgmti.association.window import alias_mps, cell_at, contrast, sample, side_levels, wrap_cell
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from tests.association.builders import BIN_M, CELL_MPS, PLAN, coded, even, stored
from tests.uncompiled import uncompiled


def along_cell(window, range_bin=40, cell=10, first=0, count=20):
    return uncompiled(sample)(window, first, np.full(count, 4000 + BIN_M * range_bin), np.full(count, -CELL_MPS * cell))


@pytest.mark.parametrize("cells", [48, 64])
def test_doppler_wraps_for_any_number_of_cells(cells):
    assert [uncompiled(wrap_cell)(each, cells) for each in range(-99, 99)] == [each % cells for each in range(-99, 99)]


def test_an_alias_is_half_a_wavelength_for_each_pulse():
    assert uncompiled(alias_mps)(even()) == pytest.approx(PLAN.wavelength_m * PLAN.prf_hz / 2)


@pytest.mark.parametrize(
    ("bins", "closing_cells", "expected"), [(10.4, 3.4, (10, 3)), (10.6, -3.6, (11, 60)), (-0.6, 130, (-1, 2))]
)
def test_an_echo_that_closes_has_a_positive_doppler_in_the_nearest_cell(bins, closing_cells, expected):
    assert uncompiled(cell_at)(even(), 4000 + BIN_M * bins, -CELL_MPS * closing_cells) == expected


def test_the_contrast_of_noise_has_no_mean_and_unit_variance():
    # Evenly spaced quantiles of the ratio to a background that is the mean of 51 cells, whose own mean is 1.02.
    ratios = 51 * (((np.arange(4000) + 0.5) / 4000) ** (-1 / 51) - 1)
    values = [uncompiled(contrast)(each, 1.0) for each in ratios]
    assert np.mean(values) == pytest.approx(0, abs=0.005) and np.std(values) == pytest.approx(1, abs=0.05)


def test_a_cell_is_divided_by_its_level_before_it_is_clipped():
    assert [uncompiled(contrast)(each, 4.0) for each in (20.0, 1e6)] == pytest.approx([5 - 1.02, 8 - 1.02])


@pytest.mark.parametrize(
    ("place", "bins", "cells"),
    [
        ((10, 20), [6, 7, 13, 14], [16, 17, 23, 24]),
        ((1, 2), [5, 4, 4, 5], [62, 63, 5, 6]),
        ((20, 61), [16, 17, 23, 16], [57, 58, 0, 1]),
    ],
    ids=["inside", "at the near border", "at the far border"],
)
def test_side_levels_are_clipped_means_that_mirror_in_range_and_wrap_in_doppler(place, bins, cells):
    ratios = np.random.default_rng(0).exponential(6, (2, 24, 64))
    clipped = np.minimum(stored(ratios), 8)
    expected = [mean for each in clipped for mean in (each[bins, place[1]].mean(), each[place[0], cells].mean())]
    assert uncompiled(side_levels)(coded(*ratios), *place) == pytest.approx(expected)


def test_samples_follow_the_ring_of_maps_from_the_first_segment_on():
    window = even()
    window = window._replace(slots=np.roll(window.slots, 7))
    ratios = 2.0 ** np.arange(6)
    window.codes[window.slots[4:10], 40, 10] = coded(ratios, ratios[::-1])
    samples = along_cell(window, first=4, count=6)
    assert samples.inside.tolist() == [True] * 6
    assert samples.residue == pytest.approx(stored(ratios)) and samples.ground == pytest.approx(stored(ratios[::-1]))


def test_each_plane_has_its_own_claim_which_leaves_the_ratio():
    window = even(20, 50)
    window.codes[:3, 40, 10] |= np.array([0, RESIDUE_CLAIMED, GROUND_CLAIMED], np.uint16)
    samples = along_cell(window, count=3)
    assert samples.residue_claimed.tolist() == [False, True, False]
    assert samples.ground_claimed.tolist() == [False, False, True]
    assert samples.residue == pytest.approx(stored(20)) and samples.ground == pytest.approx(stored(50))


@pytest.mark.parametrize("range_bin", [-1, PLAN.bins])
def test_off_the_swath_there_is_only_the_mean_of_noise(range_bin):
    samples = along_cell(even(20, 50), range_bin, count=2)
    assert samples.inside.tolist() == [False, False]
    assert np.array_equal(samples[1:5], np.ones((4, 2)))


def test_a_point_does_not_raise_its_own_level():
    window = even()
    window.codes[:, 38:43, 8:13] = coded(1000, 1000)
    samples = along_cell(window)
    assert samples.residue_level == pytest.approx(1) and samples.ground_level == pytest.approx(1)


@pytest.mark.parametrize("row", [np.s_[:, :, 10], np.s_[:, 40]], ids=["along range", "along Doppler"])
def test_a_bright_row_sets_the_level_of_its_own_plane(row):
    window = even()
    window.codes[row] = coded(1, 5)
    samples = along_cell(window)
    assert samples.residue_level == pytest.approx(1) and samples.ground_level == pytest.approx(stored(5))


def test_the_level_is_a_mean_of_seven_segments_and_is_one_where_noise_could_give_it():
    ratios = np.r_[6, np.ones(9), 2, 1, 1, 4, np.ones(5), 7]
    window = even()
    window.codes[:20] = coded(ratios)[:, None, None]
    means = np.convolve(stored(ratios), np.ones(7), "same") / np.convolve(np.ones(20), np.ones(7), "same")
    assert along_cell(window).residue_level == pytest.approx(np.where(means > 1.35, means, 1))
