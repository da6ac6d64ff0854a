"""The path through fixes that are rounded, noisy or sparse, and through their velocities where they have any.

On each axis the path is the cubic spline x that minimises

    Σ (x − fix)² / σ_p² + Σ (x′ + bias − velocity)² / σ_v² + ∫ (x″² + (x⁗ / ω²)²) dt / q

The three scales σ_p, σ_v and q are estimated from the fixes themselves, by Fellner and Schall's iteration.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.model.path_error import PathError

KNOT_SPACING_S = 0.2
# Fixes count as exact while their noise is under this, which is a twentieth of a wavelength at X band.
_EXACT_M = 1.5e-3
# Their noise shows in differences of this order, of at least so many fixes. Those of white noise have this median size.
_DIFFERENCE_ORDER = 4
_LEAST_FIXES = 8
_MEDIAN_DIFFERENCE = 0.6745 * math.sqrt(math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER))
# Rounded values differ by multiples of a step, to within this share of it.
_STEP_TOLERANCE = 0.02
# Their errors are white if this share of their second differences is not zero.
_WHITE_BENDS = 0.5
# Fixes are evenly spaced if their intervals agree to this, in which an aircraft moves by about `_EXACT_M`.
_EVEN_S = 1e-5
# An aircraft's acceleration has little power above this ω, in rad/s, and q is first taken as that of light turbulence.
_SWAY_RATE = 1.5
_FIRST_Q = 0.5
# The first guesses of σ_p and σ_v, in m and m/s.
_FIRST_SIGMAS = (0.02, 0.02)
# They are never taken as under these.
_LEAST_SIGMAS = (1e-4, 1e-3)
# A receiver's velocities may be out by a constant of about this.
_VELOCITY_BIAS_MPS = 0.02
# The scales take so many steps when they start, and one with each later fit.
_FIRST_STEPS = 8
# (power, coefficient) polynomials of the four uniform cubic B-splines within one piece, from 0 to 1.
_B_SPLINES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_POWERS = np.arange(len(_B_SPLINES))


class Smoothed(NamedTuple):
    """`starts_s` and `cubics` are those of a `Course`."""

    starts_s: np.ndarray
    cubics: np.ndarray
    error: PathError


def is_noisy(time_s: np.ndarray, position_m: np.ndarray) -> bool:
    """Whether (fix, axis) positions scatter about a smooth path. Sway between sparse fixes looks the same."""
    if len(time_s) < _LEAST_FIXES:
        return False
    differences = position_m - position_m[0]
    step_s = float(np.median(np.diff(time_s)))
    for order in range(1, _DIFFERENCE_ORDER + 1):
        differences = np.diff(differences, axis=0) * (order * step_s / (time_s[order:] - time_s[:-order]))[:, None]
    return bool(np.median(np.abs(differences), axis=0).max() > _EXACT_M * _MEDIAN_DIFFERENCE)


def rounding_step(time_s: np.ndarray, values: np.ndarray, metres_per_unit: float) -> float:
    """The step in metres to which a coordinate has been rounded, or 0 if that does not matter.

    Where the aircraft moves by nearly a whole number of steps between fixes, rounding is a slow sawtooth and no noise.
    Smoothing takes less of that away, so the step is then given as larger than it is.
    """
    # A missing fix would look like a step.
    bends_m = np.diff(values, 2)[np.abs(np.diff(time_s, 2)) < _EVEN_S] * metres_per_unit
    sizes_m = np.abs(bends_m[np.abs(bends_m) > _EXACT_M])
    if len(bends_m) < _LEAST_FIXES or not len(sizes_m) or np.ptp(bends_m) < sizes_m.min() / 2:
        return 0.0
    steps = bends_m / sizes_m.min()
    if np.abs(steps - np.rint(steps)).max() > _STEP_TOLERANCE:
        return 0.0
    return float(sizes_m.min()) * math.sqrt(max(_WHITE_BENDS * len(bends_m) / len(sizes_m), 1))


class Smoother:
    """It keeps its scales from one fit to the next."""

    def __init__(self) -> None:
        self._variances = np.tile(np.square(_FIRST_SIGMAS), (3, 1))
        self._q = np.full(3, _FIRST_Q)
        self._steps = _FIRST_STEPS

    def fit(
        self, time_s: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray, steps_m: np.ndarray, span_s: float
    ) -> Smoothed:
        """Positions and velocities are (fix, axis), and a velocity that is not given is NaN.

        `steps_m` (axis) is the rounding. The error is that over a passage of `span_s` up to the last fix.
        """
        first_s = KNOT_SPACING_S * math.floor(time_s[0] / KNOT_SPACING_S)
        pieces = int((time_s[-1] - first_s) / KNOT_SPACING_S) + 1
        # The fit is made to what a straight line leaves, which keeps its numbers small.
        mean_mps = (position_m[-1] - position_m[0]) / (time_s[-1] - time_s[0])
        given = ~np.isnan(velocity_mps).any(axis=1)
        designs = _design(time_s - first_s, pieces, 0), _design(time_s[given] - first_s, pieces, 1)
        values = position_m - position_m[0] - np.outer(time_s - time_s[0], mean_mps), velocity_mps[given] - mean_mps
        least = np.column_stack([np.maximum(steps_m**2 / 12, _LEAST_SIGMAS[0] ** 2), [_LEAST_SIGMAS[1] ** 2] * 3])
        for _ in range(self._steps):
            self._variances = np.maximum(self._variances, least)
            weights, covariances = self._step(designs, values)
        self._steps = 1
        starts_s = first_s + KNOT_SPACING_S * np.arange(pieces)
        fours = np.lib.stride_tricks.sliding_window_view(weights[:, :-1], len(_POWERS), axis=1)
        cubics = (fours @ _B_SPLINES.T / KNOT_SPACING_S**_POWERS).transpose(1, 2, 0).copy()
        cubics[:, 0] += position_m[0] + np.outer(starts_s - time_s[0], mean_mps)
        cubics[:, 1] += mean_mps
        return Smoothed(starts_s, cubics, _error(covariances, time_s[[0, -1]] - first_s, pieces, span_s))

    def _step(self, designs: tuple[np.ndarray, ...], values: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The (axis, unknown) weights of the B-splines and the bias, with their covariances. It updates the scales."""
        grams = [design.T @ design for design in designs]
        roughness = _roughness(designs[0].shape[1])
        normal = roughness / self._q[:, None, None]
        sums = np.zeros((3, len(roughness)))
        normal[:, -1, -1] = _VELOCITY_BIAS_MPS**-2
        for design, gram, value, variances in zip(designs, grams, values, self._variances.T, strict=True):
            normal += gram / variances[:, None, None]
            sums += value.T @ design / variances[:, None]
        covariances = np.linalg.inv(normal)
        weights = (covariances @ sums[:, :, None])[:, :, 0]
        # Each scale is its sum of squares over its degrees of freedom, with one more of each for its last value.
        freedom = -2.0
        for kind, (design, gram, value) in enumerate(zip(designs, grams, values, strict=True)):
            fitted = (covariances * gram).sum(axis=(1, 2)) / self._variances[:, kind]
            squares = np.square(value - design @ weights.T).sum(axis=0)
            self._variances[:, kind] = (squares + self._variances[:, kind]) / (np.maximum(len(value) - fitted, 0) + 1)
            freedom += fitted
        self._q = (((weights @ roughness) * weights).sum(axis=1) + _FIRST_Q) / (np.maximum(freedom, 0) + 1)
        return weights, covariances


def _design(elapsed_s: np.ndarray, pieces: int, derivative: int) -> np.ndarray:
    """(time, unknown) factors that give the position, or with `derivative` 1 the velocity as it is reported."""
    piece = np.clip(elapsed_s // KNOT_SPACING_S, 0, pieces - 1).astype(int)
    shares = (elapsed_s / KNOT_SPACING_S - piece)[:, None]
    terms = _POWERS * shares ** np.maximum(_POWERS - 1, 0) / KNOT_SPACING_S if derivative else shares**_POWERS
    design = np.zeros((len(piece), pieces + len(_POWERS)))
    np.put_along_axis(design, piece[:, None] + _POWERS, terms @ _B_SPLINES, axis=1)
    design[:, -1] = derivative
    return design


def _roughness(unknowns: int) -> np.ndarray:
    """The integral of the module's docstring as a quadratic form, without q. The bias has no part in it."""
    units = np.eye(unknowns)[:-1]
    second, fourth = (np.diff(units, order, axis=0) / KNOT_SPACING_S**order for order in (2, 4))
    return np.asarray(KNOT_SPACING_S * (second.T @ second + fourth.T @ fourth / _SWAY_RATE**4))


def _error(covariances: np.ndarray, ends_s: np.ndarray, pieces: int, span_s: float) -> PathError:
    """The line of sight is taken as halfway between the axis across track and the vertical one."""
    half_s = min(span_s, ends_s[1] - ends_s[0]) / 2
    first, middle, last = _design(ends_s[1] - half_s * np.arange(3)[::-1], pieces, 0)
    forms = middle, (last - first) / (2 * half_s), (last - 2 * middle + first) / half_s**2
    along_m2, sight_m2ps2, sight_m2ps4 = (np.maximum(covariances @ form @ form, 0) for form in forms)
    return PathError(math.sqrt(along_m2[0]), math.sqrt(sight_m2ps2[1:].mean()), math.sqrt(sight_m2ps4[1:].mean()))
