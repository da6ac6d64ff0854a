import itertools
from contextlib import closing

import pytest
import zmq

from streamgmti.stream.publisher import Publisher

PREFIXES = ("", "t", "tar", "target", "s", "status")
TOPICS = ("segment", "target", "status", "picture")


@pytest.mark.parametrize(("kept", "dropped"), list(itertools.permutations(PREFIXES, 2)))
def test_dropping_one_subscription_leaves_what_another_covers(kept, dropped, tmp_path):
    with (
        zmq.Context() as context,
        closing(Publisher(context, f"ipc://{tmp_path}/out", None)) as publisher,
        context.socket(zmq.SUB) as sub,
    ):
        sub.linger, sub.rcvtimeo = 0, 10_000
        sub.connect(publisher.endpoint)
        sub.subscribe("roads")
        # Each request is seen to arrive, by one for the pictures that follows it.
        for pictures, change in enumerate(
            [lambda: [*map(sub.subscribe, (kept, dropped))], lambda: sub.unsubscribe(dropped)]
        ):
            change()
            (sub.unsubscribe if pictures else sub.subscribe)("picture")
            while publisher.subscribed(b"picture", wait_ms=1) == bool(pictures):
                pass
        for topic in (*TOPICS, "roads"):
            publisher.write({"type": topic})
        heard = list(iter(lambda: sub.recv_multipart()[0].decode(), "roads"))
    assert heard == [topic for topic in TOPICS[:3] if topic.startswith(kept)]
