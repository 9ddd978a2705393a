"""Walks a transcript, step by step, until an invariant breaks."""

from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import Op, ReasonCode, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Table, zeroed
from twinbook.engines.driver import SnapshotMask, TargetRow
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.invariants.book_checks import (
    check_levels,
    check_orders,
    check_sides,
    check_waiting,
    span_at,
)
from twinbook.oracle.invariants.ledger import (
    LedgerCounts,
    OrderBalance,
    carry_over,
    position_of,
    post,
)
from twinbook.oracle.invariants.violations import Broken, Violation, describe, note

_FIRST_ENTRIES = 512


class BrokenInvariant(NamedTuple):
    step: int
    description: str


@inlined
def _note_target(entry: OrderBalance, target: TargetRow) -> None:
    target.remaining, target.traded, target.price = entry.left, entry.traded, entry.limit
    target.side, target.known = entry.lane & 1, entry.taken


@types_fixed
@kernel
def audit_rows(
    entries: Table[OrderBalance],
    tallies: Table[LedgerCounts],
    rules: RuleCodes,
    commands: Table[CommandRow],
    snapshots: SnapshotMask,
    said: Any,
    violations: Table[Violation],
    targets: Table[TargetRow],
) -> bool:
    tally, violation = tallies[0], violations[0]
    events = orders = levels = bests = totals = stops = (0, 0)
    for step in range(len(commands)):
        command, violation.step = commands[step], step
        _note_target(entries[position_of(entries, command.symbol, command.id)], targets[step])
        events = span_at(said.events, events[1], step)
        if said.reasons[step] == ReasonCode.ACCEPTED and command.op != Op.SNAPSHOT:
            post(entries, tally, rules, command, said.events, events, violation)
        elif events[0] < events[1]:
            note(violation, Broken.REJECTION_HAS_EVENTS, 2 * command.symbol, 0, 0, 0)
        if snapshots[step]:
            stops = span_at(said.waiting, stops[1], step)
            check_waiting(entries, tally, said.waiting, stops, violation)
            waiting = stops[1] - stops[0]
            orders = check_orders(entries, tally, said.orders, orders[1], waiting, violation)
            levels = span_at(said.levels, levels[1], step)
            bests = span_at(said.bests, bests[1], step)
            totals = span_at(said.totals, totals[1], step)
            check_sides(said.orders, orders, said.bests, bests, said.totals, totals, violation)
            check_levels(said.orders, orders, said.levels, levels, violation)
        if violation.broken != Broken.NOTHING:
            return False
    return True


class Auditor:
    """Follows one engine through the flows between two resets."""

    def __init__(self) -> None:
        self._first_entries = zeroed(OrderBalance, _FIRST_ENTRIES + 1)
        self._tally = zeroed(LedgerCounts, 1)
        self._violation = zeroed(Violation, 1)
        self._bytes = [
            a.view(np.uint8) for a in (self._first_entries, self._tally, self._violation)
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
        self, flow: Flow, snapshots: SnapshotMask, said: Transcript
    ) -> BrokenInvariant | None:
        """The first broken invariant. After one, the ledger is off and no more are sought."""
        if len(flow.rows) > len(self.targets):
            self.targets = zeroed(TargetRow, len(flow.rows))
        if not self._sound:
            return None
        self._make_room(len(flow.rows))
        self._sound = audit_rows(
            self._entries,
            self._tally,
            self._rules,
            flow.rows,
            snapshots,
            said,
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
            self._most_taken = int(self._tally["live"][0]) + commands
            larger = zeroed(
                OrderBalance, max(2 << self._most_taken.bit_length(), _FIRST_ENTRIES) + 1
            )
            carry_over(self._entries, larger)
            self._entries = larger
