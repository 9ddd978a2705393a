"""The speed of the fast book, alone and beside other libraries."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil

from twinbook.bench.figures.building import cpp_example
from twinbook.bench.figures.processes import FINDING, PASS, twinbook
from twinbook.bench.figures.table import Failed, Missing, Table, count, rounded
from twinbook.bench.figures.workspace import Workspace, native_workload
from twinbook.engines.compiled.codes import EventKind
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules

_ONE_PAIR, _NATIVE = "single-pair-exchange", ("normal.bin", "flash-crash.bin")
_DATASETS = (_ONE_PAIR, *_NATIVE, "spot-highbal", "medium --interleave", "large")
_HUGE_BYTES = 15e9
_CHAIN_REPEATS = 3


def _bench(space: Workspace, *arguments: object) -> Any:
    # A forked library would pay, while it is timed, for copying each page that it writes to.
    unforked, statuses = {"TWINBOOK_NO_FORK": "1"}, PASS + FINDING
    done = twinbook(space.folder, "bench", *arguments, statuses=statuses, variables=unforked)
    result = done.json()
    for engine in result["engines"]:
        if engine["failure"]:
            raise Failed(f"{engine['engine']} failed verification: {engine['failure']}")
    return result


def datasets(space: Workspace, names: Sequence[str] = _DATASETS, flags: str = "") -> Table:
    titles = (
        *("M commands a second", "Speed relative to C++", "Cheapest kind, ns", "Dearest kind, ns"),
        *("Bytes a resting order", "Peak MB"),
    )
    table, beside = Table({"Dataset": str, **dict.fromkeys(titles, rounded)}), []
    if any(name in (_ONE_PAIR, *_NATIVE) for name in names):
        with table.attempt("The speed relative to C++"):
            beside = [f"--engine={cpp_example(space.folder)}"]
    for name in names:
        with table.attempt(name):
            dataset = [str(native_workload(name))] if name in _NATIVE else name.split()
            engines = ["--engine=fast", *(beside if name in (_ONE_PAIR, *_NATIVE) else ())]
            result = _bench(space, *dataset, *engines, "--no-latency", *flags.split())
            fast, *others = result["engines"]
            costs = fast["nanoseconds_by_kind"].values()
            table.add(
                f"`{name}`",
                fast["commands_per_second"] / 1e6,
                1 / others[0]["ratio"] if others else None,
                *(min(costs), max(costs)),
                fast["book_bytes"] / fast["resting"],
                result["peak_bytes"] / 1e6,
            )
    return table


def huge(space: Workspace, name: str = "huge", needed_bytes: float = _HUGE_BYTES) -> Table:
    if psutil.virtual_memory().available < needed_bytes:
        raise Missing(f"{needed_bytes / 1e9:.0f} GB of free memory")
    return datasets(space, [name])


def latency(space: Workspace, commands: int = 3_000_000) -> Table:
    (fast,) = _bench(space, _ONE_PAIR, f"--commands={commands}", "--rounds=1")["engines"]
    percentiles = {"Median, ns": "50%", "99%": "99%", "99.9%": "99.9%"}
    table = Table({"Commands offered a second": count, **dict.fromkeys(percentiles, rounded)})
    for rate, times in fast["latency_nanoseconds"].items():
        table.add(int(rate), *(times[key] for key in percentiles.values()))
    return table


def peers(space: Workspace, workloads: Sequence[Path] = (), rounds: int = 15) -> Table:
    """Each library has a run of its own, so that one that fails costs only its own rows."""
    workloads = workloads or list(map(native_workload, _NATIVE))
    titles = ("Its M commands a second", "The fast book's", "The fast book's relative speed")
    table = Table({"Library": str, "Workload": str, **dict.fromkeys(titles, rounded)})
    libraries = [(library.name, library) for library in space.peers]
    with table.attempt("examples/cpp"):
        libraries.insert(0, ("examples/cpp", cpp_example(space.folder)))
    for name, library in libraries:
        for workload in workloads:
            with table.attempt(f"{name} on {workload.name}"):
                flags = "--engine=fast", f"--engine={library}", "--no-latency", f"--rounds={rounds}"
                fast, peer = _bench(space, workload, *flags)["engines"]
                rates = (each["commands_per_second"] / 1e6 for each in (peer, fast))
                table.add(name, workload.name, *rates, 1 / peer["ratio"])
                if peer["remark"]:
                    table.notes.append(f"{name} on {workload.name}: {peer['remark']}.")
    return table


def growth(space: Workspace, largest: int = 1_000_000) -> Table:
    curves = _bench(space, "growth", f"--largest={largest}")["engines"][0]["curves"]
    size = min(max(map(int, curve["nanoseconds"])) for curve in curves)
    costs = [curve["nanoseconds"][str(size)] for curve in curves]
    table = Table(
        {"Resting orders": count, "Cheapest operation, ns": rounded, "Dearest, ns": rounded}
        | {"Flagged as linear": count}
    )
    table.add(size, min(costs), max(costs), sum(curve["linear"] for curve in curves))
    return table


def _chain_seconds(driver: FastDriver, length: int) -> float:
    """Each stop buys the one lot at the next price, and that fires the next stop."""
    models = [
        Order(id=0, side=Side.SELL, price=1, qty=1),
        Order(id=0, side=Side.BUY, qty=1, stop=1),
    ]
    rows = Flow.of(models).rows
    asks, stops = rows[:1].repeat(length + 1), rows[1:].repeat(length)
    asks["id"] = asks["price"] = range(1, length + 2)
    stops["stop"], stops["id"] = range(1, length + 1), range(2 * length, 3 * length)
    driver.reset(Rules())
    driver.play(Flow(asks))
    driver.play(Flow(stops))
    trigger, started = Flow.of([Order(id=0, side=Side.BUY, qty=1)]), time.perf_counter()
    events = driver.play(trigger).events
    seconds = time.perf_counter() - started
    if (trades := int((events["kind"] == EventKind.TRADE).sum())) != length + 1:
        raise Failed(f"a chain of {length:,} stops made {trades:,} trades")
    return seconds


def stop_chains(space: Workspace, lengths: Sequence[int] = (10_000, 100_000, 1_000_000)) -> Table:
    TIERING.prefer_compiled()
    table, driver = Table({"Stops in the chain": count, "ms": rounded}), FastDriver()
    for length in lengths:
        table.add(length, 1000 * min(_chain_seconds(driver, length) for _ in range(_CHAIN_REPEATS)))
    return table
