"""Smoothing a series under a second-order prior, in time proportional to its length.

The prior is a lower triangular matrix L with three bands, for which L·x is white with unit variance. Row n of `prior`
(sample, lag) holds the factors of x[n], x[n−1] and x[n−2]. With a weight for each sample's measurement, the posterior's
precision is M = LᵀL + diag(weights). A `factor` holds the lower triangular C of M = C·Cᵀ in the same way.
"""

import numpy as np

from streamgmti.support.jit import kernel, leaf

BANDS = 3
# Rounding leaves no less than this share of a diagonal element.
LEAST_PIVOT = 1e-14


@kernel
def factorize(prior: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(sample, lag) Cholesky factor of the posterior's precision."""
    count = len(weights)
    factor = np.empty((count, BANDS))
    # The recursion runs on the squares of the diagonal, which keeps the roots out of its chain of dependencies.
    per_last = per_before = by_last = 0.0
    for n in range(count):
        diagonal = weights[n] + prior[n, 0] ** 2
        first = prior[n, 0] * prior[n, 1]
        second = prior[n, 0] * prior[n, 2]
        if n + 1 < count:
            diagonal += prior[n + 1, 1] ** 2
            first += prior[n + 1, 1] * prior[n + 1, 2]
        if n + 2 < count:
            diagonal += prior[n + 2, 2] ** 2
        first -= second * by_last
        by_last = first * per_last
        rest = max(diagonal - second**2 * per_before - first * by_last, LEAST_PIVOT * diagonal + 1e-300)
        factor[n, 0] = np.sqrt(rest)
        factor[n, 1] = by_last * factor[max(n - 1, 0), 0]
        factor[n, 2] = second * per_before * factor[max(n - 2, 0), 0]
        per_last, per_before = 1 / rest, per_last
    return factor


@leaf
def forward(factor: np.ndarray, columns: np.ndarray) -> None:
    """Replace real (sample, column) values by C⁻¹ times them. The sum of squares of a column b is then bᵀM⁻¹b."""
    for k in range(columns.shape[1]):
        last = before = 0.0
        for n in range(len(columns)):
            scale = 1 / factor[n, 0]
            last, before = (columns[n, k] - factor[n, 2] * before) * scale - factor[n, 1] * scale * last, last
            columns[n, k] = last


@leaf
def backward(factor: np.ndarray, columns: np.ndarray) -> None:
    """Replace them by C⁻ᵀ times them. After `forward`, that gives M⁻¹b."""
    for k in range(columns.shape[1]):
        by_next = by_after = 0.0
        for n in range(len(columns) - 1, -1, -1):
            value = columns[n, k] = (columns[n, k] - by_next) * (1 / factor[n, 0])
            by_next = by_after + factor[n, 1] * value
            by_after = factor[n, 2] * value


@kernel
def variances(factor: np.ndarray) -> np.ndarray:
    """The diagonal of M⁻¹, by Takahashi's recursion from the last sample back."""
    count = len(factor)
    out = np.empty(count)
    next_variance = after_variance = covariance = 0.0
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
