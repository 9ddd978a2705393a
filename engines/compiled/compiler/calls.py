"""Teaches numba to call the functions that jit.py and intrinsics.py have marked."""

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import compiler, typing
from numba.core.registry import cpu_target
from numba.extending import models, register_model, typeof_impl

from twinbook.engines.compiled.compiler.pipeline import BodyCompiler, HelperCompiler
from twinbook.engines.compiled.compiler.references import by_reference
from twinbook.engines.compiled.intrinsics import EMITTERS
from twinbook.engines.compiled.jit import HELPERS, Kernel

# Without numba's runtime there is no reference counting, which otherwise costs more than matching
# does. The price is that compiled code cannot allocate.
LEAN = {"_nrt": False, "error_model": "numpy"}

_WHOLE_NUMBERS = (types.Integer, types.Boolean, types.IntEnumMember)


class _Function(types.Callable, types.Dummy):  # type: ignore[misc]
    """numba's type for one marked function. It is built once for each set of argument types."""

    def __init__(self, function: Any) -> None:
        super().__init__(f"{type(self).__name__}({function.__qualname__}@{id(function):x})")
        self.function, self._parameters = function, inspect.signature(function)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        given = self._parameters.bind(*arguments, **dict(keywords)).arguments
        kinds = tuple(
            self._received(parameter, given.get(name) or numba.typeof(parameter.default))
            for name, parameter in self._parameters.parameters.items()
        )
        if kinds not in self._signatures:
            self._signatures[kinds] = self._build(kinds).replace(pysig=self._parameters)
        return self._signatures[kinds]

    def _received(self, parameter: inspect.Parameter, kind: Any) -> Any:
        """Every `int` is 64 bits wide, so that a helper is not built again for each width."""
        is_int = parameter.annotation is int and isinstance(kind, _WHOLE_NUMBERS)
        return types.int64 if is_int else types.unliteral(kind)

    def _build(self, kinds: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return list(self._signatures.values()), True

    def get_impl_key(self, signature: Any) -> Any:
        return self, signature.args


class _Helper(_Function):
    _compiler = HelperCompiler

    def _build(self, kinds: tuple[Any, ...]) -> Any:
        options = LEAN | {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), options)
        flags.no_compile, flags.forceinline = True, HELPERS.get(self.function, False)
        contexts = cpu_target.typing_context, cpu_target.target_context
        built = compiler.compile_extra(
            *contexts, self.function, kinds, None, flags, {}, pipeline_class=self._compiler
        )
        cpu_target.target_context.insert_user_function((self, kinds), built.fndesc, [built.library])
        return built.signature


class _KernelBody(_Helper):
    _compiler = BodyCompiler

    def _received(self, parameter: inspect.Parameter, kind: Any) -> Any:
        return by_reference(super()._received(parameter, kind))


class _Intrinsic(_Function):
    def _build(self, kinds: tuple[Any, ...]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value)
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, arguments, strict=True)
            ]
            result = EMITTERS[self.function](builder, *values)
            if isinstance(result, list):
                return context.make_tuple(builder, signature.return_type, result)
            return context.get_dummy_value() if result is None else result

        cpu_target.target_context._defns[self, kinds].append(lower, kinds)
        result = get_type_hints(self.function, include_extras=True)["return"]
        return typing.signature(_type_of(result), *kinds)


def _type_of(annotation: Any) -> Any:
    if get_origin(annotation) is tuple:
        return types.Tuple(list(map(_type_of, get_args(annotation))))
    if annotation is type(None):
        return types.none
    return numba.from_dtype(np.dtype(getattr(annotation, "__metadata__", [annotation])[0]))


for _kind in (_Helper, _KernelBody, _Intrinsic):
    register_model(_kind)(models.OpaqueModel)

_of_other_functions = typeof_impl.dispatch(FunctionType)


@functools.cache
def _marked(kind: type[_Function], function: Any) -> _Function:
    return kind(function)


@typeof_impl.register(FunctionType)  # type: ignore[untyped-decorator]
def _of_function(function: Any, context: Any) -> Any:
    if function in EMITTERS:
        return _marked(_Intrinsic, function)
    if function in HELPERS:
        return _marked(_Helper, function)
    return _of_other_functions(function, context)


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _of_kernel(kernel: Kernel, context: Any) -> Any:
    return _marked(_Helper, kernel.function)


class _Body:
    """How the entry point names its kernel's function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._numba_type_ = _marked(_KernelBody, function)


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """What Python calls, with all of the kernel's arguments in one tuple."""
    body: Any = _Body(function)

    def entry(arguments: tuple[Any, ...]) -> Any:
        return body(*arguments)

    entry.__name__ = entry.__qualname__ = f"{function.__module__}.{function.__name__}"
    return entry
