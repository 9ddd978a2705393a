"""The fast exchange, run serially or on four threads."""

import contextlib
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood, InputError, writing
from twinbook.engines.exchange import loops, stages
from twinbook.engines.exchange.accounts import find_placements, open_accounts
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
from twinbook.engines.exchange.stages import ADMIT, MATCH, SETTLE, WRITE, Pipeline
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
        self.session, self.ledgers, self.log = session, ledgers, log
        self.tuning = tuning or Tuning()
        self.funds, trader_of = open_accounts(session)
        self._names, size = self.funds.balances.copy(), self.tuning.ring
        layouts = (stages.QueuedCommand, stages.QueuedCommand, stages.Update, stages.Update)
        rings = [new_ring(layout, size) for layout in layouts]
        rings.append(new_ring(BalanceEvent, max(size, MOST_EVENTS_PER_UPDATE)))
        self.progress = zeroed(stages.StageProgress, WRITE + 1)
        self.reasons = np.zeros(len(session.flow), np.int8)
        self.pipe = Pipeline(
            session.flow.rows, zeroed(CommandRow, 1), trader_of, self.reasons, self.progress, *rings
        )
        self.book = FastDriver(session.rules)
        has_icebergs = bool(session.flow.rows["has_display"].any())
        self._may_flood = has_icebergs or session.rules.allocation is Allocation.PRO_RATA
        self.progress["spare"][MATCH] = EVENTS_TO_SPARE * self._may_flood
        self.book.reserve(1, len(session.markets), self._may_flood)
        trades, events = np.empty((2, max(1024, 16 * size)), np.uint8)
        self._buffers = loops.LedgerText(
            trades, events, np.zeros(2, np.int64), np.array(session.symbol_ids)
        )
        self.control = loops.LoopControl(self.tuning.batch, 1, np.zeros(1, np.int64))
        self._seconds = dict.fromkeys([*STAGES, "write-ahead log"], 0.0)

    def run(self) -> SessionClose:
        _write(self.ledgers.trades, TRADES_HEADER)
        _write(self.ledgers.events, EVENTS_HEADER)
        self.run_stages()
        for name, stage in STAGES.items():
            self._seconds[name] += self.progress["nanoseconds"][stage] / 1e9
        book = self.book.play(self.session.flow.with_rows(snapshot_rows()), np.ones(1, np.bool_))
        placed_at = np.empty(len(book.waiting), np.int64)
        find_placements(self.funds, book.waiting, placed_at)
        return SessionClose(
            self.reasons,
            int(self.progress["done"][WRITE]),
            self.funds.balances,
            self.funds.positions,
            book.orders,
            self._reserves(book.orders),
            book.waiting,
            placed_at,
            self._seconds,
        )

    def _reserves(self, orders: Rows) -> NDArray[np.int64]:
        slots = self.book.store.orders[: self.book.store.pools["reached"][ORDERS] + 1]
        slots = picked(slots, (slots["qty"] != 0) & ~slots["is_waiting"])
        reserves = np.empty(len(orders), np.int64)
        by_id = slots["reserve"][np.lexsort((slots["id"], slots["symbol"]))]
        reserves[np.lexsort((orders["id"], orders["lane"] // 2))] = by_id
        return reserves

    def run_stages(self) -> None:
        spent, is_over = 0, False
        while not is_over:
            started = time.perf_counter_ns()
            is_over = self._match_with(loops.run_serially)
            spent += time.perf_counter_ns() - started
            self.log_more()
            self.make_room()
            while not self.write_ledgers() and self._was_written:
                pass
        sampled = [ADMIT, MATCH, SETTLE]
        shares = self.progress["nanoseconds"][sampled]
        self.progress["nanoseconds"][sampled] = shares / max(1, shares.sum()) * spent

    def _match_with(self, loop: Callable[..., bool], *more: object) -> bool:
        """Run a loop that includes the matching stage."""
        try:
            return loop(self.pipe, self.funds, self.book.store, self.book.recorder.tape, *more)
        except EventFlood:
            raise EventFlood.at(int(self.progress["done"][MATCH])) from None

    @contextlib.contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - started

    def log_more(self) -> None:
        progress = self.progress[ADMIT]
        if progress["needs_python"]:
            allowed = min(len(self.reasons), int(progress["done"]) + _LOGGED_AT_ONCE)
            if self.log:
                with self._timing("write-ahead log"):
                    self.log.write_until(allowed)
            progress["allowed"], progress["needs_python"] = allowed, 0

    def make_room(self) -> None:
        if self.progress["needs_python"][MATCH]:
            with self._timing("matching"):
                self.book.reserve(self.book.resting + 1, 1, self._may_flood)

    def write_ledgers(self) -> bool:
        is_over = loops.run_writing(self.pipe, self._names, self._buffers, self.control)
        lengths = self._buffers.lengths
        self._was_written = bool(lengths.any())

        with self._timing("event log"):
            _write(self.ledgers.trades, self._buffers.trades[: lengths[0]])
            _write(self.ledgers.events, self._buffers.events[: lengths[1]])
        lengths.fill(0)
        return is_over


def _write(file: BinaryIO, data: object) -> None:
    with writing(getattr(file, "name", "a ledger")):
        file.write(data)  # type: ignore[call-overload]
        file.flush()


class ThreadedExchange(SerialExchange):
    """Each thread calls one of the four methods below until it returns True."""

    def ingestion(self) -> bool:
        return loops.run_ingestion(self.pipe, self.control)

    def accounts(self) -> bool:
        self.log_more()
        return loops.run_accounts(self.pipe, self.funds, self.control)

    def matching(self) -> bool:
        self.make_room()
        return self._match_with(loops.run_matching, self.control)

    def settlement(self) -> bool:
        return self.write_ledgers()

    def run_stages(self) -> None:
        stalls, halt = self.tuning.stalls, self.control.halt
        self.control = self.control._replace(rounds=2**62 if stalls is None else 3)
        failures: list[tuple[str, BaseException]] = []

        def work(job: Callable[[], bool]) -> None:
            rng = random.Random(f"{stalls} {job.__name__}")
            try:
                while not halt[0] and not job():
                    if stalls is not None and rng.random() < 0.05:
                        time.sleep(rng.random() / 2000)
            except BaseException as error:
                failures.append((job.__name__, error))
                halt[0] = 1

        jobs = (self.ingestion, self.accounts, self.matching, self.settlement)
        threads = [threading.Thread(target=work, args=(job,), name=job.__name__) for job in jobs]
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
