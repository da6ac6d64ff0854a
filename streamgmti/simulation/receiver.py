"""The simulated radar's range response, noise and channel mismatch."""

import math

import numpy as np
import scipy.fft

from streamgmti.simulation.aperture import REACH_BEAMS, Aperture
from streamgmti.simulation.scene import Scene

# Echoes are gathered on a grid of this many points a bin, which reaches this many bins past each border.
FINE = 2
MARGIN_BINS = 16
# Range bins per resolution cell of the unweighted pulse.
OVERSAMPLING = 1.2
PATTERN_STEPS_PER_BEAM = 2048
_RIPPLE_CYCLES = 3
# Each channel's share of the scene's mismatch.
_SHARES = np.array([0, 1, -0.6, 0.4, -0.9, 0.7, -0.3, 0.2])


class Receiver:
    """`patterns` (channel, step) is the two-way amplitude from −REACH_BEAMS on."""

    def __init__(self, scene: Scene) -> None:
        mismatch = scene.mismatch
        shares = _SHARES[: len(scene.radar.phase_centers_m), None]
        self._bins = scene.range_bins
        self._size = scipy.fft.next_fast_len(scene.range_bins + 2 * MARGIN_BINS)
        self.fine_bins = FINE * self._size
        self.start_m = scene.radar.near_range_m - MARGIN_BINS * scene.radar.range_spacing_m
        self.step_m = scene.radar.range_spacing_m / FINE
        frequencies = np.fft.fftfreq(self._size)
        band = frequencies * OVERSAMPLING
        hamming = np.where(np.abs(band) < 0.5, 0.54 + 0.46 * np.cos(2 * np.pi * band), 0)
        hamming /= hamming.mean()
        # The power that a point of unit peak spreads over the bins, and its band's spread in radians per bin.
        self.response_energy = float(np.mean(hamming**2))
        self.bandwidth_rad = float(2 * np.pi * np.sqrt(np.average(frequencies**2, weights=hamming**2)))
        log_gain = (
            math.log(10) / 20 * (mismatch.gain_db + mismatch.ripple_db * np.exp(2j * np.pi * _RIPPLE_CYCLES * band))
        )
        phase = math.radians(mismatch.phase_deg) - 2 * np.pi * mismatch.delay_bins * frequencies
        self._response = (hamming * np.exp(shares * (log_gain + 1j * phase))).astype(np.complex64)
        self._band = np.rint(frequencies * self._size).astype(int)
        beams = np.arange(2 * REACH_BEAMS * PATTERN_STEPS_PER_BEAM + 2) / PATTERN_STEPS_PER_BEAM - REACH_BEAMS
        self.aperture = Aperture(scene.antenna)
        self.patterns = self.aperture.two_way(
            beams - shares * mismatch.pointing_deg / scene.radar.azimuth_beamwidth_deg
        )

    def compress(self, echoes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """From (pulse, channel, fine range) impulses to (pulse, channel, range) pulses with noise of power 1."""
        spectra = scipy.fft.fft(echoes)[..., self._band]
        noise = random.standard_normal((*spectra.shape, 2), np.float32).view(np.complex64)[..., 0]
        spectra += noise * math.sqrt(self._size / 2 / self.response_energy)
        pulses = scipy.fft.ifft(spectra * self._response, overwrite_x=True)
        return np.ascontiguousarray(pulses[..., MARGIN_BINS : MARGIN_BINS + self._bins])
