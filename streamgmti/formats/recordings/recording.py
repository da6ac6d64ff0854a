"""A recording of any format, as the blocks that a live feed would have given."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass

from streamgmti.config import Config
from streamgmti.formats.recordings.layout import Pulses
from streamgmti.model.navigation import Fix
from streamgmti.pulses.blocks import Block

# Blocks are about this large, which is where reading and loopback sockets are fastest.
_BLOCK_BYTES, _MAX_BLOCK_PULSES = 4 << 20, 64


@dataclass(frozen=True)
class Recording:
    """`captures` pair a place in the file with its pulse index, one for the start and one after each gap.

    `navigation` pairs each fix with the pulse that it comes with, in order.
    `announced` says that the live stream gave its own radar and platform.
    """

    stream: str
    config: Config
    pulses: Pulses
    captures: tuple[tuple[int, int], ...] = ((0, 0),)
    navigation: tuple[tuple[int, Fix], ...] = ()
    announced: bool = False

    @property
    def runs(self) -> list[tuple[int, range]]:
        """Each unbroken run's place in the file and its pulse indices."""
        ends = [place for place, _ in self.captures[1:]] + [self.pulses.count]
        return [
            (place, range(first, first + min(end, self.pulses.count) - place))
            for (place, first), end in zip(self.captures, ends, strict=True)
        ]

    @property
    def placed(self) -> bool:
        """Whether its targets will have a latitude and longitude."""
        return self.config.platform.latitude_deg is not None or len(self.navigation) > 1

    @property
    def span(self) -> range:
        """From the first pulse index to the last, gaps included."""
        runs = [run for _, run in self.runs if run]
        return range(runs[0].start, runs[-1].stop)

    def blocks(self, start_pulse: int = 0, stop_pulse: float = math.inf) -> Iterator[Block]:
        size = max(min(_BLOCK_BYTES // (8 * self.pulses.channels * self.pulses.bins), _MAX_BLOCK_PULSES), 1)
        prf_hz, due = self.config.radar.prf_hz, [pulse for pulse, _ in self.navigation]
        given = max(bisect.bisect_left(due, start_pulse - 10 * prf_hz) - 4, 0)
        # A fix that came late must not be seen sooner than it was, so a block begins with it.
        late = [pulse for pulse, fix in self.navigation if pulse > fix.time_s * prf_hz + 1]
        for place, run in self.runs:
            first, end = max(run.start, start_pulse), int(min(run.stop, stop_pulse))
            while first < end:
                following = bisect.bisect_right(late, first)
                stop = min((first // size + 1) * size, end, *late[following : following + 1])
                reached = bisect.bisect_left(due, stop)
                fixes = tuple(fix for _, fix in self.navigation[given:reached])
                yield Block(first, self.pulses.read(place + first - run.start, place + stop - run.start), fixes)
                first, given = stop, max(reached, given)
