"""One pass over a zone's spectra that leaves out the cells which are surely under a method's threshold.

It serves windows that lie along range. `spectra` are float32 (channel, part, range, Doppler), and `filters` are
(look, bin of the window).
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.measures import Covariance, size_of, tangent_of
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import plus_product
from streamgmti.support.jit import inlined, kernel, leaf


class Mesh(NamedTuple):
    """For each band of a zone, as float32: the clutter's coherence, and the `bounds` that `Tables` gives.

    `normalizers` (channel, part, 1, band) are `GroundFit`'s.
    """

    normalizers: np.ndarray
    coherence: np.ndarray
    bounds: np.ndarray


@kernel
def sample(spectra: np.ndarray, filters: np.ndarray, first_bins: np.ndarray, out: np.ndarray) -> None:
    """Fill (field of `Local`, cell, zone, Doppler), from windows that follow each other from each zone's first bin."""
    width, cells = filters.shape[1], spectra.shape[3]
    ring, ones = _ring(width, cells), np.zeros((2, 2, 1, cells), np.float32)
    ones[:, 0] = 1
    for zone in range(len(first_bins)):
        for cell in range(out.shape[1]):
            for n in range(width):
                _take_bin(spectra, first_bins[zone] + cell * width + n, ones, ring, n)
            for run in range(lanes.runs(cells)):
                local = _covariance(ring, run, 0, filters)
                for field in range(len(local)):
                    lanes.store(out, (field, cell, zone, lanes.start_of(run, cells)), local[field])


@kernel
def sift(
    spectra: np.ndarray, filters: np.ndarray, bins: tuple[int, int], mesh: Mesh, size: int, angle: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of some bins that lie outside their band's bounds: flat indices, and (cell, field of `Local`)."""
    width, cells, count = filters.shape[1], spectra.shape[3], 0
    ring, most = _ring(width, cells), (bins[1] - bins[0]) * cells
    indices, locals_ = np.empty(most, np.int64), np.empty((most, 4), np.float32)
    for n in range(bins[1] - bins[0] + width - 1):
        _take_bin(spectra, bins[0] - width // 2 + n, mesh.normalizers, ring, n % width)
        for run in range(lanes.runs(cells) if n >= width - 1 else 0):
            first, local = lanes.start_of(run, cells), _covariance(ring, run, (n + 1) % width, filters)
            sizes = size_of(local, size, lanes.load(mesh.coherence, first))
            inside = (sizes >= lanes.load(mesh.bounds, (0, first))) & (sizes <= lanes.load(mesh.bounds, (1, first)))
            outside = lanes.bits(~(inside & (tangent_of(local, angle) <= lanes.load(mesh.bounds, (2, first)))))
            # The last run overlaps the one before it.
            outside &= -1 << (run * lanes.LANES - first)
            while outside:
                lane = lanes.lowest_bit(outside)
                indices[count] = (bins[0] + n + 1 - width) * cells + first + lane
                for field in range(len(local)):
                    locals_[count, field] = lanes.lane(local[field], lane)
                outside, count = outside & (outside - 1), count + 1
    return indices[:count].copy(), locals_[:count].copy()


@kernel
def _ring(width: int, cells: int) -> np.ndarray:
    """Complex lanes for each run of cells, bin of the window, and fore + aft or fore − aft, in this order."""
    return complex_lanes.zeros(lanes.runs(cells) * width * 2)


@leaf
def _take_bin(spectra: np.ndarray, range_bin: int, factors: np.ndarray, ring: np.ndarray, slot: int) -> None:
    cells = spectra.shape[3]
    width = len(ring) // (2 * lanes.runs(cells))
    for run in range(lanes.runs(cells)):
        first = lanes.start_of(run, cells)
        fore = complex_lanes.load_from(spectra, 0, range_bin, first) * complex_lanes.load_from(factors, 0, 0, first)
        aft = complex_lanes.load_from(spectra, 1, range_bin, first) * complex_lanes.load_from(factors, 1, 0, first)
        complex_lanes.store(ring, 2 * (run * width + slot), fore + aft)
        complex_lanes.store(ring, 2 * (run * width + slot) + 1, fore - aft)


@inlined
def _covariance(ring: np.ndarray, run: int, oldest_slot: int, filters: np.ndarray) -> Covariance:
    (looks, width), zero = filters.shape, lanes.convert(0, np.float32)
    ground, residue, mixed = zero, zero, complex_lanes.join(zero, zero)
    for look in range(looks):
        both, apart, slot = complex_lanes.join(zero, zero), complex_lanes.join(zero, zero), oldest_slot
        for n in range(width):
            weight, row = filters[np.uint64(look), np.uint64(n)], 2 * (run * width + slot)
            both = plus_product(both, complex_lanes.load(ring, row), weight)
            apart = plus_product(apart, complex_lanes.load(ring, row + 1), weight)
            slot = slot + 1 if slot + 1 < width else 0
        ground, residue = ground + complex_lanes.power(both), residue + complex_lanes.power(apart)
        mixed = plus_product(mixed, both, complex_lanes.conjugate(apart))
    scale = np.float32(0.5 / looks)
    return Covariance(ground * scale, residue * scale, mixed.real * scale, mixed.imag * scale)
