"""Offsets, interference, steps and breaks in simulated pulses."""

import numpy as np
import pytest
from scipy.signal import resample

from streamgmti import Processor
from tests import scenes, spoiling
from tests.scenes import of_type
from tests.spoiling import BREAK, assert_mended, mended, run, suspects

pytestmark = pytest.mark.slow

TRAFFIC = scenes.traffic()
# The first vehicle has left the beam before the break, and the second comes after it.
LONG = scenes.scene(duration_s=8, vehicles=[scenes.vehicle(1.6, 3300, 9, 7), scenes.vehicle(6, 3400, -9, 7)])
LATE_BREAK = 2800


@pytest.fixture
def spoilt():
    return spoiling.pulses(TRAFFIC)


def cancellation_db(records):
    return records[-1]["calibration"]["cancellation_db"]


@pytest.mark.parametrize("described", [TRAFFIC, spoiling.CALM, spoiling.SWAYING])
def test_sound_pulses_are_left_alone(described):
    records = run(described)
    assert mended(records) == {} and records[-1]["calibration"]["missed_sway_mps2"] == 0
    assert_mended(described, records)


@pytest.mark.parametrize(("size", "first_pulse"), [(0.2, 0), (10, 0), (1, BREAK), (0.3, BREAK)])
def test_an_offset_is_removed(size, first_pulse, spoilt):
    # The calibration starts afresh with the offset, so it is held against one of the same ground.
    reference = run(TRAFFIC, spoilt[first_pulse:])
    spoilt[first_pulse:] += size * spoiling.rms(spoilt) * np.array([[1j], [0.8]])
    records = run(TRAFFIC, spoilt)
    assert_mended(TRAFFIC, records)
    assert mended(records)["pulses_offset"] > 0.9 * (len(spoilt) - first_pulse)
    # This is measured in the very Doppler row of the offset, where the smallest of them costs over 10 dB if it stays.
    assert cancellation_db(records) == pytest.approx(cancellation_db(reference), abs=0.5)


@pytest.mark.parametrize(
    ("size", "cycles_per_bin", "width", "span"),
    [
        (1, 0.13, 0, slice(None)),
        (30, -0.31, 0, slice(None)),
        (2, 0.2, 0.03, slice(None)),
        (5, 0.1, 0, slice(900, 2500)),
    ],
)
def test_narrow_band_interference_is_removed(size, cycles_per_bin, width, span, spoilt, reference):
    spoilt[span] += size * spoiling.rms(spoilt) * spoiling.interference(spoilt.shape, cycles_per_bin, width)[span]
    records = run(TRAFFIC, spoilt)
    assert_mended(TRAFFIC, records)
    assert mended(records)["pulses_interfered"] > 0.95 * len(spoilt[span])
    assert records[-1]["counters"]["pulses_rejected"] == 0
    assert cancellation_db(records) == pytest.approx(cancellation_db(reference), abs=1)


def test_the_ground_is_left_alone_once_strong_interference_has_ended(spoilt):
    spoilt[900:2500] += 8 * spoiling.rms(spoilt) * spoiling.interference(spoilt.shape, 0.13)[900:2500]
    # It is removed from whole hops of 32 pulses, and from at most one more.
    assert mended(run(TRAFFIC, spoilt)) == {"pulses_interfered": pytest.approx(2544 - 896, abs=16)}


def test_a_lake_with_bright_points_is_neither_interference_nor_a_fault_of_the_channels_or_the_clock():
    lake = {"kind": "water", "outline_m": [[300, 2000], [3000, 2000], [2900, 5000], [400, 5000]]}
    ground, flight = {"points_per_km2": 15, "points_db": [20, 40]}, spoiling.SWAY | {"yaw_deg": 1}
    records = run(scenes.traffic(duration_s=10, areas=[lake], ground=ground, flight=flight, vehicles=[]))
    assert mended(records) == {} and records[-1]["warnings"] == []


@pytest.mark.parametrize("factor", [4, 8])
def test_an_echo_that_is_much_oversampled_in_range_is_no_interference(factor, spoilt):
    samples = resample(spoilt[:700], factor * spoilt.shape[2], axis=2)
    assert mended(run(TRAFFIC, samples, radar={"range_spacing_m": 4 / factor})) == {}


@pytest.mark.parametrize(
    ("channels", "gain", "bins", "pulse"),
    [
        ([1], -1, 0, BREAK),
        ([0], 1j, 0, 1660),
        ([1], 1.5, 0, 1632),
        ([0, 1], -1j, 0, BREAK),
        ([1], 1, 2, BREAK),
        ([0], 1j, -3, 1661),
    ],
)
def test_a_step_in_a_channel_is_followed(channels, gain, bins, pulse, spoilt, reference):
    spoilt[pulse:, channels] = gain * np.roll(spoilt[pulse:, channels], bins, axis=2)
    records = run(TRAFFIC, spoilt)
    assert_mended(TRAFFIC, records)
    assert mended(records) == {"channel_steps": 1}
    # A step in the wrong channel would break each vehicle's phase history.
    for own, sound in zip(
        *(sorted(of_type(each, "target"), key=lambda t: t["time_s"]) for each in (records, reference)), strict=True
    ):
        assert own["snr_db"] == pytest.approx(sound["snr_db"], abs=0.5)
    turned = reference[-1]["calibration"]["channel_phase_rad"] + np.angle(gain) * ((0 in channels) - (1 in channels))
    assert abs(np.exp(1j * records[-1]["calibration"]["channel_phase_rad"]) - np.exp(1j * turned)) < 0.05


def test_mending_does_not_depend_on_the_blocks_or_the_workers(spoilt):
    spoilt += spoiling.rms(spoilt) * (0.5 + spoiling.interference(spoilt.shape, 0.2)).astype(np.complex64)
    spoilt[1660:, 1] *= 1j
    whole, processor = run(TRAFFIC, spoilt), Processor(scenes.settings(TRAFFIC, processing={"workers": 3}))
    records = [each for block in np.array_split(spoilt, 77) for each in processor.push(block)] + processor.flush()
    assert mended(whole).keys() == {"pulses_offset", "pulses_interfered", "channel_steps"}
    assert scenes.results(each.to_dict() for each in records) == scenes.results(whole)


def _window(bins):
    return lambda pulses: np.concatenate([pulses[:LATE_BREAK], np.roll(pulses[LATE_BREAK:], -bins, axis=2)])


def _lost_pulses(count):
    return lambda pulses: np.delete(pulses, LATE_BREAK + np.arange(count), axis=0)


def _lost_samples(pulses):
    stream = np.delete(pulses.transpose(0, 2, 1).reshape(-1, 2), LATE_BREAK * 96 + np.arange(29), axis=0)
    return stream[: len(stream) // 96 * 96].reshape(-1, 96, 2).transpose(0, 2, 1)


def _slipped_channel(count):
    def spoil(pulses):
        pulses[LATE_BREAK:, 1] = pulses[LATE_BREAK - count : -count, 1].copy()
        return pulses

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (_window(7), "window has moved by about +28 m"),
        (_window(-2), "window has moved by about -8 m"),
        (_lost_samples, "samples were lost"),
        (_lost_pulses(2), "pulses or samples were lost"),
        (_lost_pulses(150), "pulses or samples were lost"),
        (_slipped_channel(1), "channel 1 has fallen behind channel 0 by +1 pulses"),
    ],
)
def test_a_break_is_named_with_its_time_and_flags_what_follows(spoil, words):
    records = run(LONG, spoil(spoiling.pulses(LONG)))
    assert records[-1]["warnings"][0].startswith(f"from {LATE_BREAK / 657:.2f} s on")
    assert words in records[-1]["warnings"][0] and mended(records) == {"breaks": 1}
    assert suspects(records)[0] is False and set(suspects(records)[1:]) == {True}
    broken = [each for each in of_type(records, "segment") if "break" in each["flags"]]
    assert [each["first_pulse"] for each in broken] == [2752, 2784] and not any(each["cells_tested"] for each in broken)


def test_a_channel_that_slips_too_far_for_the_ground_to_cancel_is_named():
    records = run(LONG, _slipped_channel(2)(spoiling.pulses(LONG)))
    (warning,) = records[-1]["warnings"]
    assert warning.startswith(f"from {LATE_BREAK / 657:.2f} s on, channel 1 has fallen behind channel 0 by +2 pulses")
    assert suspects(records).count(False) == 1 and not suspects(records)[0]


def test_every_second_pulse_inverted_in_mid_flight_is_named_on_even_ground_too():
    samples = spoiling.pulses(LONG)
    samples[LATE_BREAK + 1 :: 2] *= -1
    records = run(LONG, samples)
    assert any("every second pulse" in each for each in records[-1]["warnings"])
    assert suspects(records).count(False) == 1 and not suspects(records)[0]


def test_a_window_that_moves_back_ends_its_fault():
    samples = spoiling.pulses(LONG)
    samples[2100:2500] = np.roll(samples[2100:2500], 5, axis=2)
    records = run(LONG, samples)
    (warning,) = records[-1]["warnings"]
    assert warning.startswith("from 3.20 to 3.81 s") and suspects(records)[-1] is False


def test_a_noisy_pulse_or_a_marked_gap_is_no_break(spoilt):
    spoilt[[900, 1500, 1501]] += spoiling.rms(spoilt) * np.random.default_rng(0).standard_normal((3, 2, 96))
    processor = Processor(TRAFFIC.config)
    records = processor.push(spoilt[:2000]) + processor.push(spoilt[2001:], first_pulse=2001) + processor.flush()
    assert records[-1].warnings == () and records[-1].counters["breaks"] == 0


def test_a_step_that_a_gap_hides_is_named(spoilt):
    spoilt[BREAK:, 1] *= -1
    processor = Processor(TRAFFIC.config)
    records = processor.push(spoilt[: BREAK - 20]) + processor.push(spoilt[BREAK:], first_pulse=BREAK)
    records = [each.to_dict() for each in records + processor.flush()]
    spoiling.assert_named(records, "balance jumped", "from 2.")


@pytest.mark.parametrize("late", [1, -1, 12])
def test_a_late_channel_is_named_with_both_causes_and_a_setting_mends_it(late, spoilt):
    spoilt[:, 1] = np.roll(spoilt[:, 1], late, axis=0)
    warning = run(TRAFFIC, spoilt)[-1]["warnings"][0]
    assert f"radar.channel_delays_pulses = [0, {late}]" in warning and "radar.phase_centers_m" in warning
    assert_mended(TRAFFIC, run(TRAFFIC, spoilt, radar={"channel_delays_pulses": [0, late]}))


def test_exchanged_axes_are_named(spoilt):
    (warning,) = run(TRAFFIC, spoilt[:1000].transpose(2, 1, 0), processing={"segment_pulses": 64})[-1]["warnings"]
    assert "recording.axes" in warning
