"""Two fast books on one order log.

The current book gives the expected trades. The lagging book stays some way behind it, so that the
book before any recent command can be rebuilt without keeping the whole log.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import ReasonCode
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.errors import EventFlood, InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.formats.flow_file import joined
from twinbook.engines.formats.pieces import Decimals, rescale
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import DuplicateId, Rules, SelfTrade
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.shadow.order_index import OrderIndex
from twinbook.oracle.shadow.snapshot import Snapshot
from twinbook.oracle.shadow.state import SavedBook, book_of, state_of
from twinbook.oracle.shadow.symbols import Symbols

RECENT_COMMANDS = 50_000
_CROSSED = "this order crosses the other side of the book, so the two cannot both rest"
_SNAPSHOT_FAULTS: dict[int, str] = {
    ReasonCode.INVALID: "this order cannot rest: a value is out of range, or its terms disagree",
    ReasonCode.DUPLICATE_ID: "this order's id is in the snapshot already",
    ReasonCode.WOULD_CROSS: _CROSSED,
}


class Played(NamedTuple):
    """Commands that the current book has played."""

    rows: Rows
    lines: Indexes
    reasons: NDArray[np.int8]

    def part(self, start: int, end: int | None = None) -> "Played":
        return Played(*(column[start:end] for column in self))  # type: ignore[arg-type]


class _Book:
    def __init__(self, rules: Rules, symbols: Symbols) -> None:
        self.driver, self.index, self._symbols = FastDriver(rules), OrderIndex(), symbols

    def play(self, rows: Rows, lines: Indexes, wants_trades: bool) -> tuple[Transcript, Rows]:
        self.index.make_room(self.driver.store, len(rows))
        transcript = self.driver.play(Flow(rows, self._symbols.names or [0]))
        return transcript, self.index.enter(rows, lines, transcript, wants_trades)


class ShadowBooks:
    def __init__(self, rules: Rules, symbols: Symbols, decimals: Decimals, name: str) -> None:
        self.rules, self.decimals, self._name = rules, decimals, name
        self._current, self._lagging = _Book(rules, symbols), _Book(rules, symbols)
        self._recent: deque[Played] = deque()  # not yet played on the lagging book
        self.lagging_step = self.commands = self.rejected = 0

    @property
    def index(self) -> OrderIndex:
        """That of the lagging book."""
        return self._lagging.index

    def load(self, snapshot: Snapshot) -> None:
        # These two rules would let a repeated id or a crossed book pass in silence.
        strict = attrs.evolve(
            self.rules, duplicate_id=DuplicateId.REJECT, self_trade=SelfTrade.ALLOW
        )
        rescale(snapshot.rows, snapshot.decimals, self.decimals)
        for book in (self._current, self._lagging):
            codes = book.driver.rules
            book.driver.reset(strict)
            transcript, _ = book.play(snapshot.rows, -snapshot.lines, wants_trades=False)
            book.driver.rules = codes
            faults = [*np.flatnonzero(transcript.reasons)[:1], *transcript.events["step"][:1]]
            if faults:
                cause = _SNAPSHOT_FAULTS.get(transcript.reasons[min(faults)], _CROSSED)
                raise InputError(f"{snapshot.name}:{snapshot.lines[min(faults)]}: {cause}")

    def play(self, rows: Rows, lines: Indexes) -> Rows:
        """Play commands on the current book, and give the expected trades."""
        try:
            transcript, expected = self._current.play(rows, lines, wants_trades=True)
        except EventFlood as flood:
            place = f"{self._name}:{lines[flood.step]}"
            raise InputError(f"{place}: this command {flood.cause}") from None
        expected["step"] += self.commands
        expected["price_decimals"], expected["qty_decimals"] = self.decimals
        self._recent.append(Played(rows, lines, transcript.reasons.copy()))
        self.commands += len(rows)
        self.rejected += int(np.count_nonzero(transcript.reasons))
        return expected

    def refine(self, decimals: Decimals) -> None:
        """Count in finer ticks or lots from now on. An `OverflowError` if the book will not fit."""
        state = self.state().rescaled(self.decimals, decimals)
        self._lagging.driver = book_of(state, self.rules)
        self._current.driver = book_of(state, self.rules)
        for rows, _, reasons in self._recent:
            rescale(rows, self.decimals, decimals)
            transcript = self._current.driver.play(Flow(rows, range(int(rows["symbol"].max()) + 1)))
            if not np.array_equal(transcript.reasons, reasons):
                raise OverflowError
        self.decimals = decimals

    def drop_old_commands(self) -> None:
        """Let go of the older commands, whose trades have all agreed."""
        while self._recent:
            step = self.lagging_step + len(self._recent[0].rows)
            if self.commands - step < RECENT_COMMANDS:
                return
            self.advance_to(step)

    def advance_to(self, step: int) -> None:
        """Bring the lagging book to just before that command."""
        while self.lagging_step < step:
            self._advance(step - self.lagging_step, wants_trades=False)

    def advance_one(self) -> Rows:
        """Have the lagging book play its next command, and give the trades."""
        return self._advance(1, wants_trades=True)

    def _advance(self, most: int, wants_trades: bool) -> Rows:
        played = self._recent.popleft()
        if most < len(played.rows):
            self._recent.appendleft(played.part(most))
        rows, lines, _ = played.part(0, most)
        self.lagging_step += len(rows)
        return self._lagging.play(rows, lines, wants_trades)[1]

    def recent(self) -> Played:
        """The commands that the lagging book has not played yet."""
        none = Played(zeroed(CommandRow, 0), np.zeros(0, np.int64), np.zeros(0, np.int8))
        return Played(*(joined(list(column)) for column in zip(none, *self._recent, strict=True)))

    def state(self) -> SavedBook:
        """The state of the lagging book."""
        return state_of(self._lagging.driver)

    def figures_at(self, step: int) -> tuple[int, int]:
        """How many of the commands before `step` were rejected, and how many orders they left."""
        if step == self.commands:
            return self.rejected, self._current.driver.resting
        self.advance_to(step)
        later = int(np.count_nonzero(self.recent().reasons))
        return self.rejected - later, self._lagging.driver.resting

    def in_use(self, field: str) -> Iterator[Indexes]:
        """Every id, or every owner, that either book may still refer to."""
        store = self._lagging.driver.store
        orders = store.orders[: store.pools["reached"][ORDERS] + 1]
        yield orders[field][orders["qty"] != 0]
        yield from (played.rows[field] for played in self._recent)
