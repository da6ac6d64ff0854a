"""Reading a processor's records."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgpack
import zmq

from streamgmti.records import Record, from_dict
from streamgmti.stream.handshakes import WAIT_NOTICE_S, ClientHandshakes
from streamgmti.stream.sockets import Keys, connect
from streamgmti.support.units import MS_PER_S

_log = logging.getLogger(__name__)
# A loop that must notice a request to stop waits this long for each message.
POLL_S = 0.1


class Subscription:
    """A SUB socket that gives messages as dictionaries. Those that are not msgpack maps are skipped.

    A processor's refusal is logged. For a `command` a long wait is too, and the last refusal raises `InputError`.
    """

    def __init__(
        self, endpoints: Sequence[str], topics: Iterable[str], keys: Keys | None, command: bool = False
    ) -> None:
        self._context = zmq.Context()
        self._endpoints = endpoints
        self._socket = self._context.socket(zmq.SUB)
        self._socket.linger = 0
        self._handshakes = ClientHandshakes(self._socket, keys is not None)
        self._poller = zmq.Poller()
        for socket in (self._socket, self._handshakes.socket):
            self._poller.register(socket, zmq.POLLIN)
        self._most_refusals = len(endpoints) - 1 if command else math.inf
        self._notice_s = time.monotonic() + WAIT_NOTICE_S if command else math.inf
        try:
            for topic in topics:
                self._socket.subscribe(topic)
            for endpoint in endpoints:
                connect(self._socket, endpoint, keys)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float | None) -> dict[str, Any] | None:
        """The next message, or None if none comes in time."""
        while self._wait(timeout_s):
            try:
                fields = msgpack.unpackb(self._socket.recv_multipart()[-1])
            except (ValueError, msgpack.UnpackException):
                continue
            if isinstance(fields, dict) and isinstance(fields.get("type"), str):
                return fields
        return None

    def close(self) -> None:
        if not self._context.closed:
            self._handshakes.close()
            self._context.destroy()

    def _wait(self, timeout_s: float | None) -> bool:
        """Whether a message has come in time."""
        last_s = time.monotonic() + (timeout_s or 0)
        while True:
            wait_ms = None if timeout_s is None else math.ceil(MS_PER_S * max(last_s - time.monotonic(), 0))
            ready = dict(self._poller.poll(wait_ms))
            self._handshakes.check(self._most_refusals)
            if not self._handshakes.connected and time.monotonic() > self._notice_s:
                _log.warning("waiting for a processor at %s", ", ".join(self._endpoints))
                self._notice_s = math.inf
            if self._socket in ready or not ready:
                return bool(ready)


class Subscriber:
    """Iterates over the typed records of a running processor, and reconnects by itself.

    Iteration ends after `timeout_s` without a record. `missed` counts the records that `sequence` shows were lost.
    With CURVE, give your own `secret_key` file and the processor's public `server_key` file.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5556",
        *,
        timeout_s: float | None = None,
        secret_key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> None:
        keys = Keys.load(Path(secret_key) if secret_key else None, [Path(server_key)] if server_key else [])
        self._subscription = Subscription([endpoint], [""], keys)
        self._timeout_s = timeout_s
        self._expected: int | None = None
        self.missed = 0

    def __iter__(self) -> Iterator[Record]:
        while (fields := self._subscription.receive(self._timeout_s)) is not None:
            if (record := from_dict(fields)) is not None:
                self.missed += max(record.sequence - (self._expected or record.sequence), 0)
                self._expected = record.sequence + 1
                yield record

    def close(self) -> None:
        self._subscription.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
