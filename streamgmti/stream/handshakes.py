"""Saying why a connection failed, which ZeroMQ keeps to itself."""

import logging
import time
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamgmti.errors import InputError
from streamgmti.support.logs import Throttle

_log = logging.getLogger(__name__)
# How a handshake fails: the client's key is not allowed, the sides disagree on encryption, or the other side hangs up.
_NOT_LISTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_MISMATCH = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_BROKEN_OFF = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
# A client says that it is waiting after this long.
WAIT_NOTICE_S = 3.0


class _Monitor:
    """Watches a socket's handshakes. Make it before the socket binds or connects, and read it in the same thread."""

    def __init__(self, socket: zmq.Socket, events: int) -> None:
        address = f"inproc://monitor-{socket.underlying}"
        socket.monitor(address, events)
        self._watched = socket
        self.socket = socket.context.socket(zmq.PAIR)
        self._throttle = Throttle()
        # Without a limit, since ZeroMQ's own thread would wait for room and stall every socket.
        self.socket.rcvhwm = 0
        self.socket.linger = 0
        self.socket.connect(address)

    def close(self) -> None:
        """Call this before closing the socket that is watched."""
        self._watched.monitor(None, 0)
        self.socket.close()

    def _events(self) -> Iterator[tuple[int, str]]:
        """The events that are waiting, each with its endpoint."""
        while self.socket.poll(0):
            event = recv_monitor_message(self.socket)
            yield event["event"], event["endpoint"].decode(errors="replace")


class ServerHandshakes(_Monitor):
    """Logs the clients that fail to connect.

    A client whose key is not listed is logged by the authenticator instead, which knows that key.
    """

    def __init__(self, socket: zmq.Socket, encrypted: bool) -> None:
        super().__init__(socket, _MISMATCH | _BROKEN_OFF if encrypted else _MISMATCH)
        self._cause = (
            "it does not use encryption, or has another server's key" if encrypted else "it may expect encryption"
        )

    def log(self) -> None:
        for _, endpoint in self._events():
            if self._throttle.allows(None, time.monotonic()):
                _log.warning("refused a client at %s: %s", endpoint, self._cause)


class ClientHandshakes(_Monitor):
    """Tells why a server does not let us in.

    ZeroMQ does not try again after a refusal. `connected` says that some server has let us in.
    """

    def __init__(self, socket: zmq.Socket, encrypted: bool) -> None:
        super().__init__(socket, _NOT_LISTED | _MISMATCH | _BROKEN_OFF | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._refusals = 0
        self.connected = False
        self._causes: dict[int, str] = {
            _NOT_LISTED: "refused our key; give the processor our .key file with --allow",
            _MISMATCH: "does not use encryption; leave out the keys"
            if encrypted
            else "uses encryption; give --secret-key and --server-key",
            _BROKEN_OFF: "broke off the handshake; check "
            + ("that --server-key is its key" if encrypted else "whether it needs keys"),
        }

    def check(self, most_refusals: float = 0) -> None:
        """Log the failures so far. Raises `InputError` when there have been more refusals than this."""
        for event, endpoint in self._events():
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected = True
                continue
            text = f"the processor at {endpoint} {self._causes[event]}"
            if event != _BROKEN_OFF:
                self._refusals += 1
            if self._refusals > most_refusals:
                raise InputError(text)
            if self._throttle.allows((event, endpoint), time.monotonic()):
                _log.warning(text)
