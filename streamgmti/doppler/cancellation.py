"""Cancelling the ground, in range tiles that stay in the cache from the stored pulses to the power."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance, axis_cosine, fill_gains
from streamgmti.calibration.calibration import Calibration
from streamgmti.model.figures import Figures, range_of
from streamgmti.model.ground import ground_point, ground_under
from streamgmti.pulses.history import next_place, read_bin
from streamgmti.pulses.segment import SlowTime, centroid_cell, coregistration, fill_windows, ground_curvature
from streamgmti.pulses.spectra import (
    HALO_BINS,
    Workspace,
    as_complex,
    fill_coregistration,
    filter_range,
    transform_filtered,
    transform_stored,
    write_spectra,
)
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import PARTS, plus_product
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.references import by_reference
from streamgmti.support.signals import squared

# A group of this many range bins shares its window and its Doppler centroid.
GROUP_BINS = 64
RESIDUE, GROUND = PLANES = 0, 1
# At the borders, the ground is taken as correlated up to this many bins apart.
_CORRELATED_BINS = 2


class Groups(NamedTuple):
    """In the middle of each group: its range, and the height, the R″ and the Doppler cell of the ground on the axis."""

    range_m: np.ndarray
    ground_m: np.ndarray
    curvatures_mps2: np.ndarray
    centroid_cells: np.ndarray


@by_reference
class Tiling(NamedTuple):
    """What the tiles of one segment need. `taps` are `Equalizer`'s, and the three after them `ClutterModel`'s.

    `equalized` (tile, aft channel, pulse modulo the segment, part, bin) holds the pulses before `fresh_pulse` as the
    taps filter them. The others are added as each tile is done, so a pulse is filtered once for all its segments.
    """

    segment: SlowTime
    groups: Groups
    balance: Balance
    taps: np.ndarray
    weights: np.ndarray
    clutter_free: np.ndarray
    ground_to_residue: np.ndarray
    range_correlation: np.ndarray
    equalized: np.ndarray
    fresh_pulse: int


@by_reference
class Canceller(NamedTuple):
    """One thread's buffers. `weights` (Doppler, output, channel) whiten the cells of the group at hand.

    Only the outputs' powers are used, so each is turned to make its fore weight real.
    """

    work: Workspace
    weights: np.ndarray

    @staticmethod
    def of(figures: Figures) -> "Canceller":
        shape = figures.segment_pulses, figures.channels, figures.channels
        return Canceller(Workspace.of(figures), np.zeros(shape, np.complex64))


class Tiler:
    """Makes each segment's `Tiling`. All tiles of one must be done before the next is made."""

    def __init__(self, figures: Figures) -> None:
        shape = -(-figures.bins // LANES), figures.channels - 1, figures.segment_pulses, PARTS, LANES
        self._equalized = aligned(shape, np.float32)
        self._taps: np.ndarray | None = None
        self._stop_pulse = 0

    def forget_pulses(self) -> None:
        """Equalize the whole of the next segment, and not only its fresh pulses."""
        self._stop_pulse = 0

    def tiling(self, segment: SlowTime, calibration: Calibration) -> Tiling:
        balance = calibration.alignment.balance
        taps = calibration.equalizer.taps
        clutter = calibration.clutter
        fresh_pulse = max(segment.first_pulse, self._stop_pulse if taps is self._taps else 0)
        self._taps = taps
        self._stop_pulse = segment.pulses.stop_pulse
        rows = clutter.weights, clutter.clutter_free, clutter.ground_to_residue
        groups = _groups(segment, balance)
        correlation = calibration.correlation.squares
        return Tiling(segment, groups, balance, taps, *rows, correlation, self._equalized, fresh_pulse)


def spectra_of(tiling: Tiling) -> np.ndarray:
    """For pictures: the whole segment's (channel, range, Doppler) spectra, balanced and co-registered."""
    figures = tiling.segment.figures
    equalized = np.empty_like(tiling.equalized)
    out = np.empty((figures.channels, PARTS, len(equalized) * LANES, figures.segment_pulses), np.float32)
    own = tiling._replace(equalized=equalized, fresh_pulse=tiling.segment.first_pulse)
    _fill_spectra(own, Canceller.of(figures), out)
    return as_complex(out[:, :, : figures.bins])


@brief
@kernel
def _groups(segment: SlowTime, balance: Balance) -> Groups:
    figures = segment.figures
    motion = segment.motion
    count = -(-segment.figures.bins // GROUP_BINS)
    groups = Groups(np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int64))
    for group in range(count):
        middle = (group * GROUP_BINS + min((group + 1) * GROUP_BINS, figures.bins)) // 2
        range_m = groups.range_m[group] = range_of(figures, middle)
        cosine = axis_cosine(balance, range_m)
        foot = ground_point(segment.ground, motion.position_m, motion.velocity_mps, range_m, cosine)
        groups.ground_m[group] = ground_under(segment.ground, foot, foot.point_m)[1]
        groups.curvatures_mps2[group] = ground_curvature(segment, foot.point_m, range_m, cosine)
        groups.centroid_cells[group] = centroid_cell(segment, cosine)
    return groups


@leaf
def _fill_spectra(tiling: Tiling, canceller: Canceller, out: np.ndarray) -> None:
    for tile in range(len(tiling.equalized)):
        transform_tile(tiling, canceller, tile, tile == 0)
        write_spectra(canceller.work, 0, out, tile * LANES)


@leaf
def transform_tile(tiling: Tiling, canceller: Canceller, tile: int, first: bool) -> None:
    """Leave one tile's balanced spectra in the workspace. Unless it is the `first`, the tile before was the last."""
    segment = tiling.segment
    work = canceller.work
    (group, within) = divmod(tile * LANES, GROUP_BINS)
    centroids = tiling.groups.centroid_cells
    if first or not within:
        fill_windows(segment, tiling.groups.curvatures_mps2[group], 0.0, work.windows)
        if first or centroids[group] != centroids[group - 1]:
            _fill_weights(tiling, canceller, centroids[group])
    fill_gains(segment.figures, tiling.balance, tile * LANES, work.gains)
    for channel in range(1, len(tiling.taps)):
        ring = tiling.equalized[tile, channel - 1]
        filter_range(segment, work, channel, tile * LANES, tiling.fresh_pulse, tiling.taps[channel], ring)
        transform_filtered(segment, work, channel, ring)
    transform_stored(segment, work, 0, tile)


@leaf
def _fill_weights(tiling: Tiling, canceller: Canceller, centroid: int) -> None:
    fill_coregistration(tiling.segment, canceller.work, centroid)
    out = canceller.weights
    weights = tiling.weights
    factors = canceller.work.factors
    for cell in range(len(out)):
        row = (cell - centroid) % len(out)
        for output in range(out.shape[1]):
            fore = np.complex128(weights[row, output, 0] * factors[0, cell])
            turn = np.conj(fore) * (1 / np.sqrt(squared(fore))) if squared(fore) else 1 + 0j
            for channel in range(out.shape[2]):
                out[cell, output, channel] = weights[row, output, channel] * factors[channel, cell] * turn


@leaf
def write_powers(canceller: Canceller, power: np.ndarray, first_row: int) -> None:
    """Fill `LANES` rows of `power` (RESIDUE/GROUND, range, Doppler) from the spectra in the workspace."""
    spectra = canceller.work.spectra
    rows = canceller.work.transform.radix.rows
    square = canceller.work.square
    weights = canceller.weights
    cells = power.shape[2]
    channels = len(spectra)
    for run in range(lanes.runs(cells)):
        first = lanes.start_of(run, cells)
        for n in range(LANES):
            # With its number of channels known, the usual radar's loops are unrolled.
            if channels == 2:
                _whiten(spectra, rows[first + n], weights[first + n], 2, square, n)
            else:
                _whiten(spectra, rows[first + n], weights[first + n], channels, square, n)
        for plane in PLANES:
            lanes.transpose(square[plane], power, (plane, first_row, first))


@inlined
def _whiten(spectra: np.ndarray, row: int, weights: np.ndarray, channels: int, out: np.ndarray, place: int) -> None:
    residue = ground = lanes.convert(0, np.float32)
    for output in range(channels):
        value = complex_lanes.load(spectra[0], row) * weights[np.uint64(output), 0].real
        for channel in range(1, channels):
            value = plus_product(value, complex_lanes.load(spectra[channel], row), weights[np.uint64(output), channel])
        residue = residue + ground
        ground = complex_lanes.power(value)
    lanes.store(out, (RESIDUE, place), residue)
    lanes.store(out, (GROUND, place), ground)


@leaf
def level_border(tiling: Tiling, range_bin: int, residue: np.ndarray) -> None:
    """Scale down one bin's (Doppler) residue if the equalizer lacks the cells beyond the swath there."""
    share = _leaked_share(tiling, range_bin)
    first_row = doppler_row(tiling, range_bin, 0) - len(residue)
    for cell in range(len(residue) if share > 0 else 0):
        residue[cell] /= _border_factor(tiling, share, first_row + cell)


@leaf
def powers_at(tiling: Tiling, spectra: np.ndarray, range_bin: int, cell: int) -> tuple[float, float]:
    """One cell's levelled residue and its ground, from what `write_spectra` wrote."""
    row = doppler_row(tiling, range_bin, cell)
    residue = 0.0
    ground = 0.0
    for output in range(len(spectra)):
        value = 0j
        for channel in range(len(spectra)):
            own = complex(spectra[channel, 0, range_bin, cell], spectra[channel, 1, range_bin, cell])
            value += tiling.weights[row, output, channel] * own
        residue = residue + ground
        ground = squared(value)
    return residue / _border_factor(tiling, _leaked_share(tiling, range_bin), row), ground


@leaf
def _leaked_share(tiling: Tiling, range_bin: int) -> float:
    """Of the ground's power, into the residue. It is zero away from the borders."""
    channels = len(tiling.taps)
    bins = tiling.segment.figures.bins
    if HALO_BINS <= range_bin < bins - HALO_BINS:
        return 0.0
    share = border_share(tiling.taps, tiling.range_correlation, range_bin, bins)
    return max(share, 0.0) * (channels - 1) / channels**2


@inlined
def _border_factor(tiling: Tiling, leaked_share: float, row: int) -> float:
    return 1 + leaked_share * (tiling.ground_to_residue[row] + 1)


@inlined
def doppler_row(tiling: Tiling, range_bin: int, cell: int) -> int:
    """The row of `ClutterModel` that holds for a cell."""
    return (cell - tiling.groups.centroid_cells[range_bin // GROUP_BINS]) % len(tiling.clutter_free)


@leaf
def border_share(taps: np.ndarray, range_correlation: np.ndarray, range_bin: int, bins: int) -> float:
    """The share of the ground's power in the taps that reach over a border from a bin, summed over the channels."""
    share = 0.0
    for low, high in ((0, HALO_BINS - range_bin), (HALO_BINS + bins - range_bin, taps.shape[1])):
        for i in range(low, high):
            for j in range(max(i - _CORRELATED_BINS, low), min(i + _CORRELATED_BINS + 1, high)):
                for channel in range(1, len(taps)):
                    share += (taps[channel, i] * np.conj(taps[channel, j])).real * np.sqrt(
                        range_correlation[abs(i - j)]
                    )
    return share


@leaf
def interferogram(tiling: Tiling, work: Workspace, range_bin: int, doppler_cell: float) -> complex:
    """Fore · conj(the channel behind it), balanced and co-registered, at any Doppler. All tiles must be done."""
    segment = tiling.segment
    group = range_bin // GROUP_BINS
    (tile, lane) = divmod(range_bin, LANES)
    fill_windows(segment, tiling.groups.curvatures_mps2[group], doppler_cell, work.windows)
    fill_gains(segment.figures, tiling.balance, range_bin, work.gains)
    samples = segment.pulses.samples
    ring = tiling.equalized[tile, 0]
    windows = work.windows
    fore = 0j
    aft = 0j
    place = segment.first_pulse % len(segment.pulses.held)
    row = segment.first_pulse % len(ring)
    for n in range(len(ring)):
        fore += read_bin(samples, place, 0, tile, lane) * complex(windows[0, 0, n], windows[0, 1, n])
        aft += complex(ring[row, 0, lane], ring[row, 1, lane]) * complex(windows[1, 0, n], windows[1, 1, n])
        place = next_place(samples, place)
        row = row + 1 if row + 1 < len(ring) else 0
    aft *= complex(work.gains[1, 0, 0], work.gains[1, 1, 0])
    return fore * np.conj(aft * coregistration(segment, 1, doppler_cell, tiling.groups.centroid_cells[group]))
