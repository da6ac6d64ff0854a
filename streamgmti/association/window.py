"""The evidence of the recent segments, and what it holds along an echo's range history.

Each segment gives one *map*: (range bin, Doppler cell) uint16, in the codes of `detection.evidence`. A cell has two
*planes*. The *residue* is what the clutter canceller leaves, and the *ground* is what has the channel phases of
the clutter. A plane's *ratio* is its power over the CFAR background, so in noise it is about exponential with mean 1.
The *level* around a cell is the mean ratio a few cells away, which tells a bright patch of ground from a point.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.evidence import CLAIMED, RATIOS, ground_byte, ground_ratio, residue_byte, residue_ratio
from streamgmti.model.course import Pose
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.references import by_reference

# In a sum along a path, one cell counts for at most this ratio, which noise exceeds once in e⁸ ≈ 3,000 cells. With a
# higher clip, a path that only crosses a strong echo would make a track. A lower one would waste a faint echo's power.
CLIP = 8.0
# The mean clipped ratio of noise. It is a little over 1, because the background is itself an estimate.
CLIPPED_MEAN = 1.02
# The level is taken at these offsets, in range bins and again in Doppler cells. They lie beyond a point's main lobe,
# so a vehicle does not raise them. A field, a wood or a row of houses does.
_SIDE_OFFSETS = (-4, -3, 3, 4)
# By a plane's byte: what one of those cells adds to the level.
_LEVEL_TERMS = np.minimum(RATIOS, CLIP) / len(_SIDE_OFFSETS)
# Along a path, the level is averaged over this many segments to each side. More would blur the edges of patches.
_LEVEL_SEGMENTS = 3
# An averaged level up to this counts as 1. In even ground the mean of 4 × 7 independent cells has a deviation of 0.19,
# so it seldom gets higher. Dividing by a level that is only noise would cost faint vehicles their score.
_EVEN_LEVEL = 1.35

# To save allocations, `sample` keeps its flags in the rows of one array,
_FLAG_ROWS = 3
_INSIDE, _RESIDUE_CLAIMED, _GROUND_CLAIMED = range(_FLAG_ROWS)
# its ratios and averaged levels in those of a second,
_RATIO_ROWS = 4
_RESIDUE, _GROUND, _RESIDUE_LEVEL, _GROUND_LEVEL = range(_RATIO_ROWS)
# and each segment's `SideLevels` in those of a third.
_SIDE_ROWS = 4
_RESIDUE_IN_RANGE, _RESIDUE_IN_DOPPLER, _GROUND_IN_RANGE, _GROUND_IN_DOPPLER = range(_SIDE_ROWS)


@by_reference
class Window(NamedTuple):
    """The maps that association may search, with the aircraft's pose at each. Segments count from the oldest.

    - `codes` (slot, range bin, Doppler cell), uint16, is a ring of maps. Claims are written into it.
    - `slots` (segment) is each segment's place in that ring, and `time_s` (segment) its time.
    - `position_m` and `velocity_mps` (segment, 3) are the aircraft's, in the flight's axes.
    - `near_range_m` is the slant range of bin 0, and `range_spacing_m` the step to the next bin.
    - `cell_mps` is the range rate that moves an echo down by one Doppler cell.
    """

    codes: np.ndarray
    slots: np.ndarray
    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray
    near_range_m: float
    range_spacing_m: float
    cell_mps: float

    @property
    def pose(self) -> Pose:
        return Pose(self.time_s, self.position_m, self.velocity_mps)


class SideLevels(NamedTuple):
    """Each plane's mean clipped ratio beside a cell of one map: along range, and along Doppler."""

    residue_in_range: float
    residue_in_doppler: float
    ground_in_range: float
    ground_in_doppler: float


class Samples(NamedTuple):
    """What the maps hold along a range history. Each field has one value for each segment.

    - `inside` is false where the history lies off the swath. The ratios are 1 there, and nothing is claimed.
    - `residue` and `ground` are the ratios of the nearest cell.
    - `residue_level` and `ground_level` are the averaged levels around that cell, and exactly 1 in even ground.
    - `residue_claimed` and `ground_claimed` say whether a known echo has claimed that plane of the cell.
    """

    inside: np.ndarray
    residue: np.ndarray
    ground: np.ndarray
    residue_level: np.ndarray
    ground_level: np.ndarray
    residue_claimed: np.ndarray
    ground_claimed: np.ndarray


@inlined
def nearest(value: float) -> int:
    """The nearest whole number. Halves are rounded up."""
    return int(np.floor(value + 0.5))


@inlined
def wrap_cell(cell: int, cells: int) -> int:
    """A Doppler cell modulo the number of cells. A division is slow, so the usual power of two takes a mask."""
    return cell % cells if cells & (cells - 1) else cell & (cells - 1)


@inlined
def alias_mps(window: Window) -> float:
    """The range rate that moves an echo's Doppler by one PRF: λ · PRF / 2."""
    _, _, cells = window.codes.shape
    return window.cell_mps * cells


@inlined
def map_position(window: Window, range_m: float, rate_mps: float) -> tuple[float, float]:
    """An echo's fractional range bin, which may lie off the swath, and its fractional Doppler cell, not wrapped."""
    return (range_m - window.near_range_m) / window.range_spacing_m, -rate_mps / window.cell_mps


@inlined
def cell_at(window: Window, range_m: float, rate_mps: float) -> tuple[int, int]:
    """The range bin nearest to an echo, which may lie off the swath, and the nearest Doppler cell, wrapped."""
    _, _, cells = window.codes.shape
    echo_bin, echo_cell = map_position(window, range_m, rate_mps)
    return nearest(echo_bin), wrap_cell(nearest(echo_cell), cells)


@inlined
def contrast(ratio: float, level: float) -> float:
    """A cell's clipped excess over the level around it, min(ratio / level, CLIP) − CLIPPED_MEAN.

    In noise it has mean 0 and variance 1, so a sum of N of them over √N is a score in standard deviations.
    """
    return min(ratio / level, CLIP) - CLIPPED_MEAN


@leaf
def side_levels(evidence: np.ndarray, range_bin: int, cell: int) -> SideLevels:
    """The levels around a cell of one map. An offset that would leave the swath is mirrored, and Doppler wraps."""
    bins, cells = evidence.shape
    residue_in_range = 0.0
    residue_in_doppler = 0.0
    ground_in_range = 0.0
    ground_in_doppler = 0.0
    for offset in _SIDE_OFFSETS:
        side_bin = range_bin + offset if 0 <= range_bin + offset < bins else range_bin - offset
        code = evidence[side_bin, cell]
        residue_in_range += _LEVEL_TERMS[residue_byte(code)]
        ground_in_range += _LEVEL_TERMS[ground_byte(code)]

        # A negative index wraps by itself.
        side_cell = cell + offset - cells if cell + offset >= cells else cell + offset
        code = evidence[range_bin, side_cell]
        residue_in_doppler += _LEVEL_TERMS[residue_byte(code)]
        ground_in_doppler += _LEVEL_TERMS[ground_byte(code)]
    return SideLevels(residue_in_range, residue_in_doppler, ground_in_range, ground_in_doppler)


@kernel
def sample(window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray) -> Samples:
    """Read the maps along a history of slant range and range rate (segment) that begins at segment `first`."""
    count = len(range_m)
    flags = np.zeros((_FLAG_ROWS, count), np.bool_)
    ratios = np.ones((_RATIO_ROWS, count))
    sides = np.ones((_SIDE_ROWS, count))
    out = Samples(
        inside=flags[_INSIDE],
        residue=ratios[_RESIDUE],
        ground=ratios[_GROUND],
        residue_level=ratios[_RESIDUE_LEVEL],
        ground_level=ratios[_GROUND_LEVEL],
        residue_claimed=flags[_RESIDUE_CLAIMED],
        ground_claimed=flags[_GROUND_CLAIMED],
    )
    _fill_samples(window, first, range_m, rate_mps, out, sides)
    _fill_levels(sides[_RESIDUE_IN_RANGE], sides[_RESIDUE_IN_DOPPLER], out.residue_level)
    _fill_levels(sides[_GROUND_IN_RANGE], sides[_GROUND_IN_DOPPLER], out.ground_level)
    return out


@leaf
def _fill_samples(
    window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray, out: Samples, sides: np.ndarray
) -> None:
    """Fill all of `out` but its levels, and `sides` (row, segment) with the side levels, for segments in the swath."""
    codes = window.codes
    slots = window.slots
    _, bins, _ = codes.shape
    for n in range(len(range_m)):
        range_bin, cell = cell_at(window, range_m[n], rate_mps[n])
        if 0 <= range_bin < bins:
            evidence = codes[slots[first + n]]
            code = evidence[range_bin, cell]
            out.inside[n] = True
            out.residue[n] = residue_ratio(code)
            out.ground[n] = ground_ratio(code)
            out.residue_claimed[n] = residue_byte(code) >= CLAIMED
            out.ground_claimed[n] = ground_byte(code) >= CLAIMED

            levels = side_levels(evidence, range_bin, cell)
            sides[_RESIDUE_IN_RANGE, n] = levels.residue_in_range
            sides[_RESIDUE_IN_DOPPLER, n] = levels.residue_in_doppler
            sides[_GROUND_IN_RANGE, n] = levels.ground_in_range
            sides[_GROUND_IN_DOPPLER, n] = levels.ground_in_doppler


@leaf
def _fill_levels(in_range: np.ndarray, in_doppler: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (segment) with the larger running mean of one plane's two side levels, or 1 if the ground is even."""
    range_sum = 0.0
    doppler_sum = 0.0
    stop = 0
    for n in range(len(out)):
        first = max(n - _LEVEL_SEGMENTS, 0)
        while stop < min(n + _LEVEL_SEGMENTS + 1, len(out)):
            range_sum += in_range[stop]
            doppler_sum += in_doppler[stop]
            stop += 1
        if first:
            range_sum -= in_range[first - 1]
            doppler_sum -= in_doppler[first - 1]
        level = max(range_sum, doppler_sum) / (stop - first)
        out[n] = level if level > _EVEN_LEVEL else 1.0
