"""The fast path of the papers' methods in the stream, for windows that lie along range.

Looking a cell up in the tables is slow, and nearly all cells are plain clutter. `sift` forms every window's covariance
in one pass, and leaves out the cells inside their band's `QuietBox`, which are surely under the threshold.

Throughout, `spectra` are (channel, part, range bin, Doppler), float32, and `filters` are (look, bin of the window), as
`look_filters` makes them. A *run* is sixteen Doppler cells, one in each lane.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.looks import AFT, FORE, PAIR
from streamgmti.detection.measures import FIELDS, Covariance, load_covariance, size_of, tangent_of
from streamgmti.detection.tables import LEAST_SIZE, MOST_SIZE, MOST_TANGENT
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import PARTS, join, plus_product
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference

# The window has so many range bins unless it is set, and this width has the fastest code.
# Chosen. A longer window has more looks, but dilutes a vehicle that fills only one or two bins.
USUAL_WINDOW_BINS = 5
# The window's buffer holds two rows for each bin: fore + aft, and fore − aft.
_ROWS_PER_BIN = 2
_SUM, _DIFFERENCE = range(_ROWS_PER_BIN)


@by_reference
class FittedBands(NamedTuple):
    """The fitted clutter of each band of a segment, as kernels need it. Zone n is from bin `edges[n]` to the next edge.

    The others are float32: `GroundFit`'s `normalizers` (channel, part, zone, Doppler) and `coherence` (zone, Doppler),
    and the method's `quiet_boxes` (zone, side of the `QuietBox`, Doppler).
    """

    normalizers: np.ndarray
    coherence: np.ndarray
    quiet_boxes: np.ndarray
    edges: np.ndarray


class _Buffers(NamedTuple):
    """What `sift` works in.

    `window` is a `_window_buffer`. The others are for one range bin: its `covariances` (run, field, lane), and for each
    run a bit for each lane that lies `outside` its quiet box.
    """

    window: np.ndarray
    covariances: np.ndarray
    outside: np.ndarray


class Sifted(NamedTuple):
    """The rising flat indices of some `cells`, and their normalised `covariances` (cell, field of `Local`), float32."""

    cells: np.ndarray
    covariances: np.ndarray


@kernel
def sample_windows(spectra: np.ndarray, filters: np.ndarray, first_bins: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (field of `Local`, window, zone, Doppler) with covariances to fit the clutter to.

    They are not normalised. Each zone's windows follow each other without overlap, from its one of `first_bins`.
    """
    width = filters.shape[1]
    cells = spectra.shape[-1]
    buffer = _window_buffer(width, cells)
    unit_factors = np.zeros((PAIR, PARTS, 1, cells), np.float32)
    unit_factors[:, 0] = 1
    for zone in range(len(first_bins)):
        for window in range(out.shape[1]):
            for slot in range(width):
                _take_bin(spectra, first_bins[zone] + window * width + slot, unit_factors, 0, buffer, slot)
            for run in range(lanes.runs(cells)):
                local = _covariance(buffer, run, 0, filters)
                for field in range(len(local)):
                    lanes.store(out, (field, window, zone, lanes.start_of(run, cells)), local[field])


@kernel
def sift(
    spectra: np.ndarray, filters: np.ndarray, zones: tuple[int, int], bands: FittedBands, size: int, angle: int
) -> Sifted:
    """The cells of the `zones` from a first to a stop one whose window's `Size` or `Angle` is outside its quiet box."""
    first_zone, stop_zone = zones
    cells = spectra.shape[-1]
    runs = lanes.runs(cells)
    covariances = complex_lanes.zeros(runs * FIELDS // PARTS).reshape((runs, FIELDS, LANES))
    buffers = _Buffers(_window_buffer(filters.shape[1], cells), covariances, np.empty(runs, np.int64))

    # Only the part that is used takes up memory.
    most = (bands.edges[stop_zone] - bands.edges[first_zone]) * cells
    found = Sifted(np.empty(most, np.int64), np.empty((most, FIELDS), np.float32))
    count = 0
    for zone in range(first_zone, stop_zone):
        count = _sift_zone(spectra, filters, zone, bands, size, angle, buffers, found, count)
    return Sifted(found.cells[:count].copy(), found.covariances[:count].copy())


@leaf
def _sift_zone(
    spectra: np.ndarray,
    filters: np.ndarray,
    zone: int,
    bands: FittedBands,
    size: int,
    angle: int,
    buffers: _Buffers,
    found: Sifted,
    count: int,
) -> int:
    """Add one zone's cells to the `count` that have been `found`, and return the new count."""
    width = filters.shape[1]
    cells = spectra.shape[-1]
    runs = lanes.runs(cells)
    first_bin = bands.edges[zone]
    boxes = bands.quiet_boxes[zone]
    window, covariances, outside = buffers
    for n in range(bands.edges[zone + 1] - first_bin + width - 1):
        _take_bin(spectra, first_bin - width // 2 + n, bands.normalizers, zone, window, n % width)
        if n < width - 1:
            continue
        middle_bin = first_bin + n + 1 - width

        # Each step waits long for its own results. In a short loop with no choices, several runs go through it at once.
        for run in range(runs):
            local = _covariance(window, run, (n + 1) % width, filters)
            prefetch_pair(spectra, first_bin + n, lanes.start_of(run, cells))
            for field in range(len(local)):
                lanes.store(covariances, (run, field), local[field])

        for run in range(runs):
            first = lanes.start_of(run, cells)
            local = load_covariance(covariances[run], 0)
            sizes = size_of(local, size, lanes.load(bands.coherence, (zone, first)))
            inside = sizes >= lanes.load(boxes, (LEAST_SIZE, first))
            inside &= sizes <= lanes.load(boxes, (MOST_SIZE, first))
            inside &= tangent_of(local, angle) <= lanes.load(boxes, (MOST_TANGENT, first))
            unrepeated_lanes = -1 << lanes.repeated(run, cells)
            outside[run] = lanes.bits(~inside) & unrepeated_lanes

        for run in range(runs):
            remaining = outside[run]
            while remaining:
                lane = lanes.lowest_bit(remaining)
                found.cells[count] = middle_bin * cells + lanes.start_of(run, cells) + lane
                for field in range(FIELDS):
                    found.covariances[count, field] = covariances[run, field, lane]
                count += 1
                # This clears the lowest bit that is set.
                remaining &= remaining - 1
    return count


@inlined
def prefetch_pair(spectra: np.ndarray, range_bin: int, cell: int) -> None:
    """Start to bring one cell of the foremost two channels into the cache."""
    for channel in range(PAIR):
        for part in range(PARTS):
            lanes.prefetch(spectra, (channel, part, range_bin, cell))


@inlined
def normalized_pair(
    spectra: np.ndarray, range_bin: int, first: int, factors: np.ndarray, zone: int
) -> tuple[Lanes, Lanes]:
    """Both channels from Doppler cell `first` on, times a zone's `factors` (channel, part, zone, Doppler)."""
    fore = complex_lanes.load_from(spectra, FORE, range_bin, first) * complex_lanes.load_from(
        factors, FORE, zone, first
    )
    aft = complex_lanes.load_from(spectra, AFT, range_bin, first) * complex_lanes.load_from(factors, AFT, zone, first)
    return fore, aft


@kernel
def _window_buffer(width: int, cells: int) -> np.ndarray:
    """Room for a window at every Doppler: a row of complex lanes for each (run, slot, sum or difference).

    The `width` slots hold the window's range bins, as a circular buffer.
    """
    return complex_lanes.zeros(lanes.runs(cells) * width * _ROWS_PER_BIN)


@leaf
def _take_bin(
    spectra: np.ndarray, range_bin: int, factors: np.ndarray, zone: int, window: np.ndarray, slot: int
) -> None:
    """Put the sum and the difference of a range bin's `normalized_pair` into one slot of a `_window_buffer`."""
    cells = spectra.shape[-1]
    width = len(window) // (_ROWS_PER_BIN * lanes.runs(cells))
    for run in range(lanes.runs(cells)):
        fore, aft = normalized_pair(spectra, range_bin, lanes.start_of(run, cells), factors, zone)
        row = _ROWS_PER_BIN * (run * width + slot)
        complex_lanes.store(window, row + _SUM, fore + aft)
        complex_lanes.store(window, row + _DIFFERENCE, fore - aft)


@inlined
def _covariance(window: np.ndarray, run: int, oldest_slot: int, filters: np.ndarray) -> Covariance:
    """One run's local covariance, from a `_window_buffer` whose nearest bin is in the `oldest_slot`."""
    # With its width known, the usual window stays in registers from one look to the next.
    if filters.shape[1] == USUAL_WINDOW_BINS:
        return _covariance_of_width(window, run, oldest_slot, filters, USUAL_WINDOW_BINS)
    return _covariance_of_width(window, run, oldest_slot, filters, filters.shape[1])


@inlined
def _covariance_of_width(window: np.ndarray, run: int, oldest_slot: int, filters: np.ndarray, width: int) -> Covariance:
    """The means over the looks that `Local` defines."""
    first_row = _ROWS_PER_BIN * run * width
    ground = lanes.convert(0, np.float32)
    residue = lanes.convert(0, np.float32)
    mixed = join(0, 0)
    for look in range(len(filters)):
        total = _look(window, first_row + _SUM, oldest_slot, filters[look], width)
        difference = _look(window, first_row + _DIFFERENCE, oldest_slot, filters[look], width)
        ground = ground + total.real * total.real + total.imag * total.imag
        residue = residue + difference.real * difference.real + difference.imag * difference.imag
        mixed = plus_product(mixed, total, complex_lanes.conjugate(difference))

    scale = np.float32(0.5) / np.float32(len(filters))
    return Covariance(ground * scale, residue * scale, mixed.real * scale, mixed.imag * scale)


@inlined
def _look(window: np.ndarray, first_row: int, oldest_slot: int, weights: np.ndarray, width: int) -> Lanes:
    """One filter's output, for the sums or the differences whose slot 0 is in the buffer's `first_row`.

    Bins that face each other have conjugate weights, and w·a + conj(w)·b = Re w · (a + b) + j Im w · (a − b).
    """
    middle = width // 2
    total = _load_slot(window, first_row, oldest_slot + middle, width) * weights[middle].real
    for n in range(middle):
        nearer = _load_slot(window, first_row, oldest_slot + n, width)
        farther = _load_slot(window, first_row, oldest_slot + width - 1 - n, width)
        difference = nearer - farther
        weight = weights[np.uint64(n)]
        total = total + (nearer + farther) * weight.real + join(-difference.imag, difference.real) * weight.imag
    return total


@inlined
def _load_slot(window: np.ndarray, first_row: int, slot: int, width: int) -> Lanes:
    """The lanes of a slot, which may be up to one turn of the circular buffer too high."""
    return complex_lanes.load(window, first_row + _ROWS_PER_BIN * (slot if slot < width else slot - width))
