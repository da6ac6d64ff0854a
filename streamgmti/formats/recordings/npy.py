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
from streamgmti.support.units import MIB

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, struct.error, NotImplementedError, RuntimeError)
# Where a member's own header gives the lengths of its name and its extra field.
_ZIP_LENGTHS_AT = 26
_ZIP_LENGTHS = struct.Struct("<HH")


def read_npy(path: Path) -> list[Variable]:
    with open(path, "rb") as file:
        shape, fortran, dtype = _header(file, path)
        return [mapped("the array", path, dtype, shape, file.tell(), packed_strides(shape, dtype.itemsize, fortran))]


def _header(file: IO[bytes], source: object) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read an array's header: its shape, whether it is in Fortran's order, and its type."""
    try:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(file)
        if min(shape, default=0) >= 0 and dtype.itemsize:
            return shape, fortran, dtype
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        pass
    raise InputError(f"{source}: not a NumPy array file, or its header is damaged; save it with numpy.save")


def read_npz(path: Path) -> list[Variable]:
    """The arrays of an archive. A stored one is mapped in place, and a compressed one unpacked when first read."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [_member(path, archive, info) for info in archive.infolist() if info.filename.endswith(".npy")]
    except _DAMAGE:
        raise InputError(f"{path}: not a whole .npz archive; copy it again") from None


def _member(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Variable:
    """One array of an archive. If it is compressed, its first reading unpacks it to a temporary file."""
    with archive.open(info) as file:
        shape, fortran, dtype = _header(file, path)
        start = file.tell()
    name = info.filename.removesuffix(".npy")
    strides = packed_strides(shape, dtype.itemsize, fortran)
    if start + math.prod(shape) * dtype.itemsize > info.file_size and not dtype.hasobject:
        raise InputError(f"{path}: {name} is smaller than its header says; save it again")
    if info.compress_type == zipfile.ZIP_STORED:
        with open(path, "rb") as file:
            file.seek(info.header_offset + _ZIP_LENGTHS_AT)
            skipped = _ZIP_LENGTHS.size + sum(_ZIP_LENGTHS.unpack(file.read(_ZIP_LENGTHS.size)))
        return mapped(name, path, dtype, shape, info.header_offset + _ZIP_LENGTHS_AT + skipped + start, strides)

    @cache
    def unpacked() -> IO[bytes]:
        if info.file_size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(f"{path}: {name} unpacks to {info.file_size // MIB} MiB; set TMPDIR to a folder with room")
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
