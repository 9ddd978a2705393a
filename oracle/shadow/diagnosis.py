"""From a difference to a confirmed alert and its case."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from attrs import frozen

from twinbook.engines.compiled.codes import BUY, REASONS, SELL, Op
from twinbook.engines.errors import InputError
from twinbook.engines.model.events import Event, Trade
from twinbook.engines.model.flow import Flow
from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain.wording import printable
from twinbook.oracle.shadow.alert import Alert
from twinbook.oracle.shadow.books import Played, ShadowBooks
from twinbook.oracle.shadow.confirming import reference_outcome, trades_in
from twinbook.oracle.shadow.difference import AlertKind, LogDifference
from twinbook.oracle.shadow.name_table import small_numbers
from twinbook.oracle.shadow.saving import case_for, flow_to
from twinbook.oracle.shadow.state import SavedBook
from twinbook.oracle.shadow.trades import PARTIES, Compared
from twinbook.oracle.shadow.wording import LogWording, Plain

_INEXACT = (
    "These commands cannot rebuild the book exactly, so the last one gives other trades than "
    "it did in the log. To reproduce the alert, replay the order log itself."
)
_BEST_ORDERS = 5
_COMMANDS_AN_ORDER = 3
_CASE_FIELDS = ("taker", "maker", "price", "qty")


@frozen(kw_only=True)
class Diagnosis:
    books: ShadowBooks
    wording: LogWording
    compared: Compared
    orders_name: str
    snapshot_name: str
    trade_log: Plain  # its `file`, and the `line` of its last row
    remarks: list[str]

    def alert_and_case(self, difference: LogDifference, agreed: int) -> tuple[Alert, Case]:
        """`agreed` trades of the same command came before the difference."""
        kind, step, expected, logged = difference
        books, recent = self.books, self.books.recent()
        index = step - books.lagging_step
        now = recent.part(index, index + 1)
        book = int(now.rows["symbol"][0])
        books.advance_to(step)
        state = books.state()
        state = state.only(state.places["symbol"] == book)

        is_expected = len(expected) and kind != AlertKind.EXTRA
        ids = {int(now.rows["id"][0])} if now.rows["op"][0] < Op.CLEAR else set()
        ids |= {int(expected[party][0]) for party in PARTIES if is_expected}
        ids |= {int(id) for party in self.compared.parties for id in logged[party][:1]}
        fields = self.compared.fields
        reported = self.wording.trade(logged[0], fields, is_expected=False) if len(logged) else None
        fields = fields if self.compared.parties else ["taker", "maker", *fields]
        wanted = self.wording.trade(expected[0], fields, is_expected=True) if is_expected else {}
        symbol = self.wording.symbols.names[book] if self.wording.symbols.names else 0
        alert = Alert(
            kind=kind,
            command=self._command(now, 0),
            trade_log=self.trade_log | ({"line": int(logged["line"][0])} if reported else {}),
            expected=wanted or None,
            logged=reported,
            mismatches=_mismatches(reported or {}, wanted) if kind == AlertKind.WRONG else [],
            symbol=symbol,
            book=self._ladder(state, ids),
            book_size=len(state.places),
            earlier=self._earlier(recent.part(0, index), book, ids),
            remarks=self.remarks,
        )

        events = self._confirmed(state, now)
        for event in events:
            ids |= {event.taker, event.maker} if isinstance(event, Trade) else {event.id}
        flow, is_exact = flow_to(state, now.rows, events, ids, symbol, books.rules)
        trades = [dict(zip(_CASE_FIELDS, row, strict=True)) for row in trades_in(events)[:agreed]]
        if kind not in (AlertKind.MISSING, AlertKind.ENDS_EARLY):
            trades.append(self._in_units(logged[0]))
        return alert, self._case(alert, flow, is_exact, trades)

    def _confirmed(self, state: SavedBook, now: Played) -> tuple[Event, ...]:
        outcome = reference_outcome(state, now.rows, self.books.rules)
        is_clock = now.rows["op"][0] == Op.CLOCK
        fast = self.books.advance_one()[list(_CASE_FIELDS)].tolist()
        is_same_reason = is_clock or outcome.reason == REASONS[now.reasons[0]]
        if trades_in(outcome.events) != fast or not is_same_reason:
            raise InputError(
                f"{self.orders_name}:{now.lines[0]}: the trade log differs here, but twinbook's "
                "own two engines disagree too, so there is no alert; `twinbook replay` on the "
                "order log shows this bug in twinbook"
            )
        return outcome.events

    def _command(self, played: Played, index: int) -> Plain:
        return {
            "file": self.orders_name,
            "line": int(played.lines[index]),
            "words": self.wording.command(played.rows[index]),
            "outcome": str(REASONS[played.reasons[index]] or "accepted"),
        }

    def _ladder(self, state: SavedBook, ids: set[int]) -> list[Plain]:
        """Sells, then buys, each best first; then stops."""
        places = state.places
        matters, chosen = np.isin(places["id"], list(ids)), []
        for side, sign in ((SELL, 1), (BUY, -1)):
            orders = np.flatnonzero((places["side"] == side) & ~places["has_stop"])
            orders = orders[np.argsort(sign * places["price"][orders], kind="stable")]
            chosen += orders[matters[orders] | (np.arange(len(orders)) < _BEST_ORDERS)].tolist()
        chosen += np.flatnonzero(places["has_stop"] & matters).tolist()
        return [self.wording.order(places[index], int(state.shown[index])) for index in chosen]

    def _earlier(self, before: Played, book: int, ids: set[int]) -> list[Plain]:
        """The place of each of these orders, and the last few commands that affected it."""
        rows = before.rows
        found: dict[int, Plain] = {}
        in_book = (rows["symbol"] == book) & (rows["oversized"] == 0)
        for id in ids:
            own = np.flatnonzero(in_book & (rows["id"] == id) & (rows["op"] < Op.CLEAR))
            places = own[(rows["op"][own] == Op.PLACE) & (before.reasons[own] == 0)]
            own = own[own >= places[-1]] if len(places) else own
            chosen = {*places[-1:].tolist(), *own[-_COMMANDS_AN_ORDER:].tolist()}
            if len(places):
                chosen |= set(self._ending_command(before, int(places[-1])))
            found |= {int(before.lines[index]): self._command(before, index) for index in chosen}
            found = dict(self._from_index(before, book, id)) | found
        return [found[line] for line in sorted(found, key=lambda line: (line > 0, abs(line)))]

    @staticmethod
    def _ending_command(before: Played, placed: int) -> list[int]:
        """The first clear or clock that would end the order placed there."""
        place, later = before.rows[placed], before.rows[placed:]
        ends = (later["op"] == Op.CLEAR) & (later["symbol"] == place["symbol"])
        ends |= (later["op"] == Op.CLOCK) & place["has_time"] & (later["time"] >= place["time"])
        return [placed + int(ends.argmax())] if ends.any() else []

    def _from_index(self, before: Played, book: int, id: int) -> Iterator[tuple[int, Plain]]:
        """The order's place and last amendment. For old commands only line numbers are kept."""
        lines = self.books.index.lines_of(book, id)
        for line, what in zip(lines, ("the place", "the last amendment"), strict=True):
            if line in before.lines:
                yield line, self._command(before, int(np.searchsorted(before.lines, line)))
            elif line:
                file = self.orders_name if line > 0 else self.snapshot_name
                words = f"{what if line > 0 else 'the row'} of #{self.wording.ids.name(id)}"
                yield line, {"file": file, "line": abs(line), "words": words, "outcome": "accepted"}

    def _in_units(self, logged: Any) -> Plain:
        """Those fields of a logged trade that a case can hold."""
        trade = {key: int(logged[key]) for key in self.compared.parties if key in _CASE_FIELDS}
        for field, decimals in zip(("price", "qty"), self.wording.decimals, strict=True):
            divisor = 10 ** int(logged[f"{field}_decimals"])
            units, rest = divmod(int(logged[field]) * 10**decimals, divisor)
            trade |= {} if rest else {field: units}
        return trade

    def _case(self, alert: Alert, flow: Flow, is_exact: bool, trades: list[Plain]) -> Case:
        wording, lines = self.wording, alert.lines()
        detail = [*lines, f"In this case a tick is {wording.price(1)} and a lot {wording.qty(1)}."]
        for field, names in (("id", wording.ids), ("owner", wording.owners)):
            parties = [(trade, key) for trade in trades for key in PARTIES if key in trade]
            parties = parties if field == "id" else []
            used = [*flow.rows[field].tolist(), *(trade[key] for trade, key in parties)]
            small = small_numbers(used)
            flow.rows[field] = [small.get(number, number) for number in used[: len(flow)]]
            for trade, key in parties:
                trade[key] = small.get(trade[key], trade[key])
            detail += [f"The {field} {new} is {names.name(old)}." for old, new in small.items()]
        if not is_exact:
            detail.append(_INEXACT)
        origin = {"engine": f"shadow:{alert.trade_log['file']}"}
        return case_for(
            flow,
            self.books.rules,
            str(alert.kind),
            trades,
            mismatches=[printable(line) for line in alert.mismatches or lines[:1]],
            detail="\n".join(map(printable, detail)),
            origin=origin | {key: alert.command[key] for key in ("file", "line")},
        )


def _mismatches(logged: Plain, expected: Plain) -> list[str]:
    def value(trade: Plain, field: str) -> Any:
        return Fraction(trade[field]) if field in ("price", "qty") else trade[field]

    return [
        f"{field}: logged={logged[field]}, reference={expected[field]}"
        for field in logged
        if value(logged, field) != value(expected, field)
    ]
