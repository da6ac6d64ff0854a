import numpy as np
import pytest

from streamgmti.support import lanes
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES


@kernel
def worked(square, chosen):
    out = np.empty((LANES + 2, LANES), np.float32)
    values = lanes.load(square, 0)
    lanes.transpose(square, out, (0, 0))
    lanes.store(out, LANES, lanes.where(values > 0.5, max(values, 0.7), -lanes.sqrt(values) / 2))
    lanes.store(out, LANES + 1, lanes.pick(lanes.places() * 3, lanes.load(chosen, 0)))
    return out, lanes.total(values), lanes.largest(values), lanes.bits(values > 0.5)


def test_lanes_do_what_arrays_do():
    random = np.random.default_rng(0)
    square = random.random((LANES, LANES), np.float32)
    chosen = random.integers(-50, 50, LANES, np.int32)
    out, total, largest, bits = worked(square, chosen)

    values = square[0]
    assert np.array_equal(out[:LANES], square.T) and np.array_equal(out[-1], 3 * (chosen % LANES))
    assert out[LANES] == pytest.approx(np.where(values > 0.5, np.maximum(values, 0.7), -np.sqrt(values) / 2))
    assert (total, largest) == pytest.approx((values.sum(), values.max()))
    assert bits == np.sum((values > 0.5) << np.arange(LANES))


@kernel
def converted(floats, signed, unsigned):
    out = np.empty((5, LANES))
    lanes.store(out, 0, lanes.convert(lanes.load(floats, 0), np.int32))
    lanes.store(out, 1, lanes.convert(lanes.load(signed, 0), np.int32))
    lanes.store(out, 2, lanes.convert(lanes.load(unsigned, 0), np.int32))
    lanes.store(out, 3, lanes.load(unsigned, 0))
    lanes.store(out, 4, lanes.floor(lanes.load(floats, 0)))
    return out


def test_conversions_keep_signs_and_cut_floats_toward_zero():
    floats = np.linspace(-3.9, 3.9, LANES, dtype=np.float32)
    signed = np.arange(-8, 8, dtype=np.int16)
    unsigned = signed.view(np.uint16)
    expected = [np.trunc(floats), signed, unsigned, unsigned, np.floor(floats)]
    assert np.array_equal(converted(floats, signed, unsigned), expected)


@pytest.mark.parametrize("count", [16, 17, 32, 47])
def test_runs_stay_inside_their_elements_and_cover_each_once_but_for_the_repeated_lanes(count):
    covered = []
    for run in range(lanes.runs(count)):
        start = lanes.start_of(run, count)
        covered += range(start + lanes.repeated(run, count), start + LANES)
    assert covered == list(range(count))


def test_arrays_for_lanes_are_zeros_that_start_on_a_cache_line():
    arrays = [lanes.aligned((n, 3), np.float32) for n in range(1, 9)] + [lanes.padded_zeros(n, 17) for n in range(1, 9)]
    assert {(each.ctypes.data % 64, each.any()) for each in arrays} == {(0, False)}
    assert (arrays[7].shape, arrays[-1].shape) == ((8, 3), (8, 32))
