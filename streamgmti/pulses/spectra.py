"""The Doppler spectra of one tile of range bins: filtered along range, windowed and transformed, all in the cache."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.pulses.history import next_place, read, read_ahead
from streamgmti.pulses.segment import SlowTime, coregistration
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import PARTS, join, plus_product
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference

# A filter along range reaches this many bins to each side, which covers a delay and ripple from echoes that long.
HALO_BINS = 8
# With its halo, any run of `LANES` bins lies within so many tiles.
_SPANNED_TILES = 3
# So many pulses are unpacked at a time, and filtered in fours, whose sums fill half of the vector registers.
_BATCH_PULSES = 16


@by_reference
class Workspace(NamedTuple):
    """One thread's buffers. `spectra` is (channel, row, part, bin), with its rows as `transform` leaves them.

    The caller fills `windows` by `fill_windows`, and `gains` (channel, part, bin) with the factors of the tile's bins.
    `factors` (channel, Doppler) are those of `fill_coregistration`. `unpacked` (pulse, part, bin) holds a batch of
    pulses for the range filter, and `square` (part, Doppler, bin) what is about to be transposed.
    """

    transform: fft.Transform
    spectra: np.ndarray
    windows: np.ndarray
    gains: np.ndarray
    factors: np.ndarray
    unpacked: np.ndarray
    square: np.ndarray

    @staticmethod
    def of(figures: Figures) -> "Workspace":
        channels = figures.channels
        transform = fft.transform_of(figures.segment_pulses)
        return Workspace(
            transform,
            spectra=aligned((channels, *fft.workspace(transform).shape), np.float32),
            windows=aligned((channels, PARTS, figures.segment_pulses), np.float32),
            gains=aligned((channels, PARTS, LANES), np.float32),
            factors=aligned((channels, figures.segment_pulses), np.complex64),
            unpacked=aligned((_BATCH_PULSES, PARTS, _SPANNED_TILES * LANES), np.float32),
            square=aligned((PARTS, LANES, LANES), np.float32),
        )


@leaf
def filter_range(
    segment: SlowTime,
    work: Workspace,
    channel: int,
    first_bin: int,
    first_pulse: int,
    taps: np.ndarray,
    ring: np.ndarray,
) -> None:
    """Filter `LANES` bins of the segment's pulses from one on.

    `taps[k]` multiplies the bin that is k − HALO_BINS further out. The results go to row (pulse modulo its length) of
    `ring` (row, part, bin), without their scales.
    """
    pulses = segment.pulses
    unpacked = work.unpacked
    samples = pulses.samples
    stop_pulse = pulses.stop_pulse
    fetched = 0
    # Only this loop computes for long without touching memory, so it fetches what the next tile will need.
    fore_place = segment.first_pulse % len(pulses.held)
    fetched_each = -(-4 * len(ring) // max(stop_pulse - first_pulse, 1))
    first_tile, skipped = divmod(first_bin - HALO_BINS, LANES)
    place = first_pulse % len(pulses.held)
    row = first_pulse % len(ring)
    for batch in range(first_pulse, stop_pulse, _BATCH_PULSES):
        count = min(_BATCH_PULSES, stop_pulse - batch)
        for n in range(count):
            read_ahead(samples, place, channel, first_tile + _SPANNED_TILES)
            for tile in range(_SPANNED_TILES):
                value = read(samples, place, channel, first_tile + tile)
                lanes.store(unpacked, (n, 0, tile * LANES), value.real)
                lanes.store(unpacked, (n, 1, tile * LANES), value.imag)
            place = next_place(samples, place)
        for n in range(0, count, 4):
            first = second = third = fourth = join(0, 0)
            stop_fetched = min(fetched + fetched_each, len(ring))
            for k in range(len(taps)):
                if fetched < stop_fetched:
                    _fetch_next(samples, fore_place, first_tile + _SPANNED_TILES - 1, ring, fetched)
                    fore_place = next_place(samples, fore_place)
                    fetched = fetched + 1
                if taps[k]:
                    first = plus_product(first, _bins(unpacked, n, skipped + k), taps[k])
                    second = plus_product(second, _bins(unpacked, n + 1, skipped + k), taps[k])
                    third = plus_product(third, _bins(unpacked, n + 2, skipped + k), taps[k])
                    fourth = plus_product(fourth, _bins(unpacked, n + 3, skipped + k), taps[k])
            row = _append(ring, row, first, n < count)
            row = _append(ring, row, second, n + 1 < count)
            row = _append(ring, row, third, n + 2 < count)
            row = _append(ring, row, fourth, n + 3 < count)


@inlined
def _fetch_next(samples: np.ndarray, place: int, tile: int, ring: np.ndarray, row: int) -> None:
    """One pulse of the fore channel, and one row of the ring that follows this one in memory."""
    read_ahead(samples, place, 0, tile)
    for part in range(PARTS):
        lanes.prefetch(ring, (len(ring) + row, part))


@inlined
def _bins(unpacked: np.ndarray, pulse: int, first: int) -> Lanes:
    return join(lanes.load(unpacked, (pulse, 0, first)), lanes.load(unpacked, (pulse, 1, first)))


@inlined
def _append(ring: np.ndarray, row: int, value: Lanes, wanted: bool) -> int:
    if not wanted:
        return row
    complex_lanes.store(ring, row, value)
    return row + 1 if row + 1 < len(ring) else 0


@leaf
def transform_stored(segment: SlowTime, work: Workspace, channel: int, tile: int) -> None:
    """Fill a channel of `work.spectra` from a tile as it is stored, without a filter or gains."""
    samples = segment.pulses.samples
    out = work.spectra[channel]
    real = work.windows[channel, 0]
    imag = work.windows[channel, 1]
    place = segment.first_pulse % len(segment.pulses.held)
    for n in range(len(real)):
        complex_lanes.store(out, n, read(samples, place, channel, tile) * join(real[n], imag[n]))
        place = next_place(samples, place)
    fft.run(work.transform, out)


@leaf
def transform_filtered(segment: SlowTime, work: Workspace, channel: int, ring: np.ndarray) -> None:
    """The same from what `filter_range` has left in a ring as long as the segment, and with the gains."""
    out = work.spectra[channel]
    real = work.windows[channel, 0]
    imag = work.windows[channel, 1]
    gains = complex_lanes.load(work.gains, channel)
    row = segment.first_pulse % len(ring)
    for n in range(len(real)):
        complex_lanes.store(out, n, complex_lanes.load(ring, row) * gains * join(real[n], imag[n]))
        row = row + 1 if row + 1 < len(ring) else 0
    fft.run(work.transform, out)


@leaf
def fill_coregistration(segment: SlowTime, work: Workspace, centroid: int) -> None:
    factors = work.factors
    for channel in range(len(factors)):
        for cell in range(factors.shape[1]):
            factors[channel, cell] = coregistration(segment, channel, float(cell), centroid)


@leaf
def write_spectra(work: Workspace, first_cell: int, out: np.ndarray, first_row: int) -> None:
    """Co-register `work.spectra` into `LANES` rows of `out` (channel, part, range, Doppler), from `first_cell` on."""
    cells = out.shape[3]
    rows = work.transform.radix.rows
    square = work.square
    factors = work.factors
    for channel in range(len(out)):
        spectra = work.spectra[channel]
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            cell = (first_cell + first) % cells
            for n in range(LANES):
                value = complex_lanes.load(spectra, rows[cell]) * factors[channel, cell]
                lanes.store(square, (0, n), value.real)
                lanes.store(square, (1, n), value.imag)
                for part in range(PARTS):
                    # The next tile's rows, in their order in memory. Stores that are rows apart would each wait.
                    lanes.prefetch(out, (channel, part, first_row + LANES, (run * LANES + n) * LANES))
                cell = cell + 1 if cell + 1 < cells else 0
            for part in range(PARTS):
                lanes.transpose(square[part], out, (channel, part, first_row, first))


def as_complex(spectra: np.ndarray) -> np.ndarray:
    """What `write_spectra` wrote, as complex64 (channel, range, Doppler)."""
    out = np.empty((len(spectra), *spectra.shape[2:]), np.complex64)
    out.real = spectra[:, 0]
    out.imag = spectra[:, 1]
    return out
