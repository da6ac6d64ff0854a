"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN or infinity are left out.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first use, and keep the result on disk where a folder is writable.

    A kernel calls only kernels of its own file, since numba's cache misses changes in other files.
    """
    try:
        return cast(FunctionT, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(FunctionT, numba.njit(**_OPTIONS)(function))
