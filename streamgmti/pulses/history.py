"""The recent pulses, kept as 16-bit I and Q with one power-of-two scale per pulse and channel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.samples import quantize
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import join
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference

# A tile is `LANES` range bins, which fill one cache line. Its lines for this many pulses fill a page of memory.
CHUNK_PULSES = 64
_INT16_BITS = 16


@by_reference
class Pulses(NamedTuple):
    """A history, of which only the pulses from `first_pulse` up to `stop_pulse` may be used.

    `samples` is (chunk, channel, 1 + tile, pulse, bin), with I and Q as the halves of an int32, and a tile of zeros at
    each end. A pulse's place in the ring is its index modulo the length of `scales` (place, channel). `held` (place)
    says which pulse is there, if a usable one is.
    """

    samples: np.ndarray
    scales: np.ndarray
    held: np.ndarray
    first_pulse: int
    stop_pulse: int


class Levels(NamedTuple):
    """The mean and the largest size of the int16 values in each (pulse, channel)."""

    means: np.ndarray
    peaks: np.ndarray


class Rows(NamedTuple):
    """A copy of some pulses: complex64 `values` (pulse, channel, range) times `scales` (pulse, channel).

    The scale is zero where a pulse is not held, or a channel of it is empty in these range bins.
    """

    first_pulse: int
    values: np.ndarray
    scales: np.ndarray


class History:
    """It keeps `plan.history_pulses` pulses, and `plan.lead_pulses` more that may be stored while those are being read.

    `stop_pulse` is the one after the last that was stored.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._order = np.array(plan.order)
        chunks = -(-(plan.history_pulses + plan.lead_pulses) // CHUNK_PULSES)
        self.capacity = chunks * CHUNK_PULSES
        self._samples = aligned((chunks, plan.channels, -(-plan.bins // LANES) + 2, CHUNK_PULSES, LANES), np.int32)
        self._scales = np.zeros((self.capacity, plan.channels))
        self._held = np.full(self.capacity, -1, np.int64)
        self.stop_pulse = 0

    def store(self, first_pulse: int, samples: np.ndarray, first_bin: int, scales: np.ndarray) -> Levels:
        """Keep the swath from `first_bin` on of int16 `samples` (pulse, channel, range, I/Q), with their `scales`."""
        levels = self._write(first_pulse, samples, first_bin, scales, self._order)
        self.stop_pulse = first_pulse + len(samples)
        return levels

    def rows(self, pulses: range, bins: range | None = None) -> Rows:
        """With the channels from fore to aft. Only rows of the whole swath, with no `bins` given, can be rewritten."""
        numbers = np.arange(pulses.start, pulses.stop)
        bins = bins or range(self._plan.bins)
        places = numbers % self.capacity
        tiles = slice(1 + bins.start // LANES, 1 + -(-bins.stop // LANES))
        pairs = self._samples[places // CHUNK_PULSES, :, tiles, places % CHUNK_PULSES]
        pairs = pairs.reshape(len(places), self._plan.channels, -1)[:, :, bins.start % LANES :][:, :, : len(bins)]
        present = (self._held[places] == numbers)[:, None] & pairs.any(axis=2)
        values = pairs.view(np.int16).astype(np.float32).view(np.complex64)
        return Rows(pulses.start, values, self._scales[places] * present)

    def rewrite(self, rows: Rows) -> Iterator[tuple[int, np.ndarray, Levels]]:
        """Put back the pulses that had all their channels. Gives each run's first pulse, its scales and its levels."""
        whole = np.concatenate([[False], (rows.scales > 0).all(axis=1), [False]])
        for start, stop in np.flatnonzero(np.diff(whole)).reshape(-1, 2).tolist():
            samples, _, scales = quantize(rows.values[start:stop, :, :, None].view(np.float32), range(self._plan.bins))
            scales *= rows.scales[start:stop]
            first_pulse = rows.first_pulse + start
            yield first_pulse, scales, self._write(first_pulse, samples, 0, scales, np.arange(self._plan.channels))

    def _write(
        self, first_pulse: int, samples: np.ndarray, first_bin: int, scales: np.ndarray, order: np.ndarray
    ) -> Levels:
        levels = Levels(np.empty(scales.shape), np.empty(scales.shape))
        block = samples.view(np.int32).reshape(samples.shape[:3])
        block.flags.writeable = False
        _store(self.up_to(first_pulse), block, scales, order, first_bin, self._plan.bins, levels)
        return levels

    def memory_of(self, first_pulse: int, count: int) -> np.ndarray:
        """The chunks in which so many pulses will be stored, as far as the end of the ring."""
        place = first_pulse % self.capacity
        return self._samples[place // CHUNK_PULSES : -(-(place + count) // CHUNK_PULSES)]

    def discard(self, pulses: np.ndarray) -> None:
        self._held[pulses % self.capacity] = -1

    def up_to(self, stop_pulse: int) -> Pulses:
        first_pulse = max(stop_pulse, self.stop_pulse) - self._plan.history_pulses
        return Pulses(self._samples, self._scales, self._held, first_pulse, stop_pulse)


@inlined
def holds(pulses: Pulses, pulse: int) -> bool:
    """Whether a pulse is there and usable."""
    return _holds_at(pulses, pulse, pulse % len(pulses.held))


@inlined
def _holds_at(pulses: Pulses, pulse: int, place: int) -> bool:
    return max(pulses.first_pulse, 0) <= pulse < pulses.stop_pulse and pulses.held[place] == pulse


@leaf
def fill_scales(pulses: Pulses, first_pulse: int, out: np.ndarray) -> float:
    """The (channel, pulse) scales from a pulse on, in a unit that lets any data fit a float32. Returns that unit.

    They are zero for the pulses that are not held.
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
    return place + 1 if place + 1 < len(samples) * CHUNK_PULSES else 0


@inlined
def read(samples: np.ndarray, place: int, channel: int, tile: int) -> Lanes:
    """One tile of one pulse as complex lanes, without its scale. Tiles off the swath are zero."""
    return _unpacked(lanes.load(samples, _line(samples, place, channel, tile)))


@inlined
def read_bin(samples: np.ndarray, place: int, channel: int, tile: int, lane: int) -> complex:
    """One lane of the same."""
    pair = samples[_line(samples, place, channel, tile)][lane]
    return complex(np.int16(pair), pair >> _INT16_BITS)


@inlined
def read_ahead(samples: np.ndarray, place: int, channel: int, tile: int) -> None:
    """Start to fetch what `read` will be asked for."""
    lanes.prefetch(samples, _line(samples, place, channel, tile))


@inlined
def _line(samples: np.ndarray, place: int, channel: int, tile: int) -> tuple[int, int, int, int]:
    return place // CHUNK_PULSES, channel, min(max(tile + 1, 0), samples.shape[2] - 1), place % CHUNK_PULSES


@inlined
def _unpacked(pairs: Lanes) -> Lanes:
    return join(pairs << _INT16_BITS >> _INT16_BITS, pairs >> _INT16_BITS)


@leaf
def _store(
    pulses: Pulses, block: np.ndarray, scales: np.ndarray, order: np.ndarray, first_bin: int, bins: int, levels: Levels
) -> None:
    """The block begins at `pulses.stop_pulse`. Its levels are measured on the way."""
    samples = pulses.samples
    whole_tiles = bins // LANES
    for n in range(len(block)):
        place = (pulses.stop_pulse + n) % len(pulses.held)
        pulses.held[place] = pulses.stop_pulse + n
        for channel in range(len(order)):
            source = order[channel]
            pulses.scales[place, channel] = 0.0 if np.isnan(scales[n, source]) else scales[n, source]
            total = peak = lanes.convert(0, np.float32)
            for tile in range(-(-bins // LANES)):
                if tile < whole_tiles:
                    pairs = lanes.load(block, (n, source, first_bin + tile * LANES))
                else:
                    spare = (tile + 1) * LANES - bins
                    last = lanes.load(block, (n, source, first_bin + bins - LANES))
                    pairs = lanes.where(lanes.places() < LANES - spare, lanes.pick(last, lanes.places() + spare), 0)
                lanes.stream(samples, _line(samples, place, channel, tile), pairs)
                value = _unpacked(pairs)
                total += abs(value.real) + abs(value.imag)
                peak = max(peak, max(abs(value.real), abs(value.imag)))
            levels.means[n, source] = lanes.total(total) / (2 * bins)
            levels.peaks[n, source] = lanes.largest(peak)
    lanes.finish_streaming()
