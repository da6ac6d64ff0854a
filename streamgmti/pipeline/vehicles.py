"""Which passages become targets: each is examined, and compared with the vehicles and tracks around it.

An examination runs in another thread, and is *heard* when its outcome is taken up here. A *dwell* is the time in which
the 3 dB beam crosses an echo.
"""

import math
import operator
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamgmti.association.passage import Passage
from streamgmti.calibration.beam import beam_at
from streamgmti.estimation.cutting import Cutter
from streamgmti.estimation.placement import Placement
from streamgmti.model.faults import touches
from streamgmti.model.plan import Plan
from streamgmti.pipeline.examination import Outcome, Placed, Unfinished
from streamgmti.pipeline.handover import Handover
from streamgmti.pipeline.tracking import Tracked
from streamgmti.screening import lobes, plausibility
from streamgmti.screening.neighbours import Roster, runs_along
from streamgmti.screening.sighting import Seen, history_at, of_passage, of_vehicle
from streamgmti.screening.verdict import Rejection

# An examination is heard with the last segment that ends within this time of its start, however soon it is done. So
# examinations overlap each other and association, and the targets do not depend on how many threads there are.
HEARING_S = 0.2
# A reported vehicle is remembered for this many dwells after its passage. Chosen to outlast its antenna sidelobes.
_KEPT_DWELLS = 4.0
# A main lobe has been examined this many dwells after its crossing. Chosen: a little after its passage ends.
_MAIN_LOBE_DWELLS = 0.85
# An open track's end may still move, so an echo that waits for it waits this many dwells longer. Chosen.
_RIVAL_SLACK_DWELLS = 0.1
# No echo waits for an open track for more dwells than this, which bounds a target's latency. Chosen.
_RIVAL_DWELLS = 0.5
# An undecided track may yet turn out to be no vehicle, so it counts against an echo only if its SNR is higher by this
# factor. Chosen: 4 dB.
_STRONGER = 2.5
# A target is flagged `uncalibrated` if the standard deviation of the beam's pointing is over this many beamwidths, or
# that of a channel's phase is over the second limit. Both are chosen.
_UNCALIBRATED_BEAMS = 0.1
_UNCALIBRATED_RAD = 0.3
# Under overload, the margin counts from this SNR of a passage: 15 dB, which is about the least that is ever reported.
_WEAKEST_SNR = 30.0

# Starts the examination of a passage. Its last argument says whether that may wait for more pulses.
Examiner = Callable[[Cutter, Handover, Passage, bool], "Future[Outcome]"]


@dataclass(frozen=True, eq=False)
class _Examination:
    """A passage that is being examined. `started_s` is the `now_s` of the handover with which that began."""

    passage: Passage
    seen: Seen
    started_s: float
    outcome: "Future[Outcome]"


@dataclass(frozen=True, eq=False)
class _Waiting:
    """An echo that has passed its own tests, and waits for others that might explain it.

    If its envelope also fits an antenna sidelobe, whose main lobe would be on the axis at `main_lobe_s`, it is held
    until that main lobe would have been examined. It is also held until `rival_s`, by when any stronger track of the
    same echo has been examined. Either time is −∞ if there is nothing to wait for.
    """

    placed: Placed
    seen: Seen
    main_lobe_s: float
    rival_s: float = -math.inf

    @property
    def until_s(self) -> float:
        """When it can be decided."""
        return max(self.main_lobe_s + _MAIN_LOBE_DWELLS * self.seen.sighting.dwell_s, self.rival_s)

    @staticmethod
    def of(placed: Placed) -> "_Waiting":
        if placed.direction is None:
            return _Waiting(placed, of_vehicle(placed.vehicle, False), -math.inf)
        seen = of_vehicle(placed.vehicle, lobes.fits_a_sidelobe(placed.direction))
        return _Waiting(placed, seen, lobes.main_lobe_s(placed.direction))


class _Remembered(NamedTuple):
    """A reported vehicle, which may explain other echoes until `until_s`."""

    until_s: float
    seen: Seen


class _SeenTrack(NamedTuple):
    """A track as screening sees it. The passage is kept too, so that no other object can take its `id`."""

    passage: Passage
    seen: Seen


class Vehicles:
    """The choice among echoes. It counts each rejection under its cause."""

    def __init__(self, plan: Plan, counters: Counter[str]) -> None:
        self._plan = plan
        self._counters = counters
        self._examinations: deque[_Examination] = deque()
        self._unfinished: list[_Examination] = []
        self._reported: list[_Remembered] = []
        # A roster is built when it is first needed, and is None again once its members have changed.
        self._reported_roster: Roster | None = None
        self._open: list[Passage] = []
        self._open_roster: Roster | None = None
        self._waiting: list[_Waiting] = []
        self._tracks: dict[int, _SeenTrack] = {}

    def remember(self, earlier: "Vehicles") -> None:
        """Take over an earlier chain's reported vehicles, so that the rest of their passages are not reported too."""
        self._reported = earlier._reported

    def advance(self, tracked: Tracked, examiner: Examiner) -> list[Placement]:
        """The vehicles that can be decided now, or if it is closing, all that are left."""
        handover = tracked.handover
        cutter = tracked.cutter
        if len(tracked.open) != len(self._open) or not all(map(operator.is_, tracked.open, self._open)):
            self._open = tracked.open
            self._open_roster = None
        closing = handover.closing
        now_s = cutter.now_s
        if any(each.until_s <= now_s for each in self._reported):
            self._reported = [each for each in self._reported if now_s < each.until_s]
            self._reported_roster = None
        # Those that the tracker has been told of are heard first, since it may have taken some back.
        vehicles = self._hear(cutter, handover, math.inf if closing else handover.now_s - HEARING_S)
        back = set(map(id, tracked.taken_back))
        self._unfinished = [each for each in self._unfinished if id(each.passage) not in back]
        self._start_examinations(cutter, handover, tracked.ended, examiner)
        # Then those that cannot wait for the next segment.
        vehicles += self._hear(cutter, handover, math.inf if closing else handover.now_s + self._plan.hop_s - HEARING_S)
        for waiting in [each for each in self._waiting if closing or each.until_s <= now_s]:
            self._waiting.remove(waiting)
            vehicles += self._decide(cutter, handover, waiting)
        return vehicles

    def _start_examinations(self, cutter: Cutter, handover: Handover, ended: list[Passage], examiner: Examiner) -> None:
        """Start to examine the passages that have ended, but for those that are too faint, shed or explained."""
        margin = handover.margin()
        for passage in ended:
            if plausibility.is_faint_track(passage):
                self._counters[Rejection.UNCONFIRMED.counter] += 1
            elif passage.crossing.snr < margin * _WEAKEST_SNR:
                self._counters["candidates_shed"] += 1
            elif cause := self._belonging(self._seen(passage)):
                self._counters[cause.counter] += 1
            else:
                outcome = examiner(cutter, handover, passage, not handover.closing and not passage.held)
                self._examinations.append(_Examination(passage, self._seen(passage), handover.now_s, outcome))

    def _hear(self, cutter: Cutter, handover: Handover, before_s: float) -> list[Placement]:
        """Take up the outcomes of the examinations begun before a time, and give the vehicles that need not wait."""
        vehicles = []
        while self._examinations and self._examinations[0].started_s < before_s:
            examination = self._examinations.popleft()
            outcome = examination.outcome.result()
            if isinstance(outcome, Unfinished):
                self._unfinished.append(examination)
            elif isinstance(outcome, Placed):
                waiting = self._behind_its_rivals(_Waiting.of(outcome), cutter.now_s)
                if waiting.until_s > cutter.now_s:
                    self._waiting.append(waiting)
                else:
                    vehicles += self._decide(cutter, handover, waiting)
            else:
                self._counters[outcome.cause.counter] += 1
        return vehicles

    def _undecided(self) -> Iterator[tuple[list[Passage], Roster]]:
        """The tracks that are open, and those that are being examined or are on their way back to the tracker."""
        passages = self._open
        examined = [*self._examinations, *self._unfinished]
        if self._open_roster is None:
            if len(self._tracks) > 2 * len(passages):
                self._tracks = {id(each): self._tracks[id(each)] for each in passages if id(each) in self._tracks}
            self._open_roster = Roster([self._seen(each) for each in passages])
        yield passages, self._open_roster
        yield [each.passage for each in examined], Roster([each.seen for each in examined])

    def _seen(self, passage: Passage) -> Seen:
        """A track as screening sees it. That is cached, since an open track is compared with many echoes."""
        if id(passage) not in self._tracks:
            self._tracks[id(passage)] = _SeenTrack(passage, of_passage(passage))
        return self._tracks[id(passage)].seen

    def _behind_its_rivals(self, waiting: _Waiting, now_s: float) -> _Waiting:
        """Make an echo wait for the stronger undecided tracks that run along it.

        A fit with a free path may have borrowed such a track's echo. A plain fit cannot have, and does not wait.
        """
        if waiting.placed.vehicle.plain:
            return waiting
        figures = self._plan.figures
        echo = waiting.seen.sighting
        ends_s = [
            passages[n].end_s
            for passages, roster in self._undecided()
            for n in roster.near(figures, waiting.seen, echo.snr)
            if runs_along(figures, echo, roster.members[n].sighting)
        ]
        rival_s = max(ends_s, default=-math.inf) + _RIVAL_SLACK_DWELLS * echo.dwell_s
        return replace(waiting, rival_s=min(rival_s, now_s + _RIVAL_DWELLS * echo.dwell_s))

    def _decide(self, cutter: Cutter, handover: Handover, waiting: _Waiting) -> list[Placement]:
        """Reject an echo that another explains, or else remember it and give it, with its flags."""
        cause = self._belonging(waiting.seen)
        if cause or self._main_lobe_unseen(cutter, waiting):
            self._counters[(cause or Rejection.SIDELOBE).counter] += 1
            return []
        sighting = waiting.seen.sighting
        until_s = float(sighting.time_s[-1]) + _KEPT_DWELLS * sighting.dwell_s
        self._reported.append(_Remembered(until_s, waiting.seen))
        self._reported_roster = None
        return [replace(waiting.placed.placement, flags=self._flags(handover, waiting.placed))]

    def _belonging(self, echo: Seen) -> Rejection:
        """Whether the echo is a piece or a sidelobe of a reported or waiting vehicle, or of a much stronger track."""
        figures = self._plan.figures
        self._reported_roster = self._reported_roster or Roster([each.seen for each in self._reported])
        if cause := self._reported_roster.claim(figures, echo):
            return cause
        if cause := Roster([each.seen for each in self._waiting]).claim(figures, echo):
            return cause
        for _, roster in self._undecided():
            cause = cause or roster.claim(figures, echo, _STRONGER * echo.sighting.snr)
        return cause

    def _main_lobe_unseen(self, cutter: Cutter, waiting: _Waiting) -> bool:
        """Whether the echo has a sidelobe's envelope, and the radar could not have seen the main lobe of that."""
        direction = waiting.placed.direction
        if direction is None or not lobes.has_sidelobe_envelope(direction):
            return False
        range_m, _ = history_at(waiting.seen.sighting, waiting.main_lobe_s)
        range_bin = self._plan.bin_at(range_m)
        return not (cutter.start_s < waiting.main_lobe_s <= cutter.now_s and 0 <= range_bin < self._plan.bins)

    def _flags(self, handover: Handover, placed: Placed) -> tuple[str, ...]:
        """The flags of a vehicle's record."""
        beam = beam_at(handover.sensor, float(placed.vehicle.range_m[placed.vehicle.instant]))
        unpointed = beam.pointing_sigma > _UNCALIBRATED_BEAMS * beam.width_rad
        passage_s = placed.vehicle.pose.time_s
        raised = {
            "cut": placed.cut,
            "ambiguous": placed.ambiguous,
            "suspect_settings": handover.suspect,
            "suspect_data": touches(handover.faulty, float(passage_s[0]), float(passage_s[-1])),
            "uncalibrated": unpointed or beam.phase_sigmas_rad.max() > _UNCALIBRATED_RAD,
            "off_terrain": bool(self._plan.config.map.terrain) and not placed.placement.on_terrain,
        }
        return tuple(name for name, on in raised.items() if on)
