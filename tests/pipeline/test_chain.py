"""The front end's rules, on noise: which segments are calibrated on, searched and handed over."""

from collections import Counter
from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.model.faults import touches
from streamgmti.model.maps import NO_MAPS
from streamgmti.model.plan import Plan
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.vehicles import Vehicles
from streamgmti.pulses.mending import Break
from tests import scenes
from tests.pipeline.builders import BINS, HOP, NOISE_STEPS, PLAN, SEGMENT, noise

STARTS = list(range(0, 9 * HOP, HOP))
PULSES = STARTS[-1] + SEGMENT
# These two segments hold the pulse `SPOILT`.
SPOILT = 5 * HOP + 3
HOLDING_SPOILT = [4 * HOP, 5 * HOP]


class Rig:
    """A chain whose back end only listens."""

    def __init__(self, **options):
        self.counters = Counter()
        self.chain = Chain(PLAN, NO_MAPS, self.counters, **options)
        self.chain.back_end = Mock(busy_threads=0, take=lambda everything=False: ())
        self.chain.calibration.update = Mock(wraps=self.chain.calibration.update)
        self.chain.ground_check.watch = Mock()

    def take(self, samples, first_pulse=0, shed=False, **options):
        return {each.record.first_pulse: each.record for each in self.chain.take(samples, first_pulse, shed, **options)}

    @property
    def calibrated_on(self):
        return [call.args[0].first_pulse for call in self.chain.calibration.update.call_args_list]

    @property
    def handovers(self):
        return [call.args[0] for call in self.chain.back_end.post.call_args_list]


def clipped(samples):
    return np.clip(samples, -3 * NOISE_STEPS // 2, 3 * NOISE_STEPS // 2)


def test_every_sound_segment_is_calibrated_on_checked_searched_and_handed_over():
    rig = Rig()
    segments = rig.take(noise(PULSES))
    assert list(segments) == rig.calibrated_on == STARTS
    assert rig.chain.ground_check.watch.call_count == len(STARTS)
    assert min(each.cells_tested for each in segments.values()) > 0
    ends_s = (np.array(STARTS) + SEGMENT - 1) / PLAN.prf_hz
    assert [each.now_s for each in rig.handovers] == pytest.approx(ends_s)


def test_segments_start_at_multiples_of_the_hop_wherever_the_stream_is_joined():
    assert list(Rig().take(noise(PULSES)[5:], first_pulse=5)) == STARTS[1:]


def test_the_calibration_is_held_during_clipping():
    rig, samples = Rig(), noise(PULSES)
    samples[SPOILT] = clipped(samples[SPOILT])
    segments = rig.take(samples)
    assert [start for start in STARTS if "clipped" in segments[start].flags] == HOLDING_SPOILT
    assert rig.calibrated_on == [start for start in STARTS if start not in HOLDING_SPOILT]
    assert min(each.cells_tested for each in segments.values()) > 0


def test_a_stream_that_clips_from_its_start_still_gets_a_first_calibration():
    rig = Rig()
    rig.take(clipped(noise(PULSES)))
    assert rig.calibrated_on == [0]


@pytest.mark.parametrize(("lost", "tracked"), [(1, True), (8, False)])
def test_a_segment_with_lost_pulses_makes_no_detections_and_shows_tracks_only_if_they_are_few(lost, tracked):
    rig, samples = Rig(), noise(PULSES)
    samples[SPOILT : SPOILT + lost] = 0
    segments = rig.take(samples)
    assert [start for start in STARTS if not segments[start].cells_tested] == HOLDING_SPOILT
    assert rig.counters["segments_untested"] == 2
    searched = [start for start, each in zip(STARTS, rig.handovers, strict=True) if each.evidence]
    assert set(HOLDING_SPOILT) & set(searched) == (set(HOLDING_SPOILT) if tracked else set())


def test_shed_segments_are_reported_and_counted_but_cost_no_search():
    rig = Rig()
    segments = rig.take(noise(PULSES), shed=True)
    assert [(each.flags, each.cells_tested) for each in segments.values()] == [(("shed",), 0)] * len(STARTS)
    assert rig.counters["segments_shed"] == len(STARTS) and rig.calibrated_on == rig.handovers == []


def test_a_chain_that_is_not_searching_only_calibrates():
    rig = Rig(searching=False)
    rig.take(noise(PULSES))
    assert rig.calibrated_on == STARTS and rig.handovers == []


@pytest.mark.parametrize(("share", "closings"), [(0.2, 0), (0.3, 1)])
def test_only_a_gap_that_would_overwrite_much_of_the_history_ends_the_leg(share, closings):
    rig = Rig()
    rig.take(noise(PULSES))
    rig.take(noise(1), PULSES + round(share * PLAN.history_pulses))
    assert sum(each.closing for each in rig.handovers) == closings


def test_a_gap_s_edges_are_flagged_and_the_segments_inside_it_skipped():
    rig = Rig()
    rig.take(noise(PULSES))
    segments = rig.take(noise(SEGMENT), 20 * HOP)
    assert {start: each.flags for start, each in segments.items()} == {
        9 * HOP: ("gap",),
        19 * HOP: ("gap",),
        20 * HOP: (),
    }


def test_a_turn_ends_the_leg_once_and_suspends_the_ground_s_check():
    rig = Rig()
    rig.chain.flight.turning = lambda time_s: time_s > SPOILT / PLAN.prf_hz
    segments = rig.take(noise(PULSES))
    assert [start for start in STARTS if "turning" in segments[start].flags] == STARTS[4:]
    assert [each.closing for each in rig.handovers] == [False] * 4 + [True]
    assert rig.chain.ground_check.watch.call_count == 4


def test_what_is_left_at_the_end_is_never_shed():
    rig = Rig()
    rig.take(noise(PULSES), margin_db=lambda: 10.0)
    list(rig.chain.finish())
    assert [each.margin() for each in rig.handovers] == pytest.approx([10] * len(STARTS) + [0])


def test_no_pulse_is_overwritten_before_the_back_end_has_let_go_of_it():
    rig = Rig()
    rig.take(noise(PULSES))
    rig.chain.back_end.release.assert_called_with(PULSES - PLAN.history_pulses - PLAN.lead_pulses)


def test_noise_alone_is_named_as_no_ground_to_calibrate_on():
    rig = Rig()
    assert rig.chain.warnings() == ()
    rig.take(noise(PULSES))
    (warning,) = rig.chain.warnings()
    assert "no ground echo" in warning and rig.chain.calibration_figures() == {}


def after_a_change(earlier, **radar):
    plan = Plan.of(scenes.settings(scenes.scene(radar=radar), processing={"segment_pulses": SEGMENT}), BINS)
    return Chain(plan, NO_MAPS, Counter(), earlier=earlier)


@pytest.mark.parametrize(("radar", "lasts"), [({"near_range_m": 4100}, False), ({"prf_hz": 700}, True)])
def test_only_an_announced_window_ends_the_fault_of_a_window_that_had_moved(radar, lasts):
    earlier = Chain(PLAN, NO_MAPS, Counter())
    earlier.faults.report(Break.WINDOW, "the window has moved", 0.0, carries_on=True)
    assert touches(after_a_change(earlier, **radar).faults.spells, 5.0, 6.0) == lasts


def test_a_chain_takes_over_the_vehicles_that_the_one_before_it_has_reported(monkeypatch):
    monkeypatch.setattr(Vehicles, "remember", remember := Mock())
    earlier = Chain(PLAN, NO_MAPS, Counter())
    after_a_change(earlier, prf_hz=700)
    remember.assert_called_once_with(earlier.back_end.vehicles)
