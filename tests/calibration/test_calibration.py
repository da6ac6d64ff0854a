import numpy as np
import pytest

from streamgmti.calibration.calibration import Calibration
from streamgmti.model.faults import Faults
from tests import scenes
from tests.calibration.builders import PLAN, RANGES_M, depression_cosine, even_ground, plan_of, segment_of


def calibration(described):
    return scenes.fly(described)[-1]["calibration"]


@pytest.mark.slow
@pytest.mark.parametrize("prf_hz", [474.1, 657, 1100])
def test_mismatched_channels_cancel_as_well_as_matched_ones_at_any_prf(prf_hz):
    common = {"radar": {"prf_hz": prf_hz}, "ground": {"clutter_db": 25}, "duration_s": 2}
    matched = calibration(scenes.scene(**common))
    found = calibration(scenes.scene(**common, mismatch=scenes.MISMATCH, flight={"yaw_deg": 2}))
    assert found["cancellation_db"] > max(matched["cancellation_db"] - 1, 27)


@pytest.mark.slow
@pytest.mark.parametrize(("yaw_deg", "squint_deg"), [(-3, 0), (1.2, 0), (1, 12)])
def test_the_centroid_comes_from_the_data_over_patchy_ground(yaw_deg, squint_deg):
    described = scenes.scene(flight={"yaw_deg": yaw_deg}, radar={"squint_deg": squint_deg}, ground={"patch_db": 5})
    depression = np.arcsin(2400 / described.mid_range_m)
    azimuth = np.arcsin(np.sin(np.radians(squint_deg)) / np.cos(depression)) + np.radians(yaw_deg)
    expected = 2 * 128 / described.radar.wavelength_m * np.sin(azimuth) * np.cos(depression)
    assert calibration(described)["doppler_centroid_hz"] == pytest.approx(expected, abs=3)


@pytest.mark.slow
def test_strong_movers_do_not_pull_the_balance():
    movers = [scenes.vehicle(0.2 * n, 3240 + 36 * n, 5, 2.5, 35) for n in range(10)]
    found = calibration(scenes.scene(duration_s=2, vehicles=movers, mismatch={"gain_db": 3, "phase_deg": -40}))
    assert found["channel_phase_rad"] == pytest.approx(np.radians(40), abs=0.03)
    assert found["channel_gain_db"] == pytest.approx(3, abs=0.3)


@pytest.mark.slow
def test_without_ground_the_nominal_calibration_holds_and_the_records_say_so():
    described = scenes.scene(ground={"clutter_db": -100}, vehicles=scenes.FOUR)
    records = scenes.fly(described)
    scenes.assert_all_found(described, records)
    assert all("uncalibrated" in target["flags"] for target in scenes.of_type(records, "target"))
    assert "no ground echo" in records[-1]["warnings"][0]


class Ground:
    """Segments of even ground, one hop apart, and the calibration that learns from them."""

    def __init__(self, plan=PLAN):
        self.plan = plan
        self.faults = Faults()
        self.calibration = Calibration(plan, self.faults)
        self.random = np.random.default_rng(0)
        self.first_pulse = 0

    def show(self, count, swing=(0.0, 0.0), **ground):
        samples = even_ground(self.random, plan=self.plan, **ground)
        for _ in range(count):
            self.calibration.update(segment_of(samples, self.first_pulse, self.plan), swing)
            self.first_pulse += self.plan.hop_pulses
        return self.calibration.alignment.balance


def test_one_segment_of_ground_gives_the_beam_and_the_balance():
    ground = Ground()
    balance = ground.show(1, cosine=0.03, aft_gain=np.exp(0.3 + 2j))
    assert ground.calibration.acquired and ground.calibration.clutter.cancellation_db > 25
    # One zone's centre of power is good to about 0.01 beamwidths, which is 0.0006.
    np.testing.assert_allclose(balance.cosines_at(RANGES_M), 0.03, atol=0.002)
    np.testing.assert_allclose(balance.log_gains_at(RANGES_M)[:, 1], -0.3 - 2j, atol=0.02)


def test_one_segment_of_noise_acquires_nothing():
    ground = Ground()
    balance = ground.show(1, clutter_db=-100)
    assert not ground.calibration.acquired
    assert not balance.log_gains_at(RANGES_M).any()


@pytest.mark.parametrize(("shown", "pause_s", "warnings"), [(25, 0, 1), (5, 0, 0), (25, 2, 0)])
def test_one_segment_mends_a_jump_which_is_named_if_settled_tracks_can_span_it(shown, pause_s, warnings):
    ground = Ground()
    ground.show(shown)
    ground.first_pulse += int(pause_s * PLAN.prf_hz)
    balance = ground.show(1, aft_gain=np.exp(2.5j))
    np.testing.assert_allclose(balance.log_gains_at(RANGES_M)[:, 1], -2.5j, atol=0.02)
    assert ["balance jumped" in each for each in ground.faults.warnings] == [True] * warnings


def test_one_segment_with_a_sudden_yaw_that_the_navigation_reports_is_no_jump():
    ground = Ground()
    ground.show(25)
    swing = 0.03 * depression_cosine(PLAN.range_m(np.arange(PLAN.bins)))
    balance = ground.show(1, (0.03, 0.0), cosine=swing, aft_gain=np.exp(1j * PLAN.phase_slopes[1] * swing))
    assert ground.faults.warnings == []
    np.testing.assert_allclose(balance.cosines_at(RANGES_M), 0.03 * depression_cosine(RANGES_M), atol=0.002)


def test_one_segment_in_seven_refreshes_a_settled_response_until_it_must_settle_again():
    ground = Ground(plan_of(96))

    def refreshes(segments):
        count = 0
        for _ in range(segments):
            before = ground.calibration.clutter.weights
            ground.show(1)
            count += ground.calibration.clutter.weights is not before
        return count

    assert [refreshes(16), refreshes(14)] == [16, 2]
    ground.calibration.settle_again()
    assert refreshes(3) == 3
