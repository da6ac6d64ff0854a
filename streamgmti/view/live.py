"""The live page's server. It subscribes as any tracker does, and browsers ask it for the latest state."""

import base64
import json
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from matplotlib import colormaps

from streamgmti.model.coverage import Coverage
from streamgmti.stream.subscriber import POLL_S, Subscription
from streamgmti.stream.web import Handler, WebServer
from streamgmti.view.page import page

MAX_TARGETS = 200
TOPICS = ("", "picture", "roads")
# The swath is shown for the last ten minutes or so.
_MOST_RUNGS = 300
# The picture has one byte for each cell.
_PICTURE_LEVELS = 256


class LiveView:
    """Serves the page at /, what has been heard at /state, and the roads at /roads."""

    def __init__(self, address: str) -> None:
        colors = (colormaps["viridis"](range(_PICTURE_LEVELS), bytes=True)).tolist()
        self._page = page("live", "streamgmti live", {"colors": colors}).encode()
        self._lock = threading.Lock()
        self._state: dict[str, Any] = {"missed": 0, "flight": 0}
        self._targets: deque[Mapping[str, Any]] = deque(maxlen=MAX_TARGETS)
        self._coverage = Coverage(_MOST_RUNGS)
        self._roads: list[Any] = []
        self._roads_version = 0
        self._heard_s: float | None = None
        self._sequence = -1
        self._ended = False
        self._server = WebServer(
            address, {"/": self._serve_page, "/state": self._serve_state, "/roads": self._serve_roads}
        )
        self.url = self._server.url

    def follow(self, subscription: Subscription, stop: threading.Event) -> None:
        while not stop.is_set():
            if (record := subscription.receive(POLL_S)) is not None and isinstance(record.get("sequence"), int):
                with self._lock:
                    self._take(record)

    def close(self) -> None:
        self._server.close()

    def _take(self, record: dict[str, Any]) -> None:
        kind = record["type"]
        state = self._state
        self._heard_s = time.monotonic()
        if kind == "picture":
            state["picture"] = record | {"levels": base64.b64encode(record["levels"]).decode()}
            return
        if kind == "roads":
            if record["roads"] != self._roads:
                self._roads = record["roads"]
                self._roads_version += 1
            return
        # Positions belong to one stream's frame, so a new stream or a restarted processor clears the plan.
        if record["sequence"] <= self._sequence or (kind != "status" and self._ended):
            self._targets.clear()
            self._coverage = Coverage(_MOST_RUNGS)
            state = {"missed": 0, "flight": state["flight"] + 1}
            self._state = state
            self._ended = False
        elif self._sequence >= 0:
            state["missed"] += record["sequence"] - self._sequence - 1
        self._sequence = record["sequence"]
        state["stream"] = record.get("stream", "")
        self._coverage.add(record)
        if kind == "target":
            self._targets.append(record)
        elif kind == "status" and not self._ended:
            state["status"] = record
            self._ended = bool(record.get("final"))

    def _serve_page(self, handler: Handler) -> None:
        handler.answer("text/html; charset=utf-8", self._page)

    def _serve_state(self, handler: Handler) -> None:
        with self._lock:
            silent_s = None if self._heard_s is None else time.monotonic() - self._heard_s
            state = self._state | {"targets": list(self._targets), "silent_s": silent_s}
            state |= {"swaths_deg": self._coverage.outlines_deg, "roads_version": self._roads_version}
        handler.answer("application/json", json.dumps(state).encode())

    def _serve_roads(self, handler: Handler) -> None:
        handler.answer("application/json", json.dumps(self._roads).encode())
