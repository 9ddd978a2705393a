"""Drives one of our own books a call at a time: a fault, or the interpreted reference."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import CAUSES, NO_OWNER, REASONS, SIDES, EventKind
from twinbook.engines.compiled.records import dtype_of
from twinbook.engines.driver import Breakdown, Driver, Hints, Looks
from twinbook.engines.flow import Flow
from twinbook.engines.model import Outcome, Trade
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import LAYOUTS, Transcript


class BookDriver(Driver):
    def __init__(self, make: Callable[[Rules], Book]) -> None:
        self._make = make

    def reset(self, rules: Rules) -> None:
        self._engine = self._make(rules)

    def play(self, flow: Flow, looks: Looks, hints: Hints | None = None) -> Transcript:
        reasons = []
        tables: dict[str, list[Any]] = {name: [] for name in LAYOUTS}
        for step, (command, look) in enumerate(zip(flow, looks.tolist(), strict=True)):
            try:
                outcome = Outcome() if command is None else self._engine.submit(command)
                reasons.append(REASONS.index(outcome.reason))
                tables["events"] += [
                    (step, EventKind.TRADE, 0, e.taker, e.maker, e.price, e.qty)
                    if isinstance(e, Trade)
                    else (step, EventKind.CANCELLED, CAUSES.index(e.cause), e.id, 0, 0, e.qty)
                    for e in outcome.events
                ]
                if look:
                    self._look(step, flow, tables)
            except Exception as error:
                raise Breakdown.of_exception(step, error) from error
        arrays = (np.array(tables[name], dtype_of(layout)) for name, layout in LAYOUTS.items())
        return Transcript(np.array(reasons, np.int8), *arrays)

    def _look(self, step: int, flow: Flow, tables: dict[str, list[Any]]) -> None:
        engine = self._engine
        for lane in range(2 * len(flow.symbols)):
            side, symbol = SIDES[lane % 2], flow.symbols[lane // 2]
            tables["orders"] += [
                (step, lane, o.id, o.price, o.qty, NO_OWNER if o.owner is None else o.owner)
                for o in engine.orders(side, symbol)
            ]
            tables["levels"] += [
                (step, lane, level.price, level.total, level.count)
                for level in engine.levels(side, symbol)
            ]
            best, sums = engine.best_price(side, symbol), engine.side_total(side, symbol)
            if best is not None:
                tables["bests"].append((step, lane, best))
            if sums.total or sums.count:
                tables["totals"].append((step, lane, sums.total, sums.count))
