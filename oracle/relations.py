"""Metamorphic checks: changes to a flow whose effect on the answer is known without any engine.

They can catch a mistake that both engines share. They are put to the reference, and an engine that
agrees with it inherits the result. Only the split is also put to the engine, since only it is
about the engine's own plumbing.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from twinbook.engines.compiled.codes import NO_OWNER, EventKind, Op, ReasonCode
from twinbook.engines.compiled.records import Rows, picked
from twinbook.engines.flow import BUDGET_BASE, Flow
from twinbook.engines.reference.driver import ReferenceDriver
from twinbook.engines.rules import LARGEST, Rules
from twinbook.oracle.cases.making import CaseMaker, Finding, case_of
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.failure import Failure, authoritative_answer
from twinbook.oracle.shrinking.attempts import holders
from twinbook.oracle.shrinking.shrinker import shrink

METAMORPHIC = "metamorphic"

_MODEST = 2**28  # so that no change below can overflow
_SHIFT, _SCALE = 1009, 7
_MOST_PARTS = 12
_SPLIT = "split: Cutting a batch changes nothing."


class Said(NamedTuple):
    """The outcomes, the events and the final book."""

    reasons: Rows
    events: Rows
    orders: Rows


Play = Callable[[Rows], Said]


def _with_budgets(rows: Rows, change: Callable[[int, int], int]) -> Rows:
    for row in (rows[step] for step in np.flatnonzero(rows["has_budget"])):
        budget = int(row["budget_high"]) * BUDGET_BASE + int(row["budget_low"])
        row["budget_high"], row["budget_low"] = divmod(change(budget, int(row["qty"])), BUDGET_BASE)
    return rows


def _by_lane(orders: Rows) -> Rows:
    return picked(orders, np.argsort(orders["lane"], kind="stable"))


# Each relation changes its own copy of the rows, plays it, and changes the answer back.


def mirror(rows: Rows, play: Play) -> Said:
    """Swapping buys with sells, and negating prices, mirrors the answer."""
    rows["side"] ^= rows["op"] == Op.PLACE
    rows["price"] *= -1
    reasons, events, orders = play(_with_budgets(rows, lambda budget, qty: -budget))
    events["price"] *= -1
    orders["price"] *= -1
    orders["lane"] ^= 1
    return Said(reasons, events, _by_lane(orders))


def shift(rows: Rows, play: Play) -> Said:
    """Adding the same to every price adds it to every trade."""
    for column in ("price", "reserve"):
        rows[column] += _SHIFT * holders(rows, column)
    said = play(_with_budgets(rows, lambda budget, qty: budget + _SHIFT * qty))
    said.events["price"] -= _SHIFT * (said.events["kind"] == EventKind.TRADE)
    said.orders["price"] -= _SHIFT
    return said


def scale(rows: Rows, play: Play) -> Said:
    """Multiplying every quantity multiplies every event."""
    rows["qty"] *= _SCALE
    said = play(_with_budgets(rows, lambda budget, qty: _SCALE * budget))
    for table in (said.events, said.orders):
        table["qty"] = np.where(table["qty"] % _SCALE == 0, table["qty"] // _SCALE, -table["qty"])
    return said


def relabel(rows: Rows, play: Play) -> Said:
    """Ids and owners are only names, so reversing their order changes nothing."""

    def reverse(table: Rows, column: str, where: Any) -> None:
        table[column] = np.where(where, LARGEST - table[column], table[column])

    for column in ("id", "owner"):
        reverse(rows, column, holders(rows, column))
    said = play(rows)
    reverse(said.events, "id", True)
    reverse(said.events, "maker", said.events["kind"] == EventKind.TRADE)
    reverse(said.orders, "id", True)
    reverse(said.orders, "owner", said.orders["owner"] != NO_OWNER)
    return said


def interleave(rows: Rows, play: Play) -> Said:
    """Commands for other symbols, with the same ids, change nothing."""
    others = int(rows["symbol"].max()) + 1
    merged = np.repeat(rows, 2)
    merged["symbol"][::2] += others
    reasons, events, orders = play(merged)
    events = picked(events, events["step"] % 2 == 1)
    events["step"] //= 2
    return Said(reasons[1::2], events, picked(orders, orders["lane"] < 2 * others))


RELATIONS = (mirror, shift, scale, relabel, interleave)


class Relations:
    def __init__(self, comparison: Comparison, driver: Any = None) -> None:
        """`driver` is the engine whose answers are related, if not the reference."""
        self._comparison, self._driver = comparison, driver or ReferenceDriver()

    def _play(self, rows: Rows, rules: Rules, parts: int = 1) -> Said:
        symbols = range(int(rows["symbol"].max()) + 1)
        self._driver.reset(rules)
        reasons, events = [], []
        for steps in np.array_split(np.arange(len(rows)), parts):
            said = self._driver.play(Flow(rows[steps], symbols), steps == len(rows) - 1)
            reasons.append(said.reasons.copy())
            events.append(said.events.copy())
            events[-1]["step"] += steps[0]
        orders = said.orders.copy()
        orders["step"] = 0
        return Said(np.concatenate(reasons), np.concatenate(events, dtype=events[0].dtype), orders)

    def _modest_part(self, flow: Flow, rules: Rules) -> Rows:
        """The commands that no range refuses or could come to refuse. They make a flow too."""
        rows = flow.rows
        is_modest = (rows["oversized"] == 0) & (np.abs(rows["budget_high"]) <= 1)
        for column in ("price", "reserve", "qty"):
            is_modest &= (rows[column] > -_MODEST) & (rows[column] < _MODEST)
        rows = picked(rows, is_modest)
        return (
            picked(rows, self._play(rows, rules).reasons != ReasonCode.INVALID)
            if len(rows)
            else rows
        )

    def broken(self, flow: Flow, rules: Rules) -> str | None:
        """The first relation that does not hold, in words."""
        rows = self._modest_part(flow, rules)
        wide = attrs.evolve(rules, min_price=-LARGEST, max_price=LARGEST, max_qty=LARGEST)
        for relation in RELATIONS if len(rows) else ():
            base = rows.copy()
            if relation is mirror:  # only a buy can have a reserve
                base["reserve"], base["has_reserve"] = 0, False
            expected = self._play(base, wide)
            if part := _differing(
                relation(base, lambda changed: self._play(changed, wide)), expected
            ):
                return f"{relation.__name__}: {relation.__doc__} Here the {part} differ."
        parts = min(len(rows), _MOST_PARTS)
        if parts and (part := _differing(self._play(rows, rules, parts), self._play(rows, rules))):
            return f"{_SPLIT} Here the {part} differ."
        return self._split_on_the_engine(flow, rules)

    def _split_on_the_engine(self, flow: Flow, rules: Rules) -> str | None:
        comparison, length = self._comparison, -(-len(flow) // _MOST_PARTS)
        comparison.reset(rules)
        for start in range(0, len(flow), length):
            for played in comparison.rounds(flow[start : start + length]):
                if played.divergence:
                    # If it fails whole as well, that is an ordinary finding.
                    is_whole_right = comparison.check(flow, rules) is None
                    words = f"{_SPLIT} Here the engine's {played.divergence.kind} differ."
                    return words if is_whole_right else None
        return None

    def save(
        self, maker: CaseMaker, flow: Flow, rules: Rules, words: str, origin: Mapping[str, Any]
    ) -> Finding:
        relation, label = words.partition(":")[0], self._comparison.subject.label
        origin = {"engine": self._comparison.subject.name, **origin}

        def case(flow: Flow, rules: Rules, minimal: bool) -> Any:
            said = [self.broken(flow, rules) or words]
            failure = Failure(
                flow, rules, METAMORPHIC, said, authoritative_answer(flow, rules), None
            )
            return case_of(failure, origin, minimal)

        def fails_at(flow: Flow, rules: Rules) -> int | None:
            return len(flow) - 1 if (self.broken(flow, rules) or "").startswith(relation) else None

        draft, admit = (
            maker.folder.save_draft(case(flow, rules, False)),
            self._comparison.surveyor.admitted,
        )
        shrunk = case(
            *shrink(flow, rules, fails_at, maker.shrink_seconds, maker.rules_may_change, admit)
        )
        path, kept = maker.folder.keep(
            shrunk,
            draft,
            lambda saved: (
                saved.kind == METAMORPHIC
                and saved.minimal
                and fails_at(Flow.of(saved.commands), saved.rules) is not None
            ),
        )
        return Finding(kept, path, label)


def _differing(actual: Said, expected: Said) -> str | None:
    pairs = zip(("outcomes", "events", "final books"), actual, expected, strict=True)
    return next((part for part, ours, theirs in pairs if ours.tobytes() != theirs.tobytes()), None)
