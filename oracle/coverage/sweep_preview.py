"""What a taker would meet, for judging a command before it is played.

The preview does not share out a level under pro rata, or follow icebergs round their queue. Where
that leaves a doubt it gives every feature that the command may have, so that whatever is avoided by
the preview does not happen.
"""

from twinbook.engines.compiled.codes import BUY, NO_OWNER, SELL, RuleCodes, SelfTradeCode
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.matching import reached_before_next
from twinbook.engines.fast.stops import has_stop_reached_by
from twinbook.engines.fast.store import NIL, Store, lane_of, price_of
from twinbook.engines.fast.takers import Taker
from twinbook.oracle.coverage.features import Bit, FeatureSet, add
from twinbook.oracle.coverage.history import HistoryCounters


@inlined
def _would_fire(store: Store, symbol: int, price: int) -> bool:
    buys, sells = lane_of(symbol, BUY), lane_of(symbol, SELL)
    return has_stop_reached_by(store, buys, price) or has_stop_reached_by(store, sells, price)


@subroutine
def preview_sweep(
    store: Store, rules: RuleCodes, before: HistoryCounters, taker: Taker, features: FeatureSet
) -> None:
    level = first_level = store.lanes[taker.against].best
    _, before.owner, before.qty, before.against, before.reach = taker
    before.best_total = store.levels[level].total
    before.side_total = store.lanes[taker.against].total
    add(features, Bit.FACING_EMPTY, level == NIL)
    left, makers = taker.qty, 0
    while left > 0 and level != NIL and store.levels[level].key <= taker.reach:
        at = store.levels[level]
        add(features, Bit.CROSSES)
        add(features, Bit.SEVERAL_LEVELS, level != first_level)
        add(features, Bit.PRICE_IMPROVED, at.key != taker.reach)
        add(features, Bit.FIRES, _would_fire(store, taker.against >> 1, price_of(at)))
        # One pass along the queue leaves `passed` lots behind, of which some may be on show.
        slot, met, passed, on_show = at.head, 0, 0, 0
        while left > 0 and met < at.count:
            maker, shown = store.orders[slot], shown_by(store, slot)
            is_own = maker.owner == taker.owner and taker.owner != NO_OWNER
            add(features, Bit.OWN_ORDER, is_own)
            add(features, Bit.MEETS_OWN_ICEBERG, is_own and maker.is_iceberg)
            add(features, Bit.MAKER_PART_FILLED, maker.traded != 0)
            is_prevented = is_own and rules.self_trade != SelfTradeCode.ALLOW
            if not is_prevented or rules.self_trade == SelfTradeCode.DECREMENT:
                taken = maker.qty if is_prevented else reached_before_next(store, rules, slot)
                if shown < maker.qty and not is_prevented:
                    add(features, Bit.USES_UP_A_PART, shown <= left)
                    add(features, Bit.REACHES_HIDDEN, shown < min(left, taken))
                add(features, Bit.EXACT_FILL, left == maker.qty == taken)
                add(features, Bit.SPLITS_MAKER, left <= taken and left < maker.qty)
                add(features, Bit.SHORT, is_prevented)
                left, passed = left - taken, passed + maker.qty - taken
                on_show += max(0, shown - taken)
            elif rules.self_trade != SelfTradeCode.CANCEL_MAKER:
                add(features, Bit.SHORT)
                left = 0
                passed += maker.qty if rules.self_trade == SelfTradeCode.CANCEL_TAKER else 0
            slot, met, makers = maker.behind, met + 1, makers + 1
        if left > 0 and passed > 0:
            add(features, Bit.REACHES_HIDDEN, on_show < min(left, passed))
            add(features, Bit.EXACT_FILL, left == passed or (left < passed and met > 1))
            add(features, Bit.SPLITS_MAKER, left < passed)
            left, passed = left - passed, 0
        if left >= 0 and met == at.count and passed == 0:
            level = level_after(store, level)
            add(features, Bit.LEVEL_EMPTIED)
            add(features, Bit.SIDE_EMPTIED, level == NIL)
    add(features, Bit.SEVERAL_MAKERS, makers > 1)
    add(features, Bit.SHORT, left > 0)
    add(features, Bit.SHORT_BY_ONE, left == 1 and makers > 0)
