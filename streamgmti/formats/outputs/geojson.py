"""Targets as a GeoJSON feature collection (RFC 7946)."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamgmti.formats.appender import Appender


def _east_north_mps(target: Mapping[str, Any]) -> tuple[float, float]:
    course = math.radians(target["course_deg"])
    return target["speed_mps"] * math.sin(course), target["speed_mps"] * math.cos(course)


class GeoJsonSink:
    """Writes each target that has a latitude as a point, with its other fields as properties."""

    def __init__(self, path: Path) -> None:
        self._file = Appender(path, b"\n]}\n")
        self._separator = "\n"
        self._file.append(b'{"type":"FeatureCollection","features":[')

    def write(self, record: Mapping[str, Any]) -> None:
        if "latitude_deg" not in record:
            return
        east, north = _east_north_mps(record)
        properties = {
            key: value for key, value in record.items() if key not in ("type", "latitude_deg", "longitude_deg")
        }
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [record["longitude_deg"], record["latitude_deg"]]},
            "properties": properties | {"east_velocity_mps": east, "north_velocity_mps": north},
        }
        self._file.append((self._separator + json.dumps(feature, allow_nan=False)).encode())
        self._separator = ",\n"

    def close(self) -> None:
        self._file.close()
