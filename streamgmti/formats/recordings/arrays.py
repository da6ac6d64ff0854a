"""Arrays in files, read in pieces."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamgmti.errors import InputError


@dataclass(frozen=True)
class Variable:
    """A named array. `read` takes one slice for each axis.

    `aliases` are its other names, and `files` those that its file leads to by links. `problem` says why it cannot be
    read. A broken link has that, and no axes. One that is `remote` lies in another file or in a struct array.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    # The axis along which a cut-off file has been shortened.
    cut_axis: int | None = None
    aliases: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    problem: str | None = None
    remote: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases

    @property
    def is_broken_link(self) -> bool:
        return self.problem is not None and not self.shape

    def check(self, source: object) -> None:
        """Raises `InputError` if it cannot be read."""
        if self.problem:
            raise InputError(f"{source}: {self.problem}; restore that, or correct the link")


def member_name(outer: str, inner: str | int) -> str:
    """The name of a field of a MATLAB struct, or of a numbered member of a cell or struct array."""
    return f"{outer}.{inner}"


def zero_level(dtype: np.dtype) -> int:
    """The value of a sample that stands for zero: half scale for unsigned integers."""
    return np.iinfo(dtype).max // 2 + 1 if dtype.kind == "u" else 0


def mapped(
    name: str, path: Path, dtype: np.dtype, shape: tuple[int, ...], offset: int, strides: tuple[int, ...]
) -> Variable:
    """An array that lies in a file from the byte `offset` on, with these strides in bytes.

    If the file holds only a part of it, its slowest axis is shortened to what is whole.
    """
    slowest = max(range(len(shape)), key=lambda axis: (shape[axis] > 1, strides[axis]), default=0)
    extent = sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True)) + dtype.itemsize
    lacking = offset + extent - path.stat().st_size if math.prod(shape) else 0
    if lacking > 0 and shape:
        whole = max(shape[slowest] - math.ceil(lacking / strides[slowest]), 0)
        shape = (*shape[:slowest], whole, *shape[slowest + 1 :])

    def read(index: tuple[slice, ...]) -> np.ndarray:
        # A map that lasts one read keeps the pages of a long file from piling up in memory.
        try:
            return np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides)[index].copy()
        except (TypeError, ValueError):
            raise InputError(f"{path}: it became shorter while being read; read a copy that is not changing") from None

    return Variable(name, shape, dtype, read, slowest if lacking > 0 else None)


def packed_strides(shape: tuple[int, ...], itemsize: int, fortran: bool = False) -> tuple[int, ...]:
    return tuple(itemsize * math.prod(shape[:axis] if fortran else shape[axis + 1 :]) for axis in range(len(shape)))
