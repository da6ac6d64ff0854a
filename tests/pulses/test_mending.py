"""`Mender` alone, on ground made from its spectrum. `test_mended_flights.py` flies scenes with these faults."""

from collections import Counter

import numpy as np
import pytest

from streamgmti.model.faults import Faults
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import History
from streamgmti.pulses.mending import Mender
from tests.pulses.builders import GROUND_RMS, ground, history_of, noise, plan_of, quantized, rms, values_of

PLAN = plan_of(128)
PULSES = 320
STEP = 170


class Mended:
    """Some samples, stored hop by hop and mended as the chain does it."""

    def __init__(self, samples, plan=PLAN):
        history = History(plan)
        counters = Counter()
        health = Health(plan, history, counters)
        self.faults = Faults()
        self.mender = Mender(plan, history, health, self.faults, counters)
        # The first pulses of the segments that were newly clean, and that were at hand when older pulses were changed.
        self.newly_clean = []
        self.rewritten_in = []

        for first in range(0, len(samples) - 63, 32):
            start = history.stop_pulse
            iq, first_bin, scales = quantized(plan, samples[start : first + 64])
            health.measure(start, iq, scales, history.store(start, iq, first_bin, scales))
            if self.mender.clean(first):
                self.newly_clean.append(first)
            health.judge(first)
            self.mender.watch(first, lambda first=first: self.rewritten_in.append(first))
        self.counters = +counters
        self.samples = values_of(history.rows(range(history.stop_pulse)))


@pytest.fixture
def samples():
    return ground(PLAN, PULSES)


def test_sound_pulses_stay_exactly_as_they_are(samples):
    mended = Mended(samples)
    assert np.array_equal(mended.samples, values_of(history_of(PLAN, samples).rows(range(PULSES))))
    assert (mended.counters, mended.newly_clean, mended.mender.broken) == ({}, [], False)


def test_an_offset_is_subtracted_once_from_each_pulse_and_the_first_clean_segment_is_named(samples):
    spoilt = samples.copy()
    spoilt[128:] += GROUND_RMS * np.array([[1j], [0.5]])
    mended = Mended(spoilt)
    assert mended.counters == {"pulses_offset": PULSES - 128}
    assert mended.newly_clean == [160]
    # One hop's mean of the ground is that of about 10 independent pulses in 128 bins.
    assert rms(mended.samples - samples) < 3 * GROUND_RMS / np.sqrt(10 * 128)


def test_interference_is_removed_before_it_can_count_as_a_burst_and_its_start_is_no_break(samples):
    spoilt = samples.copy()
    spoilt[128:] += 5 * GROUND_RMS * noise(PULSES - 128, 1, 1, seed=7) * np.exp(0.8j * np.arange(128))
    mended = Mended(spoilt)
    assert mended.counters == {"pulses_interfered": PULSES - 128}
    assert rms(mended.samples - samples) < 2 * GROUND_RMS / np.sqrt(128)


@pytest.mark.parametrize(("pulse", "found_in"), [(STEP, 128), (188, 160)])
def test_a_step_is_undone_from_its_pulse_on_once_enough_pulses_follow_it(pulse, found_in, samples):
    spoilt = samples.copy()
    spoilt[pulse:, 1] *= 1j
    mended = Mended(spoilt)
    assert (mended.counters, mended.rewritten_in) == ({"channel_steps": 1}, [found_in])
    # The step is measured to about 2%, and one pulse that kept it would be off by 140%.
    assert max(map(rms, mended.samples - samples)) < 0.06 * GROUND_RMS
    assert not mended.mender.broken


def test_steps_add_up(samples):
    samples[100:, 1] *= np.exp(0.5j)
    samples[230:, 1] *= np.exp(0.7j)
    assert Mended(samples).mender.changes[1].log_gain == pytest.approx(1.2j, abs=0.08)


@pytest.mark.parametrize(("bins", "emptied"), [(3, [125, 126, 127]), (-2, [0, 1])])
def test_the_bins_that_one_channel_has_lost_are_emptied_in_all(bins, emptied, samples):
    samples[STEP:, 1] = np.roll(samples[STEP:, 1], bins, axis=1)
    fore = Mended(samples).samples[:, 0]
    assert np.flatnonzero(~fore[STEP:].any(axis=0)).tolist() == emptied
    assert fore[STEP - 1].all()


def test_a_slip_by_over_a_quarter_of_the_swath_is_reported(samples):
    samples[STEP:, 1] = np.roll(samples[STEP:, 1], 40, axis=1)
    (warning,) = Mended(samples).faults.warnings
    assert "channel 1 has slipped by +40 range bins" in warning


def test_lost_pulses_are_reported_with_their_time(samples):
    mended = Mended(np.delete(samples, [STEP, STEP + 1], axis=0))
    (warning,) = mended.faults.warnings
    assert warning.startswith(f"from {STEP / 657:.2f} s on, a pulse does not follow")
    assert (mended.counters, mended.mender.last_break, mended.mender.broken) == ({"breaks": 1}, STEP, True)


def test_a_channel_that_falls_behind_is_named_by_its_place_in_the_data(samples):
    samples[STEP:, 1] = samples[STEP - 1 : -1, 1].copy()
    (warning,) = Mended(samples[:, ::-1], plan_of(128, (-0.27, 0))).faults.warnings
    assert "channel 0 has fallen behind channel 1 by +1 pulses" in warning


def test_a_moved_window_is_a_fault_until_it_is_announced(samples):
    samples[STEP:] = np.roll(samples[STEP:], 5, axis=2)
    mended = Mended(samples)
    assert "jumped 5 range bins out, so the sample window has moved by about -20 m" in mended.faults.warnings[0]
    assert mended.mender.broken
    mended.mender.trust_window(1.0)
    assert not mended.mender.broken


def test_a_window_that_moves_back_ends_its_fault(samples):
    samples[100:230] = np.roll(samples[100:230], 5, axis=2)
    assert Mended(samples).faults.spells == ((100 / 657, 230 / 657),)


def test_an_alarm_too_near_a_gap_is_not_judged(samples):
    samples[STEP + 5] = 0
    samples[STEP:, 1] *= 1j
    assert Mended(samples).counters == {"pulses_rejected": 1}


def test_an_alarm_where_the_removal_of_interference_begins_is_not_judged(samples):
    samples[160:] += 3 * GROUND_RMS * noise(PULSES - 160, 1, 1, seed=5) * np.exp(0.8j * np.arange(PLAN.bins))
    samples[160:, 1] *= 1j
    assert Mended(samples).counters == {"pulses_interfered": PULSES - 160}
