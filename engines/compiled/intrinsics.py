"""Gives a Python function a compiled form that is written in LLVM, where numba has none."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

Emitter = Callable[..., Any]


def llvm_for(function: Any, result: Any, *parameters: Any) -> Callable[[Emitter], None]:
    """Registers `emit(context, builder, *arguments)` as the compiled form of `function`.

    A parameter of `types.Array` takes any array, and `emit` is given a pointer to its data.
    """

    @functools.wraps(function)
    def typer(*given: Any) -> Any:
        pairs = zip(given, parameters, strict=True)
        return result(*(actual if wanted is types.Array else wanted for actual, wanted in pairs))

    def register(emit: Emitter) -> None:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(context, builder, *values)

        type_callable(function)(lambda context: typer)
        lower_builtin(function, *parameters)(lower)

    return register
