"""The warnings about maps that do not fit the flight, with stand-ins for the maps."""

from collections import Counter
from unittest.mock import Mock

import pytest

from streamgmti.model.flight import Flight
from streamgmti.model.maps import Maps
from streamgmti.pipeline.places import Swath
from streamgmti.pipeline.surroundings import MAPS_NEED_PLACE, NO_ROAD_NEAR, Surroundings
from tests import scenes
from tests.pipeline.builders import PLAN

HERE = (45.3, -75.9)
SWATH = Swath(HERE, 2400.0, (128.0, 0.0, 0.0), HERE, HERE, HERE, (230.0, 250.0), 250.0, 0.0, False)


def surroundings_of(maps, place=scenes.PLACE):
    counters = Counter()
    return Surroundings(PLAN, maps, Flight(scenes.scene(platform=place).config, 10, counters), counters)


def terrain(datum_doubt_m=0.0):
    return Maps(heights=Mock(spacing_m=30.0, datum_doubt_m=datum_doubt_m, extent="somewhere", faults=[]))


def test_maps_without_a_place_are_named_once_the_first_fixes_are_overdue():
    surroundings = surroundings_of(terrain(), place={})
    assert (surroundings.warnings(1), surroundings.warnings(10)) == ([], [MAPS_NEED_PLACE])


def test_an_unknown_datum_is_named():
    (warning,) = surroundings_of(terrain(datum_doubt_m=30)).warnings(0)
    assert "30 m in doubt" in warning


def test_a_swath_off_the_terrain_is_named():
    surroundings = surroundings_of(terrain())
    surroundings.watch(0, SWATH)
    assert surroundings.warnings(0) == []
    surroundings.watch(1, SWATH._replace(off_terrain=True))
    (warning,) = surroundings.warnings(1)
    assert "misses all or part of the swath" in warning


@pytest.mark.parametrize(("lowest_m", "warnings"), [(50, 0), (500, 1)])
def test_high_terrain_under_a_flight_with_no_fixes_and_no_ground_elevation_is_named(lowest_m, warnings):
    surroundings = surroundings_of(terrain())
    surroundings.watch(10, SWATH._replace(lowest_m=lowest_m))
    assert ["set platform.ground_elevation_m" in each for each in surroundings.warnings(10)] == [True] * warnings


def test_a_road_map_is_asked_every_second_until_a_road_is_near():
    roads = Mock(extent="elsewhere")
    roads.near.return_value.roads = []
    surroundings = surroundings_of(Maps(roads=roads))
    for time_s in (0, 0.5, 1, 1.5):
        surroundings.watch(time_s, SWATH)
    (warning,) = surroundings.warnings(2)
    assert warning.startswith(NO_ROAD_NEAR) and roads.near.call_count == 2

    roads.near.return_value.roads = [Mock()]
    for time_s in (2, 3, 4):
        surroundings.watch(time_s, SWATH)
    assert surroundings.warnings(4) == [] and roads.near.call_count == 3
