"""From lines with OpenStreetMap's tags to the roads that vehicles can be seen to drive on."""

import re
import sys
from array import array
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.errors import InputError
from streamgmti.model.roads import Lines, Road
from streamgmti.support.units import FULL_TURN_DEG, QUARTER_TURN_DEG

# The whole map is held in memory, so it may have no more straight segments than this.
MAX_SEGMENTS = 10_000_000
# OpenStreetMap's own limit for the value of a tag. Longer names are cut.
MAX_TEXT_CHARACTERS = 255
# The values of `highway` that are not for cars, or not a road in use.
_NOT_DRIVEN = frozenset(
    {
        "footway",
        "path",
        "cycleway",
        "steps",
        "pedestrian",
        "bridleway",
        "corridor",
        "via_ferrata",
        "platform",
        "elevator",
    }
    | {
        "construction",
        "proposed",
        "planned",
        "abandoned",
        "disused",
        "razed",
        "no",
        "bus_stop",
        "rest_area",
        "services",
    }
)
# Without `highway`, a line is a road unless one of these keys says what else it is.
_OTHER_LINES = ("railway", "waterway", "power", "barrier", "boundary", "natural", "building", "aerialway", "landuse")
_ONEWAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}
# A larger count is taken as this, so that a mistaken tag cannot make a road very wide.
_MOST_LANES = 12


def road_of(name: object, tags: Mapping[str, Any]) -> Road | None:
    """The road with the id `name` and these tags. None for what is no road, and for a tunnel, which hides its cars."""

    def word(key: str) -> str:
        return "" if tags.get(key) is None else str(tags.get(key)).strip().lower()

    kind = word("highway")
    if kind in _NOT_DRIVEN or word("tunnel") == "yes" or word("area") == "yes":
        return None
    if not kind and any(map(word, _OTHER_LINES)):
        return None
    implied = kind == "motorway" or word("junction") in ("roundabout", "circular")
    oneway = _ONEWAY.get(word("oneway"), 0) if word("oneway") else int(implied)
    count = re.match(r"[1-9]\d?", word("lanes"))
    title = tags.get("name") or tags.get("ref")
    lanes = min(int(count[0]), _MOST_LANES) if count else None
    return Road(_text(name), _text(title) if title else None, sys.intern(_text(kind)) or None, lanes, oneway)


def _text(value: object) -> str:
    """A value as a short string that can be encoded. JSON can hold half of a character, which no output can."""
    return str(value)[:MAX_TEXT_CHARACTERS].encode(errors="replace").decode()


class LineCollector:
    """Gathers the lines of one file's roads in compact arrays."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._roads: list[Road] = []
        self._starts = array("q", [0])
        self._degrees = array("d")

    def add(self, road: Road, vertices: Iterable[tuple[float, float]]) -> None:
        """A line of (longitude, latitude). Repeated vertices are left out, and so is a line without length."""
        kept: list[tuple[float, float]] = []
        for vertex in vertices:
            if not kept or vertex != kept[-1]:
                kept.append(vertex)
        if len(kept) > 1:
            self._degrees.extend(value for vertex in kept for value in vertex)
            self._roads.append(road)
            self._starts.append(len(self._degrees) // 2)
        if self._starts[-1] - len(self._roads) > MAX_SEGMENTS:
            raise InputError(f"{self._path}: has over {MAX_SEGMENTS:,} segments of road; cut out the flight's region")

    def lines(self) -> Lines:
        """All that was added. Raises `InputError` if that is nothing, or is not in degrees."""
        if not self._roads:
            raise InputError(f"{self._path}: holds no line that vehicles drive on; give a file with roads")
        degrees = np.array(self._degrees).reshape(-1, 2)
        if not np.all(np.abs(degrees) <= (FULL_TURN_DEG, QUARTER_TURN_DEG)):
            raise InputError(
                f"{self._path}: its coordinates are not longitude and then latitude in degrees; export it as EPSG:4326"
            )
        return Lines(self._roads, np.array(self._starts), degrees)
