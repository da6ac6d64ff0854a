"""A feed that is recorded as it comes, however far behind its processor is."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamgmti.pulses.blocks import Block
from streamgmti.stream.descriptions import Stream
from streamgmti.stream.feed import POLL_S, STOP_GRACE_S, Feed
from streamgmti.stream.intake import Event
from streamgmti.stream.recorder import Recorder
from streamgmti.support.units import MIB

# The memory allowed for a waiting block apart from its samples, and again for each of its fixes.
_ENTRY_BYTES = 1024
# When those add up to this, further blocks are recorded and not processed.
MAX_ENTRIES_BYTES = 256 * MIB
# Each message needs the interpreter's lock several times, and by default would wait up to 5 ms for it each time.
_SWITCH_INTERVAL_S = 2e-4


class _Waiting(NamedTuple):
    """An event. With `read`, which gives the block's new pulses from the recording, its samples are a placeholder."""

    stream: Stream
    block: Block | None
    arrived_s: float
    held_s: float
    read: Callable[[], np.ndarray] | None = None

    @property
    def sample_bytes(self) -> int:
        return self.block.samples.nbytes if self.block else 0

    @property
    def entry_bytes(self) -> int:
        return _ENTRY_BYTES * (1 + len(self.block.navigation if self.block else ()))


class RecordedFeed:
    """It stands in for its `Feed`, which a thread reads and records without waiting for the processor.

    Up to `limit_bytes` of samples wait in memory, and the others are read back from the recording when their turn
    comes. `failures` say why the recording has stopped. From then on the sender is held back instead.
    """

    def __init__(self, feed: Feed, recorder: Recorder, limit_bytes: int, once: bool) -> None:
        self._feed = feed
        self._recorder = recorder
        self._limit_bytes = limit_bytes
        self.failures: list[str] = []
        self.arrived_s = feed.arrived_s
        self.held_s = feed.held_s
        self.waited_s = 0.0
        self._queue: deque[_Waiting] = deque()
        self._memory_bytes = 0
        self._disk_bytes = 0
        self._entries_bytes = 0
        self._unprocessed = 0
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._error: BaseException | None = None
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._thread = threading.Thread(target=self._relay, args=[once], name="recorder")
        self._thread.start()

    @property
    def silent_s(self) -> float:
        return 0.0 if self._queue else self._feed.silent_s

    @property
    def queued_bytes(self) -> int:
        return self._feed.queued_bytes + self._memory_bytes + self._disk_bytes

    @property
    def counters(self) -> dict[str, int]:
        return self._feed.counters | {"pulses_unprocessed": self._unprocessed}

    def warnings(self, since_s: float) -> list[str]:
        warnings = self._feed.warnings(since_s)
        if self._disk_bytes:
            warnings.append(f"processing is {time.monotonic() - self.arrived_s:.0f} s behind; the recording is not")
        if self._unprocessed:
            warnings.append(f"{self._unprocessed:,} pulses were recorded and not processed; process the recording")
        return warnings

    def poll(self) -> Iterator[Event]:
        before_s = time.monotonic()
        with self._changed:
            due = self._changed.wait_for(lambda: self._queue and not self._recorder_is_behind, POLL_S)
        self.waited_s += time.monotonic() - before_s
        if due:
            yield from self._next(read_back=True)
        elif self._error and not self._queue:
            raise self._error

    def close(self) -> Iterator[Event]:
        """The remaining events. What still waits in the recording after `STOP_GRACE_S` is left there."""
        last_s = time.monotonic() + STOP_GRACE_S
        self.stop()
        while self._queue:
            yield from self._next(read_back=time.monotonic() < last_s)

    def stop(self) -> None:
        """Record all that has been accepted, and close the recording."""
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        self._thread.join()

    @property
    def _recorder_is_behind(self) -> bool:
        """Whether messages wait to be recorded. The processor then yields, since the two share the interpreter."""
        return self._feed.queued_bytes > 0 and self._thread.is_alive() and not self.failures

    def _next(self, read_back: bool) -> Iterator[Event]:
        """The oldest event. Samples that wait on disk are read back, or else counted as unprocessed."""
        with self._changed:
            waiting = self._queue.popleft()
            self._account(waiting, -1)
            self._changed.notify_all()
        stream, block, self.arrived_s, self.held_s, read = waiting
        if block is None or read is None:
            yield stream, block
            return
        fresh = None
        with suppress(OSError):
            fresh = read() if read_back else None
        if fresh is None:
            with self._changed:
                self._unprocessed += len(block.samples)
            return
        # The recording leaves out repeated pulses, and the engine only counts them.
        samples = np.zeros(block.samples.shape, block.samples.dtype)
        if len(fresh):
            samples[-len(fresh) :] = fresh
        yield stream, replace(block, samples=samples)

    def _relay(self, once: bool) -> None:
        """The recording thread: write each event, then queue it for the processor."""
        try:
            with closing(self._recorder):
                for stream, block in self._feed.events(self._stopping, once):
                    waiting = _Waiting(stream, block, self._feed.arrived_s, self._feed.held_s)
                    self._put(waiting, self._record(stream, block))
        except BaseException as error:
            self._error = error

    def _record(self, stream: Stream, block: Block | None) -> Callable[[], np.ndarray] | None:
        """Write an event, and return what reads its pulses back. None once the recording has stopped."""
        if self.failures:
            return None
        try:
            return self._recorder.take(stream, block)
        except OSError as error:
            self.failures.append(f"recording has stopped: {error.strerror} ({error.filename})")
        except MemoryError:
            self.failures.append("recording has stopped: out of memory")
        return None

    def _put(self, waiting: _Waiting, read: Callable[[], np.ndarray] | None) -> None:
        """Queue an event: with its samples while memory allows, and otherwise with the means to read them back."""
        block = waiting.block
        with self._changed:
            if block is not None and read is None:
                self._changed.wait_for(lambda: self._memory_bytes < self._limit_bytes or self._stopping.is_set())
            elif block is not None and self._entries_bytes >= MAX_ENTRIES_BYTES:
                self._unprocessed += len(block.samples)
                return
            elif block is not None and self._memory_bytes >= self._limit_bytes:
                placeholder = np.broadcast_to(np.zeros((), block.samples.dtype), block.samples.shape)
                waiting = waiting._replace(block=replace(block, samples=placeholder), read=read)
            self._queue.append(waiting)
            self._account(waiting, 1)
            if not self._recorder_is_behind:
                self._changed.notify_all()

    def _account(self, waiting: _Waiting, sign: int) -> None:
        if waiting.read:
            self._disk_bytes += sign * waiting.sample_bytes
            self._entries_bytes += sign * waiting.entry_bytes
        else:
            self._memory_bytes += sign * (waiting.sample_bytes + waiting.entry_bytes)
