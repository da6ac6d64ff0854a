"""Association as a stage: it takes each handover, and learns later what became of the passages that it handed on."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from streamgmti.association.passage import Passage
from streamgmti.association.tracker import Tracker
from streamgmti.estimation.cutting import Cutter
from streamgmti.model.plan import Plan
from streamgmti.pipeline.examination import Outcome, Placed, Unfinished
from streamgmti.pipeline.handover import Handover


class Tracked(NamedTuple):
    """The passages that have `ended` by a handover, strongest first, and those still `open`.

    `cutter` cuts their strips. The tracker has `taken_back` some that were found unfinished.
    """

    handover: Handover
    cutter: Cutter
    ended: list[Passage]
    open: list[Passage]
    taken_back: list[Passage]


class Tracking:
    def __init__(self, plan: Plan, tracker: Tracker) -> None:
        self._tracker = tracker
        self._segment_s = plan.segment_pulses / plan.prf_hz
        self._leg_start_s: float | None = None

    def advance(self, handover: Handover, outcomes: Iterable[tuple[Passage, Outcome]]) -> Tracked:
        """`outcomes` are those of earlier passages. If it is closing, they must be all that are left."""
        tracker = self._tracker
        taken_back = []
        start_s = handover.now_s - self._segment_s if self._leg_start_s is None else self._leg_start_s
        now_s = handover.now_s - handover.flight.unsettled_s(handover.now_s)
        cutter = Cutter(handover.sensor, handover.pulses, handover.flight.course, handover.ground, start_s, now_s)
        if handover.evidence:
            tracker.add(handover.evidence)
        for passage, outcome in outcomes:
            if isinstance(outcome, Unfinished):
                tracker.hold(passage, outcome.end_s)
                taken_back.append(passage)
            elif not isinstance(outcome, Placed) and not math.isnan(outcome.point_m[0]):
                tracker.explain_point(outcome.point_m, now_s)
        ended = tracker.advance(cutter.course, cutter.sensor, cutter.ground, now_s, handover.closing, handover.margin())
        self._leg_start_s = None if handover.closing else start_s
        if handover.closing:
            tracker.begin_leg()
        return Tracked(handover, cutter, ended, tracker.passages, taken_back)
