"""Cuts narrow strips out of a range-Doppler map around some of its cells, from which `texture` judges the ground.

A *zone* is a stretch of range over which the ground's statistics are gathered. A *strip* is one zone long, with a
margin at each end, and `LANES` Doppler cells wide. It holds the residue and the ground, each over the mean that the
first test took it to have. It *serves* the cells in its middle, so cells that lie close together share a strip.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection.evidence import decode, ground_byte
from streamgmti.detection.sieve import FittedBands, normalized_pair, prefetch_pair
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.signals import count_below

# A zone has about so many range bins.
# Chosen. A shorter one gives noisier statistics, and a longer one mixes ground of different power and coherence.
ZONE_BINS = 256
# A strip reaches so many Doppler cells beyond those that it serves, to each side. It is the reach of the widest ring,
# which covers a window of nine cells.
MARGIN_CELLS = 4
_SERVED_CELLS = LANES - 2 * MARGIN_CELLS
# A map is fetched so many bins ahead of its use, since each bin lies in another line of the cache.
_PREFETCH_BINS = 16
# In place of the number of a strip or of a cell, where there is none.
NONE = -1

STRIP = np.dtype(
    [
        ("zone", np.int64),
        # The range bin and the Doppler cell of the map at which the strip starts. It wraps in Doppler.
        ("first_bin", np.int64),
        ("first_cell", np.int64),
        # The last of the cells that it serves, as a position in `Layout.places`.
        ("last_served", np.int64),
    ]
)
PLACE = np.dtype(
    [
        # Where a cell lies in its strip.
        ("bin", np.int64),
        ("lane", np.int64),
        # The cell before it that the same strip serves, or `NONE`. So each strip's cells form a linked list.
        ("previous", np.int64),
    ]
)


class Layout(NamedTuple):
    """The `STRIP`s for some cells, a `PLACE` for each of those, and a `strip_buffer` for the `powers` of one strip."""

    strips: np.ndarray
    places: np.ndarray
    powers: np.ndarray


def zone_edges(first_bin: int, stop_bin: int, bins: int) -> np.ndarray:
    """The first bin of each zone, and then the stop bin, for the tested part of a swath of so many `bins`."""
    zones = max(round(bins / ZONE_BINS), 1)
    return np.linspace(first_bin, stop_bin, zones + 1).astype(int)


@kernel
def lay_out(cells: np.ndarray, shape: tuple[int, int], edges: np.ndarray, margin_bins: int) -> Layout:
    """Plan the strips for some flat indices into a map of this (range bin, Doppler) `shape`, with these `zone_edges`.

    All strips have one length. They reach at least `margin_bins` beyond their zones, where the map has that room.
    """
    bins, doppler_cells = shape
    zones = len(edges) - 1
    length = 0
    for zone in range(zones):
        length = max(length, min(edges[zone + 1] - edges[zone] + 2 * margin_bins, bins))

    strip_numbers = np.full((zones, doppler_cells // _SERVED_CELLS + 1), NONE)
    strips = np.empty(min(strip_numbers.size, len(cells)), STRIP)
    places = np.empty(len(cells), PLACE)
    count = 0
    for n in range(len(cells)):
        range_bin, cell = divmod(cells[n], doppler_cells)
        zone = count_below(edges, range_bin + 1) - 1
        column, within = divmod(cell, _SERVED_CELLS)
        if strip_numbers[zone, column] == NONE:
            strip_numbers[zone, column] = count
            strip = strips[count]
            strip["zone"] = zone
            strip["first_bin"] = min(max(edges[zone] - margin_bins, 0), bins - length)
            strip["first_cell"] = (cell - within - MARGIN_CELLS) % doppler_cells
            strip["last_served"] = NONE
            count += 1

        strip = strips[strip_numbers[zone, column]]
        place = places[n]
        place["bin"] = range_bin - strip["first_bin"]
        place["lane"] = MARGIN_CELLS + within
        place["previous"] = strip["last_served"]
        strip["last_served"] = n
    return Layout(strips[:count], places, strip_buffer(length))


@kernel
def strip_buffer(bins: int) -> np.ndarray:
    """Room for the (plane, bin, lane) float32 powers of a strip, which starts on a cache line."""
    return complex_lanes.zeros(bins).reshape((len(PLANES), bins, LANES))


@leaf
def fill_from_evidence(evidence: np.ndarray, first_bin: int, first_cell: int, out: np.ndarray) -> None:
    """Fill a `strip_buffer` with powers over the CFAR's backgrounds, from (range bin, Doppler) codes."""
    first = min(first_cell, evidence.shape[1] - LANES)
    wrapped_cells = first_cell - first
    for n in range(out.shape[1]):
        range_bin = first_bin + n
        lanes.prefetch(evidence, (range_bin + _PREFETCH_BINS, first))
        lanes.prefetch(evidence, (range_bin + _PREFETCH_BINS, first + LANES - 1))
        codes = lanes.convert(lanes.load(evidence, (range_bin, first)), np.int32)
        if wrapped_cells:
            first_codes = lanes.convert(lanes.load(evidence, (range_bin, 0)), np.int32)
            codes = _across_wrap(codes, first_codes, wrapped_cells)
        lanes.store(out, (RESIDUE, n), decode(codes))
        lanes.store(out, (GROUND, n), decode(ground_byte(codes)))


@leaf
def fill_from_spectra(spectra: np.ndarray, bands: FittedBands, strip: np.void, out: np.ndarray) -> None:
    """Fill a `strip_buffer` with a `STRIP`'s powers over those of its zone's fitted clutter.

    `spectra` are (channel, part, range bin, Doppler). With normalised channels and the coherence ρ, the residue is
    |fore − aft|² / 2(1 − ρ) and the ground is |fore + aft|² / 2(1 + ρ).
    """
    zone = strip["zone"]
    first_bin = strip["first_bin"]
    first = min(strip["first_cell"], spectra.shape[-1] - LANES)
    wrapped_cells = strip["first_cell"] - first
    for n in range(out.shape[1]):
        range_bin = first_bin + n
        prefetch_pair(spectra, range_bin + _PREFETCH_BINS, first)
        prefetch_pair(spectra, range_bin + _PREFETCH_BINS, first + LANES - 1)
        residue, ground = _pair_power_bits(spectra, bands, zone, range_bin, first)
        if wrapped_cells:
            first_residue, first_ground = _pair_power_bits(spectra, bands, zone, range_bin, 0)
            residue = _across_wrap(residue, first_residue, wrapped_cells)
            ground = _across_wrap(ground, first_ground, wrapped_cells)
        lanes.store(out, (RESIDUE, n), lanes.reinterpret(residue, np.float32))
        lanes.store(out, (GROUND, n), lanes.reinterpret(ground, np.float32))


@inlined
def _pair_power_bits(
    spectra: np.ndarray, bands: FittedBands, zone: int, range_bin: int, first: int
) -> tuple[Lanes, Lanes]:
    """The residue and the ground of the Doppler cells from `first` on, as the int32 bits of their float32 values."""
    fore, aft = normalized_pair(spectra, range_bin, first, bands.normalizers, zone)
    coherence = lanes.load(bands.coherence, (zone, first))
    residue = complex_lanes.power(fore - aft) / (2 * (1 - coherence))
    ground = complex_lanes.power(fore + aft) / (2 * (1 + coherence))
    return lanes.reinterpret(residue, np.int32), lanes.reinterpret(ground, np.int32)


@inlined
def _across_wrap(last: Lanes, first: Lanes, wrapped_cells: int) -> Lanes:
    """Join int32 lanes across the Doppler wrap: the end of a bin's `last` cells, and then so many of its `first`."""
    return lanes.pick(lanes.where(lanes.places() >= wrapped_cells, last, first), lanes.places() + wrapped_cells)
