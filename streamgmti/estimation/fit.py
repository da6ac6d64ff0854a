"""Fitting a path to an echo by Gauss-Newton.

A *problem* is one echo with its priors. A *trial* is the model at one value of the unknowns, which `trajectory.py` and
`likelihood.py` list. A *fit* is a trial under one kind of fading, with the posteriors of some manners of driving about
it. `follow_track` finds a start from the track's range rate, and `converge` goes on from there with the echo's phase.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.echo import Echo, weighted
from streamgmti.estimation.fading import CONSTANT, KINDS, Amplitude, fit_amplitude, kind_log_ratios, mean_power, project
from streamgmti.estimation.likelihood import Response, quadratic, quadratic_of, respond, without_lag
from streamgmti.estimation.posteriors import Posteriors, posteriors, promised_gain
from streamgmti.estimation.priors import Priors, priors_for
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
from streamgmti.support.vectors import X, Y, row

# A fit tries at most so many points. It is chosen: more would spend time on ghosts, whose fits need never settle.
_MAX_ITERATIONS = 8
# The fit ends when a step promises less than this gain in log posterior. A step of one standard deviation gains 0.5.
_CONVERGED_GAIN = 0.3
# Nor does it end while a block's weight changes by more than this share. It is chosen: less would cost further steps.
_SETTLED_WEIGHT_SHARE = 0.25
# One step turns the direction by at most this. It is chosen: much farther, the pattern's slope no longer holds.
_LONGEST_STEP_BEAMS = 0.25
# This keeps a divisor off zero where the aircraft already passes at the least speed.
_LEAST_SPARE_M2PS2 = 1e-9
# A robust fit sets its weights from the residual in this many steps, from its first on. Then they stay, so that the
# fit can settle. With fewer, they would keep the misfit of the start.
_REWEIGHTINGS = 3
# A track's range rate is good to about this many Doppler cells in each block where its echo is strong.
_TRACK_SIGMA_CELLS = 0.5
# A block counts half as much where the track's ratio over the background is this. It is chosen: with much less, the
# track's wandering in a fade would bend the path.
_STRONG_RATIO = 10.0
# Every block counts for this share of a strong one besides, which keeps the path inside the strip.
_LEAST_TRACK_WEIGHT = 0.01
# The range rate is nearly linear in the unknowns, so this many steps are enough to follow a track.
_TRACK_STEPS = 2
# Fading of no more than this share of the power is too slight for the channels' lag to matter.
_LAGGING_SHARE = 0.01
# The weight of the blocks where the vehicle seems lost. They count for nothing, but weights are divided by.
_LOST_WEIGHT = 1e-12


@by_reference
class Problem(NamedTuple):
    """One echo and what is expected of it.

    The echo lies `offset_bins` beyond the strip's track in range. `followed` (block) is true where there are data and
    the vehicle is in the strip. `plain_echo` is whitened against clutter and noise alone. `echo` is the same with the
    `weights` (block), which are 1 for a clean block and less where something interferes.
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

    `echo` is the problem's after `without_lag`, which explains `lag_log_ratio`. `matched` and `gains` (block) are what
    `project` makes of that echo. `power` is the amplitude's mean power, and `kind_log_ratios` has one log ratio against
    noise for each of `KINDS`.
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
    """A trial with one kind of fading, and the posteriors about it for some manners of driving.

    `kind` is an index in `KINDS`, and `manners` are indices in `MANNERS`. A `manner` of a fit is an index in `manners`.
    """

    problem: Problem
    trial: Trial
    kind: int
    amplitude: Amplitude
    manners: np.ndarray
    posteriors: Posteriors


@kernel
def problem_of(candidate: Candidate) -> Problem:
    """The problem of a candidate. Its reference instant is the block in which the echo crosses the beam's axis."""
    strip = candidate.strip
    direction = candidate.direction
    geometry = strip.geometry
    block = nearest_at(geometry.time_s, direction.crossing_s)

    # The candidate's range and direction give the ground range and the azimuth.
    range_m = geometry.range_m[block] + candidate.offset_bins * strip.figures.range_spacing_m
    ahead_beams = (direction.crossing_s - geometry.time_s[block]) / direction.dwell_s
    position_m = row(geometry.position_m, block)
    cosine = geometry.axis[block] + ahead_beams * strip.beam.width_rad
    place = plane_point(position_m, row(geometry.velocity_mps, block), range_m, cosine)
    offset_m = place - complex(position_m[X], position_m[Y])
    frame = frame_at(geometry, block, abs(offset_m))
    priors = priors_for(strip, frame, np.arctan2(offset_m.imag, offset_m.real))

    followed = strip.usable.copy()
    weights = candidate.weights.copy()
    for n in range(len(followed)):
        followed[n] &= direction.followed[n]
        if not followed[n]:
            weights[n] = _LOST_WEIGHT
    echo = candidate.plain_echo
    return Problem(strip, candidate.offset_bins, frame, priors, followed, echo, weights, weighted(echo, weights))


@kernel
def centered(problem: Problem, unknowns: np.ndarray) -> Problem:
    """The problem with the prior of the azimuth centred on the azimuth in `unknowns`."""
    priors = Priors(problem.priors.mean.copy(), problem.priors.sigmas, problem.priors.log_odds)
    priors.mean[AZIMUTH] = unknowns[AZIMUTH]
    data = problem.followed, problem.plain_echo, problem.weights, problem.echo
    return Problem(problem.strip, problem.offset_bins, problem.frame, priors, *data)


@kernel
def sight_at(problem: Problem, unknowns: np.ndarray) -> Sight:
    return sight_of(problem.strip.geometry, ground_path(problem.frame, unknowns))


@kernel
def trial_at(problem: Problem, unknowns: np.ndarray) -> Trial:
    """Evaluate the model. If the likeliest kind fades enough, the channels' lag is taken out with its fading."""
    strip = problem.strip
    echo = problem.echo
    sight = sight_at(problem, unknowns)
    response = respond(strip.geometry, strip.beam, echo, sight, unknowns)
    matched, gains = project(response.model, echo.values)
    power = mean_power(matched, gains)
    log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)

    lag_log_ratio = 0.0
    kind = largest_at(log_ratios)
    if KINDS[kind]["share"] > _LAGGING_SHARE:
        fading = fit_amplitude(matched, gains, power, kind, strip.dwell_blocks).fading
        echo, lag_log_ratio = without_lag(strip.geometry, strip.beam, echo, response, fading)
        matched, gains = project(response.model, echo.values)
        log_ratios = kind_log_ratios(matched, gains, power, strip.dwell_blocks)
    return Trial(unknowns, sight, response, echo, lag_log_ratio, matched, gains, power, log_ratios)


@kernel
def fit_about(problem: Problem, trial: Trial, kind: int, manners: np.ndarray) -> Fit:
    """Linearise the likelihood at a trial under one kind of fading, and solve for each of the manners."""
    strip = problem.strip
    amplitude = fit_amplitude(trial.matched, trial.gains, trial.power, kind, strip.dwell_blocks)
    likelihood = quadratic(strip.geometry, strip.beam, trial.echo, trial.sight, trial.response, amplitude)
    solved = posteriors(likelihood, trial.unknowns, problem.priors, manners)
    return Fit(problem, trial, kind, amplitude, manners, solved)


@leaf
def log_evidence(fit: Fit, manner: int) -> float:
    """The log odds of a vehicle against noise under one of the fit's manners, with every prior in them."""
    return fit.amplitude.log_ratio + fit.trial.lag_log_ratio + fit.posteriors.log_odds[manner]


@leaf
def best_manner(fit: Fit) -> int:
    """The index in the fit's `manners` of the one with the greatest evidence."""
    return largest_at(fit.posteriors.log_odds)


@kernel
def model_of(fit: Fit) -> np.ndarray:
    """The fitted echo (c + f)·m, as (block, output), whitened and weighted like the problem's `echo`."""
    model = fit.trial.response.model.copy()
    fading = fit.amplitude.fading
    for block in range(len(model)):
        for output in range(model.shape[1]):
            model[block, output] *= fit.amplitude.constant + fading[block]
    return model


@kernel
def follow_track(problem: Problem, start: np.ndarray, manners: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The unknowns whose range rate is closest to the track's, by least squares under the likeliest of the manners.

    Each block is weighted by the strength of the track there. The unknowns at the indices `held` stay as in `start`.
    """
    geometry = problem.strip.geometry
    ratios = problem.strip.track_ratios
    unknowns = start
    count = len(start)
    # Each block has a row: the weighted derivatives of the range rate, and then the weighted residual.
    rows = lanes.padded_zeros(len(ratios), count + 1)
    sigma_mps = _TRACK_SIGMA_CELLS * problem.strip.figures.cell_mps
    for _ in range(_TRACK_STEPS):
        sight = sight_at(problem, unknowns)
        normal = lanes.padded_zeros(rows.shape[1], count + 1)
        for n in range(len(ratios)):
            per_mps = np.sqrt(_LEAST_TRACK_WEIGHT + ratios[n] / (ratios[n] + _STRONG_RATIO)) / sigma_mps
            by_place = scaled(sight.radial_by_place[n] - sight.cosine_by_place[n], per_mps * geometry.speed_mps[n])
            fill_slopes(sight.path, n, by_place, scaled(sight.range_by_place[n], per_mps), rows[n])
            for index in held:
                rows[n, index] = 0.0
            rows[n, count] = per_mps * (geometry.rate_mps[n] - sight.rate_mps[n])
        add_gram(rows, count + 1, 1.0, normal)

        solved = posteriors(quadratic_of(normal, count, count), unknowns, problem.priors, manners)
        step = solved.steps[largest_at(solved.log_odds)]
        for index in held:
            step[index] = 0.0
        unknowns = stepped(problem, unknowns, step)
    return unknowns


@kernel
def stepped(problem: Problem, unknowns: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The unknowns after a step. All of it is shortened if it would turn too far, or make the passing too slow."""
    longest_rad = _LONGEST_STEP_BEAMS * problem.strip.beam.width_rad
    spare_m2ps2 = unknowns[PASSING_SQUARED] - (MIN_PASSING_SHARE * abs(problem.frame.velocity)) ** 2
    turning_excess = abs(step[AZIMUTH]) / longest_rad
    slowing_excess = -step[PASSING_SQUARED] / max(spare_m2ps2, _LEAST_SPARE_M2PS2)
    excess = max(1.0, turning_excess, slowing_excess)

    out = unknowns.copy()
    for n in range(len(out)):
        out[n] += step[n] / excess
    return out


@kernel
def converge(problem: Problem, start: np.ndarray, manners: np.ndarray, robust: bool, constant: bool) -> Fit:
    """Take Gauss-Newton steps from `start`, and return the fit about the last point. Its own step is not yet taken.

    Each step takes the likeliest of these manners, and the likeliest fading unless the amplitude is `constant`.

    In a `robust` fit, what the model leaves unexplained is noise too, and lowers the weights of the fit's problem. With
    a constant amplitude, what is left is another echo and no white noise, so the weights that it gives are squared.
    """
    unknowns = start
    first_weights = problem.weights
    for iteration in range(_MAX_ITERATIONS):
        trial = trial_at(problem, unknowns)
        kind = CONSTANT if constant else largest_at(trial.kind_log_ratios)
        fit = fit_about(problem, trial, kind, manners)
        if robust and iteration < _REWEIGHTINGS:
            problem = _reweighted(fit, first_weights, 2 if constant else 1)

        manner = best_manner(fit)
        arrived = promised_gain(fit.posteriors, manner) < _CONVERGED_GAIN
        if arrived and _have_settled(problem.weights, fit.problem.weights):
            break
        unknowns = stepped(problem, unknowns, fit.posteriors.steps[manner])
    return fit


@kernel
def _reweighted(fit: Fit, most_weights: np.ndarray, exponent: int) -> Problem:
    """The fit's problem with new weights: those that its residual gives, to a power, and at most `most_weights`."""
    problem = fit.problem
    residual = model_of(fit)
    values = fit.trial.echo.values
    for block in range(len(residual)):
        # The residual is judged against clutter and noise, so the present weight is taken out of it.
        unweighting = 1 / np.sqrt(problem.weights[block])
        for output in range(residual.shape[1]):
            residual[block, output] = scaled(values[block, output] - residual[block, output], unweighting)

    weights = residual_weights(residual)
    for block in range(len(weights)):
        weights[block] = min(most_weights[block], weights[block] ** exponent)
    data = problem.followed, problem.plain_echo, weights, weighted(problem.plain_echo, weights)
    return Problem(problem.strip, problem.offset_bins, problem.frame, problem.priors, *data)


@leaf
def _have_settled(weights: np.ndarray, before: np.ndarray) -> bool:
    """Whether every block's weight is within `_SETTLED_WEIGHT_SHARE` of what it was before."""
    excess = 0.0
    for block in range(len(weights)):
        excess = max(excess, abs(weights[block] - before[block]) - _SETTLED_WEIGHT_SHARE * before[block])
    return excess == 0
