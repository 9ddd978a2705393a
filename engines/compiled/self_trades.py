"""Tells the taker's self-trade events from the maker's, for code that follows orders by events."""

from twinbook.engines.compiled.codes import RuleCodes, SelfTradeCode
from twinbook.engines.compiled.jit import inlined


@inlined
def is_takers_loss(rules: RuleCodes, earlier_self_trades: int) -> bool:
    """Whether a self-trade cancel is the taker's. A maker may have the same id as the taker."""
    if rules.self_trade in (SelfTradeCode.CANCEL_BOTH, SelfTradeCode.DECREMENT):
        return earlier_self_trades % 2 == 1
    return rules.self_trade == SelfTradeCode.CANCEL_TAKER
