"""A vehicle at the origin that the radar sees along the second axis, among roads made from formulas."""

import numpy as np
import pytest
from scipy.stats import norm

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.on_road import fit_roads, search_radius_m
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
    return fit_roads(streets, states, Belief.steady(covariance, KNOTS_S), float(map_sigma_m))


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

    assert fitted(line(-1, 0j, 0)).road == MAIN and fitted(line(-1, 5j)).road is None


def odds(fitted):
    """Those of the one road against none."""
    return fitted.probability / (1 - fitted.probability) if fitted.road else 1 / fitted.probability - 1


@pytest.mark.parametrize(("speed_mps", "counted_mps"), [(3, 3), (0, 2)], ids=["driving", "standing"])
def test_a_roads_odds_are_its_width_times_the_circle_of_velocities_times_the_density(speed_mps, counted_mps):
    # So slow a vehicle hardly wanders.
    density = norm.pdf(4, scale=np.sqrt(9 + 1.75**2 + 0.49 + 2.5**2)) * norm.pdf(0, scale=3)
    fitted = fit(1j * speed_mps, (MAIN, line(1j, 4)))
    assert odds(fitted) == pytest.approx(150 * 2 * np.pi * counted_mps * density, rel=0.01)


@pytest.mark.parametrize(("oneway", "directions"), [(0, 2), (1, 1)])
def test_roads_that_the_vehicle_is_not_on_count_against_it_by_the_traffic_that_they_should_hold(oneway, directions):
    fitted = fit(20j, (MAIN._replace(oneway=oneway), line(1j, 150, -900, 900)))
    assert fitted.log_ratio == pytest.approx(-np.log(1 + directions * 150 * 400 / (np.pi * 250**2)))


@pytest.mark.parametrize(
    ("road", "lanes"), [(Road("a", oneway=1), 1), (Road("a", kind="motorway", oneway=1), 2), (Road("a", lanes=3), 3)]
)
def test_where_the_map_does_not_count_lanes_a_one_way_road_has_one_unless_it_is_a_highway(road, lanes):
    lanes_m2 = np.var(3.5 * np.arange(lanes)) + 0.49
    shift_m = fit(20j, (road, line(1j, 3)), map_sigma_m=0).shift[0, 0].real
    assert shift_m == pytest.approx(3 * 9 / (9 + lanes_m2), rel=0.01)


def test_one_vehicle_in_five_hundred_drives_the_wrong_way():
    right, wrong = (odds(fit(20j, (Road("a", oneway=each), line(1j)))) for each in (1, -1))
    assert wrong / right == pytest.approx(0.002)


def test_a_vehicle_at_a_roads_end_is_on_it_by_the_doubt_in_its_place_and_the_maps():
    whole, ending = (odds(fit(20j, (MAIN, line(1j, 0, -200, stop_m)))) for stop_m in (200, -3))
    assert ending / whole == pytest.approx(norm.cdf(-3 / np.hypot(2, 2.5)), rel=1e-3)


def test_a_road_is_named_when_it_is_twice_as_likely_as_all_else():
    # The odds are about 230 on the road, and fall like a Gaussian of 18.8 m².
    likely, doubtful = (fit(20j, (MAIN, line(1j, np.sqrt(2 * 18.8 * np.log(230 / each))))) for each in (2.5, 1.5))
    assert 2 < odds(likely) < 3 and likely.road == MAIN
    assert 1 < odds(doubtful) < 2 and doubtful.road is None


def test_the_probability_is_that_of_all_lines_of_the_named_road():
    whole = fit(20j, (MAIN, line(1j)))
    cut = fit(20j, (MAIN, line(1j, 0, -200, 0)), (MAIN, line(1j, 0, 0, 200)))
    assert cut.probability == pytest.approx(whole.probability)


def test_the_belief_on_a_road_covers_the_chance_of_being_on_none():
    fitted = fit(20j, (MAIN, line(1j, 11)))
    noise_m2 = 1.75**2 + 0.49 + 2.5**2
    gain = 9 / (9 + noise_m2)
    expected_m2 = fitted.probability * gain * noise_m2 + (1 - fitted.probability) * (9 + (11 * gain) ** 2)
    assert fitted.road == MAIN and fitted.belief.covariance[0, 0] == pytest.approx(expected_m2, rel=1e-3)


def test_among_many_lines_the_nearest_are_weighed():
    others = [(Road(str(n), kind="track"), line(1j, 14 + n / 10)) for n in range(8)]
    assert fit(20j, *others, (MAIN, line(1j))).road == MAIN


def test_lines_that_run_across_the_heading_or_end_early_do_not_crowd_out_the_right_one():
    across = [(Road(str(n)), line(1 + 0j, 0.1j * n)) for n in range(6)]
    ahead = [(Road(str(n)), line(1j, 0.1 * n, 60)) for n in range(6)]
    assert fit(20j, *across, *ahead, (MAIN, line(1j, 5))).road == MAIN


@pytest.mark.parametrize(("sigma_m", "radius_m"), [(1, 250), (100, 40 + 400), (1000, 1500)])
def test_roads_are_sought_four_sigmas_beyond_the_path_within_limits(sigma_m, radius_m):
    states = np.column_stack([20j * KNOTS_S, np.full(len(KNOTS_S), 20j)])
    belief = Belief.steady(np.diag([0.6 * sigma_m, 0.8 * sigma_m, 50, 50]) ** 2, KNOTS_S)
    assert search_radius_m(states, belief) == pytest.approx(radius_m)


def test_the_segments_are_picked_where_the_road_would_put_the_path():
    # The place is 30 m out, and nearer to the two legs of this loop than to the stretch between them.
    loop = np.array([-100 - 24j, 30 - 24j, 30 + 24j, -100 + 24j])
    fitted = fit(10j, (MAIN, loop), covariance=np.diag([30.0, 1, 0.3, 0.1]) ** 2)
    assert fitted.road == MAIN and fitted.shift[0, 0] == pytest.approx(30, abs=1)


def test_a_path_that_slides_along_a_bend_is_held_against_the_segments_at_its_new_place():
    bend = 150 * (np.exp(1j * np.linspace(-1, 1, 301)) - 1)
    turned = np.exp(0.1j * KNOTS_S)
    states = np.column_stack([150 * (turned - 1) + 30j, 15j * turned])
    belief = Belief.steady(np.diag([30, 30, 0.01, 0.01]) ** 2, KNOTS_S)
    fitted = fit_roads(Streets.of([MAIN], [bend]), states, belief, 0.0)
    assert abs(states[:, 0] + fitted.shift[:, 0] + 150) == pytest.approx(150, abs=0.3)
