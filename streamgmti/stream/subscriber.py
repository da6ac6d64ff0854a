"""Reading a processor's records."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgpack
import zmq

from streamgmti.records import Record, from_dict
from streamgmti.stream.sockets import Keys, connect


class Subscription:
    """A SUB socket that gives messages as dictionaries. Those that are not msgpack maps are skipped."""

    def __init__(self, endpoints: Iterable[str], topics: Iterable[str], keys: Keys | None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.linger = 0
        try:
            for topic in topics:
                self._socket.subscribe(topic)
            for endpoint in endpoints:
                connect(self._socket, endpoint, keys)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float | None) -> dict[str, Any] | None:
        """None if nothing comes in time."""
        while self._socket.poll(None if timeout_s is None else round(1000 * timeout_s)):
            try:
                fields = msgpack.unpackb(self._socket.recv_multipart()[-1])
            except (ValueError, msgpack.UnpackException):
                continue
            if isinstance(fields, dict) and isinstance(fields.get("type"), str):
                return fields
        return None

    def close(self) -> None:
        self._context.destroy()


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
