import numpy as np
import pytest

from streamgmti.estimation.vehicle import add_extent, add_range_error, mean_by_power, outward_m, spread_s, turn_rate
from tests.estimation.builders import BLOCKS, MIDDLE, TIMES, vehicle
from tests.strips import CROSS_M, CROSSING_S, SPEED, state_of
from tests.uncompiled import uncompiled

EVEN = np.ones(BLOCKS)


def test_the_state_is_the_place_and_the_velocity_at_the_reported_instant():
    later = vehicle()._replace(instant=MIDDLE + 10)
    elapsed_s = TIMES[MIDDLE + 10] - CROSSING_S
    assert later.time_s == TIMES[MIDDLE + 10]
    assert state_of(later) == pytest.approx([SPEED * CROSSING_S + 12 * elapsed_s, CROSS_M + 6 * elapsed_s, 12, 6])


def test_outward_leads_from_under_the_aircraft_to_the_vehicle():
    elapsed_s = TIMES[0] - CROSSING_S
    assert uncompiled(outward_m)(vehicle(), 0) == pytest.approx(1j * CROSS_M + (12 + 6j - SPEED) * elapsed_s)


@pytest.mark.parametrize(("powers", "mean"), [([3.0, 1], 2), ([0.0, 0], 3)])
def test_a_mean_is_weighted_by_power_and_without_any_it_is_plain(powers, mean):
    assert uncompiled(mean_by_power)(np.array([1.0, 5]), np.array(powers)) == pytest.approx(mean)


def test_the_spread_is_the_standard_deviation_in_time_of_the_power():
    powers = np.exp(-(((TIMES - CROSSING_S - 0.3) / 0.2) ** 2) / 2)
    assert uncompiled(spread_s)(vehicle()._replace(powers=powers)) == pytest.approx(0.2, rel=1e-4)


def test_the_spread_of_a_single_instant_can_be_divided_by():
    assert 0 < uncompiled(spread_s)(vehicle()._replace(powers=np.eye(BLOCKS)[0])) < 1e-6


def test_on_a_circle_the_body_turns_with_the_heading():
    assert uncompiled(turn_rate)(TIMES, 60 * np.exp(0.3j * TIMES), EVEN) == pytest.approx(0.3, rel=0.002)


def test_a_vehicle_that_stops_does_not_seem_to_spin():
    velocity = 0.01j * (TIMES - CROSSING_S)
    assert uncompiled(turn_rate)(TIMES, velocity, EVEN) == pytest.approx(0.01 / 3, rel=1e-4)


def test_a_turn_counts_only_while_the_echo_shows():
    velocity = 20 * np.exp(0.3j * np.maximum(TIMES, CROSSING_S))
    assert uncompiled(turn_rate)(TIMES, velocity, 1.0 * (TIMES < CROSSING_S)) == pytest.approx(0, abs=1e-9)


def test_an_error_of_slant_range_moves_the_place_outward_by_the_secant_of_the_grazing_angle():
    covariance = np.zeros((4, 4))
    uncompiled(add_range_error)(covariance, 300 + 400j, 1000.0, 1.5)
    error = 1.5 * 2 * np.array([0.6, 0.8, 0, 0])
    assert covariance == pytest.approx(np.outer(error, error))


def test_the_echo_lies_a_metre_from_the_bodys_middle_and_turns_with_it():
    covariance = np.eye(4)
    uncompiled(add_extent)(covariance, 0.3)
    assert covariance == pytest.approx(np.eye(4) + np.diag([1, 1, 0.09, 0.09]))
