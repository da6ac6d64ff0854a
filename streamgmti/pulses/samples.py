"""Checking a block of pulses, and bringing it to the types in which it is sent and kept."""

import numpy as np

from streamgmti.errors import InputError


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


def quantize(iq: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Int16 samples and their (pulse, channel) scales. A pulse that is not finite is zero with scale NaN.

    The scale is a power of two, so whole numbers that fit 16 bits are kept exactly.
    """
    if iq.dtype.kind == "i" and iq.dtype.itemsize <= 2:
        return np.require(iq, np.int16, ["C", "A", "W"]), np.ones(iq.shape[:2])
    iq = iq.astype(np.float32 if iq.dtype.kind == "f" and iq.dtype.itemsize <= 4 else np.float64, copy=False)
    peaks = np.maximum(iq.max(axis=(2, 3)), -iq.min(axis=(2, 3))).astype(float)
    finite = np.isfinite(peaks)
    # The peak lands in [16384, 32767], where rounding cannot carry it past the largest int16.
    exponents = np.frexp(np.where(finite, peaks, 0.0) * (32768 / 32767.25))[1] - 15
    scaled = np.ldexp(iq, -exponents[..., None, None])
    scaled[~finite] = 0
    scales = np.where(peaks > 0, np.ldexp(1.0, exponents), 0.0)
    return np.rint(scaled, out=scaled).astype(np.int16, order="C"), np.where(finite, scales, np.nan)
