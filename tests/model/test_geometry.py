import numpy as np
import pytest

from streamgmti.model.antenna import tabled_pattern, two_way_amplitude
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import ground_points

CLIMBING = Pose(np.arange(2.0), np.array([[10.0, -4, 3000], [130, 5, 3006]]), np.array([[120.0, 9, 6], [118, 12, -3]]))


@pytest.mark.parametrize("pose", [CLIMBING, CLIMBING.select(1)])
def test_ground_points_have_the_asked_range_and_direction_on_the_look_side(pose):
    range_m, cosine = np.array([5000.0, 7000]), np.array([0.1, -0.3])
    places = ground_points(pose, range_m, cosine)
    sight_m = np.column_stack([places.real, places.imag, np.zeros(2)]) - pose.position_m
    speed_mps = np.linalg.norm(pose.velocity_mps, axis=-1)
    assert np.linalg.norm(sight_m, axis=1) == pytest.approx(range_m)
    assert np.sum(sight_m * pose.velocity_mps, axis=1) / range_m / speed_mps == pytest.approx(cosine)
    assert np.all(places.imag > 3000)


def test_a_range_that_does_not_reach_the_ground_gives_the_point_under_the_track():
    level = Pose(np.array(0.0), np.array([10.0, -4, 3000]), np.array([120.0, 0, 0]))
    assert ground_points(level, np.array([2000.0]), np.array([0.1])) == pytest.approx([210 - 4j])


def test_the_tabled_pattern_is_the_pattern():
    beams = np.random.default_rng(0).uniform(-7, 7, 2000)
    assert [tabled_pattern(each) for each in beams] == pytest.approx(two_way_amplitude(beams), abs=1e-5)
    assert tabled_pattern(-1e9) == pytest.approx(two_way_amplitude(7.0))
