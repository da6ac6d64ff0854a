"""Balancing in range frequency: a short filter along range that matches each channel to the fore one."""

import numpy as np

from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import conjugate, load_from, power
from streamgmti.support.jit import kernel
from streamgmti.support.signals import hann

_LAGS = np.arange(-HALO_BINS, HALO_BINS + 1)
# Prior spread of the central taps and of the rest, and the best accuracy credited to any measurement.
_TAP_SIGMAS = np.where(np.abs(_LAGS) <= 1, 0.5, 0.1)
_BEST_ACCURACY = 0.002
_MEMORY_UPDATES = 100
# New taps cost a segment's filtering again, so they are fitted only once this share of the looks is new.
_REFIT_SHARE = 0.03


def unit_taps(channels: int) -> np.ndarray:
    """Those of filters that change nothing."""
    return np.tile(_LAGS == 0, (channels, 1)).astype(np.complex64)


class Equalizer:
    """`taps[c, k]` multiplies channel c at `k − HALO_BINS` bins further out. Their mean response is 1.

    The array is replaced when they change.
    """

    def __init__(self, channels: int, bins: int) -> None:
        self.taps = unit_taps(channels)
        self._transform = fft.transform_of(bins)
        self._taper = hann((np.arange(bins) - (bins - 1) / 2) / (bins + 1)).astype(np.float32)
        self._tones = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(bins), _LAGS))
        self._powers = np.zeros((channels, bins))
        self._products = np.zeros((channels, bins), complex)
        # How many looks the sums are worth, and how many of those have come since the taps were fitted.
        self._looks = self._new_looks = 0.0

    def forget(self) -> None:
        self._powers[:] = 0
        self._products[:] = 0
        self._looks = self._new_looks = 0.0

    @property
    def fit_deferred(self) -> bool:
        """Whether what it has lately learnt is still too little to change the taps."""
        return self._new_looks > 0

    def learn(self, spectra: np.ndarray, used: np.ndarray) -> None:
        """Add the (zone, row) lines `used` of the spectra of some `Zones`, which have had all but this balancing."""
        powers, products = _line_spectra(spectra, used.astype(np.float32), self._taper, self._transform)
        if not powers[0].any():
            return
        keep = 1 - 1 / _MEMORY_UPDATES
        self._powers, self._products = keep * self._powers + powers, keep * self._products + products
        looks = np.count_nonzero(used) / 4
        self._looks = keep * self._looks + looks
        self._new_looks += looks
        if self._new_looks >= _REFIT_SHARE * self._looks:
            self.taps = np.array([self.taps[0], *map(self._fit, range(1, len(self.taps)))], np.complex64)
            self._new_looks = 0.0

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """(channel, frequency) gain at frequencies in cycles per bin."""
        return np.asarray(self.taps @ np.exp(2j * np.pi * np.outer(_LAGS, frequencies)))

    @property
    def border_leaks(self) -> np.ndarray:
        """The share of the ground's power left 0, 1, 2, … bins inside the swath, as taps reach beyond it."""
        powers = (np.abs(self.taps) ** 2).max(axis=0)
        return np.asarray(np.maximum(powers[:HALO_BINS], powers[:HALO_BINS:-1]).cumsum()[::-1].astype(float))

    @property
    def delay_bins(self) -> float:
        """The largest delay, of either sign, between the fore channel and another."""
        low, high = self.response(np.array([-0.1, 0.1])).T
        return float(np.abs(np.angle(high * low.conj())).max() / (2 * np.pi * 0.2))

    def _fit(self, channel: int) -> np.ndarray:
        tiny = np.finfo(float).tiny ** 0.25
        fore = self._powers[0] + tiny
        aft = self._powers[channel] + tiny
        product = self._products[channel]
        coherence = np.abs(product) ** 2 / (fore * aft)
        excess = np.clip(coherence - 3 / self._looks, 0, 0.9999)
        # The ratio of powers, unlike a least-squares gain, does not shrink where the ground is faint.
        gain = np.sqrt(fore / aft) * np.exp(1j * np.angle(product))
        share = np.minimum(fore / fore.mean(), 1)
        weights = share * excess / ((1 - excess) / self._looks + _BEST_ACCURACY**2 * excess)
        mean = np.sum(weights * fore * gain) / (np.sum(weights * fore) + tiny)
        if abs(mean) == 0:
            return self.taps[channel]
        weighted = self._tones.conj().T * weights
        taps = np.linalg.solve(weighted @ self._tones + np.diag(_TAP_SIGMAS**-2.0), weighted @ (gain / mean - 1))
        taps[HALO_BINS] += 1
        # The mean gain and phase belong to the balancing along range.
        response = self._tones @ taps
        phase = np.angle(np.sum(np.abs(product) * response))
        return np.asarray(taps * np.exp(-1j * phase) / np.sqrt(np.abs(response) ** 2 @ aft / aft.sum()))


@kernel
def _line_spectra(
    spectra: np.ndarray, used: np.ndarray, taper: np.ndarray, transform: fft.Transform
) -> tuple[np.ndarray, np.ndarray]:
    """(channel, range frequency) weighted sums over the lines: of the power, and of fore · conj(channel)."""
    zones, channels, _, bins, rows = spectra.shape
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
    powers = np.zeros((channels, bins))
    products = np.zeros((channels, bins), np.complex128)
    fore = fft.workspace(transform)
    aft = fft.workspace(transform)
    places = transform.radix.rows
    for zone in range(zones if mean_level else 0):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            # Bright lines are the most exact, but none may outweigh the rest.
            weights = lanes.load(used, (zone, first)) / (lanes.load(levels, (zone, first)) + mean_level)
            weights = lanes.where(lanes.places() >= lanes.repeated(run, rows), weights, 0)
            for channel in range(channels if lanes.bits(weights > 0) else 0):
                own = aft if channel else fore
                for r in range(bins):
                    complex_lanes.store(own, r, load_from(spectra[zone], channel, r, first) * taper[r])
                fft.run(transform, own)
                for k in range(bins):
                    value = complex_lanes.load(own, places[k])
                    powers[channel, k] += lanes.total(power(value) * weights)
                    product = complex_lanes.load(fore, places[k]) * conjugate(value)
                    products[channel, k] += complex_lanes.total(product * weights)
    return powers, products
