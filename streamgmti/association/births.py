"""Starting tracks from seeds, with the cheapest test first."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.claims import LEAK
from streamgmti.association.curves import Curve, follow
from streamgmti.association.lines import NO_RIDGES, Excess, Rest, along_line, best_slope, contrast_score, fetch_lines
from streamgmti.association.seeds import GROUND, RESIDUE
from streamgmti.association.track import Track, range_history, smoothed
from streamgmti.association.window import CLIP, CLIPPED_MEAN, Window, cell_index, nearest, sample
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from streamgmti.model.geometry import MIN_PASSING_SHARE, range_and_rate, rest_history
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.series import mean, spread
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import Vector, length, moved, row, unit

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
# Seeds are ranked by their ratio in so many steps an octave, up to this one.
_STEPS_PER_OCTAVE = 256
_LAST_STEP = 2**15 - 1
# A long line is sought on the Doppler aliases on which a short one has this score.
_ALIAS_SCORE = 3.2
_ALL_ALIASES = -1
_ALIAS_BITS = 64
# A seed whose short line has `passed`: that line's rate, acceleration and contrast, and a bit for each alias that is
# worth a long one. Aliases 64 apart share a bit. The last three fields are the long line's, with its plain score.
START = np.dtype(
    [
        ("passed", np.bool_),
        ("rate_mps", float),
        ("acceleration_mps2", float),
        ("contrast", float),
        ("aliases", np.int64),
        ("long_mps", float),
        ("long_mps2", float),
        ("long_score", float),
    ],
    align=True,
)


class Search(NamedTuple):
    """`reach` is half a long line, in segments."""

    reach: int
    max_speed_mps: float
    beamwidth_rad: float


def by_promise(seeds: np.ndarray) -> np.ndarray:
    """Their places, strongest first. Movers show mostly in the residue, so the ground plane's seeds come last."""
    # A stable sort of 16-bit keys takes time in proportion to their number.
    steps = _LAST_STEP - np.minimum(_STEPS_PER_OCTAVE * np.log2(seeds["ratio"]), _LAST_STEP).astype(np.uint16)
    return np.argsort(steps + (seeds["plane"] == GROUND) * np.uint16(_LAST_STEP + 1), kind="stable")


@leaf
def _anchor(window: Window, seed: np.void, at: int) -> Vector:
    """Later fixes may have moved the aircraft since the seed was found, so its anchor is put back at its range."""
    position_m = row(window.position_m, at)
    found_m = (seed["anchor"][0], seed["anchor"][1], seed["anchor"][2])
    range_m = window.near_range_m + window.range_spacing_m * seed["bin"]
    return moved(position_m, unit(moved(found_m, position_m, -1.0)), range_m)


@leaf
def _is_free(window: Window, seed: np.void, at: int) -> bool:
    """Whether its segment is still in the window, and no track has claimed its cell."""
    code = window.codes[
        window.slots[at], nearest(seed["bin"]), cell_index(nearest(seed["cell"]), window.codes.shape[2])
    ]
    return seed["time_s"] >= window.time_s[0] and not code & (
        RESIDUE_CLAIMED if seed["plane"] == RESIDUE else GROUND_CLAIMED
    )


@inlined
def _speed_mps(window: Window, segment: int) -> float:
    return length(row(window.velocity_mps, segment))


@kernel
def is_main_lobe_ground(window: Window, track: Track, beamwidth_rad: float) -> bool:
    """Whether a track has the Doppler and the slope of the ground in the main lobe, and no more residue than that."""
    first = count_below(window.time_s, track.time_s[0])
    stop = first + len(track.time_s)
    if track.time_s[0] < window.time_s[0] or spread(track.rate_mps) > _SLOPE_CELLS * window.cell_mps:
        return False
    if abs(mean(track.rate_mps)) > _LOBE_BEAMS * beamwidth_rad * _speed_mps(window, first):
        return False
    range_m, rate_mps = range_history(
        track, track.time_s, window.position_m[first:stop], window.velocity_mps[first:stop]
    )
    samples = sample(window, first, range_m, rate_mps)
    excess = 0.0
    for n in range(stop - first):
        excess += (min(samples.residue[n] / (1 + LEAK * samples.ground[n]), CLIP) - CLIPPED_MEAN) * samples.inside[n]
    return excess < _RESIDUE_SCORE * np.sqrt(stop - first)


@kernel
def try_lines(window: Window, seeds: np.ndarray, search: Search, starts: np.ndarray, places: np.ndarray) -> None:
    """Fill the `START`s, which begin as zeros, of the seeds at some places. It changes nothing else.

    The maps are far larger than the cache. So the places should be in the order of range, in which neighbours read the
    same rows, and each seed's cells are fetched while the one before it is tried.
    """
    segments = len(window.time_s)
    rest = Rest(np.empty(segments), np.empty(segments))
    next_rest = Rest(np.empty(segments), np.empty(segments))
    waiting = -1
    for n in range(len(places) + 1):
        if n < len(places):
            seed = seeds[places[n]]
            at = count_below(window.time_s, seed["time_s"])
            if not _is_free(window, seed, at):
                continue
            _fill_rest(window, seed, at, _SHORT_SEGMENTS, next_rest)
            _fetch_lines(window, next_rest, seed, at, search, _SHORT_SEGMENTS, _SOUGHT_ACCELERATION_MPS2, _ALL_ALIASES)
        if waiting >= 0:
            _try_seed(window, rest, seeds[waiting], search, starts[waiting])
        rest, next_rest, waiting = next_rest, rest, places[min(n, len(places) - 1)] if len(places) else -1


@kernel
def _try_seed(window: Window, rest: Rest, seed: np.void, search: Search, start: np.void) -> None:
    at = count_below(window.time_s, seed["time_s"])
    score, line, start["aliases"] = _short_line(window, rest, seed, at, search, NO_RIDGES)
    if score < _SHORT_SCORE:
        return
    start["rate_mps"] = line.rate_mps
    start["acceleration_mps2"] = line.acceleration_mps2
    start["contrast"] = contrast_score(window, rest, at, _SHORT_SEGMENTS, line)
    start["passed"] = start["contrast"] >= _SHORT_CONTRAST
    # A strong echo has many seeds, and the first track claims the others. Their long lines wait until they are needed.
    if start["passed"] and seed["ratio"] <= _STRONG_RATIO:
        _fill_rest(window, seed, at, search.reach, rest)
        _fill_long_line(window, rest, seed, at, search, start)


@leaf
def _fill_long_line(window: Window, rest: Rest, seed: np.void, at: int, search: Search, start: np.void) -> None:
    _fetch_lines(window, rest, seed, at, search, search.reach, 0.0, start["aliases"])
    start["long_score"], line, _ = _best_line(
        window, rest, seed, at, search, search.reach, 0.0, NO_RIDGES, start["aliases"]
    )
    start["long_mps"] = line.rate_mps
    start["long_mps2"] = line.acceleration_mps2


@kernel
def grow(window: Window, seed: np.void, start: np.void, search: Search) -> tuple[Track | None, bool]:
    """The track from a `START`, and whether it counts as a search. Tracks begun since may have taken its cells."""
    at = count_below(window.time_s, seed["time_s"])
    strong = seed["ratio"] > _STRONG_RATIO
    if not start["passed"] or not _is_free(window, seed, at):
        return None, False
    # A line's contrast is never more than its plain score.
    if not strong and start["long_score"] < _LONG_SCORE and start["contrast"] < _CURVED_SCORE:
        return None, True
    rest = Rest(*rest_history(window.position_m, window.velocity_mps, _anchor(window, seed, at)))
    short = Excess(0.0, start["rate_mps"], start["acceleration_mps2"])
    contrast = contrast_score(window, rest, at, _SHORT_SEGMENTS, short)
    if contrast < _SHORT_CONTRAST:
        return None, False
    if strong:
        _fill_long_line(window, rest, seed, at, search, start)
    long = Excess(0.0, start["long_mps"], start["long_mps2"])
    steady = start["long_score"] >= _LONG_SCORE and contrast_score(window, rest, at, search.reach, long) >= _LONG_SCORE
    if not steady and contrast < _CURVED_SCORE:
        return None, True
    return _track_from(window, rest, seed, at, search, short, long, steady), True


@leaf
def _fill_rest(window: Window, seed: np.void, at: int, reach: int, rest: Rest) -> None:
    """For so many segments to each side."""
    anchor = _anchor(window, seed, at)
    position_m = window.position_m
    velocity_mps = window.velocity_mps
    for n in range(max(at - reach, 0), min(at + reach + 1, len(position_m))):
        rest.range_m[n], rest.rate_mps[n] = range_and_rate(row(position_m, n), row(velocity_mps, n), anchor)


@inlined
def _aliases(window: Window, rest: Rest, seed: np.void, at: int, search: Search) -> tuple[float, float, int]:
    """The lowest excess rate that a vehicle at a seed can have, the step to the next, and how many there are."""
    alias_mps = window.cell_mps * window.codes.shape[2]
    fastest_mps = search.max_speed_mps * seed["ground_share"] + _off_axis_mps(window, at, search)
    first_mps = (-seed["cell"] * window.cell_mps - rest.rate_mps[at] + fastest_mps) % alias_mps - fastest_mps
    return first_mps, alias_mps, int(np.floor((fastest_mps - first_mps) / alias_mps)) + 1


@inlined
def _off_axis_mps(window: Window, at: int, search: Search) -> float:
    """A vehicle is seeded up to a beamwidth from the axis, where the ground's own rate differs by this."""
    return search.beamwidth_rad * _speed_mps(window, at)


@inlined
def _slopes(
    window: Window, rest: Rest, seed: np.void, at: int, search: Search, rate_mps: float, extra_mps2: float
) -> tuple[Excess, float]:
    """The line of the lowest slope at an excess rate, and the highest slope: `extra_mps2` beyond a steady vehicle's."""
    range_m = rest.range_m[at]
    speed_mps = _speed_mps(window, at)
    ground_share = seed["ground_share"]
    outward_mps = max(abs(rate_mps) - _off_axis_mps(window, at, search), 0.0) / ground_share
    along_mps = np.sqrt(max(search.max_speed_mps**2 - outward_mps**2, 0.0))
    # R″ = (passing² + outward² · (height / R)²) / R, in which the aircraft passes at its speed less the vehicle's.
    lowest_mps2 = (max(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps) ** 2 - speed_mps**2) / range_m
    highest_mps2 = ((speed_mps + along_mps) ** 2 - speed_mps**2 + outward_mps**2 * (1 - ground_share**2)) / range_m
    return Excess(0.0, rate_mps, lowest_mps2 - extra_mps2), highest_mps2 + extra_mps2


@leaf
def _fetch_lines(
    window: Window, rest: Rest, seed: np.void, at: int, search: Search, reach: int, extra_mps2: float, aliases: int
) -> None:
    first_mps, alias_mps, count = _aliases(window, rest, seed, at, search)
    for alias in range(count):
        if aliases & _bit_of(alias):
            lowest, highest_mps2 = _slopes(window, rest, seed, at, search, first_mps + alias * alias_mps, extra_mps2)
            fetch_lines(window, rest, at, reach, lowest, highest_mps2)


@inlined
def _bit_of(alias: int) -> int:
    return 1 << alias % _ALIAS_BITS


@inlined
def _short_line(
    window: Window, rest: Rest, seed: np.void, at: int, search: Search, ceiling: float
) -> tuple[float, Excess, int]:
    return _best_line(window, rest, seed, at, search, _SHORT_SEGMENTS, _SOUGHT_ACCELERATION_MPS2, ceiling, _ALL_ALIASES)


@leaf
def _best_line(
    window: Window,
    rest: Rest,
    seed: np.void,
    at: int,
    search: Search,
    reach: int,
    extra_mps2: float,
    ceiling: float,
    aliases: int,
) -> tuple[float, Excess, int]:
    """Over some Doppler aliases, and every slope that a steady vehicle can have or that lies `extra_mps2` beyond.

    Returns its score too, and the aliases that have reached `_ALIAS_SCORE`.
    """
    first_mps, alias_mps, count = _aliases(window, rest, seed, at, search)
    top = -np.inf
    best = Excess(0.0, 0.0, 0.0)
    good = 0
    for alias in range(count):
        if not aliases & _bit_of(alias):
            continue
        lowest, highest_mps2 = _slopes(window, rest, seed, at, search, first_mps + alias * alias_mps, extra_mps2)
        score, line = best_slope(window, rest, at, reach, lowest, highest_mps2, ceiling)
        if score > top:
            top = score
            best = line
        good |= _bit_of(alias) if score >= _ALIAS_SCORE else 0
    return top, best, good


@kernel
def _track_from(
    window: Window, rest: Rest, seed: np.void, at: int, search: Search, short: Excess, long: Excess, steady: bool
) -> Track | None:
    """The long line counts if it is `steady`."""
    anchor = _anchor(window, seed, at)
    strong = seed["ratio"] > _STRONG_RATIO
    patience = search.reach // 2
    if strong:
        # In a convoy, neighbours have claimed some of the cells, but the ridge still shows.
        ceiling = 2 * seed["ratio"]
        short = _short_line(window, rest, seed, at, search, ceiling)[1]
        if steady:
            long = _best_line(window, rest, seed, at, search, search.reach, 0.0, ceiling, _ALL_ALIASES)[1]
    if steady:
        first = max(at - search.reach, 0)
        stop = min(at + search.reach + 1, len(window.time_s))
        range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[at], long)
        line = smoothed(window, rest, anchor, first, range_m, rate_mps)
        if is_main_lobe_ground(window, line, search.beamwidth_rad):
            return line
        if line.straight:
            long = Excess(line.range_m[at - first], line.rate_mps[at - first], line.acceleration_mps2[at - first])
    first, curve = _both_ways(window, rest, at, long if steady else short, patience)
    if steady and strong:
        other_first, other = _both_ways(window, rest, at, short, patience)
        if other.score > curve.score + _CURVED_LOG_RATIO:
            first = other_first
            curve = other
    if curve.score < _CURVED_LOG_RATIO:
        return line if steady else None
    return smoothed(window, rest, anchor, first, curve.range_m, curve.rate_mps)


@kernel
def _both_ways(window: Window, rest: Rest, at: int, start: Excess, patience: int) -> tuple[int, Curve]:
    """The segment at which the curve through segment `at` begins, and that curve in the order of time."""
    before = follow(window, rest, at, -1, start, patience)
    after = follow(window, rest, at, 1, start, patience)
    middle = len(before.range_m)
    count = middle + 1 + len(after.range_m)
    curve = Curve(np.empty(count), np.empty(count), before.score + after.score)
    curve.range_m[middle] = start.range_m
    curve.rate_mps[middle] = start.rate_mps
    for direction, part in ((-1, before), (1, after)):
        for n in range(len(part.range_m)):
            curve.range_m[middle + direction * (n + 1)] = part.range_m[n]
            curve.rate_mps[middle + direction * (n + 1)] = part.rate_mps[n]
    return at - middle, curve
