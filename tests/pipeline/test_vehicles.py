"""What becomes of passages, with a tracker and a cutter that hand over prepared ones."""

import math
from collections import Counter
from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.calibration.calibration import Calibration
from streamgmti.model.faults import Faults
from streamgmti.model.flight import Flight
from streamgmti.model.maps import NO_MAPS
from streamgmti.pipeline import examination, vehicles
from streamgmti.pipeline.handover import Handover
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.pipeline.tracking import Tracking
from streamgmti.screening.assessment import assess
from streamgmti.support.workers import Workers
from tests import strips
from tests.strips import DWELL_S, PLAN, TIMES, Source, driving, strip

EARLY_SIDELOBE = strip(Source(driving(0, 14, 1.6 * DWELL_S * 128), 30))
END_S = TIMES[-1]


HEARING_S = vehicles.HEARING_S


@pytest.fixture(autouse=True)
def prepared_strips(monkeypatch):
    """A strip stands in for the cutter, and its examination is heard at once."""

    def find_vehicle(cut, passage, may_wait):
        verdict, _, found = assess(cut, False)
        return verdict, [found] if found else [], passage.end_s

    monkeypatch.setattr(examination, "find_vehicle", find_vehicle)
    monkeypatch.setattr(vehicles, "HEARING_S", 0.0)


class Rig:
    def __init__(self):
        self.counters, self.tracker, self.cut = Counter(), Mock(passages=[]), Mock()
        self.flight = Flight(PLAN.config, 10, self.counters)
        self.surroundings = Surroundings(PLAN, NO_MAPS, self.flight, self.counters)
        self.tracking, self.outcomes = Tracking(PLAN, self.tracker), []
        self.vehicles = vehicles.Vehicles(PLAN, self.counters)
        self.at(0.1)

    def examine(self, cutter, handover, passage, may_wait):
        given = self.cut(), handover.flight, self.surroundings, passage, may_wait
        outcome = Workers(1, 0, "").submit(examination.examine, *given)
        self.outcomes.append((passage, outcome.result()))
        return outcome

    def at(self, now_s, cut=None, closing=False, margin_db=0.0, told=()):
        self.tracker.advance.return_value, self.cut.return_value = [cut.passage] if cut else [], cut
        known = self.flight.known(now_s), strips.FLAT, Calibration(PLAN, Faults()).sensor, None
        handover = Handover(now_s, None, closing, *known, False, lambda: margin_db)
        return self.vehicles.advance(self.tracking.advance(handover, told), self.examine)


def test_a_faint_track_costs_no_strip():
    rig = Rig()
    assert rig.at(END_S, strip(Source(driving()), score=6)) == []
    assert rig.counters == {"rejected_unconfirmed": 1} and not rig.cut.called


def test_a_second_track_of_a_reported_vehicle_costs_no_strip():
    rig, cut = Rig(), strip(Source(driving()))
    assert len(rig.at(END_S, cut)) == 1 and rig.at(END_S + 0.1, cut) == []
    assert rig.counters == {"rejected_piece": 1} and rig.cut.call_count == 1


def test_a_point_is_explained_to_the_tracker():
    rig = Rig()
    assert rig.at(END_S, strip(Source(strips.at_rest(1.6), 35))) == []
    rig.at(END_S + 0.5, told=rig.outcomes)
    assert math.dist(rig.tracker.explain_point.call_args[0][0], strips.point_at_rest(1.6)) < 1


@pytest.mark.parametrize(("taken_back", "targets"), [(False, 0), (True, 1)])
def test_an_unfinished_passage_is_a_rival_until_the_tracker_has_it_back(taken_back, targets, monkeypatch):
    rig, path = Rig(), driving()
    strong = strip(Source(path))._replace(passage=strips.passage(path, snr=1e6))
    with monkeypatch.context() as patch:
        patch.setattr(examination, "examine", lambda *_: examination.Unfinished(END_S + 2))
        rig.at(END_S, strong)
    rig.at(END_S + 0.1, told=rig.outcomes if taken_back else ())
    assert rig.tracker.hold.called == taken_back
    assert len(rig.at(END_S + 0.2, strip(Source(path))._replace(passage=strips.passage(path, snr=3e5)))) == targets


def test_a_sidelobe_waits_for_its_main_lobe_and_gives_way_to_it():
    rig = Rig()
    assert rig.at(END_S, EARLY_SIDELOBE) == [] and not rig.counters
    crossing_s, path = 5 + 1.6 * DWELL_S, driving(0, 14, 1.6 * DWELL_S * 128)
    times = np.arange(crossing_s - 1.3, crossing_s + 0.5, 0.05)
    rig.tracker.passages = [strips.passage(path, snr=3e5, times=times, crossing_s=crossing_s)]
    assert rig.at(crossing_s + 1.3 * DWELL_S) == [] and rig.counters == {"rejected_sidelobe": 1}


def test_it_was_a_vehicle_if_no_main_lobe_comes():
    rig = Rig()
    assert rig.at(END_S, EARLY_SIDELOBE) == [] and len(rig.at(END_S + 2.2 * DWELL_S)) == 1


def test_it_is_not_reported_if_the_stream_ends_before_its_main_lobe_could_come():
    rig = Rig()
    assert rig.at(END_S, EARLY_SIDELOBE, closing=True) == [] and rig.counters == {"rejected_sidelobe": 1}


def test_a_driving_vehicle_waits_for_a_stronger_track_of_its_echo():
    path = driving(swing_mps2=1)
    (alone,) = Rig().at(END_S, strip(Source(path)))
    rig, cut = Rig(), strip(Source(path))._replace(passage=strips.passage(path, snr=alone.vehicle.snr))
    rig.tracker.passages = [strips.passage(path, snr=1.5 * alone.vehicle.snr, crossing_s=5.5)]
    assert rig.at(END_S, cut) == [] and not rig.counters
    rig.tracker.passages = []
    assert len(rig.at(END_S + 0.5 * DWELL_S + 0.1)) == 1


def test_an_examination_is_heard_at_a_set_time_of_the_flight(monkeypatch):
    monkeypatch.setattr(vehicles, "HEARING_S", HEARING_S)
    rig = Rig()
    assert rig.at(END_S, strip(Source(driving()))) == [] and rig.at(END_S + HEARING_S / 2) == []
    assert len(rig.at(END_S + HEARING_S)) == 1


@pytest.mark.parametrize(("margin_db", "shed"), [(10, 0), (20, 1)])
def test_a_margin_sheds_only_the_candidates_under_it(margin_db, shed):
    rig = Rig()
    assert len(rig.at(END_S, strip(Source(driving())), margin_db=margin_db)) == 1 - shed
    assert rig.counters["candidates_shed"] == shed and rig.cut.call_count == 1 - shed


def test_a_vehicle_that_an_earlier_chain_has_reported_is_not_reported_again():
    earlier, later, cut = Rig(), Rig(), strip(Source(driving()))
    assert len(earlier.at(END_S, cut)) == 1
    later.vehicles.remember(earlier.vehicles)
    assert later.at(END_S + 0.1, cut) == [] and later.counters == {"rejected_piece": 1}
