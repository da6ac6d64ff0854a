"""Following a curved Doppler history through the maps, by dynamic programming over rate and acceleration.

A path's range is the integral of its rate, so range walk tells its Doppler alias, and wraps need no care. Its score is
the log-likelihood ratio of its cells, less the improbability of its changes of acceleration. Only the best paths are
kept at each step, which `trellis` makes. In a fade or in the clutter notch they fan out, and the echo picks one when it
returns. A *curve* is the best path in the end. `lines` defines excesses, pivots and ridges.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.lines import Excess, RestHistory
from streamgmti.association.refinement import smoothed
from streamgmti.association.track import Track
from streamgmti.association.trellis import (
    ACCELERATION,
    FIELDS,
    MAX_PATHS,
    PARENT,
    RANGE,
    RATE,
    SCORE,
    add_evidence,
    branch,
    empty_trellis,
    fill_jump_costs,
    merge,
    prune,
)
from streamgmti.association.window import Window, cell_at, wrap_cell
from streamgmti.detection.evidence import ground_ratio, residue_ratio
from streamgmti.model.geometry import rest_history
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import joined
from streamgmti.support.signals import count_below

# The directions of a search, as steps from one segment to the next.
_FORWARD = 1
_BACKWARD = -1
# A unit of acceleration changes the Doppler by this many cells in a segment. A smaller unit needs more jumps for a
# bend, and a larger one cannot hold a slope for long.
_UNIT_CELLS = 0.2
# The first paths start this many Doppler cells from the given line, to allow for the error of its rate. Each pays its
# offset as a log ratio. The first must be zero.
_START_CELLS = np.array([0.0, -0.4, 0.4])
# A line is on a ridge where its cell has over this ratio in both planes together. Noise has it in 5 cells of a million.
_RIDGE_RATIO = 15.0
# Its cell must also have this share of each neighbour's in Doppler. Otherwise the line is on the ridge's flank.
_RIDGE_SHARE = 0.5
# A ridge this many times higher than where the line began is another echo's. A lower limit would end the ridge of an
# echo that grows as it enters the beam.
_RIDGE_GROWTH = 20.0
# Each segment on a ridge counts for this log ratio, a little under the score of a cell that has a ridge's ratio.
_RIDGE_LOG_RATIO = 4.0
# The search takes over this many segments before the line leaves its ridge, since a bend begins before it shows.
_RIDGE_MARGIN_SEGMENTS = 2


class Curve(NamedTuple):
    """The excess range and rate (segment) of the best path, and its score as a log-likelihood ratio."""

    range_m: np.ndarray
    rate_mps: np.ndarray
    score: float


@kernel
def extended(window: Window, track: Track, patience: int) -> Track:
    """The track followed on from its end and smoothed again, without the segments that have left the window.

    It bridges fades of less than `patience` segments. If nothing is found, the track is returned as it is.
    """
    dropped = count_below(track.time_s, window.time_s[0])
    if dropped == len(track.time_s):
        return track

    rest = RestHistory(*rest_history(window.position_m, window.velocity_mps, track.anchor))
    last = count_below(window.time_s, track.time_s[-1])
    end = Excess(track.range_m[-1], track.rate_mps[-1], track.acceleration_mps2[-1])
    curve = _follow(window, rest, last, _FORWARD, end, patience)
    if not len(curve.range_m):
        return track

    first = last + 1 + dropped - len(track.time_s)
    range_m = joined(track.range_m[dropped:], curve.range_m)
    rate_mps = joined(track.rate_mps[dropped:], curve.rate_mps)
    return smoothed(window, rest, track.anchor, first, range_m, rate_mps)


@kernel
def follow_both_ways(window: Window, rest: RestHistory, pivot: int, start: Excess, patience: int) -> tuple[int, Curve]:
    """The segment at which the curve through `start` at segment `pivot` begins, and that curve in the order of time."""
    before = _follow(window, rest, pivot, _BACKWARD, start, patience)
    after = _follow(window, rest, pivot, _FORWARD, start, patience)

    middle = len(before.range_m)
    count = middle + 1 + len(after.range_m)
    curve = Curve(np.empty(count), np.empty(count), before.score + after.score)
    curve.range_m[middle] = start.range_m
    curve.rate_mps[middle] = start.rate_mps
    for direction, part in ((_BACKWARD, before), (_FORWARD, after)):
        for n in range(len(part.range_m)):
            curve.range_m[middle + direction * (n + 1)] = part.range_m[n]
            curve.rate_mps[middle + direction * (n + 1)] = part.rate_mps[n]
    return pivot - middle, curve


@kernel
def _follow(window: Window, rest: RestHistory, pivot: int, direction: int, start: Excess, patience: int) -> Curve:
    """The best path from `start` at segment `pivot`, in one direction of time. It ends where its score is highest.

    The search gives up `patience` segments after that. The curve is in the order followed, without the pivot, and is
    empty if no path has a positive score.
    """
    time_s = window.time_s
    most_steps = len(time_s) - 1 - pivot if direction == _FORWARD else pivot
    # Segments may be missing, so their regular interval is the shortest. Without a step, any interval will do.
    interval_s = np.inf if most_steps else 1.0
    for n in range(1, len(time_s)):
        interval_s = min(interval_s, time_s[n] - time_s[n - 1])
    unit_mps2 = _UNIT_CELLS * window.cell_mps / interval_s

    trellis = empty_trellis()
    paths = np.empty((most_steps + 1, FIELDS, MAX_PATHS), np.float32)
    count = _start_paths(start, window.cell_mps, paths[0])
    ridge_steps = _steps_on_ridge(window, rest, pivot, direction, start, most_steps)

    # `score` is that of the best path of the latest step, from which the others' count.
    score = 0.0
    top_score = 0.0
    top_step = 0
    top_path = 0
    costed_s = np.inf
    for step in range(1, most_steps + 1):
        segment = pivot + direction * step
        elapsed_s = time_s[segment] - time_s[segment - direction]
        if abs(elapsed_s - costed_s) > interval_s / 2:
            costed_s = elapsed_s
            fill_jump_costs(elapsed_s, unit_mps2, trellis.jump_costs)

        origin_m = rest.range_m[segment] + start.range_m + start.rate_mps * (time_s[segment] - time_s[pivot])
        branch(paths[step - 1], count, elapsed_s, unit_mps2, window.cell_mps, start.rate_mps, trellis)
        if step <= ridge_steps:
            # Only the first branch survives, which is the given line's own, without a jump.
            surviving = 1
            trellis.survivors[0] = 0
            trellis.scores[0] = trellis.branches[SCORE, 0] + _RIDGE_LOG_RATIO
        else:
            surviving = merge(count, trellis)
            add_evidence(window, segment, origin_m, rest.rate_mps[segment] + start.rate_mps, count, surviving, trellis)
        pruned = prune(trellis, surviving, paths[step])
        count = pruned.paths

        score += pruned.gain
        if score > top_score:
            top_score = score
            top_step = step
            top_path = pruned.best
        if step - top_step >= patience:
            break

    # The curve is traced back from its end, through each path's parent.
    curve = Curve(np.empty(top_step), np.empty(top_step), top_score)
    for step in range(top_step, 0, -1):
        line_m = start.range_m + start.rate_mps * (time_s[pivot + direction * step] - time_s[pivot])
        curve.range_m[step - 1] = line_m + paths[step, RANGE, top_path]
        curve.rate_mps[step - 1] = start.rate_mps + paths[step, RATE, top_path]
        top_path = int(paths[step, PARENT, top_path])
    return curve


@leaf
def _start_paths(start: Excess, cell_mps: float, out: np.ndarray) -> int:
    """Write the first paths of a search to `out` (field, path), and return their number."""
    for n in range(len(_START_CELLS)):
        out[RANGE, n] = 0.0
        out[RATE, n] = _START_CELLS[n] * cell_mps
        out[ACCELERATION, n] = start.acceleration_mps2
        out[SCORE, n] = -abs(_START_CELLS[n])
    return len(_START_CELLS)


@leaf
def _steps_on_ridge(
    window: Window, rest: RestHistory, pivot: int, direction: int, line: Excess, most_steps: int
) -> int:
    """For how many segments from its pivot a line keeps to a clear ridge, claimed or not. There it needs no search.

    In a convoy the neighbours claim some of its cells, and a search would leave it for theirs.
    """
    _, bins, cells = window.codes.shape
    pivot_ratio = 0.0
    for step in range(most_steps + 1):
        segment = pivot + direction * step
        elapsed_s = window.time_s[segment] - window.time_s[pivot]
        rate_mps = rest.rate_mps[segment] + line.rate_mps + line.acceleration_mps2 * elapsed_s
        range_m = (
            rest.range_m[segment] + line.range_m + (line.rate_mps + line.acceleration_mps2 * elapsed_s / 2) * elapsed_s
        )
        range_bin, cell = cell_at(window, range_m, rate_mps)

        own_ratio = 0.0
        highest_ratio = 0.0
        if 0 <= range_bin < bins:
            for offset in range(-1, 2):
                code = window.codes[window.slots[segment], range_bin, wrap_cell(cell + offset, cells)]
                ratio = residue_ratio(code) + ground_ratio(code)
                highest_ratio = max(highest_ratio, ratio)
                if offset == 0:
                    own_ratio = ratio
        if step == 0:
            pivot_ratio = own_ratio

        if not max(_RIDGE_RATIO, _RIDGE_SHARE * highest_ratio) < own_ratio < _RIDGE_GROWTH * pivot_ratio:
            return max(step - 1 - _RIDGE_MARGIN_SEGMENTS, 0)
    return most_steps
