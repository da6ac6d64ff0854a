import numpy as np
import pytest
from scipy.signal.windows import dpss

from streamgmti.pulses.narrowband import Narrowband, _with_skirts
from tests.pulses.builders import GROUND_RMS, ground, history_of, noise, plan_of, rms, values_of

PLAN = plan_of(256)
HOP = 32
# With L looks in a band of 14 dimensions, the ground's largest eigenvalue is about (1 + √(14 / L))² times its mean. The
# 15 looks of `HOP` give 3.9, which passes for a waveform of interference. The 120 of this hop give 1.8, which does not.
LONG_HOP = 256


def interference(shape, cycles_per_bin, seed=5):
    """Tones as strong as the ground in all, with new amplitudes in each pulse, and the same in both channels."""
    pulses, _, bins = shape
    tones = np.exp(2j * np.pi * np.outer(cycles_per_bin, np.arange(bins)))
    return (noise(pulses, len(tones), seed=seed) @ tones)[:, None] * (GROUND_RMS / np.sqrt(2 * len(tones)))


def cleaned(samples, plan=PLAN, hop=HOP):
    """The samples as they are left, and whether each hop has had something removed."""
    history = history_of(plan, samples)
    narrowband = Narrowband(plan.bins, 1)
    out = []
    removed = []
    for first in range(0, len(samples), hop):
        fresh = range(first, first + hop)
        rows = history.rows(fresh)
        removed.append(narrowband.learn(history.up_to(fresh.stop), fresh, 8.0) and narrowband.remove(rows))
        assert narrowband.removing == removed[-1]
        out.append(values_of(rows))
    return np.concatenate(out), removed


def test_ground_is_left_alone():
    assert cleaned(ground(PLAN, 4 * HOP))[1] == [False] * 4


@pytest.mark.parametrize(
    ("bins", "cycles_per_bin"),
    [(256, [0.131]), (256, [-0.001]), (256, [0.131, -0.3]), (601, [0.131])],
    ids=["one tone", "across the end of the spectrum", "two bands", "overlapping runs"],
)
def test_each_tone_is_removed_with_only_one_dimension_of_the_ground(bins, cycles_per_bin):
    plan = plan_of(bins)
    sound = ground(plan, 3 * LONG_HOP)
    left, removed = cleaned(sound + 3 * interference(sound.shape, cycles_per_bin), plan, LONG_HOP)
    assert removed == [True] * 3
    # A waveform is fitted to the same ground, and so takes 1 + 13 / 120 dimensions of it. With a skirt it would be 2.
    run_bins = np.ceil(bins / np.ceil(bins / 256))
    assert rms(left - sound) ** 2 < 1.5 * len(cycles_per_bin) / run_bins * GROUND_RMS**2


def test_a_band_is_removed_with_its_skirts():
    sound = ground(PLAN, 3 * HOP)
    added = 2 * interference(sound.shape, np.linspace(0.2, 0.22, 20))
    left, _ = cleaned(sound + added)
    # The band fills 5 cells, and its eigenvalues fall by some 10 dB each beyond the sixth. Seven or eight stand over
    # the ground, so with the skirts at least eight dimensions of each profile are gone.
    last_hop = left[-HOP:].reshape(-1, 256)
    band = np.linalg.svd(added[:, 0], full_matrices=False)[2][:8]
    assert rms(last_hop @ band.conj().T) < 0.25 * GROUND_RMS
    assert rms(left - sound) ** 2 < 12 / 256 * GROUND_RMS**2


def test_the_skirt_of_a_flat_band_is_its_next_weaker_eigenvector():
    # Those eigenvectors are Slepian's sequences.
    sequences = dpss(256, 1, 4).T * np.exp(0.8j * np.arange(256))[:, None]
    waveforms = _with_skirts(sequences[:, :3])
    assert np.abs(sequences.conj().T @ waveforms) == pytest.approx(np.eye(4), abs=0.01)


def test_a_bright_echo_in_its_band_does_not_stop_the_removal_of_a_tone():
    samples = ground(PLAN, 3 * LONG_HOP)
    samples += 0.5 * interference(samples.shape, [0.131])
    samples[LONG_HOP:, :, 110:140] += 10 * interference((2 * LONG_HOP, 2, 30), [0.131], seed=6)
    assert cleaned(samples, hop=LONG_HOP)[1] == [True] * 3


def test_interference_that_has_ended_is_removed_from_one_more_hop():
    samples = ground(PLAN, 5 * HOP)
    samples[: 2 * HOP] += 5 * interference(samples.shape, [0.131])[: 2 * HOP]
    assert cleaned(samples)[1] == [True, True, True, False, False]


def test_a_narrow_band_that_the_second_channel_sees_later_is_ground():
    sound = ground(PLAN, 3 * HOP)
    in_band = np.abs(np.fft.fftfreq(256)) < 0.03
    assert cleaned(np.fft.ifft(np.fft.fft(sound) * np.where(in_band, 1, 0.03)))[1] == [False] * 3


# In a hop of 32 pulses a waveform of the ground can pass too, and fill the rest. docs/faults.md states that limit.
@pytest.mark.parametrize("hop", [128, LONG_HOP])
def test_the_echo_of_a_wall_that_fills_little_of_the_swath_is_no_interference(hop):
    samples = ground(PLAN, 3 * hop)
    samples[:, :, 100:160] += 2 * interference((len(samples), 2, 60), [0.131])
    assert cleaned(samples, hop=hop)[1] == [False] * 3
