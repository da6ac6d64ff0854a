from itertools import pairwise

import numpy as np
import pymap3d
import pytest

from streamgmti.estimation.streets import Segments, Streets
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.roads import Lines, Road, Roads
from streamgmti.model.site import FLAT_SITE


def streets(*lines):
    return Streets.of([Road(str(n)) for n in range(len(lines))], [np.array(each, complex) for each in lines])


def vertices(route):
    start, direction, length_m = route.segments
    return np.append(start, start[-1] + direction[-1] * length_m[-1])


def test_a_place_is_seen_along_and_beside_each_segment():
    segments = Segments.between(np.array([0, 10 + 0j]), np.array([10, 10 + 20j]))
    assert segments.length_m == pytest.approx([10, 20])
    assert segments.seen_from(7 + 2j) == pytest.approx([7 + 2j, 2 + 3j])


def test_the_nearest_segment_is_judged_within_its_ends():
    segments = streets([0, 10, 10 + 20j]).segments
    assert segments.nearest(np.array([5 + 1j, 30 + 1j, 9.5 - 30j])).tolist() == [0, 1, 0]


def test_a_repeated_vertex_is_a_segment_without_length():
    assert streets([0, 10, 10, 20]).lengths_within_m(100) == pytest.approx([20])


def test_a_map_may_have_no_lines():
    assert streets().lengths_within_m(100).shape == (0,)


def test_the_length_of_each_line_is_cut_to_the_circle():
    lines = streets([-90 + 30j, 30j, 90 + 30j], [10, 20, 20 + 10j], [60j, 10 + 60j], [0, -200j], [70, 90])
    assert lines.lengths_within_m(50) == pytest.approx([80, 20, 0, 50, 0])


def test_one_road_can_be_picked_with_all_its_lines():
    lines = [np.array([0, 1 + 0j]), np.array([2, 3, 4 + 0j]), np.array([5, 6, 7 + 0j])]
    only = Streets.of([Road("a"), Road("b"), Road("a")], lines).only(Road("a"))
    assert only.segments.start.tolist() == [0, 5, 6] and only.owners.tolist() == [0, 1, 1]


def test_a_route_goes_on_both_ways_whichever_way_the_next_lines_are_drawn():
    route = streets([-30, -10, 0], [0, 20, 50], [90, 60, 50], [90, 100], [-30, -40]).route(1)
    assert vertices(route) == pytest.approx([-40, -30, -10, 0, 20, 50, 60, 90, 100])
    assert route.travel_m == pytest.approx([0, 10, 30, 40, 60, 90, 100, 130])
    assert (route.own_start_m, route.own_stop_m) == pytest.approx((40, 90))
    assert route.road == Road("1") and route.lines == {0, 1, 2, 3, 4}


def test_at_a_fork_the_route_takes_the_straightest_line_and_has_a_junction():
    route = streets([-10, 0], [0, 10 + 4j], [0, 10 - 2j], [50j, 60j]).route(0)
    assert route.lines == {0, 2} and route.junctions.tolist() == [0]


@pytest.mark.parametrize(("turn_deg", "gap_m", "joined"), [(45, 0.4, True), (-55, 0, False), (0, 0.6, False)])
def test_a_route_takes_no_side_street_and_jumps_no_gap(turn_deg, gap_m, joined):
    route = streets([-10, 0], gap_m + np.array([0, 10]) * np.exp(1j * np.radians(turn_deg))).route(0)
    assert (1 in route.lines) == joined


def test_a_route_ends_after_six_joints_each_way():
    assert streets(*pairwise(range(0, 210, 10))).route(10).lines == set(range(4, 17))


def test_a_ring_is_driven_once():
    ring = 50 * np.exp(2j * np.pi * np.arange(25) / 24)
    assert len(streets(ring[:13], ring[12:]).route(0).travel_m) == 24


def test_the_sag_is_how_far_a_circle_lies_from_its_chords():
    sags_m = streets(100 * np.exp(0.2j * np.arange(5))).route(0).sags_m
    assert sags_m == pytest.approx(np.full(4, 100 * (1 - np.cos(0.1))), rel=0.002)


def test_a_long_straight_sags_no_more_than_the_short_chord_of_the_bend_at_its_end():
    assert streets([-900, -500, 0, 8 * np.exp(0.3j)]).route(0).sags_m == pytest.approx([0, 0.3, 0.3])


def test_the_maps_roads_are_taken_near_the_site_and_at_its_height():
    # The flight goes north and looks east, and the site is 2,000 m up.
    earth = Earth.of(TrackFrame(45, 10, 0, 0, "right"))
    site = FLAT_SITE._replace(origin_m=(0.0, 0.0, 2000.0))
    places = np.array([-200 + 30j, 300 + 90j, 5000j, 100 + 5000j])
    latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(places.imag, places.real, 0, 45, 10, 2000)
    lines = Lines([Road("near"), Road("far")], np.array([0, 2, 4]), np.column_stack([longitude_deg, latitude_deg]))
    around = Streets.around(Roads(lines), earth, site, 250.0)
    assert around.roads == [Road("near")]
    assert around.lines[0] == pytest.approx(places[:2], abs=1e-3)
