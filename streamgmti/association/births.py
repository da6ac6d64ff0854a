"""Growing a track from a seed whose short line has passed, with the cheapest test first.

There are two ways to a track. A *steady* echo has a long line with a high score, and gets a track even if it is too
faint to follow. Any other needs a good short line, and a curve from there with a high log-likelihood ratio. `starts`
defines short and long lines and strong seeds, and `curves` follows the curves.
"""

import numpy as np

from streamgmti.association.curves import follow_both_ways
from streamgmti.association.lines import Excess, RestHistory, along_line, contrast_score
from streamgmti.association.main_lobe import is_main_lobe_ground
from streamgmti.association.refinement import smoothed
from streamgmti.association.starts import (
    ALL_ALIASES,
    SHORT_CONTRAST,
    SHORT_REACH,
    STRONG_RATIO,
    Search,
    best_line,
    current_anchor,
    fill_long_line,
    is_free,
    long_lines,
    short_lines,
)
from streamgmti.association.track import Track
from streamgmti.association.window import Window
from streamgmti.model.geometry import rest_history
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.signals import count_below

# An echo is steady if its long line has this score, both plain and by contrast, in standard deviations of noise. It
# trades the faintest steady vehicles against tracks of noise, each of which must be followed and reviewed.
_STEADY_SCORE = 6.0
# From a seed that is not steady, a curve is followed only if the short line has this contrast score. Following is the
# dearest step, so it asks for more than passing does. A higher score loses faint vehicles that brake or turn.
_CURVED_SCORE = 5.0
# A curve makes a track if it has this log-likelihood ratio against noise. Noise has very many curves to choose from, so
# a lower one starts tracks in it. A second curve must gain as much again to replace that of the long line.
_CURVED_LOG_RATIO = 14.0
# On a strong seed's ridge, a cell counts for at most this multiple of the seed's ratio. Without a ceiling, the line
# would turn toward any stronger echo that it can reach.
_RIDGE_CEILING_FACTOR = 2


@kernel
def grow(window: Window, seed: np.void, start: np.void, search: Search) -> tuple[Track | None, bool]:
    """The track that grows from a `SEED` and its `START`, if any, and whether that has used up one search of a budget.

    Tracks that were begun since the start was found may have claimed its cells, so its lines are scored again. A seed
    that fails at its short line costs no search.
    """
    pivot = count_below(window.time_s, seed["time_s"])
    strong = seed["ratio"] > STRONG_RATIO
    if not start["passed"] or not is_free(window, seed, pivot):
        return None, False
    # A line's contrast score is never more than its plain score, so this seed would fail both ways below.
    if not strong and start["long_score"] < _STEADY_SCORE and start["short_contrast"] < _CURVED_SCORE:
        return None, True

    rest = RestHistory(*rest_history(window.position_m, window.velocity_mps, current_anchor(window, seed, pivot)))
    short = Excess(0.0, start["short_mps"], start["short_mps2"])
    short_contrast = contrast_score(window, rest, pivot, SHORT_REACH, short)
    if short_contrast < SHORT_CONTRAST:
        return None, False

    if strong:
        fill_long_line(window, rest, seed, pivot, search, start)
    long = Excess(0.0, start["long_mps"], start["long_mps2"])
    steady = (
        start["long_score"] >= _STEADY_SCORE
        and contrast_score(window, rest, pivot, search.reach, long) >= _STEADY_SCORE
    )
    if not steady and short_contrast < _CURVED_SCORE:
        return None, True

    if strong:
        # The lines are put on the ridge itself. In a convoy, neighbours have claimed some of it, but it still shows.
        ceiling = _RIDGE_CEILING_FACTOR * seed["ratio"]
        short = best_line(window, rest, seed, pivot, search, short_lines(), ceiling).line
        if steady:
            long = best_line(window, rest, seed, pivot, search, long_lines(search, ALL_ALIASES), ceiling).line
    if steady:
        return _steady_track(window, rest, seed, pivot, search, short, long), True
    return _curved_track(window, rest, seed, pivot, search, short), True


@kernel
def _curved_track(
    window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search, short: Excess
) -> Track | None:
    """The track along the curve that is followed from a short line, or None if noise could have made that curve."""
    first, curve = follow_both_ways(window, rest, pivot, short, _patience(search))
    if curve.score < _CURVED_LOG_RATIO:
        return None
    return smoothed(window, rest, current_anchor(window, seed, pivot), first, curve.range_m, curve.rate_mps)


@kernel
def _steady_track(
    window: Window, rest: RestHistory, seed: np.void, pivot: int, search: Search, short: Excess, long: Excess
) -> Track:
    """The track of an echo that has a good long line.

    It is the curve that is followed from that line. It is the smoothed line itself if the echo is too faint to follow,
    or is the ground's and not worth following.
    """
    anchor = current_anchor(window, seed, pivot)
    first = max(pivot - search.reach, 0)
    stop = min(pivot + search.reach + 1, len(window.time_s))
    range_m, rate_mps = along_line(window.time_s[first:stop], window.time_s[pivot], long)
    line_track = smoothed(window, rest, anchor, first, range_m, rate_mps)
    if is_main_lobe_ground(window, line_track, search.beamwidth_rad):
        return line_track

    if line_track.straight:
        # Smoothing has placed the line more finely than the search's grid of slopes did.
        n = pivot - first
        long = Excess(line_track.range_m[n], line_track.rate_mps[n], line_track.acceleration_mps2[n])
    first, curve = follow_both_ways(window, rest, pivot, long, _patience(search))

    if seed["ratio"] > STRONG_RATIO:
        # A strong echo that bends gives a long line a high score too, but the short line has its true slope.
        short_first, short_curve = follow_both_ways(window, rest, pivot, short, _patience(search))
        if short_curve.score > curve.score + _CURVED_LOG_RATIO:
            first = short_first
            curve = short_curve

    if curve.score < _CURVED_LOG_RATIO:
        return line_track
    return smoothed(window, rest, anchor, first, curve.range_m, curve.rate_mps)


@inlined
def _patience(search: Search) -> int:
    """The longest fade that a new curve bridges, in segments. It is short, since most new curves are noise."""
    return search.reach // 2
