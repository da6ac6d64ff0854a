"""STANAG 4607 packets to any client of a plain TCP port."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import zmq

from streamgmti.formats.outputs.stanag import Encoder
from streamgmti.stream.sockets import bind


class StanagServer:
    """A client that is too slow misses whole packets, which the dwell index shows."""

    def __init__(self, context: zmq.Context, endpoint: str) -> None:
        self._socket, self._encoder = context.socket(zmq.STREAM), Encoder()
        self._socket.linger = 1000
        self.endpoint = bind(self._socket, endpoint, None)
        self._clients: set[bytes] = set()

    def write(self, record: Mapping[str, Any]) -> None:
        for _ in range(100):
            if not self._socket.poll(0):
                break
            client, data = self._socket.recv_multipart()
            # An empty message marks both a client's coming and its going.
            if not data:
                self._clients ^= {client}
                if client in self._clients and self._encoder.context:
                    self._send(client, self._encoder.context)
        if "latitude_deg" in record:
            packets = self._encoder.encode(record)
            for client in self._clients:
                self._send(client, packets)

    def close(self) -> None:
        self._socket.close()

    def _send(self, client: bytes, packets: bytes) -> None:
        with suppress(zmq.ZMQError):
            self._socket.send_multipart([client, packets], zmq.NOBLOCK)
