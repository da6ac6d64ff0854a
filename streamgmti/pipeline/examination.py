"""One passage from the history to the Earth. It depends on its arguments alone, so it can run in any thread."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import Passage, passage_end_s, revised
from streamgmti.association.track import on_alias
from streamgmti.calibration.beam import beam_at
from streamgmti.estimation.aliases import unresolved_aliases
from streamgmti.estimation.center_of_mass import center_of_mass
from streamgmti.estimation.cutting import Cutter, cut, site_of
from streamgmti.estimation.direction import Direction
from streamgmti.estimation.placement import Placement
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.flight import KnownFlight
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.screening import plausibility
from streamgmti.screening.assessment import OFF_CENTER_DWELLS, Found, assess
from streamgmti.screening.verdict import NOWHERE, Rejection, Stage, Verdict
from streamgmti.support.jit import kernel, present
from streamgmti.support.vectors import X

# A Doppler alias is ruled out when the reported one is likelier by this natural log ratio. Chosen: odds of 22,000 to 1.
_ALIAS_MARGIN = 10.0
# Errors of the model grow with the echo's strength, so this share of the reported log odds is added to that. Chosen.
_ALIAS_SHARE = 0.02
# An alias is ruled out too when the roads alone, and all evidence together, speak against it by this log ratio.
# Chosen: odds of 20 to 1.
_ROAD_MARGIN = 3.0


class Unfinished(NamedTuple):
    """The outcome for a passage that was examined too early: it goes on until `end_s`."""

    end_s: float


@dataclass(frozen=True)
class Placed:
    """The outcome for a vehicle, with its `placement` on the Earth.

    `direction`, `log_odds`, `cut` and `lead` are as in `Found`, but the log odds include the evidence of the roads.
    `direction` is None if the centre of mass sufficed. It is `ambiguous` if another alias fits nearly as well.
    """

    placement: Placement
    direction: Direction | None = None
    log_odds: float = 0.0
    cut: bool = False
    lead: float = math.inf
    ambiguous: bool = False

    @property
    def vehicle(self) -> Vehicle:
        return self.placement.vehicle


Outcome = Placed | Unfinished | Verdict


def examine(
    cutter: Cutter, flight: KnownFlight, surroundings: Surroundings, passage: Passage, may_wait: bool
) -> Outcome:
    """Find out whether a passage is a vehicle's, and place that on the likeliest of its Doppler aliases.

    Only if it `may_wait` for more pulses can the outcome be `Unfinished`.
    """

    def place(vehicle: Vehicle) -> Placement:
        return surroundings.place(vehicle, cutter.ground, flight)

    if surroundings.config.estimation.method == "center_of_mass" and (vehicle := _by_center_of_mass(cutter, passage)):
        return Placed(place(vehicle))
    verdict, aliases, end_s = find_vehicle(cutter, passage, may_wait)
    if verdict.cause:
        return verdict
    if not aliases:
        return Unfinished(end_s)
    fits = []
    for found in aliases:
        placement = place(found.vehicle)
        fits.append(
            Placed(placement, found.direction, found.log_odds + placement.road_log_ratio, found.cut, found.lead)
        )
    # Aliases differ in heading, so a road can tell them apart.
    best = max(fits, key=lambda each: each.log_odds)
    if plausibility.is_doubtful_off_road(best.lead, best.placement.road_log_ratio):
        return Verdict(Rejection.OFF_ROAD, Stage.FIT, NOWHERE)
    return replace(best, ambiguous=any(_fits_nearly_as_well(each, best) for each in fits if each is not best))


@kernel
def find_vehicle(cutter: Cutter, passage: Passage, may_wait: bool) -> tuple[Verdict, list[Found], float]:
    """The verdict, the vehicle on each Doppler alias that its range walk allows, and when the passage ends.

    The strip is cut again if the echo turns out to be elsewhere. With no rejection and no vehicle, it is unfinished.
    """
    aliases: list[Found] = []
    verdict, direction, found = _assess(cutter, passage, True)
    if verdict.cause == Rejection.NONE and found is None and direction is not None:
        end_s = passage_end_s(direction.crossing_s, direction.dwell_s)
        if may_wait and end_s > cutter.now_s + OFF_CENTER_DWELLS * direction.dwell_s:
            return verdict, aliases, end_s
        passage = revised(passage, passage.track, direction.crossing_s, direction.dwell_s)
        verdict, direction, found = _assess(cutter, passage, False)
    if found is None:
        return verdict, aliases, passage.end_s
    aliases.append(present(found))
    for step_mps in unresolved_aliases(cutter.sensor.figures, found.vehicle):
        track = on_alias(passage.track, step_mps, found.vehicle.pose.time_s[found.vehicle.instant])
        other_verdict, _, other = _assess(cutter, revised(passage, track, passage.crossing_s, passage.dwell_s), False)
        if other is not None:
            aliases.append(present(other))
        elif not np.isnan(other_verdict.point_m[X]):
            # On this alias a point at rest explains the echo.
            return other_verdict, aliases, passage.end_s
    return verdict, aliases, passage.end_s


@kernel
def _assess(cutter: Cutter, passage: Passage, may_recenter: bool) -> tuple[Verdict, Direction | None, Found | None]:
    """Cut a passage's strip out of the history and `assess` it. One too short to cut is a fragment."""
    strip = cut(cutter, passage)
    if strip is None:
        return Verdict(Rejection.FRAGMENT, Stage.DIRECTION, NOWHERE), None, None
    return assess(strip, may_recenter)


def _by_center_of_mass(cutter: Cutter, passage: Passage) -> Vehicle | None:
    """The vehicle from its Doppler slope and centre of mass alone, or None if that or its alias is in doubt."""
    figures = cutter.sensor.figures
    beam = beam_at(cutter.sensor, float(passage.range_m.mean()))
    vehicle = center_of_mass(figures, beam, site_of(figures, cutter.ground, passage), passage)
    return vehicle if vehicle and not len(unresolved_aliases(figures, vehicle)) else None


def _fits_nearly_as_well(rival: Placed, best: Placed) -> bool:
    """Whether the `rival` alias cannot be ruled out against the `best`.

    A rival that needs fading or driving to come near a plain fit gets no allowance for errors of the model.
    """
    by_roads = best.placement.road_log_ratio - rival.placement.road_log_ratio
    if min(by_roads, best.log_odds - rival.log_odds) > _ROAD_MARGIN:
        return False
    share = 0.0 if best.vehicle.plain and not rival.vehicle.plain else _ALIAS_SHARE
    return rival.log_odds > (1 - share) * best.log_odds - _ALIAS_MARGIN
