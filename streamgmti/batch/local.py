"""One recording through one engine."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from streamgmti.config import with_workers
from streamgmti.errors import InputError
from streamgmti.formats.recordings.recording import Recording
from streamgmti.imaging.survey import Survey
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.engine import Engine
from streamgmti.records import Record, Segment, Status
from streamgmti.view.observer import Observer


def process_recording(
    recording: Recording, maps: Maps, advance: Callable[[int], None], observer: Observer | None = None
) -> Iterator[dict[str, Any]]:
    """The recording's records, as they are published. `advance` is told how many pulses each block had."""
    config = with_workers(recording.config, 1) if observer else recording.config
    engine = Engine(config, maps, ordered=True, watcher=observer.watch if observer else None)

    def records() -> Iterator[Record]:
        for block in recording.blocks():
            yield from engine.feed(block, recording.stream)
            advance(len(block.samples))
        yield from engine.flush()

    for record in records():
        if observer and isinstance(record, Status):
            observer.status = record
        yield record.to_dict()


def survey_recording(recording: Recording, maps: Maps, advance: Callable[[int], None]) -> Survey:
    """Calibrate on a recording, without looking for vehicles. It must keep to one mode, as an image does."""
    if recording.changes:
        raise InputError(
            f"{recording.stream}: the radar's window, PRF or carrier has changed by pulse {recording.changes[0][0]}, "
            "and an image has one grid; image a recording without a change"
        )
    chain = Chain(Plan.of(recording.config, recording.pulses.bins), maps, Counter(), searching=False, mending=False)
    survey = Survey(chain)
    for block in recording.blocks():
        chain.flight.add(block.navigation)
        for record, _ in chain.take(block.samples, block.first_pulse, False):
            if isinstance(record, Segment):
                survey.watch(record)
        advance(len(block.samples))
    if not len(survey):
        raise InputError(
            f"{recording.stream}: shorter than one segment of {chain.plan.segment_pulses} pulses; give a longer one"
        )
    return survey
