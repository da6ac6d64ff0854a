"""A recording of any format, as the blocks that a live feed would have given."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from streamgmti.config import Config
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.layout import Pulses
from streamgmti.pulses.blocks import Block

# Blocks are about this large, which is where reading and loopback sockets are fastest.
_BLOCK_BYTES, _MAX_BLOCK_PULSES = 4 << 20, 64


@dataclass(frozen=True)
class Recording:
    """`captures` pair a place in the file with its pulse index, one for the start and one after each gap.

    `files` are all that its pulses and navigation come from, and those that they would if they existed.
    `announced` says that the live stream gave its own radar and platform.
    """

    stream: str
    config: Config
    pulses: Pulses
    captures: tuple[tuple[int, int], ...] = ((0, 0),)
    navigation: NavigationLog = field(default_factory=NavigationLog)
    announced: bool = False
    files: tuple[Path, ...] = ()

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
        navigation, late = self.navigation, self._late_pulses
        given = navigation.first_needed(start_pulse, self.config.radar.prf_hz)
        for place, run in self.runs:
            first, end = max(run.start, start_pulse), int(min(run.stop, stop_pulse))
            while first < end:
                following = int(np.searchsorted(late, float(first), "right"))
                stop = int(min((first // size + 1) * size, end, *late[following : following + 1]))
                reached = navigation.count_before(stop)
                samples = self.pulses.read(place + first - run.start, place + stop - run.start)
                yield Block(first, samples, navigation.fixes(given, reached))
                first, given = stop, max(reached, given)

    @cached_property
    def _late_pulses(self) -> np.ndarray:
        """A fix that came late must not be seen sooner than it was, so a block begins with each of these."""
        pulses = self.navigation.pulses
        return np.asarray(pulses[pulses > self.navigation.time_s * self.config.radar.prf_hz + 1])
