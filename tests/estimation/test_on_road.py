"""A vehicle at the origin that the radar sees along the second axis, among roads made from formulas."""

import numpy as np
import pytest

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.on_road import fit_roads
from streamgmti.estimation.streets import Streets
from streamgmti.model.roads import Road

KNOTS_S = np.array([0, -2, -1, 1, 2.0])
COVARIANCE = np.diag([3.0, 2, 3, 0.1]) ** 2
MAIN = Road("main", kind="primary")
DIAGONAL = np.exp(0.25j * np.pi)


def line(direction, through=0j, start_m=-200, stop_m=200):
    return through + direction * np.linspace(start_m, stop_m, 11)


def fit(velocity, *roads, covariance=COVARIANCE, map_sigma_m=2.5):
    states = np.column_stack([velocity * KNOTS_S, np.full(len(KNOTS_S), velocity)])
    streets = Streets.of([road for road, _ in roads], [each for _, each in roads])
    return fit_roads(streets, states, Belief.steady(covariance, KNOTS_S), map_sigma_m)


def test_a_roads_heading_gives_the_speed_along_track():
    fitted = fit(20 * DIAGONAL + 4, (MAIN, line(DIAGONAL)))
    assert fitted.road == MAIN and fitted.probability > 0.98 and fitted.log_ratio > 3
    assert fitted.shift[0, 1] == pytest.approx(-4, abs=0.1)
    assert 0.15 < np.sqrt(fitted.belief.covariance[2, 2]) < 0.8


def test_the_place_moves_as_far_as_lanes_and_the_maps_error_allow():
    def shift_m(road, map_sigma_m):
        return fit(20j, (road, line(1j, 6)), map_sigma_m=map_sigma_m).shift[0, 0].real

    # A Kalman gain, with lanes 1.75 m and 5.25 m from the middle and 0.7 m within them.
    assert shift_m(MAIN, 0) == pytest.approx(6 * 9 / (9 + 1.75**2 + 0.49), rel=0.02)
    assert shift_m(MAIN._replace(lanes=4), 3) == pytest.approx(6 * 9 / (9 + 15.3 + 0.49 + 9), rel=0.02)


def test_a_road_along_track_gives_the_place_through_the_radial_velocity():
    # An error along track of 10 m goes with one of 0.2 m/s across it.
    covariance = np.diag([1.0, 2, 3, 0.01]) ** 2 + np.outer(*[[20, 0, 0, -0.4]] * 2)
    fitted = fit(25 + 0.5j, (MAIN, line(1)), covariance=covariance)
    assert fitted.shift[0, 0].real > 19 and np.sqrt(fitted.belief.covariance[0, 0]) < 12


@pytest.mark.parametrize(
    "road", [line(DIAGONAL, 45j), line(1j * DIAGONAL), line(DIAGONAL, 0, 40)], ids=["beside", "across", "ahead"]
)
def test_a_vehicle_off_the_map_is_left_as_it_was(road):
    fitted = fit(20 * DIAGONAL, (MAIN, road))
    assert fitted.road is None and not fitted.shift.any() and fitted.log_ratio < 0
    assert fitted.belief.covariance == pytest.approx(COVARIANCE)


def test_where_the_map_has_no_roads_it_says_nothing():
    assert fit(20j)[::4] == (None, 0)


def test_the_carriageway_is_the_one_that_runs_the_vehicles_way():
    north, south = Road("north", oneway=1), Road("south", oneway=-1)
    roads = (north, line(1j, 4)), (south, line(1j, -4))
    assert (fit(20j, *roads).road, fit(-20j, *roads).road) == (north, south)


def test_between_two_like_roads_none_is_named_but_the_busier_kind_wins():
    assert fit(20j, (MAIN, line(1j, 4)), (Road("other", kind="primary"), line(1j, -4))).road is None
    assert fit(20j, (MAIN, line(1j, 4)), (Road("other", kind="service"), line(1j, -4))).road == MAIN


def test_a_road_that_the_map_has_cut_is_followed_through_the_cut():
    bend = 150 * (np.exp(1j * np.linspace(-1, 1, 301)) - 1)
    place = 150 * (np.exp(0.1j * KNOTS_S) - 1)
    states, belief = (
        np.column_stack([place + 2 * KNOTS_S, 15j * np.exp(0.1j * KNOTS_S) + 2]),
        Belief.steady(COVARIANCE, KNOTS_S),
    )
    whole = fit_roads(Streets.of([MAIN], [bend]), states, belief, 2.5)
    cut = fit_roads(Streets.of([MAIN, Road("next", kind="primary")], [bend[:151], bend[:149:-1]]), states, belief, 2.5)
    assert cut.road and cut.probability == pytest.approx(0.5, abs=0.05)
    assert cut.shift == pytest.approx(whole.shift, abs=1e-6) and whole.shift[0, 1] == pytest.approx(-2, abs=0.1)


def test_at_a_junction_a_vehicle_may_be_turning_off():
    def fitted(other):
        return fit(8j + 3, (MAIN, line(1j)), (Road("other"), other), covariance=np.diag([3.0, 2, 0.3, 0.1]) ** 2)

    assert fitted(line(-1, 0, 0)).road == MAIN and fitted(line(-1, 5j)).road is None
