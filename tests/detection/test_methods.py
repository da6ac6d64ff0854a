import numpy as np
import pytest

from tests import scenes
from tests.detection.builders import METHODS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", ["dpca", *METHODS])
def test_each_method_holds_its_rate_on_even_clutter(method):
    described = scenes.scene(
        range_bins=256, duration_s=4, ground={"clutter_db": 20, "patch_db": 0}, mismatch=scenes.MISMATCH
    )
    config = scenes.settings(described, detection={"method": method, "false_alarm_rate": 1e-4})
    segments = scenes.of_type(scenes.process(config, scenes.pulses(described)), "segment")
    over, tested = (sum(each[key] for each in segments) for key in ("cells_over_threshold", "cells_tested"))
    assert 0.5e-4 < over / tested < 2e-4


@pytest.mark.parametrize("method", METHODS)
def test_each_method_sees_a_slow_vehicle_in_the_clutter_band(method):
    described = scenes.scene(vehicles=[scenes.vehicle(2.5, 3400, 6, 3, 20)], ground={"patch_db": 0})
    records = scenes.process(
        scenes.settings(described, detection={"method": method, "false_alarm_rate": 1e-4}), scenes.pulses(described)
    )
    near = [each["detections"] for each in scenes.of_type(records, "segment") if abs(each["time_s"] - 2.5) < 0.4]
    hits = [any(abs(each["slant_range_m"] - np.hypot(3400, 2400)) < 8 for each in found) for found in near]
    assert np.mean(hits) > 0.5
    scenes.assert_all_found(described, records)


def test_a_third_channel_removes_a_blind_speed_of_the_first_two():
    """Over a baseline of two pulses, half the PRF turns the phase by 2π. The ground fills every row."""

    def snr_db(*centers):
        radar = {"phase_centers_m": [0, -2 * 128 / 400, *centers], "prf_hz": 400}
        blind_mps = 200 * 0.0566 / 2 * np.hypot(3400, 2400) / 3400
        described = scenes.scene(
            radar=radar, ground={"clutter_db": 25}, vehicles=[scenes.vehicle(2.5, 3400, 8, blind_mps, 0)]
        )
        found = scenes.matches(described, scenes.fly(described))
        assert len(found) == 1
        return found[0].target["snr_db"] if found[0].target else 0

    assert snr_db() < 20 and snr_db(-0.27) > 24


def test_a_third_channel_resolves_the_doppler_alias():
    radar = {"range_spacing_m": 400, "phase_centers_m": [0, -128 / 657, -0.5]}
    described = scenes.scene(range_bins=32, radar=radar, duration_s=9, vehicles=[scenes.vehicle(4.5, 7000, 5, 6, -5)])
    (found,) = scenes.matches(described, scenes.fly(described))
    assert "ambiguous" not in found.target["flags"] and abs(found.error[3]) < 0.5
