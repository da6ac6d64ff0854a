"""HDF5, and MATLAB 7.3 within it."""

from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.errors import InputError, needs_extra
from streamgmti.formats.recordings.arrays import Variable

_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))
# Room for a row of compressed chunks, which would otherwise be unpacked again for every block.
_CHUNK_CACHE_BYTES = 256 << 20


def read_hdf5(path: Path) -> list[Variable]:
    with needs_extra("hdf5"):
        import h5py
    path.stat()
    found: list[tuple[str, Any]] = []
    try:
        h5py.File(path, rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False).visititems(lambda *item: found.append(item))
    except (OSError, RuntimeError):
        raise InputError(f"{path}: not a whole HDF5 file; copy it again") from None
    return [_variable(path, name, item) for name, item in found if isinstance(item, h5py.Dataset) and item.shape]


def _variable(path: Path, name: str, dataset: Any) -> Variable:
    # MATLAB stores its axes in reverse, and they are given here as MATLAB shows them.
    step = -1 if "MATLAB_class" in dataset.attrs else 1
    fields = {field.lower(): field for field in dataset.dtype.names or ()}
    parts = next(([fields[part] for part in pair] for pair in _PARTS if set(pair) == set(fields)), None)
    dtype = np.result_type(dataset.dtype[0], np.complex64) if parts else dataset.dtype

    def read(index: tuple[slice, ...]) -> np.ndarray:
        try:
            values = dataset[index[::step]]
        except OSError:
            raise InputError(
                f"{path}: {name} is damaged, or needs a compression filter that h5py lacks; check it"
            ) from None
        if parts:
            values = values[parts[0]] + dtype.type(1j) * values[parts[1]]
        return np.asarray(values.T if step < 0 else values)

    return Variable(name, dataset.shape[::step], dtype, read)
