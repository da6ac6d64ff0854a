"""Sixteen complex numbers of single precision at once, held as the `lanes` of their real and imaginary parts.

They can be added, subtracted and multiplied, also with real lanes and with plain numbers. In memory they take the last
two axes of a float32 array, (part, lane).
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, intrinsic, kernel
from streamgmti.support.lanes import LANES, Lanes, LanesType, as_lanes

PARTS = 2
_REAL = LanesType(types.float32)
_FLAGS = ("contract", "nsz")


class _ComplexLanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("complex_lanes")


@register_model(_ComplexLanesType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _ComplexLanesType) -> None:
        super().__init__(manager, kind, [("real", _REAL), ("imag", _REAL)])


_COMPLEX = _ComplexLanesType()
make_attribute_wrapper(_ComplexLanesType, "real", "real")
make_attribute_wrapper(_ComplexLanesType, "imag", "imag")


def _joined(context: Any, builder: Any, real: Any, imag: Any) -> Any:
    made = context.make_helper(builder, _COMPLEX)
    made.real = real
    made.imag = imag
    return made._getvalue()


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> tuple[Any, Any]:
    """The imaginary part of a real value is None."""
    if not isinstance(kind, _ComplexLanesType | types.Complex):
        return as_lanes(context, builder, value, kind, types.float32), None
    part = kind.underlying_float if isinstance(kind, types.Complex) else _REAL
    real, imag = (as_lanes(context, builder, builder.extract_value(value, n), part, types.float32) for n in (0, 1))
    return real, imag


@intrinsic
def join(_: Any, real: Any, imag: Any) -> Any:
    """From two parts, each lanes or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (as_lanes(context, builder, *each, types.float32) for each in zip(values, signature.args, strict=True))
        return _joined(context, builder, *parts)

    return _COMPLEX(real, imag), generate


def _sum(instruction: str) -> Callable[..., Any]:
    def build(builder: Any, one: Any, other: Any) -> Any:
        return (getattr(builder, instruction)(a, b, flags=_FLAGS) for a, b in zip(one, other, strict=True))

    return build


def _product(builder: Any, one: Any, other: Any) -> Any:
    def times(i: int, j: int) -> Any:
        return builder.fmul(one[i], other[j], flags=_FLAGS)

    if one[1] is None:
        return times(0, 0), times(0, 1)
    if other[1] is None:
        return times(0, 0), times(1, 0)
    return builder.fsub(times(0, 0), times(1, 1), flags=_FLAGS), builder.fadd(times(0, 1), times(1, 0), flags=_FLAGS)


def _define(function: Any, build: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_parts(context, builder, *each) for each in zip(values, signature.args, strict=True))
        return _joined(context, builder, *build(builder, *operands))

    type_callable(function)(lambda _: lambda one, other: _COMPLEX if _COMPLEX in (one, other) else None)
    lower_builtin(function, _ComplexLanesType, _ComplexLanesType)(generate)
    for kind in (LanesType, types.Number):
        lower_builtin(function, _ComplexLanesType, kind)(generate)
        lower_builtin(function, kind, _ComplexLanesType)(generate)


for _name, _build in {"add": _sum("fadd"), "sub": _sum("fsub"), "mul": _product}.items():
    _define(getattr(operator, _name), _build)
    _define(getattr(operator, f"i{_name}"), _build)


@inlined
def load(array: np.ndarray, row: int) -> Lanes:
    """From a (row, part, lane) array."""
    return join(lanes.load(array, (row, 0)), lanes.load(array, (row, 1)))


@inlined
def store(array: np.ndarray, row: int, value: Lanes) -> None:
    lanes.store(array, (row, 0), value.real)
    lanes.store(array, (row, 1), value.imag)


@inlined
def load_from(spectra: np.ndarray, channel: int, row: int, first: int) -> Lanes:
    """From a (channel, part, row, column) array, from column `first` on."""
    return join(lanes.load(spectra, (channel, 0, row, first)), lanes.load(spectra, (channel, 1, row, first)))


@inlined
def total(value: Lanes) -> complex:
    return complex(lanes.total(value.real), lanes.total(value.imag))


@inlined
def conjugate(value: Lanes) -> Lanes:
    return join(value.real, -value.imag)


@inlined
def power(value: Lanes) -> Lanes:
    return value.real * value.real + value.imag * value.imag


@inlined
def plus_product(start: Lanes, one: Lanes, other: Lanes) -> Lanes:
    """start + one · other, in four fused instructions. `other` may be a plain complex number."""
    real = start.real + one.real * other.real - one.imag * other.imag
    return join(real, start.imag + one.real * other.imag + one.imag * other.real)


@kernel
def zeros(rows: int) -> np.ndarray:
    """A (row, part, lane) array that starts on a cache line."""
    raw = np.zeros(rows * PARTS * LANES + LANES, np.float32)
    start = -(np.int64(raw.ctypes.data) // raw.itemsize) % LANES
    return raw[start : start + rows * PARTS * LANES].reshape((rows, PARTS, LANES))
