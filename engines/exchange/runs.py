"""The fast exchange, run serially or on four threads."""

import contextlib
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood, InputError
from twinbook.engines.exchange import loops
from twinbook.engines.exchange.accounts import find_placements, open_books
from twinbook.engines.exchange.ledger import MOST_EVENTS_PER_UPDATE, BalanceEvent
from twinbook.engines.exchange.log import Log
from twinbook.engines.exchange.model import (
    EVENTS_HEADER,
    TRADES_HEADER,
    Ledgers,
    SessionClose,
    TradingSession,
)
from twinbook.engines.exchange.rings import new_ring
from twinbook.engines.exchange.stages import (
    ADMIT,
    MATCH,
    SETTLE,
    WRITE,
    Pipeline,
    StageProgress,
    Ticket,
    Update,
)
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.model.flow import CommandRow, snapshot_rows
from twinbook.engines.model.rules import Allocation

STAGES = {"pre-trade": ADMIT, "matching": MATCH, "settlement": SETTLE, "event log": WRITE}
_LOGGED_AT_ONCE = 16_384


@frozen(kw_only=True)
class Tuning:
    ring: int = 1 << 16  # a power of two
    batch: int = 1024
    stalls: int | None = None  # a seed for pausing threads at random, to shake out races


class PipelineHalted(InputError):
    """A thread failed, and the others were halted."""


class SerialExchange:
    def __init__(
        self,
        session: TradingSession,
        ledgers: Ledgers,
        log: Log | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        self.session, self.ledgers, self.log, self.tuning = (
            session,
            ledgers,
            log,
            tuning or Tuning(),
        )
        self.books, trader_of = open_books(session)
        self._names, size = self.books.balances.copy(), self.tuning.ring
        rings = [new_ring(layout, size) for layout in (Ticket, Ticket, Update, Update)]
        rings.append(new_ring(BalanceEvent, max(size, MOST_EVENTS_PER_UPDATE)))
        self.progress = zeroed(StageProgress, WRITE + 1)
        self.reasons = np.zeros(len(session.flow), np.int8)
        self.line = Pipeline(
            session.flow.rows, zeroed(CommandRow, 1), trader_of, self.reasons, self.progress, *rings
        )
        self.book = FastDriver(session.rules)
        self._may_flood = session.rules.allocation is Allocation.PRO_RATA or bool(
            session.flow.rows["has_display"].any()
        )
        self.progress["spare"][MATCH] = EVENTS_TO_SPARE * self._may_flood
        self.book.reserve(1, len(session.markets), self._may_flood)
        trades, events = np.empty((2, max(1024, 16 * size)), np.uint8)
        self._pages = loops.Pages(
            trades, events, np.zeros(2, np.int64), np.array(session.symbol_ids)
        )
        self.shift = loops.Shift(self.tuning.batch, 1, np.zeros(1, np.int64))
        self._seconds: Counter[str] = Counter()

    def run(self) -> SessionClose:
        _write(self.ledgers.trades, TRADES_HEADER)
        _write(self.ledgers.events, EVENTS_HEADER)
        self.run_stages()
        seconds = {
            name: self.progress["nanoseconds"][stage] / 1e9 + self._seconds[name]
            for name, stage in STAGES.items()
        }
        seconds["write-ahead log"] = self._seconds["write-ahead log"]
        book = self.book.play(self.session.flow.with_rows(snapshot_rows()), np.ones(1, np.bool_))
        placed_at = np.empty(len(book.waiting), np.int64)
        find_placements(self.books, book.waiting, placed_at)
        trades = int(self.progress["done"][WRITE])
        return SessionClose(
            self.reasons,
            trades,
            self.books.balances,
            self.books.positions,
            book.orders,
            self._reserves(book.orders),
            book.waiting,
            placed_at,
            seconds,
        )

    def _reserves(self, orders: Rows) -> NDArray[np.int64]:
        slots = self.book.store.orders[: self.book.store.pools["reached"][ORDERS] + 1]
        slots = picked(slots, (slots["qty"] != 0) & ~slots["is_waiting"])
        reserves = np.empty(len(orders), np.int64)
        reserves[np.lexsort((orders["id"], orders["lane"] // 2))] = slots["reserve"][
            np.lexsort((slots["id"], slots["symbol"]))
        ]
        return reserves

    def run_stages(self) -> None:
        spent, is_over = 0, False
        while not is_over:
            started = time.perf_counter_ns()
            with self._naming_a_flood():
                is_over = loops.run_serially(
                    self.line, self.books, self.book.store, self.book.recorder.tape
                )
            spent += time.perf_counter_ns() - started
            self.log_more()
            self.make_room()
            while not self.write_ledgers() and self._was_written:
                pass
        sampled = [ADMIT, MATCH, SETTLE]
        shares = self.progress["nanoseconds"][sampled]
        self.progress["nanoseconds"][sampled] = shares / max(1, shares.sum()) * spent

    @contextlib.contextmanager
    def _naming_a_flood(self) -> Iterator[None]:
        try:
            yield
        except EventFlood:
            raise EventFlood.at(int(self.progress["done"][MATCH])) from None

    def _timing(self, stage: str, work: Callable[[], None]) -> None:
        started = time.perf_counter()
        work()
        self._seconds[stage] += time.perf_counter() - started  # type: ignore[assignment]

    def log_more(self) -> None:
        progress, log = self.progress[ADMIT], self.log
        if progress["needs_python"]:
            allowed = min(len(self.reasons), int(progress["done"]) + _LOGGED_AT_ONCE)
            if log:
                self._timing("write-ahead log", lambda: log.write_until(allowed))
            progress["allowed"], progress["needs_python"] = allowed, 0

    def make_room(self) -> None:
        if self.progress["needs_python"][MATCH]:
            book = self.book
            self._timing("matching", lambda: book.reserve(book.resting + 1, 1, self._may_flood))

    def write_ledgers(self) -> bool:
        is_over = loops.run_writing(self.line, self._names, self._pages, self.shift)
        lengths = self._pages.lengths
        self._was_written = bool(lengths.any())

        def write() -> None:
            for file, page, length in zip(self.ledgers, self._pages, lengths, strict=False):
                _write(file, page[:length])  # type: ignore[index]

        self._timing("event log", write)
        lengths.fill(0)
        return is_over


def _write(file: BinaryIO, data: object) -> None:
    try:
        file.write(data)  # type: ignore[call-overload]
        file.flush()
    except OSError as error:
        raise InputError(f"{file.name}: cannot write it: {error.strerror}") from None


class ThreadedExchange(SerialExchange):
    """Each method below is one thread's turn, and gives whether that thread has finished."""

    def ingestion(self) -> bool:
        return loops.run_ingestion(self.line, self.shift)

    def accounts(self) -> bool:
        self.log_more()
        return loops.run_accounts(self.line, self.books, self.shift)

    def matching(self) -> bool:
        self.make_room()
        with self._naming_a_flood():
            return loops.run_matching(
                self.line, self.books, self.book.store, self.book.recorder.tape, self.shift
            )

    def settlement(self) -> bool:
        return self.write_ledgers()

    def run_stages(self) -> None:
        stalls, halt = self.tuning.stalls, self.shift.halt
        self.shift = self.shift._replace(rounds=2**62 if stalls is None else 3)
        failures: list[tuple[str, BaseException]] = []

        def work(turn: Callable[[], bool]) -> None:
            rng = random.Random(f"{stalls} {turn.__name__}")
            try:
                while not halt[0] and not turn():
                    if stalls is not None and rng.random() < 0.05:
                        time.sleep(rng.random() / 2000)
            except BaseException as error:
                failures.append((turn.__name__, error))
                halt[0] = 1

        turns = (self.ingestion, self.accounts, self.matching, self.settlement)
        threads = [
            threading.Thread(target=work, args=(turn,), name=turn.__name__) for turn in turns
        ]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()
        finally:
            halt[0] = 1  # on Ctrl-C, too
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()
        for name, error in failures:
            cause = error if isinstance(error, InputError) else repr(error)
            raise PipelineHalted(f"the {name} thread stopped the run: {cause}") from error
