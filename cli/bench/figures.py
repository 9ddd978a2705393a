"""`twinbook bench figures`."""

import contextlib
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import typer

from twinbook.bench.figures import parts
from twinbook.bench.figures.table import Table, count
from twinbook.bench.figures.workspace import RELEASE
from twinbook.cli.common.output import AGREED, FOUND, INCONCLUSIVE, notice, show
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.settings import usable_cores
from twinbook.oracle.explain.wording import printable


def bench_figures(as_json: bool, flags: dict[str, Any]) -> NoReturn:
    chosen = parts.chosen(flags["only"] or ())
    if flags["list"]:
        _print_list(chosen, as_json)
        raise typer.Exit(AGREED)
    options = {
        "jobs": flags["jobs"] or usable_cores(),
        "against": flags["against"] or RELEASE,
        "peers": tuple(map(_library, flags["engine"] or ())),
    }
    results: dict[str, dict[str, Any]] = {}
    # With --json the tables are still printed as they come, so that a killed run loses nothing.
    out = sys.stderr if as_json else sys.stdout
    with stop_signals(), contextlib.suppress(KeyboardInterrupt):
        for part in chosen:
            notice(f"measuring {part.name}, which takes about {part.minutes} min")
            started, table = time.monotonic(), parts.measure(part, **options)
            results[part.name] = _as_json(table, time.monotonic() - started)
            lines = f"### {part.name}", "", *markdown(table)
            print(*map(printable, lines), sep="\n", file=out, flush=True)
    failed = [name for name, result in results.items() if result["failures"]]
    is_interrupted = len(results) < len(chosen)
    if as_json:
        print(json.dumps({"parts": results, "interrupted": is_interrupted}))
    if failed:
        notice(f"failed: {', '.join(failed)}")
    if is_interrupted:
        notice(f"not measured: {', '.join(part.name for part in chosen[len(results) :])}")
    raise typer.Exit(FOUND if failed else INCONCLUSIVE if is_interrupted else AGREED)


def _library(name: str) -> Path:
    if not Path(name).is_file():
        raise InputError(f"{name}: no such file; here --engine takes the path of a shared library")
    return Path(name).absolute()


def _print_list(chosen: Sequence[parts.Part], as_json: bool) -> None:
    if as_json:
        listed = {part.name: {"minutes": part.minutes, "about": part.about} for part in chosen}
        print(json.dumps({"parts": listed}))
        return
    rows = [(part.name, part.minutes, part.about) for part in chosen]
    total = f"In all, about {sum(part.minutes for part in chosen)} min."
    show(*markdown(Table({"Part": str, "Minutes": count, "Measures": str}, [*rows])), total)


def _as_json(table: Table, seconds: float) -> dict[str, Any]:
    return {
        "rows": [dict(zip(table.columns, row, strict=True)) for row in table.rows],
        "notes": table.notes,
        "skipped": table.skipped,
        "failures": table.failures,
        "seconds": round(seconds, 1),
    }


def _row(cells: Iterable[str]) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)


def markdown(table: Table) -> Iterator[str]:
    """The table and each sentence below it are followed by an empty line."""
    if table.rows:
        writers = table.columns.values()
        yield _row(table.columns)
        yield "|" + "".join("---|" if write is str else "--:|" for write in writers)
        for row in table.rows:
            cells = zip(writers, row, strict=True)
            yield _row("" if value is None else write(value) for write, value in cells)
        yield ""
    skipped = (f"Skipped: {words}." for words in table.skipped)
    for words in (*table.notes, *skipped, *(f"Failed: {words}" for words in table.failures)):
        yield from (*words.splitlines(), "")
