from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.association.births import _steady_track, grow
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from tests.association.builders import (
    CELL_MPS,
    MIDDLE,
    REST,
    SEARCH,
    STEP_S,
    TIMES,
    band,
    cells_off,
    clean,
    first_track,
    line_of,
    noisy,
    seed_on,
    starts_of,
)
from tests.strips import PLAN, at_rest, driving
from tests.uncompiled import uncompiled

FROM_PIVOT = np.arange(len(TIMES)) - MIDDLE
LONG_LINE_S = TIMES[abs(FROM_PIVOT) <= SEARCH.reach]
BRAKING = driving(0, 6, lasting_mps2=-5)


def grown(window, path=None, ratio=10.0, then_claimed=None, **start_fields):
    """What grows from the seed on a path. Another track claims the segments `then_claimed` after its start is found."""
    seeds = seed_on(path or driving(), ratio)
    (start,) = starts_of(window, seeds)
    assert start["passed"]
    for name, value in start_fields.items():
        start[name] = value
    if then_claimed is not None:
        window.codes[then_claimed] |= RESIDUE_CLAIMED | GROUND_CLAIMED
    return uncompiled(grow)(window, seeds[0], start, SEARCH)


@pytest.mark.parametrize("seed", range(3))
def test_noise_starts_no_track(seed):
    assert first_track(noisy(seed=seed), 29) is None


def test_a_steady_echo_too_faint_to_follow_gets_a_straight_track():
    ratios = np.where(np.arange(len(TIMES)) == 29, 15, 4)
    track = first_track(noisy((driving(), ratios, 0)), 29)
    assert track.straight and cells_off(track, driving()) < 1


def test_the_track_of_a_steady_echo_that_no_curve_can_follow_is_its_long_line():
    track, searched = grown(band(np.where(abs(FROM_PIVOT) <= SEARCH.reach - 2, 2.7, 1)))
    assert searched and np.array_equal(track.time_s, LONG_LINE_S)


def test_a_steady_echo_that_can_be_followed_outgrows_its_long_line():
    track, _ = grown(clean((driving(), 10, 0)))
    assert np.array_equal(track.time_s, TIMES) and cells_off(track, driving()) < 0.2


def test_a_seed_that_has_not_passed_costs_no_search():
    assert grown(band(6), passed=False) == (None, False)


@pytest.mark.parametrize("segments", [FROM_PIVOT == 0, FROM_PIVOT != 0], ids=["the seed", "its short line"])
def test_no_search_is_spent_once_another_track_has_claimed(segments):
    assert grown(band(6), then_claimed=segments) == (None, False)


def test_a_long_line_whose_cells_have_been_claimed_since_makes_no_steady_track():
    assert grown(band(2.7), then_claimed=abs(FROM_PIVOT) > 4) == (None, True)


def test_a_curve_is_not_followed_from_a_short_line_that_has_only_just_passed():
    # Its score is 4.9. Beyond that line the echo is clear, so a curve would make a track.
    window = band(np.where(abs(FROM_PIVOT) <= 4, 2.7, 20))
    assert grown(window, long_score=0.0, short_contrast=9.0) == (None, True)


@pytest.mark.parametrize(("ratio", "is_track"), [(3.7, False), (5.5, True)])
def test_a_brief_echo_needs_a_curve_that_noise_could_not_have_made(ratio, is_track):
    # Each of its eight cells adds a log ratio of 0.8 or of 2.3.
    track, searched = grown(band(np.where(abs(FROM_PIVOT) <= 4, ratio, 1)), long_score=0.0)
    assert searched and (track is not None) == is_track


@pytest.mark.parametrize("ratio", [12.0, 1e4], ids=["faint", "strong"])
def test_a_vehicle_that_brakes_is_followed_from_its_short_line(ratio):
    track, _ = grown(clean((BRAKING, ratio, 0)), BRAKING, ratio)
    assert np.array_equal(track.time_s, TIMES) and cells_off(track, BRAKING) < 0.5


@pytest.mark.parametrize("cross_mps", [-25, 30])
def test_a_strong_echo_is_put_on_its_own_ridge_and_alias(cross_mps):
    path = driving(12, cross_mps)
    track, _ = grown(clean((path, 1e7, 0)), path, 1e7)
    assert np.array_equal(track.time_s, TIMES) and cells_off(track, path) < 0.2


def test_a_bright_point_in_the_main_lobe_is_not_followed_beyond_its_long_line():
    window = clean((at_rest(0), 1, 300))
    track, _ = grown(window, at_rest(0), 300.0)
    assert np.array_equal(track.time_s, LONG_LINE_S)


@pytest.mark.parametrize(("fade", "last"), [(5, 57), (6, 44)])
def test_a_new_track_bridges_only_a_fade_of_less_than_half_a_long_lines_reach(fade, last):
    track, _ = grown(band(np.where((FROM_PIVOT > 15) & (15 + fade >= FROM_PIVOT), 1, 10)))
    assert track.time_s[-1] == TIMES[last]


def spy_on(monkeypatch, caller, name):
    """Record an uncompiled kernel's calls of another."""
    names = uncompiled(caller).__globals__
    monkeypatch.setitem(names, name, Mock(wraps=names[name]))
    return names[name]


def test_the_long_line_of_a_strong_seed_is_put_on_the_crest_of_its_ridge(monkeypatch):
    steady_track = spy_on(monkeypatch, grow, "_steady_track")
    grown(clean((driving(), 1e7, 0)), ratio=1e7)
    long, true = steady_track.call_args.args[-1], line_of(driving())
    assert long.rate_mps == pytest.approx(true.rate_mps, abs=CELL_MPS / 2)
    assert abs(long.acceleration_mps2 - true.acceleration_mps2) * SEARCH.reach * STEP_S < CELL_MPS / 2


def test_a_straight_echo_is_followed_from_its_smoothed_line(monkeypatch):
    follow = spy_on(monkeypatch, _steady_track, "follow_both_ways")
    true = line_of(driving())
    rough = true._replace(rate_mps=true.rate_mps + CELL_MPS / 2)
    uncompiled(_steady_track)(clean((driving(), 30, 0)), REST, seed_on(driving())[0], MIDDLE, SEARCH, rough, rough)
    assert follow.call_args.args[3].rate_mps == pytest.approx(true.rate_mps, abs=CELL_MPS / 10)


def test_a_strong_echo_takes_the_curve_of_its_short_line_if_that_is_far_better():
    short = line_of(BRAKING)
    long = short._replace(rate_mps=short.rate_mps + PLAN.alias_mps)
    (seed,) = seed_on(BRAKING, 100.0)
    track = uncompiled(_steady_track)(clean((BRAKING, 100, 0)), REST, seed, MIDDLE, SEARCH, short, long)
    assert cells_off(track, BRAKING) < 0.5
