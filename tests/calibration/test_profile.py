import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

from streamgmti.calibration.profile import TERMS, Profiles, Swath, correct, predict, range_terms, variance

SWATH = Swath(3000.0, 4000.0, 2000.0)


def two_profiles():
    return Profiles.of(np.outer([1.0, 2.0], np.arange(1, TERMS + 1)), np.full((2, TERMS), 0.1))


def test_the_terms_are_the_depression_angle_and_legendre_polynomials():
    range_m = np.linspace(4000, 6000, 7)
    depression_rad = np.arcsin(3000 / range_m)
    constant, *polynomials = legvander(np.linspace(-1, 1, 7), 3).T
    expected = np.column_stack([constant, np.cos(depression_rad), np.sin(depression_rad), *polynomials])
    np.testing.assert_allclose(range_terms(SWATH, range_m), expected, atol=1e-12)


def test_the_terms_are_held_before_the_nadir_and_beyond_the_swath():
    expected = [[1, 0, 1, -1, 1, -1], [1, np.sqrt(0.91), 0.3, 1, 1, 1]]
    np.testing.assert_allclose(range_terms(SWATH, np.array([2000.0, 10_000.0])), expected, atol=1e-7)


def test_measurements_in_turn_give_the_posterior_of_all_together():
    profiles = two_profiles()
    profiles.means[1] = 5.0
    prior = profiles.covariances[1].copy()
    range_m = np.linspace(4000, 6000, 5)
    errors = np.array([0.3, -0.2, 0.5, 0.1, 0.9])
    variances = np.array([0.1, 0.2, 0.05, 0.3, 0.1])
    correct(profiles, 1, SWATH, range_m, errors, variances)

    terms = range_terms(SWATH, range_m)
    posterior = np.linalg.inv(np.linalg.inv(prior) + terms.T / variances @ terms)
    np.testing.assert_allclose(profiles.covariances[1], posterior, atol=1e-9)
    np.testing.assert_allclose(profiles.means[1], 5 + posterior @ terms.T @ (errors / variances))
    assert not profiles.means[0].any()
    assert variance.__wrapped__(posterior, tuple(terms[2])) == pytest.approx(terms[2] @ posterior @ terms[2])


def test_a_measurement_of_infinite_variance_is_skipped_whatever_its_value():
    profiles = two_profiles()
    correct(profiles, 0, SWATH, np.array([5000.0]), np.array([np.nan]), np.array([np.inf]))
    assert not profiles.means.any()
    np.testing.assert_array_equal(profiles.covariances, two_profiles().covariances)


def test_the_variances_grow_in_proportion_to_time():
    profiles = two_profiles()
    predict.__wrapped__(profiles, 3.0)
    np.testing.assert_allclose(profiles.covariances, two_profiles().covariances + 3 * 0.1**2 * np.eye(TERMS))


def test_a_reset_keeps_the_means_and_restores_the_prior():
    profiles = two_profiles()
    correct(profiles, 0, SWATH, np.array([5000.0]), np.ones(1), np.full(1, 1e-9))
    profiles.reset_covariances()
    assert range_terms(SWATH, np.array([5000.0])) @ profiles.means[0] == pytest.approx([1])
    np.testing.assert_array_equal(profiles.covariances, two_profiles().covariances)
