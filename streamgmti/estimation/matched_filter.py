"""The fits that are tried on an echo: as a driving vehicle's, and as a steady one's."""

from dataclasses import replace

import numpy as np

from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.direction import Direction
from streamgmti.estimation.echo import channels_at, echo_at
from streamgmti.estimation.fit import Fit, Problem, converge, follow_track
from streamgmti.estimation.mixture import Estimate, combine
from streamgmti.estimation.priors import DRIVING, STEADY
from streamgmti.estimation.steady import SteadyStart
from streamgmti.estimation.trajectory import AZIMUTH, MOTION_UNKNOWNS, PASSING_SQUARED, SIDEWAYS_CURVE

# A steady vehicle is fitted too if one coherent sum holds this share of what the free fit explains.
_STEADY_SHARE = 0.12
# Gentle driving is tried about the steady fit if that is within this log ratio of the free one.
_GENTLE_MARGIN = 10.0
# Other kinds of fading count if they are within this log ratio of the best, up to so many. Each would
# gain some of that back with a direction of its own.
_RIVAL_MARGIN = 15.0
_MAX_RIVAL_KINDS = 3
# The peak in range is sought at these offsets.
_OFFSET_STEP_BINS = 0.25
_OFFSETS_BINS = _OFFSET_STEP_BINS * np.arange(-3, 4)
# A steady vehicle among interference must keep this share of its weight, for this share of its passage.
_CLEAN_WEIGHT = 0.7
_CLEAN_SHARE = 0.55
# The first direction gives these unknowns, and the track the others.
_FROM_DIRECTION = [AZIMUTH, PASSING_SQUARED, *range(SIDEWAYS_CURVE, MOTION_UNKNOWNS)]


def estimate(problem: Problem, direction: Direction, steady: SteadyStart) -> Estimate:
    """Over all manners of driving, or with `constant_velocity` over the steady one alone."""
    start = problem.priors.mean.copy()
    start[PASSING_SQUARED] = direction.passing_mps**2
    driving = converge(problem, follow_track(problem, start, DRIVING, _FROM_DIRECTION), DRIVING, robust=True)
    # All fits share the weights that the free one leaves, so that their evidence can be compared.
    problem = _at_range_peak(driving)
    if problem.strip.plan.config.estimation.constant_velocity:
        fit = converge(problem.centered(steady.unknowns), steady.unknowns, STEADY, robust=True)
        return combine(_with_rival_fadings(fit))
    fits = _with_rival_fadings(converge(problem, driving.trial.unknowns, DRIVING))
    if steady.snr > _STEADY_SHARE * driving.amplitude.log_ratio:
        fit = converge(problem.centered(steady.unknowns), steady.unknowns, STEADY)
        if fit.log_evidences[0] > fits[0].log_evidences.max() - _GENTLE_MARGIN:
            fits += _with_gentle_driving(fit)
    return combine(fits)


def estimate_among_interference(problem: Problem, steady: SteadyStart) -> Estimate | None:
    """As a steady vehicle of constant amplitude, without the stretches that do not fit. None if they are too many.

    A free path would bend toward what interferes, and free fading would take it in.
    """
    fit = converge(problem.centered(steady.unknowns), steady.unknowns, STEADY, robust=True, constant=True)
    gains = fit.trial.gains / fit.problem.weights * problem.followed
    if gains @ (fit.problem.weights > _CLEAN_WEIGHT * problem.weights) < _CLEAN_SHARE * gains.sum():
        return None
    fit = converge(_at_range_peak(fit), fit.trial.unknowns, STEADY)
    constant_velocity = problem.strip.plan.config.estimation.constant_velocity
    return combine(_with_rival_fadings(fit) if constant_velocity else _with_gentle_driving(fit))


def _with_rival_fadings(fit: Fit) -> list[Fit]:
    log_ratios = fit.trial.kind_log_ratios
    rivals = np.argsort(-log_ratios)[1 : 1 + _MAX_RIVAL_KINDS].tolist()
    close = [kind for kind in rivals if log_ratios[kind] > log_ratios.max() - _RIVAL_MARGIN]
    return [fit, *(Fit.about(fit.problem, fit.trial, kind, fit.manners) for kind in close)]


def _with_gentle_driving(steady: Fit) -> list[Fit]:
    """A faint or short echo cannot show that its vehicle is steady. The manners that it allows count too."""
    return [*_with_rival_fadings(steady), Fit.about(steady.problem, steady.trial, steady.kind, DRIVING)]


def _at_range_peak(fit: Fit) -> Problem:
    """The fit's problem, moved in range to where its model gathers most."""
    problem, model, strip = fit.problem, fit.model, fit.problem.strip
    filters = np.einsum("bo,boc->bc", model.conj(), problem.echo.whitening).ravel()
    sums = np.abs(filters @ channels_at(strip, problem.offset_bins + _OFFSETS_BINS).reshape(len(filters), -1))
    top = 1 + int(np.argmax(sums[1:-1]))
    offset_bins = (
        problem.offset_bins + _OFFSETS_BINS[top] + _OFFSET_STEP_BINS * float(sub_cell(*sums[top - 1 : top + 2]))
    )
    # The phase does not tell the range itself. The path is moved out until, over the echo, it lies on that peak.
    powers = np.sum(np.abs(model) ** 2, axis=1) + 1e-200
    fitted_m = np.average(fit.trial.sight.range_m, weights=powers)
    peak_m = np.average(strip.geometry.range_m, weights=powers) + offset_bins * strip.plan.config.radar.range_spacing_m
    ground_range_m = float(np.sqrt(abs(problem.frame.ground_range_m**2 + peak_m**2 - fitted_m**2)))
    frame = problem.frame._replace(ground_range_m=ground_range_m)
    moved = replace(problem, offset_bins=offset_bins, frame=frame, plain_echo=echo_at(strip, offset_bins))
    return moved.reweighted(problem.weights)
