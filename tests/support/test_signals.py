import math

import numpy as np
import pytest

from streamgmti.support import complex_lanes, lanes, signals
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import lane_logs, lane_phasors


def test_phasors():
    phases = np.random.default_rng(0).uniform(-1e6, 1e6, (50, 3))
    np.testing.assert_allclose(signals.phasors(phases), np.exp(1j * phases), atol=3e-6)


@kernel
def in_lanes(values, phases_rad):
    logs = np.empty(LANES, np.float32)
    phasors = np.empty((1, 2, LANES), np.float32)
    lanes.store(logs, 0, lane_logs(lanes.load(values, 0)))
    complex_lanes.store(phasors, 0, lane_phasors(lanes.load(phases_rad, 0)))
    return logs, phasors


def test_logarithms_and_phasors_in_lanes_have_single_precision():
    random = np.random.default_rng(0)
    values = random.random(LANES, np.float32)
    phases_rad = random.uniform(-1e6, 1e6, LANES)
    logs, ((real, imag),) = in_lanes(values, phases_rad)
    assert logs == pytest.approx(np.log(values), abs=1e-6)
    assert real + 1j * imag == pytest.approx(np.exp(1j * phases_rad), abs=1e-6)


def test_the_series_have_their_stated_accuracy():
    turns = np.linspace(-0.5, 0.5, 101)
    sine, cosine = signals.half_angle.__wrapped__(turns)
    assert cosine + 1j * sine == pytest.approx(np.exp(1j * np.pi * turns), abs=1e-8)
    values = np.linspace(-10, 10, 101)
    assert signals.exponential.__wrapped__(values) == pytest.approx(np.exp(values), rel=1e-7)


def test_the_hann_window_is_zero_outside_its_span():
    assert signals.hann(np.array([-1, -0.5, -0.25, 0, 1 / 6, 0.75])) == pytest.approx([0, 0, 0.5, 1, 0.75, 0])


def test_the_peak_of_a_gaussian_is_found_exactly_between_cells():
    assert signals.sub_cell.__wrapped__(*np.exp(-((np.array([-1, 0, 1]) - 0.3) ** 2))) == pytest.approx(0.3)


@pytest.mark.parametrize(("values", "offset"), [((1, 1, 1), 0), ((0, 2, 3), 0.5), ((9, 2, 0), -0.5)])
def test_a_vertex_stays_within_its_cell_where_there_is_no_peak(values, offset):
    assert signals.vertex.__wrapped__(*values) == offset


@pytest.mark.parametrize("factor", [1e30, 1e-30])
def test_a_long_product_neither_overflows_nor_underflows(factor):
    logarithm = 0.0
    product = 1.0
    for _ in range(50):
        logarithm, product = signals.times_in_logarithm.__wrapped__(logarithm, product, factor)
    assert logarithm + math.log(product) == pytest.approx(50 * math.log(factor))


def test_equal_values_do_not_count_as_below():
    rising = np.array([1.0, 2.0, 2.0, 5.0])
    assert [signals.count_below.__wrapped__(rising, value) for value in (0, 1, 2, 3, 6)] == [0, 0, 1, 3, 4]


def test_linear_weights_interpolate_and_hold_the_ends():
    weights = signals.linear_weights(np.array([-1, 0.25, 2, 9]), np.array([0, 1, 3]))
    assert weights.tolist() == [[1, 0, 0], [0.75, 0.25, 0], [0, 0.5, 0.5], [0, 0, 1]]
