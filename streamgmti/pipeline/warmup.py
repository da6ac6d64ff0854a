"""Compiling or loading every kernel before the first real pulse."""

from collections import deque

import numpy as np

from streamgmti.config import Config, Platform, Radar
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block


def warm_up(config: Config) -> None:
    """Fly a small radar, with the detector of `config`, past some ground and one vehicle."""
    radar = Radar(
        carrier_hz=1e10,
        prf_hz=1000,
        near_range_m=2000,
        range_spacing_m=3,
        azimuth_beamwidth_deg=2,
        phase_centers_m=(0, -0.2),
    )
    platform = Platform(speed_mps=100, height_m=1000, latitude_deg=0, longitude_deg=0, heading_deg=0)
    small = Config(radar=radar, platform=platform, detection=config.detection)
    times, bins = np.arange(-700, 700) / radar.prf_hz, np.arange(48)
    noise = np.random.default_rng(0).standard_normal((3, len(times), len(bins), 2)).view(complex)[..., 0]
    beam = two_way_amplitude(
        np.fft.fftfreq(len(times), 1 / radar.prf_hz) * radar.wavelength_m / 200 / radar.beamwidth_rad
    )
    ground = np.fft.ifft(np.fft.fft(noise[2], axis=0) * 10 * beam[:, None], axis=0)
    ahead = -110 * times[:, None, None] - np.array(radar.phase_centers_m)[:, None]
    slant = np.sqrt(ahead**2 + (1813 + 4 * times[:, None, None]) ** 2 + 1000**2)
    vehicle = (
        3 * two_way_amplitude(ahead / slant / radar.beamwidth_rad) * np.exp(-4j * np.pi * slant / radar.wavelength_m)
    )
    samples = np.stack([noise[0] + ground, noise[1] + np.roll(ground, 2, axis=0)], axis=1)
    # It fades, so that the kernels for fading are needed too.
    vehicle *= 1 + 0.5 * np.sin(10 * times[:, None, None])
    samples += vehicle * np.sinc((slant - radar.near_range_m) / radar.range_spacing_m - bins)
    engine = Engine(small)
    deque(engine.feed(Block(0, samples), ""), 0)
    deque(engine.flush(), 0)
