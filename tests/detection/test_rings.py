import numpy as np
import pytest

from streamgmti.detection.rings import RingMeans, ring_for, ring_level, ring_means
from streamgmti.support.lanes import LANES
from tests.detection.builders import RING, TAPERED, WHITE
from tests.uncompiled import uncompiled


@pytest.mark.parametrize("range_bin", [0, 2, 15, 29])
def test_the_means_of_a_ring(range_bin):
    values = np.random.default_rng(0).exponential(size=(30, LANES)).astype(np.float32)
    down, across = abs(np.arange(30) - range_bin)[:, None], abs(np.arange(LANES) - 6)
    box = (down <= 4) & (across <= 2)

    def mean(outer, spill):
        return (values[box & outer].sum() - spill * values[box & ~outer].sum()) / np.sum(box & outer)

    expected = mean((down > 1) | (across > 1), 0.02), min(mean(down > 1, 0.05), mean(across > 1, 0.05))
    assert ring_means(values, range_bin, 6, RING) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("spacing_m", "guard_bins", "reach_bins"),
    [(30.0, 1, 4), (1.0, 2, 12), (0.1, 12, 24)],
    ids=["coarse", "1 m", "fine"],
)
def test_the_guard_is_2_m_and_the_ring_10_m_deep_within_limits_in_bins(spacing_m, guard_bins, reach_bins):
    assert ring_for(spacing_m, WHITE, (1, 1))[:3] == (guard_bins, reach_bins, 2)


def test_the_guard_holds_the_bins_that_are_correlated_with_the_cell():
    assert ring_for(4.0, np.array([1, 0.8, 0.4, 0.15, 0.05]), (1, 1)).guard_bins == 3


def test_the_ring_covers_a_wide_window():
    ring = ring_for(4.0, WHITE, (9, 9))
    assert (ring.reach_bins, ring.reach_cells) == (5, 4)


def test_a_ring_is_worth_its_cells_squared_over_their_summed_correlation():
    places = np.array([(n, k) for n in range(-4, 5) for k in range(-2, 3) if max(abs(n), abs(k)) > 1])
    bins_apart, cells_apart = abs(places[:, None] - places).T
    hann = abs(np.fft.fft(np.hanning(65)[:-1] ** 2)) ** 2
    pairs = np.r_[TAPERED, 0][bins_apart] * hann[cells_apart] / hann[0]
    assert ring_for(4.0, TAPERED, (1, 1)).independent_cells == pytest.approx(len(places) ** 2 / pairs.sum(), abs=0.05)


@pytest.mark.parametrize(
    ("whole", "darker_axis", "level"), [(5, 4, 5), (50, 2, 6), (5, -1, 0)], ids=["field", "long vehicle", "point"]
)
def test_a_level_is_at_most_three_times_the_darker_axis_and_never_negative(whole, darker_axis, level):
    assert uncompiled(ring_level)(RingMeans(whole, darker_axis)) == level
