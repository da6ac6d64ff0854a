"""Blocks of pulses in, records out. The processor knows no socket, file or clock."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

import numpy as np

from streamgmti.chain import Chain
from streamgmti.config import Config
from streamgmti.doppler.samples import as_iq
from streamgmti.errors import InputError
from streamgmti.estimation.tracker import REJECTIONS
from streamgmti.flight import Flight
from streamgmti.navigation import Fix
from streamgmti.plan import Plan
from streamgmti.records import Record, Status

RecordT = TypeVar("RecordT", bound=Record)

MAX_PULSE_INDEX = 1 << 48
_COUNTERS = (
    "pulses_received",
    "pulses_missing",
    "pulses_late",
    "segments",
    "segments_untested",
    "detections_dropped",
    "tracks_dropped",
    "fixes_dropped",
    "targets",
    *(f"rejected_{cause}" for cause in REJECTIONS),
)


class Processor:
    """Turns streams of range-compressed pulses into records, the same however the pulses are cut into blocks.

    Its memory is set by the configuration and the number of range bins.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._stream = ""
        self._sequence = 0
        self._reset()

    def push(
        self,
        samples: np.ndarray,
        *,
        first_pulse: int | None = None,
        stream: str | None = None,
        navigation: Iterable[Fix] = (),
    ) -> list[Record]:
        """The records that a block completes.

        `samples` are complex (pulse, channel, range), or real with a fourth axis of I and Q, in any units.
        `first_pulse` defaults to the pulse after the last block. A new `stream` name ends the old stream.
        A block that cannot be used raises `InputError` and changes nothing.
        """
        return list(self._feed(samples, first_pulse, stream, navigation))

    def flush(self) -> list[Record]:
        """End the stream: the targets still in the beam, then its final status. Empty if none has begun."""
        if self._chain is None:
            return []
        records = [self._stamp(record) for record in self._chain.finish()]
        records.append(self._stamp(replace(self._status(), final=True)))
        self._reset()
        return records

    def status(self) -> Status:
        """The stream's health now, as the next record of the sequence."""
        return self._stamp(self._status())

    def _feed(
        self, samples: np.ndarray, first_pulse: int | None, stream: str | None, navigation: Iterable[Fix]
    ) -> Iterator[Record]:
        """As `push`, giving each record as soon as it is known."""
        iq = as_iq(samples, len(self._config.radar.phase_centers_m))
        if first_pulse is not None and not 0 <= first_pulse <= MAX_PULSE_INDEX:
            raise InputError(f"first_pulse is {first_pulse}; it must be from 0 to 2^48")
        if self._chain is None or stream not in (None, self._stream):
            plan = Plan.of(self._config, iq.shape[2])
            yield from self.flush()
            self._stream = self._stream if stream is None else stream
            self._flight = Flight(self._config, plan.history_pulses / plan.prf_hz)
            self._chain = Chain(plan, self._flight, self._counters)
        elif iq.shape[2] != self._chain.plan.bins:
            raise InputError(
                f"the block has {iq.shape[2]} range bins and its stream has {self._chain.plan.bins}; "
                "start a new stream when the swath changes"
            )
        self._counters["fixes_dropped"] += self._flight.add(navigation)
        first = self._next_pulse if first_pulse is None else int(first_pulse)
        late = min(max(self._next_pulse - first, 0), len(iq))
        self._counters["pulses_late"] += late
        if late == len(iq):
            return
        self._counters["pulses_missing"] += first + late - self._next_pulse
        self._counters["pulses_received"] += len(iq) - late
        self._next_pulse = first + len(iq)
        for record in self._chain.take(iq[late:], first + late):
            yield self._stamp(record)

    def _reset(self) -> None:
        self._chain: Chain | None = None
        self._counters = Counter(dict.fromkeys(_COUNTERS, 0))
        self._next_pulse = 0

    def _status(self) -> Status:
        return Status(
            time_s=self._next_pulse / self._config.radar.prf_hz,
            counters=dict(self._counters),
            calibration=self._chain.calibration() if self._chain else {},
        )

    def _stamp(self, record: RecordT) -> RecordT:
        start, utc = self._config.platform.start_time, None
        if start is not None and abs(record.time_s) < 1e9:
            utc = (
                (start + timedelta(seconds=record.time_s))
                .isoformat(timespec="microseconds")
                .replace("+00:00", "Z")
            )
        self._sequence += 1
        return replace(record, stream=self._stream, sequence=self._sequence - 1, utc=utc)
