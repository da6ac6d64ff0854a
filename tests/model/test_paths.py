import numpy as np

from streamgmti.model.paths import carried_covariance, state_at, transition

ROWS = [[1, 0, 100, 10, 0, 99], [3, 24, 96, 14, -4, 99]]


def test_a_state_is_interpolated_between_rows_and_further_columns_are_left_out():
    np.testing.assert_allclose(state_at(ROWS, 1.5), [6, 99, 11, -1])


def test_beyond_its_rows_a_vehicle_goes_straight_on():
    np.testing.assert_allclose(state_at(ROWS, np.array([0.0, 5])).T, [[-10, 100, 10, 0], [52, 88, 14, -4]])


def test_a_transition_moves_each_position_by_its_own_velocity():
    np.testing.assert_allclose(transition(np.array([2.0, -1])) @ [1, 2, 30, 40], [[61, 82, 30, 40], [-29, -38, 30, 40]])


def test_the_carried_covariance_is_that_of_vehicles_with_random_constant_accelerations():
    count = 40_000
    random = np.random.default_rng(0)
    root = random.normal(0, 1, (4, 4))
    position_m, velocity_mps = np.split(root @ random.normal(0, 1, (4, count)), 2)
    acceleration_mps2 = random.normal(0, 1.5, (2, count))
    later = np.cov(position_m + 3 * velocity_mps + 4.5 * acceleration_mps2, velocity_mps + 3 * acceleration_mps2)
    sigmas = np.sqrt(np.diag(later))
    errors = (carried_covariance(root @ root.T, 3.0, 1.5) - later) / np.outer(sigmas, sigmas)
    assert np.abs(errors).max() < 4 * np.sqrt(2 / count)
