"""When a service counts as behind, and what it then gives up."""

import time

import pytest

from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.stream.overload import DEFAULT_LIMIT_S, Deadline, Pace
from tests import scenes


def lateness_s(arriving_speed, working_speed, shed_after_s=None, start_s=0.0):
    """After 10 s of flight in blocks of 0.1 s, on a made-up clock. Work starts at `start_s`."""
    pace, now_s = Pace(shed_after_s), start_s
    for n in range(1, 101):
        arrived_s = n / 10 / arriving_speed
        now_s = max(now_s + 0.1 / working_speed, arrived_s)
        deadline = pace.deadline(n / 10, arrived_s, now_s, now_s > arrived_s + 0.1 / arriving_speed)
    assert deadline.limit_s == (shed_after_s or DEFAULT_LIMIT_S)
    return now_s - deadline.due_s


def test_a_live_feed_is_late_by_what_the_processor_has_lost():
    assert lateness_s(1, 0.8) == pytest.approx(2.5, abs=0.15)


@pytest.mark.parametrize(
    ("arriving_speed", "working_speed", "start_s"),
    [(1, 3, 0), (0.3, 3, 0), (50, 0.5, 0), (50, 3, 0), (1, 1.1, 30)],
    ids=["keeping up", "a slow sender", "a slow replay", "a quick replay", "catching up"],
)
def test_it_is_not_late_when(arriving_speed, working_speed, start_s):
    assert lateness_s(arriving_speed, working_speed, start_s=start_s) < 1e-9


def test_with_a_limit_a_replay_is_late_too():
    assert lateness_s(50, 2, shed_after_s=1) == pytest.approx(4.8)


@pytest.mark.parametrize(("late_s", "margin_db"), [(0, 0), (49, 0), (75, 15), (99, 29.4), (101, 30)])
def test_the_margin_rises_from_half_the_limit_and_segments_go_last(late_s, margin_db, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: late_s)
    assert Deadline(0, 100).margin_db() == pytest.approx(margin_db) and Deadline(0, 100).passed == (late_s > 100)


def test_a_rising_margin_sheds_the_weaker_vehicle_first_and_counts_it():
    weak, strong = scenes.vehicle(1.8, 3300, 10, 8, snr_db=-3), scenes.vehicle(2.4, 3480, -12, 9, snr_db=20)
    described = scenes.scene(vehicles=[weak, strong])
    block, found = Block(0, scenes.pulses(described)), []
    for margin_db in (0, 15, 60):
        engine = Engine(described.config)
        records = [*engine.feed(block, "", margin_db=lambda each=margin_db: each), *engine.release()]
        found.append([round(each.cross_track_m, -2) for each in records if each.type == "target"])
        assert (engine.counters["seeds_shed"] > 0) == (margin_db > 0) and engine.counters["segments_shed"] == 0
    assert [sorted(each) for each in found] == [[3300, 3500], [3500], []]
