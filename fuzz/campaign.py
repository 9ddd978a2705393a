"""A whole run: hands out streams to one or more processes until the budget is spent."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeAlias

import attrs
from attrs import Factory, define

from twinbook.fuzz.rig import Rig
from twinbook.fuzz.search import Haul, Searcher, warm_up
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.tally import Tally

_SLICE_SECONDS = 0.25

Slice: TypeAlias = tuple[int, Haul]
"""The next stream of a job, and what its last slice of work brought."""


@define
class Verdict:
    seed: int
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    seconds: float = 0.0
    interrupted: bool = False

    def add(self, haul: Haul) -> None:
        self.tally.add(haul.tally)
        for finding in haul.findings:
            if all(finding.path != earlier.path for earlier in self.findings):
                self.findings.append(finding)


def _work(searcher: Searcher, first: int, stride: int, seconds: float) -> Slice:
    haul = searcher.search(range(first, 2**62, stride), seconds)
    return first + stride * haul.streams, haul


_searcher_of_worker: Searcher


def _start_worker(settings: Settings) -> None:
    global _searcher_of_worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    threading.Thread(target=_die_with_parent, daemon=True).start()
    warm_up(settings.engine != "fast")
    _searcher_of_worker = Searcher(Rig(settings))


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work_in_worker(first: int, stride: int, seconds: float) -> Slice:
    return _work(_searcher_of_worker, first, stride, seconds)


@contextmanager
def _workers(rig: Rig) -> Iterator[Callable[[int, float], "Future[Slice]"]]:
    warm_up(rig.settings.engine != "fast")
    # Made here even for several jobs, so that bad settings fail once and in plain words.
    searcher = Searcher(rig)
    settings = attrs.evolve(rig.settings, rules=rig.search_rules, rule_changes=())

    def work_here(first: int, seconds: float) -> "Future[Slice]":
        done: Future[Slice] = Future()
        done.set_result(_work(searcher, first, 1, seconds))
        return done

    if settings.jobs == 1:
        yield work_here
        return
    rig.subject.driver.close()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(settings.jobs, context, _start_worker, (settings,)) as pool:
        wait([pool.submit(time.sleep, 0) for _ in range(settings.jobs)])
        yield lambda first, seconds: pool.submit(_work_in_worker, first, settings.jobs, seconds)


def run_campaign(rig: Rig, watch: Callable[[Verdict], None] = lambda _: None) -> Verdict:
    """`watch` sees the verdict so far, several times a second."""
    settings, verdict = rig.settings, Verdict(rig.settings.seed)
    with _workers(rig) as work:
        started = time.monotonic()
        try:
            seconds = min(_SLICE_SECONDS, settings.seconds)
            running = {work(job, seconds) for job in range(settings.jobs)}
            while running:
                finished, running = wait(running, _SLICE_SECONDS, FIRST_COMPLETED)
                verdict.seconds = time.monotonic() - started
                for future in finished:
                    following, haul = future.result()
                    verdict.add(haul)
                    watch(verdict)
                    left = settings.seconds - verdict.seconds
                    if left > 0 and not _has_enough(verdict, settings):
                        running.add(work(following, min(_SLICE_SECONDS, left)))
        except KeyboardInterrupt:
            verdict.interrupted = True
            verdict.seconds = time.monotonic() - started
    return verdict


def _has_enough(verdict: Verdict, settings: Settings) -> bool:
    return verdict.tally.commands >= settings.commands or len(verdict.findings) >= settings.findings
