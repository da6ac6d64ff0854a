import math
from collections import Counter

import numpy as np
import pytest

from streamgmti import Fix
from streamgmti.model.flight import FIRST_FIXES, Correction, Flight
from streamgmti.model.path_error import PathError
from tests import scenes
from tests.model.builders import HEADING_DEG, ORIGIN, fix_at, flight_through, flown, steady_fixes, warnings_of
from tests.spoiling import NOWHERE


def aside_m(flight, time_s):
    return flight.pose(time_s).position_m[1]


def test_the_path_goes_through_the_fixes_in_whatever_order_they_come():
    time_s = np.random.default_rng(0).permutation(61) / 20
    flight = flight_through([fix_at(each, right_m=math.sin(each)) for each in time_s], 3)
    pose = flight.pose(1.234)
    assert pose.position_m == pytest.approx([128 * 1.234, math.sin(1.234), 2400], abs=1e-4)
    assert pose.velocity_mps == pytest.approx([128, math.cos(1.234), 0], abs=1e-3)


def test_a_fix_counts_only_once_the_pulses_have_reached_it():
    flight = flight_through([fix_at(n / 10, right_m=max(n / 10 - 1, 0) ** 3 / 10) for n in range(41)], 1.05)
    assert aside_m(flight, 3.0) == pytest.approx(0, abs=1e-3)
    flight.advance(4)
    assert aside_m(flight, 3.0) == pytest.approx(0.8, abs=1e-3)


def test_the_time_offset_decides_when_a_fix_is_due():
    early = [fix.model_copy(update={"time_s": fix.time_s + 18}) for fix in steady_fixes(0, 2)]
    flight = flight_through(early, 1.05, navigation={"time_offset_s": -18})
    assert flight.known(1.05).last_fixes_s == pytest.approx((0.9, 1))


def test_fixes_beyond_the_queues_length_are_dropped_and_counted(monkeypatch):
    monkeypatch.setattr("streamgmti.model.flight.MAX_WAITING_FIXES", 8)
    counters = Counter()
    assert flight_through(steady_fixes(0, 1), 1, counters).settled_s == 0.7 and counters["fixes_dropped"] == 3


def test_fixes_are_thinned_to_50_hz():
    assert flight_through(steady_fixes(0, 0.2, 200), 0.2).known(0.2).last_fixes_s == (0.18, 0.2)


def test_the_path_is_kept_for_the_history_and_the_test_for_turns_and_no_longer():
    flight = flight_through(steady_fixes(0, 10, 5), 10)
    flight.add(steady_fixes(10.2, 20, 5))
    flight.advance(20)
    assert flight.course(20, 20).starts_s[0] == pytest.approx(20 - 7 - 4 - 1)


@pytest.mark.parametrize("wild", [{"right_m": 100}, {"ahead_m": -12}], ids=["too far", "too near"])
def test_a_fix_that_the_aircraft_cannot_have_reached_is_dropped(wild):
    counters = Counter()
    flight = flight_through([*steady_fixes(0, 0.9), fix_at(1.0, **wild), *steady_fixes(1.1, 2)], 2, counters)
    assert flight.pose(1.0).position_m == pytest.approx([128, 0, 2400], abs=1e-3) and counters["fixes_dropped"] == 1


def test_if_all_fixes_are_dropped_for_three_seconds_the_path_begins_again():
    flight = flight_through([fix_at(0.0, right_m=5000), *steady_fixes(0.1, 4)], 4)
    assert flight.pose(3.5).position_m == pytest.approx([448, 0, 2400], abs=1e-3)


@pytest.mark.parametrize(
    ("time_s", "right_deg", "flown_deg"),
    [(0.0, None, 0), (0.0, 10, 10), (0.0, 90, 0), (11.0, 90, 90)],
    ids=["no heading", "a crab", "against the settings", "after a possible turn"],
)
def test_from_a_single_fix_the_flight_follows_a_heading_that_can_be_true(time_s, right_deg, flown_deg):
    heading_deg = None if right_deg is None else HEADING_DEG + right_deg
    along_mps, right_mps, _ = flight_through([fix_at(time_s, heading_deg=heading_deg)], 12).pose(time_s).velocity_mps
    assert complex(along_mps, right_mps) == pytest.approx(128 * np.exp(1j * np.radians(flown_deg)), abs=0.05)


def test_without_a_place_the_first_fixes_put_the_origin_where_the_flight_was_at_time_zero():
    flight = flight_through(steady_fixes(5, 6), 5.05, platform=NOWHERE)
    assert flight.frame is None and not flight.has_fixes
    flight.advance(6)
    frame = flight.frame
    assert (frame.latitude_deg, frame.longitude_deg) == pytest.approx(ORIGIN[:2], abs=1e-6)
    assert frame.heading_deg == pytest.approx(HEADING_DEG, abs=1e-3)
    assert flight.pose(5.0).position_m == pytest.approx([640, 0, 2400], abs=0.1)


def test_an_aircraft_that_stands_gives_no_frame_and_its_fixes_are_dropped():
    counters = Counter()
    standing = [fix_at(0.0).model_copy(update={"time_s": n / 100}) for n in range(FIRST_FIXES)]
    assert flight_through(standing, 2, counters, platform=NOWHERE).frame is None
    assert counters["fixes_dropped"] == FIRST_FIXES - 1


def test_the_beam_swings_with_the_last_fixs_heading():
    flight = flight_through([*steady_fixes(0, 0.4), fix_at(0.5, heading_deg=HEADING_DEG - 3)], 0.5)
    assert flight.beam_swing((128.0, 0.0, 0.0)) == pytest.approx((math.sin(math.radians(3)), 0), abs=1e-4)


def test_the_beam_swings_with_the_last_fixs_pitch():
    flight = flight_through([*steady_fixes(0, 0.4), fix_at(0.5, pitch_deg=2)], 0.5)
    assert flight.beam_swing((128.0, 0.0, 0.0)) == pytest.approx((0, math.sin(math.radians(2))), abs=1e-4)


def test_without_fixes_there_is_no_swing_no_turn_and_no_guidance():
    flight = flight_through([], 9)
    assert flight.beam_swing((128.0, 5.0, 5.0)) == (0, 0) and not flight.turning(9) and not flight.stale(9)
    assert flight.known(9).unguided_s(9) == 9 and flight.known(0).unguided_s(0) > 0


def circling(rate_deg_s, now_s, vertical=False, climb_mps=0):
    """A flight whose track turns to the right at a steady rate, or else pulls up."""
    rate = math.radians(rate_deg_s)
    fixes = []
    for time_s in np.arange(5 * now_s + 1) / 5:
        ahead_m = 128 * (math.sin(rate * time_s) / rate - time_s)
        off_m = 128 * (1 - math.cos(rate * time_s)) / rate
        fixes.append(fix_at(time_s, ahead_m, *((0, off_m) if vertical else (off_m, climb_mps * time_s))))
    return flight_through(fixes, now_s)


@pytest.mark.parametrize(("rate_deg_s", "turning"), [(1.2, False), (1.3, True), (-1.3, True)])
def test_a_turn_is_over_two_and_a_half_degrees_in_two_seconds(rate_deg_s, turning):
    assert circling(rate_deg_s, 6).turning(6.0) == turning


def test_pulling_up_is_no_turn():
    assert not circling(3, 6, vertical=True).turning(6.0)


def test_at_a_streams_start_a_turn_is_seen_after_two_seconds():
    assert [circling(6, now_s).turning(now_s) for now_s in (1.8, 2.0)] == [False, True]


def test_navigation_is_stale_after_three_seconds():
    flight = flight_through(steady_fixes(0, 1), 1)
    assert [flight.stale(each) for each in (3.9, 4.1)] == [False, True]


@pytest.mark.parametrize(
    ("rate_hz", "now_s", "unsettled_s"),
    [(10, 4.05, 0.05), (2, 4.05, 0.55), (10, 5.3, 0)],
    ids=["past the last fix", "and back to the one before if sparse", "not waited for"],
)
def test_the_path_is_unsettled_at_its_end(rate_hz, now_s, unsettled_s):
    known = flight_through(steady_fixes(0, 4, rate_hz), now_s).known(now_s)
    assert known.unsettled_s(now_s) == pytest.approx(unsettled_s)


def test_a_new_speed_keeps_the_aircrafts_place_at_the_change():
    flight = flight_through([], 0, platform=NOWHERE)
    assert not flight.speed_corrected
    flight.set_speed(120.0, 10.0)
    flight.set_speed(130.0, 20.0)
    assert flight.pose(np.array([20.0, 21.0])).position_m[:, 0] == pytest.approx([2480, 2610])
    assert flight.speed_corrected


def sway_of(size_m):
    time_s = np.arange(81) / 20
    return Correction(time_s, np.outer(size_m * np.sin(time_s), [0, 1, 0]))


def test_a_correction_is_added_to_the_given_path_and_replaces_the_last_one():
    flight = flight_through(steady_fixes(0, 4, right_m=3), 4)
    for size_m in (1, 0.5):
        flight.correct(sway_of(size_m), PathError(1.0, 2.0, 3.0))
        assert aside_m(flight, 2.0) == pytest.approx(3 + size_m * math.sin(2), abs=1e-4)
    assert flight.known(4).error == (1, 2, 3)
    flight.correct(None, PathError(0.0, 0.0, 0.0))
    assert aside_m(flight, 2.0) == pytest.approx(3, abs=1e-4)


def test_the_corrected_path_follows_new_fixes_and_a_new_speed():
    guided, unguided = flight_through(steady_fixes(0, 1), 1), flight_through([], 0, platform=NOWHERE)
    for flight in (guided, unguided):
        flight.correct(sway_of(0), PathError(0.0, 0.0, 0.0))
        flight.pose(3.0)
    guided.add(steady_fixes(2, 4, right_m=3))
    guided.advance(4)
    unguided.set_speed(100.0, 0.0)
    assert (aside_m(guided, 3.0), unguided.pose(3.0).position_m[0]) == pytest.approx((3, 300), abs=0.01)


@pytest.mark.parametrize("time_s", [0.0, 78.125, 15_625.0])
def test_a_straight_flight_keeps_its_height_and_its_speed_over_the_ground(time_s):
    flight = Flight(scenes.traffic().config, 10, Counter())
    pose = flight.pose(time_s + np.array([-0.5, 0, 0.5]))
    place = flight.earth.locate(pose.position_m[1])
    assert (*flight.frame.from_geodetic(*place[:2]), place.height_m) == pytest.approx((128 * time_s, 0, 2400), abs=0.01)
    assert pose.velocity_mps[1] == pytest.approx(pose.position_m[2] - pose.position_m[0], abs=1e-4)
    assert np.linalg.norm(pose.velocity_mps[1]) == pytest.approx(128 * (1 + 2400 / 6.37e6), abs=1e-3)


def test_after_the_last_fix_the_flight_follows_the_earths_curve():
    flight = Flight(scenes.traffic().config, 10, Counter())
    places = [(time_s, *flight.frame.to_geodetic(128 * time_s, 0)) for time_s in np.arange(50) / 10]
    flight.add(
        Fix(time_s=time_s, latitude_deg=north, longitude_deg=east, altitude_m=2400) for time_s, north, east in places
    )
    flight.advance(5)
    assert flight.known(5).unguided_s(6) == 0 and flight.known(5).unguided_s(104.9) == pytest.approx(100)
    # A straight line would have climbed by 13 m.
    assert flight.earth.locate(flight.pose(105.0).position_m).height_m == pytest.approx(2400, abs=0.1)


def test_a_lever_arm_puts_the_path_at_the_antenna():
    flight, truth = (
        flown(lambda fix: {"altitude_m": fix.altitude_m + 2}, navigation={"lever_arm_m": [0, 0, 2]}),
        flown(),
    )
    assert warnings_of(flight) == warnings_of(truth) == []
    assert flight.pose(4.0).position_m == pytest.approx(truth.pose(4.0).position_m, abs=1e-3)


def test_a_steep_climb_does_not_hide_a_turn():
    assert circling(1.3, 6, climb_mps=60).turning(6.0)


def test_the_doubt_of_rough_fixes_adds_to_that_of_the_ground():
    noise_m = np.random.default_rng(0).normal(0, 0.1, 41)
    flight = flight_through([fix_at(n / 10, right_m=each) for n, each in enumerate(noise_m)], 4)
    flight.correct(None, PathError(0.0, 0.01, 0.0))
    assert flight.fixes_error.sight_mps > 0.005
    assert flight.known(4).error.sight_mps == pytest.approx(math.hypot(flight.fixes_error.sight_mps, 0.01))
