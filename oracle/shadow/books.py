"""Two fast books on one order log.

The leader says which trades are due. The follower stays some way behind it, so that the book can
be had as it was before any recent command, without keeping the log.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import ReasonCode
from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.errors import EventFlood, InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.formats.flow_file import joined
from twinbook.engines.formats.pieces import Decimals, rescale
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import DuplicateId, Rules, SelfTrade
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.shadow.ledger import Ledger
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
    """Commands that the leader has played."""

    rows: Rows
    lines: Indexes
    reasons: NDArray[np.int8]

    def part(self, start: int, end: int | None = None) -> "Played":
        return Played(*(column[start:end] for column in self))  # type: ignore[arg-type]


class _Book:
    def __init__(self, rules: Rules, symbols: Symbols) -> None:
        self.driver, self.ledger, self._symbols = FastDriver(rules), Ledger(), symbols

    def play(self, rows: Rows, lines: Indexes, wants_trades: bool) -> tuple[Transcript, Rows]:
        self.ledger.make_room(self.driver.store, len(rows))
        said = self.driver.play(Flow(rows, self._symbols.names or [0]))
        return said, self.ledger.enter(rows, lines, said, wants_trades)


class ShadowBooks:
    def __init__(self, rules: Rules, symbols: Symbols, decimals: Decimals, name: str) -> None:
        self.rules, self.decimals, self._name = rules, decimals, name
        self._leader, self._follower = _Book(rules, symbols), _Book(rules, symbols)
        self._recent: deque[Played] = deque()  # by the leader alone
        self.followed = self.commands = self.rejected = 0

    @property
    def ledger(self) -> Ledger:
        """The follower's."""
        return self._follower.ledger

    def load(self, snapshot: Snapshot) -> None:
        # These two rules would let a repeated id or a crossed book pass in silence.
        strict = attrs.evolve(
            self.rules, duplicate_id=DuplicateId.REJECT, self_trade=SelfTrade.ALLOW
        )
        rescale(snapshot.rows, snapshot.decimals, self.decimals)
        for book in (self._leader, self._follower):
            codes = book.driver.rules
            book.driver.reset(strict)
            said, _ = book.play(snapshot.rows, -snapshot.lines, wants_trades=False)
            book.driver.rules = codes
            faults = [*np.flatnonzero(said.reasons)[:1], *said.events["step"][:1]]
            if faults:
                cause = _SNAPSHOT_FAULTS.get(said.reasons[min(faults)], _CROSSED)
                raise InputError(f"{snapshot.name}:{snapshot.lines[min(faults)]}: {cause}")

    def play(self, rows: Rows, lines: Indexes) -> Rows:
        """Gives the trades that are due."""
        try:
            said, due = self._leader.play(rows, lines, wants_trades=True)
        except EventFlood as flood:
            step = self._leader.driver.recorder.transcript(0).events["step"][-1]
            cause = str(flood).split(" ", 2)[2]
            raise InputError(f"{self._name}:{lines[step]}: this command {cause}") from None
        due["step"] += self.commands
        due["price_decimals"], due["qty_decimals"] = self.decimals
        self._recent.append(Played(rows, lines, said.reasons.copy()))
        self.commands += len(rows)
        self.rejected += int(np.count_nonzero(said.reasons))
        return due

    def refine(self, decimals: Decimals) -> None:
        """Count in finer ticks or lots from now on. An `OverflowError` if the book will not fit."""
        state = self.state().rescaled(self.decimals, decimals)
        self._follower.driver = book_of(state, self.rules)
        self._leader.driver = book_of(state, self.rules)
        for rows, _, reasons in self._recent:
            rescale(rows, self.decimals, decimals)
            said = self._leader.driver.play(Flow(rows, range(int(rows["symbol"].max()) + 1)))
            if not np.array_equal(said.reasons, reasons):
                raise OverflowError
        self.decimals = decimals

    def keep_up(self) -> None:
        """Let go of the older commands, whose trades have all agreed."""
        while self._recent:
            step = self.followed + len(self._recent[0].rows)
            if self.commands - step < RECENT_COMMANDS:
                return
            self.follow_to(step)

    def follow_to(self, step: int) -> None:
        """Bring the follower to just before that command."""
        while self.followed < step:
            self._follow(step - self.followed, wants_trades=False)

    def follow_one(self) -> Rows:
        """Have the follower play its next command, and give the trades."""
        return self._follow(1, wants_trades=True)

    def _follow(self, most: int, wants_trades: bool) -> Rows:
        played = self._recent.popleft()
        if most < len(played.rows):
            self._recent.appendleft(played.part(most))
        rows, lines, _ = played.part(0, most)
        self.followed += len(rows)
        return self._follower.play(rows, lines, wants_trades)[1]

    def recent(self) -> Played:
        """The commands from the follower's on."""
        none = Played(
            np.zeros(0, dtype_of(CommandRow)), np.zeros(0, np.int64), np.zeros(0, np.int8)
        )
        return Played(*(joined(list(column)) for column in zip(none, *self._recent, strict=True)))

    def state(self) -> SavedBook:
        """The follower's."""
        return state_of(self._follower.driver)

    def figures_at(self, step: int) -> tuple[int, int]:
        """How many of the commands before `step` were rejected, and how many orders they left."""
        if step == self.commands:
            return self.rejected, self._leader.driver.resting
        self.follow_to(step)
        later = int(np.count_nonzero(self.recent().reasons))
        return self.rejected - later, self._follower.driver.resting

    def in_use(self, field: str) -> Iterator[Indexes]:
        """Every id, or every owner, that either book may yet speak of."""
        store = self._follower.driver.store
        orders = store.orders[: store.pools["reached"][ORDERS] + 1]
        yield orders[field][orders["qty"] != 0]
        yield from (played.rows[field] for played in self._recent)
