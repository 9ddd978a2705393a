"""Loads or compiles the kernels of a search, so that this is not charged to its time budget."""

import contextlib
import functools
import gc
import subprocess
import sys
from collections.abc import Iterator

from filelock import FileLock, Timeout

from twinbook.engines.compiled.cache import announce, cache_root, is_cached
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import load_engine
from twinbook.engines.model.commands import Clear
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.settings import usable_cores
from twinbook.fuzz.streams.generator import fill_stream
from twinbook.fuzz.streams.profiles import EXCHANGE_CORE
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.coverage.features import Feature


def _warm_comparison() -> Comparison:
    comparison = Comparison(load_engine("fast"))
    comparison.check(Flow.of([Clear()]), Rules())
    FastDriver().reserve(orders=4096, symbols=1)
    return comparison


@contextlib.contextmanager
def _engines_compiling_alongside() -> Iterator[None]:
    """They take about as long as the generator. If the second process fails, this one does it."""
    with contextlib.ExitStack() as stack:
        if not is_cached(fill_stream) and usable_cores() > 1:
            with contextlib.suppress(Timeout, OSError):
                stack.enter_context(FileLock(cache_root() / "locks/warming.lock", blocking=False))
                announce()
                command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                second = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(second)
                stack.callback(second.kill)
        yield


@functools.cache
def warm_up(expects_findings: bool) -> None:
    with _engines_compiling_alongside():
        schedule = Schedule(0, Rules(), ["mixed"])
        flow, rules, *_ = schedule.stream(0)
        schedule.stream(0, [Feature.CLEAR] * expects_findings, EXCHANGE_CORE)
        comparison = _warm_comparison()
    if expects_findings:
        comparison.classifier.classify(flow[:1], rules)
    # numba leaves many objects behind, which every full collection would walk again.
    gc.freeze()


if __name__ == "__main__":
    _warm_comparison()
