"""When outcomes reach the tracker, and which vehicles become records, with stand-ins for the stages."""

from collections import Counter
from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.model.plan import Plan
from streamgmti.pipeline import back_end
from streamgmti.pipeline.handover import Handover
from streamgmti.pipeline.tracking import Tracked
from tests import scenes
from tests.pipeline.builders import BINS, CONFIG, placement_of, vehicle_on
from tests.strips import CROSS_M, CROSSING_S, FLAT, HEIGHT, driving

ROUND_S = 1.0


@pytest.fixture
def rig(monkeypatch):
    """Make a back end that examines one passage at each handover, and decides on `vehicles` each time.

    A passage is just the time of its handover. The list says at which time the tracker was told of which.
    """

    def make(config=CONFIG, vehicles=()):
        told = []

        def track(handover, outcomes):
            told.extend((handover.now_s, passage) for passage, _ in outcomes)
            return Tracked(handover, None, [], [], [])

        def choose(tracked, examiner):
            examiner(None, tracked.handover, tracked.handover.now_s, True)
            return list(map(placement_of, vehicles))

        monkeypatch.setattr(back_end, "Tracker", lambda *_: Mock(round_s=ROUND_S))
        monkeypatch.setattr(back_end, "Tracking", lambda *_: Mock(advance=track))
        monkeypatch.setattr(back_end, "Vehicles", lambda *_: Mock(advance=choose))
        monkeypatch.setattr(back_end, "examine", Mock())
        return back_end.BackEnd(Plan.of(config, BINS), None, None, Counter()), told

    return make


def handover_at(now_s, closing=False):
    return Handover(now_s, None, closing, Mock(frame=None), FLAT, None, Mock(first_pulse=0), False)


def test_the_tracker_learns_an_outcome_within_a_round_however_soon_it_was_ready_and_all_at_the_end(rig):
    stage, told = rig()
    for now_s in (0, 0.25, 0.5, 0.75, 1):
        stage.post(handover_at(now_s))
    assert told == [(0.75, 0), (1, 0.25)]
    stage.post(handover_at(1, closing=True))
    assert told[2:] == [(1, 0.5), (1, 0.75), (1, 1)]


def test_a_queued_record_comes_after_the_targets_of_earlier_handovers_and_targets_are_numbered(rig):
    stage, _ = rig(vehicles=[vehicle_on(driving())])
    stage.post(handover_at(0))
    stage.queue(Mock(id="segment"))
    stage.post(handover_at(1))
    assert [each.record.id for each in stage.take()] == [1, "segment", 2] and stage.taken == stage.posted == 2


def test_neighbours_that_disagree_on_a_crossing_report_the_vehicle_once(rig):
    """It recedes across the border between their intervals, a tenth of a second after it is abeam."""
    border_m = float(np.hypot(CROSS_M + 20 * 0.1, HEIGHT))
    reports = []
    for interval_m, crossing_s in (((4000, border_m), CROSSING_S), ((border_m, 4400), CROSSING_S + 0.2)):
        config = scenes.settings(scenes.scene(), processing={"range_interval_m": interval_m})
        stage, _ = rig(config, [vehicle_on(driving(cross_mps=20), crossing_s=crossing_s)])
        stage.post(handover_at(7))
        reports.append(len(list(stage.take())))
    assert reports == [1, 0]
