"""A track: the smooth range history of one echo over the segments in which it has been followed."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.claims import claim
from streamgmti.association.curves import follow
from streamgmti.association.lines import Excess, Rest
from streamgmti.association.window import Window, cell_at, cell_index, nearest
from streamgmti.detection.evidence import ground_ratio, residue_ratio
from streamgmti.model.geometry import rest_history
from streamgmti.support.banded import BANDS, backward, factorize, forward
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import inner, joined, mean, total
from streamgmti.support.signals import bracket, count_below, times_in_logarithm
from streamgmti.support.vectors import Vector

# The rms change of acceleration in one second that a track may have, and the log of each one's prior odds.
_ROUGHNESS_MPS2 = np.array([0.01, 0.25, 1.5])
_ROUGHNESS_LOG_ODDS = np.array([3.0, 0.0, 0.0])
# Cells count toward a centroid by what they exceed this ratio, which most noise does not.
_FLOOR_RATIO = 1.5
# A centroid of total ratio s has a variance, in cells², of the floor plus the other over s.
_CENTROID_FLOOR = 0.03
_CENTROID_NOISE = 1.2
# The mean of log(1 + ratio) in noise, and a little less, so that an empty plane gets no weight.
_NOISE_LOG_RATIO = 0.55
# Where no centroid says otherwise the path that was followed stands, with this weight in 1/cells².
_PATH_WEIGHT = 0.02
_REFINEMENTS = 3
# In a mean over a track, a segment with no echo counts for this ratio.
_LEAST_RATIO = 1e-3


@by_reference
class Track(NamedTuple):
    """Range, rate and acceleration in each segment, as excesses over those of the point at rest at `anchor`.

    `anchor` is on the flight's axes. `ratio` is each segment's power over the background, less the noise's.
    `straight` says that the Doppler history shows no bend.
    """

    anchor: Vector
    time_s: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    acceleration_mps2: np.ndarray
    ratio: np.ndarray
    straight: bool


@kernel
def range_history(
    track: Track, time_s: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Slant range and range rate from the aircraft's poses at rising times. Past its ends a track keeps its slope."""
    range_m, rate_mps = rest_history(position_m, velocity_mps, track.anchor)
    last = 0
    for n in range(len(time_s)):
        while last + 1 < len(track.time_s) and track.time_s[last + 1] < time_s[n]:
            last += 1
        elapsed_s = time_s[n] - track.time_s[last]
        acceleration_mps2 = track.acceleration_mps2[last]
        range_m[n] += track.range_m[last] + (track.rate_mps[last] + acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] += track.rate_mps[last] + acceleration_mps2 * elapsed_s
    return range_m, rate_mps


@leaf
def mean_by_echo(track: Track, values: np.ndarray) -> float:
    """Of a value for each of its segments, weighted by the echo's power."""
    weighted = weights = 0.0
    for n in range(len(values)):
        weight = max(track.ratio[n], _LEAST_RATIO)
        weighted += weight * values[n]
        weights += weight
    return weighted / weights


@kernel
def ratios_at(track: Track, time_s: np.ndarray) -> np.ndarray:
    """The power over the background with which the track was followed at these times, and zero beyond its ends."""
    ratios = np.zeros(len(time_s))
    for n in range(len(time_s)):
        if track.time_s[0] <= time_s[n] <= track.time_s[-1]:
            low, high, share = bracket(track.time_s, time_s[n])
            ratios[n] = (1 - share) * max(track.ratio[low], 0.0) + share * max(track.ratio[high], 0.0)
    return ratios


@kernel
def on_alias(track: Track, step_mps: float, time_s: float) -> Track:
    """The track whose rate is greater by `step_mps`, and whose range is the same at `time_s`."""
    range_m = track.range_m.copy()
    rate_mps = track.rate_mps.copy()
    for n in range(len(range_m)):
        range_m[n] += step_mps * (track.time_s[n] - time_s)
        rate_mps[n] += step_mps
    return Track(track.anchor, track.time_s, range_m, rate_mps, track.acceleration_mps2, track.ratio, track.straight)


@brief
@kernel
def claim_track(window: Window, track: Track, start_s: float, stop_s: float, segment_s: float) -> None:
    """Claim a track's cells between two times. A segment lasts `segment_s`, over which acceleration smears them."""
    first = count_below(window.time_s, start_s)
    stop = count_below(window.time_s, np.nextafter(stop_s, np.inf))
    time_s = window.time_s[first:stop]
    range_m, rate_mps = range_history(track, time_s, window.position_m[first:stop], window.velocity_mps[first:stop])
    for n in range(len(time_s)):
        index = min(count_below(track.time_s, time_s[n]), len(track.time_s) - 1)
        # A Hann window's middle half holds nearly all of its energy.
        smear_cells = abs(track.acceleration_mps2[index]) * segment_s / 4 / window.cell_mps
        claim(window, int(first + n), range_m[n], rate_mps[n], smear_cells, False)


@kernel
def extended(window: Window, track: Track, patience: int) -> Track:
    """The track followed on from its end, without the segments that have left the window."""
    dropped = count_below(track.time_s, window.time_s[0])
    if dropped == len(track.time_s):
        return track
    rest = Rest(*rest_history(window.position_m, window.velocity_mps, track.anchor))
    last = count_below(window.time_s, track.time_s[-1])
    end = Excess(track.range_m[-1], track.rate_mps[-1], track.acceleration_mps2[-1])
    curve = follow(window, rest, last, 1, end, patience)
    if not len(curve.range_m):
        return track
    range_m = joined(track.range_m[dropped:], curve.range_m)
    rate_mps = joined(track.rate_mps[dropped:], curve.rate_mps)
    return smoothed(window, rest, track.anchor, last + 1 + dropped - len(track.time_s), range_m, rate_mps)


@kernel
def smoothed(
    window: Window, rest: Rest, anchor: Vector, first: int, range_m: np.ndarray, rate_mps: np.ndarray
) -> Track:
    """The track through the centres of power beside a path of excesses, which begins at segment `first`."""
    count = len(range_m)
    time_s = window.time_s[first : first + count].copy()
    range_m = range_m.copy()
    rate_mps = rate_mps.copy()
    cell_mps = window.cell_mps
    roughness = 0
    ratio = range_m
    whole_m = np.empty(count)
    whole_mps = np.empty(count)
    for _ in range(_REFINEMENTS):
        for n in range(count):
            whole_m[n] = rest.range_m[first + n] + range_m[n]
            whole_mps[n] = rest.rate_mps[first + n] + rate_mps[n]
        off_bins, cells, weights, ratio = _centroids(window, first, whole_m, whole_mps)
        for n in range(count):
            cells[n] = rate_mps[n] / cell_mps - cells[n]
            weights[n] += _PATH_WEIGHT
        measured_m = inner(weights, range_m) + inner(weights, off_bins) * window.range_spacing_m
        cells, roughness = _smoothest_fit(time_s, cells, weights, cell_mps)
        for n in range(count):
            rate_mps[n] = cells[n] * cell_mps
            range_m[n] = (
                range_m[n - 1] + (rate_mps[n - 1] + rate_mps[n]) / 2 * (time_s[n] - time_s[n - 1]) if n else 0.0
            )
        shift_m = (measured_m - inner(weights, range_m)) / total(weights)
        for n in range(count):
            range_m[n] += shift_m
    acceleration_mps2 = np.zeros(count)
    for n in range(count if count > 1 else 0):
        before = min(n, count - 2)
        acceleration_mps2[n] = (rate_mps[before + 1] - rate_mps[before]) / (time_s[before + 1] - time_s[before])
    return Track(anchor, time_s, range_m, rate_mps, acceleration_mps2, ratio, roughness == 0)


@kernel
def _centroids(
    window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By segment: the centre of power's offsets from a path in bins and cells, their weight, and the path's ratio."""
    count = len(range_m)
    planes = _ratios_on(window, first, range_m, rate_mps)
    ratio = np.empty(count)
    # Each plane counts by how much of the echo it shows.
    in_residue = _shown(planes[0])
    in_ground = _shown(planes[1])
    by_residue = in_residue / max(in_residue, in_ground)
    by_ground = in_ground / max(in_residue, in_ground)
    off_bins = np.empty(count)
    off_cells = np.empty(count)
    weights = np.empty(count)
    for n in range(count):
        place = (range_m[n] - window.near_range_m) / window.range_spacing_m
        doppler = -rate_mps[n] / window.cell_mps
        off_bins[n], off_cells[n], power = _centroid(window, first + n, place, doppler, by_residue, by_ground)
        weights[n] = power / (_CENTROID_FLOOR * power + _CENTROID_NOISE)
        ratio[n] = by_residue * (planes[0, n] - 1) + by_ground * (planes[1, n] - 1)
    return off_bins, off_cells, weights, ratio


@kernel
def _ratios_on(window: Window, first: int, range_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """(residue/ground, segment) ratios on a path, which are 1 off the swath."""
    out = np.ones((2, len(range_m)))
    for n in range(len(range_m)):
        range_bin, cell = cell_at(window, range_m[n], rate_mps[n])
        if 0 <= range_bin < window.codes.shape[1]:
            code = window.codes[window.slots[first + n], range_bin, cell]
            out[0, n] = residue_ratio(code)
            out[1, n] = ground_ratio(code)
    return out


@leaf
def _shown(ratios: np.ndarray) -> float:
    """The mean of log(1 + ratio), beyond that of noise."""
    logarithm = 0.0
    product = 1.0
    for n in range(len(ratios)):
        logarithm, product = times_in_logarithm(logarithm, product, 1 + ratios[n])
    return max((logarithm + np.log(product)) / len(ratios) - _NOISE_LOG_RATIO, 1e-3)


@leaf
def _centroid(
    window: Window, segment: int, place: float, doppler: float, by_residue: float, by_ground: float
) -> tuple[float, float, float]:
    """The offsets in bins and cells of the power in the nine cells around a place, and that power."""
    evidence = window.codes[window.slots[segment]]
    power = 0.0
    by_bin = 0.0
    by_cell = 0.0
    for range_bin in range(max(nearest(place) - 1, 0), min(nearest(place) + 2, len(evidence))):
        for cell in range(nearest(doppler) - 1, nearest(doppler) + 2):
            code = evidence[range_bin, cell_index(cell, evidence.shape[1])]
            value = by_residue * (residue_ratio(code) - _FLOOR_RATIO) + by_ground * (ground_ratio(code) - _FLOOR_RATIO)
            power += max(value, 0.0)
            by_bin += max(value, 0.0) * (range_bin - place)
            by_cell += max(value, 0.0) * (cell - doppler)
    return (by_bin / power, by_cell / power, power) if power > 0 else (0.0, 0.0, 0.0)


@kernel
def _smoothest_fit(
    time_s: np.ndarray, cells: np.ndarray, weights: np.ndarray, cell_mps: float
) -> tuple[np.ndarray, int]:
    """A Doppler history smoothed with the likeliest of `_ROUGHNESS_MPS2`, and that one's index."""
    count = len(cells)
    middle = mean(cells)
    top = -np.inf
    best = cells
    best_index = 0
    prior = np.zeros((count, BANDS))
    for index in range(len(_ROUGHNESS_MPS2) if count > 2 else 0):
        # The slope is a random walk. Its first value and the first Doppler are free.
        log_odds = _ROUGHNESS_LOG_ODDS[index]
        product = 1.0
        column = np.empty((count, 1))
        for n in range(count):
            column[n, 0] = weights[n] * (cells[n] - middle)
            if n >= 2:
                later_s = time_s[n] - time_s[n - 1]
                earlier_s = time_s[n - 1] - time_s[n - 2]
                scale = cell_mps / (_ROUGHNESS_MPS2[index] * np.sqrt((later_s + earlier_s) / 2))
                prior[n, 0] = scale / later_s
                prior[n, 2] = scale / earlier_s
                prior[n, 1] = -prior[n, 0] - prior[n, 2]
                log_odds, product = times_in_logarithm(log_odds, product, scale)
        factor = factorize(prior, weights)
        forward(factor, column)
        for n in range(count):
            log_odds, product = times_in_logarithm(log_odds + column[n, 0] ** 2 / 2, product, 1 / factor[n, 0])
        if log_odds + np.log(product) > top:
            backward(factor, column)
            top = log_odds + np.log(product)
            best = column.reshape(count)
            best_index = index
            for n in range(count):
                best[n] += middle
    return best, best_index
