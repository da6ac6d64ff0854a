"""Fits the clutter of a pair of channels: its covariance in each band, and the effective number of looks.

A *band* is a set of cells whose clutter is taken to be alike: one Doppler cell of one zone of range in the stream, or a
whole image. Movers and bright points are *censored*, which is to leave them out of the fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from streamgmti.detection.looks import AFT, PAIR, Local
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.tiny import TINY_AMPLITUDE

# The rows of `GroundFit.moments`: the means of |fore|², of |aft|², and of the parts of fore · conj(aft).
MOMENTS = 4
FORE_POWER, AFT_POWER, CROSS_REAL, CROSS_IMAG = range(MOMENTS)
# While they are fitted, the row after them counts the cells that are kept.
_KEPT = MOMENTS
# The rows of the factors that censor a cell: one for each moment, and then these two. See `_fill_factors`.
_PER_RESIDUE = MOMENTS
_MOST_GROUND = MOMENTS + 1
_FACTORS = MOMENTS + 2

# A cell is censored if clutter would have as much ground, or as much residue, this rarely.
# Chosen. A higher rate cuts off the clutter's own tail, and a lower one lets faint movers into the fit.
_CENSORED_RATE = 1e-4
# The moments are fitted so many times, each time without the cells that the fit before censors.
# Chosen. Each round costs a pass over the cells, and the first has no fit to judge the residue by.
_ROUNDS = 3
# So the first round censors by total power alone, at a limit that is this many times more lenient.
# Chosen. It must leave room for speckle over a geometric mean, and a far larger one lets bright points in.
_START_LENIENCE = 5
# That limit follows from the level of at most so many cells of the band. Chosen: each costs a logarithm.
_START_CELLS = 16
# So many bands are fitted together, while their cells stay in the cache.
_BATCH_BANDS = 128

# A fitted coherence is at most this, which is a cancellation of 46 dB. It bounds the number of the methods' tables.
MAX_COHERENCE = 0.99995
# While censoring, a coherence is at most this, so that identical channels do not divide by zero.
_MAX_CENSORING_COHERENCE = 1 - 1e-9
# A normalised residue is at least this, so that its logarithm is finite.
_LEAST_RESIDUE = 1e-12
# A channel with no more power than this is empty. Its normalizer would be over 1e30, near the end of float32.
_EMPTY_POWER = 1e-60

# Fitted looks fall from the nominal number in steps of this ratio.
# Chosen. Each new number needs new tables, and coarser steps miss the asked rate by more.
_LOOKS_STEP = 1.2
# They do not fall under this, since the densities of the second eigenvalue need more than one look.
_LEAST_LOOKS = 1.3
# The search for them starts here, where the log variance is a million and so more than any data have.
_LEAST_SEARCHED_LOOKS = 1e-3


@dataclass(frozen=True)
class GroundFit:
    """The fitted clutter of some bands.

    `moments` is (`MOMENTS`, band). `log_variance` is the variance of the logarithm of a window's residue over its
    band's, which tells the number of looks at any coherence. With 0 there, the looks count in full.
    """

    moments: np.ndarray
    log_variance: float

    @staticmethod
    def of(looks: np.ndarray) -> "GroundFit":
        """Fit complex (look, channel, cell, band) values."""
        moments, residues, kept_cells = censored_fit(Local.of(looks), len(looks))
        # A censored cell has the residue 1, whose logarithm adds nothing.
        logs = np.log(residues, out=residues).ravel()
        mean = float(logs.sum()) / kept_cells
        mean_square = float(logs @ logs) / kept_cells
        return GroundFit(moments, mean_square - mean**2)

    @property
    def coherence(self) -> np.ndarray:
        """By band, the magnitude of the two channels' correlation coefficient."""
        moments = self.moments
        cross = np.hypot(moments[CROSS_REAL], moments[CROSS_IMAG])
        return np.asarray(np.minimum(cross / np.sqrt(moments[FORE_POWER] * moments[AFT_POWER]), MAX_COHERENCE))

    @property
    def phase_rad(self) -> np.ndarray:
        """By band, the clutter's ATI phase."""
        return np.asarray(np.arctan2(self.moments[CROSS_IMAG], self.moments[CROSS_REAL]))

    @property
    def normalizers(self) -> np.ndarray:
        """(channel, 1, band) complex64 factors that give the clutter unit power and zero phase; 0 where it is empty."""
        powers = self.moments[FORE_POWER : AFT_POWER + 1]
        cross = self.moments[CROSS_REAL] + 1j * self.moments[CROSS_IMAG]
        factors = np.ones((PAIR, len(cross)), complex)
        np.divide(cross, np.abs(cross), factors[AFT], where=cross != 0)
        factors *= powers**-0.5
        return np.asarray(np.where(powers > _EMPTY_POWER, factors, 0)[:, None], np.complex64)

    def effective_looks(self, nominal: int) -> float:
        """The number of looks n that explains the spread of the residue: ψ′(n) = `log_variance`.

        ψ′ is the trigamma function. Texture makes the looks fewer, and they are never more than the `nominal` number.
        """
        if self.log_variance <= special.polygamma(1, nominal):
            return float(nominal)
        looks = optimize.brentq(lambda n: special.polygamma(1, n) - self.log_variance, _LEAST_SEARCHED_LOOKS, nominal)
        steps = round(np.log(nominal / looks) / np.log(_LOOKS_STEP))
        return float(max(nominal / _LOOKS_STEP**steps, min(_LEAST_LOOKS, nominal)))


class CensoredFit(NamedTuple):
    """The `moments` of a `GroundFit`, and what its looks are fitted from.

    `residues` (cell, band), float32, is each cell's residue over its band's, or 1 if the cell is censored.
    `kept_cells` counts those that are not, in all bands, and is at least 1.
    """

    moments: np.ndarray
    residues: np.ndarray
    kept_cells: float


def censored_fit(local: Local, looks: int) -> CensoredFit:
    """Fit each band's clutter to (cell, band) covariances, each of which is a mean of so many `looks`."""
    # On clutter, a mean of n looks over its expectation is a gamma variable of shape n, over n.
    limit = special.gammainccinv(looks, _CENSORED_RATE) / looks

    # The geometric mean is a start that no few bright cells can move.
    step = 1 + len(local.ground) // _START_CELLS
    log_powers = np.log(local.ground[::step] + local.residue[::step] + np.finfo(np.float32).tiny)
    start_limits = _START_LENIENCE * limit * np.exp(log_powers.mean(axis=0).astype(float))

    moments, residues = _fit_in_rounds(
        local.ground, local.residue, local.mixed_real, local.mixed_imag, start_limits, limit
    )
    return CensoredFit(moments[:MOMENTS], residues, max(moments[_KEPT].sum(), 1))


@kernel
def _fit_in_rounds(
    ground: np.ndarray,
    residue: np.ndarray,
    mixed_real: np.ndarray,
    mixed_imag: np.ndarray,
    start_limits: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The moments with their row `_KEPT`, and `CensoredFit.residues`, from the (cell, band) fields of a `Local`.

    The first round keeps the cells whose total power is within their band's `start_limits`. The others keep those whose
    residue and ground are both within `limit` times the last fit's. One more pass judges the cells by the final fit.
    """
    cells, bands = ground.shape
    residues = np.empty(ground.shape, np.float32)
    moments = np.zeros((MOMENTS + 1, bands))
    sums = np.zeros((MOMENTS + 1, _BATCH_BANDS))
    factors = np.zeros((_FACTORS, _BATCH_BANDS))
    for first in range(0, bands, _BATCH_BANDS):
        count = min(_BATCH_BANDS, bands - first)
        for rounds_done in range(_ROUNDS + 1):
            sums[:] = 0
            for cell in range(cells):
                # The loop over bands vectorises only on such rows, and with a weight in place of a branch.
                ground_row = ground[cell, first:]
                residue_row = residue[cell, first:]
                mixed_real_row = mixed_real[cell, first:]
                mixed_imag_row = mixed_imag[cell, first:]
                ratio_row = residues[cell, first:]
                start_row = start_limits[first:]
                for n in range(count):
                    mean_power = (np.float64(ground_row[n]) + residue_row[n]) / 2
                    fore_power = mean_power + mixed_real_row[n]
                    aft_power = mean_power - mixed_real_row[n]
                    cross_real = mean_power - residue_row[n]
                    cross_imag = -mixed_imag_row[n]

                    power = fore_power * factors[FORE_POWER, n] + aft_power * factors[AFT_POWER, n]
                    in_phase = cross_real * factors[CROSS_REAL, n] + cross_imag * factors[CROSS_IMAG, n]
                    ratio = max(power - in_phase, _LEAST_RESIDUE) * factors[_PER_RESIDUE, n]
                    if rounds_done:
                        kept = (ratio <= limit) & (power + in_phase <= factors[_MOST_GROUND, n])
                    else:
                        kept = 2 * mean_power <= start_row[n]
                    ratio_row[n] = ratio if kept else 1.0

                    weight = np.float64(kept)
                    sums[FORE_POWER, n] += weight * fore_power
                    sums[AFT_POWER, n] += weight * aft_power
                    sums[CROSS_REAL, n] += weight * cross_real
                    sums[CROSS_IMAG, n] += weight * cross_imag
                    sums[_KEPT, n] += weight

            for n in range(count):
                moments[_KEPT, first + n] = sums[_KEPT, n]
                if rounds_done < _ROUNDS:
                    for moment in range(MOMENTS):
                        moments[moment, first + n] = (sums[moment, n] + TINY_AMPLITUDE) / max(sums[_KEPT, n], 1.0)
                    _fill_factors(moments[:MOMENTS, first + n], limit, factors[:, n])
    return moments, residues


@inlined
def _fill_factors(moments: np.ndarray, limit: float, out: np.ndarray) -> None:
    """Fill the factors by which the cells of a band with these `moments` are censored.

    The first two turn a cell's powers into their normalised mean P. The next two turn its interferogram into Q, the
    normalised part that has the clutter's phase. Its residue is then P − Q and its ground P + Q, where the clutter has
    1 − ρ and 1 + ρ. The last two factors are one over that residue, and the most ground that is kept.
    """
    fore = moments[FORE_POWER]
    aft = moments[AFT_POWER]
    real = moments[CROSS_REAL]
    imag = moments[CROSS_IMAG]
    coherence = min(np.sqrt((real * real + imag * imag) / (fore * aft)), _MAX_CENSORING_COHERENCE)

    out[FORE_POWER] = 0.5 / fore
    out[AFT_POWER] = 0.5 / aft
    out[CROSS_REAL] = real / (fore * aft * coherence)
    out[CROSS_IMAG] = imag / (fore * aft * coherence)
    out[_PER_RESIDUE] = 1 / (1 - coherence)
    out[_MOST_GROUND] = limit * (1 + coherence)
