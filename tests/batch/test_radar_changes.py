"""A flight whose window and PRF change in mid-stream, by every way into the processor."""

import threading
from dataclasses import replace

import pytest
import sigmf
import zmq

from streamgmti import InputError, Processor
from streamgmti.batch.local import process_recording
from streamgmti.batch.pieces import merge, process_piece, split
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.formats.recordings.sources import Source, open_recording
from streamgmti.model.maps import NO_MAPS
from streamgmti.model.modes import Mode
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.records import instant
from streamgmti.stream.feed import Feed
from streamgmti.stream.replay import replay
from streamgmti.view.observer import Observer
from streamgmti.view.report import write_report
from tests import scenes, spoiling
from tests.commands import ANY_PORT, in_process, read_jsonl
from tests.scenes import of_type, results

pytestmark = pytest.mark.slow

# The second vehicle is in the beam at the change, which falls between two pulses of the second scene.
VEHICLES = [scenes.vehicle(1.4, 3300, 14, 6), scenes.vehicle(2.7, 3420, -11, 9), scenes.vehicle(4.6, 3520, 8, -13)]
NEW = {"prf_hz": 800.0, "near_range_m": 4040.0}
CHANGE, RESUMED = 1975, 2405


def time_s(pulse):
    return min(pulse, CHANGE) / 657 + max(pulse - CHANGE, 0) / 800


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Two scenes spliced: the first of them, the blocks, their recording, and the records of `Processor.push`."""
    tables = {"duration_s": 6, "vehicles": VEHICLES, "flight": {"sway_m": 1, "navigation_hz": 20}}
    described = scenes.traffic(**tables)
    mode, blocks = Mode.of(described.radar).changed(NEW, CHANGE), []
    for block in scenes.blocks(described):
        if block.first_pulse < CHANGE:
            fixes = tuple(fix for fix in block.navigation if fix.time_s < time_s(CHANGE))
            blocks.append(replace(block, samples=block.samples[: CHANGE - block.first_pulse], navigation=fixes))
    for block in scenes.blocks(scenes.traffic(**tables, radar=NEW)):
        if block.stop_pulse > RESUMED:
            fixes = tuple(fix for fix in block.navigation if fix.time_s >= time_s(CHANGE))
            samples = block.samples[max(RESUMED - block.first_pulse, 0) :]
            blocks.append(
                replace(block, first_pulse=blocks[-1].stop_pulse, samples=samples, navigation=fixes, mode=mode)
            )
    processor, records = Processor(described.config), []
    for block in blocks:
        radar = NEW if block.first_pulse == CHANGE else None
        records += processor.push(block.samples, stream="f", navigation=block.navigation, radar=radar)
    path = write_recording(tmp_path_factory.mktemp("flight") / "f", described.config, "f", blocks, id)
    return described, blocks, path, [record.to_dict() for record in records + processor.flush()]


def test_one_stream_goes_on_through_the_change(flight):
    described, blocks, _, records = flight
    scenes.assert_all_found(described, records)
    assert [(each["id"], each["wrap_velocity_mps"] > 11) for each in of_type(records, "target")] == [
        (1, 0),
        (2, 0),
        (3, 1),
    ]
    for segment in of_type(records, "segment"):
        assert segment["time_s"] == pytest.approx(
            time_s(segment["first_pulse"] + (segment["pulses"] - 1) / 2), abs=1e-9
        )
    for record in records:
        assert (instant(record["utc"], 0) - described.platform.start_time).total_seconds() == pytest.approx(
            record["time_s"], abs=1e-6
        )
    (status,) = of_type(records, "status")
    assert status["time_s"] == pytest.approx(time_s(blocks[-1].stop_pulse), abs=1e-9) and status["warnings"] == []
    assert [status["counters"][name] for name in ("radar_changes", "pulses_missing", "pulses_unsearched")] == [1, 0, 0]


def test_a_recording_and_its_conversion_give_the_same_records(flight, tmp_path):
    _, _, path, records = flight
    in_process("convert", path, "--out", tmp_path / "again")
    in_process("process", tmp_path / "again", "--out", tmp_path / "out.jsonl")
    assert read_jsonl(tmp_path / "out.jsonl") == records
    theirs = sigmf.fromfile(tmp_path / "again.sigmf-meta")
    theirs.validate()
    assert [capture.get("streamgmti:radar") for capture in theirs.get_captures()] == [None, NEW]


@pytest.mark.parametrize("send_settings", [False, True])
def test_a_replay_gives_the_same_records(flight, send_settings):
    described, _, path, records = flight
    mounted = scenes.settings(described, navigation={"time_offset_s": 3, "lever_arm_m": [1, 2, 3]})
    config, stop, found = mounted if send_settings else described.config, threading.Event(), []
    with zmq.Context() as context:
        feed, engine = Feed(context, config, ANY_PORT, None, 64 << 20), Engine(config)
        replay(open_recording(path), [feed.receiver.endpoint], None, stop, send_settings)
        for stream, block in feed.events(stop, once=True):
            found += engine.feed(block, stream.name, stream.config) if block else engine.flush()
        feed.receiver.close()
    assert [record.to_dict() for record in found] == records and stream.config.navigation == described.config.navigation


def test_pieces_keep_the_clock_and_report_each_vehicle_once(flight, monkeypatch):
    described, _, path, records = flight
    # So short a lead has the last piece begin after the change.
    monkeypatch.setattr("streamgmti.batch.pieces._LEAD_DWELLS", 1.0)
    recording = open_recording(path)
    pieces = split(Source(path, None), recording, NO_MAPS, 2.8)
    merged = list(merge(recording, map(process_piece, pieces)))
    assert pieces[-1].reach.start > CHANGE and merged[-1]["counters"]["radar_changes"] == 1
    scenes.assert_all_found(described, merged)
    for key in ("first_pulse", "time_s", "utc"):
        assert [each[key] for each in of_type(merged, "segment")] == [each[key] for each in of_type(records, "segment")]


@pytest.mark.parametrize("prf_hz", [400, 800])
def test_a_file_of_fixes_is_handed_over_by_the_running_clock(flight, prf_hz, tmp_path):
    described, blocks, _, _ = flight
    mode = Mode.of(described.radar).changed({"prf_hz": prf_hz}, CHANGE)
    path = write_recording(
        tmp_path / "f", described.config, "f", [replace(each, mode=each.mode and mode) for each in blocks], id
    )
    rows = "".join(f"{n / 20 + 0.001},45,7,2400\n" for n in range(118))
    (tmp_path / "fixes.csv").write_text("time_s,latitude_deg,longitude_deg,altitude_m\n" + rows)
    read = list(open_recording(path, None, tmp_path / "fixes.csv").blocks())
    assert sum(len(block.navigation) for block in read) == 118
    for block in read:
        assert block.first_pulse % 64 == 0 or block.first_pulse == CHANGE
        assert all(
            block.mode.time_s(block.first_pulse) <= fix.time_s < block.mode.time_s(block.stop_pulse)
            for fix in block.navigation
        )


def test_fixes_are_not_late_by_their_time_offset(flight, tmp_path):
    described, blocks, _, _ = flight
    early = [
        replace(each, navigation=tuple(fix.model_copy(update={"time_s": fix.time_s - 7}) for fix in each.navigation))
        for each in blocks
    ]
    config = scenes.settings(described, navigation={"time_offset_s": 7})
    recordings = open_recording(write_recording(tmp_path / "f", config, "f", early, id)), open_recording(flight[2])
    with_offset, without = ([block.first_pulse for block in each.blocks()] for each in recordings)
    assert with_offset == without


def test_an_image_is_refused_and_the_report_says_what_it_shows(flight, tmp_path):
    _, _, path, records = flight
    with pytest.raises(InputError, match="has changed by pulse 1975"):
        in_process("image", path, "--out", tmp_path / "image.npy")
    recording, observer = open_recording(path), Observer()
    assert results(list(process_recording(recording, NO_MAPS, id, observer))) == results(records)
    assert [len(each["history"]["detections"]) > 3 for each in observer.targets] == [True] * 3
    assert observer.snapshot.segment.first_pulse < CHANGE and recording.before_changes().span == range(CHANGE)
    write_report(tmp_path / "report.html", recording, observer, None)
    assert "has changed by 3.0 s" in (tmp_path / "report.html").read_text()


def test_a_sender_that_changes_with_every_block_costs_no_chain_and_is_warned(traffic, samples):
    engine, chains = Engine(traffic.config), set()
    for first in range(0, 1000, 20):
        block = Block(
            first, samples[first : first + 20], mode=replace(Mode.of(traffic.radar), near_range_m=4000 + first)
        )
        assert list(engine.feed(block, "f")) == []
        chains.add(engine.chain)
    (status,) = engine.flush()
    assert len(chains) == 1 and (status.counters["radar_changes"], status.counters["pulses_unsearched"]) == (49, 980)
    assert ["changed its settings again" in each for each in status.warnings] == [True]


def test_a_window_that_cannot_be_searched_is_a_warning_and_the_next_may_have_other_bins(traffic, samples):
    processor = Processor(traffic.config)
    processor.push(samples[:300])
    assert processor.push(samples[300:640], radar={"near_range_m": 1000}) == []
    records = processor.push(samples[640:1000, :, 10:], radar={"near_range_m": 4040}) + processor.flush()
    assert (
        records[0].first_pulse == 640 and records[0].cells_tested and records[-1].counters["pulses_unsearched"] == 340
    )
    assert ["before the ground" in each for each in records[-1].warnings] == [True]


def test_a_warning_from_before_a_change_stays_in_the_status(traffic, samples):
    processor = Processor(traffic.config)
    processor.push(samples[:3000, ::-1], navigation=spoiling.fixes(spoiling.SWAYING)[:30])
    swapped, *_, stale = processor.status().warnings
    assert "swapped" in swapped and "navigation has stopped" in stale
    processor.push(samples[3000:3010], radar={"near_range_m": 4040})
    assert processor.flush()[-1].warnings == (swapped, f"before a change of the radar's settings: {stale}")


def test_targets_among_pulses_in_doubt_are_flagged(flight):
    described, blocks, _, _ = flight
    engine = Engine(described.config)
    doubted = [replace(each, mode=each.mode and replace(each.mode, doubt="a doubt")) for each in blocks]
    records = [
        each.to_dict() for each in (*(each for block in doubted for each in engine.feed(block, "f")), *engine.flush())
    ]
    assert ["suspect_settings" in each["flags"] for each in of_type(records, "target")] == [False, False, True]
    assert records[-1]["warnings"] == ["a doubt"]


@pytest.mark.parametrize(
    ("pulses", "radar", "words"),
    [
        (range(200, 210), {"look_side": "left"}, "look_side differs"),
        (range(200, 210), {"prf": 800}, "did you mean prf_hz"),
        (range(190, 210), {"prf_hz": 900}, "from pulse 200 on"),
        (range(200, 200), {"prf_hz": 900}, "empty or repeated"),
    ],
)
def test_push_refuses_what_it_cannot_follow_and_changes_nothing(pulses, radar, words, traffic, samples):
    processor = Processor(traffic.config)
    for first, prf_hz in ((0, 657), (100, 800), (0, 657)):
        processor.push(samples[first : first + 100], first_pulse=first, radar={"prf_hz": prf_hz})
    with pytest.raises(InputError, match=words):
        processor.push(samples[pulses], first_pulse=pulses.start, radar=radar)
    status = processor.status()
    assert status.time_s == pytest.approx(100 / 657 + 100 / 800) and status.counters["pulses_late"] == 100
