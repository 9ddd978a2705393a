"""The fast book's own source, interpreted, as a `Driver`."""

import functools
from collections import namedtuple
from collections.abc import Iterable
from typing import Any
from unittest import mock

import numpy as np

from twinbook.bench.power.mutants.interpreter import FAST, Interpreter
from twinbook.bench.power.mutants.records import packed, unpacked
from twinbook.engines.compiled.codes import rule_codes
from twinbook.engines.compiled.records import dtype_of, zeroed
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Allocation, Rules
from twinbook.engines.model.transcript import LAYOUTS, EventRow, RowCounts, Transcript

_FIRST_SLOTS = 64
_TURNS_PER_SLOT = (
    100  # for one command and its snapshot: far more than even a degenerate tree needs
)
_STEPS_PER_AUDIT = 64
_SPARE_EVENTS = 5000  # in place of the real driver's millions
_Command: Any = namedtuple("_Command", dtype_of(CommandRow).names or ())  # type: ignore[misc]
_Event: Any = namedtuple("_Event", dtype_of(EventRow).names or ())  # type: ignore[misc]


class _Tape:
    """Rows as tuples. As on the real tape, events have only the room that was made for them."""

    def __init__(self) -> None:
        self.events: list[Any] = []
        self.used = unpacked(zeroed(RowCounts, 1))
        self.rows: dict[str, list[tuple[int, ...]]] = {name: [] for name in LAYOUTS}

    def write_event(self, *row: int) -> None:
        self.events[self.used[0].events] = _Event._make(row)
        self.used[0].events += 1

    def write_order(self, *row: int) -> None:
        self.rows["orders"].append(row)

    def write_waiting(self, *row: int) -> None:
        self.rows["waiting"].append(row)

    def write_level(self, *row: int) -> None:
        self.rows["levels"].append(row)

    def write_lane(self, step: int, lane: int, best_price: int, *sums: int) -> None:
        self.rows["bests"].append((step, lane, best_price))
        self.rows["totals"].append((step, lane, *sums))

    def make_room(self, events: int) -> None:
        self.events += [None] * (self.used[0].events + events - len(self.events))

    def transcript(self, reasons: list[int]) -> Transcript:
        self.rows["events"] = self.events[: self.used[0].events]
        tables = {name: np.array(rows, dtype_of(LAYOUTS[name])) for name, rows in self.rows.items()}
        return Transcript(np.array(reasons, np.int8), **tables)


class InterpretedBook(Driver):
    """An exception, an index out of range or an endless loop is an `EngineFailure`."""

    def __init__(self, traced: bool = False) -> None:
        writers = {name: each for name, each in vars(_Tape).items() if name.startswith("write_")}
        self.interpreter = Interpreter(writers, traced)
        self._commands, self._room, self._views, self._growth, self._audit, layout = (
            self.interpreter.module(FAST + name)
            for name in ("commands", "room", "views", "growth", "audit", "store")
        )
        self._blank = layout.new_store(_FIRST_SLOTS, 1)
        for pool in (self._blank.orders, self._blank.levels, self._blank.pages):
            pool[1:] = 1  # the real driver's slots hold what the last stream left in them
        self._blank.terms[:], self._blank.expiries[:] = 1, 1
        self._blank.expiries["time"][-1] = LARGEST  # what a read past the top of the heap finds
        self.audits = True
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        self._rules, self._store = rule_codes(rules), self._blank._make(map(unpacked, self._blank))
        self._may_flood = rules.allocation == Allocation.PRO_RATA
        self.structural_fault: str | None = None  # the first since the reset

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints | None = None) -> Transcript:
        tape, symbols, reasons, room, step = _Tape(), len(flow.symbols), [], 0, 0
        commands: Iterable[Any] = map(_Command._make, flow.rows.tolist())
        try:
            for step, command in enumerate(commands):
                room = (room or self._make_room(tape, symbols)) - 1
                self._may_flood |= command.has_display
                slots, spare = len(self._store.orders), _SPARE_EVENTS * self._may_flood
                if spare:
                    tape.make_room(spare + self._room.most_events(slots))
                # Each stop of a cascade may cost a pass over `scratch`, which is slow but no hang.
                turns = (_TURNS_PER_SLOT + len(self._store.scratch)) * slots
                self.interpreter.refuel(turns + 2 * symbols + 50 * spare)
                reasons.append(
                    self._commands.execute(self._store, self._rules, tape, step, command)
                )
                if snapshots[step]:
                    self._views.write_lanes(self._store, tape, step, 0, 2 * symbols)
                if self.audits and (len(flow) - 1 - step) % _STEPS_PER_AUDIT == 0:
                    self.structural_fault = self.structural_fault or self._audited()
            return tape.transcript(reasons)
        except StopIteration:
            raise EngineFailure("hang", step, "a loop does not end") from None
        except Exception as error:
            raise EngineFailure("exception", step, repr(error)) from error

    def _audited(self) -> str | None:
        try:
            return next(self._audit.structural_faults(self._store), None)
        except (IndexError, RecursionError) as error:
            return f"the audit cannot follow the links: {error!r}"

    def _make_room(self, tape: _Tape, symbols: int) -> int:
        """As the real driver does, but with nothing to spare. Gives how many commands will fit."""
        fitting = functools.partial(self._room.commands_with_room, tape=tape)
        if fitting(self._store) <= 0 or symbols > len(self._store.last_trades):
            orders = self._store.counters[0].resting + 1
            if orders >= len(self._store.orders) or symbols > len(self._store.last_trades):
                self._grow(orders, symbols)
            tape.make_room(self._room.most_events(orders) + 4)
        if (room := int(fitting(self._store))) <= 0:
            raise EngineFailure("hang", 0, "there is never room")
        return room

    def _grow(self, orders: int, symbols: int) -> None:
        before = self._blank._make(map(packed, self._store, self._blank))
        # Growing is numpy's work and rehashing is interpreted, so they need different forms.
        with mock.patch.object(self._growth, "rehash"):
            after = self._growth.with_room(before, orders, symbols)
        for table, old in ((after.terms, before.terms), (after.expiries, before.expiries)):
            table[: len(old)], table[len(old) :] = old, 1  # the same junk on every machine
        self._store = after._make(map(unpacked, after))
        if len(after.orders) > len(before.orders):
            self.interpreter.refuel(_TURNS_PER_SLOT * len(after.orders))
            self._growth.rehash(self._store)
