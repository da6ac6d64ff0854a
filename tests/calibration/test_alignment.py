import numpy as np
import pytest

from streamgmti.calibration.alignment import (
    Alignment,
    Imbalance,
    correct_channels,
    has_jumped,
    measure_imbalance,
    predict_balance,
)
from streamgmti.calibration.beam import aim_at
from streamgmti.calibration.probe import INDEPENDENT_SHARE
from streamgmti.calibration.profile import CONSTANT
from tests.calibration.builders import (
    HEIGHT_M,
    PLAN,
    RANGES_M,
    ROWS,
    ZONE_BINS,
    depression_cosine,
    exact_probe,
    noise,
    plan_of,
    probe_of_cells,
)

SLOPE = PLAN.phase_slopes[1]
LOBE = np.arange(-10, 11)


def imbalance_of(errors, is_ground=True, variance=1e-8):
    """For the aft channel in three zones."""

    def with_fore(values, dtype):
        return np.column_stack([np.zeros(3), np.broadcast_to(values, 3)]).astype(dtype)

    return Imbalance(RANGES_M, with_fore(errors, complex), with_fore(variance, float), with_fore(is_ground, bool))


def settled():
    """An alignment that has found equal channels, and the beam abeam."""
    alignment = Alignment(PLAN)
    alignment.advance(0.0, (0.0, 0.0))
    alignment.acquire_channels(imbalance_of(0))
    return alignment


def moved_on(alignment, time_s, swing=(0.0, 0.0)):
    alignment.balance = predict_balance(alignment.filters, alignment.advance(time_s, swing))
    return alignment.balance


def test_the_beam_starts_at_its_nominal_squint():
    balance = Alignment(plan_of(radar={"squint_deg": 30})).balance
    np.testing.assert_allclose(balance.cosines_at(RANGES_M), 0.5)


@pytest.mark.parametrize(("yaw_rad", "pitch_rad"), [(0.02, 0.0), (0.0, 0.03), (-0.01, 0.02)])
def test_the_navigations_yaw_and_pitch_swing_the_beam_and_turn_the_phase_before_any_measurement(yaw_rad, pitch_rad):
    balance = moved_on(settled(), 0.05, (yaw_rad, pitch_rad))
    swing = yaw_rad * depression_cosine(RANGES_M) + pitch_rad * HEIGHT_M / RANGES_M
    np.testing.assert_allclose(balance.cosines_at(RANGES_M), swing, atol=1e-12)
    np.testing.assert_allclose(balance.log_gains_at(RANGES_M)[:, 1], -1j * SLOPE * swing, atol=1e-12)


def test_a_yaw_that_the_navigation_misses_is_read_from_the_grounds_phase():
    alignment = settled()
    moved_on(alignment, 1.0)
    swing = 0.004 * depression_cosine(RANGES_M)
    balance = correct_channels(alignment.filters, imbalance_of(-1j * SLOPE * swing))
    np.testing.assert_allclose(balance.cosines_at(RANGES_M), swing, rtol=1e-3)


def test_a_long_gap_ages_the_filters_by_a_hundred_seconds_at_most():
    alignment = Alignment(PLAN)
    assert [alignment.advance(time_s, (0.0, 0.0)) for time_s in (7.0, 9.0, 5000.0)] == [0, 2, 100]


def test_the_imbalance_is_the_ratio_of_powers_and_the_phase_with_the_variance_of_their_coherence():
    product = 0.8 * 2 * np.exp(0.7j)
    covariances = np.tile([[4, product], [product.conj(), 1]], (1, ROWS, 1, 1))
    covariances[:, 11:-10] = 100 * np.eye(2)
    imbalance, coherence = measure_imbalance(exact_probe(covariances), LOBE)
    looks = INDEPENDENT_SHARE * ZONE_BINS * len(LOBE)
    assert coherence == pytest.approx(0.8)
    assert imbalance.errors[0] == pytest.approx([0, np.log(2) + 0.7j])
    assert imbalance.variances[0, 1] == pytest.approx((1 - 0.64) / (2 * looks * 0.64) + 0.002**2)


def test_neither_noise_nor_an_empty_zone_is_ground():
    random = np.random.default_rng(0)
    cells = noise(random, 3, 2, ZONE_BINS, ROWS)
    cells[0] += noise(random, ZONE_BINS, ROWS)
    cells[2] = 0
    imbalance, _ = measure_imbalance(probe_of_cells(cells), LOBE)
    assert imbalance.is_ground[:, 1].tolist() == [True, False, False]
    assert np.isfinite(imbalance.variances).all()


def test_zones_without_ground_do_not_move_the_balance():
    balance = correct_channels(Alignment(PLAN).filters, imbalance_of(1 + 1j, is_ground=False))
    assert not balance.log_gains_at(RANGES_M).any()


def test_an_acquisition_takes_any_phase_as_the_receivers_and_leaves_the_beam():
    alignment = settled()
    alignment.record()
    alignment.acquire_channels(imbalance_of(-0.4 + 2.5j))
    np.testing.assert_allclose(alignment.balance.log_gains_at(RANGES_M)[:, 1], -0.4 + 2.5j, atol=1e-4)
    np.testing.assert_allclose(alignment.balance.cosines_at(RANGES_M), 0, atol=1e-6)
    assert len(alignment.beam_log.time_s) == 0


def test_an_acquisition_unwraps_the_phase_along_range():
    alignment = Alignment(PLAN)
    phases_rad = np.array([3.0, 3.1, 3.2])
    alignment.acquire_channels(imbalance_of(1j * np.angle(np.exp(1j * phases_rad))))
    np.testing.assert_allclose(alignment.balance.log_gains_at(RANGES_M)[:, 1].imag, phases_rad, atol=1e-3)


def test_the_axis_is_acquired_afresh_however_well_it_was_known():
    alignment = settled()
    for offset in (0.01, 0.02):
        alignment.acquire_axis(RANGES_M, np.full(3, offset), np.full(3, 1e-10))
    np.testing.assert_allclose(alignment.balance.cosines_at(RANGES_M), 0.03, rtol=1e-3)


@pytest.mark.parametrize(
    ("imbalance", "jumped"),
    [
        (imbalance_of(0.5j), False),
        (imbalance_of(0.7j), True),
        (imbalance_of(0.7), True),
        (imbalance_of(0.7j, variance=0.01), False),
        (imbalance_of([2j, 0, 0]), False),
        (imbalance_of([2j, 2j, 0]), True),
        (imbalance_of([2j, 2j, 0], is_ground=[False, False, True]), False),
    ],
)
def test_the_balance_has_jumped_if_most_zones_with_ground_are_surely_far_off(imbalance, jumped):
    assert has_jumped(settled().filters, imbalance) == jumped


def test_a_phase_that_yaw_could_have_turned_during_a_gap_is_no_jump():
    alignment = settled()
    moved_on(alignment, 4.0)
    assert not has_jumped(alignment.filters, imbalance_of(1.5j))


def test_the_log_keeps_each_segments_swing_under_the_latest_axis():
    alignment = settled()
    for time_s, yaw_rad in ((1.0, 0.01), (2.0, -0.02)):
        alignment.filters.axis.means[0, CONSTANT] = 0.003 * time_s
        moved_on(alignment, time_s, (yaw_rad, 0.0))
        alignment.record()
    aim = aim_at(alignment.beam_log, np.array([1.0, 2.0]), np.full(2, 4000.0))
    assert aim.cosine == pytest.approx([0.006 + 0.8 * 0.01, 0.006 - 0.8 * 0.02])
    assert aim.phases_rad[:, 1] == pytest.approx([-SLOPE * 0.8 * 0.01, SLOPE * 0.8 * 0.02])


def test_the_log_covers_the_history_and_does_not_grow_beyond():
    alignment = settled()
    segments = PLAN.history_pulses // PLAN.hop_pulses
    for n in range(2 * segments):
        alignment.advance(float(n), (0.0, 0.0))
        alignment.record()
    logged = alignment.beam_log.time_s
    assert segments < len(logged) < segments + 10
    np.testing.assert_array_equal(logged, np.arange(2 * segments)[-len(logged) :])
