"""Targets as CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamgmti.formats.appender import Appender
from streamgmti.records import Target

_PLAIN = [field.name for field in fields(Target) if field.name not in ("covariance", "flags", "path")]
_PAIRS = list(itertools.combinations_with_replacement(range(4), 2))


class CsvSink:
    def __init__(self, path: Path) -> None:
        self._file = Appender(path)
        self._row([*_PLAIN, *(f"covariance_{i}{j}" for i, j in _PAIRS), "flags"])

    def write(self, record: Mapping[str, Any]) -> None:
        if record["type"] == "target":
            covariance = (record["covariance"][i][j] for i, j in _PAIRS)
            self._row([*(record.get(name) for name in _PLAIN), *covariance, " ".join(record.get("flags", ()))])

    def close(self) -> None:
        self._file.close()

    def _row(self, values: Iterable[Any]) -> None:
        line = io.StringIO()
        # A spreadsheet would run text that starts like a formula.
        csv.writer(line).writerow(
            f"'{each}" if isinstance(each, str) and each.lstrip()[:1] in tuple("=+-@") else each for each in values
        )
        self._file.append(line.getvalue().encode(errors="replace"))
