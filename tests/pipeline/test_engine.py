"""Streams, counters and stamps, on noise."""

import pytest

from streamgmti import InputError
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from tests import scenes
from tests.pipeline.builders import BINS, CONFIG, HOP, SEGMENT, noise


def fed(engine, first_pulse, pulses, stream="a", bins=BINS):
    return list(engine.feed(Block(first_pulse, noise(pulses, bins)), stream))


def test_every_pulse_is_counted_as_received_missing_late_or_before_the_start():
    engine = Engine(CONFIG)
    for first_pulse, pulses in ((100, 10), (115, 10), (120, 10), (100, 3)):
        fed(engine, first_pulse, pulses)
    counted = {name: engine.counters[f"pulses_{name}"] for name in ("before_start", "received", "missing", "late")}
    assert counted == {"before_start": 100, "received": 25, "missing": 5, "late": 8}


def test_a_new_stream_ends_the_old_one_and_starts_its_counters_but_not_the_sequence_afresh():
    engine = Engine(CONFIG)
    records = fed(engine, 0, SEGMENT + HOP) + fed(engine, 0, SEGMENT, "b")
    assert [(each.type, each.stream, each.sequence) for each in records] == [
        ("segment", "a", 0),
        ("segment", "a", 1),
        ("status", "a", 2),
        ("segment", "b", 3),
    ]
    assert records[2].final and records[2].counters["segments"] == 2 and engine.counters["segments"] == 1


@pytest.mark.parametrize(("first_pulse", "bins", "words"), [(10, BINS + 1, "range bins"), (-1, BINS, "first_pulse")])
def test_a_refused_block_changes_nothing(first_pulse, bins, words):
    engine = Engine(CONFIG)
    fed(engine, 0, 10)
    before = engine.status()
    with pytest.raises(InputError, match=words):
        fed(engine, first_pulse, 10, bins=bins)
    assert engine.status() == before


def test_records_are_dated_only_if_the_start_is_known():
    dated = Engine(scenes.settings(scenes.scene(platform=scenes.PLACE)))
    fed(dated, 657 * 61 - 10, 10)
    assert dated.stamp(dated.status()).utc == "2026-05-01T09:31:01.000000Z"
    undated = Engine(CONFIG)
    assert undated.stamp(undated.status()).utc is None
