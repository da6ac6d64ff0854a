"""The pipeline's threads: what waits for what, and what becomes of one that fails."""

import threading
from contextlib import closing
from dataclasses import replace

import pytest

from streamgmti import Config, Processor
from streamgmti.cli import cores
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.model.maps import NO_MAPS
from streamgmti.pipeline import back_end
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.stream.flight_order import InFlightOrder
from streamgmti.stream.loopback import loopback
from streamgmti.stream.subscriber import Subscription
from tests import scenes
from tests.commands import PATIENCE_S, wait_until
from tests.scenes import of_type

DESCRIBED = scenes.traffic(duration_s=6)
CONFIG = scenes.settings(DESCRIBED, processing={"workers": 2})


@pytest.fixture(scope="module")
def samples():
    return scenes.pulses(DESCRIBED)


@pytest.fixture(scope="module")
def reference(samples):
    return scenes.process(DESCRIBED.config, samples)


@pytest.mark.slow
def test_segments_come_while_a_fit_is_stuck(samples, reference, monkeypatch):
    examine, stuck, freed = back_end.examine, [], threading.Event()

    def slow(cutter, *others):
        stuck.append(cutter.now_s)
        assert freed.wait(PATIENCE_S)
        return examine(cutter, *others)

    monkeypatch.setattr(back_end, "examine", slow)
    processor, records, done = Processor(CONFIG), [], 0
    while not stuck or records[-1].time_s < stuck[0] + 1:
        records, done = records + processor.push(samples[done : done + 32]), done + 32
        wait_until(lambda: stuck or not processor._engine.chain.back_end.busy_threads)
    assert {each.type for each in records} == {"segment"}
    freed.set()
    records += processor.push(samples[done:]) + processor.flush()
    assert scenes.results([each.to_dict() for each in records]) == scenes.results(reference)


@pytest.mark.slow
@pytest.mark.parametrize("size", [7, 10_000])
def test_ordered_records_are_those_of_one_worker(samples, reference, size):
    engine = Engine(CONFIG, ordered=True)
    blocks = (Block(first, samples[first : first + size]) for first in range(0, len(samples), size))
    records = [*(each for block in blocks for each in engine.feed(block, "test")), *engine.flush()]
    assert [each.to_dict() for each in records] == reference


@pytest.mark.slow
def test_an_output_with_a_clock_sees_the_order_of_one_worker(samples, reference):
    class Collected(list):
        write = list.append

    engine = Engine(CONFIG)
    sink = InFlightOrder(collected := Collected(), engine)
    for records in (engine.feed(Block(0, samples), "test"), engine.flush()):
        for record in records:
            sink.write(record.to_dict())
    assert [each | {"sequence": 0} for each in collected] == [each | {"sequence": 0} for each in reference]


@pytest.mark.slow
@pytest.mark.parametrize(("owner", "name"), [(back_end, "examine"), (back_end.Tracker, "add")])
def test_a_worker_that_fails_is_reported_and_replaced(owner, name, tmp_path, monkeypatch):
    described = scenes.scene(duration_s=14, vehicles=[scenes.vehicle(1.5, 3300, 9, 8), scenes.vehicle(12, 3450, 9, 8)])
    recording, work, failed = open_recording(scenes.recorded(described, tmp_path / "f")), getattr(owner, name), []

    def fail_once(*arguments):
        if not failed:
            failed.append(threading.current_thread())
            raise MemoryError
        return work(*arguments)

    monkeypatch.setattr(owner, name, fail_once)
    recording = replace(recording, config=scenes.settings(described, processing={"workers": 2}))
    with loopback(recording, NO_MAPS, [], False) as (endpoint, _), closing(Subscription([endpoint], [""], None)) as sub:
        records = []
        while sum(each.get("final", False) for each in records) < 2:
            records.append(sub.receive(PATIENCE_S))
    assert records[-1]["counters"]["processing_faults"] == 1 and "out of memory" in str(records[-1]["warnings"])
    assert of_type(records, "target")[-1]["time_s"] == pytest.approx(12, abs=1)
    assert failed[0].name.startswith(("association", "estimation"))
    wait_until(lambda: not failed[0].is_alive())


@pytest.mark.parametrize(
    ("usable", "live", "given", "workers"),
    [(4, False, {}, 4), (1, False, {}, 1), (1, True, {}, 2), (64, True, {}, 8), (4, True, {"workers": 1}, 1)],
)
def test_commands_use_the_cores_unless_told_otherwise(usable, live, given, workers, monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: usable)
    config = Config(radar=DESCRIBED.radar, platform=DESCRIBED.platform, processing=given)
    assert cores.on_all_cores(config, live).processing.workers == workers
