"""The second test, of the few cells that have passed a method's first, where the ground around them is uneven.

Each cell's background is raised toward the level of its ring, as far as `texture` trusts that. A cell that is still
over the threshold *stands*. So the second test can only take cells away, and on even ground it takes none.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamgmti.detection import cfar
from streamgmti.detection.ground_fit import MAX_COHERENCE
from streamgmti.detection.looks import Local
from streamgmti.detection.rings import Ring
from streamgmti.detection.scan import Thresholds
from streamgmti.detection.tables import Method, Tables
from streamgmti.detection.texture import Texture, levels_in_evidence, texture_in_evidence
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support.jit import kernel, leaf

# The ground in a window is that of its ring, but no less than the window itself holds and no more than this many times
# that. So a lake's shore does not lend its coherence to the water. Three looks fade so deeply in one window of 25.
_DEEPEST_FADE = 4.0
# For a test of one look, a ring's level is beyond doubt up to so many standard errors under it. Fainter texture trips a
# test of more looks, so this falls to 0 for as many looks as the ring has independent cells.
# Chosen. Fewer cost sensitivity beside uneven ground, and more let false alarms through there.
_DOUBT_SIGMAS = 1.7
# The papers' thresholds take the clutter as known. So many training cells are as good as that.
_KNOWN_CLUTTER_CELLS = 1e6


class Margins(NamedTuple):
    """What the second test allows for a ring's few cells.

    `threshold` is the first test's, for a power over its background. `threshold_ratio` is the threshold for a
    background from the ring alone, over that one. `sure_share` is the share of a ring's level that is beyond doubt.
    """

    threshold: float
    threshold_ratio: float
    sure_share: float


@lru_cache(maxsize=256)
def margins_for(ring: Ring, rate: float, looks: float, training_cells: float) -> Margins:
    """The margins for testing a mean of `looks`, whose first background is worth `training_cells` of one look each."""
    first, second = cfar.threshold(rate, looks, np.array([training_cells, ring.independent_cells]) / looks).tolist()
    sigmas = _DOUBT_SIGMAS * max(1 - looks / ring.independent_cells, 0)
    return Margins(first, second / first, math.exp(-sigmas / math.sqrt(ring.independent_cells)))


@kernel
def raised_backgrounds(texture: Texture, margins: Margins) -> np.ndarray:
    """The (plane, cell) backgrounds of the second test, over those of the first. They are never under 1.

    With the ring's level x and its weight w, that is 1 + w·(x·m − 1). The margin m is for a field that is brighter than
    its ring shows. Most rings hold only noise, which needs none, so m = x, up to the square of the `threshold_ratio`.
    Where the ground's plane is uneven, some of it may reach the residue unnoticed, so each plane has at least the
    `sure_share` of its level.
    """
    out = np.ones(texture.levels.shape)
    for plane in PLANES:
        for n in range(len(out[plane])):
            level = texture.levels[plane, n]
            weight = texture.weights[plane, n]
            expected = 1 + weight * (level * min(level, margins.threshold_ratio**2) - 1)
            least = level * margins.sure_share if texture.weights[GROUND, n] > 0 else 0.0
            out[plane, n] = max(expected, least, 1.0)
    return out


@kernel
def standing_hits(
    hits: np.ndarray,
    evidence: np.ndarray,
    edges: np.ndarray,
    thresholds: Thresholds,
    ring: Ring,
    margins: Margins,
    looks: int,
) -> np.ndarray:
    """DPCA's second test: the scan's `HIT`s that are still over its `thresholds` against their `raised_backgrounds`.

    `evidence` holds the segment's codes, whose residue is a mean of `looks`, and `edges` are its zones'. A background
    rises with its ring's weight. So a hit that stands at the weight 1 is spared the work of judging its strip.
    """
    cells = np.empty(len(hits), np.int64)
    for n in range(len(hits)):
        cells[n] = hits[n]["index"]
    levels = levels_in_evidence(evidence, cells, ring)
    raised = raised_backgrounds(Texture(levels, np.ones(levels.shape)), margins)

    # The hits that fall against those highest backgrounds get their true ones.
    doubtful = np.empty(len(hits), np.int64)
    count = 0
    for n in range(len(hits)):
        if not _stands(hits[n], raised[RESIDUE, n], raised[GROUND, n], thresholds, margins, looks):
            doubtful[count] = n
            cells[count] = hits[n]["index"]
            count += 1
    texture = texture_in_evidence(evidence, cells[:count], edges, ring, looks, thresholds.training_cells)
    exact = raised_backgrounds(texture, margins)
    for k in range(count):
        for plane in PLANES:
            raised[plane, doubtful[k]] = exact[plane, k]

    standing = np.empty_like(hits)
    count = 0
    for n in range(len(hits)):
        if _stands(hits[n], raised[RESIDUE, n], raised[GROUND, n], thresholds, margins, looks):
            standing[count] = hits[n]
            count += 1
    return standing[:count]


@leaf
def _stands(
    hit: np.void,
    residue_background: float,
    ground_background: float,
    thresholds: Thresholds,
    margins: Margins,
    looks: int,
) -> bool:
    """Whether a `HIT` is still over the scan's `thresholds`, against its two `raised_backgrounds`.

    The residue is a mean of `looks`. What a field adds to it comes from one direction and is a single look, so
    `margins` are those of one look, and its threshold rises by margins.threshold · (background − 1).
    """
    # Rounding must not take away a hit whose backgrounds have not changed.
    if residue_background == 1 and ground_background == 1:
        return True
    residue_rise = margins.threshold * (residue_background - 1)
    residue = (hit["ratio"] - hit["ground_ratio"]) / (1 + residue_rise / thresholds.in_clutter)
    ground = hit["ground_ratio"] / ground_background
    if ground > 0:
        return bool(looks * residue + ground > thresholds.outside_clutter)
    return bool(residue > thresholds.in_clutter)


def standing_windows(
    local: Local, coherence: np.ndarray, texture: Texture, ring: Ring, method: Method, rate: float, looks: float
) -> np.ndarray:
    """The papers' methods' second test: which of a row of windows are still over the threshold, for the clutter there.

    `local` is normalised for the fitted clutter, whose `coherence` ρ gives it the ground G = 1 + ρ and the residue
    D = 1 − ρ. Noise stays as the ground brightens or fades, so the two are followed apart.

    Most windows are settled by their residue. One whose residue alone is over its threshold is no ground, whatever the
    ground's power. One that has less than a raised D holds no mover, however unlike the clutter it is. The others are
    looked up in the method's tables again, for their own G and D.
    """
    margins = margins_for(ring, rate, looks, _KNOWN_CLUTTER_CELLS)
    raised = raised_backgrounds(texture, margins)[RESIDUE]
    clutter_residue = raised * (1 - coherence)

    on_even_ground = ~texture.weights.any(axis=0)
    stands = on_even_ground | (local.residue > margins.threshold * clutter_residue)
    may_hold_mover = (raised == 1) | (local.residue > clutter_residue)
    unsettled = np.flatnonzero(~stands & may_hold_mover)
    if len(unsettled):
        own = local[unsettled]
        fitted_ground = 1 + coherence[unsettled]
        ring_ground = np.clip(texture.levels[GROUND, unsettled] * fitted_ground, own.ground, _DEEPEST_FADE * own.ground)
        clutter_ground = np.where(texture.weights[GROUND, unsettled] > 0, ring_ground, fitted_ground)
        surprise = _surprise_over(own, clutter_ground, clutter_residue[unsettled], method, looks)
        stands[unsettled] = surprise > -math.log(rate)
    return np.asarray(stands)


def _surprise_over(local: Local, ground: np.ndarray, residue: np.ndarray, method: Method, looks: float) -> np.ndarray:
    """The surprise of each of a row of windows, over clutter of its own `ground` G and `residue` D.

    That clutter has the power (G + D)/2 and the coherence (G − D)/(G + D). G is taken as at least D.
    """
    ground = np.maximum(ground, residue)
    tables = Tables(method, looks, np.minimum((ground - residue) / (ground + residue), MAX_COHERENCE))
    scale = (2 / (ground + residue)).astype(np.float32)
    return np.asarray(tables.surprise(Local(*(field[None] * scale for field in local.fields)))[0])
