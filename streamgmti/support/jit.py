"""How every numba kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN or infinity are left out.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation and nothing else."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first use, and keep the result on disk where a folder is writable.

    A kernel calls only kernels of its own file, since numba's cache misses changes in other files.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = _ForgivingCache(function)
    return cast(FunctionT, dispatcher)
