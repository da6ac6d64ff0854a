"""The live loop: events from the feed through the engine to the publisher and the files."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from streamgmti.formats.outputs.sinks import Sink
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.records import Record, Segment, Status
from streamgmti.stream.feed import STALE_S, Feed
from streamgmti.stream.intake import Stream
from streamgmti.stream.picture import picture
from streamgmti.stream.publisher import PICTURE_TOPIC, ROADS_TOPIC, Publisher
from streamgmti.stream.recorder import Recorder
from streamgmti.stream.road_view import roads_message

_log = logging.getLogger(__name__)
_STATUS_INTERVAL_S, _PICTURE_INTERVAL_S, _ROADS_INTERVAL_S = 1.0, 0.18, 3.0
_SILENCE_WARNING_S = 3.0
# Once told to stop, the service searches what it has queued for this long, and sheds the rest.
_STOP_GRACE_S = 1.5


@dataclass(frozen=True)
class Policy:
    """With `shed_after_s`, segments whose pulses have waited longer in the queue are not searched."""

    once: bool = False
    wait_for_subscriber: bool = False
    shed_after_s: float | None = None


class Service:
    """`failures` are the outputs that broke. The service goes on without them."""

    def __init__(
        self,
        engine: Engine,
        feed: Feed,
        publisher: Publisher,
        sinks: Iterable[Sink],
        recorder: Recorder | None,
        policy: Policy,
    ) -> None:
        self._engine, self._feed, self._publisher = engine, feed, publisher
        self._sinks, self._recorder, self._policy = list(sinks), recorder, policy
        self.failures: list[str] = []
        self._marks_s = time.monotonic(), 0.0
        self._latency_s: float | None = None
        self._warned: set[str] = set()
        self._faults, self._illustrated_s = 0, {PICTURE_TOPIC: 0.0, ROADS_TOPIC: 0.0}
        self._done = False
        self._shed_from_s = float("inf")

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or with `once` until a stream has ended."""
        while self._policy.wait_for_subscriber and not stop.is_set():
            if self._publisher.subscribed(wait_ms=100):
                break
        while not (stop.is_set() or self._done):
            for stream, block in self._feed.poll():
                self._handle(stream, block)
            if self._feed.silent_s > STALE_S:
                self._emit(self._engine.release())
            if time.monotonic() >= self._marks_s[0] + _STATUS_INTERVAL_S and not self._done:
                self._emit([self._engine.stamp(self._engine.status())])
        self._shed_from_s = time.monotonic() + _STOP_GRACE_S
        for stream, block in self._feed.close():
            self._handle(stream, block)

    def _handle(self, stream: Stream, block: Block | None) -> None:
        if self._done:
            return
        if self._recorder and not self._survives("recording", self._recorder.take, stream, block):
            self._recorder = None
        now_s, limit_s = time.monotonic(), self._policy.shed_after_s
        shed = now_s > self._shed_from_s or (limit_s is not None and now_s - self._feed.arrived_s > limit_s)
        if block is None and self._engine.chain is None:
            # A stream that ends without a usable block still gets its last record.
            self._engine.stream = stream.name
            self._emit([self._engine.stamp(replace(self._engine.status(), final=True))])
        try:
            self._emit(self._engine.feed(block, stream.name, stream.config, shed) if block else self._engine.flush())
        except (ArithmeticError, LookupError, ValueError, MemoryError) as error:
            # A flight cannot be repeated, so a fault of ours costs the open tracks and not the rest of it.
            self._faults += 1
            _log.error("processing failed and starts afresh with the next block: %r", error)
            self._emit(self._engine.abandon())
        self._done = block is None and self._policy.once

    def _emit(self, records: Iterable[Record]) -> None:
        for record in records:
            fields = (self._with_service_figures(record) if isinstance(record, Status) else record).to_dict()
            self._publisher.write(fields)
            if isinstance(record, Segment):
                self._latency_s = max(self._latency_s or 0, time.monotonic() - self._feed.arrived_s)
                self._illustrate(record)
            self._sinks = [sink for sink in self._sinks if self._survives("an output", sink.write, fields)]

    def _illustrate(self, segment: Segment) -> None:
        for topic, interval_s, message in (
            (PICTURE_TOPIC, _PICTURE_INTERVAL_S, picture),
            (ROADS_TOPIC, _ROADS_INTERVAL_S, roads_message),
        ):
            due = time.monotonic() >= self._illustrated_s[topic] + interval_s
            if due and segment.cells_tested and self._engine.chain and self._publisher.subscribed(topic):
                self._illustrated_s[topic] = time.monotonic()
                self._publisher.write(message(self._engine.chain, segment))

    def _survives(self, name: str, action: Callable[..., None], *arguments: object) -> bool:
        try:
            action(*arguments)
        except OSError as error:
            self.failures.append(f"{name} has stopped: {error.strerror} ({error.filename})")
            return False
        return True

    def _with_service_figures(self, status: Status) -> Status:
        now_s, (then_s, waited_s) = time.monotonic(), self._marks_s
        warnings = [*status.warnings, *self.failures]
        for warning in warnings:
            if (kind := warning.rpartition(";")[2][:30]) not in self._warned:
                self._warned.add(kind)
                _log.warning(warning)
        if self._engine.chain and self._feed.silent_s > _SILENCE_WARNING_S:
            warnings.append(f"no pulses for {self._feed.silent_s:.0f} s; check the sender")
        status = replace(
            status,
            counters=status.counters | self._feed.intake.counters | {"processing_faults": self._faults},
            warnings=tuple(warnings),
            load=min(max(1 - (self._feed.waited_s - waited_s) / (now_s - then_s), 0.0), 1.0),
            latency_s=self._latency_s,
            queue_bytes=self._feed.receiver.queued_bytes,
        )
        self._marks_s, self._latency_s = (now_s, self._feed.waited_s), None
        return status
