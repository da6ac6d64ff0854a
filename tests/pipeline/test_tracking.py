"""What the tracker is told, and what the cutter may read, with a stand-in for the tracker."""

from unittest.mock import Mock

import pytest

from streamgmti.pipeline.examination import Unfinished
from streamgmti.pipeline.handover import Handover
from streamgmti.pipeline.tracking import Tracking
from streamgmti.screening.verdict import NOWHERE, Rejection, Stage, Verdict
from tests.pipeline.builders import PLAN, SEGMENT

SEGMENT_S = SEGMENT / PLAN.prf_hz


def handover_at(now_s, closing=False, unsettled_s=0.0):
    return Handover(now_s, None, closing, Mock(unsettled_s=lambda _: unsettled_s), None, None, None, False)


def test_no_strip_reaches_back_before_its_own_leg():
    tracker = Mock()
    tracking = Tracking(PLAN, tracker)
    handovers = handover_at(1), handover_at(2), handover_at(2, closing=True), handover_at(9)
    starts_s = [tracking.advance(each, ()).cutter.start_s for each in handovers]
    assert starts_s == pytest.approx([1 - SEGMENT_S] * 3 + [9 - SEGMENT_S])
    tracker.begin_leg.assert_called_once()


def test_no_strip_reaches_into_the_flight_that_later_fixes_may_move():
    assert Tracking(PLAN, Mock()).advance(handover_at(5, unsettled_s=0.75), ()).cutter.now_s == 4.25


def test_the_tracker_gets_back_unfinished_passages_and_learns_of_points_at_rest():
    tracker = Mock()
    outcomes = [
        ("early", Unfinished(8.0)),
        ("point", Verdict(Rejection.STATIONARY, Stage.POINTS, (1.0, 2.0, 3.0))),
        ("noise", Verdict(Rejection.UNCONFIRMED, Stage.FIT, NOWHERE)),
    ]
    assert Tracking(PLAN, tracker).advance(handover_at(5), outcomes).taken_back == ["early"]
    tracker.hold.assert_called_once_with("early", 8.0)
    tracker.explain_point.assert_called_once_with((1.0, 2.0, 3.0), 5)
