"""The live loop: events from the feed through the engine to the publisher and the files."""

import logging
import math
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from streamgmti.errors import InputError
from streamgmti.formats.outputs.sinks import Sink
from streamgmti.model.modes import Mode
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.records import Record, Segment, Status
from streamgmti.stream.descriptions import Stream
from streamgmti.stream.feed import STALE_S, STOP_GRACE_S, Feed
from streamgmti.stream.flight_order import InFlightOrder
from streamgmti.stream.losses import SPELL_S, Losses
from streamgmti.stream.overload import Pace
from streamgmti.stream.picture import picture
from streamgmti.stream.publisher import PICTURE_TOPIC, ROADS_TOPIC, Publisher
from streamgmti.stream.recorded_feed import RecordedFeed
from streamgmti.stream.road_view import roads_message
from streamgmti.support.logs import Throttle

_log = logging.getLogger(__name__)
_STATUS_INTERVAL_S = 1.0
_PICTURE_INTERVAL_S = 0.18
_ROADS_INTERVAL_S = 3.0
_SILENCE_WARNING_S = 3.0
_ENGINE_LOSSES = ("pulses_rejected", "seeds_shed", "candidates_shed", "segments_shed")
# A warning is logged once. Its kind is told by this many characters of its advice, which hold no changing number.
_WARNING_KIND_CHARACTERS = 30
_SUBSCRIBER_POLL_MS = 100


@dataclass(frozen=True)
class Policy:
    """When a service begins, ends and sheds. `shed_after_s` is as for `Pace`."""

    once: bool = False
    wait_for_subscriber: bool = False
    shed_after_s: float | None = None


class Service:
    """The live loop. It outlives a broken output and a fault in processing, and keeps both in `failures`."""

    def __init__(
        self, engine: Engine, feed: Feed | RecordedFeed, publisher: Publisher, sinks: Iterable[Sink], policy: Policy
    ) -> None:
        self._engine = engine
        self._feed = feed
        self._publisher = publisher
        self._sinks = [InFlightOrder(each, engine) if getattr(each, "clocked", False) else each for each in sinks]
        self._policy = policy
        self._failures: list[str] = []
        self._stream: Stream | None = None
        self._losses = Losses()
        self._last_end_s = -math.inf
        self._last_fault = ""
        self._throttle = Throttle()
        # When the last status was made, and for how long the feed had been waited for by then.
        self._status_s = time.monotonic()
        self._waited_s = 0.0
        self._latency_s: float | None = None
        self._warned: set[str] = set()
        self._faults = 0
        self._illustrated_s = {PICTURE_TOPIC: 0.0, ROADS_TOPIC: 0.0}
        self._pace = Pace(policy.shed_after_s)
        self._done = False
        self._shed_from_s = float("inf")

    @property
    def failures(self) -> list[str]:
        faults = f"processing has failed {self._faults} times, and lost its open tracks each time; {self._last_fault}"
        return [*self._feed.failures, *self._failures, *([faults] if self._faults else [])]

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, or with `once` until a stream has ended."""
        while self._policy.wait_for_subscriber and not stop.is_set():
            if self._publisher.subscribed(wait_ms=_SUBSCRIBER_POLL_MS):
                break
        while not (stop.is_set() or self._done):
            for stream, block in self._feed.poll():
                self._handle(stream, block)
            self._process(self._engine.release() if self._feed.silent_s > STALE_S else self._engine.poll())
            if time.monotonic() >= self._status_s + _STATUS_INTERVAL_S and not self._done:
                self._emit([self._engine.stamp(self._engine.status())])
        self._shed_from_s = time.monotonic() + STOP_GRACE_S
        for stream, block in self._feed.close():
            self._handle(stream, block)

    def _handle(self, stream: Stream, block: Block | None) -> None:
        """Process a block, or without one end its stream."""
        if self._done:
            return
        self._stream = stream
        engine = self._engine
        if block is not None:
            now_s = time.monotonic()
            mode = block.mode or Mode.of(stream.config.radar)
            feed = self._feed
            flight_s = mode.time_s(block.stop_pulse)
            deadline = self._pace.deadline(flight_s, feed.arrived_s, now_s, feed.queued_bytes > 0, feed.held_s)
            shed = now_s > self._shed_from_s or deadline.passed
            self._process(engine.feed(block, stream.name, stream.config, shed, deadline.margin_db))
            self._losses.watch({name: engine.counters[name] for name in _ENGINE_LOSSES}, now_s, mode.prf_hz)
            return
        if stream.unusable and self._policy.once:
            self._failures.append(stream.unusable)
        if engine.chain is None:
            # A stream that ends without a usable block still gets its last record.
            engine.stream = stream.name
            self._emit([engine.stamp(replace(engine.status(), final=True))])
        self._process(engine.flush())
        self._stream = None
        self._losses = Losses()
        self._last_end_s = self._feed.arrived_s
        self._pace = Pace(self._policy.shed_after_s)
        self._done = self._policy.once

    def _process(self, records: Iterable[Record]) -> None:
        """Compute and publish records.

        A flight cannot be repeated, so a fault of ours costs the open tracks and not the rest of it.
        """
        try:
            self._emit(records)
        except Exception as error:
            self._faults += 1
            causes = {MemoryError: "it is out of memory", InputError: str(error)}
            self._last_fault = next((text for kind, text in causes.items() if isinstance(error, kind)), repr(error))
            if self._throttle.allows(type(error), time.monotonic()):
                _log.error("processing failed and starts afresh with the next block: %s", self._last_fault)
            self._emit(self._engine.abandon())

    def _emit(self, records: Iterable[Record]) -> None:
        for record in records:
            fields = (self._with_service_figures(record) if isinstance(record, Status) else record).to_dict()
            self._publisher.write(fields)
            if isinstance(record, Segment):
                self._latency_s = max(self._latency_s or 0, time.monotonic() - self._feed.arrived_s)
                self._illustrate(record)
            self._sinks = [sink for sink in self._sinks if self._takes(sink, fields)]

    def _illustrate(self, segment: Segment) -> None:
        """Publish a picture and the roads, if they are due and somebody has asked for them."""
        for topic, interval_s, message in (
            (PICTURE_TOPIC, _PICTURE_INTERVAL_S, picture),
            (ROADS_TOPIC, _ROADS_INTERVAL_S, roads_message),
        ):
            due = time.monotonic() >= self._illustrated_s[topic] + interval_s
            if due and segment.cells_tested and self._engine.chain and self._publisher.subscribed(topic):
                self._illustrated_s[topic] = time.monotonic()
                self._publisher.write(message(self._engine.chain, segment))

    def _takes(self, sink: Sink, fields: dict[str, Any]) -> bool:
        """Write a record to a sink. False if the sink has failed."""
        try:
            sink.write(fields)
        except OSError as error:
            self._failures.append(f"an output has stopped: {error.strerror} ({error.filename})")
            return False
        return True

    def _with_service_figures(self, status: Status) -> Status:
        """The engine's status with the feed's counters and warnings, the load and the latency."""
        now_s = time.monotonic()
        warnings = [*status.warnings, *self.failures]
        for warning in warnings:
            advice = warning.split(";")[-1]
            if (kind := advice[:_WARNING_KIND_CHARACTERS]) not in self._warned:
                self._warned.add(kind)
                _log.warning(warning)
        since_s = self._last_end_s if status.final else now_s - SPELL_S
        warnings += [*self._feed.warnings(since_s), *self._losses.warnings(since_s)]
        if self._stream:
            warnings += self._stream.warnings
        if self._engine.chain and self._feed.silent_s > _SILENCE_WARNING_S:
            warnings.append(f"no pulses for {self._feed.silent_s:.0f} s; check the sender")
        status = replace(
            status,
            counters=status.counters | self._feed.counters | {"processing_faults": self._faults},
            warnings=tuple(dict.fromkeys(warnings)),
            load=busy_share(self._feed.waited_s - self._waited_s, now_s - self._status_s),
            latency_s=self._latency_s,
            queue_bytes=self._feed.queued_bytes,
        )
        self._status_s = now_s
        self._waited_s = self._feed.waited_s
        self._latency_s = None
        return status


def busy_share(waited_s: float, elapsed_s: float) -> float:
    """The status's `load`: the share of the time that was not spent waiting for the feed."""
    return min(max(1 - waited_s / elapsed_s, 0.0), 1.0)
