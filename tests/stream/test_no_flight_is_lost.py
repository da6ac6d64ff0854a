"""A processor that is behind or failing says so, and costs the recording nothing."""

import resource
from contextlib import closing

import numpy as np
import psutil
import pytest
import zmq

from streamgmti import Processor
from streamgmti.formats.recordings import sigmf_writer
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.pulses.blocks import Block
from streamgmti.stream.descriptions import Stream
from streamgmti.stream.feed import Feed
from streamgmti.stream.recorded_feed import RecordedFeed
from streamgmti.stream.recorder import Recorder
from tests import scenes
from tests.commands import (
    ANY_PORT,
    block_frames,
    connected,
    end_frames,
    finish,
    receive_until,
    running,
    send,
    stream_frames,
    through_run,
    wait_until,
    write_settings,
)
from tests.scenes import results

pytestmark = pytest.mark.slow


def size_of(path):
    return path.stat().st_size if path.exists() else 0


def test_the_recording_is_whole_before_any_pulse_is_processed_and_the_processor_catches_up(
    config_file, samples, reference, tmp_path
):
    messages = stream_frames(samples)
    messages[25:25] = [messages[3], block_frames(samples[2450:2550], 2450)]
    with running(config_file, "--once", "--wait-for-subscriber", "--queue-mb", 1, "--record", tmp_path / "f") as run:
        send(run.addresses[0], [*messages, end_frames()])
        wait_until(lambda: size_of(tmp_path / "f.sigmf-data") == samples.nbytes)
        assert np.array_equal(open_recording(tmp_path / "f").pulses.read(0, len(samples)), samples)
        (tmp_path / "f.sigmf-data").rename(tmp_path / "moved")
        with connected(zmq.SUB, run.addresses[1]) as sub:
            records = receive_until(sub, lambda record: record.get("final"))
        finish(run)
    assert results(records) == results(reference)
    assert records[-1]["counters"]["pulses_late"] == 200 and records[-1]["warnings"] == []


def test_past_the_longest_backlog_pulses_are_only_recorded_and_that_is_said(traffic, samples, tmp_path, monkeypatch):
    monkeypatch.setattr("streamgmti.stream.recorded_feed.MAX_ENTRIES_BYTES", 5 * 1024)
    with zmq.Context() as context:
        feed = Feed(context, traffic.config, ANY_PORT, None, 1 << 20, recorded=True)
        recorded = RecordedFeed(feed, Recorder(tmp_path / "f", False, []), limit_bytes=1, once=False)
        send(feed.receiver.endpoint, stream_frames(samples[:2000]))
        wait_until(lambda: size_of(tmp_path / "f.sigmf-data") == samples[:2000].nbytes)
        behind, queued_bytes = recorded.warnings(0)[0], recorded.queued_bytes
        blocks = [block.samples for _, block in recorded.close() if block]
    assert "behind" in behind and queued_bytes >= samples[:600].nbytes
    assert np.array_equal(np.concatenate(blocks), samples[:600]) and recorded.counters["pulses_unprocessed"] == 1400
    assert recorded.warnings(0) == ["1,400 pulses were recorded and not processed; process the recording"]


def test_a_recording_with_more_gaps_than_its_metadata_holds_goes_on_in_another(traffic, samples, tmp_path, monkeypatch):
    monkeypatch.setattr(sigmf_writer, "MAX_CAPTURES", 3)
    with closing(Recorder(tmp_path / "f", False, [])) as recorder:
        for first in (0, 20, 40, 50, 70):
            recorder.take(Stream("test", traffic.config), Block(first, samples[:10]))
    assert [open_recording(path).span for path in recorder.paths] == [range(60), range(70, 80)]


@pytest.mark.parametrize("recorded", [False, True])
def test_a_stream_over_the_memory_limit_is_a_failure_and_is_still_recorded(traffic, samples, tmp_path, recorded):
    config = write_settings(tmp_path / "radar.toml", scenes.settings(traffic, processing={"memory_limit_mb": 1}))
    messages = [*stream_frames(samples), end_frames()]
    records, said = through_run(config, messages, *["--record", tmp_path / "f"] * recorded, status=1)
    assert "memory_limit_mb" in " ".join(records[-1]["warnings"]) and "memory_limit_mb" in said.splitlines()[-1]
    assert size_of(tmp_path / "f.sigmf-data") == samples.nbytes * recorded


def test_running_out_of_memory_for_every_block_is_a_failure(traffic, tmp_path):
    config = write_settings(tmp_path / "radar.toml", scenes.settings(traffic, radar={"range_spacing_m": 1}))
    with running(config, "--once", "--wait-for-subscriber") as run, connected(zmq.SUB, run.addresses[1]) as sub:
        sub.recv_multipart()
        resource.prlimit(run.pid, resource.RLIMIT_AS, [psutil.Process(run.pid).memory_info().vms + (200 << 20)] * 2)
        send(run.addresses[0], [*stream_frames(np.ones((20, 2, 20_000, 2), np.int16), 2), end_frames()])
        final = receive_until(sub, lambda record: record.get("final"))[-1]
        said = finish(run, status=1)
    assert "failed 10 times" in final["warnings"][0] and "out of memory" in final["warnings"][0]
    assert said.count("starts afresh") == 1


def test_pulses_that_are_steadily_late_or_spoilt_are_in_the_last_status(config_file, samples):
    messages = stream_frames(np.concatenate([samples[:900], 0 * samples[:900], samples[:100]]))
    records, _ = through_run(config_file, [*messages, *messages[1:9], end_frames()])
    late, spoilt = records[-1]["warnings"]
    assert late.startswith("800 pulses are dropped as repeated") and spoilt.startswith("900 pulses are spoilt")


def test_the_python_processor_warns_when_it_drops_a_flight_as_late(traffic, samples):
    processor = Processor(traffic.config)
    for first_pulse, count in ((0, 900), (0, 100)):
        processor.push(samples[:count], first_pulse=first_pulse)
    assert processor.status().warnings == ()
    processor.push(samples[100:900], first_pulse=100)
    assert processor.flush()[-1].warnings[0].startswith("900 pulses are dropped as repeated or late")
