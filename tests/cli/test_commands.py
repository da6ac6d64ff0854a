import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest

from streamgmti.cli.demo import demo
from tests import scenes
from tests.commands import COMMAND, finish, read_jsonl, refusal, running, streamgmti, write_settings

pytestmark = pytest.mark.slow


def test_process_gives_the_processors_records_and_a_summary(npy_file, config_file, reference, tmp_path):
    done = streamgmti("process", npy_file, "--config", config_file, "--out", tmp_path / "out.jsonl")
    assert read_jsonl(tmp_path / "out.jsonl") == reference
    assert "4 targets in 101 segments" in done.stderr


def test_simulate_process_and_evaluate_need_no_configuration(traffic, tmp_path):
    scene = write_settings(tmp_path / "scene.toml", scenes.traffic(flight={"sway_m": 1, "navigation_hz": 20}))
    streamgmti("simulate", scene, "--out", tmp_path / "road")
    streamgmti("process", tmp_path / "road", "--out", tmp_path / "road.jsonl")
    figures = json.loads(streamgmti("evaluate", tmp_path / "road.jsonl", tmp_path / "road.sigmf-meta", "--json").stdout)
    assert (figures["found"], figures["false"]) == (4, 0) and figures["median_position_error_m"] < 5
    assert (
        "4 of 4 vehicles found" in streamgmti("evaluate", tmp_path / "road.jsonl", tmp_path / "road.truth.json").stdout
    )
    assert "--overwrite" in refusal("simulate", scene, "--out", tmp_path / "road.sigmf-data")


@pytest.mark.parametrize("terminal", [False, True])
def test_replay_run_and_listen(npy_file, config_file, reference, terminal):
    ours, theirs = pty.openpty() if terminal else os.pipe()
    with running(config_file, "--once", "--wait-for-subscriber", fresh=terminal) as run:
        listen = subprocess.Popen([*COMMAND, "listen", run.addresses[1], "--once"], stdout=theirs)
        streamgmti("replay", npy_file, "--config", config_file, "--to", run.addresses[0], "--speed", 4, fresh=terminal)
        if terminal:
            assert listen.wait(60) == 0
            shown = os.read(ours, 1 << 16).decode().splitlines()
            assert "speed m/s" in shown[1] and [row.split()[0] for row in shown[2:]] == ["1", "2", "3", "4", "stream"]
        os.close(theirs)
        with open(ours) as output:
            if not terminal:
                assert scenes.results(map(json.loads, output)) == scenes.results(reference)
        assert listen.wait(60) == 0
        finish(run)


def test_bad_files_and_settings_get_one_line(npy_file, config_file, tmp_path):
    out = ("--out", tmp_path / "out.jsonl")
    out[1].write_text("kept")
    (tmp_path / "text.npy").write_text("hello")
    np.save(tmp_path / "real.npy", np.zeros((300, 2, 96)))
    assert "No such file" in refusal("process", tmp_path / "none.npy", "--config", config_file, *out)
    assert "--config" in refusal("process", npy_file, *out)
    assert "not a NumPy array" in refusal("process", tmp_path / "text.npy", "--config", config_file, *out)
    assert "iq" in refusal("process", tmp_path / "real.npy", "--config", config_file, *out)
    assert "not a text file" in refusal("process", npy_file, "--config", npy_file.with_name("real.npy"), *out)
    assert ".jsonl" in refusal("process", npy_file, "--config", config_file, "--out", npy_file)
    assert "not an endpoint" in refusal("run", "--config", config_file, "--publish", "5556")
    assert "--speed" in refusal("replay", npy_file, "--config", config_file, "--speed", -1)
    assert out[1].read_text() == "kept"


def test_help_imports_no_numerics():
    done = streamgmti("--help", fresh=True, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "process" in done.stdout and "typer" in done.stderr and "numpy" not in done.stderr


def test_demo(tmp_path):
    shown = streamgmti("demo", fresh=True, cwd=tmp_path).stdout
    found, right = (
        int(re.search(each, shown)[1]) for each in (r"(\d+) of 36 vehicles found, 0 false", r"(\d+) of .* right")
    )
    assert found >= 34 and right >= 32 and "0 on a wrong one" in shown
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "highway.html",
        "highway.jsonl",
        "highway.roads.geojson",
        "highway.truth.json",
        "streamgmti-demo",
    ]


def test_the_demo_needs_no_maps_extra(tmp_path, monkeypatch, capsys):
    short = scenes.traffic(roads=[{"points_m": [[0, 3200], [600, 3600]]}])
    monkeypatch.setattr("streamgmti.simulation.scene.highway_scene", lambda: short)
    for name in ("shapely", "rasterio", "osmium"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.chdir(tmp_path)
    demo()
    shown = capsys.readouterr()
    assert "4 of 4 vehicles found, 0 false" in shown.out and "[maps] extra" in shown.err
