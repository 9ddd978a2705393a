"""What a new user waits for. Each measurement starts with an empty compile cache."""

import shutil
import sys
import tempfile

from twinbook.bench.figures.processes import FINDING, TWINBOOK, compile_search, run
from twinbook.bench.figures.table import Failed, Table, count, rounded
from twinbook.bench.figures.workspace import Workspace, checkout
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.replay import files_in

_RIGHT, _WRONG = "[order.price].append(order)", "[order.price].insert(0, order)"


def _empty_cache(space: Workspace) -> dict[str, str]:
    return {"TWINBOOK_CACHE": tempfile.mkdtemp(dir=space.folder)}


def first_finding(space: Workspace, seeds: int = 3) -> Table:
    engine = space.folder / "engine"
    shutil.copytree(checkout() / "examples/python", engine, ignore=shutil.ignore_patterns("__*"))
    source = (engine / "simple_book.py").read_text()
    if _RIGHT not in source:
        raise Failed(f"examples/python no longer has `{_RIGHT}`, where the bug is planted")
    (engine / "simple_book.py").write_text(source.replace(_RIGHT, _WRONG))
    table = Table(
        {
            "Seed": count,
            "Seconds until the case is printed": rounded,
            "Seconds until the run ends": rounded,
            "Commands in the case": count,
        }
    )
    for seed in range(1, seeds + 1):
        cases = space.folder / f"cases-{seed}"
        flags = "--engine=adapter.py:Adapter", "--findings=1", f"--seed={seed}", f"--cases={cases}"
        # Notices go to standard error, so the finding is the first output.
        done = run([*TWINBOOK, "fuzz", *flags], engine, FINDING, _empty_cache(space))
        case = read_case(files_in([cases])[0])
        table.add(seed, done.first_output_seconds, done.seconds, len(case.commands))
    return table


def compiling(space: Workspace) -> Table:
    table = Table({"Kernels": str, "Processor seconds": rounded})
    seconds = [job.processor_seconds for job in compile_search(space.folder, _empty_cache(space))]
    for name, each in zip(("Generating", "Playing and comparing"), seconds, strict=True):
        table.add(name, each)
    table.add("All", sum(seconds))
    return table


def first_pytest(space: Workspace, flags: str = "-n auto") -> Table:
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *flags.split(), "fuzz/"]
    done = run(command, checkout(), variables=_empty_cache(space))
    table = Table({"Command": str, "Seconds": rounded})
    table.add(f"`pytest {flags} fuzz/`", done.seconds)
    return table
