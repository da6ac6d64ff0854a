"""A track: the smooth range history of one echo over the segments in which it has been followed."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.claims import claim
from streamgmti.association.curves import follow
from streamgmti.association.lines import Excess, Rest
from streamgmti.association.window import Window, nearest, sample
from streamgmti.detection.evidence import RATIOS
from streamgmti.model.geometry import rest_history
from streamgmti.support.banded import BANDS, backward, factorize, forward
from streamgmti.support.jit import kernel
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
    """Slant range and range rate from the aircraft's poses at any times. Past its ends a track keeps its slope."""
    range_m, rate_mps = rest_history(position_m, velocity_mps, track.anchor)
    for n in range(len(time_s)):
        last = max(np.searchsorted(track.time_s, time_s[n]) - 1, 0)
        elapsed_s, acceleration_mps2 = time_s[n] - track.time_s[last], track.acceleration_mps2[last]
        range_m[n] += track.range_m[last] + (track.rate_mps[last] + acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] += track.rate_mps[last] + acceleration_mps2 * elapsed_s
    return range_m, rate_mps


def ratios_at(track: Track, time_s: np.ndarray) -> np.ndarray:
    """The power over the background with which the track was followed at these times, and zero beyond its ends."""
    return np.asarray(np.interp(time_s, track.time_s, np.maximum(track.ratio, 0), 0, 0))


def on_alias(track: Track, rate_mps: float, time_s: float) -> Track:
    """The track whose rate is greater by `rate_mps`, and whose range is the same at `time_s`."""
    return track._replace(
        range_m=track.range_m + rate_mps * (track.time_s - time_s), rate_mps=track.rate_mps + rate_mps
    )


@kernel
def claim_track(window: Window, track: Track, start_s: float, stop_s: float, segment_s: float) -> None:
    """Claim a track's cells between two times. A segment lasts `segment_s`, over which acceleration smears them."""
    first, stop = np.searchsorted(window.time_s, start_s), np.searchsorted(window.time_s, stop_s, side="right")
    time_s = window.time_s[first:stop]
    range_m, rate_mps = range_history(track, time_s, window.position_m[first:stop], window.velocity_mps[first:stop])
    for n in range(len(time_s)):
        index = min(np.searchsorted(track.time_s, time_s[n]), len(track.time_s) - 1)
        # A Hann window's middle half holds nearly all of its energy.
        smear_cells = abs(track.acceleration_mps2[index]) * segment_s / 4 / window.cell_mps
        claim(window, int(first + n), range_m[n], rate_mps[n], smear_cells, False)


@kernel
def extended(window: Window, track: Track, patience: int) -> Track:
    """The track followed on from its end, without the segments that have left the window."""
    dropped = np.searchsorted(track.time_s, window.time_s[0])
    if dropped == len(track.time_s):
        return track
    rest = Rest(*rest_history(window.position_m, window.velocity_mps, track.anchor))
    last = np.searchsorted(window.time_s, track.time_s[-1])
    end = Excess(track.range_m[-1], track.rate_mps[-1], track.acceleration_mps2[-1])
    curve = follow(window, rest, last, 1, end, patience)
    if not len(curve.range_m):
        return track
    range_m = np.concatenate((track.range_m[dropped:], curve.range_m))
    rate_mps = np.concatenate((track.rate_mps[dropped:], curve.rate_mps))
    return smoothed(window, rest, track.anchor, last + 1 + dropped - len(track.time_s), range_m, rate_mps)


@kernel
def smoothed(
    window: Window, rest: Rest, anchor: Vector, first: int, range_m: np.ndarray, rate_mps: np.ndarray
) -> Track:
    """The track through the centres of power beside a path of excesses, which begins at segment `first`."""
    count = len(range_m)
    time_s = window.time_s[first : first + count].copy()
    rest_m, rest_mps = rest.range_m[first : first + count], rest.rate_mps[first : first + count]
    roughness, ratio = 0, np.zeros(count)
    for _ in range(_REFINEMENTS):
        off_bins, off_cells, weights, ratio = _centroids(window, first, rest_m + range_m, rest_mps + rate_mps)
        cells = rate_mps / window.cell_mps - off_cells
        cells, roughness = _smoothest_fit(time_s, cells, weights + _PATH_WEIGHT, window.cell_mps)
        rate_mps = cells * window.cell_mps
        measured_m = range_m + off_bins * window.range_spacing_m
        range_m = np.zeros(count)
        for n in range(1, count):
            range_m[n] = range_m[n - 1] + (rate_mps[n - 1] + rate_mps[n]) / 2 * (time_s[n] - time_s[n - 1])
        range_m += np.sum((weights + _PATH_WEIGHT) * (measured_m - range_m)) / np.sum(weights + _PATH_WEIGHT)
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
    _, bins, cells = window.codes.shape
    samples = sample(window, first, range_m, rate_mps)
    # Each plane counts by how much of the echo it shows.
    in_residue = max(np.mean(np.log1p(samples.residue)) - _NOISE_LOG_RATIO, 1e-3)
    in_ground = max(np.mean(np.log1p(samples.ground)) - _NOISE_LOG_RATIO, 1e-3)
    by_residue, by_ground = in_residue / max(in_residue, in_ground), in_ground / max(in_residue, in_ground)
    off_bins, off_cells, weights = np.zeros(len(range_m)), np.zeros(len(range_m)), np.zeros(len(range_m))
    for n in range(len(range_m)):
        evidence = window.codes[window.slots[first + n]]
        place, doppler = (range_m[n] - window.near_range_m) / window.range_spacing_m, -rate_mps[n] / window.cell_mps
        total = 0.0
        for range_bin in range(max(nearest(place) - 1, 0), min(nearest(place) + 2, bins)):
            for cell in range(nearest(doppler) - 1, nearest(doppler) + 2):
                code = evidence[range_bin, cell % cells]
                value = by_residue * (RATIOS[code & 0xFF] - _FLOOR_RATIO) + by_ground * (
                    RATIOS[code >> 8] - _FLOOR_RATIO
                )
                total += max(value, 0.0)
                off_bins[n] += max(value, 0.0) * (range_bin - place)
                off_cells[n] += max(value, 0.0) * (cell - doppler)
        if total > 0:
            off_bins[n] /= total
            off_cells[n] /= total
            weights[n] = 1 / (_CENTROID_FLOOR + _CENTROID_NOISE / total)
    return off_bins, off_cells, weights, by_residue * (samples.residue - 1) + by_ground * (samples.ground - 1)


@kernel
def _smoothest_fit(
    time_s: np.ndarray, cells: np.ndarray, weights: np.ndarray, cell_mps: float
) -> tuple[np.ndarray, int]:
    """A Doppler history smoothed with the likeliest of `_ROUGHNESS_MPS2`, and that one's index."""
    count, mean = len(cells), np.mean(cells)
    top, best, best_index = -np.inf, cells, 0
    for index in range(len(_ROUGHNESS_MPS2) if count > 2 else 0):
        # The slope is a random walk. Its first value and the first Doppler are free.
        prior, log_odds = np.zeros((count, BANDS)), _ROUGHNESS_LOG_ODDS[index]
        for n in range(2, count):
            later_s, earlier_s = time_s[n] - time_s[n - 1], time_s[n - 1] - time_s[n - 2]
            scale = cell_mps / (_ROUGHNESS_MPS2[index] * np.sqrt((later_s + earlier_s) / 2))
            prior[n, 0] = scale / later_s
            prior[n, 2] = scale / earlier_s
            prior[n, 1] = -prior[n, 0] - prior[n, 2]
            log_odds += np.log(scale)
        factor, column = factorize(prior, weights), (weights * (cells - mean)).reshape(count, 1)
        forward(factor, column)
        log_odds += np.sum(column**2) / 2 - np.sum(np.log(factor[:, 0]))
        if log_odds > top:
            backward(factor, column)
            top, best, best_index = log_odds, column[:, 0] + mean, index
    return best, best_index
