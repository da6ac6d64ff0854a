"""The check that every output passes before it is written, so that no command destroys what it or another reads."""

import os
from collections.abc import Iterable
from pathlib import Path

from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf import is_sidecar


def check_writable(outputs: Iterable[Path], inputs: Iterable[Path | None], own: Iterable[Path] = ()) -> None:
    """Refuse an output that is one of the command's inputs under any name, or a recording's navigation.

    `inputs` include the files that would be read if they existed. `own` are the files of a recording that the command
    writes besides its `outputs`.
    """
    read = {identity(path) for path in inputs if path}
    recorded = {identity(path): path for path in own}
    outputs = list(outputs)
    for path in (*outputs, *recorded.values()):
        if identity(path) in read:
            cause = "is being read" if path.exists() else "would be read as a part of the input"
            raise InputError(f"{path} {cause}; choose another name for the output")
        if not path.parent.is_dir():
            raise InputError(f"{path.parent}: no such folder; create it or choose another")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written to; check its permissions, or choose another name")
    for path in outputs:
        if identity(path) in recorded or any(map(is_sidecar, (path, Path(os.path.realpath(path))))):
            raise InputError(f"{path} is where a recording keeps its navigation; choose another name for the output")


def check_new(outputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that exists, unless the user has allowed to `overwrite` it."""
    if not overwrite and (taken := next(filter(Path.exists, outputs), None)):
        raise InputError(f"{taken} exists; choose another name, or give --overwrite")


def identity(path: Path) -> tuple[int, int] | str:
    """A key that is equal for every name and link of one file, even of one that does not exist yet."""
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino
