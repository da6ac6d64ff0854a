import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest

from streamgmti.formats.outputs.jsonl import to_line
from streamgmti.formats.outputs.schema import record_schema
from tests import scenes
from tests.commands import ANY_PORT, refusal, streamgmti, write_settings

pytestmark = pytest.mark.slow

NAME = '=1+<b>"é"\x07'


@pytest.fixture(scope="module")
def targets(reference):
    return scenes.of_type(reference, "target")


@pytest.fixture(scope="module")
def exported(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    (folder / "in.jsonl").write_text(
        "".join(to_line(record | {"stream": NAME}) for record in reference) + '{"type":"seg'
    )
    outputs = [part for suffix in ("csv", "geojson", "kml") for part in ("--out", folder / f"out.{suffix}")]
    assert "cut off" in streamgmti("export", folder / "in.jsonl", *outputs).stderr
    return folder


def test_csv(exported, targets):
    with open(exported / "out.csv", newline="", encoding="utf-8") as file:
        for row, target in zip(csv.DictReader(file), targets, strict=True):
            assert (row["stream"], row["utc"]) == ("'" + NAME, target["utc"])
            assert float(row["cross_track_velocity_mps"]) == target["cross_track_velocity_mps"]
            assert float(row["covariance_03"]) == target["covariance"][0][3]


def test_records_without_a_path_export_the_same_table(exported, reference, tmp_path):
    older = [{key: value for key, value in record.items() if key != "path"} for record in reference]
    assert older != reference
    (tmp_path / "in.jsonl").write_text("".join(to_line(record | {"stream": NAME}) for record in older))
    streamgmti("export", tmp_path / "in.jsonl", "--out", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == (exported / "out.csv").read_bytes()


def test_geojson(exported, targets):
    for feature, target in zip(json.loads((exported / "out.geojson").read_text())["features"], targets, strict=True):
        assert feature["geometry"] == {
            "type": "Point",
            "coordinates": [target["longitude_deg"], target["latitude_deg"]],
        }
        # The heading is 30°.
        along, cross = target["along_track_velocity_mps"], target["cross_track_velocity_mps"]
        assert feature["properties"]["east_velocity_mps"] == pytest.approx(0.5 * along + 0.866 * cross, abs=0.05)
        assert feature["properties"]["utc"] == target["utc"]


def test_kml(exported, targets):
    for mark, target in zip(ElementTree.parse(exported / "out.kml").findall(".//{*}Placemark"), targets, strict=True):
        place = [float(each) for each in mark.findtext(".//{*}Point/{*}coordinates").split(",")]
        assert place == pytest.approx([target["longitude_deg"], target["latitude_deg"]], abs=1e-7)
        assert (mark.findtext(".//{*}when"), mark.findtext(".//{*}value")) == (target["utc"], NAME[:-1] + "?")
        assert [each.text for each in mark.findall(".//{*}altitudeMode")] == ["clampToGround"] * 2


def test_geographic_formats_need_a_position_before_anything_starts(npy_file, tmp_path):
    config = write_settings(tmp_path / "nowhere.toml", scenes.scene().config)
    outputs = ("--out", tmp_path / "out.jsonl", "--out", tmp_path / "out.kml")
    assert "platform.latitude_deg" in refusal("process", npy_file, "--config", config, *outputs)
    assert "platform.latitude_deg" in refusal("run", "--config", config, "--stanag", ANY_PORT)
    assert not (tmp_path / "out.jsonl").exists()


def test_export_refuses_what_is_not_a_record(exported, targets, tmp_path):
    (tmp_path / "bad.jsonl").write_text(to_line(targets[0] | {"speed_mps": "fast"}))
    assert "line 1" in refusal("export", tmp_path / "bad.jsonl", "--out", tmp_path / "out.csv")
    (tmp_path / "good.jsonl").write_text(to_line(targets[0]))
    assert "being read" in refusal("export", tmp_path / "good.jsonl", "--out", tmp_path / "good.jsonl")


def test_the_schema_fits_the_records_and_the_docs_hold_it(reference, targets):
    validator = jsonschema.Draft202012Validator(record_schema())
    assert all(map(validator.is_valid, reference))
    assert not validator.is_valid(targets[0] | {"speed_mps": None}) and not validator.is_valid({"type": "target"})
    assert json.loads((Path(__file__).parents[2] / "docs/records.schema.json").read_text()) == record_schema()
