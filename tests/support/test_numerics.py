"""The kernels' own small routines against NumPy's."""

import numpy as np
import pytest
from scipy import ndimage

from streamgmti.support import lanes, linear, series
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import lane_logs

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_ranks_with_ties(count):
    values = RANDOM.integers(0, 9, count).astype(float)
    assert np.array_equal(series.ranking(values), np.argsort(-values, kind="stable"))
    assert [series.ranked(values.copy(), rank) for rank in range(count)] == sorted(values)


def test_running_medians():
    values = RANDOM.random(30)
    assert np.array_equal(series.running_medians(values, 3), ndimage.median_filter(values, 7, mode="mirror"))


@pytest.mark.parametrize("count", [1, 2, 7, 100])
@pytest.mark.parametrize("reach", [0, 1, 32])
def test_running_medians_with_ties_and_in_short_rows(count, reach):
    values = np.random.default_rng(count).integers(0, 5, count).astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    assert np.array_equal(series.running_medians(values, reach), np.median(windows, axis=1))


@pytest.mark.parametrize("size", [2, 5])
def test_a_hermitian_matrix_is_solved_and_diagonalized(size):
    root, columns = RANDOM.standard_normal((2, size, 2 * size)).view(complex)
    matrix, solved, vectors = root @ root.conj().T + np.eye(size), columns.copy(), np.empty((size, size), complex)
    linear.solve_positive(matrix.copy(), solved, size)
    assert solved == pytest.approx(np.linalg.solve(matrix, columns))
    linear.diagonalize(turned := matrix.copy(), vectors)
    assert np.diag(turned).real == pytest.approx(np.linalg.eigvalsh(matrix))
    assert matrix @ vectors == pytest.approx(vectors * np.diag(turned))


@kernel
def worked(square, chosen):
    out, values = np.empty((LANES + 3, LANES), np.float32), lanes.load(square, 0)
    lanes.transpose(square, out, (0, 0))
    lanes.store(out, LANES, lane_logs(values))
    lanes.store(out, LANES + 1, lanes.where(values > 0.5, max(values, 0.7), -lanes.sqrt(values) / 2))
    lanes.store(out, LANES + 2, lanes.pick(lanes.places() * 3, lanes.load(chosen, 0)))
    return out, lanes.total(values), lanes.largest(values), lanes.bits(values > 0.5)


def test_lanes_do_what_arrays_do():
    square, chosen = RANDOM.random((LANES, LANES), np.float32), RANDOM.integers(-50, 50, LANES, np.int32)
    (out, total, largest, bits), values = worked(square, chosen), square[0]
    assert np.array_equal(out[:LANES], square.T) and np.array_equal(out[-1], 3 * (chosen % LANES))
    assert out[LANES] == pytest.approx(np.log(values), abs=1e-6)
    assert out[LANES + 1] == pytest.approx(np.where(values > 0.5, np.maximum(values, 0.7), -np.sqrt(values) / 2))
    assert (total, largest) == pytest.approx((values.sum(), values.max()))
    assert bits == np.sum((values > 0.5) << np.arange(LANES))
