"""A recording of any format, as the blocks that a live feed would have given."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from streamgmti.config import Config
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.layout import Pulses
from streamgmti.model.modes import Mode
from streamgmti.pulses.blocks import Block
from streamgmti.support.units import MIB

# Blocks are about this large, which is where reading and loopback sockets are fastest.
_BLOCK_BYTES = 4 * MIB
# A sample is counted as complex64 for that, whatever the file holds.
_SAMPLE_BYTES = np.dtype(np.complex64).itemsize
# A block has no more pulses than this however small they are, so that a replay is not much burstier than a radar.
_MAX_BLOCK_PULSES = 64


@dataclass(frozen=True)
class Recording:
    """A stream's pulses with its settings and fixes. A pulse's *place* counts the pulses before it in the file.

    `captures` pair a place with its pulse index, one for the start and one after each gap.

    `files` are all that its pulses and navigation come from, and those that they would if they existed.
    `announced` says that the live stream gave its own radar and platform.
    `changes` pair a pulse index with the mode that the radar is in from there on. Before them it is as `config` says.
    """

    stream: str
    config: Config
    pulses: Pulses
    captures: tuple[tuple[int, int], ...] = ((0, 0),)
    navigation: NavigationLog = field(default_factory=NavigationLog)
    announced: bool = False
    files: tuple[Path, ...] = ()
    changes: tuple[tuple[int, Mode], ...] = ()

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
        """The pulse indices from the first to the last, gaps included."""
        runs = [run for _, run in self.runs if run]
        return range(runs[0].start, runs[-1].stop)

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """The mode of `config`, and then that of each change."""
        return Mode.of(self.config.radar), *(mode for _, mode in self.changes)

    @property
    def duration_s(self) -> float:
        """How long its span lasts."""
        span = self.span
        return self.time_s(span.stop) - self.time_s(span.start)

    @property
    def highest_prf_hz(self) -> float:
        return max(mode.prf_hz for mode in self.modes)

    def time_s(self, pulse: int) -> float:
        return self.modes[self._changes_by(pulse)].time_s(pulse)

    def pulses_at(self, time_s: np.ndarray) -> np.ndarray:
        """The fractional pulse index of each time."""
        starts_s = np.maximum.accumulate([-math.inf, *(mode.time_s(pulse) for pulse, mode in self.changes)])
        stops = np.array([*(pulse for pulse, _ in self.changes), math.inf])
        prfs_hz, offsets_s = np.array([(mode.prf_hz, mode.clock_offset_s) for mode in self.modes]).T
        which = np.searchsorted(starts_s, time_s, "right") - 1
        return np.asarray(np.minimum((time_s - offsets_s[which]) * prfs_hz[which], stops[which]))

    def with_navigation(self, log: NavigationLog) -> "Recording":
        """The recording with these fixes.

        Fixes that do not say when they came have been placed by the first PRF, and are moved to their own pulses.
        """
        if self.changes and len(log):
            time_s = log.time_s + self.config.navigation.time_offset_s
            if np.all(np.abs(log.pulses - time_s * self.config.radar.prf_hz) <= 1):
                log = replace(log, pulses=np.maximum.accumulate(np.floor(self.pulses_at(time_s))))
        return replace(self, navigation=log)

    def before_changes(self) -> "Recording | None":
        """The part that is as `config` says, if there is one."""
        stop = self.changes[0][0] if self.changes else math.inf
        runs = [(place, run) for place, run in self.runs if run and run.start < stop]
        if not runs:
            return None
        place, last = runs[-1]
        pulses = replace(self.pulses, count=place + int(min(last.stop, stop)) - last.start)
        return replace(self, pulses=pulses, captures=tuple((place, run.start) for place, run in runs), changes=())

    def blocks(self, start_pulse: int = 0, stop_pulse: float = math.inf) -> Iterator[Block]:
        """Read the pulses from one index up to another, each block with the fixes that came with it.

        If the radar ever changes its mode, each block says which it is in.
        """
        pulse_bytes = _SAMPLE_BYTES * self.pulses.channels * self.pulses.bins
        size = max(min(_BLOCK_BYTES // pulse_bytes, _MAX_BLOCK_PULSES), 1)
        navigation = self.navigation
        borders = self._borders
        given = navigation.first_needed(start_pulse, self.highest_prf_hz)
        for place, run in self.runs:
            first = max(run.start, start_pulse)
            end = int(min(run.stop, stop_pulse))
            while first < end:
                following = int(np.searchsorted(borders, float(first), "right"))
                stop = int(min((first // size + 1) * size, end, *borders[following : following + 1]))
                reached = navigation.count_before(stop)
                samples = self.pulses.read(place + first - run.start, place + stop - run.start)
                mode = self.modes[self._changes_by(first)] if self.changes else None
                yield Block(first, samples, navigation.fixes(given, reached), mode)
                first = stop
                given = max(reached, given)

    def _changes_by(self, pulse: int) -> int:
        """How many changes there are up to and with this pulse."""
        return bisect.bisect_right(self.changes, pulse, key=lambda change: change[0])

    @cached_property
    def _borders(self) -> np.ndarray:
        """The pulses with which a block must begin."""
        return np.union1d(self._late_pulses, [pulse for pulse, _ in self.changes])

    @property
    def _late_pulses(self) -> np.ndarray:
        """The pulses with which fixes came late. A block begins with each, or its fix would be seen too soon."""
        log = self.navigation
        due = self.pulses_at(log.time_s + self.config.navigation.time_offset_s)
        return np.asarray(log.pulses[log.pulses > due + 1])
