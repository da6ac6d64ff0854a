"""Whole flights over the simulator's round Earth, its hills and its roads."""

import numpy as np
import pytest
import rasterio
from pymap3d import vincenty

from streamgmti import Processor
from streamgmti.formats.maps.writer import write_maps
from streamgmti.pipeline import examination
from streamgmti.simulation.evaluation import summarize
from streamgmti.simulation.simulator import Simulator
from tests import scenes
from tests.country import NAME, ROADS, Country, write_raster
from tests.scenes import of_type

pytestmark = pytest.mark.slow


def sigmas(records):
    return np.sqrt([np.diag(each["covariance"]) for each in of_type(records, "target")])


def honest(country, records):
    figures = summarize(country.matches(records))
    assert (figures["found"], figures["false"], figures["share_overconfident"]) == (6, 0, 0)
    assert figures["share_within_two_sigma"] > 0.85
    return figures


@pytest.fixture(scope="module")
def on_terrain(country):
    return country.fly("terrain")


def test_terrain_places_the_vehicles_and_without_it_the_covariance_covers_the_hills(country, on_terrain):
    assert honest(country, on_terrain)["median_position_error_m"] < 2.5 and on_terrain[-1]["warnings"] == []
    assert np.ptp([each["elevation_m"] for each in of_type(on_terrain, "target")]) > 10
    assert honest(country, country.fly())["median_position_error_m"] > 10


def test_roads_sharpen_the_mapped_vehicles_and_leave_the_other(country, on_terrain):
    figures = honest(country, country.records)
    assert (figures["mapped_found"], figures["on_right_road"], figures["on_wrong_road"]) == (5, 5, 0)
    assert (
        figures["mapped_velocity_error_mps"] < 0.4 < summarize(country.matches(on_terrain))["median_velocity_error_mps"]
    )
    targets = of_type(country.records, "target")
    assert {each.get("road_name") for each in targets} == {NAME, None}
    ((off, before),) = [
        each for each in zip(targets, of_type(on_terrain, "target"), strict=True) if "road_id" not in each[0]
    ]
    assert np.array(off["path"]) == pytest.approx(np.array(before["path"])) and "road_probability" not in off
    for each in targets:
        assert [each["time_s"], each["along_track_m"]] == pytest.approx(
            min(each["path"], key=lambda row: abs(row[0] - each["time_s"]))[:2]
        )


def test_roads_without_vehicles_give_no_target(tmp_path):
    records = Country(tmp_path, roads=[road | {"vehicles": 0} for road in ROADS]).fly("terrain", "roads")
    assert of_type(records, "target") == [] and records[-1]["counters"]["rejected_stationary"]


@pytest.mark.parametrize("bearing_deg", [210, 300], ids=["ahead", "abeam"])
def test_2000_km_into_a_flight_the_same_pulses_give_the_same_places(country, bearing_deg):
    latitude, longitude = map(float, vincenty.vreckon(45.3, -75.9, 2e6, bearing_deg))
    heading = float(vincenty.vdist(latitude, longitude, 45.3, -75.9)[1]) - (bearing_deg - 210)
    far = country.fly(
        "terrain", "roads", platform={"latitude_deg": latitude, "longitude_deg": longitude, "heading_deg": heading}
    )
    for one, other in zip(of_type(far, "target"), of_type(country.records, "target"), strict=True):
        assert one["along_track_m" if bearing_deg == 210 else "cross_track_m"] == pytest.approx(2e6, abs=5000)
        for key, tolerance in (
            ("latitude_deg", 1e-6),
            ("longitude_deg", 1e-6),
            ("speed_mps", 0.005),
            ("course_deg", 0.05),
        ):
            assert one[key] == pytest.approx(other[key], abs=tolerance)


def test_an_unknown_datum_is_named_and_widens_the_covariance(country, on_terrain, tmp_path):
    with rasterio.open(country.maps.terrain[0]) as file:
        path = write_raster(
            tmp_path / "sea.tif", file.read(1) - 49, "EPSG:4326", file.bounds.left, file.bounds.top, file.res[0]
        )
    unknown = country.fly(map={"terrain": path})
    assert honest(country, unknown)["median_position_error_m"] > 20 and "--geoid" in unknown[-1]["warnings"][0]
    assert sigmas(country.fly(map={"terrain": path, "geoid": 49})) == pytest.approx(sigmas(on_terrain), rel=0.01)


def test_beyond_the_terrain_the_elevation_stands_in_and_that_is_said(country, on_terrain, tmp_path):
    border_deg = np.median([each["longitude_deg"] for each in of_type(on_terrain, "target")])
    with rasterio.open(country.maps.terrain[0]) as file:
        west = file.read(1)[:, : int(file.index(border_deg, 45.3)[1])]
        path = write_raster(tmp_path / "west.tif", west, file.crs, file.bounds.left, file.bounds.top, file.res[0])
    records = country.fly(map={"terrain": path})
    honest(country, records)
    assert {("off_terrain" in each["flags"], each["elevation_m"] == 300) for each in of_type(records, "target")} == {
        (True, True),
        (False, False),
    }
    assert (
        "ground_elevation_m stands in" in records[-1]["warnings"][0] and records[-1]["counters"]["segments_off_terrain"]
    )


def test_with_terrain_and_roads_nothing_depends_on_the_blocks(country):
    processor = Processor(scenes.settings(country.scene, map=country.maps.model_dump()))
    samples = np.concatenate([block.samples for block in country.blocks])
    records = processor.push(samples, navigation=[fix for block in country.blocks for fix in block.navigation])
    assert [each.to_dict() for each in records + processor.flush()] == country.records


def test_the_doubts_are_settings_and_without_a_place_there_are_none(traffic, samples, reference):
    def with_doubts(**given):
        exact = {"ground_elevation_m": 0, "position_m": 0, "velocity_mps": 0}
        return sigmas(scenes.process(scenes.settings(traffic, uncertainty=exact | given), samples)) ** 2

    exact, targets = with_doubts(), of_type(reference, "target")
    ranges_m, crosses_m = (np.array([each[key] for each in targets]) for key in ("slant_range_m", "cross_track_m"))
    assert np.sqrt(with_doubts(ground_elevation_m=20) - exact)[:, 1] == pytest.approx(20 * 2400 / crosses_m, rel=0.01)
    assert np.sqrt(with_doubts(velocity_mps=0.05) - exact)[:, 0] == pytest.approx(0.05 * ranges_m / 128, rel=0.01)
    nowhere = scenes.settings(traffic, platform=dict.fromkeys(("latitude_deg", "longitude_deg", "heading_deg")))
    assert sigmas(scenes.process(nowhere, samples)) == pytest.approx(np.sqrt(exact), rel=0.05)
    assert np.all(sigmas(reference)[:, :2] > [5, 30])


def test_a_road_settles_the_doppler_alias(tmp_path):
    # With 400 m bins there is no range walk to see, and a pulse of lag turns the channels' phase by a whole turn.
    radar = {"range_spacing_m": 400, "phase_centers_m": [0, -128 / 657]}
    road = {"points_m": [[76, 6400], [1076, 7600]], "kind": "primary"}
    tables = {
        "platform": scenes.PLACE,
        "flight": {"navigation_hz": 10},
        "vehicles": [scenes.vehicle(4.5, 7000, 5, 6, -11)],
    }
    described = scenes.scene(radar=radar, range_bins=32, duration_s=9, roads=[road], **tables)
    level = {"uncertainty": {"ground_elevation_m": 1}}
    (alone,) = of_type(scenes.fly(described, **level), "target")
    (target,) = of_type(
        scenes.fly(described, map=write_maps(tmp_path / "a", Simulator(described)).model_dump(), **level), "target"
    )
    assert alone["flags"] == ["ambiguous"] and target["flags"] == []
    assert target["road_id"] == "road/1" and target["cross_track_velocity_mps"] == pytest.approx(6, abs=0.3)


def test_a_doubtful_echo_stands_on_a_road_and_falls_off_one(country, monkeypatch):
    def barely(*arguments, find=examination.find_vehicle):
        verdict, aliases, end_s = find(*arguments)
        return verdict, [each._replace(lead=0.1) for each in aliases], end_s

    monkeypatch.setattr(examination, "find_vehicle", barely)
    records = country.fly("terrain", "roads")
    assert ["road_id" in each for each in of_type(records, "target")] == [True] * 5
    assert records[-1]["counters"]["rejected_off_road"] >= 1
