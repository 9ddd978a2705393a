"""The cost of each operation as the book grows, and whether it grows in step with the book.

An engine that scans gives right answers, so no comparison can find it. This does.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from attrs import Factory, define

from twinbook.bench.speed.expected import ExpectedPlayer, recording_failure
from twinbook.engines.compiled.codes import BUY, SELL, EventKind, Op
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.fuzz.campaign.harness import Harness
from twinbook.oracle.compare.projection import Projection
from twinbook.oracle.coverage.bounds import bounds_of

SIZES = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
SHAPES = ("many levels", "one level")

_BATCH, _REPEATS, _BUILT_AT_ONCE = 100, 5, 100_000
_LOT = 100
_SECONDS_PER_SHAPE = 40  # a size that might take longer than this to reach is not tried

# Caches make any engine somewhat slower on a large book, by a fraction of a microsecond in all.
# A scan adds more than this for every order, and soon outweighs everything else.
_SCAN_NANOSECONDS_PER_ORDER = 0.02
_SCAN_EXPONENT = 0.5


@define
class Curve:
    shape: str
    operation: str
    nanoseconds: dict[int, float] = Factory(dict)  # by the size of the book

    def _last_decade(self) -> tuple[tuple[int, float], tuple[int, float]]:
        points = list(self.nanoseconds.items())
        return points[max(0, len(points) - 3)], points[-1]

    @property
    def exponent(self) -> float | None:
        """k, if the cost went as size^k over the last tenfold growth."""
        (small, small_cost), (large, large_cost) = self._last_decade()
        return (
            math.log(large_cost / small_cost) / math.log(large / small) if large > small else None
        )

    @property
    def is_linear(self) -> bool:
        (small, small_cost), (large, large_cost) = self._last_decade()
        is_steep = (self.exponent or 0) >= _SCAN_EXPONENT
        return is_steep and large_cost - small_cost >= _SCAN_NANOSECONDS_PER_ORDER * (large - small)


@define
class Growth:
    engine: str
    curves: list[Curve] = Factory(list)
    failure: str | None = None

    @property
    def is_linear(self) -> bool:
        return any(curve.is_linear for curve in self.curves)


class _GrowingBook:
    """A book of sells. Order n has the n-th id, and each operation leaves its size as it was."""

    def __init__(self, harness: Harness, shape: str) -> None:
        self._driver, self._projection = harness.subject.driver, Projection(harness.subject.scope)
        self._rules, self._without = harness.rules(), harness.subject.scope.limits.without
        self._bounds = bounds = bounds_of(self._rules, harness.subject.scope.limits)
        self._touch = max(bounds.min_price, min(100, bounds.max_price))
        levels = max(1, min(SIZES[-1], bounds.max_price - self._touch))
        self._levels = levels if shape == SHAPES[0] else 0
        self._lot, self._rng = min(_LOT, bounds.max_qty), np.random.default_rng(1)
        self._player, self._next_id = ExpectedPlayer(self._rules), max(1, bounds.min_id)
        self._resting: Rows = zeroed(CommandRow, 0)
        self._hit: set[int] = set()
        self._driver.start_afresh()
        self._driver.reset(self._rules)

    def can_reach(self, size: int) -> bool:
        spare_ids = self._bounds.max_id - self._next_id - 4 * _BATCH * _REPEATS
        return size - len(self._resting) <= spare_ids and size + _BATCH <= self._bounds.max_resting

    def _run(self, rows: Rows) -> float:
        """Nanoseconds a command."""
        part = self._player.play(Flow(rows))
        trades = part.expected.events[part.expected.events["kind"] == EventKind.TRADE]
        self._hit |= set(trades["maker"].tolist())
        actual, stamps = self._driver.timed(part.flow, part.hints, None)
        part.check(actual, self._projection)
        return float(stamps[-1] - stamps[0]) / len(rows)

    def _orders(self, count: int, side: int = SELL, qty: int = 0) -> Rows:
        rows: Rows = zeroed(CommandRow, count)
        rows["id"], self._next_id = self._next_id + np.arange(count), self._next_id + count
        rows["side"], rows["qty"], rows["has_price"] = side, qty or self._lot, True
        rows["price"] = self._touch
        return rows

    def _scattered(self, rows: Rows) -> Rows:
        if self._levels:
            rows["price"] = self._touch + 1 + self._rng.integers(self._levels, size=len(rows))
        return rows

    def grow_to(self, size: int) -> None:
        while len(self._resting) < size:
            rows = self._scattered(self._orders(min(_BUILT_AT_ONCE, size - len(self._resting))))
            self._run(rows)
            self._resting = np.concatenate([self._resting, rows], dtype=rows.dtype)

    def _amendments(self, op: Op, orders: Rows) -> Rows:
        rows: Rows = zeroed(CommandRow, len(orders))
        rows["op"], rows["id"] = op, orders["id"]
        if op == Op.REPLACE:
            rows["has_price"], rows["price"], rows["qty"] = True, orders["price"], self._lot
        rows["qty"] += op == Op.REDUCE
        return self._scattered(rows) if op == Op.REPLACE else rows

    def _some(self) -> Rows:
        """Orders that have not traded, and so are sure to be resting still."""
        drawn = self._rng.choice(len(self._resting), 2 * _BATCH, replace=False)
        return np.asarray(drawn[~np.isin(self._resting["id"][drawn], list(self._hit))][:_BATCH])

    def costs(self) -> Iterator[tuple[str, float]]:
        chosen, fresh = self._some(), self._scattered(self._orders(_BATCH))
        yield "place", self._run(fresh)
        for op in (Op.REDUCE, Op.REPLACE, Op.CANCEL):
            if op.name.lower() not in self._without:
                yield op.name.lower(), self._run(self._amendments(op, self._resting[chosen]))
                if op == Op.CANCEL:
                    self._resting[chosen] = fresh[: len(chosen)]
                chosen = self._some()
        # Each taker buys one lot at the best price, so now and then a maker is filled.
        takers = self._orders(_BATCH, BUY, qty=1)
        takers["price"] = self._touch + self._levels
        yield "match", self._run(takers)


def measure_growth(harness: Harness, largest: int, say: Callable[[str], None]) -> Growth:
    TIERING.prefer_compiled()
    growth = Growth(harness.subject.name)
    with recording_failure(growth):
        growth.curves = _curves(harness, largest, say)
    return growth


def _curves(harness: Harness, largest: int, say: Callable[[str], None]) -> list[Curve]:
    curves: dict[tuple[str, str], Curve] = {}
    for shape in SHAPES:
        book, started, last_step = _GrowingBook(harness, shape), time.monotonic(), 0.0
        for number, size in enumerate(SIZES):
            # If placing is itself linear, the next size costs ten times the last.
            expected = time.monotonic() - started + 10 * last_step
            is_too_slow = number >= 3 and expected > _SECONDS_PER_SHAPE
            if size > largest or is_too_slow or not book.can_reach(size):
                break
            say(f"{harness.subject.name}: {size:,} orders in {shape}")
            step_started = time.monotonic()
            book.grow_to(size)
            repeats = [dict(book.costs()) for _ in range(_REPEATS)]
            for operation in repeats[0]:
                curve = curves.setdefault((shape, operation), Curve(shape, operation))
                curve.nanoseconds[size] = min(costs[operation] for costs in repeats)
            last_step = time.monotonic() - step_started
    if not any(len(curve.nanoseconds) > 1 for curve in curves.values()):
        raise InputError(f"the limits of {harness.subject.name} leave no room for a book to grow")
    return list(curves.values())
