"""The rate of `twinbook fuzz`, against that of another revision and that of tracebook."""

import functools
import importlib
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from twinbook.bench.figures.processes import compile_search, run, twinbook
from twinbook.bench.figures.table import Failed, Missing, Table, rounded
from twinbook.bench.figures.workspace import Workspace, checkout, stdio_example

Rate = Callable[[int, float], float]
"""Commands a second, given a seed and the seconds to run for."""

_TRACEBOOK_PROFILE, _TRACE_LENGTH = "fifo-full-v1", 200
_TRACEBOOK_SERVER = "import tracebook.conformance as t; t.serve_stdio(t.ReferenceEngineAdapter)"


def unpacked(revision: str, folder: Path) -> dict[str, str]:
    """Gives the variables under which Python imports that revision."""
    root, source = checkout(), folder / "revision" / "twinbook"
    if not (shutil.which("git") and (root / ".git").exists()):
        raise Missing("git, and a checkout with its history")
    source.mkdir(parents=True)
    archive = folder / "revision.tar"
    run(["git", "archive", f"--output={archive}", "--end-of-options", revision], root)
    run(["tar", "-xf", archive], source)
    variables = {"PYTHONPATH": str(source.parent)}
    where = "from importlib.util import find_spec; print(find_spec('twinbook.cli').origin)"
    origin = run([sys.executable, "-c", where], folder, variables=variables).output.strip()
    if not Path(origin).is_relative_to(source):
        raise Failed(f"Python imports {origin}, and not the revision")
    return variables


def _twinbook_rate(folder: Path, *flags: str, variables: dict[str, str] | None = None) -> Rate:
    def rate(seed: int, seconds: float) -> float:
        bounds = "--jobs=1", f"--seed={seed}", f"--time={seconds}"
        done = twinbook(folder, "fuzz", *flags, *bounds, variables=variables)
        # Revisions differ in how much of starting up their own `seconds` include.
        return float(done.json()["commands"] / done.seconds)

    return rate


def _tracebook() -> Any:
    try:
        return importlib.import_module("tracebook.conformance")
    except ImportError:
        raise Missing("the package tracebook-conformance") from None


def tracebook_rate(over_stdio: bool, seed: int, seconds: float) -> float:
    """Its campaign tests its own reference. Importing it and writing its report are not timed."""
    tracebook = _tracebook()
    engine = tracebook.ReferenceEngineAdapter
    if over_stdio:
        server = [sys.executable, "-c", _TRACEBOOK_SERVER]
        engine = tracebook.ExternalProcessAdapterFactory(server, timeout_seconds=60)
    compared, started = 0, time.monotonic()
    while not compared or time.monotonic() - started < seconds:
        trace_seed = (seed << 32) + compared
        result = tracebook.run_campaign(engine, _TRACEBOOK_PROFILE, trace_seed, 1, _TRACE_LENGTH)
        if not result.conformant:
            raise Failed("tracebook disagrees with its own reference")
        compared += sum(trace.report.compared_events for trace in result.traces)
    return compared / (time.monotonic() - started)


def _fuzzers(space: Workspace) -> dict[str, Callable[[], Rate]]:
    folder = space.folder
    return {
        "twinbook, on the fast book": lambda: _twinbook_rate(folder),
        f"twinbook at {space.against}, on its fast book": lambda: _twinbook_rate(
            folder, variables=unpacked(space.against, folder)
        ),
        "twinbook, on examples/stdio": lambda: _twinbook_rate(
            folder, f"--engine={stdio_example()}", "--cases=stdio-cases"
        ),
        "tracebook, on its reference over stdio": lambda: functools.partial(tracebook_rate, True),
        "tracebook, on its reference in one process": lambda: functools.partial(
            tracebook_rate, False
        ),
    }


def compared(fuzzers: dict[str, Callable[[], Rate]], rounds: int, seconds: float) -> Table:
    """They take turns, and each ratio is within a round. The first fuzzer must work."""
    ratios = ("The first row's rate over this one's", "Lowest", "Highest")
    table = Table({"Fuzzer": str, "Commands a second": rounded, **dict.fromkeys(ratios, rounded)})
    ready: dict[str, Rate] = {}
    for name, prepare in fuzzers.items():
        with table.attempt(name):
            rate = prepare()
            rate(0, seconds)  # compiles whatever it needs
            ready[name] = rate
    if (first := next(iter(fuzzers))) not in ready:
        return table
    measured = [
        {name: rate(seed, seconds) for name, rate in ready.items()} for seed in range(1, rounds + 1)
    ]
    for name in ready:
        each = [rates[first] / rates[name] for rates in measured]
        typical = statistics.median(rates[name] for rates in measured)
        table.add(name, typical, statistics.median(each), min(each), max(each))
    return table


def fuzzing_rates(space: Workspace, rounds: int = 3, seconds: float = 20) -> Table:
    compile_search(space.folder)
    return compared(_fuzzers(space), rounds, seconds)
