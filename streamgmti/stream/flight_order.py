"""For outputs that take a segment's time as their clock, and so must not see it before the targets of earlier ones."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from streamgmti.formats.outputs.sinks import Sink
from streamgmti.pipeline.back_end import BackEnd
from streamgmti.pipeline.engine import Engine


class InFlightOrder:
    """Holds segments back until the engine's back end has come as far, which gives the order of one worker.

    Unlike an `ordered` engine, it does so for one output alone, so that subscribers need not wait.
    """

    def __init__(self, sink: Sink, engine: Engine) -> None:
        self._sink = sink
        self._engine = engine
        self._held: deque[tuple[BackEnd, int, Mapping[str, Any]]] = deque()

    def write(self, record: Mapping[str, Any]) -> None:
        back_end = self._engine.chain.back_end if self._engine.chain else None
        waits = back_end is not None and record["type"] == "segment"
        if back_end and waits:
            self._held.append((back_end, back_end.posted, record))
        while self._held and (self._held[0][0] is not back_end or self._held[0][1] <= self._held[0][0].taken):
            self._sink.write(self._held.popleft()[2])
        if not waits:
            self._sink.write(record)

    def close(self) -> None:
        self._sink.close()
