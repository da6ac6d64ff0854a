"""Headers that announce a new window or PRF: the mode that each pulse gets, live and from its recording."""

from contextlib import closing

import numpy as np
import pytest

from streamgmti.formats.recordings.sources import open_recording
from streamgmti.stream.intake import Intake
from streamgmti.stream.recorder import Recorder
from tests import scenes
from tests.commands import block_frames, stream_frames

PULSES, OTHERS = np.random.default_rng(0).integers(-99, 99, (2, 2000, 2, 40, 2), np.int16)
FIRST, SECOND = {"prf_hz": 657.0, "near_range_m": 4000.0}, {"prf_hz": 800.0, "near_range_m": 4100.0}
CHANGE = 500


def sent(once, channel=None, size=100, bins=40, second=SECOND):
    """A sender that changes at `CHANGE`, and says so there alone or gives its table with every block."""
    messages = []
    for at in range(0, len(PULSES), size):
        header = {"radar": second if at >= CHANGE else FIRST} if at == CHANGE or not once else {}
        samples = PULSES[at : at + size, :, : bins if at >= CHANGE else None]
        if channel is not None:
            samples, header = samples[:, channel : channel + 1], header | {"channel": channel}
        messages.append(block_frames(samples, at, **header))
    return messages


def taken(messages):
    """The events, and the counters that are not zero."""
    intake = Intake(scenes.scene().config)
    return [*(event for frames in messages for event in intake.take(frames, 0)), *intake.end()], +intake.counters


def by_pulse(blocks):
    """Each pulse's mode, as it first came."""
    return {
        pulse: block.mode for block in blocks[::-1] if block for pulse in range(block.first_pulse, block.stop_pulse)
    }


def assert_follows(events, lost=(), change=CHANGE, warning=None):
    """That it is one stream, in which each pulse has the window and the time that it had at the radar."""
    *blocks, end = [block for _, block in events]
    assert end is None and None not in blocks
    modes = by_pulse(blocks)
    assert sorted(modes) == [pulse for pulse in range(len(PULSES)) if pulse not in lost]
    for pulse, mode in modes.items():
        assert mode.table.items() >= (FIRST if pulse < change else SECOND).items() and mode.doubt is None
        assert abs(mode.time_s(pulse) - min(pulse, change) / 657 - max(pulse - change, 0) / 800) < 1e-12
    assert [warning in each for each in events[-1][0].warnings] == [True] * bool(warning)


def swapped(messages, at):
    return [*messages[:at], messages[at + 1], messages[at], *messages[at + 2 :]]


DISORDERS = {
    "none": lambda each: each,
    "too early": lambda each: swapped(each, 4),
    "overtaken": lambda each: swapped(each, 5),
    "repeated": lambda each: each[:9] + each,
}


@pytest.mark.parametrize("bins", [40, 32])
@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize("disorder", DISORDERS)
def test_a_change_holds_from_its_first_pulse_on(disorder, once, bins):
    events, counters = taken(DISORDERS[disorder](sent(once, bins=bins)))
    assert_follows(events)
    assert not counters


@pytest.mark.parametrize("once", [False, True])
def test_a_change_in_the_block_that_overtook_the_first(once):
    assert_follows(taken(swapped(sent(once, size=CHANGE), 0))[0])


@pytest.mark.parametrize("bins", [40, 32])
@pytest.mark.parametrize("once", [False, True])
def test_channels_that_come_apart_change_together(once, bins):
    fore, aft = sent(once, 0, bins=bins), sent(True, 1, size=250, bins=bins)
    events, counters = taken([*fore[:8], *aft[:5], *fore[8:], *aft[5:]])
    assert_follows(events)
    assert not counters


def test_a_change_counts_though_its_pulses_lack_a_channel():
    fore, aft = sent(True, 0), sent(True, 1)
    pairs = [frames for pair in zip(fore, aft, strict=True) for frames in pair if frames is not aft[5]]
    assert_follows(taken(pairs)[0], lost=range(500, 600))


def test_a_change_may_come_in_an_empty_block():
    messages = stream_frames(PULSES)
    assert_follows(taken([*messages[:5], block_frames(PULSES[:0], CHANGE, radar=SECOND), *messages[5:]])[0])


def test_a_stream_may_begin_with_its_header_in_an_empty_block():
    events, _ = taken([block_frames(PULSES[:0], 0, radar=SECOND), *stream_frames(PULSES)])
    assert_follows(events, change=0)


@pytest.mark.parametrize("once", [False, True])
def test_a_change_after_a_gap_is_no_restart(once):
    messages = sent(once)
    assert_follows(taken(messages[:4] + messages[5:])[0], lost=range(400, 500))


def test_a_change_of_prf_somewhere_in_a_long_gap_is_a_warning_unless_the_sender_gives_its_clock():
    messages = sent(False)
    assert_follows(taken(messages[:4] + messages[9:])[0], range(400, 900), 900, "times may be out by 0.14 s")
    clocked = stream_frames(PULSES, radar=SECOND, clock_offset_s=CHANGE / 657 - CHANGE / 800)
    assert_follows(taken(messages[:4] + clocked[9:])[0], range(400, 900))
    assert_follows(taken(clocked[9:])[0], range(900))


def test_a_change_that_comes_too_late_mends_the_clock_and_is_a_warning():
    messages = sent(True)
    events, _ = taken([*messages[:5], *messages[6:8], messages[5], *messages[8:]])
    assert events[-2][1].mode.time_s(1900) == pytest.approx(CHANGE / 657 + 1400 / 800, abs=1e-12)
    assert "at pulse 500 came late, and the pulses up to 800" in events[-1][0].warnings[0]


def test_a_stray_block_announces_nothing():
    messages = sent(True)
    events, counters = taken([*messages[:1], block_frames(OTHERS[:9], 1500, radar={"prf_hz": 999}), *messages[1:]])
    assert_follows(events)
    assert counters == {"pulses_stray": 9}


@pytest.mark.parametrize(
    "flight",
    [
        stream_frames(OTHERS, radar=SECOND),
        stream_frames(OTHERS, radar=SECOND)[7:],
        stream_frames(PULSES, radar=SECOND)[1:],
        [block_frames(OTHERS[at : at + 100], 5000 + at, radar=SECOND, platform=scenes.PLACE) for at in (0, 100, 200)],
    ],
    ids=["from 0", "goes back", "the same samples", "jumps to another place"],
)
def test_a_restart_after_a_change_is_still_one(flight):
    events, counters = taken([*sent(False), *flight])
    assert counters == {"sender_restarts": 1} and events[-2][1].mode.time_s(800) == 1
    assert_follows(events[:21])


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"look_side": "left"}, "look_side"),
        ({"phase_centers_m": [0, 0.27]}, "phase_centers_m"),
        ({"prf_hz": -1}, "prf_hz"),
        ({"prf": 800}, "an unknown key"),
    ],
)
def test_a_radar_key_that_cannot_be_followed_puts_its_pulses_in_doubt_until_it_is_mended(table, named):
    mended = stream_frames(PULSES, radar=scenes.RADAR | {"look_side": "right"})
    events, _ = taken([*sent(True, second=table)[:10], *mended[10:]])
    doubted = [pulse for pulse, mode in by_pulse([block for _, block in events]).items() if mode.doubt]
    assert sorted(doubted) == list(range(500, 1000)) and f"gave {named} a value" in events[-1][0].warnings[0]


def test_receivers_that_disagree_put_the_pulses_in_doubt():
    pairs = zip(sent(False, 0), sent(False, 1, second=FIRST), strict=True)
    events, _ = taken([frames for pair in pairs for frames in pair])
    assert [block.first_pulse for _, block in events[:-1] if block.mode.doubt] == list(range(500, 2000, 100))


@pytest.mark.parametrize("header", [{"platform": {"height_m": 2500}}, {"navigation_settings": {"time_offset_s": 1}}])
def test_a_change_of_another_table_is_a_warning(header):
    events, counters = taken(stream_frames(PULSES)[:5] + stream_frames(PULSES, **header)[5:])
    (warning,), ((key,),) = events[-1][0].warnings, header.values()
    assert f"the header of pulse 500 changes {key}" in warning and not counters


def test_a_table_that_repeats_the_settings_changes_nothing_even_after_a_gap():
    tables = scenes.scene().config.model_dump(mode="json", include={"radar", "platform"})
    events, counters = taken(stream_frames(PULSES)[:5] + stream_frames(PULSES, **tables)[7:])
    assert len({block.mode for _, block in events[:-1]}) == 1 and not events[-1][0].warnings and not counters


def test_other_bins_without_an_announcement_are_dropped():
    events, counters = taken(stream_frames(PULSES)[:5] + stream_frames(PULSES[:, :, :32])[5:])
    assert len(events) == 6 and counters == {"messages_wrong_shape": 15}


def test_a_recording_keeps_every_mode_and_goes_on_in_another_for_other_bins(tmp_path):
    tables = {3: {"prf_hz": 900}, 6: {"carrier_hz": 5.4e9}, 8: {"look_side": "left"}, 9: {"look_side": "right"}}
    tables |= {11: {"prf_hz": 657, "carrier_hz": 5.3e9}, 14: {"prf_hz": 700}, 17: {"near_range_m": 4200}}
    messages = [
        block_frames(PULSES[100 * n : 100 * n + 100, :, : 32 if n >= 14 else 40], 100 * n, radar=tables.get(n))
        for n in (0, 1, 2, 4, 5, 3, 6, 7, 8, 9, 11, 12, 13, 14, 15, 13, 16, 17, 18)
    ]
    events, _ = taken(messages)
    with closing(Recorder(tmp_path / "f", False, [])) as recorder:
        for event in events:
            recorder.take(*event)
    first, second = map(open_recording, recorder.paths)
    live = by_pulse([block for _, block in events if block and block.first_pulse != 300])
    assert by_pulse([*first.blocks(), *second.blocks()]) == live and len(set(live.values())) == 6
    assert second.announced and np.array_equal(second.pulses.read(0, 500), PULSES[1400:1900, :, :32])
