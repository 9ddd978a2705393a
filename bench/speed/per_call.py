"""What one call of `EngineValidator` costs.

Run `python -m twinbook.bench.speed.per_call [ENGINE [ORDERS]]`.

The book is kept at one size while the history grows, and the median of many calls is printed.
"""

import itertools
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.model.commands import Cancel, Command, Order, Side
from twinbook.oracle.validator import EngineValidator

_HISTORIES = (100, 10_000)
_CALLS = 200


def steady_flow(orders: int) -> Iterator[Command]:
    """Builds a book of that size, and then cancels its oldest order for each new one."""
    for id in itertools.count(1):
        side, price = (Side.BUY, 100 - id % 5) if id % 2 else (Side.SELL, 101 + id % 5)
        yield Order(id=id, side=side, price=price, qty=1 + id % 9)
        if id > orders:
            yield Cancel(id - orders)


def _milliseconds(call: Callable[[Command], object], command: Command) -> float:
    started = time.perf_counter()
    if not call(command):
        raise SystemExit(f"the engine fails or is not sent {command}, so no speed is reported")
    return (time.perf_counter() - started) * 1000


def measure(engine: Any, orders: int, history: int) -> dict[str, float]:
    """Milliseconds a call, after `history` commands beyond those that build the book."""
    TIERING.prefer_compiled()
    flow = steady_flow(orders)
    with EngineValidator(engine=engine) as validator:
        for command in itertools.islice(flow, orders + history):
            validator.submit(command)
        calls = {"can_send": validator.can_send, "submit": validator.submit}
        costs = [
            [_milliseconds(call, command) for call in calls.values()]
            for command in itertools.islice(flow, _CALLS)
        ]
    return dict(zip(calls, map(statistics.median, zip(*costs, strict=True)), strict=True))


if __name__ == "__main__":
    name, size = (*sys.argv[1:], *("fast", "50")[len(sys.argv) - 1 :])
    for length in _HISTORIES:
        figures = ", ".join(f"{k} {v:.3f} ms" for k, v in measure(name, int(size), length).items())
        print(f"{name}, {size} resting orders, {length:,} commands of history: {figures}")
