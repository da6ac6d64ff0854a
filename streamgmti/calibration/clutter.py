"""Balancing in Doppler: the covariance between the channels in each row, counted from the centroid."""

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.support.jit import kernel

_MEMORY_UPDATES = 40
# Without clutter the eigenvectors fall back to the geometric phase, held by this share of the noise.
_GEOMETRIC_PULL = 0.1
# A row is outside the clutter band where the ground adds less than this much to the noise.
_CLUTTER_FREE_RATIO = 2.0
# Prior spread of the log ratio of two channels' patterns: its value, slope and curvature per beamwidth.
_PATTERN_SIGMAS = np.array([0.02, 0.3, 0.3])
# It is measured within about this many beamwidths of the axis, and held beyond.
_MEASURED_BEAMS = 0.8


class ClutterModel:
    """`weights` (row, output, channel) whiten a row: the last output is the ground, the others its residue.

    `pattern` (power, channel) is the logarithm of each balanced channel's pattern over their mean, as a parabola in the
    offset from the axis in beamwidths.
    """

    def __init__(self, channels: int, rows: int) -> None:
        self._sum = np.zeros((rows, channels, channels), complex)
        self._updates = 0.0
        self.pattern = np.zeros((3, channels), complex)
        self._decompose(np.tile(np.eye(channels, dtype=complex), (rows, 1, 1)))

    def forget(self) -> None:
        self._sum[:], self._updates = 0, 0.0

    def learn(self, probe: Probe, beam_cells: float) -> None:
        """`beam_cells` is the width of the 3 dB beam in Doppler rows."""
        powers = np.einsum("zfcc->zf", probe.covariances).real
        lit = powers.min(axis=1) > 0
        if not lit.any():
            return
        levels = np.exp(np.log(powers[lit]).mean(axis=1))
        keep = 1 - 1 / _MEMORY_UPDATES
        self._sum = keep * self._sum + np.einsum("zfij,z->fij", probe.covariances[lit], 1 / levels)
        self._updates = keep * self._updates + lit.sum()
        smooth = (2 * self._sum + np.roll(self._sum, 1, axis=0) + np.roll(self._sum, -1, axis=0)) / 4
        # The co-registration jumps at the edge of the band, so the rows beside it are not mixed.
        edge = [(len(smooth) - 1) // 2, (len(smooth) + 1) // 2]
        smooth[edge] = self._sum[edge]
        self._decompose(smooth / self._updates)
        self._fit_pattern(beam_cells)

    def pattern_ratio(self, beams: np.ndarray) -> np.ndarray:
        """(..., channel) pattern of each balanced channel over their mean, at offsets in beamwidths."""
        return np.exp(log_pattern_ratios(self.pattern, np.ravel(beams).astype(float))).reshape(*np.shape(beams), -1)

    @property
    def cancellation_db(self) -> float:
        """Ground over residue at the centroid."""
        return float(10 * np.log10(self.ground_to_residue[0]))

    def _decompose(self, covariance: np.ndarray) -> None:
        self.covariance, channels = covariance, covariance.shape[1]
        trace = np.einsum("fcc->f", covariance).real
        residue = (trace - covariance.sum(axis=(1, 2)).real / channels) / (channels - 1)
        values, vectors = np.linalg.eigh(covariance + (_GEOMETRIC_PULL * residue / channels)[:, None, None])
        values = np.maximum(np.einsum("fci,fcd,fdi->fi", vectors.conj(), covariance, vectors).real, 0)
        values += 1e-7 * values[:, -1:] + 1e-30
        self.weights = (vectors.conj() / np.sqrt(values[:, None, :])).transpose(0, 2, 1).astype(np.complex64, order="C")
        self.ground_to_residue = values[:, -1] / values[:, :-1].min(axis=1)
        self.clutter_free = self.ground_to_residue < _CLUTTER_FREE_RATIO
        self._ground = vectors[:, :, -1]

    def _fit_pattern(self, beam_cells: float) -> None:
        rows = len(self._ground)
        beams = np.fft.fftfreq(rows) * rows / beam_cells
        used = (np.abs(beams) < 0.7) & (self.ground_to_residue > 4) & (np.abs(self._ground).min(axis=1) > 0.01)
        beams = beams[used]
        aliases = sum(two_way_amplitude(beams + side * rows / beam_cells) ** 2 for side in (-1, 1))
        speckle = 1 / (10 * self._updates * self.ground_to_residue[used])
        weights = 1 / (speckle + 10 * (aliases / two_way_amplitude(beams) ** 2) ** 2 + 1e-5)
        terms = np.stack([np.ones_like(beams), beams, beams**2])
        normal = (terms * weights) @ terms.T + np.diag(_PATTERN_SIGMAS**-2.0)
        ratios = np.log(self._ground[used] / self._ground[used, :1])
        pattern = np.linalg.solve(normal, (terms * weights) @ ratios)
        # The beam's axis is measured on the sum of the channels, so it is that of their mean pattern.
        self.pattern = np.ascontiguousarray(pattern - pattern.real.mean(axis=1, keepdims=True))


@kernel
def log_pattern_ratios(pattern: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """(offset, channel) values of a `ClutterModel.pattern`."""
    out = np.empty((len(beams), pattern.shape[1]), np.complex128)
    for n in range(len(beams)):
        offset = min(max(beams[n], -_MEASURED_BEAMS), _MEASURED_BEAMS)
        for channel in range(pattern.shape[1]):
            out[n, channel] = pattern[0, channel] + offset * (pattern[1, channel] + offset * pattern[2, channel])
    return out
