"""Which fits are tried on an echo, and from where they start. This is the `matched_filter` method of estimation.

The *free* fit lets the vehicle drive along any smooth path, and starts from the track. The *steady* fit holds it to a
constant velocity, and starts from the search of `steady.py`. `fit.py` runs each, and `mixture.py` weighs them. A
*manner* of driving is one of `priors.MANNERS`, and a *kind* of fading one of `fading.KINDS`.
"""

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
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import largest_at, ranking
from streamgmti.support.signals import squared, sub_cell

# The steady fit is run if one coherent sum holds this share of the free fit's log ratio. Chosen: a lower share spends
# a fit on vehicles that clearly drive, and a higher one misses steady vehicles that fade.
_STEADY_SHARE = 0.12
# The steady fit joins the mixture if its evidence is within this log ratio of the free fit's. Chosen: further behind,
# its share would be under 5e-5.
_STEADY_MARGIN = 10.0
# Other kinds of fading join it if they are within this log ratio of the best. Chosen: it is wide, since each would gain
# some of that back with a direction of its own.
_RIVAL_MARGIN = 15.0
# No more than this many of them do. Chosen: each costs as much as one step of a fit.
_MAX_RIVAL_KINDS = 3
# The peak in range is sought in steps of this size. Chosen: a parabola refines the best, so finer ones add little.
_OFFSET_STEP_BINS = 0.25
# The steps reach under a bin to each side of where the looks had the peak, so they stay on the same echo.
_OFFSETS_BINS = _OFFSET_STEP_BINS * np.arange(-3, 4)
# Among interference, a block is clean if the robust fit leaves it this share of its weight. Chosen: noise alone takes
# a little from some blocks, so a share near 1 would count those out.
_CLEAN_WEIGHT = 0.7
# The clean blocks must hold this share of the echo's energy. Chosen: over half, since a steady path can be fitted to a
# lesser part of a driving vehicle's echo.
_CLEAN_SHARE = 0.55
# The free fit starts with these unknowns as the first direction and the priors have them. The track gives the others.
_FROM_DIRECTION = np.array([AZIMUTH, PASSING_SQUARED, *range(SIDEWAYS_CURVE, MOTION_UNKNOWNS)])


@kernel
def estimate(problem: Problem, direction: Direction, steady: SteadyStart) -> Estimate:
    """The vehicle of an echo, over all manners of driving, or with `constant_velocity` over the steady one alone."""
    start = problem.priors.mean.copy()
    start[PASSING_SQUARED] = direction.passing_mps**2
    start = follow_track(problem, start, DRIVING, _FROM_DIRECTION)
    free = converge(problem, start, DRIVING, robust=True, constant=False)
    # All fits share the weights that the free one leaves, so that their evidence can be compared.
    problem = _at_range_peak(free)

    if problem.strip.figures.constant_velocity:
        fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=True, constant=False)
        return combine(_with_rival_fadings(fit))

    fits = _with_rival_fadings(converge(problem, free.trial.unknowns, DRIVING, robust=False, constant=False))
    if steady.snr > _STEADY_SHARE * free.amplitude.log_ratio:
        fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=False, constant=False)
        if _best_log_evidence(fit) > _best_log_evidence(fits[0]) - _STEADY_MARGIN:
            for other in _with_gentle_driving(fit):
                fits.append(other)
    return combine(fits)


@kernel
def estimate_among_interference(problem: Problem, steady: SteadyStart) -> Estimate | None:
    """A steady vehicle of constant amplitude, without the blocks that do not fit it. None if those are too many.

    A free path would bend toward what interferes, and free fading would take it in. So the weights are settled first,
    and only then are fading and gentle driving allowed.
    """
    fit = converge(centered(problem, steady.unknowns), steady.unknowns, STEADY, robust=True, constant=True)
    if _is_mostly_disturbed(fit, problem.weights):
        return None
    fit = converge(_at_range_peak(fit), fit.trial.unknowns, STEADY, robust=False, constant=False)
    return combine(_with_rival_fadings(fit) if problem.strip.figures.constant_velocity else _with_gentle_driving(fit))


@leaf
def _best_log_evidence(fit: Fit) -> float:
    return log_evidence(fit, best_manner(fit))


@leaf
def _is_mostly_disturbed(fit: Fit, first_weights: np.ndarray) -> bool:
    """Whether a robust fit has lowered its (block) weights from `first_weights` over too much of the echo's energy."""
    weights = fit.problem.weights
    clean = 0.0
    whole = 0.0
    for block in range(len(weights)):
        if fit.problem.followed[block]:
            energy = fit.trial.gains[block] / weights[block]
            whole += energy
            if weights[block] > _CLEAN_WEIGHT * first_weights[block]:
                clean += energy
    return clean < _CLEAN_SHARE * whole


@kernel
def _with_rival_fadings(fit: Fit) -> list[Fit]:
    """The fit, and then the same path under each of the few kinds of fading that are nearly as likely as the best."""
    log_ratios = fit.trial.kind_log_ratios
    fits = [fit]
    kinds = ranking(log_ratios)
    for kind in kinds[1 : 1 + _MAX_RIVAL_KINDS]:
        if log_ratios[kind] > log_ratios[kinds[0]] - _RIVAL_MARGIN:
            fits.append(fit_about(fit.problem, fit.trial, kind, fit.manners))
    return fits


@kernel
def _with_gentle_driving(steady: Fit) -> list[Fit]:
    """A steady fit with its rival fadings, and the manners of driving about the same path.

    A faint or short echo cannot show that its vehicle is steady, so the manners that it allows count too.
    """
    fits = _with_rival_fadings(steady)
    fits.append(fit_about(steady.problem, steady.trial, steady.kind, DRIVING))
    return fits


@kernel
def _at_range_peak(fit: Fit) -> Problem:
    """The fit's problem with its weights, and with the echo taken at the range where the fit's model gathers most."""
    problem = fit.problem
    strip = problem.strip
    frame = problem.frame
    model = model_of(fit)
    offset_bins = _matched_offset_bins(problem, model)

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
def _matched_offset_bins(problem: Problem, model: np.ndarray) -> float:
    """The offset from the track at which the strip's cells, matched to a (block, output) model, peak in range."""
    cells = problem.strip.cells
    whitening = problem.echo.whitening
    blocks, channels, places = cells.shape
    matched = np.zeros(places, np.complex128)
    for block in range(blocks):
        for channel in range(channels):
            weight = 0j
            for output in range(channels):
                weight += np.conj(model[block, output]) * whitening[block, output, channel]
            for place in range(places):
                matched[place] += weight * cells[block, channel, place]

    powers = np.empty(len(_OFFSETS_BINS))
    for n in range(len(powers)):
        value = 0j
        for place in range(places):
            value += matched[place] * range_tap(problem.offset_bins + _OFFSETS_BINS[n], place)
        powers[n] = squared(value)

    top = 1 + largest_at(powers[1:-1])
    fine_steps = sub_cell(powers[top - 1], powers[top], powers[top + 1])
    return problem.offset_bins + _OFFSETS_BINS[top] + _OFFSET_STEP_BINS * fine_steps
