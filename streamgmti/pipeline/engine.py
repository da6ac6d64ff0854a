"""Streams, counters and sequence numbers around the chain. `Processor` is its public face."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.model.maps import NO_MAPS, Maps
from streamgmti.model.modes import Mode, announced_values
from streamgmti.model.plan import Plan
from streamgmti.pipeline.back_end import Reported
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.handover import Margin, no_margin
from streamgmti.pipeline.succession import Succession
from streamgmti.pulses.blocks import MAX_PULSE_INDEX, Block
from streamgmti.pulses.samples import as_iq
from streamgmti.records import MAX_DATED_S, Record, Status
from streamgmti.screening.verdict import Rejection
from streamgmti.support.dates import utc_text

RecordT = TypeVar("RecordT", bound=Record)
Watcher = Callable[[Chain, Reported], None]

# Every status has all of these, from zero on.
_COUNTERS = (
    "pulses_before_start",
    "pulses_received",
    "pulses_missing",
    "pulses_late",
    "pulses_rejected",
    "pulses_unsearched",
    "pulses_offset",
    "pulses_interfered",
    "channel_steps",
    "breaks",
    "radar_changes",
    "segments",
    "segments_untested",
    "seeds_shed",
    "candidates_shed",
    "segments_shed",
    "segments_off_terrain",
    "detections_dropped",
    "tracks_dropped",
    "fixes_dropped",
    "targets",
    *(cause.counter for cause in Rejection if cause),
)


class Engine:
    """It checks blocks, counts lost and late pulses, starts and ends streams, and stamps every record."""

    def __init__(
        self,
        config: Config,
        maps: Maps = NO_MAPS,
        ordered: bool = False,
        watcher: Watcher | None = None,
        searching: bool = True,
    ) -> None:
        """`maps` are those that `config.map` names. `ordered` and `searching` are as for `Chain`.

        A `watcher` is shown each record of the chain. Only with one worker is the chain then as the record left it.
        """
        self.config = config
        self._maps = maps
        self._ordered = ordered
        self._watcher = watcher
        self._searching = searching
        self.stream = ""
        self._sequence = 0
        self._chains: Succession | None = None
        self.counters = Counter(dict.fromkeys(_COUNTERS, 0))
        self.next_pulse = 0

    @property
    def chain(self) -> Chain | None:
        """The open stream's latest chain. Each change of the radar's mode brings a new one."""
        return self._chains.chain if self._chains else None

    @property
    def mode(self) -> Mode:
        """The mode of the open stream's latest pulses, or the one in which a stream begins."""
        return self._chains.mode if self._chains else Mode.of(self.config.radar)

    def announced(self, radar: Mapping[str, Any], block: Block, stream: str) -> Mode:
        """The mode of a block that comes in order with a part of `[radar]`. It changes nothing.

        What comes with a stream's first block has held since pulse 0, as in a live header.
        """
        values = announced_values(self.config.radar, radar, "radar")
        chains = self._chains
        if chains is None or stream != self.stream:
            before = Mode.of(self.config.radar)
            pulse = 0
            next_pulse = block.first_pulse
        elif block.first_pulse < chains.first_pulse:
            # A repeat of pulses from before the latest change.
            return chains.mode
        else:
            before = chains.mode
            pulse = block.first_pulse
            next_pulse = self.next_pulse
        mode = before.changed(values, pulse)
        if mode != before and (block.first_pulse < next_pulse or not np.size(block.samples)):
            raise InputError(
                f"radar: a change must come with the pulses that it begins at, from pulse {next_pulse} on; "
                "leave it out of a block that is empty or repeated"
            )
        return mode

    def feed(
        self, block: Block, stream: str, config: Config | None = None, shed: bool = False, margin_db: Margin = no_margin
    ) -> Iterator[Record]:
        """Take in a block, and give each record as soon as it is known. A refused block changes nothing.

        `config` holds from the start of a new stream. With `shed`, segments are reported but not searched.
        `margin_db` sheds the weaker candidates of this block's segments. Only a block with a `mode` may have
        another number of range bins than those before.
        """
        begins = self.chain is None or stream != self.stream
        config = config if begins and config else self.config
        iq = as_iq(block.samples, len(config.radar.phase_centers_m))
        if not 0 <= block.first_pulse <= MAX_PULSE_INDEX:
            raise InputError(f"first_pulse is {block.first_pulse}; it must be from 0 to 2^48")
        if begins:
            plan = Plan.of(config, iq.shape[2])
            yield from self.flush()
            self.config = config
            self.stream = stream
            self._chains = Succession(config, plan, self._maps, self.counters, self._searching, self._ordered)
            self.counters["pulses_before_start"] = block.first_pulse
            self.next_pulse = block.first_pulse
        chains = self._chains
        bins = iq.shape[2]
        assert chains is not None
        if block.mode is None and bins != chains.bins:
            raise InputError(
                f"the block has {bins} range bins and its stream has {chains.bins}; "
                "announce the new window with `radar`, or start a new stream"
            )
        # How many of the block's pulses have indices that have already passed.
        late = min(max(self.next_pulse - block.first_pulse, 0), len(iq))
        if late < len(iq) and block.mode and (block.mode, bins) != (chains.mode, chains.bins):
            yield from self._stamped(chains.change(block.mode, bins, block.first_pulse + late))
        chains.chain.flight.add(block.navigation)
        self.counters["pulses_late"] += late
        if late < len(iq):
            self.counters["pulses_missing"] += block.first_pulse + late - self.next_pulse
            self.counters["pulses_received"] += len(iq) - late
            self.next_pulse = block.first_pulse + len(iq)
            yield from self._stamped(chains.take(iq[late:], block.first_pulse + late, shed, margin_db))

    def poll(self, wait: bool = False) -> Iterator[Record]:
        """The targets that other workers have found since the last call, or with `wait`, in all their work so far."""
        yield from self._stamped(self._chains.poll(wait) if self._chains else ())

    def release(self) -> Iterator[Record]:
        """The targets that are still in the beam. The stream stays open."""
        yield from self._stamped(self._chains.finish() if self._chains else ())

    def flush(self) -> Iterator[Record]:
        """End the stream: give the targets that are still in the beam, and then the final status."""
        yield from self.release()
        yield from self.abandon()

    def abandon(self) -> Iterator[Record]:
        """End the stream without its open tracks."""
        if self._chains is not None:
            self._chains.close()
            status = self.stamp(replace(self.status(), final=True))
            self._chains = None
            self.counters = Counter(dict.fromkeys(_COUNTERS, 0))
            self.next_pulse = 0
            yield status

    def status(self) -> Status:
        """The stream's health now. It is not yet stamped."""
        return Status(
            time_s=self.mode.time_s(self.next_pulse),
            counters=dict(self.counters),
            calibration=self.chain.calibration_figures() if self.chain else {},
            warnings=self._chains.warnings() if self._chains else (),
        )

    def stamp(self, record: RecordT) -> RecordT:
        """Give a record its stream, its date and the next sequence number."""
        start = self.config.platform.start_time
        utc = None
        if start is not None and abs(record.time_s) < MAX_DATED_S:
            utc = utc_text(start, record.time_s)
        self._sequence += 1
        simulated = self.config.recording.simulated or None
        return replace(record, stream=self.stream, sequence=self._sequence - 1, utc=utc, simulated=simulated)

    def _stamped(self, reports: Iterable[Reported]) -> Iterator[Record]:
        """Stamp a chain's records, and show each to the watcher."""
        for reported in reports:
            record = self.stamp(reported.record)
            if self._watcher and self.chain:
                self._watcher(self.chain, reported._replace(record=record))
            yield record
