"""Benchmark results as tables and as JSON."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from twinbook.bench.speed.benchmark import Results
from twinbook.bench.speed.exchange import ExchangeFigures
from twinbook.bench.speed.growth import Growth
from twinbook.bench.speed.measuring import Figures
from twinbook.cli.common.output import show
from twinbook.oracle.explain.wording import printable

_PERCENTILES = {f"{p}%": p for p in (50, 90, 99, 99.9, 99.99)} | {"worst": 100}
_MOST_ROUNDS_LISTED = 8
_UNVERIFIED = "failed verification, so no speed is reported"


@contextlib.contextmanager
def status() -> Iterator[Callable[[str], None]]:
    """A line that says what is going on. A spinner's thread would disturb the timing."""
    with Live(
        console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stderr=False
    ) as live:
        yield lambda words: live.update(Text(printable(words)), refresh=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [
        max(len(row[column]) for row in rows if column < len(row)) for column in range(len(rows[0]))
    ]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=False))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())
    print()


def _print_columns(columns: Sequence[dict[str, str]]) -> None:
    """Each column maps the titles of rows to its cells, and need not have every row."""
    if titles := dict.fromkeys(title for column in columns for title in column):
        print_table([[title, *(column.get(title, "-") for column in columns)] for title in titles])


def _duration(nanoseconds: float) -> str:
    for unit, size in (("s", 1e9), ("ms", 1e6), ("us", 1e3)):
        if nanoseconds >= size:
            return f"{nanoseconds / size:.1f} {unit}"
    return f"{nanoseconds:.0f} ns"


def _rate(per_second: float) -> str:
    return f"{per_second / 1e6:.2f} M/s" if per_second >= 1e6 else f"{per_second / 1e3:.1f} k/s"


def _percentiles(histogram: Any) -> dict[str, int]:
    return {name: histogram.get_value_at_percentile(p) for name, p in _PERCENTILES.items()}


def _engine_json(figures: Figures, baseline: float | None) -> dict[str, Any]:
    rate = figures.commands_per_second
    if rate is None:
        return {"engine": figures.engine, "commands_per_second": None, "failure": figures.failure}
    return {
        "engine": figures.engine,
        "commands_per_second": rate,
        "ratio": baseline and rate / baseline,
        "failure": None,
        "commands": figures.commands,
        "remark": figures.remark,
        "rounds": figures.rounds,
        "nanoseconds_by_kind": figures.nanoseconds_by_kind,
        "latency_nanoseconds": {rate: _percentiles(each) for rate, each in figures.latency.items()},
        "resting": figures.resting,
        "book_bytes": figures.book_bytes,
        "process_bytes": figures.process_bytes,
    }


def _engine_column(figures: Figures, baseline: float | None) -> dict[str, str]:
    rate, rounds = figures.commands_per_second or 0, figures.rounds
    column = {"": figures.engine, "throughput": _rate(rate)}
    if baseline:
        column["ratio to the first"] = f"{rate / baseline:.3g}"
    if len(rounds) <= _MOST_ROUNDS_LISTED:
        column |= {f"  round {number}": _rate(each) for number, each in enumerate(rounds, 1)}
    else:
        column[f"  slowest of {len(rounds)} rounds"] = _rate(min(rounds))
        column["  fastest"] = _rate(max(rounds))
    column["resting at the end"] = f"{figures.resting:,}"
    if figures.book_bytes and figures.resting:
        column["bytes a resting order"] = f"{figures.book_bytes / figures.resting:,.0f}"
    if figures.process_bytes:
        column["memory of its process"] = f"{figures.process_bytes / 1e6:,.0f} MB"
    costs = figures.nanoseconds_by_kind
    return column | {f"mean {kind}": _duration(cost) for kind, cost in costs.items()}


def print_results(results: Results, as_json: bool) -> None:
    baseline = results.engines[0].commands_per_second
    if as_json:
        document = {
            "dataset": results.load,
            "commands": results.timed,
            "fill_commands": results.fill,
            "commands_per_second": baseline,
            "clock_nanoseconds": results.clock_nanoseconds,
            "share_confirmed_by_reference": results.confirmed,
            "peak_bytes": results.peak_bytes,
            "engines": [_engine_json(figures, baseline) for figures in results.engines],
        }
        print(json.dumps(document))
        return
    show(f"{results.load}: {results.timed:,} commands timed, after {results.fill:,} of fill", "")
    passed = [figures for figures in results.engines if not figures.failure]
    _print_columns([_engine_column(each, baseline if len(passed) > 1 else None) for each in passed])
    for figures in (figures for figures in passed if figures.latency):
        rows = [[f"latency of {figures.engine}", *_PERCENTILES]]
        for rate, histogram in figures.latency.items():
            rows.append([f"  at {_rate(rate)}", *map(_duration, _percentiles(histogram).values())])
        print_table(rows)
    for figures in results.engines:
        if words := f"{_UNVERIFIED}: {figures.failure}" if figures.failure else figures.remark:
            show(f"{figures.engine}: {words}")
    show(
        f"Reading the clock costs {results.clock_nanoseconds:.0f} ns. "
        "That is subtracted from the means, but not from the latencies.",
        "Every answer was checked against the fast book's, "
        f"and {results.confirmed:.0%} of those against the reference's.",
        f"Peak memory, with the dataset and the checking: {results.peak_bytes / 1e6:,.0f} MB.",
    )


def _exchange_column(figures: ExchangeFigures, rate: float) -> dict[str, str]:
    seconds, whole = figures.commands / rate, sum(figures.stage_seconds.values())
    return {"": figures.engine, "seconds": f"{seconds:.2f}", "throughput": _rate(rate)} | {
        f"  {stage}": f"{part / whole:.0%}, {_duration(part / figures.commands * 1e9)}"
        for stage, part in figures.stage_seconds.items()
    }


def print_exchange(dataset: str, modes: Sequence[ExchangeFigures], as_json: bool) -> None:
    baseline = modes[0].commands_per_second
    if as_json:
        engines = [
            _engine_json(f, baseline) | ({} if f.failure else {"stage_seconds": f.stage_seconds})
            for f in modes
        ]
        print(json.dumps({"dataset": dataset, "commands_per_second": baseline, "engines": engines}))
        return
    print(f"{dataset}: {modes[0].commands:,} commands, with the log and both ledgers written\n")
    _print_columns([_exchange_column(f, rate) for f in modes if (rate := f.commands_per_second)])
    for figures in modes:
        failed = f"failed, so no speed is reported: {figures.failure}"
        print(f"{figures.engine}: the audit {failed if figures.failure else 'passed'}")


def print_growth(engines: Sequence[Growth], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"engines": [_growth_json(growth) for growth in engines]}))
        return
    for growth in engines:
        if growth.failure:
            show(f"{growth.engine}: {_UNVERIFIED}: {growth.failure}")
            continue
        sizes = sorted({size for curve in growth.curves for size in curve.nanoseconds})
        rows = [[growth.engine, *(f"{size:,}" for size in sizes), ""]]
        for curve in growth.curves:
            costs = (
                _duration(curve.nanoseconds[s]) if s in curve.nanoseconds else "-" for s in sizes
            )
            rows.append([f"  {curve.operation}, {curve.shape}", *costs, "LINEAR" * curve.is_linear])
        print_table(rows)
    flagged = [growth.engine for growth in engines if growth.is_linear]
    show(f"Grows linearly with the book: {', '.join(flagged) or 'nothing'}")


def _growth_json(growth: Growth) -> dict[str, Any]:
    curves = [
        {
            "operation": c.operation,
            "shape": c.shape,
            "nanoseconds": c.nanoseconds,
            "exponent": c.exponent,
            "linear": c.is_linear,
        }
        for c in growth.curves
    ]
    return {"engine": growth.engine, "failure": growth.failure, "curves": curves}
