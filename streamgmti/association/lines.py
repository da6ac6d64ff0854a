"""Straight Doppler histories through a seed. They start tracks, and find steady vehicles too faint to follow.

Range, rate and acceleration are counted here as excesses over those of a point at rest, the anchor. That takes the
aircraft's own motion out of them.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import CLIP, CLIPPED_MEAN, Window, cell_index, contrast, nearest, sample
from streamgmti.detection.evidence import CLAIMED, GROUND_CLAIMED, RESIDUE_CLAIMED, decode, ground_byte
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.signals import lane_logs

# As a `ceiling`, this asks for the plain score.
NO_RIDGES = 0.0
# A cache line holds so many cells of a map.
_LINE_CELLS = 32


class Excess(NamedTuple):
    """An echo's range and its two derivatives at one instant, less the anchor's."""

    range_m: float
    rate_mps: float
    acceleration_mps2: float


class Rest(NamedTuple):
    """The anchor's range and range rate in every segment of the window."""

    range_m: np.ndarray
    rate_mps: np.ndarray


@leaf
def best_slope(
    window: Window, rest: Rest, at: int, reach: int, lowest: Excess, highest_mps2: float, ceiling: float
) -> tuple[float, Excess]:
    """The best line through segment `at`, with `reach` segments to each side, from `lowest` up to an acceleration.

    Its score is the sum of `_values` in either plane or in both, over √segments, without segment `at` itself.
    """
    codes = window.codes
    time_s = window.time_s
    slots = window.slots
    near_m = window.near_range_m
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps
    first = max(at - reach, 0)
    stop = min(at + reach + 1, len(time_s))
    span_s = max(time_s[stop - 1] - time_s[at], time_s[at] - time_s[first])
    width_mps2 = highest_mps2 - lowest.acceleration_mps2
    # Neighbouring slopes are under a cell apart at the line's end. Each lane takes one.
    slopes = int(width_mps2 * span_s / window.cell_mps) + 1
    step_mps2 = width_mps2 / slopes
    top = -np.inf
    best_mps2 = lowest.acceleration_mps2
    for first_slope in range(0, slopes, LANES):
        start_mps2 = lowest.acceleration_mps2 + (first_slope + 0.5) * step_mps2
        residue = ground = lanes.convert(0, np.float32)
        for segment in range(first, stop):
            elapsed_s = time_s[segment] - time_s[at]
            rate_mps = rest.rate_mps[segment] + lowest.rate_mps + start_mps2 * elapsed_s
            range_m = (
                rest.range_m[segment] + lowest.range_m + (lowest.rate_mps + start_mps2 * elapsed_s / 2) * elapsed_s
            )
            if segment != at:
                place = (range_m - near_m) * bins_per_m, step_mps2 * elapsed_s**2 / 2 * bins_per_m
                doppler = rate_mps * cells_per_mps, step_mps2 * elapsed_s * cells_per_mps
                found = _codes_along(codes[slots[segment]], place, doppler, min(slopes - first_slope, LANES))
                residue += _values(found, ceiling)
                ground += _values(ground_byte(found), ceiling)
        scores = lanes.where(lanes.places() < slopes - first_slope, _either_or_both(residue, ground), -np.inf)
        if lanes.largest(scores) > top:
            top = lanes.largest(scores)
            best_mps2 = start_mps2 + step_mps2 * lanes.lowest_bit(lanes.bits(scores == top))
    return top / np.sqrt(max(stop - first - 1, 2)), Excess(lowest.range_m, lowest.rate_mps, best_mps2)


@inlined
def _codes_along(evidence: np.ndarray, place: tuple[float, float], doppler: tuple[float, float], count: int) -> Lanes:
    """From one (range, Doppler) map, at a bin and a cell that are each a start and a step for the first `count` lanes.

    The step in range is not negative, and that in Doppler is under a cell. Off the swath, cells count as claimed.
    """
    (bins, cells) = evidence.shape
    steps = lanes.convert(lanes.places(), np.float32)
    first_bin = nearest(place[0])
    last_bin = nearest(place[0] + place[1] * (count - 1))
    further = lanes.convert(steps * place[1] + (place[0] + 0.5 - first_bin), np.int32)
    first_cell = nearest(doppler[0] + min(doppler[1], 0.0) * (count - 1))
    offsets = lanes.convert(steps * doppler[1] + (doppler[0] + 0.5 - first_cell), np.int32)
    first_cell = cell_index(first_cell, cells)
    beyond = first_cell + LANES - cells
    # Whether there is one bin or two cannot be predicted, so the usual case reads both ends without a loop.
    if (first_bin >= 0) & (last_bin < bins) & (last_bin - first_bin <= 1) & (beyond <= 0):
        nearer = lanes.convert(lanes.load(evidence, (first_bin, first_cell)), np.int32)
        farther = lanes.convert(lanes.load(evidence, (last_bin, first_cell)), np.int32)
        return lanes.where(further == 0, lanes.pick(nearer, offsets), lanes.pick(farther, offsets))
    found = lanes.convert(RESIDUE_CLAIMED | GROUND_CLAIMED, np.int32)
    for range_bin in range(max(first_bin, 0), min(last_bin + 1, bins)):
        row = lanes.convert(lanes.load(evidence, (range_bin, min(first_cell, cells - LANES))), np.int32)
        if beyond > 0:
            wrapped = lanes.convert(lanes.load(evidence, range_bin), np.int32)
            row = lanes.pick(lanes.where(lanes.places() < beyond, wrapped, row), lanes.places() + beyond)
        found = lanes.where(further == range_bin - first_bin, lanes.pick(row, offsets), found)
    return found


@inlined
def _values(codes: Lanes, ceiling: float) -> Lanes:
    """Of the low byte: the clipped ratio less its mean, which has unit variance in noise, and zero for a claimed cell.

    With a `ceiling` for the ratio it is log(1 + ratio), claimed or not, which tells a strong ridge from its skirts.
    """
    if ceiling != NO_RIDGES:
        return lane_logs(1 + min(decode(codes), ceiling))
    return lanes.where((codes & CLAIMED) == 0, min(decode(codes), CLIP) - CLIPPED_MEAN, 0)


@inlined
def _either_or_both(residue: "float | Lanes", ground: "float | Lanes") -> "float | Lanes":
    return max(max(residue, ground), np.sqrt(0.5) * (residue + ground))


@leaf
def fetch_lines(window: Window, rest: Rest, at: int, reach: int, lowest: Excess, highest_mps2: float) -> None:
    """Start to fetch what `best_slope` will read. The maps are far larger than the cache."""
    codes = window.codes
    time_s = window.time_s
    slots = window.slots
    near_m = window.near_range_m
    bins_per_m = 1 / window.range_spacing_m
    cells_per_mps = -1 / window.cell_mps
    for segment in range(max(at - reach, 0), min(at + reach + 1, len(time_s))):
        elapsed_s = time_s[segment] - time_s[at]
        place = (rest.range_m[segment] + lowest.rate_mps * elapsed_s - near_m) * bins_per_m
        doppler = (rest.rate_mps[segment] + lowest.rate_mps) * cells_per_mps
        bins_per_mps2 = elapsed_s**2 / 2 * bins_per_m
        cells_per_mps2 = elapsed_s * cells_per_mps
        one = lowest.acceleration_mps2 * cells_per_mps2
        other = highest_mps2 * cells_per_mps2
        first_cell = nearest(doppler + min(one, other))
        last_cell = nearest(doppler + max(one, other)) + LANES - 1
        first_bin = nearest(place + lowest.acceleration_mps2 * bins_per_mps2)
        for range_bin in range(
            first_bin, nearest(place + highest_mps2 * bins_per_mps2) + 1 if segment != at else first_bin
        ):
            for line in range(first_cell // _LINE_CELLS, last_cell // _LINE_CELLS + 1):
                lanes.prefetch(codes, (slots[segment], range_bin, cell_index(line * _LINE_CELLS, codes.shape[2])))


@kernel
def along_line(time_s: np.ndarray, at_s: float, line: Excess) -> tuple[np.ndarray, np.ndarray]:
    """The excess range and rate at these times of a line that is stated at `at_s`."""
    range_m = np.empty(len(time_s))
    rate_mps = np.empty(len(time_s))
    for n in range(len(time_s)):
        elapsed_s = time_s[n] - at_s
        range_m[n] = line.range_m + (line.rate_mps + line.acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] = line.rate_mps + line.acceleration_mps2 * elapsed_s
    return range_m, rate_mps


@kernel
def contrast_score(window: Window, rest: Rest, at: int, reach: int, line: Excess) -> float:
    """A line's score in standard deviations of noise, with each unclaimed cell counting by its contrast."""
    first = max(at - reach, 0)
    stop = min(at + reach + 1, len(window.time_s))
    range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[at], line)
    for n in range(stop - first):
        range_m[n] += rest.range_m[first + n]
        rate_mps[n] += rest.rate_mps[first + n]
    samples = sample(window, first, range_m, rate_mps)
    residue = 0.0
    ground = 0.0
    for n in range(stop - first):
        if first + n != at:
            residue += contrast(samples.residue[n], samples.residue_level[n]) * (not samples.residue_claimed[n])
            ground += contrast(samples.ground[n], samples.ground_level[n]) * (not samples.ground_claimed[n])
    return _either_or_both(residue, ground) / np.sqrt(max(stop - first - 1, 2))
