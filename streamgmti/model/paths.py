"""A vehicle's state at any time, from the `path` of a target or of the simulator's truth.

A state is the position and then the velocity, each along track and across it, as in `records.STATE`.
"""

from collections.abc import Sequence

import numpy as np

from streamgmti.records import STATE

# A state has a position and a velocity on each of this many axes.
_AXES = len(STATE) // 2


def state_at(rows: Sequence[Sequence[float]], time_s: "float | np.ndarray") -> np.ndarray:
    """The (state, ...) at some times, interpolated between the rows. Beyond them the vehicle goes straight on.

    A row is a time and the state then, and may have further columns.
    """
    rows_s, *columns = np.array(rows, float).T
    known_s = np.clip(time_s, rows_s[0], rows_s[-1])
    along_m, cross_m, along_mps, cross_mps = (np.interp(known_s, rows_s, each) for each in columns[: len(STATE)])
    beyond_s = time_s - known_s
    return np.array([along_m + along_mps * beyond_s, cross_m + cross_mps * beyond_s, along_mps, cross_mps])


def transition(elapsed_s: "float | np.ndarray") -> np.ndarray:
    """For each span of time, the (..., state, state) matrix F that carries a state forward at its velocity."""
    return np.asarray(np.eye(len(STATE)) + np.multiply.outer(elapsed_s, np.eye(len(STATE), k=_AXES)))


def carried_covariance(covariance: Sequence[Sequence[float]], elapsed_s: float, acceleration_mps2: float) -> np.ndarray:
    """The covariance F · P · Fᵀ + G · Gᵀ of a state that had the covariance P and is carried forward by a time t.

    Meanwhile the vehicle has an unknown constant acceleration on each axis, whose rms is a. So G is a · t² / 2 for the
    position and a · t for the velocity.
    """
    forward = transition(elapsed_s)
    push = acceleration_mps2 * np.kron([[elapsed_s**2 / 2], [elapsed_s]], np.eye(_AXES))
    return np.asarray(forward @ np.array(covariance) @ forward.T + push @ push.T)
