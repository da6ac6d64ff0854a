"""One pass over a zone's spectra that leaves out the cells which are surely under a method's threshold.

It serves windows that lie along range. `spectra` are float32 (channel, part, range, Doppler), and `filters` are
(look, bin of the window), as `look_filters` makes them.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.measures import Covariance, size_of, tangent_of
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import join, plus_product
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference

# The window has so many bins unless it is set.
USUAL_BINS = 5


@by_reference
class Mesh(NamedTuple):
    """By zone and Doppler cell, as float32: the clutter's coherence, and the `bounds` (zone, 3, cell) of `Tables`.

    `normalizers` (channel, part, zone, cell) are `GroundFit`'s. Zone n lies between `edges` n and n + 1.
    """

    normalizers: np.ndarray
    coherence: np.ndarray
    bounds: np.ndarray
    edges: np.ndarray


@kernel
def sample(spectra: np.ndarray, filters: np.ndarray, first_bins: np.ndarray, out: np.ndarray) -> None:
    """Fill (field of `Local`, cell, zone, Doppler), from windows that follow each other from each zone's first bin."""
    width = filters.shape[1]
    cells = spectra.shape[3]
    ring = _ring(width, cells)
    ones = np.zeros((2, 2, 1, cells), np.float32)
    ones[:, 0] = 1
    for zone in range(len(first_bins)):
        for cell in range(out.shape[1]):
            for n in range(width):
                _take_bin(spectra, first_bins[zone] + cell * width + n, ones, 0, ring, n)
            for run in range(lanes.runs(cells)):
                local = _covariance(ring, run, 0, filters)
                for field in range(len(local)):
                    lanes.store(out, (field, cell, zone, lanes.start_of(run, cells)), local[field])


@kernel
def sift(
    spectra: np.ndarray, filters: np.ndarray, zones: tuple[int, int], mesh: Mesh, size: int, angle: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of a span of zones that lie outside their band's bounds: flat indices, and (cell, field of `Local`)."""
    cells = spectra.shape[3]
    count = 0
    runs = lanes.runs(cells)
    row = complex_lanes.zeros(2 * runs).reshape((runs, 4, LANES))
    buffers = _ring(filters.shape[1], cells), row, np.empty(runs, np.int64)
    most = (mesh.edges[zones[1]] - mesh.edges[zones[0]]) * cells
    # Only the part that is used takes up memory.
    found = np.empty(most, np.int64), np.empty((most, 4), np.float32)
    for zone in range(zones[0], zones[1]):
        count = _sift_zone(spectra, filters, zone, mesh, size, angle, buffers, found, count)
    return found[0][:count].copy(), found[1][:count].copy()


@leaf
def _sift_zone(
    spectra: np.ndarray,
    filters: np.ndarray,
    zone: int,
    mesh: Mesh,
    size: int,
    angle: int,
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    found: tuple[np.ndarray, np.ndarray],
    count: int,
) -> int:
    """Add to the `count` cells that have been `found`.

    The `buffers` are a `_ring`, one bin's (run, field, lane) covariances, and a bit for each of its cells by run.
    """
    width = filters.shape[1]
    cells = spectra.shape[3]
    first_bin = mesh.edges[zone]
    bounds = mesh.bounds[zone]
    (indices, covariances) = found
    (ring, row, outside) = buffers
    runs = lanes.runs(cells)
    for n in range(mesh.edges[zone + 1] - first_bin + width - 1):
        _take_bin(spectra, first_bin - width // 2 + n, mesh.normalizers, zone, ring, n % width)
        if n < width - 1:
            continue
        # Each step waits long for its own results. In a short loop with no choices, several runs go through it at once.
        for run in range(runs):
            local = _covariance(ring, run, (n + 1) % width, filters)
            fetch(spectra, first_bin + n, lanes.start_of(run, cells))
            for field in range(len(local)):
                lanes.store(row, (run, field), local[field])
        for run in range(runs):
            first = lanes.start_of(run, cells)
            own = row[run]
            local = Covariance(lanes.load(own, 0), lanes.load(own, 1), lanes.load(own, 2), lanes.load(own, 3))
            sizes = size_of(local, size, lanes.load(mesh.coherence, (zone, first)))
            inside = (sizes >= lanes.load(bounds, (0, first))) & (sizes <= lanes.load(bounds, (1, first)))
            inside &= tangent_of(local, angle) <= lanes.load(bounds, (2, first))
            outside[run] = lanes.bits(~inside) & -1 << lanes.repeated(run, cells)
        for run in range(runs):
            left = outside[run]
            while left:
                lane = lanes.lowest_bit(left)
                indices[count] = (first_bin + n + 1 - width) * cells + lanes.start_of(run, cells) + lane
                for field in range(row.shape[1]):
                    covariances[count, field] = row[run, field, lane]
                left = left & (left - 1)
                count = count + 1
    return count


@inlined
def fetch(spectra: np.ndarray, range_bin: int, first: int) -> None:
    """Start to bring one cell of the foremost two channels into the cache."""
    for channel in range(2):
        for part in range(complex_lanes.PARTS):
            lanes.prefetch(spectra, (channel, part, range_bin, first))


@kernel
def _ring(width: int, cells: int) -> np.ndarray:
    """Complex lanes for each run of cells, bin of the window, and fore + aft or fore − aft, in this order."""
    return complex_lanes.zeros(lanes.runs(cells) * width * 2)


@leaf
def _take_bin(spectra: np.ndarray, range_bin: int, factors: np.ndarray, zone: int, ring: np.ndarray, slot: int) -> None:
    cells = spectra.shape[3]
    width = len(ring) // (2 * lanes.runs(cells))
    for run in range(lanes.runs(cells)):
        first = lanes.start_of(run, cells)
        fore = complex_lanes.load_from(spectra, 0, range_bin, first) * complex_lanes.load_from(factors, 0, zone, first)
        aft = complex_lanes.load_from(spectra, 1, range_bin, first) * complex_lanes.load_from(factors, 1, zone, first)
        complex_lanes.store(ring, 2 * (run * width + slot), fore + aft)
        complex_lanes.store(ring, 2 * (run * width + slot) + 1, fore - aft)


@inlined
def _covariance(ring: np.ndarray, run: int, oldest_slot: int, filters: np.ndarray) -> Covariance:
    # With its width known, the usual window stays in registers from one look to the next.
    if filters.shape[1] == USUAL_BINS:
        return _covariance_of_width(ring, run, oldest_slot, filters, USUAL_BINS)
    return _covariance_of_width(ring, run, oldest_slot, filters, filters.shape[1])


@inlined
def _covariance_of_width(ring: np.ndarray, run: int, oldest_slot: int, filters: np.ndarray, width: int) -> Covariance:
    zero = lanes.convert(0, np.float32)
    ground = zero
    residue = zero
    mixed = join(zero, zero)
    for look in range(len(filters)):
        both = _look(ring, 2 * run * width, oldest_slot, filters[look], width)
        apart = _look(ring, 2 * run * width + 1, oldest_slot, filters[look], width)
        ground = ground + both.real * both.real + both.imag * both.imag
        residue = residue + apart.real * apart.real + apart.imag * apart.imag
        mixed = plus_product(mixed, both, complex_lanes.conjugate(apart))
    scale = np.float32(0.5) / np.float32(len(filters))
    return Covariance(ground * scale, residue * scale, mixed.real * scale, mixed.imag * scale)


@inlined
def _look(ring: np.ndarray, first_row: int, oldest_slot: int, weights: np.ndarray, width: int) -> Lanes:
    """Bins that face each other have conjugate weights: w·a + conj(w)·b = Re w · (a + b) + j Im w · (a − b)."""
    middle = width // 2
    total = _bin(ring, first_row, oldest_slot + middle, width) * weights[middle].real
    for n in range(middle):
        nearer = _bin(ring, first_row, oldest_slot + n, width)
        farther = _bin(ring, first_row, oldest_slot + width - 1 - n, width)
        difference = nearer - farther
        weight = weights[np.uint64(n)]
        total = total + (nearer + farther) * weight.real + join(-difference.imag, difference.real) * weight.imag
    return total


@inlined
def _bin(ring: np.ndarray, first_row: int, slot: int, width: int) -> Lanes:
    return complex_lanes.load(ring, first_row + 2 * (slot if slot < width else slot - width))
