"""MATLAB files up to version 7, which can only be read whole. Version 7.3 is HDF5."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io

from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable
from streamgmti.formats.recordings.hdf5 import read_hdf5


def read_matlab(path: Path) -> list[Variable]:
    with open(path, "rb") as file:
        try:
            content = scipy.io.loadmat(file)
        except NotImplementedError:
            return read_hdf5(path)
        except (OSError, ValueError, TypeError, IndexError, zlib.error, scipy.io.matlab.MatReadError):
            raise InputError(f"{path}: not a whole MATLAB file; copy or save it again") from None
    return [variable for name, value in content.items() for variable in _arrays(name, value)]


def _arrays(name: str, value: object) -> Iterator[Variable]:
    """The fields of a struct are named `outer.inner`, and the members of a cell array `outer.1`."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "O":
        for number, member in enumerate(value.ravel(), 1):
            yield from _arrays(f"{name}.{number}", member)
    else:
        yield Variable(name, value.shape, value.dtype, value.__getitem__)
