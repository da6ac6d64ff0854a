"""Straight Doppler histories through a seed. They start tracks, and find steady vehicles too faint to follow.

Range, rate and acceleration are counted here as excesses over those of a point at rest, the anchor. That takes the
aircraft's own motion out of them.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import Window, contrast, sample
from streamgmti.support.jit import kernel

_MAX_SLOPES = 1024
# From slope to slope, a line's place in the map is stepped in whole numbers that have so many bits of fraction.
_FRACTION_BITS = 32
_ONE = 1 << _FRACTION_BITS


class Excess(NamedTuple):
    """An echo's range and its two derivatives at one instant, less the anchor's."""

    range_m: float
    rate_mps: float
    acceleration_mps2: float


class Rest(NamedTuple):
    """The anchor's range and range rate in every segment of the window."""

    range_m: np.ndarray
    rate_mps: np.ndarray


@kernel
def best_slope(
    window: Window, rest: Rest, at: int, reach: int, lowest: Excess, highest_mps2: float, values: np.ndarray
) -> tuple[float, Excess]:
    """The best line through segment `at`, with `reach` segments to each side, from `lowest` up to an acceleration.

    Its score is the sum of `values` (by code) in either plane or in both, over √segments, without segment `at` itself.
    """
    codes, time_s = window.codes, window.time_s
    _, bins, cells = codes.shape
    first, stop = max(at - reach, 0), min(at + reach + 1, len(time_s))
    span_s = max(time_s[stop - 1] - time_s[at], time_s[at] - time_s[first])
    width_mps2 = highest_mps2 - lowest.acceleration_mps2
    # Neighbouring slopes are a cell apart at the line's end.
    slopes = min(int(width_mps2 * span_s / window.cell_mps) + 1, _MAX_SLOPES)
    step_mps2 = width_mps2 / slopes
    start_mps2 = lowest.acceleration_mps2 + step_mps2 / 2
    residue, ground = np.zeros(slopes), np.zeros(slopes)
    for segment in range(first, stop):
        if segment == at:
            continue
        elapsed_s, slot = time_s[segment] - time_s[at], window.slots[segment]
        rate_mps = rest.rate_mps[segment] + lowest.rate_mps + start_mps2 * elapsed_s
        range_m = rest.range_m[segment] + lowest.range_m + (lowest.rate_mps + start_mps2 * elapsed_s / 2) * elapsed_s
        # Half a cell is added to each, so that truncating finds the nearest.
        place = int(_ONE * ((range_m - window.near_range_m) / window.range_spacing_m + 0.5))
        doppler = int(_ONE * (0.5 - rate_mps / window.cell_mps)) % (_ONE * cells)
        per_place = int(_ONE * step_mps2 * elapsed_s**2 / 2 / window.range_spacing_m)
        per_doppler = int(-_ONE * step_mps2 * elapsed_s / window.cell_mps) % (_ONE * cells)
        for slope in range(slopes):
            if 0 <= place < _ONE * bins:
                code = codes[slot, np.uint32(place >> _FRACTION_BITS), np.uint32(doppler >> _FRACTION_BITS)]
                residue[slope] += values[code & 0xFF]
                ground[slope] += values[code >> 8]
            place += per_place
            doppler += per_doppler
            doppler -= _ONE * cells * (doppler >= _ONE * cells)
    top, best = -np.inf, 0
    for slope in range(slopes):
        score = _either_or_both(residue[slope], ground[slope])
        if score > top:
            top, best = score, slope
    line = Excess(lowest.range_m, lowest.rate_mps, start_mps2 + best * step_mps2)
    return top / np.sqrt(max(stop - first - 1, 2)), line


@kernel
def _either_or_both(residue: float, ground: float) -> float:
    return max(residue, ground, np.sqrt(0.5) * (residue + ground))


@kernel
def along_line(time_s: np.ndarray, at_s: float, line: Excess) -> tuple[np.ndarray, np.ndarray]:
    """The excess range and rate at these times of a line that is stated at `at_s`."""
    range_m, rate_mps = np.empty(len(time_s)), np.empty(len(time_s))
    for n in range(len(time_s)):
        elapsed_s = time_s[n] - at_s
        range_m[n] = line.range_m + (line.rate_mps + line.acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] = line.rate_mps + line.acceleration_mps2 * elapsed_s
    return range_m, rate_mps


@kernel
def contrast_score(window: Window, rest: Rest, at: int, reach: int, line: Excess) -> float:
    """A line's score in standard deviations of noise, with each unclaimed cell counting by its contrast."""
    first, stop = max(at - reach, 0), min(at + reach + 1, len(window.time_s))
    range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[at], line)
    for n in range(stop - first):
        range_m[n] += rest.range_m[first + n]
        rate_mps[n] += rest.rate_mps[first + n]
    samples, residue, ground = sample(window, first, range_m, rate_mps), 0.0, 0.0
    for n in range(stop - first):
        if first + n != at:
            residue += contrast(samples.residue[n], samples.residue_level[n]) * (not samples.residue_claimed[n])
            ground += contrast(samples.ground[n], samples.ground_level[n]) * (not samples.ground_claimed[n])
    return _either_or_both(residue, ground) / np.sqrt(max(stop - first - 1, 2))
