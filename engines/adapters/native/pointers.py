"""What compiled code needs in order to talk to C. Addresses are plain integers."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from twinbook.engines.compiled.records import dtype_of

R = TypeVar("R")

_WORD, _BYTE = ir.IntType(64), ir.IntType(8)


def _primitive(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Makes a function that emits LLVM code, given a builder and the arguments, callable."""

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            result = emit(builder, *arguments)
            return context.get_dummy_value() if result is None else result

        # numba reads the number of arguments from the typing function's own.
        typers = {
            1: lambda context, a: (signature, generate),
            2: lambda context, a, b: (signature, generate),
            3: lambda context, a, b, c: (signature, generate),
            4: lambda context, a, b, c, d: (signature, generate),
        }
        return cast(Callable[..., Any], intrinsic(typers[len(signature.args)]))

    return decorate


@_primitive(types.int64(types.int64, types.int64, types.int64, types.int64))
def call(builder: Any, function: Any, *arguments: Any) -> Any:
    """Call a C function of up to three integers or pointers. All travel in registers, so spare
    arguments do no harm. Of the result, only as many bits as the function returns are defined."""
    pointer = ir.FunctionType(_WORD, [_WORD] * 3).as_pointer()
    return builder.call(builder.inttoptr(function, pointer), arguments)


@_primitive(types.void(types.int64, types.int64, types.int64))
def copy_bytes(builder: Any, to: Any, source: Any, count: Any) -> None:
    to, source = (builder.inttoptr(address, _BYTE.as_pointer()) for address in (to, source))
    cgutils.raw_memcpy(builder, to, source, count, 1)


@_primitive(types.int64(types.int64))
def was_locked(builder: Any, word: Any) -> Any:
    """Take the lock that is the word at an address, unless it is taken."""
    return builder.atomic_rmw(
        "xchg", builder.inttoptr(word, _WORD.as_pointer()), _WORD(1), "acquire"
    )


@_primitive(types.void(types.int64))
def unlock(builder: Any, word: Any) -> None:
    builder.store_atomic(_WORD(0), builder.inttoptr(word, _WORD.as_pointer()), "release", 8)


def reader_of(layout: type[R]) -> Callable[[int], R]:
    """A function from an address to the record that lies there."""
    dtype = dtype_of(cast(type, layout))
    signature = numba.from_dtype(dtype)(types.int64)
    pointer = ir.ArrayType(_BYTE, dtype.itemsize).as_pointer()
    return _primitive(signature)(lambda builder, address: builder.inttoptr(address, pointer))
