import os
import signal
import subprocess

import numpy as np
import pytest
from distributed import Client, LocalCluster

from streamgmti.records import STATE
from tests import scenes
from tests.commands import COMMAND, finish, read_jsonl, streamgmti, wait_until
from tests.scenes import of_type, recorded

PIECE_S = 4


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """A recording with vehicles on the borders of its pieces, and its records from a single run."""
    vehicles = [
        scenes.vehicle(time_s, 3260 + 45 * n, 12, 6 - 13 * (n % 2))
        for n, time_s in enumerate([2, 3.98, 4.02, 6, 8, 10, 12, 14])
    ]
    described = scenes.scene(duration_s=16, vehicles=vehicles, ground={"patch_db": 0})
    return described, recorded(described, tmp_path_factory.mktemp("campaign") / "long"), scenes.fly(described)


def assert_agrees(records, described, single):
    scenes.assert_all_found(described, records)
    for key in ("first_pulse", "time_s"):
        assert [each[key] for each in of_type(records, "segment")] == [each[key] for each in of_type(single, "segment")]
    for one, other in zip(scenes.matches(described, records), scenes.matches(described, single), strict=True):
        assert np.all(np.abs(one.error - other.error) < 2 * np.sqrt(np.diag(one.target["covariance"]))), STATE
    for name in ("pulses_received", "segments", "targets"):
        assert records[-1]["counters"][name] == single[-1]["counters"][name]


def test_a_killed_worker_loses_nothing(campaign, traffic, tmp_path):
    described, path, single = campaign
    out, short = tmp_path / "out.jsonl", recorded(traffic, tmp_path / "short")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        processes = client.run(os.getpid)
        arguments = [
            "process",
            path,
            short,
            "--out",
            out,
            "--scheduler",
            cluster.scheduler_address,
            "--piece-s",
            PIECE_S,
        ]
        command = subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True)
        wait_until(lambda: all(client.processing().values()))
        os.kill(next(iter(processes.values())), signal.SIGKILL)
        finish(command)
    records = read_jsonl(out)
    assert [record["sequence"] for record in records] == list(range(len(records)))
    assert_agrees([each for each in records if each["stream"] == "long"], described, single)
    scenes.assert_all_found(traffic, [each for each in records if each["stream"] == "short"])


def test_an_interrupted_run_resumes(campaign, tmp_path):
    described, path, single = campaign
    out, pieces = tmp_path / "out.jsonl", tmp_path / "out.jsonl.pieces"
    arguments = ["process", path, "--out", out, "--jobs", 1, "--piece-s", PIECE_S]
    first = subprocess.Popen([*COMMAND, *map(str, arguments)], start_new_session=True)
    wait_until(lambda: len(list(pieces.glob("*.json"))) >= 2)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    said = streamgmti(*arguments).stderr
    assert "pieces, 0 of" not in said and "from an earlier run" in said and not pieces.exists()
    assert_agrees(read_jsonl(out), described, single)
