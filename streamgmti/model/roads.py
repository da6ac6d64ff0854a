"""A road map, indexed so that the roads near a place cost the same however large it is. It needs the `maps` extra.

A road has one or more *lines*. A line runs through *vertices*, and a *segment* here is the straight step from one
vertex to the next. The index holds *pieces*, which are short runs of a line's segments. Coordinates are (longitude,
latitude) in degrees, as in GeoJSON.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import needs_extra
from streamgmti.model.geodesy import DEGREE_DECIMALS, METRES_PER_DEGREE, extent_text
from streamgmti.support.units import FULL_TURN_DEG, HALF_TURN_DEG

# A piece has at most this many segments. Chosen: longer pieces bring more road that is not near the place asked for,
# and shorter ones make the index larger.
_PIECE_SEGMENTS = 16
# A degree of latitude is nowhere shorter than this share of `METRES_PER_DEGREE`. At the equator it is 0.994 of it.
_SHORTEST_DEGREE = 0.99
# `Road.traffic_width_m` for each kind of road. They are chosen priors: at 30 vehicles on a square kilometre off the
# map, 150 m means 4.5 on a kilometre of road. A larger one puts a doubtful vehicle on that road more readily.
_TRAFFIC_WIDTHS_M = {
    "motorway": 400.0,
    "trunk": 250.0,
    "primary": 150.0,
    "secondary": 120.0,
    "tertiary": 80.0,
    "unclassified": 40.0,
    "residential": 40.0,
    "living_street": 15.0,
    "service": 15.0,
    "track": 8.0,
}
# The same prior for a road of any other kind, or of none. Chosen: between a secondary and a tertiary road.
_USUAL_TRAFFIC_WIDTH_M = 100.0
# A place is also sought a whole turn to the east and to the west, which finds the roads across the date line.
_TURNS_DEG = (-FULL_TURN_DEG, 0, FULL_TURN_DEG)


class Road(NamedTuple):
    """What the map says of a road. `kind` is OpenStreetMap's `highway`.

    `oneway` is 1 if it is driven only as its line runs, −1 if only against that, and 0 if both ways.
    """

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
    """Some lines, with all their vertices in the one (vertex, longitude/latitude) array `degrees`.

    Line n belongs to `roads[n]`, and has the vertices from `starts[n]` up to `starts[n + 1]`.
    """

    roads: Sequence[Road]
    starts: np.ndarray
    degrees: np.ndarray

    def split(self, values: np.ndarray) -> Iterator[tuple[Road, np.ndarray]]:
        """Each line's road, and its part of values that go with `degrees`."""
        spans = pairwise(self.starts.tolist())
        return ((road, values[start:stop]) for road, (start, stop) in zip(self.roads, spans, strict=True))


class Cuts(NamedTuple):
    """Parts of a map's segments. Each field is (part).

    `vertex` is the index of the segment's first vertex. The part runs from the share `begin` of its length to `end`.
    """

    vertex: np.ndarray
    begin: np.ndarray
    end: np.ndarray


class Roads:
    """The lines of a map in an R-tree of their pieces. `extent` says in words where they lie."""

    def __init__(self, lines: Lines) -> None:
        with needs_extra("maps"):
            import shapely

        self._lines = lines
        self._shapely = shapely
        self.extent = extent_text(*lines.degrees.min(axis=0), *lines.degrees.max(axis=0))

        segments = np.diff(lines.starts) - 1
        pieces = -(-segments // _PIECE_SEGMENTS)
        # For each piece: the index of its line, and those of its first and its last vertex.
        self._owners = np.repeat(np.arange(len(pieces)), pieces)
        self._firsts = _runs(lines.starts[:-1], pieces, _PIECE_SEGMENTS)
        self._lasts = np.minimum(self._firsts + _PIECE_SEGMENTS, lines.starts[self._owners + 1] - 1)

        sizes = self._lasts - self._firsts + 1
        vertices = lines.degrees[_runs(self._firsts, sizes)]
        self._tree = shapely.STRtree(shapely.linestrings(vertices, indices=np.repeat(np.arange(len(sizes)), sizes)))

    @cached_property
    def ids(self) -> frozenset[str]:
        return frozenset(road.id for road in self._lines.roads)

    def near(self, latitude_deg: float, longitude_deg: float, radius_m: float) -> Lines:
        """The stretches of road that come within this distance of a place, and some beyond."""
        north_deg = radius_m / METRES_PER_DEGREE / _SHORTEST_DEGREE
        # Near a pole, the box reaches no more than half a turn to each side.
        east_deg = north_deg / max(math.cos(math.radians(abs(latitude_deg) + north_deg)), north_deg / HALF_TURN_DEG)
        middles_deg = longitude_deg + np.array(_TURNS_DEG)
        boxes = self._shapely.box(
            middles_deg - east_deg, latitude_deg - north_deg, middles_deg + east_deg, latitude_deg + north_deg
        )
        _, found = self._tree.query(boxes, predicate="intersects")
        pieces = np.unique(found)

        firsts = self._firsts[pieces]
        lasts = self._lasts[pieces]
        # Pieces of one line that follow each other share a vertex, and make one stretch.
        begins = np.flatnonzero(firsts != np.append(-1, lasts[:-1]))
        sizes = np.maximum.reduceat(lasts, begins) - firsts[begins] + 1
        degrees = self._lines.degrees[_runs(firsts[begins], sizes)]
        roads = [self._lines.roads[owner] for owner in self._owners[pieces[begins]].tolist()]
        return Lines(roads, np.append(0, np.cumsum(sizes)), degrees)

    def cut(self, corners_deg: np.ndarray) -> Cuts:
        """The parts of segments that lie within the convex hull of some (corner, longitude/latitude) corners."""
        longitudes_deg, latitudes_deg = corners_deg.T
        corners_deg = np.column_stack([np.unwrap(longitudes_deg, period=FULL_TURN_DEG), latitudes_deg])
        turned_deg = corners_deg + np.outer(_TURNS_DEG, [1, 0])[:, None]
        hulls = self._shapely.convex_hull(self._shapely.multipoints(turned_deg))
        return Cuts(*map(np.concatenate, zip(*map(self._cut_to_hull, hulls), strict=True)))

    def _cut_to_hull(self, hull: Any) -> Cuts:
        """Clip the segments to one convex polygon of shapely's. Places are longitude + j · latitude here."""
        if not hull.area:
            return Cuts(np.zeros(0, int), np.zeros(0), np.zeros(0))
        pieces = self._tree.query(hull, predicate="intersects")
        vertex = _runs(self._firsts[pieces], self._lasts[pieces] - self._firsts[pieces])
        ring = self._shapely.get_coordinates(hull).view(complex)[:, 0]
        inward = 1j * np.diff(ring) * (1 if hull.exterior.is_ccw else -1)

        # How far inside each edge a segment's two ends are, as (segment, edge). It enters or leaves where that is zero.
        start_depth, stop_depth = (
            ((self._lines.degrees[each].view(complex) - ring[:-1]) * inward.conj()).real
            for each in (vertex, vertex + 1)
        )
        crossing = start_depth / np.where(start_depth == stop_depth, 1, start_depth - stop_depth)
        starts_outside = start_depth < 0
        stops_outside = stop_depth < 0
        begin = np.where(starts_outside, np.where(stops_outside, 1, crossing), 0).max(axis=1, initial=0)
        end = np.where(stops_outside, np.where(starts_outside, 0, crossing), 1).min(axis=1, initial=1)
        inside = begin < end
        return Cuts(vertex[inside], begin[inside], end[inside])

    def owners(self, cuts: Cuts) -> list[Road]:
        """The road of each part."""
        lines = np.searchsorted(self._lines.starts, cuts.vertex, "right") - 1
        return [self._lines.roads[line] for line in lines.tolist()]

    def ends_deg(self, cuts: Cuts) -> np.ndarray:
        """Where each part begins and ends, as (begin/end, part, longitude/latitude)."""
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
        for begin, end in zip(*self.ends_deg(whole).round(DEGREE_DECIMALS).tolist(), strict=True):
            if not lines or lines[-1][-1] != begin:
                lines.append([begin])
            lines[-1].append(end)
        return lines


def _runs(firsts: np.ndarray, counts: np.ndarray, step: int = 1) -> np.ndarray:
    """Runs of indices, one after another in one row. Run n has `counts[n]` of them, `step` apart, from `firsts[n]`."""
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.asarray(np.repeat(firsts, counts) + step * within)
