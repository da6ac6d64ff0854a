import numpy as np
import pymap3d
import pytest

from streamgmti.model.course import poses_at
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.straight import line_course, straight_course

EQUATOR_M = 6_378_137


def test_without_a_place_the_flight_is_a_line_over_a_plane_for_ever():
    poses = poses_at(straight_course(None, 2400.0, 128.0, 2.0, 0.0, 1.0), np.array([2.0, 1e4]))
    np.testing.assert_allclose(poses.position_m, [[0, 0, 2400], [128 * 9998, 0, 2400]])
    np.testing.assert_allclose(poses.velocity_mps, [[128, 0, 0]] * 2)


@pytest.mark.parametrize("first_s", [-300.0, 0.0, 5000.0])
def test_along_the_equator_it_is_a_circle_to_a_millimetre_at_the_speed_of_its_footprint(first_s):
    time_s = first_s + np.linspace(0, 400, 41)
    course = straight_course(TrackFrame(0, 0, 90, 0, "left"), 2400.0, 128.0, 2.0, time_s[0], time_s[-1])
    longitude_deg = np.degrees(128 * (time_s - 2) / EQUATOR_M)
    circle_m = np.transpose(pymap3d.geodetic2enu(0 * time_s, longitude_deg, 2400, 0, 0, 0))
    np.testing.assert_allclose(poses_at(course, time_s).position_m, circle_m, atol=1e-3, rtol=0)


def test_the_height_counts_from_the_grounds_elevation():
    course = straight_course(TrackFrame(46, 7, 40, 500, "right"), 2400.0, 128.0, 0.0, 0.0, 1.0)
    assert poses_at(course, np.zeros(1)).position_m[0] == pytest.approx([0, 0, 2400], abs=1e-6)


def test_a_line_is_straight_within_its_reach_and_sinks_with_the_earth_beyond():
    course = line_course(5.0, (1.0, 2.0, 3.0), (100.0, 0.0, 0.0), 50.0, (0.0, 0.0, 1.0))
    heights_m = poses_at(course, np.array([-145.0, -45, 55, 155])).position_m[:, 2]
    drop_m = 10_000**2 / (2 * 6_371_000)
    assert heights_m == pytest.approx([3 - drop_m, 3, 3, 3 - drop_m], abs=1e-3)
