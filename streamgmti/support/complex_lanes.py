"""Sixteen complex numbers of single precision at once, held as the `lanes` of their real and imaginary parts.

They can be added to, subtracted from and multiplied by each other and plain complex numbers. A factor may also be real
lanes or a real number. In memory they take the last two axes of a float32 array, (part, lane).
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, intrinsic, kernel
from streamgmti.support.lanes import LANES, Lanes, LanesType, as_lanes

# The length of an array's axis that holds the parts of a complex number, and the places on it.
PARTS = 2
REAL, IMAG = range(PARTS)

_PART_TYPE = LanesType(types.float32)
# LLVM's fast-math flags: it may fuse a product with a sum, and ignore the sign of a zero.
_FLAGS = ("contract", "nsz")


class _ComplexLanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("complex_lanes")


@register_model(_ComplexLanesType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _ComplexLanesType) -> None:
        super().__init__(manager, kind, [("real", _PART_TYPE), ("imag", _PART_TYPE)])


_COMPLEX = _ComplexLanesType()
make_attribute_wrapper(_ComplexLanesType, "real", "real")
make_attribute_wrapper(_ComplexLanesType, "imag", "imag")


def _joined(context: Any, builder: Any, real: Any, imag: Any) -> Any:
    """Generate complex lanes from the float32 lanes of their two parts."""
    made = context.make_helper(builder, _COMPLEX)
    made.real = real
    made.imag = imag
    return made._getvalue()


class _Parts(NamedTuple):
    """An operand's float32 lanes in LLVM. `imag` is None for a real operand."""

    real: Any
    imag: Any


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> _Parts:
    """Generate the parts of an operand of type `kind`, which is lanes or a number, and real or complex."""
    if not isinstance(kind, _ComplexLanesType | types.Complex):
        return _Parts(as_lanes(context, builder, value, kind, types.float32), None)
    part_type = kind.underlying_float if isinstance(kind, types.Complex) else _PART_TYPE
    return _Parts(
        *(as_lanes(context, builder, builder.extract_value(value, n), part_type, types.float32) for n in (REAL, IMAG))
    )


@intrinsic
def join(_: Any, real: Any, imag: Any) -> Any:
    """Make complex lanes from a real and an imaginary part, each of which is lanes or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (as_lanes(context, builder, *each, types.float32) for each in zip(values, signature.args, strict=True))
        return _joined(context, builder, *parts)

    return _COMPLEX(real, imag), generate


def _sum(instruction: str) -> Callable[..., Any]:
    """A `build` for `_define` that applies one instruction to both parts. Both operands must be complex."""

    def build(builder: Any, one: Any, other: Any) -> Any:
        return (getattr(builder, instruction)(a, b, flags=_FLAGS) for a, b in zip(one, other, strict=True))

    return build


def _product(builder: Any, one: _Parts, other: _Parts) -> Any:
    """The `build` for a product. A real factor takes two multiplications instead of four."""

    def times(left: Any, right: Any) -> Any:
        return builder.fmul(left, right, flags=_FLAGS)

    if one.imag is None:
        return times(one.real, other.real), times(one.real, other.imag)
    if other.imag is None:
        return times(one.real, other.real), times(one.imag, other.real)
    real = builder.fsub(times(one.real, other.real), times(one.imag, other.imag), flags=_FLAGS)
    imag = builder.fadd(times(one.real, other.imag), times(one.imag, other.real), flags=_FLAGS)
    return real, imag


def _define(function: Any, build: Callable[..., Any]) -> None:
    """Make an operator work where either operand is complex lanes.

    `build` takes LLVM's builder and the `_Parts` of both operands, and generates the parts of the result.
    """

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
    """Read one row of a (row, part, lane) array."""
    return join(lanes.load(array, (row, REAL)), lanes.load(array, (row, IMAG)))


@inlined
def store(array: np.ndarray, row: int, value: Lanes) -> None:
    """Write one row of a (row, part, lane) array."""
    lanes.store(array, (row, REAL), value.real)
    lanes.store(array, (row, IMAG), value.imag)


@inlined
def load_from(spectra: np.ndarray, channel: int, row: int, first: int) -> Lanes:
    """Read `LANES` columns, from `first` on, of a (channel, part, row, column) array."""
    return join(lanes.load(spectra, (channel, REAL, row, first)), lanes.load(spectra, (channel, IMAG, row, first)))


@inlined
def total(value: Lanes) -> complex:
    """The sum over the lanes."""
    return complex(lanes.total(value.real), lanes.total(value.imag))


@inlined
def conjugate(value: Lanes) -> Lanes:
    return join(value.real, -value.imag)


@inlined
def power(value: Lanes) -> Lanes:
    """|value|², as real lanes."""
    return value.real * value.real + value.imag * value.imag


@inlined
def plus_product(start: Lanes, one: Lanes, other: Lanes) -> Lanes:
    """start + one · other, in four fused instructions. `other` may be a plain complex number."""
    real = start.real + one.real * other.real - one.imag * other.imag
    imag = start.imag + one.real * other.imag + one.imag * other.real
    return join(real, imag)


@kernel
def zeros(rows: int) -> np.ndarray:
    """A float32 (row, part, lane) array of zeros that starts on a cache line."""
    raw = np.zeros(rows * PARTS * LANES + LANES, np.float32)
    start = -(np.int64(raw.ctypes.data) // raw.itemsize) % LANES
    return raw[start : start + rows * PARTS * LANES].reshape((rows, PARTS, LANES))
