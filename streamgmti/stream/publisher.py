"""The socket that records go out on."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import msgpack
import zmq

from streamgmti.stream.handshakes import ServerHandshakes
from streamgmti.stream.sockets import Keys, bind

RECORD_TOPICS = (b"segment", b"target", b"status")
PICTURE_TOPIC = b"picture"
ROADS_TOPIC = b"roads"
# A subscriber this many messages behind misses the next ones.
SUBSCRIBER_MESSAGES = 4096
_LINGER_MS = 3000
_MAX_SUBSCRIPTION_BYTES = 4096


class Publisher:
    """Never waits for a subscriber. Pictures and roads go only to those that ask for them by name."""

    def __init__(self, context: zmq.Context, endpoint: str, keys: Keys | None) -> None:
        self._socket = context.socket(zmq.XPUB)
        self._socket.sndhwm = SUBSCRIBER_MESSAGES
        self._socket.linger = _LINGER_MS
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self._socket.setsockopt(zmq.XPUB_MANUAL, 1)
        self._handshakes = ServerHandshakes(self._socket, keys is not None)
        self.endpoint = bind(self._socket, endpoint, keys)
        self._subscribers: Counter[bytes] = Counter()

    def subscribed(self, topic: bytes | None = None, wait_ms: int = 0) -> bool:
        """Whether anyone takes this topic, or any topic."""
        self._handshakes.log()
        while self._socket.poll(wait_ms):
            request = self._socket.recv()
            wait_ms = 0
            prefix = request[1:]
            joins = request[:1] == b"\x01"
            for each in (*RECORD_TOPICS, PICTURE_TOPIC, ROADS_TOPIC) if joins or request[:1] == b"\x00" else ():
                if each == prefix or (each in RECORD_TOPICS and each.startswith(prefix)):
                    self._change(each, prefix, joins)
                    self._subscribers[each] = max(self._subscribers[each] + (1 if joins else -1), 0)
        return bool(self._subscribers[topic] if topic else self._subscribers.total())

    def write(self, record: Mapping[str, Any]) -> None:
        self.subscribed()
        self._socket.send_multipart([record["type"].encode(), msgpack.packb(record)])

    def close(self) -> None:
        self._handshakes.close()
        self._socket.close()

    def _change(self, topic: bytes, prefix: bytes, joins: bool) -> None:
        """For the subscriber that has just asked, start or stop the topic that its prefix covers.

        ZeroMQ keeps a set of filters for each subscriber and does not count them. So the empty prefix, the whole name
        and any other prefix each get a filter of their own: one letter, the name, and two letters. Several prefixes
        may share the last, so it stays, and the subscriber's own socket drops what it no longer wants.
        """
        own_filter = {b"": topic[:1], topic: topic}.get(prefix)
        if joins:
            self._socket.setsockopt(zmq.SUBSCRIBE, own_filter or topic[:2])
        elif own_filter:
            self._socket.setsockopt(zmq.UNSUBSCRIBE, own_filter)
