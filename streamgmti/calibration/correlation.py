"""How neighbouring range bins are correlated, which the taper of range compression decides.

It is measured on the difference of the first two channels, which holds noise and little ground. Detection sets its
thresholds by it, and estimation uses it to undo the taper.
"""

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import conjugate, join, load_from, power
from streamgmti.support.jit import kernel

# The sums fade by this factor with each probe, and so span about 50. Chosen: the taper is fixed, so this may be long.
_KEPT_SHARE = 0.98
# The range filter uses so many lags, from 0 on. Chosen: a taper hardly correlates more, and the rest would add noise.
_TAPERED_LAGS = 4
# The range filter takes the band as holding this much white noise besides, relative to its mean power. Chosen: with
# less it would amplify the band's empty edges, and with more it would undo less of the taper.
_RANGE_LOADING = 0.05


class RangeCorrelation:
    """The running estimate of the correlation along range.

    squares: (HALO_BINS) squared magnitude of the residue's correlation between range bins 0, 1, 2, … apart.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._sums = np.zeros(HALO_BINS, complex)
        self.squares = np.eye(HALO_BINS)[0]

    def learn(self, probe: Probe) -> None:
        """Add the rows without a mover in the probe's first zone."""
        means = _mean_products(probe.zones.spectra[0], probe.clean[0].astype(np.float32))
        if means[0]:
            self._sums = _KEPT_SHARE * self._sums + means
            self.squares = np.abs(self._sums / self._sums[0]) ** 2

    def best_filter(self, frequencies: np.ndarray) -> np.ndarray:
        """The real gain of the three taps along range that give a point its best SNR, at frequencies in cycles per bin.

        A taper in range compression shapes signal and noise alike, and Hamming's costs 1.3 dB. This recovers most.
        With the noise's power spectrum S, a point has the amplitudes √S, and the gain G maximises

            (Σ G · √S)² / Σ G² · (S + loading)

        It is scaled to leave the point's peak as it is. The frequencies must cover the band evenly.
        """
        if not self._sums[0]:
            return np.ones(len(frequencies))

        correlation = self._sums[:_TAPERED_LAGS] / self._sums[0].real
        tones = np.exp(2j * np.pi * np.outer(np.arange(_TAPERED_LAGS), frequencies))
        spectrum = np.maximum(2 * (correlation @ tones).real - 1, 0)
        amplitudes = np.sqrt(spectrum)

        tap_responses = np.array([tones[1].conj(), tones[0], tones[1]])
        normal = (tap_responses.conj() * (spectrum + _RANGE_LOADING)) @ tap_responses.T
        taps = np.linalg.solve(normal, tap_responses.conj() @ amplitudes)
        gains = (taps @ tap_responses).real
        return np.asarray(gains * amplitudes.sum() / (gains @ amplitudes))


@kernel
def _mean_products(spectra: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The mean of residue · conj(residue further out) at each lag under `HALO_BINS`, with each row at unit power.

    `spectra` is one zone's (channel, part, range, row). `used` (row) is 1 for the rows to take and 0 for the rest.
    """
    _, _, bins, rows = spectra.shape
    means = np.zeros(HALO_BINS, np.complex128)
    residues = complex_lanes.zeros(bins)
    count = 0.0
    for run in range(lanes.runs(rows)):
        first = lanes.start_of(run, rows)
        # The last run overlaps the one before it, and no row may count twice.
        taken = lanes.where(lanes.places() >= lanes.repeated(run, rows), lanes.load(used, first), 0)
        energy = lanes.convert(0, np.float32)
        for r in range(bins):
            residue = load_from(spectra, 0, r, first) - load_from(spectra, 1, r, first)
            complex_lanes.store(residues, r, residue)
            energy += power(residue)
        weights = lanes.where(energy > 0, taken * bins / energy, 0)
        count += lanes.total(taken)

        for lag in range(HALO_BINS):
            products = join(0, 0)
            for r in range(bins - lag):
                products += complex_lanes.load(residues, r) * conjugate(complex_lanes.load(residues, r + lag))
            means[lag] += complex_lanes.total(products * weights) / (bins - lag)

    for lag in range(HALO_BINS):
        means[lag] /= max(count, 1.0)
    return means
