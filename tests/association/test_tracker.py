"""The tracker's schedule and memory. Most tests replace the search by one whose results they choose."""

import math
from collections import Counter
from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.association import tracker as module
from streamgmti.association.tracker import Evidence, Tracker
from streamgmti.model.flight import Flight
from streamgmti.support.workers import Workers
from tests import strips
from tests.association.builders import STEP_S, TIMES, coded, even, knots_at, noisy, nominal_sensor
from tests.strips import PLAN, driving

DWELL_S = PLAN.dwell_s(PLAN.range_m(PLAN.bins / 2))
# A round is 0.3 dwells.
ROUND = math.ceil(0.3 * DWELL_S / STEP_S)
COURSE = Flight(PLAN.config, 10, Counter()).course(TIMES[0], TIMES[-1])
POINT_M = (1.0, 2.0, 3.0)


class Rig:
    """A tracker whose every map has two seeds, of ratios 10 and 40.

    The next search gives the passages `found` and the points `points_m`. A followed track keeps its passage.
    """

    def __init__(self, monkeypatch):
        codes = even().codes[:1].copy()
        codes[0, [10, 30], 5] = coded(np.array([10, 40]))
        self.counters = Counter()
        self.tracker = Tracker(PLAN, codes, Workers(1, 0, ""), self.counters)
        self.segment = -1
        self.found = []
        self.points_m = []
        self.by_track = {}
        self.start_tracks = Mock(side_effect=self._start)
        self.follow_on = Mock(side_effect=lambda _, tracks, __: ([self.by_track[id(each)] for each in tracks], []))
        self.claim_points = Mock()
        self.claim_track = Mock()
        for name in ("start_tracks", "follow_on", "claim_points", "claim_track"):
            monkeypatch.setattr(module, name, getattr(self, name))

    def _start(self, *_):
        result = self.found, self.points_m
        self.by_track |= {id(each.track): each for each in self.found}
        self.found, self.points_m = [], []
        return result

    def run(self, last, closing=False, margin=0.0):
        """Add the segments up to `last`. Returns each passage that is handed on, with the segment at which it is."""
        ended = []
        while self.segment < last:
            self.segment += 1
            now_s = self.segment * STEP_S
            self.tracker.add(Evidence(now_s, 0, knots_at(now_s)))
            passages = self.tracker.advance(COURSE, nominal_sensor(), strips.FLAT, now_s, closing, margin)
            ended += [(self.segment, each) for each in passages]
        return ended

    def open(self, *passages):
        """Let the first search, which is in the second round, find these."""
        self.found = list(passages)
        return self.run(ROUND)

    def followed(self):
        """The SNRs of the tracks that were followed last, in their order."""
        return [self.by_track[id(each)].crossing.snr for each in self.follow_on.call_args.args[1]]

    def searched(self):
        """The segments whose seeds the last search was given."""
        return np.unique(np.rint(self.start_tracks.call_args.args[1]["time_s"] / STEP_S)).tolist()

    def claimed_points(self):
        return list(map(tuple, self.claim_points.call_args.args[1]["point_m"]))


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def ending(segment, snr=1000.0, range_m=4100.0, ratio=1.0):
    """A passage that ends, with its track, just before a segment."""
    end_s = (segment - 0.1) * STEP_S
    passage = strips.passage(driving(), snr=snr, times=end_s + STEP_S * np.arange(-5, 1))
    track = passage.track._replace(ratio=np.full(6, ratio))
    return passage._replace(track=track, end_s=end_s, dwell_s=DWELL_S, range_m=np.full(6, range_m))


def snrs(ended):
    return [(segment, each.crossing.snr) for segment, each in ended]


def test_seeds_are_searched_once_when_a_long_line_fits_after_them(rig):
    rig.run(3 * ROUND - 1)
    assert rig.start_tracks.call_count == 2 and rig.searched() == list(range(1, ROUND + 1))
    assert rig.start_tracks.call_args.args[2].reach == ROUND


def test_each_segment_brings_its_budget_of_searches(rig):
    rig.run(2 * ROUND)
    assert rig.start_tracks.call_args.args[3] == ROUND * (60 + PLAN.bins * PLAN.segment_pulses // 4000)


def test_under_overload_the_weak_seeds_are_shed_and_counted(rig):
    rig.run(ROUND, margin=2.0)
    assert (rig.start_tracks.call_args.args[1]["ratio"] > 14).tolist() == [True] and rig.counters["seeds_shed"] == 1


def test_a_passage_is_handed_on_at_its_end_without_waiting_for_a_round_and_the_strongest_first(rig):
    rig.open(ending(ROUND + 3, 10), ending(ROUND + 3, 20), ending(ROUND + 5, 30))
    assert snrs(rig.run(3 * ROUND)) == [(ROUND + 3, 20), (ROUND + 3, 10), (ROUND + 5, 30)]


def test_between_rounds_only_the_tracks_that_end_are_followed_with_their_neighbours(rig):
    rig.open(ending(ROUND + 3, 10), ending(99, 20, 4131), ending(99, 30, 4133), ending(99, 40, 4067))
    rig.follow_on.reset_mock()
    rig.run(2 * ROUND - 1)
    assert rig.follow_on.call_count == 1 and rig.followed() == [10, 20]


def test_a_round_follows_all_tracks_from_the_strongest_down_with_patience_for_a_fade(rig):
    rig.open(ending(99, 10, 4000, ratio=2), ending(99, 20, 4100, ratio=9), ending(99, 30, 4200, ratio=5))
    rig.run(2 * ROUND)
    assert rig.followed() == [20, 30, 10] and rig.follow_on.call_args.args[2] == math.ceil(0.6 * DWELL_S / STEP_S)


def test_a_track_that_has_faded_is_closed_and_never_handed_on(rig):
    passage = ending(3 * ROUND)
    rig.open(passage)
    rig.by_track[id(passage.track)] = None
    assert rig.run(4 * ROUND) == [] and rig.tracker.passages == []


def test_a_passage_that_turns_out_to_end_later_is_kept_until_then(rig):
    passage = ending(ROUND + 3)
    rig.open(passage)
    rig.by_track[id(passage.track)] = passage._replace(end_s=(ROUND + 6.9) * STEP_S)
    assert snrs(rig.run(2 * ROUND)) == [(ROUND + 7, 1000)]


def test_an_echo_that_never_ends_is_handed_on_after_four_dwells(rig):
    rig.open(ending(10_000))
    assert snrs(rig.run(200)) == [(ROUND + math.ceil(4 * DWELL_S / STEP_S), 1000)]


def test_tracks_beyond_the_limit_are_dropped_and_counted(rig, monkeypatch):
    monkeypatch.setattr(module, "MAX_OPEN_TRACKS", 2)
    rig.open(ending(99, 10), ending(99, 20), ending(99, 30))
    assert [each.crossing.snr for each in rig.tracker.passages] == [10, 20] and rig.counters["tracks_dropped"] == 1


def test_closing_searches_every_seed_and_hands_on_every_track(rig):
    rig.open(ending(99))
    assert snrs(rig.run(ROUND + 1, closing=True)) == [(ROUND + 1, 1000)]
    assert rig.searched() == list(range(1, ROUND + 2)) and rig.tracker.passages == []


def test_a_passage_that_is_taken_back_is_handed_on_again_at_the_given_time_and_marked(rig):
    rig.open(ending(ROUND + 1))
    ((_, passage),) = rig.run(ROUND + 1)
    rig.tracker.hold(passage, (2 * ROUND + 1.9) * STEP_S)
    ((segment, again),) = rig.run(2 * ROUND + 3)
    assert segment == 2 * ROUND + 2 and again.held and not passage.held and not rig.claim_track.called


def test_a_track_that_was_handed_on_stays_claimed_for_half_a_dwell(rig):
    passage = ending(ROUND + 1)
    rig.open(passage)
    rig.run(6 * ROUND)
    # The claims go back two rounds before the last. The second one is after the tail's end, and is its last.
    until_s = passage.end_s + DWELL_S / 2
    expected = [[each * ROUND * STEP_S - 2 * rig.tracker.round_s, until_s] for each in (1, 2)]
    assert np.array([each.args[2:4] for each in rig.claim_track.call_args_list]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("by_screening", [False, True], ids=["found by a review", "explained by screening"])
def test_a_point_at_rest_stays_claimed_for_three_dwells(rig, by_screening):
    rig.points_m = [] if by_screening else [POINT_M]
    rig.run(ROUND)
    if by_screening:
        rig.tracker.explain_point(POINT_M, ROUND * STEP_S)
    last_round = 1 + math.ceil(3 * DWELL_S / STEP_S / ROUND)
    rig.run(last_round * ROUND)
    assert rig.claimed_points() == [POINT_M]
    rig.run((last_round + 1) * ROUND)
    assert rig.claimed_points() == []


def test_a_new_leg_forgets_the_maps_the_points_and_the_tails_of_the_last(rig):
    rig.points_m = [POINT_M]
    rig.open(ending(ROUND + 1))
    rig.run(ROUND + 1, closing=True)
    rig.tracker.begin_leg()
    assert len(rig.tracker.window(COURSE).time_s) == ROUND + 2
    rig.run(ROUND + 2, closing=True)
    assert len(rig.tracker.window(COURSE).time_s) == 1 and rig.claimed_points() == [] and not rig.claim_track.called


def test_the_window_leaves_one_map_of_the_ring_to_be_written_and_forgets_all_after_a_long_gap(rig):
    rig.run(200)
    assert rig.tracker.window(COURSE).time_s / STEP_S == pytest.approx(np.arange(202 - PLAN.evidence_segments, 201))
    rig.segment = 999
    rig.run(1000)
    assert rig.tracker.window(COURSE).time_s / STEP_S == pytest.approx([1000])


@pytest.mark.parametrize(("first_beams", "tracks"), [(-0.3, 0), (0.95, 1)], ids=["in the main lobe", "beyond it"])
def test_an_echo_with_the_grounds_slope_is_followed_if_it_grows_beyond_the_main_lobe(first_beams, tracks):
    path = driving(0, 10 * tracks)
    beams = strips.history(path, TIMES)[1] / (128 * PLAN.beamwidth_rad)
    window = noisy((path, 0, np.where(beams > first_beams, 300 * (beams < first_beams + 0.35), 0)))
    tracker = Tracker(PLAN, window.codes, Workers(1, 0, ""), Counter())
    for slot, time_s in enumerate(TIMES):
        tracker.add(Evidence(time_s, slot, knots_at(time_s)))
    assert len(tracker.advance(COURSE, nominal_sensor(), strips.FLAT, TIMES[-1], closing=True)) == tracks


def test_a_point_that_screening_explains_is_claimed_as_far_back_as_the_waiting_seeds_lines_reach(rig):
    rig.run(3 * ROUND + 2)
    rig.tracker.explain_point(POINT_M, (3 * ROUND + 2) * STEP_S)
    rig.run(4 * ROUND)
    earliest_s = (rig.searched()[0] - ROUND) * STEP_S
    assert rig.claim_points.call_args.args[1]["unclaimed_s"] == pytest.approx([earliest_s])
