"""Machine operations that numba does not offer. Each Python body says what the instruction does."""

from typing import Any

from llvmlite import ir

from twinbook.engines.compiled.intrinsics import ADDRESS, INT, call_c, llvm_for
from twinbook.engines.compiled.records import CACHE_LINE, U32
from twinbook.engines.model.flow import BUDGET_BASE


def unlikely(condition: bool) -> bool:
    """Tells the compiler that this is seldom true, so that it favours the other branch."""
    return condition


@llvm_for(unlikely)
def _emit_unlikely(builder: Any, condition: Any) -> Any:
    return call_c(builder, "llvm.expect.i1", condition.type, condition, condition.type(0))


def chosen(condition: bool, if_true: int, if_false: int) -> int:
    """A choice without a branch, for a condition that the processor cannot guess."""
    return if_true if condition else if_false


@llvm_for(chosen)
def _emit_chosen(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    choice = builder.select(condition, if_true, if_false)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def lowest_bit(bits: int) -> int:
    """The position of the lowest set bit, of which there must be one."""
    return (bits & -bits).bit_length() - 1


@llvm_for(lowest_bit)
def _emit_lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(1))


def top_bits(word: int, shift: int) -> U32:
    """An unsigned shift, to at most 32 bits. As an index it needs no test for being negative."""
    return word % 2**64 >> shift


@llvm_for(top_bits)
def _emit_top_bits(builder: Any, word: Any, shift: Any) -> Any:
    return builder.trunc(builder.lshr(word, shift), ir.IntType(32))


def add_product(high: int, low: int, price: int, qty: int) -> tuple[int, int]:
    """Add price * qty to a number held, like a budget, as high * BUDGET_BASE + low."""
    return divmod(high * BUDGET_BASE + low + price * qty, BUDGET_BASE)


@llvm_for(add_product)
def _emit_add_product(builder: Any, *arguments: Any) -> Any:
    wide, word = ir.IntType(128), ir.IntType(64)
    high, low, price, qty = (builder.sext(value, wide) for value in arguments)
    shift = wide(BUDGET_BASE.bit_length() - 1)
    total = builder.add(builder.add(builder.shl(high, shift), low), builder.mul(price, qty))
    halves = (builder.ashr(total, shift), builder.and_(total, wide(BUDGET_BASE - 1)))
    return [builder.trunc(half, word) for half in halves]


def prefetch(table: Any, slot: int) -> None:
    """Start to bring a record into the cache. It changes nothing, whatever the slot."""


@llvm_for(prefetch)
def _emit_prefetch(builder: Any, table: Any, slot: Any) -> None:
    address = builder.bitcast(builder.gep(table.data, [slot]), ADDRESS)
    for_reading, into_every_cache, as_data = INT(0), INT(3), INT(1)
    item = table.data.type.pointee
    # A record is an array of bytes. Unless its size divides a line of cache, it may lie across two.
    size = item.count if isinstance(item, ir.ArrayType) else 1
    for offset in (0,) if CACHE_LINE % size == 0 else (0, size - 1):
        hints = builder.gep(address, [INT(offset)]), for_reading, into_every_cache, as_data
        call_c(builder, "llvm.prefetch.p0", ir.VoidType(), *hints)
