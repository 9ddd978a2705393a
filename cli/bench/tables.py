"""Benchmark results as tables and as JSON."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from twinbook.bench.speed.benchmark import Results
from twinbook.bench.speed.growth import SIZES, Growth
from twinbook.bench.speed.measuring import OFFERED_RATES, PERCENTILES, Figures
from twinbook.oracle.explain.wording import printable

if TYPE_CHECKING:
    from twinbook.bench.speed.exchange import ExchangeFigures

_MOST_ROUNDS_LISTED = 8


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


def _duration(nanoseconds: float) -> str:
    for unit, size in (("s", 1e9), ("ms", 1e6), ("us", 1e3)):
        if nanoseconds >= size:
            return f"{nanoseconds / size:.1f} {unit}"
    return f"{nanoseconds:.0f} ns"


def _rate(per_second: float) -> str:
    return f"{per_second / 1e6:.2f} M/s" if per_second >= 1e6 else f"{per_second / 1e3:.1f} k/s"


def _percentile_name(percentile: float) -> str:
    return "worst" if percentile == 100 else f"{percentile}%"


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
        "latency_nanoseconds": {
            offered: {
                _percentile_name(p): histogram.get_value_at_percentile(p) for p in PERCENTILES
            }
            for offered, histogram in figures.latency.items()
        },
        "resting": figures.resting,
        "book_bytes": figures.book_bytes,
        "process_bytes": figures.process_bytes,
    }


def _summary_rows(engines: Sequence[Figures], baseline: float | None) -> Iterator[list[str]]:
    def row(title: str, cell: Callable[[Any], Any]) -> list[str]:
        return [title, *(cell(figures) or "-" for figures in engines)]

    yield row("", lambda f: f.engine)
    yield row("throughput", lambda f: _rate(f.commands_per_second))
    if baseline and len(engines) > 1:
        yield row("ratio to the first", lambda f: f"{f.commands_per_second / baseline:.3g}")
    rounds = len(engines[0].rounds)
    for number in range(rounds) if rounds <= _MOST_ROUNDS_LISTED else ():
        yield row(f"  round {number + 1}", lambda f: _rate(f.rounds[number]))  # noqa: B023
    if rounds > _MOST_ROUNDS_LISTED:
        yield row(f"  slowest of {rounds} rounds", lambda f: _rate(min(f.rounds)))
        yield row("  fastest", lambda f: _rate(max(f.rounds)))
    for kind in dict.fromkeys(kind for f in engines for kind in f.nanoseconds_by_kind):
        costs = [figures.nanoseconds_by_kind.get(kind) for figures in engines]
        yield [f"mean {kind}", *("-" if cost is None else _duration(cost) for cost in costs)]
    yield row("resting at the end", lambda f: f"{f.resting:,}")
    if any(figures.book_bytes for figures in engines):
        yield row(
            "bytes a resting order",
            lambda f: f.resting and f.book_bytes and f"{f.book_bytes / f.resting:,.0f}",
        )
    if any(figures.process_bytes for figures in engines):
        yield row(
            "its own process", lambda f: f.process_bytes and f"{f.process_bytes / 1e6:,.0f} MB"
        )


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
    print(
        printable(
            f"{results.load}: {results.timed:,} commands timed, after {results.fill:,} of fill"
        ),
        end="\n\n",
    )
    passed = [figures for figures in results.engines if not figures.failure]
    if passed:
        print_table(list(_summary_rows(passed, baseline)))
    for figures in (figures for figures in passed if figures.latency):
        rows = [
            [
                f"  at {_rate(rate)}",
                *(_duration(figures.latency[rate].get_value_at_percentile(p)) for p in PERCENTILES),
            ]
            for rate in OFFERED_RATES
        ]
        print_table([[f"latency of {figures.engine}", *map(_percentile_name, PERCENTILES)], *rows])
    for figures in results.engines:
        if figures.failure or figures.remark:
            words = (
                f"failed verification, so it has no speed: {figures.failure}"
                if figures.failure
                else figures.remark
            )
            print(printable(f"{figures.engine}: {words}"))
    print(
        f"Reading the clock costs {results.clock_nanoseconds:.0f} ns: "
        "the means leave that out, the latencies do not."
    )
    print(
        f"Every answer was checked against the fast book's, "
        f"and {results.confirmed:.0%} of those against the reference's."
    )
    print(f"Peak memory, with the dataset and the checking: {results.peak_bytes / 1e6:,.0f} MB.")


def print_exchange(dataset: str, modes: Sequence["ExchangeFigures"], as_json: bool) -> None:
    baseline = modes[0].commands_per_second
    if as_json:
        engines = [
            _engine_json(f, baseline) | ({} if f.failure else {"stage_seconds": f.stage_seconds})
            for f in modes
        ]
        print(json.dumps({"dataset": dataset, "commands_per_second": baseline, "engines": engines}))
        return
    print(f"{dataset}: {modes[0].commands:,} commands, with the log and both ledgers written\n")
    passed = [(f, rate) for f in modes if (rate := f.commands_per_second)]
    rows = [
        ["", *(f.engine for f, _ in passed)],
        ["seconds", *(f"{f.commands / rate:.2f}" for f, rate in passed)],
        ["throughput", *(_rate(rate) for _, rate in passed)],
    ]
    for stage in passed[0][0].stage_seconds if passed else ():
        shares = (
            (f.stage_seconds[stage], sum(f.stage_seconds.values()), f.commands) for f, _ in passed
        )
        rows.append(
            [
                f"  {stage}",
                *(f"{part / whole:.0%}, {_duration(part / n * 1e9)}" for part, whole, n in shares),
            ]
        )
    print_table(rows)
    for figures in modes:
        verdict = f"failed, so it has no speed: {figures.failure}" if figures.failure else "passed"
        print(f"{figures.engine}: the audit {verdict}")


def print_growth(engines: Sequence[Growth], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"engines": [_growth_json(growth) for growth in engines]}))
        return
    for growth in engines:
        if growth.failure:
            print(
                printable(
                    f"{growth.engine}: failed verification, so it has no speed: {growth.failure}"
                )
            )
            continue
        sizes = [
            size for size in SIZES if any(size in curve.nanoseconds for curve in growth.curves)
        ]
        rows = [
            [
                f"  {curve.operation}, {curve.shape}",
                *(
                    _duration(curve.nanoseconds[s]) if s in curve.nanoseconds else "-"
                    for s in sizes
                ),
                "LINEAR" if curve.is_linear else "",
            ]
            for curve in growth.curves
        ]
        print_table([[growth.engine, *(f"{size:,}" for size in sizes), ""], *rows])
    flagged = [growth.engine for growth in engines if any(c.is_linear for c in growth.curves)]
    print(printable(f"Grows linearly with the book: {', '.join(flagged) or 'nothing'}"))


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
