"""A thread that reads the input socket into a queue bounded in bytes."""

import threading
import time
from collections import deque
from contextlib import closing
from typing import NamedTuple

import zmq

from streamgmti.stream.handshakes import ServerHandshakes
from streamgmti.stream.sockets import Keys, bind
from streamgmti.stream.wire import MAX_BLOCK_BYTES

# ZeroMQ counts messages, not bytes, so its own queue is kept short and ours does the holding.
_TRANSPORT_MESSAGES = 8
# A frame this large is not even read: its sender is disconnected, and reconnects.
MAX_FRAME_BYTES = 2 * MAX_BLOCK_BYTES
# What a queued message costs beyond its bytes.
_OVERHEAD_BYTES = 1024
_POLL_MS = 50


class Arrival(NamedTuple):
    """One message, read at `clock_s`. By then a full queue had kept the socket unread for `held_s` in all."""

    frames: list[memoryview]
    size_bytes: int
    clock_s: float
    held_s: float


class Receiver:
    """Reads messages in its own thread. While the queue is full it does not read, which holds the sender back."""

    def __init__(self, context: zmq.Context, endpoint: str, keys: Keys | None, limit_bytes: int) -> None:
        self._socket = context.socket(zmq.PULL)
        self._socket.rcvhwm = _TRANSPORT_MESSAGES
        self._socket.maxmsgsize = MAX_FRAME_BYTES
        self._socket.linger = 0
        self._handshakes = ServerHandshakes(self._socket, keys is not None)
        self.endpoint = bind(self._socket, endpoint, keys)
        self.queued_bytes = 0
        self._limit_bytes = limit_bytes
        self._queue: deque[Arrival] = deque()
        self._changed = threading.Condition()
        self._stopping = False
        self._held_s = 0.0
        self._thread = threading.Thread(target=self._read, name="receiver", daemon=True)
        self._thread.start()

    def get(self, timeout_s: float) -> Arrival | None:
        """The oldest message, or None if none comes in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._queue, timeout_s):
                return None
            arrival = self._queue.popleft()
            self.queued_bytes -= arrival.size_bytes
            self._changed.notify_all()
            return arrival

    def close(self) -> None:
        """Stop reading. What has been read stays in the queue."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join()

    def _read(self) -> None:
        poller = zmq.Poller()
        for socket in (self._socket, self._handshakes.socket):
            poller.register(socket, zmq.POLLIN)
        with self._socket, closing(self._handshakes):
            while not self._stopping:
                for socket, _ in poller.poll(_POLL_MS):
                    if socket is self._socket:
                        self._take()
                    else:
                        self._handshakes.log()
                self._wait_for_room()
            for _ in range(_TRANSPORT_MESSAGES):
                if self._socket.poll(0):
                    self._take()

    def _wait_for_room(self) -> None:
        with self._changed:
            if self.queued_bytes >= self._limit_bytes:
                start_s = time.monotonic()
                self._changed.wait_for(lambda: self._stopping or self.queued_bytes < self._limit_bytes)
                self._held_s += time.monotonic() - start_s

    def _take(self) -> None:
        frames = [frame.buffer for frame in self._socket.recv_multipart(copy=False)]
        size_bytes = sum(frame.nbytes + _OVERHEAD_BYTES for frame in frames)
        arrival = Arrival(frames, size_bytes, time.monotonic(), self._held_s)
        with self._changed:
            self._queue.append(arrival)
            self.queued_bytes += arrival.size_bytes
            self._changed.notify_all()
