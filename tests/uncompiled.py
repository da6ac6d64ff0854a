"""Running a large kernel as plain Python. On a small input, that takes far less time than compiling it would."""

from functools import cache
from types import FunctionType

# A kernel that uses one of these works on vector lanes, which only compiled code has.
_NEEDS_LANES = {"lanes", "join"}


@cache
def uncompiled(kernel):
    """The kernel's Python function, which calls other kernels as Python too, unless they work on lanes."""
    function = kernel.__wrapped__
    if _NEEDS_LANES & set(function.__code__.co_names):
        return kernel
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), type(kernel)):
            names[name] = uncompiled(names[name])
    return FunctionType(function.__code__, names, function.__name__)
