"""Small systems of linear equations and their eigenvalues, for kernels."""

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.jit import leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import phasor, squared

# Jacobi's method ends when no element off the diagonal is over this share of its two diagonal elements. That is some
# fifty roundings of a float64.
_ROUNDING = 1e-14
# It converges quadratically and takes fewer sweeps than this, which only makes sure that the loop ends.
_MOST_SWEEPS = 30
# `add_gram` sums so many rows of its result at once, so that each load of lanes serves them all. Its loop is written
# out for this number.
_GRAM_ROWS = 4


@leaf
def solve_positive(matrix: np.ndarray, columns: np.ndarray, bands: int) -> None:
    """Replace (row, column) values by matrix⁻¹ times them, and the matrix's lower triangle by its Cholesky factor.

    The matrix is positive definite, real or Hermitian, and zero from `bands` places off its diagonal on.
    """
    count = len(matrix)
    for i in range(count):
        first = max(i + 1 - bands, 0)
        for j in range(first, i + 1):
            value = matrix[i, j]
            for k in range(first, j):
                value -= matrix[i, k] * np.conj(matrix[j, k])
            matrix[i, j] = value * (1 / matrix[j, j].real) if j < i else np.sqrt(value.real)
        _substitute(matrix, columns, i, first, i)

    for i in range(count - 1, -1, -1):
        _substitute(matrix, columns, i, i + 1, min(i + bands, count))


@leaf
def _substitute(factor: np.ndarray, columns: np.ndarray, row: int, first: int, stop: int) -> None:
    """Solve one row of a triangular system in place, from the rows `first` up to `stop` that are already solved.

    Rows before it are eliminated with the lower triangular `factor`, and rows after it with its conjugate transpose.
    """
    for k in range(first, stop):
        weight = factor[row, k] if k < row else np.conj(factor[k, row])
        for n in range(columns.shape[1]):
            columns[row, n] -= weight * columns[k, n]
    for n in range(columns.shape[1]):
        columns[row, n] *= 1 / factor[row, row].real


@leaf
def diagonalize(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Find the eigenvalues and eigenvectors of a Hermitian matrix in place, by Jacobi's rotations.

    The matrix is left with the eigenvalues on its diagonal, rising. The columns of `vectors` receive the eigenvectors.
    """
    count = len(matrix)
    for i in range(count):
        for j in range(count):
            vectors[i, j] = i == j

    for _ in range(_MOST_SWEEPS):
        rotated = False
        for i in range(count):
            for j in range(i + 1, count):
                low = matrix[i, i].real
                high = matrix[j, j].real
                size = np.sqrt(squared(matrix[i, j]))
                if size > _ROUNDING * (abs(low) + abs(high)) or low > high:
                    # This angle also leaves the lesser value first.
                    rotation = phasor(np.arctan2(2 * size, high - low) / 2)
                    rotation *= 1 / np.sqrt(squared(rotation))
                    sine = rotation.imag * (matrix[i, j] / size if size else 1)
                    _rotate(matrix, vectors, i, j, rotation.real, sine)
                    rotated = True
        if not rotated:
            return


@leaf
def _rotate(matrix: np.ndarray, vectors: np.ndarray, i: int, j: int, cosine: float, sine: complex) -> None:
    """Replace the matrix A by Gᴴ·A·G and the vectors V by V·G.

    G is the identity, but for [[cosine, sine], [−conj(sine), cosine]] in the rows and columns i and j.
    """
    for k in range(len(matrix)):
        for each in (matrix, vectors):
            one = each[k, i]
            other = each[k, j]
            each[k, i] = cosine * one - np.conj(sine) * other
            each[k, j] = sine * one + cosine * other
    for k in range(len(matrix)):
        one = matrix[i, k]
        other = matrix[j, k]
        matrix[i, k] = cosine * one - sine * other
        matrix[j, k] = np.conj(sine) * one + cosine * other


@leaf
def add_gram(rows: np.ndarray, columns: int, factor: float, out: np.ndarray) -> None:
    """Add factor · rowsᵀ · rows to the lower triangle of `out`, for the first `columns` columns of float64 rows.

    Both arrays are padded to a multiple of `LANES` columns, and `out` is square. Some elements above the diagonal gain
    their sums too.
    """
    for i in range(0, columns, _GRAM_ROWS):
        for j in range(0, i + 1, LANES):
            first = lanes.convert(0, np.float64)
            second = lanes.convert(0, np.float64)
            third = lanes.convert(0, np.float64)
            fourth = lanes.convert(0, np.float64)
            for n in range(len(rows)):
                values = lanes.load(rows, (n, j))
                row = rows[n, i:]
                first += values * row[0]
                second += values * row[1]
                third += values * row[2]
                fourth += values * row[3]
            lanes.store(out, (i, j), lanes.load(out, (i, j)) + first * factor)
            lanes.store(out, (i + 1, j), lanes.load(out, (i + 1, j)) + second * factor)
            lanes.store(out, (i + 2, j), lanes.load(out, (i + 2, j)) + third * factor)
            lanes.store(out, (i + 3, j), lanes.load(out, (i + 3, j)) + fourth * factor)
