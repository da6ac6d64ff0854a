"""Putting one stream's blocks in order, and telling a gap from a stray index."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamgmti.pulses.blocks import Block

# A block that has jumped ahead waits for this many others to close the gap.
_PATIENCE_BLOCKS = 8
# No more than this many wait at one time.
_MAX_HELD = 4
# With nothing after it to confirm a jump, a longer one than this is not believed.
_BELIEVABLE_GAP_S = 60.0
# A block this close behind another confirms it.
_CLOSE_S = 1.0


class _Held(NamedTuple):
    """A block that is ahead of the others, and its number in the order of arrival."""

    number: int
    block: Block


class Ordering:
    """A jump ahead counts as a gap once a second block follows on from it.

    `on_stray` is shown each block that is dropped for its index.
    """

    def __init__(self, prf_hz: float, counters: Counter[str], on_stray: Callable[[Block], None]) -> None:
        self.prf_hz = prf_hz
        self._counters = counters
        self._on_stray = on_stray
        self.first_pulse: int | None = None
        self.next_pulse = 0
        self._held: list[_Held] = []
        # Blocks are numbered as they arrive. These are the latest number, and that of the latest that came in order.
        self._count = 0
        self._in_order = 0

    def add(self, block: Block) -> Iterator[Block]:
        """The blocks that can go on, in order. Their repeated pulses are counted, and left for the engine to drop."""
        self._count += 1
        if block.first_pulse <= self.next_pulse:
            self._in_order = self._count if block.stop_pulse > self.next_pulse else self._in_order
            yield self._pass(block)
        else:
            confirmed = [
                held for _, held in self._held if 0 <= block.first_pulse - held.stop_pulse <= _CLOSE_S * self.prf_hz
            ]
            self._held.append(_Held(self._count, block))
            if confirmed:
                yield from self._release(max(held.first_pulse for held in confirmed))
        while any(held.first_pulse <= self.next_pulse for _, held in self._held):
            yield from self._release(self.next_pulse)
        while self._held and (len(self._held) > _MAX_HELD or self._held[0].number < self._count - _PATIENCE_BLOCKS):
            self._drop(self._held.pop(0).block)

    def drain(self, final: bool) -> Iterator[Block]:
        """Nothing more is coming for now: pass on what is believable, and if `final` drop the rest."""
        for count, held in sorted(self._held, key=lambda entry: entry.block.first_pulse):
            if self.first_pulse is None or self._believable(count, held):
                yield from self._release(held.first_pulse)
        if final:
            self._counters["pulses_stray"] += sum(len(held.samples) for _, held in self._held)
            self._held.clear()

    def _believable(self, count: int, held: Block) -> bool:
        """A block that others have overtaken in order is a stray, unless it is only just ahead."""
        reach_s = _BELIEVABLE_GAP_S if count > self._in_order else _CLOSE_S
        return held.first_pulse - self.next_pulse <= reach_s * self.prf_hz

    def _release(self, last_pulse: int) -> Iterator[Block]:
        """The held blocks that begin up to `last_pulse`, in order. Those that are not believable are dropped."""
        due = sorted(
            (entry for entry in self._held if entry.block.first_pulse <= last_pulse),
            key=lambda entry: entry.block.first_pulse,
        )
        self._held = [entry for entry in self._held if entry.block.first_pulse > last_pulse]
        for count, held in due:
            if held.first_pulse == last_pulse or self._believable(count, held):
                yield self._pass(held)
            else:
                self._drop(held)

    def _drop(self, block: Block) -> None:
        self._counters["pulses_stray"] += len(block.samples)
        self._on_stray(block)

    def _pass(self, block: Block) -> Block:
        """Move on past a block, counting the pulses that are missing before it or repeated in it."""
        if self.first_pulse is None:
            self.first_pulse = block.first_pulse
            self.next_pulse = block.first_pulse
        self._counters["pulses_missing"] += max(block.first_pulse - self.next_pulse, 0)
        self._counters["pulses_late"] += max(min(self.next_pulse, block.stop_pulse) - block.first_pulse, 0)
        self.next_pulse = max(self.next_pulse, block.stop_pulse)
        return block
