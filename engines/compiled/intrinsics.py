"""Gives a Python function a compiled form that is written in LLVM, where numba has none.

The Python body says what the instructions do, and is what runs when a kernel is interpreted.
"""

import struct
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir

Emitter = Callable[..., Any]

EMITTERS: dict[Callable[..., Any], Emitter] = {}
WORD, INT, ADDRESS = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()


def llvm_for(function: Callable[..., Any]) -> Callable[[Emitter], None]:
    """Registers `emit(builder, *arguments)` as the compiled form of `function`.

    An array comes with its `data`, `nitems` and `itemsize`. The result has the type that `function`
    is annotated with, and a tuple is given as a list.
    """
    return lambda emit: EMITTERS.__setitem__(function, emit)


def call_c(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emits a call to a function of the C library, or to one of LLVM's own."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def wrapped(value: int) -> int:
    """The low 64 bits, with a sign, which is what compiled arithmetic keeps."""
    return (value + 2**63) % 2**64 - 2**63


def unsigned(index: int) -> Annotated[int, np.uint64]:
    """For an index that cannot be negative. It spares numba's test for one that is."""
    return index


@llvm_for(unsigned)
def _emit_unsigned(builder: Any, index: Any) -> Any:
    return index


def unsigned_shift(word: int, bits: int) -> int:
    """To the right by at least one bit, with zeros coming in."""
    return word % 2**64 >> bits


@llvm_for(unsigned_shift)
def _emit_unsigned_shift(builder: Any, word: Any, bits: Any) -> Any:
    return builder.lshr(word, bits)


def bit_length(value: int) -> int:
    return (value % 2**64).bit_length()


@llvm_for(bit_length)
def _emit_bit_length(builder: Any, value: Any) -> Any:
    return builder.sub(WORD(64), builder.ctlz(value, ir.IntType(1)(0)))


def word_at(rows: Any, index: int) -> int:
    """Reads an array of any type as 64-bit words."""
    return int(struct.unpack_from("q", rows, 8 * index)[0])


@llvm_for(word_at)
def _emit_word_at(builder: Any, rows: Any, index: Any) -> Any:
    return builder.load(builder.gep(builder.bitcast(rows.data, WORD.as_pointer()), [index]))


def same_bytes(ours: Any, theirs: Any) -> bool:
    """For two arrays of one type and length."""
    return bytes(ours) == bytes(theirs)


@llvm_for(same_bytes)
def _emit_same_bytes(builder: Any, ours: Any, theirs: Any) -> Any:
    starts = (builder.bitcast(rows.data, ADDRESS) for rows in (ours, theirs))
    order = call_c(builder, "memcmp", INT, *starts, builder.mul(ours.nitems, ours.itemsize))
    return builder.icmp_signed("==", order, INT(0))


def fill_zeros(rows: Any) -> None:
    words = memoryview(rows).cast("B")
    words[:] = bytes(len(words))


@llvm_for(fill_zeros)
def _emit_fill_zeros(builder: Any, rows: Any) -> None:
    start, size = builder.bitcast(rows.data, ADDRESS), builder.mul(rows.nitems, rows.itemsize)
    call_c(builder, "memset", ADDRESS, start, INT(0), size)
