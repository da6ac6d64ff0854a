"""Where records can be written, chosen by a file's extension."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

from streamgmti.errors import InputError
from streamgmti.formats.outputs.geojson import GeoJsonSink
from streamgmti.formats.outputs.jsonl import JsonlSink
from streamgmti.formats.outputs.kml import KmlSink
from streamgmti.formats.outputs.stanag import StanagSink
from streamgmti.formats.outputs.targets_csv import CsvSink


class Sink(Protocol):
    def write(self, record: Mapping[str, Any]) -> None: ...

    def close(self) -> None: ...


_SINKS: dict[str, Callable[[Path], Sink]] = {
    ".jsonl": JsonlSink,
    ".csv": CsvSink,
    ".geojson": GeoJsonSink,
    ".kml": KmlSink,
    ".4607": StanagSink,
    ".gmti": StanagSink,
}
_GEOGRAPHIC = (".geojson", ".kml", ".4607", ".gmti")
NEEDS_PLACE = "needs the platform's position; set platform.latitude_deg, longitude_deg and heading_deg"


def check_outputs(
    paths: Sequence[Path], placed: bool, inputs: Sequence[Path | None] = (), others: Sequence[str] = ()
) -> None:
    """`placed` says whether targets will have a latitude and longitude. `others` are the caller's own extensions."""
    for path in paths:
        if path.suffix.lower() not in (*_SINKS, *others):
            raise InputError(f"{path}: the extension chooses the format; use one of {', '.join([*_SINKS, *others])}")
        if path.suffix.lower() in _GEOGRAPHIC and not placed:
            raise InputError(f"{path}: this format {NEEDS_PLACE}")
        check_writable(path, inputs)


def check_writable(path: Path, inputs: Sequence[Path | None]) -> None:
    if path.exists() and any(each and each.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"{path} is being read; choose another name for the output")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder; create it or choose another")


@contextmanager
def open_sinks(paths: Sequence[Path]) -> Iterator[list[Sink]]:
    """For paths that `check_outputs` has passed."""
    with ExitStack() as stack:
        sinks = []
        for path in dict.fromkeys(paths):
            sinks.append(_SINKS[path.suffix.lower()](path))
            stack.callback(sinks[-1].close)
        yield sinks
