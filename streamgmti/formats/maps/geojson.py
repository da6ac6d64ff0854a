"""Roads from the lines of a GeoJSON file, or of a sequence of features."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamgmti.errors import InputError
from streamgmti.formats.maps.tags import LineCollector, road_of
from streamgmti.model.roads import Lines
from streamgmti.support.text import read_verbatim
from streamgmti.support.units import MIB

# A file's text is held whole in memory.
MAX_GEOJSON_BYTES = 512 * MIB
# White space or RFC 8142's record separator, 1E, stands between the texts of a sequence. DOS ends a file with 1A.
_SEPARATORS = re.compile(r"[\s\x1e\x1a]*")
_ID_KEYS = ("@id", "id", "osm_id")


class _Features:
    """Takes each feature as soon as it is parsed, so that a large file is never all objects at once."""

    def __init__(self, path: Path) -> None:
        self.collector = LineCollector(path)
        self.count = 0

    def take(self, member: dict[str, Any]) -> dict[str, Any] | None:
        """The parser's hook for each JSON object. A feature is collected and dropped, and any other is given back."""
        if not ("type" in member and isinstance(member.get("geometry", 0), dict | None)):
            return member
        tags = {key.lower(): value for key, value in (member.get("properties") or {}).items()}
        names = (member.get("id"), *map(tags.get, _ID_KEYS), self.count)
        if road := road_of(next(name for name in names if name is not None), tags):
            for line in _lines(member.get("geometry")):
                self.collector.add(road, ((float(vertex[0]), float(vertex[1])) for vertex in line))
        self.count += 1
        return None


def read_geojson(path: Path) -> Lines:
    """Read the roads of a file. A feature without an id gets its place in the file as that, from 0."""
    text = read_verbatim(path, MAX_GEOJSON_BYTES, has_names=True)
    features = _Features(path)
    decoder = json.JSONDecoder(object_hook=features.take)
    end = 0
    try:
        while (separators := _SEPARATORS.match(text, end)) and separators.end() < len(text):
            value, end = decoder.raw_decode(text, separators.end())
            if isinstance(value, dict) and "features" not in value:
                features.take({"type": "Feature", "geometry": value})
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: not valid JSON at line {error.lineno}: {error.msg}; check that it is whole"
        ) from None
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{path}: feature {features.count + 1} is not GeoJSON; a LineString lists [longitude, latitude]"
        ) from None
    return features.collector.lines()


def _lines(geometry: dict[str, Any] | None) -> Iterator[Any]:
    """The coordinates of each line in a geometry. Raises `ValueError` for a type that GeoJSON does not have."""
    if geometry is None:
        return
    kind = geometry["type"].strip().lower()
    if kind == "geometrycollection":
        yield from (line for each in geometry["geometries"] for line in _lines(each))
    elif kind in ("linestring", "multilinestring"):
        yield from [geometry["coordinates"]] if kind == "linestring" else geometry["coordinates"]
    elif kind.removeprefix("multi") not in ("point", "polygon"):
        raise ValueError
