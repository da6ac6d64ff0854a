"""Small histories and segments for tests of the front end, with ground that is made straight from its spectrum.

The radar is that of `tests.scenes`: segments of 64 pulses, hops of 32, and a second channel that lags by 1.39 pulses.
"""

from collections import Counter

import numpy as np

from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan
from streamgmti.pulses.history import History
from streamgmti.pulses.samples import as_iq, quantize
from streamgmti.pulses.segment import slow_time
from streamgmti.support.lanes import LANES
from tests import scenes, strips

# The rms amplitude of `ground`. The noise is 30 dB under it.
GROUND_RMS = 1000.0
NOISE_RMS = GROUND_RMS * 10 ** (-30 / 20)
# The length of the segment of `stored`, which is no power of two.
STORED_PULSES = 200


def plan_of(bins=96, centers=(0.0, -0.27), radar=None, **processing):
    described = scenes.scene(radar={"phase_centers_m": centers})
    return Plan.of(scenes.settings(described, radar=radar or {}, processing=processing), bins)


def noise(*shape, seed=0):
    """Complex64, with unit variance in each part."""
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def ground(plan, count, seed=0, noise_rms=NOISE_RMS):
    """(pulse, channel, range) clutter and noise, from fore to aft. It is white along range, and its beam is a sinc²."""
    cycles_per_pulse = np.fft.fftfreq(count)
    beams = cycles_per_pulse * plan.alias_mps / (plan.config.platform.speed_mps * plan.beamwidth_rad)
    delays = np.exp(-2j * np.pi * np.outer(cycles_per_pulse, plan.lags_pulses))
    spectra = noise(count, 1, plan.bins, seed=seed) * (np.sinc(0.886 * beams)[:, None] ** 2 * delays)[:, :, None]
    clutter = np.fft.ifft(spectra, axis=0)
    clutter *= GROUND_RMS / rms(clutter)
    return (clutter + noise(*clutter.shape, seed=seed + 1) * (noise_rms / np.sqrt(2))).astype(np.complex64)


def rms(samples):
    return float(np.sqrt(np.mean(np.abs(samples) ** 2)))


def quantized(plan, samples):
    return quantize(as_iq(samples.astype(np.complex64), plan.channels), plan.swath)


def history_of(plan, samples):
    """A history that holds complex (pulse, channel, range) samples from pulse 0 on."""
    history = History(plan)
    history.store(0, *quantized(plan, samples))
    return history


def values_of(rows):
    """In the units of the data."""
    return rows.values * rows.scales[:, :, None]


def segment_of(plan, history, first_pulse=0):
    """In straight and level flight over flat ground."""
    course = Flight(plan.config, 10, Counter()).course(0.0, 0.0)
    pulses = history.up_to(first_pulse + plan.segment_pulses)
    return slow_time(plan.figures, pulses, first_pulse, 0.0, course, strips.FLAT)


def stored(centers=(0, 0.3), bins=40):
    """A plan, a segment across the wrap of its history, and that segment's random (pulse, channel, range) samples.

    The samples are from fore to aft, with 16 range bins of zeros before them and 64 after.
    """
    plan = plan_of(bins, centers, segment_pulses=STORED_PULSES)
    history = History(plan)
    iq = np.random.default_rng(0).integers(-999, 999, (history.capacity + 300, len(centers), bins, 2), np.int16)
    for first in range(0, len(iq), 77):
        block = iq[first : first + 77]
        history.store(first, block, 0, np.ones(block.shape[:2]))

    first = history.capacity - 11
    samples = (iq[..., 0] + 1j * iq[..., 1])[first : first + STORED_PULSES, ::-1]
    course = Flight(plan.config, 10, Counter()).course(0.0, 0.0)
    segment = slow_time(plan.figures, history.up_to(len(iq)), first, 0.0, course, strips.FLAT)
    return plan, segment, np.pad(samples, ((0, 0), (0, 0), (LANES, 64)))


def parts(values, axis=-2):
    """Complex values as float32, with their real and imaginary parts on a new axis."""
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis), np.float32)


def joined(values):
    """The inverse of `parts`, for (..., part, lane) values."""
    return values[..., 0, :] + 1j * values[..., 1, :]
