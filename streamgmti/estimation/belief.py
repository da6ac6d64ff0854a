"""What is known of the errors of a vehicle's path: a mixture of Gaussians over its state at a few instants."""

from typing import NamedTuple

import numpy as np

from streamgmti.records import STATE
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.references import by_reference

# The length of a state: position and velocity, each along and across track. The velocity begins at the second number.
WIDTH = len(STATE)
VELOCITY = 2


@by_reference
class Belief(NamedTuple):
    """The knots are `elapsed_s` after the instant for which the state is given, and the first of them is that instant.

    Each hypothesis has its share, the (knot × state) `errors` by which its path lies off the vehicle's, and their
    covariance. A state is in the order of `records.STATE`.
    """

    elapsed_s: np.ndarray
    shares: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray

    @staticmethod
    def steady(covariance: np.ndarray, elapsed_s: np.ndarray) -> "Belief":
        """Of a vehicle that keeps its velocity, from the covariance of its state."""
        size = WIDTH * len(elapsed_s)
        return widened(Belief(elapsed_s, np.ones(1), np.zeros((1, size)), np.zeros((1, size, size))), covariance)

    @property
    def covariance(self) -> np.ndarray:
        return state_covariance(self)


@brief
@kernel
def state_covariance(belief: Belief) -> np.ndarray:
    """Of the state, about the vehicle's own."""
    out = np.zeros((WIDTH, WIDTH))
    errors = belief.errors
    covariances = belief.covariances
    for i in range(WIDTH):
        for j in range(i + 1):
            for n in range(len(errors)):
                out[i, j] += belief.shares[n] * (covariances[n, i, j] + errors[n, i] * errors[n, j])
            out[j, i] = out[i, j]
    return out


@kernel
def widened(belief: Belief, covariance: np.ndarray) -> Belief:
    """With a further error of the state, whose error of velocity lasts."""
    size = belief.errors.shape[1]
    covariances = belief.covariances.copy()
    added = np.empty(size)
    for i in range(size):
        own, own_s = _sources(belief.elapsed_s, i)
        for j in range(size):
            other, other_s = _sources(belief.elapsed_s, j)
            added[j] = covariance[own, other] + other_s * covariance[own, other | VELOCITY]
            added[j] += own_s * (
                covariance[own | VELOCITY, other] + other_s * covariance[own | VELOCITY, other | VELOCITY]
            )
        for n in range(len(covariances)):
            for j in range(size):
                covariances[n, i, j] += added[j]
    return Belief(belief.elapsed_s, belief.shares, belief.errors, covariances)


@inlined
def _sources(elapsed_s: np.ndarray, place: int) -> tuple[int, float]:
    """A knot's value is this one of the state, plus the velocity on its axis times this many seconds."""
    knot, own = divmod(place, WIDTH)
    return own, elapsed_s[knot] if own < VELOCITY else 0.0


@kernel
def mapped(belief: Belief, first: complex, second: complex) -> Belief:
    """On other axes, on which the present two lie at `first` and `second`."""
    errors = belief.errors.copy()
    covariances = belief.covariances.copy()
    for n in range(len(errors)):
        _map_pairs(errors[n], first, second)
        for i in range(0, errors.shape[1], 2):
            along = covariances[n, i]
            across = covariances[n, i + 1]
            for j in range(len(along)):
                turned = first * along[j] + second * across[j]
                along[j] = turned.real
                across[j] = turned.imag
            _map_pairs(along, first, second)
            _map_pairs(across, first, second)
    return Belief(belief.elapsed_s, belief.shares, errors, covariances)


@inlined
def _map_pairs(values: np.ndarray, first: complex, second: complex) -> None:
    for pair in range(len(values) // 2):
        along = values[2 * pair]
        across = values[2 * pair + 1]
        values[2 * pair] = first.real * along + second.real * across
        values[2 * pair + 1] = first.imag * along + second.imag * across


@leaf
def add_cause(covariance: np.ndarray, place: complex, velocity: complex) -> None:
    """Add to a state's covariance an independent cause, by what one standard deviation of it does."""
    errors = place.real, place.imag, velocity.real, velocity.imag
    for i, one in enumerate(errors):
        for j, other in enumerate(errors):
            covariance[i, j] += one * other
