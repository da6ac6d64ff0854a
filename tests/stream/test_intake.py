import numpy as np
import pytest

from streamgmti.stream.intake import Intake
from tests import scenes
from tests.commands import block_frames, end_frames

PULSES = np.random.default_rng(0).integers(-99, 99, (10, 2, 32, 2), np.int16)
WILD = 10**12


def taken(*messages):
    """The first pulse of each block that comes out, "end" for each end, and the counters that are not zero."""
    intake = Intake(scenes.scene().config)
    frames = [block_frames(PULSES, each) if isinstance(each, int) else each for each in messages]
    events = [event for each in frames for event in intake.take(each, 0)] + list(intake.end())
    return [block.first_pulse if block else "end" for _, block in events], +intake.counters


@pytest.mark.parametrize(
    ("sent", "passed", "stray"),
    [
        ([0, 20, 10, 30], [0, 10, 20, 30], 0),
        ([0, 50, 60, 70], [0, 50, 60, 70], 0),
        ([0, 20, 40, 60], [0, 20, 40, 60], 0),
        ([0, 50], [0, 50], 0),
        ([500, 510], [500, 510], 0),
        ([500], [500], 0),
        ([0, WILD, 10, 20], [0, 10, 20], 10),
        ([WILD, 0, 10], [0, 10], 10),
        ([0, 10, WILD], [0, 10], 10),
        ([0, WILD, 50, 60], [0, 50, 60], 10),
        ([0, 900, 10, 20], [0, 10, 20], 10),
        ([0, 900, 10, 2000, 20, 30], [0, 10, 20, 30], 20),
        ([0, WILD, WILD + 10], [0, WILD, WILD + 10], 0),
    ],
)
def test_order_gaps_and_strays(sent, passed, stray):
    assert taken(*sent) == ([*passed, "end"], {"pulses_stray": stray} if stray else {})


def test_other_samples_at_pulse_zero_are_a_restart_and_the_same_are_a_repeat():
    assert taken(0, 10, block_frames(-PULSES, 0), 10) == ([0, 10, "end", 0, 10, "end"], {"sender_restarts": 1})
    assert taken(0, 10, 0, 20) == ([0, 10, 0, 20, "end"], {})


def test_a_late_block_of_an_ended_stream_does_not_end_the_new_one():
    new = [block_frames(PULSES, first, "new") for first in (0, 10)]
    assert taken(0, 10, 20, new[0], 10, new[1]) == ([0, 10, 20, "end", 0, 10, "end"], {"pulses_after_end": 10})


def test_a_stream_that_cannot_be_processed_does_not_end_the_open_one():
    bad = block_frames(PULSES, 0, "new", radar={"carrier_hz": 5.3})
    assert taken(0, bad, end_frames("other"), 10) == ([0, 10, "end"], {"messages_bad_settings": 1})


def channel(number, first):
    return block_frames(PULSES[:, number : number + 1], first, channel=number)


def test_a_channel_waits_for_the_other_even_past_the_end():
    assert taken(channel(0, 0), channel(0, 10), end_frames(), channel(1, 0), channel(1, 10)) == ([0, 10, "end"], {})


def test_pulses_that_one_receiver_lost_are_counted():
    sent = [channel(number, first) for first in (0, 10, 20, 30) for number in (0, 1) if (number, first) != (1, 10)]
    assert taken(*sent) == ([0, 20, 30, "end"], {"pulses_unpaired": 10})


def test_a_stray_block_of_one_channel_costs_only_itself():
    sent = [channel(0, 0), channel(1, 0), channel(1, WILD), channel(0, 10), channel(1, 10)]
    assert taken(*sent) == ([0, 10, "end"], {"pulses_unpaired": 10})


def test_the_wait_for_a_silent_receiver_is_bounded():
    intake = Intake(scenes.scene().config)
    assert not [event for first in range(0, 5000, 10) for event in intake.take(channel(0, first), 0)]
    assert intake.counters["pulses_unpaired"] == pytest.approx(5000 - 2 * 657, abs=20)
