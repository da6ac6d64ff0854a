"""A sender and a service in one process, joined by real sockets on loopback."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from streamgmti.formats.outputs.sinks import Sink
from streamgmti.formats.recordings.recording import Recording
from streamgmti.model.maps import Maps
from streamgmti.pipeline.engine import Engine
from streamgmti.stream.feed import Feed, serving_context
from streamgmti.stream.publisher import Publisher
from streamgmti.stream.replay import replay
from streamgmti.stream.service import Policy, Service
from streamgmti.support.units import MIB

_ANY_PORT = "tcp://127.0.0.1:*"
_QUEUE_BYTES = 64 * MIB
_PAUSE_S = 5.0


@contextmanager
def loopback(
    recording: Recording, maps: Maps, sinks: list[Sink], live: bool, stop: threading.Event | None = None
) -> Iterator[tuple[str, threading.Event]]:
    """Gives the endpoint of the records, and an event that a failure sets. Nothing flows before a subscriber comes.

    The recording is flown once as fast as it is taken, or if `live`, again and again in real time.
    """
    stop = stop or threading.Event()
    with (
        serving_context(None) as context,
        closing(Publisher(context, _ANY_PORT, None)) as publisher,
        ThreadPoolExecutor() as pool,
    ):
        feed = Feed(context, recording.config, _ANY_PORT, None, _QUEUE_BYTES)
        service = Service(Engine(recording.config, maps), feed, publisher, sinks, Policy(wait_for_subscriber=True))

        def send() -> None:
            while replay(recording, [feed.receiver.endpoint], 1.0 if live else None, stop) and live:
                stop.wait(_PAUSE_S)

        jobs = [pool.submit(service.run, stop), pool.submit(send)]
        for job in jobs:
            job.add_done_callback(lambda done: stop.set() if done.exception() else None)
        try:
            yield publisher.endpoint, stop
        finally:
            stop.set()
            for job in jobs:
                job.result()
            feed.receiver.close()
