"""The compiled loops that run the stages. Each returns to Python only to end, write or grow."""

import os
from time import sleep
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.clock import now
from twinbook.engines.compiled.intrinsics import INT, call_c, llvm_for
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import Table
from twinbook.engines.compiled.text import COMMA, NEWLINE, Bytes, put_number, put_word, word_table
from twinbook.engines.exchange import rings, stages
from twinbook.engines.exchange.accounts import Accounts
from twinbook.engines.exchange.ledger import MOST_EVENTS_PER_UPDATE
from twinbook.engines.exchange.model import BalanceChange, BalanceRow
from twinbook.engines.exchange.stages import ADMIT, INGEST, MATCH, SETTLE, WRITE, Pipeline
from twinbook.engines.fast.store import Store
from twinbook.engines.model.transcript import Tape

_LONGEST_LINE = 160
_ENTRIES = word_table(*(f"{entry.name.lower()}," for entry in BalanceChange))
_YIELDS_BEFORE_SLEEP, _SLEEP_MICROSECONDS = 30, 100
_TIMED_ONE_IN = 16


def _yield_processor() -> None:
    os.sched_yield()


@llvm_for(_yield_processor)
def _emit_yield(builder: Any) -> None:
    call_c(builder, "sched_yield", INT)


def _sleep(microseconds: int) -> None:
    sleep(microseconds / 1e6)


@llvm_for(_sleep)
def _emit_sleep(builder: Any, microseconds: Any) -> None:
    call_c(builder, "usleep", INT, builder.trunc(microseconds, INT))


class LoopControl(NamedTuple):
    batch: int
    rounds: int  # before it returns to Python whatever else happens
    halt: NDArray[np.int64]  # set when another thread has failed


class LedgerText(NamedTuple):
    """Text on its way to the two ledgers."""

    trades: Bytes
    events: Bytes
    lengths: NDArray[np.int64]
    symbol_ids: NDArray[np.int64]


@inlined
def _back_off(idle_rounds: int, work: int) -> int:
    """Yield or sleep when idle. With few cores, a spinning thread delays the one it waits for."""
    if work > 0:
        return 0
    if idle_rounds < _YIELDS_BEFORE_SLEEP:
        _yield_processor()
    else:
        _sleep(_SLEEP_MICROSECONDS)
    return idle_rounds + 1


@inlined
def _add_time(pipe: Pipeline, stage: int, since: int, work: int) -> int:
    time = now()
    pipe.progress[stage].nanoseconds += time - since if work > 0 else 0
    return time


@kernel
def run_ingestion(pipe: Pipeline, control: LoopControl) -> bool:
    """Like each `run_` function, it returns whether its stage has finished."""
    idle = 0
    for _ in range(control.rounds):
        idle = _back_off(idle, stages.ingest(pipe, control.batch))
        if pipe.progress[INGEST].done == len(pipe.commands) or rings.load_acquire(control.halt, 0):
            break
    return pipe.progress[INGEST].done == len(pipe.commands)


@kernel
def run_accounts(pipe: Pipeline, funds: Accounts, control: LoopControl) -> bool:
    idle = 0
    for _ in range(control.rounds):
        time = now()
        settled = stages.settle(pipe, funds, 3 * control.batch)
        time = _add_time(pipe, SETTLE, time, settled)
        admitted = stages.admit(pipe, funds, control.batch, pipe.progress[SETTLE].done)
        _add_time(pipe, ADMIT, time, admitted)
        is_over = pipe.progress[SETTLE].done == len(pipe.commands)
        if is_over or pipe.progress[ADMIT].needs_python or rings.load_acquire(control.halt, 0):
            return is_over
        idle = _back_off(idle, settled + admitted)
    return False


@kernel
def run_matching(
    pipe: Pipeline, funds: Accounts, store: Store, tape: Tape, control: LoopControl
) -> bool:
    idle, progress = 0, pipe.progress[MATCH]
    for _ in range(control.rounds):
        time = now()
        work = stages.match(pipe, funds, store, tape, control.batch)
        _add_time(pipe, MATCH, time, work)
        is_over = progress.done == len(pipe.commands) and progress.pending == tape.used[0].events
        if is_over or progress.needs_python or rings.load_acquire(control.halt, 0):
            return is_over
        idle = _back_off(idle, work)
    return False


@inlined
def _write_trades(pipe: Pipeline, buffers: LedgerText) -> int:
    text, end = buffers.trades, buffers.lengths[0]
    count = min(rings.waiting(pipe.trades), (len(text) - end) // _LONGEST_LINE)
    for _ in range(count):
        trade = rings.peek(pipe.trades)
        symbol = buffers.symbol_ids[pipe.commands[trade.step].symbol]
        for number in (trade.step + 1, symbol, trade.id, trade.maker, trade.price):
            end = put_number(text, end, number, COMMA)
        end = put_number(text, end, trade.qty, NEWLINE)
        rings.pop(pipe.trades)
    rings.give_back(pipe.trades)
    buffers.lengths[0] = end
    pipe.progress[WRITE].done += count
    return int(count)


@inlined
def _write_events(pipe: Pipeline, balances: Table[BalanceRow], buffers: LedgerText) -> int:
    text, end = buffers.events, buffers.lengths[1]
    count = min(rings.waiting(pipe.events), (len(text) - end) // _LONGEST_LINE)
    for _ in range(count):
        event = rings.peek(pipe.events)
        for number in (event.seq, balances[event.account].user, balances[event.account].asset):
            end = put_number(text, end, number, COMMA)
        end = put_word(text, end, _ENTRIES, event.entry)
        end = put_number(text, put_number(text, end, event.avail, COMMA), event.frozen, NEWLINE)
        rings.pop(pipe.events)
    rings.give_back(pipe.events)
    buffers.lengths[1] = end
    return int(count)


@kernel
def run_writing(
    pipe: Pipeline, names: Table[BalanceRow], buffers: LedgerText, control: LoopControl
) -> bool:
    """`names` gives each account's user and asset. It is a copy that no other thread writes to."""
    idle = 0
    for _ in range(control.rounds):
        time = now()
        work = _write_trades(pipe, buffers) + _write_events(pipe, names, buffers)
        _add_time(pipe, WRITE, time, work)
        if rings.is_drained(pipe.trades) and rings.is_drained(pipe.events):
            return True
        is_full = max(buffers.lengths[0], buffers.lengths[1]) + _LONGEST_LINE > len(buffers.trades)
        if is_full or rings.load_acquire(control.halt, 0) or control.rounds == 1:
            break
        idle = _back_off(idle, work)
    return False


@kernel
def run_serially(pipe: Pipeline, funds: Accounts, store: Store, tape: Any) -> bool:
    """One command at a time, each settled before the next is admitted. A sample is timed."""
    progress = pipe.progress
    while progress[SETTLE].done < len(pipe.commands):
        if rings.waiting(pipe.orders) == 0:
            stages.ingest(pipe, len(pipe.commands))
        is_timed = progress[SETTLE].done % _TIMED_ONE_IN == 0
        time = now() if is_timed else 0
        if progress[ADMIT].done == progress[SETTLE].done:
            stages.admit(pipe, funds, 1, progress[SETTLE].done)
        time = _add_time(pipe, ADMIT, time, 1) if is_timed else 0
        stages.match(pipe, funds, store, tape, 1)
        time = _add_time(pipe, MATCH, time, 1) if is_timed else 0
        stages.settle(pipe, funds, len(pipe.updates.slots))
        time = _add_time(pipe, SETTLE, time, 1) if is_timed else 0
        is_full = rings.room(pipe.trades) == 0 or rings.room(pipe.events) < MOST_EVENTS_PER_UPDATE
        if is_full or progress[ADMIT].needs_python or progress[MATCH].needs_python:
            return False
    return True
