"""A target's record, against the path that its vehicle was given."""

from collections import Counter

import numpy as np
import pytest

from streamgmti.model.flight import Flight
from streamgmti.model.ground import NO_RELIEF, Ground
from streamgmti.model.roads import Road
from streamgmti.pipeline.report import target_record
from streamgmti.records import STATE
from tests import scenes
from tests.pipeline.builders import PLAN, placement_of, vehicle_on
from tests.strips import CROSS_M, CROSSING_S, FLAT, HEIGHT, SPEED, driving, true_state

ALONG_MPS, CROSS_MPS = 12.0, -5.0
PATH = driving(ALONG_MPS, CROSS_MPS)
RANGE_M = np.hypot(CROSS_M, HEIGHT)


def record_of(placement):
    return target_record(placement, None, FLAT, PLAN, 7)


def test_the_state_and_what_follows_from_it_are_those_of_a_vehicle_abeam():
    target = record_of(placement_of(vehicle_on(PATH)))
    assert [getattr(target, name) for name in STATE] == pytest.approx(true_state(PATH, CROSSING_S))
    assert (target.id, target.time_s, target.speed_mps, target.snr_db) == pytest.approx((7, CROSSING_S, 13, 30))
    assert target.slant_range_m == pytest.approx(RANGE_M) and target.latitude_deg is None
    radial_mps = CROSS_MPS * CROSS_M / RANGE_M
    slope_hz_per_s = -2 * ((SPEED - ALONG_MPS) ** 2 + CROSS_MPS**2 - radial_mps**2) / (PLAN.wavelength_m * RANGE_M)
    assert target.doppler_slope_hz_per_s == pytest.approx(slope_hz_per_s, rel=1e-4)


def test_the_radial_velocity_leaves_out_the_aircraft_s_own_motion():
    target = record_of(placement_of(vehicle_on(driving(ALONG_MPS, CROSS_MPS, ahead_m=300))))
    expected_mps = (ALONG_MPS * 300 + CROSS_MPS * CROSS_M) / np.hypot(300, RANGE_M)
    assert target.radial_velocity_mps == pytest.approx(expected_mps, rel=1e-6)


def test_the_path_has_a_row_every_half_second_within_the_passage():
    rows = np.array(record_of(placement_of(vehicle_on(PATH))).path)
    assert rows[:, 0] == pytest.approx(CROSSING_S + np.array([-1, -0.5, 0, 0.5, 1]))
    assert rows[:, 1:] == pytest.approx(np.array([true_state(PATH, time_s) for time_s in rows[:, 0]]))


def test_the_road_and_the_flags_are_passed_on():
    target = record_of(placement_of(vehicle_on(PATH), road=Road("w1"), road_probability=0.9, flags=("cut",)))
    assert (target.road_id, target.road_probability, target.flags) == ("w1", 0.9, ("cut",))


@pytest.mark.parametrize(("side", "course_deg"), [("right", 345), ("left", 75)])
def test_the_course_turns_from_the_track_toward_the_look_side(side, course_deg):
    config = scenes.scene(platform=scenes.PLACE, radar={"look_side": side}).config
    flight = Flight(config, 10, Counter())
    approaching = placement_of(vehicle_on(driving(10, -10)))
    target = target_record(approaching, flight.frame, Ground(flight.earth, NO_RELIEF), PLAN, 1)
    # The meridians converge by 0.03° between the track and the vehicle.
    assert target.course_deg == pytest.approx(course_deg, abs=0.05)
