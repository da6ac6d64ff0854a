import numpy as np
import pytest

from streamgmti.model.antenna import tabled_pattern, two_way_amplitude
from streamgmti.model.geometry import plane_point, rest_history


def test_a_point_in_the_plane_has_the_asked_range_and_direction_on_the_look_side():
    position_m, velocity_mps = np.array([10.0, -4, 3000]), np.array([120.0, 9, 6])
    place = plane_point(position_m, velocity_mps, 5000.0, 0.1)
    (range_m,), (rate_mps,) = rest_history(position_m[None], velocity_mps[None], (place.real, place.imag, 0.0))
    assert (range_m, -rate_mps / np.linalg.norm(velocity_mps)) == pytest.approx((5000, 0.1)) and place.imag > 3000


def test_a_range_that_does_not_reach_the_plane_gives_the_point_under_the_track():
    assert plane_point(np.array([10.0, -4, 3000]), np.array([120.0, 0, 0]), 2000.0, 0.1) == pytest.approx(210 - 4j)


def test_the_tabled_pattern_is_the_pattern():
    beams = np.random.default_rng(0).uniform(-7, 7, 2000)
    assert [tabled_pattern(each) for each in beams] == pytest.approx(two_way_amplitude(beams), abs=1e-5)
    assert tabled_pattern(-1e9) == pytest.approx(two_way_amplitude(7.0))
