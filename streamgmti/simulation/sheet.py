"""The simulated ground around the beam, tabled on a grid that is fixed to the ground.

Finding each of millions of scatterers on the Earth and its hills would be slow. A *sheet* holds that for a grid of
*nodes*, between which the scatterers are interpolated, and the landscape's cover on a finer grid of *cells*.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.simulation.landscape import CELL_M, Cover, Landscape
from streamgmti.simulation.world import Box, World
from streamgmti.support.jit import inlined
from streamgmti.support.vectors import Vector, X, Y, Z

# Between nodes this many cells apart, the ground is taken as flat. Hills are 2 cm off that.
_CELLS_PER_NODE = 6
NODE_M = _CELLS_PER_NODE * CELL_M
# A sheet reaches this far beyond what is asked, so that it serves for some seconds. More would cost memory.
_SPARE_M = 500.0
# The cover is worked out in strips of about this many cells, whose arrays stay in the processor's cache.
_CELLS_AT_ONCE = 1 << 17


class Sheet(NamedTuple):
    """`points` (cross, along, 3) is the ground at the nodes, in metres on the world's axes.

    The first node and the first cell are at the place `corner`. Where the landscape is bare, `cover` has no cells.
    """

    corner: complex
    points: np.ndarray
    cover: Cover


class Sheets:
    """Keeps the latest sheet, and makes another when the beam leaves it."""

    def __init__(self, world: World, landscape: Landscape) -> None:
        self._world = world
        self._landscape = landscape
        self._sheet: Sheet | None = None
        # The (along, cross) numbers of its first node, and of the one after its last.
        self._first = np.zeros(2, int)
        self._stop = np.zeros(2, int)

    def around(self, box: Box) -> Sheet:
        """A sheet that holds the whole box."""
        if self._sheet is None or not self._holds(box):
            self._first = np.floor((box.low_m - _SPARE_M) / NODE_M).astype(int)
            self._stop = np.ceil((box.high_m + _SPARE_M) / NODE_M).astype(int)
            nodes = NODE_M * _grid(self._first, self._stop)
            self._sheet = Sheet(complex(nodes[0, 0]), self._world.surface(nodes), self._cover())
        return self._sheet

    def _holds(self, box: Box) -> bool:
        return bool(np.all(box.low_m >= NODE_M * self._first) and np.all(box.high_m < NODE_M * (self._stop - 1)))

    def _cover(self) -> Cover:
        if self._landscape.is_bare:
            return Cover(np.zeros((0, 0), np.float32), np.zeros((0, 0), bool))
        first = _CELLS_PER_NODE * self._first
        stop = _CELLS_PER_NODE * self._stop
        along, cross = stop - first
        cover = Cover(np.empty((cross, along), np.float32), np.empty((cross, along), bool))
        rows = max(_CELLS_AT_ONCE // along, 1)
        for row in range(0, cross, rows):
            strip = _grid(first + np.array([0, row]), first + np.array([along, min(row + rows, cross)]))
            cover.gains[row : row + rows], cover.trees[row : row + rows] = self._landscape.cover(CELL_M * strip)
        return cover


@inlined
def between_nodes(nodes: np.ndarray, along: float, across: float) -> Vector:
    """Interpolate (cross, along, 3) nodes bilinearly, at fractional indices."""
    # Unsigned indices spare numba's test for a negative one.
    i = np.uint32(across)
    j = np.uint32(along)
    x = 0.0
    y = 0.0
    z = 0.0
    for row, share in ((i, 1 - (across - i)), (np.uint32(i + 1), across - i)):
        for column, weight in ((j, share * (1 - (along - j))), (np.uint32(j + 1), share * (along - j))):
            x += weight * nodes[row, column, X]
            y += weight * nodes[row, column, Y]
            z += weight * nodes[row, column, Z]
    return x, y, z


def _grid(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The (cross, along) whole complex numbers from one (along, cross) pair up to another."""
    return np.arange(first[X], stop[X]) + 1j * np.arange(first[Y], stop[Y])[:, None]
