"""A sender that begins a new flight under its old name, and losses that go on."""

import numpy as np
import pytest

from streamgmti.formats.recordings.sources import open_recording
from streamgmti.stream.intake import Intake
from tests import scenes
from tests.commands import ANY_PORT, block_frames, end_frames, finish, send, serving, stream_frames

OLD, NEW = np.random.default_rng(0).integers(-99, 99, (2, 2000, 2, 32, 2), np.int16)
HERE, THERE = (
    {"platform": scenes.PLACE},
    {"platform": scenes.PLACE | {"latitude_deg": 10, "start_time": "2026-06-01T00:00:00Z"}},
)


def flights(*parts):
    """The streams that come out, each with its first pulse and its samples without repeats; and the intake."""
    intake, found, samples = Intake(scenes.scene().config), [], {}
    events = [event for part in parts for frames in part for event in intake.take(frames, 0)]
    for stream, block in [*events, *intake.end()]:
        if block:
            samples = dict(enumerate(block.samples, block.first_pulse)) | samples
        else:
            found.append((stream, min(samples), np.array([samples[pulse] for pulse in sorted(samples)])))
            samples = {}
    return found, intake


def assert_both_whole(found, old, new, lost=0):
    assert [first for _, first, _ in found][1:] == [lost]
    assert np.array_equal(found[0][2], old) and np.array_equal(found[1][2], new[lost:])


@pytest.mark.parametrize("lost", [0, 1, 15])
@pytest.mark.parametrize("new", [NEW, OLD, NEW.repeat(2, axis=2)], ids=["other samples", "the same", "other bins"])
@pytest.mark.parametrize("ended", [False, True])
def test_a_restart_gets_its_own_header_and_all_its_pulses(lost, new, ended):
    found, _ = flights(stream_frames(OLD, **HERE), [end_frames()] * ended, stream_frames(new, **THERE)[lost:])
    assert_both_whole(found, OLD, new, 100 * lost)
    platforms = [stream.config.platform for stream, _, _ in found]
    assert [(each.latitude_deg, each.start_time.month) for each in platforms] == [(45.3, 5), (10, 6)]


@pytest.mark.parametrize("size", [1, 30, 1900])
@pytest.mark.parametrize("old_pulses", [slice(2000), slice(150), slice(1500, 2000)], ids=["long", "short", "joined"])
def test_a_restart_without_its_first_block_is_known_by_its_samples(size, old_pulses):
    old = [block_frames(OLD[at : at + 50], at) for at in range(2000)[old_pulses][::50]]
    found, intake = flights(old, [block_frames(NEW[at : at + size], at) for at in range(100, 2000, size)])
    assert_both_whole(found, OLD[old_pulses], NEW, 100)
    assert +intake.counters == {"sender_restarts": 1}


@pytest.mark.parametrize("lost", [0, 1])
def test_receivers_that_send_one_channel_each_restart_together(lost):
    def apart(samples, **header):
        channels = (stream_frames(samples[:, n : n + 1], channel=n, **header if n else {}) for n in (0, 1))
        return [frames for pair in zip(*channels, strict=True) for frames in pair]

    found, _ = flights(apart(OLD, **HERE), apart(NEW, **THERE)[2 * lost :])
    assert_both_whole(found, OLD, NEW, 100 * lost)
    assert [stream.config.platform.latitude_deg for stream, _, _ in found] == [45.3, 10]


def test_a_header_that_was_overtaken_still_counts():
    messages = [block_frames(OLD[:100], 0, **THERE), *stream_frames(OLD)[1:]]
    ((stream, first, samples),), _ = flights([messages[1], messages[0]], messages[2:])
    assert (stream.config.platform.latitude_deg, first) == (10, 0) and np.array_equal(samples, OLD)


def test_a_new_header_after_a_jump_ahead_is_a_restart():
    found, _ = flights(stream_frames(OLD[:300], **HERE), stream_frames(NEW, **THERE)[9:])
    assert_both_whole(found, OLD[:300], NEW, 900)


def test_a_flight_whose_header_was_lost_is_not_placed_or_dated_as_the_last():
    (_, (stream, _, _)), _ = flights(stream_frames(OLD, radar={"prf_hz": 800}, **HERE), stream_frames(NEW)[1:])
    platform = stream.config.platform
    assert (platform.latitude_deg, platform.start_time, stream.config.radar.prf_hz) == (None, None, 800)
    assert "header was lost" in stream.warnings[0]


def test_a_restart_that_cannot_be_used_is_not_taken_for_more_of_the_old_flight():
    found, intake = flights(stream_frames(OLD[:1000]), stream_frames(NEW, radar={"carrier_hz": 5.3}))
    assert len(found) == 1 and np.array_equal(found[0][2], OLD[:1000])
    assert +intake.counters == {"messages_bad_settings": 20}


@pytest.mark.parametrize(
    "extra",
    [
        stream_frames(OLD[:1000])[1:],
        stream_frames(OLD[:1000].astype(np.float32)),
        [block_frames(NEW[:100], 300)],
        [block_frames(NEW[:400], 300)],
        [block_frames(NEW[:9], 300), block_frames(NEW[:9], 309)],
        [block_frames(NEW[:9, :1], 0)],
        [block_frames(NEW[:9], 0, radar={"carrier_hz": 5.3})],
    ],
    ids=["backlog", "as floats", "stray", "long stray", "two strays", "wrong shape", "wrong header"],
)
def test_repeats_and_strays_end_no_flight(extra):
    messages = stream_frames(OLD)
    ((_, _, samples),), _ = flights(messages[:10], extra, messages[10:])
    assert np.array_equal(samples, OLD)


def test_a_header_that_follows_the_aircraft_is_no_restart_even_at_a_gap():
    sent = [block_frames(OLD[at : at + 100], at, platform={"height_m": 2400 + at / 100}) for at in range(0, 2000, 100)]
    found, _ = flights(sent[:5], sent[7:])
    assert [len(samples) for _, _, samples in found] == [1800]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (stream_frames(OLD)[1:], "1,900 pulses are dropped as repeated or late"),
        ([end_frames(), *stream_frames(OLD)[1:]], "1,900 pulses are dropped since their stream has ended"),
        ([block_frames(NEW[:9], 2000 + 20 * n) for n in range(10)], "99 pulses are missing"),
        ([block_frames(NEW[:9], 10**9 * n) for n in range(1, 20)], "171 pulses are dropped for a wild first_pulse"),
        (
            [block_frames(NEW[:100, :1], 2000 + 100 * n, channel=0) for n in range(30)],
            "3,000 pulses are dropped for want",
        ),
        ([block_frames(NEW[:9, :1], 2000 + 9 * n) for n in range(6)], "6 messages are dropped for their shape"),
        ([[b"\xc1"]] * 6, "6 messages are dropped as malformed"),
    ],
)
def test_a_steady_loss_is_a_warning_while_it_lasts(more, words, caplog):
    _, intake = flights(stream_frames(OLD), more)
    (warning,) = intake.losses.warnings(since_s=0)
    assert warning.startswith(words) and caplog.text.count(warning.partition(" ")[2]) == 1
    assert intake.losses.warnings(since_s=1) == []


def test_an_odd_loss_is_only_counted():
    messages = stream_frames(OLD)
    _, intake = flights(messages[:5], [messages[2], [b"\xc1"]], messages[15:])
    assert intake.losses.warnings(since_s=0) == []
    assert +intake.tally == {"pulses_late": 100, "messages_malformed": 1, "pulses_missing": 1000}


@pytest.mark.slow
def test_record_keeps_both_flights_apart_and_warns_of_what_it_drops(config_file, tmp_path):
    (tmp_path / "f-2.nav.csv").write_text("someone's own")
    new = stream_frames(NEW, **THERE)[1:]
    with serving("record", "--config", config_file, "--out", tmp_path / "f", "--input", ANY_PORT) as recorder:
        send(recorder.addresses[0], [*stream_frames(OLD, **HERE), *new, *new])
        while "repeated or late" not in (line := recorder.stderr.readline()):
            assert line
        recorder.terminate()
        assert "sender_restarts 1" in finish(recorder)
    recording = open_recording(tmp_path / "f-3")
    assert (recording.span, recording.config.platform.latitude_deg) == (range(100, 2000), 10)
    assert np.array_equal(recording.pulses.read(0, 1900), NEW[100:])
    assert (tmp_path / "f-2.nav.csv").read_text() == "someone's own"
