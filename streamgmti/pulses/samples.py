"""Checking a block of pulses, and bringing it to the types in which it is sent and kept."""

from typing import NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import PARTS
from streamgmti.support.jit import kernel

# The largest value of an int16.
FULL_SCALE = 32767
# A pulse is scaled so that its peak lies in the top octave of an int16, which begins at 2 to this power.
_TOP_OCTAVE = 14
# A peak is taken as this much larger when its octave is found, so that rounding cannot carry it past full scale.
_ROUNDING_MARGIN = (FULL_SCALE + 1) / (FULL_SCALE + 0.25)
# A block of complex samples has so many axes: pulse, channel and range.
_COMPLEX_AXES = 3
# A pulse whose peak is under this counts as zeros, since the inverse of its scale would leave the range of floats.
_LEAST_PEAK = 1e-300


class Quantized(NamedTuple):
    """Pulses as whole numbers. Their values are `samples` times `scales`.

    `samples` is (pulse, channel, range, I/Q), int16, and the swath begins at its range bin `first_bin`. `scales` is
    (pulse, channel). A scale is zero where all samples were zero, and NaN where one was not finite.
    """

    samples: np.ndarray
    first_bin: int
    scales: np.ndarray


def as_iq(samples: np.ndarray, channels: int) -> np.ndarray:
    """A view or copy of a block with the axes (pulse, channel, range, I/Q).

    Complex samples are brought to native byte order. Raises `InputError` for a wrong type, shape or number of channels.
    """
    samples = np.asarray(samples)
    if samples.dtype.kind == "c" and samples.ndim == _COMPLEX_AXES:
        samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
        samples = samples[..., None].view(samples.real.dtype)
    if samples.dtype.kind not in "if" or samples.shape[_COMPLEX_AXES:] != (PARTS,):
        raise InputError(
            f"the pulses are {samples.dtype} of shape {samples.shape}; give complex values with the axes "
            "(pulse, channel, range), or signed integers or floats with a fourth axis of I and Q"
        )
    if samples.shape[1] != channels:
        raise InputError(
            f"the pulses have {samples.shape[1]} channels and radar.phase_centers_m has {channels}; "
            "check that list and the order of the axes (pulse, channel, range)"
        )
    return samples


def narrowed(iq: np.ndarray) -> tuple[str, np.ndarray]:
    """Bring I/Q pairs to one of the two types of the wire and of our recordings: int16 if they fit, or float32.

    Returns the type's name in SigMF, and the contiguous little-endian samples.
    """
    if _fits(iq, np.int16):
        return "ci16_le", np.ascontiguousarray(iq, "<i2")
    return "cf32_le", np.ascontiguousarray(iq, "<f4")


def quantize(iq: np.ndarray, swath: range) -> Quantized:
    """Bring the range bins `swath` of (pulse, channel, range, I/Q) samples to 16 bits.

    Each channel of each pulse gets its own scale. That is a power of two, so whole numbers that fit 16 bits are kept
    exactly. Samples that already have 16 bits are passed on whole, with a scale of 1. A channel of a pulse that holds a
    value that is not finite becomes zeros.
    """
    if _fits(iq, np.int16):
        return Quantized(np.require(iq, np.int16, ["C", "A"]), swath.start, np.ones(iq.shape[:2]))

    dtype = np.float32 if _fits(iq, np.float32) else np.float64
    values = np.require(iq[:, :, swath.start : swath.stop], dtype, ["C", "A"]).reshape(-1, PARTS * len(swath))
    # numba would compile the kernel once for arrays that can be written and again for those that cannot.
    values.flags.writeable = False
    samples, scales = _quantized(values)
    return Quantized(samples.reshape(*iq.shape[:2], len(swath), PARTS), 0, scales.reshape(iq.shape[:2]))


def _fits(values: np.ndarray, dtype: type) -> bool:
    """Whether the values are the same kind of number as `dtype`, and no wider."""
    wanted = np.dtype(dtype)
    return values.dtype.kind == wanted.kind and values.dtype.itemsize <= wanted.itemsize


@kernel
def _quantized(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Float (row, value) numbers as int16, and the scale of each row."""
    samples = np.zeros(rows.shape, np.int16)
    scales = np.empty(len(rows))
    count = rows.shape[1]
    for n in range(len(rows)):
        peaks = abs(lanes.load(rows, n))
        not_finite = 0
        for run in range(lanes.runs(count)):
            values = lanes.load(rows, (n, lanes.start_of(run, count)))
            peaks = max(abs(values), peaks)
            not_finite |= lanes.bits(~(abs(values) < np.inf))
        peak = float(lanes.largest(peaks))
        if not_finite or peak < _LEAST_PEAK:
            scales[n] = np.nan if not_finite else 0.0
            continue

        scales[n] = 2.0 ** (np.floor(np.log2(peak * _ROUNDING_MARGIN)) - _TOP_OCTAVE)
        per_step = 1 / scales[n]
        for k in range(count):
            samples[n, k] = np.int32(np.rint(rows[n, k] * per_step))
    return samples, scales
