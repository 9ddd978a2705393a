"""How fast commands are validated, in streams and one call at a time."""

from collections.abc import Callable, Sequence

import psutil

from twinbook.bench import validation
from twinbook.bench.figures.building import cpp_example
from twinbook.bench.figures.processes import in_fresh_process
from twinbook.bench.figures.table import Missing, Table, count, rounded
from twinbook.bench.figures.workspace import Workspace, python_example, stdio_example
from twinbook.bench.speed import per_call

_RESTING = 50


def rates(space: Workspace, seconds: float = 5) -> Table:
    table = Table({"Engine": str, "Commands a second": rounded})
    engines: dict[str, Callable[[], object]] = {
        "The fast book": lambda: "fast",
        "C++": lambda: cpp_example(space.folder),
        "examples/python, as a class": python_example,
        "examples/stdio": stdio_example,
    }
    for name, engine in engines.items():
        with table.attempt(name):
            table.add(name, validation.measure(str(engine()), seconds)["validated"])
    return table


def _call_milliseconds(engine: str, histories: Sequence[int], is_pinned: bool) -> list[float]:
    if is_pinned:
        process = psutil.Process()
        if not hasattr(process, "cpu_affinity"):
            raise Missing("Linux")
        process.cpu_affinity((process.cpu_affinity() or [0])[:1])
    return [per_call.measure(engine, _RESTING, history)["submit"] for history in histories]


def call_times(space: Workspace, histories: Sequence[int] = (100, 10_000)) -> Table:
    titles = (f"ms after {count(history)} commands" for history in histories)
    table, engine = Table({"Processes": str, **dict.fromkeys(titles, rounded)}), python_example()
    for name, is_pinned in (("Pinned to one core", True), ("Not pinned", False)):
        with table.attempt(name):
            table.add(name, *in_fresh_process(_call_milliseconds, engine, histories, is_pinned))
    return table
