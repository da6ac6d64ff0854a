"""The fits that are tried on an echo: as a driving vehicle's, and as a steady one's."""

import numpy as np

from streamgmti.estimation.direction import Direction
from streamgmti.estimation.echo import block_powers, echo_at, range_tap, weighted
from streamgmti.estimation.fit import (
    Fit,
    Problem,
    best_manner,
    centered,
    converge,
    fit_about,
    follow_track,
    log_evidence,
    model_of,
)
from streamgmti.estimation.mixture import Estimate, combine
from streamgmti.estimation.priors import DRIVING, STEADY
from streamgmti.estimation.steady import SteadyStart
from streamgmti.estimation.trajectory import AZIMUTH, MOTION_UNKNOWNS, PASSING_SQUARED, SIDEWAYS_CURVE, Frame
from streamgmti.estimation.vehicle import mean_by_power
from streamgmti.support.jit import kernel
from streamgmti.support.series import largest_at, ranking
from streamgmti.support.signals import squared, sub_cell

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
_FROM_DIRECTION = np.array([AZIMUTH, PASSING_SQUARED, *range(SIDEWAYS_CURVE, MOTION_UNKNOWNS)])


@kernel
def estimate(problem: Problem, direction: Direction, steady: SteadyStart) -> Estimate:
    """Over all manners of driving, or with `constant_velocity` over the steady one alone."""
    start = problem.priors.mean.copy()
    start[PASSING_SQUARED] = direction.passing_mps**2
    start = follow_track(problem, start, DRIVING, _FROM_DIRECTION)
    driving = converge(problem, start, DRIVING, robust=True, constant=False)
    # All fits share the weights that the free one leaves, so that their evidence can be compared.
    problem = _at_range_peak(driving)
    if problem.strip.figures.constant_velocity:
        fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=True, constant=False)
        return combine(_with_rival_fadings(fit))
    fits = _with_rival_fadings(converge(problem, driving.trial.unknowns, DRIVING, robust=False, constant=False))
    if steady.snr > _STEADY_SHARE * driving.amplitude.log_ratio:
        fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=False, constant=False)
        if log_evidence(fit, 0) > log_evidence(fits[0], best_manner(fits[0])) - _GENTLE_MARGIN:
            for other in _with_gentle_driving(fit):
                fits.append(other)
    return combine(fits)


@kernel
def estimate_among_interference(problem: Problem, steady: SteadyStart) -> Estimate | None:
    """As a steady vehicle of constant amplitude, without the stretches that do not fit. None if they are too many.

    A free path would bend toward what interferes, and free fading would take it in.
    """
    fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=True, constant=True)
    weights = fit.problem.weights
    clean = 0.0
    whole = 0.0
    for block in range(len(weights)):
        gain = fit.trial.gains[block] / weights[block] * problem.followed[block]
        clean = clean + gain * (weights[block] > _CLEAN_WEIGHT * problem.weights[block])
        whole = whole + gain
    if clean < _CLEAN_SHARE * whole:
        return None
    fit = converge(_at_range_peak(fit), fit.trial.unknowns, STEADY, robust=False, constant=False)
    return combine(_with_rival_fadings(fit) if problem.strip.figures.constant_velocity else _with_gentle_driving(fit))


@kernel
def _with_rival_fadings(fit: Fit) -> list[Fit]:
    log_ratios = fit.trial.kind_log_ratios
    fits = [fit]
    kinds = ranking(log_ratios)
    for kind in kinds[1 : 1 + _MAX_RIVAL_KINDS]:
        if log_ratios[kind] > log_ratios[kinds[0]] - _RIVAL_MARGIN:
            fits.append(fit_about(fit.problem, fit.trial, kind, fit.manners))
    return fits


@kernel
def _with_gentle_driving(steady: Fit) -> list[Fit]:
    """A faint or short echo cannot show that its vehicle is steady. The manners that it allows count too."""
    fits = _with_rival_fadings(steady)
    fits.append(fit_about(steady.problem, steady.trial, steady.kind, DRIVING))
    return fits


@kernel
def _at_range_peak(fit: Fit) -> Problem:
    """The fit's problem, moved in range to where its model gathers most."""
    problem = fit.problem
    model = model_of(fit)
    strip = fit.problem.strip
    frame = fit.problem.frame
    offset_bins = _peak_offset_bins(problem, model)
    # The phase does not tell the range itself. The path is moved out until, over the echo, it lies on that peak.
    powers = block_powers(model)
    fitted_m = mean_by_power(fit.trial.sight.range_m, powers)
    peak_m = mean_by_power(strip.geometry.range_m, powers) + offset_bins * strip.figures.range_spacing_m
    ground_range_m = np.sqrt(abs(frame.ground_range_m**2 + peak_m**2 - fitted_m**2))
    frame = Frame(frame.origin, frame.velocity, ground_range_m, frame.elapsed_s, frame.shapes, frame.shape_rates)
    echo = echo_at(strip, offset_bins)
    weights = problem.weights
    return Problem(strip, offset_bins, frame, problem.priors, problem.followed, echo, weights, weighted(echo, weights))


@kernel
def _peak_offset_bins(problem: Problem, model: np.ndarray) -> float:
    cells = problem.strip.cells
    whitening = problem.echo.whitening
    sums = np.zeros(cells.shape[2], np.complex128)
    powers = np.empty(len(_OFFSETS_BINS))
    for block in range(len(cells)):
        for channel in range(cells.shape[1]):
            weight = 0j
            for output in range(cells.shape[1]):
                weight += np.conj(model[block, output]) * whitening[block, output, channel]
            for place in range(len(sums)):
                sums[place] += weight * cells[block, channel, place]
    for n in range(len(powers)):
        value = 0j
        for place in range(len(sums)):
            value += sums[place] * range_tap(problem.offset_bins + _OFFSETS_BINS[n], place)
        powers[n] = squared(value)
    top = 1 + largest_at(powers[1:-1])
    return (
        problem.offset_bins
        + _OFFSETS_BINS[top]
        + _OFFSET_STEP_BINS * sub_cell(powers[top - 1], powers[top], powers[top + 1])
    )
