import numpy as np
import pytest

from streamgmti.calibration.drift import REACH_CELLS, Comparison
from streamgmti.calibration.shift import _robust_mean, correlations, shift_of


def peaks(*shifts_cells):
    """A comparison of strips that each hold one bright point."""
    lags = np.arange(-REACH_CELLS, REACH_CELLS + 1) - np.array(shifts_cells)[:, None]
    slope = 2 * (1 - np.exp(-1 / 2.9))
    return Comparison(0.95 * np.exp(-(lags**2) / 2.9), np.tile([1, 1, slope, slope], (len(lags), 1)), 400.0)


def test_strips_agree_on_a_shift_without_the_one_that_holds_a_vehicle():
    assert shift_of(peaks(3.3, 3.3, 3.3, 3.3, 2.6)).cells == pytest.approx(3.3, abs=0.01)
    assert shift_of(peaks(3.3, -5, 9, 0)) is None


def fields(*shifts_cells):
    """A comparison of strips with broad parabolic peaks, whose steps from cell to cell are mostly speckle."""
    lags = np.arange(-REACH_CELLS, REACH_CELLS + 1) - np.array(shifts_cells)[:, None]
    return Comparison(np.maximum(0.5 - 0.02 * lags**2, 0), np.ones((len(lags), 4)), 400.0)


def test_the_coefficients_are_normalized_and_zero_for_an_empty_strip():
    comparison = Comparison(np.array([[3.0, -6.0], [0.0, 0.0]]), np.array([[4.0, 9, 1, 1], [0, 9, 0, 1]]), 400.0)
    np.testing.assert_allclose(correlations(comparison), [[0.5, -1], [0, 0]])


@pytest.mark.parametrize("cells", [-7.4, 0.0, 0.25])
def test_a_points_peak_is_found_between_the_lags(cells):
    assert shift_of(peaks(*[cells] * 4)).cells == pytest.approx(cells, abs=1e-9)


def test_broad_strips_give_one_estimate_together_that_is_less_sure_than_points():
    broad = shift_of(fields(*[1.3] * 6))
    assert broad.cells == pytest.approx(1.3)
    assert broad.sigma_cells > 5 * shift_of(peaks(*[1.3] * 6)).sigma_cells


def test_the_error_falls_with_the_root_of_the_strips_and_grows_with_their_scatter():
    four = shift_of(peaks(*[2.0] * 4)).sigma_cells
    assert shift_of(peaks(*[2.0] * 16)).sigma_cells == pytest.approx(four / 2)
    scattered = [1.9, 1.9, 2.1, 2.1]
    assert shift_of(peaks(*scattered)).sigma_cells == pytest.approx(np.std(scattered, ddof=1) / 2, rel=1e-6)


def test_two_strips_that_may_hold_vehicles_cannot_carry_a_faint_match():
    points = peaks(1.3, 1.3)
    faint = fields(*[1.3] * 6)
    products = np.vstack([points.products, 0.1 * faint.products])
    assert shift_of(Comparison(products, np.vstack([points.energies, faint.energies]), 400.0)) is None


def test_strips_that_mostly_disagree_give_no_shift():
    assert shift_of(peaks(2.6, 2.6, 3.0, 3.4, 3.4)) is None


def test_a_peak_at_the_end_of_the_reach_gives_no_shift():
    assert shift_of(peaks(*[REACH_CELLS - 1] * 4)) is None


def test_no_estimate_weighs_more_than_all_the_others_together():
    # The first would have sixteen times the weight of each of the others, and is held to two.
    agreed = _robust_mean(np.array([0.1, 0.0, 0.0]), np.array([0.025, 0.1, 0.1]) ** 2, None)
    assert agreed == pytest.approx((0.05, 0.1 / 2))
