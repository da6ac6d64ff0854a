"""The Doppler spectra of one tile of range bins: filtered along range, windowed and transformed, all in the cache.

Each of the tile's `LANES` range bins has one lane, so all of them are transformed at once. The calibration and the
canceller both take these steps:

- `filter_range` passes an aft channel through its equalizer, into a ring of filtered pulses.
- `transform_filtered` balances, windows and transforms those. The fore channel is the reference, which needs neither
  filter nor gains, so `transform_stored` can take it straight from the history.
- `write_spectra` co-registers the spectra, and writes them out with Doppler as the contiguous axis.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.pulses.history import next_place, read, read_ahead
from streamgmti.pulses.segment import SlowTime, coregistration
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import IMAG, PARTS, REAL, join, plus_product
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference

# A filter along range reaches this many bins to each side, its *halo*. Chosen: that covers a delay, and the ripple from
# reflections, of up to as many bins. Each further bin costs two more taps for every sample.
HALO_BINS = 8
# With its halo, any run of `LANES` bins is 32 bins long, and so lies within three tiles.
_SPANNED_TILES = 3
# So many pulses are unpacked at a time. They take 6 KiB, which stays in the nearest cache.
_BATCH_PULSES = 16
# So many pulses are filtered together, which shares each tap among them. Their sums fill half of the vector registers.
# The loop in `filter_range` is written out for this number.
_PULSES_TOGETHER = 4


@by_reference
class Workspace(NamedTuple):
    """One thread's buffers for a tile. All arrays but `factors` are float32.

    - `transform` has the tables of the Doppler FFT.
    - `spectra` (channel, row, part, bin) receives the spectra. Doppler cell k is in row `transform.radix.rows[k]`.
    - `windows` (channel, part, pulse) is filled by the caller, with `segment.fill_windows`.
    - `gains` (channel, part, bin) is filled by the caller, with the factors that balance the tile's range bins.
    - `factors` (channel, Doppler), complex64, is filled by the caller, with `fill_coregistration`.
    - `unpacked` (pulse, part, bin) holds a batch of pulses over three tiles, for the range filter.
    - `square` (part, Doppler, bin) holds `LANES` Doppler cells that are about to be transposed.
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
        """Make the buffers for a radar."""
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
    """Filter `LANES` range bins of one channel along range, for the pulses from `first_pulse` to the segment's end.

        out[r] = Σₖ taps[k] · sample[first_bin + r + k − HALO_BINS]

    Bins off the swath count as zero. The results are in steps, without their scales. Each goes to the row of `ring`
    (row, part, bin) that is its pulse's index modulo the ring's length. The segment's view of the history must end with
    it.
    """
    pulses = segment.pulses
    samples = pulses.samples
    stop_pulse = pulses.stop_pulse
    unpacked = work.unpacked

    # Only this function computes for long without touching memory, so it fetches what the next tile will need: the
    # whole segment of the fore channel, and the next ring. Each turn of the loop over the taps fetches one pulse.
    fetched = 0
    fore_place = segment.first_pulse % len(pulses.held)
    fetches_per_group = -(-_PULSES_TOGETHER * len(ring) // max(stop_pulse - first_pulse, 1))

    first_tile, skipped_bins = divmod(first_bin - HALO_BINS, LANES)
    place = first_pulse % len(pulses.held)
    row = first_pulse % len(ring)
    for batch in range(first_pulse, stop_pulse, _BATCH_PULSES):
        count = min(_BATCH_PULSES, stop_pulse - batch)
        place = _unpack(samples, place, count, channel, first_tile, unpacked)
        for n in range(0, count, _PULSES_TOGETHER):
            first = join(0, 0)
            second = join(0, 0)
            third = join(0, 0)
            fourth = join(0, 0)
            stop_fetched = min(fetched + fetches_per_group, len(ring))
            for k in range(len(taps)):
                if fetched < stop_fetched:
                    _fetch_next(samples, fore_place, first_tile + _SPANNED_TILES - 1, ring, fetched)
                    fore_place = next_place(samples, fore_place)
                    fetched += 1
                if taps[k]:
                    first = plus_product(first, _bins(unpacked, n, skipped_bins + k), taps[k])
                    second = plus_product(second, _bins(unpacked, n + 1, skipped_bins + k), taps[k])
                    third = plus_product(third, _bins(unpacked, n + 2, skipped_bins + k), taps[k])
                    fourth = plus_product(fourth, _bins(unpacked, n + 3, skipped_bins + k), taps[k])
            # The last group may reach past the end of the batch.
            row = _append(ring, row, first, n < count)
            row = _append(ring, row, second, n + 1 < count)
            row = _append(ring, row, third, n + 2 < count)
            row = _append(ring, row, fourth, n + 3 < count)


@inlined
def _unpack(samples: np.ndarray, place: int, count: int, channel: int, first_tile: int, out: np.ndarray) -> int:
    """Fill `out` (pulse, part, bin) with three tiles of `count` pulses from a place on. Returns the next place."""
    for n in range(count):
        read_ahead(samples, place, channel, first_tile + _SPANNED_TILES)
        for tile in range(_SPANNED_TILES):
            value = read(samples, place, channel, first_tile + tile)
            lanes.store(out, (n, REAL, tile * LANES), value.real)
            lanes.store(out, (n, IMAG, tile * LANES), value.imag)
        place = next_place(samples, place)
    return place


@inlined
def _fetch_next(samples: np.ndarray, place: int, tile: int, ring: np.ndarray, row: int) -> None:
    """Start to fetch one tile of one pulse of the fore channel, and one row of the ring that follows in memory."""
    read_ahead(samples, place, 0, tile)
    for part in range(PARTS):
        lanes.prefetch(ring, (len(ring) + row, part))


@inlined
def _bins(unpacked: np.ndarray, pulse: int, first: int) -> Lanes:
    """`LANES` range bins of one unpacked pulse, from the bin `first` on."""
    return join(lanes.load(unpacked, (pulse, REAL, first)), lanes.load(unpacked, (pulse, IMAG, first)))


@inlined
def _append(ring: np.ndarray, row: int, value: Lanes, wanted: bool) -> int:
    """Store a value in a row of the ring if it is `wanted`, and return the row for the next one."""
    if not wanted:
        return row
    complex_lanes.store(ring, row, value)
    return next_row(ring, row)


@inlined
def next_row(ring: np.ndarray, row: int) -> int:
    """The row of the following pulse in a ring of filtered pulses."""
    return row + 1 if row + 1 < len(ring) else 0


@leaf
def transform_stored(segment: SlowTime, work: Workspace, channel: int, tile: int) -> None:
    """Window and transform one tile as it is stored, without a filter or gains, into a channel of `work.spectra`."""
    samples = segment.pulses.samples
    out = work.spectra[channel]
    real = work.windows[channel, REAL]
    imag = work.windows[channel, IMAG]
    place = segment.first_pulse % len(segment.pulses.held)
    for n in range(len(real)):
        complex_lanes.store(out, n, read(samples, place, channel, tile) * join(real[n], imag[n]))
        place = next_place(samples, place)
    fft.run(work.transform, out)


@leaf
def transform_filtered(segment: SlowTime, work: Workspace, channel: int, ring: np.ndarray) -> None:
    """Balance, window and transform one tile of filtered pulses, into a channel of `work.spectra`.

    `ring` is as long as the segment, and `filter_range` has filled it.
    """
    out = work.spectra[channel]
    real = work.windows[channel, REAL]
    imag = work.windows[channel, IMAG]
    gains = complex_lanes.load(work.gains, channel)
    row = segment.first_pulse % len(ring)
    for n in range(len(real)):
        complex_lanes.store(out, n, complex_lanes.load(ring, row) * gains * join(real[n], imag[n]))
        row = next_row(ring, row)
    fft.run(work.transform, out)


@leaf
def fill_coregistration(segment: SlowTime, work: Workspace, centroid: int) -> None:
    """Fill `work.factors` with the co-registration of each channel and Doppler cell about the cell `centroid`."""
    factors = work.factors
    for channel in range(len(factors)):
        for cell in range(factors.shape[1]):
            factors[channel, cell] = coregistration(segment, channel, float(cell), centroid)


@leaf
def write_spectra(work: Workspace, first_cell: int, out: np.ndarray, first_row: int) -> None:
    """Co-register `work.spectra`, and write them to `LANES` range rows of `out` from `first_row` on.

    `out` is (channel, part, range, Doppler), float32. Its column k receives the Doppler cell `first_cell` + k, modulo
    the number of cells.
    """
    cells = out.shape[-1]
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
                lanes.store(square, (REAL, n), value.real)
                lanes.store(square, (IMAG, n), value.imag)
                for part in range(PARTS):
                    # Fetch the next tile's rows in their order in memory. Stores that are rows apart would each wait.
                    lanes.prefetch(out, (channel, part, first_row + LANES, (run * LANES + n) * LANES))
                cell = cell + 1 if cell + 1 < cells else 0
            for part in range(PARTS):
                lanes.transpose(square[part], out, (channel, part, first_row, first))


def as_complex(spectra: np.ndarray) -> np.ndarray:
    """Turn the (channel, part, range, Doppler) spectra of `write_spectra` into complex64 (channel, range, Doppler)."""
    out = np.empty((len(spectra), *spectra.shape[2:]), np.complex64)
    out.real = spectra[:, REAL]
    out.imag = spectra[:, IMAG]
    return out
