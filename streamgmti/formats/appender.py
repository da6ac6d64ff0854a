"""A file that grows by whole pieces."""

import os
from contextlib import suppress
from pathlib import Path


class Appender:
    """A file that is written in pieces, and is never left with a part of one.

    Each piece goes to the system at once, so it outlives the process. One that does not fit is taken back.
    """

    def __init__(self, path: Path, ending: bytes = b"") -> None:
        """`ending` is kept after the last piece, for formats that must be closed to be read."""
        self._path = path
        self._ending = ending
        self._size = 0
        self._file = open(path, "wb", buffering=0)  # noqa: SIM115

    def append(self, piece: bytes | memoryview) -> None:
        """Write one piece. If that fails, the file is cut back to the pieces before, and closed."""
        rest = memoryview(bytes(piece) + self._ending if self._ending else piece).cast("B")
        size = self._size + len(rest) - len(self._ending)
        try:
            if self._ending:
                self._file.seek(self._size)
            while rest:
                rest = rest[self._file.write(rest) or 0 :]
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._size)
                os.pwrite(self._file.fileno(), self._ending, self._size)
            self._file.close()
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size = size

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        if not self._file.closed:
            with suppress(OSError):
                os.fsync(self._file.fileno())
            self._file.close()
