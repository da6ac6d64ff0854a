"""The simulated radar's range response, noise and channel mismatch.

Echoes are first gathered as impulses on the *fine grid*: ranges that are closer together than the bins, and that reach
past both borders of the swath. `Receiver.compress` then turns those into range-compressed pulses.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.simulation.aperture import REACH_BEAMS, Aperture
from streamgmti.simulation.scene import Scene
from streamgmti.support.jit import inlined

# The fine grid has this many points in each range bin. More would interpolate better, and cost time in proportion.
_FINE_POINTS_PER_BIN = 2
# It reaches this many bins past each border, so that echoes just outside show their range sidelobes and do not wrap.
_MARGIN_BINS = 16
# Range bins per resolution cell of the unweighted pulse.
_OVERSAMPLING = 1.2
# The pattern is tabled this finely, so that its nearest entry is right to 0.04% of the peak.
_PATTERN_STEPS_PER_BEAM = 2048
# Hamming's window is the first of these plus the second times a cosine.
_HAMMING_MEAN = 0.54
_HAMMING_SWING = 0.46
# A channel's ripple in gain and phase has this many cycles over the band.
_RIPPLE_CYCLES = 3
# Each channel's share of the scene's mismatch. After the first two they are arbitrary, and only need to differ.
_MISMATCH_SHARES = np.array([0, 1, -0.6, 0.4, -0.9, 0.7, -0.3, 0.2])
# The natural logarithm of an amplitude ratio of 1 dB.
_NEPERS_PER_DB = math.log(10) / 20


class Sensor(NamedTuple):
    """What the kernels need to know of the radar.

    `axis_cosine` is the direction cosine of the beam's axis along the antenna. The fine grid begins at the slant range
    `start_m`, and its points are `step_m` apart.
    """

    wavelength_m: float
    prf_hz: float
    axis_cosine: float
    beamwidth_rad: float
    start_m: float
    step_m: float


class Receiver:
    """The channels of the radar, from the antenna to the range-compressed pulses.

    `fine_points` is the size of the fine grid. `patterns` (channel, step) is each channel's two-way amplitude, at the
    steps that `pattern_step` gives. `response_energy` is the power, summed over the bins, of a point whose peak is 1.
    `bandwidth_rad` is the rms width of that point's spectrum, in radians per bin.
    """

    def __init__(self, scene: Scene) -> None:
        radar = scene.radar
        self._bins = scene.range_bins
        self._size = scipy.fft.next_fast_len(scene.range_bins + 2 * _MARGIN_BINS)
        self.fine_points = _FINE_POINTS_PER_BIN * self._size
        self.sensor = Sensor(
            wavelength_m=radar.wavelength_m,
            prf_hz=radar.prf_hz,
            axis_cosine=math.sin(math.radians(radar.squint_deg)),
            beamwidth_rad=radar.beamwidth_rad,
            start_m=radar.near_range_m - _MARGIN_BINS * radar.range_spacing_m,
            step_m=radar.range_spacing_m / _FINE_POINTS_PER_BIN,
        )

        cycles_per_bin = np.fft.fftfreq(self._size)
        window = _hamming(cycles_per_bin * _OVERSAMPLING)
        self.response_energy = float(np.mean(window**2))
        self.bandwidth_rad = float(2 * np.pi * np.sqrt(np.average(cycles_per_bin**2, weights=window**2)))
        self._kept_frequencies = np.rint(cycles_per_bin * self._size).astype(int)

        shares = _MISMATCH_SHARES[: len(radar.phase_centers_m), None]
        self._response = (window * np.exp(shares * _log_mismatch(scene, cycles_per_bin))).astype(np.complex64)

        self.aperture = Aperture(scene.antenna)
        beams = np.arange(2 * REACH_BEAMS * _PATTERN_STEPS_PER_BEAM + 2) / _PATTERN_STEPS_PER_BEAM - REACH_BEAMS
        pointing_beams = shares * scene.mismatch.pointing_deg / radar.azimuth_beamwidth_deg
        self.patterns = self.aperture.two_way(beams - pointing_beams)

    def compress(self, echoes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Turn (pulse, channel, fine range) impulses into (pulse, channel, range bin) pulses, both complex64.

        An impulse of 1 gives a peak of 1, and the noise has a power of 1, before each channel's mismatch acts on both.
        """
        spectra = scipy.fft.fft(echoes)[..., self._kept_frequencies]
        noise = random.standard_normal((*spectra.shape, 2), np.float32).view(np.complex64)[..., 0]
        spectra += noise * math.sqrt(self._size / 2 / self.response_energy)
        pulses = scipy.fft.ifft(spectra * self._response, overwrite_x=True)
        return np.ascontiguousarray(pulses[..., _MARGIN_BINS : _MARGIN_BINS + self._bins])


@inlined
def pattern_step(beams: float) -> int:
    """The nearest step of `Receiver.patterns` to an offset from the axis, which must be within `REACH_BEAMS`."""
    return int((beams + REACH_BEAMS) * _PATTERN_STEPS_PER_BEAM + 0.5)


def _hamming(band: np.ndarray) -> np.ndarray:
    """Hamming's window, scaled to a mean of 1, at frequencies that run from −1/2 to 1/2 over the pulse's band."""
    window = np.where(np.abs(band) < 0.5, _HAMMING_MEAN + _HAMMING_SWING * np.cos(2 * np.pi * band), 0)
    return np.asarray(window / window.mean())


def _log_mismatch(scene: Scene, cycles_per_bin: np.ndarray) -> np.ndarray:
    """The complex logarithm of the second channel's response over the first one's, at these range frequencies."""
    mismatch = scene.mismatch
    band = cycles_per_bin * _OVERSAMPLING
    ripple_db = mismatch.ripple_db * np.exp(2j * np.pi * _RIPPLE_CYCLES * band)
    phase_rad = math.radians(mismatch.phase_deg) - 2 * np.pi * mismatch.delay_bins * cycles_per_bin
    return np.asarray(_NEPERS_PER_DB * (mismatch.gain_db + ripple_db) + 1j * phase_rad)
