"""The status's `load`, from a service with a made-up clock and feed."""

import threading
import time

import pytest

from streamgmti.pipeline.engine import Engine
from streamgmti.stream.service import Policy, Service

POLLS_PER_SECOND = 4


class ScriptedFeed:
    """In each second it is waited for during the next of `waiting_shares`, and the rest passes as work."""

    def __init__(self, waiting_shares, stop):
        self._shares = [share for share in waiting_shares for _ in range(POLLS_PER_SECOND)]
        self._stop = stop
        self.clock_s = self.waited_s = self.silent_s = self.queued_bytes = 0
        self.counters, self.failures = {}, []

    def poll(self):
        self.clock_s += 1 / POLLS_PER_SECOND
        self.waited_s += self._shares.pop(0) / POLLS_PER_SECOND
        if not self._shares:
            self._stop.set()
        return ()

    def warnings(self, since_s):
        return []

    def close(self):
        return ()


class Published(list):
    write = list.append


def test_load_is_the_share_of_the_time_since_the_last_status_that_was_not_spent_waiting(traffic, monkeypatch):
    stop, published = threading.Event(), Published()
    feed = ScriptedFeed([0.9, 0.25, 1.0, 0.0], stop)
    monkeypatch.setattr(time, "monotonic", lambda: feed.clock_s)
    Service(Engine(traffic.config), feed, published, [], Policy()).run(stop)
    assert [status["load"] for status in published] == pytest.approx([0.1, 0.75, 0.0, 1.0])
