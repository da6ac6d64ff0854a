import numpy as np
import pytest
from scipy import ndimage

from streamgmti.support import series


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_ranks_with_ties(count):
    values = np.random.default_rng(count).integers(0, 9, count).astype(float)
    assert np.array_equal(series.ranking(values), np.argsort(-values, kind="stable"))
    assert [series.ranked(values.copy(), rank) for rank in range(count)] == sorted(values)


def test_selecting_a_rank_leaves_the_values_in_their_order():
    values = np.array([3.0, 1.0, 2.0])
    series.ranked(values, 1)
    assert values.tolist() == [3, 1, 2]


def test_running_medians():
    values = np.random.default_rng(0).random(30)
    assert np.array_equal(series.running_medians(values, 3), ndimage.median_filter(values, 7, mode="mirror"))


@pytest.mark.parametrize("count", [1, 2, 7, 100])
@pytest.mark.parametrize("reach", [0, 1, 32])
def test_running_medians_with_ties_and_in_short_rows(count, reach):
    values = np.random.default_rng(count).integers(0, 5, count).astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    assert np.array_equal(series.running_medians(values, reach), np.median(windows, axis=1))


# The loops below use no lanes, so they are run as plain Python and cost no compilation.
def test_the_first_of_equal_candidates_is_taken():
    values = np.array([1.0, 5.0, 3.0, 5.0, 3.0])
    assert series.largest_at.__wrapped__(values) == 1
    assert series.nearest_at.__wrapped__(values, 2.9) == 2


def test_sums_and_spreads_have_their_known_values():
    values = np.array([2.0, -1.0, 5.0])
    weights = np.array([1.0, 0.0, 2.0])
    assert series.mean.__wrapped__(values) == 2
    assert series.spread.__wrapped__(values) == 6
    assert series.average.__wrapped__(values, weights, 0.5) == pytest.approx(np.average(values, weights=weights + 0.5))
    assert series.joined.__wrapped__(values, weights).tolist() == [2, -1, 5, 1, 0, 2]
    series.add_multiple.__wrapped__(values, weights, -2.0)
    assert values.tolist() == [0, -1, 1]


@pytest.mark.parametrize("at_s", [-1.0, 0.0, 0.5, 1.0, 2.5, 9.0])
def test_interpolation_is_linear_and_holds_the_ends(at_s):
    time_s = np.array([0.0, 1.0, 3.0])
    values = np.array([4.0, -2.0, 6.0])
    assert series.interpolated.__wrapped__(time_s, values, at_s) == pytest.approx(np.interp(at_s, time_s, values))
