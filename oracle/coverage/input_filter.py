"""Checks commands against an engine's limits as they come, without playing the history again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import rule_codes
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.fast.growth import with_room
from twinbook.engines.fast.room import most_events
from twinbook.engines.fast.store import new_store
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Recorder
from twinbook.oracle.coverage.bounds import avoided_by, bounds_of
from twinbook.oracle.coverage.classifier import TrackedBook, classify_on
from twinbook.oracle.coverage.history import History, history_for, is_known, past_of, position_of

_FIRST_SLOTS = 512


@kernel
def _copy_pasts(source: History, target: History, keys: NDArray[np.int64]) -> None:
    for index in range(keys.shape[1]):
        symbol, id = keys[0, index], keys[1, index]
        past = past_of(source, symbol, id)
        if is_known(source, past):
            target.pasts[position_of(target, symbol, id)] = past


def _history_of(rows: Rows, source: Any, room: int) -> Any:
    """A new history of only the ids in `rows`."""
    history = history_for(room)
    history.present[:] = source.present
    _copy_pasts(source, history, np.array([rows["symbol"], rows["id"]], np.int64))
    return history


def _copied(store: Any) -> Any:
    *tables, hash_shift = store
    copies = (table.view(np.uint8).copy().view(table.dtype) for table in tables)
    return type(store)(*copies, hash_shift)


class InputFilter:
    """Keeps the book that the admitted commands have made. All flows number their symbols alike.

    `admitted` gives every command so far, and is needed only after an `EventFlood`.
    """

    def __init__(self, limits: Limits, rules: Rules, admitted: Callable[[], Flow]) -> None:
        self._limits, self._rules, self._admitted = limits, rule_codes(rules), admitted
        self._bounds, self._avoided = bounds_of(rules, limits), avoided_by(limits)
        self._recorder = Recorder()
        self._empty()

    def _empty(self) -> None:
        history = history_for(_FIRST_SLOTS)
        history.present["era"] = 1  # a table of zeros would otherwise seem full
        self._book: Any = TrackedBook(
            new_store(_FIRST_SLOTS, 1), self._rules, self._recorder.tape, history
        )
        self._steps = self._roomy_until = self._symbols = 0

    def first_outside(self, flow: Flow) -> tuple[int, str] | None:
        """The first command that the engine must not be sent, and why not. Nothing is kept."""
        book = self._with_room(flow)
        if len(flow) > 1:
            history = _history_of(flow.rows, book.history, len(flow))
            book = book._replace(store=_copied(book.store), history=history)
        return self._run(book, flow, runs=len(flow) > 1)

    def admit(self, flow: Flow) -> tuple[int, str] | None:
        """Like `first_outside`, but if there is none, the commands are kept."""
        if len(flow) > 1 and (outside := self.first_outside(flow)):
            return outside
        try:
            outside = self._run(self._with_room(flow), flow, runs=True)
        except EventFlood:
            self._empty()  # the command was left half done
            if len(earlier := self._admitted()):
                self.admit(earlier)
            raise
        self._steps += 0 if outside else len(flow)
        return outside

    def _run(self, book: TrackedBook, flow: Flow, runs: bool) -> tuple[int, str] | None:
        found = classify_on(book, self._bounds, self._avoided, flow, self._steps, runs)
        return found.first_outside(self._limits)

    def _with_room(self, flow: Flow) -> Any:
        end = self._steps + len(flow)
        if end <= self._roomy_until and len(flow.symbols) <= self._symbols:
            return self._book
        store, rules, _, history = self._book
        self._roomy_until, self._symbols = end + _FIRST_SLOTS // 4, len(flow.symbols)
        orders = int(store.counters["resting"][0]) + self._roomy_until - self._steps + 1
        self._recorder.rewind(0)
        self._recorder.make_room(most_events(orders) + 4 + EVENTS_TO_SPARE, 0)
        if 2 * self._roomy_until > len(history.pasts):
            known = history.pasts[history.pasts["taken"] != 0]
            history = _history_of(known, history, self._roomy_until)
        store = with_room(store, orders, self._symbols)
        self._book = TrackedBook(store, rules, self._recorder.tape, history)
        return self._book
