"""Sums, searches and order statistics of one-dimensional arrays, in forms that compile quicker than NumPy's."""

import numpy as np

from streamgmti.support.jit import kernel, leaf
from streamgmti.support.signals import bracket

# Half of a normal distribution lies within this many standard deviations of its mean.
MEDIAN_SIGMAS = 0.6745


@leaf
def largest_at(values: np.ndarray) -> int:
    """The place of the first largest value."""
    best = 0
    for n in range(1, len(values)):
        best = n if values[n] > values[best] else best
    return best


@leaf
def nearest_at(values: np.ndarray, wanted: float) -> int:
    """The place of the first value that is nearest to `wanted`."""
    best = 0
    for n in range(1, len(values)):
        best = n if abs(values[n] - wanted) < abs(values[best] - wanted) else best
    return best


@leaf
def total(values: np.ndarray) -> float:
    result = 0.0
    for n in range(len(values)):
        result += values[n]
    return result


@leaf
def mean(values: np.ndarray) -> float:
    return total(values) / len(values)


@leaf
def spread(values: np.ndarray) -> float:
    """The largest value less the smallest."""
    low = values[0]
    high = values[0]
    for n in range(1, len(values)):
        low = min(low, values[n])
        high = max(high, values[n])
    return high - low


@leaf
def inner(one: np.ndarray, other: np.ndarray) -> float:
    """The scalar product of two real arrays."""
    result = 0.0
    for n in range(len(one)):
        result += one[n] * other[n]
    return result


@leaf
def add_multiple(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add factor · source to `target` in place."""
    for n in range(len(target)):
        target[n] += factor * source[n]


@leaf
def average(values: np.ndarray, weights: np.ndarray, least_weight: float) -> float:
    """The weighted mean, with `least_weight` added to each weight."""
    return (inner(values, weights) + least_weight * total(values)) / (total(weights) + least_weight * len(values))


@leaf
def interpolated(time_s: np.ndarray, values: np.ndarray, at_s: float) -> float:
    """The value at `at_s`, by linear interpolation between rising times. Beyond the ends it is held."""
    low, high, share = bracket(time_s, at_s)
    return values[low] + share * (values[high] - values[low])


@kernel
def joined(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Two arrays end to end, as float64."""
    out = np.empty(len(one) + len(other))
    for n in range(len(out)):
        out[n] = one[n] if n < len(one) else other[n - len(one)]
    return out


@kernel
def running_medians(values: np.ndarray, reach: int) -> np.ndarray:
    """The median of each value and its `reach` neighbours to each side.

    The series is continued by mirroring it about its first and last values.
    """
    count = len(values)
    width = 2 * reach + 1
    period = max(2 * count - 2, 1)
    mirrored = np.empty(count + 2 * reach)
    for n in range(len(mirrored)):
        place = n - reach if 0 <= n - reach < count else (n - reach) % period
        mirrored[n] = values[min(place, period - place)]

    # The window is kept sorted in `rising`, by two passes without a branch. The first copies all but its oldest value
    # to `rest`, between −∞ and ∞. The second copies them back with the newest value in its place.
    rising = np.full(width, np.inf)
    rest = np.full(width + 1, np.inf)
    out = np.empty(count)
    rest[0] = -np.inf
    for n in range(len(mirrored)):
        newest = mirrored[n]
        oldest = mirrored[n - width] if n >= width else np.inf
        for k in range(width - 1):
            own = rising[k]
            following = rising[k + 1]
            rest[k + 1] = own if own < oldest else following
        for k in range(width):
            rising[k] = max(rest[k], min(rest[k + 1], newest))
        if n >= width - 1:
            out[n - width + 1] = rising[reach]
    return out


@kernel
def ranking(values: np.ndarray) -> np.ndarray:
    """The indices that sort the values from the largest down, by a merge sort. Equal values keep their order."""
    count = len(values)
    width = 1
    order = np.empty(count, np.int64)
    merged = np.empty(count, np.int64)
    for n in range(count):
        order[n] = n

    while width < count:
        for first in range(0, count, 2 * width):
            middle = min(first + width, count)
            stop = min(first + 2 * width, count)
            left = first
            right = middle
            for n in range(first, stop):
                from_right = left == middle or (right < stop and values[order[right]] > values[order[left]])
                merged[n] = order[right if from_right else left]
                # A branch here would be mispredicted half of the time.
                left += not from_right
                right += from_right
        order, merged = merged, order
        width *= 2
    return order


@kernel
def ranked(values: np.ndarray, rank: int) -> float:
    """The value that would have the index `rank` after sorting from the smallest up, by Hoare's selection."""
    rest = values.copy()
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = rest[rank]
        left = low
        right = high
        while left <= right:
            while rest[left] < pivot:
                left += 1
            while rest[right] > pivot:
                right -= 1
            if left <= right:
                rest[left], rest[right] = rest[right], rest[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return rest[rank]
