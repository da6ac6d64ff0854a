"""MATLAB files up to version 7, which can only be read whole. Version 7.3 is HDF5."""

import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io

from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable, member_name, zero_level
from streamgmti.formats.recordings.hdf5 import read_hdf5


class _Array(NamedTuple):
    name: str
    values: np.ndarray
    in_struct_array: bool


def read_matlab(path: Path) -> list[Variable]:
    """The arrays of a MATLAB file of any version."""
    try:
        arrays = _load(path, as_classes=False)
    except NotImplementedError:
        return read_hdf5(path, matlab=True)
    # SciPy gives complex integers as floats. Only a second reading, which drops the imaginary parts, tells their class.
    if any(_may_be_unsigned(each.values) for each in arrays):
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            classes = {each.name: each.values.dtype for each in _load(path, as_classes=True)}
        for name, values, _ in arrays:
            if values.dtype.kind == "c":
                values -= (1 + 1j) * zero_level(classes[name])
    return [
        Variable(name, values.shape, values.dtype, values.__getitem__, remote=remote) for name, values, remote in arrays
    ]


def _load(path: Path, as_classes: bool) -> list[_Array]:
    """Read all arrays. With `as_classes`, each has the type of its MATLAB class and not that in which it is stored."""
    with open(path, "rb") as file:
        try:
            content = scipy.io.loadmat(file, mat_dtype=as_classes)
        except (OSError, ValueError, TypeError, IndexError, zlib.error, scipy.io.matlab.MatReadError):
            raise InputError(f"{path}: not a whole MATLAB file; copy or save it again") from None
    return [array for name, value in content.items() for array in _arrays(name, value, False)]


def _arrays(name: str, value: object, in_struct_array: bool) -> Iterator[_Array]:
    """The arrays within a value.

    The fields of a struct are named `outer.inner`, and the members of a cell or struct array `outer.1`.
    """
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(member_name(name, field), value[field].item(), in_struct_array)
    elif value.dtype.names:
        for number, element in enumerate(value.reshape(-1, 1), 1):
            yield from _arrays(member_name(name, number), element, True)
    elif value.dtype.kind == "O":
        for number, member in enumerate(value.ravel(), 1):
            yield from _arrays(member_name(name, number), member, in_struct_array)
    elif value.size:
        yield _Array(name, value, in_struct_array)


def _may_be_unsigned(values: np.ndarray) -> bool:
    """Whether it is a complex array without a negative part, which signed echoes never are."""
    return bool(values.dtype.kind == "c" and values.size > 1 and min(values.real.min(), values.imag.min()) >= 0)
