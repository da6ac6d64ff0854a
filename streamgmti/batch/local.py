"""One recording through one engine."""

from collections.abc import Callable, Iterator
from typing import Any

from streamgmti.engine import Engine
from streamgmti.formats.recording import Recording


def process_recording(recording: Recording, advance: Callable[[int], None]) -> Iterator[dict[str, Any]]:
    """Its records as they are published. `advance` is told how many pulses each block had."""
    engine = Engine(recording.config)
    for block in recording.blocks():
        yield from (record.to_dict() for record in engine.feed(block, recording.stream))
        advance(len(block.samples))
    yield from (record.to_dict() for record in engine.flush())
