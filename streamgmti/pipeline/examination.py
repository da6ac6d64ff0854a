"""Cutting the strips of one passage for `assess`: where its echo turns out to be, and on each alias in question."""

from dataclasses import dataclass, replace

from streamgmti.association.passage import Passage, passage_end_s
from streamgmti.association.track import on_alias
from streamgmti.calibration.beam import beam_at
from streamgmti.estimation.aliases import unresolved_aliases
from streamgmti.estimation.center_of_mass import center_of_mass
from streamgmti.estimation.placement import Placement
from streamgmti.estimation.strip import Cutter
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.screening import plausibility
from streamgmti.screening.assessment import OFF_CENTER_DWELLS, Found, OffCenter, Rejected, assess
from streamgmti.screening.verdict import Rejection

# An alias is ruled out when the reported one is likelier by this log ratio, plus this share for errors of the model.
_ALIAS_MARGIN = 10.0
_ALIAS_SHARE = 0.02
# It is ruled out too when the roads alone, and all evidence together, speak against it by twenty to one.
_ROAD_MARGIN = 3.0


@dataclass(frozen=True)
class Unfinished:
    """The passage goes on until `end_s`."""

    end_s: float


@dataclass(frozen=True)
class Placed:
    """What was found, and where that is on the Earth. It is `ambiguous` if another alias fits nearly as well."""

    found: Found
    placement: Placement
    ambiguous: bool = False

    @property
    def log_odds(self) -> float:
        return self.found.log_odds + self.placement.road_log_ratio


@dataclass(frozen=True)
class Examination:
    """The pulses from `start_s` to `now_s` may be used."""

    cutter: Cutter
    surroundings: Surroundings
    start_s: float
    now_s: float

    def run(self, passage: Passage, may_wait: bool) -> Placed | Unfinished | Rejected:
        if found := self._by_center_of_mass(passage):
            return self._placed(found)
        outcome = self._assess(passage, may_recenter=True)
        if isinstance(outcome, OffCenter):
            crossing_s, dwell_s = outcome.direction.crossing_s, outcome.direction.dwell_s
            if may_wait and passage_end_s(crossing_s, dwell_s) > self.now_s + OFF_CENTER_DWELLS * dwell_s:
                return Unfinished(passage_end_s(crossing_s, dwell_s))
            passage = replace(passage, crossing_s=crossing_s, dwell_s=dwell_s)
            outcome = self._assess(passage)
        assert not isinstance(outcome, OffCenter)
        return self._best_alias(passage, outcome) if isinstance(outcome, Found) else outcome

    def _by_center_of_mass(self, passage: Passage) -> Found | None:
        plan = self.cutter.plan
        if plan.config.estimation.method != "center_of_mass":
            return None
        beam = beam_at(plan, self.cutter.calibration, float(passage.range_m.mean()))
        vehicle = center_of_mass(plan, beam, self.cutter.site_of(passage), passage)
        return Found(vehicle) if vehicle and not unresolved_aliases(plan, vehicle) else None

    def _assess(self, passage: Passage, may_recenter: bool = False) -> Found | OffCenter | Rejected:
        strip = self.cutter.cut(passage, self.start_s, self.now_s)
        return assess(strip, may_recenter) if strip else Rejected(Rejection.FRAGMENT)

    def _placed(self, found: Found) -> Placed:
        return Placed(found, self.surroundings.place(found.vehicle))

    def _best_alias(self, passage: Passage, found: Found) -> Placed | Rejected:
        """Where range walk is too small to tell the aliases apart, each is assessed, and a close second is flagged.

        Aliases differ in heading, so a road can tell them apart.
        """
        fits = [self._placed(found)]
        for step_mps in unresolved_aliases(self.cutter.plan, found.vehicle):
            other = self._assess(replace(passage, track=on_alias(passage.track, step_mps, found.vehicle.time_s)))
            if isinstance(other, Found):
                fits.append(self._placed(other))
            elif isinstance(other, Rejected) and other.point is not None:
                return other
        best = max(fits, key=lambda each: each.log_odds)
        if plausibility.is_doubtful_off_road(best.found.lead, best.placement.road_log_ratio):
            return Rejected(Rejection.OFF_ROAD)
        return replace(best, ambiguous=any(_fits_nearly_as_well(each, best) for each in fits if each is not best))


def _fits_nearly_as_well(rival: Placed, best: Placed) -> bool:
    """A rival that needs fading or driving to come near a plain fit gets no allowance for errors of the model."""
    by_roads = best.placement.road_log_ratio - rival.placement.road_log_ratio
    if min(by_roads, best.log_odds - rival.log_odds) > _ROAD_MARGIN:
        return False
    share = 0.0 if best.found.vehicle.plain and not rival.found.vehicle.plain else _ALIAS_SHARE
    return rival.log_odds > (1 - share) * best.log_odds - _ALIAS_MARGIN
