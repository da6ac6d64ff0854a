import numpy as np
import pytest

from streamgmti.model.earth import PLANE
from streamgmti.model.ground import NO_RELIEF, Ground
from streamgmti.model.site import FLAT_SITE, Site, aircraft_at, onto_site, place_of, point_of, site_at
from tests.model.builders import AIRCRAFT, CLIMBING, EARTH, hills
from tests.uncompiled import uncompiled

# Its first axis runs along the flight's second, and its second axis rises.
TILTED = Site((10.0, 20.0, 30.0), ((0.0, 1.0, 0.0), (-0.8, 0.0, 0.6), (0.6, 0.0, 0.8)))


def test_a_place_counts_from_the_origin_along_the_axes_and_its_height_is_left_out():
    assert uncompiled(point_of)(TILTED, 2 + 5j) == pytest.approx((6, 22, 33))
    assert uncompiled(place_of)(TILTED, (6 + 0.6, 22.0, 33 + 0.8)) == pytest.approx(2 + 5j)


def test_the_origin_moves_the_aircrafts_position_and_not_its_velocity():
    pose = uncompiled(onto_site)(TILTED, CLIMBING)
    np.testing.assert_allclose(pose.position_m, (CLIMBING.position_m - TILTED.origin_m) @ np.transpose(TILTED.axes))
    np.testing.assert_allclose(pose.velocity_mps, CLIMBING.velocity_mps @ np.transpose(TILTED.axes))
    back = uncompiled(aircraft_at)(TILTED, pose, 1)
    np.testing.assert_allclose(back, [CLIMBING.position_m[1], CLIMBING.velocity_mps[1]])


def test_on_the_plane_the_site_is_the_flights_own_axes():
    assert site_at(Ground(PLANE, NO_RELIEF), *AIRCRAFT, 4200.0, 0.1) == FLAT_SITE


def test_without_terrain_a_site_is_level_on_the_round_earth_even_under_a_climb():
    site = site_at(Ground(EARTH, NO_RELIEF), AIRCRAFT[0], (128.0, 0.0, 10.0), 50_000.0, 0.0)
    radial = np.add(site.origin_m, (0, 0, 6_378_137)) / 6_378_137
    np.testing.assert_allclose(site.axes[2], radial, atol=1e-6)
    np.testing.assert_allclose(site.axes @ np.transpose(site.axes), np.eye(3), atol=1e-12)
    assert np.dot(site.axes[1], (128, 0, 10)) == pytest.approx(0, abs=1e-9) and site.axes[0][0] > 0.99


def test_at_the_terrains_edge_a_site_is_level():
    ground = hills(lambda east_m: np.where(east_m < 3500, 0.1 * (east_m - 3447), np.nan))
    inside, edge = (site_at(ground, *AIRCRAFT, each, 0.0) for each in (4150.0, 4220.0))
    assert [site.axes[1][2] for site in (inside, edge)] == pytest.approx([0.1, 0], abs=2e-3)


def test_a_site_never_comes_near_facing_the_radar():
    """The ground is 1,000 m aside and 4,000 m down, so a slope of 0.25 would face the radar."""
    ground = hills(lambda east_m: 0.2 * np.clip(east_m - 3447, -300, 300))
    site = site_at(ground, (0.0, 2447.0, 4000.0), AIRCRAFT[1], float(np.hypot(1000, 4000)), 0.0)
    _, aside_m, height_m = np.subtract(site.origin_m, (0, 2447, 4000))
    assert site.axes[1][2] / site.axes[1][1] == pytest.approx(aside_m / -height_m / 2, abs=1e-3)


@pytest.mark.parametrize(("slope", "taken"), [(0.1, 0.1), (-0.2, -0.2), (-0.8, -0.25)])
def test_a_site_is_tangent_to_the_terrain_up_to_a_roads_steepness(slope, taken):
    site = site_at(hills(lambda east_m: slope * np.clip(east_m - 3400, -300, 300)), *AIRCRAFT, 4200.0, 0.0)
    assert site.axes[1][2] / site.axes[1][1] == pytest.approx(taken, abs=1e-3)
    assert aircraft_at(site, onto_site(site, CLIMBING), 1)[0] == pytest.approx(CLIMBING.position_m[1], abs=1e-9)
