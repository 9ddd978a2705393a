"""Works out the facts of a command before it runs, by reading the fast book."""

from twinbook.engines.compiled.codes import (
    NO_OWNER,
    Op,
    ReplaceQtyCode,
    RuleCodes,
    SelfTradeCode,
    Tif,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.commands import is_well_formed
from twinbook.engines.fast.ladder import find_level, level_after
from twinbook.engines.fast.matching import Taker, would_fill
from twinbook.engines.fast.store import NIL, OrderSlot, Store, is_buy, lane_of, opposite, rank_of
from twinbook.engines.flow import CommandRow
from twinbook.engines.rules import LARGEST
from twinbook.oracle.situations.facts import AMENDING_TURNS, Fact
from twinbook.oracle.situations.history import History, Past, is_known, past_of


@inlined
def when(condition: bool, fact: Fact) -> int:
    return fact.value if condition else 0


@subroutine
def _meeting(store: Store, rules: RuleCodes, taker: Taker) -> int:
    """What a taker would meet, were it to sweep."""
    level = first_level = store.lanes[taker.against].best
    facts, left, makers, lost = when(level == NIL, Fact.FACING_EMPTY), taker.qty, 0, 0
    while left > 0 and level != NIL and store.levels[level].key <= taker.reach:
        facts |= Fact.CROSSES.value | when(level != first_level, Fact.SEVERAL_LEVELS)
        facts |= when(store.levels[level].key != taker.reach, Fact.PRICE_IMPROVED)
        slot, queued = store.levels[level].head, store.levels[level].count
        while left > 0 and queued > 0:
            maker = store.orders[slot]
            makers += 1
            is_own = maker.owner == taker.owner and taker.owner != NO_OWNER
            facts |= when(is_own, Fact.OWN_ORDER) | when(makers > 1, Fact.SEVERAL_MAKERS)
            facts |= when(maker.traded != 0, Fact.MAKER_PART_FILLED)
            rule = rules.self_trade if is_own else SelfTradeCode.ALLOW.value
            if rule == SelfTradeCode.CANCEL_TAKER or rule == SelfTradeCode.CANCEL_BOTH:
                return facts | Fact.SHORT.value
            if rule != SelfTradeCode.CANCEL_MAKER:
                facts |= when(left == maker.qty, Fact.EXACT_FILL)
                lost += rule == SelfTradeCode.DECREMENT
                left -= maker.qty
            slot, queued = maker.behind, queued - 1
        if left >= 0 and queued == 0:
            level = level_after(store, level)
            facts |= Fact.LEVEL_EMPTIED.value | when(level == NIL, Fact.SIDE_EMPTIED)
    facts |= when(left < 0, Fact.SPLITS_MAKER) | when(left > 0 or lost > 0, Fact.SHORT)
    return facts | when(left == 1 and makers > 0, Fact.SHORT_BY_ONE)


@inlined
def _resting(store: Store, lane: int, rank: int) -> int:
    best = store.lanes[lane].best
    is_best = best == NIL or rank < store.levels[best].key
    joins = find_level(store, lane, rank) != NIL
    return (Fact.JOINS_QUEUE if joins else Fact.NEW_LEVEL).value | when(is_best, Fact.NEW_BEST)


@inlined
def _finished(past: Past, step: int) -> int:
    how = Fact.FILLED_ID if past.last_traded else Fact.CANCELLED_ID
    return how.value | when(past.last_event == step - 1, Fact.JUST_FREED)


@inlined
def _terms(command: CommandRow) -> int:
    return (
        when(command.tif == Tif.GTC, Fact.GTC)
        | when(command.tif == Tif.IOC and command.has_price, Fact.IOC)
        | when(command.tif == Tif.FOK, Fact.FOK)
        | when(not command.has_price, Fact.MARKET)
        | when(command.has_budget, Fact.BUDGET)
        | when(command.post_only, Fact.POST_ONLY)
        | when(command.has_reserve, Fact.RESERVE)
        | when(command.has_owner, Fact.OWNED)
    )


@subroutine
def _of_place(store: Store, rules: RuleCodes, command: CommandRow) -> int:
    lane = lane_of(command.symbol, command.side)
    facts = (Fact.BUY if is_buy(lane) else Fact.SELL).value
    if command.qty > LARGEST - store.lanes[lane].total:
        return facts | Fact.INVALID.value
    rank = rank_of(lane, command.price)
    owner = command.owner if command.has_owner else NO_OWNER
    reach = -rank if command.has_price else LARGEST
    taker = Taker(command.id, owner, command.qty, opposite(lane), reach)
    facts |= _meeting(store, rules, taker)
    if not facts & Fact.SHORT.value:
        over_budget = command.has_budget and not would_fill(store, rules, taker, command)
        return facts | when(over_budget, Fact.OVER_BUDGET)
    return facts | (_resting(store, lane, rank) if command.tif == Tif.GTC else 0)


@inlined
def _standing(store: Store, order: OrderSlot) -> int:
    level = store.levels[order.level]
    first, last = store.orders[level.head].id == order.id, order.behind == level.head
    place = (Fact.ALONE if last else Fact.HEAD) if first else (Fact.TAIL if last else Fact.MIDDLE)
    return (
        place.value
        | (Fact.BUY if is_buy(level.lane) else Fact.SELL).value
        | when(store.lanes[level.lane].best == order.level, Fact.AT_BEST)
        | when(order.traded != 0, Fact.PART_FILLED)
        | when(order.post_only, Fact.POST_ONLY)
        | when(order.reserve != LARGEST, Fact.RESERVE)
        | when(order.owner != NO_OWNER, Fact.OWNED)
    )


@subroutine
def _of_amendment(store: Store, rules: RuleCodes, command: CommandRow, order: OrderSlot) -> int:
    level = store.levels[order.level]
    lane, facts = level.lane, _standing(store, order)
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return facts | Fact.WRONG_OWNER.value
    remainder = order.qty if command.op == Op.MOVE else 0
    if command.op == Op.REDUCE:
        remainder = order.qty - command.qty
        facts |= when(remainder < 0, Fact.OVER_REDUCE)
    elif command.op == Op.REPLACE:
        remainder = command.qty - (order.traded if rules.replace_qty == ReplaceQtyCode.TOTAL else 0)
    if remainder <= 0:
        facts |= when(command.op != Op.CANCEL, Fact.TO_ZERO)
        facts |= when(level.count == 1, Fact.LEVEL_EMPTIED)
        return facts | when(store.lanes[lane].count == 1, Fact.SIDE_EMPTIED)
    facts |= when(remainder > order.qty, Fact.QTY_UP) | when(remainder < order.qty, Fact.QTY_DOWN)
    if command.op == Op.REDUCE:
        return facts
    rank = rank_of(lane, command.price)
    facts |= when(remainder - order.qty > LARGEST - store.lanes[lane].total, Fact.INVALID)
    facts |= when(command.price > order.reserve, Fact.OVER_RESERVE)
    if rank == level.key:
        return facts | Fact.SAME_PRICE.value
    facts |= Fact.NEW_PRICE.value | when(level.count == 1, Fact.LEVEL_EMPTIED)
    facts |= _meeting(store, rules, Taker(order.id, order.owner, remainder, opposite(lane), -rank))
    return facts | (_resting(store, lane, rank) if facts & Fact.SHORT.value else 0)


@subroutine
def facts_of(
    store: Store, rules: RuleCodes, history: History, step: int, command: CommandRow
) -> int:
    # The first facts are the ops, in the order of Op.
    facts = 1 << command.op | when(command.symbol != 0, Fact.OTHER_SYMBOL)
    is_place = command.op == Op.PLACE
    facts |= _terms(command) if is_place else when(command.has_owner, Fact.SIGNED)
    if command.op == Op.CLEAR:
        return facts
    facts |= when(not is_well_formed(rules, command), Fact.INVALID)
    slot = find_order(store, command.symbol, command.id)
    past = past_of(history, command.symbol, command.id)
    if slot == NIL and is_known(history, past):
        facts |= _finished(past, step) | when(is_place, Fact.REUSED_ID)
    facts |= when(command.op == Op.REPLACE and command.qty == 0, Fact.TO_ZERO)
    if is_place:
        facts |= when(slot != NIL, Fact.DUPLICATE_ID)
        facts |= when(command.id <= history.present[0].highest_id, Fact.UNORDERED_ID)
        return facts if facts & Fact.INVALID.value else facts | _of_place(store, rules, command)
    if slot == NIL:
        return facts | Fact.DEAD_ID.value | when(not is_known(history, past), Fact.UNKNOWN_ID)
    if facts & Fact.INVALID.value:
        return facts
    facts |= when(past.turns & AMENDING_TURNS != 0, Fact.AMENDED_BEFORE)
    return facts | _of_amendment(store, rules, command, store.orders[slot])
