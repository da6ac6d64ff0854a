"""The ground's contrast against the flight, and against the reading of Doppler."""

import re
from collections import Counter

import numpy as np
import pytest

from streamgmti.calibration.clock import ClockCheck
from streamgmti.calibration.drift import REACH_CELLS, Comparison
from streamgmti.calibration.shift import shift_of
from streamgmti.calibration.sway import Gains, Measurement, fit_sway
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.evaluation import Match
from streamgmti.simulation.scene import Turn
from streamgmti.simulation.simulator import Simulator
from streamgmti.simulation.world import World
from tests import scenes, spoiling
from tests.spoiling import CALM, SWAYING, assert_mended, assert_named, fixes, run

WIDE = scenes.traffic(ground=spoiling.CONTRAST, range_bins=208)
OTHER_FLIGHTS = [SWAYING.model_copy(update={"seed": seed}) for seed in (2, 4, 6, 8)]


def sigmas_off(described, records):
    """(target, part of the state) errors in standard deviations, of the targets that are vehicles."""
    found = [each for each in scenes.matches(described, records) if each.mover and each.target]
    assert len(found) == len(described.vehicles)
    return np.array([np.abs(each.error) / np.sqrt(np.diag(each.target["covariance"])) for each in found])


@pytest.mark.parametrize("speed_mps", [124, 130])
@pytest.mark.parametrize("place", [{}, spoiling.NOWHERE])
@pytest.mark.parametrize("described", [CALM, WIDE])
def test_a_wrong_speed_is_corrected(speed_mps, place, described):
    records = run(described, platform={"speed_mps": speed_mps} | place)
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=0.4)
    assert_mended(described, records, velocity_mps=1.0)
    assert sigmas_off(described, records).max() < 4


def test_without_contrast_the_channels_lag_widens_the_covariance_and_then_warns():
    even = scenes.traffic(ground={"patch_db": 0})
    records = run(even, platform={"speed_mps": 130})
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(130, abs=0.1) and records[-1]["warnings"] == []
    assert sigmas_off(even, records).max() < 3
    for speed_mps, words in ((132, "lag is 3% off"), (134, "the channels' lag is"), (136, "lag is 6% off")):
        assert_named(run(even, platform={"speed_mps": speed_mps}), words, "platform.speed_mps, which may be 128")


def test_sway_without_navigation_is_named_and_mostly_corrected():
    records = run(SWAYING, fixed=[])
    assert_named(records, "from 0.", "sways", "navigation is needed")
    assert sigmas_off(SWAYING, records).max() < 4


def test_what_navigation_has_missed_is_corrected():
    records = run(SWAYING, fixed=fixes(SWAYING, spoiling.gust(0.012, 1.7)))
    assert records[-1]["calibration"]["missed_sway_mps2"] == pytest.approx(0.04, rel=0.5)
    assert records[-1]["warnings"] == [] and sigmas_off(SWAYING, records).max() < 3
    assert_mended(SWAYING, records)
    # The error is 1.6 rad, which leaves half of an echo's power unless it is corrected.
    own, sound = ([each["snr_db"] for each in scenes.of_type(flown, "target")] for flown in (records, run(SWAYING)))
    assert np.mean(own) > np.mean(sound) - 1


@pytest.mark.parametrize("described", OTHER_FLIGHTS)
@pytest.mark.parametrize(("size_m", "period_s"), [(0.012, 1.5), (0.012, 2.0), (0.04, 3.5)])
def test_a_missed_gust_loses_no_vehicle_and_is_not_blamed_on_the_clock_alone(described, size_m, period_s):
    records = run(described, fixed=fixes(described, spoiling.gust(size_m, period_s, phase_rad=2)))
    # What is left of a gust can pass for a vehicle's own acceleration, so each record is judged by its covariance.
    targets = sorted(scenes.of_type(records, "target"), key=lambda target: target["slant_range_m"])
    for mover, target in zip(Simulator(described).truth()["movers"], targets, strict=True):
        assert (np.abs(Match(mover, target).error) < 4 * np.sqrt(np.diag(target["covariance"]))).all()
    assert [each for each in records[-1]["warnings"] if "either they miss gusts" not in each] == []


@pytest.mark.parametrize("described", OTHER_FLIGHTS)
def test_sway_without_navigation_is_not_taken_for_speed(described):
    records = run(described, fixed=[])
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=1)
    assert_named(records, "navigation is needed")


def test_sway_under_a_wide_swath_is_named_before_its_first_ghost():
    described = SWAYING.model_copy(update={"seed": 4, "range_bins": 512})
    assert_named(run(described, fixed=[]), "navigation is needed")


def test_a_steady_error_that_the_lag_denies_leaves_no_warning_of_sway():
    records = run(CALM, radar={"phase_centers_m": [0, -0.27 * 124 / 128]}, platform={"speed_mps": 124})
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=0.4)
    assert [each for each in records[-1]["warnings"] if "sways" in each] == []


@pytest.mark.parametrize("range_bins", [144, 512])
def test_a_late_clock_gives_no_unflagged_ghost_before_it_is_named(range_bins):
    described = SWAYING.model_copy(update={"seed": 8, "range_bins": range_bins})
    records = run(described, fixed=fixes(described, spoiling.late(-0.4)))
    assert_named(records, "at other times", "time_offset_s near 0.4")


@pytest.mark.parametrize("late_s", [0.15, -0.4])
def test_a_late_clock_is_measured_and_a_setting_mends_it(late_s):
    wrong = fixes(SWAYING, spoiling.late(late_s))
    records = run(SWAYING, fixed=wrong)
    (warning,) = records[-1]["warnings"]
    assert float(re.search(r"time_offset_s near (-?\d+\.\d+)", warning)[1]) == pytest.approx(-late_s, abs=0.03)
    for each in scenes.matches(SWAYING, records):
        if each.target and "suspect_data" not in each.target["flags"]:
            assert each.mover and abs(each.error[0]) < 3 * np.sqrt(each.target["covariance"][0][0])
    assert spoiling.suspects(records)[-1]
    assert_mended(SWAYING, run(SWAYING, fixed=wrong, navigation={"time_offset_s": -late_s}))


@pytest.mark.parametrize("rate_degps", [4.5, -9, 15])
def test_rolling_into_a_turn_is_no_fault(rate_degps):
    turn = Turn(start_s=2.5, duration_s=10, angle_deg=10 * rate_degps)
    turning = SWAYING.flight.model_copy(update={"turns": (turn,)})
    records = run(SWAYING.model_copy(update={"flight": turning, "vehicles": ()}))
    assert any("turning" in each["flags"] for each in scenes.of_type(records, "segment"))
    assert records[-1]["warnings"] == []


def shown(flight, first_s, late_s=0.0, rate_share=0.0, tilt_rad=0.0):
    """Three seconds of exact measurements of a flight's sway, `late_s` later, with errors of Doppler rate and sight."""
    sight, steady_mps, now_s = (0.0, 0.8, -0.6), 3.0, np.arange(first_s, first_s + 3, 0.15)
    true_sight = np.array(sight) + tilt_rad * np.array([0.0, 0.6, 0.8])
    later, earlier = (flight.pose(now_s + late_s - each).velocity_mps @ true_sight for each in (0, 0.7))
    gains_mps = later - earlier + rate_share * steady_mps
    return [
        Measurement(t - 0.7, t, gain, 0.005, steady_mps, 128, sight) for t, gain in zip(now_s, gains_mps, strict=True)
    ]


@pytest.fixture
def guided():
    flight = Flight(SWAYING.config, 60, Counter())
    flight.add(Aircraft(SWAYING, World(SWAYING)).fixes(0, 30))
    flight.advance(30)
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
        clock.name(0, 128)
    (warning,) = flight.faults.warnings
    assert warning.startswith("from 3.30 to 20.00 s") and "0.20 s ahead" in warning


def test_an_offset_that_gusts_could_mimic_is_named_with_both_causes(guided):
    flight, clock = guided
    measurements = shown(flight, 4, late_s=0.2)
    for count, words in ((10, "either they miss gusts, or"), (len(measurements), "at other times")):
        assert clock.update(8, measurements[:count], flight.given_course(0, 30), True)
        clock.name(0, 128)
        (warning,) = flight.faults.warnings
        assert words in warning and "0.20 s ahead" in warning


def test_measurements_are_pooled_by_their_weights():
    sight = (0.0, 0.8, -0.6)
    pooled = Measurement(0, 0.6, 1.0, 0.03, 2, 128, sight).pooled_with(Measurement(0.1, 0.7, 2.0, 0.04, 3, 128, sight))
    assert pooled[:-1] == pytest.approx((0.036, 0.636, 1.36, 0.024, 2.36, 128))


def test_a_wrong_range_is_named_where_navigation_gives_the_speed():
    records = run(SWAYING, radar={"near_range_m": 4500})
    (warning,) = records[-1]["warnings"]
    assert "Doppler rate is 1" in warning and "radar.near_range_m" in warning and spoiling.suspects(records)[-1]


def test_every_second_pulse_inverted_is_named():
    samples = spoiling.pulses(SWAYING)
    samples[1::2] *= -1
    (warning,) = run(SWAYING, samples)[-1]["warnings"]
    assert "every second pulse" in warning and warning.startswith("from 0.")


def test_a_squint_beyond_half_a_prf_is_named_with_its_size():
    squinted = scenes.traffic(ground=spoiling.CONTRAST, radar={"squint_deg": 9}, duration_s=2.5, vehicles=[])
    (warning,) = run(squinted, radar={"squint_deg": 0})[-1]["warnings"]
    assert "radar.squint_deg near 9" in warning
    assert run(squinted)[-1]["warnings"] == []
    (warning,) = run(squinted, spoiling.pulses(squinted).conj())[-1]["warnings"]
    assert "recording.conjugate" in warning


def test_vehicles_along_the_track_do_not_pass_for_the_ground():
    convoy = [scenes.vehicle(1.5 + 0.4 * n, 3400 + 4 * (n % 2), 6, 0, snr_db=30) for n in range(6)]
    records = run(scenes.scene(vehicles=convoy, ground={"patch_db": 0}))
    assert records[-1]["warnings"] == []
    assert (records[-1]["calibration"]["speed_mps"], records[-1]["calibration"]["missed_sway_mps2"]) == (128, 0)


def peaks(*shifts_cells):
    """A comparison of strips that each hold one bright point."""
    lags = np.arange(-REACH_CELLS, REACH_CELLS + 1) - np.array(shifts_cells)[:, None]
    slope = 2 * (1 - np.exp(-1 / 2.9))
    return Comparison(0.95 * np.exp(-(lags**2) / 2.9), np.tile([1, 1, slope, slope], (len(lags), 1)), 400.0)


def test_strips_agree_on_a_shift_without_the_one_that_holds_a_vehicle():
    assert shift_of(peaks(3.3, 3.3, 3.3, 3.3, 2.6)).cells == pytest.approx(3.3, abs=0.01)
    assert shift_of(peaks(3.3, -5, 9, 0)) is None


@pytest.mark.parametrize("size_m", [0, 0.05])
def test_the_fit_tells_sway_from_speed(size_m):
    now_s, rate = np.arange(1, 12, 0.2), 2 * np.pi / 4
    gain_mps = size_m * rate * (np.cos(rate * now_s) - np.cos(rate * (now_s - 0.8))) - 2 * 0.01 * 1.5
    noise, ones = np.random.default_rng(0).normal(0, 0.005, len(now_s)), np.ones(len(now_s))
    sway = fit_sway(Gains(now_s - 0.8, now_s, gain_mps + noise, 0.005 * ones, 1.5 * ones))
    assert abs(sway.speed_share - 0.01) < 3 * sway.speed_sigma < 0.006
    assert bool(sway.size_mps) == bool(size_m)
    missed_m = sway.displacement_m(now_s) - size_m * np.sin(rate * now_s)
    assert np.std(np.diff(missed_m) / 0.2) < 0.015


@pytest.mark.parametrize("period_s", [0.35, 0.45, 0.55])
def test_a_shake_too_quick_to_follow_is_measured_and_does_not_swing_the_correction(period_s):
    now_s, size_mps = np.arange(1, 4, 0.15), 0.1
    gain_mps, ones = size_mps * np.sin(2 * np.pi * now_s / period_s), np.ones(len(now_s))
    sway = fit_sway(Gains(now_s - 0.6, now_s, gain_mps, 0.01 * ones, 1.5 * ones))
    assert sway.acceleration_mps2() == pytest.approx(size_mps / np.sqrt(2) / 0.6, rel=0.1)
    velocities_mps = np.diff(sway.displacement_m(np.arange(0, 4.6, 0.1))) / 0.1
    assert np.abs(velocities_mps).max() < size_mps
