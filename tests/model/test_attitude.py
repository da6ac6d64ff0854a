import math
from collections import Counter

import numpy as np
import pytest

from streamgmti.model.attitude import beam_swing, is_crab
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.maps import NO_MAPS
from streamgmti.pipeline.chain import Chain
from tests.model.builders import HEADING_DEG, HEIGHT_M, SPEED_MPS, fix_at, plan_of, settings, steady_fixes

ALONG = (SPEED_MPS, 0.0, 0.0)
SINE_4 = math.sin(math.radians(4))


def swing(velocity_mps=ALONG, side="right", **attitude):
    earth = Earth.of(TrackFrame.of(settings(radar={"look_side": side})))
    return beam_swing(earth, fix_at(0.0, **attitude), velocity_mps)


@pytest.mark.parametrize(("side", "forward"), [("right", 1), ("left", -1)])
def test_a_nose_left_of_the_track_swings_a_right_beam_forward_and_a_left_one_back(side, forward):
    assert swing(side=side, heading_deg=HEADING_DEG - 4) == pytest.approx((forward * SINE_4, 0), abs=1e-9)


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_nose_that_is_up_swings_the_beam_forward_on_either_side(side):
    assert swing(side=side, pitch_deg=4) == pytest.approx((0, SINE_4), abs=1e-9)


def test_yaw_counts_from_the_track_that_is_flown_and_not_from_the_frames_axis():
    turned = (100.0, 100.0, 0.0)
    assert swing(turned, heading_deg=HEADING_DEG + 45 - 4).yaw == pytest.approx(SINE_4)


def test_pitch_counts_from_the_climb_angle():
    climbing = (100.0, 0.0, 100 * math.tan(math.radians(3)))
    assert swing(climbing, pitch_deg=7).pitch == pytest.approx(SINE_4)


def test_an_angle_that_the_fix_lacks_swings_nothing_even_in_a_climb():
    assert swing((120.0, -30.0, 10.0)) == (0, 0)


def test_a_heading_that_is_no_crab_is_not_used_but_the_pitch_is():
    assert swing(heading_deg=HEADING_DEG + 34).yaw == pytest.approx(-math.sin(math.radians(34)))
    assert swing(heading_deg=HEADING_DEG + 36, pitch_deg=4) == pytest.approx((0, SINE_4))


def test_a_crab_is_judged_across_north():
    assert [is_crab(math.radians(each)) for each in (350, -350, 320, 180)] == [True, True, False, False]


@pytest.mark.parametrize(("left_deg", "up_deg"), [(3, 0), (0, 2)], ids=["yaw", "pitch"])
def test_the_navigations_attitude_points_the_chains_beam_where_no_ground_shows_it(left_deg, up_deg):
    """One segment of noise, as over calm water. The antenna's axis is at right angles to the fuselage."""
    plan = plan_of()
    chain = Chain(plan, NO_MAPS, Counter(), searching=False)
    chain.flight.add(steady_fixes(-0.5, 0.5, heading_deg=HEADING_DEG - left_deg, pitch_deg=up_deg))
    iq = np.random.default_rng(0).normal(0, 30, (plan.segment_pulses, 2, plan.bins, 2)).astype(np.int16)
    list(chain.take(iq, 0, shed=False))
    chain.close()

    range_m = np.array([4000.0, 4380.0])
    depression_rad = np.arcsin(HEIGHT_M / range_m)
    forward = np.sin(np.radians(left_deg)) * np.cos(depression_rad) + np.sin(np.radians(up_deg)) * np.sin(
        depression_rad
    )
    assert not chain.calibration.acquired
    assert chain.calibration.sensor.balance.cosines_at(range_m) == pytest.approx(forward, abs=1e-5)
