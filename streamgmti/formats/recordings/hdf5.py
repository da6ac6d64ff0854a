"""HDF5, and MATLAB 7.3 within it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamgmti.errors import InputError, needs_extra
from streamgmti.formats.recordings.arrays import Variable, zero_level

if TYPE_CHECKING:
    from streamgmti.formats.recordings.hdf5_tree import Entry

# The names that tools give to the two fields of a complex compound type.
_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


def read_hdf5(path: Path, matlab: bool = False) -> list[Variable]:
    """The arrays of a file, each once, whatever names lead to it.

    With `matlab`, its groups are structs even if they do not say so.
    """
    with needs_extra("hdf5"):
        from streamgmti.formats.recordings.hdf5_links import DAMAGE, Links, open_file
        from streamgmti.formats.recordings.hdf5_tree import Tree
    path.stat()
    links = Links()
    try:
        entries = Tree(open_file(path), links, matlab).entries()
    except DAMAGE:
        raise InputError(f"{path}: not a whole HDF5 file; copy it again") from None
    files = tuple(links.files)
    return [_variable(path, entry, files) for entry in entries]


def _variable(path: Path, entry: "Entry", files: tuple[Path, ...]) -> Variable:
    """A dataset as an array whose compound values are complex, or a broken link as one that cannot be read."""
    dataset = entry.dataset
    name, *aliases = entry.names
    problem = entry.problem and f"{name} cannot be read: {entry.problem}"
    # MATLAB stores its axes in reverse, and they are given here as MATLAB shows them.
    step = -1 if dataset is not None and "MATLAB_class" in dataset.attrs else 1
    shape, stored = ((), np.dtype("V1")) if dataset is None else (dataset.shape[::step], dataset.dtype)
    parts = _complex_parts(stored)
    dtype = np.result_type(*(stored[part] for part in parts), np.complex64) if parts else stored

    def read(index: tuple[slice, ...]) -> np.ndarray:
        variable.check(path)
        try:
            values = dataset[index[::step]]
        except OSError:
            raise InputError(
                f"{path}: {name} is damaged, or needs a compression filter that h5py lacks; check it"
            ) from None
        if parts:
            real, imaginary = (values[part].astype(dtype) - zero_level(stored[part]) for part in parts)
            values = real + 1j * imaginary
        return np.asarray(values.T if step < 0 else values)

    variable = Variable(
        name, shape, dtype, read, aliases=tuple(aliases), files=files, problem=problem, remote=entry.linked
    )
    return variable


def _complex_parts(dtype: np.dtype) -> list[str]:
    """The fields of a compound type that hold the real and the imaginary part. Any other type has none."""
    fields = {name.lower(): name for name in dtype.names or ()}
    numeric = all(dtype[name].kind in "iuf" for name in fields.values())
    return next(([fields[part] for part in pair] for pair in _PARTS if numeric and set(pair) == set(fields)), [])
