"""Sending blocks to a processor, as a radar would."""

import logging
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import zmq

from streamgmti.pulses.blocks import Block
from streamgmti.pulses.samples import as_iq
from streamgmti.stream.sockets import Keys, connect
from streamgmti.stream.wire import Message, encode

_log = logging.getLogger(__name__)
_QUEUED_MESSAGES = 8
_POLL_MS, _WAIT_NOTICE_S = 100, 3.0
_INTERRUPTED_LINGER_MS = 1000
# A longer gap in a recording is cut short.
_LONGEST_PAUSE_S = 5.0


def replay(
    blocks: Iterable[Block],
    stream: str,
    endpoints: Sequence[str],
    pulses_per_s: float | None,
    stop: threading.Event,
    tables: Mapping[str, Any] | None = None,
    keys: Keys | None = None,
) -> int:
    """Send a stream and its end to each endpoint, each block when its last pulse is due. Returns the pulses sent.

    It waits for a processor that is absent or behind, and returns once all has been handed over.
    """
    with zmq.Context() as context, ExitStack() as stack:
        sockets = {endpoint: stack.enter_context(context.socket(zmq.PUSH)) for endpoint in endpoints}
        for endpoint, socket in sockets.items():
            socket.sndhwm, socket.immediate, socket.linger = _QUEUED_MESSAGES, True, 0
            connect(socket, endpoint, keys)
        sent, zero_s = 0, None
        for block in blocks:
            if not all(_writable(socket, endpoint, stop) for endpoint, socket in sockets.items()):
                break
            if pulses_per_s:
                zero_s = time.monotonic() - block.first_pulse / pulses_per_s if zero_s is None else zero_s
                stop.wait(min(zero_s + block.stop_pulse / pulses_per_s - time.monotonic(), _LONGEST_PAUSE_S))
                zero_s = min(zero_s, time.monotonic() - block.stop_pulse / pulses_per_s)
            pairs = Block(block.first_pulse, as_iq(block.samples, block.samples.shape[1]), block.navigation)
            frames = encode(Message(stream, pairs, tables=tables or {}))
            for endpoint, socket in sockets.items():
                if _writable(socket, endpoint, stop):
                    socket.send_multipart(frames, copy=False)
            sent += len(block.samples) * (not stop.is_set())
        for endpoint, socket in sockets.items():
            if _writable(socket, endpoint, stop) or socket.poll(_INTERRUPTED_LINGER_MS, zmq.POLLOUT):
                socket.send_multipart(encode(Message(stream)))
            socket.linger = _INTERRUPTED_LINGER_MS if stop.is_set() else -1
    return sent


def _writable(socket: zmq.Socket, endpoint: str, stop: threading.Event) -> bool:
    notice_s = time.monotonic() + _WAIT_NOTICE_S
    while not stop.is_set():
        if socket.poll(_POLL_MS, zmq.POLLOUT):
            return True
        if time.monotonic() > notice_s:
            _log.warning("waiting for a processor to take pulses at %s", endpoint)
            notice_s = float("inf")
    return False
