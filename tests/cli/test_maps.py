"""The commands with maps."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

from streamgmti import Processor
from streamgmti.batch.pieces import _same_vehicle
from streamgmti.model.geodesy import TrackFrame
from tests import scenes
from tests.commands import read_jsonl, refusal, streamgmti, write_settings
from tests.country import NAME, feature, write_features, write_raster

pytestmark = pytest.mark.slow


def test_every_output_carries_the_road_as_text(country, tmp_path):
    outputs = [part for suffix in ("jsonl", "csv", "geojson", "kml") for part in ("--out", tmp_path / f"t.{suffix}")]
    assert "warning" not in streamgmti("process", country.recording, *country.options, *outputs).stderr
    targets = scenes.of_type(read_jsonl(tmp_path / "t.jsonl"), "target")
    assert scenes.results_in_order(targets) == scenes.results_in_order(scenes.of_type(country.records, "target"))
    roads = [(each.get("road_id"), each.get("road_name")) for each in targets]
    properties = [each["properties"] for each in json.loads((tmp_path / "t.geojson").read_text())["features"]]
    assert [(each.get("road_id"), each.get("road_name")) for each in properties] == roads and ("road/1", NAME) in roads
    marks = ElementTree.parse(tmp_path / "t.kml").findall(".//{*}Placemark")
    assert [
        tuple(each.findtext(f".//*[@name='road_{key}']/{{*}}value") for key in ("id", "name")) for each in marks
    ] == roads
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[-7:-3] == ["flags", "road_id", "road_name", "road_probability"]
    assert header[-3:] == ["elevation_sigma_m", "wrap_velocity_mps", "simulated"]
    assert [tuple(row[-6:-4]) for row in rows] == [(road or "", f"'{name}" if name else "") for road, name in roads]


def test_maps_that_miss_the_flight_are_named(country, tmp_path):
    terrain = write_raster(tmp_path / "far.tif", np.zeros((9, 9), "i2"), "EPSG:4326", 7, 47, 0.1)
    roads = write_features(tmp_path / "swapped.geojson", feature(1, [[45.3, -75.9], [45.4, -75.8]]))
    shown = streamgmti("inspect", country.recording, "--terrain", terrain, "--geoid", "-30", "--roads", roads).stdout
    assert [line for line in shown.splitlines() if line.startswith("warning")] == [
        "warning: the terrain, at latitude 46.100° to 47.000°, longitude 7.000° to 7.900°, misses all or part of the "
        "swath; platform.ground_elevation_m stands in there",
        "warning: no road of the map has been near the swath: they lie at latitude -75.900° to -75.800°, longitude "
        "45.300° to 45.400°; check --roads",
    ]


def test_what_cannot_work_is_refused_before_any_output(country, npy_file, config_file, tmp_path):
    (out := tmp_path / "t.jsonl").write_text("earlier")
    (tmp_path / "bad.tif").write_text("no raster")
    assert "bad.tif: cannot be read" in refusal(
        "process", country.recording, "--terrain", tmp_path / "bad.tif", "--out", out
    )
    assert "give --terrain too" in refusal("run", "--config", config_file, "--geoid", 49, "--out", out)
    assert "is being read" in refusal("process", country.recording, *country.options, "--out", country.maps.roads)
    nowhere = write_settings(tmp_path / "nowhere.toml", scenes.scene().config)
    assert "need the platform's position" in refusal(
        "process", npy_file, "--config", nowhere, *country.options, "--out", out
    )
    assert out.read_text() == "earlier"


def test_a_live_stream_that_never_gets_a_place_says_that_its_maps_are_unused(country, samples):
    processor = Processor(scenes.settings(scenes.scene(), map=country.maps.model_dump()))
    processor.push(samples)
    assert "maps need the platform's position" in processor.flush()[-1].warnings[0]


def test_without_navigation_a_forgotten_ground_elevation_is_named(country, traffic, samples):
    records = scenes.process(scenes.settings(traffic, map={"terrain": country.maps.terrain}), samples)
    assert "set platform.ground_elevation_m" in records[-1]["warnings"][0]


def test_pieces_use_the_maps(country, tmp_path):
    streamgmti(
        "process", country.recording, *country.options, "--jobs", 1, "--piece-s", 4, "--out", tmp_path / "t.jsonl"
    )
    roads = [
        sorted(each.get("road_id", "") for each in scenes.of_type(records, "target"))
        for records in (read_jsonl(tmp_path / "t.jsonl"), country.records)
    ]
    assert roads[0] == roads[1]


@pytest.mark.parametrize(("apart_m", "same"), [(5, True), (60, False)])
def test_the_doubt_in_height_does_not_merge_two_vehicles_of_neighbouring_pieces(traffic, reference, apart_m, same):
    one = scenes.of_type(reference, "target")[0]
    assert (
        _same_vehicle(one, one | {"cross_track_m": one["cross_track_m"] + apart_m}, TrackFrame.of(traffic.config))
        == same
    )
