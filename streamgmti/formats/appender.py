"""A file that grows by whole pieces."""

import os
from contextlib import suppress
from pathlib import Path


class Appender:
    """Each piece goes to the system at once, so it outlives the process. One that does not fit is taken back."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        self._file = open(path, "wb", buffering=0)  # noqa: SIM115

    def append(self, piece: bytes | memoryview) -> None:
        rest = memoryview(piece).cast("B")
        size = self._size + len(rest)
        try:
            while rest:
                rest = rest[self._file.write(rest) or 0 :]
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._size)
            self._file.close()
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size = size

    def close(self) -> None:
        if not self._file.closed:
            with suppress(OSError):
                os.fsync(self._file.fileno())
            self._file.close()
