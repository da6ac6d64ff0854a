"""A pair of images made from formulas, and a recording of one point with all that focusing must know of it."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from streamgmti.model.earth import PLANE
from streamgmti.model.ground import NO_RELIEF, Ground
from streamgmti.model.plan import Plan
from streamgmti.pulses.blocks import Block
from tests import scenes

SPEED_MPS = scenes.PLATFORM["speed_mps"]
# A near swath keeps the aperture, and so the tests, short.
HEIGHT_M = 300.0
NEAR_M = 500.0
LEVEL = Ground(PLANE, NO_RELIEF)


@cache
def image_pair():
    """Oversampled clutter 20 dB over noise, a mover at (100, 60) and a point at rest at (200, 150)."""
    cells = np.random.default_rng(0).standard_normal((3, 500, 400, 2)).view(complex)[..., 0] / np.sqrt(2)
    cells = cells[:2] + 10 * cells[2]
    cells[:, 100, 60] += 150 * np.exp([0, -1.2j])
    cells[:, 200, 150] += 150
    taper = np.outer(*(np.fft.ifftshift(np.hamming(size)) for size in cells.shape[1:]))
    pair = np.fft.ifft2(np.fft.fft2(cells) * taper) * np.array([1e-9, 2e-9j])[:, None, None]
    pair.flags.writeable = False
    return pair


def plan_of(bins=48, **radar):
    radar = {"near_range_m": NEAR_M, "range_spacing_m": 0.5} | radar
    return Plan.of(scenes.settings(scenes.scene(), radar=radar, platform={"height_m": HEIGHT_M}), bins)


def straight_path(time_s):
    """(…, 3) positions along track, across it and up."""
    return np.stack(np.broadcast_arrays(SPEED_MPS * time_s, 0.0, HEIGHT_M), axis=-1)


def point_echoes(plan, pulses, along_m, closest_m, cosine=0.0, path=straight_path):
    """(pulse, channel, range) echoes of a point at rest, with the channels as the radar gives them.

    The beam and the range response are Gaussian with a peak of 1. The beam's axis has this direction cosine.
    """
    radar = plan.config.radar
    late_pulses = np.array(radar.channel_offsets_pulses or [0.0] * plan.channels)
    centers_m = path((np.arange(pulses)[:, None] + late_pulses) / plan.prf_hz)
    centers_m[..., 0] += radar.phase_centers_m
    sights_m = np.array([along_m, np.sqrt(closest_m**2 - HEIGHT_M**2), 0]) - centers_m
    range_m = np.linalg.norm(sights_m, axis=-1, keepdims=True)
    beams = (sights_m[..., :1] / range_m - cosine) / plan.beamwidth_rad
    response = np.exp(-((2.5 * beams) ** 2) - ((plan.bin_at(range_m) - np.arange(plan.bins)) / 2) ** 2)
    return (response * np.exp(-4j * np.pi * range_m / plan.wavelength_m)).astype(np.complex64)


def recording_of(samples):
    """Replays complex (pulse, channel, range) samples in blocks of 100 pulses."""
    iq = samples.astype(np.complex64)[..., None].view(np.float32)

    def blocks(start_pulse, stop_pulse):
        stop = min(stop_pulse, len(iq))
        return (Block(first, iq[first : min(first + 100, stop)]) for first in range(start_pulse, stop, 100))

    return SimpleNamespace(blocks=blocks)


def survey_of(plan, cosine=0.0, path=straight_path, log_gains=0.0, delays_bins=0.0, patterns=1.0, spoilt=()):
    """Stands in for a `Survey` over level ground. The balance, given by channel, is the same everywhere."""
    ones = np.ones(plan.channels)
    return SimpleNamespace(
        plan=plan,
        spoilt=spoilt,
        positions=path,
        ground_at=lambda pose: LEVEL,
        beam_cosine=lambda time_s, bins: np.full(len(bins), cosine),
        log_gains=lambda time_s, bins: (ones * log_gains).astype(np.complex64)[None, :, None],
        calibration=SimpleNamespace(
            equalizer=SimpleNamespace(
                response=lambda cycles: np.exp(-2j * np.pi * np.outer(ones * delays_bins, cycles))
            ),
            clutter=SimpleNamespace(pattern_ratio=lambda beams: ones * patterns),
        ),
    )
