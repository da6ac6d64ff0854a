"""Each rule just inside and just outside its limits."""

import numpy as np
import pytest

from streamgmti.screening import plausibility
from tests.screening.builders import BLOCKS, direction, fit, scored
from tests.uncompiled import uncompiled

# Of the blocks, the first tenth.
EARLY = np.arange(BLOCKS) < BLOCKS // 10


def test_a_faint_track_is_not_worth_a_strip():
    assert [plausibility.is_faint_track(scored(each)) for each in (6.4, 6.6)] == [True, False]


def test_faint_looks_are_not_worth_a_search():
    assert [uncompiled(plausibility.is_faint_echo)(direction(each)) for each in (11.9, 12.1)] == [True, False]


@pytest.mark.parametrize(("looks", "least_snr"), [(20, 30), (200, 80)], ids=["15 dB", "much of the echo"])
def test_a_steady_echo_has_a_coherent_sum_of(looks, least_snr):
    is_unsteady = uncompiled(plausibility.is_unsteady)
    assert is_unsteady(direction(looks), least_snr - 1) and not is_unsteady(direction(looks), least_snr + 1)


@pytest.mark.parametrize(
    ("score", "looks", "steady_snr", "rejected"),
    [(13, 49, 0, False), (11, 49, 0, True), (13, 47, 0, True), (7, 13, 31, False)],
    ids=["strong", "faint track", "faint looks", "faint but steady"],
)
def test_an_echo_is_fitted_if_it_is_strong_or_steady(score, looks, steady_snr, rejected):
    assert uncompiled(plausibility.is_faint_and_unsteady)(scored(score), direction(looks), steady_snr) == rejected


@pytest.mark.parametrize(("score", "plain", "rejected"), [(11, False, True), (13, False, False), (7, True, False)])
def test_only_a_free_fit_needs_a_strong_track(score, plain, rejected):
    assert uncompiled(plausibility.is_barely_tracked)(scored(score), fit(plain=plain)) == rejected


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_fit_has_diverged_if_its_odds_its_covariance_or_any_of_its_path_is_not_finite(bad):
    lost = fit()
    lost.vehicle.place[3] = bad
    fast = fit()
    fast.vehicle.velocity[3] = bad
    fits = fit(), fit(log_odds=bad), fit(variances=(1.0, bad)), lost, fast
    assert list(map(uncompiled(plausibility.has_diverged), fits)) == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("fields", "lead"),
    [({}, 82), ({"fading_freedom": 10}, 62), ({"coverage": 0.45}, 32), ({"coverage": 0.01}, 7)],
    ids=["whole", "each free amplitude costs two", "cut in half", "at least a quarter counts"],
)
def test_the_lead_over_noise(fields, lead):
    assert uncompiled(plausibility.lead_over_noise)(fit(log_odds=100, **fields)) == pytest.approx(lead)


def test_a_fit_without_a_lead_over_noise_is_unconfirmed():
    assert [uncompiled(plausibility.is_unconfirmed)(fit(log_odds=each)) for each in (17.9, 18.1)] == [True, False]


def test_the_roads_reject_an_echo_only_by_more_than_its_lead():
    assert [plausibility.is_doubtful_off_road(3.0, each) for each in (-3.1, -2.9, 5.0)] == [True, False, False]


FOLIAGE_CASES = {
    "slow along the line of sight": ({}, True),
    "faster": ({"velocity": 20 + 1.3j}, False),
    "swinging faster": ({"velocity": 1.3j * (-1) ** np.arange(BLOCKS)}, False),
    "faster only where it is not seen": ({"velocity": 9j * EARLY, "powers": ~EARLY}, True),
    "plain": ({"plain": True}, False),
    "too strong": ({"log_odds": 71}, False),
    "as strong but fading freely": ({"log_odds": 99, "fading_freedom": 10}, True),
}


@pytest.mark.parametrize(("changes", "expected"), FOLIAGE_CASES.values(), ids=FOLIAGE_CASES)
def test_foliage_is_a_faint_free_fit_under_a_metre_a_second(changes, expected):
    assert uncompiled(plausibility.is_foliage)(fit(**{"velocity": 20 + 1.2j, "log_odds": 69} | changes)) == expected


@pytest.mark.parametrize(("weight", "plain", "rejected"), [(0.14, False, True), (0.16, False, False), (0, True, False)])
def test_only_a_free_fit_drowns_among_other_echoes(weight, plain, rejected):
    assert uncompiled(plausibility.is_drowned)(fit(plain=plain, mean_weight=weight)) == rejected


@pytest.mark.parametrize(("lit", "expected", "rejected"), [(21, 100, True), (23, 100, False), (12, 50, False)])
def test_a_burst_lasts_for_a_small_part_of_the_time_that_the_pattern_gives_it(lit, expected, rejected):
    model = np.outer(np.arange(BLOCKS) < lit, [3, 4j])
    estimate = fit(model=model, expected_snrs=7.0 * (np.arange(BLOCKS) < expected))
    assert uncompiled(plausibility.is_burst)(estimate) == rejected


def test_rayleigh_fading_is_no_burst():
    # These powers are evenly spaced quantiles of the exponential distribution.
    powers = -np.log((np.arange(BLOCKS) + 0.5) / BLOCKS)
    assert not uncompiled(plausibility.is_burst)(fit(model=np.outer(np.sqrt(powers), [1, 1j])))


@pytest.mark.parametrize(("plain", "least"), [(True, 0.25), (False, 0.35)])
def test_a_free_fit_needs_more_of_its_passage_than_a_plain_one(plain, least):
    fits = [fit(plain=plain, coverage=least + each) for each in (-0.01, 0.01)]
    assert list(map(uncompiled(plausibility.is_fragment), fits)) == [True, False]


def test_a_direction_must_beat_its_rival_by_odds_of_seven_to_one():
    directions = [direction(100, rival_log_ratio=100 - np.log(odds)) for odds in (7, 8)]
    assert list(map(uncompiled(plausibility.is_unplaced), directions)) == [True, False]


@pytest.mark.parametrize(
    ("fields", "creeps"),
    [
        ({"velocity": 0.3 + 0.3j}, True),
        ({"velocity": 0.4 + 0.4j}, False),
        ({"velocity": 0.6 * (-1) ** np.arange(BLOCKS)}, False),
        ({"velocity": 9 * EARLY, "powers": ~EARLY}, True),
    ],
    ids=["slower", "faster", "there and back", "faster only where it is not seen"],
)
def test_a_point_may_seem_to_creep_at_half_a_metre_a_second(fields, creeps):
    assert uncompiled(plausibility.creeps)(fit(**fields).vehicle) == creeps


@pytest.mark.parametrize(
    ("course", "variances", "fastest_mps"),
    [(1, (0, 0), 45), (1, (9, 1), 51), (1j, (9, 1), 47), (-0.6 + 0.8j, (25, 25), 55), (1, (1e4, 0), 60)],
    ids=["exact", "along track", "across track", "obliquely", "unknown"],
)
def test_a_speed_may_exceed_the_limit_by_twice_its_own_error_up_to_a_bound(course, variances, fastest_mps):
    vehicles = [fit(course * (fastest_mps + each), variances=variances).vehicle for each in (-0.1, 0.1)]
    assert [uncompiled(plausibility.is_too_fast)(each, 45.0) for each in vehicles] == [False, True]
