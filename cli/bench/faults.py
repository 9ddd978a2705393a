"""`twinbook bench faults`."""

import json
import math
from typing import Any, NoReturn

import attrs
import typer

from twinbook.bench.power.faults import (
    FaultBudget,
    FaultRow,
    SearchCost,
    SearchCosts,
    Summary,
    measure_faults,
)
from twinbook.bench.power.mixes import (
    CRASH,
    FLAKE,
    IN_EVERY_TRADE,
    MixRow,
    MixSummary,
    measure_mixes,
)
from twinbook.bench.power.shortest_flows import LONG
from twinbook.cli.bench import tables
from twinbook.cli.common.output import AGREED, FOUND
from twinbook.engines.errors import InputError
from twinbook.fuzz.settings import parse_duration, usable_cores

_USUAL_MIXES = 24
_HARD = {CRASH: "a crash", FLAKE: "a flake", IN_EVERY_TRADE: "one in every trade"}
_HEADINGS = (
    ("", "", "commands", "", "seconds", "", "minimal", "shortest", "uniform", "", ""),
    ("fault", "found", *("median", "worst") * 2, "case", "known", "found", "commands", "seconds"),
)


def bench_faults(
    as_json: bool,
    fault: list[str] | None,
    seeds: int | None,
    time: str | None,
    baseline_time: str | None,
    jobs: int | None,
    mixes: int | None,
) -> NoReturn:
    budget = FaultBudget(
        seeds=seeds or 10,
        seconds=parse_duration("60s" if time is None else time),
        baseline_seconds=parse_duration("1s" if baseline_time is None else baseline_time),
    )
    if mixes and (fault or seeds or baseline_time):
        raise InputError(
            "--mixes chooses its own faults: drop --fault, --seeds and --baseline-time"
        )
    jobs, count = jobs or usable_cores(), mixes or (0 if fault else _USUAL_MIXES)
    with tables.status() as say:
        rows = measure_faults(fault or (), budget, jobs, say) if not mixes else []
        mixed = measure_mixes(count, budget.seconds, jobs, say) if count else []
    figures: dict[str, Any] = attrs.asdict(budget)
    is_good = True
    if rows:
        summary = Summary.of(rows)
        is_good = summary.always_found == summary.faults
        figures |= {"summary": _plain(summary), "faults": list(map(_row_json, rows))}
        if not as_json:
            tables.print_table([*_HEADINGS, *map(_cells, rows)])
            print(*_summary_lines(rows, summary, budget), sep="\n", end="\n" * (1 + bool(mixed)))
    if mixed:
        totals = MixSummary.of(mixed)
        is_good &= totals.is_good
        figures |= {"mixes": [row._asdict() for row in mixed], "mixes_summary": totals._asdict()}
        if not as_json:
            _print_mixes(mixed, totals, budget)
    if as_json:
        print(json.dumps(figures))
    raise typer.Exit(AGREED if is_good else FOUND)


def _print_mixes(rows: list[MixRow], totals: MixSummary, budget: FaultBudget) -> None:
    table = [["mix", "faults", "shown", "findings", "commands", "among them"]]
    for number, row in enumerate(rows, 1):
        counts = len(row.faults), len(row.faults) - len(row.missed), row.findings, row.commands
        hard = ", ".join(words for name, words in _HARD.items() if name in row.faults)
        table.append([str(number), *map(_figure, counts), hard])
    tables.print_table(table)
    print(
        f"Shown within {budget.seconds:g} s: {totals.shown} of {totals.faults} faults "
        f"({totals.shown / totals.faults:.1%})",
        f"Findings: {totals.findings}, or {totals.findings_per_fault:.2f} for each fault shown; "
        f"{sum(row.unattributed for row in rows)} of them need several faults at once",
        *(
            f"Missed in mix {number}: {', '.join(row.missed)} (of fault:{'+'.join(row.faults)})"
            for number, row in enumerate(rows, 1)
            if row.missed
        ),
        sep="\n",
    )


def _plain(figures: Summary | SearchCost) -> dict[str, float | None]:
    return {k: None if math.isinf(v) else round(v, 4) for k, v in figures._asdict().items()}


def _costs_json(costs: SearchCosts) -> dict[str, Any]:
    return {"found": costs.found, "median": _plain(costs.median), "worst": _plain(costs.worst)}


def _row_json(row: FaultRow) -> dict[str, Any]:
    return {
        "fault": row.fault,
        **_costs_json(row.fuzzer),
        "case_sizes": row.case_sizes,
        "shortest_known": row.shortest_known,
        "baseline": _costs_json(row.baseline),
    }


def _figure(value: float, decimals: int = 0) -> str:
    return "-" if math.isinf(value) else f"{value:,.{decimals}f}"


def _cells(row: FaultRow) -> list[str]:
    ours, uniform, sizes = row.fuzzer, row.baseline, row.case_sizes or (math.inf,)
    return [
        row.fault,
        f"{ours.found}/{len(ours.each)}",
        *(_figure(cost.commands) for cost in (ours.median, ours.worst)),
        *(_figure(cost.seconds, 2) for cost in (ours.median, ours.worst)),
        " to ".join(map(_figure, sorted({min(sizes), max(sizes)}))),
        _figure(row.shortest_known),
        f"{uniform.found}/{len(uniform.each)}",
        _figure(uniform.median.commands),
        _figure(uniform.median.seconds, 2),
    ]


def _summary_lines(rows: list[FaultRow], summary: Summary, budget: FaultBudget) -> list[str]:
    of_all, median = f"of {summary.faults}", summary.median_seconds
    lines = [
        f"Found on every seed within {budget.seconds:g} s: {summary.always_found} {of_all}",
        f"The median fault: {'missed' if math.isinf(median) else f'{median:.2f} s'}",
        f"Shrunk to the shortest known flow every time: {summary.always_shortest} {of_all} "
        f"({summary.always_shortest / summary.faults:.0%})",
        f"Found on every seed by uniform orders within {budget.baseline_seconds:g} s: "
        f"{summary.baseline_always_found} {of_all}",
    ]
    if long := [row.fault for row in rows if row.fault in LONG]:
        lines.append(f"Shrunk only on the first seed that found them: {', '.join(long)}")
    if missed := [row.fault for row in rows if not row.is_always_found]:
        lines.append(f"Missed: {', '.join(missed)}")
    return lines
