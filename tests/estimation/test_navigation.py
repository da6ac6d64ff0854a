import numpy as np
import pytest
from scipy.stats import chi2

from streamgmti import Processor
from streamgmti.records import STATE
from streamgmti.simulation.evaluation import summarize
from tests import scenes
from tests.scenes import assert_all_found, fly, matches, of_type

pytestmark = pytest.mark.slow

ROUGH_AIR = {"sway_m": 1, "yaw_wander_deg": 0.5, "speed_wander_mps": 1, "pitch_deg": 1, "navigation_hz": 20}


# The errors are those of the noise, under 2 m and 0.07 m/s. Sparse fixes get some room for their interpolation.
@pytest.mark.parametrize(("rate_hz", "position_m", "velocity_mps"), [(2, 4, 0.13), (20, 3, 0.1), (200, 3, 0.1)])
def test_sway_and_yaw_are_compensated(rate_hz, position_m, velocity_mps):
    described = scenes.traffic(flight=ROUGH_AIR | {"navigation_hz": rate_hz})
    # The ground's height is exact here. Its usual doubt would hide any error across track.
    records = fly(described, uncertainty={"ground_elevation_m": 0})
    assert_all_found(described, records, position_m, velocity_mps)

    found = matches(described, records)
    covariances = np.array([each.target["covariance"] for each in found])
    misfits = [each.error @ np.linalg.solve(each.target["covariance"], each.error) for each in found]
    assert max(misfits) < chi2.ppf(0.99, len(STATE))
    # The covariance does not cover the errors merely by being wide.
    sigmas = np.median(np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)), axis=0)
    assert np.hypot(*sigmas[:2]) < position_m and np.hypot(*sigmas[2:]) < 2 * velocity_mps


def test_without_navigation_the_same_sway_spoils_the_velocities():
    described = scenes.traffic(flight=ROUGH_AIR)
    figures = summarize(matches(described, fly(described, navigation=False)))
    assert figures["found"] < 4 or figures["median_velocity_error_mps"] > 1


def test_fixes_count_by_their_time_and_not_by_how_early_they_come():
    described = scenes.traffic(flight=ROUGH_AIR)
    fixes = scenes.fixes(described)
    processor = Processor(described.config)
    records = processor.push(scenes.pulses(described), navigation=fixes) + processor.flush()
    assert [record.to_dict() for record in records] == fly(described)


def test_wild_fixes_are_dropped_and_cost_the_others_nothing():
    described = scenes.traffic(flight=ROUGH_AIR)
    fixes = scenes.fixes(described)
    for index, change in ((40, {"time_s": 1e9}), (60, {"latitude_deg": 0.0}), (70, {"altitude_m": 0.0})):
        fixes[index] = fixes[index].model_copy(update=change)
    processor = Processor(described.config)
    records = [
        each.to_dict() for each in processor.push(scenes.pulses(described), navigation=fixes) + processor.flush()
    ]
    assert_all_found(described, records)
    assert records[-1]["counters"]["fixes_dropped"] == 2


def test_navigation_alone_places_the_targets_on_the_earth():
    described = scenes.traffic(flight={"navigation_hz": 10})
    nowhere = dict.fromkeys(("latitude_deg", "longitude_deg", "heading_deg"))
    placed, unplaced = (of_type(fly(described, platform=each), "target") for each in ({}, nowhere))
    assert len(placed) == 4
    for one, other in zip(placed, unplaced, strict=True):
        for key, tolerance in (("latitude_deg", 1e-5), ("longitude_deg", 1e-5), ("along_track_m", 1)):
            assert other[key] == pytest.approx(one[key], abs=tolerance)


def test_processing_resumes_after_a_turn():
    flight = {"navigation_hz": 10, "turns": [{"start_s": 4, "duration_s": 6, "angle_deg": -40}]}
    described = scenes.scene(
        duration_s=22, platform=scenes.PLACE, flight=flight, traffic={"count": 14, "snr_db": [6, 10]}
    )
    records = fly(described)
    found = matches(described, records)
    after = [each for each in found if each.mover and each.mover["beam_center_time_s"] > 15]
    assert len(after) >= 2 and all(each.target and abs(each.error[:2]).max() < 15 for each in after)
    assert summarize(found)["false"] == 0
    turning = [each["time_s"] for each in of_type(records, "segment") if "turning" in each["flags"]]
    assert 4 < min(turning) < 6 and 10 < max(turning) < 14


def test_navigation_that_stops_is_reported():
    described = scenes.traffic(flight={"navigation_hz": 10})
    processor = Processor(described.config)
    records = processor.push(scenes.pulses(described), navigation=scenes.blocks(described)[0].navigation)
    assert "navigation_stale" in [record for record in records if record.type == "segment"][-1].flags
    assert "navigation has stopped" in processor.status().warnings[0]
