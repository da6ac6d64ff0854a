"""The choice among a vehicle's Doppler aliases, with prepared fits."""

from unittest.mock import Mock

import pytest

from streamgmti.pipeline import examination
from streamgmti.pipeline.examination import Unfinished, examine
from streamgmti.screening.assessment import Found
from streamgmti.screening.verdict import NOWHERE, Rejection, Stage, Verdict
from tests.pipeline.builders import CONFIG, placement_of, vehicle_on
from tests.strips import driving

END_S = 7.0


@pytest.fixture
def outcome_of(monkeypatch):
    """Examine a passage whose aliases have these log odds, and for which the roads add those of `roads`."""

    def outcome(*log_odds, roads=(0, 0), plain=(True, True), lead=100.0, cause=Rejection.NONE):
        aliases = [Found(vehicle_on(driving(), plain[n]), None, odds, False, lead) for n, odds in enumerate(log_odds)]
        verdict = Verdict(cause, Stage.FIT, NOWHERE)
        monkeypatch.setattr(examination, "find_vehicle", lambda *_: (verdict, aliases, END_S))
        by_roads = iter(roads)
        surroundings = Mock(config=CONFIG, place=lambda each, *_: placement_of(each, road_log_ratio=next(by_roads)))
        return examine(Mock(), None, surroundings, None, True)

    return outcome


def test_a_rejection_stands_even_if_an_alias_was_fitted(outcome_of):
    assert outcome_of(500, cause=Rejection.STATIONARY).cause == Rejection.STATIONARY


def test_a_passage_with_no_rejection_and_no_vehicle_is_unfinished(outcome_of):
    assert outcome_of() == Unfinished(END_S)


@pytest.mark.parametrize(("best", "rival", "ambiguous"), [(100, 95, True), (100, 85, False), (5000, 4950, True)])
def test_an_alias_is_ruled_out_by_a_margin_that_grows_with_the_echo(outcome_of, best, rival, ambiguous):
    placed = outcome_of(rival, best)
    assert (placed.log_odds, placed.ambiguous) == (best, ambiguous)


def test_a_rival_that_needs_a_free_path_to_match_a_plain_fit_gets_no_such_allowance(outcome_of):
    assert not outcome_of(5000, 4950, plain=(True, False)).ambiguous


def test_a_road_chooses_between_aliases_that_the_pulses_cannot_tell_apart(outcome_of):
    placed = outcome_of(101, 100, roads=(-1, 4))
    assert (placed.log_odds, placed.ambiguous) == (104, False)


def test_an_echo_that_barely_passed_is_rejected_if_the_roads_speak_against_it(outcome_of):
    assert outcome_of(100, roads=(-2,), lead=1).cause == Rejection.OFF_ROAD
    assert outcome_of(100, roads=(-2,), lead=3).log_odds == 98
