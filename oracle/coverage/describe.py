"""Works out the features of a command before it runs, by reading the fast book."""

from twinbook.engines.compiled.codes import (
    NO_OWNER,
    Op,
    ReplaceQtyCode,
    RuleCodes,
    StopOnEntryCode,
    Tif,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.advanced_orders import has_valid_terms
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.commands import is_well_formed
from twinbook.engines.fast.ladder import find_level
from twinbook.engines.fast.matching import budget_of, would_fill
from twinbook.engines.fast.stops import is_reached
from twinbook.engines.fast.store import NIL, OrderSlot, Store, is_buy, lane_of, opposite, rank_of
from twinbook.engines.fast.takers import Taker, taker_of
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.coverage.features import AMENDING_TURNS, Feature
from twinbook.oracle.coverage.history import (
    History,
    HistoryCounters,
    IdHistory,
    is_known,
    past_of,
    when,
)
from twinbook.oracle.coverage.outcome_features import note_before
from twinbook.oracle.coverage.sweep_preview import preview_sweep


@inlined
def _resting(store: Store, lane: int, rank: int) -> int:
    best = store.lanes[lane].best
    is_best = best == NIL or rank < store.levels[best].key
    joins = find_level(store, lane, rank) != NIL
    return (Feature.JOINS_QUEUE if joins else Feature.NEW_LEVEL).value | when(
        is_best, Feature.NEW_BEST
    )


@inlined
def _finished(past: IdHistory, step: int) -> int:
    how = Feature.FILLED_ID if past.last_traded else Feature.CANCELLED_ID
    return how.value | when(past.last_event == step - 1, Feature.JUST_FREED)


@inlined
def _terms(command: CommandRow) -> int:
    return (
        when(command.tif == Tif.GTC, Feature.GTC)
        | when(command.tif == Tif.IOC and command.has_price, Feature.IOC)
        | when(command.tif == Tif.FOK, Feature.FOK)
        | when(not command.has_price, Feature.MARKET)
        | when(command.has_budget, Feature.BUDGET)
        | when(command.post_only, Feature.POST_ONLY)
        | when(command.has_reserve, Feature.RESERVE)
        | when(command.has_owner, Feature.OWNED)
        | when(command.has_display, Feature.ICEBERG)
        | when(command.has_stop, Feature.STOP)
        | when(command.has_time, Feature.EXPIRY)
    )


@subroutine
def _of_place(store: Store, rules: RuleCodes, present: HistoryCounters, command: CommandRow) -> int:
    lane, taker = lane_of(command.symbol, command.side), taker_of(command)
    features = (Feature.BUY if is_buy(lane) else Feature.SELL).value
    if not has_valid_terms(store, rules, command):
        return features | Feature.INVALID.value
    if command.has_stop:
        features |= when(is_reached(store, lane, command.stop), Feature.FIRES)
        features |= when(not store.last_trades[command.symbol].exists, Feature.BEFORE_TRADE)
        is_short = command.price < command.stop if is_buy(lane) else command.price > command.stop
        features |= when(command.has_price and is_short, Feature.LIMIT_SHORT)
        if not features & Feature.FIRES.value or rules.stop_on_entry != StopOnEntryCode.FIRE:
            return features
    features |= preview_sweep(store, rules, present, taker)
    if not features & Feature.SHORT.value:
        over_budget = command.has_budget and not would_fill(store, rules, taker, budget_of(command))
        return features | when(over_budget, Feature.OVER_BUDGET)
    return features | (_resting(store, lane, -taker.reach) if command.tif == Tif.GTC else 0)


@inlined
def _standing(store: Store, order: OrderSlot) -> int:
    level = store.levels[order.level]
    first, last = store.orders[level.head].id == order.id, order.behind == level.head
    place = (
        (Feature.ALONE if last else Feature.HEAD)
        if first
        else (Feature.TAIL if last else Feature.MIDDLE)
    )
    in_book = place.value | when(store.lanes[level.lane].best == order.level, Feature.AT_BEST)
    return (
        (Feature.STOP.value if order.is_waiting else in_book)
        | (Feature.BUY if is_buy(level.lane) != order.is_waiting else Feature.SELL).value
        | when(order.is_iceberg, Feature.ICEBERG)
        | when(order.traded != 0, Feature.PART_FILLED)
        | when(order.post_only, Feature.POST_ONLY)
        | when(order.reserve != LARGEST, Feature.RESERVE)
        | when(order.owner != NO_OWNER, Feature.OWNED)
    )


@subroutine
def _of_amendment(
    store: Store, rules: RuleCodes, present: HistoryCounters, command: CommandRow, order: OrderSlot
) -> int:
    level = store.levels[order.level]
    lane, features = level.lane, _standing(store, order)
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return features | Feature.WRONG_OWNER.value
    if order.is_waiting and (command.op == Op.REPLACE or command.op == Op.MOVE):
        return features | Feature.INVALID.value
    remainder = order.qty if command.op == Op.MOVE else 0
    if command.op == Op.REDUCE:
        remainder = order.qty - command.qty
        features |= when(remainder < 0, Feature.OVER_REDUCE)
    elif command.op == Op.REPLACE:
        remainder = command.qty - (order.traded if rules.replace_qty == ReplaceQtyCode.TOTAL else 0)
    if remainder <= 0:
        features |= when(command.op != Op.CANCEL, Feature.TO_ZERO)
        if order.is_waiting:
            return features
        features |= when(level.count == 1, Feature.LEVEL_EMPTIED)
        return features | when(store.lanes[lane].count == 1, Feature.SIDE_EMPTIED)
    features |= when(remainder > order.qty, Feature.QTY_UP) | when(
        remainder < order.qty, Feature.QTY_DOWN
    )
    if command.op == Op.REDUCE:
        return features
    rank = rank_of(lane, command.price)
    features |= when(remainder - order.qty > LARGEST - store.lanes[lane].total, Feature.INVALID)
    features |= when(command.price > order.reserve, Feature.OVER_RESERVE)
    if rank == level.key:
        return features | Feature.SAME_PRICE.value
    features |= Feature.NEW_PRICE.value | when(level.count == 1, Feature.LEVEL_EMPTIED)
    features |= preview_sweep(
        store, rules, present, Taker(order.id, order.owner, remainder, opposite(lane), -rank)
    )
    return features | (_resting(store, lane, rank) if features & Feature.SHORT.value else 0)


@subroutine
def features_of(
    store: Store, rules: RuleCodes, history: History, step: int, command: CommandRow
) -> int:
    features, present = when(command.symbol != 0, Feature.OTHER_SYMBOL), history.present[0]
    note_before(store, present, command)
    if command.op == Op.CLOCK:
        is_invalid = command.oversized != 0 or command.time < store.counters[0].now
        return features | Feature.EXPIRY.value | when(is_invalid, Feature.INVALID)
    features |= 1 << command.op  # the first features are the ops, in the order of Op
    is_place = command.op == Op.PLACE
    features |= _terms(command) if is_place else when(command.has_owner, Feature.SIGNED)
    if command.op == Op.CLEAR:
        return features
    features |= when(not is_well_formed(rules, command), Feature.INVALID)
    slot = find_order(store, command.symbol, command.id)
    past = past_of(history, command.symbol, command.id)
    if slot == NIL and is_known(history, past):
        features |= _finished(past, step) | when(is_place, Feature.REUSED_ID)
    features |= when(command.op == Op.REPLACE and command.qty == 0, Feature.TO_ZERO)
    if is_place:
        features |= when(slot != NIL, Feature.DUPLICATE_ID)
        features |= when(command.id <= present.highest_id, Feature.UNORDERED_ID)
        return (
            features
            if features & Feature.INVALID.value
            else features | _of_place(store, rules, present, command)
        )
    if slot == NIL:
        return (
            features | Feature.DEAD_ID.value | when(not is_known(history, past), Feature.UNKNOWN_ID)
        )
    if features & Feature.INVALID.value:
        return features
    features |= when(past.turns & AMENDING_TURNS != 0, Feature.AMENDED_BEFORE)
    features |= when(past.expires != 0, Feature.EXPIRY)
    return features | _of_amendment(store, rules, present, command, store.orders[slot])
