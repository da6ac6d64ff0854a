import numpy as np
import pytest

from streamgmti.association.cell_scores import cell_log_ratio
from streamgmti.association.curves import _steps_on_ridge, extended, follow_both_ways
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from tests import strips
from tests.association.builders import (
    BIN_M,
    CELL_MPS,
    MIDDLE,
    REST,
    STEP_S,
    TIMES,
    band,
    cells_of,
    cells_off,
    clean,
    coded,
    even,
    first_track,
    line_of,
    noisy,
    track_of,
)
from tests.strips import driving
from tests.uncompiled import uncompiled

SEGMENTS = np.arange(len(TIMES))
BENDING = driving(swing_mps2=2.5)
LINE = line_of(driving())


def followed(window, line=LINE, patience=6):
    """The first and the last segment of the curve from the middle segment, and that curve."""
    first, curve = uncompiled(follow_both_ways)(window, REST, MIDDLE, line, patience)
    return first, first + len(curve.range_m) - 1, curve


def only(segments):
    """A window that holds a faint echo of the default vehicle in some segments."""
    return clean((driving(), 10 * np.isin(SEGMENTS, segments), 0))


def ridge_steps(ratios, beside=1.0):
    """For how long the default vehicle's line keeps to a ridge of these ratios, with `beside` in the next cell."""
    window = even(0, 0)
    segments, bins, cells = cells_of(driving())
    window.codes[segments, bins, cells] = coded(ratios, 0)
    window.codes[segments, bins, (cells + 1) % 64] = coded(beside, 0)
    return uncompiled(_steps_on_ridge)(window, REST, MIDDLE, 1, LINE, 12)


def from_step_8(before, after):
    return np.where(SEGMENTS < MIDDLE + 8, before, after)


@pytest.mark.parametrize("cross_mps", [-34, 0, 11, 35], ids="through the wrap at {} m/s".format)
def test_a_curved_history_is_followed_on_its_alias_and_through_a_fade(cross_mps):
    path, ratios = driving(5, cross_mps, swing_mps2=2.5), np.where(abs(TIMES - 5.2) < 0.25, 0, 40)
    track = first_track(noisy((path, ratios, 0)), 12)
    assert track.time_s[0] < TIMES[2] and track.time_s[-1] > TIMES[-3]
    assert cells_off(track, path) < 1 and not track.straight


def test_a_curve_follows_a_bend_in_both_directions_of_time():
    first, last, curve = followed(clean((BENDING, 12, 0)), line_of(BENDING))
    truth = track_of(BENDING)
    assert (first, last) == (0, len(TIMES) - 1)
    assert curve.rate_mps == pytest.approx(truth.rate_mps, abs=CELL_MPS)
    assert curve.range_m == pytest.approx(truth.range_m, abs=BIN_M / 4)


def test_a_curve_ends_where_its_echo_does():
    assert followed(only(range(20, 36)))[:2] == (20, 35)


def test_a_curves_score_is_the_sum_of_both_directions():
    before, after, both = (followed(only(each))[2].score for each in (range(20, 30), range(29, 36), range(20, 36)))
    assert min(before, after) > 10 and both == pytest.approx(before + after)


def test_without_an_echo_a_curve_is_its_pivot_alone():
    first, last, curve = followed(even())
    assert (first, last, curve.score) == (MIDDLE, MIDDLE, 0) and curve.rate_mps.tolist() == [LINE.rate_mps]


@pytest.mark.parametrize(("patience", "last"), [(5, 35), (6, 45)])
def test_a_fade_is_bridged_only_if_it_is_shorter_than_the_patience(patience, last):
    assert followed(only(np.r_[29:36, 41:46]), patience=patience)[1] == last


def test_a_faint_echo_that_is_claimed_attracts_no_curve():
    window = only(SEGMENTS)
    window.codes[:] |= RESIDUE_CLAIMED | GROUND_CLAIMED
    assert followed(window)[:2] == (MIDDLE, MIDDLE)


def test_a_line_keeps_to_a_clear_ridge_that_neighbours_have_claimed():
    window = clean((driving(), 300, 0))
    window.codes[:] |= RESIDUE_CLAIMED | GROUND_CLAIMED
    assert followed(window)[:2] == (0, len(TIMES) - 1)


@pytest.mark.parametrize(
    ("ratios", "beside", "steps"),
    [
        (from_step_8(20, 300), 30, 12),
        (from_step_8(20, 13), 1, 5),
        (from_step_8(20, 500), 1, 5),
        (from_step_8(20, 20), from_step_8(1, 50), 5),
    ],
    ids=["growing", "fading", "running into a stronger echo", "running onto the flank"],
)
def test_the_search_takes_over_two_segments_before_a_line_leaves_its_ridge(ratios, beside, steps):
    assert ridge_steps(ratios, beside) == steps


def without(window, segments):
    kept = np.delete(SEGMENTS, segments)
    return window._replace(slots=kept, **strips.pose(TIMES[kept])._asdict())


def test_a_track_is_extended_over_missing_segments_and_loses_those_that_have_left_the_window():
    window = without(clean((BENDING, 12, 0)), np.r_[:5, 33:37])
    track = uncompiled(extended)(window, track_of(BENDING, slice(25)), 6)
    assert np.array_equal(track.time_s, window.time_s) and cells_off(track, BENDING) < 0.5


@pytest.mark.parametrize("lost", [0, 26], ids=["finds nothing", "has left the window"])
def test_a_track_stays_as_it_is_if_it(lost):
    track = track_of(driving(), slice(25))
    window = without(only(range(26, 58) if lost else []), np.arange(lost))
    assert uncompiled(extended)(window, track, 6) is track


def test_a_search_allows_for_an_error_in_its_lines_rate_at_a_small_cost():
    window = even()
    segment, range_bin, cell = (each[MIDDLE + 1] for each in cells_of(driving()))
    window.codes[segment, range_bin, cell] = coded(10)

    def score(off_cells):
        rate_mps = -(cell - 64 + off_cells) * CELL_MPS - REST.rate_mps[segment]
        return followed(window, LINE._replace(rate_mps=rate_mps, acceleration_mps2=0.0))[2].score

    assert [score(-0.75), score(0.75)] == pytest.approx([score(0) - 0.4] * 2, abs=1e-5)


def test_keeping_an_acceleration_costs_more_across_a_gap():
    kept = MIDDLE + np.array([0, 1, 11])
    window = without(band(10), np.delete(SEGMENTS, kept))
    _, curve = uncompiled(follow_both_ways)(window, REST._make(each[kept] for each in REST), 0, LINE, 6)

    jerks_mps3 = np.outer(1 / np.diff(TIMES[kept]), [1, 1, 3, 3]) * 0.2 * CELL_MPS / STEP_S
    staying = 1 - np.sum(0.08 / (1 + (jerks_mps3 / 3) ** 2), axis=1)
    cell_score = uncompiled(cell_log_ratio)(window.codes[MIDDLE], *(each[MIDDLE] for each in cells_of(driving())[1:]))
    assert curve.score == pytest.approx(2 * cell_score + np.log(staying).sum(), abs=1e-4)
