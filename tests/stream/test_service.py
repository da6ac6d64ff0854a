"""Against a real `run` process."""

import resource
import signal
import urllib.request

import numpy as np
import pytest
import zmq

from tests import scenes
from tests.commands import (
    ANY_PORT,
    block_frames,
    connected,
    end_frames,
    finish,
    read_jsonl,
    receive_until,
    refusal,
    running,
    send,
    serving,
    stream_frames,
    streamgmti,
    through_run,
    wait_until,
    write_settings,
)
from tests.scenes import of_type, results

pytestmark = pytest.mark.slow


def processed(recording, out):
    streamgmti("process", recording, "--out", out)
    return read_jsonl(out)


@pytest.mark.parametrize("size", [1, 77, 10_000])
def test_sockets_give_the_records_of_a_file_for_any_cutting(config_file, samples, reference, size, tmp_path):
    out = tmp_path / "out.jsonl"
    out.write_text("an earlier flight")
    records, _ = through_run(config_file, [*stream_frames(samples, size), end_frames()], "--out", out, "--queue-mb", 1)
    assert results(records) == results(reference)
    assert [record["sequence"] for record in records] == list(range(len(records)))
    assert read_jsonl(out) == records and (tmp_path / "out.1.jsonl").read_text() == "an earlier flight"


def test_bad_messages_repeats_and_disorder_change_no_result(config_file, samples, reference):
    messages = stream_frames(samples)
    messages[5], messages[6] = messages[6], messages[5]
    messages[20:20] = [messages[3], block_frames(samples[:9], 2**47), block_frames(samples[:9, :, :50], 2000)]
    messages[10:10] = [[b"\xc1"], [b"", b"", b""]] * 50 + [block_frames(samples[:9], 0, version=9)]
    messages[2:2] = [block_frames(samples[:9], 0, shape=[2**40, 2, 96])]
    records, said = through_run(config_file, [*messages, end_frames()])
    assert results(records) == results(reference)
    expected = {"messages_malformed": 100, "messages_unknown_version": 1, "messages_oversized": 1}
    expected |= {"messages_wrong_shape": 1, "pulses_stray": 9, "pulses_late": 100, "pulses_missing": 0}
    assert expected.items() <= records[-1]["counters"].items()
    assert said.count("dropped a message") == 4


def test_a_stream_without_a_usable_block_still_ends_and_is_a_failure(config_file, samples):
    records, said = through_run(config_file, [block_frames(samples[:9, :1], 0), end_frames()], status=1)
    assert (records[-1]["stream"], records[-1]["counters"]["messages_wrong_shape"]) == ("test", 1)
    assert "2 channels" in said and "2 channels" in records[-1]["warnings"][0]


def test_channels_from_separate_receivers_are_paired(config_file, samples, reference):
    fore, aft = (stream_frames(samples[:, n : n + 1], size, channel=n) for n, size in ((0, 50), (1, 170)))
    timed = sorted(
        [(50 * n, each) for n, each in enumerate(fore)] + [(170 * n + 300, each) for n, each in enumerate(aft)]
    )
    records, _ = through_run(config_file, [*(frames for _, frames in timed), end_frames()])
    assert results(records) == results(reference)


def test_a_new_mode_a_restart_and_their_recordings(config_file, samples, reference, tmp_path):
    other = scenes.traffic(radar={"prf_hz": 800}, range_bins=110)
    first = stream_frames(samples[:700] // 2, stream="one")
    second = stream_frames(scenes.pulses(other), stream="two", radar={"prf_hz": 800})
    with (
        running(config_file, "--wait-for-subscriber", "--record", tmp_path / "f") as run,
        connected(zmq.SUB, run.addresses[1]) as sub,
    ):
        send(run.addresses[0], [*first, *stream_frames(samples, stream="one"), *second, end_frames("two")])
        streams = [receive_until(sub, lambda record: record.get("final")) for _ in range(3)]
    assert results(streams[1]) == results(reference)
    scenes.assert_all_found(other, streams[2])
    with running(config_file, "--once", "--out", tmp_path / "again.jsonl") as run:
        streamgmti("replay", tmp_path / "f-3.sigmf-meta", "--to", run.addresses[0], "--speed", 0)
        finish(run)
    assert results(read_jsonl(tmp_path / "again.jsonl")) == results(streams[2])


@pytest.mark.parametrize("command", ["run", "record"])
def test_a_recording_with_gaps_and_late_navigation_gives_the_same_records(config_file, command, tmp_path):

    blocks = list(scenes.blocks(scenes.traffic(flight={"sway_m": 1, "navigation_hz": 20})))
    messages = [
        block_frames(block.samples, block.first_pulse, navigation=[fix.model_dump() for fix in before.navigation])
        for before, block in zip(blocks, blocks[3:], strict=False)
    ]
    messages = [*messages[:40], *messages[43:], messages[-2], end_frames()]
    live, _ = through_run(config_file, messages, *["--record", tmp_path / "f"] * (command == "run"))
    if command == "record":
        with serving(
            "record", "--config", config_file, "--out", tmp_path / "f", "--input", ANY_PORT, "--once"
        ) as recorder:
            send(recorder.addresses[0], messages)
            finish(recorder)
    assert len(of_type(live, "target")) == 4 and live[-1]["counters"]["pulses_missing"] == 96
    assert results(processed(tmp_path / "f.sigmf-meta", tmp_path / "out.jsonl")) == results(live)
    assert "--overwrite" in refusal("run", "--config", config_file, "--record", tmp_path / "f")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_the_open_tracks(config_file, samples, number):
    with running(config_file, "--wait-for-subscriber") as run, connected(zmq.SUB, run.addresses[1]) as sub:
        send(run.addresses[0], stream_frames(samples[:2304]))
        before = receive_until(sub, lambda record: record.get("first_pulse") == 2240)
        run.send_signal(number)
        after = receive_until(sub, lambda record: record.get("final"))
        finish(run)
    assert len(of_type(before, "target")) < len(of_type(before + after, "target")) == 4


def test_a_silent_sender_is_reported_and_its_open_tracks_are_released(config_file, samples):
    with running(config_file, "--wait-for-subscriber") as run, connected(zmq.SUB, run.addresses[1]) as sub:
        send(run.addresses[0], stream_frames(samples[:2304]))
        records = receive_until(sub, lambda record: record.get("id") == 4)
        assert "no pulses for" in of_type(records, "status")[-1]["warnings"][0]
        send(run.addresses[0], stream_frames(samples[:100]))
        assert receive_until(sub, lambda record: record.get("final"))[-1]["counters"]["sender_restarts"] == 1


def test_after_a_kill_the_files_open(config_file, samples, reference, tmp_path):
    out = tmp_path / "live.jsonl"
    with running(config_file, "--record", tmp_path / "f", "--out", out) as run:
        send(run.addresses[0], stream_frames(samples[:1500]))
        wait_until(lambda: out.read_text().count("\n") > 30)
        run.kill()
    with open(tmp_path / "f.sigmf-data", "ab") as data:
        data.write(b"half a pulse")
    assert results(read_jsonl(out))[:25] == results(reference)[:25]
    assert results(processed(tmp_path / "f.sigmf-meta", tmp_path / "again.jsonl"))[:25] == results(reference)[:25]


def test_a_full_disk_stops_the_files_and_not_the_service(config_file, samples, reference, tmp_path):
    out, arguments = tmp_path / "live.jsonl", ("--once", "--wait-for-subscriber", "--record", tmp_path / "f")
    with running(config_file, *arguments, "--out", out) as run, connected(zmq.SUB, run.addresses[1]) as sub:
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
        send(run.addresses[0], [*stream_frames(samples, 10), end_frames()])
        records = receive_until(sub, lambda record: record.get("final"))
        assert "File too large" in finish(run, status=1)
    assert results(records) == results(reference) and len(records[-1]["warnings"]) == 2
    assert read_jsonl(out) == records[: len(read_jsonl(out))] and out.stat().st_size > 15_000
    assert (tmp_path / "f.sigmf-data").stat().st_size == 20 * samples[0].nbytes


def test_shed_segments_are_named_and_counted(config_file, samples):
    records, _ = through_run(config_file, [*stream_frames(samples), end_frames()], "--shed-after", 0)
    segments, counters = of_type(records, "segment"), records[-1]["counters"]
    assert len(segments) == counters["segments_shed"] == 101 and counters["pulses_received"] == len(samples)
    assert all(each["flags"] == ["shed"] and each["cells_tested"] == 0 for each in segments)


def test_a_stalled_subscriber_stalls_nothing_and_sees_what_it_missed(traffic, tmp_path):
    config = write_settings(tmp_path / "radar.toml", scenes.settings(traffic, processing={"hop_pulses": 1}))
    pulses, out = np.zeros((14_000, 2, 32, 2), np.int16), tmp_path / "out.jsonl"
    arguments = ("--input", ANY_PORT, "--publish", f"ipc://{tmp_path}/out", "--wait-for-subscriber", "--out", out)
    with serving("run", "--config", config, *arguments) as run, connected(zmq.SUB, run.addresses[1], rcvhwm=1) as sub:
        send(run.addresses[0], [*stream_frames(pulses, 1000), end_frames()])
        wait_until(lambda: b'"final":true' in out.read_bytes()[-3000:])
        records = receive_until(sub, lambda record: record["sequence"] > 13_900)
    assert np.diff([record["sequence"] for record in records]).max() > 1000


def test_status_and_metrics(config_file, samples):
    with (
        running(config_file, "--metrics", 0, "--wait-for-subscriber") as run,
        connected(zmq.SUB, run.addresses[1]) as sub,
    ):
        send(run.addresses[0], stream_frames(samples))
        records = receive_until(sub, lambda record: record.get("counters", {}).get("segments") == 101)
        records += receive_until(sub, lambda record: record["type"] == "status")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open(run.addresses[2]).read().decode()
    statuses = of_type(records, "status")
    # The service has both worked and waited. `test_load` checks the value itself.
    assert any(0 < each["load"] < 1 for each in statuses)
    assert statuses[-1]["queue_bytes"] == 0
    assert any(each.get("latency_s", 0) > 0 for each in statuses)
    assert {"cancellation_db", "coherence", "doppler_centroid_hz"} <= statuses[-1]["calibration"].keys()
    assert f"\nstreamgmti_pulses_received_total {len(samples)}\n" in text


def test_an_endpoint_in_use_is_refused(config_file, tmp_path):
    taken = f"ipc://{tmp_path}/records"
    with serving("run", "--config", config_file, "--input", ANY_PORT, "--publish", taken) as run:
        assert "another program" in refusal("run", "--config", config_file, "--publish", taken)
        assert "in use" in refusal("run", "--config", config_file, "--publish", run.addresses[0])
    assert "not a socket" in refusal("run", "--config", config_file, "--publish", f"ipc://{config_file}")
