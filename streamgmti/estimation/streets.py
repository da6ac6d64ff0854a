"""The roads around one vehicle, as lines on the level axes of its site.

Places are complex, in metres. A *line* is one stretch of a map's road, as a row of vertices, and a *segment* is the
straight piece between two of them. A *route* is a line joined to the lines in which it goes straight on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.model.earth import Earth, geodetic, point_at
from streamgmti.model.roads import Road, Roads
from streamgmti.model.site import Site, place_of
from streamgmti.support.jit import kernel

# Two lines are joined if their ends are this close. It is chosen to allow for rounding, and to be far under a lane.
_JOINT_M = 0.5
# A line goes straight on in one that turns from it by no more than this. It is chosen: with less a route would end at
# a cut in a coarsely drawn bend, and with more it would take side streets.
_STRAIGHT_ON_RAD = np.radians(50)
# A route is followed over at most this many joints each way. It is chosen to bound the time on a finely cut map.
_MOST_JOINTS = 6
# This is added to a segment's length, so that a repeated vertex can be divided by.
_LEAST_LENGTH_M = 1e-9
# An arc that turns by a small angle lies chord · angle / 8 from its chord.
_SAG_PER_CHORD_RAD = 1 / 8
# The columns of a map's coordinates.
_LONGITUDE, _LATITUDE = range(2)


class Segments(NamedTuple):
    """Straight pieces of lines. Each has its first place, its complex unit direction and its length."""

    start: np.ndarray
    direction: np.ndarray
    length_m: np.ndarray

    @staticmethod
    def between(starts: np.ndarray, stops: np.ndarray) -> "Segments":
        length_m = np.abs(stops - starts) + _LEAST_LENGTH_M
        return Segments(starts, (stops - starts) / length_m, length_m)

    def seen_from(self, places: "complex | np.ndarray") -> np.ndarray:
        """The places on each segment's own axes, as (..., segment): distance from its start + j · distance aside."""
        return np.asarray((np.asarray(places)[..., None] - self.start) * self.direction.conj())

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The index of the segment nearest to each place."""
        seen = self.seen_from(places)
        return np.asarray(np.argmin(np.abs(seen - np.clip(seen.real, 0, self.length_m)), axis=-1))


class Route(NamedTuple):
    """One line of `road` with the lines in which it goes straight on, all in that line's direction.

    `travel_m` (segment) is the distance along the route at which each segment starts. The line itself is the part from
    `own_start_m` to `own_stop_m`. `sags_m` (segment) is how far a smooth curve through the vertices lies from each
    segment. `lines` are the indices of all its lines, and `junctions` the places where it shares a vertex with others.
    """

    road: Road
    segments: Segments
    travel_m: np.ndarray
    own_start_m: float
    own_stop_m: float
    sags_m: np.ndarray
    lines: set[int]
    junctions: np.ndarray


@dataclass(frozen=True)
class Streets:
    """Some lines, each with its entry in `roads`.

    `segments` are those of all lines together, and `owners` (segment) is the index of each one's line.
    """

    roads: list[Road]
    lines: list[np.ndarray]
    segments: Segments
    owners: np.ndarray

    @staticmethod
    def around(roads: Roads, earth: Earth, site: Site, radius_m: float) -> "Streets":
        """The stretches of a map that come within a distance of a site's origin, taken at that origin's height."""
        origin = geodetic(earth, site.origin_m)
        near = roads.near(origin.latitude_deg, origin.longitude_deg, radius_m)
        places = _places(earth, site, near.degrees, origin.height_m)
        return Streets.of(list(near.roads), [line for _, line in near.split(places)])

    @staticmethod
    def of(roads: list[Road], lines: list[np.ndarray]) -> "Streets":
        owners = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
        # The empty list lets there be no lines.
        starts = np.concatenate([[], *(line[:-1] for line in lines)])
        stops = np.concatenate([[], *(line[1:] for line in lines)])
        return Streets(roads, lines, Segments.between(starts, stops), owners)

    def only(self, road: Road) -> "Streets":
        lines = [line for each, line in zip(self.roads, self.lines, strict=True) if each == road]
        return Streets.of([road] * len(lines), lines)

    def lengths_within_m(self, radius_m: float) -> np.ndarray:
        """How much of each line lies within a distance of the origin."""
        origin = self.segments.seen_from(0j)
        half_chord_m = np.sqrt(np.maximum(radius_m**2 - origin.imag**2, 0))
        enters_m = np.clip(origin.real - half_chord_m, 0, self.segments.length_m)
        leaves_m = np.clip(origin.real + half_chord_m, 0, self.segments.length_m)
        return np.bincount(self.owners, leaves_m - enters_m, len(self.lines))

    def route(self, index: int) -> Route:
        """The route of one line. Maps cut a road at every bridge and change of name, which a vehicle drives through."""
        own = self.lines[index]
        taken = {index}
        before = self._onward(own[::-1], taken)[::-1]
        after = self._onward(own, taken)
        vertices = np.concatenate([before, own, after])

        segments = Segments.between(vertices[:-1], vertices[1:])
        travel_m = np.append(0, np.cumsum(segments.length_m))
        others = np.concatenate([vertices[:0], *(line for n, line in enumerate(self.lines) if n not in taken)])
        return Route(
            road=self.roads[index],
            segments=segments,
            travel_m=travel_m[:-1],
            own_start_m=travel_m[len(before)],
            own_stop_m=travel_m[-1 - len(after)],
            sags_m=_sags_m(segments),
            lines=taken,
            junctions=np.intersect1d(vertices, others),
        )

    def _onward(self, line: np.ndarray, taken: set[int]) -> np.ndarray:
        """The vertices that follow a line's end, through the straightest of the lines that begin or end at each joint.

        Lines whose indices are in `taken` are passed over, and those that are used are added to it.
        """
        ends = np.array([[each[0], each[-1]] for each in self.lines])
        onward = [line[:0]]
        for _ in range(_MOST_JOINTS):
            meeting = np.argwhere(np.abs(ends - line[-1]) < _JOINT_M).tolist()
            # A line that meets the joint with its last vertex is reversed.
            choices = {n: self.lines[n][::-1] if by_last else self.lines[n] for n, by_last in meeting if n not in taken}
            if not choices:
                break
            arriving = line[-1] - line[-2]
            turns_rad = {n: abs(np.angle((each[1] - each[0]) / arriving)) for n, each in choices.items()}
            straightest = min(turns_rad, key=turns_rad.__getitem__)
            if turns_rad[straightest] > _STRAIGHT_ON_RAD:
                break
            taken.add(straightest)
            line = choices[straightest]
            onward.append(line[1:])
        return np.concatenate(onward)


def _sags_m(segments: Segments) -> np.ndarray:
    """How far a smooth curve lies from each of a row of joined segments, by the sharper of the bends at its ends."""
    turns_rad = np.abs(np.angle(segments.direction[1:] / segments.direction[:-1]))
    # The shorter chord at a vertex counts, since a long one is a straight between bends.
    chords_m = np.minimum(segments.length_m[1:], segments.length_m[:-1])
    by_vertex_m = np.pad(turns_rad * chords_m * _SAG_PER_CHORD_RAD, 1)
    return np.asarray(np.maximum(by_vertex_m[1:], by_vertex_m[:-1]))


@kernel
def _places(earth: Earth, site: Site, degrees: np.ndarray, height_m: float) -> np.ndarray:
    """The places in a site's plane of (longitude, latitude) rows at one height above the ellipsoid."""
    places = np.empty(len(degrees), np.complex128)
    for n in range(len(degrees)):
        places[n] = place_of(site, point_at(earth, degrees[n, _LATITUDE], degrees[n, _LONGITUDE], height_m))
    return places
