"""Balancing in Doppler: the covariance between the channels in each Doppler row, and what follows from it.

A row's strongest eigenvector is the ground, and the others span the residue. The change of the ground's eigenvector
from row to row shows how the channels' antenna patterns differ.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.model.antenna import pattern_at
from streamgmti.support.decibels import power_db
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.linear import diagonalize, solve_positive
from streamgmti.support.signals import squared
from streamgmti.support.tiny import TINY_SINGLE

# The covariances are means over about so many probes. Chosen: more cancel better, and fewer follow new ground sooner.
_MEMORY_PROBES = 40
# Each row is averaged with its two neighbours, which have this weight each: the window is 1/4, 1/2, 1/4.
_NEIGHBOUR_WEIGHT = 0.25
# Without clutter the eigenvectors fall back to the geometric phase, held by this share of the noise. Chosen: with less
# they would wander in rows of noise, and more would bias those of faint ground.
_GEOMETRIC_PULL = 0.1
# This share of the ground's eigenvalue is added to each eigenvalue. It is about the rounding of a float32, and limits
# the cancellation to 70 dB.
_EIGENVALUE_FLOOR = 1e-7
# A row is outside the clutter band where `ground_to_residue` is under this, so that the ground is under the noise.
_CLUTTER_FREE_RATIO = 2.0

# The places of a pattern's coefficients, which are the powers of the offset that they multiply.
_LEVEL, _SLOPE, _CURVATURE = range(3)
# Their prior standard deviations, with the offset in beamwidths. Chosen: the level belongs to the balance along range,
# and the others are loose enough to follow the ground, but stay near zero without it.
_PATTERN_SIGMAS = np.array([0.02, 0.3, 0.3])
# The patterns are fitted within this many beamwidths of the axis, where the two-way pattern is 13 dB down. Chosen:
# further out they no longer differ by a parabola.
_FITTED_BEAMS = 0.7
# A row is fitted if its `ground_to_residue` is over this. Chosen: under it, noise would decide the eigenvector.
_FITTED_RATIO = 4.0
# Each channel must also have this much of the ground's unit eigenvector. A dead channel has no logarithm.
_LEAST_COMPONENT = 0.01
# One zone's row counts as so many independent looks in that fit. Chosen: a little under the 17 that 64 bins hold.
_LOOKS_PER_ZONE = 10
# Ambiguous ground biases a row's log ratio. Its variance is taken as this many times the square of the ambiguous power
# over the main lobe's. Chosen: with less, a low PRF would bend the parabola.
_AMBIGUITY_VARIANCE = 10
# No row's log ratio has less variance than this, which is 0.03 dB rms. Chosen so that no single row decides the fit.
_LEAST_LOG_RATIO_VARIANCE = 1e-5
# A parabola is used within this many beamwidths of the axis, a little beyond its fit, and is held further out.
_TRUSTED_BEAMS = 0.8


class Parabola(NamedTuple):
    """A channel's complex log pattern ratio at x beamwidths ahead of the axis: level + slope · x + curvature · x²."""

    level: complex
    slope: complex
    curvature: complex


class _Decomposition(NamedTuple):
    """`ClutterModel`'s `weights` and `ground_to_residue`, and the ground's (row, channel) unit eigenvectors."""

    weights: np.ndarray
    ground_to_residue: np.ndarray
    ground_vectors: np.ndarray


class ClutterModel:
    """What has been learnt of the balanced channels in each Doppler row. The arrays are replaced when they change.

    covariance: (row, channel, channel) mean covariance, relative to each zone's level.
    weights: (row, output, channel) complex64 weights that whiten a row. The last output is the ground, and the others
        are its residue. Far from balance, the pull toward equal channels leaves the outputs correlated.
    ground_to_residue: (row) the largest eigenvalue over the least.
    clutter_free: (row) whether the row lies outside the clutter band.
    pattern: (power, channel) each channel's `Parabola`. Its real part is the logarithm of the channel's pattern over
        the channels' geometric mean, and its imaginary part is the phase against the fore channel.
    """

    def __init__(self, channels: int, rows: int) -> None:
        self._sums = np.zeros((rows, channels, channels), complex)
        # How many zones the faded sums are worth.
        self._zones = 0.0
        self.pattern = np.zeros((len(Parabola._fields), channels), complex)
        self._decompose(np.tile(np.eye(channels, dtype=complex), (rows, 1, 1)))

    def forget(self) -> None:
        """Start the means afresh. The arrays stay as they are until the next probe."""
        self._sums[:] = 0
        self._zones = 0.0

    def learn(self, probe: Probe, beam_cells: float) -> None:
        """Add a probe's covariances to the means. `beam_cells` is the width of the 3 dB beam in Doppler rows."""
        keep = 1 - 1 / _MEMORY_PROBES
        if added_zones := _accumulate(probe.covariances, keep, self._sums):
            self._zones = keep * self._zones + added_zones
            self._decompose(_smoothed_means(self._sums, self._zones))
            self.pattern = _fit_pattern(self._ground_vectors, self.ground_to_residue, self._zones, beam_cells)

    def pattern_ratio(self, beams: np.ndarray) -> np.ndarray:
        """Each balanced channel's pattern over their mean, as (..., channel), at offsets in beamwidths."""
        log_ratios = _log_pattern_ratios(self.pattern, np.ravel(beams).astype(float))
        return np.exp(log_ratios).reshape(*np.shape(beams), -1)

    @property
    def cancellation_db(self) -> float:
        """The ground's power over the residue's, at the centroid."""
        return power_db(float(self.ground_to_residue[0]))

    def _decompose(self, covariance: np.ndarray) -> None:
        self.covariance = covariance
        self.weights, self.ground_to_residue, self._ground_vectors = _decomposition_of(covariance)
        self.clutter_free = self.ground_to_residue < _CLUTTER_FREE_RATIO


@inlined
def parabola_of(pattern: np.ndarray, channel: int) -> Parabola:
    """One channel's column of `ClutterModel.pattern`."""
    return Parabola(pattern[_LEVEL, channel], pattern[_SLOPE, channel], pattern[_CURVATURE, channel])


@inlined
def log_pattern_ratio(parabola: Parabola, beams: float) -> complex:
    """A parabola's value at an offset in beamwidths. It is held beyond `_TRUSTED_BEAMS`."""
    offset = min(max(beams, -_TRUSTED_BEAMS), _TRUSTED_BEAMS)
    real = parabola.level.real + offset * (parabola.slope.real + offset * parabola.curvature.real)
    imag = parabola.level.imag + offset * (parabola.slope.imag + offset * parabola.curvature.imag)
    return complex(real, imag)


@kernel
def _log_pattern_ratios(pattern: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The (offset, channel) values of all the channels' parabolas."""
    _, channels = pattern.shape
    out = np.empty((len(beams), channels), np.complex128)
    for n in range(len(beams)):
        for channel in range(channels):
            out[n, channel] = log_pattern_ratio(parabola_of(pattern, channel), beams[n])
    return out


@kernel
def _accumulate(covariances: np.ndarray, keep: float, sums: np.ndarray) -> int:
    """Fade the (row, channel, channel) `sums` by `keep`, and add the (zone, row, channel, channel) `covariances`.

    Each zone is divided by the geometric mean of its rows' powers, so that bright zones count no more than dark ones.
    A zone with an empty row is left out. Returns how many zones were added. If none was, nothing has faded.
    """
    zones, rows, channels, _ = covariances.shape
    flat_sums = sums.reshape(-1)
    added = 0
    for zone in range(zones):
        log_level = 0.0
        for row in range(rows):
            trace = 0.0
            for channel in range(channels):
                trace += covariances[zone, row, channel, channel].real
            log_level += np.log(trace) / rows

        if log_level > -np.inf:
            flat_zone = covariances[zone].reshape(-1)
            fade = keep if added == 0 else 1.0
            weight = np.exp(-log_level)
            for n in range(len(flat_sums)):
                flat_sums[n] = flat_sums[n] * fade + flat_zone[n] * weight
            added += 1
    return added


@kernel
def _smoothed_means(sums: np.ndarray, zones: float) -> np.ndarray:
    """The (row, channel, channel) means of sums that are worth so many zones, smoothed over neighbouring rows."""
    rows, channels, _ = sums.shape
    out = np.empty(sums.shape, np.complex128)
    for row in range(rows):
        # The co-registration jumps at the edge of the band, so the rows beside it are not mixed.
        step = 0 if (rows - 1) // 2 <= row <= (rows + 1) // 2 else 1
        for i in range(channels):
            for j in range(channels):
                total = 2 * sums[row, i, j] + sums[row - step, i, j] + sums[(row + step) % rows, i, j]
                out[row, i, j] = total * (_NEIGHBOUR_WEIGHT / zones)
    return out


@kernel
def _decomposition_of(covariance: np.ndarray) -> _Decomposition:
    """Split each row's (channel, channel) covariance R into its eigenvectors v, in the order of their powers λ.

    Balanced ground is equal in all channels. The eigenvectors are those of R + pull · 1·1ᵀ, which adds a little such
    ground. Each λ is vᴴ · R · v, without the pull, and an output's weights are conj(v) / √λ.
    """
    rows, channels, _ = covariance.shape
    weights = np.empty(covariance.shape, np.complex64)
    ground_to_residue = np.empty(rows)
    ground_vectors = np.empty((rows, channels), np.complex128)
    powers = np.empty(channels)
    pulled = np.empty((channels, channels), np.complex128)
    vectors = np.empty((channels, channels), np.complex128)
    for row in range(rows):
        # The mean power of what is not equal in all channels.
        residue = 0.0
        for i in range(channels):
            for j in range(channels):
                projector = (1.0 if i == j else 0.0) - 1 / channels
                residue += covariance[row, i, j].real * projector / (channels - 1)

        pull = _GEOMETRIC_PULL * residue / channels
        for i in range(channels):
            for j in range(channels):
                pulled[i, j] = covariance[row, i, j] + pull
        diagonalize(pulled, vectors)

        for output in range(channels):
            total = 0j
            for channel in range(channels):
                total += vectors[channel, output]
            powers[output] = max(pulled[output, output].real - pull * squared(total), 0.0)

        floor = _EIGENVALUE_FLOOR * powers[-1] + TINY_SINGLE
        for output in range(channels):
            for channel in range(channels):
                weights[row, output, channel] = np.conj(vectors[channel, output]) * (powers[output] + floor) ** -0.5
        for channel in range(channels):
            ground_vectors[row, channel] = vectors[channel, -1]

        least_residue = np.inf
        for output in range(channels - 1):
            least_residue = min(least_residue, powers[output])
        ground_to_residue[row] = (powers[-1] + floor) / (least_residue + floor)
    return _Decomposition(weights, ground_to_residue, ground_vectors)


@kernel
def _fit_pattern(
    ground_vectors: np.ndarray, ground_to_residue: np.ndarray, zones: float, beam_cells: float
) -> np.ndarray:
    """Fit `ClutterModel.pattern` to the ground's (row, channel) eigenvectors v, which are means over so many zones.

    Channel c's parabola is fitted to ln(v[c] / v[0]) by weighted least squares, with a Gaussian prior about zero.
    """
    rows, channels = ground_vectors.shape
    powers = len(_PATTERN_SIGMAS)
    normal = np.zeros((powers, powers), np.complex128)
    # It holds the right-hand sides of the normal equations until they are solved in place.
    pattern = np.zeros((powers, channels), np.complex128)
    for row in range(rows):
        beams = (row if 2 * row < rows else row - rows) / beam_cells
        used = ground_to_residue[row] > _FITTED_RATIO
        for channel in range(channels):
            used &= squared(ground_vectors[row, channel]) > _LEAST_COMPONENT**2
        if not used or abs(beams) >= _FITTED_BEAMS:
            continue

        ambiguous_power = pattern_at(beams - rows / beam_cells) ** 2 + pattern_at(beams + rows / beam_cells) ** 2
        noise_variance = 1 / (_LOOKS_PER_ZONE * zones * ground_to_residue[row])
        ambiguity_variance = _AMBIGUITY_VARIANCE * (ambiguous_power / pattern_at(beams) ** 2) ** 2
        weight = 1 / (noise_variance + ambiguity_variance + _LEAST_LOG_RATIO_VARIANCE)

        for channel in range(1, channels):
            log_ratio = np.log(ground_vectors[row, channel] / ground_vectors[row, 0])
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
