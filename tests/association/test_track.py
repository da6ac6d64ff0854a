import numpy as np
import pytest

from streamgmti.association.track import Track, mean_by_echo, on_alias, range_history, ratios_at
from tests import strips
from tests.association.builders import ANCHOR
from tests.uncompiled import uncompiled

# It speeds up at 2 m/s² for a second, and then slows down at 1 m/s².
TRACK = Track(ANCHOR, *np.array([[4, 5, 6], [0, 4, 8.5], [3, 5, 4], [2, -1, -1], [-1, 6, 2]]), False)


def excess_at(track, *times):
    range_m, rate_mps = uncompiled(range_history)(track, *strips.pose(np.array(times)))
    rest_m, rest_mps, _ = strips.history(strips.at_rest(0), np.array(times))
    return np.array([range_m - rest_m, rate_mps - rest_mps])


def test_a_history_is_the_anchors_plus_an_excess_whose_acceleration_holds_to_the_next_segment():
    assert excess_at(TRACK, 4.5, 5.0, 5.5) == pytest.approx(np.array([[1.75, 4, 6.375], [4, 5, 4.5]]), abs=1e-5)


def test_beyond_each_end_a_track_keeps_the_slope_of_that_end():
    assert excess_at(TRACK, 3.0, 8.0) == pytest.approx(np.array([[-2, 14.5], [1, 2]]), abs=1e-5)


def test_a_mean_is_weighted_by_the_echo_and_never_by_a_negative_ratio():
    assert uncompiled(mean_by_echo)(TRACK, np.array([100.0, 10.0, 30.0])) == pytest.approx(15, abs=0.02)


def test_a_track_without_an_echo_weighs_its_segments_alike():
    assert uncompiled(mean_by_echo)(TRACK._replace(ratio=np.zeros(3)), np.array([1.0, 2.0, 6.0])) == pytest.approx(3)


def test_ratios_are_interpolated_never_negative_and_zero_beyond_the_ends():
    times = np.array([3.9, 4.0, 4.5, 5.25, 6.0, 6.1])
    assert uncompiled(ratios_at)(TRACK, times) == pytest.approx([0, 0, 3, 5, 2, 0])


def test_on_another_alias_the_range_walks_apart_from_the_given_time():
    moved = uncompiled(on_alias)(TRACK, 18.0, 5.0)
    change = excess_at(moved, 4.0, 5.0, 5.5) - excess_at(TRACK, 4.0, 5.0, 5.5)
    assert change == pytest.approx(np.array([[-18, 0, 9], [18, 18, 18]]))
