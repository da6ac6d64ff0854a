"""A road map, indexed so that the roads near a place cost the same however large it is. It needs the `maps` extra."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamgmti.errors import needs_extra
from streamgmti.model.geodesy import METRES_PER_DEGREE, extent_text

# Lines are indexed in pieces of at most so many segments.
_PIECE_SEGMENTS = 16
# A degree is nowhere shorter than this share of `METRES_PER_DEGREE`.
_SHORTEST_DEGREE = 0.99


class Road(NamedTuple):
    """`kind` is OpenStreetMap's `highway`. `oneway` is 1 if it is driven only as its line runs, −1 if only against."""

    id: str
    name: str | None = None
    kind: str | None = None
    lanes: int | None = None
    oneway: int = 0


class Lines(NamedTuple):
    """Line n is of `roads[n]`, and has the (longitude, latitude) rows `starts[n]` up to `starts[n + 1]` of `degrees`."""

    roads: Sequence[Road]
    starts: np.ndarray
    degrees: np.ndarray

    def split(self, values: np.ndarray) -> Iterator[tuple[Road, np.ndarray]]:
        """Each line's road, and its part of values that go with `degrees`."""
        return ((road, values[a:b]) for road, (a, b) in zip(self.roads, pairwise(self.starts.tolist()), strict=True))


class Roads:
    """`extent` says in words where they lie."""

    def __init__(self, lines: Lines) -> None:
        with needs_extra("maps"):
            import shapely

        self._lines, self._box = lines, shapely.box
        counts = -(-(np.diff(lines.starts) - 1) // _PIECE_SEGMENTS)
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self._firsts = lines.starts[self._owners] + _PIECE_SEGMENTS * _counting(counts)
        self._lasts = np.minimum(self._firsts + _PIECE_SEGMENTS, lines.starts[self._owners + 1] - 1)
        sizes = self._lasts - self._firsts + 1
        vertices = lines.degrees[np.repeat(self._firsts, sizes) + _counting(sizes)]
        self._tree = shapely.STRtree(shapely.linestrings(vertices, indices=np.repeat(np.arange(len(sizes)), sizes)))
        self.extent = extent_text(*lines.degrees.min(axis=0), *lines.degrees.max(axis=0))

    @cached_property
    def ids(self) -> frozenset[str]:
        return frozenset(road.id for road in self._lines.roads)

    def near(self, latitude_deg: float, longitude_deg: float, radius_m: float) -> Lines:
        """The stretches of road that come within this distance of a place, and some beyond."""
        north_deg = radius_m / METRES_PER_DEGREE / _SHORTEST_DEGREE
        east_deg = north_deg / max(math.cos(math.radians(abs(latitude_deg) + north_deg)), north_deg / 180)
        middles_deg = longitude_deg + np.array([-360, 0, 360])
        boxes = self._box(middles_deg - east_deg, latitude_deg - north_deg, middles_deg + east_deg, latitude_deg + north_deg)
        pieces = np.unique(self._tree.query(boxes, predicate="intersects")[1])
        firsts, lasts = self._firsts[pieces], self._lasts[pieces]
        # Pieces of one line that follow each other share a vertex, and make one stretch.
        begins = np.flatnonzero(firsts != np.append(-1, lasts[:-1]))
        sizes = np.maximum.reduceat(lasts, begins) - firsts[begins] + 1
        degrees = self._lines.degrees[np.repeat(firsts[begins], sizes) + _counting(sizes)]
        roads = [self._lines.roads[owner] for owner in self._owners[pieces[begins]].tolist()]
        return Lines(roads, np.append(0, np.cumsum(sizes)), degrees)


def _counting(counts: np.ndarray) -> np.ndarray:
    """0 to n − 1 for each count n, in a row."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
