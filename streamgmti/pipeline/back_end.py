"""Association and estimation, which follow the front end at a distance.

With one worker they run in the caller's thread, straight after each segment. With more, association has a thread, the
choice among vehicles has another, and passages are examined in a pool. The front end may get ahead of all these by the
history's lead.
"""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.association.tracker import Tracker
from streamgmti.estimation.cutting import Cutter
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.plan import Plan
from streamgmti.pipeline.examination import Outcome, examine
from streamgmti.pipeline.handover import Handover
from streamgmti.pipeline.report import target_record
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.pipeline.tracking import Tracked, Tracking
from streamgmti.pipeline.vehicles import HEARING_S, Vehicles
from streamgmti.records import Record
from streamgmti.support.workers import Workers

# The tracker learns an examination's outcome this share of its round after the examination began. Chosen so that it can
# begin a round while the passages of the last one are still being examined.
_FEEDBACK_ROUNDS = 0.6
# Where rounds are long, it learns the outcome within this time all the same. Chosen: half of the front end's lead.
_LATEST_FEEDBACK_S = 1.0
# Processors that share a swath agree on a vehicle's range at a given time far better than on when it crosses the axis.
# So its owner is decided by its range at the nearest multiple of this time. Chosen: well within a passage.
_OWNERSHIP_STEP_S = 0.5


class Reported(NamedTuple):
    """A record, and for a target the vehicle that it tells of."""

    record: Record
    vehicle: Vehicle | None = None


class _Step(NamedTuple):
    """What came of one handover: its targets, and the examinations that it has started."""

    targets: list[Reported]
    examinations: "list[tuple[Passage, Future[Outcome]]]"


class _Reading(NamedTuple):
    """A step that may still read the history, from `first_pulse` on."""

    first_pulse: int
    step: "Future[_Step]"


class _Untold(NamedTuple):
    """A step whose outcomes the tracker has not been told, with the time of its handover."""

    time_s: float
    step: "Future[_Step]"


class BackEnd:
    """It takes a handover for each segment, and gives the targets.

    `codes` is the ring of evidence maps. `posted` counts the handovers, and `taken` those whose targets were given.
    """

    def __init__(self, plan: Plan, codes: np.ndarray, surroundings: Surroundings, counters: Counter[str]) -> None:
        self._plan = plan
        self._surroundings = surroundings
        self._counters = counters
        workers = plan.config.processing.workers
        self._association = Workers(1, min(workers - 1, 1), "association")
        self._choice = Workers(1, min(workers - 1, 1), "choice")
        self._estimation = Workers(workers, workers if workers > 1 else 0, "estimation")
        self._estimation.free_cores = max(workers - 1, 1)
        self.tracker = Tracker(plan, codes, self._estimation, counters)
        self._tracking = Tracking(plan, self.tracker)
        self.vehicles = Vehicles(plan, counters)
        # The tracker learns of no outcome before the choice among vehicles has used it.
        self._feedback_s = max(min(_FEEDBACK_ROUNDS * self.tracker.round_s, _LATEST_FEEDBACK_S), HEARING_S)
        self.posted = 0
        self.taken = 0
        self._started: list[tuple[Passage, Future[Outcome]]] = []
        # These queues have the oldest first. `_due` holds what `take` has yet to give.
        self._reading: deque[_Reading] = deque()
        self._untold: deque[_Untold] = deque()
        self._due: deque[Future[_Step] | Reported] = deque()

    @property
    def busy_threads(self) -> int:
        """How many of its threads are at work. That of the choice mostly waits for the others, and is not counted."""
        return self._association.running + self._estimation.running

    def post(self, handover: Handover) -> None:
        """Start the work on a handover, and tell the tracker the outcomes that are due by its time."""
        told = []
        while self._untold and (handover.closing or self._untold[0].time_s < handover.now_s - self._feedback_s):
            told.append(self._untold.popleft().step)
        # A generator, so that it is association's thread that waits for the outcomes.
        outcomes = ((passage, outcome.result()) for step in told for passage, outcome in step.result().examinations)
        tracked = self._association.submit(self._tracking.advance, handover, outcomes)
        step = self._choice.submit(self._choose, tracked)
        if not handover.closing:
            self._untold.append(_Untold(handover.now_s, step))
        self._reading.append(_Reading(handover.pulses.first_pulse, step))
        self._due.append(step)
        self.posted += 1

    def queue(self, record: Record) -> None:
        """Have `take` give this record after the targets of all that has been posted."""
        self._due.append(Reported(record))

    def take(self, everything: bool = False) -> Iterator[Reported]:
        """The records that are ready. With `everything` it waits for the rest. A worker's error is raised here."""
        while self._due and (everything or not isinstance(self._due[0], Future) or self._due[0].done()):
            due = self._due.popleft()
            if isinstance(due, Future):
                self._wait_for([due])
                yield from due.result().targets
                self.taken += 1
            else:
                yield due

    def release(self, stop_pulse: int) -> None:
        """Wait until nothing reads the pulses before this one any more, or the evidence of their time."""
        while self._reading and self._reading[0].first_pulse < stop_pulse:
            step = self._reading.popleft().step
            self._wait_for([step])
            if not step.exception():
                self._wait_for([outcome for _, outcome in step.result().examinations])

    def _wait_for(self, futures: "list[Future[Any]]") -> None:
        """Wait for some work. Meanwhile association may use the front end's core too."""
        if not all(each.done() for each in futures):
            usual = self._estimation.free_cores
            self._estimation.free_cores = self._estimation.count
            wait(futures)
            self._estimation.free_cores = usual

    def close(self) -> None:
        """End its threads."""
        for workers in (self._association, self._choice, self._estimation):
            workers.close()

    def _choose(self, tracked: "Future[Tracked]") -> _Step:
        """Decide what can be decided after one handover, and make records of the vehicles that this processor owns."""
        handover = tracked.result().handover
        self._started = []
        targets = []
        for placed in self.vehicles.advance(tracked.result(), self._examine):
            vehicle = placed.vehicle
            agreed_s = round(vehicle.crossing_s / _OWNERSHIP_STEP_S) * _OWNERSHIP_STEP_S
            if self._plan.owns(float(np.interp(agreed_s, vehicle.pose.time_s, vehicle.range_m))):
                self._counters["targets"] += 1
                record = target_record(
                    placed, handover.flight.frame, handover.ground, self._plan, self._counters["targets"]
                )
                targets.append(Reported(record, vehicle))
        return _Step(targets, self._started)

    def _examine(self, cutter: Cutter, handover: Handover, passage: Passage, may_wait: bool) -> "Future[Outcome]":
        """Start a passage's examination in the pool, and note it for the current step."""
        outcome = self._estimation.submit(examine, cutter, handover.flight, self._surroundings, passage, may_wait)
        self._started.append((passage, outcome))
        return outcome
