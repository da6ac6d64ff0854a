"""The search for lines through seeds, over every Doppler alias and slope that a vehicle can have.

A *short line* is cheap, allows for a vehicle that accelerates, and rejects most seeds of noise. A *long line* is tried
only where a short one has passed. It keeps to the slopes of steady vehicles, and finds the faintest of them. What the
two have found for a seed is its *start*, from which `births` may grow a track. `lines` defines lines and scores.

This search only reads the maps, so several threads can share the seeds of a round.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.lines import PLAIN_SCORE, Excess, RestHistory, best_slope, contrast_score, prefetch_slopes
from streamgmti.association.window import CLIP, Window, alias_mps, nearest, wrap_cell
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from streamgmti.doppler.cancellation import GROUND, RESIDUE
from streamgmti.model.geometry import MIN_PASSING_SHARE, range_and_rate
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import Vector, X, Y, Z, length, moved, row, unit

# A short line reaches this many segments to each side of its seed. A longer one would gather more of a faint echo, but
# needs more slopes, and leaves the history of a vehicle that brakes.
SHORT_REACH = 4
# A seed is dropped unless its best short line has this plain score. Lower scores pass more noise to the dearer steps,
# and higher ones lose faint vehicles.
_SHORT_SCORE = 4.2
# That line needs this contrast score too, which lines through a bright patch of ground lack. It is under the plain
# score's threshold, because levels that are high by chance take something from every line.
SHORT_CONTRAST = 3.6
# Short lines are tried for radial accelerations up to this beyond a steady vehicle's, which is firm braking. The time
# that they take grows with it.
_SOUGHT_ACCELERATION_MPS2 = 3.0
# A seed over this ratio is *strong*: every cell near its ridge passes the clip, so the plain score cannot place it.
STRONG_RATIO = 4 * CLIP
# A long line is sought only on the Doppler aliases on which a short one has this plain score. It is chosen well under
# `_SHORT_SCORE`, since a short line walks too little in range to tell a faint echo's aliases apart.
_ALIAS_SCORE = 3.2
# A set of aliases is an int64 with a bit for each, counted from the lowest rate. Those this far apart share a bit.
_ALIAS_BITS = 64
ALL_ALIASES = -1
# Seeds are ranked by a 16-bit key. Its lower 15 bits count down from this, in so many steps for an octave of ratio.
_LAST_RANK_STEP = 2**15 - 1
_RANK_STEPS_PER_OCTAVE = 256
# In place of a seed's index: there is none.
_NO_SEED = -1

START = np.dtype(
    [
        # Whether the short line has passed both of its tests. The other fields count only if it has.
        ("passed", np.bool_),
        # The short line's excess rate and acceleration at the seed, and its contrast score.
        ("short_mps", float),
        ("short_mps2", float),
        ("short_contrast", float),
        # The set of aliases that are worth a long line.
        ("aliases", np.int64),
        # The long line's excess rate and acceleration, and its plain score. `try_lines` skips them for a strong seed.
        ("long_mps", float),
        ("long_mps2", float),
        ("long_score", float),
    ],
    align=True,
)


class Search(NamedTuple):
    """The settings of the search.

    A long line runs for `reach` segments to each side of its seed. `max_speed_mps` is the fastest vehicle sought, and
    `beamwidth_rad` the antenna's one-way 3 dB width.
    """

    reach: int
    max_speed_mps: float
    beamwidth_rad: float


class LineFamily(NamedTuple):
    """The lines to try through a seed.

    They run for `reach` segments to each side, on each of the set of `aliases`. Their slopes are those of steady
    vehicles, widened by `extra_mps2` at both ends.
    """

    reach: int
    extra_mps2: float
    aliases: int


class BestLine(NamedTuple):
    """The best `line` of a family, its `score`, and the set of aliases on which any line reached `_ALIAS_SCORE`."""

    line: Excess
    score: float
    good_aliases: int


class _Aliases(NamedTuple):
    """The excess rates that a vehicle at a seed can have: `number` of them, `step_mps` apart, from `lowest_mps` up."""

    lowest_mps: float
    step_mps: float
    number: int


def search_order(seeds: np.ndarray) -> np.ndarray:
    """The indices of some `SEED`s in the order in which to search them, which is the strongest first.

    Movers show mostly in the residue, so the seeds of the ground plane come after all others.
    """
    # A stable sort of 16-bit keys takes time in proportion to their number.
    steps = np.minimum(_RANK_STEPS_PER_OCTAVE * np.log2(seeds["ratio"]), _LAST_RANK_STEP).astype(np.uint16)
    top_bit = (seeds["plane"] == GROUND) * np.uint16(_LAST_RANK_STEP + 1)
    return np.argsort(_LAST_RANK_STEP - steps + top_bit, kind="stable")


@kernel
def try_lines(window: Window, seeds: np.ndarray, search: Search, starts: np.ndarray, indices: np.ndarray) -> None:
    """Fill the `START`s, which begin as zeros, of the `SEED`s at some indices. It changes nothing else.

    The maps are far larger than the cache. So the indices should be in the order of range, in which neighbours read the
    same rows, and each seed's cells are fetched while the one before it is tried.
    """
    segments = len(window.time_s)
    fetched_rest = RestHistory(np.empty(segments), np.empty(segments))
    next_rest = RestHistory(np.empty(segments), np.empty(segments))
    fetched = _NO_SEED
    # One more turn tries the seed that was fetched last.
    for n in range(len(indices) + 1):
        index = indices[n] if n < len(indices) else _NO_SEED
        if index != _NO_SEED:
            seed = seeds[index]
            pivot = count_below(window.time_s, seed["time_s"])
            if not is_free(window, seed, pivot):
                continue
            _fill_rest(window, seed, pivot, SHORT_REACH, next_rest)
            _prefetch_family(window, next_rest, seed, pivot, search, short_lines())

        if fetched != _NO_SEED:
            _try_seed(window, fetched_rest, seeds[fetched], search, starts[fetched])
        fetched = index
        fetched_rest, next_rest = next_rest, fetched_rest


@kernel
def _try_seed(window: Window, rest: RestHistory, seed: np.void, search: Search, start: np.void) -> None:
    """Fill one seed's `START`. `rest` holds its anchor's history over a short line, and is extended for a long one."""
    pivot = count_below(window.time_s, seed["time_s"])
    short = best_line(window, rest, seed, pivot, search, short_lines(), PLAIN_SCORE)
    start["aliases"] = short.good_aliases
    if short.score < _SHORT_SCORE:
        return

    start["short_mps"] = short.line.rate_mps
    start["short_mps2"] = short.line.acceleration_mps2
    start["short_contrast"] = contrast_score(window, rest, pivot, SHORT_REACH, short.line)
    start["passed"] = start["short_contrast"] >= SHORT_CONTRAST

    # A strong echo has many seeds, and the first track claims the others. Their long lines wait until they are needed.
    if start["passed"] and seed["ratio"] <= STRONG_RATIO:
        _fill_rest(window, seed, pivot, search.reach, rest)
        fill_long_line(window, rest, seed, pivot, search, start)


@leaf
def fill_long_line(
    window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search, start: np.void
) -> None:
    """Write the best long line into a `START`, from among the aliases that its short line has found."""
    family = long_lines(search, start["aliases"])
    _prefetch_family(window, rest, seed, pivot, search, family)
    long = best_line(window, rest, seed, pivot, search, family, PLAIN_SCORE)
    start["long_score"] = long.score
    start["long_mps"] = long.line.rate_mps
    start["long_mps2"] = long.line.acceleration_mps2


@inlined
def short_lines() -> LineFamily:
    return LineFamily(SHORT_REACH, _SOUGHT_ACCELERATION_MPS2, ALL_ALIASES)


@inlined
def long_lines(search: Search, aliases: int) -> LineFamily:
    return LineFamily(search.reach, 0.0, aliases)


@leaf
def best_line(
    window: Window,
    rest: RestHistory,
    seed: np.void,
    pivot: int,
    search: Search,
    family: LineFamily,
    ridge_ceiling: float,
) -> BestLine:
    """The best of a family of lines through a seed, whose segment is `pivot`. `ridge_ceiling` is `best_slope`'s."""
    aliases = _aliases(window, rest, seed, pivot, search)
    best = Excess(0.0, 0.0, 0.0)
    best_score = -np.inf
    good_aliases = 0
    for alias in range(aliases.number):
        if not family.aliases & _bit_of(alias):
            continue
        rate_mps = aliases.lowest_mps + alias * aliases.step_mps
        lowest, highest_mps2 = _slope_limits(window, rest, seed, pivot, search, rate_mps, family.extra_mps2)
        score, line = best_slope(window, rest, pivot, family.reach, lowest, highest_mps2, ridge_ceiling)
        if score > best_score:
            best = line
            best_score = score
        if score >= _ALIAS_SCORE:
            good_aliases |= _bit_of(alias)
    return BestLine(best, best_score, good_aliases)


@leaf
def _prefetch_family(
    window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search, family: LineFamily
) -> None:
    """Start to fetch the cells that `best_line` will read for this family."""
    aliases = _aliases(window, rest, seed, pivot, search)
    for alias in range(aliases.number):
        if family.aliases & _bit_of(alias):
            rate_mps = aliases.lowest_mps + alias * aliases.step_mps
            lowest, highest_mps2 = _slope_limits(window, rest, seed, pivot, search, rate_mps, family.extra_mps2)
            prefetch_slopes(window, rest, pivot, family.reach, lowest, highest_mps2)


@leaf
def is_free(window: Window, seed: np.void, pivot: int) -> bool:
    """Whether a seed's segment is still in the window, and no known echo has claimed its cell in its plane."""
    _, _, cells = window.codes.shape
    code = window.codes[window.slots[pivot], nearest(seed["bin"]), wrap_cell(nearest(seed["cell"]), cells)]
    claim_bit = RESIDUE_CLAIMED if seed["plane"] == RESIDUE else GROUND_CLAIMED
    return seed["time_s"] >= window.time_s[0] and not code & claim_bit


@leaf
def current_anchor(window: Window, seed: np.void, pivot: int) -> Vector:
    """A seed's anchor in the flight's axes, moved along the line of sight to exactly the seed's range.

    Later fixes may have moved the aircraft since the seed was found.
    """
    position_m = row(window.position_m, pivot)
    found_m = (seed["anchor"][X], seed["anchor"][Y], seed["anchor"][Z])
    range_m = window.near_range_m + window.range_spacing_m * seed["bin"]
    return moved(position_m, unit(moved(found_m, position_m, -1.0)), range_m)


@leaf
def _fill_rest(window: Window, seed: np.void, pivot: int, reach: int, rest: RestHistory) -> None:
    """Write the history of a seed's anchor into `rest`, only for `reach` segments to each side of `pivot`."""
    anchor = current_anchor(window, seed, pivot)
    position_m = window.position_m
    velocity_mps = window.velocity_mps
    for n in range(max(pivot - reach, 0), min(pivot + reach + 1, len(position_m))):
        rest.range_m[n], rest.rate_mps[n] = range_and_rate(row(position_m, n), row(velocity_mps, n), anchor)


@inlined
def _aliases(window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search) -> _Aliases:
    """The excess rates that give a seed's Doppler, up to that of the fastest vehicle in either direction."""
    step_mps = alias_mps(window)
    fastest_mps = search.max_speed_mps * seed["ground_share"] + _off_axis_mps(window, pivot, search)
    lowest_mps = (-seed["cell"] * window.cell_mps - rest.rate_mps[pivot] + fastest_mps) % step_mps - fastest_mps
    return _Aliases(lowest_mps, step_mps, int(np.floor((fastest_mps - lowest_mps) / step_mps)) + 1)


@inlined
def _slope_limits(
    window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search, rate_mps: float, extra_mps2: float
) -> tuple[Excess, float]:
    """The line of the lowest slope at an excess rate, and the highest slope: `extra_mps2` beyond a steady vehicle's.

    With v the aircraft's speed, H its height, and the vehicle's speeds along track and outward from it,

        R″ = ((v − along)² + outward² · (H / R)²) / R,

    of which the anchor has v² / R. The rate tells the least outward speed, and the speed limit then bounds `along`.
    """
    range_m = rest.range_m[pivot]
    speed_mps = _aircraft_mps(window, pivot)
    ground_share = seed["ground_share"]
    outward_mps = max(abs(rate_mps) - _off_axis_mps(window, pivot, search), 0.0) / ground_share
    along_mps = np.sqrt(max(search.max_speed_mps**2 - outward_mps**2, 0.0))

    least_passing_mps = max(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps)
    lowest_mps2 = (least_passing_mps**2 - speed_mps**2) / range_m
    highest_mps2 = ((speed_mps + along_mps) ** 2 - speed_mps**2 + outward_mps**2 * (1 - ground_share**2)) / range_m
    return Excess(0.0, rate_mps, lowest_mps2 - extra_mps2), highest_mps2 + extra_mps2


@inlined
def _off_axis_mps(window: Window, pivot: int, search: Search) -> float:
    """How far the ground's range rate differs from the anchor's a beamwidth off the axis, where a seed may still be."""
    return search.beamwidth_rad * _aircraft_mps(window, pivot)


@inlined
def _aircraft_mps(window: Window, segment: int) -> float:
    return length(row(window.velocity_mps, segment))


@inlined
def _bit_of(alias: int) -> int:
    return 1 << (alias % _ALIAS_BITS)
