import numpy as np
import pytest

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.beam import Beam, aim_at, beam_at, steering
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.profile import CONSTANT, PITCH, TERMS, Swath
from streamgmti.model.faults import Faults
from tests.calibration.builders import PLAN


def test_the_aim_is_interpolated_in_time_and_follows_its_profile_in_range():
    cosine, phases_rad = np.zeros((3, TERMS)), np.zeros((3, 2, TERMS))
    cosine[:, CONSTANT], phases_rad[:, 1, PITCH] = [0.01, 0.03, 0.02], [1, 2, 4]
    log = BeamLog(Swath(3000.0, 4000.0, 2000.0), np.array([1.0, 2, 4]), cosine, phases_rad)
    aim = aim_at(log, np.array([0.0, 1.5, 3.5, 9]), np.array([4000.0, 5000, 6000, 6000]))
    assert aim.cosine == pytest.approx([0.01, 0.02, 0.0225, 0.02])
    np.testing.assert_allclose(aim.phases_rad, [[0, 0.75], [0, 0.9], [0, 1.75], [0, 2]])


def test_the_beams_doubts_are_those_of_the_profiles_at_its_range():
    sensor = Calibration(PLAN, Faults()).sensor
    sensor.balance.axis_covariance[:] = 0
    sensor.balance.axis_covariance[CONSTANT, CONSTANT] = 0.003**2
    sensor.balance.phase_covariances[:] = 0
    sensor.balance.phase_covariances[1, PITCH, PITCH] = 0.04**2
    beam = beam_at(sensor, 4800.0)
    assert beam.pointing_sigma == pytest.approx(0.003)
    assert beam.phase_sigmas_rad == pytest.approx([0.04 * 2400 / 4800])


def test_steering_has_each_channels_own_pattern_and_its_ati_phase():
    pattern = np.array([[0.01, -0.01], [0.2, -0.2 + 0.1j], [-0.1, 0.1 + 0.3j]])
    beam = Beam(0.05, 0.0, np.array([0.0, 60.0]), pattern, 1e-4, np.array([0.002]))
    beams = np.array([-0.5, 0.0, 0.3])
    radial_share = np.array([0.01, -0.04, 0.1])
    expected = np.exp(np.vander(beams, increasing=True) @ pattern - 1j * np.outer(radial_share, [0, 60]))
    np.testing.assert_allclose(steering(beam, beams, radial_share), expected, atol=1e-6)
