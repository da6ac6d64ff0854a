"""Spoilt pulses and wrong settings, against the processor."""

import numpy as np
import pytest

from streamgmti import Processor
from tests import scenes
from tests.scenes import assert_all_found, of_type, process

SPOILT = slice(1500, 1560)


def flagged(records, flag):
    return [segment for segment in of_type(records, "segment") if flag in segment["flags"]]


def detections(records):
    return sum(len(segment["detections"]) for segment in of_type(records, "segment"))


@pytest.mark.slow
def test_targets_carry_on_across_a_gap_whose_edges_make_no_detections(traffic, samples, reference):
    processor = Processor(traffic.config)
    records = processor.push(samples[:1400]) + processor.push(samples[1530:], first_pulse=1530) + processor.flush()
    records = [record.to_dict() for record in records]
    assert_all_found(traffic, records)
    assert [each["first_pulse"] for each in flagged(records, "gap")] == [1344, 1376, 1472, 1504]
    assert all(each["cells_tested"] == 0 and each["detections"] == [] for each in flagged(records, "gap"))
    assert detections(records) < detections(reference)
    assert any("cut" in target["flags"] for target in of_type(records, "target"))
    counters = records[-1]["counters"]
    assert (counters["pulses_missing"], counters["pulses_received"]) == (130, len(samples) - 130)


@pytest.mark.slow
def test_a_huge_gap_costs_nothing(traffic, samples):
    processor = Processor(traffic.config)
    records = processor.push(samples) + processor.push(samples, first_pulse=1 << 40) + processor.flush()
    assert sum(record.type == "target" for record in records) == 8
    assert records[-1].counters["pulses_missing"] == (1 << 40) - len(samples)


@pytest.mark.slow
def test_repeated_pulses_are_dropped(traffic, samples, reference):
    processor = Processor(traffic.config)
    records = processor.push(samples[:900]) + processor.push(samples[:100], first_pulse=0)
    records += processor.push(samples[800:], first_pulse=800) + processor.flush()
    assert scenes.results_in_order(record.to_dict() for record in records) == scenes.results_in_order(reference)
    assert records[-1].counters["pulses_late"] == 200


@pytest.mark.slow
def test_joining_in_mid_stream_keeps_the_frame(traffic, samples):
    processor = Processor(traffic.config)
    records = [each.to_dict() for each in processor.push(samples[301:], first_pulse=301) + processor.flush()]
    assert_all_found(traffic, records)
    assert (records[0]["first_pulse"], records[-1]["counters"]["pulses_before_start"]) == (320, 301)


def _burst(pulses):
    pulses[SPOILT] += 300 * np.random.default_rng(0).standard_normal(pulses[SPOILT].shape)


def _faint_channel(pulses):
    pulses[SPOILT, 1] = np.random.default_rng(0).standard_normal(pulses[SPOILT, 1].shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "spoil"),
    [
        ("not_finite", lambda pulses: pulses[SPOILT, 0, 7].fill(np.nan)),
        ("not_finite", lambda pulses: pulses[SPOILT, 1, 7].fill(np.inf)),
        ("zeros", lambda pulses: pulses[SPOILT].fill(0)),
        ("dead_channel", lambda pulses: pulses[SPOILT, 1].fill(0)),
        ("dead_channel", _faint_channel),
        ("interference", _burst),
        ("interference", lambda pulses: pulses[SPOILT, :, 9].fill(1e30)),
    ],
)
def test_spoilt_pulses_are_flagged_and_poison_nothing(traffic, reference, flag, spoil):
    pulses = scenes.pulses(traffic).copy()
    spoil(pulses)
    records = process(traffic.config, pulses)
    assert [each["first_pulse"] for each in flagged(records, flag)] == [1440, 1472, 1504, 1536]
    assert records[-1]["counters"]["pulses_rejected"] == 60
    assert detections(records) <= detections(reference)
    assert records[-1]["calibration"] == pytest.approx(reference[-1]["calibration"], rel=0.03, abs=0.5)
    assert_all_found(traffic, records)


@pytest.mark.slow
def test_vehicles_are_found_through_regular_interference(traffic):
    pulses = scenes.pulses(traffic).copy()
    pulses[400:3200:60] *= 100
    records = process(traffic.config, pulses)
    assert records[-1]["counters"]["pulses_rejected"] == len(pulses[400:3200:60])
    assert_all_found(traffic, records, 20, 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [250, 32767])
def test_clipping_is_flagged(traffic, samples, reference, limit):
    clipped = samples.astype(int) * (limit // 250) // (1 if limit == 250 else 12)
    assert not flagged(reference, "clipped")
    clipped[SPOILT] = np.clip(clipped[SPOILT] * (1 if limit == 250 else 12), -limit, limit)
    assert flagged(process(traffic.config, np.clip(clipped, -32767, 32767).astype(np.int16)), "clipped")


@pytest.mark.slow
def test_a_step_in_gain_and_phase_is_followed():
    described = scenes.scene(duration_s=9, vehicles=[scenes.vehicle(7, 3400, 9, 7)])
    pulses = scenes.pulses(described).copy()
    pulses[700:] *= np.array([[10], [10j]], np.complex64)
    records = process(described.config, pulses)
    assert_all_found(described, records)
    assert records[-1]["calibration"]["channel_phase_rad"] == pytest.approx(-np.pi / 2, abs=0.05)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_stream_of_nothing_gives_flagged_segments(traffic, value):
    records = process(traffic.config, np.full((500, 2, 96), value, np.complex64))
    assert {tuple(each["flags"]) for each in of_type(records, "segment")} == {
        ("zeros" if value == 0 else "not_finite",)
    }
    assert records[-1]["counters"]["pulses_rejected"] == 480


@pytest.mark.slow
def test_detections_are_capped_and_the_rest_counted():
    described = scenes.scene(range_bins=512, duration_s=0.5, ground={"clutter_db": -100})
    records = scenes.fly(described, detection={"false_alarm_rate": 0.1}, processing={"segment_pulses": 256})
    assert len(records[0]["detections"]) == 1000 and "capped" in records[0]["flags"]
    assert records[-1]["counters"]["detections_dropped"] > 0


@pytest.mark.slow
def test_open_tracks_are_capped_and_the_rest_counted(traffic, samples, monkeypatch):
    monkeypatch.setattr("streamgmti.association.tracker.MAX_OPEN_TRACKS", 1)
    counters = process(traffic.config, samples)[-1]["counters"]
    assert counters["tracks_dropped"] > 0 and counters["targets"] < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "conjugate", "words"),
    [
        ({"radar": {"phase_centers_m": [-0.27, 0]}}, False, "swapped"),
        ({"radar": {"phase_centers_m": [0, -0.54]}}, False, "halve radar.phase_centers_m"),
        ({"radar": {"phase_centers_m": [0, -0.135]}}, False, "baseline in radar.phase_centers_m"),
        ({"radar": {"prf_hz": 1000}}, False, "radar.prf_hz seems 0."),
        ({"radar": {"prf_hz": 500}}, False, "radar.prf_hz seems 1."),
        ({}, True, "recording.conjugate"),
    ],
)
def test_status_names_the_setting_that_the_data_contradict(changes, conjugate, words):
    described = scenes.traffic(ground={"points_per_km2": 60, "patch_m": 30})
    pulses = scenes.pulses(described)
    records = process(scenes.settings(described, **changes), pulses.conj() if conjugate else pulses)
    (warning,) = records[-1]["warnings"]
    assert words in warning
    flags = [target["flags"] for target in of_type(records, "target")]
    assert flags and all("suspect_settings" in each for each in flags)


@pytest.mark.slow
def test_right_settings_bring_no_warning(reference):
    assert reference[-1]["warnings"] == []
    assert reference[-1]["calibration"]["channel_lag_pulses"] == pytest.approx(0.27 * 657 / 128, abs=0.02)
