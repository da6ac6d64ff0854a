"""Balancing in range frequency: a short filter along range that matches each channel to the fore one.

It takes out a delay and a ripple between the receivers. It learns from *lines*: one Doppler row of a zone, along range.
"""

import numpy as np

from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import conjugate, load_from, power
from streamgmti.support.jit import kernel
from streamgmti.support.signals import hann

# How many bins further out each tap reads.
_LAGS = np.arange(-HALO_BINS, HALO_BINS + 1)
# Each tap's prior standard deviation. Chosen: a delay of part of a bin needs large central taps, and small outer ones
# keep the response tame where the band holds no ground.
_TAP_SIGMAS = np.where(np.abs(_LAGS) <= 1, 0.5, 0.1)
# No measured gain counts as better than this share, −54 dB. Chosen so that no single frequency decides the fit.
_BEST_ACCURACY = 0.002
# The sums fade over about so many probes. Chosen: more give less noise, and fewer follow a drifting receiver sooner.
_MEMORY_PROBES = 100
# New taps cost a segment's filtering again, so they are fitted only once this share of the looks is new.
_REFIT_SHARE = 0.03
# So many lines count as one independent look, since the windows correlate neighbouring rows and frequencies.
_LINES_PER_LOOK = 4
# A squared coherence counts by its excess over this divided by the looks. Noise alone has an excess with a probability
# of exp(−3), at one frequency in twenty.
_NOISE_COHERENCE_SCORE = 3
# That excess is kept under 1, so that its variance stays positive.
_MOST_COHERENCE = 0.9999
# This keeps powers off zero. Its fourth power is the least normal float64, so their products stay off zero too.
_LEAST_POWER = np.finfo(float).tiny ** 0.25
# A delay is read from the phase at this frequency to each side of zero, in cycles per bin. Chosen: it lies well inside
# the band, and the phase does not wrap for delays of under 2.5 bins.
_DELAY_FREQUENCY = 0.1


def unit_taps(channels: int) -> np.ndarray:
    """The (channel, tap) complex64 taps of an equalizer that changes nothing."""
    return np.tile(_LAGS == 0, (channels, 1)).astype(np.complex64)


class Equalizer:
    """The filters of all channels, learnt from zones of so many `bins`.

    taps: (channel, tap) complex64. `taps[c, k]` multiplies channel c at `k − HALO_BINS` bins further out. Their mean
        response is 1. The array is replaced when they change.
    """

    def __init__(self, channels: int, bins: int) -> None:
        self.taps = unit_taps(channels)
        self._transform = fft.transform_of(bins)
        self._taper = hann((np.arange(bins) - (bins - 1) / 2) / (bins + 1)).astype(np.float32)
        # Each tap's response, as (range frequency, tap).
        self._tap_responses = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(bins), _LAGS))
        # Faded (channel, range frequency) sums of the power, and of fore · conj(channel).
        self._powers = np.zeros((channels, bins))
        self._products = np.zeros((channels, bins), complex)
        # How many looks the sums are worth, and how many of those have come since the taps were fitted.
        self._looks = 0.0
        self._new_looks = 0.0

    def forget(self) -> None:
        """Start the sums afresh. The taps stay until the next fit."""
        self._powers[:] = 0
        self._products[:] = 0
        self._looks = 0.0
        self._new_looks = 0.0

    @property
    def fit_deferred(self) -> bool:
        """Whether what it has lately learnt is still too little to change the taps."""
        return self._new_looks > 0

    def learn(self, spectra: np.ndarray, used: np.ndarray) -> None:
        """Add some lines to the sums, and fit the taps again if enough is new.

        `spectra` are those of some `Zones`, which have had all but this balancing. `used` (zone, row) picks the lines.
        """
        powers, products = _line_spectra(spectra, used.astype(np.float32), self._taper, self._transform)
        if not powers[0].any():
            return

        keep = 1 - 1 / _MEMORY_PROBES
        looks = np.count_nonzero(used) / _LINES_PER_LOOK
        self._powers = keep * self._powers + powers
        self._products = keep * self._products + products
        self._looks = keep * self._looks + looks
        self._new_looks += looks

        if self._new_looks >= _REFIT_SHARE * self._looks:
            aft_taps = [self._fit(channel) for channel in range(1, len(self.taps))]
            self.taps = np.array([self.taps[0], *aft_taps], np.complex64)
            self._new_looks = 0.0

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """The filters' complex (channel, frequency) gain, at frequencies in cycles per bin."""
        return np.asarray(self.taps @ np.exp(2j * np.pi * np.outer(_LAGS, frequencies)))

    @property
    def border_leaks(self) -> np.ndarray:
        """The share of the ground's power that is not cancelled 0, 1, 2, … bins inside the swath.

        It is the power of the taps that reach beyond the swath there, for the worse channel and the worse side.
        """
        tap_powers = (np.abs(self.taps) ** 2).max(axis=0)
        outermost_first = np.maximum(tap_powers[:HALO_BINS], tap_powers[:HALO_BINS:-1])
        return np.asarray(outermost_first.cumsum()[::-1].astype(float))

    @property
    def delay_bins(self) -> float:
        """The largest delay, of either sign, between the fore channel and another."""
        low, high = self.response(np.array([-_DELAY_FREQUENCY, _DELAY_FREQUENCY])).T
        return float(np.abs(np.angle(high * low.conj())).max() / (2 * np.pi * (2 * _DELAY_FREQUENCY)))

    def _fit(self, channel: int) -> np.ndarray:
        """Fit one channel's taps by weighted least squares, with a Gaussian prior about the unit filter.

        The gain that is wanted at each range frequency is

            √(fore power / own power) · exp(j · arg(fore · conj(own)))

        The ratio of powers, unlike a least-squares gain, does not shrink where the ground is faint.
        """
        fore_power = self._powers[0] + _LEAST_POWER
        aft_power = self._powers[channel] + _LEAST_POWER
        product = self._products[channel]
        wanted_gain = np.sqrt(fore_power / aft_power) * np.exp(1j * np.angle(product))

        # A frequency weighs as the inverse of its gain's variance, and less where the band is weak.
        squared_coherence = np.abs(product) ** 2 / (fore_power * aft_power)
        excess = np.clip(squared_coherence - _NOISE_COHERENCE_SCORE / self._looks, 0, _MOST_COHERENCE)
        band_share = np.minimum(fore_power / fore_power.mean(), 1)
        weights = band_share * excess / ((1 - excess) / self._looks + _BEST_ACCURACY**2 * excess)
        mean_gain = np.sum(weights * fore_power * wanted_gain) / (np.sum(weights * fore_power) + _LEAST_POWER)
        if abs(mean_gain) == 0:
            return self.taps[channel]

        weighted = self._tap_responses.conj().T * weights
        normal = weighted @ self._tap_responses + np.diag(_TAP_SIGMAS**-2.0)
        taps = np.linalg.solve(normal, weighted @ (wanted_gain / mean_gain - 1))
        taps[HALO_BINS] += 1

        # The mean gain and phase belong to the balancing along range.
        response = self._tap_responses @ taps
        mean_phase_rad = np.angle(np.sum(np.abs(product) * response))
        rms_gain = np.sqrt(np.abs(response) ** 2 @ aft_power / aft_power.sum())
        return np.asarray(taps * np.exp(-1j * mean_phase_rad) / rms_gain)


@kernel
def _line_spectra(
    spectra: np.ndarray, used: np.ndarray, taper: np.ndarray, transform: fft.Transform
) -> tuple[np.ndarray, np.ndarray]:
    """Transform lines along range, and give weighted sums over them of the power and of fore · conj(channel).

    `spectra` are as in `Zones`, `used` (zone, row) is 1 for the lines to take and 0 for the rest, and `taper` is the
    (range) window. Both sums are (channel, range frequency), in the order of an FFT.
    """
    zones, channels, _, bins, rows = spectra.shape
    powers = np.zeros((channels, bins))
    products = np.zeros((channels, bins), np.complex128)

    # A line's level is its energy in the fore channel.
    levels = np.zeros(used.shape, np.float32)
    mean_level = 0.0
    for zone in range(zones):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            level = lanes.convert(0, np.float32)
            for r in range(bins):
                level += power(load_from(spectra[zone], 0, r, first) * taper[r])
            lanes.store(levels, (zone, first), level)
        for row in range(rows):
            mean_level += levels[zone, row] * used[zone, row]
    mean_level /= max(used.sum(), 1.0)
    if not mean_level:
        return powers, products

    fore = fft.workspace(transform)
    aft = fft.workspace(transform)
    frequency_rows = transform.radix.rows
    for zone in range(zones):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            # Bright lines are the most exact, but none may outweigh the rest.
            weights = lanes.load(used, (zone, first)) / (lanes.load(levels, (zone, first)) + mean_level)
            weights = lanes.where(lanes.places() >= lanes.repeated(run, rows), weights, 0)
            if not lanes.bits(weights > 0):
                continue

            for channel in range(channels):
                own = aft if channel else fore
                for r in range(bins):
                    complex_lanes.store(own, r, load_from(spectra[zone], channel, r, first) * taper[r])
                fft.run(transform, own)
                for k in range(bins):
                    value = complex_lanes.load(own, frequency_rows[k])
                    powers[channel, k] += lanes.total(power(value) * weights)
                    product = complex_lanes.load(fore, frequency_rows[k]) * conjugate(value)
                    products[channel, k] += complex_lanes.total(product * weights)
    return powers, products
