"""JSON Lines: one record a line."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from streamgmti.errors import InputError
from streamgmti.formats.appender import Appender
from streamgmti.records import STATE, Segment, Target, instant
from streamgmti.support.units import MIB

_log = logging.getLogger(__name__)
# A line is read up to this length, so that a file of another kind cannot fill the memory.
_MAX_LINE_BYTES = 16 * MIB
_TARGETS = TypeAdapter(Target)
_SEGMENTS = TypeAdapter(Segment)
# A record that has the first field of one of these has them all.
_AIRCRAFT = ("platform_latitude_deg", "platform_longitude_deg", "platform_altitude_m")
_TARGET_PLACE = ("latitude_deg", "longitude_deg", "course_deg", "elevation_m", *_AIRCRAFT)
_SEGMENT_GROUPS = (
    ("swath_deg", "stream"),
    ("beam_width_m", "swath_deg"),
    ("platform_course_deg", "platform_speed_mps", "platform_climb_mps", *_AIRCRAFT),
)


def to_line(record: Mapping[str, Any]) -> str:
    return json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n"


class JsonlSink:
    """Writes every record as it is."""

    def __init__(self, path: Path) -> None:
        self._file = Appender(path)

    def write(self, record: Mapping[str, Any]) -> None:
        self._file.append(to_line(record).encode())

    def close(self) -> None:
        self._file.close()


def _check(record: dict[str, Any]) -> None:
    """Raise `ValueError` or the like for a target or a segment whose fields are not sound.

    They are written on in other formats and laid on maps, which count on that.
    """
    groups: tuple[tuple[str, ...], ...] = ()
    if record["type"] == "target":
        target = _TARGETS.validate_json(to_line(record), strict=True)
        groups = (_TARGET_PLACE,)
        if not _is_covariance(target.covariance):
            raise ValueError
    elif "swath_deg" in record or "platform_course_deg" in record:
        groups = _SEGMENT_GROUPS
        _SEGMENTS.validate_json(to_line(record | {"detections": []}), strict=True)
        if "swath_deg" in record and [len(end) for end in record["swath_deg"]] != [2, 2]:
            raise ValueError
        if "beam_width_m" in record and len(record["beam_width_m"]) != 2:
            raise ValueError
    if any(first in record and None in map(record.get, (first, *others)) for first, *others in groups):
        raise ValueError
    if groups and "utc" in record:
        instant(record["utc"], 0.0)


def _is_covariance(rows: Sequence[Sequence[float]]) -> bool:
    """Whether a matrix has the shape of a state's covariance, and no negative variance."""
    size = len(STATE)
    return [len(row) for row in rows] == [size] * size and min(rows[n][n] for n in range(size)) >= 0


def read_records(path: Path, quiet: bool = False) -> Iterator[dict[str, Any]]:
    """The checked records of a file. A last line that was cut off is left out, with a warning unless `quiet`."""
    with open(path, "rb") as file:
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
            if not line.strip():
                continue
            try:
                record = json.loads(line)
                _check(record)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                if line.endswith(b"\n") or len(line) == _MAX_LINE_BYTES or not line.startswith(b"{"):
                    raise InputError(
                        f"{path}: line {number} is not a streamgmti record; give a .jsonl that it wrote"
                    ) from None
                _log.log(
                    logging.DEBUG if quiet else logging.WARNING, "%s: its last line is cut off and is left out", path
                )
                return
            yield record
