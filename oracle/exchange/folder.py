"""Runs a session of the exchange, writes its results to a folder, and audits what was written."""

import contextlib
import filecmp
import io
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op
from twinbook.engines.errors import InputError, writing
from twinbook.engines.exchange.log import Log, Sync, compressed, is_unfinished
from twinbook.engines.exchange.model import FEE_USER, Ledgers, SessionClose, TradingSession
from twinbook.engines.exchange.runs import SerialExchange, ThreadedExchange, Tuning
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.formats.durable import make_folder, sync_file, sync_folder, write_whole
from twinbook.engines.formats.units import Names
from twinbook.engines.formats.writer import csv_cell
from twinbook.engines.model.flow import BUDGET_BASE, snapshot_rows
from twinbook.oracle.exchange.audit import Audit, audit
from twinbook.oracle.exchange.judge import Result, differences

LOG, TRADES, EVENTS = "commands.wal", "trades.csv", "balance_events.csv"
BALANCES, POSITIONS, NAMES = "balances.csv", "positions.csv", "names.csv"
OUTPUTS = (LOG, TRADES, EVENTS, BALANCES, POSITIONS, NAMES)
MODES = {"serial": SerialExchange, "threaded": ThreadedExchange}


class Run(NamedTuple):
    folder: Path
    is_place: NDArray[np.bool_]
    closing: SessionClose
    audit: Audit
    seconds: float
    recovered: int  # commands that were already in the log
    notice: str


@contextlib.contextmanager
def _ledger(path: Path) -> Iterator[BinaryIO]:
    file = path.open("wb")
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):  # each write is flushed, and has reported any failure
            file.close()


def _load_kernels(session: TradingSession, mode: str) -> None:
    """Run one command first, so that compiling is not counted in the time of a stage."""
    first = attrs.evolve(session, flow=session.flow[:1], balances=session.balances[:0])
    MODES[mode](first, Ledgers(io.BytesIO(), io.BytesIO()), tuning=Tuning(ring=8)).run()
    compressed(snapshot_rows())
    FastDriver().reserve(orders=4096, symbols=1)


def run_into(
    folder: Path,
    session: TradingSession,
    mode: str,
    sync: Sync = Sync.SECOND,
    resume: bool = False,
    names: Mapping[str, Names] | None = None,
) -> Run:
    """`names` has those of the `id` and `owner` columns, if the input had text there."""
    if not resume and is_unfinished(folder / LOG):
        cause = "a run was cut short here; go on with --resume, or delete it"
        raise InputError(f"{folder / LOG}: {cause}")
    _load_kernels(session, mode)
    started = time.perf_counter()
    with writing(folder), contextlib.ExitStack() as files:
        make_folder(folder)
        log = files.enter_context(contextlib.closing(Log(folder / LOG, session, sync, resume)))
        recovered = log.logged
        # The ledgers follow from the log, so a resumed run writes them again from the start.
        for name in (BALANCES, POSITIONS, NAMES):
            (folder / name).unlink(missing_ok=True)
        sync_folder(folder)  # or old balances could come back beside the new ledgers
        ledgers = Ledgers(*(files.enter_context(_ledger(folder / n)) for n in (TRADES, EVENTS)))
        closing = MODES[mode](session, ledgers, log).run()
        if sync is not Sync.NEVER:  # a finished log says that the results are whole
            for ledger in (ledgers.trades, ledgers.events):
                with writing(ledger.name):
                    sync_file(ledger)
        _write_closing(folder, session, closing, names or {})  # which also syncs the folder
        log.finish()
    seconds = time.perf_counter() - started
    with (folder / EVENTS).open("rb") as events:
        audited = audit(session, closing, events)
    is_place = session.flow.rows["op"] == Op.PLACE
    return Run(folder, is_place, closing, audited, seconds, recovered, log.notice)


def _write_closing(
    folder: Path, session: TradingSession, closing: SessionClose, names: Mapping[str, Names]
) -> None:
    def user(number: int) -> str:
        return "fees" if number == FEE_USER else csv_cell(owners(number))

    def write(name: str, header: str, rows: Any) -> None:
        lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
        write_whole(folder / name, f"{header}\n{lines}")

    owners, symbols = names.get("owner", Names()), session.flow.symbols
    texts = [
        (column, n, csv_cell(name))
        for column, of in names.items()
        for n, name in enumerate(of.names, of.first)
    ]
    texts += [
        ("symbol", n, csv_cell(symbol))
        for n, symbol in zip(session.symbol_ids, symbols, strict=True)
        if n != symbol
    ]
    if texts:
        write(NAMES, "column,number,name", texts)
    if any(market.is_futures for market in session.markets):
        held = (
            (user(u), csv_cell(symbols[s]), qty, high * BUDGET_BASE + low)
            for u, s, qty, high, low in closing.positions.tolist()
        )
        write(POSITIONS, "user_id,symbol,qty,cost", (row for row in held if any(row[2:])))
    balances = closing.balances
    rows = balances[(balances["user"] != FEE_USER) | (balances["avail"] != 0)].tolist()
    write(BALANCES, "user_id,asset_id,avail,frozen", ((user(u), *rest) for u, *rest in rows))


def disagreements(threaded: Run, serial: Run) -> list[str]:
    def lines(run: Run, name: str) -> Iterator[bytes]:
        """Reading by lines is slow, so a ledger is skipped if both runs wrote the same bytes."""
        if not filecmp.cmp(threaded.folder / name, serial.folder / name, shallow=False):
            with open(run.folder / name, "rb") as file:
                yield from file

    results = [Result(r.closing, lines(r, TRADES), lines(r, EVENTS)) for r in (threaded, serial)]
    return list(differences(results[0], results[1], ("threaded", "serial")))
