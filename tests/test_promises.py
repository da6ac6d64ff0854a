"""What was released keeps working, and what it wrote still opens."""

import csv
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from streamgmti import load_config
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.simulation.scene import load_scene
from streamgmti.stonesoup import TargetReader
from tests import surface
from tests.commands import in_process, read_jsonl
from tests.scenes import of_type

RELEASED = Path(__file__).parent / "released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())


@pytest.mark.parametrize("part", ["api", "commands", "records"])
def test_every_released_name_is_there_and_means_the_same(part):
    now = getattr(surface, part)()
    for name, released in SURFACE[part].items():
        assert {key: now[name].get(key) for key in released} == released, name
        assert [key for key in now[name].keys() - released if now[name][key].get("default") == surface.REQUIRED] == []


def test_every_released_setting_takes_what_it_took():
    now = surface.settings()
    for table, keys in SURFACE["settings"].items():
        for key, released in keys.items():
            setting = now[table][key]
            assert released["default"] in (setting["default"], surface.REQUIRED), (table, key)
            assert setting.get("minimum", -math.inf) <= released.get("minimum", -math.inf), (table, key)
            assert setting.get("maximum", math.inf) >= released.get("maximum", math.inf), (table, key)
            assert set(setting.get("enum", ())) >= set(released.get("enum", ())), (table, key)
        assert [key for key in now[table].keys() - keys if now[table][key]["default"] == surface.REQUIRED] == []


@pytest.mark.parametrize(("name", "load"), [("radar.toml", load_config), ("scene.toml", load_scene)])
def test_released_settings_files_open(name, load):
    loaded, tables = load(RELEASED / name), tomllib.loads((RELEASED / name).read_text())
    assert loaded.model_dump(mode="json")["radar"].items() >= tables["radar"].items()
    assert loaded.model_dump()["platform"].items() >= tables["platform"].items()


def test_the_released_recording_opens_whole_and_gives_its_vehicle(tmp_path):
    blocks = list(open_recording(RELEASED / "flight").blocks())
    stored = np.fromfile(RELEASED / "flight.sigmf-data", "<f4").reshape(-1, 32, 2, 2).transpose(0, 2, 1, 3)
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), stored)
    with open(RELEASED / "flight.nav.csv") as file:
        rows = [
            {key: float(cell) for key, cell in row.items() if cell and key != "with_pulse"}
            for row in csv.DictReader(file)
        ]
    assert [fix.model_dump(exclude_none=True) for block in blocks for fix in block.navigation] == rows

    in_process("process", RELEASED / "flight", "--out", tmp_path / "out.jsonl")
    now, released = read_jsonl(tmp_path / "out.jsonl"), read_jsonl(RELEASED / "records.jsonl")
    assert [each["utc"] for each in of_type(now, "segment")] == [each["utc"] for each in of_type(released, "segment")]
    ((target,), (before,)) = of_type(now, "target"), of_type(released, "target")
    for key, tolerance in (("latitude_deg", 3e-5), ("longitude_deg", 3e-5), ("speed_mps", 0.3), ("course_deg", 2)):
        assert target[key] == pytest.approx(before[key], abs=tolerance)
    assert target["simulated"] is True
    for key in ("counters", "calibration"):
        assert now[-1][key].keys() >= released[-1][key].keys()


def test_the_released_records_and_truth_open(tmp_path, capsys):
    outputs = [
        part for suffix in ("jsonl", "csv", "geojson", "kml", "4607") for part in ("--out", tmp_path / f"a.{suffix}")
    ]
    in_process("export", RELEASED / "records.jsonl", *outputs)
    assert (tmp_path / "a.jsonl").read_bytes() == (RELEASED / "records.jsonl").read_bytes()
    lines = (path.read_text().splitlines() for path in (tmp_path / "a.csv", RELEASED / "targets.csv"))
    assert [now.startswith(f"{released},") for now, released in zip(*lines, strict=True)] == [True, True]
    assert sum(len(frame) for _, frame in TargetReader(RELEASED / "records.jsonl")) == 1
    in_process("evaluate", RELEASED / "records.jsonl", RELEASED / "flight.truth.json", "--json")
    score, released = json.loads(capsys.readouterr().out), json.loads((RELEASED / "score.json").read_text())
    assert {key: score[key] for key in released} == pytest.approx(released)


def test_the_released_image_and_its_grid_open(tmp_path):
    in_process("detect-image", RELEASED / "image.npy", "--out", tmp_path / "found.jsonl")
    now, released = read_jsonl(tmp_path / "found.jsonl")[0], read_jsonl(RELEASED / "detections.jsonl")[0]
    assert now.keys() >= released.keys()
    for key in ("row", "column", "image_along_track_m", "slant_range_m"):
        assert now[key] == released[key]
