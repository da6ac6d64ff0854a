"""Following a curved Doppler history through the evidence, by dynamic programming over rate and acceleration.

A path's range is the integral of its rate, so range walk tells its Doppler alias, and wraps need no care. Its score is
the log-likelihood ratio of its cells, less the improbability of its changes of acceleration. Only the best paths are
kept at each step. In a fade or in the clutter notch they fan out, and the echo picks one when it returns.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.lines import Excess, Rest
from streamgmti.association.window import Window, beside, cell_at, cell_index, nearest
from streamgmti.detection.evidence import (
    CLAIMED,
    CODES_PER_OCTAVE,
    RATIOS,
    ground_byte,
    ground_ratio,
    residue_byte,
    residue_ratio,
)
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes

# The acceleration changes by these multiples of a unit, which bends the Doppler by this many cells a segment.
_JUMPS = np.array([0.0, -1.0, 1.0, -3.0, 3.0])
_UNIT_CELLS = 0.2
# A jump of any small size has this probability in each segment. It halves at this jerk, which is brisk driving.
_JUMP_PROBABILITY = 0.08
_BRISK_JERK_MPS3 = 3.0
_HARDEST_ACCELERATION_MPS2 = 10.0
# Paths merge when they are within this many Doppler cells and a unit of acceleration.
_MERGING_CELLS = 0.4
# The paths kept: so many, within this log ratio of the best.
_MAX_PATHS = 48
_PRUNING_MARGIN = 12.0
# Merging paths meet in a hash table of this size, a power of two. A grid is hashed as row times stride plus column.
_TABLE_SIZE = 1024
_ROW_STRIDE = 37
# A line is on a ridge where its cell has this ratio, and this share of its neighbours' in Doppler. Each such segment
# counts for this log ratio. The search takes over this many segments before the line leaves it.
_RIDGE_RATIO = 15.0
_RIDGE_SHARE = 0.5
_RIDGE_LOG_RATIO = 4.0
_RIDGE_MARGIN = 2
# A ridge this much higher than where the line began is another echo's.
_RIDGE_GROWTH = 20.0
# The first paths start this many cells to each side of the given one.
_START_CELLS = np.array([0.0, -0.4, 0.4])


def _log_ratios(snrs: list[float], shares: list[float]) -> np.ndarray:
    """By code: the log-likelihood ratio of a Rayleigh echo that has each SNR for a share of the time.

    Past `knee` it grows only as its logarithm, since the ground's tails are heavier than noise's.
    """
    snr = np.array(snrs)
    knee = 3.0
    exact = np.logaddexp.reduce(np.log(shares / (1 + snr)) + np.outer(RATIOS, snr / (1 + snr)), axis=1)
    limited = np.minimum(exact, knee) + np.log1p(np.maximum(exact - knee, 0))
    # A claimed cell counts as one of noise does on average.
    return np.where(np.arange(len(RATIOS)) < CLAIMED, limited, np.interp(1.0, RATIOS[:CLAIMED], exact[:CLAIMED]))


_RESIDUE_LOG_RATIOS = _log_ratios([0, 3, 12], [0.3, 0.4, 0.3])
_GROUND_LOG_RATIOS = _log_ratios([0, 3, 12], [0.8, 0.1, 0.1])
# From this ratio on, a cell counts only by its contrast.
_CONTRAST_CODE = int(np.searchsorted(RATIOS[:CLAIMED], 3.0))
# Even ground seldom brings the mean ratio beside a cell over this.
_EVEN_BESIDE = 2.0

# Paths are held as (field, path) float32. Range and rate count from where the search began, which keeps them exact.
_RANGE, _RATE, _ACCELERATION, _SCORE, _PARENT = _FIELDS = (0, 1, 2, 3, 4)
_MOST_BRANCHES = _MAX_PATHS * len(_JUMPS)
# A branch's rank is its distance from the best path in so many steps for each nat, above a byte for its place.
_RANK_STEPS = 4096
_PLACE_BITS = 8
_NO_RANK = np.iinfo(np.int32).max
# Paths are counted by their distance from the best in so many levels, which is quicker than sorting them.
_LEVELS = 4 * _MAX_PATHS
# Within a segment, so many cells keep their log ratio in a second hash table.
_KNOWN_CELLS = 64
_NO_CELL = np.iinfo(np.int32).min
# There, a cell is its bin times this stride plus its Doppler, both counted from the first path's.
_BIN_STRIDE = 4096 + _ROW_STRIDE


class _Scratch(NamedTuple):
    """One search's buffers. `branches` is (field, jump × path), and `costs` (jump) is minus each log probability.

    By branch: its key in the merging `table`, which holds the best of their `ranks`, and its place in `cells`.
    `alive` lists the branches that have not merged, with their `scores`. `known_cells` and `known_ratios` are the
    second hash table. `_prune` `counts` the branches at each level, and borrows `keys` and `ranks`.
    """

    branches: np.ndarray
    keys: np.ndarray
    ranks: np.ndarray
    table: np.ndarray
    alive: np.ndarray
    scores: np.ndarray
    cells: np.ndarray
    known_cells: np.ndarray
    known_ratios: np.ndarray
    counts: np.ndarray
    costs: np.ndarray


class Curve(NamedTuple):
    """The excess range and rate in each segment of a path, and its score."""

    range_m: np.ndarray
    rate_mps: np.ndarray
    score: float


@kernel
def follow(window: Window, rest: Rest, at: int, direction: int, start: Excess, patience: int) -> Curve:
    """The best path from segment `at`, forward (1) or back (−1) in time. It ends where its score is highest.

    The search gives up `patience` segments after that. The curve is in the order followed, without segment `at`.
    """
    time_s = window.time_s
    most = len(time_s) - 1 - at if direction > 0 else at
    interval_s = np.inf if most else 1.0
    for n in range(1, len(time_s)):
        interval_s = min(interval_s, time_s[n] - time_s[n - 1])
    unit_mps2 = _UNIT_CELLS * window.cell_mps / interval_s
    scratch = _scratch()
    paths = np.empty((most + 1, len(_FIELDS), _MAX_PATHS), np.float32)
    count = len(_START_CELLS)
    for n in range(count):
        paths[0, _RANGE, n] = 0.0
        paths[0, _RATE, n] = _START_CELLS[n] * window.cell_mps
        paths[0, _ACCELERATION, n] = start.acceleration_mps2
        paths[0, _SCORE, n] = -abs(_START_CELLS[n])
    # Scores are held relative to the best of their step, which has `score`.
    top = 0.0
    top_step = 0
    top_path = 0
    score = 0.0
    costed_s = np.inf
    straight = _steps_on_ridge(window, rest, at, direction, start, most)
    for step in range(1, most + 1):
        segment = at + direction * step
        elapsed_s = time_s[segment] - time_s[segment - direction]
        if abs(elapsed_s - costed_s) > interval_s / 2:
            costed_s = elapsed_s
            _fill_costs(elapsed_s, unit_mps2, scratch.costs)
        origin_m = rest.range_m[segment] + start.range_m + start.rate_mps * (time_s[segment] - time_s[at])
        _branch(paths[step - 1], count, elapsed_s, unit_mps2, window.cell_mps, start.rate_mps, scratch)
        if step <= straight:
            # The first branch is the given path's own, without a jump.
            scratch.alive[0], scratch.scores[0], alive = 0, scratch.branches[_SCORE, 0] + _RIDGE_LOG_RATIO, 1
        else:
            alive = _merge(count, scratch)
            _add_evidence(window, segment, origin_m, rest.rate_mps[segment] + start.rate_mps, count, alive, scratch)
        count, best, gain = _prune(scratch, alive, paths[step])
        score += gain
        if score > top:
            top = score
            top_step = step
            top_path = best
        if step - top_step >= patience:
            break
    curve = Curve(np.empty(top_step), np.empty(top_step), top)
    for step in range(top_step, 0, -1):
        line_m = start.range_m + start.rate_mps * (time_s[at + direction * step] - time_s[at])
        curve.range_m[step - 1] = line_m + paths[step, _RANGE, top_path]
        curve.rate_mps[step - 1] = start.rate_mps + paths[step, _RATE, top_path]
        top_path = int(paths[step, _PARENT, top_path])
    return curve


@kernel
def _scratch() -> _Scratch:
    return _Scratch(
        branches=np.empty((len(_FIELDS), _MOST_BRANCHES), np.float32),
        keys=np.empty(_MOST_BRANCHES, np.uint32),
        ranks=np.empty(_MOST_BRANCHES, np.int32),
        table=np.full(_TABLE_SIZE, _NO_RANK, np.int32),
        alive=np.empty(_MOST_BRANCHES + 1, np.uint32),
        scores=np.empty(_MOST_BRANCHES + LANES, np.float32),
        cells=np.empty(_MOST_BRANCHES, np.int32),
        known_cells=np.empty(_KNOWN_CELLS, np.int32),
        known_ratios=np.empty(_KNOWN_CELLS, np.float32),
        counts=np.empty(_LEVELS + LANES, np.int32),
        costs=np.empty(len(_JUMPS)),
    )


@leaf
def _steps_on_ridge(window: Window, rest: Rest, at: int, direction: int, start: Excess, most: int) -> int:
    """For how many segments a line keeps to a clear ridge, claimed or not. There it needs no search.

    In a convoy the neighbours claim some of its cells, and a search would leave it for theirs.
    """
    _, bins, cells = window.codes.shape
    first = 0.0
    for step in range(most + 1):
        segment = at + direction * step
        elapsed_s = window.time_s[segment] - window.time_s[at]
        rate_mps = rest.rate_mps[segment] + start.rate_mps + start.acceleration_mps2 * elapsed_s
        range_m = (
            rest.range_m[segment]
            + start.range_m
            + (start.rate_mps + start.acceleration_mps2 * elapsed_s / 2) * elapsed_s
        )
        range_bin, cell = cell_at(window, range_m, rate_mps)
        own = highest = 0.0
        for side in range(-1, 2 if 0 <= range_bin < bins else -1):
            code = window.codes[window.slots[segment], range_bin, cell_index(cell + side, cells)]
            ratio = residue_ratio(code) + ground_ratio(code)
            own = ratio if side == 0 else own
            highest = max(highest, ratio)
        first = first or own
        if not max(_RIDGE_RATIO, _RIDGE_SHARE * highest) < own < _RIDGE_GROWTH * first:
            return max(step - 1 - _RIDGE_MARGIN, 0)
    return most


@leaf
def _fill_costs(elapsed_s: float, unit_mps2: float, costs: np.ndarray) -> None:
    """Minus the logarithm of each jump's probability."""
    staying = 1.0
    for jump in range(1, len(_JUMPS)):
        probability = _JUMP_PROBABILITY / (1 + (_JUMPS[jump] * unit_mps2 / (_BRISK_JERK_MPS3 * elapsed_s)) ** 2)
        costs[jump] = -np.log(probability)
        staying -= probability
    costs[0] = -np.log(staying)


@leaf
def _branch(
    paths: np.ndarray,
    count: int,
    elapsed_s: float,
    unit_mps2: float,
    cell_mps: float,
    start_mps: float,
    scratch: _Scratch,
) -> None:
    """Carry the first `count` paths on with every jump, and give each branch its key in the table and its rank."""
    out = scratch.branches
    merging_mps = _MERGING_CELLS * cell_mps
    for first in range(0, count, LANES):
        range_m = lanes.load(paths, (_RANGE, first))
        rate_mps = lanes.load(paths, (_RATE, first))
        for jump in range(len(_JUMPS)):
            place = jump * _MAX_PATHS + first
            acceleration_mps2 = lanes.load(paths, (_ACCELERATION, first)) + _JUMPS[jump] * unit_mps2
            next_mps = rate_mps + acceleration_mps2 * elapsed_s
            score = lanes.load(paths, (_SCORE, first)) - scratch.costs[jump]
            lanes.store(out, (_RANGE, place), range_m + (rate_mps + next_mps) * (elapsed_s / 2))
            lanes.store(out, (_RATE, place), next_mps)
            lanes.store(out, (_ACCELERATION, place), acceleration_mps2)
            lanes.store(out, (_SCORE, place), score)
            lanes.store(out, (_PARENT, place), lanes.places() + first)
            row = _nearest((next_mps + start_mps) * (1 / merging_mps))
            column = _nearest(acceleration_mps2 * (1 / unit_mps2))
            lanes.store(scratch.keys, place, row * _ROW_STRIDE + column & _TABLE_SIZE - 1)
            rank = lanes.convert(score * -_RANK_STEPS, np.int32) << _PLACE_BITS | lanes.places() + place
            too_hard = abs(acceleration_mps2) > (_HARDEST_ACCELERATION_MPS2 if jump else np.inf)
            lanes.store(scratch.ranks, place, lanes.where(too_hard, _NO_RANK, rank))


@inlined
def _nearest(values: Lanes) -> Lanes:
    return lanes.convert(lanes.floor(values + 0.5), np.int32)


@leaf
def _merge(count: int, scratch: _Scratch) -> int:
    """Of the branches with one key, the likeliest stays `alive`. Returns how many do. No step here is a choice."""
    keys = scratch.keys
    ranks = scratch.ranks
    table = scratch.table
    alive = scratch.alive
    kept = 0
    for first in range(0, _MOST_BRANCHES, _MAX_PATHS):
        for place in range(np.uint64(first), np.uint64(first + count)):
            table[keys[place]] = min(table[keys[place]], ranks[place])
    for first in range(0, _MOST_BRANCHES, _MAX_PATHS):
        for place in range(np.uint64(first), np.uint64(first + count)):
            alive[np.uint64(kept)] = place
            kept += (table[keys[place]] == ranks[place]) & (ranks[place] != _NO_RANK)
    for n in range(kept):
        table[keys[alive[n]]] = _NO_RANK
    return kept


@leaf
def _add_evidence(
    window: Window, segment: int, origin_m: float, origin_mps: float, count: int, alive: int, scratch: _Scratch
) -> None:
    """Fill the `scores` of the branches that are alive. Their range and rate count from the origin's."""
    evidence = window.codes[window.slots[segment]]
    branches = scratch.branches
    cells = scratch.cells
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps
    place = (origin_m - window.near_range_m) * bins_per_m
    doppler = origin_mps * cells_per_mps
    first_bin = nearest(place + branches[_RANGE, 0] * bins_per_m)
    first_cell = nearest(doppler + branches[_RATE, 0] * cells_per_mps)
    for jump in range(len(_JUMPS)):
        for first in range(jump * _MAX_PATHS, jump * _MAX_PATHS + count, LANES):
            down = _nearest(lanes.load(branches, (_RANGE, first)) * bins_per_m + (place - first_bin))
            across = _nearest(lanes.load(branches, (_RATE, first)) * cells_per_mps + (doppler - first_cell))
            lanes.store(cells, first, down * _BIN_STRIDE + across)
    # Hundreds of paths share a few dozen cells, so each cell's log ratio is remembered.
    known_cells = scratch.known_cells
    known_ratios = scratch.known_ratios
    for first in range(0, _KNOWN_CELLS, LANES):
        lanes.store(known_cells, first, _NO_CELL)
    for n in range(alive):
        cell = cells[scratch.alive[n]]
        entry = np.uint64(cell & _KNOWN_CELLS - 1)
        if known_cells[entry] != cell:
            down = (cell + _BIN_STRIDE // 2) // _BIN_STRIDE
            column = cell_index(first_cell + cell - down * _BIN_STRIDE, evidence.shape[1])
            known_cells[entry] = cell
            known_ratios[entry] = _cell_log_ratio(evidence, first_bin + down, column)
        scratch.scores[n] = branches[_SCORE, scratch.alive[n]] + known_ratios[entry]


@leaf
def _cell_log_ratio(evidence: np.ndarray, range_bin: int, cell: int) -> float:
    """Of one cell of a (range, Doppler) map. Off the swath it counts as a claimed one."""
    residue_code = ground_code = CLAIMED
    if 0 <= range_bin < len(evidence):
        code = int(np.int64(evidence[range_bin, cell]))
        residue_code = residue_byte(code)
        ground_code = ground_byte(code)
        if _CONTRAST_CODE <= residue_code < CLAIMED or _CONTRAST_CODE <= ground_code < CLAIMED:
            around = beside(evidence, range_bin, cell)
            residue_code = _lowered(residue_code, max(around.residue_in_range, around.residue_in_doppler))
            ground_code = _lowered(ground_code, max(around.ground_in_range, around.ground_in_doppler))
    return float(_RESIDUE_LOG_RATIOS[residue_code] + _GROUND_LOG_RATIOS[ground_code])


@inlined
def _lowered(code: int, level: float) -> int:
    """The code of a ratio over the level around it, where that is more than even ground gives."""
    if level < _EVEN_BESIDE or code >= CLAIMED:
        return code
    return max(code - nearest(CODES_PER_OCTAVE * np.log2(level)), 0)


@leaf
def _prune(scratch: _Scratch, alive: int, out: np.ndarray) -> tuple[int, int, float]:
    """Copy the best branches to `out`. Returns how many, the place of the very best, and its score."""
    scores = scratch.scores
    counts = scratch.counts
    levels = scratch.keys
    kept = scratch.ranks
    lanes.store(scores, alive, -np.inf)
    tops = lanes.load(scores, 0)
    for first in range(LANES, alive, LANES):
        tops = max(lanes.load(scores, first), tops)
    top = lanes.largest(tops)
    for first in range(0, alive, LANES):
        lanes.store(levels, first, min((top - lanes.load(scores, first)) * (_LEVELS / _PRUNING_MARGIN), _LEVELS))
    for first in range(0, len(counts), LANES):
        lanes.store(counts, first, 0)
    for n in range(alive):
        counts[levels[n]] += 1
    last_level = 0
    count = counts[0]
    while last_level + 1 < _LEVELS and count + counts[last_level + 1] <= _MAX_PATHS:
        last_level += 1
        count += counts[last_level]
    count = 0
    best = 0
    for n in range(alive):
        # Each is listed, and stays if it counts. That is quicker than a choice which cannot be predicted.
        kept[np.uint64(count)] = n
        count += levels[n] <= last_level
    for place in range(min(count, _MAX_PATHS)):
        path = np.uint64(kept[place])
        for field in _FIELDS:
            out[field, place] = scratch.branches[field, scratch.alive[path]]
        out[_SCORE, place] = scores[path] - top
        best = place if scores[path] > scores[np.uint64(kept[best])] else best
    return min(count, _MAX_PATHS), best, top
