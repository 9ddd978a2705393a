"""What compiled code needs in order to talk to C. Addresses are plain integers."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

from llvmlite import ir

from twinbook.engines.compiled.intrinsics import ADDRESS, WORD, call_c, llvm_for
from twinbook.engines.compiled.records import ctype_of, dtype_of

R = TypeVar("R")

_FUNCTION = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


def call(function: int, first: int, second: int, third: int) -> int:
    """Call a C function of up to three integers or pointers. All travel in registers, so spare
    arguments do no harm. Of the result, only as many bits as the function returns are defined."""
    return int(_FUNCTION(function)(first, second, third))


@llvm_for(call)
def _emit_call(builder: Any, function: Any, *arguments: Any) -> Any:
    pointer = ir.FunctionType(WORD, [WORD] * 3).as_pointer()
    return builder.call(builder.inttoptr(function, pointer), arguments)


def copy_bytes(to: int, source: int, count: int) -> None:
    ctypes.memmove(to, source, count)


@llvm_for(copy_bytes)
def _emit_copy_bytes(builder: Any, to: Any, source: Any, count: Any) -> None:
    to, source = (builder.inttoptr(address, ADDRESS) for address in (to, source))
    call_c(builder, "memcpy", ADDRESS, to, source, count)


def was_locked(address: int) -> int:
    """Take the lock that is the word at an address, unless it is taken."""
    word = ctypes.c_int64.from_address(address)
    was, word.value = word.value, 1
    return was


@llvm_for(was_locked)
def _emit_was_locked(builder: Any, address: Any) -> Any:
    word = builder.inttoptr(address, WORD.as_pointer())
    return builder.atomic_rmw("xchg", word, WORD(1), "acquire")


def unlock(address: int) -> None:
    ctypes.c_int64.from_address(address).value = 0


@llvm_for(unlock)
def _emit_unlock(builder: Any, address: Any) -> None:
    builder.store_atomic(WORD(0), builder.inttoptr(address, WORD.as_pointer()), "release", 8)


def reader_of(layout: type[R]) -> Callable[[int], R]:
    """A function from an address to the record that lies there."""
    dtype = dtype_of(cast(type, layout))

    def record_at(address: int) -> Annotated[Any, dtype]:
        return ctype_of(dtype).from_address(address)

    pointer = ir.ArrayType(ir.IntType(8), dtype.itemsize).as_pointer()
    llvm_for(record_at)(lambda builder, address: builder.inttoptr(address, pointer))
    return record_at
