import numpy as np
import pytest

from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.contrast import look_at
from streamgmti.calibration.drift import NOW, REACH_CELLS, THEN, Reading, _fill_lagrange, compare, expected
from streamgmti.calibration.readings import AS_IT_IS
from streamgmti.calibration.shift import correlations, shift_of
from streamgmti.model.course import Motion
from streamgmti.model.faults import Faults
from tests.calibration.builders import (
    CELLS,
    HEIGHT_M,
    PLAN,
    ROWS,
    SPEED_MPS,
    ZONE_BINS,
    bright_points,
    empty_segment,
    segment_of,
    zones_of,
)

BASELINE_PULSES = 384
BASELINE_S = BASELINE_PULSES / PLAN.prf_hz
SEGMENT = empty_segment()


def compared(reading=AS_IT_IS, toward_mps2=0.0, spoil=lambda samples: samples):
    """Two looks at bright points, a baseline apart."""
    calibration = Calibration(PLAN, Faults())
    now, then = (segment_of(spoil(bright_points(first, toward_mps2)), first) for first in (BASELINE_PULSES, 0))
    looks = [look_at(calibration.all_zones(each), each.time_s) for each in (now, then)]
    return compare(*looks, now, (now.motion, then.motion), reading)


def match(comparison):
    return correlations(comparison).mean(axis=0).max()


def compared_at_one_instant(now_amplitudes, then_amplitudes):
    """Two looks with (range, row) amplitudes, between which nothing has moved."""
    shape = (1, 2, ZONE_BINS, ROWS)
    now, then = (look_at(zones_of(np.broadcast_to(each, shape)), 0.0) for each in (now_amplitudes, then_amplitudes))
    return compare(now, then, SEGMENT, (SEGMENT.motion, SEGMENT.motion), AS_IT_IS)


@pytest.mark.parametrize("cells", [0, 3, -2])
def test_the_shift_is_the_change_of_velocity_toward_the_ground_that_the_flight_lacks(cells):
    comparison = compared(toward_mps2=cells * PLAN.cell_mps / BASELINE_S)
    shift = shift_of(comparison)
    assert abs(shift.cells - comparison.bias_cells - cells) < 3 * shift.sigma_cells < 0.06


def test_a_shift_that_the_reading_expects_is_taken_out():
    comparison = compared(AS_IT_IS._replace(shift_cells=2.5), 2.5 * PLAN.cell_mps / BASELINE_S)
    assert shift_of(comparison).cells == pytest.approx(0, abs=0.06)


def test_another_alias_predicts_another_walk_in_range_and_matches_worse():
    assert match(compared(Reading(1.0, float(ROWS)))) < match(compared()) / 2


def test_conjugated_pulses_match_only_under_the_mirrored_reading():
    def conjugated(samples):
        return samples[:, [0, 0]].conj()

    assert match(compared(spoil=conjugated)) < match(compared(Reading(-1.0, 0.0), spoil=conjugated)) / 2


def test_a_look_matches_itself_without_a_shift():
    amplitudes = np.random.default_rng(0).rayleigh(size=(ZONE_BINS, ROWS))
    comparison = compared_at_one_instant(amplitudes, amplitudes)
    np.testing.assert_allclose(correlations(comparison)[:, REACH_CELLS], 1, rtol=1e-4)
    np.testing.assert_allclose(comparison.energies[:, NOW], comparison.energies[:, THEN], rtol=1e-4)


def test_ground_that_runs_along_the_track_adds_nothing():
    stripes = 1 + np.arange(ZONE_BINS)[:, None] % 2
    assert np.abs(compared_at_one_instant(stripes, stripes).products).max() < 1e-6


def test_levels_that_slope_differently_give_a_bias_toward_the_darker_rows():
    comparison = compared_at_one_instant(np.exp(0.05 * CELLS), np.exp(-0.02 * CELLS))
    assert comparison.bias_cells == pytest.approx(-0.72 * 0.07, rel=1e-3)


def test_the_flight_predicts_the_doppler_rate_apart_from_its_own_change_of_velocity():
    now = Motion((0.0, 0.0, HEIGHT_M), (SPEED_MPS, 0.0, 0.0), (0.0, 0.0, 0.0))
    then = Motion((-SPEED_MPS / 2, 0.0, HEIGHT_M), (SPEED_MPS, 0.0, 0.5), (0.0, 0.0, 0.0))
    expectation = expected(SEGMENT, (now, then), 4000.0, 0.0)
    assert expectation.sight == pytest.approx((SPEED_MPS / 4 / 4000, 0.8, -0.6), abs=1e-4)
    assert expectation.change_mps == pytest.approx(0.5 * 0.6, rel=1e-3)
    assert expectation.steady_mps == pytest.approx(SPEED_MPS**2 / 4000 / 2, rel=1e-3)


@pytest.mark.parametrize("place", [-3.7, 0.0, 12.25])
def test_lagranges_weights_are_exact_for_a_polynomial_about_their_middle(place):
    weights = np.empty(4)
    samples = _fill_lagrange.__wrapped__(place, weights) + np.arange(4)
    assert samples[1] <= place < samples[2]
    assert weights @ (samples**3 - samples + 1) == pytest.approx(place**3 - place + 1)
