"""Starting tracks from seeds, with the cheapest test first."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.claims import LEAK
from streamgmti.association.curves import Curve, follow
from streamgmti.association.lines import Excess, Rest, along_line, best_slope, contrast_score
from streamgmti.association.seeds import RESIDUE
from streamgmti.association.track import Track, smoothed
from streamgmti.association.window import CLIP, CLIPPED_MEAN, EXCESS, Window, nearest, sample
from streamgmti.detection.evidence import CLAIMED, RATIOS
from streamgmti.model.geometry import MIN_PASSING_SHARE, rest_history
from streamgmti.support.jit import kernel
from streamgmti.support.vectors import Vector, dot, row

# Scores are in standard deviations of noise. A seed is dropped unless a short line through it, of this many segments to
# each side, reaches the first score, and the second against the cells around it.
_SHORT_SEGMENTS = 4
_SHORT_SCORE = 4.2
_SHORT_CONTRAST = 3.6
# It starts a track if a long line at a steady vehicle's slope reaches this,
_LONG_SCORE = 6.0
# or if the short one reaches this and its curve has this log-likelihood ratio.
_CURVED_SCORE = 5.0
_CURVED_LOG_RATIO = 14.0
# Short lines are tried for radial accelerations up to this, beyond the slopes of steady vehicles.
_SOUGHT_ACCELERATION_MPS2 = 3.0
# Over this ratio every cell near a ridge passes the clip, and a logarithm tells the ridge from its skirts.
_STRONG_RATIO = 4 * CLIP
# An echo is the ground's if its Doppler is within this many beamwidths of the axis's, and its slope is the ground's to
# these many cells. A residue with more than this score, beyond what the ground leaks, is motion.
_LOBE_BEAMS = 1.2
_SLOPE_CELLS = 1.2
_RESIDUE_SCORE = 3.5


class Search(NamedTuple):
    """`reach` is half a long line, in segments."""

    reach: int
    max_speed_mps: float
    beamwidth_rad: float


@kernel
def _anchor(seed: np.void) -> Vector:
    return seed["anchor"][0], seed["anchor"][1], seed["anchor"][2]


@kernel
def _speed_mps(window: Window, segment: int) -> float:
    return float(np.sqrt(dot(row(window.velocity_mps, segment), row(window.velocity_mps, segment))))


@kernel
def is_main_lobe_ground(window: Window, track: Track, beamwidth_rad: float) -> bool:
    """Whether a track has the Doppler and the slope of the ground in the main lobe, and no more residue than that."""
    first = np.searchsorted(window.time_s, track.time_s[0])
    stop = first + len(track.time_s)
    if track.time_s[0] < window.time_s[0] or np.ptp(track.rate_mps) > _SLOPE_CELLS * window.cell_mps:
        return False
    if abs(np.mean(track.rate_mps)) > _LOBE_BEAMS * beamwidth_rad * _speed_mps(window, first):
        return False
    rest = Rest(*rest_history(window.position_m[first:stop], window.velocity_mps[first:stop], track.anchor))
    samples = sample(window, first, rest.range_m + track.range_m, rest.rate_mps + track.rate_mps)
    excess = np.minimum(samples.residue / (1 + LEAK * samples.ground), CLIP) - CLIPPED_MEAN
    return bool(np.sum(excess * samples.inside) < _RESIDUE_SCORE * np.sqrt(stop - first))


@kernel
def next_track(window: Window, seeds: np.ndarray, search: Search, budget: int) -> tuple[Track | None, int, int]:
    """The first track that grows from `seeds`, how many seeds that took, and the rest of the `budget` of searches."""
    for index in range(len(seeds)):
        seed, at = seeds[index], seeds[index]["segment"]
        code = window.codes[window.slots[at], nearest(seed["bin"]), nearest(seed["cell"]) % window.codes.shape[2]]
        if code & (CLAIMED if seed["plane"] == RESIDUE else CLAIMED << 8):
            continue
        if budget <= 0:
            return None, index, 0
        rest = Rest(*rest_history(window.position_m, window.velocity_mps, _anchor(seed)))
        score, short = _best_line(window, rest, seed, search, _SHORT_SEGMENTS, _SOUGHT_ACCELERATION_MPS2, EXCESS)
        if score < _SHORT_SCORE:
            continue
        score = contrast_score(window, rest, at, _SHORT_SEGMENTS, short)
        if score < _SHORT_CONTRAST:
            continue
        budget -= 1
        track = _grow(window, rest, seed, search, short, score)
        if track is not None:
            return track, index + 1, budget
    return None, len(seeds), budget


@kernel
def _best_line(
    window: Window, rest: Rest, seed: np.void, search: Search, reach: int, extra_mps2: float, values: np.ndarray
) -> tuple[float, Excess]:
    """Over every Doppler alias and slope that a steady vehicle can have, and `extra_mps2` beyond those slopes."""
    at = seed["segment"]
    range_m, speed_mps = rest.range_m[at], _speed_mps(window, at)
    ground_share = seed["ground_share"]
    alias_mps = window.cell_mps * window.codes.shape[2]
    # A vehicle is seeded up to a beamwidth from the axis, where the ground's own rate differs.
    off_axis_mps = search.beamwidth_rad * speed_mps
    fastest_mps = search.max_speed_mps * ground_share + off_axis_mps
    rate_mps = (-seed["cell"] * window.cell_mps - rest.rate_mps[at] + fastest_mps) % alias_mps - fastest_mps
    top, best = -np.inf, Excess(0.0, 0.0, 0.0)
    while rate_mps <= fastest_mps:
        outward_mps = max(abs(rate_mps) - off_axis_mps, 0.0) / ground_share
        along_mps = np.sqrt(max(search.max_speed_mps**2 - outward_mps**2, 0.0))
        # R″ = (passing² + outward² · (height / R)²) / R, in which the aircraft passes at its speed less the vehicle's.
        lowest_mps2 = (max(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps) ** 2 - speed_mps**2) / range_m
        highest_mps2 = ((speed_mps + along_mps) ** 2 - speed_mps**2 + outward_mps**2 * (1 - ground_share**2)) / range_m
        lowest = Excess(0.0, rate_mps, lowest_mps2 - extra_mps2)
        score, line = best_slope(window, rest, at, reach, lowest, highest_mps2 + extra_mps2, values)
        if score > top:
            top, best = score, line
        rate_mps += alias_mps
    return top, best


@kernel
def _grow(window: Window, rest: Rest, seed: np.void, search: Search, short: Excess, short_score: float) -> Track | None:
    """From a seed whose short line has passed."""
    at, strong, patience = seed["segment"], seed["ratio"] > _STRONG_RATIO, search.reach // 2
    long = _best_line(window, rest, seed, search, search.reach, 0.0, EXCESS)[1]
    steady = contrast_score(window, rest, at, search.reach, long) >= _LONG_SCORE
    if not steady and short_score < _CURVED_SCORE:
        return None
    if strong:
        # In a convoy, neighbours have claimed some of the cells, but the ridge still shows.
        ridges = np.log1p(np.minimum(RATIOS, 2 * seed["ratio"]))
        short = _best_line(window, rest, seed, search, _SHORT_SEGMENTS, _SOUGHT_ACCELERATION_MPS2, ridges)[1]
        if steady:
            long = _best_line(window, rest, seed, search, search.reach, 0.0, ridges)[1]
    if steady:
        first, stop = max(at - search.reach, 0), min(at + search.reach + 1, len(window.time_s))
        range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[at], long)
        line = smoothed(window, rest, _anchor(seed), first, range_m, rate_mps)
        if is_main_lobe_ground(window, line, search.beamwidth_rad):
            return line
        if line.straight:
            long = Excess(line.range_m[at - first], line.rate_mps[at - first], line.acceleration_mps2[at - first])
    first, curve = _both_ways(window, rest, at, long if steady else short, patience)
    if steady and strong:
        other_first, other = _both_ways(window, rest, at, short, patience)
        if other.score > curve.score + _CURVED_LOG_RATIO:
            first, curve = other_first, other
    if curve.score < _CURVED_LOG_RATIO:
        return line if steady else None
    return smoothed(window, rest, _anchor(seed), first, curve.range_m, curve.rate_mps)


@kernel
def _both_ways(window: Window, rest: Rest, at: int, start: Excess, patience: int) -> tuple[int, Curve]:
    """The segment at which the curve through segment `at` begins, and that curve in the order of time."""
    before, after = follow(window, rest, at, -1, start, patience), follow(window, rest, at, 1, start, patience)
    range_m = np.concatenate((before.range_m[::-1], np.array([start.range_m]), after.range_m))
    rate_mps = np.concatenate((before.rate_mps[::-1], np.array([start.rate_mps]), after.rate_mps))
    return at - len(before.range_m), Curve(range_m, rate_mps, before.score + after.score)
