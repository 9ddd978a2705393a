"""Checks commands against an engine's limits as they come, without playing the history again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import interpretable, kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.coverage.bounds import avoided_by, bounds_of
from twinbook.oracle.coverage.classifier import TrackedBook, TrackedBookPool, classify_on
from twinbook.oracle.coverage.history import History, entry_of, history_for, is_known, position_of

_SPARE_COMMANDS = 128  # so that room is made only once in so many calls


@interpretable()
@kernel
def _copy_entries(source: History, target: History, keys: NDArray[np.int64]) -> None:
    for index in range(keys.shape[1]):
        symbol, id = keys[0, index], keys[1, index]
        entry = entry_of(source, symbol, id)
        if is_known(source, entry):
            target.entries[position_of(target, symbol, id)] = entry


def _history_of(rows: Rows, source: Any, room: int) -> Any:
    """A new history of only the ids in `rows`."""
    history = history_for(room)
    history.counters[:] = source.counters
    _copy_entries(source, history, np.array([rows["symbol"], rows["id"]], np.int64))
    return history


def _copied(store: Any) -> Any:
    return store._make(
        part.view(np.uint8).copy().view(part.dtype) if isinstance(part, np.ndarray) else part
        for part in store
    )


class InputFilter:
    """Keeps the book that the admitted commands have made. All flows number their symbols alike.

    `admitted` gives every command so far, and is needed only after an `EventFlood`.
    """

    def __init__(self, limits: Limits, rules: Rules, admitted: Callable[[], Flow]) -> None:
        self._limits, self._rules, self._admitted = limits, rules, admitted
        self._bounds, self._avoided = bounds_of(rules, limits), avoided_by(limits)
        self._pool = TrackedBookPool()
        self._empty()

    def _empty(self) -> None:
        self._book: Any = self._pool.empty_book(self._rules, _SPARE_COMMANDS, 1)
        history: Any = self._book.history
        history.counters["generation"] += 1  # which frees every entry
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
        history = self._book.history
        self._roomy_until, self._symbols = end + _SPARE_COMMANDS, len(flow.symbols)
        if 2 * self._roomy_until > len(history.entries):
            known = history.entries[history.entries["taken"] != 0]
            history = _history_of(known, history, self._roomy_until)
        self._book = self._pool.with_room(self._roomy_until - self._steps, self._symbols, history)
        return self._book
