"""What the ground's drift says of the aircraft's motion, beyond what the flight has.

Between two looks the aircraft's velocity toward the ground changes by an amount y that the flight does not explain:

    y = d′(now) − d′(then) − 2 · s · g + noise

Here d is the *sway* along the line of sight that the flight lacks, s the share by which the aircraft is faster than
it has it, and g the change of the ground's range rate at a steady speed, v² · (1 − cos²) · Δt / R. The sway is a
Gaussian process with the covariance (size · scale)² · exp(−τ² / (2 · scale²)) at a lag τ, so that *size* is its rms
velocity. The size and the time *scale* are chosen by their evidence. So is the *scatter* of the measurements, a factor
on their variance, which takes up any motion that is too quick to follow.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Course, poses_at
from streamgmti.model.path_error import PathError
from streamgmti.support.vectors import Vector

# Speed, sway and a clock can be told apart once the measurements span this long. Chosen: it is most of a gust's period.
LEAST_SPAN_S = 1.0
# A small fault of speed or clock is named only after this span, when a piece of sway no longer looks like it.
NAMING_SPAN_S = 3.0
# The sway's time scales, from gusts with periods of about 1.5 s to slow sway with periods of 4 to 12 s.
_SCALES_S = (0.35, 0.65, 1.2)
# The rms velocities that are tried, in steps of a third, from about the best measurement's noise to rough air.
_SIZES_MPS = np.geomspace(0.005, 5, 25)
# The measurements' variance is tried at these multiples of their noise. A smooth sway could explain a quick shake only
# by being huge, and its correction would then swing by metres a second past the last measurement.
_SCATTERS = np.geomspace(1, 256, 5)
# The prior standard deviation of s. Chosen: with less a wrong speed would pass for sway, and with more the reverse.
_SPEED_PRIOR = 0.03
# The best that map drift can measure s to. Chosen: without it, long averaging would make a fault of any small bias.
_SPEED_FLOOR = 0.0005
# An error of speed counts at this many standard deviations. Chosen high, since it is tested several times a second.
_SPEED_SIGMAS = 5.0
# Sway is believed when it is likelier than none by this log ratio. Chosen high, since a false correction makes ghosts.
_SWAY_LOG_RATIO = 12.0
# For the same reason, no measurement counts for more standard deviations than this toward seeking sway at all.
_WILD_SIGMAS = 3.0
# Each look serves two measurements and each point many, which makes their errors worth this many times their size.
_SHARED_ERROR_RATIO = 1.3
# Three instants that are half a passage apart, in half passages before its end.
_HALVES_BEFORE_END = np.array([2, 1, 0])
# The weights on those instants of the differences that give a mean velocity and a mean acceleration.
_FIRST_DIFFERENCE = np.array([-1, 0, 1])
_SECOND_DIFFERENCE = np.array([1, -2, 1])


class DriftMeasurement(NamedTuple):
    """What map drift shows between two looks.

    then_s, now_s: the times of the looks.
    change_mps: the whole change of the aircraft's velocity along `sight`, with the part that the flight has.
    sigma_mps: the standard deviation of that.
    steady_mps: the g of the module's equation.
    speed_mps: the speed at which the aircraft was taken to fly.
    sight: the unit vector toward the ground at mid swath, on the flight's axes.
    """

    then_s: float
    now_s: float
    change_mps: float
    sigma_mps: float
    steady_mps: float
    speed_mps: float
    sight: Vector

    def pooled_with(self, later: "DriftMeasurement") -> "DriftMeasurement":
        """The mean of this and a later measurement, weighted by their inverse variances. They must be close in time."""
        share = self.sigma_mps**2 / (self.sigma_mps**2 + later.sigma_mps**2)
        means = {
            name: (1 - share) * getattr(self, name) + share * getattr(later, name)
            for name in ("then_s", "now_s", "change_mps", "steady_mps", "speed_mps")
        }
        return later._replace(sigma_mps=later.sigma_mps * math.sqrt(share), **means)


class VelocityChanges(NamedTuple):
    """Several measurements in the order of time, as (measurement) arrays with the fields of `DriftMeasurement`.

    For `fit_sway`, `change_mps` is only the unexplained part, y.
    """

    then_s: np.ndarray
    now_s: np.ndarray
    change_mps: np.ndarray
    sigma_mps: np.ndarray
    steady_mps: np.ndarray

    @staticmethod
    def of(measurements: list[DriftMeasurement]) -> "VelocityChanges":
        """The whole changes, as they were measured."""
        then_s, now_s, change_mps, sigma_mps, steady_mps, _, _ = zip(*measurements, strict=True)
        return VelocityChanges(*map(np.array, (then_s, now_s, change_mps, sigma_mps, steady_mps)))

    def select(self, chosen: np.ndarray) -> "VelocityChanges":
        return VelocityChanges(*(column[chosen] for column in self))


class _Prior(NamedTuple):
    """A sway's rms velocity and time scale, with one of `_SCATTERS`.

    `log_ratio` is the log of how much likelier they make the measurements than noise alone does.
    """

    log_ratio: float
    size_mps: float
    scale_s: float
    scatter: float


_CALM = _Prior(log_ratio=0.0, size_mps=0.0, scale_s=_SCALES_S[0], scatter=1.0)


class Sway(NamedTuple):
    """The posterior of the sway and of the speed's error.

    changes: the measurements y that were fitted.
    speed_share: the estimate of s.
    speed_sigma: its standard deviation.
    size_mps: the sway's prior rms velocity, which is zero if there is no sway.
    scale_s: the sway's time scale.
    precision: (measurement, measurement) inverse of the covariance of y, with the sway and the speed's error.
    weights: (measurement) `precision` · y.
    """

    changes: VelocityChanges
    speed_share: float
    speed_sigma: float
    size_mps: float
    scale_s: float
    precision: np.ndarray
    weights: np.ndarray

    @property
    def shows_speed(self) -> bool:
        """Whether the speed is surely wrong."""
        return abs(self.speed_share) > _SPEED_SIGMAS * self.speed_sigma

    @property
    def span_s(self) -> float:
        """The time from the first measurement to the last."""
        return float(self.changes.now_s[-1] - self.changes.now_s[0])

    def displacement_m(self, time_s: np.ndarray) -> np.ndarray:
        """The posterior mean of the sway d at some times, toward the ground."""
        return np.asarray(self._cross_covariance(time_s) @ self.weights)

    def acceleration_mps2(self) -> float:
        """The rms of what neither noise nor the speed explains of the measurements, as an acceleration."""
        changes = self.changes
        noise_mps = changes.sigma_mps**2 * self.weights
        swayed_mps = changes.change_mps - noise_mps + 2 * self.speed_share * changes.steady_mps
        return float(np.sqrt(np.mean((swayed_mps / (changes.now_s - changes.then_s)) ** 2)))

    def error(self, last_s: float, span_s: float) -> PathError:
        """The posterior doubt in the sway's mean velocity and acceleration, over a passage that ends at `last_s`."""
        half_s = span_s / 2
        time_s = last_s - half_s * _HALVES_BEFORE_END
        lags = (time_s[:, None] - time_s) / self.scale_s
        prior = (self.size_mps * self.scale_s) ** 2 * np.exp(-(lags**2) / 2)
        cross = self._cross_covariance(time_s)
        posterior = prior - cross @ self.precision @ cross.T

        def sigma(weights: np.ndarray) -> float:
            return math.sqrt(max(weights @ posterior @ weights, 0))

        return PathError(0.0, sigma(_FIRST_DIFFERENCE / span_s), sigma(_SECOND_DIFFERENCE / half_s**2))

    def _cross_covariance(self, time_s: np.ndarray) -> np.ndarray:
        """The (time, measurement) covariances of d with y, in m²/s."""
        now = (time_s[:, None] - self.changes.now_s) / self.scale_s
        then = (time_s[:, None] - self.changes.then_s) / self.scale_s
        return np.asarray(
            self.size_mps**2 * self.scale_s * (now * np.exp(-(now**2) / 2) - then * np.exp(-(then**2) / 2))
        )


def unexplained(measurements: list[DriftMeasurement], course: Course, speed_mps: float | None) -> VelocityChanges:
    """The y that a course leaves of the measurements.

    `speed_mps` is the present speed of a flight without fixes, and None with them. Measurements that were made under
    another speed are brought to this one, by g ∝ v².
    """
    whole = VelocityChanges.of(measurements)
    sights = np.array([each.sight for each in measurements])
    velocities_mps = poses_at(course, np.concatenate([whole.now_s, whole.then_s])).velocity_mps
    count = len(measurements)
    flown_mps = np.sum((velocities_mps[:count] - velocities_mps[count:]) * sights, axis=1)

    growth = 1.0 if speed_mps is None else (speed_mps / np.array([each.speed_mps for each in measurements])) ** 2
    return whole._replace(
        change_mps=whole.change_mps - flown_mps + whole.steady_mps * (growth - 1),
        sigma_mps=_SHARED_ERROR_RATIO * whole.sigma_mps,
        steady_mps=whole.steady_mps * growth,
    )


def fit_sway(changes: VelocityChanges, speed_prior: float = _SPEED_PRIOR) -> Sway:
    """Fit the sway and the speed's error to unexplained changes of velocity.

    `speed_prior` is the prior standard deviation of s. At zero, the sway has to explain everything.
    """
    calm_covariance = _calm_covariance(changes, speed_prior)
    whitener = _whitener(calm_covariance)
    prior = _believed_prior(changes, whitener)
    if prior.size_mps:
        shake_covariance = np.diag((prior.scatter - 1) * changes.sigma_mps**2)
        sway_covariance = prior.size_mps**2 * _unit_sway_covariance(changes, prior.scale_s)
        precision = np.linalg.inv(calm_covariance + shake_covariance + sway_covariance)
    else:
        precision = whitener.T @ whitener
    weights = precision @ changes.change_mps

    # The covariance of s with each measurement.
    with_speed = speed_prior**2 * (-2 * changes.steady_mps)
    speed_share = float(with_speed @ weights)
    speed_variance = max(speed_prior**2 - with_speed @ precision @ with_speed, 0) + _SPEED_FLOOR**2
    return Sway(changes, speed_share, math.sqrt(speed_variance), prior.size_mps, prior.scale_s, precision, weights)


def log_likelihood(changes: VelocityChanges) -> float:
    """The log likelihood of y under the sway that suits it best, less a term that does not depend on its values."""
    whitener = _whitener(_calm_covariance(changes, _SPEED_PRIOR))
    return _likeliest_prior(changes, whitener).log_ratio - float(np.sum((whitener @ changes.change_mps) ** 2)) / 2


def _believed_prior(changes: VelocityChanges, whitener: np.ndarray) -> _Prior:
    """The likeliest prior if its evidence is strong enough, and otherwise `_CALM`."""
    white = whitener @ changes.change_mps
    # No model gains much more than half of this excess, so a small one spares the search. Noise alone adds 1 to the sum
    # for each value, and to be safe only half of that is taken off.
    excess = np.minimum(white**2, _WILD_SIGMAS**2).sum() - len(white) / 2
    if not excess > 2 * _SWAY_LOG_RATIO:
        return _CALM
    likeliest = _likeliest_prior(changes, whitener)
    return likeliest if likeliest.log_ratio > _SWAY_LOG_RATIO else _CALM


def _likeliest_prior(changes: VelocityChanges, whitener: np.ndarray) -> _Prior:
    """Of all the sizes, scales and scatters that are tried, those that make the measurements likeliest.

    `whitener` (measurement, measurement) turns the measurements of a flight without sway into white noise. Along the
    eigenvectors of the whitened sway's covariance they have independent values z, with variances u, and

        log ratio = Σ ((1 − 1/u) · z² − ln u) / 2
    """
    white = whitener @ changes.change_mps
    best = _CALM
    for scale_s in _SCALES_S:
        values, vectors = np.linalg.eigh(whitener @ _unit_sway_covariance(changes, scale_s) @ whitener.T)
        # These are (scatter, size, eigenvector). The speed's prior is scaled with the noise, which hardly matters.
        variances = _SCATTERS[:, None, None] + np.outer(_SIZES_MPS**2, np.maximum(values, 0))
        log_ratios = ((1 - 1 / variances) @ (white @ vectors) ** 2 - np.log(variances).sum(axis=-1)) / 2
        scatter, size = np.unravel_index(log_ratios.argmax(), log_ratios.shape)
        best = max(best, _Prior(float(log_ratios.max()), float(_SIZES_MPS[size]), scale_s, float(_SCATTERS[scatter])))
    return best


def _whitener(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _calm_covariance(changes: VelocityChanges, speed_prior: float) -> np.ndarray:
    """The (measurement, measurement) covariance of y from the noise and the speed's error, without sway."""
    return np.diag(changes.sigma_mps**2) + (2 * speed_prior) ** 2 * np.outer(changes.steady_mps, changes.steady_mps)


def _unit_sway_covariance(changes: VelocityChanges, scale_s: float) -> np.ndarray:
    """The (measurement, measurement) covariance of y from a sway of 1 m/s rms.

    Its velocities have the covariance (1 − x²) · exp(−x² / 2) at a lag of x time scales, and y is their difference.
    """
    count = len(changes.now_s)
    scaled_times = np.concatenate([changes.now_s, changes.then_s]) / scale_s
    squared_lags = (scaled_times[:, None] - scaled_times) ** 2
    among_velocities = (1 - squared_lags) * np.exp(-squared_lags / 2)
    with_velocities = among_velocities[:count] - among_velocities[count:]
    return np.asarray(with_velocities[:, :count] - with_velocities[:, count:])
