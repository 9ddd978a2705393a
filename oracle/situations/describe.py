"""Works out the facts of a command before it runs, by reading the fast book."""

from twinbook.engines.compiled.codes import (
    NO_OWNER,
    Op,
    ReplaceQtyCode,
    RuleCodes,
    StopOnEntryCode,
    Tif,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.commands import is_well_formed
from twinbook.engines.fast.further import has_valid_terms
from twinbook.engines.fast.ladder import find_level
from twinbook.engines.fast.matching import budget_of, would_fill
from twinbook.engines.fast.stops import is_reached
from twinbook.engines.fast.store import NIL, OrderSlot, Store, is_buy, lane_of, opposite, rank_of
from twinbook.engines.fast.takers import Taker, taker_of
from twinbook.engines.flow import CommandRow
from twinbook.engines.rules import LARGEST
from twinbook.oracle.situations.facts import AMENDING_TURNS, Fact
from twinbook.oracle.situations.history import History, Past, Present, is_known, past_of, when
from twinbook.oracle.situations.meeting import meeting
from twinbook.oracle.situations.twists import note_before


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
        | when(command.has_display, Fact.ICEBERG)
        | when(command.has_stop, Fact.STOP)
        | when(command.has_time, Fact.EXPIRY)
    )


@subroutine
def _of_place(store: Store, rules: RuleCodes, present: Present, command: CommandRow) -> int:
    lane, taker = lane_of(command.symbol, command.side), taker_of(command)
    facts = (Fact.BUY if is_buy(lane) else Fact.SELL).value
    if not has_valid_terms(store, rules, command):
        return facts | Fact.INVALID.value
    if command.has_stop:
        facts |= when(is_reached(store, lane, command.stop), Fact.FIRES)
        facts |= when(not store.last_trades[command.symbol].exists, Fact.BEFORE_TRADE)
        is_short = command.price < command.stop if is_buy(lane) else command.price > command.stop
        facts |= when(command.has_price and is_short, Fact.LIMIT_SHORT)
        if not facts & Fact.FIRES.value or rules.stop_on_entry != StopOnEntryCode.FIRE:
            return facts
    facts |= meeting(store, rules, present, taker)
    if not facts & Fact.SHORT.value:
        over_budget = command.has_budget and not would_fill(store, rules, taker, budget_of(command))
        return facts | when(over_budget, Fact.OVER_BUDGET)
    return facts | (_resting(store, lane, -taker.reach) if command.tif == Tif.GTC else 0)


@inlined
def _standing(store: Store, order: OrderSlot) -> int:
    level = store.levels[order.level]
    first, last = store.orders[level.head].id == order.id, order.behind == level.head
    place = (Fact.ALONE if last else Fact.HEAD) if first else (Fact.TAIL if last else Fact.MIDDLE)
    in_book = place.value | when(store.lanes[level.lane].best == order.level, Fact.AT_BEST)
    return (
        (Fact.STOP.value if order.is_waiting else in_book)
        | (Fact.BUY if is_buy(level.lane) != order.is_waiting else Fact.SELL).value
        | when(order.is_iceberg, Fact.ICEBERG)
        | when(order.traded != 0, Fact.PART_FILLED)
        | when(order.post_only, Fact.POST_ONLY)
        | when(order.reserve != LARGEST, Fact.RESERVE)
        | when(order.owner != NO_OWNER, Fact.OWNED)
    )


@subroutine
def _of_amendment(
    store: Store, rules: RuleCodes, present: Present, command: CommandRow, order: OrderSlot
) -> int:
    level = store.levels[order.level]
    lane, facts = level.lane, _standing(store, order)
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return facts | Fact.WRONG_OWNER.value
    if order.is_waiting and (command.op == Op.REPLACE or command.op == Op.MOVE):
        return facts | Fact.INVALID.value
    remainder = order.qty if command.op == Op.MOVE else 0
    if command.op == Op.REDUCE:
        remainder = order.qty - command.qty
        facts |= when(remainder < 0, Fact.OVER_REDUCE)
    elif command.op == Op.REPLACE:
        remainder = command.qty - (order.traded if rules.replace_qty == ReplaceQtyCode.TOTAL else 0)
    if remainder <= 0:
        facts |= when(command.op != Op.CANCEL, Fact.TO_ZERO)
        if order.is_waiting:
            return facts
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
    facts |= meeting(
        store, rules, present, Taker(order.id, order.owner, remainder, opposite(lane), -rank)
    )
    return facts | (_resting(store, lane, rank) if facts & Fact.SHORT.value else 0)


@subroutine
def facts_of(
    store: Store, rules: RuleCodes, history: History, step: int, command: CommandRow
) -> int:
    facts, present = when(command.symbol != 0, Fact.OTHER_SYMBOL), history.present[0]
    note_before(store, present, command)
    if command.op == Op.CLOCK:
        is_invalid = command.oversized != 0 or command.time < store.counters[0].now
        return facts | Fact.EXPIRY.value | when(is_invalid, Fact.INVALID)
    facts |= 1 << command.op  # the first facts are the ops, in the order of Op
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
        facts |= when(command.id <= present.highest_id, Fact.UNORDERED_ID)
        return (
            facts
            if facts & Fact.INVALID.value
            else facts | _of_place(store, rules, present, command)
        )
    if slot == NIL:
        return facts | Fact.DEAD_ID.value | when(not is_known(history, past), Fact.UNKNOWN_ID)
    if facts & Fact.INVALID.value:
        return facts
    facts |= when(past.turns & AMENDING_TURNS != 0, Fact.AMENDED_BEFORE)
    facts |= when(past.expires != 0, Fact.EXPIRY)
    return facts | _of_amendment(store, rules, present, command, store.orders[slot])
