import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymap3d import vincenty

from streamgmti import InputError, Processor
from streamgmti.model.geometry import wrap
from streamgmti.records import STATE, from_dict
from streamgmti.simulation.evaluation import true_state
from tests import scenes
from tests.scenes import assert_all_found, matches, of_type, process, results_in_order

pytestmark = pytest.mark.slow


def test_finds_every_vehicle(traffic, reference):
    assert_all_found(traffic, reference)


@settings(max_examples=6)
@given(st.lists(st.integers(1, 900), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 8 * len(sizes)))
def test_records_do_not_depend_on_the_blocks(traffic, samples, reference, sizes):
    processor, records = Processor(traffic.config), []
    edges = np.cumsum(np.resize(sizes, len(samples)))
    for block in np.split(samples, edges[edges < len(samples)]):
        records += processor.push(block, stream="test")
    assert [record.to_dict() for record in records + processor.flush()] == reference


def test_single_pulses_give_the_same_records(traffic, samples, reference):
    processor = Processor(traffic.config)
    records = [record for pulse in samples for record in processor.push(pulse[None], stream="test")]
    assert [record.to_dict() for record in records + processor.flush()] == reference


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_units_do_not_matter(traffic, scale):
    plain, scaled = (process(traffic.config, scenes.pulses(traffic) * np.float32(each)) for each in (1, scale))
    counts = [[len(each["detections"]) for each in of_type(records, "segment")] for records in (plain, scaled)]
    assert counts[0] == counts[1]
    states = [[[each[key] for key in STATE] for each in of_type(records, "target")] for records in (plain, scaled)]
    assert len(states[0]) == 4
    np.testing.assert_allclose(*states, atol=0.1)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("centers", [[0.0, -0.27], [0.0, 0.27]])
def test_signs(side, centers):
    described = scenes.traffic(radar={"phase_centers_m": centers, "look_side": side}, platform={"heading_deg": 0})
    radar, records = described.radar, scenes.fly(described)
    assert_all_found(described, records)
    for each in matches(described, records):
        target = each.target
        along, cross, along_mps, cross_mps = true_state(each.mover, target["time_s"])
        range_m, east = np.hypot(cross, 2400), 1 if side == "right" else -1
        radial_mps = cross_mps * cross / range_m
        assert target["radial_velocity_mps"] == pytest.approx(radial_mps, abs=0.3)
        assert target["slant_range_m"] == pytest.approx(range_m, abs=2)
        curvature = ((along_mps - 128) ** 2 + cross_mps**2 - radial_mps**2) / range_m
        assert target["doppler_slope_hz_per_s"] == pytest.approx(-2 * curvature / radar.wavelength_m, rel=0.01)
        assert target["course_deg"] == pytest.approx(np.degrees(np.arctan2(east * cross_mps, along_mps)) % 360, abs=2)
        distance, bearing = vincenty.vdist(45.3, -75.9, target["latitude_deg"], target["longitude_deg"])
        place = distance * np.exp(1j * np.radians(bearing))
        assert abs(place - complex(along, east * cross)) < 12

        segment = min(of_type(records, "segment"), key=lambda segment: abs(segment["time_s"] - target["time_s"]))
        seen = min(segment["detections"], key=lambda detection: abs(detection["slant_range_m"] - range_m))
        doppler_hz = -2 * radial_mps / radar.wavelength_m
        assert seen["doppler_hz"] == pytest.approx(wrap(doppler_hz, radar.prf_hz), abs=25)
        # A wrapped Doppler is co-registered as its alias, which turns the phase with it.
        phase = -2 * np.pi * wrap(doppler_hz, radar.prf_hz) * 0.27 / 128
        assert abs(wrap(seen["ati_phase_rad"] - phase, 2 * np.pi)) < 0.9


@pytest.mark.parametrize("radial_mps", [-2.0, 2.0])
def test_ati_phase_is_positive_for_a_receding_vehicle(radial_mps):
    described = scenes.scene(vehicles=[scenes.vehicle(2.5, 3400, 10, radial_mps * np.hypot(3400, 2400) / 3400, 30)])
    near = [each for each in of_type(scenes.fly(described), "segment") if abs(each["time_s"] - 2.5) < 0.3]
    phase = np.median([each["detections"][0]["ati_phase_rad"] for each in near])
    assert phase == pytest.approx(4 * np.pi * 0.27 * radial_mps / (described.radar.wavelength_m * 128), abs=0.05)


def test_records_are_strict_json_in_sequence_and_convert_back(reference):
    assert json.loads(json.dumps(reference, allow_nan=False)) == reference
    assert [record["sequence"] for record in reference] == list(range(len(reference)))
    assert [from_dict(record).to_dict() for record in reference] == reference
    first = reference[0]
    assert (first["first_pulse"], first["pulses"], first["time_s"]) == (0, 64, 31.5 / 657)
    assert first["utc"] == "2026-05-01T09:30:00.047945Z"


def test_a_target_follows_within_a_second_of_leaving_the_beam(traffic, reference):
    now_s = 0
    for record in reference:
        if record["type"] == "segment":
            now_s = (record["first_pulse"] + record["pulses"]) / 657
        elif record["type"] == "target":
            dwell_s = traffic.radar.beamwidth_rad * record["slant_range_m"] / (128 - record["along_track_velocity_mps"])
            assert 0 < now_s - record["time_s"] - dwell_s / 2 < 1


def test_a_new_stream_ends_the_old_one(traffic, samples, reference):
    processor = Processor(traffic.config)
    records = processor.push(samples, stream="one") + processor.push(samples, stream="two") + processor.flush()
    records = [record.to_dict() for record in records]
    assert [record["stream"] for record in records] == ["one"] * len(reference) + ["two"] * len(reference)
    assert results_in_order(records) == 2 * results_in_order(reference)
    assert processor.flush() == []


@pytest.mark.parametrize(
    ("block", "first_pulse", "cause"),
    [
        (np.zeros((4, 3, 96), complex), None, "3 channels"),
        (np.zeros((4, 2, 95), complex), None, "95 range bins"),
        (np.zeros((4, 2, 96)), None, "fourth axis"),
        (np.zeros((4, 2, 96), complex), -1, "first_pulse"),
    ],
)
def test_a_bad_block_changes_nothing(traffic, samples, reference, block, first_pulse, cause):
    processor = Processor(traffic.config)
    records = processor.push(samples[:1000], stream="test")
    with pytest.raises(InputError, match=cause):
        processor.push(block, first_pulse=first_pulse)
    records += processor.push(samples[1000:]) + processor.flush()
    assert [record.to_dict() for record in records] == reference


@pytest.mark.parametrize(
    "changes",
    [
        {"processing": {"segment_pulses": 100, "hop_pulses": 33}},
        {"processing": {"segment_pulses": 64, "hop_pulses": 8}},
        {"processing": {"segment_pulses": 127, "hop_pulses": 127}},
        {"estimation": {"method": "center_of_mass"}},
    ],
)
def test_other_settings_find_the_same_vehicles(traffic, samples, changes):
    assert_all_found(traffic, process(scenes.settings(traffic, **changes), samples), 20, 0.8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"processing": {"segment_pulses": 64, "hop_pulses": 65}}, "hop_pulses"),
        ({"processing": {"memory_limit_mb": 1}}, "memory_limit_mb"),
        ({"platform": {"height_m": 5000}}, "before the ground"),
        ({"processing": {"segment_pulses": 16}, "radar": {"phase_centers_m": [0, 2]}}, "lags"),
    ],
)
def test_settings_that_cannot_work_are_refused(traffic, samples, changes, cause):
    with pytest.raises(InputError, match=cause):
        process(scenes.settings(traffic, **changes), samples)
