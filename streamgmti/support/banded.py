"""Smoothing a series under a second-order prior, in time proportional to its length.

The prior is a lower triangular matrix L with three bands, for which L·x is white with unit variance. With a weight for
each sample's measurement, which is the inverse of its variance, the posterior's precision is

    M = LᵀL + diag(weights) = C·Cᵀ

where C is its lower triangular Cholesky factor. Both triangular matrices are kept as (sample, lag) arrays, in which the
second index is the distance from the diagonal: `prior[n, lag]` is L[n, n − lag], and `factor[n, lag]` is C[n, n − lag].
"""

import numpy as np

from streamgmti.support.jit import kernel, leaf

# The diagonal and the two bands under it, for the lags 0, 1 and 2.
BANDS = 3
# A pivot is at least this share of its diagonal element. It is some fifty roundings of a float64, so a smaller pivot
# would be mostly rounding, and might be negative.
LEAST_PIVOT = 1e-14
# This keeps the inverse of a pivot finite where a sample has neither a prior nor a weight.
_TINY_PIVOT = 1e-300


@kernel
def factorize(prior: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The (sample, lag) Cholesky factor C of the posterior's precision M.

    The recursion runs on the pivots d[n] = C[n, n]², which keeps the roots out of its chain of dependencies:

        u[n] = M[n, n−1] − M[n, n−2] · u[n−1] / d[n−2]
        d[n] = M[n, n] − M[n, n−2]² / d[n−2] − u[n]² / d[n−1]

    Then C[n, n−1] = u[n] / √d[n−1], and C[n, n−2] = M[n, n−2] / √d[n−2].
    """
    count = len(weights)
    factor = np.empty((count, BANDS))
    # These are 1 / d[n−1], 1 / d[n−2], and the latest u[n] / d[n−1].
    per_last_pivot = 0.0
    per_earlier_pivot = 0.0
    multiplier = 0.0
    for n in range(count):
        # Row n of M, on the diagonal and in the first and second bands under it.
        diagonal = weights[n] + prior[n, 0] ** 2
        first = prior[n, 0] * prior[n, 1]
        second = prior[n, 0] * prior[n, 2]
        if n + 1 < count:
            diagonal += prior[n + 1, 1] ** 2
            first += prior[n + 1, 1] * prior[n + 1, 2]
        if n + 2 < count:
            diagonal += prior[n + 2, 2] ** 2

        first -= second * multiplier
        multiplier = first * per_last_pivot
        pivot = max(diagonal - second**2 * per_earlier_pivot - first * multiplier, LEAST_PIVOT * diagonal + _TINY_PIVOT)

        factor[n, 0] = np.sqrt(pivot)
        factor[n, 1] = multiplier * factor[max(n - 1, 0), 0]
        factor[n, 2] = second * per_earlier_pivot * factor[max(n - 2, 0), 0]
        per_earlier_pivot = per_last_pivot
        per_last_pivot = 1 / pivot
    return factor


@leaf
def forward(factor: np.ndarray, columns: np.ndarray) -> None:
    """Replace real (sample, column) values by C⁻¹ times them. The sum of squares of a column b is then bᵀM⁻¹b."""
    for k in range(columns.shape[1]):
        last = 0.0
        before = 0.0
        for n in range(len(columns)):
            scale = 1 / factor[n, 0]
            value = (columns[n, k] - factor[n, 2] * before) * scale - factor[n, 1] * scale * last
            columns[n, k] = value
            before = last
            last = value


@leaf
def backward(factor: np.ndarray, columns: np.ndarray) -> None:
    """Replace real (sample, column) values by C⁻ᵀ times them. After `forward`, that turns a column b into M⁻¹b."""
    for k in range(columns.shape[1]):
        # What the samples that are already solved contribute to the next one, and to the one after that.
        by_next = 0.0
        by_after = 0.0
        for n in range(len(columns) - 1, -1, -1):
            value = (columns[n, k] - by_next) * (1 / factor[n, 0])
            columns[n, k] = value
            by_next = by_after + factor[n, 1] * value
            by_after = factor[n, 2] * value


@kernel
def variances(factor: np.ndarray) -> np.ndarray:
    """Each sample's posterior variance: the diagonal of M⁻¹, by Takahashi's recursion from the last sample back."""
    count = len(factor)
    out = np.empty(count)
    # The variances of the samples n + 1 and n + 2, and their covariance.
    next_variance = 0.0
    after_variance = 0.0
    covariance = 0.0
    for n in range(count - 1, -1, -1):
        by_next = factor[n + 1, 1] / factor[n, 0] if n + 1 < count else 0.0
        by_after = factor[n + 2, 2] / factor[n, 0] if n + 2 < count else 0.0
        with_next = -by_next * next_variance - by_after * covariance
        with_after = -by_next * covariance - by_after * after_variance
        out[n] = factor[n, 0] ** -2 - by_next * with_next - by_after * with_after

        after_variance = next_variance
        next_variance = out[n]
        covariance = with_next
    return out
