"""How every numba kernel is compiled."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (streamgmti[\w.]+) import", re.MULTILINE)
# Reordering lets sums vectorise. The flags that assume no NaN or infinity are left out.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}

# The names of compiled Python functions begin so. Those of numba's runtime do not.
_MANGLED_PREFIX = "_ZN"


@cache
def _imports_stamp(module: str) -> str:
    """A hash of one of our modules and of all that it imports, directly or not. Empty if it has no source file."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return ""
    stamps = [_imports_stamp(each.decode()) for each in _IMPORT.findall(source)]
    return hashlib.sha256(source + "".join(stamps).encode()).hexdigest()


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation and nothing else."""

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


class _SelfContainedLibrary(JITCodeLibrary):
    """A kernel's machine code, in which its copies of the functions that it calls are private.

    Each copy is optimised anew, with its sums in another order. numba lets the first copy that is loaded stand for all,
    so a run that compiles and a run that reads the cache would round differently.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith(_MANGLED_PREFIX) and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _SelfContainedCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first use, and keep the result on disk where a folder is writable."""
    dispatcher = numba.njit(pipeline_class=_SelfContainedCompiler, **_OPTIONS)(function)
    # Called from another kernel, numba would compile a copy for each constant among the arguments.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: resolve(tuple(map(numba.types.unliteral, types)), keywords)
    with suppress(RuntimeError):
        dispatcher._cache = _ForgivingCache(function)
    return cast(FunctionT, dispatcher)
