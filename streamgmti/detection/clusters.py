"""Grouping the cells over a threshold, and placing each group between cells."""

import numpy as np

from streamgmti.support.jit import kernel


def label(cells: np.ndarray, columns: int, circular: bool) -> np.ndarray:
    """For sorted flat cell indices, the position of the first cell of each one's 8-connected group.

    With `circular`, the first and last columns touch.
    """
    return _label(cells, columns, circular)


def peaks(labels: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The position of each group's strongest cell, strongest first."""
    order = np.argsort(-strengths, kind="stable")
    return np.asarray(order[np.sort(np.unique(labels[order], return_index=True)[1])])


def sub_cell(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The offset, within ±1/2, of the top of a parabola through the logarithms of three powers."""
    low, middle, high = np.log(np.array([before, peak, after], float) + 1e-30)
    return np.asarray(np.clip((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-9), -0.5, 0.5))


@kernel
def _root(parents: np.ndarray, index: int) -> int:
    while parents[index] != index:
        parents[index] = parents[parents[index]]
        index = parents[index]
    return index


@kernel
def _label(cells: np.ndarray, columns: int, circular: bool) -> np.ndarray:
    parents = np.arange(len(cells))
    for index in range(len(cells)):
        row, column = cells[index] // columns, cells[index] % columns
        for down, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
            if circular or 0 <= column + across < columns:
                neighbour = (row + down) * columns + (column + across) % columns
                found = np.searchsorted(cells, neighbour)
                if found < len(cells) and cells[found] == neighbour:
                    one, other = _root(parents, index), _root(parents, found)
                    parents[max(one, other)] = min(one, other)
    for index in range(len(cells)):
        parents[index] = _root(parents, index)
    return parents
