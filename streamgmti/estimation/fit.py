"""Fitting a path to an echo by Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.echo import Echo, weighted
from streamgmti.estimation.fading import CONSTANT, KINDS, Amplitude, fit_amplitude, kind_log_ratios, mean_power, project
from streamgmti.estimation.likelihood import Response, quadratic, quadratic_of, respond, without_lag
from streamgmti.estimation.priors import Posteriors, Priors, posteriors, priors_for, promised_gain
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.trajectory import (
    AZIMUTH,
    PASSING_SQUARED,
    Frame,
    Sight,
    fill_slopes,
    frame_at,
    ground_path,
    sight_of,
)
from streamgmti.estimation.weights import residual_weights
from streamgmti.model.geometry import MIN_PASSING_SHARE, plane_point
from streamgmti.support import lanes
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.linear import add_gram
from streamgmti.support.references import by_reference
from streamgmti.support.series import largest_at, nearest_at
from streamgmti.support.signals import scaled
from streamgmti.support.vectors import row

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


@by_reference
class Problem(NamedTuple):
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


@by_reference
class Trial(NamedTuple):
    """The model at one value of the unknowns, and the likelihood there for each kind of fading.

    `echo` and `lag_log_ratio` are what `without_lag` gives. `matched` and `gains` (block) are what `project` does.
    """

    unknowns: np.ndarray
    sight: Sight
    response: Response
    echo: Echo
    lag_log_ratio: float
    matched: np.ndarray
    gains: np.ndarray
    power: float
    kind_log_ratios: np.ndarray


@by_reference
class Fit(NamedTuple):
    """A trial with one kind of fading, and the posteriors about it for some manners of driving."""

    problem: Problem
    trial: Trial
    kind: int
    amplitude: Amplitude
    manners: np.ndarray
    posteriors: Posteriors


@kernel
def problem_of(candidate: Candidate) -> Problem:
    strip = candidate.strip
    direction = candidate.direction
    geometry = candidate.strip.geometry
    block = nearest_at(geometry.time_s, direction.crossing_s)
    range_m = geometry.range_m[block] + candidate.offset_bins * strip.figures.range_spacing_m
    ahead_beams = (direction.crossing_s - geometry.time_s[block]) / direction.dwell_s
    position_m = row(geometry.position_m, block)
    cosine = geometry.axis[block] + ahead_beams * strip.beam.width_rad
    offset_m = plane_point(position_m, row(geometry.velocity_mps, block), range_m, cosine) - complex(*position_m[:2])
    frame = frame_at(geometry, block, abs(offset_m))
    priors = priors_for(strip, frame, np.arctan2(offset_m.imag, offset_m.real))
    followed = strip.usable.copy()
    weights = candidate.weights.copy()
    echo = candidate.plain_echo
    for n in range(len(followed)):
        followed[n] &= direction.followed[n]
        weights[n] = weights[n] if followed[n] else _LOST_WEIGHT
    return Problem(strip, candidate.offset_bins, frame, priors, followed, echo, weights, weighted(echo, weights))


@kernel
def centered(problem: Problem, unknowns: np.ndarray) -> Problem:
    """With the prior of the azimuth about that of `unknowns`."""
    priors = Priors(problem.priors.mean.copy(), problem.priors.sigmas, problem.priors.log_odds)
    priors.mean[AZIMUTH] = unknowns[AZIMUTH]
    data = problem.followed, problem.plain_echo, problem.weights, problem.echo
    return Problem(problem.strip, problem.offset_bins, problem.frame, priors, *data)


@kernel
def sight_at(problem: Problem, unknowns: np.ndarray) -> Sight:
    return sight_of(problem.strip.geometry, ground_path(problem.frame, unknowns))


@kernel
def trial_at(problem: Problem, unknowns: np.ndarray) -> Trial:
    strip = problem.strip
    echo = problem.echo
    lag_log_ratio = 0.0
    sight = sight_at(problem, unknowns)
    response = respond(strip.geometry, strip.beam, echo, sight, unknowns)
    matched, gains = project(response.model, echo.values)
    power = mean_power(matched, gains)
    log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)
    kind = largest_at(log_ratios)
    if KINDS[kind]["share"] > _LAGGING_SHARE:
        fading = fit_amplitude(matched, gains, power, kind, strip.dwell_blocks).fading
        echo, lag_log_ratio = without_lag(strip.geometry, strip.beam, echo, response, fading)
        matched, gains = project(response.model, echo.values)
        log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)
    return Trial(unknowns, sight, response, echo, lag_log_ratio, matched, gains, power, log_ratios)


@kernel
def fit_about(problem: Problem, trial: Trial, kind: int, manners: np.ndarray) -> Fit:
    strip = problem.strip
    amplitude = fit_amplitude(trial.matched, trial.gains, trial.power, kind, strip.dwell_blocks)
    likelihood = quadratic(strip.geometry, strip.beam, trial.echo, trial.sight, trial.response, amplitude)
    return Fit(
        problem, trial, kind, amplitude, manners, posteriors(likelihood, trial.unknowns, problem.priors, manners)
    )


@leaf
def log_evidence(fit: Fit, manner: int) -> float:
    """The log odds of a vehicle against noise under one of the fit's manners, with every prior in them."""
    return fit.amplitude.log_ratio + fit.trial.lag_log_ratio + fit.posteriors.log_odds[manner]


@leaf
def best_manner(fit: Fit) -> int:
    return largest_at(fit.posteriors.log_odds)


@kernel
def model_of(fit: Fit) -> np.ndarray:
    """(block, output) of the weighted echo."""
    model = fit.trial.response.model.copy()
    fading = fit.amplitude.fading
    for block in range(len(model)):
        for output in range(model.shape[1]):
            model[block, output] *= fit.amplitude.constant + fading[block]
    return model


@kernel
def follow_track(problem: Problem, start: np.ndarray, manners: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The unknowns whose range rate is closest to the track's. Those at the places `held` stay as in `start`."""
    geometry = problem.strip.geometry
    ratios = problem.strip.track_ratios
    unknowns = start
    count = len(start)
    rows = lanes.padded_zeros(len(ratios), count + 1)
    sigma_mps = _TRACK_SIGMA_CELLS * problem.strip.figures.cell_mps
    # The rate is nearly linear in the unknowns, so two steps are enough.
    for _ in range(2):
        sight = sight_at(problem, unknowns)
        normal = lanes.padded_zeros(rows.shape[1], count + 1)
        for n in range(len(ratios)):
            root = np.sqrt(_LEAST_TRACK_WEIGHT + ratios[n] / (ratios[n] + _STRONG_RATIO)) / sigma_mps
            by_place = scaled(sight.radial_by_place[n] - sight.cosine_by_place[n], root * geometry.speed_mps[n])
            fill_slopes(sight.path, n, by_place, scaled(sight.range_by_place[n], root), rows[n])
            for place in held:
                rows[n, place] = 0.0
            rows[n, count] = root * (geometry.rate_mps[n] - sight.rate_mps[n])
        add_gram(rows, count + 1, 1.0, normal)
        solved = posteriors(quadratic_of(normal, count, count), unknowns, problem.priors, manners)
        step = solved.steps[largest_at(solved.log_odds)]
        for place in held:
            step[place] = 0.0
        unknowns = stepped(problem, unknowns, step)
    return unknowns


@kernel
def stepped(problem: Problem, unknowns: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The step is shortened if it would turn too far, or leave the aircraft passing too slowly."""
    longest_rad = _LONGEST_STEP_BEAMS * problem.strip.beam.width_rad
    spare = unknowns[PASSING_SQUARED] - (MIN_PASSING_SHARE * abs(problem.frame.velocity)) ** 2
    excess = max(1.0, abs(step[AZIMUTH]) / longest_rad, -step[PASSING_SQUARED] / max(spare, 1e-9))
    out = unknowns.copy()
    for n in range(len(out)):
        out[n] += step[n] / excess
    return out


@kernel
def converge(problem: Problem, start: np.ndarray, manners: np.ndarray, robust: bool, constant: bool) -> Fit:
    """Each step takes the likeliest of these manners, and the likeliest fading unless the amplitude is `constant`.

    In a `robust` fit, what the model leaves unexplained is noise too, and lowers the weights of the fit's problem. With
    a constant amplitude that is someone else's echo, which is no white noise, so it lowers them twice.
    """
    unknowns = start
    interference = problem.weights
    for iteration in range(_MAX_ITERATIONS):
        trial = trial_at(problem, unknowns)
        fit = fit_about(problem, trial, CONSTANT if constant else largest_at(trial.kind_log_ratios), manners)
        if robust and iteration < _REWEIGHTINGS:
            problem = _reweighted(fit, interference, 1 + constant)
        if promised_gain(fit.posteriors, best_manner(fit)) < _CONVERGED and _alike(
            problem.weights, fit.problem.weights
        ):
            break
        unknowns = stepped(problem, unknowns, fit.posteriors.steps[best_manner(fit)])
    return fit


@kernel
def _reweighted(fit: Fit, most: np.ndarray, exponent: int) -> Problem:
    """The fit's problem with its residual's weights to a power, or else the `most` that each block may have."""
    problem = fit.problem
    residual = model_of(fit)
    values = fit.trial.echo.values
    for block in range(len(residual)):
        per_root = 1 / np.sqrt(problem.weights[block])
        for output in range(residual.shape[1]):
            residual[block, output] = scaled(values[block, output] - residual[block, output], per_root)
    weights = residual_weights(residual)
    for block in range(len(weights)):
        weights[block] = min(most[block], weights[block] ** exponent)
    data = problem.followed, problem.plain_echo, weights, weighted(problem.plain_echo, weights)
    return Problem(problem.strip, problem.offset_bins, problem.frame, problem.priors, *data)


@leaf
def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two rows of weights agree to a quarter."""
    excess = 0.0
    for block in range(len(one)):
        excess = max(excess, abs(one[block] - other[block]) - other[block] / 4)
    return excess == 0
