"""Where records can be written, chosen by a file's extension."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

from streamgmti.errors import InputError
from streamgmti.formats.jsonl import JsonlSink


class Sink(Protocol):
    def write(self, record: Mapping[str, Any]) -> None: ...

    def close(self) -> None: ...


_SINKS: dict[str, Callable[[Path], Sink]] = {".jsonl": JsonlSink}


def check_outputs(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in _SINKS:
            raise InputError(f"{path}: the extension chooses the format; use one of {', '.join(_SINKS)}")
        if not path.parent.is_dir():
            raise InputError(f"{path.parent}: no such folder; create it or choose another")


@contextmanager
def open_sinks(paths: Sequence[Path]) -> Iterator[list[Sink]]:
    """Every path is checked before any file is made."""
    check_outputs(paths)
    with ExitStack() as stack:
        sinks = []
        for path in dict.fromkeys(paths):
            sinks.append(_SINKS[path.suffix.lower()](path))
            stack.callback(sinks[-1].close)
        yield sinks
