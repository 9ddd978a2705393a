"""Machine operations that numba does not offer. Each Python body says what the instruction does."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from twinbook.engines.compiled.intrinsics import llvm_for
from twinbook.engines.compiled.records import CACHE_LINE
from twinbook.engines.model.flow import BUDGET_BASE

_TWO_WORDS = types.UniTuple(types.int64, 2)


def lowest_bit(bits: int) -> int:
    """The position of the lowest set bit, of which there must be one."""
    return (bits & -bits).bit_length() - 1


@llvm_for(lowest_bit, types.int64, types.int64)
def _emit_lowest_bit(context: Any, builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(1))


def top_bits(word: int, shift: int) -> int:
    """An unsigned shift, to at most 32 bits. As an index it needs no test for being negative."""
    return word % 2**64 >> shift


@llvm_for(top_bits, types.uint32, types.int64, types.int64)
def _emit_top_bits(context: Any, builder: Any, word: Any, shift: Any) -> Any:
    return builder.trunc(builder.lshr(word, shift), ir.IntType(32))


def add_product(high: int, low: int, price: int, qty: int) -> tuple[int, int]:
    """Add price * qty to a number held, like a budget, as high * BUDGET_BASE + low."""
    return divmod(high * BUDGET_BASE + low + price * qty, BUDGET_BASE)


@llvm_for(add_product, _TWO_WORDS, *[types.int64] * 4)
def _emit_add_product(context: Any, builder: Any, *arguments: Any) -> Any:
    wide, word = ir.IntType(128), ir.IntType(64)
    high, low, price, qty = (builder.sext(value, wide) for value in arguments)
    shift = wide(BUDGET_BASE.bit_length() - 1)
    total = builder.add(builder.add(builder.shl(high, shift), low), builder.mul(price, qty))
    halves = (builder.ashr(total, shift), builder.and_(total, wide(BUDGET_BASE - 1)))
    return context.make_tuple(builder, _TWO_WORDS, [builder.trunc(half, word) for half in halves])


def prefetch(table: Any, slot: int) -> None:
    """Start to bring a record into the cache. It changes nothing, whatever the slot."""


@llvm_for(prefetch, types.none, types.Array, types.int64)
def _emit_prefetch(context: Any, builder: Any, table: Any, slot: Any) -> Any:
    address = builder.bitcast(builder.gep(table, [slot]), cgutils.voidptr_t)
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, into_every_cache, as_data = word(0), word(3), word(1)
    size = context.get_abi_sizeof(table.type.pointee)
    # A record of any other size may lie across two lines of cache.
    for offset in (0,) if CACHE_LINE % size == 0 else (0, size - 1):
        byte = builder.gep(address, [word(offset)])
        builder.call(instruction, [byte, for_reading, into_every_cache, as_data])
