"""Faulty fixes: checked against the settings and the pulses' clock, and smoothed."""

import math
from collections import Counter

import numpy as np
import pymap3d
import pytest

from streamgmti import Fix
from streamgmti.model.faults import CARRIES_ON, Faults, touches
from streamgmti.model.flight import Flight
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes, spoiling
from tests.spoiling import NOWHERE, SWAYING, assert_mended, assert_named, fixes, run

AIRCRAFT = Aircraft(SWAYING, World(SWAYING))
TIMES_S = np.arange(0.1, 30, 0.1)
SIGHT = np.array([0, 0.8, -0.6])


def flown(change=lambda fix: {}, start_s=-20, described=SWAYING, **tables):
    """A flight that has been given a minute of fixes at once."""
    flight, given = Flight(scenes.settings(described, **tables), 7, Counter()), Aircraft(described, World(described))
    flight.add([Fix(**fix.model_dump() | change(fix)) for fix in given.fixes(start_s, 60)])
    return flight


def warnings_of(flight):
    for time_s in TIMES_S[:50]:
        flight.advance(time_s)
    return flight.faults.warnings


def radians(fix):
    return {"latitude_deg": math.radians(fix.latitude_deg), "longitude_deg": math.radians(fix.longitude_deg)}


def exchanged(fix):
    return {"latitude_deg": fix.longitude_deg, "longitude_deg": fix.latitude_deg}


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


@pytest.mark.parametrize(("late_s", "words"), [(18, "18 s ahead"), (-18, "18 s behind"), (1.8e9, "1800000000 s ahead")])
def test_live_fixes_on_another_clock_are_named_for_as_long_as_they_come(late_s, words):
    flight = Flight(scenes.settings(SWAYING, platform=NOWHERE), 7, Counter())
    for time_s in TIMES_S:
        flight.add([fix.model_copy(update=spoiling.late(late_s)(fix)) for fix in AIRCRAFT.fixes(time_s - 0.1, time_s)])
        flight.advance(time_s)
    (warning,) = flight.faults.warnings
    assert words in warning and touches(flight.faults.spells, 0, 0.2) and touches(flight.faults.spells, 29, 30)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (exchanged, "exchanged"),
        (lambda fix: {"altitude_m": fix.altitude_m + 600}, "2999 m above the ground, and platform.height_m is 2400"),
    ],
)
def test_the_targets_of_faulty_fixes_are_flagged(change, words):
    assert_named(run(SWAYING, fixed=fixes(SWAYING, change)), words)


def test_an_altitude_in_feet_is_named():
    in_feet = fixes(SWAYING, lambda fix: {"altitude_m": fix.altitude_m / 0.3048})
    (warning,) = run(SWAYING, spoiling.pulses(SWAYING)[:1000], in_feet)[-1]["warnings"]
    assert "swath holds no ground" in warning and "feet" in warning


def errors(flight, described=SWAYING):
    """The rms error in acceleration along the line of sight over passages, and what the flight takes it to be."""
    truth, rows = flown(described=described), []
    for time_s in TIMES_S[::2]:
        for each in (flight, truth):
            each.advance(time_s)
        if time_s > 5:
            instants_s = min(flight.settled_s, truth.settled_s) - np.array([3.5, 1.75, 0])
            off_m = (flight.pose(instants_s).position_m - truth.pose(instants_s).position_m) @ SIGHT
            rows.append((off_m @ [1, -2, 1] / 1.75**2, flight.known(time_s).error.sight_mps2))
    return np.sqrt(np.mean(np.square(rows), axis=0))


def with_velocity(change):
    def both(fix):
        places = AIRCRAFT.world.geodetic(AIRCRAFT.position(fix.time_s + np.array([-0.005, 0.005])))
        (before, after) = np.array(places).T
        east, north, up = np.array(pymap3d.geodetic2enu(*after, *before)) / 0.01
        return change(fix) | {"east_velocity_mps": east, "north_velocity_mps": north, "up_velocity_mps": up}

    return both


@pytest.mark.parametrize(
    ("change", "most_mps2", "heading_deg"),
    [(spoiling.rounded(6), 0.01, each) for each in (20, 30, 55)]
    + [(spoiling.rounded(5), 0.06, each) for each in (20, 55)]
    + [(spoiling.noisy(0.05), 0.02, each) for each in (20, 30, 55)],
)
def test_rough_fixes_are_smoothed_and_what_is_left_is_known(change, most_mps2, heading_deg):
    described = scenes.traffic(flight=spoiling.SWAY, platform={"heading_deg": heading_deg})
    error_mps2, claimed_mps2 = errors(flown(change, 0, described), described)
    assert claimed_mps2 / 4 < error_mps2 < min(1.5 * claimed_mps2, most_mps2)


def test_rounding_that_is_a_slow_sawtooth_is_known_and_named():
    """This aircraft gains 3.99 steps of latitude from fix to fix, so the error looks like sway."""
    error_mps2, claimed_mps2 = errors(flown(spoiling.rounded(5), start_s=0))
    assert claimed_mps2 / 1.5 < error_mps2 < min(1.5 * claimed_mps2, 0.2)
    (warning,) = warnings_of(flown(spoiling.rounded(5), start_s=0))
    assert "so rough" in warning


def test_missing_fixes_are_not_taken_for_rounding():
    flight = Flight(SWAYING.config, 7, Counter())
    flight.add([fix for n, fix in enumerate(AIRCRAFT.fixes(0, 6)) if n % 17])
    assert warnings_of(flight) == [] and not flight.smoothed


def test_velocities_make_up_for_noisy_places():
    alone, together = (errors(flown(each(spoiling.noisy(0.3)), start_s=0))[0] for each in (lambda f: f, with_velocity))
    assert together < alone / 10


def test_rounded_fixes_are_mended_and_very_noisy_ones_are_named():
    assert_mended(SWAYING, run(SWAYING, fixed=fixes(SWAYING, spoiling.rounded(6))), velocity_mps=1.0)
    (warning,) = warnings_of(flown(spoiling.noisy(0.7)))
    assert "so rough" in warning


def test_a_lever_arm_puts_the_path_at_the_antenna():
    flight, truth = (
        flown(lambda fix: {"altitude_m": fix.altitude_m + 2}, navigation={"lever_arm_m": [0, 0, 2]}),
        flown(),
    )
    assert warnings_of(flight) == warnings_of(truth) == []
    assert flight.pose(4.0).position_m == pytest.approx(truth.pose(4.0).position_m, abs=1e-3)


def test_faults_keep_their_times_in_bounded_memory():
    faults = Faults()
    for n in range(100):
        faults.report("flicker", "it flickers", 10.0 * n)
        faults.end("flicker", 10.0 * n + 1)
    faults.report("break", "it broke", 2000.0, carries_on=True)
    assert faults.warnings == [
        "100 times from 0.00 to 991.00 s, it flickers",
        f"from 2000.00 s on, it broke{CARRIES_ON}",
    ]
    assert len(faults.spells) < 20
    assert [touches(faults.spells, each, each + 1) for each in (0.5, 983, 989.5, 1500, 1e6)] == [1, 0, 1, 0, 1]
