"""Narrow strips of a range-Doppler map around some of its cells, from which `texture` judges the ground.

A strip is one zone of range long and `LANES` Doppler cells wide. It holds the residue and the ground, each over the
mean that the first test took it to have. Cells that lie close together share a strip.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.evidence import decode
from streamgmti.detection.sieve import Mesh, fetch
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.signals import count_below

# The ground's statistics are gathered over about so many range bins.
ZONE_BINS = 256
# A strip serves the Doppler cells in its middle, and reaches so many beyond them to each side.
MARGIN_CELLS = 4
_SERVED_CELLS = LANES - 2 * MARGIN_CELLS
# A code of evidence has the residue in its low byte and the ground in its high one.
_BYTE_BITS = 8
# A map is fetched so many bins ahead of its use, since each bin lies in another line of the cache.
_FETCHED_BINS = 16

# A strip's zone, the range bin and Doppler cell of its first element, and the last of the cells that it serves.
STRIP = np.dtype([("zone", np.int64), ("bin", np.int64), ("cell", np.int64), ("last", np.int64)])
# A cell's bin and lane in its strip, and the cell of that strip before it. The first has −1.
PLACE = np.dtype([("bin", np.int64), ("lane", np.int64), ("before", np.int64)])


class Layout(NamedTuple):
    """Some `STRIP`s, a `PLACE` for each cell, and the float32 (plane, bin, lane) `powers` of the strip at hand."""

    strips: np.ndarray
    places: np.ndarray
    powers: np.ndarray


def zone_edges(first_bin: int, stop_bin: int, bins: int) -> np.ndarray:
    """Where the zones of a swath of `bins` begin and end, if only a part of it is tested."""
    return np.linspace(first_bin, stop_bin, max(round(bins / ZONE_BINS), 1) + 1).astype(int)


@kernel
def lay_out(cells: np.ndarray, shape: tuple[int, int], edges: np.ndarray, margin_bins: int) -> Layout:
    """The strips for some flat indices into a (range, Doppler) map. They reach `margin_bins` beyond their zones."""
    (bins, columns) = shape
    length = 0
    for zone in range(len(edges) - 1):
        length = max(length, min(edges[zone + 1] - edges[zone] + 2 * margin_bins, bins))
    numbers = np.full((len(edges) - 1, columns // _SERVED_CELLS + 1), -1)
    count = 0
    strips = np.empty(min(numbers.size, len(cells)), STRIP)
    places = np.empty(len(cells), PLACE)
    for n in range(len(cells)):
        range_bin, column = divmod(cells[n], columns)
        zone = count_below(edges, range_bin + 1) - 1
        (group, within) = divmod(column, _SERVED_CELLS)
        if numbers[zone, group] < 0:
            numbers[zone, group] = count
            strip = strips[count]
            count = count + 1
            strip["zone"] = zone
            strip["last"] = -1
            strip["bin"] = min(max(edges[zone] - margin_bins, 0), bins - length)
            strip["cell"] = (column - within - MARGIN_CELLS) % columns
        strip = strips[numbers[zone, group]]
        place = places[n]
        place["bin"] = range_bin - strip["bin"]
        place["lane"] = MARGIN_CELLS + within
        place["before"] = strip["last"]
        strip["last"] = n
    powers = complex_lanes.zeros(length).reshape((len(PLANES), length, LANES))
    return Layout(strips[:count], places, powers)


@leaf
def fill_from_evidence(evidence: np.ndarray, first_bin: int, first_cell: int, out: np.ndarray) -> None:
    """A strip's (plane, bin, lane) powers over the CFAR's backgrounds, from (range, Doppler) codes."""
    first = min(first_cell, evidence.shape[1] - LANES)
    shift = first_cell - first
    for n in range(out.shape[1]):
        lanes.prefetch(evidence, (first_bin + n + _FETCHED_BINS, first))
        lanes.prefetch(evidence, (first_bin + n + _FETCHED_BINS, first + LANES - 1))
        codes = lanes.convert(lanes.load(evidence, (first_bin + n, first)), np.int32)
        if shift:
            codes = _continued(codes, lanes.convert(lanes.load(evidence, (first_bin + n, 0)), np.int32), shift)
        lanes.store(out, (RESIDUE, n), decode(codes))
        lanes.store(out, (GROUND, n), decode(codes >> _BYTE_BITS))


@leaf
def fill_from_spectra(spectra: np.ndarray, mesh: Mesh, strip: np.void, out: np.ndarray) -> None:
    """The same over the powers of the zone's fitted clutter, from (channel, part, range, Doppler) spectra.

    With normalised channels and the coherence ρ, they are |fore − aft|² / 2(1 − ρ) and |fore + aft|² / 2(1 + ρ).
    """
    zone = strip["zone"]
    first_bin = strip["bin"]
    first = min(strip["cell"], spectra.shape[3] - LANES)
    shift = strip["cell"] - first
    for n in range(out.shape[1]):
        fetch(spectra, first_bin + n + _FETCHED_BINS, first)
        fetch(spectra, first_bin + n + _FETCHED_BINS, first + LANES - 1)
        residue, ground = _pair_powers(spectra, mesh, zone, first_bin + n, first)
        if shift:
            wrapped = _pair_powers(spectra, mesh, zone, first_bin + n, 0)
            residue = _continued(residue, wrapped[0], shift)
            ground = _continued(ground, wrapped[1], shift)
        lanes.store(out, (RESIDUE, n), lanes.reinterpret(residue, np.float32))
        lanes.store(out, (GROUND, n), lanes.reinterpret(ground, np.float32))


@inlined
def _pair_powers(spectra: np.ndarray, mesh: Mesh, zone: int, range_bin: int, first: int) -> tuple[Lanes, Lanes]:
    """The residue and the ground of the cells from `first` on, as the int32 bits of float32 values."""
    fore = complex_lanes.load_from(spectra, 0, range_bin, first)
    aft = complex_lanes.load_from(spectra, 1, range_bin, first)
    fore *= complex_lanes.load_from(mesh.normalizers, 0, zone, first)
    aft *= complex_lanes.load_from(mesh.normalizers, 1, zone, first)
    coherence = lanes.load(mesh.coherence, (zone, first))
    residue = complex_lanes.power(fore - aft) / (2 * (1 - coherence))
    ground = complex_lanes.power(fore + aft) / (2 * (1 + coherence))
    return lanes.reinterpret(residue, np.int32), lanes.reinterpret(ground, np.int32)


@inlined
def _continued(last: Lanes, first: Lanes, shift: int) -> Lanes:
    """The int32 lanes of a row's `last` run from lane `shift` on, followed by those of its `first` run."""
    return lanes.pick(lanes.where(lanes.places() >= shift, last, first), lanes.places() + shift)
