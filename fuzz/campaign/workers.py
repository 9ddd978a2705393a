"""The workers that play streams: this process alone, or a pool of others on this machine."""

import functools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Protocol

import attrs

from twinbook.engines.compiled.tiering import TIERING
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Batch, Searcher
from twinbook.fuzz.campaign.signals import STOP_SIGNALS
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.steering import AvoidancePlan
from twinbook.oracle.verdict.sufficiency import CutOff

_WORTH_WAITING_SECONDS = 10  # with less left, this process plays while the workers start


class WorkerPool(Protocol):
    is_remote: bool = False

    def capacity(self) -> int:
        """How many batches to have under way."""

    def start(self, streams: range, plan: AvoidancePlan, seconds_left: float) -> Future[Batch]: ...

    def result(self, done: Future[Batch]) -> Batch:
        return done.result()

    def check_alive(self, is_last: bool) -> None:
        """Raises `CutOff` if no worker is left, and it is no use waiting for one."""
        return


def worker_settings(harness: Harness) -> Settings:
    """Settings for a worker, with what was probed here, so that all play the same streams."""
    return attrs.evolve(harness.settings, rules=harness.search_rules, rule_changes=())


def searcher_for(settings: Settings) -> Searcher:
    warm_up()
    return Searcher(Harness(settings))


class _ThisProcess(WorkerPool):
    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher

    def capacity(self) -> int:
        return 1

    def start(self, streams: range, plan: AvoidancePlan, seconds_left: float) -> Future[Batch]:
        done: Future[Batch] = Future()
        done.set_result(self._searcher.batch(streams, plan, seconds_left))
        return done


_settings_of_worker: Settings


def _start_worker(settings: Settings, parent_pipe: Connection) -> None:
    global _settings_of_worker
    for stop in STOP_SIGNALS:
        signal.signal(stop, lambda *_: None)  # the parent decides when to stop
    threading.Thread(target=_exit_with_parent, args=(parent_pipe,), daemon=True).start()
    _settings_of_worker = settings


@functools.cache
def _searcher_of_worker() -> Searcher:
    """It is made inside a task, so that an error reaches the parent and does not end the worker."""
    return searcher_for(_settings_of_worker)


def _set_up_worker() -> None:
    _searcher_of_worker()


def _exit_with_parent(parent_pipe: Connection) -> None:
    """The pipe closes when the parent finishes or dies, and then no result is wanted."""
    parent_pipe.poll(None)
    os._exit(0)


def _batch_in_worker(streams: range, plan: AvoidancePlan, deadline: float) -> Batch:
    return _searcher_of_worker().batch(streams, plan, deadline - time.monotonic())


@contextmanager
def _noticing_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool:
        raise CutOff(
            "A worker process died", "Run it again, with fewer --jobs if memory ran out"
        ) from None


class _Pool(WorkerPool):
    def __init__(self, pool: ProcessPoolExecutor, searcher: Searcher) -> None:
        self._pool, self._jobs, self._here = (
            pool,
            searcher.harness.settings.jobs,
            _ThisProcess(searcher),
        )
        self._budget = searcher.harness.budget
        self._set_ups: list[Future[None]] = []
        self._set_up_workers()

    def _set_up_workers(self) -> None:
        """Not while the kernels compile, since workers would only take the cores from that."""
        if not (self._set_ups or TIERING.has_background_jobs):
            with _noticing_deaths():
                self._set_ups = [self._pool.submit(_set_up_worker) for _ in range(self._jobs)]

    def _plays_here(self) -> bool:
        if not self._set_ups:
            return True
        is_ready = any(set_up.done() for set_up in self._set_ups)
        return not is_ready and self._budget.left() < _WORTH_WAITING_SECONDS

    def capacity(self) -> int:
        self._set_up_workers()
        # One more, so that no job waits for its next batch.
        return 1 if self._plays_here() else self._jobs + 1

    def start(self, streams: range, plan: AvoidancePlan, seconds_left: float) -> Future[Batch]:
        if self._plays_here():
            return self._here.start(streams, plan, seconds_left)
        deadline = time.monotonic() + seconds_left
        with _noticing_deaths():
            return self._pool.submit(_batch_in_worker, streams, plan, deadline)

    def result(self, done: Future[Batch]) -> Batch:
        with _noticing_deaths():
            return done.result()


@contextmanager
def local_workers(searcher: Searcher) -> Iterator[WorkerPool]:
    jobs = searcher.harness.settings.jobs
    if jobs == 1:
        yield _ThisProcess(searcher)
        return
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    parent_pipe, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(
        jobs, context, _start_worker, (worker_settings(searcher.harness), parent_pipe)
    )
    with pool, held:
        try:
            yield _Pool(pool, searcher)
        finally:
            # A worker that is still starting, or is frozen, would not notice the pipe closing.
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
