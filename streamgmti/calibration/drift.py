"""How the ground's bright points and edges have moved in range and Doppler between two looks (map drift).

The earlier range-Doppler map of a zone is resampled to where the flight says that its ground is now. What is left is a
shift in Doppler: the change of range rate that the flight does not account for. This module correlates the two maps
strip by strip, and `shift.py` finds the shift. `contrast.py` defines looks and strips.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.contrast import DOPPLER_TAPS, PADDING, Look, level_slope, strips_in_zone
from streamgmti.model.course import Motion
from streamgmti.model.geometry import range_and_rate
from streamgmti.model.ground import ground_point
from streamgmti.pulses.segment import SlowTime
from streamgmti.support import lanes
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import phasor
from streamgmti.support.vectors import Vector, dot, length, moved, unit

# Shifts are sought up to so many Doppler cells either way. Chosen: more would find larger errors, and each costs a sum.
REACH_CELLS = 16
# The comparison tapers to nothing this many beamwidths from the axis. Chosen: further out there is mostly noise.
_COMPARED_BEAMS = 0.75
# The level's slope is measured this many beamwidths to each side. Chosen: there the two maps' tapers pass a half.
_SLOPE_BEAMS = 0.35
# It is measured within this share of the PRF, so that its two ends stay on their own sides of the band.
_SLOPE_SHARE = 0.25
# The main lobe of a Hann window's amplitude is nearly a Gaussian of this variance, in cells².
_LOBE_VARIANCE = 0.72
# A look is interpolated in range from so many bins. Chosen: an error there only weakens the match, and shifts nothing.
_RANGE_TAPS = 4
# A place further off a map than this many samples is taken as this far, which keeps it within the integers.
_FAR_OFF = 1e6
# The number of the columns of `Comparison.energies`, and their places.
_ENERGIES = 4
NOW, THEN, NOW_SLOPE, THEN_SLOPE = range(_ENERGIES)


class Reading(NamedTuple):
    """A hypothesis of how Doppler cells are to be read: cell k is truly `sign` · k + `offset_cells`.

    The ground is expected `shift_cells` higher now than the flight says.
    """

    sign: float
    offset_cells: float
    shift_cells: float = 0.0


@by_reference
class Comparison(NamedTuple):
    """The cross-correlation in Doppler of two looks, for the strips of all zones.

    products: (strip, lag) sum of now · then, with the earlier map moved up by lag − `REACH_CELLS` cells.
    energies: (strip, 4) sums of squares. `NOW` and `THEN` are those of the two maps, and `NOW_SLOPE` and `THEN_SLOPE`
        those of their steps from one Doppler cell to the next.
    cells: how many cells a strip has, counted by the taper's fourth power.
    bias_cells: the shift's bias, to be subtracted. Dividing a map by its levels pushes peaks toward the darker rows.
    """

    products: np.ndarray
    energies: np.ndarray
    cells: float
    bias_cells: float = 0.0


class Expectation(NamedTuple):
    """What the flight predicts for one point on the ground between two looks.

    sight: the unit vector toward the point from midway between the looks, on the flight's axes.
    change_mps: the change of the aircraft's velocity along `sight`.
    steady_mps: by how much the point's range rate would have risen without that change.
    """

    sight: Vector
    change_mps: float
    steady_mps: float


class _Place(NamedTuple):
    """A place on a range-Doppler map: its slant range, and its fractional Doppler cell."""

    range_m: float
    cell: float


@kernel
def compare(now: Look, then: Look, segment: SlowTime, motions: tuple[Motion, Motion], reading: Reading) -> Comparison:
    """Correlate a look with an earlier one that has been moved as the flight predicts, under some reading of Doppler.

    `segment` is the present one, and `motions` are the aircraft's now and then.
    """
    zones, bins, _ = now.contrasts.shape
    rows = segment.figures.segment_pulses
    beam_cells = segment.figures.beamwidth_rad * segment.cells_per_cosine
    strips = strips_in_zone(zones, bins)
    slope_cells = max(min(_SLOPE_BEAMS * beam_cells, _SLOPE_SHARE * rows), 1.0)

    # Both maps get a cosine taper in Doppler, over whole runs of lanes.
    half_cells = max(min(_COMPARED_BEAMS * beam_cells, rows / 2), LANES / 2)
    columns = LANES * int(np.ceil(2 * half_cells / LANES))
    taper = np.empty(columns, np.float32)
    cells = 0.0
    for n in range(columns):
        taper[n] = phasor(np.pi / 2 * min(abs(n - (columns - 1) / 2) / half_cells, 1.0)).real
        cells += taper[n] ** 4 * bins / strips

    products = np.zeros((zones * strips, 2 * REACH_CELLS + 1))
    energies = np.zeros((zones * strips, _ENERGIES))
    present = np.zeros((bins, columns + 2 * REACH_CELLS), np.float32)
    earlier = np.zeros((bins, columns + 2 * REACH_CELLS), np.float32)
    bias_cells = 0.0
    for zone in range(zones):
        # The ground that both looks share lies behind the axis now, by half of its drift.
        axis_cell = now.cosines[zone] * segment.cells_per_cosine
        cell_then = _place_then(segment, motions, reading, now.range_m[zone], axis_cell).cell
        drift_cells = cell_then - then.cosines[zone] * segment.cells_per_cosine
        first_cell = int(np.rint(axis_cell - drift_cells / 2 - (columns - 1) / 2))

        # Dividing a Gaussian peak by a level moves it by −variance · the slope of the level's logarithm.
        slope_now = level_slope(now, zone, axis_cell - drift_cells / 2, slope_cells)
        slope_then = level_slope(then, zone, cell_then - drift_cells / 2, slope_cells)
        bias_cells += _LOBE_VARIANCE * (slope_then - slope_now) / zones

        for first in range(0, columns, LANES):
            _fill_present(now, zone, first_cell + first, present[:, REACH_CELLS + first :])
            _fill_earlier(then, zone, segment, motions, reading, first_cell + first, earlier, REACH_CELLS + first)
        _centre_and_taper(present, taper)
        _centre_and_taper(earlier, taper)

        for strip in range(strips):
            strip_bins = slice(strip * bins // strips, (strip + 1) * bins // strips)
            index = zone * strips + strip
            _correlate(present[strip_bins], earlier[strip_bins], products[index], energies[index])
    return Comparison(products, energies, cells, bias_cells)


@brief
@kernel
def expected(segment: SlowTime, motions: tuple[Motion, Motion], range_m: float, cosine: float) -> Expectation:
    """What the aircraft's `motions`, now and then, predict for the ground that now has this range and cosine."""
    now, then = motions
    point_m = ground_point(segment.ground, now.position_m, now.velocity_mps, range_m, cosine).point_m
    midway_m = moved(now.position_m, moved(then.position_m, now.position_m, -1.0), 0.5)
    sight = unit(moved(point_m, midway_m, -1.0))
    change_mps = dot(moved(now.velocity_mps, then.velocity_mps, -1.0), sight)

    _, rate_now_mps = range_and_rate(now.position_m, now.velocity_mps, point_m)
    _, rate_then_mps = range_and_rate(then.position_m, then.velocity_mps, point_m)
    return Expectation(sight, change_mps, rate_now_mps - rate_then_mps + change_mps)


@leaf
def _place_then(
    segment: SlowTime, motions: tuple[Motion, Motion], reading: Reading, range_m: float, cell: float
) -> _Place:
    """Where the ground that now has this range and Doppler cell was in the earlier look."""
    now, then = motions
    cell_mps = segment.figures.cell_mps
    cosine = (reading.sign * cell + reading.offset_cells) * cell_mps / length(now.velocity_mps)
    point_m = ground_point(segment.ground, now.position_m, now.velocity_mps, range_m, cosine).point_m
    range_then_m, rate_mps = range_and_rate(then.position_m, then.velocity_mps, point_m)
    return _Place(range_then_m, reading.sign * (-rate_mps / cell_mps - reading.offset_cells) - reading.shift_cells)


@leaf
def _fill_present(look: Look, zone: int, first_cell: int, out: np.ndarray) -> None:
    """Copy the contrasts of `LANES` Doppler cells, from `first_cell` on, to the first columns of `out` (range, column).

    Cells that lie off the look give zeros.
    """
    contrasts = look.contrasts[zone]
    column = first_cell - look.first_cells[zone]
    on_look = 0 <= column <= contrasts.shape[1] - LANES
    for r in range(len(out)):
        for n in range(LANES):
            out[r, n] = contrasts[r, column + n] if on_look else 0.0


@kernel
def _fill_earlier(
    look: Look,
    zone: int,
    segment: SlowTime,
    motions: tuple[Motion, Motion],
    reading: Reading,
    first_cell: int,
    out: np.ndarray,
    first_column: int,
) -> None:
    """Interpolate the earlier `look` at the ground that is now in `LANES` Doppler cells, from `first_cell` on.

    The contrasts go to `out` (range, column), from `first_column` on. All the cells move as their middle does, and
    that motion is linear between the zone's near and far ends.
    """
    contrasts = look.contrasts[zone]
    bins, columns = contrasts.shape
    spacing_m = segment.figures.range_spacing_m
    middle_cell = (LANES - 1) / 2
    near_m = look.range_m[zone] - (bins - 1) / 2 * spacing_m
    near = _place_then(segment, motions, reading, near_m, first_cell + middle_cell)
    far = _place_then(segment, motions, reading, near_m + (bins - 1) * spacing_m, first_cell + middle_cell)

    range_weights = np.empty(_RANGE_TAPS, np.float32)
    doppler_weights = np.empty(DOPPLER_TAPS, np.float32)
    for r in range(bins):
        share = r / (bins - 1)
        range_m = near.range_m + share * (far.range_m - near.range_m)
        first_bin = _fill_lagrange((range_m - near_m) / spacing_m, range_weights)
        cell = near.cell + share * (far.cell - near.cell) - middle_cell
        column = _fill_lagrange(cell - look.first_cells[zone], doppler_weights)

        total = lanes.convert(0, np.float32)
        if 0 <= column <= columns - PADDING:
            for i in range(max(-first_bin, 0), min(bins - first_bin, _RANGE_TAPS)):
                for j in range(DOPPLER_TAPS):
                    weight = range_weights[i] * doppler_weights[j]
                    total += lanes.load(contrasts, (first_bin + i, column + j)) * weight
        lanes.store(out, (r, first_column), total)


@inlined
def _fill_lagrange(place: float, weights: np.ndarray) -> int:
    """Write Lagrange's weights that interpolate at a fractional place. Returns the sample that the first belongs to."""
    count = len(weights)
    first = int(np.floor(min(max(place, -_FAR_OFF), _FAR_OFF))) + 1 - count // 2
    for i in range(count):
        numerator = 1.0
        denominator = 1.0
        for j in range(count):
            # A factor of 1 in place of a branch keeps this hot loop straight.
            numerator *= place - first - j if j != i else 1.0
            denominator *= i - j if j != i else 1
        weights[i] = numerator / denominator
    return first


@leaf
def _centre_and_taper(values: np.ndarray, taper: np.ndarray) -> None:
    """Take each range bin's mean under the squared taper out of (range, column) values, and then taper them.

    Ground that runs along the track shows no drift, and would only broaden the peak. The values have `REACH_CELLS`
    zeros at each side, which the taper lacks.
    """
    weight = lanes.convert(0, np.float32)
    for first in range(0, len(taper), LANES):
        weight += lanes.load(taper, first) * lanes.load(taper, first)

    for r in range(len(values)):
        total = lanes.convert(0, np.float32)
        for first in range(0, len(taper), LANES):
            total += lanes.load(values, (r, REACH_CELLS + first)) * lanes.load(taper, first) * lanes.load(taper, first)
        mean = lanes.total(total) / lanes.total(weight)
        for first in range(0, len(taper), LANES):
            centred = lanes.load(values, (r, REACH_CELLS + first)) - mean
            lanes.store(values, (r, REACH_CELLS + first), centred * lanes.load(taper, first))


@leaf
def _correlate(present: np.ndarray, earlier: np.ndarray, products: np.ndarray, energies: np.ndarray) -> None:
    """Write one strip's `products` and `energies`, as in `Comparison`, from its two (range, column) maps."""
    for lag in range(len(products)):
        products[lag] = _product(present, earlier, lag - REACH_CELLS)
    energies[NOW] = _product(present, present, 0)
    energies[THEN] = _product(earlier, earlier, 0)
    energies[NOW_SLOPE] = 2 * (energies[NOW] - _product(present, present, 1))
    energies[THEN_SLOPE] = 2 * (energies[THEN] - _product(earlier, earlier, 1))


@inlined
def _product(one: np.ndarray, other: np.ndarray, lag: int) -> float:
    """The sum of one[r, n + lag] · other[r, n]. Both have `REACH_CELLS` zeros at each side."""
    total = lanes.convert(0, np.float32)
    for r in range(len(one)):
        for first in range(REACH_CELLS, one.shape[1] - REACH_CELLS, LANES):
            total += lanes.load(one, (r, first + lag)) * lanes.load(other, (r, first))
    return lanes.total(total)
