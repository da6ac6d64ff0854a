import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from stonesoup.feeder.multi import MultiDataFeeder
from stonesoup.reader.generic import CSVDetectionReader

from streamgmti.formats.outputs.jsonl import to_line
from streamgmti.simulation.evaluation import true_state
from streamgmti.stonesoup import TargetReader
from tests import scenes
from tests.commands import end_frames, finish, running, send, stream_frames

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name, *arguments):
    return subprocess.Popen([sys.executable, EXAMPLES / name, *arguments], stdout=subprocess.PIPE, text=True)


def test_the_plain_sender_and_subscriber(traffic, config_file, tmp_path):
    np.save(tmp_path / "pulses.npy", scenes.pulses(traffic))
    with running(config_file, "--once", "--wait-for-subscriber") as run:
        subscriber = example("subscribe.py", run.addresses[1])
        assert example("send.py", tmp_path / "pulses.npy", run.addresses[0]).wait(120) == 0
        lines = subscriber.communicate(timeout=120)[0].splitlines()
        finish(run)
    assert sorted(round(float(line.split()[3])) for line in lines) == [14, 15, 15, 20]


def test_stone_soup_tracks_the_vehicles_of_a_live_run(config_file, samples):
    with running(config_file, "--once", "--wait-for-subscriber") as run:
        tracker = example("track_with_stonesoup.py", run.addresses[1])
        send(run.addresses[0], [*stream_frames(samples), end_frames()])
        lines = tracker.communicate(timeout=120)[0].splitlines()
        finish(run)
    found = [[float(line.split()[word]) for word in (1, 2, 5, 6)] for line in lines]
    expected = sorted(true_state(vehicle, 5.0).tolist() for vehicle in scenes.FOUR)
    assert np.all(np.abs(np.subtract(found, expected)) < [12, 3, 0.3, 0.5])


def test_the_reader_gives_every_frame_of_a_file_in_order(reference, tmp_path):
    (tmp_path / "out.jsonl").write_text("".join(map(to_line, reference)))
    times, frames = zip(*TargetReader(tmp_path / "out.jsonl"), strict=True)
    assert list(times) == sorted(set(times)) and len(frames) == 102 and sum(map(len, frames)) == 4


def test_naive_times_merge_with_stone_soups_own_readers(reference, tmp_path):
    (tmp_path / "out.jsonl").write_text("".join(map(to_line, reference)))
    (tmp_path / "other.csv").write_text("time,x\n2026-05-01T09:30:02.5Z,1\n")
    ours = TargetReader(tmp_path / "out.jsonl", naive_times=True)
    times = [time for time, _ in MultiDataFeeder([ours, CSVDetectionReader(tmp_path / "other.csv", ["x"], "time")])]
    assert (
        len(times) == 103 and times == sorted(times) and 0 < times.index(datetime(2026, 5, 1, 9, 30, 2, 500_000)) < 60
    )
    assert next(iter(TargetReader(tmp_path / "out.jsonl")))[0] == times[0].replace(tzinfo=UTC)
