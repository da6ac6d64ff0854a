"""Association and estimation, which follow the front end at a distance.

With one worker they run in the caller's thread, straight after each segment. With more, association has a thread of its
own, passages are examined in a pool, and the front end may get ahead of both by the history's lead.
"""

import threading
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import NamedTuple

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
from streamgmti.pipeline.vehicles import Vehicles
from streamgmti.records import Record, Target
from streamgmti.support.workers import Workers


class Reported(NamedTuple):
    """A record, and for a target the vehicle that it tells of."""

    record: Record
    vehicle: Vehicle | None = None


class _Step(NamedTuple):
    """What came of one handover: its targets, and the examinations that it has started."""

    targets: list[Reported]
    examinations: "list[Future[Outcome]]"


class BackEnd:
    """`codes` is the ring of evidence maps. Of the handovers `posted`, so many have had all their targets `taken`."""

    def __init__(self, plan: Plan, codes: np.ndarray, surroundings: Surroundings, counters: Counter[str]) -> None:
        self._plan, self._surroundings, self._counters = plan, surroundings, counters
        workers = plan.config.processing.workers
        self._association = Workers(1, min(workers - 1, 1), "association")
        self._estimation = Workers(workers, workers if workers > 1 else 0, "estimation")
        self.tracker = Tracker(plan, codes, self._estimation, counters)
        self._vehicles = Vehicles(plan, self.tracker, self._examine, counters)
        self._room, self.posted, self.taken = threading.Event(), 0, 0
        self._started: list[Future[Outcome]] = []
        self._reading: deque[tuple[int, Future[_Step]]] = deque()
        self._due: deque[Future[_Step] | Reported] = deque()

    @property
    def busy_threads(self) -> int:
        return self._association.running + self._estimation.running

    def post(self, handover: Handover) -> None:
        step = self._association.submit(self._step, handover)
        self._reading.append((handover.pulses.first_pulse, step))
        self._due.append(step)
        self.posted += 1

    def queue(self, record: Record) -> None:
        """Have `take` give this record after the targets of all that has been posted."""
        self._due.append(Reported(record))

    def take(self, everything: bool = False) -> Iterator[Reported]:
        """The records that are ready, or after waiting for them, `everything`. A worker's error is raised here."""
        while self._due and (everything or not isinstance(self._due[0], Future) or self._due[0].done()):
            due = self._due.popleft()
            yield from due.result().targets if isinstance(due, Future) else [due]
            self.taken += isinstance(due, Future)

    def release(self, stop_pulse: int) -> None:
        """Wait until nothing reads the pulses before this one any more, or the evidence of their time."""
        if self._reading and self._reading[0][0] < stop_pulse and not self._reading[0][1].done():
            self._await_idle_core()
        while self._reading and self._reading[0][0] < stop_pulse:
            step = self._reading.popleft()[1]
            if not step.exception():
                wait(step.result().examinations)

    def _await_idle_core(self) -> None:
        """A front end that has used up its lead rests until association begins a round, or has nearly caught up.

        Examinations fill every core between the rounds, and a round mostly needs one.
        """
        self._room.clear()
        self._reading[len(self._reading) * 3 // 4][1].add_done_callback(lambda _: self._room.set())
        self._room.wait()

    def close(self) -> None:
        self._association.close()
        self._estimation.close()

    def _step(self, handover: Handover) -> _Step:
        self._started, targets = [], []
        if self.tracker.round_is_due(handover.now_s):
            self._room.set()
        if handover.evidence:
            self.tracker.add(handover.evidence)
        for placed in self._vehicles.advance(handover):
            vehicle = placed.vehicle
            # Neighbouring processors agree on a vehicle's range at a round time far better than on its crossing.
            if self._plan.owns(
                float(np.interp(round(2 * vehicle.crossing_s) / 2, vehicle.pose.time_s, vehicle.range_m))
            ):
                self._counters["targets"] += 1
                record: Target = target_record(
                    placed, handover.flight.frame, handover.ground, self._plan, self._counters["targets"]
                )
                targets.append(Reported(record, vehicle))
        return _Step(targets, self._started)

    def _examine(self, cutter: Cutter, handover: Handover, passage: Passage, may_wait: bool) -> "Future[Outcome]":
        self._started.append(
            self._estimation.submit(examine, cutter, handover.flight, self._surroundings, passage, may_wait)
        )
        return self._started[-1]
