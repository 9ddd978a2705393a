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
from twinbook.engines.compiled.unrolling import for_each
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
from twinbook.engines.model.terms import PLACE_TERMS
from twinbook.oracle.coverage.features import AMENDING_EVENTS, Bit, FeatureSet, add, has
from twinbook.oracle.coverage.history import History, HistoryCounters, entry_of, is_known
from twinbook.oracle.coverage.outcome_features import waiting_stops
from twinbook.oracle.coverage.sweep_preview import preview_sweep

_BIT_OF_OP = tuple(getattr(Bit, op.name) for op in Op if op != Op.SNAPSHOT)
_add_optional_terms = for_each(
    PLACE_TERMS,
    "command, features",
    "add(features, {term.feature}, command.{term.flag})",
    add=add,
    **{term.feature: getattr(Bit, term.feature.upper()) for term in PLACE_TERMS},
)


@inlined
def _add_terms(command: CommandRow, features: FeatureSet) -> None:
    """The features that a new order has by its terms alone."""
    add(features, Bit.GTC, command.tif == Tif.GTC)
    add(features, Bit.IOC, command.tif == Tif.IOC and command.has_price)
    add(features, Bit.FOK, command.tif == Tif.FOK)
    add(features, Bit.MARKET, not command.has_price)
    add(features, Bit.OWNED, command.has_owner)
    _add_optional_terms(command, features)


@inlined
def _add_resting(store: Store, lane: int, rank: int, features: FeatureSet) -> None:
    best, joins = store.lanes[lane].best, find_level(store, lane, rank) != NIL
    add(features, Bit.JOINS_QUEUE if joins else Bit.NEW_LEVEL)
    add(features, Bit.NEW_BEST, best == NIL or rank < store.levels[best].key)


@subroutine
def _add_place(
    store: Store,
    rules: RuleCodes,
    before: HistoryCounters,
    command: CommandRow,
    features: FeatureSet,
) -> None:
    lane, taker = lane_of(command.symbol, command.side), taker_of(command)
    add(features, Bit.BUY if is_buy(lane) else Bit.SELL)
    if not has_valid_terms(store, rules, command):
        add(features, Bit.INVALID)
        return
    if command.has_stop:
        is_short = command.price < command.stop if is_buy(lane) else command.price > command.stop
        add(features, Bit.FIRES, is_reached(store, lane, command.stop))
        add(features, Bit.BEFORE_TRADE, not store.last_trades[command.symbol].exists)
        add(features, Bit.LIMIT_SHORT, command.has_price and is_short)
        if not has(features, Bit.FIRES) or rules.stop_on_entry != StopOnEntryCode.FIRE:
            return
    preview_sweep(store, rules, before, taker, features)
    if not has(features, Bit.SHORT):
        is_over = command.has_budget and not would_fill(store, rules, taker, budget_of(command))
        add(features, Bit.OVER_BUDGET, is_over)
    elif command.tif == Tif.GTC:
        _add_resting(store, lane, -taker.reach, features)


@inlined
def _add_amended_order(store: Store, order: OrderSlot, features: FeatureSet) -> None:
    level = store.levels[order.level]
    if not order.is_waiting:
        first, last = store.orders[level.head].id == order.id, order.behind == level.head
        add(features, Bit.ALONE, first and last)
        add(features, Bit.HEAD, first and not last)
        add(features, Bit.TAIL, last and not first)
        add(features, Bit.MIDDLE, not (first or last))
        add(features, Bit.AT_BEST, store.lanes[level.lane].best == order.level)
    add(features, Bit.BUY if is_buy(level.lane) != order.is_waiting else Bit.SELL)
    add(features, Bit.STOP, order.is_waiting)
    add(features, Bit.ICEBERG, order.is_iceberg)
    add(features, Bit.PART_FILLED, order.traded != 0)
    add(features, Bit.POST_ONLY, order.post_only)
    add(features, Bit.RESERVE, order.reserve != LARGEST)
    add(features, Bit.OWNED, order.owner != NO_OWNER)


@subroutine
def _add_amendment(
    store: Store,
    rules: RuleCodes,
    before: HistoryCounters,
    command: CommandRow,
    order: OrderSlot,
    features: FeatureSet,
) -> None:
    level = store.levels[order.level]
    lane = level.lane
    _add_amended_order(store, order, features)
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        add(features, Bit.WRONG_OWNER)
        return
    if order.is_waiting and (command.op == Op.REPLACE or command.op == Op.MOVE):
        add(features, Bit.INVALID)
        return
    remainder = order.qty if command.op == Op.MOVE else 0
    if command.op == Op.REDUCE:
        remainder = order.qty - command.qty
        add(features, Bit.OVER_REDUCE, remainder < 0)
    elif command.op == Op.REPLACE:
        remainder = command.qty - (order.traded if rules.replace_qty == ReplaceQtyCode.TOTAL else 0)
    if remainder <= 0:
        add(features, Bit.TO_ZERO, command.op != Op.CANCEL)
        add(features, Bit.LEVEL_EMPTIED, level.count == 1 and not order.is_waiting)
        add(features, Bit.SIDE_EMPTIED, store.lanes[lane].count == 1 and not order.is_waiting)
        return
    add(features, Bit.QTY_UP, remainder > order.qty)
    add(features, Bit.QTY_DOWN, remainder < order.qty)
    if command.op == Op.REDUCE:
        return
    rank = rank_of(lane, command.price)
    add(features, Bit.INVALID, remainder - order.qty > LARGEST - store.lanes[lane].total)
    add(features, Bit.OVER_RESERVE, command.price > order.reserve)
    add(features, Bit.SAME_PRICE if rank == level.key else Bit.NEW_PRICE)
    if rank != level.key:
        add(features, Bit.LEVEL_EMPTIED, level.count == 1)
        taker = Taker(order.id, order.owner, remainder, opposite(lane), -rank)
        preview_sweep(store, rules, before, taker, features)
        if has(features, Bit.SHORT):
            _add_resting(store, lane, rank, features)


@subroutine
def describe(
    store: Store,
    rules: RuleCodes,
    history: History,
    step: int,
    command: CommandRow,
    features: FeatureSet,
) -> None:
    """Fill `features` for a command that is about to be played, which is not a snapshot."""
    before, is_place = history.counters[0], command.op == Op.PLACE
    before.waiting = waiting_stops(store, command.symbol)
    features.low = features.high = 0
    add(features, _BIT_OF_OP[command.op])
    add(features, Bit.OTHER_SYMBOL, command.symbol != 0)
    if command.op == Op.CLOCK:
        add(features, Bit.INVALID, command.oversized != 0 or command.time < store.counters[0].now)
    if command.op >= Op.CLEAR:
        return
    add(features, Bit.INVALID, not is_well_formed(rules, command))
    slot = find_order(store, command.symbol, command.id)
    entry = entry_of(history, command.symbol, command.id)
    if slot == NIL and is_known(history, entry):
        add(features, Bit.FILLED_ID if entry.last_traded else Bit.CANCELLED_ID)
        add(features, Bit.JUST_FREED, entry.last_event == step - 1)
        add(features, Bit.REUSED_ID, is_place)
    if is_place:
        _add_terms(command, features)
        add(features, Bit.DUPLICATE_ID, slot != NIL)
        add(features, Bit.UNORDERED_ID, command.id <= before.highest_id)
        if not has(features, Bit.INVALID):
            _add_place(store, rules, before, command, features)
        return
    add(features, Bit.SIGNED, command.has_owner)
    add(features, Bit.TO_ZERO, command.op == Op.REPLACE and command.qty == 0)
    if slot == NIL:
        add(features, Bit.DEAD_ID)
        add(features, Bit.UNKNOWN_ID, not is_known(history, entry))
    elif not has(features, Bit.INVALID):
        add(features, Bit.AMENDED_BEFORE, entry.life_events & AMENDING_EVENTS != 0)
        add(features, Bit.EXPIRY, entry.expires != 0)
        _add_amendment(store, rules, before, command, store.orders[slot], features)
