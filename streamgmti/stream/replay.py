"""Sending blocks to a processor, as a radar would."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import zmq

from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.settings import carried_tables
from streamgmti.pulses.samples import as_iq
from streamgmti.stream.handshakes import WAIT_NOTICE_S, ClientHandshakes
from streamgmti.stream.sockets import Keys, connect
from streamgmti.stream.wire import Message, encode

_log = logging.getLogger(__name__)
_QUEUED_MESSAGES = 8
_POLL_MS = 100
_INTERRUPTED_LINGER_MS = 1000
# A longer gap in a recording is cut short.
_LONGEST_PAUSE_S = 5.0


class _Outlet:
    """The connection to one processor."""

    def __init__(self, context: zmq.Context, endpoint: str, encrypted: bool) -> None:
        self.socket = context.socket(zmq.PUSH)
        self._endpoint = endpoint
        self.socket.sndhwm = _QUEUED_MESSAGES
        self.socket.immediate = True
        self.socket.linger = 0
        self._handshakes = ClientHandshakes(self.socket, encrypted)

    def close(self) -> None:
        self._handshakes.close()
        self.socket.close()

    def wait_for_room(self, stop: threading.Event) -> bool:
        """Wait until a message can be sent. False if stopped first. Raises `InputError` if we are refused."""
        notice_s = time.monotonic() + WAIT_NOTICE_S
        while not stop.is_set():
            if self.socket.poll(_POLL_MS, zmq.POLLOUT):
                return True
            self._handshakes.check()
            if time.monotonic() > notice_s:
                _log.warning("waiting for a processor to take pulses at %s", self._endpoint)
                notice_s = float("inf")
        return False


def replay(
    recording: Recording,
    endpoints: Sequence[str],
    speed: float | None,
    stop: threading.Event,
    send_settings: bool = False,
    keys: Keys | None = None,
) -> int:
    """Send a stream and its end to each endpoint, at `speed` times its PRF. Returns the pulses sent.

    It waits for a processor that is absent or behind, and returns once all has been handed over. The keys of `[radar]`
    that change within the recording go with every block, even without `send_settings`.
    """
    config = recording.config
    modes = recording.modes
    tables = carried_tables(config) if send_settings else {}
    changing = [key for key, first in modes[0].table.items() if any(getattr(mode, key) != first for mode in modes)]
    for doubt in dict.fromkeys(mode.doubt for mode in modes if mode.doubt):
        _log.warning("when this was recorded, %s. The processor is not told, and will flag no target for it", doubt)
    with zmq.Context() as context, ExitStack() as stack:
        outlets = []
        for endpoint in dict.fromkeys(endpoints):
            outlets.append(stack.enter_context(closing(_Outlet(context, endpoint, keys is not None))))
            connect(outlets[-1].socket, endpoint, keys)
        sent = 0
        zero_s = None
        for block in recording.blocks():
            if not all(outlet.wait_for_room(stop) for outlet in outlets):
                break
            mode = block.mode or modes[0]
            if speed:
                stop_s = mode.time_s(block.stop_pulse) / speed
                zero_s = time.monotonic() - mode.time_s(block.first_pulse) / speed if zero_s is None else zero_s
                stop.wait(min(zero_s + stop_s - time.monotonic(), _LONGEST_PAUSE_S))
                zero_s = min(zero_s, time.monotonic() - stop_s)
            if changing:
                tables["radar"] = tables.get("radar", {}) | {key: getattr(mode, key) for key in changing}
            message = Message(
                recording.stream,
                replace(block, samples=as_iq(block.samples, block.samples.shape[1])),
                tables=tables,
                simulated=config.recording.simulated,
                clock_offset_s=mode.clock_offset_s if recording.changes else None,
            )
            frames = encode(message)
            for outlet in outlets:
                if outlet.wait_for_room(stop):
                    outlet.socket.send_multipart(frames, copy=False)
            if not stop.is_set():
                sent += len(block.samples)
        for outlet in outlets:
            if outlet.wait_for_room(stop) or outlet.socket.poll(_INTERRUPTED_LINGER_MS, zmq.POLLOUT):
                outlet.socket.send_multipart(encode(Message(recording.stream)))
            outlet.socket.linger = _INTERRUPTED_LINGER_MS if stop.is_set() else -1
    return sent
