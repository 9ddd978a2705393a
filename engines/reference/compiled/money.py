"""Exact products, which need up to 127 bits: costs, and shares of a level."""

from typing import Any, TypeAlias

from llvmlite import ir

from twinbook.engines.compiled.intrinsics import llvm_for
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.model.flow import BUDGET_BASE

Money: TypeAlias = tuple[int, int]
"""high * BUDGET_BASE + low, with low never negative: pairs compare as the amounts do."""


def plus_cost(amount: Money, price: int, qty: int) -> Money:
    return divmod(amount[0] * BUDGET_BASE + amount[1] + price * qty, BUDGET_BASE)


@llvm_for(plus_cost)
def _emit_plus_cost(builder: Any, amount: Any, *factors: Any) -> Any:
    """One order trades under 2^63 lots, so its cost is under 2^126 and fits in 128 bits."""
    wide, word = ir.IntType(128), ir.IntType(64)
    halves = [builder.extract_value(amount, half) for half in range(2)]
    high, low, price, qty = (builder.sext(value, wide) for value in (*halves, *factors))
    shift = wide(BUDGET_BASE.bit_length() - 1)
    total = builder.add(builder.add(builder.shl(high, shift), low), builder.mul(price, qty))
    halves = [builder.ashr(total, shift), builder.and_(total, wide(BUDGET_BASE - 1))]
    return [builder.trunc(half, word) for half in halves]


@inlined
def share_of(qty: int, part: int, whole: int) -> int:
    """floor(qty x part / whole), where neither `qty` nor `part` is above `whole`.

    It takes a bit of `qty` at a time, since LLVM leaves 128-bit division to a library we may lack.
    """
    if max(qty, part) < 2**31:
        return qty * part // whole
    share = rest = 0  # share x whole + rest is `part` times the bits of `qty` so far
    for bit in range(62, -1, -1):
        share *= 2
        for more in (rest, part * (qty >> bit & 1)):
            if more >= whole - rest:
                share, rest = share + 1, more - (whole - rest)
            else:
                rest += more
    return share
