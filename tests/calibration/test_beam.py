import numpy as np
import pytest

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.beam import aim_at
from streamgmti.calibration.profile import CONSTANT, PITCH, TERMS, Swath


def test_the_aim_is_interpolated_in_time_and_follows_its_profile_in_range():
    cosine, phases_rad = np.zeros((3, TERMS)), np.zeros((3, 2, TERMS))
    cosine[:, CONSTANT], phases_rad[:, 1, PITCH] = [0.01, 0.03, 0.02], [1, 2, 4]
    log = BeamLog(Swath(3000.0, 4000.0, 2000.0), np.array([1.0, 2, 4]), cosine, phases_rad)
    aim = aim_at(log, np.array([0.0, 1.5, 3.5, 9]), np.array([4000.0, 5000, 6000, 6000]))
    assert aim.cosine == pytest.approx([0.01, 0.02, 0.0225, 0.02])
    np.testing.assert_allclose(aim.phases_rad, [[0, 0.75], [0, 0.9], [0, 1.75], [0, 2]])
