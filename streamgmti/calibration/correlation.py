"""How neighbouring range bins are correlated, which the taper of range compression decides."""

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import conjugate, join, load_from, power
from streamgmti.support.jit import kernel

# The sums fade by this factor with each probe.
_KEPT_SHARE = 0.98
# A taper correlates this many range bins. The range filter takes the band as holding this much white noise besides.
_TAPERED_LAGS = 4
_RANGE_LOADING = 0.05


class RangeCorrelation:
    """`squares` is the squared correlation of the residue between range bins 0, 1, 2, … apart."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._sums = np.zeros(HALO_BINS, complex)
        self.squares = np.eye(HALO_BINS)[0]

    def learn(self, probe: Probe) -> None:
        """From the clean rows of its first zone."""
        means = _mean_products(probe.zones.spectra[0], probe.clean[0].astype(np.float32))
        if means[0]:
            self._sums = _KEPT_SHARE * self._sums + means
            self.squares = np.abs(self._sums / self._sums[0]) ** 2

    def best_filter(self, frequencies: np.ndarray) -> np.ndarray:
        """At frequencies in cycles per bin, the gain of the three taps along range that give a point its best SNR.

        A taper in range compression shapes signal and noise alike, and Hamming's costs 1.3 dB. This recovers most.
        """
        if not self._sums[0]:
            return np.ones(len(frequencies))
        correlation = self._sums[:_TAPERED_LAGS] / self._sums[0].real
        tones = np.exp(2j * np.pi * np.outer(np.arange(_TAPERED_LAGS), frequencies))
        spectrum = np.maximum(2 * (correlation @ tones).real - 1, 0)
        taps = np.array([tones[1].conj(), tones[0], tones[1]])
        amplitudes = np.sqrt(spectrum)
        normal = (taps.conj() * (spectrum + _RANGE_LOADING)) @ taps.T
        gains = (np.linalg.solve(normal, taps.conj() @ amplitudes) @ taps).real
        return np.asarray(gains * amplitudes.sum() / (gains @ amplitudes))


@kernel
def _mean_products(spectra: np.ndarray, used: np.ndarray) -> np.ndarray:
    """By lag, the mean of residue · conj(residue further out), with each of the rows `used` brought to unit power."""
    bins, rows = spectra.shape[2:]
    means = np.zeros(HALO_BINS, np.complex128)
    residues = complex_lanes.zeros(bins)
    count = 0.0
    for run in range(lanes.runs(rows)):
        first = lanes.start_of(run, rows)
        total = lanes.convert(0, np.float32)
        fresh = lanes.where(lanes.places() >= lanes.repeated(run, rows), lanes.load(used, first), 0)
        for r in range(bins):
            residue = load_from(spectra, 0, r, first) - load_from(spectra, 1, r, first)
            complex_lanes.store(residues, r, residue)
            total += power(residue)
        weights = lanes.where(total > 0, fresh * bins / total, 0)
        count += lanes.total(fresh)
        for lag in range(HALO_BINS):
            products = join(0, 0)
            for r in range(bins - lag):
                products += complex_lanes.load(residues, r) * conjugate(complex_lanes.load(residues, r + lag))
            means[lag] += complex_lanes.total(products * weights) / (bins - lag)
    for lag in range(HALO_BINS):
        means[lag] /= max(count, 1.0)
    return means
