"""Gets the kernels of a search ready, so that this is not charged to its time budget.

What is not in the cache is compiled by two other processes. Meanwhile the search makes a start by
interpreting the kernels, and it changes over to each one as that arrives in the cache.
"""

import atexit
import contextlib
import functools
import gc
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from filelock import FileLock

from twinbook.engines.compiled import activity
from twinbook.engines.compiled.cache import cache_root
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.fast import driver as fast, growth
from twinbook.engines.loading import load_engine
from twinbook.engines.model.commands import Clear
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.reference.compiled import driver as twin
from twinbook.fuzz.settings import usable_cores
from twinbook.fuzz.streams import generator
from twinbook.fuzz.streams.profiles import EXCHANGE_CORE
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.fuzz.workloads import symbol_flow, translation
from twinbook.oracle.compare import difference
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.coverage import classifier
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.invariants import auditor

_HEAD_START_SECONDS = 8  # in which the search keeps a core, since most first bugs are shallow

_is_awaited = threading.Event()


def _generate() -> None:
    schedule = Schedule(0, Rules(), ["mixed"])
    schedule.stream(0, [Feature.CLEAR], EXCHANGE_CORE)
    schedule.stream(0)


def _compare() -> None:
    Comparison(load_engine("fast")).check(Flow.of([Clear()]), Rules())
    fast.FastDriver().reserve(orders=4096, symbols=1)


def _classify() -> None:
    classifier.Classifier(Limits()).classify(Flow.of([Clear()]), Rules())


# What each process calls, and the kernels that this compiles. They take about equally long.
_JOBS: list[dict[Callable[[], None], list[Any]]] = [
    {_generate: [symbol_flow.fill_symbol, translation.translate_rows, generator.fill_stream]},
    {
        _compare: [
            twin.play_rows,
            auditor.audit_rows,
            difference.identical,
            fast.empty,
            fast.play_rows,
            growth.rehash,
        ],
        _classify: [classifier.classify_rows],
    },
]
KERNELS = [kernel for job in _JOBS for kernels in job.values() for kernel in kernels]


def _is_done(job: int) -> bool:
    return all(kernel.is_cached() for kernels in _JOBS[job].values() for kernel in kernels)


def _progress() -> str:
    return f"{sum(kernel.is_cached() for kernel in KERNELS)} of {len(KERNELS)} kernels done"


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _see_job_done(job: int) -> None:
    """If several processes wait for a job, one starts it. If it fails, each compiles for itself."""
    if job and job + 1 >= usable_cores():
        _is_awaited.wait(_HEAD_START_SECONDS)
    with contextlib.suppress(OSError), FileLock(cache_root() / f"compiling-{job}.lock"):
        if not _is_done(job):
            command, quiet = [sys.executable, "-P", "-m", __name__, str(job)], subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_stop, process)
            process.wait()


def _wait_for(jobs: list[threading.Thread]) -> None:
    with activity.compiling(_progress):
        for job in jobs:
            job.join()
    TIERING.is_on = TIERING.has_background_jobs = False


@functools.cache
def start_compiling() -> threading.Thread | None:
    """Returns a thread that ends when the compiling does, or None if there is none to do."""
    missing = [job for job in range(len(_JOBS)) if not _is_done(job)]
    if not missing:
        return None
    activity.track_compiling()
    activity.announce()
    TIERING.has_background_jobs = True
    jobs = [threading.Thread(target=_see_job_done, args=(job,), daemon=True) for job in missing]
    waiting = threading.Thread(target=_wait_for, args=(jobs,), daemon=True)
    for thread in (*jobs, waiting):
        thread.start()
    return waiting


def warm_up(may_interpret: bool = False) -> None:
    """Loads the kernels. If they are still being compiled, it waits unless it `may_interpret`."""
    if waiting := start_compiling():
        if may_interpret and TIERING.is_on:
            return
        _is_awaited.set()
        waiting.join()
    _load()


@functools.cache
def _load() -> None:
    TIERING.is_on = False
    _generate()
    _compare()
    # numba leaves many objects behind, which every full collection would walk again.
    gc.freeze()


if __name__ == "__main__":
    TIERING.is_on = False
    for call in _JOBS[int(sys.argv[1])]:
        call()
