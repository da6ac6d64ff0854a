from collections import Counter

import numpy as np
import pytest

from streamgmti.pulses.health import Health, Verdict
from streamgmti.pulses.history import History
from tests.pulses.builders import noise, plan_of, quantized

# Segments do not overlap here. The second channel in the data is the fore one.
PLAN = plan_of(256, (0, 0.27), hop_pulses=64)
SOUND = Verdict((), 1.0, True)
# The whole segments in the two seconds after which a change is accepted.
PATIENCE = int(2 * 657 / 64)


class Stream:
    def __init__(self):
        self.history = History(PLAN)
        self.counters = Counter()
        self.health = Health(PLAN, self.history, self.counters)
        self.first_pulse = -64

    def store(self, samples):
        """Up to 64 pulses, as the next segment."""
        self.first_pulse += 64
        iq, first_bin, scales = (samples, 0, np.ones((64, 2))) if samples.ndim == 4 else quantized(PLAN, samples)
        self.health.measure(self.first_pulse, iq, scales, self.history.store(self.first_pulse, iq, first_bin, scales))

    def judge(self, samples):
        self.store(samples)
        return self.health.judge(self.first_pulse)


@pytest.fixture
def samples():
    return noise(64, 2, 256)


@pytest.fixture
def stream(samples):
    """It has learnt the usual power."""
    made = Stream()
    assert made.judge(samples) == SOUND
    return made


@pytest.mark.parametrize(
    ("gains", "flag"),
    [((1, np.nan), "not_finite"), ((0, 0), "zeros"), ((1, 0.35), "dead_channel"), ((2.4, 2.4), "interference")],
)
def test_a_spoilt_pulse_is_named_counted_and_taken_out(gains, flag, stream, samples):
    samples[10] *= np.array(gains)[:, None]
    assert stream.judge(samples) == Verdict((flag,), 63 / 64, False)
    assert stream.counters["pulses_rejected"] == 1
    assert np.flatnonzero(stream.history.rows(range(64, 128)).scales.max(axis=1) == 0).tolist() == [10]


@pytest.mark.parametrize("gains", [(1.7, 1.7), (1, 0.55), (0.1, 0.1)])
def test_a_smaller_rise_or_imbalance_or_a_fall_in_all_channels_is_sound(gains, stream, samples):
    samples[10] *= np.array(gains)[:, None]
    assert stream.judge(samples) == SOUND


def test_one_very_bright_point_is_no_burst(stream, samples):
    # It has 20 times the energy of the rest of its pulse.
    samples[10, :, 100] = np.sqrt(20 * 2 * 256)
    assert stream.judge(samples) == SOUND


@pytest.mark.parametrize(("gain", "flags"), [(1e-3, ()), (1e-4, ("dead_channel",))])
def test_a_channel_is_dead_from_the_start_if_it_is_70_db_under_another(gain, flags, samples):
    samples[:, 0] *= gain
    assert Stream().judge(samples).flags == flags


def test_missing_pulses_are_a_gap(stream, samples):
    assert stream.judge(samples[:48]) == Verdict(("gap",), 0.75, False)


def test_a_spoilt_pulse_flags_each_segment_that_holds_it_and_is_counted_once(stream, samples):
    samples[10] = 0
    stream.store(samples[:32])
    assert stream.health.judge(32).flags == ("zeros",)
    assert stream.health.judge(64).flags == ("gap", "zeros")
    assert stream.counters["pulses_rejected"] == 1


def test_a_level_that_lasts_two_seconds_is_the_new_normal(stream, samples):
    usable = [stream.judge(3 * samples).usable for _ in range(PATIENCE + 3)]
    assert usable == [0] * (PATIENCE + 1) + [1] * 2


def test_the_usual_power_follows_a_slow_rise(stream, samples):
    assert [stream.judge(1.5**n * samples) for n in range(6)] == [SOUND] * 6


def test_the_return_from_a_short_dropout_is_no_burst(stream, samples):
    assert [stream.judge(gain * samples) for gain in (0.1, 0.1, 1)] == [SOUND] * 3


def as_int16(samples, sigma, limit=32767):
    return np.clip(np.rint(sigma * samples[..., None].view(np.float32)), -limit, limit).astype(np.int16)


@pytest.mark.parametrize(("at_full_scale", "flags"), [(1, ()), (2, ("clipped",))])
def test_two_values_at_full_scale_are_clipping(at_full_scale, flags, samples):
    iq = as_int16(samples, 3000)
    iq[5, 1, :at_full_scale, 0] = -32768
    assert Stream().judge(iq).flags == flags


@pytest.mark.parametrize(("sigma", "flags"), [(1000, ("clipped",)), (2, ())])
def test_values_that_pile_up_at_a_lower_peak_are_clipping_unless_rounding_explains_it(sigma, flags, samples):
    assert Stream().judge(as_int16(samples, sigma, limit=1.5 * sigma)).flags == flags


def test_clipping_keeps_its_pulses_and_holds_the_calibration_for_two_seconds(samples):
    stream = Stream()
    verdicts = [stream.judge(as_int16(samples, 20000)) for _ in range(PATIENCE + 1)]
    assert verdicts == [Verdict(("clipped",), 1.0, False)] * PATIENCE + [Verdict(("clipped",), 1.0, True)]


def test_mended_pulses_are_judged_by_their_new_powers_in_the_right_channels(samples):
    samples[:, 1] *= 10
    stream = Stream()
    stream.judge(samples)
    stream.store(8 * samples)
    rows = stream.history.rows(range(64, 128))
    rows.values[:] /= 8
    for run in stream.history.rewrite(rows):
        stream.health.remeasure(*run)
    assert stream.health.judge(64) == SOUND
