import numpy as np
import pymap3d
import pytest

from streamgmti.model.course import Pose
from streamgmti.model.ground import NO_RELIEF, Ground, ground_point, ground_points, height_reach_m
from tests.model.builders import AIRCRAFT, CLIMBING, DEGREE_M, EARTH, LEVEL, hills
from tests.strips import FLAT


@pytest.mark.parametrize("pose", [CLIMBING, CLIMBING.select(1)])
@pytest.mark.parametrize("heights", [None, lambda east_m: 0 * east_m, lambda east_m: 200 + 60 * np.sin(east_m / 300)])
def test_points_have_the_asked_range_and_direction_on_the_look_side(pose, heights):
    range_m, cosine = np.array([4300.0, 4400]), np.array([0.1, -0.3])
    foot = ground_points(hills(heights) if heights else FLAT, pose, range_m, cosine)
    sight_m, speed_mps = foot.point_m - pose.position_m, np.linalg.norm(pose.velocity_mps, axis=-1)
    assert np.linalg.norm(sight_m, axis=1) == pytest.approx(range_m) and np.all(foot.point_m[:, 1] > 2500)
    assert np.sum(sight_m * pose.velocity_mps, axis=1) / range_m / speed_mps == pytest.approx(cosine)
    _, longitude_deg, height_m = pymap3d.enu2geodetic(*foot.point_m[:, [1, 0, 2]].T, 0, 0, 0)
    above_m = height_m - heights(DEGREE_M * longitude_deg) if heights else foot.point_m[:, 2]
    assert above_m == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("pose", [CLIMBING, CLIMBING.select(1)])
def test_far_points_on_the_plane_lie_well_out_on_the_look_side(pose):
    range_m = np.array([5000.0, 7000])
    points_m = ground_points(FLAT, pose, range_m, np.array([0.1, -0.3])).point_m
    assert np.linalg.norm(points_m - pose.position_m, axis=1) == pytest.approx(range_m)
    assert np.all(points_m[:, 1] > 3000)


def test_a_satellite_sees_the_ellipsoid_too():
    pose = Pose(np.array(0.0), np.array([0.0, 0, 7e5]), np.array([7500.0, 0, 0]))
    foot = ground_points(Ground(EARTH, NO_RELIEF), pose, 9e5, 0.0)
    # The law of cosines, in the plane of the equator.
    angle_rad = np.arccos((7_078_137**2 + 6_378_137**2 - 9e5**2) / (2 * 7_078_137 * 6_378_137))
    assert foot.longitude_deg == pytest.approx(np.degrees(angle_rad), abs=1e-8)


def test_a_range_that_does_not_reach_the_ground_gives_the_point_under_the_track():
    assert ground_points(FLAT, LEVEL, 2000.0, 0.1).point_m[0] == pytest.approx([200, 0, 2400 - 1990], abs=0.1)


def test_beyond_the_terrain_the_ground_is_level_and_its_edge_is_no_cliff():
    foot = ground_points(
        hills(lambda east_m: np.where(east_m < 3900, 500, np.nan)), LEVEL, np.array([4250.0, 4400]), np.zeros(2)
    )
    assert foot.height_m == pytest.approx([500, 0], abs=1e-3) and np.isnan(foot.doubt_m).tolist() == [False, True]


def test_a_slope_that_faces_the_radar_holds_one_range_at_several_heights():
    def reach_m(heights):
        return height_reach_m(hills(heights), *AIRCRAFT, ground_point(hills(heights), *AIRCRAFT, 4200.0, 0.0), 4.0)

    assert reach_m(lambda east_m: 60 * np.sin(east_m / 300)) < 6
    assert reach_m(lambda east_m: np.clip(4 * (east_m - 3480), 0, 200)) > 75


def test_a_point_on_the_level_ground_does_not_take_the_height_of_terrain_over_it():
    """At 4,250 m the range meets the plateau's height beyond its edge, and the level ground 3,507 m out, under it."""
    foot = ground_points(hills(lambda east_m: np.where(east_m < 3650, 500, np.nan)), LEVEL, 4250.0, 0.0)
    assert (*foot.height_m, *foot.ground_m) == pytest.approx((0, 0), abs=1e-3) and np.isnan(foot.doubt_m[0])
