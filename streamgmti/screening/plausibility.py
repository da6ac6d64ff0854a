"""Is it strong enough and long enough, and at a vehicle's speed? The levels were set with tools/accuracy.py."""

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

# A track earns its strip with this many standard deviations over noise, and its search with this log ratio in the
# looks. A steady passage of 20 dB reaches about twice the first and three times the second.
_TRACK_SCORE = 6.5
_LOOKS_LOG_RATIO = 12.0
# A free path can be fitted to much that is no vehicle, so it needs this score and this log ratio. Without them only a
# steady vehicle can be confirmed, which must have this SNR in one coherent sum, and this share of the looks' log ratio.
_FREE_SCORE = 12.0
_FREE_LOG_RATIO = 48.0
_STEADY_SNR = 30.0
_STEADY_SHARE = 0.4
# The log odds of a steady vehicle of 16 dB.
_LEAST_LOG_ODDS = 18.0
# What each free amplitude of the fading gains in clutter that is four times as bright as its surroundings.
_GAIN_IN_CLUTTER = 2.0
# Leaves swing at up to this speed. The brightest of them reach these log odds, and this much more for each amplitude.
_LEAVES_MPS = 1.0
_LEAF_LOG_ODDS = 70.0
_GAIN_IN_TREES = 3.0
# A free path says nothing among other echoes that leave it less than this weight.
_LEAST_WEIGHT = 0.15
# Shares of a passage's energy under which it is flagged as cut, and too little to place a plain vehicle or another.
WHOLE_COVERAGE = 0.9
_LEAST_COVERAGE = 0.25
_LEAST_FADING_COVERAGE = 0.35
# Rayleigh fading halves the effective duration of an echo, and seldom brings it under this share.
_LEAST_DURATION_SHARE = 0.22
# A direction is settled when its rival is less likely by this log ratio.
_RIVAL_LOG_RATIO = 2.0
# Errors of calibration and navigation make a very bright point seem to creep, but not this fast.
_LEAST_SPEED_MPS = 0.5
# A speed is over the limit when it exceeds it by this many of its standard deviations, or by this.
_SPEED_SIGMAS = 2.0
_MOST_EXCESS_MPS = 15.0


def is_faint_track(passage: Passage) -> bool:
    return passage.crossing.score < _TRACK_SCORE


@leaf
def is_faint_echo(direction: Direction) -> bool:
    return direction.log_ratio < _LOOKS_LOG_RATIO


@leaf
def is_unsteady(direction: Direction, steady_snr: float) -> bool:
    return steady_snr < max(_STEADY_SNR, _STEADY_SHARE * direction.log_ratio)


@leaf
def is_faint_and_unsteady(passage: Passage, direction: Direction, steady_snr: float) -> bool:
    faint = passage.crossing.score < _FREE_SCORE or direction.log_ratio < _FREE_LOG_RATIO
    return faint and is_unsteady(direction, steady_snr)


@leaf
def is_barely_tracked(passage: Passage, estimate: Estimate) -> bool:
    """The fit has needed its freedom, and has found an echo that the track hardly saw."""
    return not estimate.vehicle.plain and passage.crossing.score < _FREE_SCORE


@kernel
def has_diverged(estimate: Estimate) -> bool:
    vehicle = estimate.vehicle
    everything = estimate.log_odds + total(state_covariance(vehicle.belief).reshape(-1))
    for n in range(len(vehicle.place)):
        everything += squared(vehicle.place[n]) + squared(vehicle.velocity[n])
    return not np.isfinite(everything)


@leaf
def lead_over_noise(estimate: Estimate) -> float:
    """Its log odds beyond what noise and uneven clutter give. Free fading fits those too, and a short look more so."""
    seen = min(max(estimate.coverage / WHOLE_COVERAGE, _LEAST_COVERAGE), 1.0)
    return float(estimate.log_odds * seen - _LEAST_LOG_ODDS - _GAIN_IN_CLUTTER * estimate.fading_freedom)


@leaf
def is_unconfirmed(estimate: Estimate) -> bool:
    return lead_over_noise(estimate) < 0


def is_doubtful_off_road(lead: float, road_log_ratio: float) -> bool:
    """Among roads, most vehicles are on one and most ghosts are not. So an echo that follows none needs more lead.

    Following one is no excuse, so roads never add a target.
    """
    return lead + road_log_ratio < 0


@kernel
def is_foliage(estimate: Estimate) -> bool:
    """It moves as trees do in the wind, slowly to and fro along the line of sight, and is no stronger than they are."""
    vehicle = estimate.vehicle
    squares = np.empty(len(estimate.vehicle.powers))
    for n in range(len(squares)):
        squares[n] = (along(vehicle.velocity[n], outward_m(vehicle, n)) / vehicle.range_m[n]) ** 2
    radial_mps = np.sqrt(mean_by_power(squares, vehicle.powers))
    faint = estimate.log_odds < _LEAF_LOG_ODDS + _GAIN_IN_TREES * estimate.fading_freedom
    return bool(faint and not estimate.vehicle.plain and radial_mps < _LEAVES_MPS)


@leaf
def is_drowned(estimate: Estimate) -> bool:
    """Other echoes outweigh it throughout, and a free path has only wandered among them."""
    return not estimate.vehicle.plain and estimate.mean_weight < _LEAST_WEIGHT


@kernel
def is_burst(estimate: Estimate) -> bool:
    """The echo's energy comes in a small part of the time that it should take. Something has only crossed the track."""
    fitted = block_powers(estimate.model)
    return _effective_blocks(fitted) < _LEAST_DURATION_SHARE * _effective_blocks(estimate.expected_snrs)


@leaf
def _effective_blocks(powers: np.ndarray) -> float:
    return total(powers) ** 2 / (inner(powers, powers) + 1e-200)


@leaf
def is_fragment(estimate: Estimate) -> bool:
    return estimate.coverage < (_LEAST_COVERAGE if estimate.vehicle.plain else _LEAST_FADING_COVERAGE)


@leaf
def is_unplaced(direction: Direction) -> bool:
    """The channels' phase repeats within the beam, and too little of the pattern was seen to choose."""
    return direction.rival_log_ratio > direction.log_ratio - _RIVAL_LOG_RATIO


@kernel
def creeps(vehicle: Vehicle) -> bool:
    """Its speed, averaged over its echo, is one that a point at rest can seem to have."""
    speeds_mps = np.empty(len(vehicle.powers))
    for n in range(len(speeds_mps)):
        speeds_mps[n] = np.sqrt(squared(vehicle.velocity[n]))
    return mean_by_power(speeds_mps, vehicle.powers) < _LEAST_SPEED_MPS


@kernel
def is_too_fast(vehicle: Vehicle, max_speed_mps: float) -> bool:
    velocity = vehicle.velocity[vehicle.instant]
    covariance = state_covariance(vehicle.belief)[VELOCITY:, VELOCITY:]
    moment = along(velocity, complex(covariance[0, 0], covariance[0, 1]) * velocity.real)
    moment += along(velocity, complex(covariance[1, 0], covariance[1, 1]) * velocity.imag)
    speed_mps = abs(velocity)
    sigma_mps = np.sqrt(moment) / max(speed_mps, 1e-9)
    return bool(speed_mps > max_speed_mps + min(_SPEED_SIGMAS * sigma_mps, _MOST_EXCESS_MPS))
