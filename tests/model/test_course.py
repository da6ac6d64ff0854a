import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.interpolate import make_lsq_spline

from streamgmti.model.course import Course, fit_spline, motion_at, poses_at
from tests.uncompiled import uncompiled

RADIUS_M = 6_371_000
UP = (0.0, 0.0, 1.0)
CUBICS = np.random.default_rng(0).normal(0, 10, (3, 4, 3))
THREE_PIECES = Course(np.array([1.0, 2.0, 4.0]), CUBICS, 0.5, 5.0, UP)


@pytest.mark.parametrize(("time_s", "piece"), [(0.7, 0), (1.5, 0), (3.9, 1), (4.5, 2)])
def test_the_motion_is_the_pieces_cubic_and_its_two_derivatives(time_s, piece):
    elapsed_s = time_s - THREE_PIECES.starts_s[piece]
    expected = [polynomial.polyval(elapsed_s, polynomial.polyder(CUBICS[piece], order)) for order in range(3)]
    np.testing.assert_allclose(uncompiled(motion_at)(THREE_PIECES, time_s), expected)


@pytest.mark.parametrize(("time_s", "end_s"), [(1001.0, 1.0), (-1000.0, 0.0)], ids=["after", "before"])
def test_beyond_its_ends_the_aircraft_circles_the_earth_at_its_last_speed(time_s, end_s):
    cubics = np.zeros((1, 4, 3))
    cubics[0, 1:3, 0] = 100, 5
    motion = uncompiled(motion_at)(Course(np.zeros(1), cubics, 0.0, 1.0, UP), time_s)
    speed_mps = 100 + 10 * end_s
    angle = speed_mps * (time_s - end_s) / RADIUS_M
    on_circle_m = 105 * end_s + RADIUS_M * np.sin(angle), 0, RADIUS_M * (np.cos(angle) - 1)
    assert motion.position_m == pytest.approx(on_circle_m, abs=0.01)
    assert motion.velocity_mps == pytest.approx((speed_mps * np.cos(angle), 0, -speed_mps * np.sin(angle)), abs=1e-4)
    assert motion.acceleration_mps2 == (0, 0, 0)


def through(time_s, position_m, breaks_s):
    return Course(breaks_s[:-1], fit_spline(time_s, position_m, breaks_s), time_s[0], time_s[-1], UP)


def test_the_fit_is_the_least_squares_spline_on_uneven_times_and_breaks():
    random = np.random.default_rng(1)
    time_s = np.sort(random.uniform(100, 104, 60))
    position_m = 1e6 + random.normal(0, 1, (60, 3))
    breaks_s = time_s[[0, 11, 20, 37, 46, 59]]
    spline = make_lsq_spline(time_s, position_m - 1e6, np.pad(breaks_s, 3, "edge"))
    poses = poses_at(through(time_s, position_m, breaks_s), time_s)
    np.testing.assert_allclose(poses.position_m - 1e6, spline(time_s), atol=1e-6)
    np.testing.assert_allclose(poses.velocity_mps, spline(time_s, 1), atol=1e-5)


@pytest.mark.parametrize("count", [2, 3, 4], ids=["line", "parabola", "cubic"])
def test_a_few_positions_give_the_lowest_polynomial_through_them(count):
    time_s = np.array([0.0, 0.3, 1.0, 1.2])[:count]
    coefficients = CUBICS[0] * (np.arange(4) < count)[:, None]
    position_m = polynomial.polyval(time_s, coefficients).T.copy()
    np.testing.assert_allclose(fit_spline(time_s, position_m, time_s[[0, -1]])[0], coefficients, atol=1e-6)
