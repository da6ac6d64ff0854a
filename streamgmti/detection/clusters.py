"""Grouping the cells over a threshold."""

import numpy as np

from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import ranking
from streamgmti.support.signals import count_below


@kernel
def peaks(labels: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The position of each group's strongest cell, strongest first."""
    order = ranking(strengths)
    seen = np.zeros(len(labels), np.bool_)
    count = 0
    for position in order:
        if not seen[labels[position]]:
            seen[labels[position]] = True
            order[count] = position
            count += 1
    return order[:count]


@leaf
def _root(parents: np.ndarray, index: int) -> int:
    while parents[index] != index:
        parents[index] = parents[parents[index]]
        index = parents[index]
    return index


@kernel
def label(cells: np.ndarray, columns: int, circular: bool) -> np.ndarray:
    """For sorted flat cell indices, the position of the first cell of each one's 8-connected group.

    With `circular`, the first and last columns touch.
    """
    parents = np.arange(len(cells))
    for index in range(len(cells)):
        row = cells[index] // columns
        column = cells[index] % columns
        for down, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
            if circular or 0 <= column + across < columns:
                neighbour = (row + down) * columns + (column + across) % columns
                found = count_below(cells, neighbour)
                if found < len(cells) and cells[found] == neighbour:
                    one = _root(parents, index)
                    other = _root(parents, found)
                    parents[max(one, other)] = min(one, other)
    for index in range(len(cells)):
        parents[index] = _root(parents, index)
    return parents
