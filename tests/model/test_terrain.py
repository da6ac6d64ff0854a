import numpy as np
import pytest

from streamgmti.model.course import Pose
from streamgmti.model.earth import PLANE, Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import ground_points
from streamgmti.model.terrain import Terrain
from tests.model.builders import DEGREE_M, EARTH, LEVEL, PLAN, Formula, hills, plan_of


def flat(height_m=100.0, spacing_m=30):
    heights = Formula(lambda east_m: 0 * east_m + height_m)
    heights.spacing_m = spacing_m
    return heights


def test_each_node_has_the_height_of_its_own_place():
    relief = hills(lambda east_m: east_m / 100).relief
    east_m = DEGREE_M * (relief.west_deg + relief.longitude_step_deg * np.arange(relief.heights_m.shape[1]))
    assert relief.heights_m[0] == pytest.approx(east_m / 100, abs=1e-4)
    assert (relief.lowest_m, relief.highest_m) == pytest.approx(east_m[[0, -1]] / 100, abs=1e-4)


@pytest.mark.parametrize(
    ("spacing_m", "near_range_m", "arcseconds"),
    [(30, 4000, 1), (90, 4000, 4), (1, 4000, 0.25), (1, 58_000, 1)],
    ids=["as the files", "a power of two", "no finer than a vehicle", "coarser at long range"],
)
def test_the_grids_step_suits_the_files_and_the_range(spacing_m, near_range_m, arcseconds):
    terrain = Terrain(plan_of(radar={"near_range_m": near_range_m}), flat(spacing_m=spacing_m), EARTH)
    assert 3600 * terrain.follow(EARTH, LEVEL).relief.latitude_step_deg == pytest.approx(arcseconds)


@pytest.mark.parametrize("height_m", [-400.0, 2300.0], ids=["the Dead Sea", "just under the aircraft"])
@pytest.mark.parametrize("squint_deg", [0, 25])
def test_the_window_holds_the_swath_at_any_height_of_land_and_far_to_each_side_of_the_axis(height_m, squint_deg):
    ground = Terrain(plan_of(radar={"squint_deg": squint_deg}), flat(height_m, 1), EARTH).follow(EARTH, LEVEL)
    cosines = np.sin(np.radians(squint_deg)) + np.array([-0.39, 0, 0.25] * 2)
    foot = ground_points(ground, LEVEL, np.repeat([4000.0, 4380.0], 3), cosines)
    assert foot.height_m == pytest.approx([height_m] * 6, abs=1e-3)


def test_a_void_has_the_mean_height_and_no_doubt_and_all_void_is_no_terrain():
    relief = hills(lambda east_m: np.where(east_m < 3000, 500, np.nan)).relief
    assert np.isnan(relief.doubts_m[0, -1]) and relief.heights_m[0, -1] == 500
    assert hills(lambda east_m: np.nan * east_m).relief.heights_m.size == 0


def test_a_window_that_has_not_moved_is_not_put_together_again():
    terrain = Terrain(PLAN, flat(), EARTH)
    assert terrain.follow(EARTH, LEVEL).relief is terrain.follow(EARTH, LEVEL).relief


def test_the_window_is_due_every_second_and_when_the_flight_gets_its_place():
    terrain = Terrain(PLAN, flat(), PLANE)
    assert not terrain.is_due(PLANE, 5.0) and terrain.follow(PLANE, LEVEL).relief.heights_m.size == 0
    terrain.follow(EARTH, LEVEL)
    assert [terrain.is_due(EARTH, each) for each in (0.9, 1.0)] == [False, True]
    bare = Terrain(PLAN, None, PLANE)
    assert bare.is_due(EARTH, 0.0) and bare.follow(EARTH, LEVEL).earth is EARTH and not bare.is_due(EARTH, 5.0)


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


@pytest.mark.parametrize(("latitude_deg", "times"), [(55, 1), (65, 2), (80, 4)])
def test_the_step_in_longitude_doubles_where_the_meridians_are_twice_as_close(latitude_deg, times):
    earth = Earth.of(TrackFrame(latitude_deg, 0, 0, 0, "right"))
    relief = Terrain(PLAN, flat(), earth).follow(earth, LEVEL).relief
    assert relief.longitude_step_deg == times * relief.latitude_step_deg
