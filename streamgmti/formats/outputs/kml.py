"""Targets as KML placemarks, each with a line to where it will be in five seconds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from streamgmti.formats.appender import Appender
from streamgmti.model.geodesy import TrackFrame
from streamgmti.support.text import printable

# A target's line shows how far it goes in this time, which is 100 m at 72 km/h.
_LINE_S = 5.0
# The fields that a viewer lists for a placemark.
_DATA = (
    "stream",
    "time_s",
    "speed_mps",
    "course_deg",
    "radial_velocity_mps",
    "snr_db",
    "road_id",
    "road_name",
    "road_probability",
)
# KML's altitudes count from sea level and ours from the ellipsoid, so the viewer's own terrain gives them.
_ON_THE_GROUND = "<altitudeMode>clampToGround</altitudeMode>"


class KmlSink:
    """Writes each target that has a latitude as a placemark."""

    def __init__(self, path: Path) -> None:
        self._file = Appender(path, b"</Document></kml>\n")
        self._file.append(
            b'<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
        )

    def write(self, record: Mapping[str, Any]) -> None:
        if "latitude_deg" not in record:
            return
        here = record["latitude_deg"], record["longitude_deg"]
        ahead = TrackFrame(*here, record["course_deg"], 0.0, "right").to_geodetic(_LINE_S * record["speed_mps"], 0.0)
        start, end = (f"{longitude:.8f},{latitude:.8f}" for latitude, longitude in (here, ahead))
        values = {name: record[name] for name in _DATA if name in record} | {"flags": " ".join(record.get("flags", ()))}
        data = "".join(f'<Data name="{name}"><value>{_text(value)}</value></Data>' for name, value in values.items())
        when = f"<TimeStamp><when>{_text(record['utc'])}</when></TimeStamp>" if "utc" in record else ""
        self._file.append(
            f"<Placemark><name>{_text(record['id'])}: {record['speed_mps']:.1f} m/s</name>{when}"
            f"<ExtendedData>{data}</ExtendedData><MultiGeometry>"
            f"<Point>{_ON_THE_GROUND}<coordinates>{start}</coordinates></Point>"
            f"<LineString><tessellate>1</tessellate>{_ON_THE_GROUND}<coordinates>{start} {end}</coordinates>"
            "</LineString></MultiGeometry></Placemark>\n".encode()
        )

    def close(self) -> None:
        self._file.close()


def _text(value: object) -> str:
    return escape(printable(value))
