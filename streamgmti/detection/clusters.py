"""Joins the cells over a threshold into clusters, each of which becomes one detection at its strongest cell."""

import numpy as np

from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import ranking
from streamgmti.support.signals import count_below

# This is added to a peak's ratio before it is reported in decibels, so that a cell without residue gives −30 dB.
SNR_FLOOR = 1e-3
# The (row, column) steps to the four of a cell's eight neighbours that have a higher flat index.
_LATER_NEIGHBOURS = ((0, 1), (1, -1), (1, 0), (1, 1))


@kernel
def label(cells: np.ndarray, columns: int, circular: bool) -> np.ndarray:
    """Label the 8-connected clusters among some `cells`, which are rising flat indices into a map of `columns`.

    Each cell's label is the position in `cells` of its cluster's first cell. With `circular` the first and the last
    column touch, as Doppler cells do. The method is union-find.
    """
    parents = np.arange(len(cells))
    for position in range(len(cells)):
        row = cells[position] // columns
        column = cells[position] % columns
        for row_step, column_step in _LATER_NEIGHBOURS:
            if circular or 0 <= column + column_step < columns:
                neighbour = (row + row_step) * columns + (column + column_step) % columns
                found = count_below(cells, neighbour)
                if found < len(cells) and cells[found] == neighbour:
                    one = _root(parents, position)
                    other = _root(parents, found)
                    parents[max(one, other)] = min(one, other)

    for position in range(len(cells)):
        parents[position] = _root(parents, position)
    return parents


@leaf
def _root(parents: np.ndarray, position: int) -> int:
    """The first cell of a cell's cluster. The path to it is halved on the way, which speeds up later searches."""
    while parents[position] != position:
        parents[position] = parents[parents[position]]
        position = parents[position]
    return position


@kernel
def peaks(labels: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The position of each cluster's strongest cell, with the strongest cluster first. `labels` are from `label`."""
    order = ranking(strengths)
    seen = np.zeros(len(labels), np.bool_)
    count = 0
    for position in order:
        if not seen[labels[position]]:
            seen[labels[position]] = True
            order[count] = position
            count += 1
    return order[:count]
