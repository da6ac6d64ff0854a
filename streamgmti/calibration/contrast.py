"""The ground's contrast in range and Doppler, which is what map drift follows.

A cell's *amplitude* is |fore + aft| of the first two channels, and a row's *level* is its typical amplitude. A cell's
*contrast* is its amplitude over that level, less 1. This takes out the beam's pattern, which does not move with the
ground. A *look* holds the contrasts of all zones in one segment. A *strip* is a run of a zone's range bins.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import Zones
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import load_from, power
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference

# A strip has so many range bins. Chosen: narrower ones are noisier, and with wider ones a vehicle spoils more ground.
_STRIP_BINS = 16
# Strips are half as wide where there would be fewer than this in all. Chosen so that they can outvote a few vehicles.
_LEAST_STRIPS = 12
# In a mover's cell |fore − aft| is this many times its row's level. Noise is Rayleigh, and reaches that with a
# probability of exp(−π · 3.5² / 4), once in 15,000 cells.
_MOVER_RATIO = 3.5
# It is also this share of |fore + aft|, which is an ATI phase of 0.16 rad. Chosen: with less, a small imbalance would
# make movers of the bright points at rest.
_MOVER_SHARE = 0.08
# A row's level is the mean of its cells, each cut down to this many times that level. That cuts 0.7% of speckle.
_LEVEL_LIMIT = 2.5
# The level is found in so many rounds, of which the first cuts nothing. Chosen: each further one costs another pass.
_LEVEL_ROUNDS = 3
# It is then averaged over so many rows to each side. Chosen: with fewer it would follow the ground's own features and
# take them out, and with more it would not follow a narrow beam.
_LEVEL_REACH = 3
# A look is interpolated in Doppler from so many cells. Six leave a point's place within a hundredth of a cell.
DOPPLER_TAPS = 6
# A look has this many empty columns at each side, so that any run of lanes that touches it can be interpolated.
PADDING = LANES + DOPPLER_TAPS
# The variance of speckle's Rayleigh amplitude, over its squared mean.
_SPECKLE_VARIANCE = 4 / np.pi - 1
# A strip is varied if it has this many times that variance. Chosen: with less, even ground would be compared in vain,
# and with more, fields without bright points would check nothing.
_VARIED_RATIO = 1.2
# A look has contrast if at least so many strips are varied, since one or two may only hold vehicles.
_LEAST_VARIED_STRIPS = 3
# This share of all strips must be varied too. Chosen, since a wide swath holds more vehicles.
_VARIED_SHARE = 0.15
# That is judged within this share of the PRF of the centroid, where the ground is.
_JUDGED_SHARE = 0.25


@by_reference
class Look(NamedTuple):
    """The contrast of some zones in one segment.

    time_s: the time of the segment's middle.
    range_m: (zone) slant range of each zone's middle.
    cosines: (zone) direction cosine of the axis there.
    first_cells: (zone) the Doppler cell of column 0, on the alias of the ground's centroid.
    contrasts: (zone, range, column) float32, by rising Doppler, with `PADDING` zeros at each side. A mover's is zero.
    inverse_levels: (zone, row) float32, one over each row's level, in the order of the rows. An empty row has zero.
    """

    time_s: float
    range_m: np.ndarray
    cosines: np.ndarray
    first_cells: np.ndarray
    contrasts: np.ndarray
    inverse_levels: np.ndarray


@kernel
def look_at(zones: Zones, time_s: float) -> Look:
    """The look that the zones of the segment at `time_s` give. It keeps nothing of their spectra's memory."""
    count, _, _, bins, rows = zones.spectra.shape
    contrasts = np.zeros((count, bins, rows + 2 * PADDING), np.float32)
    first_cells = np.empty(count, np.int64)
    inverse_levels = np.empty((count, rows), np.float32)
    sums = np.empty((bins, rows), np.float32)
    differences = np.empty((bins, rows), np.float32)
    for zone in range(count):
        first_cells[zone] = zones.centroid_cells[zone] - rows // 2 - PADDING
        _fill_amplitudes(zones.spectra[zone], sums, differences)
        sum_scales = _inverse_levels(sums)
        difference_scales = _inverse_levels(differences)
        for row in range(rows):
            inverse_levels[zone, row] = sum_scales[row]

        for r in range(bins):
            # The amplitudes become contrasts in place. `&` and `|` do not branch, so the loop vectorises.
            cells = sums[r]
            residues = differences[r]
            for row in range(rows):
                stands_out = residues[row] * difference_scales[row] > _MOVER_RATIO
                is_mover = stands_out & (residues[row] > _MOVER_SHARE * cells[row])
                left_out = is_mover | (cells[row] == 0)
                cells[row] = np.float32(0) if left_out else cells[row] * sum_scales[row] - np.float32(1)

            below_centroid = contrasts[zone, r, PADDING:]
            from_centroid = contrasts[zone, r, PADDING + rows // 2 :]
            for row in range(rows // 2):
                below_centroid[row] = cells[rows - rows // 2 + row]
            for row in range(rows - rows // 2):
                from_centroid[row] = cells[row]
    return Look(time_s, zones.range_m, zones.cosines, first_cells, contrasts, inverse_levels)


@brief
@kernel
def has_contrast(look: Look) -> bool:
    """Whether enough strips vary by more than speckle does."""
    zones, bins, columns = look.contrasts.shape
    strips = strips_in_zone(zones, bins)
    reach = int(_JUDGED_SHARE * (columns - 2 * PADDING))
    first = columns // 2 - reach
    stop = columns // 2 + reach
    varied = 0
    for zone in range(zones):
        for strip in range(strips):
            first_bin = strip * bins // strips
            stop_bin = (strip + 1) * bins // strips
            total = np.float32(0)
            squares = np.float32(0)
            for r in range(first_bin, stop_bin):
                values = look.contrasts[zone, r, first:stop]
                for n in range(len(values)):
                    total += values[n]
                    squares += values[n] * values[n]

            count = (stop_bin - first_bin) * (stop - first)
            mean = total / count
            if squares / count - mean**2 > _VARIED_RATIO * _SPECKLE_VARIANCE * (1 + mean) ** 2:
                varied += 1
    return varied >= max(_LEAST_VARIED_STRIPS, _VARIED_SHARE * zones * strips)


@inlined
def strips_in_zone(zones: int, bins: int) -> int:
    """Into how many strips each zone is cut, for so many zones of so many range bins."""
    strip_bins = _STRIP_BINS if zones * bins >= _LEAST_STRIPS * _STRIP_BINS else _STRIP_BINS // 2
    return bins // strip_bins


@leaf
def level_slope(look: Look, zone: int, cell: float, reach_cells: float) -> float:
    """The slope of the level's logarithm per Doppler cell, over `reach_cells` to each side of a cell.

    It is zero for an empty zone.
    """
    inverse_levels = look.inverse_levels[zone]
    rows = len(inverse_levels)
    reach = int(np.rint(reach_cells))
    centroid = look.first_cells[zone] + PADDING + rows // 2
    row = int(np.rint(cell)) - centroid
    below = inverse_levels[(row - reach) % rows]
    above = inverse_levels[(row + reach) % rows]
    return np.log(below / above) / (2 * reach) if below > 0 and above > 0 else 0.0


@leaf
def _fill_amplitudes(spectra: np.ndarray, sums: np.ndarray, differences: np.ndarray) -> None:
    """Write |fore + aft| and |fore − aft| by (range, row), from one zone's (channel, part, range, row) spectra."""
    bins, rows = sums.shape
    for r in range(bins):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            fore = load_from(spectra, 0, r, first)
            aft = load_from(spectra, 1, r, first)
            lanes.store(sums, (r, first), lanes.sqrt(power(fore + aft)))
            lanes.store(differences, (r, first), lanes.sqrt(power(fore - aft)))


@kernel
def _inverse_levels(amplitudes: np.ndarray) -> np.ndarray:
    """One over each row's level, from (range, row) amplitudes. A bright point hardly moves it. Empty rows give zero."""
    bins, rows = amplitudes.shape
    levels = np.empty(rows, np.float32)
    for run in range(lanes.runs(rows)):
        first = lanes.start_of(run, rows)
        level = lanes.convert(np.inf, np.float32)
        for _ in range(_LEVEL_ROUNDS):
            total = lanes.convert(0, np.float32)
            for r in range(bins):
                total += min(lanes.load(amplitudes, (r, first)), level * _LEVEL_LIMIT)
            level = total * (1 / bins)
        lanes.store(levels, first, level)

    out = np.empty(rows, np.float32)
    for row in range(rows):
        nearby = 0.0
        for other in range(row - _LEVEL_REACH, row + _LEVEL_REACH + 1):
            # The rows wrap around, which a negative index does by itself.
            nearby += levels[other if other < rows else other - rows]
        out[row] = (2 * _LEVEL_REACH + 1) / nearby if nearby else 0.0
    return out
