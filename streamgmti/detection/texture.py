"""Judges whether the ground around a cell is uneven, and how bright it is there.

A first test takes the ground as even over some tens or hundreds of range bins. Fields and water break that, and the
cells which pass it are then tested again, against the ring of cells around them (`rings`). So small a ring is a noisy
measure, which costs sensitivity. It is therefore used only where the ground is shown to be uneven: by the ring itself,
or by the *texture* of the cell's strip (`strips`), which is how much the ground's mean power varies from place to
place.

`python -m tools.papers patchy` measures the false-alarm rates that the constants here and in `rings` give.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.detection.rings import Ring, ring_level, ring_means
from streamgmti.detection.sieve import FittedBands
from streamgmti.detection.strips import (
    MARGIN_CELLS,
    NONE,
    Layout,
    fill_from_evidence,
    fill_from_spectra,
    lay_out,
    strip_buffer,
)
from streamgmti.doppler.cancellation import PLANES
from streamgmti.support import lanes
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import lane_logs

# A power over its background counts toward a strip's texture as at least this, so that an empty cell's logarithm does
# not decide it. Speckle is darker in one cell of 10,000.
_LEAST_RATIO = 1e-4
# It counts as at most this, so that a vehicle does not decide it. Speckle is brighter in one cell of 400.
_MOST_RATIO = 6.0
# A strip or a ring is uneven if it departs from even ground by so many standard errors.
# Chosen. Fewer cost sensitivity on even ground, and more let faint fields raise the false-alarm rate.
_UNEVEN_SIGMAS = 2.5
# A strip's texture beyond that is about the relative variance of the ground's power. It is taken as this many times
# more, since false alarms come from the few brightest fields. Chosen, with the same trade.
_TAIL_FACTOR = 2.0


class Texture(NamedTuple):
    """The ground around some cells, as (plane, cell) arrays.

    `levels` is the ring's power over what the first test assumed, and `weights` says how far that is to be trusted. The
    weight is 0 on even ground. With a texture of the relative variance v and a ring of n independent cells it is
    v·n / (1 + v·n), as for the mean of least square error. It is 1 where the ring itself is plainly not even ground.
    """

    levels: np.ndarray
    weights: np.ndarray


@kernel
def texture_in_evidence(
    evidence: np.ndarray, cells: np.ndarray, edges: np.ndarray, ring: Ring, looks: int, training_cells: float
) -> Texture:
    """The texture at some flat indices into (range bin, Doppler) codes, whose residue is a mean of `looks`.

    `edges` are the zones'. Neighbours share the error of their CFAR background, whose relative variance is
    1 / `training_cells`. It looks like texture, but the first test has allowed for it.
    """
    layout = lay_out(cells, (len(evidence), evidence.shape[1]), edges, ring.reach_bins)
    texture = _empty_texture(len(cells))
    scores = strip_buffer(layout.powers.shape[1])[0]
    for strip in layout.strips:
        fill_from_evidence(evidence, strip["first_bin"], strip["first_cell"], layout.powers)
        _judge_strip(layout, strip["last_served"], ring, (looks, 1), 1 / training_cells, scores, texture)
    return texture


@kernel
def levels_in_evidence(evidence: np.ndarray, cells: np.ndarray, ring: Ring) -> np.ndarray:
    """The `levels` of `texture_in_evidence` alone. They need only the rings, which are a small part of the strips."""
    bins, doppler_cells = evidence.shape
    length = min(2 * ring.reach_bins + 1, bins)
    powers = strip_buffer(length)
    levels = np.empty((len(PLANES), len(cells)))
    for n in range(len(cells)):
        range_bin, cell = divmod(cells[n], doppler_cells)
        first_bin = min(max(range_bin - ring.reach_bins, 0), bins - length)
        fill_from_evidence(evidence, first_bin, (cell - MARGIN_CELLS) % doppler_cells, powers)
        for plane in PLANES:
            levels[plane, n] = ring_level(ring_means(powers[plane], range_bin - first_bin, MARGIN_CELLS, ring))
    return levels


@kernel
def texture_in_spectra(spectra: np.ndarray, bins: int, cells: np.ndarray, bands: FittedBands, ring: Ring) -> Texture:
    """The texture at some flat indices into the first `bins` of (channel, part, range bin, Doppler) spectra.

    The levels are over the fitted clutter of the `bands`, which counts as exact.
    """
    layout = lay_out(cells, (bins, spectra.shape[-1]), bands.edges, ring.reach_bins)
    texture = _empty_texture(len(cells))
    scores = strip_buffer(layout.powers.shape[1])[0]
    for strip in layout.strips:
        fill_from_spectra(spectra, bands, strip, layout.powers)
        _judge_strip(layout, strip["last_served"], ring, (1, 1), 0.0, scores, texture)
    return texture


@kernel
def _empty_texture(cells: int) -> Texture:
    return Texture(np.empty((len(PLANES), cells)), np.empty((len(PLANES), cells)))


@leaf
def _judge_strip(
    layout: Layout,
    last_served: int,
    ring: Ring,
    looks_by_plane: tuple[int, int],
    even_texture: float,
    scores: np.ndarray,
    out: Texture,
) -> None:
    """Fill `out` for the cells that one strip serves, whose powers are in the layout.

    `even_texture` is the `strip_texture` that even ground is expected to have. `scores` (bin, lane) is room to work in.
    """
    texture_limit = even_texture + _UNEVEN_SIGMAS * ring.texture_error / math.sqrt(len(scores))
    score_limit = _UNEVEN_SIGMAS / math.sqrt(ring.independent_cells)
    bright_level = math.exp(score_limit)
    for plane in PLANES:
        fill_scores(layout.powers[plane], looks_by_plane[plane], scores)
        strip_odds = _TAIL_FACTOR * max(strip_texture(scores, ring) - texture_limit, 0.0) * ring.independent_cells

        n = last_served
        while n != NONE:
            range_bin = layout.places[n]["bin"]
            lane = layout.places[n]["lane"]
            means = ring_means(layout.powers[plane], range_bin, lane, ring)
            level = ring_level(means)
            out.levels[plane, n] = level

            # The odds v·n of the weight grow with the square of a bright ring's level, where false alarms come from.
            odds = strip_odds * max(level, 1.0) ** 2
            # One bright field or one pond may be too small to show in the whole strip.
            is_field = means.darker_axis > bright_level
            is_field_or_pond = is_field or ring_means(scores, range_bin, lane, ring).whole < -score_limit
            out.weights[plane, n] = 1.0 if is_field_or_pond else odds / (1 + odds)
            n = layout.places[n]["previous"]


@leaf
def fill_scores(powers: np.ndarray, looks: int, out: np.ndarray) -> None:
    """Fill the *scores* of (bin, lane) powers x: x + ln x, brought to the mean 0 and the variance 1 on even ground.

    The first term shows bright fields and the second dark water. For n looks their sum has the mean 1 + ψ(n) − ln n
    and the variance 3/n + ψ′(n). The digamma function ψ and its derivative follow by recurrence from ψ(1) = −γ and
    ψ′(1) = π²/6.
    """
    mean = 1 - np.euler_gamma - math.log(looks)
    variance = 3 / looks + np.pi**2 / 6
    for look in range(1, looks):
        mean += 1 / look
        variance -= 1 / look**2

    scale = 1 / math.sqrt(variance)
    for n in range(len(powers)):
        power = min(max(lanes.load(powers, n), _LEAST_RATIO), _MOST_RATIO)
        lanes.store(out, n, (power + lane_logs(power) - mean) * scale)


@leaf
def strip_texture(scores: np.ndarray, ring: Ring) -> float:
    """How alike the (bin, lane) scores of a strip are beyond the reach of speckle. It is about 0 on even ground.

    It is the mean product of a cell's score and the mean score of an *arm* of bins further along range. The arm is as
    long as the ring is deep, and starts one bin further out, so that a point adds nothing.
    """
    gap_bins = ring.guard_bins + 2
    arm_bins = ring.reach_bins - ring.guard_bins
    count = len(scores) - gap_bins - arm_bins + 1
    if count <= 0:
        return 0.0

    arm = lanes.convert(0, np.float32)
    products = lanes.convert(0, np.float32)
    for n in range(gap_bins, gap_bins + arm_bins - 1):
        arm += lanes.load(scores, n)
    for n in range(count):
        arm += lanes.load(scores, n + gap_bins + arm_bins - 1)
        products += lanes.load(scores, n) * arm
        arm -= lanes.load(scores, n + gap_bins)
    return float(lanes.total(products) / (count * LANES * arm_bins))
