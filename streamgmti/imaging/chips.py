"""Estimates a detection's radial velocity from a *chip*, which is the square of pixels around it.

The chip's spectrum is cut into range sub-bands and azimuth looks. Each part gives one independent look at the detected
pixel in all channels, and `estimation.radial_velocity` fits those (Budillon).
"""

from typing import NamedTuple

import numpy as np

from streamgmti.config import SPEED_OF_LIGHT_MPS, Config
from streamgmti.estimation.radial_velocity import joint_bound, joint_estimate
from streamgmti.imaging.detect import MIN_SIDE
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.support.decibels import power_db
from streamgmti.support.tiny import TINY_SINGLE

# A chip's side. It is that of the smallest image, so that a chip always fits.
_CHIP_PIXELS = MIN_SIDE
# The spectrum is cut into so many parts along range. Chosen: more looks, but each has a lower SCR.
_SUB_BANDS = 2
# It is cut into so many along azimuth, with the same trade.
_AZIMUTH_LOOKS = 2
# The noise is taken as at least this share of the clutter, so that the covariance always has an inverse.
_LEAST_NOISE_SHARE = 1e-9
# The chip's axes of azimuth and range.
_IMAGE_AXES = (0, 2)


class _Look(NamedTuple):
    """One part of the spectrum at the detected pixel.

    `values` (channel) are scaled to clutter of unit power, and `noise` is the power of a channel's noise on that scale.
    """

    values: np.ndarray
    noise: float


def radial_velocity(image: np.ndarray, row: int, column: int, config: Config, beam_cosine: float) -> dict[str, float]:
    """The record's fields for the mover at one pixel: its radial velocity, the Cramér-Rao bound of that, and its SCR.

    `image` is complex (azimuth, channel, range) and balanced, with its channels from fore to aft and a row for each
    pulse. `beam_cosine` is the direction cosine of the beam's axis. A radial velocity u turns the phase of a channel at
    the baseline d by −4π·d·u / (λ·v), where v is the aircraft's speed and λ the wavelength of the sub-band.
    """
    radar = config.radar
    speed_mps = config.platform.speed_mps
    baselines_m = max(radar.phase_centers_m) - np.sort(radar.phase_centers_m)[::-1]

    rows, _, columns = image.shape
    first_row = _chip_start(row, rows)
    first_column = _chip_start(column, columns)
    chip = image[first_row : first_row + _CHIP_PIXELS, :, first_column : first_column + _CHIP_PIXELS]
    spectrum = _centred_spectrum(chip, TWO_WAY_RAD * beam_cosine * speed_mps / radar.wavelength_m / radar.prf_hz)

    looks = []
    slopes_rad_per_mps = []
    rising = np.argsort(np.fft.fftfreq(_CHIP_PIXELS))
    for azimuth_band in np.array_split(rising, _AZIMUTH_LOOKS):
        for range_band in np.array_split(rising, _SUB_BANDS):
            looks.append(_look_at(spectrum, azimuth_band, range_band, row - first_row, column - first_column))
            offset_hz = _mean_frequency(spectrum, range_band) * SPEED_OF_LIGHT_MPS / 2 / radar.range_spacing_m
            carrier_hz = radar.carrier_hz + offset_hz
            slopes_rad_per_mps.append(-TWO_WAY_RAD * baselines_m * carrier_hz / SPEED_OF_LIGHT_MPS / speed_mps)

    values = np.array([look.values for look in looks])
    slopes = np.array(slopes_rad_per_mps)
    cnr = 1 / float(np.mean([look.noise for look in looks]))
    # The phases are unambiguous up to half a turn over the shortest baseline.
    unambiguous_mps = radar.wavelength_m / 2 * speed_mps / (2 * np.diff(baselines_m).min())
    velocity_mps, scr = joint_estimate(values, slopes, cnr, min(unambiguous_mps, config.estimation.max_speed_mps))
    sigma_mps, _ = joint_bound(slopes, velocity_mps, scr, cnr)
    return {"radial_velocity_mps": velocity_mps, "radial_velocity_sigma_mps": float(sigma_mps), "scr_db": power_db(scr)}


def _chip_start(pixel: int, pixels: int) -> int:
    """The first pixel, on an axis of so many, of the chip that is centred on one as far as the image allows."""
    return int(np.clip(pixel - _CHIP_PIXELS // 2, 0, pixels - _CHIP_PIXELS))


def _centred_spectrum(chip: np.ndarray, centroid_rad_per_row: float) -> np.ndarray:
    """A chip's (azimuth, channel, range) spectrum, with its Doppler centroid at zero and in units of its peak pixel."""
    pixels = np.nan_to_num(chip.astype(complex))
    pixels *= np.exp(-1j * centroid_rad_per_row * np.arange(_CHIP_PIXELS))[:, None, None]
    return np.fft.fft2(pixels / (np.abs(pixels).max() or 1), axes=_IMAGE_AXES)


def _look_at(spectrum: np.ndarray, azimuth_band: np.ndarray, range_band: np.ndarray, row: int, column: int) -> _Look:
    """The look that some of a chip's frequencies give at one of its pixels."""
    part = np.zeros_like(spectrum)
    chosen = np.ix_(azimuth_band, np.arange(spectrum.shape[1]), range_band)
    part[chosen] = spectrum[chosen]
    pixels = np.fft.ifft2(part, axes=_IMAGE_AXES)

    clutter = _background_power(pixels.mean(axis=1)) + TINY_SINGLE
    noise = _background_power(pixels[:, 0] - pixels[:, -1]) / 2
    return _Look(pixels[row, :, column] / np.sqrt(clutter), noise / clutter + _LEAST_NOISE_SHARE)


def _background_power(pixels: np.ndarray) -> float:
    """The mean power of speckle, whatever few bright pixels lie in it. Its median is ln 2 times its mean."""
    return float(np.median(np.abs(pixels) ** 2) / np.log(2))


def _mean_frequency(spectrum: np.ndarray, range_band: np.ndarray) -> float:
    """The centre of a sub-band's power, in cycles per range bin."""
    powers = np.sum(np.abs(spectrum[:, :, range_band]) ** 2, axis=(0, 1))
    return float(np.average(np.fft.fftfreq(_CHIP_PIXELS)[range_band], weights=powers + TINY_SINGLE))
