"""The likelihood ratio of a Gaussian mover whose velocity and SCR are estimated in each cell (Budillon)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.tables import Method, Tables


@dataclass(frozen=True)
class LikelihoodRatio(Method):
    """On both channels, not their product alone, so the ratio's maximum has a closed form.

    Over all ATI phases, whitened movers span the real combinations of the sum and j times the difference. The
    best of them is the larger eigenvalue of a real 2×2 matrix, the size here, and the ratio rises with it.
    For clutter that matrix is a real Wishart one at any coherence. No angle is needed.
    """

    size = Size.LIKELIHOOD
    angle = Angle.NONE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        first = looks * size
        # The smaller eigenvalue is integrated out, and the angle is left uniform.
        below = first * special.gammainc(looks - 0.5, first) - (looks - 0.5) * special.gammainc(looks + 0.5, first)
        return np.asarray((looks - 1.5) * np.log(first) - first + np.log(np.maximum(below, 1e-300)) + 0 * angle)

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return size


def moves(local: Local, coherence: np.ndarray) -> np.ndarray:
    """A bright point at rest is as unlike clutter as a mover is, but leaves no more residue than the ground."""
    return np.asarray(local.residue / (1 - coherence) > np.maximum(2, 1e-3 * local.ground / (1 - coherence)))


def majority_surprise(looks: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Each look is tested alone, and the surprise is that of the weakest vote in the strongest majority."""
    count = len(looks)
    # Mixed like sub-bands, the looks stay independent and each holds an equal part of a point.
    spread = np.fft.fft(looks, axis=0, norm="ortho")
    tables = Tables(LikelihoodRatio(), 1.0, coherence)
    votes = np.sort([tables.surprise(Local.of(look[None])) for look in spread], axis=0)[(count - 1) // 2]
    needed = count // 2 + 1
    levels = np.geomspace(1e-3, 700 / needed, 200)
    majority = -np.log(special.betainc(needed, count - needed + 1, np.exp(-levels)))
    return np.asarray(np.interp(votes, levels, majority, left=0.0), np.float32)
