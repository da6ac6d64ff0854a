"""What the benchmark holds the processor against, on one segment of int16 (pulse, channel, range, I/Q) samples."""

import time

import numpy as np
import pyfftw
import scipy.fft
from scipy import ndimage

# The floor transforms so many range bins at a time, which stay in the cache.
_TILE_BINS = 64


def median_ms(action, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return 1000 * np.median(times)


def baseline(iq):
    """In plain NumPy and SciPy, in single precision. It stops at the cells over the threshold."""
    pulses = (iq[..., 0] + np.complex64(1j) * iq[..., 1]) * np.hanning(len(iq)).astype(np.float32)[:, None, None]
    fore, aft = scipy.fft.fft2(pulses, axes=(0, 2)).transpose(1, 0, 2)
    for axis in (0, 1):
        aft = aft * np.sum(fore * aft.conj(), axis, keepdims=True) / np.sum(np.abs(aft) ** 2, axis, keepdims=True)
    power = np.abs(scipy.fft.ifft(fore - aft, axis=1)) ** 2
    background = (441 * ndimage.uniform_filter(power, 21) - 25 * ndimage.uniform_filter(power, 5)) / 416
    return np.nonzero(power > 14 * background)


def baseline_ms(iq):
    return median_ms(lambda: baseline(iq), 11)


def floor_ms(iq):
    """The Doppler FFTs alone, by FFTW."""
    pulses, channels, bins, _ = iq.shape
    source, spectra = (pyfftw.zeros_aligned((channels, _TILE_BINS, pulses), np.complex64) for _ in range(2))
    transform = pyfftw.FFTW(source, spectra)
    source[...] = 1
    return median_ms(lambda: [transform.execute() for _ in range(bins // _TILE_BINS)], 100)
