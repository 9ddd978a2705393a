"""The fuzzer's power: planted faults, mutants, the exhaustive search and a long replay."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from twinbook.bench.figures.processes import FINDING, compile_search, precompile, twinbook
from twinbook.bench.figures.table import Failed, Table, count, percent, rounded
from twinbook.bench.figures.workspace import Workspace, quietly
from twinbook.bench.power.faults import FaultBudget, Summary, measure_faults
from twinbook.bench.power.mixes import MixSummary, measure_mixes
from twinbook.bench.power.mutants.score import MutantBudget, score_mutants
from twinbook.bench.power.mutants.trials import MutantStatus
from twinbook.bench.power.shortest_flows import LONG
from twinbook.bench.speed.per_call import steady_flow
from twinbook.engines.formats.writer import write_flow
from twinbook.engines.model.commands import Order, Side

_RESTING = 230


def _finite(seconds: float) -> float | None:
    return seconds if seconds < math.inf else None


def faults(
    space: Workspace, names: Sequence[str] = (), seeds: int = 10, seconds: float = 60
) -> Table:
    budget = FaultBudget(seeds=seeds, seconds=seconds, baseline_seconds=0.2)
    rows = measure_faults(names, budget, space.jobs, quietly)
    table = Table(
        {
            "Faults": str,
            "Number": count,
            "Found on every seed": count,
            "By the baseline": count,
            "Always shrunk to the shortest": count,
            "Median seconds": rounded,
            "Slowest find, seconds": rounded,
        }
    )
    short, long = ([row for row in rows if (row.fault in LONG) == each] for each in (False, True))
    for name, group in (("Short", short), ("Long", long), ("All", rows)):
        if group:
            total = Summary.of(group)
            times = (cost.seconds for row in group for cost in row.fuzzer.each)
            slowest = max(filter(math.isfinite, times), default=None)
            counts = total.always_found, total.baseline_always_found, total.always_shortest
            table.add(name, total.faults, *counts, _finite(total.median_seconds), slowest)
    table.notes = [
        f"`{row.fault}` was found on {row.fuzzer.found} of {seeds} seeds."
        for row in rows
        if not row.is_always_found
    ]
    return table


def mixes(space: Workspace, engines: int = 24, seconds: float = 60) -> Table:
    total = MixSummary.of(measure_mixes(engines, seconds, space.jobs, quietly))
    table = Table(
        dict.fromkeys(("Mixes", "Faults", "Shown"), count)
        | {"Share shown": percent, "Findings for each fault shown": rounded}
    )
    share = total.shown / total.faults
    table.add(engines, total.faults, total.shown, share, total.findings_per_fault)
    return table


def mutants(space: Workspace, sample: int | None = None, commands: int | None = None) -> Table:
    budget = MutantBudget(commands, commands) if commands else MutantBudget()
    score = score_mutants(0, sample, budget, space.jobs, quietly)
    fates = {
        "Equivalent": MutantStatus.EQUIVALENT,
        "Killed": MutantStatus.KILLED,
        "Killed only by the audit": MutantStatus.AUDITED,
        "Survived": MutantStatus.SURVIVED,
    }
    table = Table(
        dict.fromkeys(("Mutants", *fates), count)
        | {"Share killed": percent, "Without the audit": percent}
    )
    shares = score.share_killed, score.share(MutantStatus.KILLED)
    table.add(len(score.results), *map(score.count, fates.values()), *shares)
    return table


def exhaustive(space: Workspace, depth: int = 6) -> Table:
    compile_search(space.folder)
    precompile(space.folder, "fuzz", "--exhaustive=2", "--jobs=1")
    result = twinbook(space.folder, "fuzz", f"--exhaustive={depth}", f"--jobs={space.jobs}").json()
    table, proof = (
        Table({"Depth": count, "Sequences": count, "Seconds": rounded}),
        result["exhaustive"],
    )
    table.add(proof["depth_proved"], proof["sequences"], result["seconds"])
    return table


def _write_late_trade(path: Path, commands: int) -> None:
    """Only the last command trades."""
    crossing = Order(id=commands + 1, side=Side.BUY, price=200, qty=1)
    resting = itertools.islice(steady_flow(_RESTING), commands - 1)
    write_flow(path, itertools.chain(resting, [crossing]))


def long_replay(space: Workspace, commands: int = 1_000_000) -> Table:
    _write_late_trade(space.folder / "short.jsonl", 10)
    _write_late_trade(space.folder / "flow.jsonl", commands)
    flags = "--engine=fault:trade-at-taker-price", "--rules=default"
    precompile(space.folder, "replay", "short.jsonl", *flags, "--cases=short", statuses=FINDING)
    done = twinbook(space.folder, "replay", "flow.jsonl", *flags, statuses=FINDING)
    result = done.json()
    if result["commands"] < commands - 1:
        raise Failed(f"the bug showed after only {result['commands']:,} commands")
    table = Table({"Commands in the file": count, "In the case": count, "Seconds": rounded})
    table.add(commands, result["findings"][0]["commands"], done.seconds)
    return table
