"""Balancing in range frequency: a short filter along range that matches each channel to the fore one."""

import numpy as np
import scipy.fft

from streamgmti.support.jit import kernel
from streamgmti.support.signals import hann

# The filter reaches this many bins to each side, which covers a delay and ripple from echoes that long.
HALO_BINS = 8
_LAGS = np.arange(-HALO_BINS, HALO_BINS + 1)
# Prior spread of the central taps and of the rest, and the best accuracy credited to any measurement.
_TAP_SIGMAS = np.where(np.abs(_LAGS) <= 1, 0.5, 0.1)
_BEST_ACCURACY = 0.002
_MEMORY_UPDATES = 100


class Equalizer:
    """`taps[c, k]` multiplies channel c at `k − HALO_BINS` bins further out. Their mean response is 1."""

    def __init__(self, channels: int, bins: int) -> None:
        self.taps = np.zeros((channels, len(_LAGS)), np.complex64)
        self.taps[:, HALO_BINS] = 1
        self._taper = hann((np.arange(bins) - (bins - 1) / 2) / (bins + 1)).astype(np.float32)
        self._tones = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(bins), _LAGS))
        self._powers = np.zeros((channels, bins))
        self._products = np.zeros((channels, bins), complex)
        self._looks = 0.0

    def forget(self) -> None:
        self._powers[:], self._products[:], self._looks = 0, 0, 0.0

    def learn(self, ground: np.ndarray) -> None:
        """Add (channel, line, range) cells of co-registered ground that have had all but this balancing."""
        spectra = scipy.fft.fft(ground * self._taper)
        powers = spectra.real**2 + spectra.imag**2
        # Bright lines are the most exact, but none may outweigh the rest.
        levels = powers[0].mean(axis=1).astype(float)
        if not levels.any():
            return
        weights = 1 / (levels + levels.mean())
        keep = 1 - 1 / _MEMORY_UPDATES
        self._powers = keep * self._powers + weights @ powers
        self._products = keep * self._products + weights @ (spectra[0] * spectra.conj())
        self._looks = keep * self._looks + len(levels) / 4
        for channel in range(1, len(self.taps)):
            self.taps[channel] = self._fit(channel)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """(channel, frequency) gain at frequencies in cycles per bin."""
        return np.asarray(self.taps @ np.exp(2j * np.pi * np.outer(_LAGS, frequencies)))

    def border_leaks(self, distance_bins: np.ndarray) -> np.ndarray:
        """The share of the ground's power that does not cancel this far inside the swath, as taps reach beyond it."""
        powers = (np.abs(self.taps) ** 2).max(axis=0)
        beyond = np.maximum(powers[:HALO_BINS], powers[:HALO_BINS:-1]).cumsum()[::-1]
        return np.asarray(np.interp(distance_bins, np.arange(HALO_BINS), beyond, right=0))

    @property
    def delay_bins(self) -> float:
        """The largest delay, of either sign, between the fore channel and another."""
        low, high = self.response(np.array([-0.1, 0.1])).T
        return float(np.abs(np.angle(high * low.conj())).max() / (2 * np.pi * 0.2))

    def _fit(self, channel: int) -> np.ndarray:
        tiny = np.finfo(float).tiny ** 0.25
        fore, aft, product = self._powers[0] + tiny, self._powers[channel] + tiny, self._products[channel]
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
        return np.asarray(taps * np.exp(-1j * phase) / np.sqrt(np.average(np.abs(response) ** 2, weights=aft)))


def balance(spectra: np.ndarray, taps: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """Filter (channel, range, Doppler) `spectra`, which have a halo, and scale by (range, channel) `gains`.

    `out` is float32 (range, channel, real/imaginary, Doppler).
    """
    _balance(spectra.view(np.float32), taps, gains, out)


def as_complex(balanced: np.ndarray) -> np.ndarray:
    """The output of `balance` as complex (channel, range, Doppler)."""
    out = np.empty((balanced.shape[1], balanced.shape[0], balanced.shape[3]), np.complex64)
    out.real, out.imag = balanced.transpose(2, 1, 0, 3)
    return out


@kernel
def _balance(spectra: np.ndarray, taps: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    cells = out.shape[3]
    by_real, by_imag = np.empty(2 * cells, np.float32), np.empty(2 * cells, np.float32)
    for r in range(len(out)):
        fore, real, imag = spectra[0, r + HALO_BINS], out[r, 0, 0], out[r, 0, 1]
        for f in range(cells):
            real[f], imag[f] = fore[2 * f], fore[2 * f + 1]
        for channel in range(1, len(spectra)):
            rows, gain = spectra[channel, r:], gains[r, channel]
            last, tap = rows[2 * HALO_BINS], taps[channel, 2 * HALO_BINS] * gain
            for n in range(2 * cells):
                by_real[n], by_imag[n] = tap.real * last[n], tap.imag * last[n]
            # Four taps a pass keep the sums in registers.
            for k in range(0, 2 * HALO_BINS, 4):
                a, b = taps[channel, k] * gain, taps[channel, k + 1] * gain
                c, d = taps[channel, k + 2] * gain, taps[channel, k + 3] * gain
                w, x, y, z = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
                for n in range(2 * cells):
                    p, q, s, t = w[n], x[n], y[n], z[n]
                    by_real[n] += a.real * p + b.real * q + c.real * s + d.real * t
                    by_imag[n] += a.imag * p + b.imag * q + c.imag * s + d.imag * t
            real, imag = out[r, channel, 0], out[r, channel, 1]
            for f in range(cells):
                real[f] = by_real[2 * f] - by_imag[2 * f + 1]
                imag[f] = by_real[2 * f + 1] + by_imag[2 * f]
