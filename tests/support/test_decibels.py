import numpy as np
import pytest

from streamgmti.support.decibels import amplitude_db, amplitude_ratio, power_db, power_ratio


def test_a_decade_is_10_db_of_power_and_20_db_of_amplitude():
    assert (power_db(100.0), amplitude_db(100.0)) == (20, 40)
    assert (power_ratio(-20.0), amplitude_ratio(-20.0)) == pytest.approx((0.01, 0.1))


def test_a_number_gives_a_plain_float_and_an_array_gives_an_array():
    assert type(power_db(np.float32(10))) is float
    assert power_db(np.array([1.0, 10.0])).tolist() == [0, 10]
