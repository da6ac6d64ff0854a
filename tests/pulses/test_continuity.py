import numpy as np
import pytest

from streamgmti.pulses.continuity import NO_ALARM, Predictor, first_alarm
from tests.pulses.builders import ground, history_of, plan_of, rms

PLAN = plan_of()
HOP = 32
STEP = 205


@pytest.fixture
def samples():
    return ground(PLAN, 8 * HOP)


def alarm_in(samples, discarded=(), predictor=None):
    """Watch hop by hop, up to the first alarm."""
    predictor = predictor or Predictor.of(PLAN)
    history = history_of(PLAN, samples)
    history.discard(np.array(discarded, int))
    for first in range(0, len(samples), HOP):
        alarm = first_alarm(predictor, history.up_to(first + HOP), first, HOP, predictor.reach, np.arange(6))
        if alarm != NO_ALARM:
            return alarm
    return NO_ALARM


def predicted(samples, predictor, channel):
    taps = zip(predictor.weights[channel], predictor.sources[channel], predictor.lags[channel], strict=True)
    return sum(weight * np.roll(samples[:, source], lag, axis=0) for weight, source, lag in taps)


def test_an_aft_channel_is_predicted_from_the_pulses_in_which_the_one_ahead_saw_its_ground():
    # The channels lag by 1.39 and 5.13 pulses, so the third is 3.75 behind the second.
    predictor = Predictor.of(plan_of(centers=(0, -0.27, -1.0)))
    assert predictor.sources.tolist() == [[0, 0, 1, 1], [1, 1, 0, 0], [2, 2, 1, 1]]
    assert predictor.lags.tolist() == [[1, 2, 1, 2], [1, 2, 1, 2], [1, 2, 3, 4]]
    assert predictor.reach == 4


def test_the_weights_find_the_rule_that_makes_a_channel(samples):
    samples[:, 1] = 0.6j * np.roll(samples[:, 0], 1, axis=0) + samples[::-1, 1, ::-1] / 1000
    predictor = Predictor.of(PLAN)
    assert alarm_in(samples, predictor=predictor) == NO_ALARM
    assert np.linalg.norm(samples[:, 1] - predicted(samples, predictor, 1)) < 0.003 * np.linalg.norm(samples[:, 1])


def test_steady_ground_raises_no_alarm(samples):
    assert alarm_in(samples) == NO_ALARM


def test_ground_that_slowly_grows_brighter_raises_no_alarm(samples):
    assert alarm_in(samples * np.geomspace(1, 1.5, len(samples))[:, None, None]) == NO_ALARM


@pytest.mark.parametrize(("bins", "alarmed"), [(1, False), (PLAN.bins, True)])
def test_an_echo_that_triples_the_error_raises_no_alarm_if_it_is_in_one_range_bin(bins, alarmed, samples):
    predictor = Predictor.of(PLAN)
    alarm_in(samples, predictor=predictor)
    # The fore channel's predictor amplifies an echo at half the PRF about ten times.
    gain = abs(1 - predictor.weights[0] @ (-1.0) ** predictor.lags[0])
    amplitude = np.sqrt(2 * PLAN.bins / bins) * rms(samples[:, 0] - predicted(samples, predictor, 0)) / gain

    # In one of sixteen groups of bins, it raises the error by ln(1 + 2 · 16) / 16 = 0.22, and in all by ln 3 = 1.1. The
    # error of 96 bins has a mean deviation of 0.8 / √96, and seven of those are 0.57.
    samples[STEP:, :, :bins] += amplitude * (-1) ** np.arange(len(samples) - STEP)[:, None, None]
    assert (alarm_in(samples) != NO_ALARM) == alarmed


@pytest.mark.parametrize("pulse", [HOP + 3, STEP])
def test_a_step_in_phase_raises_an_alarm_at_its_pulse_from_the_second_hop_on(pulse, samples):
    samples[pulse:, 1] *= np.exp(0.3j)
    assert alarm_in(samples) == pulse


def test_a_lost_pulse_raises_an_alarm_at_the_next(samples):
    samples[STEP:-1] = samples[STEP + 1 :].copy()
    assert alarm_in(samples) == STEP


def test_a_marked_gap_raises_no_alarm(samples):
    assert alarm_in(samples, discarded=[STEP, STEP + 1]) == NO_ALARM


def test_a_predictor_that_has_forgotten_learns_the_new_balance(samples):
    predictor = Predictor.of(PLAN)
    alarm_in(samples, predictor=predictor)
    samples[:, 1] *= -1
    assert alarm_in(samples, predictor=predictor) == predictor.reach
    predictor.forget()
    assert alarm_in(samples, predictor=predictor) == NO_ALARM
