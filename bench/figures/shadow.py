"""The speed and memory of shadow mode.

This module imports no numba and holds no log in memory, because the peak memory of a command is
never reported as less than that of the process that started it.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from twinbook.bench.figures.processes import FINDING, PASS, twinbook
from twinbook.bench.figures.table import Table, count, rounded
from twinbook.bench.figures.workspace import Workspace

_ORDERS, _TRADES = "orders.csv", "trades.csv"
_LIFETIME = 2000  # each order is cancelled after so many more have been placed


def _write_orders(folder: Path, rows: Iterable[str]) -> None:
    with (folder / _ORDERS).open("w") as file:
        file.write("id,action,side,price,qty,owner\n")
        file.writelines(rows)


def _churn(commands: int) -> Iterator[str]:
    rng, placed = random.Random(1), 0
    for row in range(commands):
        if row % 2 and placed > _LIFETIME:
            id = row // 2 - _LIFETIME // 2
            yield f"ord-{id},cancel,,,,user-{id % 500}\n"
        else:
            side, centre = ("buy", 99.7) if rng.random() < 0.5 else ("sell", 100.3)
            price, qty = centre + rng.random() - 0.5, 0.001 + 5 * rng.random()
            yield f"ord-{placed},place,{side},{price:.2f},{qty:.3f},user-{placed % 500}\n"
            placed += 1


def _one_trade_in_a_book(orders: int) -> Iterator[str]:
    for id in range(orders):
        yield f"ord-{id},place,sell,{100 + id % 5000},2,user-{id % 500}\n"
    yield "last,place,buy,100,1,taker\n"


def costs(
    space: Workspace, lengths: Sequence[int] = (3_000_000, 12_000_000), book: int = 1_000_000
) -> Table:
    folder = space.folder
    measured = dict.fromkeys(("Processor seconds", "M commands a second", "Peak MB"), rounded)
    table = Table({"Order log": str, "Commands": count, "Resting": count, **measured})

    def measure(name: str, statuses: Sequence[int] = PASS, has_rate: bool = False) -> None:
        # The first run may have to compile.
        runs = [
            twinbook(folder, "shadow", _ORDERS, "--trades", _TRADES, statuses=statuses)
            for _ in range(2)
        ]
        result, seconds = runs[-1].json(), runs[-1].processor_seconds
        rate = result["commands"] / seconds / 1e6 if has_rate else None
        table.add(
            name, result["commands"], result["resting"], seconds, rate, runs[-1].peak_bytes / 1e6
        )

    def replay_and_measure(name: str) -> None:
        twinbook(folder, "replay", _ORDERS, "--trades", _TRADES)
        measure(name, has_rate=True)

    def measure_book(name: str, orders: int, maker: str, statuses: Sequence[int]) -> None:
        _write_orders(folder, _one_trade_in_a_book(orders))
        (folder / _TRADES).write_text(f"taker,maker,price,qty\nlast,{maker},100,1\n")
        measure(name, statuses)

    measure_book("Six rows, to show the cost of starting", 5, "ord-0", PASS)
    for length in lengths:
        size = f"--commands={length}"
        twinbook(folder, "generate", "single-pair-exchange", size, "--out", _ORDERS)
        replay_and_measure("exchange-core CSV")
    for length in lengths:
        _write_orders(folder, _churn(length))
        replay_and_measure("Order CSV, with a new text id on every second row")
    measure_book("A large book with text ids", book, "ord-0", PASS)
    measure_book("The same, ending in an alert", book, "ord-1", FINDING)
    return table
