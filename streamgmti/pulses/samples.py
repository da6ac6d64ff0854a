"""Checking a block of pulses, and bringing it to the types in which it is sent and kept."""

import numpy as np

from streamgmti.errors import InputError
from streamgmti.support import lanes
from streamgmti.support.jit import kernel

# A pulse whose peak is under this counts as zeros, since the inverse of its scale would leave the range of floats.
_LEAST_PEAK = 1e-300


def as_iq(samples: np.ndarray, channels: int) -> np.ndarray:
    """A view or copy of a block with the axes (pulse, channel, range, I/Q), in native byte order."""
    samples = np.asarray(samples)
    if samples.dtype.kind == "c" and samples.ndim == 3:
        samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
        samples = samples[..., None].view(samples.real.dtype)
    if samples.dtype.kind not in "if" or samples.ndim != 4 or samples.shape[3] != 2:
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
    """I/Q pairs in one of the two types of the wire and of our recordings, with that type's name."""
    if iq.dtype.kind == "i" and iq.dtype.itemsize <= 2:
        return "ci16_le", np.ascontiguousarray(iq, "<i2")
    return "cf32_le", np.ascontiguousarray(iq, "<f4")


def quantize(iq: np.ndarray, swath: range) -> tuple[np.ndarray, int, np.ndarray]:
    """Int16 samples that hold the bins of a swath, where it begins in them, and their (pulse, channel) scales.

    A pulse that is not finite is zero with scale NaN. The scale is a power of two, so whole numbers that fit 16 bits
    are kept exactly.
    """
    if iq.dtype.kind == "i" and iq.dtype.itemsize <= 2:
        return np.require(iq, np.int16, ["C", "A"]), swath.start, np.ones(iq.shape[:2])
    dtype = np.float32 if iq.dtype.kind == "f" and iq.dtype.itemsize <= 4 else np.float64
    values = np.require(iq[:, :, swath.start : swath.stop], dtype, ["C", "A"]).reshape(-1, 2 * len(swath))
    values.flags.writeable = False
    samples, scales = _quantized(values)
    return samples.reshape(*iq.shape[:2], len(swath), 2), 0, scales.reshape(iq.shape[:2])


@kernel
def _quantized(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    samples = np.zeros(rows.shape, np.int16)
    scales = np.empty(len(rows))
    count = rows.shape[1]
    for n in range(len(rows)):
        peaks = abs(lanes.load(rows, n))
        unordered = 0
        for run in range(lanes.runs(count)):
            values = lanes.load(rows, (n, lanes.start_of(run, count)))
            peaks = max(abs(values), peaks)
            unordered |= lanes.bits(~(abs(values) < np.inf))
        peak = float(lanes.largest(peaks))
        if unordered or peak < _LEAST_PEAK:
            scales[n] = np.nan if unordered else 0.0
            continue
        # The peak lands in [16384, 32767], where rounding cannot carry it past the largest int16.
        scales[n] = 2.0 ** (np.floor(np.log2(peak * (32768 / 32767.25))) - 14)
        per_step = 1 / scales[n]
        for k in range(count):
            samples[n, k] = np.int32(np.rint(rows[n, k] * per_step))
    return samples, scales
