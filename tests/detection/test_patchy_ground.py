"""Every method over fields and a lake."""

import numpy as np
import pytest

from tests import scenes
from tests.detection.builders import METHODS

pytestmark = pytest.mark.slow

RATE = 1e-4


def country(near_m=3450, far_m=3750, **changes):
    lake = {"kind": "water", "outline_m": [[100, near_m], [400, near_m], [450, far_m], [150, far_m]]}
    ground = {"clutter_db": 22, "patch_db": 5, "patch_m": 90}
    tables = {"range_bins": 160, "duration_s": 4, "ground": ground, "areas": [lake], "mismatch": scenes.MISMATCH}
    return scenes.scene(**tables | changes)


def segments(described, processing=None, **detection):
    config = scenes.settings(described, detection={"false_alarm_rate": RATE} | detection, processing=processing or {})
    return scenes.of_type(scenes.process(config, scenes.pulses(described)), "segment")


def assert_holds_its_rate(records):
    """Within 5 times is the promise. About 80 cells are due, so a tenth of them is over four sampling errors away."""
    over, tested = (sum(each[key] for each in records) for key in ("cells_over_threshold", "cells_tested"))
    assert RATE / 10 < over / tested < 5 * RATE


@pytest.mark.parametrize("method", ["dpca", *METHODS])
def test_each_method_holds_its_rate(method):
    assert_holds_its_rate(segments(country(), method=method))


@pytest.mark.parametrize(
    "detection",
    [
        {"method": "eigenvalue_phase", "window_cells": (3, 3)},
        {"method": "magnitude_phase", "window_cells": (9, 1)},
        {"method": "likelihood_ratio", "majority_vote": True},
    ],
)
def test_other_windows_and_votes_hold_it(detection):
    assert_holds_its_rate(segments(country(), **detection))


def test_three_channels_hold_it():
    assert_holds_its_rate(segments(country(radar=scenes.RADAR | {"phase_centers_m": [0, -0.27, -0.7]})))


@pytest.mark.parametrize("method", ["dpca", *METHODS])
def test_each_method_sees_a_vehicle_among_the_fields(method):
    records = segments(country(vehicles=[scenes.vehicle(2.0, 3320, 6, 3, 20)]), method=method)
    near = [each["detections"] for each in records if abs(each["time_s"] - 2.0) < 0.4]
    hits = [any(abs(each["slant_range_m"] - np.hypot(3320, 2400)) < 8 for each in found) for found in near]
    assert np.mean(hits) > 0.5


@pytest.mark.parametrize("method", ["dpca", "hyperbolic"])
def test_workers_do_not_change_the_records(method):
    described = country(range_bins=1024, duration_s=0.6)
    one, two = (scenes.results(segments(described, {"workers": count}, method=method)) for count in (1, 2))
    assert one == two and sum(each["cells_over_threshold"] for each in one) > 0
