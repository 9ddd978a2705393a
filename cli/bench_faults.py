"""`twinbook bench faults`."""

import json
import math
from typing import Any, NoReturn

import attrs
import typer

from twinbook.bench.faults import Budget, Efforts, FaultRow, Summary, measure_faults
from twinbook.bench.shortest_flows import LONG
from twinbook.cli import bench_output
from twinbook.cli.output import AGREED, FOUND
from twinbook.fuzz.settings import parse_duration, usable_cores

_HEADINGS = (
    ("", "", "commands", "", "seconds", "", "minimal", "shortest", "uniform", "", ""),
    ("fault", "found", *("median", "worst") * 2, "case", "known", "found", "commands", "seconds"),
)


def bench_faults(
    faults: list[str] | None,
    seeds: int | None,
    time: str | None,
    baseline_time: str | None,
    jobs: int | None,
    as_json: bool,
) -> NoReturn:
    budget = Budget(
        seeds=seeds or 10,
        seconds=parse_duration("60s" if time is None else time),
        baseline_seconds=parse_duration("1s" if baseline_time is None else baseline_time),
    )
    with bench_output.status() as say:
        rows = measure_faults(faults or (), budget, jobs or usable_cores(), say)
    summary = Summary.of(rows)
    if as_json:
        figures = {**attrs.asdict(budget), "summary": _plain(summary._asdict())}
        print(json.dumps({**figures, "faults": [_row_json(row) for row in rows]}))
    else:
        bench_output.print_table([*_HEADINGS, *map(_cells, rows)])
        print(*_summary_lines(rows, summary, budget), sep="\n")
    raise typer.Exit(AGREED if summary.always_found == summary.faults else FOUND)


def _plain(figures: dict[str, float]) -> dict[str, float | None]:
    return {name: None if math.isinf(value) else round(value, 4) for name, value in figures.items()}


def _efforts_json(efforts: Efforts) -> dict[str, Any]:
    median, worst = _plain(efforts.median._asdict()), _plain(efforts.worst._asdict())
    return {"found": efforts.found, "median": median, "worst": worst}


def _row_json(row: FaultRow) -> dict[str, Any]:
    return {
        "fault": row.fault,
        **_efforts_json(row.fuzzer),
        "case_sizes": row.case_sizes,
        "shortest_known": row.shortest_known,
        "baseline": _efforts_json(row.baseline),
    }


def _figure(value: float, decimals: int = 0) -> str:
    return "-" if math.isinf(value) else f"{value:,.{decimals}f}"


def _cells(row: FaultRow) -> list[str]:
    ours, uniform, sizes = row.fuzzer, row.baseline, row.case_sizes or (math.inf,)
    return [
        row.fault,
        f"{ours.found}/{len(ours.each)}",
        *(_figure(effort.commands) for effort in (ours.median, ours.worst)),
        *(_figure(effort.seconds, 2) for effort in (ours.median, ours.worst)),
        " to ".join(map(_figure, sorted({min(sizes), max(sizes)}))),
        _figure(row.shortest_known),
        f"{uniform.found}/{len(uniform.each)}",
        _figure(uniform.median.commands),
        _figure(uniform.median.seconds, 2),
    ]


def _summary_lines(rows: list[FaultRow], summary: Summary, budget: Budget) -> list[str]:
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
