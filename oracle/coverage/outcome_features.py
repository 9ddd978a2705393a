"""The features of a command that has run, read from its events. They replace the preview's."""

from twinbook.engines.compiled.codes import (
    BUY,
    NO_OWNER,
    SELL,
    CauseCode,
    EventKind,
    Op,
    RuleCodes,
    SelfTradeCode,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.self_trades import is_takers_loss
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, Store, lane_of, rank_of, waiting_lane
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.features import Bit, Feature, FeatureSet, add, has, packed, remove_all
from twinbook.oracle.coverage.history import History, entry_of

_SWEEP = packed([
    Feature.OWN_ORDER | Feature.SEVERAL_MAKERS | Feature.SEVERAL_LEVELS | Feature.SPLITS_MAKER
    | Feature.MAKER_PART_FILLED | Feature.EXACT_FILL | Feature.SHORT | Feature.SHORT_BY_ONE
    | Feature.LEVEL_EMPTIED | Feature.SIDE_EMPTIED | Feature.FIRES | Feature.USES_UP_A_PART
    | Feature.REACHES_HIDDEN | Feature.MEETS_OWN_ICEBERG
])  # fmt: skip
_RESTING = packed([Feature.NEW_LEVEL | Feature.JOINS_QUEUE | Feature.NEW_BEST])


@inlined
def waiting_stops(store: Store, symbol: int) -> int:
    buys, sells = waiting_lane(lane_of(symbol, BUY)), waiting_lane(lane_of(symbol, SELL))
    return store.lanes[buys].count + store.lanes[sells].count


@subroutine
def describe_outcome(
    store: Store,
    rules: RuleCodes,
    history: History,
    tape: Tape,
    step: int,
    command: CommandRow,
    features: FeatureSet,
) -> None:
    """For an accepted command that is not yet in the history. The tape holds only its events."""
    symbol, before, events = command.symbol, history.counters[0], tape.used[0].events
    # A stop that fires and rests has no event, so they are counted.
    gone = before.waiting - waiting_stops(store, symbol)
    add(features, Bit.REMOVES_A_STOP, command.op >= Op.CLEAR and gone > 0)
    add(features, Bit.FIRES_SEVERAL, command.op < Op.CLEAR and gone > 1)
    if gone > 0 or command.op == Op.CLOCK:
        _describe_other_orders(history, tape, command, features)
    if not has(features, Bit.CROSSES):
        return
    if tape.events[0].cause == CauseCode.UNFILLED:  # it was killed for what it would have met
        remove_all(features, _RESTING[0])
        return

    # Events do not name the maker that a taker was cancelled for, nor tell what an iceberg showed
    # before the fired stops came to it. For those features the preview is kept.
    may_meet_own_iceberg = has(features, Bit.MEETS_OWN_ICEBERG)
    may_use_up_a_part = has(features, Bit.USES_UP_A_PART)
    remove_all(features, _SWEEP[0])
    left, taken, makers, self_trades, last_maker, index = before.qty, 0, 0, 0, -1, 0
    while left > 0 and index < events:
        event = tape.events[index]
        is_trade = event.kind == EventKind.TRADE
        is_takers = is_trade or is_takers_loss(rules, self_trades)
        maker = entry_of(history, symbol, event.maker if is_trade else event.id)
        lane = lane_of(symbol, maker.side)
        is_in_reach = lane == before.against and rank_of(lane, maker.price) <= before.reach
        # A fired stop may cancel the taker itself, whose id still has its earlier history.
        is_in_reach &= event.id != command.id or has(features, Bit.DUPLICATE_ID)
        is_in_sweep = event.id == command.id if is_takers else is_in_reach
        if not is_in_sweep or event.cause == CauseCode.UNFILLED:
            break
        if is_trade or not is_takers:
            is_own = maker.owner == before.owner and maker.owner != NO_OWNER
            is_met_again = maker.last_event == step
            add(features, Bit.SEVERAL_LEVELS, taken >= before.best_total)
            add(features, Bit.OWN_ORDER, is_own)
            add(features, Bit.MEETS_OWN_ICEBERG, is_own and maker.is_iceberg)
            add(features, Bit.MAKER_PART_FILLED, maker.has_traded)
            add(features, Bit.REACHES_HIDDEN, is_met_again)
            if is_trade and maker.is_iceberg:
                slot = find_order(store, symbol, maker.id)
                is_fresh = slot != NIL and store.terms[slot].part == store.terms[slot].display
                is_used_up = may_use_up_a_part if gone > 0 else is_fresh
                add(features, Bit.USES_UP_A_PART, is_met_again or is_used_up)
            maker.last_event, last_maker = step, maker.id
            taken, makers = taken + event.qty, makers + (not is_met_again)
        elif rules.self_trade != SelfTradeCode.DECREMENT:
            last_maker = -1  # the taker was cancelled, not used up
            if rules.self_trade == SelfTradeCode.CANCEL_TAKER:
                add(features, Bit.SEVERAL_LEVELS, taken >= before.best_total)
                add(features, Bit.OWN_ORDER)
                add(features, Bit.MEETS_OWN_ICEBERG, may_meet_own_iceberg)
                makers += 1
        add(features, Bit.SHORT, is_takers and not is_trade)
        left -= event.qty if is_takers else 0
        self_trades, index = self_trades + (not is_trade), index + 1

    if left == 0 and last_maker >= 0:
        is_left = find_order(store, symbol, last_maker) != NIL
        for later in range(index, events):
            event = tape.events[later]
            is_left |= last_maker == (event.maker if event.kind == EventKind.TRADE else event.id)
        add(features, Bit.SPLITS_MAKER if is_left else Bit.EXACT_FILL)
    if left == 0 or has(features, Bit.DUPLICATE_ID):
        remove_all(features, _RESTING[0])
    add(features, Bit.SEVERAL_MAKERS, makers > 1)
    add(features, Bit.SHORT, left > 0)
    add(features, Bit.SHORT_BY_ONE, left == 1)
    add(features, Bit.LEVEL_EMPTIED, taken >= before.best_total or has(features, Bit.ALONE))
    add(features, Bit.SIDE_EMPTIED, taken == before.side_total)
    add(features, Bit.FIRES, gone > 0 or command.has_stop)


@inlined
def _describe_other_orders(
    history: History, tape: Tape, command: CommandRow, features: FeatureSet
) -> None:
    """Those that the command fired, or that expired."""
    own_low, own_high = LARGEST, -LARGEST
    for index in range(tape.used[0].events):
        event = tape.events[index]
        is_trade, is_own = event.kind == EventKind.TRADE, event.id == command.id
        if event.cause == CauseCode.EXPIRED:
            expires = entry_of(history, event.maker, event.id).expires
            add(features, Bit.EXPIRES_SEVERAL, index > 0)
            add(features, Bit.EXPIRES_ON_THE_DOT, expires == command.time)
            add(features, Bit.EXPIRES_IN_TWO_SYMBOLS, event.maker != tape.events[0].maker)
        elif is_own and is_trade:
            own_low, own_high = min(own_low, event.price), max(own_high, event.price)
        elif not is_own and (is_trade or event.cause == CauseCode.UNFILLED):
            entry = entry_of(history, command.symbol, event.id)
            is_chained = entry.stop > own_high if entry.side == BUY else entry.stop < own_low
            add(features, Bit.FIRED_STOP_FIRES_ANOTHER, is_chained)
            add(features, Bit.FIRED_STOP_TRADES if is_trade else Bit.FIRED_STOP_UNFILLED)
