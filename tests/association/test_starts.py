import numpy as np
import pytest

from streamgmti.association.seeds import BOTH, SEED
from streamgmti.association.starts import (
    START,
    _aliases,
    _slope_limits,
    _try_seed,
    current_anchor,
    fill_long_line,
    is_free,
    search_order,
    try_lines,
)
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from streamgmti.doppler.cancellation import GROUND, RESIDUE
from tests.association.builders import (
    CELL_MPS,
    MIDDLE,
    REST,
    SEARCH,
    STEP_S,
    TIMES,
    band,
    cells_of,
    clean,
    coded,
    even,
    line_of,
    seed_on,
    starts_of,
    stored,
)
from tests.strips import PLAN, SPEED, driving
from tests.uncompiled import uncompiled

EVEN = even()
(SEED_ABEAM,) = seed_on(driving())


def start_on(path, ratio=6.0, seed_ratio=10.0):
    return starts_of(clean((path, ratio, 0)), seed_on(path, seed_ratio))[0]


def slope_limits(rate_mps, extra_mps2=0.0, search=SEARCH):
    lowest, highest_mps2 = uncompiled(_slope_limits)(EVEN, REST, SEED_ABEAM, MIDDLE, search, rate_mps, extra_mps2)
    return lowest.acceleration_mps2, highest_mps2


def test_seeds_are_searched_from_the_strongest_down_and_those_of_the_ground_last():
    seeds = np.zeros(5, SEED)
    seeds["ratio"] = [8, 1e8, 9, 500, 7]
    seeds["plane"] = [RESIDUE, GROUND, BOTH, RESIDUE, GROUND]
    assert search_order(seeds).tolist() == [3, 2, 0, 1, 4]


@pytest.mark.parametrize("cross_mps", [-44, -20, 3, 44])
def test_the_aliases_are_all_rates_with_the_seeds_doppler_up_to_the_fastest_vehicles(cross_mps):
    (seed,) = seed_on(driving(0, cross_mps))
    lowest_mps, step_mps, number = uncompiled(_aliases)(EVEN, REST, seed, MIDDLE, SEARCH)
    rates_mps = line_of(driving(0, cross_mps)).rate_mps + PLAN.alias_mps * np.arange(-9, 10)
    fastest_mps = 45 * seed["ground_share"] + PLAN.beamwidth_rad * SPEED
    assert lowest_mps + step_mps * np.arange(number) == pytest.approx(rates_mps[abs(rates_mps) < fastest_mps])


@pytest.mark.parametrize("ahead_m", [-200, 0, 200])
def test_the_slopes_hold_a_steady_vehicle_on_any_course_and_anywhere_in_the_beam(ahead_m):
    for velocity in 44 * np.exp(2j * np.pi * np.arange(16) / 16):
        line = line_of(driving(velocity.real, velocity.imag, ahead_m))
        lowest_mps2, highest_mps2 = slope_limits(line.rate_mps)
        assert lowest_mps2 < line.acceleration_mps2 < highest_mps2


def test_a_vehicle_that_spends_its_speed_across_track_has_little_choice_of_slope():
    range_m = REST.range_m[MIDDLE]
    assert slope_limits(0.0) == pytest.approx(((SPEED + np.array([-45, 45])) ** 2 - SPEED**2) / range_m)
    across_mps = 45 * SEED_ABEAM["ground_share"] + PLAN.beamwidth_rad * SPEED
    assert slope_limits(across_mps) == pytest.approx([0, (45 * 2400 / range_m) ** 2 / range_m], abs=1e-3)


def test_no_vehicle_is_sought_that_keeps_up_with_the_aircraft():
    lowest_mps2, _ = slope_limits(0.0, search=SEARCH._replace(max_speed_mps=200.0))
    assert lowest_mps2 == pytest.approx((0.25**2 - 1) * SPEED**2 / REST.range_m[MIDDLE])


@pytest.mark.parametrize("cross_mps", [-30, 6, 40])
def test_the_long_line_finds_a_steady_vehicles_slope_and_by_its_range_walk_the_alias(cross_mps):
    path = driving(12, cross_mps)
    start, line = start_on(path), line_of(path)
    assert start["passed"] and start["long_mps"] == pytest.approx(line.rate_mps, abs=0.1)
    assert abs(start["long_mps2"] - line.acceleration_mps2) * SEARCH.reach * STEP_S < CELL_MPS


@pytest.mark.parametrize("lasting_mps2", [-5, 6])
def test_only_the_short_line_allows_for_braking(lasting_mps2):
    path = driving(0, 6, lasting_mps2=lasting_mps2)
    start, line = start_on(path), line_of(path)
    assert abs(start["short_mps2"] - line.acceleration_mps2) * 4 * STEP_S < CELL_MPS
    lowest_mps2, highest_mps2 = slope_limits(0.0)
    assert lowest_mps2 < start["long_mps2"] < highest_mps2


@pytest.mark.parametrize(("ratio", "passed"), [(2.3, False), (2.7, True)])
def test_a_short_line_must_reach_its_plain_score(ratio, passed):
    # Seven cells of 2.25 and one of 3.25 score 3.8, and with 2.75 for the seven they score 5.1.
    ratios = np.where(np.arange(len(TIMES)) == MIDDLE + 1, 3.2, ratio)
    window = even(0, 0)
    segments, bins, cells = cells_of(driving())
    for offset in (-1, 0, 1):
        window.codes[segments, bins, (cells + offset) % 64] = coded(ratios, 0)
    assert starts_of(window, seed_on(driving()))["passed"].tolist() == [passed]


def test_a_line_through_a_bright_field_fails_by_its_contrast():
    (start,) = starts_of(even(5, 5), seed_on(driving()))
    assert start["aliases"] and not start["passed"]


def test_the_long_line_of_a_strong_seed_waits_until_it_is_needed():
    start = start_on(driving(), 100, seed_ratio=100)
    assert start["passed"] and start["long_score"] == 0


def test_a_long_line_is_sought_only_on_the_aliases_that_the_short_one_left():
    window = clean((driving(), 6, 0))
    (start,) = np.zeros(1, START)
    start["aliases"] = 1
    uncompiled(fill_long_line)(window, REST, SEED_ABEAM, MIDDLE, SEARCH, start)
    assert start["long_mps"] == pytest.approx(line_of(driving()).rate_mps - 2 * PLAN.alias_mps)


def test_each_of_the_given_seeds_gets_its_own_start_unless_it_is_claimed():
    paths = [driving(cross_m=each, cross_mps=each / 50 - 64) for each in (3300, 3400, 3500, 3600)]
    window = clean(*[(each, 6, 0) for each in paths])
    window.codes[tuple(each[MIDDLE] for each in cells_of(paths[1]))] |= RESIDUE_CLAIMED
    seeds = np.concatenate([seed_on(each) for each in paths])
    starts = np.zeros(4, START)
    uncompiled(try_lines)(window, seeds, SEARCH, starts, np.array([0, 1, 3]))
    assert starts["passed"].tolist() == [True, False, False, True]
    assert starts["long_mps"][[0, 3]] == pytest.approx([line_of(paths[n]).rate_mps for n in (0, 3)], abs=0.1)


@pytest.mark.parametrize(
    ("plane", "free"), [(RESIDUE, [False, True]), (GROUND, [True, False]), (BOTH, [True, False])], ids=str
)
def test_a_seed_is_taken_only_by_a_claim_on_its_own_plane(plane, free):
    (seed,) = seed_on(driving(), plane=plane)
    windows = [EVEN._replace(codes=EVEN.codes | each) for each in (RESIDUE_CLAIMED, GROUND_CLAIMED)]
    assert [uncompiled(is_free)(each, seed, MIDDLE) for each in windows] == free


def test_a_seed_whose_segment_has_left_the_window_is_not_searched():
    (seed,) = seed_on(driving(), pivot=0)
    assert uncompiled(is_free)(EVEN, seed, 0)
    assert not uncompiled(is_free)(EVEN._replace(time_s=TIMES + STEP_S), seed, 0)


def test_an_anchor_keeps_its_seeds_range_when_later_fixes_move_the_aircraft():
    position_m = EVEN.position_m + np.array([0, 5, -3])
    anchor = uncompiled(current_anchor)(EVEN._replace(position_m=position_m), SEED_ABEAM, MIDDLE)
    sight_m = SEED_ABEAM["anchor"] - position_m[MIDDLE]
    expected = position_m[MIDDLE] + sight_m / np.linalg.norm(sight_m) * PLAN.range_m(SEED_ABEAM["bin"])
    assert anchor == pytest.approx(expected)


def test_only_the_aliases_on_which_a_short_line_shows_something_are_kept():
    assert starts_of(EVEN, seed_on(driving()))["aliases"].tolist() == [0]
    # The default vehicle is on the third alias from the lowest.
    assert start_on(driving())["aliases"] & 0b100


def test_the_anchors_history_is_extended_before_a_long_line_is_tried():
    near = abs(np.arange(len(TIMES)) - MIDDLE) <= 4
    rest = REST._make(np.where(near, each, 0.0) for each in REST)
    (start,) = np.zeros(1, START)
    uncompiled(_try_seed)(band(5), rest, SEED_ABEAM, SEARCH, start)
    assert start["long_score"] == pytest.approx((stored(5) - 1.02) * np.sqrt(2 * SEARCH.reach))
