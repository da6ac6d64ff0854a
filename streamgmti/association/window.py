"""The evidence of the recent segments, and where an echo lies in it."""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.evidence import CLAIMED, RATIOS, ground_byte, ground_ratio, residue_byte, residue_ratio
from streamgmti.model.course import Pose
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.references import by_reference

# In sums along a path one cell counts for at most this ratio, so that crossing a strong echo does not make a track.
CLIP = 8.0
# The mean of noise's clipped ratios, with the error of the background's estimate.
CLIPPED_MEAN = 1.02
# A field, a wood or a row of houses raises the cells this far from a cell, in range or in Doppler. A vehicle does not.
_BESIDE = (-4, -3, 3, 4)
_BESIDE_SHARES = np.minimum(RATIOS, CLIP) / len(_BESIDE)
# Their level is averaged over this many segments to each side. Even ground seldom brings it over the second.
_LEVEL_SEGMENTS = 3
_EVEN_LEVEL = 1.35


class Beside(NamedTuple):
    residue_in_range: float
    residue_in_doppler: float
    ground_in_range: float
    ground_in_doppler: float


@by_reference
class Window(NamedTuple):
    """`codes` (slot, range bin, Doppler cell) is a ring of the maps of `detection.evidence`.

    `slots`, `time_s`, and the aircraft's `position_m` and `velocity_mps` have a row for each segment, oldest first.
    `cell_mps` is the range rate that moves an echo down by one Doppler cell.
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


@inlined
def nearest(value: float) -> int:
    return int(np.floor(value + 0.5))


@inlined
def cell_index(cell: int, cells: int) -> int:
    """cell % cells. A division is slow, and most segments are a power of two long."""
    return cell % cells if cells & (cells - 1) else cell & (cells - 1)


@inlined
def cell_at(window: Window, range_m: float, rate_mps: float) -> tuple[int, int]:
    """The range bin of an echo, which may lie off the swath, and its Doppler cell."""
    range_bin = nearest((range_m - window.near_range_m) / window.range_spacing_m)
    return range_bin, cell_index(nearest(-rate_mps / window.cell_mps), window.codes.shape[2])


@leaf
def beside(evidence: np.ndarray, range_bin: int, cell: int) -> Beside:
    """The mean clipped ratios around a cell of one (range, Doppler) map."""
    bins, cells = evidence.shape
    residue_in_range = residue_in_doppler = ground_in_range = ground_in_doppler = 0.0
    for step in _BESIDE:
        code = evidence[range_bin + step if 0 <= range_bin + step < bins else range_bin - step, cell]
        residue_in_range += _BESIDE_SHARES[residue_byte(code)]
        ground_in_range += _BESIDE_SHARES[ground_byte(code)]
        code = evidence[range_bin, cell + step - cells * (cell + step >= cells)]
        residue_in_doppler += _BESIDE_SHARES[residue_byte(code)]
        ground_in_doppler += _BESIDE_SHARES[ground_byte(code)]
    return Beside(residue_in_range, residue_in_doppler, ground_in_range, ground_in_doppler)


class Samples(NamedTuple):
    """What each segment holds on a path: both planes' ratios, the level around each, and whether each is claimed.

    A level is 1 in even ground. Off the swath, `inside` is false and the ratios are 1.
    """

    inside: np.ndarray
    residue: np.ndarray
    ground: np.ndarray
    residue_level: np.ndarray
    ground_level: np.ndarray
    residue_claimed: np.ndarray
    ground_claimed: np.ndarray


@kernel
def sample(window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray) -> Samples:
    """Along a path that begins at the window's segment `first`."""
    count = len(range_m)
    flags = np.zeros((3, count), np.bool_)
    ratios = np.ones((4, count))
    around = np.ones((4, count))
    out = Samples(flags[0], ratios[0], ratios[1], ratios[2], ratios[3], flags[1], flags[2])
    _fill_samples(window, first, range_m, rate_mps, out, around)
    _fill_levels(around[0], around[1], out.residue_level)
    _fill_levels(around[2], around[3], out.ground_level)
    return out


@leaf
def _fill_samples(
    window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray, out: Samples, around: np.ndarray
) -> None:
    """All but the levels. `around` (4, segment) receives the fields of `Beside`."""
    codes = window.codes
    slots = window.slots
    for n in range(len(range_m)):
        range_bin, cell = cell_at(window, range_m[n], rate_mps[n])
        if 0 <= range_bin < codes.shape[1]:
            evidence = codes[slots[first + n]]
            code = evidence[range_bin, cell]
            out.inside[n] = True
            out.residue[n] = residue_ratio(code)
            out.ground[n] = ground_ratio(code)
            out.residue_claimed[n] = residue_byte(code) >= CLAIMED
            out.ground_claimed[n] = ground_byte(code) >= CLAIMED
            around[0, n], around[1, n], around[2, n], around[3, n] = beside(evidence, range_bin, cell)


@leaf
def _fill_levels(in_range: np.ndarray, in_doppler: np.ndarray, out: np.ndarray) -> None:
    by_range = by_doppler = 0.0
    high = 0
    for n in range(len(out)):
        low = max(n - _LEVEL_SEGMENTS, 0)
        while high < min(n + _LEVEL_SEGMENTS + 1, len(out)):
            by_range = by_range + in_range[high]
            by_doppler = by_doppler + in_doppler[high]
            high = high + 1
        if low:
            by_range = by_range - in_range[low - 1]
            by_doppler = by_doppler - in_doppler[low - 1]
        level = max(by_range, by_doppler) / (high - low)
        out[n] = level if level > _EVEN_LEVEL else 1.0


@inlined
def contrast(ratio: float, level: float) -> float:
    """A cell's clipped excess over the level around it. In noise it has mean 0 and variance 1."""
    return min(ratio / level, CLIP) - CLIPPED_MEAN
