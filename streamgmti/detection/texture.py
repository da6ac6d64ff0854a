"""Whether the ground around a cell is uneven, and how bright it is there.

A first test takes the ground as even over some tens or hundreds of range bins. Fields and water break that, and the
cells which pass it are then tested again, against the ring of cells around them. So small a ring is a noisy measure,
which costs sensitivity. It is therefore used only where the ground is shown to be uneven.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from streamgmti.doppler.cancellation import PLANES
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes

# The squared correlation of Doppler cells that lie 0, 1 and 2 apart, under a Hann window.
_HANN_CORRELATION = (1, 4 / 9, 1 / 36)
# The guard holds half a car to each side, the main lobe of the Doppler window, and the range bins whose squared
# correlation with the cell is over this.
_GUARD_M, _GUARD_CELLS, _GUARDED_CORRELATION = 2.0, 1, 0.1
# Beyond the guard the ring is this deep, in metres but at least in bins, and in Doppler cells. Those are about 10 m
# wide, so the ring fits into a field of 40 m. On very fine bins, the guard and the depth each have at most so many.
_DEPTH_M, _LEAST_DEPTH_BINS, _DEPTH_CELLS, _MOST_BINS = 10.0, 3, 1, 16
# The shares of its power that a point spills out of the guard: as a rule, and when it lies between cells or is smeared.
_USUAL_SPILL, _WORST_SPILL = 0.02, 0.1
# A long or smeared vehicle lights the ring along one axis, and a field along both. So the ring counts for no more
# than this many times its level along the darker axis. In the corner of a field the ratio is about 1.
_AXIS_RATIO = 3.0
# A power counts toward a strip's texture up to this ratio, which speckle exceeds in one cell of 400.
_CLIPPED_RATIO = 6.0
# A strip or a ring is uneven if it departs from even ground by so many standard errors, as one of about 50 does.
_STRIP_SIGMAS, _RING_SIGMAS = 2.0, 2.5


class Ring(NamedTuple):
    """The cells within the reach of a cell, to each side, but for those within its guard.

    They are worth so many `independent` cells, and on even ground their mean has the relative variance 1/`independent`.
    `texture_error` is the standard error of `strip_texture` there, times the root of the strip's length in bins.
    """

    guard_bins: int
    reach_bins: int
    reach_cells: int
    independent: float
    texture_error: float

    @staticmethod
    def of(range_spacing_m: float, correlation: np.ndarray, window_cells: tuple[int, int]) -> "Ring":
        """For the squared `correlation` of bins 0, 1, 2, … apart. It covers a test's window (range, Doppler)."""
        return _ring(range_spacing_m, tuple(correlation.round(2).tolist()), window_cells)


class Texture(NamedTuple):
    """For (plane, cell): whether the ground is `uneven`, and the ring's mean power over what the first test assumed."""

    uneven: np.ndarray
    levels: np.ndarray


@lru_cache(maxsize=64)
def _ring(range_spacing_m: float, correlation: tuple[float, ...], window_cells: tuple[int, int]) -> Ring:
    correlated = sum(each > _GUARDED_CORRELATION for each in correlation[1:])
    guard_bins = min(max(round(_GUARD_M / range_spacing_m), correlated, 1), _MOST_BINS)
    depth_bins = min(max(round(_DEPTH_M / range_spacing_m), _LEAST_DEPTH_BINS), _MOST_BINS)
    reach_bins = max(guard_bins + depth_bins, window_cells[0] // 2 + 1)
    reach_cells = max(_GUARD_CELLS + _DEPTH_CELLS, window_cells[1] // 2)
    down, across = np.ogrid[-reach_bins : reach_bins + 1, -reach_cells : reach_cells + 1]
    independent = _independent_cells((abs(down) > guard_bins) | (abs(across) > _GUARD_CELLS), correlation)
    # Each product in a strip's texture is of one cell and the mean of an arm.
    arm = _independent_cells(np.ones((reach_bins - guard_bins, 1)), correlation)
    per_bin = _independent_cells(np.ones((1, LANES)), correlation) / (2 * sum(correlation) - 1)
    return Ring(guard_bins, reach_bins, reach_cells, round(independent, 1), 1 / math.sqrt(arm * per_bin))


def _independent_cells(chosen: np.ndarray, correlation: tuple[float, ...]) -> float:
    """How many the mean power of some (range, Doppler) cells is worth: their count squared over Σ |ρ|² of all pairs."""
    along_range, along_doppler = (
        toeplitz(np.pad(each, (0, size))[:size])
        for each, size in zip((correlation, _HANN_CORRELATION), chosen.shape, strict=True)
    )
    return float(chosen.sum() ** 2 / np.sum(chosen * (along_range @ chosen @ along_doppler)))


@kernel
def texture_at(strips: np.ndarray, places: np.ndarray, ring: Ring, looks: tuple[int, int], doubt: float) -> Texture:
    """For the cells at some `strips.PLACE`s in (strip, plane, bin, lane) powers, whose planes are means of `looks`.

    `doubt` is the relative variance of the means that the powers were divided by. It looks like texture, but the first
    test has allowed for it.
    """
    shape, ring_limit = (len(PLANES), len(places)), math.exp(_RING_SIGMAS / math.sqrt(ring.independent))
    texture, textured = Texture(np.empty(shape, np.bool_), np.empty(shape)), np.empty(len(strips), np.bool_)
    strip_limit = doubt + _STRIP_SIGMAS * ring.texture_error / math.sqrt(strips.shape[2])
    for plane in PLANES:
        for strip in range(len(strips)):
            textured[strip] = strip_texture(strips[strip, plane], ring, looks[plane]) > strip_limit
        for n in range(len(places)):
            place = places[n]
            mean, level = ring_powers(strips[place["strip"], plane], place["bin"], place["lane"], ring)
            texture.uneven[plane, n] = textured[place["strip"]] or level > ring_limit or mean < 1 / ring_limit**2
            texture.levels[plane, n] = level
    return texture


@leaf
def strip_texture(powers: np.ndarray, ring: Ring, looks: int) -> float:
    """How alike the cells of a (bin, lane) strip are beyond the reach of speckle. It is about 0 on even ground.

    It is the mean of u · (the mean u of an arm further along range), where u is a cell's amplitude less that of even
    ground, in standard deviations of speckle. Amplitudes show dark water as well as bright fields, and a point
    adds nothing. The arm is as long as the ring is deep, and starts one bin beyond the guard's edge.
    """
    mean = math.exp(math.lgamma(looks + 0.5) - math.lgamma(looks)) / math.sqrt(looks)
    gap, length = ring.guard_bins + 2, ring.reach_bins - ring.guard_bins
    count = len(powers) - gap - length + 1
    if count <= 0:
        return 0.0
    arm = products = lanes.convert(0, np.float32)
    for n in range(gap, gap + length - 1):
        arm += _amplitudes(powers, n) - mean
    for n in range(count):
        arm += _amplitudes(powers, n + gap + length - 1) - mean
        products += (_amplitudes(powers, n) - mean) * arm
        arm -= _amplitudes(powers, n + gap) - mean
    return float(lanes.total(products) / (count * LANES * length * (1 - mean * mean)))


@inlined
def _amplitudes(powers: np.ndarray, range_bin: int) -> Lanes:
    return lanes.sqrt(min(lanes.load(powers, range_bin), _CLIPPED_RATIO))


@leaf
def ring_powers(powers: np.ndarray, range_bin: int, lane: int, ring: Ring) -> tuple[float, float]:
    """The mean of the ring around a cell of a (bin, lane) strip, and its level without what a vehicle there would add.

    The level is the least of three: the ring's mean, and `_AXIS_RATIO` times the mean of its two ends in range or of
    its two sides in Doppler. From each is taken what the cells between spill into it.
    """
    middle = ends = lanes.convert(0, np.float32)
    middle_bins = end_bins = 0
    for n in range(max(range_bin - ring.reach_bins, 0), min(range_bin + ring.reach_bins + 1, len(powers))):
        if abs(n - range_bin) <= ring.guard_bins:
            middle, middle_bins = middle + lanes.load(powers, n), middle_bins + 1
        else:
            ends, end_bins = ends + lanes.load(powers, n), end_bins + 1
    apart = max(lanes.places() - lane, lane - lanes.places())
    inner, outer = apart <= _GUARD_CELLS, (apart > _GUARD_CELLS) & (apart <= ring.reach_cells)
    guard, beside = lanes.total(lanes.where(inner, middle, 0)), lanes.total(lanes.where(outer, middle, 0))
    in_line, corners = lanes.total(lanes.where(inner, ends, 0)), lanes.total(lanes.where(outer, ends, 0))
    width, side_cells = 2 * ring.reach_cells + 1, 2 * (ring.reach_cells - _GUARD_CELLS)
    total, count = beside + in_line + corners, end_bins * width + middle_bins * side_cells
    of_ends = (in_line + corners - _WORST_SPILL * (guard + beside)) / (end_bins * width)
    of_sides = (beside + corners - _WORST_SPILL * (guard + in_line)) / ((end_bins + middle_bins) * side_cells)
    level = min((total - _USUAL_SPILL * guard) / count, _AXIS_RATIO * min(of_ends, of_sides))
    return total / count, max(level, 0.0)
