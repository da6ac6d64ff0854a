"""How the ground's bright points and edges have moved in range and Doppler between two segments (map drift).

The earlier range-Doppler map of a zone is resampled to where the flight says that its ground is now. What is left is a
shift in Doppler: the change of range rate that the flight does not account for.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import Zones
from streamgmti.model.course import Motion
from streamgmti.model.geometry import range_and_rate
from streamgmti.model.ground import ground_point
from streamgmti.pulses.segment import SlowTime
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import load_from, power
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import phasor
from streamgmti.support.vectors import Vector, dot, length, moved, unit

# A zone is compared in strips of so many range bins, so that one vehicle spoils few of them.
_STRIP_BINS = 16
# They are half as wide where that would give fewer than this in all.
_LEAST_STRIPS = 12
# Shifts are sought up to so many Doppler cells either way.
REACH_CELLS = 16
# The comparison tapers to nothing this many beamwidths from the axis.
_COMPARED_BEAMS = 0.75
# In a mover's cell the channels differ by this many times their usual difference, which noise does once in 15,000.
_MOVER_RATIO = 3.5
# They also differ by this share of their sum, which is an ATI phase of 0.16 rad.
_MOVER_SHARE = 0.08
# A Doppler row's level is the mean of its cells, each cut down to this many times that level.
_LEVEL_LIMIT = 2.5
# It is found in so many rounds.
_LEVEL_ROUNDS = 3
# It is then averaged over so many rows to each side.
_LEVEL_REACH = 3
# The level's slope is measured this many beamwidths to each side.
_SLOPE_BEAMS = 0.35
# The main lobe of a Hann window's amplitude is nearly a Gaussian of this variance, in cells².
_LOBE_VARIANCE = 0.72
# Lagrange's interpolation takes so many samples. Six leave a point's place in Doppler within a hundredth of a cell.
_DOPPLER_TAPS = 6
_RANGE_TAPS = 4
# A map has this many empty columns at each side, so that any run of lanes that touches it can be read.
_PADDING = LANES + _DOPPLER_TAPS
# Speckle gives a size this variance, over its squared mean.
_SPECKLE_VARIANCE = 4 / np.pi - 1
# A strip is varied if it has this many times that variance.
_VARIED = 1.2
# There is contrast if so many strips are varied, and this share of all.
_LEAST_VARIED_STRIPS = 3
_VARIED_SHARE = 0.15
# A place further off a map than this many samples is taken as this far, which keeps it within the integers.
_FAR_OFF = 1e6
# The planes of `Comparison.energies`.
NOW, THEN, NOW_SLOPE, THEN_SLOPE = _ENERGIES = (0, 1, 2, 3)


@by_reference
class Look(NamedTuple):
    """Some zones at one time. `contrasts` (zone, range, column) is each cell's size over its row's level, less 1.

    It is zero for movers. Column n is Doppler cell n + `first_cells` (zone), on the alias of the ground's centroid.
    `range_m` and `cosines` are as in `Zones`. `inverse_levels` (zone, row) are in the rows' own order, from the
    centroid's cell up.
    """

    time_s: float
    range_m: np.ndarray
    cosines: np.ndarray
    first_cells: np.ndarray
    contrasts: np.ndarray
    inverse_levels: np.ndarray


class Reading(NamedTuple):
    """How Doppler cells are read: a cell k is truly `sign` · k + `offset_cells`.

    The ground is expected `shift_cells` higher now than the flight says.
    """

    sign: float
    offset_cells: float
    shift_cells: float = 0.0


@by_reference
class Comparison(NamedTuple):
    """`products` (strip, lag) is the sum of now · then, with the earlier map moved up by lag − `REACH_CELLS` cells.

    `energies` (strip, plane) are the sums of the squares of both maps, and of their steps from one Doppler cell to
    the next. `cells` is how many cells a strip has, counted by the taper's fourth power.

    Dividing a map by its levels pushes each peak toward the darker rows. That adds `bias_cells` to the shift.
    """

    products: np.ndarray
    energies: np.ndarray
    cells: float
    bias_cells: float = 0.0


@kernel
def look_at(zones: Zones, time_s: float) -> Look:
    count, _, _, bins, rows = zones.spectra.shape
    contrasts = np.zeros((count, bins, rows + 2 * _PADDING), np.float32)
    first_cells = np.empty(count, np.int64)
    sums = np.empty((bins, rows), np.float32)
    differences = np.empty((bins, rows), np.float32)
    inverse_levels = np.empty((count, rows), np.float32)
    for zone in range(count):
        first_cells[zone] = zones.centroid_cells[zone] - rows // 2 - _PADDING
        _fill_sizes(zones.spectra[zone], sums, differences)
        per_level = _inverse_levels(sums)
        usual_differences = _inverse_levels(differences)
        for row in range(rows):
            inverse_levels[zone, row] = per_level[row]
        for r in range(bins):
            both = sums[r]
            apart = differences[r]
            for row in range(rows):
                moves = (apart[row] * usual_differences[row] > _MOVER_RATIO) & (apart[row] > _MOVER_SHARE * both[row])
                both[row] = np.float32(0) if moves | (both[row] == 0) else both[row] * per_level[row] - np.float32(1)
            negative = contrasts[zone, r, _PADDING:]
            positive = contrasts[zone, r, _PADDING + rows // 2 :]
            for row in range(rows // 2):
                negative[row] = both[rows - rows // 2 + row]
            for row in range(rows - rows // 2):
                positive[row] = both[row]
    return Look(time_s, zones.range_m, zones.cosines, first_cells, contrasts, inverse_levels)


@brief
@kernel
def has_contrast(look: Look) -> bool:
    """Whether enough strips vary by more than speckle does."""
    zones, bins, columns = look.contrasts.shape
    strips = _strips_in_zone(zones, bins)
    varied = 0
    # The middle of the spectrum, where the ground is.
    first = columns // 2 - (columns - 2 * _PADDING) // 4
    stop = columns // 2 + (columns - 2 * _PADDING) // 4
    for zone in range(zones):
        for strip in range(strips):
            total = squares = np.float32(0)
            count = ((strip + 1) * bins // strips - strip * bins // strips) * (stop - first)
            for r in range(strip * bins // strips, (strip + 1) * bins // strips):
                values = look.contrasts[zone, r, first:stop]
                for n in range(len(values)):
                    total += values[n]
                    squares += values[n] * values[n]
            mean = total / count
            varied += int(squares / count - mean**2 > _VARIED * _SPECKLE_VARIANCE * (1 + mean) ** 2)
    return varied >= max(_LEAST_VARIED_STRIPS, _VARIED_SHARE * zones * strips)


@inlined
def _strips_in_zone(zones: int, bins: int) -> int:
    return bins // (_STRIP_BINS if zones * bins >= _LEAST_STRIPS * _STRIP_BINS else _STRIP_BINS // 2)


@leaf
def _fill_sizes(spectra: np.ndarray, sums: np.ndarray, differences: np.ndarray) -> None:
    """|fore + aft| and |fore − aft| by (range, row), of the first two channels."""
    bins, rows = sums.shape
    for r in range(bins):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            fore = load_from(spectra, 0, r, first)
            aft = load_from(spectra, 1, r, first)
            lanes.store(sums, (r, first), lanes.sqrt(power(fore + aft)))
            lanes.store(differences, (r, first), lanes.sqrt(power(fore - aft)))


@kernel
def _inverse_levels(sizes: np.ndarray) -> np.ndarray:
    """By row, of (range, row) sizes. A bright point hardly moves it."""
    bins, rows = sizes.shape
    levels = np.empty(rows, np.float32)
    out = np.empty(rows, np.float32)
    for run in range(lanes.runs(rows)):
        first = lanes.start_of(run, rows)
        level = lanes.convert(np.inf, np.float32)
        for _ in range(_LEVEL_ROUNDS):
            total = lanes.convert(0, np.float32)
            for r in range(bins):
                total += min(lanes.load(sizes, (r, first)), level * _LEVEL_LIMIT)
            level = total * (1 / bins)
        lanes.store(levels, first, level)
    for row in range(rows):
        near = 0.0
        for step in range(-_LEVEL_REACH, _LEVEL_REACH + 1):
            near += levels[row + step - rows * (row + step >= rows)]
        out[row] = (2 * _LEVEL_REACH + 1) / near if near else 0.0
    return out


@kernel
def compare(now: Look, then: Look, segment: SlowTime, motions: tuple[Motion, Motion], reading: Reading) -> Comparison:
    """`segment` is the present one, and `motions` are the aircraft's now and then."""
    zones, bins, _ = now.contrasts.shape
    beam_cells = segment.figures.beamwidth_rad * segment.cells_per_cosine
    strips = _strips_in_zone(zones, bins)
    half_cells = max(min(_COMPARED_BEAMS * beam_cells, segment.figures.segment_pulses / 2), LANES / 2)
    columns = LANES * int(np.ceil(2 * half_cells / LANES))
    taper = np.empty(columns, np.float32)
    cells = 0.0
    for n in range(columns):
        taper[n] = phasor(np.pi / 2 * min(abs(n - (columns - 1) / 2) / half_cells, 1.0)).real
        cells += taper[n] ** 4 * bins / strips
    products = np.zeros((zones * strips, 2 * REACH_CELLS + 1))
    energies = np.zeros((zones * strips, len(_ENERGIES)))
    shape = bins, columns + 2 * REACH_CELLS
    present = np.zeros(shape, np.float32)
    earlier = np.zeros(shape, np.float32)
    slope_cells = max(min(_SLOPE_BEAMS * beam_cells, segment.figures.segment_pulses / 4), 1.0)
    bias_cells = 0.0
    for zone in range(zones):
        # The ground that both looks share lies behind the axis now, by half of its drift.
        axis_cell = now.cosines[zone] * segment.cells_per_cosine
        axis_then = _place_then(segment, motions, reading, now.range_m[zone], axis_cell)[1]
        drift_cells = axis_then - then.cosines[zone] * segment.cells_per_cosine
        first_cell = int(np.rint(axis_cell - drift_cells / 2 - (columns - 1) / 2))
        slope_now = _level_slope(now, zone, axis_cell - drift_cells / 2, slope_cells)
        slope_then = _level_slope(then, zone, axis_then - drift_cells / 2, slope_cells)
        bias_cells += _LOBE_VARIANCE * (slope_then - slope_now) / zones
        for first in range(0, columns, LANES):
            _fill_present(now, zone, first_cell + first, present[:, REACH_CELLS + first :])
            _fill_earlier(then, zone, segment, motions, reading, first_cell + first, earlier, REACH_CELLS + first)
        _centre_and_taper(present, taper)
        _centre_and_taper(earlier, taper)
        for strip in range(strips):
            own = slice(strip * bins // strips, (strip + 1) * bins // strips)
            _correlate(present[own], earlier[own], products[zone * strips + strip], energies[zone * strips + strip])
    return Comparison(products, energies, cells, bias_cells)


@leaf
def _level_slope(look: Look, zone: int, cell: float, reach_cells: float) -> float:
    """Of the level's logarithm, per Doppler cell. It is zero for an empty zone."""
    inverse_levels = look.inverse_levels[zone]
    rows = len(inverse_levels)
    reach = int(np.rint(reach_cells))
    row = int(np.rint(cell)) - (look.first_cells[zone] + _PADDING + rows // 2)
    below = inverse_levels[(row - reach) % rows]
    above = inverse_levels[(row + reach) % rows]
    return np.log(below / above) / (2 * reach) if below > 0 and above > 0 else 0.0


@brief
@kernel
def expected(
    segment: SlowTime, motions: tuple[Motion, Motion], range_m: float, cosine: float
) -> tuple[Vector, float, float]:
    """For the ground at a range and direction: the unit vector toward it, the flight's gain in velocity along that,
    and by how much its range rate would have risen without that gain.
    """
    now, then = motions
    point_m = ground_point(segment.ground, now.position_m, now.velocity_mps, range_m, cosine).point_m
    sight = unit(moved(point_m, moved(now.position_m, moved(then.position_m, now.position_m, -1.0), 0.5), -1.0))
    given_mps = dot(moved(now.velocity_mps, then.velocity_mps, -1.0), sight)
    rate_mps = range_and_rate(now.position_m, now.velocity_mps, point_m)[1]
    return sight, given_mps, rate_mps - range_and_rate(then.position_m, then.velocity_mps, point_m)[1] + given_mps


@leaf
def _place_then(
    segment: SlowTime, motions: tuple[Motion, Motion], reading: Reading, range_m: float, cell: float
) -> tuple[float, float]:
    """The range and the Doppler cell that the ground had then, which has these now."""
    now = motions[0]
    then = motions[1]
    cell_mps = segment.figures.cell_mps
    cosine = (reading.sign * cell + reading.offset_cells) * cell_mps / length(now.velocity_mps)
    point_m = ground_point(segment.ground, now.position_m, now.velocity_mps, range_m, cosine).point_m
    range_then_m, rate_mps = range_and_rate(then.position_m, then.velocity_mps, point_m)
    return range_then_m, reading.sign * (-rate_mps / cell_mps - reading.offset_cells) - reading.shift_cells


@leaf
def _fill_present(look: Look, zone: int, first_cell: int, out: np.ndarray) -> None:
    """The first `LANES` columns of (range, column) values, from a Doppler cell on."""
    contrasts = look.contrasts[zone]
    column = first_cell - look.first_cells[zone]
    for r in range(len(out)):
        for n in range(LANES):
            out[r, n] = contrasts[r, column + n] if 0 <= column <= contrasts.shape[1] - LANES else 0.0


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
    """`LANES` columns of `out` (range, column): the earlier contrasts of the ground that is in these cells now."""
    contrasts = look.contrasts[zone]
    spacing_m = segment.figures.range_spacing_m
    middle_cell = (LANES - 1) / 2
    bins, columns = contrasts.shape
    near_m = look.range_m[zone] - (bins - 1) / 2 * spacing_m
    near = _place_then(segment, motions, reading, near_m, first_cell + middle_cell)
    far = _place_then(segment, motions, reading, near_m + (bins - 1) * spacing_m, first_cell + middle_cell)
    by_range = np.empty(_RANGE_TAPS, np.float32)
    by_doppler = np.empty(_DOPPLER_TAPS, np.float32)
    for r in range(bins):
        share = r / (bins - 1)
        total = lanes.convert(0, np.float32)
        first_bin = _fill_lagrange((near[0] + share * (far[0] - near[0]) - near_m) / spacing_m, by_range)
        cell = near[1] + share * (far[1] - near[1]) - middle_cell
        column = _fill_lagrange(cell - look.first_cells[zone], by_doppler)
        if 0 <= column <= columns - _PADDING:
            for i in range(max(-first_bin, 0), min(bins - first_bin, _RANGE_TAPS)):
                for j in range(_DOPPLER_TAPS):
                    total += lanes.load(contrasts, (first_bin + i, column + j)) * (by_range[i] * by_doppler[j])
        lanes.store(out, (r, first_column), total)


@inlined
def _fill_lagrange(place: float, weights: np.ndarray) -> int:
    """The weights that interpolate at a fractional place. Returns the sample that the first belongs to."""
    count = len(weights)
    first = int(np.floor(min(max(place, -_FAR_OFF), _FAR_OFF))) + 1 - count // 2
    for i in range(count):
        above = below = 1.0
        for j in range(count):
            above *= place - first - j if j != i else 1.0
            below *= i - j if j != i else 1
        weights[i] = above / below
    return first


@leaf
def _centre_and_taper(values: np.ndarray, taper: np.ndarray) -> None:
    """Each range bin loses its mean under the taper, since ground that runs along the track shows no drift."""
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
