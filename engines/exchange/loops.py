"""The compiled loops that run the stages. Each returns to Python only to end, write or grow."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from twinbook.engines.compiled.clock import now
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import Table
from twinbook.engines.compiled.text import COMMA, NEWLINE, Bytes, put_number, put_word, word_table
from twinbook.engines.exchange.accounts import Accounts
from twinbook.engines.exchange.ledger import MOST_EVENTS_PER_UPDATE
from twinbook.engines.exchange.model import BalanceChange, BalanceRow
from twinbook.engines.exchange.rings import (
    give_back,
    is_drained,
    load_acquire,
    peek,
    pop,
    room,
    waiting,
)
from twinbook.engines.exchange.stages import (
    ADMIT,
    INGEST,
    MATCH,
    SETTLE,
    WRITE,
    Pipeline,
    admit,
    ingest,
    match,
    settle,
)
from twinbook.engines.fast.store import Store
from twinbook.engines.model.transcript import Tape

_LONGEST_LINE = 160
_ENTRIES = word_table(*(f"{entry.name.lower()}," for entry in BalanceChange))
_YIELDS_BEFORE_SLEEP, _SLEEP_MICROSECONDS = 30, 100
_TIMED_ONE_IN = 16

_sched_yield = types.ExternalFunction("sched_yield", types.int32())
_usleep = types.ExternalFunction("usleep", types.int32(types.uint32))


class Shift(NamedTuple):
    batch: int
    rounds: int  # before it returns to Python whatever else happens
    halt: NDArray[np.int64]  # set when another thread has failed


class Pages(NamedTuple):
    """Text on its way to the two ledgers."""

    trades: Bytes
    events: Bytes
    lengths: NDArray[np.int64]
    symbol_ids: NDArray[np.int64]


@inlined
def _rest(idle_rounds: int, work: int) -> int:
    """With more threads than cores, one that spins holds up the one that it waits for."""
    if work > 0:
        return 0
    if idle_rounds < _YIELDS_BEFORE_SLEEP:
        _sched_yield()
    else:
        _usleep(np.uint32(_SLEEP_MICROSECONDS))
    return idle_rounds + 1


@inlined
def _charge(line: Pipeline, stage: int, since: int, work: int) -> int:
    time = now()
    line.progress[stage].nanoseconds += time - since if work > 0 else 0
    return time


@kernel
def run_ingestion(line: Pipeline, shift: Shift) -> bool:
    """Each of these gives whether its stage has finished."""
    idle = 0
    for _ in range(shift.rounds):
        idle = _rest(idle, ingest(line, shift.batch))
        if line.progress[INGEST].done == len(line.commands) or load_acquire(shift.halt, 0):
            break
    return line.progress[INGEST].done == len(line.commands)


@kernel
def run_accounts(line: Pipeline, books: Accounts, shift: Shift) -> bool:
    idle = 0
    for _ in range(shift.rounds):
        time = now()
        settled = settle(line, books, 3 * shift.batch)
        time = _charge(line, SETTLE, time, settled)
        admitted = admit(line, books, shift.batch, line.progress[SETTLE].done)
        _charge(line, ADMIT, time, admitted)
        is_over = line.progress[SETTLE].done == len(line.commands)
        if is_over or line.progress[ADMIT].needs_python or load_acquire(shift.halt, 0):
            return is_over
        idle = _rest(idle, settled + admitted)
    return False


@kernel
def run_matching(line: Pipeline, books: Accounts, store: Store, tape: Tape, shift: Shift) -> bool:
    idle, progress = 0, line.progress[MATCH]
    for _ in range(shift.rounds):
        time = now()
        work = match(line, books, store, tape, shift.batch)
        _charge(line, MATCH, time, work)
        is_over = progress.done == len(line.commands) and progress.pending == tape.used[0].events
        if is_over or progress.needs_python or load_acquire(shift.halt, 0):
            return is_over
        idle = _rest(idle, work)
    return False


@inlined
def _write_trades(line: Pipeline, pages: Pages) -> int:
    text, end = pages.trades, pages.lengths[0]
    count = min(waiting(line.trades), (len(text) - end) // _LONGEST_LINE)
    for _ in range(count):
        trade = peek(line.trades)
        symbol = pages.symbol_ids[line.commands[trade.step].symbol]
        for number in (trade.step + 1, symbol, trade.id, trade.maker, trade.price):
            end = put_number(text, end, number, COMMA)
        end = put_number(text, end, trade.qty, NEWLINE)
        pop(line.trades)
    give_back(line.trades)
    pages.lengths[0] = end
    line.progress[WRITE].done += count
    return int(count)


@inlined
def _write_events(line: Pipeline, balances: Table[BalanceRow], pages: Pages) -> int:
    text, end = pages.events, pages.lengths[1]
    count = min(waiting(line.events), (len(text) - end) // _LONGEST_LINE)
    for _ in range(count):
        event = peek(line.events)
        for number in (event.seq, balances[event.account].user, balances[event.account].asset):
            end = put_number(text, end, number, COMMA)
        end = put_word(text, end, _ENTRIES, event.entry)
        end = put_number(text, put_number(text, end, event.avail, COMMA), event.frozen, NEWLINE)
        pop(line.events)
    give_back(line.events)
    pages.lengths[1] = end
    return int(count)


@kernel
def run_writing(line: Pipeline, names: Table[BalanceRow], pages: Pages, shift: Shift) -> bool:
    """`names` is a copy of the balances, for users and assets: Accounts keeps changing its own."""
    idle = 0
    for _ in range(shift.rounds):
        time = now()
        work = _write_trades(line, pages) + _write_events(line, names, pages)
        _charge(line, WRITE, time, work)
        if is_drained(line.trades) and is_drained(line.events):
            return True
        is_full = max(pages.lengths[0], pages.lengths[1]) + _LONGEST_LINE > len(pages.trades)
        if is_full or load_acquire(shift.halt, 0) or shift.rounds == 1:
            break
        idle = _rest(idle, work)
    return False


@kernel
def run_serially(line: Pipeline, books: Accounts, store: Store, tape: Any) -> bool:
    """One command at a time, each settled before the next is admitted. A sample is timed."""
    progress = line.progress
    while progress[SETTLE].done < len(line.commands):
        if waiting(line.orders) == 0:
            ingest(line, len(line.commands))
        is_timed = progress[SETTLE].done % _TIMED_ONE_IN == 0
        time = now() if is_timed else 0
        if progress[ADMIT].done == progress[SETTLE].done:
            admit(line, books, 1, progress[SETTLE].done)
        time = _charge(line, ADMIT, time, 1) if is_timed else 0
        match(line, books, store, tape, 1)
        time = _charge(line, MATCH, time, 1) if is_timed else 0
        settle(line, books, len(line.updates.slots))
        time = _charge(line, SETTLE, time, 1) if is_timed else 0
        is_full = room(line.trades) == 0 or room(line.events) < MOST_EVENTS_PER_UPDATE
        if is_full or progress[ADMIT].needs_python or progress[MATCH].needs_python:
            return False
    return True
