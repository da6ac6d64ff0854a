"""The roads around one vehicle, as lines on its level axes. Places are complex."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.model.earth import Earth, geodetic, point_at
from streamgmti.model.roads import Road, Roads
from streamgmti.model.site import Site, place_of
from streamgmti.support.jit import kernel

# A line goes on in another that begins this close to its end, and turns from it by less than this.
_JOINT_M = 0.5
_STRAIGHT_ON_RAD = np.radians(50)
# A route is followed over at most this many joints each way.
_MOST_JOINTS = 6


class Segments(NamedTuple):
    """Straight pieces of lines: each one's first place, its unit direction and its length."""

    start: np.ndarray
    direction: np.ndarray
    length_m: np.ndarray

    @staticmethod
    def between(starts: np.ndarray, stops: np.ndarray) -> "Segments":
        length_m = np.abs(stops - starts) + 1e-9
        return Segments(starts, (stops - starts) / length_m, length_m)

    def seen_from(self, places: "complex | np.ndarray") -> np.ndarray:
        """(..., segment) places as distance along each segment + j · distance beside it."""
        return np.asarray((np.asarray(places)[..., None] - self.start) * self.direction.conj())

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The index of the segment nearest to each place."""
        seen = self.seen_from(places)
        return np.asarray(np.argmin(np.abs(seen - np.clip(seen.real, 0, self.length_m)), axis=-1))


class Route(NamedTuple):
    """A line with the lines in which it goes straight on. It is itself the part between the distances `own_m`.

    `travel_m` is the distance along the route at which each segment starts, and `sags_m` how far a curve through its
    vertices lies from each. `lines` are the indices of all its lines, and other lines meet it at the `junctions`.
    """

    road: Road
    segments: Segments
    travel_m: np.ndarray
    own_m: tuple[float, float]
    sags_m: np.ndarray
    lines: set[int]
    junctions: np.ndarray


@dataclass(frozen=True)
class Streets:
    """`owners` gives the line of each of all their `segments`."""

    roads: list[Road]
    lines: list[np.ndarray]
    segments: Segments
    owners: np.ndarray

    @staticmethod
    def around(roads: Roads, earth: Earth, site: Site, radius_m: float) -> "Streets":
        origin = geodetic(earth, site.origin_m)
        near = roads.near(origin.latitude_deg, origin.longitude_deg, radius_m)
        places = _places(earth, site, near.degrees, origin.height_m)
        return Streets.of(list(near.roads), [line for _, line in near.split(places)])

    @staticmethod
    def of(roads: list[Road], lines: list[np.ndarray]) -> "Streets":
        owners = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
        starts, stops = (np.concatenate([[], *(line[part] for line in lines)]) for part in (np.s_[:-1], np.s_[1:]))
        return Streets(roads, lines, Segments.between(starts, stops), owners)

    def only(self, road: Road) -> "Streets":
        lines = [line for each, line in zip(self.roads, self.lines, strict=True) if each == road]
        return Streets.of([road] * len(lines), lines)

    def lengths_within_m(self, radius_m: float) -> np.ndarray:
        """How much of each line lies within a distance of the origin."""
        seen = self.segments.seen_from(0j)
        half_m = np.sqrt(np.maximum(radius_m**2 - seen.imag**2, 0))
        first_m, last_m = (np.clip(seen.real + side * half_m, 0, self.segments.length_m) for side in (-1, 1))
        return np.bincount(self.owners, last_m - first_m, len(self.lines))

    def route(self, index: int) -> Route:
        """Maps cut a road at every bridge and change of name, which a vehicle drives through."""
        own = self.lines[index]
        taken = {index}
        before = self._onward(own[::-1], taken)[::-1]
        after = self._onward(own, taken)
        line = np.concatenate([before, own, after])
        segments = Segments.between(line[:-1], line[1:])
        travel_m = np.append(0, np.cumsum(segments.length_m))
        own_m = travel_m[len(before)], travel_m[-1 - len(after)]
        turns_rad = np.abs(np.angle(segments.direction[1:] / segments.direction[:-1]))
        # An arc lies an eighth of its chord times its turn from that chord. A long chord is a straight between bends.
        bends_m = np.pad(turns_rad * np.minimum(segments.length_m[1:], segments.length_m[:-1]) / 8, 1)
        others = np.concatenate([line[:0], *(each for n, each in enumerate(self.lines) if n not in taken)])
        sags_m = np.maximum(bends_m[1:], bends_m[:-1])
        junctions = np.intersect1d(line, others)
        return Route(self.roads[index], segments, travel_m[:-1], own_m, sags_m, taken, junctions)

    def _onward(self, line: np.ndarray, taken: set[int]) -> np.ndarray:
        """The places that follow a line's end, through the straightest of the lines that begin or end there."""
        ends = np.array([[each[0], each[-1]] for each in self.lines])
        onward = [line[:0]]
        for _ in range(_MOST_JOINTS):
            meeting = np.argwhere(np.abs(ends - line[-1]) < _JOINT_M).tolist()
            choices = {n: self.lines[n][:: -1 if end else 1] for n, end in meeting if n not in taken}
            turns = {n: abs(np.angle((each[1] - each[0]) / (line[-1] - line[-2]))) for n, each in choices.items()}
            if not turns or turns[best := min(turns, key=turns.__getitem__)] > _STRAIGHT_ON_RAD:
                break
            taken.add(best)
            line = choices[best]
            onward.append(line[1:])
        return np.concatenate(onward)


@kernel
def _places(earth: Earth, site: Site, degrees: np.ndarray, height_m: float) -> np.ndarray:
    """Of (longitude, latitude) rows at one height."""
    places = np.empty(len(degrees), np.complex128)
    for n in range(len(degrees)):
        places[n] = place_of(site, point_at(earth, degrees[n, 1], degrees[n, 0], height_m))
    return places
