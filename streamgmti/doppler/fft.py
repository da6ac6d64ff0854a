"""The Doppler FFT: planned pyFFTW, or `scipy.fft` where pyFFTW is not installed."""

import numpy as np
import scipy.fft

try:
    import pyfftw
except ImportError:
    pyfftw = None


class DopplerFFT:
    """Transforms the last axis of its own complex64 buffer in place."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._plan = None
        if pyfftw is None:
            self.buffer = np.zeros(shape, np.complex64)
        else:
            self.buffer = pyfftw.zeros_aligned(shape, np.complex64, n=64)
            # A measured plan differs from run to run, and with it the last bit of every result.
            self._plan = pyfftw.FFTW(self.buffer, self.buffer, flags=["FFTW_ESTIMATE"])

    def run(self) -> None:
        if self._plan is None:
            self.buffer[...] = scipy.fft.fft(self.buffer, overwrite_x=True)
        else:
            self._plan.execute()
