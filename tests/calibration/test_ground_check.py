"""The ground's contrast against the flight, and against the reading of Doppler."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.drift import compare
from streamgmti.calibration.ground_check import GroundCheck
from streamgmti.simulation.evaluation import Match
from streamgmti.simulation.scene import Turn
from tests import scenes, spoiling
from tests.calibration.builders import PLAN, SPEED_MPS, bright_points, even_ground, segment_of, straight_flight
from tests.spoiling import CALM, SWAYING, assert_mended, assert_named, fixes, run

WIDE = scenes.traffic(ground=spoiling.CONTRAST, range_bins=208)
OTHER_FLIGHTS = [SWAYING.model_copy(update={"seed": seed}) for seed in (2, 4, 6, 8)]


def sigmas_off(described, records):
    """(target, part of the state) errors in standard deviations, of the targets that are vehicles."""
    found = [each for each in scenes.matches(described, records) if each.mover and each.target]
    assert len(found) == len(described.vehicles)
    return np.array([np.abs(each.error) / np.sqrt(np.diag(each.target["covariance"])) for each in found])


@pytest.mark.slow
@pytest.mark.parametrize("speed_mps", [124, 130])
@pytest.mark.parametrize("place", [{}, spoiling.NOWHERE])
@pytest.mark.parametrize("described", [CALM, WIDE])
def test_a_wrong_speed_is_corrected(speed_mps, place, described):
    records = run(described, platform={"speed_mps": speed_mps} | place)
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=0.4)
    assert_mended(described, records, velocity_mps=1.0)
    assert sigmas_off(described, records).max() < 4


@pytest.mark.slow
def test_without_contrast_the_channels_lag_widens_the_covariance_and_then_warns():
    even = scenes.traffic(ground={"patch_db": 0})
    records = run(even, platform={"speed_mps": 130})
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(130, abs=0.1) and records[-1]["warnings"] == []
    assert sigmas_off(even, records).max() < 3
    for speed_mps, words in ((132, "lag is 3% off"), (134, "the channels' lag is"), (136, "lag is 6% off")):
        assert_named(run(even, platform={"speed_mps": speed_mps}), words, "platform.speed_mps, which may be 128")


@pytest.mark.slow
def test_sway_without_navigation_is_named_and_mostly_corrected():
    records = run(SWAYING, fixed=[])
    assert_named(records, "from 0.", "sways", "navigation is needed")
    assert sigmas_off(SWAYING, records).max() < 4


@pytest.mark.slow
def test_what_navigation_has_missed_is_corrected():
    records = run(SWAYING, fixed=fixes(SWAYING, spoiling.gust(0.012, 1.7)))
    assert records[-1]["calibration"]["missed_sway_mps2"] == pytest.approx(0.04, rel=0.5)
    assert records[-1]["warnings"] == [] and sigmas_off(SWAYING, records).max() < 3
    assert_mended(SWAYING, records)
    # The error is 1.6 rad, which leaves half of an echo's power unless it is corrected.
    own, sound = ([each["snr_db"] for each in scenes.of_type(flown, "target")] for flown in (records, run(SWAYING)))
    assert np.mean(own) > np.mean(sound) - 1


@pytest.mark.slow
@pytest.mark.parametrize("described", OTHER_FLIGHTS)
@pytest.mark.parametrize(("size_m", "period_s"), [(0.012, 1.5), (0.012, 2.0), (0.04, 3.5)])
def test_a_missed_gust_loses_no_vehicle_and_is_not_blamed_on_the_clock_alone(described, size_m, period_s):
    records = run(described, fixed=fixes(described, spoiling.gust(size_m, period_s, phase_rad=2)))
    # What is left of a gust can pass for a vehicle's own acceleration, so each record is judged by its covariance.
    targets = sorted(scenes.of_type(records, "target"), key=lambda target: target["slant_range_m"])
    for mover, target in zip(scenes.movers(described), targets, strict=True):
        assert (np.abs(Match(mover, target).error) < 4 * np.sqrt(np.diag(target["covariance"]))).all()
    assert [each for each in records[-1]["warnings"] if "either they miss gusts" not in each] == []


@pytest.mark.slow
@pytest.mark.parametrize("described", OTHER_FLIGHTS)
def test_sway_without_navigation_is_not_taken_for_speed(described):
    records = run(described, fixed=[])
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=1)
    assert_named(records, "navigation is needed")


@pytest.mark.slow
def test_sway_under_a_wide_swath_is_named_before_its_first_ghost():
    described = SWAYING.model_copy(update={"seed": 4, "range_bins": 512})
    assert_named(run(described, fixed=[]), "navigation is needed")


@pytest.mark.slow
def test_a_steady_error_that_the_lag_denies_leaves_no_warning_of_sway():
    records = run(CALM, radar={"phase_centers_m": [0, -0.27 * 124 / 128]}, platform={"speed_mps": 124})
    assert records[-1]["calibration"]["speed_mps"] == pytest.approx(128, abs=0.4)
    assert [each for each in records[-1]["warnings"] if "sways" in each] == []


@pytest.mark.slow
@pytest.mark.parametrize("range_bins", [144, 512])
def test_a_late_clock_gives_no_unflagged_ghost_before_it_is_named(range_bins):
    described = SWAYING.model_copy(update={"seed": 8, "range_bins": range_bins})
    records = run(described, fixed=fixes(described, spoiling.late(-0.4)))
    assert_named(records, "at other times", "time_offset_s near 0.4")


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("rate_degps", [4.5, -9, 15])
def test_rolling_into_a_turn_is_no_fault(rate_degps):
    turn = Turn(start_s=2.5, duration_s=10, angle_deg=10 * rate_degps)
    turning = SWAYING.flight.model_copy(update={"turns": (turn,)})
    records = run(SWAYING.model_copy(update={"flight": turning, "vehicles": ()}))
    assert any("turning" in each["flags"] for each in scenes.of_type(records, "segment"))
    assert records[-1]["warnings"] == []


@pytest.mark.slow
def test_a_wrong_range_is_named_where_navigation_gives_the_speed():
    records = run(SWAYING, radar={"near_range_m": 4500})
    (warning,) = records[-1]["warnings"]
    assert "Doppler rate is 1" in warning and "radar.near_range_m" in warning and spoiling.suspects(records)[-1]


@pytest.mark.slow
def test_every_second_pulse_inverted_is_named():
    samples = spoiling.pulses(SWAYING)
    samples[1::2] *= -1
    (warning,) = run(SWAYING, samples)[-1]["warnings"]
    assert "every second pulse" in warning and warning.startswith("from 0.")


@pytest.mark.slow
def test_a_squint_beyond_half_a_prf_is_named_with_its_size():
    squinted = scenes.traffic(ground=spoiling.CONTRAST, radar={"squint_deg": 9}, duration_s=2.5, vehicles=[])
    (warning,) = run(squinted, radar={"squint_deg": 0})[-1]["warnings"]
    assert "radar.squint_deg near 9" in warning
    assert run(squinted)[-1]["warnings"] == []
    (warning,) = run(squinted, spoiling.pulses(squinted).conj())[-1]["warnings"]
    assert "recording.conjugate" in warning


@pytest.mark.slow
def test_vehicles_along_the_track_do_not_pass_for_the_ground():
    convoy = [scenes.vehicle(1.5 + 0.4 * n, 3400 + 4 * (n % 2), 6, 0, snr_db=30) for n in range(6)]
    records = run(scenes.scene(vehicles=convoy, ground={"patch_db": 0}))
    assert records[-1]["warnings"] == []
    assert (records[-1]["calibration"]["speed_mps"], records[-1]["calibration"]["missed_sway_mps2"]) == (128, 0)


def watched(segments, broken=False):
    """The (time, measurement) pairs that some segments give the autofocus, and the times at which it must withdraw."""
    flight = straight_flight()
    calibration = Calibration(PLAN, flight.faults)
    calibration.acquired = True
    check = GroundCheck(PLAN, flight, calibration)
    updates = []
    withdrawals = []
    check.autofocus = SimpleNamespace(
        is_calm=lambda time_s: False,
        update=lambda time_s, measured, lag_ratio: updates.append((time_s, measured)),
        withdraw=withdrawals.append,
    )
    for segment in segments:
        check.watch(segment, broken)
    return updates, withdrawals


def accelerating(toward_mps2):
    return [segment_of(bright_points(first, toward_mps2), first) for first in range(0, 14 * 32, 32)]


@pytest.mark.parametrize("toward_mps2", [0, 0.2, -1.1])
def test_looks_a_baseline_apart_measure_the_change_of_velocity_toward_the_ground(toward_mps2):
    updates, _ = watched(accelerating(toward_mps2))
    measurements = [measured for _, measured in updates if measured]
    assert len(measurements) == 2
    for each in measurements:
        baseline_s = each.now_s - each.then_s
        assert baseline_s == pytest.approx(0.3 * PLAN.dwell_s(4416), abs=PLAN.hop_pulses / PLAN.prf_hz / 2)
        assert each.steady_mps == pytest.approx(SPEED_MPS**2 / 4416 * baseline_s, rel=0.01)
        assert abs(each.change_mps - toward_mps2 * baseline_s) < 3 * each.sigma_mps < 0.015


def test_looks_are_measured_without_the_bias_of_their_levels(monkeypatch):
    segments = accelerating(0)

    def last_change_mps(bias_cells):
        def biased(*arguments):
            return compare(*arguments)._replace(bias_cells=bias_cells)

        monkeypatch.setattr("streamgmti.calibration.ground_check.compare", biased)
        updates, _ = watched(segments)
        _, measured = updates[-1]
        return measured.change_mps

    assert last_change_mps(0.0) - last_change_mps(0.25) == pytest.approx(0.25 * PLAN.cell_mps)


def test_looks_at_a_broken_stream_measure_nothing_and_withdraw_the_autofocus():
    segments = accelerating(0.2)
    assert watched(segments, broken=True) == ([], [each.time_s for each in segments])


def test_looks_at_even_ground_are_rare_and_become_rarer():
    segment = segment_of(even_ground(np.random.default_rng(0)))
    updates, _ = watched(segment._replace(time_s=time_s) for time_s in np.arange(0, 30, 0.05).tolist())
    times_s, measurements = zip(*updates, strict=True)
    baseline_s = 12 * PLAN.hop_pulses / PLAN.prf_hz
    assert not any(measurements)
    assert np.diff(times_s)[[0, -1]] == pytest.approx([1.5 * baseline_s, 5 * baseline_s], abs=0.05)
