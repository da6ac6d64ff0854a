"""Roads from OpenStreetMap's XML and PBF."""

from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import osmium

from streamgmti.errors import InputError
from streamgmti.formats.maps.tags import LineCollector, road_of
from streamgmti.model.roads import Lines

_FORMATS = {".pbf": "pbf", ".gz": "osm.gz", ".bz2": "osm.bz2"}

# Longitude and latitude, in degrees.
Vertex = tuple[float, float]


def read_osm(path: Path) -> Lines:
    """Read the roads of a file. Nodes may come before the ways or after, or stand within them.

    A way is cut where an extract lacks its nodes.
    """
    try:
        return _read(
            osmium.io.File(str(path.absolute()), _FORMATS.get(path.suffix.lower(), "osm")), LineCollector(path)
        )
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path}: not a whole OpenStreetMap file ({error}); check it or fetch it again") from None


def _read(file: Any, collector: LineCollector) -> Lines:
    """Collect each unbroken run of nodes of each way that is a road."""
    drawn: dict[int, Vertex | None] | None = None
    for way in _ways(file):
        # An editor keeps the ways that were deleted in it, and gives the nodes that were drawn negative ids.
        if way.deleted or (road := road_of(f"way/{way.id}", way.tags)) is None:
            continue
        nodes = [(node.ref, _vertex(node.location)) for node in way.nodes]
        if drawn is None and any(number < 0 for number, _ in nodes):
            drawn = {node.id: _vertex(node.location) for node in _only(file, osmium.osm.NODE) if node.id < 0}
        for _, run in groupby((vertex or (drawn or {}).get(number) for number, vertex in nodes), bool):
            collector.add(road, filter(None, run))
    return collector.lines()


def _ways(file: Any) -> Iterator[Any]:
    """The ways that have a `highway` tag, with the places of their nodes."""
    ways = _only(file, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway"))
    if not any(node.location.valid() for way in islice(ways, 1) for node in way.nodes):
        index = osmium.index.create_map("flex_mem")
        locations = osmium.NodeLocationsForWays(index)
        locations.ignore_errors()
        with osmium.io.Reader(file, osmium.osm.NODE) as nodes:
            osmium.apply(nodes, locations)
        ways.with_filter(locations)
    yield from ways


def _only(file: Any, kind: Any) -> Any:
    """A file's objects of one kind. osmium's own annotations say that they may be of any."""
    return osmium.FileProcessor(file, kind)


def _vertex(location: Any) -> Vertex | None:
    return (location.lon, location.lat) if location.valid() else None
