from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.imaging import motion
from streamgmti.imaging.motion import Leg, compensated, doppler_cosines_off_axis
from streamgmti.model.course import Pose
from tests.imaging.builders import HEIGHT_M, LEVEL, SPEED_MPS, plan_of, straight_path
from tests.pulses.builders import noise

PLAN = plan_of(32)
RANGE_M = PLAN.range_m(np.arange(32))
TIME_S = np.arange(200) / PLAN.prf_hz
STRAIGHT = Pose(TIME_S, straight_path(TIME_S), np.tile([SPEED_MPS, 0.0, 0.0], (200, 1)))


def sights(range_m, cosine, below_m):
    """(…, 3) unit vectors toward ground that lies so far below the aircraft."""
    down = below_m / range_m
    return np.stack(np.broadcast_arrays(cosine, np.sqrt(1 - cosine**2 - down**2), -down), axis=-1)


def below_hillside_m(along_m, range_m, cosine):
    """The ground rises along track by 1 in 5."""
    return HEIGHT_M - 0.2 * (along_m + range_m * cosine)


@pytest.fixture
def hillside(monkeypatch):
    def ground_points(ground, pose, range_m, cosine):
        below_m = below_hillside_m(pose.position_m[0], range_m, cosine)
        return SimpleNamespace(point_m=pose.position_m + range_m[:, None] * sights(range_m, cosine, below_m))

    monkeypatch.setattr(motion, "ground_points", ground_points)
    return SimpleNamespace(relief=SimpleNamespace(heights_m=np.ones((2, 2))))


def test_each_doppler_is_the_direction_of_its_alias_nearest_the_axis():
    off_axis = doppler_cosines_off_axis(PLAN, 64, SPEED_MPS, 0.4)
    doppler_hz = 2 * SPEED_MPS * (0.4 + off_axis) / PLAN.wavelength_m
    np.testing.assert_allclose(np.exp(2j * np.pi * doppler_hz / 657), np.exp(2j * np.pi * np.arange(64) / 64))
    assert np.max(2 * SPEED_MPS * abs(off_axis) / PLAN.wavelength_m) <= 657 / 2


@pytest.mark.parametrize("cosine", [0.0, 0.2])
def test_on_level_ground_each_range_loses_the_phase_of_the_offset_along_its_line_of_sight(cosine):
    off_path_m = np.random.default_rng(0).normal(0, 0.1, (200, 3))
    ahead_rad = 4 * np.pi / PLAN.wavelength_m * off_path_m @ sights(RANGE_M, cosine, HEIGHT_M).T
    wanted = noise(200, 2, 32)
    found = compensated(
        wanted * np.exp(1j * ahead_rad)[:, None], PLAN, Leg(STRAIGHT, off_path_m, LEVEL), RANGE_M, cosine
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_on_a_straight_path_the_looks_add_up_to_the_pulses(hillside):
    raw = noise(200, 2, 32)
    found = compensated(raw, PLAN, Leg(STRAIGHT, np.zeros((200, 3)), hillside), RANGE_M, 0.0)
    np.testing.assert_allclose(found, raw, atol=1e-5)


@pytest.mark.parametrize("beams", [-0.7, 0.0, 0.5])
def test_on_a_hillside_each_direction_is_corrected_for_its_own_height(hillside, beams):
    cosine = 0.1 + beams * PLAN.beamwidth_rad
    off_path_m = np.array([0, 0, 0.3])
    below_m = below_hillside_m(SPEED_MPS * TIME_S[:, None], RANGE_M, cosine)
    ahead_rad = 4 * np.pi / PLAN.wavelength_m * sights(RANGE_M, cosine, below_m) @ off_path_m
    wanted = np.exp(4j * np.pi / PLAN.wavelength_m * SPEED_MPS * cosine * TIME_S)[:, None, None] * np.ones((2, 32))
    leg = Leg(STRAIGHT, np.tile(off_path_m, (200, 1)), hillside)
    found = compensated(wanted * np.exp(1j * ahead_rad)[:, None], PLAN, leg, RANGE_M, 0.1)
    # Correcting for the axis alone would leave up to 0.9 rad. The outer looks are cut off.
    np.testing.assert_allclose(found[32:-32], wanted[32:-32], atol=0.05)
