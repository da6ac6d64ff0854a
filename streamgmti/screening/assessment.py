"""From one strip to a vehicle, or to the reason why there is none. Cheap tests come before dear ones.

`assess` depends on its strip alone, so it can run in any thread. `plausibility` defines steady, plain and free fits.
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
from streamgmti.support.jit import kernel, leaf, present
from streamgmti.support.references import by_reference
from streamgmti.support.vectors import Vector

# A strip is off centre when the echo's direction moves its crossing by more than this many dwells. A smaller limit cuts
# more strips twice, and a larger one fits more vehicles without the end of their passage.
OFF_CENTER_DWELLS = 0.2
# A plain vehicle whose blocks keep over this mean weight has nothing beside it, and its fit stands. A higher weight
# sends more vehicles through the dear search for interference.
_UNDISTURBED_WEIGHT = 0.9
# A steady vehicle is sought among others if one coherent sum holds over this share of the looks' log ratio, as one of
# up to five equal echoes does. A lower share spends that search on vehicles that only brake or turn.
_MIXED_SHARE = 0.2
# A Doppler alias counts in PRFs from the track's own.
_OWN_ALIAS = 0


@by_reference
class Found(NamedTuple):
    """A vehicle that has passed the tests of its own strip.

    - `direction` is the first, incoherent fit of its echo, which also tells how well the sidelobes fit.
    - `log_odds` are those of its fit against noise.
    - `cut` says that part of its passage was not seen.
    - `lead` is the least by which those log odds exceed what is asked against noise and against one point at rest.
    """

    vehicle: Vehicle
    direction: Direction
    log_odds: float
    cut: bool
    lead: float


@kernel
def assess(strip: Strip, may_recenter: bool) -> tuple[Verdict, Direction, Found | None]:
    """The verdict on a strip, its echo's direction, and the vehicle if there is one.

    With `may_recenter`, there may be neither a rejection nor a vehicle. The strip is then off centre, and should be cut
    again around the direction's crossing.
    """
    # The incoherent looks alone reject noise.
    candidate = candidate_of(strip)
    direction = candidate.direction
    if plausibility.is_faint_echo(direction):
        return Verdict(Rejection.UNCONFIRMED, Stage.DIRECTION, NOWHERE), direction, None

    # Points at rest and a steady path need only coherent sums.
    own_views = _views_on(candidate, candidate.echo, _OWN_ALIAS)
    for view in own_views:
        point = best_point(view, candidate.echo)
        if ground.is_plainly_a_point(candidate, point):
            return _stationary_unless_hiding(candidate, own_views, point.point_m)
    problem = problem_of(candidate)
    steady = steady_start(problem)
    if plausibility.is_faint_and_unsteady(strip.passage, direction, steady.snr):
        return Verdict(Rejection.UNCONFIRMED, Stage.POINTS, NOWHERE), direction, None
    if ground.is_plainly_several_points(candidate, _with_main_lobe(candidate, candidate.echo, own_views), steady.snr):
        return _stationary_unless_hiding(candidate, own_views, NOWHERE)
    if may_recenter and _is_off_center(strip, direction):
        return Verdict(Rejection.NONE, Stage.POINTS, NOWHERE), direction, None

    # What is left is worth the whole fit.
    fitted = estimate(problem, direction, steady)
    verdict, found = screen(candidate, fitted)
    if found is not None and fitted.vehicle.plain and fitted.mean_weight > _UNDISTURBED_WEIGHT:
        return verdict, direction, found

    # Other echoes in the strip may have spoilt the fit of a plain vehicle.
    holds_steady_echo = steady.snr > _MIXED_SHARE * direction.log_ratio
    mixed = holds_steady_echo and (found is not None or plausibility.is_drowned(fitted))
    hidden = _plain_among_interference(candidate, own_views, mixed)
    if hidden is not None:
        return Verdict(Rejection.NONE, Stage.FIT, NOWHERE), direction, hidden
    return verdict, direction, found


@kernel
def screen(candidate: Candidate, fitted: Estimate) -> tuple[Verdict, Found | None]:
    """Run the tests of a fitted echo that need no other vehicle. Returns the verdict, and the vehicle if it passes.

    The first test that fails names the cause.
    """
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

    # The points are fitted again, to the echo as the vehicle's fit has weighted it, so that their odds compare.
    own_views = _views_on(candidate, fitted.echo, _OWN_ALIAS)
    lead = plausibility.lead_over_noise(fitted)
    for view in own_views:
        point = best_point(view, fitted.echo)
        lead = min(lead, ground.lead_over_point(fitted, point))
        if lead < 0:
            return Verdict(Rejection.STATIONARY, Stage.FIT, point.point_m), None
    if plausibility.creeps(vehicle):
        return Verdict(Rejection.STATIONARY, Stage.FIT, NOWHERE), None
    for view in _with_main_lobe(candidate, fitted.echo, own_views):
        if ground.is_several_points(fitted, view):
            return Verdict(Rejection.STATIONARY, Stage.FIT, NOWHERE), None

    if plausibility.is_too_fast(vehicle, strip.figures.max_speed_mps):
        return Verdict(Rejection.TOO_FAST, Stage.FIT, NOWHERE), None
    if plausibility.is_fragment(fitted) or (not vehicle.plain and plausibility.is_unplaced(candidate.direction)):
        return Verdict(Rejection.FRAGMENT, Stage.FIT, NOWHERE), None

    cut = fitted.coverage < plausibility.WHOLE_COVERAGE
    return Verdict(Rejection.NONE, Stage.FIT, NOWHERE), Found(vehicle, candidate.direction, fitted.log_odds, cut, lead)


@leaf
def _is_off_center(strip: Strip, direction: Direction) -> bool:
    return abs(direction.crossing_s - strip.passage.crossing_s) > OFF_CENTER_DWELLS * direction.dwell_s


@kernel
def _views_on(candidate: Candidate, echo: Echo, alias: int) -> list[GroundView]:
    """A list of the one view of the ground on a Doppler alias. It is empty if no ground has that range rate."""
    view = ground_view(candidate.strip, echo, candidate.offset_bins, alias)
    views = []
    if view is not None:
        views.append(present(view))
    return views


@kernel
def _with_main_lobe(candidate: Candidate, echo: Echo, own_views: list[GroundView]) -> list[GroundView]:
    """`own_views`, preceded by the view of the main lobe's ground if that lies on another Doppler alias."""
    alias = main_lobe_alias(candidate.strip)
    if alias == _OWN_ALIAS:
        return own_views
    views = _views_on(candidate, echo, alias)
    for view in own_views:
        views.append(view)
    return views


@kernel
def _stationary_unless_hiding(
    candidate: Candidate, own_views: list[GroundView], point_m: Vector
) -> tuple[Verdict, Direction, Found | None]:
    """The result of `assess` for an echo that points at rest explain: it is rejected, unless they hide a plain vehicle.

    `point_m` is the point that the rejection names.
    """
    hidden = _plain_among_interference(candidate, own_views, False)
    if hidden is None:
        verdict = Verdict(Rejection.STATIONARY, Stage.POINTS, point_m)
    else:
        verdict = Verdict(Rejection.NONE, Stage.FIT, NOWHERE)
    return verdict, candidate.direction, hidden


@kernel
def _plain_among_interference(candidate: Candidate, own_views: list[GroundView], mixed: bool) -> Found | None:
    """The plain vehicle, if any, that is left when the points at rest are taken out of a strip.

    If the echo may be `mixed` from several vehicles, the other steady echoes are taken out too. Otherwise a strip
    without such points has no vehicle to uncover.
    """
    cleaned = without_points(own_views[0]) if len(own_views) else None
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
    _, found = screen(candidate, fitted)
    return found
