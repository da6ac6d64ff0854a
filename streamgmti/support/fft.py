"""The Doppler FFT: planned pyFFTW, or `scipy.fft` where pyFFTW is not installed."""

import math

import numpy as np
import scipy.fft

try:
    import pyfftw
except ImportError:
    pyfftw = None

_CACHE_LINE_BYTES = 64


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


class DopplerFFT:
    """Transforms the last axis of complex64 `source` into `spectra`, whose first `spare` rows it leaves alone."""

    def __init__(self, channels: int, rows: int, pulses: int, spare: int = 0) -> None:
        self.source = aligned((channels, rows, pulses), np.complex64)
        self.spectra = aligned((channels, spare + rows, pulses), np.complex64)
        self._target, self._plan = self.spectra[:, spare:], None
        if pyfftw is not None:
            # A measured plan differs from run to run, and with it the last bit of every result.
            self._plan = pyfftw.FFTW(self.source, self._target, flags=["FFTW_ESTIMATE"])

    def run(self) -> None:
        if self._plan is None:
            self._target[...] = scipy.fft.fft(self.source, overwrite_x=True)
        else:
            self._plan.execute()
