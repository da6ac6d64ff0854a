"""The ring of cells around a cell, from which the second test takes the brightness of the ground there.

A *ring* is a box of cells around the tested one, without the *guard* in its middle, which may hold the vehicle itself.
Its *ends* lie beyond the guard in range, and its *sides* lie beyond it in Doppler. The corners belong to both.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from streamgmti.support import lanes
from streamgmti.support.jit import leaf
from streamgmti.support.lanes import LANES

# The squared correlation of Doppler cells that lie 0, 1 and 2 apart, under a Hann window.
_HANN_CORRELATION = (1, 4 / 9, 1 / 36)

# In range, the guard reaches at least this far to each side, which is half a car.
_GUARD_M = 2.0
# It also holds the bins whose squared correlation with the cell is over this.
# Chosen. With a higher one, more of a vehicle's own echo lies in its ring. A lower one moves the ring further out.
_GUARDED_CORRELATION = 0.1
# In Doppler it reaches so many cells to each side, which holds the main lobe of the window.
_GUARD_CELLS = 1

# Beyond the guard the ring is this deep in range.
# Chosen so that it fits into a field of 40 m. A deeper ring is less noisy, and misses smaller fields.
_DEPTH_M = 10.0
# On coarse bins it is still so many deep. Chosen: fewer cells would say too little.
_LEAST_DEPTH_BINS = 3
# It is so many Doppler cells deep. They are about 10 m wide, so this fits into the same field.
_DEPTH_CELLS = 1
# On very fine bins, the guard and the depth each have at most so many. So the narrowest swath holds a ring's end.
_MOST_BINS = 12

# The share of its power that a point as a rule spills out of the guard. It is taken off the whole ring.
# Chosen, as the next is. With less a strong vehicle raises its own background, and with more a field looks too dark.
_USUAL_SPILL = 0.02
# The share that it spills when it lies between cells or is smeared. It is taken off the ends and the sides.
_WORST_SPILL = 0.05
# A long or smeared vehicle lights the ring along one axis, and a field along both. So the ring counts for no more than
# this many times its mean along the darker axis. Chosen: a lower ratio leaves no room for the speckle of a small field.
_MOST_AXIS_RATIO = 3.0


class Ring(NamedTuple):
    """The shape of a ring, and its statistics on even ground.

    To each side of its cell, the guard takes `guard_bins`, and the ring ends at `reach_bins` and `reach_cells`. Its
    mean power has the relative variance 1 / `independent_cells`. `texture_error` is the standard error of
    `texture.strip_texture`, times the root of the strip's length in bins.
    """

    guard_bins: int
    reach_bins: int
    reach_cells: int
    independent_cells: float
    texture_error: float


class RingMeans(NamedTuple):
    """The mean of a `whole` ring, and that along its `darker_axis`: the lower of its ends' mean and its sides'."""

    whole: float
    darker_axis: float


def ring_for(range_spacing_m: float, squared_correlation: np.ndarray, window_cells: tuple[int, int]) -> Ring:
    """The ring for a radar's bins, given |ρₖ|² of bins k = 0, 1, 2, … apart.

    It covers the first test's window, of so many (range bins, Doppler cells).
    """
    # Rounded, the correlation seldom changes, and the ring comes from the cache.
    return _ring(range_spacing_m, tuple(round(each, 2) for each in squared_correlation.tolist()), window_cells)


@lru_cache(maxsize=64)
def _ring(range_spacing_m: float, correlation: tuple[float, ...], window_cells: tuple[int, int]) -> Ring:
    """`ring_for`, with arguments that can be cached."""
    window_bins, window_doppler_cells = window_cells
    correlated_bins = sum(each > _GUARDED_CORRELATION for each in correlation[1:])
    guard_bins = min(max(round(_GUARD_M / range_spacing_m), correlated_bins, 1), _MOST_BINS)
    depth_bins = min(max(round(_DEPTH_M / range_spacing_m), _LEAST_DEPTH_BINS), _MOST_BINS)
    reach_bins = max(guard_bins + depth_bins, window_bins // 2 + 1)
    reach_cells = max(_GUARD_CELLS + _DEPTH_CELLS, window_doppler_cells // 2)

    bins_away, cells_away = np.ogrid[-reach_bins : reach_bins + 1, -reach_cells : reach_cells + 1]
    in_ring = (abs(bins_away) > guard_bins) | (abs(cells_away) > _GUARD_CELLS)
    independent_cells = round(_independent_cells(in_ring, correlation), 1)
    texture_error = _texture_error(reach_bins - guard_bins, correlation)
    return Ring(guard_bins, reach_bins, reach_cells, independent_cells, texture_error)


def _texture_error(arm_bins: int, correlation: tuple[float, ...]) -> float:
    """`Ring.texture_error`: one over the root of how many independent products each bin of a strip is worth.

    Each product in a strip's texture is of one cell and the mean of an arm. From one Doppler cell to the next both
    change, so their correlation counts twice. From one bin to the next the arm hardly does.
    """
    arm_cells = _independent_cells(np.ones((arm_bins, 1)), correlation)
    cells_per_bin = LANES / (2 * sum(each**2 for each in _HANN_CORRELATION) - 1) / (2 * sum(correlation) - 1)
    return 1 / math.sqrt(arm_cells * cells_per_bin)


def _independent_cells(chosen: np.ndarray, correlation: tuple[float, ...]) -> float:
    """How many independent cells the mean power over a (range bin, Doppler) mask is worth.

    That is the square of their count, over the sum of |ρ|² of all pairs of them.
    """
    along_range, along_doppler = (
        toeplitz(np.pad(each, (0, size))[:size])
        for each, size in zip((correlation, _HANN_CORRELATION), chosen.shape, strict=True)
    )
    return float(chosen.sum() ** 2 / np.sum(chosen * (along_range @ chosen @ along_doppler)))


@leaf
def ring_means(values: np.ndarray, range_bin: int, lane: int, ring: Ring) -> RingMeans:
    """The means of the ring around one cell of a (bin, lane) float32 strip. The strip's ends cut the ring short.

    Each mean is without what a vehicle in the cells between would spill into it.
    """
    middle = lanes.convert(0, np.float32)
    ends = lanes.convert(0, np.float32)
    middle_bins = 0
    end_bins = 0
    for n in range(max(range_bin - ring.reach_bins, 0), min(range_bin + ring.reach_bins + 1, len(values))):
        if abs(n - range_bin) <= ring.guard_bins:
            middle += lanes.load(values, n)
            middle_bins += 1
        else:
            ends += lanes.load(values, n)
            end_bins += 1

    cells_away = max(lanes.places() - lane, lane - lanes.places())
    inner = cells_away <= _GUARD_CELLS
    outer = (cells_away > _GUARD_CELLS) & (cells_away <= ring.reach_cells)
    guard = lanes.total(lanes.where(inner, middle, 0))
    beside = lanes.total(lanes.where(outer, middle, 0))
    in_line = lanes.total(lanes.where(inner, ends, 0))
    corners = lanes.total(lanes.where(outer, ends, 0))

    width = 2 * ring.reach_cells + 1
    side_cells = 2 * (ring.reach_cells - _GUARD_CELLS)
    whole = (beside + in_line + corners - _USUAL_SPILL * guard) / (end_bins * width + middle_bins * side_cells)
    of_ends = (in_line + corners - _WORST_SPILL * (guard + beside)) / (end_bins * width)
    of_sides = (beside + corners - _WORST_SPILL * (guard + in_line)) / ((end_bins + middle_bins) * side_cells)
    return RingMeans(whole, min(of_ends, of_sides))


@leaf
def ring_level(means: RingMeans) -> float:
    """A ring's *level*, which is the ground's power there: its mean, but for what lights it along one axis only."""
    return max(min(means.whole, _MOST_AXIS_RATIO * means.darker_axis), 0.0)
