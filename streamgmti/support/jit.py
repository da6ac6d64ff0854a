"""How every numba kernel is compiled.

numba would optimise a kernel, make machine code of it, and do both again in each of its callers and in theirs. Here a
kernel that another one calls (a *callee*) stays LLVM code. Only the kernel that Python calls (a *program*) is
optimised, once, with all that it reaches. Its machine code is self-contained, so it rounds alike whether it was just
compiled or read from the cache.

The rest of the package needs only the decorators `kernel`, `leaf`, `inlined` and `brief`. The classes here override
numba's internals, so they are the first place to look when a new release of numba breaks the compilation.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.datamodel import models, register_default
from numba.core.imputils import lower_constant

from streamgmti.support.boxing import BoxingContext
from streamgmti.support.kernel_cache import ForgivingCache

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])
ValueT = TypeVar("ValueT")

# Reordering lets sums vectorise. The flags that assume no NaN or infinity are left out.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
# The names of compiled Python functions begin so. Those of numba's runtime do not.
_MANGLED_PREFIX = "_ZN"
_BYTE = ir.IntType(8)


def _is_compiled_python(function: Any) -> bool:
    """Whether an LLVM function is the body of a Python function, rather than a declaration or numba's runtime."""
    return not function.is_declaration and function.name.startswith(_MANGLED_PREFIX)


class _CalleeLibrary(JITCodeLibrary):
    """One callee's LLVM code, without that of the kernels that it calls.

    With `keeps_apart`, LLVM may not merge the callee into its callers. That is set for all but leaves.
    """

    keeps_apart = False

    def add_ir_module(self, module: Any) -> None:
        # Merged into their callers, whole kernels would make functions so large that they compile slowly.
        if self.keeps_apart:
            for function in filter(_is_compiled_python, module.functions):
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        # Several kernels may each have made the same helper, such as a destructor.
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(_MANGLED_PREFIX):
                function.linkage = "linkonce_odr"
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _ProgramLibrary(JITCodeLibrary):
    """The machine code of a kernel that Python calls, with private copies of all that it reaches."""

    def finalize(self) -> None:
        reached = list(_reached(self, set()))
        # numba's own functions are linked only if something already refers to them, so they come last.
        self._linking_libraries = sorted(reached, key=lambda each: not isinstance(each, _CalleeLibrary))
        self._own_names = {each.name for each in self._final_module.functions if not each.is_declaration}
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if _is_compiled_python(function) and function.name not in self._own_names:
                function.linkage = "internal"
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """A module that holds only the exported names.

        numba would cache all the program's LLVM code and keep that in memory, but nothing links to it.
        """
        names = ir.Module()
        for each in (*self._final_module.functions, *self._final_module.global_variables):
            if not each.is_declaration and each.linkage not in (binding.Linkage.internal, binding.Linkage.private):
                ir.GlobalVariable(names, _BYTE, each.name).initializer = _BYTE(0)
        return binding.parse_assembly(str(names))


def _reached(library: JITCodeLibrary, seen: set[JITCodeLibrary]) -> Iterator[JITCodeLibrary]:
    """Each library that `library` links to, directly or through callees, once."""
    for other in library._linking_libraries:
        if other not in seen:
            seen.add(other)
            yield other
            if isinstance(other, _CalleeLibrary):
                yield from _reached(other, seen)


class _ProgramCompiler(compiler.Compiler):
    """numba's compiler, with a `_ProgramLibrary` for its output and the conversions of `support.boxing`."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        # Each compilation has its own copy of the context.
        self.state.targetctx.__class__ = BoxingContext
        self.state.library = _ProgramLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def plain_type(kind: Any) -> Any:
    """A numba type without its literal value, and without the option of None.

    A constant has a type of its own, and so has a value that may be None. Each would cost another compilation.
    """
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


class _CalleeType(types.Callable, types.Dummy):
    """The numba type of a kernel inside other kernels. It compiles one callee for each tuple of argument types."""

    def __init__(self, dispatcher: Any, options: dict[str, Any]) -> None:
        super().__init__(f"kernel({dispatcher.__module__}.{dispatcher.__qualname__} at {id(dispatcher)})")
        self._dispatcher = dispatcher
        self._parameters = inspect.signature(dispatcher.py_func)
        self._options = dispatcher.targetoptions | options
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        given = tuple(map(plain_type, self._parameters.bind(*arguments, **dict(keywords)).args))
        if given not in self._signatures:
            self._signatures[given] = self._compile(given).replace(pysig=self._parameters)
        return self._signatures[given]

    def get_call_signatures(self) -> Any:
        return list(self._signatures.values()), True

    def get_impl_key(self, signature: Any) -> Any:
        return self.name, signature.args

    def _compile(self, given: tuple[Any, ...]) -> Any:
        """Lower the kernel to LLVM code for the `given` argument types, and return its signature."""
        target = self._dispatcher.targetdescr
        function = self._dispatcher.py_func
        flags: Any = compiler.Flags()
        target.options.parse_as_flags(flags, self._options)
        flags.no_compile = True
        flags.no_cpython_wrapper = True

        library = _CalleeLibrary(target.target_context.codegen(), function.__qualname__)
        library.keeps_apart = bool(flags.nrt)
        result = compiler.compile_extra(
            target.typing_context, target.target_context, function, given, None, flags, {}, library
        )
        target.target_context.insert_user_function((self.name, given), result.fndesc, [library])
        return result.signature


register_default(_CalleeType)(models.OpaqueModel)
lower_constant(_CalleeType)(lambda context, *_: context.get_dummy_value())


class _Kernel:
    """A function that is compiled as a program when Python calls it, and as a callee when a kernel does.

    The `options` are numba's, and hold only for the callee.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._dispatcher = numba.njit(pipeline_class=_ProgramCompiler, **_OPTIONS)(function)
        self._numba_type_ = _CalleeType(self._dispatcher, options)
        # numba raises this where it finds no folder to write to. The kernel then goes without a cache.
        with suppress(RuntimeError):
            self._dispatcher._cache = ForgivingCache(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the program. A tuple of `support.references` is passed as its native copy if it has one."""
        return self._dispatcher(*[getattr(each, "_native_copy", None) or each for each in arguments], **keywords)


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first use, and keep the result on disk where a folder is writable. It runs without Python's lock.

    Its arguments have no defaults.
    """
    return cast(FunctionT, _Kernel(function))


def leaf(function: FunctionT) -> FunctionT:
    """A kernel for inner loops. It makes no array, returns none and calls only leaves, so it counts no references."""
    return cast(FunctionT, _Kernel(function, _nrt=False))


def inlined(function: FunctionT) -> FunctionT:
    """A leaf that is always merged into its caller, which keeps its values in registers."""
    return cast(FunctionT, _Kernel(function, _nrt=False, forceinline=True))


def brief(compiled: FunctionT) -> FunctionT:
    """Mark a kernel that Python calls for only microseconds.

    It keeps Python's lock, since getting that back would take longer than the kernel.
    """
    cast(_Kernel, compiled)._dispatcher.targetoptions["nogil"] = False
    return compiled


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's decorator for a function that is written as LLVM instructions.

    The function takes a typing context and the types of the arguments. It returns a signature, and a function that
    generates the code. Callers leave out the typing context, which numba's own annotations do not say.
    """
    return cast(Callable[..., Any], numba.extending.intrinsic(function))


@kernel
def present(value: ValueT | None) -> ValueT:
    """Return a value that is known not to be None, with the type of one that cannot be."""
    return value  # type: ignore[return-value]
