"""A road map, indexed so that the roads near a place cost the same however large it is. It needs the `maps` extra."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import needs_extra
from streamgmti.model.geodesy import METRES_PER_DEGREE, extent_text

# Lines are indexed in pieces of at most so many segments.
_PIECE_SEGMENTS = 16
# A degree is nowhere shorter than this share of `METRES_PER_DEGREE`.
_SHORTEST_DEGREE = 0.99
# By `highway`, as priors: at 30 vehicles on a square kilometre off the map, 150 m means 4.5 on a kilometre of road.
_TRAFFIC_WIDTHS_M = {"motorway": 400.0, "trunk": 250.0, "primary": 150.0, "secondary": 120.0, "tertiary": 80.0}
_TRAFFIC_WIDTHS_M |= {"unclassified": 40.0, "residential": 40.0, "living_street": 15.0, "service": 15.0, "track": 8.0}
_USUAL_TRAFFIC_WIDTH_M = 100.0
# A place near the date line is sought a turn to each side too.
_TURNS_DEG = (-360, 0, 360)
# Coordinates are given to this many decimals, which is a centimetre.
_DECIMALS = 7


class Road(NamedTuple):
    """`kind` is OpenStreetMap's `highway`. `oneway` is 1 if it is driven only as its line runs, −1 if only against."""

    id: str
    name: str | None = None
    kind: str | None = None
    lanes: int | None = None
    oneway: int = 0

    @property
    def traffic_width_m(self) -> float:
        """The vehicles expected on a metre of one direction, over those on a square metre off the map."""
        return _TRAFFIC_WIDTHS_M.get((self.kind or "").removesuffix("_link"), _USUAL_TRAFFIC_WIDTH_M)


class Lines(NamedTuple):
    """Line n is of `roads[n]`. It has the (longitude, latitude) rows `starts[n]` to `starts[n + 1]` of `degrees`."""

    roads: Sequence[Road]
    starts: np.ndarray
    degrees: np.ndarray

    def split(self, values: np.ndarray) -> Iterator[tuple[Road, np.ndarray]]:
        """Each line's road, and its part of values that go with `degrees`."""
        return ((road, values[a:b]) for road, (a, b) in zip(self.roads, pairwise(self.starts.tolist()), strict=True))


class Cuts(NamedTuple):
    """Parts of segments: each segment's first vertex, and the shares of its length where the part begins and ends."""

    vertex: np.ndarray
    begin: np.ndarray
    end: np.ndarray


class Roads:
    """`extent` says in words where they lie."""

    def __init__(self, lines: Lines) -> None:
        with needs_extra("maps"):
            import shapely

        self._lines = lines
        self._shapely = shapely
        counts = -(-(np.diff(lines.starts) - 1) // _PIECE_SEGMENTS)
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self._firsts = _runs(lines.starts[:-1], counts, _PIECE_SEGMENTS)
        self._lasts = np.minimum(self._firsts + _PIECE_SEGMENTS, lines.starts[self._owners + 1] - 1)
        sizes = self._lasts - self._firsts + 1
        vertices = lines.degrees[_runs(self._firsts, sizes)]
        self._tree = shapely.STRtree(shapely.linestrings(vertices, indices=np.repeat(np.arange(len(sizes)), sizes)))
        self.extent = extent_text(*lines.degrees.min(axis=0), *lines.degrees.max(axis=0))

    @cached_property
    def ids(self) -> frozenset[str]:
        return frozenset(road.id for road in self._lines.roads)

    def near(self, latitude_deg: float, longitude_deg: float, radius_m: float) -> Lines:
        """The stretches of road that come within this distance of a place, and some beyond."""
        north_deg = radius_m / METRES_PER_DEGREE / _SHORTEST_DEGREE
        east_deg = north_deg / max(math.cos(math.radians(abs(latitude_deg) + north_deg)), north_deg / 180)
        middles_deg = longitude_deg + np.array(_TURNS_DEG)
        boxes = self._shapely.box(
            middles_deg - east_deg, latitude_deg - north_deg, middles_deg + east_deg, latitude_deg + north_deg
        )
        pieces = np.unique(self._tree.query(boxes, predicate="intersects")[1])
        firsts = self._firsts[pieces]
        lasts = self._lasts[pieces]
        # Pieces of one line that follow each other share a vertex, and make one stretch.
        begins = np.flatnonzero(firsts != np.append(-1, lasts[:-1]))
        sizes = np.maximum.reduceat(lasts, begins) - firsts[begins] + 1
        degrees = self._lines.degrees[_runs(firsts[begins], sizes)]
        roads = [self._lines.roads[owner] for owner in self._owners[pieces[begins]].tolist()]
        return Lines(roads, np.append(0, np.cumsum(sizes)), degrees)

    def cut(self, corners_deg: np.ndarray) -> Cuts:
        """What lies within the convex hull of some (longitude, latitude) corners."""
        corners_deg = np.column_stack([np.unwrap(corners_deg[:, 0], period=360), corners_deg[:, 1]])
        hulls = self._shapely.convex_hull(
            self._shapely.multipoints(corners_deg + np.outer(_TURNS_DEG, [1, 0])[:, None])
        )
        return Cuts(*map(np.concatenate, zip(*map(self._cut, hulls), strict=True)))

    def _cut(self, hull: Any) -> Cuts:
        if not hull.area:
            return Cuts(np.zeros(0, int), np.zeros(0), np.zeros(0))
        pieces = self._tree.query(hull, predicate="intersects")
        sizes = self._lasts[pieces] - self._firsts[pieces]
        vertex = _runs(self._firsts[pieces], sizes)
        ring = self._shapely.get_coordinates(hull).view(complex)[:, 0]
        inward = 1j * np.diff(ring) * (1 if hull.exterior.is_ccw else -1)
        # How far inside each edge a segment's two ends are. It enters or leaves where that passes zero.
        first, last = (
            ((self._lines.degrees[each].view(complex) - ring[:-1]) * inward.conj()).real
            for each in (vertex, vertex + 1)
        )
        passes = first / np.where(first == last, 1, first - last)
        begin = np.where(first < 0, np.where(last < 0, 1, passes), 0).max(axis=1, initial=0)
        end = np.where(last < 0, np.where(first < 0, 0, passes), 1).min(axis=1, initial=1)
        return Cuts(vertex[begin < end], begin[begin < end], end[begin < end])

    def owners(self, cuts: Cuts) -> list[Road]:
        return [self._lines.roads[n - 1] for n in np.searchsorted(self._lines.starts, cuts.vertex, "right").tolist()]

    def ends_deg(self, cuts: Cuts) -> np.ndarray:
        """(begin/end, part, longitude/latitude)."""
        start = self._lines.degrees[cuts.vertex]
        stop = self._lines.degrees[cuts.vertex + 1]
        return np.asarray(start + np.array([cuts.begin, cuts.end])[..., None] * (stop - start))

    def joined(self, cuts: Cuts) -> list[list[list[float]]]:
        """The lines of (longitude, latitude) that some parts make. Gaps within one segment are closed."""
        order = np.argsort(cuts.vertex)
        vertex, firsts = np.unique(cuts.vertex[order], return_index=True)
        whole = Cuts(
            vertex, np.minimum.reduceat(cuts.begin[order], firsts), np.maximum.reduceat(cuts.end[order], firsts)
        )
        lines: list[list[list[float]]] = []
        for begin, end in zip(*self.ends_deg(whole).round(_DECIMALS).tolist(), strict=True):
            if not lines or lines[-1][-1] != begin:
                lines.append([begin])
            lines[-1].append(end)
        return lines


def _runs(firsts: np.ndarray, counts: np.ndarray, step: int = 1) -> np.ndarray:
    """For each first index, so many indices from it on, all in one row."""
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.asarray(np.repeat(firsts, counts) + step * within)
