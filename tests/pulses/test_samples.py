import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.errors import InputError
from streamgmti.pulses.samples import as_iq, narrowed, quantize


def test_complex_samples_of_either_byte_order_become_pairs_of_i_and_q():
    iq = as_iq(np.full((1, 2, 3), 1 - 2j, ">c8"), 2)
    assert iq.shape == (1, 2, 3, 2) and iq.dtype.isnative
    assert iq[0, 1, 2].tolist() == [1, -2]


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((4, 2, 9), "f4"), ((4, 2, 9, 3), "i2"), ((4, 2, 9, 2), "u2"), ((4, 2, 9, 2, 2), "i2"), ((4, 2), "c8")],
)
def test_a_block_of_another_shape_or_type_is_refused(shape, dtype):
    with pytest.raises(InputError, match="give complex values"):
        as_iq(np.zeros(shape, dtype), 2)


def test_a_wrong_number_of_channels_is_refused():
    with pytest.raises(InputError, match=r"have 3 channels and radar.phase_centers_m has 2"):
        as_iq(np.zeros((4, 3, 9), complex), 2)


@pytest.mark.parametrize(
    ("given_type", "name", "sent_type"),
    [("i1", "ci16_le", "<i2"), (">i2", "ci16_le", "<i2"), ("i4", "cf32_le", "<f4"), ("f2", "cf32_le", "<f4")],
)
def test_only_integers_that_fit_16_bits_are_sent_as_such(given_type, name, sent_type):
    sent_name, sent = narrowed(np.array([3, -4], given_type))
    assert (sent_name, sent.dtype, sent.tolist()) == (name, np.dtype(sent_type), [3, -4])


@given(st.floats(1e-30, 1e30))
def test_quantizing_keeps_fourteen_bits_under_the_peak(scale):
    iq = np.random.default_rng(1).standard_normal((3, 2, 40, 2)) * scale
    samples, _, scales = quantize(iq, range(40))
    assert np.abs(samples * scales[..., None, None] - iq).max() <= np.abs(iq).max() / 2**14


def test_quantizing_keeps_whole_numbers_exactly():
    iq = np.random.default_rng(0).integers(-32767, 32768, (4, 2, 40, 2)).astype(np.float32)
    iq[0, 0, 0, 0] = 32767
    samples, _, scales = quantize(iq, range(40))
    assert np.array_equal(samples * scales[..., None, None], iq)


def test_a_peak_that_would_round_past_full_scale_takes_the_next_scale():
    samples, _, scales = quantize(np.full((1, 1, 40, 2), 32767.6), range(40))
    assert (samples.min(), scales[0, 0]) == (16384, 2)


@pytest.mark.parametrize(("value", "scale"), [(np.nan, np.nan), (-np.inf, np.nan), (0, 0), (1e-310, 0)])
def test_a_channel_that_is_not_finite_or_has_no_size_becomes_zeros(value, scale):
    iq = np.zeros((1, 2, 37, 2))
    iq[0, 0] = 1
    iq[0, 1, -1, 1] = value
    samples, _, scales = quantize(iq, range(37))
    np.testing.assert_equal(scales[0], [2.0**-14, scale])
    assert not samples[0, 1].any()


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_swath_begins_at_the_first_bin_that_is_returned(dtype):
    iq = np.broadcast_to(np.arange(60, dtype=dtype)[:, None], (1, 2, 60, 2))
    samples, first_bin, scales = quantize(iq, range(7, 47))
    assert (samples[0, 0, first_bin : first_bin + 40, 0] * scales[0, 0]).tolist() == list(range(7, 47))
