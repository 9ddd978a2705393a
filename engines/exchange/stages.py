"""The stages of the pipeline. Each does what it can, up to a limit, and none ever waits.

    ingest -orders-> admit -actions-> match -trades--------> write
                     settle <-updates-/     -balance events-^

Accounts runs both admit and settle, so a full queue toward Matching never stops it from emptying
the queue back. Rings carry a command's number, and the command is read from the input.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import CauseCode, EventKind, Op, ReasonCode
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I16, I32, I64, Table
from twinbook.engines.compiled.self_trades import is_takers_loss
from twinbook.engines.exchange import ledger, rings
from twinbook.engines.exchange.accounts import NOBODY, Accounts, hold_of
from twinbook.engines.exchange.model import UNFUNDED, BalanceChange
from twinbook.engines.exchange.rings import Ring
from twinbook.engines.fast.advanced_orders import has_valid_values
from twinbook.engines.fast.commands import execute, is_well_formed
from twinbook.engines.fast.lookahead import BLOCK, FITS_IN_CACHE, look_ahead
from twinbook.engines.fast.room import commands_with_room, spare_events
from twinbook.engines.fast.store import Store
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import Tape

_OUTCOME = 2  # an update's kind, beside those of EventKind
_MUST_WAIT = -2


class QueuedCommand:
    step: I64
    frozen: I64  # for this command, or TOO_MUCH if it is refused
    trader: I32


class Update:
    """An outcome, followed by as many events as its `qty` says."""

    step: I64
    id: I64
    maker: I64
    price: I64  # of an outcome: what was frozen
    qty: I64
    trader: I32
    kind: I16
    cause: I16  # of an outcome: the reason


class StageProgress:
    """The counters of one stage. Only that stage's thread touches them."""

    done: I64
    allowed: I64  # admit: the commands logged so far
    pending: I64  # match: events handed on; settle: events still to come
    fetched: I64  # match: the commands looked ahead at
    spare: I64  # match: the events that the tape must hold beyond those the book accounts for
    own: I64  # settle: the hold of the command's own order
    self_trades: I64
    needs_python: I64
    nanoseconds: I64


INGEST, ADMIT, MATCH, SETTLE, WRITE = range(0, 10, 2)
"""Indexes of `StageProgress`, spaced so that no two share a line of cache."""


class Pipeline(NamedTuple):
    commands: Table[CommandRow]
    amended: Table[CommandRow]  # one row, for Matching: copying every command costs far more
    trader_of: NDArray[np.int32]
    reasons: NDArray[np.int8]
    progress: Table[StageProgress]
    orders: Ring
    actions: Ring
    updates: Ring
    trades: Ring
    events: Ring


@inlined
def ingest(pipe: Pipeline, limit: int) -> int:
    progress = pipe.progress[INGEST]
    count = min(limit, rings.room(pipe.orders), len(pipe.commands) - progress.done)
    for step in range(progress.done, progress.done + count):
        queued = rings.claim(pipe.orders)
        queued.step, queued.trader = step, pipe.trader_of[step]
    progress.done += count
    rings.publish(pipe.orders, progress.done == len(pipe.commands))
    return count


@inlined
def _freeze(funds: Accounts, command: CommandRow, trader: int, is_settled: bool) -> int:
    """What was frozen, or TOO_MUCH, or _MUST_WAIT until every earlier command has settled."""
    if command.op != Op.PLACE and command.op != Op.REPLACE:
        return 0
    if not (is_well_formed(funds.rules, command) and has_valid_values(funds.rules, command, 0)):
        return 0  # even an empty book would reject it
    market, side = funds.markets[command.symbol], command.side
    if command.op == Op.PLACE:
        amount = ledger.TOO_MUCH if trader == NOBODY else ledger.need_of_order(market, command)
    elif not is_settled:
        return _MUST_WAIT  # what is left of the order is not known yet
    else:
        hold = funds.holds[hold_of(funds, command.symbol, command.id)]
        remainder, trader, side = ledger.remainder_of(funds, hold, command), hold.trader, hold.side
        if hold.left == 0 or remainder <= hold.left:
            return 0
        if command.has_owner and command.owner != funds.positions[trader].user:
            return 0
        amount = ledger.need(market, side, hold.reserve, remainder)
        if amount != ledger.TOO_MUCH:
            amount -= ledger.need(market, side, hold.reserve, hold.left)
    if amount == ledger.TOO_MUCH:
        return amount
    account = ledger.paying_account(funds, trader, side)
    if amount > funds.balances[account].avail:
        return ledger.TOO_MUCH if is_settled else _MUST_WAIT  # a credit may be on its way
    ledger.move_funds(funds, account, -amount, amount)
    return amount


@inlined
def admit(pipe: Pipeline, funds: Accounts, limit: int, settled: int) -> int:
    """Freeze funds and pass commands on. The first `settled` commands have been settled."""
    progress, count = pipe.progress[ADMIT], 0
    ready = min(limit, rings.waiting(pipe.orders), rings.room(pipe.actions))
    progress.needs_python = ready > 0 and progress.done == progress.allowed
    while count < min(ready, progress.allowed - progress.done):
        order = rings.peek(pipe.orders)
        frozen = _freeze(funds, pipe.commands[order.step], order.trader, settled >= order.step)
        if frozen == _MUST_WAIT:
            break
        action = rings.claim(pipe.actions)
        action.step, action.trader, action.frozen = order.step, order.trader, frozen
        rings.pop(pipe.orders)
        count += 1
    progress.done += count
    rings.give_back(pipe.orders)
    rings.publish(pipe.actions, progress.done == len(pipe.commands))
    return count


@inlined
def _forward_events(pipe: Pipeline, tape: Tape) -> int:
    """Pass on the last command's events, as far as there is room."""
    progress = pipe.progress[MATCH]
    room = min(rings.room(pipe.updates), rings.room(pipe.trades))
    count = min(tape.used[0].events - progress.pending, room)
    for index in range(progress.pending, progress.pending + count):
        event = tape.events[index]
        for copy in range(2 if event.kind == EventKind.TRADE else 1):
            update = rings.claim(pipe.trades) if copy else rings.claim(pipe.updates)
            update.step, update.kind, update.cause = progress.done - 1, event.kind, event.cause
            update.id, update.maker = event.id, event.maker
            update.price, update.qty = event.price, event.qty
    progress.pending += count
    return count


@inlined
def _with_reserve(pipe: Pipeline, funds: Accounts, command: CommandRow) -> CommandRow:
    """The book must know a spot buy's reserve, so as not to reprice it above what is frozen."""
    is_limit = command.op == Op.PLACE and command.has_price
    if not (is_limit and ledger.is_spot_buy(funds.markets[command.symbol], command.side)):
        return command
    pipe.amended[0] = command
    amended = pipe.amended[0]
    amended.reserve, amended.has_reserve = ledger.reserve_of(command), True
    return amended


@inlined
def match(pipe: Pipeline, funds: Accounts, store: Store, tape: Tape, limit: int) -> int:
    progress, work = pipe.progress[MATCH], 0
    for count in range(limit + 1):
        work += _forward_events(pipe, tape)
        if count == limit or progress.pending < tape.used[0].events:
            break
        tape.used[0].events = progress.pending = 0
        is_full = commands_with_room(store, tape) < 1 or spare_events(store, tape) < progress.spare
        progress.needs_python = is_full
        if is_full or rings.waiting(pipe.actions) == 0 or rings.room(pipe.updates) == 0:
            break
        action, reason = rings.peek(pipe.actions), UNFUNDED
        if action.step >= progress.fetched and store.counters[0].resting > FITS_IN_CACHE:
            progress.fetched = min(action.step + BLOCK, len(pipe.commands))
            look_ahead(store, pipe.commands, action.step, progress.fetched)
        if action.frozen != ledger.TOO_MUCH:
            command = _with_reserve(pipe, funds, pipe.commands[action.step])
            reason = execute(store, funds.rules, tape, 0, command).value  # type: ignore[attr-defined]
        update = rings.claim(pipe.updates)
        update.step, update.kind, update.cause = action.step, _OUTCOME, reason
        update.trader, update.price, update.qty = action.trader, action.frozen, tape.used[0].events
        rings.pop(pipe.actions)
        progress.done += 1
        work += 1
    is_last = progress.done == len(pipe.commands) and progress.pending == tape.used[0].events
    rings.give_back(pipe.actions)
    rings.publish(pipe.updates, is_last)
    rings.publish(pipe.trades, is_last)
    return work


@inlined
def _apply_outcome(pipe: Pipeline, funds: Accounts, command: CommandRow, outcome: Update) -> None:
    """The freeze is written to the ledger only now, so that its order never depends on timing."""
    progress, frozen, seq = pipe.progress[SETTLE], max(outcome.price, 0), outcome.step + 1
    pipe.reasons[outcome.step] = outcome.cause
    progress.pending, progress.self_trades = outcome.qty, 0
    is_place, progress.own = command.op == Op.PLACE, hold_of(funds, command.symbol, command.id)
    if is_place and (outcome.cause != ReasonCode.ACCEPTED or funds.holds[progress.own].left > 0):
        progress.own = len(funds.holds) - 1  # the spare hold, so that a live order keeps its own
    hold = funds.holds[progress.own]
    if is_place:
        hold.id, hold.symbol, hold.side = command.id, command.symbol, command.side
        hold.reserve, hold.frozen, hold.traded, hold.taken = ledger.reserve_of(command), 0, 0, True
        hold.trader, hold.placed_at = outcome.trader, outcome.step
        hold.left = command.qty if outcome.cause == ReasonCode.ACCEPTED else 0
    if frozen > 0:
        account = ledger.paying_account(funds, hold.trader, hold.side)
        if outcome.cause == ReasonCode.ACCEPTED:
            hold.frozen += frozen
            ledger.write_entry(pipe.events, seq, account, BalanceChange.FREEZE, -frozen, frozen)
        else:
            ledger.move_funds(funds, account, frozen, -frozen)
    if command.op == Op.REPLACE and outcome.cause == ReasonCode.ACCEPTED:
        remainder = ledger.remainder_of(funds, hold, command)
        if 0 < remainder < hold.left:
            ledger.shrink(funds, pipe.events, seq, hold, hold.left - remainder)
        hold.left = max(hold.left, remainder)


@inlined
def _hold_of_taker(pipe: Pipeline, funds: Accounts, symbol: int, id: int) -> int:
    """The command's own order, or a stop that it fired.

    A duplicate can fire the stop that has its id. It never rests, so it has nothing left by then.
    """
    own = pipe.progress[SETTLE].own
    is_own = funds.holds[own].id == id and funds.holds[own].left > 0
    return own if is_own else hold_of(funds, symbol, id)


@inlined
def _apply_event(pipe: Pipeline, funds: Accounts, command: CommandRow, event: Update) -> None:
    progress, market, seq = pipe.progress[SETTLE], funds.markets[command.symbol], event.step + 1
    symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
    if event.kind == EventKind.TRADE:
        taker = _hold_of_taker(pipe, funds, symbol, event.id)
        maker = hold_of(funds, symbol, event.maker)
        for position, rate in ((taker, market.taker_fee), (maker, market.maker_fee)):
            hold = funds.holds[position]
            ledger.fill(funds, pipe.events, seq, hold, event.price, event.qty, rate)
    else:
        is_takers = event.cause == CauseCode.UNFILLED
        if event.cause == CauseCode.SELF_TRADE:
            is_takers = is_takers_loss(funds.rules, progress.self_trades)
            progress.self_trades += 1
        if is_takers:
            position = _hold_of_taker(pipe, funds, symbol, event.id)
        else:
            position = hold_of(funds, symbol, event.id)
        ledger.shrink(funds, pipe.events, seq, funds.holds[position], event.qty)
    progress.pending -= 1


@inlined
def settle(pipe: Pipeline, funds: Accounts, limit: int) -> int:
    progress = pipe.progress[SETTLE]
    room = rings.room(pipe.events) // ledger.MOST_EVENTS_PER_UPDATE
    count = min(limit, rings.waiting(pipe.updates), room)
    for _ in range(count):
        update = rings.peek(pipe.updates)
        command = pipe.commands[update.step]
        if update.kind == _OUTCOME:
            _apply_outcome(pipe, funds, command, update)
        else:
            _apply_event(pipe, funds, command, update)
        rings.pop(pipe.updates)
        progress.done += progress.pending == 0
    rings.give_back(pipe.updates)
    rings.publish(pipe.events, progress.done == len(pipe.commands))
    return count
