"""A vehicle's state at any time, from rows of time and state."""

from collections.abc import Sequence

import numpy as np

from streamgmti.records import STATE


def state_at(rows: Sequence[Sequence[float]], time_s: "float | np.ndarray") -> np.ndarray:
    """(state, ...) between the rows, in the order of `STATE`. Beyond them the vehicle goes straight on.

    A row is a time and the state then, and may have further columns.
    """
    times, *columns = np.array(rows, float).T
    known_s = np.clip(time_s, times[0], times[-1])
    along, cross, along_mps, cross_mps = (np.interp(known_s, times, each) for each in columns[: len(STATE)])
    elapsed_s = time_s - known_s
    return np.array([along + along_mps * elapsed_s, cross + cross_mps * elapsed_s, along_mps, cross_mps])


def transition(elapsed_s: "float | np.ndarray") -> np.ndarray:
    """(..., state, state): for each span of time, what carries a state forward at its velocity."""
    return np.asarray(np.eye(len(STATE)) + np.multiply.outer(elapsed_s, np.eye(len(STATE), k=2)))


def carried_covariance(covariance: Sequence[Sequence[float]], elapsed_s: float, acceleration_mps2: float) -> np.ndarray:
    """Of a state that is carried forward, while the vehicle has an unknown acceleration of this rms on each axis."""
    step = transition(elapsed_s)
    push = acceleration_mps2 * np.kron([[elapsed_s**2 / 2], [elapsed_s]], np.eye(2))
    return np.asarray(step @ np.array(covariance) @ step.T + push @ push.T)
