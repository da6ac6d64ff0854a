import numpy as np
import pytest

from streamgmti.calibration.alignment import Alignment
from streamgmti.calibration.balance import axis_cosine, fill_gains
from streamgmti.calibration.profile import CONSTANT, LINEAR, PITCH
from streamgmti.support.lanes import LANES
from tests.calibration.builders import HEIGHT_M, PLAN

RANGE_M = PLAN.range_m(30 + np.arange(LANES))
# The aft channel's, for `tilted_balance`.
LOG_GAINS = 0.2 + 0.1 * (2 * (30 + np.arange(LANES)) / PLAN.bins - 1) + 2j * HEIGHT_M / RANGE_M


def tilted_balance():
    balance = Alignment(PLAN).balance
    balance.cosine[PITCH] = 0.05
    balance.log_gains[1, [CONSTANT, LINEAR]] = 0.2, 0.1
    balance.phases_rad[1, PITCH] = 2.0
    return balance


def test_the_axis_and_the_gains_follow_their_profiles_along_range():
    balance = tilted_balance()
    np.testing.assert_allclose(balance.cosines_at(RANGE_M), 0.05 * HEIGHT_M / RANGE_M)
    assert axis_cosine(balance, 4800.0) == pytest.approx(0.025)
    np.testing.assert_allclose(balance.log_gains_at(RANGE_M), np.column_stack([np.zeros(LANES), LOG_GAINS]))


def test_a_run_of_bins_gets_the_exponentials_of_its_log_gains():
    out = np.full((2, 2, LANES), np.nan, np.float32)
    fill_gains(PLAN.figures, tilted_balance(), 30, out)
    np.testing.assert_allclose(out[:, 0] + 1j * out[:, 1], [np.ones(LANES), np.exp(LOG_GAINS)], atol=1e-6)
