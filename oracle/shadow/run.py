"""The loop of shadow mode: it reads whichever log is behind, and compares.

So only the true end of a log shows that a trade is missing or extra. A log that lags is waited for.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
from attrs import Factory, define, frozen

from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.errors import InputError
from twinbook.engines.formats.flow_file import ReadOptions, joined
from twinbook.engines.formats.source import Source
from twinbook.engines.formats.text import Text
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.shadow.alert import Alert
from twinbook.oracle.shadow.diagnosis import Diagnosis
from twinbook.oracle.shadow.difference import LOOKAHEAD, AlertKind, LogDifference, difference_at
from twinbook.oracle.shadow.log_readers import LogLost, LogReader, LogReaders, ReadingStopped
from twinbook.oracle.shadow.order_log import OrderLog
from twinbook.oracle.shadow.trade_log import TradeLog
from twinbook.oracle.shadow.trades import PARTIES, TradeRow, agreeing
from twinbook.oracle.shadow.wording import LogWording


@frozen(kw_only=True)
class ShadowOptions:
    orders: str
    trades: str
    snapshot: str | None = None
    follow: bool = False
    options: ReadOptions = Factory(ReadOptions)
    rules_over: Callable[[Rules], Rules] = lambda implied: implied
    is_stopping: Callable[[], bool] = lambda: False
    tell: Callable[[str], None] = lambda note: None


@define
class ShadowResult:
    commands: int = 0
    rejected: int = 0
    trades: int = 0  # that agreed
    resting: int = 0
    stopped: bool = False
    awaited: int = 0  # trades that were expected, and not yet logged when it stopped
    ahead: int = 0  # trades that were logged, ahead of the order log
    not_compared: list[str] = Factory(list)
    finding: tuple[Alert, Case] | None = None


def shadow(job: ShadowOptions) -> ShadowResult:
    """Bad input is an `InputError`."""
    with LogReaders(job.is_stopping) as readers:
        try:
            comparison = _LogComparison(job, readers)
        except ReadingStopped:
            return ShadowResult(stopped=True)
        return comparison.run()


class _LogComparison:
    def __init__(self, job: ShadowOptions, readers: LogReaders) -> None:
        self._job, self._result = job, ShadowResult()
        self._sources: list[Source] = []
        self._told: set[str] = set()
        self._order_file = readers.open(job.orders, job.follow)
        self._trade_file = readers.open(job.trades, job.follow)
        snapshot = self._text(readers.open(job.snapshot, follow=False)) if job.snapshot else None
        self._orders = OrderLog(self._text(self._order_file), job.options, job.rules_over)
        if self._orders.guessed_units and self._order_file.path:
            self._orders.infer_decimals(readers.open(self._order_file.path, follow=False))
        self._books = self._orders.books
        self._log: TradeLog | None = None  # once its header has come
        self._more_expected = self._orders.expected_trades(snapshot)
        self._more_logged = self._logged_trades()
        self._expected = self._logged = zeroed(TradeRow, 0)
        self._last_step = self._agreed_there = 0  # the command of the last trade that agreed
        readers.when_idle = self._tell_of_lag

    def run(self) -> ShadowResult:
        try:
            if self._compare():
                return self._alerted()
        except ReadingStopped:
            self._result.stopped = True
            self._count_the_unmatched()
        except LogLost as lost:
            raise InputError(f"{lost}. Until then {self._result.trades:,} trades agreed") from None
        finally:
            self._tell_notes()
        unchecked = self._expected["step"]
        return self._closed(int(unchecked[0]) if len(unchecked) else self._books.commands)

    def _text(self, reader: LogReader) -> Text:
        self._sources.append(reader.source())
        return Text(self._sources[-1], self._job.options.encoding)

    def _logged_trades(self) -> Iterator[Rows]:
        symbols = self._orders.symbols
        self._log = TradeLog(self._text(self._trade_file), self._orders.reading, symbols)
        for count, trades in enumerate(self._log.pieces()):
            if not count:
                symbols.adopt(int(trades["symbol"][0]))
            yield trades

    def _compare(self) -> bool:
        """Whether the logs differ."""
        while True:
            self._tell_notes()
            if not len(self._expected):
                self._free_memory()
                if (expected := next(self._more_expected, None)) is None:
                    self._logged = self._logged if len(self._logged) else self._next_logged()
                    return len(self._logged) > 0
                self._expected = expected
                continue
            if not len(self._logged):
                self._logged = self._next_logged()
            count = self._agreeing(self._expected, self._logged) if len(self._logged) else 0
            if not count:
                return True
            steps = self._expected["step"][:count]
            earlier = self._agreed_there if steps[-1] == self._last_step else 0
            self._last_step = int(steps[-1])
            self._agreed_there = earlier + int(np.count_nonzero(steps == steps[-1]))
            self._expected, self._logged = self._expected[count:], self._logged[count:]
            self._result.trades += count

    def _next_logged(self) -> Rows:
        """The next block of logged trades, which is empty at the end of the log."""
        return next(self._more_logged, self._logged[:0])

    def _agreeing(self, expected: Rows, logged: Rows) -> int:
        assert self._log
        return agreeing(expected, logged, self._log.compared, self._orders.symbols.labels)

    def _free_memory(self) -> None:
        self._books.drop_old_commands()
        ids, owners = self._orders.ids, self._orders.owners
        if ids.is_crowded:
            logged = (self._logged[party] for party in PARTIES)
            ids.keep([*self._books.in_use("id"), *logged])
        if owners.is_crowded:
            owners.keep(self._books.in_use("owner"))

    def _count_the_unmatched(self) -> None:
        self._result.awaited, self._result.ahead = len(self._expected), len(self._logged)
        with contextlib.suppress(ReadingStopped):
            for trades in self._more_logged if not len(self._expected) else ():
                self._result.ahead += len(trades)

    def _alerted(self) -> ShadowResult:
        assert self._log
        orders, books = self._orders, self._books
        orders.reading.check_marks()
        self._look_ahead()
        first_step = max(self._last_step, books.lagging_step)
        commands = books.recent().rows[first_step - books.lagging_step :]
        difference = difference_at(
            self._expected, self._logged, self._agreeing, self._log.compared, commands, first_step
        )
        self._check_lot(difference.logged)
        diagnosis = Diagnosis(
            books=books,
            wording=LogWording(orders.ids, orders.owners, orders.symbols, books.decimals),
            compared=self._log.compared,
            orders_name=self._order_file.name,
            snapshot_name=self._job.snapshot or "",
            trade_log={"file": self._trade_file.name, "line": self._log.last_line},
            remarks=list(self._remarks(difference)),
        )
        agreed = self._agreed_there if difference.step == self._last_step else 0
        self._result.finding = diagnosis.alert_and_case(difference, agreed)
        return self._closed(difference.step + 1)

    def _look_ahead(self) -> None:
        """Read a few more trades to tell the kind of difference. A live log is not waited for."""
        with contextlib.suppress(InputError, ReadingStopped):
            if len(self._logged) < LOOKAHEAD and not self._trade_file.is_live:
                self._logged = joined([self._logged, self._next_logged()])
            if 0 < len(self._expected) < LOOKAHEAD and not self._order_file.is_live:
                more = next(self._more_expected, self._expected[:0])
                self._expected = joined([self._expected, more])

    def _check_lot(self, logged: Rows) -> None:
        """Pro rata shares depend on the lot, and the engine's may be finer than any order's."""
        finer = logged["qty_decimals"].astype(np.int64) - self._books.decimals.qty
        is_finer = logged["qty"] % 10 ** np.maximum(finer, 0) != 0
        if "qty" in self._orders.guessed_units and is_finer.any():
            raise InputError(
                f"{self._trade_file.name}:{logged['line'][is_finer.argmax()]}: this quantity has "
                "more decimals than any order, and these rules count in lots; give --qty-decimals"
            )

    def _remarks(self, difference: LogDifference) -> Iterator[str]:
        if difference.kind == AlertKind.ENDS_EARLY or not len(difference.expected):
            yield "If the logs are still being written, use --follow."
        for reader in (self._order_file, self._trade_file):
            if reader.ends_in_mid_line and len(difference.logged) <= 1:
                yield f"The last line of {reader.name} has no line end, so it may be cut short."
        for unit in self._orders.guessed_units:
            decimals = getattr(self._books.decimals, unit)
            yield f"These rules depend on --{unit}-decimals, which was taken to be {decimals}."
        if self._job.snapshot:
            yield "A snapshot holds no last trade price, past fills or partly traded iceberg part."

    def _closed(self, commands: int) -> ShadowResult:
        result = self._result
        result.commands = commands
        result.rejected, result.resting = self._books.figures_at(commands)
        result.not_compared = ["rejections", "cancels", "the book"]
        if self._log:
            result.not_compared[:0] = self._log.compared.left_out()
        return result

    def _tell_notes(self) -> None:
        for note in (note for source in self._sources for note in source.notes):
            if note not in self._told:
                self._told.add(note)
                self._job.tell(note)

    def _tell_of_lag(self) -> None:
        if len(self._expected):
            place = f"{self._order_file.name}:{self._expected['line'][0]}"
            self._job.tell(f"{place}: still waiting for its trade in {self._trade_file.name}")
