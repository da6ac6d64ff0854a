import math

import numpy as np
import pytest
from scipy import ndimage

from streamgmti.pulses.spectral_lines import LineFinder, find_lines, mean_spectrum
from streamgmti.support import fft
from tests.pulses.builders import history_of, noise, plan_of

PLAN = plan_of(256)
HOP = 32


def tone(cell, bins=256):
    """With the power of `noise`."""
    return np.sqrt(2) * np.exp(2j * np.pi * cell * np.arange(bins) / 256)


def searched(samples, plan=PLAN, independent_pulses=8.0):
    """The lines of each hop."""
    history = history_of(plan, samples)
    finder = LineFinder(plan.bins)
    hops = [range(first, first + HOP) for first in range(0, len(samples), HOP)]
    return [finder.search(history.up_to(hop.stop), hop, independent_pulses) for hop in hops]


@pytest.mark.parametrize("limit", [3.0, math.inf])
def test_the_spectrum_is_the_mean_over_normalized_profiles_spread_over_pulses_and_channels(limit):
    samples = noise(HOP, 2, 256) * np.geomspace(1, 100, HOP)[:, None, None]
    samples[:, :, 50] *= 20
    window = np.hanning(64) / np.linalg.norm(np.hanning(64))
    spectrum = mean_spectrum(history_of(PLAN, samples).up_to(HOP), 0, HOP, 21, window, fft.radix_of(64), limit)

    profiles = samples[np.arange(0, HOP, 2), np.arange(16) % 2, 21:85]
    profiles /= np.maximum(np.abs(profiles).mean(axis=1, keepdims=True), np.abs(profiles) / limit)
    assert spectrum == pytest.approx(np.mean(np.abs(np.fft.fft(profiles * window)) ** 2, axis=0), rel=2e-3)


def test_too_few_pulses_show_no_lines():
    samples = noise(HOP, 2, 256) + 3 * tone(40)
    samples[HOP // 2 :] = 0
    assert not searched(samples)[0].found


def test_a_line_stands_over_the_circular_median_in_the_spectrum_or_in_the_recent_mean():
    spectrum, recent_mean = 1 + np.random.default_rng(0).random((2, 64))
    spectrum[0] = 12
    recent_mean[30] = 6
    mean = 0.9 * recent_mean + 0.1 * spectrum
    background = ndimage.median_filter(mean, 17, mode="wrap")

    lines = find_lines(spectrum, recent_mean, 0.1, 5.0, 2.0, 8)
    assert recent_mean == pytest.approx(mean) and lines.background == pytest.approx(background)
    assert np.flatnonzero(lines.excess).tolist() == [0, 30]
    assert lines.excess[[0, 30]] == pytest.approx([12 - 5 * background[0] - 0.05, mean[30] - 2 * background[30] - 0.05])


def test_speckle_has_no_lines():
    assert [each.found for each in searched(noise(25 * HOP, 2, 256))] == [False] * 25


def test_a_tone_is_found_at_once_in_its_own_cell():
    (lines,) = searched(noise(HOP, 2, 256) + tone(-40))
    assert np.flatnonzero(lines.excess).tolist() == [215, 216, 217]


def test_a_faint_tone_is_found_in_the_mean_of_many_hops():
    # Through the Hann window it is twice the noise in its cell. One hop's threshold is over five times the noise.
    found = [each.found for each in searched(noise(12 * HOP, 2, 256) + np.sqrt(2 * 1.5 / 256) * tone(40))]
    assert (found[0], found[-1]) == (False, True)


def test_the_searches_reach_interference_in_the_far_part_of_a_wide_swath():
    samples = noise(2 * HOP, 2, 600)
    samples[:, :, 300:] += tone(40, 300)
    assert [each.found for each in searched(samples, plan_of(600))] == [False, True]


def test_the_mean_forgets_strong_interference_as_soon_as_it_ends():
    samples = noise(6 * HOP, 2, 256)
    samples[: 5 * HOP] += 10 * tone(40)
    assert [each.found for each in searched(samples)] == [True] * 5 + [False]


def test_the_harmonics_that_the_limit_makes_of_a_bright_echo_are_no_lines():
    # The limit turns this beat between the cells ±20 into a square wave, which has lines at ±60 too.
    echo = 1000 * tone(20).real * np.exp(-(((np.arange(256) - 128) / 14) ** 2))
    (lines,) = searched(noise(HOP, 2, 256) + echo)
    assert lines.excess[[20, -20]].all()
    assert not lines.excess[40:-40].any()
