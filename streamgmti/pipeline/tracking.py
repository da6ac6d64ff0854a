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
from streamgmti.support.vectors import X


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
    """It drives the tracker, and keeps the time at which the current leg began."""

    def __init__(self, plan: Plan, tracker: Tracker) -> None:
        self._tracker = tracker
        self._segment_s = plan.segment_s
        self._leg_start_s: float | None = None

    def advance(self, handover: Handover, outcomes: Iterable[tuple[Passage, Outcome]]) -> Tracked:
        """Give the tracker a segment's evidence and the `outcomes` of earlier passages, and collect what has ended.

        If the handover is closing, the outcomes must be all that are left.
        """
        tracker = self._tracker
        taken_back = []
        start_s = handover.now_s - self._segment_s if self._leg_start_s is None else self._leg_start_s
        # The back end stays behind the part of the flight that later fixes may still move.
        now_s = handover.now_s - handover.flight.unsettled_s(handover.now_s)
        cutter = Cutter(handover.sensor, handover.pulses, handover.flight.course, handover.ground, start_s, now_s)
        if handover.evidence:
            tracker.add(handover.evidence)
        for passage, outcome in outcomes:
            if isinstance(outcome, Unfinished):
                tracker.hold(passage, outcome.end_s)
                taken_back.append(passage)
            elif not isinstance(outcome, Placed) and not math.isnan(outcome.point_m[X]):
                tracker.explain_point(outcome.point_m, now_s)
        ended = tracker.advance(cutter.course, cutter.sensor, cutter.ground, now_s, handover.closing, handover.margin())
        self._leg_start_s = None if handover.closing else start_s
        if handover.closing:
            tracker.begin_leg()
        return Tracked(handover, cutter, ended, tracker.passages, taken_back)
