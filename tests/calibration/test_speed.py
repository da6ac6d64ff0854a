import numpy as np
import pytest

from streamgmti.calibration.speed import SpeedCheck
from streamgmti.calibration.sway import VelocityChanges, fit_sway
from streamgmti.model.path_error import NO_PATH_ERROR
from tests.calibration.builders import PLAN, SPEED_MPS, calm, drift_of, guided_flight, straight_flight

MID_RANGE_M = 4416


def fitted(share, span_s):
    """The fit of exact measurements over a span, of an aircraft that is faster by a share."""
    return fit_sway(VelocityChanges.of([drift_of(calm, now_s, share) for now_s in np.linspace(1, 1 + span_s, 12)]))


def checking(flight, lag_ratio=1.0):
    check = SpeedCheck(PLAN, flight)
    check.check_lag(0.0, lag_ratio)
    return check


def test_without_fixes_the_speed_becomes_the_root_of_the_doppler_rate():
    flight = straight_flight()
    assert checking(flight).check_rate(3.0, fitted(0.05, 2.0), 0.0)
    assert flight.speed_mps == pytest.approx(SPEED_MPS * np.sqrt(1.1), abs=0.01)
    assert flight.faults.warnings == []


@pytest.mark.parametrize(("lag_ratio", "corrected"), [(1.0, False), (1 / 1.05, True)])
def test_a_short_span_corrects_the_speed_only_if_the_lag_confirms_it(lag_ratio, corrected):
    assert checking(straight_flight(), lag_ratio).check_rate(2.0, fitted(0.05, 0.5), 0.0) == corrected


def test_an_error_too_large_to_correct_is_named_at_once():
    flight = straight_flight()
    assert not checking(flight).check_rate(3.0, fitted(0.2, 2.0), 0.0)
    (warning,) = flight.faults.warnings
    assert flight.speed_mps == SPEED_MPS and "40% higher" in warning and "which seems 151" in warning


@pytest.mark.parametrize(("share", "span_s", "named"), [(-0.02, 4.0, True), (-0.02, 2.0, False), (0.01, 4.0, False)])
def test_with_fixes_a_large_and_lasting_error_is_named_and_not_corrected(share, span_s, named):
    flight = guided_flight()
    check = checking(flight)
    assert not check.check_rate(5.0, fitted(share, span_s), 0.0)
    assert check.failing == named and flight.speed_mps == SPEED_MPS


@pytest.mark.parametrize(("speed_mps", "followed_mps"), [(SPEED_MPS, SPEED_MPS), (130.0, 130.13)])
def test_a_small_error_is_followed_only_once_the_speed_has_been_corrected(speed_mps, followed_mps):
    flight = straight_flight()
    flight.set_speed(speed_mps, 0.0)
    assert not checking(flight).check_rate(3.0, fitted(0.001, 2.0), 0.0)
    assert flight.speed_mps == pytest.approx(followed_mps, abs=0.001)


@pytest.mark.parametrize(("lag_ratio", "span_s", "kept"), [(1.0, 2.0, False), (1 / 1.03, 2.0, True), (1.0, 4.0, True)])
def test_an_early_error_of_speed_that_the_lag_denies_is_taken_as_sway(lag_ratio, span_s, kept):
    sway = checking(straight_flight(), lag_ratio).without_doubtful_speed(fitted(0.03, span_s))
    assert sway.speed_share == pytest.approx(0.03 if kept else 0, abs=1e-4)
    assert (sway.size_mps == 0) == kept
    assert sway.speed_sigma == pytest.approx(0 if kept else 0.03, abs=1e-3)


def test_a_wrong_lag_widens_the_paths_error_and_is_named_until_the_ground_shows_the_speed():
    flight = straight_flight()
    check = checking(flight, 1.03)
    assert flight.faults.warnings == []

    check.check_lag(2.0, 1.03)
    assert check.lag_error == pytest.approx((0.03 * 2 * SPEED_MPS, 0, 2 * 0.03 * SPEED_MPS**2 / MID_RANGE_M))
    assert "from 0.01 s on, the channels' lag is 3% off" in flight.faults.warnings[0]

    check.check_rate(3.0, fitted(0.0, 2.0), 0.0)
    check.check_lag(3.0, 1.03)
    assert check.lag_error == NO_PATH_ERROR and flight.faults.spells[0].last_s == 3.0


def test_a_lag_within_its_own_error_casts_no_doubt():
    assert checking(straight_flight(), 1.01).lag_error == NO_PATH_ERROR


def test_a_doppler_rate_that_is_surely_wrong_goes_into_the_paths_error():
    check = checking(guided_flight())
    assert check.error(3.0, fitted(0.0, 2.0)) == NO_PATH_ERROR
    assert check.error(3.0, fitted(0.01, 2.0)) == pytest.approx((0, 0, 0.02 * SPEED_MPS**2 / MID_RANGE_M), rel=0.01)


def test_an_error_of_rate_is_not_blamed_on_fixes_that_have_stopped():
    flight = guided_flight()
    check = checking(flight)
    check.check_rate(60.0, fitted(-0.02, 4.0), 0.0)
    assert flight.stale(60.0) and not check.failing
