"""NumPy's `.npy` and `.npz`. Nothing is ever unpickled."""

import math
import shutil
import struct
import tempfile
import tokenize
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable, mapped, packed_strides

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, struct.error, NotImplementedError, RuntimeError)
# Where a member's own header gives the lengths of its name and its extra field.
_ZIP_LENGTHS_AT = 26


def read_npy(path: Path) -> list[Variable]:
    with open(path, "rb") as file:
        shape, fortran, dtype = _header(file, path)
        return [mapped("the array", path, dtype, shape, file.tell(), packed_strides(shape, dtype.itemsize, fortran))]


def _header(file: IO[bytes], source: object) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
        if min(header[0], default=0) >= 0 and header[2].itemsize:
            return header
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        pass
    raise InputError(f"{source}: not a NumPy array file, or its header is damaged; save it with numpy.save")


def read_npz(path: Path) -> list[Variable]:
    """A stored member is mapped in place. A compressed one is unpacked to a temporary file when first read."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [_member(path, archive, info) for info in archive.infolist() if info.filename.endswith(".npy")]
    except _DAMAGE:
        raise InputError(f"{path}: not a whole .npz archive; copy it again") from None


def _member(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Variable:
    with archive.open(info) as file:
        (shape, fortran, dtype) = _header(file, path)
        start = file.tell()
    name = info.filename.removesuffix(".npy")
    strides = packed_strides(shape, dtype.itemsize, fortran)
    if start + math.prod(shape) * dtype.itemsize > info.file_size and not dtype.hasobject:
        raise InputError(f"{path}: {name} is smaller than its header says; save it again")
    if info.compress_type == zipfile.ZIP_STORED:
        with open(path, "rb") as file:
            file.seek(info.header_offset + _ZIP_LENGTHS_AT)
            skipped = 4 + sum(struct.unpack("<HH", file.read(4)))
        return mapped(name, path, dtype, shape, info.header_offset + _ZIP_LENGTHS_AT + skipped + start, strides)

    @cache
    def unpacked() -> IO[bytes]:
        if info.file_size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(f"{path}: {name} unpacks to {info.file_size >> 20} MiB; set TMPDIR to a folder with room")
        copy = tempfile.NamedTemporaryFile()  # noqa: SIM115
        try:
            with zipfile.ZipFile(path) as again, again.open(info) as file:
                shutil.copyfileobj(file, copy)
        except _DAMAGE:
            raise InputError(f"{path}: {name} is damaged; copy the file again") from None
        copy.flush()
        return copy

    return Variable(
        name, shape, dtype, lambda index: mapped(name, Path(unpacked().name), dtype, shape, start, strides).read(index)
    )
