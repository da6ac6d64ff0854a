"""Where SigMF's files are found: in a folder on disk, or in an archive.

An archive is never unpacked under its members' names. What is compressed goes into one temporary file without a name.
"""

import gzip
import lzma
import os
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from streamgmti.config import MAX_CHANNELS
from streamgmti.errors import InputError
from streamgmti.support.units import MIB

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
# A recording has a few files for each channel. The limit bounds the time and memory that another archive can take.
MAX_MEMBERS = 10_000
_GZIP_MAGIC = b"\x1f\x8b"
_XZ_MAGIC = b"\xfd7zXZ\0"
_ZIP_MAGIC = b"PK\3\4"
# What the libraries raise for a damaged archive. The last two are for zip's rarer methods and its encryption.
_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, OSError, lzma.LZMAError, zlib.error),
    *(EOFError, OverflowError, MemoryError, ValueError, NotImplementedError, RuntimeError),
)
# A checksum follows the padding of a compressed tar, which is one record: 10 KiB as a rule, and rarely 1 MiB.
_PADDING_BYTES = 16 * MIB
# Members are copied in pieces of this size.
_COPY_BYTES = MIB


class _Scratch:
    """A temporary file, which is gone when nothing reads it any more or the process ends in any way."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)


@dataclass(frozen=True)
class Stored:
    """A file's `size` bytes, which stand at `offset` in their `holder`. `label` names the file in messages."""

    label: str
    holder: Path | _Scratch
    offset: int
    size: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """The bytes from `start` up to `stop`, as uint8."""
        content = np.empty(stop - start, np.uint8)
        done = 0
        with self._opened() as descriptor:
            while done < len(content):
                count = os.preadv(descriptor, [content[done:].data], self.offset + start + done)
                if not count:
                    raise InputError(f"{self.label}: it became shorter while being read; read a copy that is at rest")
                done += count
        return content

    @contextmanager
    def as_path(self) -> Iterator[Path]:
        """Give a path with these bytes, for a reader that needs a file of its own. It may be a temporary copy."""
        if isinstance(self.holder, Path) and not self.offset:
            yield self.holder
            return
        with tempfile.NamedTemporaryFile() as copy:
            for start in range(0, self.size, _COPY_BYTES):
                copy.write(self.read(start, min(start + _COPY_BYTES, self.size)).data)
            copy.flush()
            try:
                yield Path(copy.name)
            except InputError as error:
                raise InputError(str(error).replace(copy.name, self.label)) from None

    @contextmanager
    def _opened(self) -> Iterator[int]:
        if isinstance(self.holder, Path):
            with open(self.holder, "rb", buffering=0) as file:
                yield file.fileno()
        else:
            yield self.holder.file.fileno()


class Disk:
    """Files under their own paths."""

    def has(self, name: PurePosixPath) -> bool:
        return Path(name).exists()

    def get(self, name: PurePosixPath) -> Stored:
        """The file of this name. Raises `OSError` if there is none."""
        with open(name, "rb") as file:
            return Stored(str(name), Path(name), 0, os.fstat(file.fileno()).st_size)

    def file_of(self, name: PurePosixPath) -> Path:
        """The file on disk that holds it, or that would."""
        return Path(name)


@dataclass(frozen=True)
class Archive:
    """The regular files of a tar or a zip, by their names in it."""

    path: Path
    members: dict[PurePosixPath, Stored]

    @staticmethod
    def open(path: Path) -> "Archive":
        facts = path.stat()
        return _opened_archive(path, (facts.st_dev, facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns))

    def has(self, name: PurePosixPath) -> bool:
        return name in self.members

    def get(self, name: PurePosixPath) -> Stored:
        if name not in self.members:
            raise InputError(f"{self.path}: holds no file {str(name)!r}; pack it again, with files rather than links")
        return self.members[name]

    def file_of(self, _name: PurePosixPath) -> Path:
        return self.path

    def names(self, suffix: str) -> list[PurePosixPath]:
        """The members with this suffix, without the `._` twins in which macOS packs a file's attributes."""
        return [name for name in self.members if name.suffix == suffix and not name.name.startswith("._")]


Folder = Disk | Archive


@lru_cache(maxsize=MAX_CHANNELS)
def _opened_archive(path: Path, _stamp: tuple[int, ...]) -> Archive:
    """Open an archive of the kind that its content tells. `_stamp` changes when the file does.

    The latest are kept, so that a worker unpacks an archive once for all its pieces.
    """
    with open(path, "rb") as file:
        magic = file.read(len(_XZ_MAGIC))
    unpacker = _Unpacker(path)
    try:
        if magic.startswith(_ZIP_MAGIC):
            unpacker.take_zip()
        elif magic.startswith((_GZIP_MAGIC, _XZ_MAGIC)):
            with gzip.open(path) if magic.startswith(_GZIP_MAGIC) else lzma.open(path) as unpacked:
                with tarfile.open(fileobj=unpacked, mode="r|", bufsize=_COPY_BYTES) as tar:
                    unpacker.take_tar(tar, in_place=False)
                unpacked.read(_PADDING_BYTES)
        else:
            with open(path, "rb") as file, tarfile.open(fileobj=file, mode="r:") as tar:
                unpacker.take_tar(tar, in_place=True)
                # The library stops as quietly at a damaged header, or at a cut between members, as at the end's zeros.
                if os.pread(file.fileno(), tarfile.BLOCKSIZE, tar.offset) != bytes(tarfile.BLOCKSIZE):
                    raise EOFError
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path}: not a whole SigMF archive, as tar, gzip, xz or zip; copy it again") from None
    return Archive(path, unpacker.members)


class _Unpacker:
    """Gathers the `members` of one archive."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.members: dict[PurePosixPath, Stored] = {}
        self._scratch: _Scratch | None = None

    def take_tar(self, tar: tarfile.TarFile, in_place: bool) -> None:
        """Take a tar's files. One that is not compressed is read `in_place`, except for its sparse files."""
        for count, info in enumerate(tar, 1):
            self._check_count(count)
            if not info.isreg():
                continue
            if in_place and not info.issparse():
                self._add(info.name, self._path, info.offset_data, info.size)
            else:
                self._check_room(info.size)
                content = tar.extractfile(info)
                assert content is not None
                self._copy(info.name, content)

    def take_zip(self) -> None:
        """Unpack a zip's files."""
        with zipfile.ZipFile(self._path) as archive:
            files = [info for info in archive.infolist() if not info.is_dir()]
            self._check_count(len(files))
            self._check_room(sum(info.file_size for info in files))
            for info in files:
                with archive.open(info) as content:
                    self._copy(info.filename, content)

    def _copy(self, name: str, content: IO[bytes]) -> None:
        """Append a member's content to the temporary file."""
        scratch = self._scratch or _Scratch()
        self._scratch = scratch
        offset = scratch.file.tell()
        while piece := content.read(_COPY_BYTES):
            try:
                scratch.file.write(piece)
                scratch.file.flush()
            except OSError as error:
                raise InputError(
                    f"{self._path}: cannot be unpacked: {error.strerror}; set TMPDIR to a folder with room"
                ) from None
        self._add(name, scratch, offset, scratch.file.tell() - offset)

    def _add(self, name: str, holder: Path | _Scratch, offset: int, size: int) -> None:
        """As when a tar is unpacked, the later of two members with one name counts."""
        self.members[PurePosixPath(name)] = Stored(f"{self._path}: {name!r}", holder, offset, size)

    def _check_count(self, count: int) -> None:
        if count > MAX_MEMBERS:
            raise InputError(f"{self._path}: has more than {MAX_MEMBERS:,} members; pack the recording alone")

    def _check_room(self, size: int) -> None:
        folder = tempfile.gettempdir()
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{self._path}: unpacking needs {size // MIB} MiB more in {folder}, which has {free // MIB} MiB; "
                "set TMPDIR to a folder with room"
            )
