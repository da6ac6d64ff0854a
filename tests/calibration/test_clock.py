import numpy as np
import pytest

from streamgmti.calibration.clock import ClockCheck
from streamgmti.calibration.sway import DriftMeasurement
from streamgmti.model.plan import Plan
from tests.calibration.builders import guided_flight
from tests.spoiling import SWAYING


def shown(flight, first_s, late_s=0.0, rate_share=0.0, tilt_rad=0.0):
    """Three seconds of exact measurements of a flight's sway, `late_s` later, with errors of Doppler rate and sight."""
    sight, steady_mps, now_s = (0.0, 0.8, -0.6), 3.0, np.arange(first_s, first_s + 3, 0.15)
    true_sight = np.array(sight) + tilt_rad * np.array([0.0, 0.6, 0.8])
    later, earlier = (flight.pose(now_s + late_s - each).velocity_mps @ true_sight for each in (0, 0.7))
    changes_mps = later - earlier + rate_share * steady_mps
    return [
        DriftMeasurement(t - 0.7, t, change, 0.005, steady_mps, 128, sight)
        for t, change in zip(now_s, changes_mps, strict=True)
    ]


@pytest.fixture
def guided():
    flight = guided_flight()
    return flight, ClockCheck(Plan.of(SWAYING.config, SWAYING.range_bins), flight)


@pytest.mark.parametrize("first_s", range(4, 24, 2))
def test_an_error_of_the_doppler_rate_is_no_offset_of_the_clock(first_s, guided):
    flight, clock = guided
    assert not clock.update(30, shown(flight, first_s, rate_share=0.005), flight.given_course(0, 30), False)


@pytest.mark.parametrize("first_s", range(4, 24, 2))
def test_hills_that_tilt_the_line_of_sight_are_no_offset_of_the_clock(first_s, guided):
    flight, clock = guided
    assert not clock.update(30, shown(flight, first_s, tilt_rad=0.04), flight.given_course(0, 30), False)


def test_a_clock_is_named_only_for_the_time_that_it_is_off(guided):
    flight, clock = guided
    for first_s, late_s in ((4, 0), (10, 0.2), (16, 0)):
        assert clock.update(first_s + 4, shown(flight, first_s, late_s), flight.given_course(0, 30), False) == bool(
            late_s
        )
        clock.report(0, 128)
    (warning,) = flight.faults.warnings
    assert warning.startswith("from 3.30 to 20.00 s") and "0.20 s ahead" in warning


def test_an_offset_that_gusts_could_mimic_is_named_with_both_causes(guided):
    flight, clock = guided
    measurements = shown(flight, 4, late_s=0.2)
    for count, words in ((10, "either they miss gusts, or"), (len(measurements), "at other times")):
        assert clock.update(8, measurements[:count], flight.given_course(0, 30), True)
        clock.report(0, 128)
        (warning,) = flight.faults.warnings
        assert words in warning and "0.20 s ahead" in warning


@pytest.mark.parametrize("late_s", [-1.3, 0.57])
def test_a_large_offset_is_found_with_its_sign_where_the_fixes_miss_sway(late_s, guided):
    flight, clock = guided
    assert clock.update(30, shown(flight, 10, late_s), flight.given_course(0, 30), True)
    assert clock.late_s == pytest.approx(late_s)


def test_an_offset_is_still_found_under_an_error_of_the_doppler_rate(guided):
    flight, clock = guided
    assert clock.update(30, shown(flight, 10, 0.2, rate_share=0.02), flight.given_course(0, 30), False)
    assert clock.late_s == pytest.approx(0.2)


def test_an_offset_beyond_the_reach_is_not_taken_for_the_last_one_tried(guided):
    flight, clock = guided
    assert not clock.update(30, shown(flight, 10, 0.33), flight.given_course(0, 30), False)
    assert clock.late_s == 0


@pytest.mark.parametrize(("late_s", "named"), [(0.01, False), (-0.02, True)])
def test_an_offset_is_a_fault_only_if_it_moves_the_targets_by_two_metres(late_s, named, guided):
    _, clock = guided
    clock.late_s = late_s
    clock.report(0, 128)
    assert clock.failing == named
