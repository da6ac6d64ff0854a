import csv
import json
import socket
import subprocess
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import stanag4607

from streamgmti.formats.outputs.jsonl import to_line
from streamgmti.formats.outputs.schema import record_schema
from tests import scenes
from tests.commands import (
    ANY_PORT,
    end_frames,
    finish,
    refusal,
    running,
    send,
    stream_frames,
    streamgmti,
    write_settings,
)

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
    outputs = [part for suffix in ("csv", "geojson", "kml", "4607") for part in ("--out", folder / f"out.{suffix}")]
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


def assert_stanag(content, targets):
    decoder = stanag4607.ContextualStreamDecoder()
    events = list(decoder.feed(content))
    decoder.finish()
    mission, job, *dwells = (each.event.value for each in events)
    assert not stanag4607.validate_mission(mission) + stanag4607.validate_job_definition(job)
    for event, dwell, target in zip(events[2:], dwells, targets, strict=True):
        (report,) = dwell.targets
        assert not stanag4607.validate_dwell(dwell)
        assert abs((event.dwell_time_utc - datetime.fromisoformat(target["utc"])).total_seconds()) < 1e-3
        assert float(report.high_resolution_latitude.degrees) == pytest.approx(target["latitude_deg"], abs=1e-6)
        assert float(report.high_resolution_longitude.degrees) == pytest.approx(target["longitude_deg"] + 360, abs=1e-6)
        assert report.radial_velocity_centimeters_per_second == round(100 * target["radial_velocity_mps"])
        assert dwell.sensor_altitude_centimeters == 240_000


def test_stanag_with_the_python_decoder(exported, targets):
    assert_stanag((exported / "out.4607").read_bytes(), targets)


def test_stanag_with_tshark(exported, targets):
    fields = [
        "frame.time_epoch",
        *(f"s4607.dwell.rpt.{name}" for name in ("lat", "lon", "radial")),
        "_ws.malformed",
        "_ws.expert",
    ]
    command = ["tshark", "-r", exported / "out.4607", "-T", "fields", *(f"-e{name}" for name in fields)]
    context, *rows = (line.split() for line in subprocess.check_output(command, text=True).splitlines())
    assert len(context) == 1
    for (time_s, latitude, longitude, radial), target in zip(rows, targets, strict=True):
        assert float(time_s) == pytest.approx(datetime.fromisoformat(target["utc"]).timestamp(), abs=1e-3)
        assert int(latitude) * 180 / 2**32 == pytest.approx(target["latitude_deg"], abs=1e-6)
        assert int(longitude) * 360 / 2**32 - 360 == pytest.approx(target["longitude_deg"], abs=1e-6)
        assert int(radial) == round(100 * target["radial_velocity_mps"])


def test_stanag_as_a_live_stream(config_file, samples, targets):
    with running(config_file, "--once", "--stanag", ANY_PORT) as run:
        client = socket.create_connection(("127.0.0.1", int(run.addresses[2].rpartition(":")[2])), 60)
        send(run.addresses[0], [*stream_frames(samples), end_frames()])
        with client, client.makefile("rb") as stream:
            assert_stanag(stream.read(), targets)
        finish(run)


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
