"""For outputs that take a segment's time as their clock, and so must not see it before the targets of earlier ones."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamgmti.formats.outputs.sinks import Sink
from streamgmti.pipeline.back_end import BackEnd
from streamgmti.pipeline.engine import Engine


class _Held(NamedTuple):
    """A segment's record, which waits until its back end has taken in as many handovers as had been `posted`."""

    back_end: BackEnd
    posted: int
    record: Mapping[str, Any]

    def is_due(self, back_end: BackEnd | None) -> bool:
        return self.back_end is not back_end or self.posted <= self.back_end.taken


class InFlightOrder:
    """Holds segments back until the engine's back end has come as far, which gives the order of one worker.

    Unlike an `ordered` engine, it does so for one output alone, so that subscribers need not wait.
    """

    def __init__(self, sink: Sink, engine: Engine) -> None:
        self._sink = sink
        self._engine = engine
        self._held: deque[_Held] = deque()

    def write(self, record: Mapping[str, Any]) -> None:
        back_end = self._engine.chain.back_end if self._engine.chain else None
        waits = back_end is not None and record["type"] == "segment"
        if back_end and waits:
            self._held.append(_Held(back_end, back_end.posted, record))
        while self._held and self._held[0].is_due(back_end):
            self._sink.write(self._held.popleft().record)
        if not waits:
            self._sink.write(record)

    def close(self) -> None:
        self._sink.close()
