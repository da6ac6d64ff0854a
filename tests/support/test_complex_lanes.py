import numpy as np
import pytest

from streamgmti.support import complex_lanes
from streamgmti.support.complex_lanes import conjugate, join, load, plus_product, power, store
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES


@kernel
def worked(values, number):
    one = load(values, 0)
    other = load(values, 1)
    out = np.empty((5, 2, LANES), np.float32)
    store(out, 0, one * conjugate(other) - other)
    store(out, 1, one * number + number)
    store(out, 2, other.real * one * 2)
    store(out, 3, plus_product(one, other, number))
    store(out, 4, join(power(one), 1))
    return out, complex_lanes.total(one)


def test_complex_lanes_do_what_complex_arrays_do():
    values = np.random.default_rng(0).standard_normal((2, 2, LANES), np.float32)
    one, other = values[:, 0] + 1j * values[:, 1]
    number = 0.5 - 2j
    out, total = worked(values, number)
    expected = [
        one * other.conj() - other,
        one * number + number,
        other.real * one * 2,
        one + other * number,
        np.abs(one) ** 2 + 1j,
    ]
    np.testing.assert_allclose(out[:, 0] + 1j * out[:, 1], expected, atol=1e-5)
    assert total == pytest.approx(one.sum(), abs=1e-5)


def test_their_arrays_are_zeros_that_start_on_a_cache_line():
    arrays = [complex_lanes.zeros(rows) for rows in range(1, 9)]
    assert {(each.ctypes.data % 64, each.any()) for each in arrays} == {(0, False)}
    assert arrays[-1].shape == (8, 2, LANES)
