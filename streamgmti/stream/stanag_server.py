"""STANAG 4607 packets to any client of a plain TCP port."""

import logging
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from streamgmti.config import Stanag
from streamgmti.formats.outputs.stanag.stream import Encoder
from streamgmti.stream.sockets import listen
from streamgmti.support.logs import Throttle
from streamgmti.support.units import KIB, MIB

_log = logging.getLogger(__name__)
# Each is served in turn with every record, so their number is bounded.
MAX_CLIENTS = 64
# A client this far behind misses whole packets, which the dwell index shows.
MAX_BACKLOG_BYTES = MIB
# So much of what a client sends is thrown away with each record.
_READ_BYTES = 64 * KIB
# On closing, the clients together get this long to take what waits for them.
_LINGER_S = 1.0


class _Client:
    """One connection. It is `quiet` once it has closed its sending side; only a failed send shows that it has gone."""

    def __init__(self, connection: socket.socket, context: bytes) -> None:
        self.connection = connection
        self.backlog = bytearray(context)
        self.quiet = False
        connection.setblocking(False)

    def send(self, packets: list[bytes]) -> bool:
        """Queue the packets, and send as much as goes without waiting. False if the client has gone."""
        for packet in packets:
            if len(self.backlog) < MAX_BACKLOG_BYTES:
                self.backlog += packet
        try:
            # What it sends means nothing, but left unread it would make closing drop the last packets.
            with suppress(BlockingIOError):
                self.quiet = self.quiet or not self.connection.recv(_READ_BYTES)
            with suppress(BlockingIOError):
                del self.backlog[: self.connection.send(self.backlog) if self.backlog else 0]
        except OSError:
            self.connection.close()
            return False
        return True


class StanagServer:
    """A sink that never waits for a client. Clients are served with each record, which comes at least every second."""

    clocked = True

    def __init__(self, endpoint: str, settings: Stanag) -> None:
        self._listener, self.endpoint = listen(endpoint)
        self._encoder = Encoder(settings, live=True)
        self._throttle = Throttle()
        self._clients: list[_Client] = []

    def write(self, record: Mapping[str, Any]) -> None:
        self._admit()
        self._send(self._encoder.encode(record))

    def close(self) -> None:
        self._send(self._encoder.finish())
        last_s = time.monotonic() + _LINGER_S
        for client in self._clients:
            with client.connection, suppress(OSError):
                client.connection.settimeout(max(last_s - time.monotonic(), 0))
                client.connection.sendall(client.backlog)
        self._listener.close()

    def _send(self, packets: list[bytes]) -> None:
        self._clients = [client for client in self._clients if client.send(packets)]

    def _admit(self) -> None:
        for _ in range(MAX_CLIENTS):
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            self._clients.append(_Client(connection, self._encoder.context))
            if len(self._clients) > MAX_CLIENTS:
                # The latest that may have gone makes room, or else the newcomer is turned away.
                leaving = next((each for each in reversed(self._clients) if each.quiet), self._clients[-1])
                self._clients.remove(leaving)
                leaving.connection.close()
                if self._throttle.allows(None, time.monotonic()):
                    _log.warning("closed a STANAG 4607 connection, since %d are the most", MAX_CLIENTS)
