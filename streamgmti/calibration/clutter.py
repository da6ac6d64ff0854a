"""Balancing in Doppler: the covariance between the channels in each row, counted from the centroid."""

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.model.antenna import pattern_at
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.linear import diagonalize, solve_positive
from streamgmti.support.signals import squared

_MEMORY_UPDATES = 40
# Without clutter the eigenvectors fall back to the geometric phase, held by this share of the noise.
_GEOMETRIC_PULL = 0.1
# A row is outside the clutter band where the ground adds less than this much to the noise.
_CLUTTER_FREE_RATIO = 2.0
# Prior spread of the log ratio of two channels' patterns: its value, slope and curvature per beamwidth.
_PATTERN_SIGMAS = np.array([0.02, 0.3, 0.3])
# It is fitted within this many beamwidths of the axis, in the rows where the ground is so many times the residue and
# each channel has this much of its eigenvector.
_FITTED_BEAMS = 0.7
_FITTED_RATIO = 4.0
_LEAST_COMPONENT = 0.01
# It is measured within about this many beamwidths of the axis, and held beyond.
_MEASURED_BEAMS = 0.8


class ClutterModel:
    """`weights` (row, output, channel) whiten a row: the last output is the ground, the others its residue.

    `pattern` (power, channel) is the logarithm of each balanced channel's pattern over their mean, as a parabola in the
    offset from the axis in beamwidths. The arrays are replaced when they change.
    """

    def __init__(self, channels: int, rows: int) -> None:
        self._sum = np.zeros((rows, channels, channels), complex)
        self._updates = 0.0
        self.pattern = np.zeros((3, channels), complex)
        self._decompose(np.tile(np.eye(channels, dtype=complex), (rows, 1, 1)))

    def forget(self) -> None:
        self._sum[:] = 0
        self._updates = 0.0

    def learn(self, probe: Probe, beam_cells: float) -> None:
        """`beam_cells` is the width of the 3 dB beam in Doppler rows."""
        keep = 1 - 1 / _MEMORY_UPDATES
        if lit_zones := _accumulate(probe.covariances, keep, self._sum):
            self._updates = keep * self._updates + lit_zones
            self._decompose(_smoothed(self._sum, self._updates))
            self.pattern = _fit_pattern(self._ground, self.ground_to_residue, self._updates, beam_cells)

    def pattern_ratio(self, beams: np.ndarray) -> np.ndarray:
        """(..., channel) pattern of each balanced channel over their mean, at offsets in beamwidths."""
        return np.exp(_log_pattern_ratios(self.pattern, np.ravel(beams).astype(float))).reshape(*np.shape(beams), -1)

    @property
    def cancellation_db(self) -> float:
        """Ground over residue at the centroid."""
        return float(10 * np.log10(self.ground_to_residue[0]))

    def _decompose(self, covariance: np.ndarray) -> None:
        self.covariance = covariance
        self.weights, self.ground_to_residue, self._ground = _eigenvectors(covariance)
        self.clutter_free = self.ground_to_residue < _CLUTTER_FREE_RATIO


@inlined
def log_pattern_ratio(parabola: tuple[complex, complex, complex], beams: float) -> complex:
    """The value of one channel's column of `ClutterModel.pattern`."""
    offset = min(max(beams, -_MEASURED_BEAMS), _MEASURED_BEAMS)
    real = parabola[0].real + offset * (parabola[1].real + offset * parabola[2].real)
    return complex(real, parabola[0].imag + offset * (parabola[1].imag + offset * parabola[2].imag))


@kernel
def _log_pattern_ratios(pattern: np.ndarray, beams: np.ndarray) -> np.ndarray:
    out = np.empty((len(beams), pattern.shape[1]), np.complex128)
    for n in range(len(beams)):
        for channel in range(pattern.shape[1]):
            out[n, channel] = log_pattern_ratio(
                (pattern[0, channel], pattern[1, channel], pattern[2, channel]), beams[n]
            )
    return out


@kernel
def _accumulate(covariances: np.ndarray, keep: float, sums: np.ndarray) -> int:
    """Fade the sums, and add each zone whose rows all have power, over their geometric mean. Returns how many."""
    zones, rows, channels, _ = covariances.shape
    lit = 0
    flat = sums.reshape(-1)
    for zone in range(zones):
        log_level = 0.0
        for row in range(rows):
            trace = 0.0
            for channel in range(channels):
                trace += covariances[zone, row, channel, channel].real
            log_level += np.log(trace) / rows
        if log_level > -np.inf:
            own = covariances[zone].reshape(-1)
            weight = np.exp(-log_level)
            for n in range(len(flat)):
                flat[n] = flat[n] * (1.0 if lit else keep) + own[n] * weight
            lit += 1
    return lit


@kernel
def _smoothed(sums: np.ndarray, updates: float) -> np.ndarray:
    rows, channels, _ = sums.shape
    out = np.empty(sums.shape, np.complex128)
    for row in range(rows):
        # The co-registration jumps at the edge of the band, so the rows beside it are not mixed.
        step = 0 if (rows - 1) // 2 <= row <= (rows + 1) // 2 else 1
        for i in range(channels):
            for j in range(channels):
                total = 2 * sums[row, i, j] + sums[row - step, i, j] + sums[(row + step) % rows, i, j]
                out[row, i, j] = total * (0.25 / updates)
    return out


@kernel
def _eigenvectors(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By row: the whitening weights, the ground's power over the least residue's, and the ground's eigenvector."""
    rows, channels, _ = covariance.shape
    weights = np.empty(covariance.shape, np.complex64)
    ratios = np.empty(rows)
    ground = np.empty((rows, channels), np.complex128)
    values = np.empty(channels)
    pulled = np.empty((channels, channels), np.complex128)
    vectors = np.empty((channels, channels), np.complex128)
    for row in range(rows):
        residue = 0.0
        for i in range(channels):
            for j in range(channels):
                residue += covariance[row, i, j].real * ((i == j) - 1 / channels) / (channels - 1)
        pull = _GEOMETRIC_PULL * residue / channels
        for i in range(channels):
            for j in range(channels):
                pulled[i, j] = covariance[row, i, j] + pull
        diagonalize(pulled, vectors)
        for output in range(channels):
            total = 0j
            for channel in range(channels):
                total += vectors[channel, output]
            values[output] = max(pulled[output, output].real - pull * squared(total), 0.0)
        floor = 1e-7 * values[-1] + 1e-30
        least = np.inf
        for output in range(channels):
            least = min(least, values[output]) if output < channels - 1 else least
            ground[row, output] = vectors[output, -1]
            for channel in range(channels):
                weights[row, output, channel] = np.conj(vectors[channel, output]) * (values[output] + floor) ** -0.5
        ratios[row] = (values[-1] + floor) / (least + floor)
    return weights, ratios, ground


@kernel
def _fit_pattern(ground: np.ndarray, ground_to_residue: np.ndarray, updates: float, beam_cells: float) -> np.ndarray:
    """From the ground's (row, channel) eigenvector, by weighted least squares."""
    (rows, channels) = ground.shape
    powers = len(_PATTERN_SIGMAS)
    normal = np.zeros((powers, powers), np.complex128)
    pattern = np.zeros((powers, channels), np.complex128)
    for row in range(rows):
        beams = (row - rows * (2 * row >= rows)) / beam_cells
        used = ground_to_residue[row] > _FITTED_RATIO
        for channel in range(channels):
            used &= squared(ground[row, channel]) > _LEAST_COMPONENT**2
        if not used or abs(beams) >= _FITTED_BEAMS:
            continue
        aliases = pattern_at(beams - rows / beam_cells) ** 2 + pattern_at(beams + rows / beam_cells) ** 2
        speckle = 1 / (10 * updates * ground_to_residue[row])
        weight = 1 / (speckle + 10 * (aliases / pattern_at(beams) ** 2) ** 2 + 1e-5)
        for channel in range(1, channels):
            log_ratio = np.log(ground[row, channel] / ground[row, 0])
            for i in range(powers):
                pattern[i, channel] += weight * beams**i * log_ratio
        for i in range(powers):
            for j in range(powers):
                normal[i, j] += weight * beams ** (i + j)
    for i in range(powers):
        normal[i, i] += _PATTERN_SIGMAS[i] ** -2.0
    solve_positive(normal, pattern, powers)
    # The beam's axis is measured on the sum of the channels, so it is that of their mean pattern.
    for i in range(powers):
        mean = pattern[i].sum().real / channels
        for channel in range(channels):
            pattern[i, channel] -= mean
    return pattern
