import numpy as np
import pytest

from streamgmti.model.roads import Cuts, Lines, Road, Roads

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def roads_of(*lines):
    starts = np.cumsum([0, *map(len, lines)])
    return Roads(Lines([Road(str(n)) for n in range(len(lines))], starts, np.concatenate(lines, dtype=float)))


def ids_near(roads, *place):
    return [road.id for road in roads.near(*place).roads]


def test_a_link_has_its_roads_traffic_and_an_unknown_kind_a_middling_one():
    kinds = "motorway", "motorway_link", "secondary", None, "raceway", "tertiary"
    motorway, link, secondary, unnamed, unknown, tertiary = (Road("1", kind=each).traffic_width_m for each in kinds)
    assert motorway == link > secondary > unnamed == unknown > tertiary


def test_a_long_segment_is_near_although_its_vertices_are_not():
    assert ids_near(roads_of([[-1, 0], [1, 0]], [[-1, 0.01], [1, 0.01]]), 0, 0, 100) == ["0"]


def test_the_reach_holds_where_a_degree_of_latitude_is_shortest():
    north_deg = 999.9 / 110_574
    assert ids_near(roads_of([[-1, north_deg], [1, north_deg]]), 0, 0, 1000) == ["0"]


def test_the_reach_in_longitude_widens_toward_the_poles():
    # At 60°, these lines are 950 and 1,120 m away.
    assert ids_near(roads_of([[0.017, 59], [0.017, 61]], [[0.02, 59], [0.02, 61]]), 60, 0, 1000) == ["0"]


def test_roads_are_found_across_the_date_line():
    assert ids_near(roads_of([[-179.999, -1], [-179.999, 1]]), 0, 179.999, 500) == ["0"]


def test_only_the_near_stretch_of_a_long_road_is_given_and_in_one_piece():
    line = np.column_stack([np.arange(1000) / 1000, np.zeros(1000)])
    near = roads_of(line).near(0, 0.5, 3000)
    ((_, stretch),) = near.split(near.degrees)
    # The reach is 27 segments to each side, and a piece has 16.
    first, last = np.rint(1000 * stretch[[0, -1], 0]).astype(int)
    assert 473 - 16 <= first <= 473 and 527 <= last <= 527 + 16
    assert stretch.tolist() == line[first : last + 1].tolist()


@pytest.mark.parametrize("corners", [SQUARE, SQUARE[[2, 0, 3, 1]]], ids=["in order", "shuffled"])
def test_segments_are_cut_where_they_enter_and_leave_the_hull(corners):
    roads = roads_of([[5, 5], [6, 6]], [[-1, 0.5], [3, 0.5]], [[0.2, 0.2], [0.4, 0.2], [0.4, 1.8], [3, 0], [4, 0]])
    cuts = roads.cut(corners)
    assert sorted(zip(*cuts, strict=True)) == [(2, 0.25, 0.5), (4, 0, 1), (5, 0, pytest.approx(0.5))]
    assert sorted(road.id for road in roads.owners(cuts)) == ["1", "2", "2"]


def test_a_hull_across_the_date_line_cuts_the_roads_on_both_sides_and_no_others():
    roads = roads_of(*([[east, -1], [east, 3]] for east in (179.8, 0, -179.8)))
    cuts = roads.cut(np.array([[179.5, 0], [-179.5, 0], [-179.5, 1], [179.5, 1]]))
    assert sorted(zip(*cuts, strict=True)) == [(0, 0.25, 0.5), (4, 0.25, 0.5)]


def test_a_hull_without_area_cuts_nothing():
    assert len(roads_of([[0.5, -1], [0.5, 1]]).cut(SQUARE[:2]).vertex) == 0


def test_parts_that_meet_are_joined_and_a_gap_within_a_segment_is_closed():
    roads = roads_of([[0, 0], [1, 0], [1, 1], [2, 1]])
    parts = Cuts(np.array([1, 0, 2, 0]), np.array([0, 0.7, 0.5, 0.2]), np.array([0.5, 1, 1, 0.4]))
    assert roads.joined(parts) == [[[0.2, 0], [1, 0], [1, 0.5]], [[1.5, 1], [2, 1]]]
