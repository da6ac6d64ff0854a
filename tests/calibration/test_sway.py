import numpy as np
import pytest

from streamgmti.calibration.sway import DriftMeasurement, VelocityChanges, fit_sway, log_likelihood, unexplained
from tests.calibration.builders import SIGHT, calm, drift_of, guided_flight, gust, straight_flight

TIMES_S = np.arange(1, 5, 0.15)


def changes_of(velocity_mps, times_s=TIMES_S, **more):
    return VelocityChanges.of([drift_of(velocity_mps, now_s, **more) for now_s in times_s])


def test_measurements_are_pooled_by_their_weights():
    sight = (0.0, 0.8, -0.6)
    pooled = DriftMeasurement(0, 0.6, 1.0, 0.03, 2, 128, sight).pooled_with(
        DriftMeasurement(0.1, 0.7, 2.0, 0.04, 3, 128, sight)
    )
    assert pooled[:-1] == pytest.approx((0.036, 0.636, 1.36, 0.024, 2.36, 128))


@pytest.mark.parametrize("size_m", [0, 0.05])
def test_the_fit_tells_sway_from_speed(size_m):
    now_s, rate = np.arange(1, 12, 0.2), 2 * np.pi / 4
    change_mps = size_m * rate * (np.cos(rate * now_s) - np.cos(rate * (now_s - 0.8))) - 2 * 0.01 * 1.5
    noise, ones = np.random.default_rng(0).normal(0, 0.005, len(now_s)), np.ones(len(now_s))
    sway = fit_sway(VelocityChanges(now_s - 0.8, now_s, change_mps + noise, 0.005 * ones, 1.5 * ones))
    assert abs(sway.speed_share - 0.01) < 3 * sway.speed_sigma < 0.006
    assert bool(sway.size_mps) == bool(size_m)
    missed_m = sway.displacement_m(now_s) - size_m * np.sin(rate * now_s)
    assert np.std(np.diff(missed_m) / 0.2) < 0.015


@pytest.mark.parametrize("period_s", [0.35, 0.45, 0.55])
def test_a_shake_too_quick_to_follow_is_measured_and_does_not_swing_the_correction(period_s):
    now_s, size_mps = np.arange(1, 4, 0.15), 0.1
    change_mps, ones = size_mps * np.sin(2 * np.pi * now_s / period_s), np.ones(len(now_s))
    sway = fit_sway(VelocityChanges(now_s - 0.6, now_s, change_mps, 0.01 * ones, 1.5 * ones))
    assert sway.acceleration_mps2() == pytest.approx(size_mps / np.sqrt(2) / 0.6, rel=0.1)
    velocities_mps = np.diff(sway.displacement_m(np.arange(0, 4.6, 0.1))) / 0.1
    assert np.abs(velocities_mps).max() < size_mps


def test_a_course_explains_its_own_changes_of_velocity():
    flight = guided_flight()
    measurements = [drift_of(lambda time_s: flight.pose(time_s).velocity_mps @ SIGHT, now_s) for now_s in (5.0, 7.0)]
    assert min(abs(each.change_mps) for each in measurements) > 0.01
    changes = unexplained(measurements, flight.given_course(0, 30), None)
    np.testing.assert_allclose(changes.change_mps, 0, atol=1e-9)
    np.testing.assert_allclose(changes.sigma_mps, 1.3 * 0.005)


def test_a_corrected_speed_explains_what_was_measured_under_the_old_one():
    measured = drift_of(calm, 1.0, speed_share=(1.03**2 - 1) / 2)
    changes = unexplained([measured], straight_flight().given_course(0, 2), 1.03 * measured.speed_mps)
    assert changes.change_mps == pytest.approx([0], abs=1e-12)
    assert changes.steady_mps == pytest.approx([1.03**2 * measured.steady_mps])


def test_without_sway_the_speed_is_a_weighted_mean_under_its_prior():
    changes = changes_of(calm, speed_share=0.01, sigma_mps=0.2)
    information = np.sum((2 * changes.steady_mps / 0.2) ** 2)
    variance = 1 / (information + 0.03**-2)
    sway = fit_sway(changes)
    assert sway.speed_share == pytest.approx(0.01 * information * variance)
    assert sway.speed_sigma == pytest.approx(np.sqrt(variance + 0.0005**2))
    assert not sway.shows_speed and fit_sway(changes_of(calm, speed_share=0.01)).shows_speed


def test_one_wild_measurement_is_no_sway():
    changes = changes_of(calm)
    changes.change_mps[10] = 0.1
    assert fit_sway(changes).size_mps == 0


def test_the_missed_acceleration_leaves_out_an_error_of_speed():
    # Over a few seconds a slow sway could explain much of the error, so the measurements span long enough to show it.
    times_s = np.arange(1, 13, 0.2)
    swayed_mps = changes_of(gust(0.05, 2.0), times_s).change_mps
    sway = fit_sway(changes_of(gust(0.05, 2.0), times_s, speed_share=0.03))
    assert sway.shows_speed
    assert sway.acceleration_mps2() == pytest.approx(np.sqrt(np.mean(swayed_mps**2)) / 0.6, rel=0.05)


def test_the_doubt_is_the_priors_far_from_the_measurements_and_much_less_among_them():
    sway = fit_sway(changes_of(gust(0.05)), speed_prior=0.0)
    times_s = np.array([-1.0, 0.0, 1.0])
    prior = (sway.size_mps * sway.scale_s) ** 2 * np.exp(-((times_s[:, None] - times_s) ** 2) / (2 * sway.scale_s**2))
    expected = [np.sqrt(form @ prior @ form) for form in np.array([[-0.5, 0, 0.5], [1, -2, 1]])]
    assert sway.error(100.0, 2.0) == pytest.approx((0, *expected))
    assert sway.error(4.0, 2.0).sight_mps2 < 0.1 * sway.error(100.0, 2.0).sight_mps2


def test_smooth_sway_is_far_likelier_than_the_same_changes_in_another_order():
    smooth = changes_of(gust(0.05))
    shuffled = smooth._replace(change_mps=np.random.default_rng(0).permutation(smooth.change_mps))
    assert log_likelihood(changes_of(calm)) == 0
    assert 0 > log_likelihood(smooth) > log_likelihood(shuffled) + 20
