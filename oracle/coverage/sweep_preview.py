"""What a taker would meet, were it to sweep."""

from twinbook.engines.compiled.codes import (
    BUY,
    NO_OWNER,
    SELL,
    AllocationCode,
    RuleCodes,
    SelfTradeCode,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.matching import reached_before_next
from twinbook.engines.fast.stops import has_stop_reached_by
from twinbook.engines.fast.store import NIL, Store, lane_of, price_of
from twinbook.engines.fast.takers import Taker
from twinbook.oracle.coverage.features import Feature, OutcomeFeature
from twinbook.oracle.coverage.history import HistoryCounters, when


@inlined
def _would_fire(store: Store, symbol: int, price: int) -> bool:
    buys, sells = lane_of(symbol, BUY), lane_of(symbol, SELL)
    return has_stop_reached_by(store, buys, price) or has_stop_reached_by(store, sells, price)


@subroutine
def preview_sweep(store: Store, rules: RuleCodes, present: HistoryCounters, taker: Taker) -> int:
    """Under pro rata a level is read as a queue with the taker's own orders at its head."""
    level = first_level = store.lanes[taker.against].best
    features, left, makers, lost = when(level == NIL, Feature.FACING_EMPTY), taker.qty, 0, 0
    is_pro_rata = rules.allocation == AllocationCode.PRO_RATA
    while left > 0 and level != NIL and store.levels[level].key <= taker.reach:
        at, hidden, met = store.levels[level], 0, 0
        features |= Feature.CROSSES.value | when(level != first_level, Feature.SEVERAL_LEVELS)
        features |= when(at.key != taker.reach, Feature.PRICE_IMPROVED)
        features |= when(_would_fire(store, taker.against >> 1, price_of(at)), Feature.FIRES)
        behind, turn = at.head, -at.count * is_pro_rata
        while left > 0 and turn < at.count:
            slot, maker = behind, store.orders[behind]
            is_own = maker.owner == taker.owner and taker.owner != NO_OWNER
            behind, turn = maker.behind, turn + 1
            if is_pro_rata and is_own != (turn <= 0):
                continue
            makers, met, shown = makers + 1, met + 1, shown_by(store, slot)
            features |= when(is_own, Feature.OWN_ORDER) | when(makers > 1, Feature.SEVERAL_MAKERS)
            features |= when(maker.traded != 0, Feature.MAKER_PART_FILLED)
            present.outcome_features |= when(
                is_own and shown < maker.qty, OutcomeFeature.MEETS_OWN_ICEBERG
            )
            rule = rules.self_trade if is_own else SelfTradeCode.ALLOW.value
            if rule == SelfTradeCode.CANCEL_TAKER or rule == SelfTradeCode.CANCEL_BOTH:
                return features | Feature.SHORT.value
            if rule != SelfTradeCode.CANCEL_MAKER:
                is_whole = rule == SelfTradeCode.DECREMENT or is_pro_rata
                taken = maker.qty if is_whole else reached_before_next(store, rules, slot)
                present.outcome_features |= when(
                    shown <= left and shown < maker.qty, OutcomeFeature.USES_UP_A_PART
                )
                present.outcome_features |= when(
                    shown < min(left, taken), OutcomeFeature.REACHES_HIDDEN
                )
                features |= when(left == maker.qty == taken, Feature.EXACT_FILL)
                lost += rule == SelfTradeCode.DECREMENT
                left, hidden = left - taken, hidden + maker.qty - taken
        if left > 0 and hidden > 0:
            present.outcome_features |= OutcomeFeature.REACHES_HIDDEN.value
            features |= when(left == hidden, Feature.EXACT_FILL)
            left, hidden = left - hidden, 0
        if left >= 0 and met == at.count and hidden == 0:
            level = level_after(store, level)
            features |= Feature.LEVEL_EMPTIED.value | when(level == NIL, Feature.SIDE_EMPTIED)
    features |= when(left < 0, Feature.SPLITS_MAKER) | when(left > 0 or lost > 0, Feature.SHORT)
    return features | when(left == 1 and makers > 0, Feature.SHORT_BY_ONE)
