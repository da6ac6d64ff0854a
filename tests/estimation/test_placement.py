"""The aircraft flies north from 0°, 0° and looks east. The vehicle was fitted in the plane that touches that origin."""

import numpy as np
import pytest

from streamgmti.config import Uncertainty
from streamgmti.estimation.placement import Doubts, place_on_ground, place_on_roads
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import NO_RELIEF, Ground, Relief
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.roads import Lines, Road, Roads
from streamgmti.model.site import Site
from tests.estimation.builders import BLOCKS, MIDDLE, PATH, RANGE_M, TIMES, vehicle
from tests.strips import CROSS_M, CROSSING_S, FLAT, HEIGHT, SPEED, driving

FRAME = TrackFrame(0, 0, 0, 0, "right")
EARTH = Earth.of(FRAME)
LEVEL = Ground(EARTH, NO_RELIEF)
EXACT = Doubts(0.0, 0.0, 0.0, 0.0, 0.0, NO_PATH_ERROR)
# The length of a degree of latitude and of longitude on the equator.
NORTH_M, EAST_M = 110_574.3, 111_319.5
ABEAM = PATH(CROSSING_S)
ELAPSED_S = TIMES - CROSSING_S
# A metre of height moves a point at a fixed range this far across track.
PER_HEIGHT = HEIGHT / CROSS_M


def terrain(heights, doubts=0.0):
    """Ground whose heights, and perhaps their doubts, are functions of the place less the vehicle's."""
    step_deg = 5e-5
    south_deg, west_deg = (ABEAM.real - 100) / NORTH_M, (ABEAM.imag - 300) / EAST_M
    places = step_deg * (NORTH_M * np.arange(40)[:, None] + 1j * EAST_M * np.arange(110)) - (100 + 300j)
    zeros = np.zeros(places.shape)
    heights_m, doubts_m = ((zeros + (each(places) if callable(each) else each)) for each in (heights, doubts))
    grids = heights_m.astype(np.float32), doubts_m.astype(np.float32)
    return Ground(EARTH, Relief(south_deg, west_deg, step_deg, step_deg, *grids, heights_m.min(), heights_m.max()))


def placed(ground=LEVEL, fitted=None, **doubts):
    return place_on_ground(fitted or vehicle(), ground, FRAME, EXACT._replace(**doubts))


def sigmas(placement):
    return np.sqrt(np.diag(placement.belief.covariance))


def on_site(axes, **options):
    """A vehicle whose site has these axes and its origin abeam. It drives along `PATH` in the site's plane."""
    fitted = vehicle(**options)
    origin_m = np.array([ABEAM.real, ABEAM.imag, 0])
    pose = fitted.pose._replace(
        position_m=(fitted.pose.position_m - origin_m) @ axes.T, velocity_mps=fitted.pose.velocity_mps @ axes.T
    )
    site = Site(tuple(origin_m.tolist()), tuple(map(tuple, axes.tolist())))
    return fitted._replace(site=site, pose=pose, place=fitted.place - ABEAM)


@pytest.mark.parametrize(
    ("given", "unguided_s", "position_m", "velocity_mps"),
    [
        ({}, 0, 0.5, 0.01),
        ({}, 120, 13, 0.1),
        ({"position_m": 0, "velocity_mps": 0}, 120, 0, 0),
        ({"position_m": 3, "velocity_mps": 2}, 2, 5, 2),
        ({}, 1e9, 1e5, 0.1),
    ],
)
def test_without_fixes_the_doubts_are_wider_and_that_of_velocity_adds_up(given, unguided_s, position_m, velocity_mps):
    doubts = Doubts.of(Uncertainty(terrain_m=7, ground_elevation_m=9, **given), 30.0, unguided_s, NO_PATH_ERROR)
    assert doubts[:5] == pytest.approx((7, 30, 9, position_m, velocity_mps))


@pytest.mark.parametrize("height_m", [None, 100])
def test_the_foot_keeps_the_range_and_the_direction_and_takes_the_grounds_height(height_m):
    placement = placed(terrain(height_m) if height_m else LEVEL, vehicle(driving(ahead_m=30)))
    along_m, cross_m, up_m = placement.site.origin_m
    assert along_m == pytest.approx(ABEAM.real + 30)
    assert np.hypot(cross_m, HEIGHT - up_m) == pytest.approx(RANGE_M)
    assert up_m + (along_m**2 + cross_m**2) / (2 * 6.378e6) == pytest.approx(height_m or 0, abs=0.01)
    assert placement.on_terrain == bool(height_m)
    assert placement.place == pytest.approx((12 + 6j) * ELAPSED_S, abs=0.01)


def test_on_a_slope_the_vehicle_climbs_and_keeps_its_range_rate():
    placement = placed(terrain(lambda place: 0.05 * place.real))
    cross_mps = 6 + 0.05 * 12 * PER_HEIGHT
    assert placement.velocity == pytest.approx(np.full(BLOCKS, 12 + 1j * cross_mps), abs=0.01)
    assert placement.place == pytest.approx((12 + 1j * cross_mps) * ELAPSED_S, abs=0.01)


def test_over_a_crest_the_path_bends():
    placement = placed(terrain(lambda place: -1e-3 * place.real**2), vehicle(driving(40, 0)))
    assert placement.place.imag == pytest.approx(-1e-3 * (40 * ELAPSED_S) ** 2 * PER_HEIGHT, abs=0.02)
    assert placement.velocity.imag == pytest.approx(-2e-3 * 40**2 * ELAPSED_S * PER_HEIGHT, abs=0.03)


def test_the_terrains_edge_is_no_slope():
    placement = placed(terrain(40, lambda place: np.where(place.real < 12, 0, np.nan)))
    assert placement.on_terrain and placement.velocity == pytest.approx(np.full(BLOCKS, 12 + 6j), abs=0.01)


def test_the_path_and_its_belief_are_turned_onto_the_level_axes():
    fitted = on_site(np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]), covariance=np.diag([25.0, 0, 0, 1]))
    placement = placed(fitted=fitted)
    assert placement.velocity[MIDDLE] == pytest.approx((12 + 6j) * (0.6 + 0.8j), abs=0.01)
    assert sigmas(placement) == pytest.approx([3, 4, 0.8, 0.6], rel=1e-3)


@pytest.mark.parametrize(
    ("ground", "height_m", "slope"),
    [
        (LEVEL, 10, 10 / 200),
        (terrain(0), np.hypot(3, 12), 3 / 200),
        (terrain(0, 4), 13, 5 / 200),
        (terrain(lambda place: -80 * (place.real > 50), np.nan), 40, 0.1),
        (terrain(lambda place: 30 * (place.real > 50), np.nan), 15, 15 / 200),
    ],
    ids=["level", "terrain and its datum", "a filled void", "a valley nearby", "a hill nearby"],
)
def test_doubts_in_height_and_slope_move_the_place_and_the_velocity_across_track(ground, height_m, slope):
    placement = placed(ground, level_m=10.0, terrain_m=3.0, datum_m=12.0)
    assert placement.height_sigma_m == pytest.approx(height_m, rel=1e-3)
    expected = PER_HEIGHT * np.array([0, height_m, 0, slope * abs(12 + 6j)])
    assert sigmas(placement) == pytest.approx(expected, rel=0.003, abs=0.005)


def test_on_a_slope_that_faces_the_radar_an_error_of_height_grows():
    # The site rises by 7 in 24 across track.
    fitted = on_site(np.array([[1, 0, 0], [0, 0.96, 0.28], [0, -0.28, 0.96]]))
    assert placed(fitted=fitted, level_m=10.0).height_sigma_m == pytest.approx(
        10 / (1 - 7 / 24 * PER_HEIGHT), rel=0.003
    )


def test_other_terrain_at_the_same_range_lies_within_two_doubts():
    # A plateau 60 m up is at the same range 41 m farther out.
    placement = placed(terrain(lambda place: 60 * (place.imag > 20)), terrain_m=0.5)
    assert placement.height_sigma_m == pytest.approx(60 / 2, abs=0.5)


def test_sway_turns_a_doubt_in_height_into_doubts_along_track():
    fitted = vehicle()
    climb_mps = 2 * np.sin(3 * ELAPSED_S)
    fitted.pose.velocity_mps[:, 2] = climb_mps
    along_m = 50 * np.sqrt(np.mean(climb_mps**2)) / SPEED
    expected = [along_m, 0.5 * along_m / TIMES.std()]
    assert sigmas(placed(fitted=fitted, level_m=50.0))[[0, 2]] == pytest.approx(expected, rel=0.003)


def test_an_error_of_the_aircrafts_position_moves_the_vehicle_and_its_altitude_acts_as_height():
    assert sigmas(placed(position_m=2.0)) == pytest.approx([2, 2 * np.hypot(1, PER_HEIGHT), 0, 0], rel=0.002)


def test_an_error_of_the_aircrafts_velocity_reads_as_a_place_along_track():
    assert sigmas(placed(velocity_mps=0.1)) == pytest.approx([0.1 * RANGE_M / SPEED, 0, 0.1, 0], abs=1e-3)


@pytest.mark.parametrize(("ground", "frame"), [(LEVEL, FRAME), (FLAT, None)])
def test_what_the_data_show_of_the_paths_error_acts_along_track(ground, frame):
    placement = place_on_ground(vehicle(), ground, frame, EXACT._replace(path=PathError(3.0, 0.1, 0.02)))
    expected = [np.hypot(3, 0.1 * RANGE_M / SPEED), 0, 0.02 * RANGE_M / (2 * SPEED), 0]
    assert sigmas(placement) == pytest.approx(expected, abs=1e-3)


def test_without_a_place_on_the_earth_the_plane_and_the_flight_are_exact():
    placement = place_on_ground(vehicle(), FLAT, None, Doubts(2.0, 30.0, 50.0, 5.0, 0.1, NO_PATH_ERROR))
    assert placement.place == pytest.approx(PATH(TIMES)) and not sigmas(placement).any()


def near_road(beside_m):
    """A vehicle that drives at 45° and is fitted 4 m/s too fast along track, before and after a road is weighed."""
    fitted = vehicle(driving(18, 14), np.diag([3.0, 2, 3, 0.1]) ** 2, knots_s=(0, 0.8, -0.8, 0.4, -0.4))
    before = placed(fitted=fitted)
    ends = complex(*before.site.origin_m[:2]) + 1j * beside_m + np.array([-200, 200]) * (1 + 1j)
    lines = Lines([Road("main")], np.array([0, 2]), np.column_stack([ends.imag / EAST_M, ends.real / NORTH_M]))
    return before, place_on_roads(before, Roads(lines), EARTH, 2.5)


def test_a_road_moves_the_whole_path_also_beyond_the_outer_knots():
    before, after = near_road(0)
    assert after.road == Road("main") and after.road_probability > 0.9 and after.road_log_ratio > 2
    assert after.velocity == pytest.approx(np.full(BLOCKS, 14 + 14j), abs=0.15)
    assert after.place - after.place[MIDDLE] == pytest.approx(after.velocity * ELAPSED_S, abs=1e-3)
    assert sigmas(after)[2] < sigmas(before)[2] / 3


def test_a_road_that_does_not_fit_leaves_the_path_and_counts_against_the_vehicle():
    before, after = near_road(100)
    assert after.road is None and after.road_probability is None and after.road_log_ratio < 0
    assert np.array_equal(after.place, before.place) and np.array_equal(sigmas(after), sigmas(before))


def test_far_from_the_frames_origin_the_axes_follow_its_geodesic():
    # A great circle that leaves 45° N, 90° W to the east meets the equator here, heading south-east.
    placement = place_on_ground(vehicle(), LEVEL, TrackFrame(45, -90, 90, 0, "right"), EXACT)
    assert placement.velocity[MIDDLE] == pytest.approx((12 + 6j) * np.exp(-0.75j * np.pi), abs=0.1)
