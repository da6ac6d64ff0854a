import math
from collections import Counter

import pytest

from streamgmti.model.faults import CARRIES_ON, Faults, touches
from streamgmti.model.fix_checks import FixChecks, about_clock
from streamgmti.model.flight import Flight
from streamgmti.model.path_error import PathError
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes, spoiling
from tests.model.builders import HEADING_DEG, TIMES_S, exchanged, fix_at, flown, settings, steady_fixes, warnings_of
from tests.spoiling import NOWHERE, SWAYING

AIRCRAFT = Aircraft(SWAYING, World(SWAYING))


def checks_of(**tables):
    faults = Faults()
    return FixChecks(settings(**tables), faults), faults


def checked(fixes, **tables):
    """Whether each fix is admitted, and the log of faults."""
    checks, faults = checks_of(**tables)
    return [checks.admits(fix) for fix in fixes], faults


@pytest.mark.parametrize(("wild", "faults"), [(2, 0), (3, 1)])
def test_it_takes_three_misplaced_fixes_to_make_a_fault_and_they_are_still_used(wild, faults):
    admitted, log = checked([fix_at(n / 10, right_m=1100.0 * (n < wild)) for n in range(5)])
    assert admitted == [True] * 5 and len(log.warnings) == faults


def test_a_place_that_is_out_by_under_a_kilometre_is_no_fault():
    assert checked(steady_fixes(0, 1, right_m=900))[1].warnings == []


def test_once_a_fix_has_agreed_the_aircraft_may_fly_anywhere():
    assert checked([fix_at(0.0), *steady_fixes(0.1, 0.4, right_m=5000)])[1].warnings == []


def test_a_stream_that_is_joined_late_may_have_turned_about():
    assert checked([fix_at(time_s, ahead_m=-2 * 128 * time_s) for time_s in (100, 100.1, 100.2)])[1].warnings == []


@pytest.mark.parametrize("first_s", [-20, 0])
def test_misread_fixes_are_not_admitted_even_before_the_pulses(first_s):
    south = [fix.model_copy(update={"latitude_deg": -fix.latitude_deg}) for fix in steady_fixes(first_s, first_s + 0.5)]
    admitted, faults = checked(south)
    assert admitted == [False] * 6
    assert ["latitude seems to have the wrong sign" in each for each in faults.warnings] == [True] * (first_s == 0)


def test_one_wild_fix_is_no_fault_of_the_motion():
    assert checked([fix_at(n / 2, right_m=500.0 * (n % 4 == 2)) for n in range(12)])[1].warnings == []


@pytest.mark.parametrize(("ratio", "named"), [(0.6, True), (0.65, False), (1.55, False), (1.65, True)])
def test_a_speed_that_no_wind_explains_is_named(ratio, named):
    _, faults = checked([fix_at(n / 2, ahead_m=64 * n * (ratio - 1)) for n in range(4)])
    assert ["platform.speed_mps is 128" in each for each in faults.warnings] == [True] * named


def test_a_fault_of_the_motion_runs_from_its_first_odd_interval_to_its_last():
    standing = [fix_at(n / 2, ahead_m=-64.0 * min(max(n - 2, 0), 4)) for n in range(10)]
    assert checked(standing)[1].spells == ((1, 3),)


def test_sparse_headings_that_lie_to_each_side_of_the_track_are_a_turn():
    assert checked([fix_at(n, heading_deg=HEADING_DEG + 40 * (-1) ** n) for n in range(6)])[1].warnings == []


def test_fixes_that_are_ahead_are_no_fault_while_others_fall_due():
    checks, faults = checks_of()
    for now_s in range(5):
        checks.check_clock(now_s, 60.0, 0.05)
    assert faults.warnings == []


def test_a_fault_of_the_clock_ends_when_the_fixes_stop():
    checks, faults = checks_of()
    for now_s in range(10):
        checks.check_clock(now_s, now_s + 18 if now_s < 4 else None, math.inf)
    assert faults.spells == ((0, 7),) and not checks.failing


def test_the_advised_offset_counts_from_the_one_that_is_set():
    advice = about_clock(-37.2, 0, settings(navigation={"time_offset_s": 5}))
    assert "37 s behind the pulses', as with TAI for UTC" in advice and advice.endswith("near 42")


@pytest.mark.parametrize(
    ("time_s", "altitude_m", "terrain_m", "words"),
    [
        (1, 2630, None, None),
        (1, 2650, None, "2650 m above the ground, and platform.height_m is 2400"),
        (11, 2650, None, None),
        (1, 3100, 0, None),
        (1, 3150, 0, "platform.height_m is 2400"),
        (1, 3900, 1500, None),
        (11, 4500, None, "the swath holds no ground"),
        (11, 2400, 2500, None),
        (11, 2400, 2600, "which is under it"),
        (1, 2400 / 0.3048, None, "seems to be in feet"),
    ],
)
def test_a_height_is_held_against_the_setting_at_first_and_against_the_swath_always(
    time_s, altitude_m, terrain_m, words
):
    checks, faults = checks_of()
    checks.check_height(time_s, altitude_m, terrain_m, 4400.0)
    assert [words in each for each in faults.warnings] == ([True] if words else [])


def test_a_wrong_height_outlasts_the_opening_seconds_until_it_is_mended():
    checks, faults = checks_of()
    for time_s, altitude_m in [(1, 3000), (20, 3000), (30, 2400)]:
        checks.check_height(time_s, altitude_m, None, 4400.0)
    assert faults.spells == ((1, 30),)


def test_rough_fixes_are_named_until_their_doubt_has_halved_and_are_no_mistake():
    checks, faults = checks_of()
    for now_s, doubt_mps2 in enumerate([0.05, 0.07, 0.04, 0.02, 0.05]):
        checks.check_noise(now_s, now_s, PathError(0.0, 0.0, doubt_mps2))
        assert not checks.failing
    assert faults.spells == ((1, 3),)


@pytest.mark.parametrize(("covered", "named"), [({(7, 46)}, True), ({(7, 46), (46, 7)}, False), (set(), False)])
def test_an_exchange_is_named_if_it_alone_puts_the_fixes_on_the_terrain(covered, named):
    checks, faults = checks_of()
    checks.check_terrain(46, 7, lambda *place: place in covered)
    assert checks.failing == named
    assert [each.endswith(f"swap the two columns{CARRIES_ON}") for each in faults.warnings] == [True] * named


def radians(fix):
    return {"latitude_deg": math.radians(fix.latitude_deg), "longitude_deg": math.radians(fix.longitude_deg)}


@pytest.mark.parametrize(
    ("change", "platform", "words"),
    [
        (radians, {}, "in radians"),
        (radians, NOWHERE, "in radians"),
        (exchanged, {}, "exchanged"),
        (lambda fix: {"longitude_deg": -fix.longitude_deg}, {}, "longitude seems to have the wrong sign"),
        (lambda fix: {"latitude_deg": fix.latitude_deg + 0.2}, {}, "are those of this flight"),
        (
            spoiling.late(18),
            {},
            "as with GPS time for UTC; put both on one clock, or set navigation.time_offset_s near -18",
        ),
        (spoiling.late(-3), {}, "navigation.time_offset_s near 3.0"),
        (lambda fix: {"heading_deg": 180 + fix.heading_deg}, {}, "° from their track"),
        (lambda fix: {"time_s": fix.time_s / 2}, NOWHERE, "the fixes move at 25"),
    ],
)
def test_fixes_that_cannot_be_right_are_named(change, platform, words):
    (warning,) = warnings_of(flown(change, start_s=-20 if "time_offset" in words else -1, platform=platform))
    assert words in warning and warning.startswith("from 0.00 s on")


@pytest.mark.parametrize(
    "platform", [{}, NOWHERE, {"latitude_deg": 45.304, "longitude_deg": -75.904}, {"speed_mps": 100, "heading_deg": 0}]
)
@pytest.mark.parametrize("start_s", [-20, 0, 1])
def test_sound_fixes_and_a_rough_platform_bring_no_warning(platform, start_s):
    flight = flown(start_s=start_s, platform=platform)
    assert warnings_of(flight) == [] and not flight.smoothed


@pytest.mark.slow
@pytest.mark.parametrize(("late_s", "words"), [(18, "18 s ahead"), (-18, "18 s behind"), (1.8e9, "1800000000 s ahead")])
def test_live_fixes_on_another_clock_are_named_for_as_long_as_they_come(late_s, words):
    flight = Flight(scenes.settings(SWAYING, platform=NOWHERE), 7, Counter())
    for time_s in TIMES_S:
        flight.add([fix.model_copy(update=spoiling.late(late_s)(fix)) for fix in AIRCRAFT.fixes(time_s - 0.1, time_s)])
        flight.advance(time_s)
    (warning,) = flight.faults.warnings
    assert words in warning and touches(flight.faults.spells, 0, 0.2) and touches(flight.faults.spells, 29, 30)


def test_a_rough_speed_does_not_pass_for_a_wrong_clock():
    """By 4 s, the aircraft is 112 m ahead of where the setting puts it."""
    assert checked(steady_fixes(4, 5), platform={"speed_mps": 100})[1].warnings == []
