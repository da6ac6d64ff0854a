"""When a service counts as behind, and what it then gives up."""

import time
from contextlib import closing

import pytest
import zmq

from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.stream.overload import DEFAULT_LIMIT_S, Deadline, Pace
from streamgmti.stream.receiver import Receiver
from tests import scenes
from tests.commands import PATIENCE_S, wait_until


def lateness_s(arriving_speed, working_speed, shed_after_s=None, start_s=0.0):
    """After 10 s of flight in blocks of 0.1 s, on a made-up clock. Work starts at `start_s`."""
    pace, now_s = Pace(shed_after_s), start_s
    for n in range(1, 101):
        arrived_s = n / 10 / arriving_speed
        now_s = max(now_s + 0.1 / working_speed, arrived_s)
        deadline = pace.deadline(n / 10, arrived_s, now_s, now_s > arrived_s + 0.1 / arriving_speed, 0.0)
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


def held_back(work_s, sending_s):
    """Blocks of 0.1 s through a queue of three, on a made-up clock: how late each is taken up, and whether it is shed.

    Block n costs `work_s(n)` unless it is shed, and the sender needs `sending_s(n)` for it.
    """
    pace, taken_s, late_s, shed, arrivals, free_s = Pace(None), [], [], [], [(0.0, 0.0)], 0.0
    for n in range(1, 601):
        ready_s = max(n / 10, arrivals[-1][0] + sending_s(n))
        arrived_s = max(ready_s, taken_s[-3] if n > 3 else 0)
        arrivals.append((arrived_s, arrivals[-1][1] + arrived_s - ready_s))
        taken_s.append(now_s := max(free_s, arrived_s))
        backlog = now_s >= max((n + 1) / 10, arrived_s + sending_s(n + 1))
        deadline = pace.deadline(n / 10, arrived_s, now_s, backlog, arrivals[-1][1])
        late_s.append(now_s - n / 10)
        shed.append(now_s - deadline.due_s > deadline.limit_s)
        free_s = now_s + (0.001 if shed[-1] else work_s(n))
    return late_s, shed


def test_the_limit_holds_when_shedding_empties_the_queue_before_the_sender_has_caught_up():
    late_s, shed = held_back(lambda n: 0.1 if n % 20 else 1.0, lambda n: 0.06)
    assert any(shed) and max(late_s) <= DEFAULT_LIMIT_S + 1.0


@pytest.mark.parametrize(
    "sending_s",
    [lambda n: 0.1, lambda n: 0.2, lambda n: 0.0 if n % 6 else 1.0],
    ids=["never catches up", "is slow", "is slow and overfills the queue in bursts"],
)
def test_shedding_ends_if_a_sender_that_was_held_back(sending_s):
    _, shed = held_back(lambda n: 4.0 if n == 12 else 0.02, sending_s)
    assert any(shed[:70]) and not any(shed[70:])


def test_the_receiver_counts_how_long_a_full_queue_holds_the_sender_back():
    with (
        zmq.Context() as context,
        closing(Receiver(context, "tcp://127.0.0.1:*", None, 1)) as receiver,
        context.socket(zmq.PUSH) as push,
    ):
        push.connect(receiver.endpoint)
        push.send(b"first")
        push.send(b"second")
        wait_until(lambda: receiver.queued_bytes)
        time.sleep(0.05)
        first, second = receiver.get(PATIENCE_S), receiver.get(PATIENCE_S)
    assert first.held_s == 0 < second.held_s <= second.clock_s - first.clock_s


def test_with_a_limit_a_replay_is_late_too():
    assert lateness_s(50, 2, shed_after_s=1) == pytest.approx(4.8)


@pytest.mark.parametrize(("late_s", "margin_db"), [(0, 0), (49, 0), (75, 15), (99, 29.4), (101, 30)])
def test_the_margin_rises_from_half_the_limit_and_segments_go_last(late_s, margin_db, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: late_s)
    assert Deadline(0, 100).margin_db() == pytest.approx(margin_db) and Deadline(0, 100).passed == (late_s > 100)


@pytest.mark.slow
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
