import numpy as np
import pytest

from streamgmti.model.geometry import plane_point, rest_history, wrap


def test_a_point_in_the_plane_has_the_asked_range_and_direction_on_the_look_side():
    position_m, velocity_mps = np.array([10.0, -4, 3000]), np.array([120.0, 9, 6])
    place = plane_point(position_m, velocity_mps, 5000.0, 0.1)
    (range_m,), (rate_mps,) = rest_history(position_m[None], velocity_mps[None], (place.real, place.imag, 0.0))
    assert (range_m, -rate_mps / np.linalg.norm(velocity_mps)) == pytest.approx((5000, 0.1)) and place.imag > 3000


def test_a_range_that_does_not_reach_the_plane_gives_the_point_under_the_track():
    assert plane_point(np.array([10.0, -4, 3000]), np.array([120.0, 0, 0]), 2000.0, 0.1) == pytest.approx(210 - 4j)


def test_the_range_history_of_a_point_at_rest_is_a_hyperbola_that_closes_first():
    time_s = np.linspace(-3, 3, 7)
    velocity_mps = np.tile([128.0, 0, 0], (7, 1))
    range_m, rate_mps = rest_history([0, 0, 3000] + velocity_mps * time_s[:, None], velocity_mps, (0.0, 4000.0, 0.0))
    assert range_m == pytest.approx(np.hypot(5000, 128 * time_s))
    assert rate_mps == pytest.approx(128**2 * time_s / np.hypot(5000, 128 * time_s))


def test_wrapping_keeps_the_lower_end_and_not_the_upper():
    assert wrap(np.array([-5.0, 4.5, 5, 26, -17]), 10.0).tolist() == [-5, 4.5, -5, -4, 3]
