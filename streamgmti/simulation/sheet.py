"""The simulated ground around the beam on a grid that is fixed to it, from which its scatterers take their places."""

from typing import NamedTuple

import numpy as np

from streamgmti.simulation.landscape import CELL_M, Cover, Landscape
from streamgmti.simulation.world import World

# Between nodes this many cells apart, the ground is taken as flat. Hills are 2 cm off that.
CELLS_PER_NODE = 6
NODE_M = CELLS_PER_NODE * CELL_M
# A sheet reaches this far beyond what is asked, so that it serves for some seconds.
_SPARE_M = 500.0


class Sheet(NamedTuple):
    """`points` (cross, along, 3) is the ground at the nodes from the place `corner` on. Bare, it has no `cover`."""

    corner: complex
    points: np.ndarray
    cover: Cover


class Sheets:
    def __init__(self, world: World, landscape: Landscape) -> None:
        self._world = world
        self._landscape = landscape
        self._sheet: Sheet | None = None
        self._first, self._stop = np.zeros((2, 2), int)

    def around(self, low_m: np.ndarray, high_m: np.ndarray) -> Sheet:
        """One that holds the box between two (along, cross) corners."""
        if self._sheet is None or np.any(low_m < NODE_M * self._first) or np.any(high_m >= NODE_M * (self._stop - 1)):
            self._first = np.floor((low_m - _SPARE_M) / NODE_M).astype(int)
            self._stop = np.ceil((high_m + _SPARE_M) / NODE_M).astype(int)
            cover = Cover(np.zeros((0, 0), np.float32), np.zeros((0, 0), bool))
            if not self._landscape.is_bare:
                cover = self._landscape.cover(CELL_M * _grid(CELLS_PER_NODE * self._first, CELLS_PER_NODE * self._stop))
            nodes = NODE_M * _grid(self._first, self._stop)
            self._sheet = Sheet(complex(nodes[0, 0]), self._world.surface(nodes), cover)
        return self._sheet


def _grid(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.arange(first[0], stop[0]) + 1j * np.arange(first[1], stop[1])[:, None]
