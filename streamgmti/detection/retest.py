"""The second test, of the few cells that have passed a method's first, where the ground around them is uneven.

It can only take cells away. Where `Texture` finds the ground even, the first test stands.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamgmti.detection import cfar
from streamgmti.detection.ground_fit import MAX_COHERENCE
from streamgmti.detection.looks import Local
from streamgmti.detection.scan import Thresholds
from streamgmti.detection.tables import Method, Tables
from streamgmti.detection.texture import Ring, Texture, levels_in_evidence, texture_in_evidence
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support.jit import kernel, leaf

# The ground in a window is that of its ring, but no less than the window itself holds and no more than this many times
# that. So a lake's shore does not lend its coherence to the water. Three looks fade so deeply in one window of 25.
_DEEPEST_FADE = 4.0
# For a test of one look, a ring's level is beyond doubt up to so many standard errors under it.
# Fainter texture trips a test of more looks, so this falls to 0 for as many looks as the ring has independent cells.
_DOUBT_SIGMAS = 1.7
# The papers' thresholds take the clutter as known, as if from this many training cells.
_KNOWN_CELLS = 1e6


class Margins(NamedTuple):
    """The first test's `threshold` for a power over its background, and what a ring's level is multiplied by.

    The factor `uneven` is the threshold for the ring's few cells over that one. The factor `doubtful` leaves as much of
    a level as is beyond doubt.
    """

    threshold: float
    uneven: float
    doubtful: float


@lru_cache(maxsize=256)
def margins_for(ring: Ring, rate: float, looks: float, training_cells: float) -> Margins:
    """For a mean of `looks`, whose first background is worth so many independent cells of one look."""
    first, second = cfar.threshold(rate, looks, np.array([training_cells, ring.independent]) / looks).tolist()
    sigmas = _DOUBT_SIGMAS * max(1 - looks / ring.independent, 0)
    return Margins(first, second / first, math.exp(-sigmas / math.sqrt(ring.independent)))


@kernel
def backgrounds(texture: Texture, margins: Margins) -> np.ndarray:
    """(plane, cell) powers to test against, over those of the first test and never under them.

    With the ring's level x and its weight w, that is 1 + w·(x·m − 1). The margin m is for a field that is brighter than
    its ring shows. Most rings hold only noise, which needs none, so m = x, up to the square of `margins.uneven`.
    Where the ground is uneven, some of it may reach the residue unnoticed, so each plane has its level beyond doubt.
    """
    out = np.ones(texture.levels.shape)
    for plane in PLANES:
        for n in range(len(out[plane])):
            level = texture.levels[plane, n]
            weight = texture.weights[plane, n]
            expected = 1 + weight * (level * min(level, margins.uneven**2) - 1)
            least = level * margins.doubtful if texture.weights[GROUND, n] > 0 else 0.0
            out[plane, n] = max(expected, least, 1.0)
    return out


@kernel
def standing_hits(
    hits: np.ndarray,
    evidence: np.ndarray,
    edges: np.ndarray,
    first: Thresholds,
    ring: Ring,
    margins: Margins,
    looks: int,
) -> np.ndarray:
    """The scan's `HIT`s that are still over `first` against their `backgrounds`. `edges` are the zones'.

    A background rises with its ring's weight. So a hit that stands at the weight 1 needs no look at its strip.
    """
    cells = np.empty(len(hits), np.int64)
    for n in range(len(hits)):
        cells[n] = hits[n]["index"]
    levels = levels_in_evidence(evidence, cells, ring)
    raised = backgrounds(Texture(levels, np.ones(levels.shape)), margins)
    doubtful = np.empty(len(hits), np.int64)
    count = 0
    for n in range(len(hits)):
        if not _stands(hits[n], raised[RESIDUE, n], raised[GROUND, n], first, margins, looks):
            doubtful[count] = n
            cells[count] = hits[n]["index"]
            count = count + 1
    exact = backgrounds(texture_in_evidence(evidence, cells[:count], edges, ring, looks, first.training_cells), margins)
    for k in range(count):
        for plane in PLANES:
            raised[plane, doubtful[k]] = exact[plane, k]
    standing = np.empty_like(hits)
    count = 0
    for n in range(len(hits)):
        if _stands(hits[n], raised[RESIDUE, n], raised[GROUND, n], first, margins, looks):
            standing[count] = hits[n]
            count = count + 1
    return standing[:count]


@leaf
def _stands(
    hit: np.void, residue_background: float, ground_background: float, first: Thresholds, margins: Margins, looks: int
) -> bool:
    """Whether a `HIT` is still over `first`, against some `backgrounds`.

    The residue is a mean of `looks`. What a field adds to it comes from one direction and is a single look, so
    `margins` are those of one look, and its threshold rises by margins.threshold · (background − 1).
    """
    residue_rise = margins.threshold * (residue_background - 1)
    residue = (hit["ratio"] - hit["ground"]) / (1 + residue_rise / first.alone)
    ground = hit["ground"] / ground_background
    over = looks * residue + ground > first.together if ground > 0 else residue > first.alone
    return bool(over or residue_background == ground_background == 1)


def windows_that_stand(
    local: Local, coherence: np.ndarray, texture: Texture, ring: Ring, method: Method, rate: float, looks: float
) -> np.ndarray:
    """Which of some windows are still over the method's threshold, for the clutter that lies around them.

    `local` is normalised for the fitted clutter, whose `coherence` ρ gives it the ground G = 1 + ρ and the residue
    D = 1 − ρ. Noise stays as the ground brightens or fades, so the two are followed apart.

    Most windows are settled by their residue. One that has less than a raised D holds no mover, however unlike
    the clutter it is. One whose residue alone is over its threshold is no ground, whatever the ground's power.
    """
    margins = margins_for(ring, rate, looks, _KNOWN_CELLS)
    raised = backgrounds(texture, margins)[RESIDUE]
    residue = raised * (1 - coherence)
    stands = ~texture.weights.any(axis=0) | (local.residue > margins.threshold * residue)
    unsettled = np.flatnonzero(~stands & ((raised == 1) | (local.residue > residue)))
    if len(unsettled):
        own = local[unsettled]
        fitted = 1 + coherence[unsettled]
        around = np.clip(texture.levels[GROUND, unsettled] * fitted, own.ground, _DEEPEST_FADE * own.ground)
        ground = np.where(texture.weights[GROUND, unsettled] > 0, around, fitted)
        stands[unsettled] = _surprise(own, ground, residue[unsettled], method, looks) > -math.log(rate)
    return np.asarray(stands)


def _surprise(local: Local, ground: np.ndarray, residue: np.ndarray, method: Method, looks: float) -> np.ndarray:
    """Of each window, over clutter of the power (G + D)/2 and the coherence (G − D)/(G + D). G is at least D."""
    ground = np.maximum(ground, residue)
    tables = Tables(method, looks, np.minimum((ground - residue) / (ground + residue), MAX_COHERENCE))
    scale = (2 / (ground + residue)).astype(np.float32)
    return np.asarray(tables.surprise(Local(*(part[None] * scale for part in local.parts)))[0])
