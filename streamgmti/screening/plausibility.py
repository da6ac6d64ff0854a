"""Is an echo strong enough and long enough to be a vehicle, and at a vehicle's speed?

A *steady* vehicle keeps its velocity, and a *plain* one is steady and hardly fades. Any other fit is *free*: its path
or its amplitude has had the freedom to follow the data, which lets it fit much that is no vehicle. So free fits must
show more. Three measures of strength come in the order of their cost: the track's *score* in standard deviations of
noise, the *log ratio* of the direction's incoherent looks, and the fit's *log odds* against noise, with every prior.

The levels were set with tools/accuracy.py. Each trades false targets against faint or unusual vehicles.
"""

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.estimation.belief import VELOCITY, state_covariance
from streamgmti.estimation.direction import Direction
from streamgmti.estimation.echo import block_powers
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.vehicle import Vehicle, mean_by_power, outward_m
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import inner, total
from streamgmti.support.signals import along, squared
from streamgmti.support.tiny import TINY

# A strip is cut only for a track with this score. A steady passage of 20 dB reaches about twice as much.
_LEAST_TRACK_SCORE = 6.5
# A strip is searched only if its looks have this log ratio. A steady passage of 20 dB reaches about three times that.
_LEAST_LOOKS_LOG_RATIO = 12.0
# A free fit needs a track with this score, which is about that of a passage of 20 dB.
_FREE_TRACK_SCORE = 12.0
# An echo that is not steady is fitted only if its looks have this log ratio. Fitting is the dearest step.
_FREE_LOOKS_LOG_RATIO = 48.0
# An echo counts as steady if one coherent sum along a steady path has this SNR, which is 15 dB,
_STEADY_SNR = 30.0
# and if that SNR is also this share of the looks' log ratio. A smaller share is only a stretch of a bending history.
_STEADY_SHARE = 0.4
# A fit needs these log odds, which are those of a steady vehicle of 16 dB.
_LEAST_LOG_ODDS = 18.0
# It needs this much more for each free amplitude of its fading. That is what one gains in clutter that is four times
# as bright as its surroundings.
_LOG_ODDS_PER_AMPLITUDE = 2.0
# Leaves swing at up to this rms speed along the line of sight.
_LEAVES_MPS = 1.0
# The brightest leaves reach these log odds,
_LEAF_LOG_ODDS = 70.0
# and this much more for each free amplitude of the fading.
_LEAF_LOG_ODDS_PER_AMPLITUDE = 3.0
# A free fit says nothing if other echoes leave its blocks less than this mean weight.
_LEAST_WEIGHT = 0.15
# A passage is whole if this share of the pattern's energy was seen. Otherwise its target is flagged as cut.
WHOLE_COVERAGE = 0.9
# A plain vehicle cannot be placed from less than this share of that energy.
_LEAST_COVERAGE = 0.25
# A free fit needs this share, since its fading can stand in for the slope of the pattern.
_LEAST_FREE_COVERAGE = 0.35
# An echo lasts for at least this share of the effective duration that the pattern gives it. Rayleigh fading halves
# that duration, and seldom brings it under this.
_LEAST_DURATION_SHARE = 0.22
# A direction is settled when its rival is less likely by this log ratio, which is odds of seven to one.
_RIVAL_LOG_RATIO = 2.0
# Errors of calibration and navigation make a very bright point seem to creep, but not this fast.
_LEAST_SPEED_MPS = 0.5
# A speed may exceed the limit by this many of its standard deviations, so that few vehicles at the limit are lost,
_SPEED_SIGMAS = 2.0
# but by no more than this, however little it is known.
_MOST_EXCESS_MPS = 15.0
# It keeps a speed off zero as a divisor, and is far under any that could be too fast.
_TINY_SPEED_MPS = 1e-9


def is_faint_track(passage: Passage) -> bool:
    """Whether a track is too faint to be worth a strip."""
    return passage.crossing.score < _LEAST_TRACK_SCORE


@leaf
def is_faint_echo(direction: Direction) -> bool:
    """Whether a strip's looks show too little to be worth any search."""
    return direction.log_ratio < _LEAST_LOOKS_LOG_RATIO


@leaf
def is_unsteady(direction: Direction, steady_snr: float) -> bool:
    """Whether the best coherent sum along a steady path, of `steady_snr`, is faint or holds too little of the echo."""
    return steady_snr < max(_STEADY_SNR, _STEADY_SHARE * direction.log_ratio)


@leaf
def is_faint_and_unsteady(passage: Passage, direction: Direction, steady_snr: float) -> bool:
    """Whether no fit could confirm an echo: it is too faint for a free one, and is no steady vehicle's."""
    faint = passage.crossing.score < _FREE_TRACK_SCORE or direction.log_ratio < _FREE_LOOKS_LOG_RATIO
    return faint and is_unsteady(direction, steady_snr)


@leaf
def is_barely_tracked(passage: Passage, estimate: Estimate) -> bool:
    """Whether a fit has needed its freedom, and has found an echo that the track hardly saw."""
    return not estimate.vehicle.plain and passage.crossing.score < _FREE_TRACK_SCORE


@kernel
def has_diverged(estimate: Estimate) -> bool:
    """Whether a fit's log odds, covariance or path hold anything that is not finite."""
    vehicle = estimate.vehicle
    sum_of_all = estimate.log_odds + total(state_covariance(vehicle.belief).reshape(-1))
    for n in range(len(vehicle.place)):
        sum_of_all += squared(vehicle.place[n]) + squared(vehicle.velocity[n])
    return not np.isfinite(sum_of_all)


@leaf
def lead_over_noise(estimate: Estimate) -> float:
    """By how much a fit's log odds exceed what noise and uneven clutter give.

    Free fading fits those too, so each free amplitude raises the bar. A short look fits them more easily, so the log
    odds of a cut passage count only by the share of it that was seen.
    """
    seen_share = min(max(estimate.coverage / WHOLE_COVERAGE, _LEAST_COVERAGE), 1.0)
    return float(estimate.log_odds * seen_share - _LEAST_LOG_ODDS - _LOG_ODDS_PER_AMPLITUDE * estimate.fading_freedom)


@leaf
def is_unconfirmed(estimate: Estimate) -> bool:
    return lead_over_noise(estimate) < 0


def is_doubtful_off_road(lead: float, road_log_ratio: float) -> bool:
    """Whether the roads speak against an echo by more than the `lead` with which it has passed the other tests.

    Among roads, most vehicles are on one and most ghosts are not. Following one excuses no echo from the other tests,
    so roads never add a target.
    """
    return lead + road_log_ratio < 0


@kernel
def is_foliage(estimate: Estimate) -> bool:
    """Whether a free fit moves as trees do in the wind, slowly along the line of sight, and is no stronger."""
    vehicle = estimate.vehicle
    radial_squares = np.empty(len(vehicle.powers))
    for n in range(len(radial_squares)):
        radial_squares[n] = (along(vehicle.velocity[n], outward_m(vehicle, n)) / vehicle.range_m[n]) ** 2
    radial_rms_mps = np.sqrt(mean_by_power(radial_squares, vehicle.powers))

    faint = estimate.log_odds < _LEAF_LOG_ODDS + _LEAF_LOG_ODDS_PER_AMPLITUDE * estimate.fading_freedom
    return bool(faint and not vehicle.plain and radial_rms_mps < _LEAVES_MPS)


@leaf
def is_drowned(estimate: Estimate) -> bool:
    """Whether other echoes outweigh a free fit throughout, so that its path has only wandered among them."""
    return not estimate.vehicle.plain and estimate.mean_weight < _LEAST_WEIGHT


@kernel
def is_burst(estimate: Estimate) -> bool:
    """Whether the fitted echo lasts for a small part of the time that it should, as when another crosses the track."""
    fitted_blocks = _effective_blocks(block_powers(estimate.model))
    return fitted_blocks < _LEAST_DURATION_SHARE * _effective_blocks(estimate.expected_snrs)


@leaf
def _effective_blocks(powers: np.ndarray) -> float:
    """The effective duration of some powers (block), (Σ p)² / Σ p². For N equal ones it is N."""
    return total(powers) ** 2 / (inner(powers, powers) + TINY)


@leaf
def is_fragment(estimate: Estimate) -> bool:
    """Whether too little of the passage was seen to place the vehicle."""
    return estimate.coverage < (_LEAST_COVERAGE if estimate.vehicle.plain else _LEAST_FREE_COVERAGE)


@leaf
def is_unplaced(direction: Direction) -> bool:
    """Whether a second direction fits nearly as well.

    The channels' phase repeats within the beam, and too little of the pattern may have been seen to choose.
    """
    return direction.rival_log_ratio > direction.log_ratio - _RIVAL_LOG_RATIO


@kernel
def creeps(vehicle: Vehicle) -> bool:
    """Whether a vehicle's speed, averaged over its echo, is one that a point at rest can seem to have."""
    speeds_mps = np.empty(len(vehicle.powers))
    for n in range(len(speeds_mps)):
        speeds_mps[n] = np.sqrt(squared(vehicle.velocity[n]))
    return mean_by_power(speeds_mps, vehicle.powers) < _LEAST_SPEED_MPS


@kernel
def is_too_fast(vehicle: Vehicle, max_speed_mps: float) -> bool:
    """Whether a vehicle's speed is over the limit by more than its error allows.

    With v the velocity and C its covariance, the speed's standard deviation is √(vᵀ · C · v) / |v|.
    """
    velocity = vehicle.velocity[vehicle.instant]
    covariance = state_covariance(vehicle.belief)[VELOCITY:, VELOCITY:]
    quadratic_form = along(velocity, complex(covariance[0, 0], covariance[0, 1]) * velocity.real)
    quadratic_form += along(velocity, complex(covariance[1, 0], covariance[1, 1]) * velocity.imag)

    speed_mps = abs(velocity)
    sigma_mps = np.sqrt(quadratic_form) / max(speed_mps, _TINY_SPEED_MPS)
    return bool(speed_mps > max_speed_mps + min(_SPEED_SIGMAS * sigma_mps, _MOST_EXCESS_MPS))
