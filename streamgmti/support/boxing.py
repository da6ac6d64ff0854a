"""Passing values between Python and a kernel without running any Python code.

Python handles a signal in the next line of its own code that it runs. If that is in the middle of numba's conversion of
a result, the exception of a Ctrl-C leaves a null pointer in it, and the process crashes. numba calls that conversion
*boxing*.
"""

from typing import Any

from numba.core import boxing, pythonapi, types
from numba.core.cpu import CPUContext


class _Api(pythonapi.PythonAPI):
    """numba's generator of calls to Python's C API, changed so that they run no Python code.

    numba would unpickle each class that it needs, and call it. Here the classes are constants that come with the
    kernel.
    """

    def __init__(self, context: Any, builder: Any) -> None:
        super().__init__(context, builder)
        self._constants: Any = None
        self._pickled: dict[Any, Any] = {}

    def get_env_manager(self, *arguments: Any) -> Any:
        self._constants = super().get_env_manager(*arguments)
        return self._constants

    def constant(self, value: Any) -> Any:
        """Generate a borrowed reference to a Python object that is kept with the kernel."""
        return self._constants.read_const(self._constants.add_const(value))

    def serialize_object(self, value: Any) -> Any:
        pickled = super().serialize_object(value)
        self._pickled[pickled] = value
        return pickled

    def unserialize(self, pickled: Any) -> Any:
        """Generate a new reference to the object that `serialize_object` was given.

        Only a kernel's own exception is not known beforehand, and is really unpickled.
        """
        if self._constants is None or pickled not in self._pickled:
            return super().unserialize(pickled)
        value = self.constant(self._pickled[pickled])
        self.incref(value)
        return value

    def from_native_value(self, kind: Any, native: Any, constants: Any = None) -> Any:
        """Box a value. Named tuples and members of enums are made by built-in functions, not by their classes."""
        python_class: Any = getattr(kind, "instance_class", None)
        if isinstance(kind, types.BaseNamedTuple):
            members = boxing.box_tuple(kind, native, pythonapi._BoxContext(self.context, self.builder, self, constants))
            return self._called(tuple.__new__, [self.constant(python_class)], members)
        if isinstance(kind, types.EnumMember):
            by_value = {member.value: member for member in python_class}
            return self._called(
                dict.get, [self.constant(by_value)], self.from_native_value(kind.dtype, native, constants)
            )
        return super().from_native_value(kind, native, constants)

    def _called(self, function: Any, borrowed: list[Any], owned: Any) -> Any:
        """Generate a call of a built-in function. Its last argument is `owned`, which is released afterwards."""
        result = self.call_function_objargs(self.constant(function), [*borrowed, owned])
        self.decref(owned)
        return result


class BoxingContext(CPUContext):
    """numba's context for code generation, with the conversions of this module."""

    def get_python_api(self, builder: Any) -> Any:
        return _Api(self, builder)
