"""NumPy's `.npy`. Nothing is ever unpickled."""

import tokenize
from pathlib import Path
from typing import IO

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.arrays import Variable, mapped, packed_strides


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
