"""The traffic by road and direction, as GeoJSON or CSV."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamgmti.formats.outputs.targets_csv import csv_line

SUFFIXES = (".geojson", ".csv")


class RoadTraffic(NamedTuple):
    """The traffic in one direction of one road.

    `lines_deg` are the covered parts as (longitude, latitude), in the direction of travel. The other fields are the
    table's columns.
    """

    road_id: str
    road_name: str | None
    direction: str
    covered_m: float
    vehicles: int
    density_per_km: float | None
    mean_speed_mps: float | None
    radial_share: float | None
    lines_deg: list[list[list[float]]]


_COLUMNS = RoadTraffic._fields[:-1]


def write_traffic(path: Path, rows: Sequence[RoadTraffic]) -> None:
    if path.suffix.lower() == ".csv":
        path.write_bytes(b"".join(map(csv_line, [_COLUMNS, *(row[:-1] for row in rows)])))
    else:
        features = ",\n".join(json.dumps(_feature(row), allow_nan=False) for row in rows)
        path.write_text(f'{{"type":"FeatureCollection","features":[\n{features}\n]}}\n')


def _feature(row: RoadTraffic) -> dict[str, Any]:
    lines = row.lines_deg
    kind, coordinates = ("LineString", lines[0]) if len(lines) == 1 else ("MultiLineString", lines)
    geometry = {"type": kind, "coordinates": coordinates} if lines else None
    return {"type": "Feature", "geometry": geometry, "properties": dict(zip(_COLUMNS, row, strict=False))}
