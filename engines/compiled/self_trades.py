"""Tells the taker's self-trade events from the maker's, for code that follows orders by events."""

from twinbook.engines.compiled.codes import RuleCodes, SelfTradeCode
from twinbook.engines.compiled.jit import jitable


@jitable
def is_takers_loss(rules: RuleCodes, earlier_self_trades: int) -> bool:
    """Whose a self-trade cancel is. Its id cannot say, since a taker may meet its namesake."""
    if rules.self_trade in (SelfTradeCode.CANCEL_BOTH, SelfTradeCode.DECREMENT):
        return earlier_self_trades % 2 == 1
    return rules.self_trade == SelfTradeCode.CANCEL_TAKER
