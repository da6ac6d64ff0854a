"""Named tuples that kernels pass by reference.

A kernel copies a tuple on every call and assignment, and counts a reference to each array in it. For a tuple of tuples
of arrays, that costs more to compile and to run than the work itself. Python sees no difference.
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
_MEMINFO, _MEMINFO_DATA = _meminfo_struct_type.as_pointer(), 3


class _Reference(types.StructRef):
    def __init__(self, kind: Any, members: Any) -> None:
        super().__init__(list(zip(kind._fields, map(plain_type, members), strict=True)))
        self.kind, self.as_tuple = kind, types.BaseTuple.from_types(list(self.field_dict.values()), kind)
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
        self._kind, self._parameters = kind, inspect.signature(kind)

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        made = _Reference(self._kind, self._parameters.bind(*arguments, **dict(keywords)).args)
        return typing.signature(made, *made.as_tuple).replace(pysig=self._parameters)

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return _Constructor


class _ByReference(type):
    """The type of the classes that `by_reference` makes."""


def by_reference(kind: ClassT) -> ClassT:
    """For a `NamedTuple` class. Kernels can make one and read its fields, but know none of its methods."""
    namespace = {"__slots__": (), "__module__": kind.__module__, "__doc__": kind.__doc__}
    shared = _ByReference(kind.__name__, (kind,), namespace)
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


@unbox(_Reference)
def _from_python(reference: _Reference, value: Any, c: Any) -> Any:
    members, kind = c.unbox(reference.as_tuple, value), reference.kind
    failed, made = c.pyapi.call_jit_code(lambda given: kind(*given), reference(reference.as_tuple), [members.value])
    c.context.nrt.decref(c.builder, reference.as_tuple, members.value)
    return NativeValue(made, is_error=c.builder.or_(members.is_error, failed), cleanup=members.cleanup)


@box(_Reference)
def _to_python(reference: _Reference, value: Any, c: Any) -> Any:
    payload = _payload(c.context, c.builder, reference, value)
    members = c.context.make_tuple(c.builder, reference.as_tuple, [getattr(payload, n) for n in reference.field_dict])
    c.context.nrt.incref(c.builder, reference.as_tuple, members)
    c.context.nrt.decref(c.builder, reference, value)
    return c.box(reference.as_tuple, members)


typeof_impl.register(_ByReference, lambda kind, _: _Constructor(kind))
register_default(_Constructor)(models.OpaqueModel)
imputils.lower_constant(_Constructor)(lambda context, *_: context.get_dummy_value())
