"""Joining the blocks of receivers that each send one channel."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamgmti.model.navigation import Fix
from streamgmti.pulses.blocks import Block
from streamgmti.support.units import MIB

# A channel waits for the others until it is this far ahead of them, in flight time or in bytes.
MAX_WAIT_S = 2.0
MAX_WAIT_BYTES = 256 * MIB
# While no block is complete, only so many of the latest fixes are kept.
_MAX_WAITING_FIXES = 1000


class Pairing:
    """Keeps a queue of blocks for each channel, and joins the pulses that all of them have."""

    def __init__(self, channels: int, prf_hz: float, counters: Counter[str]) -> None:
        self._waiting: list[list[Block]] = [[] for _ in range(channels)]
        self.prf_hz = prf_hz
        self._counters = counters
        self._fixes: list[Fix] = []

    @property
    def empty(self) -> bool:
        return not any(self._waiting)

    @property
    def _max_pulses(self) -> float:
        return MAX_WAIT_S * self.prf_hz

    def add(self, channel: int, block: Block) -> Iterator[Block]:
        """The blocks that this one completes, in order of pulse."""
        self._fixes = [*self._fixes[-_MAX_WAITING_FIXES:], *block.navigation]
        own = self._waiting[channel]
        own.append(block)
        own.sort(key=lambda each: each.first_pulse)
        while all(self._waiting):
            heads = [queue[0] for queue in self._waiting]
            start = max(head.first_pulse for head in heads)
            stop = min(head.stop_pulse for head in heads)
            if start < stop and len({head.samples.shape[2] for head in heads}) > 1:
                # The receivers disagree on the number of range bins, so none of these pulses can be joined.
                start = stop
            elif start < stop:
                parts = [head.samples[start - head.first_pulse : stop - head.first_pulse] for head in heads]
                yield Block(start, np.concatenate(parts, axis=1), tuple(self._fixes))
                self._fixes = []
            elif start - stop > self._max_pulses and not _followed(self._waiting, start):
                # A lone block far ahead may be a stray, with its channel's true blocks still to come.
                break
            for queue, head in zip(self._waiting, heads, strict=True):
                self._counters["pulses_unpaired"] += max(min(start, stop) - head.first_pulse, 0)
                if head.stop_pulse == stop:
                    del queue[0]
                elif head.first_pulse < stop:
                    queue[0] = Block(stop, head.samples[stop - head.first_pulse :])
        while len(own) > 1 and (
            sum(len(each.samples) for each in own[1:]) > self._max_pulses
            or sum(each.samples.nbytes for each in own) > MAX_WAIT_BYTES
        ):
            self._counters["pulses_unpaired"] += len(own.pop(0).samples)

    def give_up(self) -> None:
        for queue in self._waiting:
            self._counters["pulses_unpaired"] += sum(len(block.samples) for block in queue)
            queue.clear()


def _followed(waiting: list[list[Block]], start: int) -> bool:
    """Whether some channel has a block at pulse `start`, and another that follows on from it."""
    return any(
        len(queue) > 1 and start == queue[0].first_pulse and queue[0].stop_pulse == queue[1].first_pulse
        for queue in waiting
    )
