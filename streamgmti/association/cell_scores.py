"""What one cell of a map says for a curve that passes through it: a log-likelihood ratio of an echo against noise.

The two planes count as independent. Each is looked up in a table by its byte of the cell's code.
"""

import numpy as np

from streamgmti.association.window import nearest, side_levels
from streamgmti.detection.evidence import CLAIMED, CODES_PER_OCTAVE, RATIOS, ground_byte, residue_byte
from streamgmti.support.jit import inlined, leaf

# In each segment and plane, an echo is taken to have one of these SNRs: faded out, faint, or clear. They are chosen
# for faint vehicles, since strong ones are followed under any model.
_SNRS = np.array([0, 3, 12])
# The share of segments in which the residue has each SNR. The first bounds the cost of an empty cell at −log 0.3, which
# lets a curve cross a fade. A larger one lets curves wander further through noise.
_RESIDUE_SHARES = np.array([0.3, 0.4, 0.3])
# The same shares for the ground plane. Clutter mostly hides a vehicle there, so an empty cell says little against it.
_GROUND_SHARES = np.array([0.8, 0.1, 0.1])
# Over this log ratio a cell's score grows only as a logarithm, since the ground's tails are heavier than noise's. With
# a higher knee, one bright cell would pay for a detour.
_KNEE_LOG_RATIO = 3.0
# From this ratio on, a cell is held against the level around it. Noise reaches it in one cell of twenty, and the level
# is dear to compute. A lower cell adds under 0.5 to a curve's score anyway.
_LEVELLED_RATIO = 3.0
_LEVELLED_CODE = int(np.searchsorted(RATIOS[:CLAIMED], _LEVELLED_RATIO))
# A level under this counts as 1. The mean of four independent cells of even ground has a deviation of 0.5, so it seldom
# gets higher.
_EVEN_SIDE_LEVEL = 2.0


def _log_ratio_table(shares: np.ndarray) -> np.ndarray:
    """The score of each value of a plane's byte, for a Rayleigh echo that has each of `_SNRS` for a share of the time.

    With x the cell's ratio, and p the share of the SNR s, the log-likelihood ratio is

        ℓ = log Σ p / (1 + s) · exp(x · s / (1 + s)).

    Over the knee k, the score is k + log(1 + ℓ − k). A claimed cell scores as one with noise's mean ratio of 1.
    """
    exact = np.logaddexp.reduce(np.log(shares / (1 + _SNRS)) + np.outer(RATIOS, _SNRS / (1 + _SNRS)), axis=1)
    limited = np.minimum(exact, _KNEE_LOG_RATIO) + np.log1p(np.maximum(exact - _KNEE_LOG_RATIO, 0))
    of_claimed = np.interp(1.0, RATIOS[:CLAIMED], exact[:CLAIMED])
    return np.where(np.arange(len(RATIOS)) < CLAIMED, limited, of_claimed)


_RESIDUE_LOG_RATIOS = _log_ratio_table(_RESIDUE_SHARES)
_GROUND_LOG_RATIOS = _log_ratio_table(_GROUND_SHARES)


@leaf
def cell_log_ratio(evidence: np.ndarray, range_bin: int, cell: int) -> float:
    """The score of one cell of a map, summed over both planes. Off the swath it counts as a claimed cell."""
    residue_code = CLAIMED
    ground_code = CLAIMED
    if 0 <= range_bin < len(evidence):
        code = int(np.int64(evidence[range_bin, cell]))
        residue_code = residue_byte(code)
        ground_code = ground_byte(code)
        if _LEVELLED_CODE <= residue_code < CLAIMED or _LEVELLED_CODE <= ground_code < CLAIMED:
            levels = side_levels(evidence, range_bin, cell)
            residue_code = _over_level(residue_code, max(levels.residue_in_range, levels.residue_in_doppler))
            ground_code = _over_level(ground_code, max(levels.ground_in_range, levels.ground_in_doppler))
    return float(_RESIDUE_LOG_RATIOS[residue_code] + _GROUND_LOG_RATIOS[ground_code])


@inlined
def _over_level(code: int, level: float) -> int:
    """A plane's byte with its ratio divided by the level around it, unless it is claimed or the ground is even."""
    if level < _EVEN_SIDE_LEVEL or code >= CLAIMED:
        return code
    return max(code - nearest(CODES_PER_OCTAVE * np.log2(level)), 0)
