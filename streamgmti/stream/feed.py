"""The input side of a service: socket, queue and intake, as one source of events."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from streamgmti.config import Config
from streamgmti.stream.intake import Event, Intake
from streamgmti.stream.receiver import Receiver
from streamgmti.stream.sockets import Keys
from streamgmti.support.logs import Throttle

_log = logging.getLogger(__name__)
# After this much silence, blocks are no longer held back to be put in order.
_PAUSE_S = 2.0
# After this much the feed is stale: open tracks are reported, and any pulse 0 is taken for a restart.
STALE_S = 10.0
# The longest wait for a message, and so the longest delay in noticing a request to stop.
POLL_S = 0.05
# Once told to stop, the service searches what it has queued for this long, and sheds the rest.
STOP_GRACE_S = 1.5


class _Admission:
    """Lets in the CURVE clients whose public keys are listed."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._throttle = Throttle()

    def callback(self, _domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks of each client."""
        listed = key in self._keys.peers
        if not listed and self._throttle.allows(None, time.monotonic()):
            _log.warning("refused a client whose public key %s is not among those of --allow", key.decode())
        return listed


@contextmanager
def serving_context(keys: Keys | None) -> Iterator[zmq.Context]:
    """A context whose CURVE servers admit only the listed clients. Leaving it waits for records to be sent."""
    context = zmq.Context()
    authenticator = None
    try:
        if keys:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            authenticator.configure_curve_callback(credentials_provider=_Admission(keys))
        yield context
    finally:
        if authenticator:
            authenticator.stop()
        context.destroy()


class Feed:
    """Reads the input socket and gives `Event`s.

    `arrived_s` is when the message now being handled was read, on the monotonic clock. By then the sender had been held
    back for `held_s` in all. `silent_s` is how long nothing has come, and `waited_s` is all the time spent waiting. A
    feed that is `recorded` also passes the streams that no processor could take.
    """

    def __init__(
        self,
        context: zmq.Context,
        config: Config,
        endpoint: str,
        keys: Keys | None,
        queue_bytes: int,
        recorded: bool = False,
    ) -> None:
        self.receiver = Receiver(context, endpoint, keys, queue_bytes)
        self.intake = Intake(config, must_be_processed=not recorded)
        self.arrived_s = time.monotonic()
        self.silent_s = 0.0
        self.waited_s = 0.0
        self.held_s = 0.0
        self.failures: list[str] = []

    @property
    def queued_bytes(self) -> int:
        return self.receiver.queued_bytes

    @property
    def counters(self) -> dict[str, int]:
        return {**self.intake.counters, "pulses_unprocessed": 0}

    def warnings(self, since_s: float) -> list[str]:
        """A warning for each cause that has lost pulses steadily at some time after `since_s`."""
        return self.intake.losses.warnings(since_s)

    def events(self, stop: threading.Event, once: bool) -> Iterator[Event]:
        """All events until `stop` is set, or with `once` until a stream has ended."""
        while not stop.is_set():
            for stream, block in self.poll():
                yield stream, block
                if once and block is None:
                    return
        yield from self.close()

    def poll(self) -> Iterator[Event]:
        """The events of one message, or of a short silence."""
        before = time.monotonic()
        arrival = self.receiver.get(POLL_S)
        now = time.monotonic()
        self.waited_s += now - before
        if arrival:
            self.arrived_s = arrival.clock_s
            self.held_s = arrival.held_s
            self.silent_s = 0.0
            yield from self.intake.take(arrival.frames, arrival.clock_s)
        else:
            self.silent_s += now - before
            if self.silent_s > _PAUSE_S:
                yield from self.intake.pause(self.silent_s > STALE_S)

    def close(self) -> Iterator[Event]:
        """The events of all that has been accepted, and the open stream's end."""
        self.receiver.close()
        while arrival := self.receiver.get(0):
            self.arrived_s = arrival.clock_s
            yield from self.intake.take(arrival.frames, arrival.clock_s)
        yield from self.intake.end()
