"""From one strip to a vehicle, or to the reason why there is none. Cheap tests come before dear ones.

`assess` depends on its strip alone, so it can run in any thread.
"""

from typing import NamedTuple

from streamgmti.estimation.candidate import Candidate, candidate_of
from streamgmti.estimation.direction import Direction
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fit import problem_of
from streamgmti.estimation.interference import without_points, without_rivals
from streamgmti.estimation.matched_filter import estimate, estimate_among_interference
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.points import GroundView, best_point, ground_view, main_lobe_alias
from streamgmti.estimation.steady import line_of, steady_start
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.screening import ground, plausibility
from streamgmti.screening.verdict import NOWHERE, Rejection, Stage, Verdict
from streamgmti.support.jit import kernel, present
from streamgmti.support.references import by_reference

# A strip is off centre when the echo's direction moves its crossing by more than this many dwells.
OFF_CENTER_DWELLS = 0.2
# A plain vehicle whose blocks keep this much of their weight has nothing beside it.
_UNDISTURBED_WEIGHT = 0.9
# A steady vehicle is sought among others if one coherent sum holds this share of the looks' log ratio.
_MIXED_SHARE = 0.2


@by_reference
class Found(NamedTuple):
    """`log_odds` are those against noise, and `lead` is by how much they exceed what noise or a point at rest explain.

    `cut` says that part of the passage was not seen.
    """

    vehicle: Vehicle
    direction: Direction
    log_odds: float
    cut: bool
    lead: float


@kernel
def assess(strip: Strip, may_recenter: bool) -> tuple[Verdict, Direction, Found | None]:
    """With no rejection and no vehicle, the strip lacks the middle of the passage, which is as the direction has it."""
    candidate = candidate_of(strip)
    direction = candidate.direction
    if plausibility.is_faint_echo(direction):
        return Verdict(Rejection.UNCONFIRMED, Stage.DIRECTION, NOWHERE), direction, None
    own = _views(candidate, candidate.echo, 0)
    for view in own:
        point = best_point(view, candidate.echo)
        if ground.is_plainly_a_point(candidate, point):
            return _unless_steady(candidate, own, Verdict(Rejection.STATIONARY, Stage.POINTS, point.point_m))
    problem = problem_of(candidate)
    steady = steady_start(problem)
    if plausibility.is_faint_and_unsteady(strip.passage, direction, steady.snr):
        return Verdict(Rejection.UNCONFIRMED, Stage.POINTS, NOWHERE), direction, None
    if ground.is_plainly_several_points(candidate, _with_alias(candidate, candidate.echo, own), steady.snr):
        return _unless_steady(candidate, own, Verdict(Rejection.STATIONARY, Stage.POINTS, NOWHERE))
    if may_recenter and abs(direction.crossing_s - strip.passage.crossing_s) > OFF_CENTER_DWELLS * direction.dwell_s:
        return Verdict(Rejection.NONE, Stage.POINTS, NOWHERE), direction, None
    fitted = estimate(problem, direction, steady)
    verdict, found = screen(candidate, fitted)
    if found is not None and fitted.vehicle.plain and fitted.mean_weight > _UNDISTURBED_WEIGHT:
        return verdict, direction, found
    mixed = (found is not None or plausibility.is_drowned(fitted)) and steady.snr > _MIXED_SHARE * direction.log_ratio
    cleaned = _steady_among_interference(candidate, own, mixed)
    if cleaned is not None:
        return Verdict(Rejection.NONE, Stage.FIT, NOWHERE), direction, cleaned
    return verdict, direction, found


@kernel
def screen(candidate: Candidate, fitted: Estimate) -> tuple[Verdict, Found | None]:
    """The tests of a fitted echo that need no other vehicle."""
    vehicle = fitted.vehicle
    strip = candidate.strip
    if (
        plausibility.has_diverged(fitted)
        or plausibility.is_unconfirmed(fitted)
        or plausibility.is_barely_tracked(strip.passage, fitted)
        or plausibility.is_foliage(fitted)
        or plausibility.is_drowned(fitted)
        or plausibility.is_burst(fitted)
    ):
        return Verdict(Rejection.UNCONFIRMED, Stage.FIT, NOWHERE), None
    own = _views(candidate, fitted.echo, 0)
    lead = plausibility.lead_over_noise(fitted)
    for view in own:
        point = best_point(view, fitted.echo)
        lead = min(lead, ground.lead_over_point(fitted, point))
        if lead < 0:
            return Verdict(Rejection.STATIONARY, Stage.FIT, point.point_m), None
    stationary = plausibility.creeps(vehicle)
    for view in _with_alias(candidate, fitted.echo, own):
        stationary = stationary or ground.is_several_points(fitted, view)
    if stationary:
        return Verdict(Rejection.STATIONARY, Stage.FIT, NOWHERE), None
    if plausibility.is_too_fast(vehicle, strip.figures.max_speed_mps):
        return Verdict(Rejection.TOO_FAST, Stage.FIT, NOWHERE), None
    if plausibility.is_fragment(fitted) or (not vehicle.plain and plausibility.is_unplaced(candidate.direction)):
        return Verdict(Rejection.FRAGMENT, Stage.FIT, NOWHERE), None
    found = Found(vehicle, candidate.direction, fitted.log_odds, fitted.coverage < plausibility.WHOLE_COVERAGE, lead)
    return Verdict(Rejection.NONE, Stage.FIT, NOWHERE), found


@kernel
def _views(candidate: Candidate, echo: Echo, alias: int) -> list[GroundView]:
    """That of the ground on one alias, or none."""
    view = ground_view(candidate.strip, echo, candidate.offset_bins, alias)
    views = []
    if view is not None:
        views.append(present(view))
    return views


@kernel
def _with_alias(candidate: Candidate, echo: Echo, own: list[GroundView]) -> list[GroundView]:
    """The ground on the track's `own` alias, and that in the main lobe if it is on another."""
    alias = main_lobe_alias(candidate.strip)
    if not alias:
        return own
    views = _views(candidate, echo, alias)
    for view in own:
        views.append(view)
    return views


@kernel
def _unless_steady(
    candidate: Candidate, own: list[GroundView], verdict: Verdict
) -> tuple[Verdict, Direction, Found | None]:
    """The verdict on an echo that points at rest explain, unless they hide a vehicle."""
    found = _steady_among_interference(candidate, own, False)
    return verdict if found is None else Verdict(Rejection.NONE, Stage.FIT, NOWHERE), candidate.direction, found


@kernel
def _steady_among_interference(candidate: Candidate, own: list[GroundView], mixed: bool) -> Found | None:
    """A plain vehicle that is left when points at rest and other steady echoes are taken out of the strip.

    Unless the echo may be `mixed` from several vehicles, there is none without such points.
    """
    cleaned = without_points(own[0]) if len(own) else None
    if cleaned is not None:
        candidate = candidate_of(cleaned)
    elif not mixed:
        return None
    if plausibility.is_faint_echo(candidate.direction):
        return None
    problem = problem_of(candidate)
    cleaned = without_rivals(line_of(problem)) if mixed else None
    if cleaned is not None:
        candidate = candidate_of(cleaned)
        problem = problem_of(candidate)
    steady = steady_start(problem)
    if plausibility.is_unsteady(candidate.direction, steady.snr):
        return None
    fitted = estimate_among_interference(problem, steady)
    if fitted is None or not fitted.vehicle.plain:
        return None
    return screen(candidate, fitted)[1]
