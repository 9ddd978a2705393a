"""Walks a transcript, step by step, until an invariant breaks."""

from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import Op, ReasonCode, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.compiled.records import Table, zeroed
from twinbook.engines.driver import SnapshotMask, TargetRow
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.invariants import book_checks, ledger
from twinbook.oracle.invariants.book_checks import span_at
from twinbook.oracle.invariants.ledger import LedgerCounts, OrderBalance, position_of
from twinbook.oracle.invariants.quick_check import UNSOUND, ends_if_sound
from twinbook.oracle.invariants.violations import Broken, Violation, describe, note

_FIRST_ENTRIES = 512


class BrokenInvariant(NamedTuple):
    step: int
    description: str


@inlined
def _note_target(entry: OrderBalance, target: TargetRow) -> None:
    target.remaining, target.traded, target.price = entry.left, entry.traded, entry.limit
    target.side, target.known = entry.lane & 1, entry.taken


@interpretable("commands")
@types_fixed
@kernel
def audit_rows(
    entries: Table[OrderBalance],
    counters: Table[LedgerCounts],
    rules: RuleCodes,
    commands: Table[CommandRow],
    snapshots: SnapshotMask,
    answers: Any,
    violations: Table[Violation],
    targets: Table[TargetRow],
) -> bool:
    counts, violation = counters[0], violations[0]
    events = bests = totals = stops = ends = (0, 0)
    for step in range(len(commands)):
        command, violation.step = commands[step], step
        _note_target(entries[position_of(entries, command.symbol, command.id)], targets[step])
        events = span_at(answers.events, events[1], step)
        if answers.reasons[step] == ReasonCode.ACCEPTED and command.op != Op.SNAPSHOT:
            ledger.post(entries, counts, rules, command, answers.events, events, violation)
        elif events[0] < events[1]:
            note(violation, Broken.REJECTION_HAS_EVENTS, 2 * command.symbol, 0, 0, 0)
        if snapshots[step]:
            stops = span_at(answers.waiting, stops[1], step)
            book_checks.check_waiting(entries, counts, answers.waiting, stops, violation)
            bests = span_at(answers.bests, bests[1], step)
            totals = span_at(answers.totals, totals[1], step)
            firsts, waiting = ends, stops[1] - stops[0]
            ends = ends_if_sound(answers, counts, step, firsts, bests, totals, waiting)
            if ends[0] == UNSOUND:
                rows = answers.orders
                orders = book_checks.check_orders(
                    entries, counts, rows, firsts[0], waiting, violation
                )
                levels = span_at(answers.levels, firsts[1], step)
                book_checks.check_sides(
                    rows, orders, answers.bests, bests, answers.totals, totals, violation
                )
                book_checks.check_levels(rows, orders, answers.levels, levels, violation)
                ends = orders[1], levels[1]
        if violation.broken != Broken.NOTHING:
            return False
    return True


class Auditor:
    """Follows one engine through the flows between two resets."""

    def __init__(self) -> None:
        self._first_entries = zeroed(OrderBalance, _FIRST_ENTRIES + 1)
        self._counts = zeroed(LedgerCounts, 1)
        self._violation = zeroed(Violation, 1)
        self._bytes = [
            a.view(np.uint8) for a in (self._first_entries, self._counts, self._violation)
        ]
        self.targets = zeroed(TargetRow, 0)
        """What the ledger held, before each command of the last flow, for that command's id."""
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        self._rules, self._entries, self._sound = rule_codes(rules), self._first_entries, True
        self._most_taken = 0
        for state in self._bytes:
            state.fill(0)

    def audit(
        self, flow: Flow, snapshots: SnapshotMask, answers: Transcript
    ) -> BrokenInvariant | None:
        """The first broken invariant. After that the ledger is wrong, so checking stops."""
        if len(flow.rows) > len(self.targets):
            self.targets = zeroed(TargetRow, len(flow.rows))
        if not self._sound:
            return None
        self._make_room(len(flow.rows))
        self._sound = audit_rows(
            self._entries,
            self._counts,
            self._rules,
            flow.rows,
            snapshots,
            answers,
            self._violation,
            self.targets,
        )
        if self._sound:
            return None
        row = self._violation[0]
        return BrokenInvariant(int(row["step"]), describe(row.item(), flow.symbols))

    def _make_room(self, commands: int) -> None:
        self._most_taken += commands
        if 2 * self._most_taken > len(self._entries):
            self._most_taken = int(self._counts["live"][0]) + commands
            size = max(2 << self._most_taken.bit_length(), _FIRST_ENTRIES)
            larger = zeroed(OrderBalance, size + 1)
            ledger.carry_over(self._entries, larger)
            self._entries = larger
