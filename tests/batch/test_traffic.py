"""Records made from formulas: the beam sweeps north along the equator's normal at 100 m/s, from 1 km to 2 km east."""

import csv
import json

import numpy as np
import pytest

from streamgmti.batch.traffic import count_traffic
from streamgmti.formats.maps.files import read_roads
from streamgmti.formats.outputs.jsonl import to_line
from tests.commands import refusal, streamgmti
from tests.country import NAME, feature, write_features

DEGREE_M = np.array([111_319.49, 110_574.28])


def degrees(*places_m):
    """(longitude, latitude) from (east, north)."""
    return (np.array(places_m) / DEGREE_M).tolist()


def segments(start_s, stop_s, stream="a", side=1):
    for step in range(10 * start_s, 10 * stop_s + 1):
        swath = [each[::-1] for each in degrees((1000 * side, 10 * step), (2000 * side, 10 * step))]
        yield {
            "type": "segment",
            "stream": stream,
            "first_pulse": 64 * step,
            "pulses": 128,
            "time_s": step / 10,
            "swath_deg": swath,
        }


def target(east_m, north_m, east_mps, north_mps, side=1, **road):
    longitude, latitude = degrees((east_m * side, north_m))[0]
    return road | {
        **{"type": "target", "stream": "a", "time_s": north_m / 100, "covariance": np.diag([9, 4, 4, 0.01]).tolist()},
        **{"along_track_m": north_m, "cross_track_m": east_m, "latitude_deg": latitude, "longitude_deg": longitude},
        **{"along_track_velocity_mps": north_mps, "cross_track_velocity_mps": east_mps},
        "course_deg": np.degrees(np.arctan2(east_mps * side, north_mps)) % 360,
    }


def census(tmp_path, records, side=1):
    lines = {"diagonal": [(700, 100), (1300, 550), (2300, 1300)], "north": [(1800, -500), (1800, 9000)]}
    lines |= {"one way": [(2500, 1500), (500, 1500)], "beyond": [(3000, 0), (3000, 2000)]}
    features = [
        feature(name, degrees(*(np.array(line) * [side, 1])), oneway=name == "one way") for name, line in lines.items()
    ]
    counted = count_traffic(records, read_roads(write_features(tmp_path / "a.geojson", *features)))
    return {(row.road_id, row.direction): row for row in counted.roads}, counted.unplaced


def test_an_empty_road_is_listed_and_one_not_seen_is_not(tmp_path):
    rows, _ = census(tmp_path, list(segments(0, 20)))
    assert {key: (round(row.covered_m), round(row.radial_share, 2)) for key, row in rows.items()} == {
        **{("diagonal", way): (1250, 0.8) for way in ("forward", "backward")},
        **{("north", way): (2000, 0) for way in ("forward", "backward")},
        ("one way", "forward"): (1000, 1),
    }
    assert {(row.vehicles, row.density_per_km, row.mean_speed_mps) for row in rows.values()} == {(0, 0, None)}
    (line,) = rows["diagonal", "backward"].lines_deg
    assert np.array(line) == pytest.approx(np.array(degrees((2000, 1075), (1300, 550), (1000, 325))), abs=1e-7)


def test_a_gap_is_not_covered_and_a_second_pass_counts_again(tmp_path):
    rows, _ = census(tmp_path, [*segments(0, 5), *segments(10, 12), *segments(0, 3, "b")])
    assert rows["north", "forward"].covered_m == pytest.approx(1000, abs=0.1) and ("one way", "forward") not in rows


@pytest.mark.parametrize("side", [1, -1], ids=["looking right", "looking left"])
def test_vehicles_that_meet_the_beam_count_for_less(side, tmp_path):
    cars = [(1800, 300, 0, 20), (1800, 900, 0, 10), (1800, 1200, 0, -25), (1300, 550, -16, -13), (1500, 1900, 9, 9)]
    rows, unplaced = census(tmp_path, [*segments(0, 20, side=side), *(target(*car, side) for car in cars)], side)
    weights = np.array([100 / 80, 100 / 90])
    assert rows["north", "forward"][4:7] == pytest.approx(
        (2, weights.sum() / 2, weights @ [20, 10] / weights.sum()), rel=1e-3
    )
    assert rows["north", "backward"][4:7] == pytest.approx((1, 100 / 125 / 2, 25), rel=1e-3)
    assert rows["diagonal", "backward"][4:7] == pytest.approx((1, 100 / 112 / 1.25, 20), rel=3e-3) and unplaced == 1


def test_targets_that_were_placed_with_this_map_keep_their_roads(tmp_path):
    cars = target(1800, 300, 0, 20), target(1500, 1530, 10, 0, road_id="one way")
    rows, unplaced = census(tmp_path, [*segments(0, 20), *cars])
    assert (rows["north", "forward"].vehicles, rows["one way", "backward"].vehicles, unplaced) == (0, 1, 1)


@pytest.mark.slow
def test_the_command(country, tmp_path):
    (records := tmp_path / "r.jsonl").write_text("".join(map(to_line, country.records)))
    outputs = "--out", tmp_path / "t.csv", "--out", tmp_path / "t.geojson"
    assert (
        "5 vehicles on 3 covered roads, and 1 on none"
        in streamgmti("traffic", records, "--roads", country.maps.roads, *outputs).stderr
    )
    features = json.loads((tmp_path / "t.geojson").read_text())["features"]
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["road_name"] for row in rows} == {f"'{NAME}", "", "Empty"}
    assert [int(row["vehicles"]) for row in rows] == [each["properties"]["vehicles"] for each in features]
    (one_way,) = [each["properties"] for each in features if each["properties"]["road_id"] == "road/2"]
    speeds = [
        np.hypot(*each["track"][len(each["track"]) // 2][3:5])
        for each in country.movers
        if each.get("road_id") == "road/2"
    ]
    assert (one_way["vehicles"], one_way["mean_speed_mps"]) == (2, pytest.approx(np.mean(speeds), abs=1))

    elsewhere = write_features(tmp_path / "far.geojson", feature(1, [[7, 46], [7.1, 46]]))
    assert "covered none of its roads, which lie at latitude 46" in refusal(
        "traffic", records, "--roads", elsewhere, *outputs
    )
    assert "is being read" in refusal("traffic", records, "--roads", elsewhere, "--out", elsewhere)
    records.write_text("".join(to_line(each) for each in country.records if each["type"] != "segment"))
    assert "what ground the beam covered" in refusal("traffic", records, "--roads", country.maps.roads, *outputs)
