"""The likelihood ratio of a Gaussian mover whose velocity and SCR are estimated in each cell (Budillon)."""

import numpy as np
from scipy import special

from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.methods.statistics import BySize
from streamgmti.detection.tables import LEAST_PROBABILITY, LEAST_SURPRISE, Tables

# A mover has more than this many times the clutter's residue.
# Chosen. A lower ratio keeps more points at rest, by their noise, and a higher one drops slow movers.
_LEAST_RESIDUE_RATIO = 2
# Its residue is also more than this share of its own ground, since a bright point may cancel by no more than 30 dB.
# Chosen. A point that cancels worse is kept, and a mover with an ATI phase under 2·√share = 0.06 rad is dropped.
_LEAKED_SHARE = 1e-3
# The majority's surprise is interpolated between so many surprises of one vote, in even ratios.
_VOTE_POINTS = 200
# They end where the majority's is about this, just before its probability would underflow.
_MOST_MAJORITY_SURPRISE = 700


class LikelihoodRatio(BySize):
    """The generalised likelihood ratio. It uses both channels, not their product alone, so it has a closed form.

    Over all ATI phases, whitened movers span the real combinations of the sum and j times the difference. The best of
    them is the larger eigenvalue of a real 2×2 matrix, which is the size here, and the ratio rises with it. For clutter
    that matrix is a real Wishart one at any coherence. No angle is needed.
    """

    size = Size.LIKELIHOOD
    angle = Angle.NONE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        """With λ = n · size, the density is λ^(n − 3/2) · exp(−λ) · (λ·P(n − ½, λ) − (n − ½)·P(n + ½, λ)).

        P is the regularised incomplete gamma function, from integrating the smaller eigenvalue out. The angle is
        uniform.
        """
        larger = looks * size
        smaller = larger * special.gammainc(looks - 0.5, larger) - (looks - 0.5) * special.gammainc(looks + 0.5, larger)
        by_size = (looks - 1.5) * np.log(larger) - larger + np.log(np.maximum(smaller, LEAST_PROBABILITY))
        return np.broadcast_to(by_size, np.broadcast_shapes(size.shape, angle.shape))


def leaves_residue(local: Local, coherence: np.ndarray) -> np.ndarray:
    """The method's filter: which normalised windows have more residue than clutter or a bright point at rest leaves.

    Such a point is as unlike clutter as a mover is, so the ratio alone would detect it.
    """
    clutter_residue = 1 - coherence
    least_ratio = np.maximum(_LEAST_RESIDUE_RATIO, _LEAKED_SHARE * local.ground / clutter_residue)
    return np.asarray(local.residue / clutter_residue > least_ratio)


def majority_surprise(looks: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """The (cell, band) surprise of a majority vote among normalised (look, channel, cell, band) values.

    Each of the n looks is tested alone, and a majority is m = n // 2 + 1 of them. If the m-th strongest has the tail
    probability p, then clutter has such a majority with the probability I(p; m, n − m + 1), a binomial tail.
    """
    count = len(looks)
    majority = count // 2 + 1
    # Mixed like sub-bands, the looks stay independent and each holds an equal part of a point.
    mixed = np.fft.fft(looks, axis=0, norm="ortho")
    tables = Tables(LikelihoodRatio(), 1.0, coherence)
    deciding_vote = np.sort([tables.surprise(Local.of(look[None])) for look in mixed], axis=0)[count - majority]

    of_one = np.geomspace(LEAST_SURPRISE, _MOST_MAJORITY_SURPRISE / majority, _VOTE_POINTS)
    of_majority = -np.log(special.betainc(majority, count - majority + 1, np.exp(-of_one)))
    return np.asarray(np.interp(deciding_vote, of_one, of_majority, left=0.0), np.float32)
