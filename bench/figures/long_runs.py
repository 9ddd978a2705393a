"""How a search gains from more cores, and what memory it takes as it goes on."""

import contextlib
import time

import psutil

from twinbook.bench.figures.processes import compile_search, twinbook
from twinbook.bench.figures.table import Missing, Table, count, rounded
from twinbook.bench.figures.workspace import Workspace

_SAMPLES = 200


def speed_up(space: Workspace, seconds: float = 15) -> Table:
    if space.jobs < 2:
        raise Missing("two cores or more")
    compile_search(space.folder)
    table, rates = Table({"Jobs": count, "Commands a second": rounded, "Speed-up": rounded}), []
    for jobs in (1, space.jobs):
        flags = f"--jobs={jobs}", "--seed=1", f"--time={seconds}"
        result = twinbook(space.folder, "fuzz", *flags).json()
        rates.append(result["commands"] / result["seconds"])
        table.add(jobs, rates[-1], rates[-1] / rates[0])
    return table


def _resident_bytes(pid: int) -> int:
    process, total = psutil.Process(pid), 0
    for each in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += each.memory_info().rss
    return total


def memory(space: Workspace, seconds: float = 600) -> Table:
    compile_search(space.folder)
    samples, started = list[int](), time.monotonic()

    def sample(pid: int) -> None:
        if time.monotonic() - started >= len(samples) * seconds / _SAMPLES:
            samples.append(_resident_bytes(pid))

    flags = "--jobs=1", "--seed=1", f"--time={seconds}", "--campaign=campaign.json"
    done = twinbook(space.folder, "fuzz", *flags, watch=sample)
    result = done.json()
    sizes = [samples[len(samples) * tenths // 10] for tenths in (1, 5, 9)]
    sizes.append(max(done.peak_bytes, *samples))
    table = Table(
        {"Minutes": rounded, "M commands": rounded, "Situations never reached": count}
        | dict.fromkeys(("MB at 10% of the time", "At 50%", "At 90%", "At the peak"), rounded)
    )
    figures = result["seconds"] / 60, result["commands"] / 1e6, len(result["never_reached"])
    table.add(*figures, *(size / 1e6 for size in sizes))
    return table
