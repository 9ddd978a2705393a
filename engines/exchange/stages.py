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
from twinbook.engines.exchange import ledger
from twinbook.engines.exchange.accounts import NOBODY, Accounts, hold_of
from twinbook.engines.exchange.model import UNFUNDED, BalanceChange
from twinbook.engines.exchange.rings import (
    Ring,
    claim,
    give_back,
    peek,
    pop,
    publish,
    room,
    waiting,
)
from twinbook.engines.fast.advanced_orders import has_valid_values
from twinbook.engines.fast.commands import execute, is_well_formed
from twinbook.engines.fast.lookahead import BLOCK, FITS_IN_CACHE, look_ahead
from twinbook.engines.fast.room import commands_with_room, spare_events
from twinbook.engines.fast.store import Store
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import Tape

_OUTCOME = 2  # an update's kind, beside those of EventKind
_MUST_WAIT = -2


class Ticket:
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
    """One stage's own. Only its thread touches it."""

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
    amended: Table[CommandRow]  # one row, for Matching: copying the whole day costs far more
    trader_of: NDArray[np.int32]
    reasons: NDArray[np.int8]
    progress: Table[StageProgress]
    orders: Ring
    actions: Ring
    updates: Ring
    trades: Ring
    events: Ring


@inlined
def ingest(line: Pipeline, limit: int) -> int:
    progress = line.progress[INGEST]
    count = min(limit, room(line.orders), len(line.commands) - progress.done)
    for step in range(progress.done, progress.done + count):
        ticket = claim(line.orders)
        ticket.step, ticket.trader = step, line.trader_of[step]
    progress.done += count
    publish(line.orders, progress.done == len(line.commands))
    return count


@inlined
def _freeze(books: Accounts, command: CommandRow, trader: int, is_settled: bool) -> int:
    """What was frozen, or TOO_MUCH, or _MUST_WAIT until every earlier command has settled."""
    if command.op != Op.PLACE and command.op != Op.REPLACE:
        return 0
    if not (is_well_formed(books.rules, command) and has_valid_values(books.rules, command, 0)):
        return 0  # even an empty book would reject it
    market, side = books.markets[command.symbol], command.side
    if command.op == Op.PLACE:
        amount = ledger.TOO_MUCH if trader == NOBODY else ledger.need_of_order(market, command)
    elif not is_settled:
        return _MUST_WAIT  # what is left of the order is not known yet
    else:
        hold = books.holds[hold_of(books, command.symbol, command.id)]
        remainder, trader, side = ledger.remainder_of(books, hold, command), hold.trader, hold.side
        if hold.left == 0 or remainder <= hold.left:
            return 0
        if command.has_owner and command.owner != books.positions[trader].user:
            return 0
        amount = ledger.need(market, side, hold.reserve, remainder)
        amount -= (
            0 if amount == ledger.TOO_MUCH else ledger.need(market, side, hold.reserve, hold.left)
        )
    if amount == ledger.TOO_MUCH:
        return amount
    account = ledger.paying_account(books, trader, side)
    if amount > books.balances[account].avail:
        return ledger.TOO_MUCH if is_settled else _MUST_WAIT  # a credit may be on its way
    ledger.move_funds(books, account, -amount, amount)
    return amount


@inlined
def admit(line: Pipeline, books: Accounts, limit: int, settled: int) -> int:
    """`settled` is how many commands have been."""
    progress, count = line.progress[ADMIT], 0
    ready = min(limit, waiting(line.orders), room(line.actions))
    progress.needs_python = ready > 0 and progress.done == progress.allowed
    while count < min(ready, progress.allowed - progress.done):
        order = peek(line.orders)
        frozen = _freeze(books, line.commands[order.step], order.trader, settled >= order.step)
        if frozen == _MUST_WAIT:
            break
        action = claim(line.actions)
        action.step, action.trader, action.frozen = order.step, order.trader, frozen
        pop(line.orders)
        count += 1
    progress.done += count
    give_back(line.orders)
    publish(line.actions, progress.done == len(line.commands))
    return count


@inlined
def _hand_on(line: Pipeline, tape: Tape) -> int:
    """Pass on the last command's events, as far as there is room."""
    progress = line.progress[MATCH]
    count = min(tape.used[0].events - progress.pending, room(line.updates), room(line.trades))
    for index in range(progress.pending, progress.pending + count):
        event = tape.events[index]
        for copy in range(2 if event.kind == EventKind.TRADE else 1):
            update = claim(line.trades) if copy else claim(line.updates)
            update.step, update.kind, update.cause = progress.done - 1, event.kind, event.cause
            update.id, update.maker, update.price, update.qty = (
                event.id,
                event.maker,
                event.price,
                event.qty,
            )
    progress.pending += count
    return count


@inlined
def _as_the_book_sees_it(line: Pipeline, books: Accounts, command: CommandRow) -> CommandRow:
    """The book must know a spot buy's reserve, so as not to reprice it above what is frozen."""
    is_limit = command.op == Op.PLACE and command.has_price
    if not (is_limit and ledger.is_spot_buy(books.markets[command.symbol], command.side)):
        return command
    line.amended[0] = command
    amended = line.amended[0]
    amended.reserve, amended.has_reserve = ledger.reserve_of(command), True
    return amended


@inlined
def match(line: Pipeline, books: Accounts, store: Store, tape: Tape, limit: int) -> int:
    progress, work = line.progress[MATCH], 0
    for turn in range(limit + 1):
        work += _hand_on(line, tape)
        if turn == limit or progress.pending < tape.used[0].events:
            break
        tape.used[0].events = progress.pending = 0
        progress.needs_python = (
            commands_with_room(store, tape) < 1 or spare_events(store, tape) < progress.spare
        )
        if progress.needs_python or waiting(line.actions) == 0 or room(line.updates) == 0:
            break
        action, reason = peek(line.actions), UNFUNDED
        if action.step >= progress.fetched and store.counters[0].resting > FITS_IN_CACHE:
            progress.fetched = min(action.step + BLOCK, len(line.commands))
            look_ahead(store, line.commands, action.step, progress.fetched)
        if action.frozen != ledger.TOO_MUCH:
            command = _as_the_book_sees_it(line, books, line.commands[action.step])
            reason = execute(store, books.rules, tape, 0, command).value  # type: ignore[attr-defined]
        update = claim(line.updates)
        update.step, update.kind, update.cause = action.step, _OUTCOME, reason
        update.trader, update.price, update.qty = action.trader, action.frozen, tape.used[0].events
        pop(line.actions)
        progress.done += 1
        work += 1
    is_last = progress.done == len(line.commands) and progress.pending == tape.used[0].events
    give_back(line.actions)
    publish(line.updates, is_last)
    publish(line.trades, is_last)
    return work


@inlined
def _open(line: Pipeline, books: Accounts, command: CommandRow, outcome: Update) -> None:
    """The freeze is written to the ledger only now, so that its order never depends on timing."""
    progress, frozen, seq = line.progress[SETTLE], max(outcome.price, 0), outcome.step + 1
    line.reasons[outcome.step], progress.pending, progress.self_trades = (
        outcome.cause,
        outcome.qty,
        0,
    )
    is_place, progress.own = command.op == Op.PLACE, hold_of(books, command.symbol, command.id)
    if is_place and (outcome.cause != ReasonCode.ACCEPTED or books.holds[progress.own].left > 0):
        progress.own = len(books.holds) - 1  # rejected or a duplicate: its namesake keeps its hold
    hold = books.holds[progress.own]
    if is_place:
        hold.id, hold.symbol, hold.side, hold.trader = (
            command.id,
            command.symbol,
            command.side,
            outcome.trader,
        )
        hold.reserve, hold.frozen, hold.traded, hold.taken = ledger.reserve_of(command), 0, 0, True
        hold.placed_at = outcome.step
        hold.left = command.qty if outcome.cause == ReasonCode.ACCEPTED else 0
    if frozen > 0:
        account = ledger.paying_account(books, hold.trader, hold.side)
        if outcome.cause == ReasonCode.ACCEPTED:
            hold.frozen += frozen
            ledger.write_entry(line.events, seq, account, BalanceChange.FREEZE, -frozen, frozen)
        else:
            ledger.move_funds(books, account, frozen, -frozen)
    if command.op == Op.REPLACE and outcome.cause == ReasonCode.ACCEPTED:
        remainder = ledger.remainder_of(books, hold, command)
        if 0 < remainder < hold.left:
            ledger.shrink(books, line.events, seq, hold, hold.left - remainder)
        hold.left = max(hold.left, remainder)


@inlined
def _hold_of_taker(line: Pipeline, books: Accounts, symbol: int, id: int) -> int:
    """The command's own order, or a stop that it fired.

    A duplicate can fire its namesake, but never rests, so it has nothing left by then.
    """
    own = line.progress[SETTLE].own
    is_own = books.holds[own].id == id and books.holds[own].left > 0
    return own if is_own else hold_of(books, symbol, id)


@inlined
def _apply(line: Pipeline, books: Accounts, command: CommandRow, event: Update) -> None:
    progress, market, seq = line.progress[SETTLE], books.markets[command.symbol], event.step + 1
    symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
    if event.kind == EventKind.TRADE:
        taker = _hold_of_taker(line, books, symbol, event.id)
        maker = hold_of(books, symbol, event.maker)
        for position, rate in ((taker, market.taker_fee), (maker, market.maker_fee)):
            ledger.fill(
                books, line.events, seq, books.holds[position], event.price, event.qty, rate
            )
    else:
        is_self_trade = event.cause == CauseCode.SELF_TRADE
        is_takers = (
            is_takers_loss(books.rules, progress.self_trades)
            if is_self_trade
            else event.cause == CauseCode.UNFILLED
        )
        progress.self_trades += is_self_trade
        position = (
            _hold_of_taker(line, books, symbol, event.id)
            if is_takers
            else hold_of(books, symbol, event.id)
        )
        ledger.shrink(books, line.events, seq, books.holds[position], event.qty)
    progress.pending -= 1


@inlined
def settle(line: Pipeline, books: Accounts, limit: int) -> int:
    progress = line.progress[SETTLE]
    count = min(limit, waiting(line.updates), room(line.events) // ledger.MOST_EVENTS_PER_UPDATE)
    for _ in range(count):
        update = peek(line.updates)
        command = line.commands[update.step]
        if update.kind == _OUTCOME:
            _open(line, books, command, update)
        else:
            _apply(line, books, command, update)
        pop(line.updates)
        progress.done += progress.pending == 0
    give_back(line.updates)
    publish(line.events, progress.done == len(line.commands))
    return count
