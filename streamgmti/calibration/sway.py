"""What the ground's drift says of the aircraft's motion, beyond what the flight has.

Between two looks the aircraft gains an unexplained velocity y toward the ground:

    y = d′(now) − d′(then) − 2 · s · g + noise

Here d is the sway along the line of sight that the flight lacks, s the share by which the aircraft is faster than
it has it, and g the change of the ground's range rate at a steady speed, v² · (1 − cos²) · Δt / R. The sway is a
Gaussian process with a squared-exponential covariance, whose size and time scale are chosen by their evidence.
So is the scatter of the measurements, which takes up any motion that is too quick to follow.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Course, poses_at
from streamgmti.model.path_error import PathError

# Speed, sway and a clock can be told apart once the measurements span this long.
LEAST_SPAN_S = 1.0
# A small fault of speed or clock is named only after this span, when a piece of sway no longer looks like it.
NAMING_SPAN_S = 3.0
# The sway's time scales, from gusts with periods of about 1.5 s to slow sway with periods of 4 to 12 s.
_SCALES_S = (0.35, 0.65, 1.2)
# The rms velocities that are tried.
_SIZES_MPS = np.geomspace(0.005, 5, 25)
# The measurements' variance is tried at these multiples of their noise. A smooth sway could explain a quick shake only
# by being huge, and its correction would then swing by metres a second past the last measurement.
_SCATTERS = np.geomspace(1, 256, 5)
# The prior standard deviation of s.
_SPEED_SHARE = 0.03
# The best that map drift can measure s to.
_SPEED_FLOOR = 0.0005
# An error of speed counts at this many standard deviations.
_SPEED_SIGMAS = 5.0
# Sway is believed when it is likelier than none by this log ratio.
_SWAY_LOG_RATIO = 12.0
# A correction that is only noise makes ghosts, so toward that no measurement counts for more standard deviations.
_WILD_SIGMAS = 3.0
# Each look serves two measurements and each point many, which makes their errors worth this many times their size.
_SHARED_ERRORS = 1.3


class Measurement(NamedTuple):
    """`gain_mps` is the whole change of the aircraft's velocity along `sight`, a unit vector on the flight's axes, as
    the ground shows it. That took the aircraft to fly at `speed_mps`. `steady_mps` is the g above.
    """

    then_s: float
    now_s: float
    gain_mps: float
    sigma_mps: float
    steady_mps: float
    speed_mps: float
    sight: tuple[float, float, float]

    def pooled_with(self, later: "Measurement") -> "Measurement":
        """Their weighted mean. They must be close in time."""
        share = self.sigma_mps**2 / (self.sigma_mps**2 + later.sigma_mps**2)
        means = {
            name: (1 - share) * getattr(self, name) + share * getattr(later, name)
            for name in ("then_s", "now_s", "gain_mps", "steady_mps", "speed_mps")
        }
        return later._replace(sigma_mps=later.sigma_mps * math.sqrt(share), **means)


class Gains(NamedTuple):
    """One row for each measurement: the times of its two looks, y and its standard deviation, and g."""

    then_s: np.ndarray
    now_s: np.ndarray
    gain_mps: np.ndarray
    sigma_mps: np.ndarray
    steady_mps: np.ndarray


class _Prior(NamedTuple):
    """A sway's rms velocity and time scale, with one of `_SCATTERS`.

    `log_ratio` is the log of how much likelier they make the measurements than noise alone does.
    """

    log_ratio: float
    size_mps: float
    scale_s: float
    scatter: float


_CALM = _Prior(0.0, 0.0, _SCALES_S[0], 1.0)


class Sway(NamedTuple):
    """The estimate of s, with its standard deviation. `size_mps` is the sway's prior rms, and zero if there is none.

    `precision` is the inverse of the measurements' covariance, and `weights` is that times the measurements.
    """

    gains: Gains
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
        return float(self.gains.now_s[-1] - self.gains.now_s[0])

    def displacement_m(self, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(self._with_gains(time_s) @ self.weights)

    def acceleration_mps2(self) -> float:
        """The rms of what neither noise nor the speed explains of the measurements, as an acceleration."""
        gains = self.gains
        explained_mps = gains.gain_mps - gains.sigma_mps**2 * self.weights + 2 * self.speed_share * gains.steady_mps
        return float(np.sqrt(np.mean((explained_mps / (gains.now_s - gains.then_s)) ** 2)))

    def error(self, last_s: float, span_s: float) -> PathError:
        """What is left of the sway's mean velocity and mean acceleration over a passage."""
        half_s = span_s / 2
        time_s = last_s - half_s * np.array([2, 1, 0])
        across = self._with_gains(time_s)
        lags = (time_s[:, None] - time_s) / self.scale_s
        covariance = (self.size_mps * self.scale_s) ** 2 * np.exp(-(lags**2) / 2) - across @ self.precision @ across.T
        forms = np.array([-1, 0, 1]) / span_s, np.array([1, -2, 1]) / half_s**2
        return PathError(0.0, *(math.sqrt(max(form @ covariance @ form, 0)) for form in forms))

    def _with_gains(self, time_s: np.ndarray) -> np.ndarray:
        """(time, measurement) covariances of d with y."""
        now, then = ((time_s[:, None] - each) / self.scale_s for each in (self.gains.now_s, self.gains.then_s))
        return np.asarray(
            self.size_mps**2 * self.scale_s * (now * np.exp(-(now**2) / 2) - then * np.exp(-(then**2) / 2))
        )


def unexplained(measurements: list[Measurement], course: Course, speed_mps: float | None) -> Gains:
    """What a course leaves of the measurements. With `speed_mps`, that is the flight's speed now."""
    then_s, now_s, gain_mps, sigma_mps, steady_mps, speeds_mps, sights = map(np.array, zip(*measurements, strict=True))
    velocities_mps = poses_at(course, np.concatenate([now_s, then_s])).velocity_mps.reshape(2, -1, 3)
    gain_mps = gain_mps - np.sum((velocities_mps[0] - velocities_mps[1]) * sights, axis=1)
    growth = 1.0 if speed_mps is None else (speed_mps / speeds_mps) ** 2
    return Gains(then_s, now_s, gain_mps + steady_mps * (growth - 1), _SHARED_ERRORS * sigma_mps, steady_mps * growth)


def fit_sway(gains: Gains, speed_prior: float = _SPEED_SHARE) -> Sway:
    """`speed_prior` is the prior standard deviation of s. At zero, the sway has to explain everything."""
    by_speed = -2 * gains.steady_mps
    plain = _plain_covariance(gains, speed_prior)
    whitener = np.linalg.inv(np.linalg.cholesky(plain))
    white = whitener @ gains.gain_mps
    # No model gains much more than half of what the sum of squares has over that of noise.
    excess = np.minimum(white**2, _WILD_SIGMAS**2).sum() - len(white) / 2
    likeliest = _likeliest(gains, whitener) if excess > 2 * _SWAY_LOG_RATIO else _CALM
    _, size_mps, scale_s, scatter = likeliest if likeliest.log_ratio > _SWAY_LOG_RATIO else _CALM
    if size_mps:
        quick = np.diag((scatter - 1) * gains.sigma_mps**2)
        precision = np.linalg.inv(plain + quick + size_mps**2 * _covariance(gains, scale_s))
    else:
        precision = whitener.T @ whitener
    weights = precision @ gains.gain_mps
    shared = speed_prior**2 * by_speed
    variance = max(speed_prior**2 - shared @ precision @ shared, 0) + _SPEED_FLOOR**2
    return Sway(gains, float(shared @ weights), math.sqrt(variance), size_mps, scale_s, precision, weights)


def log_likelihood(gains: Gains) -> float:
    """Of the measurements under the sway that suits them best, less a term that does not depend on their values."""
    whitener = np.linalg.inv(np.linalg.cholesky(_plain_covariance(gains, _SPEED_SHARE)))
    return _likeliest(gains, whitener).log_ratio - float(np.sum((whitener @ gains.gain_mps) ** 2)) / 2


def _likeliest(gains: Gains, whitener: np.ndarray) -> _Prior:
    """`whitener` (measurement, measurement) turns the measurements of a flight without sway into white noise."""
    white = whitener @ gains.gain_mps
    best = _CALM
    for scale_s in _SCALES_S:
        values, vectors = np.linalg.eigh(whitener @ _covariance(gains, scale_s) @ whitener.T)
        # (scatter, size, eigenvector) variances. The speed's prior is scaled with the noise, which hardly matters.
        variances = _SCATTERS[:, None, None] + np.outer(_SIZES_MPS**2, np.maximum(values, 0))
        log_ratios = ((1 - 1 / variances) @ (white @ vectors) ** 2 - np.log(variances).sum(axis=-1)) / 2
        scatter, size = np.unravel_index(log_ratios.argmax(), log_ratios.shape)
        best = max(best, _Prior(float(log_ratios.max()), float(_SIZES_MPS[size]), scale_s, float(_SCATTERS[scatter])))
    return best


def _plain_covariance(gains: Gains, speed_prior: float) -> np.ndarray:
    """Among the measurements, without sway."""
    return np.diag(gains.sigma_mps**2) + (2 * speed_prior) ** 2 * np.outer(gains.steady_mps, gains.steady_mps)


def _covariance(gains: Gains, scale_s: float) -> np.ndarray:
    """Among the measurements, for a sway of 1 m/s rms."""
    time_s = np.concatenate([gains.now_s, gains.then_s]) / scale_s
    count = len(gains.now_s)
    squares = (time_s[:, None] - time_s) ** 2
    velocities = (1 - squares) * np.exp(-squares / 2)
    rows = velocities[:count] - velocities[count:]
    return np.asarray(rows[:, :count] - rows[:, count:])
