import numpy as np
import pytest

from streamgmti.support import linear
from streamgmti.support.lanes import LANES


@pytest.mark.parametrize("size", [2, 5])
def test_a_hermitian_matrix_is_solved_and_diagonalized(size):
    root, columns = np.random.default_rng(size).standard_normal((2, size, 2 * size)).view(complex)
    matrix = root @ root.conj().T + np.eye(size)
    solved = columns.copy()
    linear.solve_positive(matrix.copy(), solved, size)
    assert solved == pytest.approx(np.linalg.solve(matrix, columns))

    turned = matrix.copy()
    vectors = np.empty((size, size), complex)
    linear.diagonalize(turned, vectors)
    assert np.diag(turned).real == pytest.approx(np.linalg.eigvalsh(matrix))
    assert matrix @ vectors == pytest.approx(vectors * np.diag(turned))


def test_a_banded_matrix_is_solved_from_its_lower_bands_alone():
    matrix = 3 * np.eye(6) + 1j * np.eye(6, k=1) - 1j * np.eye(6, k=-1)
    lower_bands = np.where((matrix != 0) & np.tri(6, dtype=bool), matrix, np.nan)
    solved = np.eye(6, dtype=complex)
    linear.solve_positive(lower_bands, solved, 2)
    assert solved == pytest.approx(np.linalg.inv(matrix))


def test_a_diagonal_matrix_is_sorted_too():
    matrix = np.diag([3, 1, 2]).astype(complex)
    linear.diagonalize(matrix, np.empty((3, 3), complex))
    assert matrix == pytest.approx(np.diag([1, 2, 3]), abs=1e-7)


def test_a_multiple_of_the_gram_matrix_is_added_to_the_lower_triangle():
    rows = np.random.default_rng(0).standard_normal((7, 2 * LANES))
    out = np.ones((2 * LANES, 2 * LANES))
    linear.add_gram(rows, 19, 0.5, out)
    assert np.tril(out)[:19] == pytest.approx(np.tril(1 + 0.5 * rows.T @ rows)[:19])
