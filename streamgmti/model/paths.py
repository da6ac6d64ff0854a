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
