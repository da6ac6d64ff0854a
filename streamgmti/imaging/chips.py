"""A detection's radial velocity, from the sub-bands and azimuth looks of the pixels around it."""

import numpy as np

from streamgmti.config import SPEED_OF_LIGHT_MPS, Config
from streamgmti.estimation.radial_velocity import joint_bound, joint_estimate

_CHIP = 32
_SUB_BANDS = 2
_AZIMUTH_LOOKS = 2


def radial_velocity(image: np.ndarray, row: int, column: int, config: Config, beam_cosine: float) -> dict[str, float]:
    """`image` is (azimuth, channel, range), balanced, with its channels from fore to aft."""
    radar = config.radar
    speed = config.platform.speed_mps
    starts = [
        int(np.clip(at - _CHIP // 2, 0, size - _CHIP)) for at, size in zip((row, column), image.shape[::2], strict=True)
    ]
    chip = np.nan_to_num(image[starts[0] : starts[0] + _CHIP, :, starts[1] : starts[1] + _CHIP].astype(complex))
    chip *= np.exp(-4j * np.pi * beam_cosine * speed / radar.wavelength_m / radar.prf_hz * np.arange(_CHIP))[
        :, None, None
    ]
    spectrum = np.fft.fft2(chip / (np.abs(chip).max() or 1), axes=(0, 2))
    frequencies = np.fft.fftfreq(_CHIP)
    baselines = max(radar.phase_centers_m) - np.sort(radar.phase_centers_m)[::-1]
    values = []
    slopes = []
    grounds = []
    residues = []
    for look in np.array_split(np.argsort(frequencies), _AZIMUTH_LOOKS):
        for band in np.array_split(np.argsort(frequencies), _SUB_BANDS):
            part = np.zeros_like(spectrum)
            part[np.ix_(look, np.arange(len(baselines)), band)] = spectrum[look][:, :, band]
            pixels = np.fft.ifft2(part, axes=(0, 2))
            # The median of an exponential power is ln 2 times its mean.
            grounds.append(np.median(np.abs(pixels.mean(axis=1)) ** 2) / np.log(2) + 1e-30)
            residues.append(np.median(np.abs(pixels[:, 0] - pixels[:, -1]) ** 2) / np.log(2) / 2 / grounds[-1] + 1e-9)
            values.append(pixels[row - starts[0], :, column - starts[1]] / np.sqrt(grounds[-1]))
            middle = np.average(
                frequencies[band], weights=np.sum(np.abs(spectrum[:, :, band]) ** 2, axis=(0, 1)) + 1e-30
            )
            carrier_hz = radar.carrier_hz + middle * SPEED_OF_LIGHT_MPS / 2 / radar.range_spacing_m
            slopes.append(-4 * np.pi * baselines * carrier_hz / SPEED_OF_LIGHT_MPS / speed)
    cnr = 1 / float(np.mean(residues))
    # The shortest baseline sets how far the phases are unambiguous.
    limit_mps = radar.wavelength_m * speed / (4 * np.diff(baselines).min())
    velocity, scr = joint_estimate(
        np.array(values), np.array(slopes), cnr, min(limit_mps, config.estimation.max_speed_mps)
    )
    sigma = float(joint_bound(np.array(slopes), velocity, scr, cnr)[0])
    return {"radial_velocity_mps": velocity, "radial_velocity_sigma_mps": sigma, "scr_db": 10 * float(np.log10(scr))}
