"""Following a curved Doppler history through the evidence, by dynamic programming over rate and acceleration.

A path's range is the integral of its rate, so range walk tells its Doppler alias, and wraps need no care. Its score is
the log-likelihood ratio of its cells, less the improbability of its changes of acceleration. Only the best paths are
kept at each step. In a fade or in the clutter notch they fan out, and the echo picks one when it returns.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.lines import Excess, Rest
from streamgmti.association.window import Window, beside, nearest
from streamgmti.detection.evidence import CLAIMED, CODES_PER_OCTAVE, RATIOS
from streamgmti.support.jit import kernel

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
    snr, knee = np.array(snrs), 3.0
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

_PATH = np.dtype(
    [("range_m", float), ("rate_mps", float), ("acceleration_mps2", float), ("score", float), ("parent", np.int64)]
)

# Within a segment, so many cells keep their log ratio in a second such table. An empty entry has no bin.
_CELL = np.dtype([("bin", np.int64), ("cell", np.int64), ("log_ratio", float)])
_KNOWN_CELLS = 64
_NO_BIN = np.iinfo(np.int64).min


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
    interval_s = np.min(time_s[1:] - time_s[:-1]) if most else 1.0
    unit_mps2 = _UNIT_CELLS * window.cell_mps / interval_s
    paths, count = np.empty((most + 1, _MAX_PATHS), _PATH), len(_START_CELLS)
    for n in range(count):
        path = paths[0, n]
        path["range_m"] = start.range_m
        path["rate_mps"] = start.rate_mps + _START_CELLS[n] * window.cell_mps
        path["acceleration_mps2"] = start.acceleration_mps2
        path["score"] = -abs(_START_CELLS[n])
    branches = np.empty(_MAX_PATHS * len(_JUMPS), _PATH)
    top, top_step, top_path = 0.0, 0, 0
    straight = _steps_on_ridge(window, rest, at, direction, start, most)
    for step in range(1, most + 1):
        segment = at + direction * step
        elapsed_s = time_s[segment] - time_s[segment - direction]
        branched = _branch(paths[step - 1, :count], elapsed_s, unit_mps2, window.cell_mps, branches)
        if step <= straight:
            # The first branch is the given path's own, without a jump.
            branches[0]["score"] += _RIDGE_LOG_RATIO
            branched = 1
        else:
            _add_evidence(window, rest, segment, branches[:branched])
        count = _prune(branches[:branched], paths[step])
        for n in range(count):
            if paths[step, n]["score"] > top:
                top, top_step, top_path = paths[step, n]["score"], step, n
        if step - top_step >= patience:
            break
    curve = Curve(np.empty(top_step), np.empty(top_step), top)
    for step in range(top_step, 0, -1):
        path = paths[step, top_path]
        curve.range_m[step - 1] = path["range_m"]
        curve.rate_mps[step - 1] = path["rate_mps"]
        top_path = path["parent"]
    return curve


@kernel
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
        range_bin, cell = (
            nearest((range_m - window.near_range_m) / window.range_spacing_m),
            nearest(-rate_mps / window.cell_mps),
        )
        own = highest = 0.0
        for side in range(-1, 2 if 0 <= range_bin < bins else -1):
            code = window.codes[window.slots[segment], range_bin, (cell + side) % cells]
            ratio = RATIOS[code & 0xFF] + RATIOS[code >> 8]
            own, highest = ratio if side == 0 else own, max(highest, ratio)
        first = first or own
        if not max(_RIDGE_RATIO, _RIDGE_SHARE * highest) < own < _RIDGE_GROWTH * first:
            return max(step - 1 - _RIDGE_MARGIN, 0)
    return most


@kernel
def _branch(paths: np.ndarray, elapsed_s: float, unit_mps2: float, cell_mps: float, out: np.ndarray) -> int:
    """Carry every path on with every jump. Of those that merge, the likeliest stays. Returns how many fill `out`."""
    costs, staying = np.empty(len(_JUMPS)), 1.0
    for jump in range(1, len(_JUMPS)):
        probability = _JUMP_PROBABILITY / (1 + (_JUMPS[jump] * unit_mps2 / (_BRISK_JERK_MPS3 * elapsed_s)) ** 2)
        costs[jump] = -np.log(probability)
        staying -= probability
    costs[0] = -np.log(staying)
    table, count = np.full(_TABLE_SIZE, -1, np.int16), 0
    for parent in range(len(paths)):
        path = paths[parent]
        for jump in range(len(_JUMPS)):
            acceleration_mps2 = path["acceleration_mps2"] + _JUMPS[jump] * unit_mps2
            if jump and abs(acceleration_mps2) > _HARDEST_ACCELERATION_MPS2:
                continue
            rate_mps = path["rate_mps"] + acceleration_mps2 * elapsed_s
            score = path["score"] - costs[jump]
            row, column = nearest(rate_mps / (_MERGING_CELLS * cell_mps)), nearest(acceleration_mps2 / unit_mps2)
            key = (row * _ROW_STRIDE + column) & (_TABLE_SIZE - 1)
            if table[key] < 0:
                table[key] = count
                count += 1
            elif out[table[key]]["score"] >= score:
                continue
            branch = out[table[key]]
            branch["range_m"] = path["range_m"] + (path["rate_mps"] + rate_mps) / 2 * elapsed_s
            branch["rate_mps"] = rate_mps
            branch["acceleration_mps2"] = acceleration_mps2
            branch["score"] = score
            branch["parent"] = parent
    return count


@kernel
def _add_evidence(window: Window, rest: Rest, segment: int, paths: np.ndarray) -> None:
    evidence = window.codes[window.slots[segment]]
    from_near_m, rest_mps = rest.range_m[segment] - window.near_range_m, rest.rate_mps[segment]
    # Hundreds of paths share a few dozen cells, so each cell's log ratio is remembered.
    known = np.empty(_KNOWN_CELLS, _CELL)
    for entry in known:
        entry["bin"] = _NO_BIN
    for path in paths:
        range_bin = nearest((from_near_m + path["range_m"]) / window.range_spacing_m)
        cell = nearest(-(rest_mps + path["rate_mps"]) / window.cell_mps)
        entry = known[(range_bin * _ROW_STRIDE + cell) & (_KNOWN_CELLS - 1)]
        if entry["bin"] != range_bin or entry["cell"] != cell:
            entry["bin"] = range_bin
            entry["cell"] = cell
            entry["log_ratio"] = _cell_log_ratio(evidence, range_bin, cell % evidence.shape[1])
        path["score"] += entry["log_ratio"]


@kernel
def _cell_log_ratio(evidence: np.ndarray, range_bin: int, cell: int) -> float:
    """Of one cell of a (range, Doppler) map. Off the swath it counts as a claimed one."""
    residue_code = ground_code = CLAIMED
    if 0 <= range_bin < len(evidence):
        code = int(np.int64(evidence[range_bin, cell]))
        residue_code, ground_code = code & 0xFF, code >> 8
        if _CONTRAST_CODE <= residue_code < CLAIMED or _CONTRAST_CODE <= ground_code < CLAIMED:
            around = beside(evidence, range_bin, cell)
            residue_code = _lowered(residue_code, max(around.residue_in_range, around.residue_in_doppler))
            ground_code = _lowered(ground_code, max(around.ground_in_range, around.ground_in_doppler))
    return float(_RESIDUE_LOG_RATIOS[residue_code] + _GROUND_LOG_RATIOS[ground_code])


@kernel
def _lowered(code: int, level: float) -> int:
    """The code of a ratio over the level around it, where that is more than even ground gives."""
    if level < _EVEN_BESIDE or code >= CLAIMED:
        return code
    return max(code - nearest(CODES_PER_OCTAVE * np.log2(level)), 0)


@kernel
def _prune(paths: np.ndarray, out: np.ndarray) -> int:
    """Copy the best paths to `out`, and return how many."""
    top = -np.inf
    for path in paths:
        top = path["score"] if path["score"] > top else top
    # Counting the paths by their distance from the best is quicker than sorting them.
    levels = 4 * _MAX_PATHS
    counts, per_nat = np.zeros(levels + 1, np.int64), levels / _PRUNING_MARGIN
    for path in paths:
        counts[min(int((top - path["score"]) * per_nat), levels)] += 1
    last_level, kept = 0, counts[0]
    while last_level + 1 < levels and kept + counts[last_level + 1] <= len(out):
        last_level += 1
        kept += counts[last_level]
    count = 0
    for path in paths:
        # Each is copied, and stays if it counts. That is quicker than a choice which cannot be predicted.
        out[count] = path
        count += int((top - path["score"]) * per_nat) <= last_level
        if count == len(out):
            break
    return count
