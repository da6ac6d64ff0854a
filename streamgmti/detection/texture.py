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

from streamgmti.detection.sieve import Mesh
from streamgmti.detection.strips import MARGIN_CELLS, Layout, fill_from_evidence, fill_from_spectra, lay_out
from streamgmti.doppler.cancellation import PLANES
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import lane_logs

# The squared correlation of Doppler cells that lie 0, 1 and 2 apart, under a Hann window.
_HANN_CORRELATION = (1, 4 / 9, 1 / 36)
# The guard holds half a car to each side, the main lobe of the Doppler window, and the range bins whose squared
# correlation with the cell is over this.
_GUARD_M = 2.0
_GUARD_CELLS = 1
_GUARDED_CORRELATION = 0.1
# Beyond the guard the ring is this deep, in metres but at least in bins, and in Doppler cells. Those are about 10 m
# wide, so the ring fits into a field of 40 m. On very fine bins, the guard and the depth each have at most so many,
# which leaves the ring its ends in the narrowest swath.
_DEPTH_M = 10.0
_LEAST_DEPTH_BINS = 3
_DEPTH_CELLS = 1
_MOST_BINS = 12
# The shares of its power that a point spills out of the guard: as a rule, and when it lies between cells or is smeared.
_USUAL_SPILL = 0.02
_WORST_SPILL = 0.05
# A long or smeared vehicle lights the ring along one axis, and a field along both. So the ring counts for no more
# than this many times its level along the darker axis. That leaves room for the speckle of a small field.
_AXIS_RATIO = 3.0
# A power counts toward a strip's texture between these ratios. Speckle passes them in one cell of 10,000 and of 400.
_LEAST_RATIO = 1e-4
_MOST_RATIO = 6.0
# A strip or a ring is uneven if it departs from even ground by so many standard errors.
_UNEVEN_SIGMAS = 2.5
# A strip's texture beyond that is about the relative variance of the ground's power. It is taken as this many times
# more, and times the square of a bright ring's level, since false alarms come from the few brightest fields.
# `python -m tools.papers patchy` measures what this and the figures above give.
_TAIL_FACTOR = 2.0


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


class Texture(NamedTuple):
    """For (plane, cell): the ring's mean power over what the first test assumed, and how far that is to be trusted.

    The weight is 0 on even ground. With a texture of the relative variance v and a ring of n independent cells it is
    v·n / (1 + v·n), as for the mean of least square error. It is 1 where the ring itself is plainly not even ground.
    """

    levels: np.ndarray
    weights: np.ndarray


def ring_for(range_spacing_m: float, correlation: np.ndarray, window_cells: tuple[int, int]) -> Ring:
    """For the squared `correlation` of bins 0, 1, 2, … apart. It covers a test's window (range, Doppler)."""
    return _ring(range_spacing_m, tuple(round(each, 2) for each in correlation.tolist()), window_cells)


@lru_cache(maxsize=64)
def _ring(range_spacing_m: float, correlation: tuple[float, ...], window_cells: tuple[int, int]) -> Ring:
    correlated = sum(each > _GUARDED_CORRELATION for each in correlation[1:])
    guard_bins = min(max(round(_GUARD_M / range_spacing_m), correlated, 1), _MOST_BINS)
    depth_bins = min(max(round(_DEPTH_M / range_spacing_m), _LEAST_DEPTH_BINS), _MOST_BINS)
    reach_bins = max(guard_bins + depth_bins, window_cells[0] // 2 + 1)
    reach_cells = max(_GUARD_CELLS + _DEPTH_CELLS, window_cells[1] // 2)
    down, across = np.ogrid[-reach_bins : reach_bins + 1, -reach_cells : reach_cells + 1]
    independent = _independent_cells((abs(down) > guard_bins) | (abs(across) > _GUARD_CELLS), correlation)
    # Each product in a strip's texture is of one cell and the mean of an arm. From one Doppler cell to the next both
    # change, and from one bin to the next the arm hardly does.
    arm = _independent_cells(np.ones((reach_bins - guard_bins, 1)), correlation)
    per_bin = LANES / (2 * sum(each**2 for each in _HANN_CORRELATION) - 1) / (2 * sum(correlation) - 1)
    return Ring(guard_bins, reach_bins, reach_cells, round(independent, 1), 1 / math.sqrt(arm * per_bin))


def _independent_cells(chosen: np.ndarray, correlation: tuple[float, ...]) -> float:
    """How many the mean power of some (range, Doppler) cells is worth: their count squared over Σ |ρ|² of all pairs."""
    along_range, along_doppler = (
        toeplitz(np.pad(each, (0, size))[:size])
        for each, size in zip((correlation, _HANN_CORRELATION), chosen.shape, strict=True)
    )
    return float(chosen.sum() ** 2 / np.sum(chosen * (along_range @ chosen @ along_doppler)))


@kernel
def texture_in_evidence(
    evidence: np.ndarray, cells: np.ndarray, edges: np.ndarray, ring: Ring, looks: int, training_cells: float
) -> Texture:
    """At some flat indices into (range, Doppler) codes, whose residue is a mean of `looks`. `edges` are the zones'.

    Neighbours share the error of their background, of the variance 1/`training_cells`. It looks like texture, but the
    first test has allowed for it.
    """
    layout = lay_out(cells, (len(evidence), evidence.shape[1]), edges, ring.reach_bins)
    texture = _blank(len(cells))
    scores = _scores_for(layout)
    for strip in layout.strips:
        fill_from_evidence(evidence, strip["bin"], strip["cell"], layout.powers)
        _judge(layout, strip["last"], ring, (looks, 1), 1 / training_cells, scores, texture)
    return texture


@kernel
def levels_in_evidence(evidence: np.ndarray, cells: np.ndarray, ring: Ring) -> np.ndarray:
    """The `levels` of that texture alone. They need only the rings, which are a small part of the strips."""
    bins, columns = evidence.shape
    length = min(2 * ring.reach_bins + 1, bins)
    powers = complex_lanes.zeros(length).reshape((len(PLANES), length, LANES))
    levels = np.empty((len(PLANES), len(cells)))
    for n in range(len(cells)):
        range_bin, column = divmod(cells[n], columns)
        first_bin = min(max(range_bin - ring.reach_bins, 0), bins - length)
        fill_from_evidence(evidence, first_bin, (column - MARGIN_CELLS) % columns, powers)
        for plane in PLANES:
            whole, darker_axis = ring_means(powers[plane], range_bin - first_bin, MARGIN_CELLS, ring)
            levels[plane, n] = _level(whole, darker_axis)
    return levels


@kernel
def texture_in_spectra(spectra: np.ndarray, bins: int, cells: np.ndarray, mesh: Mesh, ring: Ring) -> Texture:
    """The same in the first `bins` of (channel, part, range, Doppler) spectra, whose fitted clutter counts as exact."""
    layout = lay_out(cells, (bins, spectra.shape[3]), mesh.edges, ring.reach_bins)
    texture = _blank(len(cells))
    scores = _scores_for(layout)
    for strip in layout.strips:
        fill_from_spectra(spectra, mesh, strip, layout.powers)
        _judge(layout, strip["last"], ring, (1, 1), 0.0, scores, texture)
    return texture


@kernel
def _scores_for(layout: Layout) -> np.ndarray:
    """Room for one plane's (bin, lane) scores, which starts on a cache line."""
    bins = layout.powers.shape[1]
    return complex_lanes.zeros(bins).reshape((-1, LANES))[:bins]


@kernel
def _blank(cells: int) -> Texture:
    return Texture(np.empty((len(PLANES), cells)), np.empty((len(PLANES), cells)))


@leaf
def _judge(
    layout: Layout, last: int, ring: Ring, looks: tuple[int, int], allowed: float, scores: np.ndarray, out: Texture
) -> None:
    """Fill `out` for the cells of the strip at hand, from its `last`. Even ground has the `allowed` `strip_texture`."""
    strip_limit = allowed + _UNEVEN_SIGMAS * ring.texture_error / math.sqrt(len(scores))
    ring_limit = _UNEVEN_SIGMAS / math.sqrt(ring.independent)
    bright = math.exp(ring_limit)
    for plane in PLANES:
        fill_scores(layout.powers[plane], looks[plane], scores)
        usual_odds = _TAIL_FACTOR * max(strip_texture(scores, ring) - strip_limit, 0.0) * ring.independent
        n = last
        while n >= 0:
            range_bin = layout.places[n]["bin"]
            lane = layout.places[n]["lane"]
            whole, darker_axis = ring_means(layout.powers[plane], range_bin, lane, ring)
            level = out.levels[plane, n] = _level(whole, darker_axis)
            odds = usual_odds * max(level, 1.0) ** 2
            # One bright field or one pond may be too small to show in the whole strip.
            plain = darker_axis > bright or ring_means(scores, range_bin, lane, ring)[0] < -ring_limit
            out.weights[plane, n] = 1.0 if plain else odds / (1 + odds)
            n = layout.places[n]["before"]


@leaf
def _level(whole: float, darker_axis: float) -> float:
    """A ring's level, from its `ring_means`."""
    return max(min(whole, _AXIS_RATIO * darker_axis), 0.0)


@leaf
def fill_scores(powers: np.ndarray, looks: int, out: np.ndarray) -> None:
    """For (bin, lane) powers x: x + ln x, brought to the mean 0 and the variance 1 on even ground.

    The first term shows bright fields and the second dark water. For n looks their sum has the mean 1 + ψ(n) − ln n
    and the variance 3/n + ψ′(n), where ψ is the digamma function.
    """
    mean = 1 - np.euler_gamma - math.log(looks)
    variance = 3 / looks + np.pi**2 / 6
    for look in range(1, looks):
        mean = mean + 1 / look
        variance = variance - 1 / look**2
    scale = 1 / math.sqrt(variance)
    for n in range(len(powers)):
        power = min(max(lanes.load(powers, n), _LEAST_RATIO), _MOST_RATIO)
        lanes.store(out, n, (power + lane_logs(power) - mean) * scale)


@leaf
def strip_texture(scores: np.ndarray, ring: Ring) -> float:
    """How alike the (bin, lane) scores of a strip are beyond the reach of speckle. It is about 0 on even ground.

    It is the mean product of a cell's score and the mean score of an arm further along range. The arm is as long as the
    ring is deep, and starts one bin further out, so that a point adds nothing.
    """
    gap = ring.guard_bins + 2
    length = ring.reach_bins - ring.guard_bins
    count = len(scores) - gap - length + 1
    if count <= 0:
        return 0.0
    arm = products = lanes.convert(0, np.float32)
    for n in range(gap, gap + length - 1):
        arm += lanes.load(scores, n)
    for n in range(count):
        arm += lanes.load(scores, n + gap + length - 1)
        products += lanes.load(scores, n) * arm
        arm -= lanes.load(scores, n + gap)
    return float(lanes.total(products) / (count * LANES * length))


@leaf
def ring_means(values: np.ndarray, range_bin: int, lane: int, ring: Ring) -> tuple[float, float]:
    """The mean of the ring around a cell of a (bin, lane) strip, and that along its darker axis.

    One axis is the ring's two ends in range, and the other its two sides in Doppler. Each mean is without what a
    vehicle in the cells between would spill into it.
    """
    middle = ends = lanes.convert(0, np.float32)
    middle_bins = end_bins = 0
    for n in range(max(range_bin - ring.reach_bins, 0), min(range_bin + ring.reach_bins + 1, len(values))):
        if abs(n - range_bin) <= ring.guard_bins:
            middle = middle + lanes.load(values, n)
            middle_bins = middle_bins + 1
        else:
            ends = ends + lanes.load(values, n)
            end_bins = end_bins + 1
    apart = max(lanes.places() - lane, lane - lanes.places())
    inner = apart <= _GUARD_CELLS
    outer = (apart > _GUARD_CELLS) & (apart <= ring.reach_cells)
    guard = lanes.total(lanes.where(inner, middle, 0))
    beside = lanes.total(lanes.where(outer, middle, 0))
    in_line = lanes.total(lanes.where(inner, ends, 0))
    corners = lanes.total(lanes.where(outer, ends, 0))
    width = 2 * ring.reach_cells + 1
    side_cells = 2 * (ring.reach_cells - _GUARD_CELLS)
    whole = (beside + in_line + corners - _USUAL_SPILL * guard) / (end_bins * width + middle_bins * side_cells)
    of_ends = (in_line + corners - _WORST_SPILL * (guard + beside)) / (end_bins * width)
    of_sides = (beside + corners - _WORST_SPILL * (guard + in_line)) / ((end_bins + middle_bins) * side_cells)
    return whole, min(of_ends, of_sides)
