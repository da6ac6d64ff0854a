"""Keeping compiled kernels on disk, until their source or that of anything they import changes.

The imports are read from the source text, so they must start a line with `from streamgmti`.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

# The folder that holds the package.
_ROOT = Path(__file__).parent.parent.parent
# Its groups are the module and, if they stand on the same line, the imported names.
_IMPORT = re.compile(rb"^from (streamgmti[\w.]*) import (?:([\w, ]+)$)?", re.MULTILINE)


@cache
def _imports_stamp(module: str) -> str:
    """A hash of one of our modules and of all that it imports, directly or not. Empty if it has no source file."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return ""
    imported = []
    for origin, names in _IMPORT.findall(source):
        # What is imported from a package may be a module.
        imported += [origin, *(origin + b"." + name.strip() for name in names.split(b","))]
    stamps = [_imports_stamp(each.decode()) for each in imported]
    return hashlib.sha256(source + "".join(stamps).encode()).hexdigest()


class ForgivingCache(FunctionCache):
    """numba's cache of one kernel. If it is damaged or unwritable, that costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches a kernel's own file only, but it compiles in the kernels and constants of others.
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _imports_stamp(function.__module__))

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
