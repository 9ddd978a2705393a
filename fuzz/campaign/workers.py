"""Who plays the streams: this process, or a pool of others on this machine."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Protocol

import attrs

from twinbook.engines.errors import InputError
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.search import Searcher, Stint
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.steering import Plan
from twinbook.fuzz.warming import warm_up


class Crew(Protocol):
    def places(self) -> int:
        """How many stints to have under way."""

    def start(self, streams: range, plan: Plan, seconds_left: float) -> Future[Stint]: ...


def settled(rig: Rig) -> Settings:
    """Settings for a worker, with what was probed here, so that all play the same streams."""
    return attrs.evolve(rig.settings, rules=rig.search_rules, rule_changes=())


def searcher_for(settings: Settings) -> Searcher:
    warm_up(expects_findings=settings.engine != "fast")
    return Searcher(Rig(settings))


class _Alone(Crew):
    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher

    def places(self) -> int:
        return 1

    def start(self, streams: range, plan: Plan, seconds_left: float) -> Future[Stint]:
        done: Future[Stint] = Future()
        done.set_result(self._searcher.stint(streams, plan, seconds_left))
        return done


_searcher_of_worker: Searcher


def _start_worker(settings: Settings, lifeline: Connection) -> None:
    global _searcher_of_worker
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: None)  # the parent decides when to stop
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    _searcher_of_worker = searcher_for(settings)


def _end_with(lifeline: Connection) -> None:
    """The parent lets go when it is done or dead, and no stream is then worth finishing."""
    lifeline.poll(None)
    os._exit(0)


def _stint_in_worker(streams: range, plan: Plan, deadline: float) -> Stint:
    return _searcher_of_worker.stint(streams, plan, deadline - time.monotonic())


class _Pool(Crew):
    def __init__(self, pool: ProcessPoolExecutor, jobs: int) -> None:
        self._pool, self._jobs = pool, jobs

    def places(self) -> int:
        return self._jobs + 1  # one more, so that no job waits for its next stint

    def start(self, streams: range, plan: Plan, seconds_left: float) -> Future[Stint]:
        return self._pool.submit(_stint_in_worker, streams, plan, time.monotonic() + seconds_left)


@contextmanager
def local_crew(searcher: Searcher) -> Iterator[Crew]:
    jobs = searcher.rig.settings.jobs
    if jobs == 1:
        yield _Alone(searcher)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (settled(searcher.rig), lifeline))
    try:
        with pool, held:
            wait([pool.submit(os.getpid) for _ in range(jobs)])
            yield _Pool(pool, jobs)
    except BrokenProcessPool:
        raise InputError("a worker process died; if memory ran out, use fewer --jobs") from None
