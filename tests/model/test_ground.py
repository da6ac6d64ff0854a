import numpy as np
import pymap3d
import pytest

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import NO_RELIEF, Ground, ground_point, ground_points, height_reach_m
from streamgmti.model.site import aircraft_at, onto_site, site_at
from streamgmti.model.terrain import Terrain
from tests.strips import FLAT, PLAN

CLIMBING = Pose(np.arange(2.0), np.array([[10.0, -4, 3000], [130, 5, 3006]]), np.array([[120.0, 9, 6], [118, 12, -3]]))
LEVEL = Pose(np.array(0.0), np.array([0.0, 0, 2400]), np.array([128.0, 0, 0]))
AIRCRAFT = (0.0, 0.0, 2400.0), (128.0, 0.0, 0.0)
# The aircraft flies north over 0°, 0° and looks east.
EARTH = Earth.of(TrackFrame(0, 0, 0, 0, "right"))
DEGREE_M = 111_319.5


class Formula:
    """Heights as a function of metres east of longitude 0."""

    spacing_m, datum_doubt_m = 30, 0

    def __init__(self, heights):
        self._heights, self.reads = heights, 0

    def read(self, latitudes_deg, longitudes_deg):
        self.reads += 1
        heights_m = np.outer(
            np.ones(len(latitudes_deg)), self._heights(DEGREE_M * ((longitudes_deg + 180) % 360 - 180))
        )
        return np.array([heights_m, 0 * heights_m])


def hills(heights):
    return Terrain(PLAN, Formula(heights), EARTH).follow(EARTH, LEVEL)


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


@pytest.mark.parametrize(("slope", "taken"), [(0.1, 0.1), (-0.2, -0.2), (-0.8, -0.25)])
def test_a_site_is_tangent_to_the_terrain_up_to_a_roads_steepness(slope, taken):
    site = site_at(hills(lambda east_m: slope * np.clip(east_m - 3400, -300, 300)), *AIRCRAFT, 4200.0, 0.0)
    assert site.axes[1][2] / site.axes[1][1] == pytest.approx(taken, abs=1e-3)
    assert aircraft_at(site, onto_site(site, CLIMBING), 1)[0] == pytest.approx(CLIMBING.position_m[1], abs=1e-9)


@pytest.mark.parametrize("start", [(0, 0), (70, 179.5), (89.5, 0)], ids=["equator", "date line", "pole"])
def test_the_window_follows_a_long_flight_and_reads_only_what_comes_into_view(start):
    frame, heights = TrackFrame(*start, 80, 0, "right"), Formula(lambda east_m: 0 * east_m + 100)
    terrain, earth, sizes = Terrain(PLAN, heights, EARTH), Earth.of(frame), []
    for time_s in np.arange(0, 400.0, 4):
        place = frame.to_geodetic(128 * time_s, 0)
        forward = earth.level_axes(*place, frame.axis_bearing_deg(*place))[0]
        pose = Pose(time_s, earth.point_m(*place, 2400.0), 128 * forward)
        ground = terrain.follow(earth, pose)
        foot = ground_points(ground, pose, np.array([4010.0, 4380, 4380]), np.array([0, -0.35, 0.35]))
        assert foot.height_m == pytest.approx(100, abs=1e-3)
        sizes.append(ground.relief.heights_m.size)
    assert max(sizes) <= 16 * 128**2 and heights.reads < 90
