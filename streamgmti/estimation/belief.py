"""The errors of a vehicle's estimated path, as a mixture of Gaussians over its state at a few instants.

A *state* is a position in metres and a velocity in m/s on two axes of a plane, in the order of `records.STATE`. The
instants are called *knots*. A record needs only the covariance at the first knot. The others, and the separate
hypotheses, are kept so that a road can later be held against the whole path.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.records import STATE
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.references import by_reference

# The length of a state.
WIDTH = len(STATE)
# A position and a velocity each have this many components: along and across track.
AXES = 2
# The index in a state at which the velocity begins.
VELOCITY = AXES
# These select the position's and the velocity's (2, 2) parts of a state's covariance.
POSITION_PART = np.s_[:VELOCITY, :VELOCITY]
VELOCITY_PART = np.s_[VELOCITY:, VELOCITY:]


@by_reference
class Belief(NamedTuple):
    """A mixture of Gaussian hypotheses about how the true path differs from the one that is reported.

    `elapsed_s` (knot) is each knot's time after the instant for which the state is reported. The first is 0, and the
    others need not be in order. `shares` (hypothesis) are the probabilities. `errors` (hypothesis, knot × state) is
    each hypothesis's mean path less the reported one, and `covariances` (hypothesis, knot × state, knot × state) is
    its covariance about that mean.
    """

    elapsed_s: np.ndarray
    shares: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray

    @staticmethod
    def steady(covariance: np.ndarray, elapsed_s: np.ndarray) -> "Belief":
        """The single hypothesis of a vehicle at constant velocity, whose state has this (4, 4) covariance."""
        size = WIDTH * len(elapsed_s)
        exact = Belief(elapsed_s, np.ones(1), np.zeros((1, size)), np.zeros((1, size, size)))
        return widened(exact, covariance)

    @property
    def covariance(self) -> np.ndarray:
        return state_covariance(self)


class _Transition(NamedTuple):
    """At constant velocity, one element of a knot's state is state[element] + lead_s · state[velocity]."""

    element: int
    velocity: int
    lead_s: float


@brief
@kernel
def state_covariance(belief: Belief) -> np.ndarray:
    """The mixture's (4, 4) mean square error about the reported state: Σ share · (covariance + error · errorᵀ)."""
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
    """The belief with a further, independent error of the reported state, which has the (4, 4) covariance P.

    The error of velocity lasts, and so adds up to one of position. Every hypothesis gains F·P·Fᵀ, where F carries a
    state to all knots at constant velocity.
    """
    size = belief.errors.shape[1]
    covariances = belief.covariances.copy()
    added = np.empty(size)
    for i in range(size):
        row = _transition(belief.elapsed_s, i)
        for j in range(size):
            column = _transition(belief.elapsed_s, j)
            added[j] = (
                covariance[row.element, column.element] + column.lead_s * covariance[row.element, column.velocity]
            )
            added[j] += row.lead_s * (
                covariance[row.velocity, column.element] + column.lead_s * covariance[row.velocity, column.velocity]
            )
        for n in range(len(covariances)):
            for j in range(size):
                covariances[n, i, j] += added[j]
    return Belief(belief.elapsed_s, belief.shares, belief.errors, covariances)


@inlined
def _transition(elapsed_s: np.ndarray, index: int) -> _Transition:
    """The row of F for one index on the axis (knot × state)."""
    knot, element = divmod(index, WIDTH)
    lead_s = elapsed_s[knot] if element < VELOCITY else 0.0
    return _Transition(element, VELOCITY + element % AXES, lead_s)


@kernel
def on_other_axes(belief: Belief, first: complex, second: complex) -> Belief:
    """The belief on new axes, on which the unit vectors of its present axes have the coordinates `first` and `second`.

    Every position and velocity (x, y) becomes x · first + y · second. That need not be a rotation.
    """
    errors = belief.errors.copy()
    covariances = belief.covariances.copy()
    for n in range(len(errors)):
        _map_pairs(errors[n], first, second)
        # Each pair of the covariance's rows is mapped, and then the pairs of columns within those rows.
        for i in range(0, errors.shape[1], AXES):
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
    """Replace each pair (x, y) of a row by the two parts of x · first + y · second."""
    for pair in range(len(values) // AXES):
        along = values[AXES * pair]
        across = values[AXES * pair + 1]
        values[AXES * pair] = first.real * along + second.real * across
        values[AXES * pair + 1] = first.imag * along + second.imag * across


@leaf
def add_cause(covariance: np.ndarray, place: complex, velocity: complex) -> None:
    """Add one independent cause of error to a state's (4, 4) covariance.

    One standard deviation of the cause moves the position by `place`, in metres, and the velocity by `velocity`.
    """
    errors = place.real, place.imag, velocity.real, velocity.imag
    for i, one in enumerate(errors):
        for j, other in enumerate(errors):
            covariance[i, j] += one * other
