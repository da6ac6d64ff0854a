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
# A ring's level is beyond doubt up to so many standard errors under it. Noise alone is higher in one ring of 20.
_DOUBT_SIGMAS = 1.5
# The papers' thresholds take the clutter as known, as if from this many training cells.
_KNOWN_CELLS = 1e6


@lru_cache(maxsize=256)
def _threshold(rate: float, looks: float, training_cells: float) -> float:
    """For a mean of `looks`, over a background of so many independent cells of one look."""
    return float(cfar.threshold(rate, looks, training_cells / looks))


def _backgrounds(texture: Texture, ring: Ring, margin: float) -> np.ndarray:
    """(plane, cell) powers to test against, over those of the first test and never under them.

    An uneven plane has its ring's level, times the `margin` that so noisy a measure needs. Where only the ground is
    shown to be uneven, a little of it may still reach the residue, so that has as much of its level as is beyond doubt.
    """
    backgrounds = texture.levels * margin * texture.uneven
    doubtful = texture.uneven[GROUND] & ~texture.uneven[RESIDUE]
    backgrounds[RESIDUE, doubtful] = texture.levels[RESIDUE, doubtful] / math.exp(
        _DOUBT_SIGMAS / math.sqrt(ring.independent)
    )
    return np.asarray(np.maximum(backgrounds, 1))


def hits_that_stand(
    hits: np.ndarray, texture: Texture, ring: Ring, first: Thresholds, rate: float, looks: int
) -> np.ndarray:
    """Which of the scan's hits are still over `first` when each plane's background is raised to its ring's level.

    The residue is a mean of `looks`. What a field adds to it comes from one direction, and so is a single look. With
    the single-look threshold T(n) for n training cells, a plane's threshold rises by level · T(ring) − T(CFAR).
    """
    usual = _threshold(rate, 1, first.training_cells)
    rise = usual * (_backgrounds(texture, ring, _threshold(rate, 1, ring.independent) / usual) - 1)
    residue = (hits["ratio"] - hits["ground"]) / (1 + rise[RESIDUE] / first.alone)
    together = looks * residue + hits["ground"] / (1 + rise[GROUND] / usual)
    over = np.where(hits["ground"] > 0, together > first.together, residue > first.alone)
    return np.asarray(over | ~rise.any(axis=0))


def windows_that_stand(
    local: Local, coherence: np.ndarray, texture: Texture, ring: Ring, method: Method, rate: float, looks: float
) -> np.ndarray:
    """Which of some windows are still over the method's threshold, for clutter of their own power and coherence.

    `local` is normalised for the fitted clutter, whose `coherence` ρ gives it the ground G = 1 + ρ and the residue
    D = 1 − ρ. Noise stays as the ground brightens or fades, so the two are followed apart. The window's clutter then
    has the power (G + D)/2 and the coherence (G − D)/(G + D). D is raised for the ring's error, as a CFAR's would be.
    """
    known = _threshold(rate, looks, _KNOWN_CELLS)
    residue = (1 - coherence) * _backgrounds(texture, ring, _threshold(rate, looks, ring.independent) / known)[RESIDUE]
    stands = ~texture.uneven.any(axis=0) | (local.residue > known * residue)
    if stands.all():
        return np.asarray(stands)
    around = np.clip(texture.levels[GROUND] * (1 + coherence), local.ground, _DEEPEST_FADE * local.ground)
    ground = np.where(texture.uneven[GROUND], around, 1 + coherence)[~stands]
    residue = residue[~stands]
    ground = np.maximum(ground, residue)
    tables = Tables(method, looks, np.minimum((ground - residue) / (ground + residue), MAX_COHERENCE))
    scale = (2 / (ground + residue)).astype(np.float32)
    scaled = Local(*(part * scale for part in local[~stands].parts))
    stands[~stands] = tables.surprise(scaled[None])[0] > -math.log(rate)
    return np.asarray(stands)
