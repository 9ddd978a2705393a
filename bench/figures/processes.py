"""Runs commands as a user would, and records what they cost."""

import contextlib
import json
import multiprocessing
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

from twinbook.bench.figures.table import Failed

TWINBOOK = (sys.executable, "-m", "twinbook.cli.main")
PASS, FINDING = (0,), (1,)

_POLL_SECONDS = 0.01
_LINES_QUOTED = 5
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024

Result = TypeVar("Result")


class Run(NamedTuple):
    output: str
    seconds: float
    first_output_seconds: float
    processor_seconds: float  # with the children that it waited for
    peak_bytes: int  # never below that of the process that started it, which must stay small

    def json(self) -> Any:
        return json.loads(self.output)


def run(
    command: Sequence[object],
    folder: Path,
    statuses: Collection[int] = PASS,
    variables: Mapping[str, str] | None = None,
    watch: Callable[[int], None] | None = None,
) -> Run:
    """`watch` is called with the process's id, again and again while it runs."""
    words, environment = list(map(str, command)), {**os.environ, **(variables or {})}
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        started, silent_until = time.monotonic(), 0.0
        process = subprocess.Popen(
            words, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=err
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if watch:
                watch(process.pid)
            time.sleep(_POLL_SECONDS)
            if not os.fstat(out.fileno()).st_size:
                silent_until = time.monotonic() - started
        seconds, (_, status, usage) = time.monotonic() - started, ended
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        output, errors = (file.read().decode(errors="replace") for file in (out, err))
    if process.returncode not in statuses:
        last = [line for text in (output, errors) for line in text.splitlines()[-_LINES_QUOTED:]]
        raise Failed("\n".join([f"{shlex.join(words)} exited with {process.returncode}", *last]))
    processor_seconds = usage.ru_utime + usage.ru_stime
    return Run(output, seconds, silent_until, processor_seconds, usage.ru_maxrss * _MAXRSS_BYTES)


def twinbook(folder: Path, *arguments: object, **options: Any) -> Run:
    return run([*TWINBOOK, *arguments, "--json"], folder, **options)


def precompile(folder: Path, *arguments: object, statuses: Collection[int] = PASS) -> None:
    """Runs a short command so that the kernels that it uses are in the cache."""
    twinbook(folder, *arguments, statuses=statuses, variables={"TWINBOOK_INTERPRET": "0"})


def compile_search(folder: Path, variables: Mapping[str, str] | None = None) -> list[Run]:
    """Fills the cache, so that a search that is timed does not begin by interpreting."""
    command = (sys.executable, "-m", "twinbook.fuzz.campaign.warm_up")
    return [run([*command, job], folder, variables=variables) for job in (0, 1)]


def in_fresh_process(function: Callable[..., Result], *arguments: object) -> Result:
    """Raises what the function raises, or `BrokenProcessPool` if its process dies."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        worker = psutil.Process(pool.submit(os.getpid).result())
        with _killed_if_interrupted(worker):
            return pool.submit(function, *arguments).result()


@contextlib.contextmanager
def _killed_if_interrupted(process: psutil.Process) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        with contextlib.suppress(psutil.NoSuchProcess):
            for each in [process, *process.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    each.kill()
        raise
