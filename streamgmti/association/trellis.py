"""One step of the dynamic programming in `curves`, from the paths of one segment to those of the next.

A *path* is a state of range, rate and acceleration, with a score. A step has four parts:

1. `branch` carries each path on with every *jump* of acceleration, which gives its *branches*.
2. `merge` keeps only the likeliest of the branches that have nearly the same rate and acceleration.
3. `add_evidence` adds the score of each survivor's cell.
4. `prune` keeps the best survivors as the next paths.

This is association's innermost loop. It works in vector lanes, and avoids choices that cannot be predicted. Its indices
are unsigned where that saves the test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.cell_scores import cell_log_ratio
from streamgmti.association.window import Window, nearest, wrap_cell
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes

# Paths and branches are held as (field, path) float32. Range and rate count from the constant excess rate with which
# the search began, which keeps them small enough to be exact. The score counts from the best path's of the same step.
# The parent is the path's index in the step before.
FIELDS = 5
RANGE, RATE, ACCELERATION, SCORE, PARENT = range(FIELDS)
# A step keeps at most this many paths, a multiple of `LANES`. Time grows with it, and fewer lose the echo in a fade.
MAX_PATHS = 48
# It keeps only those within this log ratio of the best. A narrower margin drops the true path during a fade.
_PRUNING_LOG_RATIO = 12.0

# The acceleration jumps by these multiples of a unit. The first must be zero. The large ones follow sudden braking.
_JUMPS = np.array([0.0, -1.0, 1.0, -3.0, 3.0])
# A small jump of each size has this probability in each segment. A higher one follows noise, and a lower loses bends.
_JUMP_PROBABILITY = 0.08
# That probability is halved for a jump that needs this jerk, which is brisk driving.
_BRISK_JERK_MPS3 = 3.0
# No jump leads to an excess acceleration over this. It is about 1 g, which is all that tyres give.
_HARDEST_ACCELERATION_MPS2 = 10.0
# Branches merge on a grid whose steps are this many Doppler cells and one unit of acceleration. On a finer grid, near
# copies of the best path would fill all places. A coarser one would merge paths that go on to different cells.
_MERGING_CELLS = 0.4

# The branch of a jump and a path has the index jump · `MAX_PATHS` + path.
_MOST_BRANCHES = MAX_PATHS * len(_JUMPS)
# The merging grid is a hash table of this size, a power of two that is about four times the number of branches.
_MERGING_KEYS = 1024
# A grid is hashed as its row times this stride plus its column. It is a prime, so that near rows do not collide.
_ROW_STRIDE = 37
# A branch's rank is lower the likelier it is. Its high bits are minus its score, in this many steps for a unit.
_RANK_STEPS = 4096
# This many low bits hold its index, so that no two ranks are equal. `_MOST_BRANCHES` must fit in them.
_INDEX_BITS = 8
# The rank of a forbidden branch, and of an empty entry of the table.
_NO_RANK = np.iinfo(np.int32).max
# `prune` counts branches in this many bands of score within the margin, which is quicker than sorting them.
_SCORE_BANDS = 4 * MAX_PATHS
# Within a step, a second hash table remembers the scores of this many cells. It is a power of two.
_KNOWN_CELLS = 64
# A cell's key is its bin times this stride plus its Doppler cell, both counted from the first branch's. The power of
# two is far more than paths spread in Doppler, so a key can be taken apart again.
_BIN_STRIDE = 4096 + _ROW_STRIDE
# The key of an empty entry of that table.
_NO_CELL = np.iinfo(np.int32).min


class Trellis(NamedTuple):
    """The buffers of one search, which each step writes anew.

    - `branches` (field, branch), float32, are the states of the branches.
    - `merging_keys` and `ranks` (branch) are their entries in the merging grid and their ranks. `prune` borrows both.
    - `best_ranks` (merging key) is the grid, with the best rank in each entry. It is empty between steps.
    - `survivors` lists the branches that `merge` has left, and `scores` has their scores, in the same order.
    - `cell_keys` (branch) says which cell of the map each branch is in.
    - `known_keys` and `known_scores` are the hash table of the cells that have been scored in this step.
    - `band_counts` (band) is the number of survivors in each band of score.
    - `jump_costs` (jump) is minus the logarithm of each jump's probability.
    """

    branches: np.ndarray
    merging_keys: np.ndarray
    ranks: np.ndarray
    best_ranks: np.ndarray
    survivors: np.ndarray
    scores: np.ndarray
    cell_keys: np.ndarray
    known_keys: np.ndarray
    known_scores: np.ndarray
    band_counts: np.ndarray
    jump_costs: np.ndarray


class Pruned(NamedTuple):
    """What a step has kept: the number of `paths`, the index of the `best`, and that one's `gain` in score."""

    paths: int
    best: int
    gain: float


@kernel
def empty_trellis() -> Trellis:
    """The buffers for a search. Some have spare places, which are written but never used."""
    return Trellis(
        branches=np.empty((FIELDS, _MOST_BRANCHES), np.float32),
        merging_keys=np.empty(_MOST_BRANCHES, np.uint32),
        ranks=np.empty(_MOST_BRANCHES, np.int32),
        best_ranks=np.full(_MERGING_KEYS, _NO_RANK, np.int32),
        survivors=np.empty(_MOST_BRANCHES + 1, np.uint32),
        scores=np.empty(_MOST_BRANCHES + LANES, np.float32),
        cell_keys=np.empty(_MOST_BRANCHES, np.int32),
        known_keys=np.empty(_KNOWN_CELLS, np.int32),
        known_scores=np.empty(_KNOWN_CELLS, np.float32),
        band_counts=np.empty(_SCORE_BANDS + LANES, np.int32),
        jump_costs=np.empty(len(_JUMPS)),
    )


@leaf
def fill_jump_costs(elapsed_s: float, unit_mps2: float, costs: np.ndarray) -> None:
    """Fill `costs` (jump) with minus the logarithm of each jump's probability in a step of `elapsed_s`.

    A jump that needs the jerk j has the probability p / (1 + (j / brisk jerk)²). What is left is that of no jump.
    """
    staying = 1.0
    for jump in range(1, len(_JUMPS)):
        probability = _JUMP_PROBABILITY / (1 + (_JUMPS[jump] * unit_mps2 / (_BRISK_JERK_MPS3 * elapsed_s)) ** 2)
        costs[jump] = -np.log(probability)
        staying -= probability
    costs[0] = -np.log(staying)


@leaf
def branch(
    paths: np.ndarray,
    count: int,
    elapsed_s: float,
    unit_mps2: float,
    cell_mps: float,
    start_mps: float,
    trellis: Trellis,
) -> None:
    """Carry the first `count` of `paths` (field, path) on with every jump, and give each branch its key and rank.

    `elapsed_s` is negative in a search back in time. The paths' rates count from the excess rate `start_mps`.
    """
    out = trellis.branches
    merging_mps = _MERGING_CELLS * cell_mps
    for first in range(0, count, LANES):
        range_m = lanes.load(paths, (RANGE, first))
        rate_mps = lanes.load(paths, (RATE, first))
        for jump in range(len(_JUMPS)):
            index = jump * MAX_PATHS + first
            acceleration_mps2 = lanes.load(paths, (ACCELERATION, first)) + _JUMPS[jump] * unit_mps2
            next_mps = rate_mps + acceleration_mps2 * elapsed_s
            score = lanes.load(paths, (SCORE, first)) - trellis.jump_costs[jump]
            lanes.store(out, (RANGE, index), range_m + (rate_mps + next_mps) * (elapsed_s / 2))
            lanes.store(out, (RATE, index), next_mps)
            lanes.store(out, (ACCELERATION, index), acceleration_mps2)
            lanes.store(out, (SCORE, index), score)
            lanes.store(out, (PARENT, index), lanes.places() + first)

            grid_row = _nearest_lanes((next_mps + start_mps) * (1 / merging_mps))
            grid_column = _nearest_lanes(acceleration_mps2 * (1 / unit_mps2))
            lanes.store(trellis.merging_keys, index, (grid_row * _ROW_STRIDE + grid_column) & (_MERGING_KEYS - 1))

            # A path may always keep its acceleration, so that some branch is left however the search began.
            too_hard = abs(acceleration_mps2) > (_HARDEST_ACCELERATION_MPS2 if jump else np.inf)
            rank = (lanes.convert(score * -_RANK_STEPS, np.int32) << _INDEX_BITS) | (lanes.places() + index)
            lanes.store(trellis.ranks, index, lanes.where(too_hard, _NO_RANK, rank))


@inlined
def _nearest_lanes(values: Lanes) -> Lanes:
    return lanes.convert(lanes.floor(values + 0.5), np.int32)


@leaf
def merge(count: int, trellis: Trellis) -> int:
    """List as survivors the likeliest branch of each merging key, from `count` paths. Returns how many there are."""
    keys = trellis.merging_keys
    ranks = trellis.ranks
    best_ranks = trellis.best_ranks
    survivors = trellis.survivors
    for first in range(0, _MOST_BRANCHES, MAX_PATHS):
        for index in range(np.uint64(first), np.uint64(first + count)):
            best_ranks[keys[index]] = min(best_ranks[keys[index]], ranks[index])

    kept = 0
    for first in range(0, _MOST_BRANCHES, MAX_PATHS):
        for index in range(np.uint64(first), np.uint64(first + count)):
            # Each is listed, and stays if it is counted. That is quicker than a choice which cannot be predicted.
            survivors[np.uint64(kept)] = index
            kept += (best_ranks[keys[index]] == ranks[index]) & (ranks[index] != _NO_RANK)

    for n in range(kept):
        best_ranks[keys[survivors[n]]] = _NO_RANK
    return kept


@leaf
def add_evidence(
    window: Window, segment: int, origin_m: float, origin_mps: float, count: int, surviving: int, trellis: Trellis
) -> None:
    """Fill the `scores` of the `surviving` branches of `count` paths: each one's own, plus that of its cell.

    `origin_m` and `origin_mps` are the whole slant range and range rate from which the branches count in this segment.
    """
    evidence = window.codes[window.slots[segment]]
    _, cells = evidence.shape
    branches = trellis.branches
    cell_keys = trellis.cell_keys
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps

    origin_bin = (origin_m - window.near_range_m) * bins_per_m
    origin_cell = origin_mps * cells_per_mps
    first_bin = nearest(origin_bin + branches[RANGE, 0] * bins_per_m)
    first_cell = nearest(origin_cell + branches[RATE, 0] * cells_per_mps)
    for jump in range(len(_JUMPS)):
        for first in range(jump * MAX_PATHS, jump * MAX_PATHS + count, LANES):
            offset_bins = lanes.load(branches, (RANGE, first)) * bins_per_m + (origin_bin - first_bin)
            offset_cells = lanes.load(branches, (RATE, first)) * cells_per_mps + (origin_cell - first_cell)
            lanes.store(cell_keys, first, _nearest_lanes(offset_bins) * _BIN_STRIDE + _nearest_lanes(offset_cells))

    # Hundreds of branches share a few dozen cells, so each cell's score is remembered.
    known_keys = trellis.known_keys
    known_scores = trellis.known_scores
    for first in range(0, _KNOWN_CELLS, LANES):
        lanes.store(known_keys, first, _NO_CELL)
    for n in range(surviving):
        key = cell_keys[trellis.survivors[n]]
        entry = np.uint64(key & (_KNOWN_CELLS - 1))
        if known_keys[entry] != key:
            bin_offset = (key + _BIN_STRIDE // 2) // _BIN_STRIDE
            cell = wrap_cell(first_cell + key - bin_offset * _BIN_STRIDE, cells)
            known_keys[entry] = key
            known_scores[entry] = cell_log_ratio(evidence, first_bin + bin_offset, cell)
        trellis.scores[n] = branches[SCORE, trellis.survivors[n]] + known_scores[entry]


@leaf
def prune(trellis: Trellis, surviving: int, out: np.ndarray) -> Pruned:
    """Copy the best of the `surviving` branches to `out` (field, path), with scores that count from the very best.

    It keeps as many whole bands of score as fit in `MAX_PATHS`, and none beyond `_PRUNING_LOG_RATIO`.
    """
    scores = trellis.scores
    lanes.store(scores, surviving, -np.inf)
    tops = lanes.load(scores, 0)
    for first in range(LANES, surviving, LANES):
        tops = max(lanes.load(scores, first), tops)
    top = lanes.largest(tops)

    # Band 0 holds the best, and the band `_SCORE_BANDS` all that are beyond the margin.
    bands = trellis.merging_keys
    band_counts = trellis.band_counts
    for first in range(0, surviving, LANES):
        behind = top - lanes.load(scores, first)
        lanes.store(bands, first, min(behind * (_SCORE_BANDS / _PRUNING_LOG_RATIO), _SCORE_BANDS))
    for first in range(0, len(band_counts), LANES):
        lanes.store(band_counts, first, 0)
    for n in range(surviving):
        band_counts[bands[n]] += 1

    last_band = 0
    in_bands = band_counts[0]
    while last_band + 1 < _SCORE_BANDS and in_bands + band_counts[last_band + 1] <= MAX_PATHS:
        last_band += 1
        in_bands += band_counts[last_band]

    kept = trellis.ranks
    count = 0
    for n in range(surviving):
        # As in `merge`, each is listed, and stays if it is counted.
        kept[np.uint64(count)] = n
        count += bands[n] <= last_band
    count = min(count, MAX_PATHS)

    best = 0
    for path in range(count):
        survivor = np.uint64(kept[path])
        for field in range(FIELDS):
            out[field, path] = trellis.branches[field, trellis.survivors[survivor]]
        out[SCORE, path] = scores[survivor] - top
        best = path if scores[survivor] > scores[np.uint64(kept[best])] else best
    return Pruned(count, best, top)
