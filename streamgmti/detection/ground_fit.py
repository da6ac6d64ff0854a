"""Fitting the clutter of a channel pair: its covariance in each band, and the effective number of looks."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from streamgmti.detection.looks import Local
from streamgmti.support.jit import kernel

# A cell is censored where clutter would be as strong, in the sum or the difference, this rarely.
_CENSORED_RATE = 1e-4
# Fitted looks fall from the nominal number in steps of this ratio, so that tables are seldom made anew.
_LOOKS_STEP, _LEAST_LOOKS = 1.2, 1.3
MAX_COHERENCE = 0.99995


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
        local = Local.of(looks)
        power = (local.ground.astype(float) + local.residue) / 2
        cells = np.array([power + local.mixed_real, power - local.mixed_real, power - local.residue, -local.mixed_imag])
        limit = special.gammainccinv(len(looks), _CENSORED_RATE) / len(looks)
        moments, residues = _censored_moments(np.ascontiguousarray(cells.transpose(2, 0, 1)), limit)
        lit = residues[residues > 0]
        return GroundFit(moments, float(np.log(lit).var()) if len(lit) else 0.0)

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
        factors = np.array([np.ones(self.moments.shape[1]), np.exp(1j * self.phase_rad)]) / np.sqrt(self.moments[:2])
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


@kernel
def _censored_moments(cells: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The means of (band, moment, cell), and each cell's residue over its band's: zero where it is censored."""
    moments, residues = np.zeros((4, len(cells))), np.zeros((len(cells), cells.shape[2]))
    for band in range(len(cells)):
        fore, aft, real, imag, out = cells[band, 0], cells[band, 1], cells[band, 2], cells[band, 3], residues[band]
        # The geometric mean is a start that no few bright cells can move.
        level = np.exp(np.mean(np.log(fore[:: 1 + len(fore) // 16] + aft[:: 1 + len(fore) // 16] + 1e-100)))
        for n in range(len(out)):
            out[n] = fore[n] + aft[n] <= 5 * limit * level
        for _ in range(3):
            a = b = c = d = count = 1e-100
            for n in range(len(out)):
                kept = np.float64(out[n] > 0)
                a, b, c, d = a + kept * fore[n], b + kept * aft[n], c + kept * real[n], d + kept * imag[n]
                count += kept
            moments[:, band] = np.array((a, b, c, d)) / max(count, 1.0)
            a, b, c, d = moments[:, band]
            coherence = min(np.hypot(c, d) / np.sqrt(a * b), 1 - 1e-9)
            for n in range(len(out)):
                power, aligned = (fore[n] / a + aft[n] / b) / 2, (real[n] * c + imag[n] * d) / (a * b * coherence)
                residue = max(power - aligned, 1e-12) / (1 - coherence)
                out[n] = residue if residue <= limit and power + aligned <= limit * (1 + coherence) else 0.0
    return moments, residues
