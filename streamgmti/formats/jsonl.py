"""JSON Lines: one record a line."""

import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from streamgmti.errors import InputError
from streamgmti.formats.appender import Appender
from streamgmti.records import from_dict

_log = logging.getLogger(__name__)
_MAX_LINE_BYTES = 16 << 20


def to_line(record: Mapping[str, Any]) -> str:
    return json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n"


class JsonlSink:
    def __init__(self, path: Path) -> None:
        self._file = Appender(path)

    def write(self, record: Mapping[str, Any]) -> None:
        self._file.append(to_line(record).encode())

    def close(self) -> None:
        self._file.close()


def read_records(path: Path) -> Iterator[dict[str, Any]]:
    """A last line that was cut off is left out, with a warning."""
    with open(path, "rb") as file:
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
            if not line.strip():
                continue
            try:
                record = json.loads(line)
                from_dict(record)
            except (ValueError, TypeError, AttributeError, RecursionError):
                if line.endswith(b"\n") or len(line) == _MAX_LINE_BYTES or not line.startswith(b"{"):
                    raise InputError(
                        f"{path}: line {number} is not a streamgmti record; give a .jsonl that it wrote"
                    ) from None
                _log.warning("%s: its last line is cut off and is left out", path)
                return
            yield record
