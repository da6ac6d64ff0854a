"""Narrow strips of a range-Doppler map around some of its cells, from which `texture` judges the ground.

A strip is one zone of range long and `LANES` Doppler cells wide. It holds the residue and the ground, each over the
mean that the first test took it to have. Cells that lie close together share a strip.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.evidence import decode
from streamgmti.detection.sieve import Mesh
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.jit import brief, inlined, kernel
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.signals import count_below

# The ground's statistics are gathered over about so many range bins.
ZONE_BINS = 256
# A strip serves the Doppler cells in its middle, and reaches so many beyond them to each side.
MARGIN_CELLS = 4
_SERVED_CELLS = LANES - 2 * MARGIN_CELLS
# A code of evidence has the residue in its low byte and the ground in its high one.
_BYTE_BITS = 8

# A strip's zone, and the range bin and Doppler cell of its first element. Doppler wraps around.
ORIGIN = np.dtype([("zone", np.int64), ("bin", np.int64), ("cell", np.int64)])
# A cell's strip, and its bin and lane in that.
PLACE = np.dtype([("strip", np.int64), ("bin", np.int64), ("lane", np.int64)])


class Layout(NamedTuple):
    """An `ORIGIN` for each strip, a `PLACE` for each cell, and the strips' length in bins."""

    origins: np.ndarray
    places: np.ndarray
    bins: int


def zone_edges(first_bin: int, stop_bin: int, bins: int) -> np.ndarray:
    """Where the zones of a swath of `bins` begin and end, if only a part of it is tested."""
    return np.linspace(first_bin, stop_bin, max(round(bins / ZONE_BINS), 1) + 1).astype(int)


@brief
@kernel
def lay_out(cells: np.ndarray, shape: tuple[int, int], edges: np.ndarray, margin_bins: int) -> Layout:
    """The strips for some flat indices into a (range, Doppler) map. They reach `margin_bins` beyond their zones."""
    (bins, columns), length = shape, 0
    for zone in range(len(edges) - 1):
        length = max(length, min(edges[zone + 1] - edges[zone] + 2 * margin_bins, bins))
    numbers, count = np.full((len(edges) - 1, columns // _SERVED_CELLS + 1), -1), 0
    origins, places = np.empty(numbers.size, ORIGIN), np.empty(len(cells), PLACE)
    for n in range(len(cells)):
        range_bin, column = divmod(cells[n], columns)
        zone, (group, within) = count_below(edges, range_bin + 1) - 1, divmod(column, _SERVED_CELLS)
        if numbers[zone, group] < 0:
            origins[count]["zone"] = zone
            origins[count]["bin"] = min(max(edges[zone] - margin_bins, 0), bins - length)
            origins[count]["cell"] = (column - within - MARGIN_CELLS) % columns
            numbers[zone, group], count = count, count + 1
        places[n]["strip"] = numbers[zone, group]
        places[n]["bin"] = range_bin - origins[numbers[zone, group]]["bin"]
        places[n]["lane"] = MARGIN_CELLS + within
    return Layout(origins[:count], places, length)


@kernel
def from_evidence(evidence: np.ndarray, layout: Layout) -> np.ndarray:
    """(strip, plane, bin, lane) powers over the CFAR's backgrounds, from (range, Doppler) codes."""
    out = np.empty((len(layout.origins), len(PLANES), layout.bins, LANES), np.float32)
    for strip in range(len(out)):
        origin = layout.origins[strip]
        first = min(origin["cell"], evidence.shape[1] - LANES)
        for n in range(layout.bins):
            codes = lanes.convert(lanes.load(evidence, (origin["bin"] + n, first)), np.int32)
            if origin["cell"] > first:
                wrapped = lanes.convert(lanes.load(evidence, (origin["bin"] + n, 0)), np.int32)
                codes = _continued(codes, wrapped, origin["cell"] - first)
            lanes.store(out, (strip, RESIDUE, n), decode(codes))
            lanes.store(out, (strip, GROUND, n), decode(codes >> _BYTE_BITS))
    return out


@kernel
def from_spectra(spectra: np.ndarray, mesh: Mesh, layout: Layout) -> np.ndarray:
    """(strip, plane, bin, lane) powers over those of the fitted clutter, from (channel, part, range, Doppler) spectra.

    With normalised channels and the coherence ρ, they are |fore − aft|² / 2(1 − ρ) and |fore + aft|² / 2(1 + ρ).
    """
    out = np.empty((len(layout.origins), len(PLANES), layout.bins, LANES), np.float32)
    for strip in range(len(out)):
        origin = layout.origins[strip]
        first = min(origin["cell"], spectra.shape[3] - LANES)
        for n in range(layout.bins):
            powers = _pair_powers(spectra, mesh, origin["zone"], origin["bin"] + n, first)
            if origin["cell"] > first:
                wrapped, shift = (
                    _pair_powers(spectra, mesh, origin["zone"], origin["bin"] + n, 0),
                    origin["cell"] - first,
                )
                powers = _continued(powers[0], wrapped[0], shift), _continued(powers[1], wrapped[1], shift)
            for plane in PLANES:
                lanes.store(out, (strip, plane, n), lanes.reinterpret(powers[plane], np.float32))
    return out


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
