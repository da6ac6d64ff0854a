"""Lines: straight Doppler histories through a seed. They start tracks, and find steady vehicles too faint to follow.

Range, rate and acceleration are counted as *excesses* over those of a point at rest, the seed's anchor. That takes the
aircraft's own motion out of them. A *line* has a constant excess acceleration, its *slope*. At a time t from its
*pivot*, the segment at which it is stated, its slant range is

    R(t) = R_anchor(t) + range + rate · t + acceleration · t² / 2.

A line's *score* is a sum of its cells, in standard deviations of noise. The pivot's own cell is left out, because it
was chosen for being high. A *ridge* is the chain of peaks that a strong echo draws through the maps.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import CLIP, CLIPPED_MEAN, Window, contrast, nearest, sample, wrap_cell
from streamgmti.detection.evidence import CLAIMED, GROUND_CLAIMED, RESIDUE_CLAIMED, decode, ground_byte
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.signals import lane_logs

# As the `ridge_ceiling` of `best_slope`, this asks for the plain score.
PLAIN_SCORE = 0.0
# A cache line of 64 bytes holds this many cells of a map.
_CACHE_LINE_CELLS = 32


class Excess(NamedTuple):
    """An echo's slant range and its two derivatives at one instant, less the anchor's. It states a line."""

    range_m: float
    rate_mps: float
    acceleration_mps2: float


class RestHistory(NamedTuple):
    """The anchor's slant range and range rate (segment), indexed as the window's segments are."""

    range_m: np.ndarray
    rate_mps: np.ndarray


class _Ramp(NamedTuple):
    """A fractional bin or cell for each lane: `start` + lane · `step`."""

    start: float
    step: float


@leaf
def best_slope(
    window: Window, rest: RestHistory, pivot: int, reach: int, lowest: Excess, highest_mps2: float, ridge_ceiling: float
) -> tuple[float, Excess]:
    """The score and the line of the best slope from that of `lowest` up to `highest_mps2`, at one range and rate.

    A line runs for `reach` segments to each side of `pivot`. Its score is the sum of `_cell_terms` over its N other
    segments, in either plane or in both, over √N. `ridge_ceiling` chooses the kind of term.
    """
    codes = window.codes
    time_s = window.time_s
    slots = window.slots
    near_m = window.near_range_m
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps

    # Neighbouring slopes are under a Doppler cell apart at the line's end. Each lane takes one.
    first = max(pivot - reach, 0)
    stop = min(pivot + reach + 1, len(time_s))
    span_s = max(time_s[stop - 1] - time_s[pivot], time_s[pivot] - time_s[first])
    width_mps2 = highest_mps2 - lowest.acceleration_mps2
    slopes = int(width_mps2 * span_s / window.cell_mps) + 1
    step_mps2 = width_mps2 / slopes

    best_sum = -np.inf
    best_mps2 = lowest.acceleration_mps2
    for first_slope in range(0, slopes, LANES):
        start_mps2 = lowest.acceleration_mps2 + (first_slope + 0.5) * step_mps2
        residue = lanes.convert(0, np.float32)
        ground = lanes.convert(0, np.float32)
        for segment in range(first, stop):
            elapsed_s = time_s[segment] - time_s[pivot]
            rate_mps = rest.rate_mps[segment] + lowest.rate_mps + start_mps2 * elapsed_s
            range_m = (
                rest.range_m[segment] + lowest.range_m + (lowest.rate_mps + start_mps2 * elapsed_s / 2) * elapsed_s
            )
            if segment != pivot:
                in_range = _Ramp((range_m - near_m) * bins_per_m, step_mps2 * elapsed_s**2 / 2 * bins_per_m)
                in_doppler = _Ramp(rate_mps * cells_per_mps, step_mps2 * elapsed_s * cells_per_mps)
                found = _codes_along(codes[slots[segment]], in_range, in_doppler, min(slopes - first_slope, LANES))
                residue += _cell_terms(found, ridge_ceiling)
                ground += _cell_terms(ground_byte(found), ridge_ceiling)

        sums = lanes.where(lanes.places() < slopes - first_slope, _either_or_both(residue, ground), -np.inf)
        if lanes.largest(sums) > best_sum:
            best_sum = lanes.largest(sums)
            best_mps2 = start_mps2 + step_mps2 * lanes.lowest_bit(lanes.bits(sums == best_sum))
    return best_sum / _noise_sigma(stop - first), Excess(lowest.range_m, lowest.rate_mps, best_mps2)


@inlined
def _codes_along(evidence: np.ndarray, in_range: _Ramp, in_doppler: _Ramp, count: int) -> Lanes:
    """The int32 codes of one map at the cells of the first `count` lanes. Off the swath, cells count as claimed.

    The step in range is not negative. That in Doppler is under a cell, so one load covers all lanes of a range bin.
    """
    bins, cells = evidence.shape
    steps = lanes.convert(lanes.places(), np.float32)
    first_bin = nearest(in_range.start)
    last_bin = nearest(in_range.start + in_range.step * (count - 1))
    bin_offsets = lanes.convert(steps * in_range.step + (in_range.start + 0.5 - first_bin), np.int32)

    first_cell = nearest(in_doppler.start + min(in_doppler.step, 0.0) * (count - 1))
    cell_offsets = lanes.convert(steps * in_doppler.step + (in_doppler.start + 0.5 - first_cell), np.int32)
    first_cell = wrap_cell(first_cell, cells)
    wrapping_lanes = first_cell + LANES - cells

    # Whether there is one bin or two cannot be predicted, so the usual case reads both ends without a loop.
    if (first_bin >= 0) & (last_bin < bins) & (last_bin - first_bin <= 1) & (wrapping_lanes <= 0):
        nearer = lanes.convert(lanes.load(evidence, (first_bin, first_cell)), np.int32)
        farther = lanes.convert(lanes.load(evidence, (last_bin, first_cell)), np.int32)
        return lanes.where(bin_offsets == 0, lanes.pick(nearer, cell_offsets), lanes.pick(farther, cell_offsets))

    found = lanes.convert(RESIDUE_CLAIMED | GROUND_CLAIMED, np.int32)
    for range_bin in range(max(first_bin, 0), min(last_bin + 1, bins)):
        row = lanes.convert(lanes.load(evidence, (range_bin, min(first_cell, cells - LANES))), np.int32)
        if wrapping_lanes > 0:
            # The row's first cells replace those before `first_cell`, and a rotation puts them last.
            row_start = lanes.convert(lanes.load(evidence, range_bin), np.int32)
            row = lanes.where(lanes.places() < wrapping_lanes, row_start, row)
            row = lanes.pick(row, lanes.places() + wrapping_lanes)
        found = lanes.where(bin_offsets == range_bin - first_bin, lanes.pick(row, cell_offsets), found)
    return found


@inlined
def _cell_terms(codes: Lanes, ridge_ceiling: float) -> Lanes:
    """What cells add to a line's sum, in the plane of their codes' low byte.

    For the plain score it is the clipped ratio less its mean, which has unit variance in noise, and zero for a claimed
    cell. But every cell near a strong ridge passes the clip. So with a `ridge_ceiling` it is
    log(1 + min(ratio, ceiling)), claimed or not, which tells the ridge from its skirts.
    """
    if ridge_ceiling != PLAIN_SCORE:
        return lane_logs(1 + min(decode(codes), ridge_ceiling))
    return lanes.where((codes & CLAIMED) == 0, min(decode(codes), CLIP) - CLIPPED_MEAN, 0)


@inlined
def _either_or_both(residue: "float | Lanes", ground: "float | Lanes") -> "float | Lanes":
    """The best of two planes' sums and of their total over √2. In noise all three have the same variance."""
    return max(max(residue, ground), np.sqrt(0.5) * (residue + ground))


@inlined
def _noise_sigma(segments: int) -> float:
    """The standard deviation in noise of a line's sum without its pivot. It counts at least two cells."""
    return np.sqrt(max(segments - 1, 2))


@leaf
def prefetch_slopes(
    window: Window, rest: RestHistory, pivot: int, reach: int, lowest: Excess, highest_mps2: float
) -> None:
    """Start to fetch the cells that `best_slope` will read for these arguments. The maps far exceed the cache."""
    codes = window.codes
    _, _, cells = codes.shape
    time_s = window.time_s
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps

    for segment in range(max(pivot - reach, 0), min(pivot + reach + 1, len(time_s))):
        if segment == pivot:
            continue
        # The line of no slope is at this bin and cell.
        elapsed_s = time_s[segment] - time_s[pivot]
        flat_bin = (rest.range_m[segment] + lowest.rate_mps * elapsed_s - window.near_range_m) * bins_per_m
        flat_cell = (rest.rate_mps[segment] + lowest.rate_mps) * cells_per_mps

        bins_per_mps2 = elapsed_s**2 / 2 * bins_per_m
        first_bin = nearest(flat_bin + lowest.acceleration_mps2 * bins_per_mps2)
        last_bin = nearest(flat_bin + highest_mps2 * bins_per_mps2)

        cells_per_mps2 = elapsed_s * cells_per_mps
        lowest_cells = lowest.acceleration_mps2 * cells_per_mps2
        highest_cells = highest_mps2 * cells_per_mps2
        first_cell = nearest(flat_cell + min(lowest_cells, highest_cells))
        last_cell = nearest(flat_cell + max(lowest_cells, highest_cells)) + LANES - 1

        slot = window.slots[segment]
        for range_bin in range(first_bin, last_bin + 1):
            for cache_line in range(first_cell // _CACHE_LINE_CELLS, last_cell // _CACHE_LINE_CELLS + 1):
                lanes.prefetch(codes, (slot, range_bin, wrap_cell(cache_line * _CACHE_LINE_CELLS, cells)))


@kernel
def along_line(time_s: np.ndarray, pivot_s: float, line: Excess) -> tuple[np.ndarray, np.ndarray]:
    """The excess range and rate, at these times, of a line that is stated at the time `pivot_s`."""
    range_m = np.empty(len(time_s))
    rate_mps = np.empty(len(time_s))
    for n in range(len(time_s)):
        elapsed_s = time_s[n] - pivot_s
        range_m[n] = line.range_m + (line.rate_mps + line.acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] = line.rate_mps + line.acceleration_mps2 * elapsed_s
    return range_m, rate_mps


@kernel
def contrast_score(window: Window, rest: RestHistory, pivot: int, reach: int, line: Excess) -> float:
    """One line's score with each unclaimed cell counting by its `contrast`, so that bright ground does not raise it.

    It is dearer than the plain score of `best_slope`, and never higher.
    """
    first = max(pivot - reach, 0)
    stop = min(pivot + reach + 1, len(window.time_s))
    range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[pivot], line)
    for n in range(stop - first):
        range_m[n] += rest.range_m[first + n]
        rate_mps[n] += rest.rate_mps[first + n]
    samples = sample(window, first, range_m, rate_mps)

    residue = 0.0
    ground = 0.0
    for n in range(stop - first):
        if first + n != pivot:
            residue += 0.0 if samples.residue_claimed[n] else contrast(samples.residue[n], samples.residue_level[n])
            ground += 0.0 if samples.ground_claimed[n] else contrast(samples.ground[n], samples.ground_level[n])
    return _either_or_both(residue, ground) / _noise_sigma(stop - first)
