"""Which passages become targets: each is examined, and held against the vehicles around it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.association.tracker import Tracker
from streamgmti.calibration.beam import beam_at
from streamgmti.estimation.placement import Placement
from streamgmti.estimation.strip import Cutter
from streamgmti.pipeline.examination import Examination, Placed, Unfinished
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.screening import lobes, plausibility
from streamgmti.screening.assessment import Rejected
from streamgmti.screening.neighbours import belonging, runs_along
from streamgmti.screening.sighting import Sighting
from streamgmti.screening.verdict import Rejection

# A reported vehicle is kept in mind for this many dwells, until its sidelobes have been examined.
_KEPT_DWELLS = 4.0
# A main lobe has been examined this many dwells after its crossing.
_MAIN_LOBE_DWELLS = 0.85
# An open track's end may move by this many dwells. No echo waits for one for longer than the second.
_RIVAL_SLACK_DWELLS = 0.1
_RIVAL_DWELLS = 0.5
# An open track counts against an echo if it is this much stronger. It may yet turn out to be no vehicle.
_STRONGER = 2.5
# The beam is not known if its pointing is in doubt by this many beamwidths, or a channel's phase by this.
_UNCALIBRATED_BEAMS = 0.1
_UNCALIBRATED_RAD = 0.3


@dataclass(frozen=True, eq=False)
class _Waiting:
    """An echo that has passed its own tests. If its envelope also fits an antenna sidelobe, whose main lobe would
    be on the axis at `main_lobe_s`, it is held until that main lobe would have been examined. It is also held until
    `rival_s`, when any stronger track of the same echo has been.
    """

    placed: Placed
    sighting: Sighting
    main_lobe_s: float
    rival_s: float = -np.inf

    @property
    def until_s(self) -> float:
        return max(self.main_lobe_s + _MAIN_LOBE_DWELLS * self.sighting.dwell_s, self.rival_s)

    @staticmethod
    def of(placed: Placed) -> "_Waiting":
        found = placed.found
        if found.direction is None:
            return _Waiting(placed, Sighting.of_vehicle(found.vehicle, False), -np.inf)
        sighting = Sighting.of_vehicle(found.vehicle, lobes.fits_a_sidelobe(found.direction))
        return _Waiting(placed, sighting, lobes.main_lobe_s(found.direction))


class Vehicles:
    def __init__(self, tracker: Tracker, cutter: Cutter, surroundings: Surroundings, counters: Counter[str]) -> None:
        self._tracker, self._cutter, self._counters = tracker, cutter, counters
        self._plan, self._surroundings = cutter.plan, surroundings
        self._reported: list[Sighting] = []
        self._waiting: list[_Waiting] = []
        self._leg_start_s: float | None = None

    def advance(self, now_s: float, closing: bool = False) -> list[Placement]:
        """The vehicles whose passage has ended by `now_s`, or with `closing` all that are still in the beam."""
        if self._leg_start_s is None:
            self._leg_start_s = now_s - self._plan.segment_pulses / self._plan.prf_hz
        now_s -= self._cutter.flight.unsettled_s(now_s)
        self._reported = [each for each in self._reported if now_s < each.time_s[-1] + _KEPT_DWELLS * each.dwell_s]
        examination, vehicles = Examination(self._cutter, self._surroundings, self._leg_start_s, now_s), []
        for passage in self._tracker.advance(now_s, closing):
            if placed := self._examine(examination, passage, closing):
                waiting = self._behind_its_rivals(_Waiting.of(placed), now_s)
                if waiting.until_s > now_s:
                    self._waiting.append(waiting)
                else:
                    vehicles += self._decide(examination, waiting)
        for waiting in [each for each in self._waiting if closing or each.until_s <= now_s]:
            self._waiting.remove(waiting)
            vehicles += self._decide(examination, waiting)
        return vehicles

    def begin_leg(self) -> None:
        """After closing: no pulse from before is used again."""
        self._leg_start_s = None
        self._tracker.begin_leg()

    def _examine(self, examination: Examination, passage: Passage, closing: bool) -> Placed | None:
        """Tells the tracker what became of the passage, and counts a rejection."""
        outcome: Placed | Unfinished | Rejected
        if plausibility.is_faint_track(passage):
            outcome = Rejected(Rejection.UNCONFIRMED)
        elif cause := self._belonging(Sighting.of_passage(passage)):
            outcome = Rejected(cause)
        else:
            outcome = examination.run(passage, may_wait=not closing and not passage.held)
        if isinstance(outcome, Unfinished):
            self._tracker.hold(passage, outcome.end_s)
            return None
        self._tracker.explain_tail(passage)
        if isinstance(outcome, Placed):
            return outcome
        if outcome.point is not None:
            self._tracker.explain_point(outcome.point, examination.now_s)
        self._count(outcome.cause)
        return None

    def _behind_its_rivals(self, waiting: _Waiting, now_s: float) -> _Waiting:
        """A free path may have borrowed the echo of a stronger track that is still open. That one is heard first."""
        echo = waiting.sighting
        if waiting.placed.found.vehicle.plain:
            return waiting
        stronger = (each for each in self._tracker.passages if each.crossing.snr > echo.snr)
        ends_s = [each.end_s for each in stronger if runs_along(self._plan, echo, Sighting.of_passage(each))]
        rival_s = max(ends_s, default=-np.inf) + _RIVAL_SLACK_DWELLS * echo.dwell_s
        return replace(waiting, rival_s=min(rival_s, now_s + _RIVAL_DWELLS * echo.dwell_s))

    def _decide(self, examination: Examination, waiting: _Waiting) -> list[Placement]:
        cause = self._belonging(waiting.sighting)
        if cause or self._main_lobe_unseen(examination, waiting):
            self._count(cause or Rejection.SIDELOBE)
            return []
        self._reported.append(waiting.sighting)
        return [replace(waiting.placed.placement, flags=self._flags(waiting.placed))]

    def _belonging(self, echo: Sighting) -> Rejection | None:
        stronger = (each for each in self._tracker.passages if each.crossing.snr > _STRONGER * echo.snr)
        others = [*self._reported, *(each.sighting for each in self._waiting), *map(Sighting.of_passage, stronger)]
        return belonging(self._plan, echo, others)

    def _main_lobe_unseen(self, examination: Examination, waiting: _Waiting) -> bool:
        """Whether the echo has a sidelobe's envelope, and the radar could not have seen the main lobe of that."""
        direction = waiting.placed.found.direction
        if direction is None or not lobes.has_sidelobe_envelope(direction):
            return False
        place = self._plan.bin_at(waiting.sighting.at(np.array([waiting.main_lobe_s]))[0][0])
        return not (examination.start_s < waiting.main_lobe_s <= examination.now_s and 0 <= place < self._plan.bins)

    def _flags(self, placed: Placed) -> tuple[str, ...]:
        calibration, found = self._cutter.calibration, placed.found
        beam = beam_at(self._plan, calibration, float(found.vehicle.range_m[found.vehicle.index]))
        unpointed = beam.pointing_sigma > _UNCALIBRATED_BEAMS * beam.width_rad
        raised = {
            "cut": found.cut,
            "ambiguous": placed.ambiguous,
            "suspect_settings": bool(calibration.contradictions.warnings),
            "uncalibrated": unpointed or beam.phase_sigmas_rad.max() > _UNCALIBRATED_RAD,
            "off_terrain": self._surroundings.maps.heights is not None and not placed.placement.on_terrain,
        }
        return tuple(name for name, on in raised.items() if on)

    def _count(self, cause: Rejection) -> None:
        self._counters[f"rejected_{cause.value}"] += 1
