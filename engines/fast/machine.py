"""Machine operations that numba does not offer. Each Python body says what the instruction does."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from twinbook.engines.compiled.records import CACHE_LINE
from twinbook.engines.model.flow import BUDGET_BASE


def lowest_bit(bits: int) -> int:
    """The position of the lowest set bit, of which there must be one."""
    return (bits & -bits).bit_length() - 1


@type_callable(lowest_bit)  # type: ignore[untyped-decorator]
def _type_lowest_bit(context: Any) -> Any:
    return lambda bits: types.int64(types.int64)


@lower_builtin(lowest_bit, types.int64)  # type: ignore[untyped-decorator]
def _lower_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], ir.IntType(1)(1))


def top_bits(word: int, shift: int) -> int:
    """An unsigned shift, to at most 32 bits. As an index it needs no test for being negative."""
    return word % 2**64 >> shift


@type_callable(top_bits)  # type: ignore[untyped-decorator]
def _type_top_bits(context: Any) -> Any:
    return lambda word, shift: types.uint32(types.int64, types.int64)


@lower_builtin(top_bits, types.int64, types.int64)  # type: ignore[untyped-decorator]
def _lower_top_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.trunc(builder.lshr(*arguments), ir.IntType(32))


def add_product(high: int, low: int, price: int, qty: int) -> tuple[int, int]:
    """Add price * qty to a number held, like a budget, as high * BUDGET_BASE + low."""
    return divmod(high * BUDGET_BASE + low + price * qty, BUDGET_BASE)


@type_callable(add_product)  # type: ignore[untyped-decorator]
def _type_add_product(context: Any) -> Any:
    return lambda high, low, price, qty: types.UniTuple(types.int64, 2)(*[types.int64] * 4)


@lower_builtin(add_product, *[types.int64] * 4)  # type: ignore[untyped-decorator]
def _lower_add_product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    wide, word = ir.IntType(128), ir.IntType(64)
    high, low, price, qty = (builder.sext(value, wide) for value in arguments)
    shift = wide(BUDGET_BASE.bit_length() - 1)
    total = builder.add(builder.add(builder.shl(high, shift), low), builder.mul(price, qty))
    halves = (builder.ashr(total, shift), builder.and_(total, wide(BUDGET_BASE - 1)))
    words = [builder.trunc(half, word) for half in halves]
    return context.make_tuple(builder, signature.return_type, words)


def prefetch(table: Any, slot: int) -> None:
    """Start to bring a record into the cache. It changes nothing, whatever the slot."""


@type_callable(prefetch)  # type: ignore[untyped-decorator]
def _type_prefetch(context: Any) -> Any:
    return lambda table, slot: types.none(table, types.int64)


@lower_builtin(prefetch, types.Array, types.int64)  # type: ignore[untyped-decorator]
def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(builder.gep(table.data, [arguments[1]]), cgutils.voidptr_t)
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, into_every_cache, as_data = word(0), word(3), word(1)
    size = context.get_abi_sizeof(table.data.type.pointee)
    # A record of any other size may lie across two lines of cache.
    for offset in (0,) if CACHE_LINE % size == 0 else (0, size - 1):
        byte = builder.gep(address, [word(offset)])
        builder.call(instruction, [byte, for_reading, into_every_cache, as_data])
    return context.get_dummy_value()
