"""Fitting a path to an echo by Gauss-Newton."""

from dataclasses import dataclass, replace

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fading import CONSTANT, KINDS, Amplitude, fit_amplitude, kind_log_ratios, mean_power, project
from streamgmti.estimation.likelihood import Quadratic, Response, quadratic, respond, without_lag
from streamgmti.estimation.priors import Posteriors, Priors, posteriors, priors_for
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.trajectory import (
    AZIMUTH,
    MOTION_UNKNOWNS,
    PASSING_SQUARED,
    Frame,
    Path,
    Sight,
    frame_at,
    ground_path,
    sight_of,
)
from streamgmti.estimation.weights import residual_weights
from streamgmti.model.geometry import MIN_PASSING_SHARE, plane_point

_MAX_ITERATIONS = 8
# The fit ends when a step promises less than this log ratio.
_CONVERGED = 0.3
# One step turns the direction by at most this many beamwidths.
_LONGEST_STEP_BEAMS = 0.25
# A robust fit sets its weights from the residual in this many steps, from its first on.
_REWEIGHTINGS = 3
# A track's rate is good to about this many Doppler cells in each block where its ratio is well over the second.
_TRACK_SIGMA_CELLS = 0.5
_STRONG_RATIO = 10.0
# Everywhere it counts for this share of that, which keeps the path inside the strip.
_LEAST_TRACK_WEIGHT = 0.01
# Fading of less than this share of the power is too slight for the channels' lag to matter.
_LAGGING_SHARE = 0.01
# The weight of the blocks where the vehicle seems lost.
_LOST_WEIGHT = 1e-12


@dataclass(frozen=True)
class Problem:
    """One echo and what is expected of it. `echo` is `plain_echo` with `weights` (block).

    `followed` (block) says where there are data and the vehicle is in the strip.
    """

    strip: Strip
    offset_bins: float
    frame: Frame
    priors: Priors
    followed: np.ndarray
    plain_echo: Echo
    weights: np.ndarray
    echo: Echo

    @staticmethod
    def of(candidate: Candidate) -> "Problem":
        strip, direction, geometry = candidate.strip, candidate.direction, candidate.strip.geometry
        block = int(np.argmin(np.abs(geometry.time_s - direction.crossing_s)))
        range_m = geometry.range_m[block] + candidate.offset_bins * strip.plan.config.radar.range_spacing_m
        ahead_beams = (direction.crossing_s - geometry.time_s[block]) / direction.dwell_s
        pose = strip.pose.select(block)
        cosine = geometry.axis[block] + ahead_beams * strip.beam.width_rad
        offset_m = plane_point(pose.position_m, pose.velocity_mps, range_m, cosine) - complex(*pose.position_m[:2])
        frame = frame_at(geometry, block, abs(offset_m))
        priors = priors_for(strip, frame, float(np.angle(offset_m)))
        followed, echo = direction.followed & strip.usable, candidate.plain_echo
        weights = np.where(followed, candidate.weights, _LOST_WEIGHT)
        return Problem(strip, candidate.offset_bins, frame, priors, followed, echo, weights, echo.weighted(weights))

    def reweighted(self, weights: np.ndarray) -> "Problem":
        return replace(self, weights=weights, echo=self.plain_echo.weighted(weights))

    def centered(self, unknowns: np.ndarray) -> "Problem":
        """With the prior of the azimuth about that of `unknowns`."""
        mean = self.priors.mean.copy()
        mean[AZIMUTH] = unknowns[AZIMUTH]
        return replace(self, priors=self.priors._replace(mean=mean))

    def sight(self, unknowns: np.ndarray) -> Sight:
        return sight_of(self.strip.geometry, ground_path(self.frame, unknowns))


@dataclass(frozen=True)
class Trial:
    """The model at one value of the unknowns, and the likelihood there for each kind of fading.

    `echo` and `lag_log_ratio` are what `without_lag` gives. `matched` and `gains` (block) are what `project` does.
    """

    unknowns: np.ndarray
    path: Path
    sight: Sight
    response: Response
    echo: Echo
    lag_log_ratio: float
    matched: np.ndarray
    gains: np.ndarray
    power: float
    kind_log_ratios: np.ndarray

    @staticmethod
    def at(problem: Problem, unknowns: np.ndarray) -> "Trial":
        strip, echo, lag_log_ratio = problem.strip, problem.echo, 0.0
        path = ground_path(problem.frame, unknowns)
        sight = sight_of(strip.geometry, path)
        response = respond(strip.geometry, strip.beam, echo, sight, unknowns)
        matched, gains = project(response.model, echo.values)
        power = mean_power(matched, gains)
        log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)
        kind = int(np.argmax(log_ratios))
        if KINDS[kind]["share"] > _LAGGING_SHARE:
            fading = fit_amplitude(matched, gains, power, kind, strip.dwell_blocks).fading
            echo, lag_log_ratio = without_lag(strip.geometry, strip.beam, echo, response, fading)
            matched, gains = project(response.model, echo.values)
            log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)
        return Trial(unknowns, path, sight, response, echo, lag_log_ratio, matched, gains, power, log_ratios)


@dataclass(frozen=True)
class Fit:
    """A trial with one kind of fading, and the posteriors about it for some manners of driving."""

    problem: Problem
    trial: Trial
    kind: int
    amplitude: Amplitude
    manners: np.ndarray
    posteriors: Posteriors

    @staticmethod
    def about(problem: Problem, trial: Trial, kind: int, manners: np.ndarray) -> "Fit":
        strip = problem.strip
        amplitude = fit_amplitude(trial.matched, trial.gains, trial.power, kind, strip.dwell_blocks)
        likelihood = quadratic(strip.geometry, strip.beam, trial.echo, trial.sight, trial.response, amplitude)
        solved = posteriors(likelihood, trial.unknowns, problem.priors, manners)
        return Fit(problem, trial, kind, amplitude, manners, solved)

    @property
    def log_evidences(self) -> np.ndarray:
        """By manner: the log odds of a vehicle against noise, with every prior in them."""
        return np.asarray(self.amplitude.log_ratio + self.trial.lag_log_ratio + self.posteriors.log_odds)

    @property
    def model(self) -> np.ndarray:
        """(block, output) of the weighted echo."""
        return np.asarray(self.trial.response.model * (self.amplitude.constant + self.amplitude.fading)[:, None])


def follow_track(problem: Problem, start: np.ndarray, manners: np.ndarray, held: list[int]) -> np.ndarray:
    """The unknowns whose range rate is closest to the track's. Those at the places `held` stay as in `start`."""
    geometry, ratios, unknowns = problem.strip.geometry, problem.strip.track_ratios, start
    weights = _LEAST_TRACK_WEIGHT + ratios / (ratios + _STRONG_RATIO)
    weights /= (_TRACK_SIGMA_CELLS * problem.strip.plan.cell_mps) ** 2
    slopes = np.zeros((len(weights), len(unknowns)))
    # The rate is nearly linear in the unknowns, so two steps are enough.
    for _ in range(2):
        sight = problem.sight(unknowns)
        slopes[:, :MOTION_UNKNOWNS] = (sight.radial_by - sight.cosine_by) * geometry.speed_mps[:, None]
        slopes[:, held] = 0
        weighted = slopes.T * weights
        likelihood = Quadratic(weighted @ (geometry.rate_mps - sight.rate_mps), weighted @ slopes)
        solved = posteriors(likelihood, unknowns, problem.priors, manners)
        step = solved.steps[np.argmax(solved.log_odds)]
        step[held] = 0
        unknowns = stepped(problem, unknowns, step)
    return unknowns


def stepped(problem: Problem, unknowns: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The step is shortened if it would turn too far, or leave the aircraft passing too slowly."""
    longest_rad = _LONGEST_STEP_BEAMS * problem.strip.beam.width_rad
    spare = unknowns[PASSING_SQUARED] - (MIN_PASSING_SHARE * abs(problem.frame.velocity)) ** 2
    excess = max(1.0, abs(step[AZIMUTH]) / longest_rad, -step[PASSING_SQUARED] / max(spare, 1e-9))
    return np.asarray(unknowns + step / excess)


def converge(
    problem: Problem, start: np.ndarray, manners: np.ndarray, robust: bool = False, constant: bool = False
) -> Fit:
    """Each step takes the likeliest of these manners, and the likeliest fading unless the amplitude is `constant`.

    In a `robust` fit, what the model leaves unexplained is noise too, and lowers the weights of the fit's problem. With
    a constant amplitude that is someone else's echo, which is no white noise, so it lowers them twice.
    """
    unknowns, interference = start, problem.weights
    for iteration in range(_MAX_ITERATIONS):
        trial = Trial.at(problem, unknowns)
        fit = Fit.about(problem, trial, CONSTANT if constant else int(np.argmax(trial.kind_log_ratios)), manners)
        best = int(np.argmax(fit.posteriors.log_odds))
        step = fit.posteriors.steps[best]
        if robust and iteration < _REWEIGHTINGS:
            residual = (trial.echo.values - fit.model) / np.sqrt(problem.weights)[:, None]
            problem = problem.reweighted(np.minimum(interference, residual_weights(residual) ** (1 + constant)))
        if np.sum((step @ fit.posteriors.factors[best]) ** 2) / 2 < _CONVERGED and _alike(problem, fit.problem):
            break
        unknowns = stepped(problem, unknowns, step)
    return fit


def _alike(one: Problem, other: Problem) -> bool:
    """Whether their weights agree to a quarter."""
    return one is other or bool(np.all(np.abs(one.weights - other.weights) < other.weights / 4))
