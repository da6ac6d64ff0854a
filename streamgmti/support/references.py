"""Named tuples that kernels pass by reference.

A kernel copies a tuple on every call and assignment, and counts a reference to each array in it. For a tuple of tuples
of arrays, that costs more to compile and to run than the work itself. Python sees no difference.

Such a tuple keeps the native copy that it first gets or comes from, so that Python passes it again at little cost.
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

_DIGEST_CHARACTERS = 16
# numba's record of an allocation, and the place in it of the pointer to the data.
_MEMINFO = _meminfo_struct_type.as_pointer()
_MEMINFO_DATA = 3


class _Reference(types.StructRef):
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
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field_dict.get(name)


def _payload(context: Any, builder: Any, reference: _Reference, value: Any) -> Any:
    """Its fields in memory. numba's own way to them is closed to kernels that count no references."""
    meminfo = context.make_helper(builder, reference, value).meminfo
    data = builder.load(cgutils.gep_inbounds(builder, builder.bitcast(meminfo, _MEMINFO), 0, _MEMINFO_DATA))
    fields = builder.bitcast(data, context.get_value_type(reference.get_data_type()).as_pointer())
    return context.make_helper(builder, reference.get_data_type(), ref=fields)


@imputils.lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    member = getattr(_payload(context, builder, reference, value), name)
    return imputils.impl_ret_borrowed(context, builder, reference.field_dict[name], member)


class _Constructor(types.Callable, types.Dummy):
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

    _native_copy = _native_type = None


class _NativeCopy(_Native):
    """It is given `_meminfo`, and its type as `_native_type` and `_numba_type_`.

    The conversions read the first, which tuples have too, as None. By the second, which tuples must not have, numba
    knows a copy at a glance. A tuple's type it finds by going through all the members.
    """


class _Keeper(_Native):
    def __getstate__(self) -> None:
        """The copy is not pickled."""


def by_reference(kind: ClassT) -> ClassT:
    """For a `NamedTuple` class. Kernels can make one and read its fields, but know none of its methods."""
    shared = _ByReference(kind.__name__, (kind, _Keeper), {"__module__": kind.__module__, "__doc__": kind.__doc__})
    typeof_impl.register(shared, lambda value, c: _Reference(shared, [typeof_impl(each, c) for each in value]))
    return cast(ClassT, shared)


@imputils.lower_builtin(_Constructor, types.VarArg(types.Any))
def _construct(context: Any, builder: Any, signature: Any, members: Any) -> Any:
    reference = signature.return_type
    new_signature, new = structref.new._defn(context.typing_context, types.TypeRef(reference))
    made = new(context, builder, new_signature, [context.get_dummy_value()])
    payload = _payload(context, builder, reference, made)
    for (name, kind), member in zip(reference.field_dict.items(), members, strict=True):
        context.nrt.incref(builder, kind, member)
        setattr(payload, name, member)
    return made


def _hand_to(c: Any, given: Any, reference: _Reference, value: Any) -> None:
    """Have a tuple keep a native value. It takes over one count of that."""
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
    """A borrowed reference."""
    value = c.pyapi.object_getattr(owner, c.pyapi.constant(name))
    c.pyapi.decref(value)
    return value


def _converted(c: Any, given: Any, reference: _Reference) -> NativeValue:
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
    """From a tuple or its copy. One that a kernel has made with narrower numbers than Python's is of no use."""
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
