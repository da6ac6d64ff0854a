import numpy as np
import pytest

from streamgmti.pulses.breaks import NO_CHANGE, Change, Diagnosis, diagnose, undone
from streamgmti.pulses.continuity import Predictor
from tests.pulses.builders import GROUND_RMS, ground, noise, plan_of

PLAN = plan_of(256)
SIDE = 24
NOTHING = Diagnosis((NO_CHANGE, NO_CHANGE), (0, 0))


@pytest.fixture
def samples():
    return ground(PLAN, 128)


def diagnosed(samples, plan=PLAN):
    """For an alarm at pulse `SIDE`."""
    return diagnose(samples[:SIDE], samples[SIDE : 2 * SIDE], plan.lags_pulses, Predictor.of(plan))


def shifted(profiles, bins):
    """Further out, around the end of the swath."""
    return np.fft.ifft(np.fft.fft(profiles) * np.exp(-2j * np.pi * bins * np.fft.fftfreq(profiles.shape[-1])))


def assert_steps(found, *expected):
    """A shift is good to one of its steps. A gain from some 2,000 independent samples is good to about 2%."""
    assert found._replace(changes=NOTHING.changes) == NOTHING
    for change, wanted in zip(found.changes, expected, strict=True):
        assert change.shift_bins == pytest.approx(wanted.shift_bins, abs=1 / 32)
        assert change.log_gain == pytest.approx(wanted.log_gain, abs=0.06)


def test_unbroken_ground_shows_nothing(samples):
    assert diagnosed(samples) == NOTHING


def test_noise_without_ground_shows_nothing():
    assert diagnosed(noise(2 * SIDE, 2, 256)) == NOTHING


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("step", [Change(0, 1j), Change(3, 0j), Change(-1.5, -2j)])
def test_a_step_is_measured_and_put_in_the_channel_that_made_it(channel, step, samples):
    samples[SIDE:, channel] = shifted(samples[SIDE:, channel], step.shift_bins) * np.exp(step.log_gain)
    assert_steps(diagnosed(samples), *(step if each == channel else NO_CHANGE for each in range(2)))


def test_a_step_in_gain_is_measured(samples):
    samples[SIDE:, 1] *= 1.5
    assert_steps(diagnosed(samples), NO_CHANGE, Change(0, np.log(1.5)))


def test_a_step_in_phase_that_all_channels_share_is_put_in_all(samples):
    samples[SIDE:] *= np.exp(1j)
    assert_steps(diagnosed(samples), Change(0, 1j), Change(0, 1j))


def test_a_small_step_is_left_to_the_calibration(samples):
    samples[SIDE:, 1] = shifted(samples[SIDE:, 1], 0.09) * np.exp(0.08j)
    assert diagnosed(samples) == NOTHING


def test_a_shift_that_is_nearly_whole_is_taken_as_whole(samples):
    samples[SIDE:, 1] = shifted(samples[SIDE:, 1], 2.06)
    assert diagnosed(samples).changes[1].shift_bins == 2


@pytest.mark.parametrize("ati_rad", [0.5, np.pi / 2])
def test_a_bright_vehicle_that_appears_is_no_step(ati_rad, samples):
    samples[SIDE + 4 :, :, 100] += 30 * GROUND_RMS * np.exp([0, 1j * ati_rad])
    assert diagnosed(samples) == NOTHING


def test_a_jump_in_range_of_all_channels_is_the_windows(samples):
    samples[SIDE:] = np.roll(samples[SIDE:], -7, axis=2)
    found = diagnosed(samples)
    assert found.window_bins == pytest.approx(-7, abs=1 / 32)
    assert found._replace(window_bins=0.0) == NOTHING


def test_most_single_lost_pulses_are_found():
    """At this PRF the aft channel keeps 0.77 ± 0.07 of its product with the prediction, and the threshold is 0.82.

    So 76% are found, with a sampling error of 7% in 40 draws. docs/faults.md states the limit.
    """
    found = [diagnosed(np.delete(ground(PLAN, 4 * SIDE, seed=seed), SIDE, axis=0)).lost for seed in range(40)]
    assert np.mean(found) > 0.76 - 3 * 0.07


@pytest.mark.parametrize("count", [2, 40])
def test_lost_pulses_are_found(count, samples):
    assert diagnosed(np.delete(samples, SIDE + np.arange(count), axis=0)) == NOTHING._replace(lost=True)


def test_one_lost_pulse_is_found_where_the_ground_changes_faster():
    # The aft channel is predicted almost exactly, so its product keeps the ground's correlation from pulse to pulse.
    # At a PRF of 1.85 beam widths that is 0.61, which is three standard errors under the threshold of 0.82.
    plan = plan_of(256, radar={"azimuth_beamwidth_deg": 4.5})
    assert diagnosed(np.delete(ground(plan, 128), SIDE, axis=0), plan) == NOTHING._replace(lost=True)


def test_a_noisy_pulse_is_no_loss(samples):
    samples[SIDE] += GROUND_RMS * noise(2, 256, seed=9)
    assert diagnosed(samples) == NOTHING


@pytest.mark.parametrize("late", [-2, 1])
def test_a_channel_that_slips_by_whole_pulses_is_found(late, samples):
    samples[SIDE:, 1] = np.roll(samples[:, 1], late, axis=0)[SIDE:]
    assert diagnosed(samples) == NOTHING._replace(slipped_pulses=(0, late))


@pytest.mark.parametrize(("shift_bins", "expected"), [(2, [3, 4, 5, 0, 0]), (-1, [0, 1, 2, 3, 4]), (9, [0] * 5)])
def test_a_whole_shift_and_a_gain_are_undone_and_leave_zeros(shift_bins, expected):
    profile = 2j * np.arange(1, 6, dtype=np.complex64)
    assert undone(profile, Change(shift_bins, np.log(2j))) == pytest.approx(expected, abs=1e-6)


def test_a_fractional_shift_is_undone():
    def echo(at_bin):
        return np.exp(-(((np.arange(64) - at_bin) / 3) ** 2)).astype(np.complex64)

    assert undone(echo(32.25), Change(2.25)) == pytest.approx(echo(30), abs=1e-5)
