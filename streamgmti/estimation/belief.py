"""What is known of the errors of a vehicle's path: a mixture of Gaussians over its state at a few instants."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.paths import transition
from streamgmti.records import STATE

# The length of a state: position and velocity, each along and across track.
WIDTH = len(STATE)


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
        return Belief(elapsed_s, np.ones(1), np.zeros((1, size)), np.zeros((1, size, size))).widened(covariance)

    @property
    def covariance(self) -> np.ndarray:
        """Of the state, about the vehicle's own."""
        errors = self.errors[:, :WIDTH]
        moment = np.tensordot(self.shares, self.covariances[:, :WIDTH, :WIDTH], 1) + errors.T * self.shares @ errors
        return np.asarray((moment + moment.T) / 2)

    def widened(self, covariance: np.ndarray) -> "Belief":
        """With a further error of the state, whose error of velocity lasts."""
        steps = transition(self.elapsed_s).reshape(-1, WIDTH)
        return self._replace(covariances=self.covariances + steps @ covariance @ steps.T)

    def mapped(self, matrix: np.ndarray) -> "Belief":
        """On other axes. The 2 × 2 matrix takes places and velocities there."""
        whole = np.kron(np.eye(2 * len(self.elapsed_s)), matrix)
        return self._replace(errors=self.errors @ whole.T, covariances=whole @ self.covariances @ whole.T)


def covariance_of(*errors: tuple[complex, complex]) -> np.ndarray:
    """From what one standard deviation of each independent cause does to the place and to the velocity."""
    rows = np.array(errors, complex).view(float)
    return np.asarray(rows.T @ rows)
