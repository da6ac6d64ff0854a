"""The input side of a service: socket, queue and intake, as one source of events."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from streamgmti.config import Config
from streamgmti.stream.intake import Event, Intake
from streamgmti.stream.receiver import Receiver
from streamgmti.stream.sockets import Keys

# After this much silence nothing is held back for order, and after the longer one the feed is stale.
_PAUSE_S, STALE_S = 2.0, 10.0
_POLL_S = 0.05


@contextmanager
def serving_context(keys: Keys | None) -> Iterator[zmq.Context]:
    """A context whose CURVE servers admit only the listed clients. Leaving it waits for records to be sent."""
    context, authenticator = zmq.Context(), None
    try:
        if keys:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            authenticator.configure_curve_callback(credentials_provider=keys)
        yield context
    finally:
        if authenticator:
            authenticator.stop()
        context.destroy()


class Feed:
    """`arrived_s` is when the message now being handled was read, on the monotonic clock."""

    def __init__(
        self, context: zmq.Context, config: Config, endpoint: str, keys: Keys | None, queue_bytes: int
    ) -> None:
        self.receiver = Receiver(context, endpoint, keys, queue_bytes)
        self.intake = Intake(config)
        self.arrived_s = time.monotonic()
        self.silent_s = self.waited_s = 0.0

    def poll(self) -> Iterator[Event]:
        """The events of one message, or of a short silence."""
        before = time.monotonic()
        arrival = self.receiver.get(_POLL_S)
        now = time.monotonic()
        self.waited_s += now - before
        if arrival:
            self.arrived_s, self.silent_s = arrival.clock_s, 0.0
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
