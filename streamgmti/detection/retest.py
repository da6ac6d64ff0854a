"""The second test, of the few cells that have passed a method's first, where the ground around them is uneven.

It can only take cells away. Where `Texture` finds the ground even, the first test stands.
"""

import math
from functools import lru_cache

import numpy as np

from streamgmti.detection import cfar
from streamgmti.detection.ground_fit import MAX_COHERENCE
from streamgmti.detection.looks import Local
from streamgmti.detection.scan import Thresholds
from streamgmti.detection.tables import Method, Tables
from streamgmti.detection.texture import Ring, Texture
from streamgmti.doppler.cancellation import GROUND, RESIDUE

# The ground in a window is that of its ring, but no less than the window itself holds and no more than this many times
# that. So a lake's shore does not lend its coherence to the water. Three looks fade so deeply in one window of 25.
_DEEPEST_FADE = 4.0
# For a test of one look, a ring's level is beyond doubt up to so many standard errors under it. Noise alone is higher
# in one ring of 30. Fainter texture trips a test of more looks, so this falls to 0 for as many as the ring is worth.
_DOUBT_SIGMAS = 1.7
# The papers' thresholds take the clutter as known, as if from this many training cells.
_KNOWN_CELLS = 1e6


@lru_cache(maxsize=256)
def _threshold(rate: float, looks: float, training_cells: float) -> float:
    """For a mean of `looks`, over a background of so many independent cells of one look."""
    return float(cfar.threshold(rate, looks, training_cells / looks))


def _backgrounds(texture: Texture, ring: Ring, rate: float, looks: float, training_cells: float) -> np.ndarray:
    """(plane, cell) powers to test against, over those of a first test with so many `training_cells`, and at least 1.

    An uneven plane has its ring's level, times the ratio of the thresholds for the ring's cells and for those. Where
    only the ground is shown to be uneven, a little of it may still reach the residue, which then has as much of its
    ring's level as is beyond doubt.
    """
    margin = _threshold(rate, looks, ring.independent) / _threshold(rate, looks, training_cells)
    doubt = math.exp(_DOUBT_SIGMAS * max(1 - looks / ring.independent, 0) / math.sqrt(ring.independent))
    factors = np.where(texture.uneven, margin, 0.0)
    factors[RESIDUE, texture.uneven[GROUND] & ~texture.uneven[RESIDUE]] = 1 / doubt
    return np.asarray(np.maximum(texture.levels * factors, 1))


def hits_that_stand(
    hits: np.ndarray, texture: Texture, ring: Ring, first: Thresholds, rate: float, looks: int
) -> np.ndarray:
    """Which of the scan's hits are still over `first` when each plane's background is raised to its ring's level.

    The residue is a mean of `looks`. What a field adds to it comes from one direction, and so is a single look. With
    the single-look threshold T(n) for n training cells, a plane's threshold rises by level · T(ring) − T(CFAR).
    """
    usual = _threshold(rate, 1, first.training_cells)
    rise = usual * (_backgrounds(texture, ring, rate, 1, first.training_cells) - 1)
    residue = (hits["ratio"] - hits["ground"]) / (1 + rise[RESIDUE] / first.alone)
    together = looks * residue + hits["ground"] / (1 + rise[GROUND] / usual)
    over = np.where(hits["ground"] > 0, together > first.together, residue > first.alone)
    return np.asarray(over | ~rise.any(axis=0))


def windows_that_stand(
    local: Local, coherence: np.ndarray, texture: Texture, ring: Ring, method: Method, rate: float, looks: float
) -> np.ndarray:
    """Which of some windows are still over the method's threshold, for the clutter that lies around them.

    `local` is normalised for the fitted clutter, whose `coherence` ρ gives it the ground G = 1 + ρ and the residue
    D = 1 − ρ. Noise stays as the ground brightens or fades, so the two are followed apart.

    Most windows are settled by their residue. One that has less than a raised D holds no mover, however unlike
    the clutter it is. One whose residue alone is over its threshold is no ground, whatever the ground's power.
    """
    raised = _backgrounds(texture, ring, rate, looks, _KNOWN_CELLS)[RESIDUE]
    residue = raised * (1 - coherence)
    stands = ~texture.uneven.any(axis=0) | (local.residue > _threshold(rate, looks, _KNOWN_CELLS) * residue)
    unsettled = np.flatnonzero(~stands & ((raised == 1) | (local.residue > residue)))
    if len(unsettled):
        own, fitted = local[unsettled], 1 + coherence[unsettled]
        around = np.clip(texture.levels[GROUND, unsettled] * fitted, own.ground, _DEEPEST_FADE * own.ground)
        ground = np.where(texture.uneven[GROUND, unsettled], around, fitted)
        stands[unsettled] = _surprise(own, ground, residue[unsettled], method, looks) > -math.log(rate)
    return np.asarray(stands)


def _surprise(local: Local, ground: np.ndarray, residue: np.ndarray, method: Method, looks: float) -> np.ndarray:
    """Of each window, over clutter of the power (G + D)/2 and the coherence (G − D)/(G + D). G is at least D."""
    ground = np.maximum(ground, residue)
    tables = Tables(method, looks, np.minimum((ground - residue) / (ground + residue), MAX_COHERENCE))
    scale = (2 / (ground + residue)).astype(np.float32)
    return np.asarray(tables.surprise(Local(*(part[None] * scale for part in local.parts)))[0])
