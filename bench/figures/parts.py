"""Every part, in the order of docs/figures.md, and how one is run."""

import tempfile
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from twinbook.bench.figures import (
    exchange,
    explaining,
    fast_book,
    finding_bugs,
    first_run,
    libraries,
    long_runs,
    reference,
    shadow,
    side_by_side,
    validation,
)
from twinbook.bench.figures.processes import in_fresh_process
from twinbook.bench.figures.table import Table
from twinbook.bench.figures.workspace import Workspace
from twinbook.engines.errors import InputError


class Part(NamedTuple):
    name: str
    minutes: int  # roughly, on two cores
    measure: Callable[[Workspace], Table]
    about: str


# fmt: off
PARTS = (
    Part("validation", 1, validation.rates, "Commands validated a second, for four engines"),
    Part("per-call", 1, validation.call_times, "One call of EngineValidator"),
    Part("first-finding", 1, first_run.first_finding, "A shallow bug, from an empty cache"),
    Part("compiling", 1, first_run.compiling, "Compiling the search's kernels"),
    Part("first-pytest", 3, first_run.first_pytest, "pytest fuzz/, from an empty cache"),
    Part("side-by-side", 9, side_by_side.fuzzing_rates, "Against another revision and tracebook"),
    Part("reference", 3, reference.agreement, "The compiled engines against the reference"),
    Part("libraries", 4, libraries.commands_compared, "Libraries that are hard to drive"),
    Part("speed-up", 1, long_runs.speed_up, "A search on one core and on all"),
    Part("long-run", 10, long_runs.memory, "The memory of a long search"),
    Part("shadow", 5, shadow.costs, "The speed and memory of shadow mode"),
    Part("faults", 25, finding_bugs.faults, "Planted faults, one at a time"),
    Part("mixes", 13, finding_bugs.mixes, "Planted faults, several at once"),
    Part("mutants", 6, finding_bugs.mutants, "Mutants of the fast book"),
    Part("exhaustive", 2, finding_bugs.exhaustive, "Every sequence of six commands"),
    Part("long-replay", 1, finding_bugs.long_replay, "A bug at the end of a long file"),
    Part("advice", 1, explaining.advice, "How many short planted faults get advice"),
    Part("suspects", 8, explaining.suspects, "The ranking of suspect lines"),
    Part("line-coverage", 2, explaining.line_coverage, "The cost of --coverage"),
    Part("datasets", 5, fast_book.datasets, "The fast book on the standard workloads"),
    Part("huge", 8, fast_book.huge, "The fast book on the largest of them"),
    Part("latency", 1, fast_book.latency, "The fast book's latency"),
    Part("peers", 1, fast_book.peers, "The fast book against each --engine, a minute each"),
    Part("growth", 1, fast_book.growth, "The fast book's costs as it grows"),
    Part("stop-chains", 1, fast_book.stop_chains, "One order that fires many stops"),
    Part("exchange", 2, exchange.speed, "The exchange, with its log and ledgers"),
)
# fmt: on


def chosen(names: Sequence[str]) -> list[Part]:
    """In the order given, or all if there are no names."""
    by_name = {part.name: part for part in PARTS}
    for name in names:
        if name not in by_name:
            raise InputError(f"no part named {name!r}; choose from {', '.join(by_name)}")
    return [by_name[name] for name in dict.fromkeys(names or by_name)]


def measure(part: Part, **options: Any) -> Table:
    """In a process of its own, so that it can neither slow the next part nor end the run.

    `options` are fields of `Workspace`.
    """
    empty = Table()
    with tempfile.TemporaryDirectory(prefix="twinbook-", ignore_cleanup_errors=True) as folder:
        try:
            with empty.attempt(part.name):
                return in_fresh_process(part.measure, Workspace(Path(folder).resolve(), **options))
        except (Exception, SystemExit) as error:  # some benchmarks exit at a wrong answer
            traceback.print_exception(error)
            empty.failures.append(f"{part.name}: {error!r}")
    return empty
