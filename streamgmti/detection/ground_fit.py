"""Fitting the clutter of a channel pair: its covariance in each band, and the effective number of looks."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from streamgmti.detection.looks import Local
from streamgmti.support.jit import inlined, kernel

# A cell is censored where clutter would be as strong, in the sum or the difference, this rarely.
_CENSORED_RATE = 1e-4
# Fitted looks fall from the nominal number in steps of this ratio, so that tables are seldom made anew.
_LOOKS_STEP = 1.2
_LEAST_LOOKS = 1.3
# The first of some rounds censors by power alone, this much more leniently, from the level of so many cells.
_ROUNDS = 3
_START_RATIO = 5
_START_CELLS = 16
# So many bands are fitted together, while their cells stay in the cache.
_BATCH = 128
MAX_COHERENCE = 0.99995
# The rows of the sums: `GroundFit.moments`, and how many cells are kept.
_FORE, _AFT, _REAL, _IMAG, _KEPT = _SUMS = (0, 1, 2, 3, 4)
# The rows of the factors: one for each moment, the inverse of the clutter's residue, and the most ground that is kept.
_PER_RESIDUE = 4
_MOST_GROUND = 5
_FACTORS = 6


@dataclass(frozen=True)
class GroundFit:
    """`moments` (4, band) are the means of |fore|², |aft|², and the real and imaginary parts of fore · conj(aft).

    `log_variance` is that of the logarithm of a window's residue, which tells the looks at any coherence.
    """

    moments: np.ndarray
    log_variance: float

    @staticmethod
    def of(looks: np.ndarray) -> "GroundFit":
        """From (look, channel, cell, band) values."""
        moments, residues, count = clutter_moments(Local.of(looks), len(looks))
        # A censored cell has the residue 1, whose logarithm adds nothing.
        logs = np.log(residues, out=residues).ravel()
        mean = float(logs.sum()) / count
        square = float(logs @ logs) / count
        return GroundFit(moments, square - mean**2)

    @property
    def coherence(self) -> np.ndarray:
        return np.asarray(
            np.minimum(np.hypot(*self.moments[2:]) / np.sqrt(self.moments[0] * self.moments[1]), MAX_COHERENCE)
        )

    @property
    def phase_rad(self) -> np.ndarray:
        return np.asarray(np.arctan2(self.moments[3], self.moments[2]))

    @property
    def normalizers(self) -> np.ndarray:
        """(channel, 1, band) factors that give the clutter unit power and zero phase."""
        cross = self.moments[_REAL] + 1j * self.moments[_IMAG]
        factors = np.ones((2, len(cross)), complex)
        np.divide(cross, np.abs(cross), factors[1], where=cross != 0)
        factors *= self.moments[:2] ** -0.5
        return np.asarray(np.where(self.moments[:2] > 1e-60, factors, 0)[:, None], np.complex64)

    def effective_looks(self, nominal: int) -> float:
        """Never more than the looks taken. Texture makes them fewer."""
        if self.log_variance <= special.polygamma(1, nominal):
            return float(nominal)
        looks = optimize.brentq(lambda n: special.polygamma(1, n) - self.log_variance, 1e-3, nominal)
        return float(
            max(
                nominal / _LOOKS_STEP ** round(np.log(nominal / looks) / np.log(_LOOKS_STEP)),
                min(_LEAST_LOOKS, nominal),
            )
        )


def clutter_moments(local: Local, looks: int) -> tuple[np.ndarray, np.ndarray, float]:
    """`GroundFit.moments` from (cell, band) means of so many looks.

    With them come each cell's residue over its band's, which is 1 if it is censored, and how many cells are not.
    """
    limit = special.gammainccinv(looks, _CENSORED_RATE) / looks
    step = 1 + len(local.ground) // _START_CELLS
    # The geometric mean is a start that no few bright cells can move.
    logs = np.log(local.ground[::step] + local.residue[::step] + np.finfo(np.float32).tiny)
    start = _START_RATIO * limit * np.exp(logs.mean(axis=0).astype(float))
    moments, residues = _censored_moments(local.ground, local.residue, local.mixed_real, local.mixed_imag, start, limit)
    return moments[:_KEPT], residues, max(moments[_KEPT].sum(), 1)


@kernel
def _censored_moments(
    ground: np.ndarray, residue: np.ndarray, real: np.ndarray, imag: np.ndarray, start: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """`GroundFit.moments` with a fifth row of how many cells are kept, and each cell's residue over its band's.

    Cells of more power than `start` are left out of the first round. The inner loops run over bands, and vectorise.
    """
    (cells, bands) = ground.shape
    out = np.empty(ground.shape, np.float32)
    moments = np.zeros((len(_SUMS), bands))
    sums = np.zeros((len(_SUMS), _BATCH))
    factors = np.zeros((_FACTORS, _BATCH))
    for first in range(0, bands, _BATCH):
        count = min(_BATCH, bands - first)
        for turn in range(_ROUNDS + 1):
            sums[:] = 0
            for cell in range(cells):
                both = ground[cell, first:]
                apart = residue[cell, first:]
                mixed = real[cell, first:]
                turned = imag[cell, first:]
                ratios = out[cell, first:]
                starts = start[first:]
                for n in range(count):
                    mean = (np.float64(both[n]) + apart[n]) / 2
                    fore = mean + mixed[n]
                    aft = mean - mixed[n]
                    along = mean - apart[n]
                    across = -turned[n]
                    power = fore * factors[_FORE, n] + aft * factors[_AFT, n]
                    aligned = along * factors[_REAL, n] + across * factors[_IMAG, n]
                    ratio = max(power - aligned, 1e-12) * factors[_PER_RESIDUE, n]
                    kept = (
                        (ratio <= limit) & (power + aligned <= factors[_MOST_GROUND, n])
                        if turn
                        else 2 * mean <= starts[n]
                    )
                    ratios[n] = ratio if kept else 1.0
                    weight = np.float64(kept)
                    sums[_FORE, n] += weight * fore
                    sums[_AFT, n] += weight * aft
                    sums[_REAL, n] += weight * along
                    sums[_IMAG, n] += weight * across
                    sums[_KEPT, n] += weight
            for n in range(count):
                moments[_KEPT, first + n] = sums[_KEPT, n]
                if turn < _ROUNDS:
                    for moment in range(_KEPT):
                        moments[moment, first + n] = (sums[moment, n] + 1e-100) / max(sums[_KEPT, n], 1.0)
                    _fill_factors(moments[:_KEPT, first + n], limit, factors[:, n])
    return moments, out


@inlined
def _fill_factors(moments: np.ndarray, limit: float, out: np.ndarray) -> None:
    """What turns a cell's four moments into its power and the part aligned with the clutter's, and their limits."""
    fore = moments[0]
    aft = moments[1]
    real = moments[2]
    imag = moments[3]
    coherence = min(np.sqrt((real * real + imag * imag) / (fore * aft)), 1 - 1e-9)
    out[_FORE] = 0.5 / fore
    out[_AFT] = 0.5 / aft
    out[_REAL] = real / (fore * aft * coherence)
    out[_IMAG] = imag / (fore * aft * coherence)
    out[_PER_RESIDUE] = 1 / (1 - coherence)
    out[_MOST_GROUND] = limit * (1 + coherence)
