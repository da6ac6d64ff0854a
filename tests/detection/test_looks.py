import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from streamgmti.detection.looks import Local, axis_correlation, look_filters, take_looks
from tests.detection.builders import draws
from tests.pulses.builders import noise


@pytest.mark.parametrize("cells", [3, 5, 9])
@pytest.mark.parametrize("neighbours", [0, 0.4, 0.4 * np.exp(0.7j)])
def test_look_filters_are_mirrored_and_give_independent_looks(cells, neighbours):
    correlation = np.r_[1, neighbours, np.zeros(cells - 2)].astype(complex)
    filters = look_filters(correlation)
    np.testing.assert_allclose(filters, filters[:, ::-1].conj(), atol=1e-6)
    np.testing.assert_allclose(filters @ toeplitz(correlation) @ filters.conj().T, np.eye(len(filters)), atol=1e-5)


def test_the_correlation_of_a_tone_turns_by_its_step_along_either_axis():
    cells = np.exp(1j * np.add.outer(0.3 * np.arange(20), -0.8 * np.arange(30)))
    for axis, step_rad in enumerate((0.3, -0.8)):
        correlation = axis_correlation(cells, axis, 4)
        np.testing.assert_allclose(correlation / correlation[0], np.exp(1j * step_rad * np.arange(4)))


def test_one_bright_line_does_not_decide_the_correlation():
    cells = np.ones((20, 10), complex)
    cells[:, 0] = 10 * (-1) ** np.arange(20)
    correlation = axis_correlation(cells, 0, 2)
    assert correlation[1] / correlation[0] == pytest.approx(0.8, abs=0.005)


def test_oversampled_cells_give_only_the_looks_of_their_strong_eigenvectors():
    correlation = np.sinc(np.arange(9) / 2)
    powers = np.linalg.eigvalsh(toeplitz(correlation))
    assert len(look_filters(correlation.astype(complex))) == np.sum(powers > 0.15 * powers.max()) < 9


def test_identical_cells_still_give_two_looks():
    filters = look_filters(0.99 ** np.arange(5) + 0j)
    assert len(filters) == 2


def test_without_a_measured_correlation_the_cells_are_taken_as_white():
    filters = look_filters(np.zeros(5, complex))
    np.testing.assert_allclose(filters @ filters.conj().T, np.eye(5), atol=1e-6)


def test_each_look_is_one_filter_along_the_rows_and_one_along_the_columns():
    pair = noise(2, 9, 12)
    along_rows = noise(2, 3, seed=1)
    along_columns = noise(4, 5, seed=2)
    windows = sliding_window_view(pair, (3, 5), axis=(1, 2))
    expected = np.einsum("ai,bj,crkij->bacrk", along_rows, along_columns, windows).reshape(8, 2, 7, 8)
    np.testing.assert_allclose(take_looks(pair, (along_rows, along_columns)), expected, atol=1e-4)


def test_a_local_covariance_is_that_of_the_sum_and_the_difference():
    looks = draws(3, 0.5, 20)
    total = (looks[:, 0] + looks[:, 1]) / np.sqrt(2)
    difference = (looks[:, 0] - looks[:, 1]) / np.sqrt(2)
    mixed = total * difference.conj()
    expected = np.mean([abs(total) ** 2, abs(difference) ** 2, mixed.real, mixed.imag], axis=1)
    np.testing.assert_allclose(Local.of(looks).fields, expected, atol=1e-5)


def test_a_residue_80_db_under_the_ground_survives_single_precision():
    local = Local.of(np.exp([[[1e-4j], [-1e-4j]]]))
    assert local.residue / local.ground == pytest.approx(1e-8, rel=1e-3)
    assert local.phase == pytest.approx(2e-4, rel=1e-3)
