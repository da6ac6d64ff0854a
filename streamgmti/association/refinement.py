"""Refining a path through the cells of the maps into a smooth track, to a fraction of a cell.

The centroid of the power around the path measures the Doppler in each segment. A smoother, whose stiffness the data
choose, fits those measurements. The range is the integral of the fitted rate, and only its constant is measured.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.lines import RestHistory
from streamgmti.association.track import Track
from streamgmti.association.window import Window, cell_at, map_position, nearest, wrap_cell
from streamgmti.detection.evidence import ground_ratio, residue_ratio
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support.banded import BANDS, backward, factorize, forward
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import inner, mean, total
from streamgmti.support.signals import times_in_logarithm
from streamgmti.support.vectors import Vector

# The roughnesses that a track may have, each the rms change of its acceleration in one second. They are chosen for a
# steady vehicle, for calm driving, and for braking or turning. Each further one would cost a fit.
_ROUGHNESS_MPS2 = np.array([0.01, 0.25, 1.5])
# The index of the roughness at which a track counts as straight.
_STRAIGHT = 0
# The log of each roughness's prior odds. Twenty to one for the first keeps noise from bending a faint steady track.
_ROUGHNESS_LOG_ODDS = np.array([3.0, 0.0, 0.0])
# A cell counts toward a centroid by what it has over this ratio, which noise exceeds in 22% of cells. With a lower
# floor, noise holds the centroid to the middle of its nine cells. A higher one leaves a faint echo no centroid.
_FLOOR_RATIO = 1.5
# The variance of a strong echo's centroid, in cells². It stands for the coarse cells and codes. A smaller one lets
# their errors pass for bends.
_CENTROID_FLOOR_CELLS2 = 0.03
# Noise adds this variance, in cells², over the centroid's power. A larger one makes faint tracks straighter.
_CENTROID_NOISE_CELLS2 = 1.2
# A plane shows an echo by what its mean of log(1 + ratio) has over this. Noise has e · E₁(1) = 0.60, and this is a
# little less, so an empty plane gets next to no weight.
_NOISE_LOG_RATIO = 0.55
# A plane shows at least this much, so that the planes' weights are defined where both are empty.
_LEAST_SHOWN = 1e-3
# Every segment has this weight, in 1/cells², beside its centroid's. So the path stands where there is no centroid, and
# any echo outweighs it.
_PATH_WEIGHT = 0.02
# Centroids are measured and fitted this many times. Each lies within nine cells around the path before it, and falls
# short of the echo, so one pass does not arrive.
_PASSES = 3
# The columns of a banded matrix's row n: the factors of the samples n, n − 1 and n − 2.
_LAG_0, _LAG_1, _LAG_2 = range(BANDS)


class _Centroid(NamedTuple):
    """The centre of the power around a place in one map, as offsets from that place, and that power as a ratio."""

    offset_bins: float
    offset_cells: float
    power: float


class _Centroids(NamedTuple):
    """The centroids along a path. Each field has one value for each segment.

    `offset_bins` and `offset_cells` count from the path, `weights` are their inverse variances in 1/cells², and `ratio`
    is that of the path's own cell, as a `Track` holds it.
    """

    offset_bins: np.ndarray
    offset_cells: np.ndarray
    weights: np.ndarray
    ratio: np.ndarray


@kernel
def smoothed(
    window: Window, rest: RestHistory, anchor: Vector, first: int, range_m: np.ndarray, rate_mps: np.ndarray
) -> Track:
    """The track through the centres of power beside a path, which begins at the window's segment `first`.

    The path's `range_m` and `rate_mps` (segment) are excesses over `rest`, the history of the point `anchor`.
    """
    count = len(range_m)
    time_s = window.time_s[first : first + count].copy()
    range_m = range_m.copy()
    rate_mps = rate_mps.copy()
    cell_mps = window.cell_mps
    whole_m = np.empty(count)
    whole_mps = np.empty(count)
    # A kernel needs these two defined before the loop, which replaces them.
    roughness = _STRAIGHT
    ratio = range_m

    for _ in range(_PASSES):
        for n in range(count):
            whole_m[n] = rest.range_m[first + n] + range_m[n]
            whole_mps[n] = rest.rate_mps[first + n] + rate_mps[n]
        centroids = _centroids(window, first, whole_m, whole_mps)
        ratio = centroids.ratio

        # The measured excess rates, in cells, take the place of the offsets. A higher cell is a lower rate.
        measured_cells = centroids.offset_cells
        weights = centroids.weights
        for n in range(count):
            measured_cells[n] = rate_mps[n] / cell_mps - measured_cells[n]
            weights[n] += _PATH_WEIGHT
        measured_sum_m = inner(weights, range_m) + inner(weights, centroids.offset_bins) * window.range_spacing_m
        fitted_cells, roughness = _likeliest_fit(time_s, measured_cells, weights, cell_mps)

        # The range is the rate's integral, shifted to the weighted mean of the measured ranges.
        range_m[0] = 0.0
        for n in range(count):
            rate_mps[n] = fitted_cells[n] * cell_mps
            if n:
                range_m[n] = range_m[n - 1] + (rate_mps[n - 1] + rate_mps[n]) / 2 * (time_s[n] - time_s[n - 1])
        shift_m = (measured_sum_m - inner(weights, range_m)) / total(weights)
        for n in range(count):
            range_m[n] += shift_m

    acceleration_mps2 = np.zeros(count)
    if count > 1:
        for n in range(count):
            before = min(n, count - 2)
            acceleration_mps2[n] = (rate_mps[before + 1] - rate_mps[before]) / (time_s[before + 1] - time_s[before])
    return Track(anchor, time_s, range_m, rate_mps, acceleration_mps2, ratio, roughness == _STRAIGHT)


@kernel
def _centroids(window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray) -> _Centroids:
    """The centroids along a history of whole slant range and range rate that begins at segment `first`.

    Each plane counts by how much of the echo it shows over the whole path, and the better one has weight 1.
    """
    count = len(range_m)
    planes = _ratios_along(window, first, range_m, rate_mps)
    residue_shown = _echo_shown(planes[RESIDUE])
    ground_shown = _echo_shown(planes[GROUND])
    residue_weight = residue_shown / max(residue_shown, ground_shown)
    ground_weight = ground_shown / max(residue_shown, ground_shown)

    offset_bins = np.empty(count)
    offset_cells = np.empty(count)
    weights = np.empty(count)
    ratio = np.empty(count)
    for n in range(count):
        path_bin, path_cell = map_position(window, range_m[n], rate_mps[n])
        centroid = _centroid(window, first + n, path_bin, path_cell, residue_weight, ground_weight)
        offset_bins[n] = centroid.offset_bins
        offset_cells[n] = centroid.offset_cells
        weights[n] = centroid.power / (_CENTROID_FLOOR_CELLS2 * centroid.power + _CENTROID_NOISE_CELLS2)
        ratio[n] = residue_weight * (planes[RESIDUE, n] - 1) + ground_weight * (planes[GROUND, n] - 1)
    return _Centroids(offset_bins, offset_cells, weights, ratio)


@kernel
def _ratios_along(window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """The (plane, segment) ratios along a history, which are 1 off the swath. It spares the levels of `sample`."""
    _, bins, _ = window.codes.shape
    out = np.ones((len(PLANES), len(range_m)))
    for n in range(len(range_m)):
        range_bin, cell = cell_at(window, range_m[n], rate_mps[n])
        if 0 <= range_bin < bins:
            code = window.codes[window.slots[first + n], range_bin, cell]
            out[RESIDUE, n] = residue_ratio(code)
            out[GROUND, n] = ground_ratio(code)
    return out


@leaf
def _echo_shown(ratios: np.ndarray) -> float:
    """How much of an echo one plane's ratios (segment) show: their mean of log(1 + ratio), beyond that of noise."""
    logarithm = 0.0
    product = 1.0
    for n in range(len(ratios)):
        logarithm, product = times_in_logarithm(logarithm, product, 1 + ratios[n])
    return max((logarithm + np.log(product)) / len(ratios) - _NOISE_LOG_RATIO, _LEAST_SHOWN)


@leaf
def _centroid(
    window: Window, segment: int, path_bin: float, path_cell: float, residue_weight: float, ground_weight: float
) -> _Centroid:
    """The centroid of the nine cells around a fractional bin and cell. It is all zeros if none is over the floor."""
    evidence = window.codes[window.slots[segment]]
    bins, cells = evidence.shape
    power = 0.0
    bin_moment = 0.0
    cell_moment = 0.0
    for range_bin in range(max(nearest(path_bin) - 1, 0), min(nearest(path_bin) + 2, bins)):
        for cell in range(nearest(path_cell) - 1, nearest(path_cell) + 2):
            code = evidence[range_bin, wrap_cell(cell, cells)]
            in_residue = residue_weight * (residue_ratio(code) - _FLOOR_RATIO)
            in_ground = ground_weight * (ground_ratio(code) - _FLOOR_RATIO)
            over_floor = max(in_residue + in_ground, 0.0)
            power += over_floor
            bin_moment += over_floor * (range_bin - path_bin)
            cell_moment += over_floor * (cell - path_cell)
    if power > 0:
        return _Centroid(bin_moment / power, cell_moment / power, power)
    return _Centroid(0.0, 0.0, 0.0)


@kernel
def _likeliest_fit(
    time_s: np.ndarray, measured_cells: np.ndarray, weights: np.ndarray, cell_mps: float
) -> tuple[np.ndarray, int]:
    """A history of rates in cells (segment), smoothed with the likeliest of `_ROUGHNESS_MPS2`, and that one's index.

    Under a roughness σ the acceleration is a random walk, whose step over a time Δt has the variance σ² · Δt. The first
    rate and acceleration are free. With L the matrix of those whitened steps, W the diagonal of `weights` and y the
    measurements, the fit is M⁻¹·W·y, where M = LᵀL + W. Up to a constant, the log evidence for σ is

        (W·y)ᵀ · M⁻¹ · (W·y) / 2 − log det(M) / 2 + Σ log(1 / (σ · √Δt)).
    """
    count = len(measured_cells)
    if count <= 2:
        return measured_cells, _STRAIGHT

    mean_cells = mean(measured_cells)
    best = measured_cells
    best_index = _STRAIGHT
    best_log_odds = -np.inf
    prior = np.zeros((count, BANDS))
    for index in range(len(_ROUGHNESS_MPS2)):
        # The log odds are `log_odds` + log(`product`), which saves a logarithm for each segment.
        log_odds = _ROUGHNESS_LOG_ODDS[index]
        product = 1.0
        column = np.empty((count, 1))
        for n in range(count):
            column[n, 0] = weights[n] * (measured_cells[n] - mean_cells)
            if n >= 2:
                later_s = time_s[n] - time_s[n - 1]
                earlier_s = time_s[n - 1] - time_s[n - 2]
                scale = cell_mps / (_ROUGHNESS_MPS2[index] * np.sqrt((later_s + earlier_s) / 2))
                prior[n, _LAG_0] = scale / later_s
                prior[n, _LAG_2] = scale / earlier_s
                prior[n, _LAG_1] = -prior[n, _LAG_0] - prior[n, _LAG_2]
                log_odds, product = times_in_logarithm(log_odds, product, scale)

        factor = factorize(prior, weights)
        forward(factor, column)
        for n in range(count):
            log_odds, product = times_in_logarithm(log_odds + column[n, 0] ** 2 / 2, product, 1 / factor[n, _LAG_0])

        if log_odds + np.log(product) > best_log_odds:
            backward(factor, column)
            best_log_odds = log_odds + np.log(product)
            best = column.reshape(count)
            best_index = index
            for n in range(count):
                best[n] += mean_cells
    return best, best_index
