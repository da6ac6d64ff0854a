"""The recent pulses, kept in a ring as 16-bit I and Q with one power-of-two scale for each pulse and channel.

Every later stage reads the pulses from here. They read a few range bins of many pulses, so the ring is laid out for
that:

- A *tile* is `LANES` neighbouring range bins. One tile of one pulse and channel fills a cache line.
- A *chunk* is `CHUNK_PULSES` consecutive pulses. One tile of a chunk is contiguous.
- A pulse's *place* in the ring is its index modulo the ring's capacity.

A pulse is *held* if it has been stored, and neither overwritten nor discarded. A sample's value is its stored whole
number, in *steps*, times its pulse's scale.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.samples import quantize
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import PARTS, join
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference

# One tile of so many pulses fills a page of memory: 64 cache lines of 64 bytes.
CHUNK_PULSES = 64
# The swath has so many tiles of zeros at each end, which stand for all range bins beyond it.
_BORDER_TILES = 1
# I is the lower half of a stored int32, and Q the upper.
_INT16_BITS = 16
# The mark of a place that holds no usable pulse.
NO_PULSE = -1


@by_reference
class Pulses(NamedTuple):
    """A kernel's view of the history, of which only the pulses from `first_pulse` up to `stop_pulse` may be used.

    `samples` is (chunk, channel, tile, pulse in the chunk, bin in the tile), int32, with a tile of zeros at each end.
    Read it by `read` or `read_bin`. `scales` is (place, channel), in the data's units for each step. `held` (place) is
    the index of the pulse that each place holds, or −1.
    """

    samples: np.ndarray
    scales: np.ndarray
    held: np.ndarray
    first_pulse: int
    stop_pulse: int


class Levels(NamedTuple):
    """The mean and the largest absolute value of the stored I and Q, each (pulse, channel), in steps."""

    means: np.ndarray
    peaks: np.ndarray


class Rows(NamedTuple):
    """A copy of the pulses from `first_pulse` on, which Python can change and `History.rewrite` can put back.

    `values` is (pulse, channel, range bin), complex64, in steps. `scales` is (pulse, channel). A scale is zero where
    the pulse is not held, or where that channel of it is all zeros in these range bins.
    """

    first_pulse: int
    values: np.ndarray
    scales: np.ndarray


class Rewritten(NamedTuple):
    """Consecutive pulses that have been put back, with their new (pulse, channel) `scales` and `levels`."""

    first_pulse: int
    scales: np.ndarray
    levels: Levels


class History:
    """The ring of pulses.

    It keeps `plan.history_pulses` pulses, and `plan.lead_pulses` more that may be stored while those are being read.
    `capacity` is their sum, rounded up to whole chunks. `stop_pulse` is the index after the last that was stored.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._order = np.array(plan.order)
        chunks = -(-(plan.history_pulses + plan.lead_pulses) // CHUNK_PULSES)
        self.capacity = chunks * CHUNK_PULSES
        tiles = -(-plan.bins // LANES) + 2 * _BORDER_TILES
        self._samples = aligned((chunks, plan.channels, tiles, CHUNK_PULSES, LANES), np.int32)
        self._scales = np.zeros((self.capacity, plan.channels))
        self._held = np.full(self.capacity, NO_PULSE, np.int64)
        self.stop_pulse = 0

    def store(self, first_pulse: int, samples: np.ndarray, first_bin: int, scales: np.ndarray) -> Levels:
        """Keep the swath of some pulses, which are given as `quantize` returns them.

        The channels of `samples`, of `scales` and of the returned levels are in the order of the data.
        """
        levels = self._write(first_pulse, samples, first_bin, scales, self._order)
        self.stop_pulse = first_pulse + len(samples)
        return levels

    def rows(self, pulses: range, bins: range | None = None) -> Rows:
        """Copy some pulses, with the channels from fore to aft.

        Only rows of the whole swath, with no `bins` given, can be rewritten.
        """
        indices = np.arange(pulses.start, pulses.stop)
        places = indices % self.capacity
        bins = bins or range(self._plan.bins)

        tiles = slice(_BORDER_TILES + bins.start // LANES, _BORDER_TILES + -(-bins.stop // LANES))
        pairs = self._samples[places // CHUNK_PULSES, :, tiles, places % CHUNK_PULSES]
        skipped_bins = bins.start % LANES
        pairs = pairs.reshape(len(places), self._plan.channels, -1)[:, :, skipped_bins : skipped_bins + len(bins)]

        present = (self._held[places] == indices)[:, None] & pairs.any(axis=2)
        values = pairs.view(np.int16).astype(np.float32).view(np.complex64)
        return Rows(pulses.start, values, np.where(present, self._scales[places], 0.0))

    def rewrite(self, rows: Rows) -> Iterator[Rewritten]:
        """Quantize changed rows again, and put back the pulses that had all their channels.

        Each run of such pulses is written as it is yielded, so the caller must go through them all.
        """
        whole = np.concatenate([[False], (rows.scales > 0).all(axis=1), [False]])
        for start, stop in np.flatnonzero(np.diff(whole)).reshape(-1, 2).tolist():
            samples, _, scales = quantize(rows.values[start:stop, :, :, None].view(np.float32), range(self._plan.bins))
            scales *= rows.scales[start:stop]
            first_pulse = rows.first_pulse + start
            levels = self._write(first_pulse, samples, 0, scales, np.arange(self._plan.channels))
            yield Rewritten(first_pulse, scales, levels)

    def _write(
        self, first_pulse: int, samples: np.ndarray, first_bin: int, scales: np.ndarray, order: np.ndarray
    ) -> Levels:
        """Copy int16 samples into the ring. `order` gives the place in them of each channel from fore to aft."""
        levels = Levels(np.empty(scales.shape), np.empty(scales.shape))
        block = samples.view(np.int32).reshape(samples.shape[:-1])
        # numba would compile the kernel once for arrays that can be written and again for those that cannot.
        block.flags.writeable = False
        _store(self.up_to(first_pulse), block, scales, order, first_bin, self._plan.bins, levels)
        return levels

    def memory_of(self, first_pulse: int, count: int) -> np.ndarray:
        """The chunks in which `count` pulses from `first_pulse` on will be stored, as far as the end of the ring."""
        place = first_pulse % self.capacity
        return self._samples[place // CHUNK_PULSES : -(-(place + count) // CHUNK_PULSES)]

    def discard(self, pulses: np.ndarray) -> None:
        """Stop holding the pulses that have these indices."""
        self._held[pulses % self.capacity] = NO_PULSE

    def up_to(self, stop_pulse: int) -> Pulses:
        """The view that ends before `stop_pulse`, and reaches `plan.history_pulses` back from the newest pulse."""
        first_pulse = max(stop_pulse, self.stop_pulse) - self._plan.history_pulses
        return Pulses(self._samples, self._scales, self._held, first_pulse, stop_pulse)


@inlined
def holds(pulses: Pulses, pulse: int) -> bool:
    """Whether a pulse is held, and lies within the view."""
    return _holds_at(pulses, pulse, pulse % len(pulses.held))


@inlined
def _holds_at(pulses: Pulses, pulse: int, place: int) -> bool:
    return max(pulses.first_pulse, 0) <= pulse < pulses.stop_pulse and pulses.held[place] == pulse


@leaf
def fill_scales(pulses: Pulses, first_pulse: int, out: np.ndarray) -> float:
    """Fill `out` (channel, pulse) with the scales from `first_pulse` on, over the largest, and return that unit.

    In that unit any data fit a float32. The scales of pulses that are not held are zero. If none is, the unit is 1.
    """
    unit = 0.0
    scales = pulses.scales
    place = first_pulse % len(pulses.held)
    for n in range(out.shape[1]):
        held = _holds_at(pulses, first_pulse + n, place)
        for channel in range(len(out)):
            out[channel, n] = scales[place, channel] if held else 0.0
            unit = max(unit, out[channel, n])
        place = next_place(pulses.samples, place)

    unit = unit or 1.0
    for channel in range(len(out)):
        for n in range(out.shape[1]):
            out[channel, n] /= unit
    return unit


@inlined
def next_place(samples: np.ndarray, place: int) -> int:
    """The place of the following pulse. It spares a loop over pulses the division of a modulo."""
    return place + 1 if place + 1 < len(samples) * CHUNK_PULSES else 0


@inlined
def read(samples: np.ndarray, place: int, channel: int, tile: int) -> Lanes:
    """One tile of one pulse as complex lanes, in steps. Tiles off the swath are zero."""
    return _unpacked(lanes.load(samples, _index_of(samples, place, channel, tile)))


@inlined
def read_bin(samples: np.ndarray, place: int, channel: int, tile: int, lane: int) -> complex:
    """One sample in steps: that of the range bin tile · LANES + lane."""
    pair = samples[_index_of(samples, place, channel, tile)][lane]
    return complex(np.int16(pair), pair >> _INT16_BITS)


@inlined
def read_ahead(samples: np.ndarray, place: int, channel: int, tile: int) -> None:
    """Start to fetch into the cache what `read` will be asked for."""
    lanes.prefetch(samples, _index_of(samples, place, channel, tile))


@inlined
def _index_of(samples: np.ndarray, place: int, channel: int, tile: int) -> tuple[int, int, int, int]:
    """The index in `Pulses.samples` of one tile of one pulse. A tile off the swath gives a tile of zeros."""
    stored_tile = min(max(tile + _BORDER_TILES, 0), samples.shape[2] - 1)
    return place // CHUNK_PULSES, channel, stored_tile, place % CHUNK_PULSES


@inlined
def _unpacked(pairs: Lanes) -> Lanes:
    """Complex lanes from stored int32 pairs. Shifting I up and down again extends its sign."""
    return join(pairs << _INT16_BITS >> _INT16_BITS, pairs >> _INT16_BITS)


@leaf
def _store(
    pulses: Pulses, block: np.ndarray, scales: np.ndarray, order: np.ndarray, first_bin: int, bins: int, levels: Levels
) -> None:
    """Write a (pulse, channel, range) block of int32 pairs from `pulses.stop_pulse` on, and fill its `levels`.

    The swath is its `bins` range bins from `first_bin` on. The stores go past the cache, which they would only flush.
    """
    samples = pulses.samples
    whole_tiles = bins // LANES
    for n in range(len(block)):
        place = (pulses.stop_pulse + n) % len(pulses.held)
        pulses.held[place] = pulses.stop_pulse + n
        for channel in range(len(order)):
            source = order[channel]
            pulses.scales[place, channel] = 0.0 if np.isnan(scales[n, source]) else scales[n, source]

            total = lanes.convert(0, np.float32)
            peak = lanes.convert(0, np.float32)
            for tile in range(-(-bins // LANES)):
                if tile < whole_tiles:
                    pairs = lanes.load(block, (n, source, first_bin + tile * LANES))
                else:
                    # The block may end with the swath, so its last run is moved down and padded with zeros.
                    spare = (tile + 1) * LANES - bins
                    last = lanes.load(block, (n, source, first_bin + bins - LANES))
                    pairs = lanes.where(lanes.places() < LANES - spare, lanes.pick(last, lanes.places() + spare), 0)
                lanes.stream(samples, _index_of(samples, place, channel, tile), pairs)
                value = _unpacked(pairs)
                total += abs(value.real) + abs(value.imag)
                peak = max(peak, max(abs(value.real), abs(value.imag)))
            levels.means[n, source] = lanes.total(total) / (PARTS * bins)
            levels.peaks[n, source] = lanes.largest(peak)
    lanes.finish_streaming()
