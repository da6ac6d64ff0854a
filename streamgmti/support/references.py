"""Named tuples that kernels pass by reference.

A kernel copies a tuple on every call and assignment, and counts a reference to each array in it. For a tuple of tuples
of arrays, that costs more to compile and to run than the work itself. Python sees no difference.

Such a tuple keeps the native copy that it first gets or comes from, so that Python passes it again at little cost. The
*native copy* is numba's reference-counted struct of the tuple's fields. It shares the tuple's arrays.
"""

import hashlib
import inspect
from typing import Any, TypeVar, cast

from numba.core import cgutils, imputils, types, typing
from numba.core.datamodel import models, register_default
from numba.core.runtime.nrtdynmod import _meminfo_struct_type
from numba.core.typing.templates import AttributeTemplate
from numba.core.typing.typeof import typeof_impl
from numba.experimental import structref
from numba.extending import NativeValue, box, infer_getattr, unbox

from streamgmti.support.jit import plain_type

ClassT = TypeVar("ClassT", bound=type)

# A type's name ends with so many hexadecimal digits of a hash. With 64 bits, two types do not meet by chance.
_DIGEST_CHARACTERS = 16
# A pointer to numba's record of an allocation.
_MEMINFO = _meminfo_struct_type.as_pointer()
# The place of the pointer to the data in that record.
_MEMINFO_DATA = 3


class _Reference(types.StructRef):
    """The numba type of a native copy, for the named tuple class `kind` with fields of the types `members`.

    `as_tuple` is the type that the same tuple would have if it were passed by value.
    """

    def __init__(self, kind: Any, members: Any) -> None:
        super().__init__(list(zip(kind._fields, map(plain_type, members), strict=True)))
        self.kind = kind
        self.as_tuple = types.BaseTuple.from_types(list(self.field_dict.values()), kind)
        # A name that spelt out all members would be many kilobytes long, and is repeated throughout the LLVM code.
        digest = hashlib.sha256(f"{kind.__module__} {list(map(str, self.as_tuple))}".encode()).hexdigest()
        self.name = f"{kind.__name__}_{digest[:_DIGEST_CHARACTERS]}"


register_default(_Reference)(models.StructRefModel)


@infer_getattr
class _Fields(AttributeTemplate):
    """Tells numba the type of each field of a reference."""

    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field_dict.get(name)


def _payload(context: Any, builder: Any, reference: _Reference, value: Any) -> Any:
    """Generate access to a reference's fields in memory.

    numba's own way to them is closed to kernels that count no references.
    """
    meminfo = context.make_helper(builder, reference, value).meminfo
    data = builder.load(cgutils.gep_inbounds(builder, builder.bitcast(meminfo, _MEMINFO), 0, _MEMINFO_DATA))
    fields = builder.bitcast(data, context.get_value_type(reference.get_data_type()).as_pointer())
    return context.make_helper(builder, reference.get_data_type(), ref=fields)


@imputils.lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    """Generate the reading of one field."""
    member = getattr(_payload(context, builder, reference, value), name)
    return imputils.impl_ret_borrowed(context, builder, reference.field_dict[name], member)


class _Constructor(types.Callable, types.Dummy):
    """The numba type of a `by_reference` class, which kernels call to make a reference."""

    def __init__(self, kind: Any) -> None:
        super().__init__(f"constructor({kind.__module__}.{kind.__name__})")
        self._kind = kind
        self._parameters = inspect.signature(kind)

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        made = _Reference(self._kind, self._parameters.bind(*arguments, **dict(keywords)).args)
        return typing.signature(made, *made.as_tuple).replace(pysig=self._parameters)

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return _Constructor


class _ByReference(type):
    """The type of the classes that `by_reference` makes."""


class _Native:
    """The attributes that the conversions below read, and their values where there is no copy."""

    _native_copy = None
    _native_type = None


class _NativeCopy(_Native):
    """The Python object that holds a tuple's native copy.

    `_hand_to` gives it the allocation as `_meminfo`, and its `_Reference` type as both `_native_type` and
    `_numba_type_`. The conversions read `_native_type`, which tuples have too, as None. By `_numba_type_`, which tuples
    must not have, numba knows a copy's type at a glance. It finds a tuple's type by going through all the members.
    """


class _Keeper(_Native):
    """A base class that lets a named tuple keep its native copy as an attribute."""

    def __getstate__(self) -> None:
        """The copy is not pickled."""


def by_reference(kind: ClassT) -> ClassT:
    """Decorate a `NamedTuple` class, so that kernels pass it as one pointer.

    Kernels can make one and read its fields, but know none of its methods.
    """
    shared = _ByReference(kind.__name__, (kind, _Keeper), {"__module__": kind.__module__, "__doc__": kind.__doc__})
    typeof_impl.register(shared, lambda value, c: _Reference(shared, [typeof_impl(each, c) for each in value]))
    return cast(ClassT, shared)


@imputils.lower_builtin(_Constructor, types.VarArg(types.Any))
def _construct(context: Any, builder: Any, signature: Any, members: Any) -> Any:
    """Generate the making of a reference inside a kernel. It holds one count of each member."""
    reference = signature.return_type
    new_signature, new = structref.new._defn(context.typing_context, types.TypeRef(reference))
    made = new(context, builder, new_signature, [context.get_dummy_value()])
    payload = _payload(context, builder, reference, made)
    for (name, kind), member in zip(reference.field_dict.items(), members, strict=True):
        context.nrt.incref(builder, kind, member)
        setattr(payload, name, member)
    return made


def _hand_to(c: Any, given: Any, reference: _Reference, value: Any) -> None:
    """Generate code that attaches the native `value` to the Python tuple `given`, which takes over one count of it.

    Here and below, `c` is numba's context for a conversion between Python and a kernel.
    """
    api = c.pyapi
    kind = c.pyapi.constant(reference)
    copy = api.call_function_objargs(api.constant(_NativeCopy), [])
    meminfo = api.nrt_meminfo_as_pyobject(c.context.make_helper(c.builder, reference, value).meminfo)
    for name, member in {"_meminfo": meminfo, "_native_type": kind, "_numba_type_": kind}.items():
        api.object_setattr(copy, api.constant(name), member)
    api.object_setattr(given, api.constant("_native_copy"), copy)
    api.decref(meminfo)
    api.decref(copy)


def _attribute(c: Any, owner: Any, name: str) -> Any:
    """Generate a borrowed reference to an attribute of a Python object."""
    value = c.pyapi.object_getattr(owner, c.pyapi.constant(name))
    c.pyapi.decref(value)
    return value


def _converted(c: Any, given: Any, reference: _Reference) -> NativeValue:
    """Generate code that makes a new native copy of a Python tuple, and leaves it with that tuple."""
    members = c.unbox(reference.as_tuple, given)
    kind = reference.kind
    refused, made = c.pyapi.call_jit_code(lambda each: kind(*each), reference(reference.as_tuple), [members.value])
    c.context.nrt.decref(c.builder, reference.as_tuple, members.value)
    failed = c.builder.or_(members.is_error, refused)
    with c.builder.if_then(c.builder.not_(failed)):
        c.context.nrt.incref(c.builder, reference, made)
        _hand_to(c, given, reference, made)
    return NativeValue(made, failed)


@unbox(_Reference)
def _from_python(reference: _Reference, given: Any, c: Any) -> Any:
    """Generate the conversion of a Python tuple, or of its `_NativeCopy`, to a kernel's argument.

    A copy is used again only if it has the wanted type. One that a kernel has made with narrower numbers than Python's
    does not, so the tuple is then converted afresh.
    """
    builder = c.builder
    native = c.context.make_helper(c.builder, reference)
    copy = _attribute(c, given, "_native_copy")
    copy = builder.select(builder.icmp_unsigned("==", copy, c.pyapi.borrow_none()), given, copy)
    fits = builder.icmp_unsigned("==", _attribute(c, copy, "_native_type"), c.pyapi.constant(reference))
    failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
    with builder.if_else(fits) as (kept, new):
        with kept:
            native.meminfo = c.pyapi.nrt_meminfo_from_pyobject(_attribute(c, copy, "_meminfo"))
        with new:
            converted = _converted(c, given, reference)
            native._setvalue(converted.value)
            builder.store(converted.is_error, failed)
    return NativeValue(native._getvalue(), builder.load(failed))


@box(_Reference)
def _to_python(reference: _Reference, value: Any, c: Any) -> Any:
    """Generate the conversion of a kernel's result to a Python tuple, which keeps it as its native copy."""
    payload = _payload(c.context, c.builder, reference, value)
    members = c.context.make_tuple(c.builder, reference.as_tuple, [getattr(payload, n) for n in reference.field_dict])
    c.context.nrt.incref(c.builder, reference.as_tuple, members)
    boxed = c.box(reference.as_tuple, members)
    with c.builder.if_then(cgutils.is_not_null(c.builder, boxed)):
        _hand_to(c, boxed, reference, value)
    return boxed


typeof_impl.register(_ByReference, lambda kind, _: _Constructor(kind))
register_default(_Constructor)(models.OpaqueModel)
imputils.lower_constant(_Constructor)(lambda context, *_: context.get_dummy_value())
