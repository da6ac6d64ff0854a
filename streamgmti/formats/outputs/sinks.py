"""Where records can be written, chosen by a file's extension."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

from streamgmti.config import Stanag
from streamgmti.errors import InputError
from streamgmti.formats.drafts import drafted
from streamgmti.formats.guard import identity
from streamgmti.formats.outputs.geojson import GeoJsonSink
from streamgmti.formats.outputs.jsonl import JsonlSink
from streamgmti.formats.outputs.kml import KmlSink
from streamgmti.formats.outputs.stanag.stream import StanagSink
from streamgmti.formats.outputs.targets_csv import CsvSink


class Sink(Protocol):
    """Where records go, as dictionaries. It gets every type of record, and ignores those that it has no use for.

    A sink that takes the times of segments as its clock says so by `clocked = True`. It then gets the records in the
    order in which one worker gives them.
    """

    def write(self, record: Mapping[str, Any]) -> None: ...

    def close(self) -> None: ...


_SINKS: dict[str, Callable[[Path], Sink]] = {
    ".jsonl": JsonlSink,
    ".csv": CsvSink,
    ".geojson": GeoJsonSink,
    ".kml": KmlSink,
}
_STANAG = (".4607", ".gmti")
_GEOGRAPHIC = (".geojson", ".kml", *_STANAG)
NEEDS_PLACE = "needs the platform's position; set platform.latitude_deg, longitude_deg and heading_deg"


def check_formats(paths: Sequence[Path], placed: bool, others: Sequence[str] = ()) -> None:
    """Refuse an output whose extension is not known, or whose format needs a position that there will not be.

    `placed` says whether targets will have a latitude and longitude. `others` are the caller's own extensions.
    """
    known = (*_SINKS, *_STANAG, *others)
    for path in paths:
        if path.suffix.lower() not in known:
            raise InputError(f"{path}: the extension chooses the format; use one of {', '.join(known)}")
        if path.suffix.lower() in _GEOGRAPHIC and not placed:
            raise InputError(f"{path}: this format {NEEDS_PLACE}")


@contextmanager
def open_sinks(paths: Sequence[Path], stanag: Stanag, live: bool = False) -> Iterator[list[Sink]]:
    """Open a sink for each of some paths, which have been checked.

    Unless `live`, the files take these names only when all are whole.
    """
    with ExitStack() as drafts, ExitStack() as files:
        sinks = []
        for path in {identity(path): path for path in paths}.values():
            written = path if live else drafts.enter_context(drafted(path))
            suffix = path.suffix.lower()
            sinks.append(StanagSink(written, stanag, live) if suffix in _STANAG else _SINKS[suffix](written))
            files.callback(sinks[-1].close)
        yield sinks
