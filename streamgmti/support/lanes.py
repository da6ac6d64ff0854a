"""Sixteen numbers that a kernel works on at once, in the processor's vector registers.

The compiler vectorises only simple inner loops, and keeps their sums in memory. Lanes have the operators of NumPy's
arrays, and LLVM maps them to whatever registers the machine has. A plain number beside lanes takes their precision.
These functions exist only inside kernels. Nothing checks an index, and the last axis must be contiguous.

A *run* is `LANES` consecutive elements of an array, and a *mask* is the lanes of truth values that a comparison gives.
Each `@intrinsic` takes numba's typing context as its first parameter, which callers leave out. Its other parameters
stand for the types of the arguments, and the `values` of its `generate` are those arguments in LLVM.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from streamgmti.support.jit import inlined, intrinsic, kernel

# Sixteen float32 values fill one cache line, and one register of AVX-512.
LANES = 16
# For annotations: real lanes, and those of `support.complex_lanes`.
Lanes: TypeAlias = Any

_CACHE_LINE_BYTES = 64
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
# LLVM's fast-math flags for lanes. They are those of every kernel, but sums keep the order that the code states.
_FLAGS = ("contract", "nsz", "arcp")


class LanesType(types.Type):
    """The numba type of `LANES` numbers of one `dtype`."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype = dtype


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array of zeros that starts on a cache line, so that no load of lanes straddles two. Only Python calls it."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


@inlined
def runs(count: int) -> int:
    """How many runs cover `count` elements."""
    return -(-count // LANES)


@inlined
def start_of(run: int, count: int) -> int:
    """The first element of a run among `count`, which must be `LANES` or more.

    The last run overlaps the one before it, so that it ends at the last element.
    """
    return min(run * LANES, count - LANES)


@inlined
def repeated(run: int, count: int) -> int:
    """How many of a run's first lanes the run before it has covered."""
    return run * LANES - start_of(run, count)


@kernel
def padded_zeros(rows: int, columns: int) -> np.ndarray:
    """A float64 array of zeros that starts on a cache line, with its rows padded to a multiple of `LANES`."""
    size = rows * runs(columns) * LANES
    raw = np.zeros(size + LANES)
    start = -(np.int64(raw.ctypes.data) // raw.itemsize) % LANES
    return raw[start : start + size].reshape((rows, runs(columns) * LANES))


def _shuffled(builder: Any, one: Any, other: Any, places: list[int]) -> Any:
    """Generate the vector of the elements at some places in two vectors that are laid end to end."""
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INT32, len(places)), places))


def as_lanes(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Generate lanes of `dtype` from a value of type `kind`. Lanes are converted, and a number fills every lane."""
    target = context.get_value_type(LanesType(dtype))
    if not isinstance(kind, LanesType):
        first = builder.insert_element(target(ir.Undefined), context.cast(builder, value, kind, dtype), _INT32(0))
        return _shuffled(builder, first, first, [0] * LANES)
    if kind.dtype == dtype:
        return value
    return getattr(builder, _cast_instruction(kind.dtype, dtype))(value, target)


def _cast_instruction(source: Any, target: Any) -> str:
    """The name of LLVM's instruction that converts between two different types of number."""
    signed = getattr(source, "signed", False)
    wider = target.bitwidth > getattr(source, "bitwidth", 1)
    if isinstance(source, types.Float) and isinstance(target, types.Float):
        return "fpext" if wider else "fptrunc"
    if isinstance(source, types.Float):
        return "fptosi"
    if isinstance(target, types.Float):
        return "sitofp" if signed else "uitofp"
    if wider:
        return "sext" if signed else "zext"
    return "trunc"


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Generate a pointer to the lanes at an index of an array.

    `kinds` and `values` begin with the array and the index, which is a tuple or one number.
    """
    array_kind, index_kind, *_ = kinds
    array, index, *_ = values
    is_tuple = isinstance(index_kind, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True) if is_tuple else [(index, index_kind)]
    places = [context.cast(builder, each, kind, types.intp) for each, kind in parts]
    places += [context.get_constant(types.intp, 0)] * (array_kind.ndim - len(places))
    first = cgutils.get_item_pointer(
        context, builder, array_kind, context.make_array(array_kind)(context, builder, array), places
    )
    return builder.bitcast(first, context.get_value_type(LanesType(array_kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read `LANES` elements of an array from `index` on. Axes that the index leaves out start at 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=1)

    return LanesType(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes to an array from `index` on, converted to the array's type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        *_, value = values
        converted = as_lanes(context, builder, value, lanes, array.dtype)
        builder.store(converted, _address(context, builder, signature.args, values), align=1)

    return types.void(array, index, lanes), generate


@intrinsic
def stream(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store one whole cache line straight to memory, without reading it first. End with `finish_streaming`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        *_, value = values
        stored = builder.store(value, _address(context, builder, signature.args, values), align=_CACHE_LINE_BYTES)
        stored.set_metadata("nontemporal", builder.module.add_metadata([_INT32(1)]))

    return types.void(array, index, lanes), generate


@intrinsic
def finish_streaming(_: Any) -> Any:
    """Make what was streamed visible to other threads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature.args, values), cgutils.voidptr_t)
        for_reading = _INT32(0)
        second_level = _INT32(2)
        as_data = _INT32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, as_data)

    return types.void(array, index), generate


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Make lanes of a NumPy type from other lanes or from one number. A float is cut toward zero for an integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_lanes(context, builder, values[0], value, dtype.instance_type)

    return LanesType(dtype.instance_type)(value, dtype), generate


@intrinsic
def reinterpret(_: Any, lanes: Any, dtype: Any) -> Any:
    """Take the bits of some lanes as another type of the same size."""
    result = LanesType(dtype.instance_type)
    return result(lanes, dtype), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(result)
    )


@intrinsic
def places(_: Any) -> Any:
    """Each lane's own number, 0, 1, 2, …, as int32."""
    return LanesType(types.int32)(), lambda *_: ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))


@intrinsic
def where(_: Any, mask: Any, one: Any, other: Any) -> Any:
    """`one` in the lanes where the mask is true, and `other` in the rest. One of the two may be a plain number."""
    dtype = _shared_dtype(one, other)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = (as_lanes(context, builder, *each, dtype) for each in zip(values[1:], (one, other), strict=True))
        return builder.select(values[0], *choices)

    return LanesType(dtype)(mask, one, other), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, whose bit n is the truth of lane n."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), _INT64)

    return types.int64(mask), generate


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The place of the lowest set bit in an integer that is not zero, such as one from `bits`."""
    return number(number), lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def lane(_: Any, lanes: Any, place: Any) -> Any:
    """The number in one lane."""
    return lanes.dtype(lanes, place), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def pick(_: Any, lanes: Any, chosen: Any) -> Any:
    """Permute int32 lanes: lane n of the result is lanes[chosen[n] % LANES]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, indices = values
        _, _, cpu_features = context.codegen().magic_tuple()
        # LLVM does not find this instruction by itself.
        if "+avx512f" in cpu_features.split(","):
            return _call(builder, "llvm.x86.avx512.permvar.si.512", source.type, source, indices)

        result = source
        within = builder.and_(indices, ir.Constant(indices.type, [LANES - 1] * LANES))
        for n in map(_INT32, range(LANES)):
            picked = builder.extract_element(source, builder.extract_element(within, n))
            result = builder.insert_element(result, picked, n)
        return result

    return lanes(lanes, chosen), generate


@intrinsic
def transpose(_: Any, source: Any, target: Any, index: Any) -> Any:
    """Copy a (LANES, LANES) array, transposed, to the last two axes of `target` from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def at(n: int) -> Any:
            return context.get_constant(types.intp, n)

        source_array, target_array, corner = values
        rows = [
            builder.load(_address(context, builder, (source, types.intp), (source_array, at(n))), align=1)
            for n in range(LANES)
        ]

        # Interleaving the first half of the rows with the second, log2(LANES) times, transposes them.
        halves = [[first + n // 2 + n % 2 * LANES for n in range(LANES)] for first in (0, LANES // 2)]
        for _ in range(LANES.bit_length() - 1):
            rows = [
                _shuffled(builder, rows[n], rows[n + LANES // 2], half) for n in range(LANES // 2) for half in halves
            ]

        first_row = builder.extract_value(corner, target.ndim - 2)
        for n, row in enumerate(rows):
            moved = builder.insert_value(corner, builder.add(first_row, at(n)), target.ndim - 2)
            builder.store(row, _address(context, builder, (target, index), (target_array, moved)), align=1)

    return types.void(source, target, index), generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Generate a call of one of LLVM's own functions, whose result has the type `result`."""
    shape = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def _shared_dtype(*kinds: Any) -> Any:
    """The dtype of the real lanes among the types of some operands.

    It is None if there are no lanes, if their dtypes differ, or if another operand is no real number.
    """
    dtypes = {each.dtype for each in kinds if isinstance(each, LanesType)}
    usable = all(isinstance(each, LanesType | types.Float | types.Integer | types.Boolean) for each in kinds)
    return dtypes.pop() if usable and len(dtypes) == 1 else None


def _define(function: Any, count: int, build: Callable[..., Any], compares: bool = False) -> None:
    """Make a function or operator of `count` arguments, one or two, work on lanes.

    `build` takes LLVM's builder, the dtype and the operands as lanes, and generates the result. If the function
    `compares`, that is a mask.
    """

    def result(*kinds: Any) -> Any:
        dtype = _shared_dtype(*kinds)
        if dtype is None:
            return None
        return LanesType(types.boolean if compares else dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _shared_dtype(*signature.args)
        operands = (as_lanes(context, builder, *each, dtype) for each in zip(values, signature.args, strict=True))
        return build(builder, dtype, *operands)

    # numba reads the parameters of the function that gives the result's type, so they are spelt out.
    if count == 1:
        type_callable(function)(lambda _: lambda one: result(one))
        lower_builtin(function, LanesType)(generate)
    else:
        type_callable(function)(lambda _: lambda one, other: result(one, other))
        for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(function, *kinds)(generate)


def _arithmetic(for_floats: str, for_integers: str) -> Callable[..., Any]:
    """A `build` for `_define`, from the names of LLVM's instructions. An empty name means that there is none."""

    def build(builder: Any, dtype: Any, *values: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, for_floats)(*values, flags=_FLAGS)
        return getattr(builder, for_integers)(*values)

    return build


def _comparison(symbol: str) -> Callable[..., Any]:
    """A `build` for a comparison such as "<". It is false where an operand is NaN."""

    def build(builder: Any, dtype: Any, one: Any, other: Any) -> Any:
        return (builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_signed)(symbol, one, other)

    return build


def _extreme(symbol: str) -> Callable[..., Any]:
    """A `build` for the minimum ("<") or the maximum (">"). The second operand stands if either is NaN."""
    return lambda builder, dtype, one, other: builder.select(
        _comparison(symbol)(builder, dtype, one, other), one, other
    )


def _of_floats(name: str) -> Callable[..., Any]:
    """A `build` for one of LLVM's functions of a float, such as "sqrt"."""
    return lambda builder, dtype, value: _call(builder, f"llvm.{name}.v{LANES}f{dtype.bitwidth}", value.type, value)


def _function_of_floats(name: str) -> Any:
    """An intrinsic that applies one of LLVM's functions of a float to each lane."""

    def typed(_: Any, lanes: Any) -> Any:
        return lanes(lanes), lambda _, builder, __, values: _of_floats(name)(builder, lanes.dtype, values[0])

    return intrinsic(typed)


def _reduction(build: Callable[..., Any]) -> Any:
    """An intrinsic that reduces lanes to one number, by combining their halves with `build` until one is left."""

    def typed(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            while (half := value.type.count // 2) > 0:
                low, high = (_shuffled(builder, value, value, list(range(n, n + half))) for n in (0, half))
                value = build(builder, lanes.dtype, low, high)
            return builder.extract_element(value, _INT32(0))

        return lanes.dtype(lanes), generate

    return intrinsic(typed)


sqrt = _function_of_floats("sqrt")
floor = _function_of_floats("floor")
# The sum and the maximum over the lanes, as plain numbers.
total = _reduction(_arithmetic("fadd", "add"))
largest = _reduction(_extreme(">"))

for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "lshift": ("", "shl"),
    "rshift": ("", "ashr"),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), 2, _arithmetic(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, _comparison(_symbol), compares=True)
_define(operator.neg, 1, _arithmetic("fneg", "neg"))
_define(operator.invert, 1, _arithmetic("", "not_"))
_define(min, 2, _extreme("<"))
_define(max, 2, _extreme(">"))
_define(abs, 1, _of_floats("fabs"))
