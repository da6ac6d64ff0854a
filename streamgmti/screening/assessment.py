"""From one strip to a vehicle, or to the reason why there is none. Cheap tests come before dear ones.

`assess` depends on its strip alone, so it can run in any process.
"""

from dataclasses import dataclass

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.direction import Direction
from streamgmti.estimation.fit import Problem
from streamgmti.estimation.interference import without_points, without_rivals
from streamgmti.estimation.matched_filter import estimate, estimate_among_interference
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.points import GroundView, best_point, ground_view, main_lobe_alias
from streamgmti.estimation.steady import Line, steady_start
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.screening import ground, plausibility
from streamgmti.screening.verdict import Rejection

# A strip is off centre when the echo's direction moves its crossing by more than this many dwells.
OFF_CENTER_DWELLS = 0.2
# A plain vehicle whose blocks keep this much of their weight has nothing beside it.
_UNDISTURBED_WEIGHT = 0.9
# A steady vehicle is sought among others if one coherent sum holds this share of the looks' log ratio.
_MIXED_SHARE = 0.2


@dataclass(frozen=True)
class Rejected:
    """`point` is the point at rest that explains the echo, if one does, on the flight's axes."""

    cause: Rejection
    point: np.ndarray | None = None


@dataclass(frozen=True)
class OffCenter:
    """The strip does not hold the middle of the passage, which is as `direction` has it."""

    direction: Direction


@dataclass(frozen=True)
class Found:
    """`log_odds` are those against noise, and `lead` is by how much they exceed what noise or a point at rest explain.

    `direction` is None if no strip was needed. `cut` says that part of the passage was not seen.
    """

    vehicle: Vehicle
    direction: Direction | None = None
    log_odds: float = 0.0
    cut: bool = False
    lead: float = np.inf


def assess(strip: Strip, may_recenter: bool) -> Found | OffCenter | Rejected:
    candidate = Candidate.of(strip)
    direction = candidate.direction
    if plausibility.is_faint_echo(direction):
        return Rejected(Rejection.UNCONFIRMED)
    view = ground_view(strip, candidate.echo, candidate.offset_bins)
    if view and ground.is_plainly_a_point(candidate, point := best_point(view, candidate.echo)):
        return _steady_among_interference(candidate, view) or Rejected(Rejection.STATIONARY, point.point_m)
    problem = Problem.of(candidate)
    steady = steady_start(problem)
    if plausibility.is_faint_and_unsteady(strip.passage, direction, steady.snr):
        return Rejected(Rejection.UNCONFIRMED)
    if ground.is_plainly_several_points(candidate, _with_alias(candidate, view), steady.snr):
        return _steady_among_interference(candidate, view) or Rejected(Rejection.STATIONARY)
    if may_recenter and abs(direction.crossing_s - strip.passage.crossing_s) > OFF_CENTER_DWELLS * direction.dwell_s:
        return OffCenter(direction)
    fitted = estimate(problem, direction, steady)
    outcome = screen(candidate, fitted)
    if isinstance(outcome, Found) and fitted.plain and fitted.mean_weight > _UNDISTURBED_WEIGHT:
        return outcome
    mixed = (
        isinstance(outcome, Found) or plausibility.is_drowned(fitted)
    ) and steady.snr > _MIXED_SHARE * direction.log_ratio
    return _steady_among_interference(candidate, view, mixed) or outcome


def screen(candidate: Candidate, fitted: Estimate) -> Found | Rejected:
    """The tests of a fitted echo that need no other vehicle."""
    vehicle, strip = fitted.vehicle, candidate.strip
    if (
        plausibility.has_diverged(fitted)
        or plausibility.is_unconfirmed(fitted)
        or plausibility.is_barely_tracked(strip.passage, fitted)
        or plausibility.is_foliage(fitted)
        or plausibility.is_drowned(fitted)
        or plausibility.is_burst(fitted)
    ):
        return Rejected(Rejection.UNCONFIRMED)
    view = ground_view(strip, fitted.echo, candidate.offset_bins)
    lead = plausibility.lead_over_noise(fitted)
    if view and (lead := min(lead, ground.lead_over_point(fitted, point := best_point(view, fitted.echo)))) < 0:
        return Rejected(Rejection.STATIONARY, point.point_m)
    views = _with_alias(candidate, view, fitted)
    if plausibility.creeps(vehicle) or any(ground.is_several_points(fitted, each) for each in views):
        return Rejected(Rejection.STATIONARY)
    if plausibility.is_too_fast(vehicle, strip.plan.config.estimation.max_speed_mps):
        return Rejected(Rejection.TOO_FAST)
    if plausibility.is_fragment(fitted) or (not fitted.plain and plausibility.is_unplaced(candidate.direction)):
        return Rejected(Rejection.FRAGMENT)
    return Found(vehicle, candidate.direction, fitted.log_odds, fitted.coverage < plausibility.WHOLE_COVERAGE, lead)


def _with_alias(candidate: Candidate, view: GroundView | None, fitted: Estimate | None = None) -> list[GroundView]:
    """The ground on the track's own alias, and that in the main lobe if it is on another."""
    alias, echo = main_lobe_alias(candidate.strip), fitted.echo if fitted else candidate.echo
    aliased = ground_view(candidate.strip, echo, candidate.offset_bins, alias) if alias else None
    return [each for each in (view, aliased) if each]


def _steady_among_interference(candidate: Candidate, view: GroundView | None, mixed: bool = False) -> Found | None:
    """A plain vehicle that is left when points at rest and other steady echoes are taken out of the strip.

    Unless the echo may be `mixed` from several vehicles, there is none without such points.
    """
    cleaned = without_points(view) if view else None
    if cleaned is None and not mixed:
        return None
    candidate = Candidate.of(cleaned) if cleaned else candidate
    if plausibility.is_faint_echo(candidate.direction):
        return None
    problem = Problem.of(candidate)
    if mixed and (cleaned := without_rivals(Line.of(problem))):
        candidate = Candidate.of(cleaned)
        problem = Problem.of(candidate)
    steady = steady_start(problem)
    if plausibility.is_unsteady(candidate.direction, steady.snr):
        return None
    fitted = estimate_among_interference(problem, steady)
    outcome = screen(candidate, fitted) if fitted and fitted.plain else None
    return outcome if isinstance(outcome, Found) else None
