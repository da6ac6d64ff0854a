"""The path through fixes that are rounded, noisy or sparse, and through their velocities where they have any.

On each axis the path is the cubic spline x(t) that minimises

    Σ (x − position)² / σ_p² + Σ (x′ + bias − velocity)² / σ_v² + bias² / σ_b² + ∫ (x″² + (x⁗ / ω²)²) dt / q

The sums run over the fixes. The integral is the *roughness*: it takes the acceleration as noise of spectral density q
that falls off above the angular frequency ω. The three *scales* σ_p, σ_v and q are estimated from the fixes themselves,
by Fellner and Schall's iteration. The *unknowns* of an axis are the weights of uniform B-splines, and last the bias.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.model.course import POWERS
from streamgmti.model.path_error import PathError
from streamgmti.support.series import MEDIAN_SIGMAS
from streamgmti.support.vectors import XYZ, X, Y

# The knots of a path are this far apart. Chosen: closer ones follow quicker sway, but there are more to solve for, and
# an unsmoothed spline then follows more of the fixes' noise.
KNOT_SPACING_S = 0.2

# Fixes count as exact while their noise is under this. Chosen: it is a twentieth of a wavelength at X band.
_EXACT_M = 1.5e-3
# Noise is measured in differences of this order, the lowest that leaves nothing of a cubic.
_DIFFERENCE_ORDER = 4
# Noise is judged from no fewer fixes than this, and rounding from no fewer second differences. Chosen: with fewer,
# chance would start the smoothing, and more would leave rough fixes unsmoothed for longer.
_LEAST_FIXES = 8
# The median size of those differences for white noise of unit variance. Their variance is the sum of the squared
# binomial coefficients.
_MEDIAN_DIFFERENCE = MEDIAN_SIGMAS * math.sqrt(math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER))
# The second differences of rounded values are multiples of one step, to within this share of it. Chosen: it allows for
# floating point, and unrounded values seldom all come so close.
_STEP_TOLERANCE = 0.02
# Rounding counts as white noise if at least this share of the second differences is not zero. Chosen: it is the mean
# share over all speeds, since a gain of n + f steps a fix leaves 2 · min(f, 1 − f) of them.
_WHITE_SHARE = 0.5
# Fixes are evenly spaced if their intervals agree to this. At 150 m/s an aircraft moves by `_EXACT_M` in that time.
_EVEN_S = 1e-5
# Rounding to a step leaves a uniform error, whose variance is the squared step over this.
_UNIFORM_VARIANCE_DIVISOR = 12

# The ω of the roughness. Chosen: an aircraft's acceleration has little power above it, at periods under 4 s. A larger
# value follows quicker sway, and lets more noise through.
_SWAY_RAD_PER_S = 1.5
# The first guess of q. Chosen as that of light turbulence. It also holds q up while the fixes say little of it.
_FIRST_Q_M2PS3 = 0.5
# The first guesses of σ_p and σ_v. Chosen as those of a good satellite receiver. The iteration soon forgets them.
_FIRST_POSITION_SIGMA_M = 0.02
_FIRST_VELOCITY_SIGMA_MPS = 0.02
# σ_p and σ_v are never taken as under these. Chosen: they keep the equations well conditioned on an exact axis.
_LEAST_POSITION_SIGMA_M = 1e-4
_LEAST_VELOCITY_SIGMA_MPS = 1e-3
# The σ_b of the module's docstring. Chosen: a receiver's velocities may be out by a constant of about this, which
# would bend the path away from its positions if it were not allowed for.
_VELOCITY_BIAS_MPS = 0.02
# The scales are iterated this many times in the first fit, and once in each later one. Chosen: each iteration inverts
# a matrix, and after the first fit the scales change slowly.
_FIRST_ITERATIONS = 8
# A straight line has no roughness, so its two degrees of freedom do not count toward q.
_FREE_OF_ROUGHNESS = 2.0

# The two kinds of observation. Each is also the order of the derivative that it measures.
_POSITION = 0
_VELOCITY = 1
# The place of the bias among the unknowns.
_BIAS = -1
# The four uniform cubic B-splines that are not zero in a piece, as (power, spline) polynomials in the share of it.
_B_SPLINES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_EXPONENTS = np.arange(POWERS)


class Smoothed(NamedTuple):
    """A smoothed path. `starts_s` and `cubics` are those of a `Course`, and `error` is what is left in doubt."""

    starts_s: np.ndarray
    cubics: np.ndarray
    error: PathError


class _Observations(NamedTuple):
    """The (fix, axis) `values` of one kind, and the (fix, unknown) `design` matrix that predicts them."""

    design: np.ndarray
    values: np.ndarray


def is_noisy(time_s: np.ndarray, position_m: np.ndarray) -> bool:
    """Whether (fix, 3) positions scatter about a smooth path on any axis. Sway between sparse fixes looks the same."""
    if len(time_s) < _LEAST_FIXES:
        return False
    # Divided differences allow for uneven times. They are scaled to be the plain differences where times are even.
    differences_m = position_m - position_m[0]
    step_s = float(np.median(np.diff(time_s)))
    for order in range(1, _DIFFERENCE_ORDER + 1):
        scales = order * step_s / (time_s[order:] - time_s[:-order])
        differences_m = np.diff(differences_m, axis=0) * scales[:, None]
    return bool(np.median(np.abs(differences_m), axis=0).max() > _EXACT_M * _MEDIAN_DIFFERENCE)


def rounding_step(time_s: np.ndarray, values: np.ndarray, metres_per_unit: float) -> float:
    """The step in metres to which one coordinate of some fixes has been rounded, or 0 if that does not matter.

    Rounding shows as second differences that are all multiples of one step.

    Where the aircraft moves by nearly a whole number of steps between fixes, rounding is a slow sawtooth and no noise.
    Smoothing takes less of that away, so the step is then given as larger than it is.
    """
    # A missing fix would look like a step.
    evenly_spaced = np.abs(np.diff(time_s, 2)) < _EVEN_S
    bends_m = np.diff(values, 2)[evenly_spaced] * metres_per_unit
    sizes_m = np.abs(bends_m[np.abs(bends_m) > _EXACT_M])
    if len(bends_m) < _LEAST_FIXES or not len(sizes_m):
        return 0.0

    step_m = float(sizes_m.min())
    is_steady_acceleration = np.ptp(bends_m) < step_m / 2
    steps = bends_m / step_m
    if is_steady_acceleration or np.abs(steps - np.rint(steps)).max() > _STEP_TOLERANCE:
        return 0.0
    return step_m * math.sqrt(max(_WHITE_SHARE * len(bends_m) / len(sizes_m), 1))


class Smoother:
    """Fits the smoothing spline to a stream's latest fixes, and keeps its scales from one fit to the next."""

    def __init__(self) -> None:
        # σ_p² and σ_v², as (axis, kind of observation).
        self._variances = np.tile(np.square([_FIRST_POSITION_SIGMA_M, _FIRST_VELOCITY_SIGMA_MPS]), (XYZ, 1))
        self._q_m2ps3 = np.full(XYZ, _FIRST_Q_M2PS3)
        self._iterations = _FIRST_ITERATIONS

    def fit(
        self, time_s: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray, steps_m: np.ndarray, span_s: float
    ) -> Smoothed:
        """Smooth (fix, 3) positions and velocities on the flight's axes. A velocity that is not given is NaN.

        `steps_m` (3) is the rounding of the positions. The error is that over a passage of `span_s` up to the last fix.
        """
        # The knots are at fixed times, so that they do not move from one fit to the next.
        first_s = KNOT_SPACING_S * math.floor(time_s[0] / KNOT_SPACING_S)
        pieces = int((time_s[-1] - first_s) / KNOT_SPACING_S) + 1
        elapsed_s = time_s - first_s

        # The fit is made to what a straight line leaves, which keeps its numbers small.
        mean_mps = (position_m[-1] - position_m[0]) / (time_s[-1] - time_s[0])
        off_line_m = position_m - position_m[0] - np.outer(time_s - time_s[0], mean_mps)
        has_velocity = ~np.isnan(velocity_mps).any(axis=1)
        observed = (
            _Observations(_design(elapsed_s, pieces, _POSITION), off_line_m),
            _Observations(_design(elapsed_s[has_velocity], pieces, _VELOCITY), velocity_mps[has_velocity] - mean_mps),
        )

        least_m2 = np.maximum(steps_m**2 / _UNIFORM_VARIANCE_DIVISOR, _LEAST_POSITION_SIGMA_M**2)
        least_variances = np.column_stack([least_m2, [_LEAST_VELOCITY_SIGMA_MPS**2] * XYZ])
        for _ in range(self._iterations):
            self._variances = np.maximum(self._variances, least_variances)
            unknowns, covariances = self._iterate(observed)
        self._iterations = 1

        starts_s = first_s + KNOT_SPACING_S * np.arange(pieces)
        cubics = _cubics(unknowns[:, :_BIAS])
        cubics[:, _POSITION] += position_m[0] + np.outer(starts_s - time_s[0], mean_mps)
        cubics[:, _VELOCITY] += mean_mps
        passage_s = min(span_s, elapsed_s[-1] - elapsed_s[0])
        return Smoothed(starts_s, cubics, _path_error(covariances, pieces, elapsed_s[-1], passage_s))

    def _iterate(self, observed: tuple[_Observations, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Solve for the unknowns with the present scales, and then update the scales.

        It returns the (axis, unknown) solution and its (axis, unknown, unknown) covariances.
        """
        grams = [each.design.T @ each.design for each in observed]
        roughness = _roughness(len(grams[_POSITION]))
        normal = roughness / self._q_m2ps3[:, None, None]
        normal[:, _BIAS, _BIAS] = _VELOCITY_BIAS_MPS**-2
        sums = np.zeros((XYZ, len(roughness)))
        for kind, (design, values) in enumerate(observed):
            variances = self._variances[:, kind]
            normal += grams[kind] / variances[:, None, None]
            sums += values.T @ design / variances[:, None]
        covariances = np.linalg.inv(normal)
        unknowns = (covariances @ sums[:, :, None])[:, :, 0]

        # Each scale is its sum of squares over its degrees of freedom, with one more of each for a prior value: the
        # last one for σ_p and σ_v, and the first guess for q.
        rough_freedom = -_FREE_OF_ROUGHNESS
        for kind, (design, values) in enumerate(observed):
            variances = self._variances[:, kind]
            fitted_freedom = (covariances * grams[kind]).sum(axis=(1, 2)) / variances
            squares = np.square(values - design @ unknowns.T).sum(axis=0)
            self._variances[:, kind] = (squares + variances) / (np.maximum(len(values) - fitted_freedom, 0) + 1)
            rough_freedom += fitted_freedom
        rough_squares = ((unknowns @ roughness) * unknowns).sum(axis=1)
        self._q_m2ps3 = (rough_squares + _FIRST_Q_M2PS3) / (np.maximum(rough_freedom, 0) + 1)
        return unknowns, covariances


def _design(elapsed_s: np.ndarray, pieces: int, kind: int) -> np.ndarray:
    """The (time, unknown) matrix that gives the positions, or the velocities with their bias, at some times.

    The times count from the first knot.
    """
    piece = np.clip(elapsed_s // KNOT_SPACING_S, 0, pieces - 1).astype(int)
    shares = (elapsed_s / KNOT_SPACING_S - piece)[:, None]
    design = np.zeros((len(piece), pieces + POWERS))
    if kind == _VELOCITY:
        monomials = _EXPONENTS * shares ** np.maximum(_EXPONENTS - 1, 0) / KNOT_SPACING_S
        design[:, _BIAS] = 1
    else:
        monomials = shares**_EXPONENTS
    np.put_along_axis(design, piece[:, None] + _EXPONENTS, monomials @ _B_SPLINES, axis=1)
    return design


def _cubics(weights: np.ndarray) -> np.ndarray:
    """The (piece, power, axis) cubics in time that the (axis, spline) weights of the B-splines give."""
    by_piece = np.lib.stride_tricks.sliding_window_view(weights, POWERS, axis=1)
    return np.asarray(by_piece @ _B_SPLINES.T / KNOT_SPACING_S**_EXPONENTS).transpose(1, 2, 0).copy()


def _roughness(unknowns: int) -> np.ndarray:
    """∫ (x″² + (x⁗ / ω²)²) dt as a quadratic form in the unknowns. The bias has no part in it.

    Differences of the B-splines' weights stand for the derivatives.
    """
    weights = np.eye(unknowns)[:_BIAS]
    second, fourth = (np.diff(weights, order, axis=0) / KNOT_SPACING_S**order for order in (2, 4))
    return np.asarray(KNOT_SPACING_S * (second.T @ second + fourth.T @ fourth / _SWAY_RAD_PER_S**4))


def _path_error(covariances: np.ndarray, pieces: int, end_s: float, passage_s: float) -> PathError:
    """The standard deviations of the path over a passage that ends `end_s` after the first knot.

    The position is that at its middle. The velocity and the acceleration are the differences between its start, its
    middle and its end. The line of sight is taken as halfway between the axis across track and the vertical one.
    """
    half_s = passage_s / 2
    first, middle, last = _design(end_s - half_s * np.array([2, 1, 0]), pieces, _POSITION)
    forms = middle, (last - first) / (2 * half_s), (last - 2 * middle + first) / half_s**2
    position_m2, velocity_m2ps2, acceleration_m2ps4 = (np.maximum(covariances @ form @ form, 0) for form in forms)
    return PathError(
        along_m=math.sqrt(position_m2[X]),
        sight_mps=math.sqrt(velocity_m2ps2[Y:].mean()),
        sight_mps2=math.sqrt(acceleration_m2ps4[Y:].mean()),
    )
