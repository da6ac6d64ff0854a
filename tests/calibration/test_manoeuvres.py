import numpy as np
import pytest

from streamgmti.calibration.manoeuvres import doubted_in_manoeuvres
from streamgmti.model.course import Course
from tests.calibration.builders import SPEED_MPS, calm, drift_of


def turning_at_five_seconds(acceleration_mps2):
    cubics = np.zeros((2, 4, 3))
    cubics[:, 1, 0] = SPEED_MPS
    cubics[1, 0, 0] = 5 * SPEED_MPS
    cubics[1, 2, 1] = acceleration_mps2 / 2
    return Course(np.array([0.0, 5.0]), cubics, 0.0, 6.0, (0.0, 0.0, 0.0))


def sigmas_mps(acceleration_mps2):
    measurements = [drift_of(calm, now_s) for now_s in (2.0, 4.3, 4.6, 5.8)]
    return [each.sigma_mps for each in doubted_in_manoeuvres(measurements, turning_at_five_seconds(acceleration_mps2))]


def test_a_gentle_turn_casts_no_doubt():
    assert sigmas_mps(2.9) == [0.005] * 4


def test_a_hard_turn_casts_doubt_by_its_excess_from_just_before_it_begins():
    doubted_mps = np.hypot(0.005, 0.02 * (10 - 3))
    assert sigmas_mps(10.0) == pytest.approx([0.005, 0.005, doubted_mps, doubted_mps])
