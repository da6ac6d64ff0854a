"""Targets as CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamgmti.formats.appender import Appender
from streamgmti.records import STATE, Target

# Programs count on the order of the columns, so those that the first release lacked come last.
_LATER = ("road_id", "road_name", "road_probability", "elevation_sigma_m", "wrap_velocity_mps", "simulated")
_PLAIN = [field.name for field in fields(Target) if field.name not in ("covariance", "flags", "path", *_LATER)]
# The rows and columns of the covariance's upper triangle.
_PAIRS = list(itertools.combinations_with_replacement(range(len(STATE)), 2))


class CsvSink:
    """Writes a header, and then a row for each target."""

    def __init__(self, path: Path) -> None:
        self._file = Appender(path)
        self._file.append(csv_line([*_PLAIN, *(f"covariance_{i}{j}" for i, j in _PAIRS), "flags", *_LATER]))

    def write(self, record: Mapping[str, Any]) -> None:
        if record["type"] == "target":
            covariance = (record["covariance"][i][j] for i, j in _PAIRS)
            flags = " ".join(record.get("flags", ()))
            self._file.append(csv_line([*map(record.get, _PLAIN), *covariance, flags, *map(record.get, _LATER)]))

    def close(self) -> None:
        self._file.close()


def csv_line(values: Iterable[Any]) -> bytes:
    line = io.StringIO()
    # A spreadsheet would run text that starts like a formula.
    csv.writer(line).writerow(
        f"'{each}" if isinstance(each, str) and each.lstrip()[:1] in tuple("=+-@") else each for each in values
    )
    return line.getvalue().encode(errors="replace")
