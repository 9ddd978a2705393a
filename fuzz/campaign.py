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
from twinbook.oracle.tally import Tally, still_unreached

_SLICE_SECONDS = 0.25

Work: TypeAlias = Callable[[range, float], "Future[tuple[range, Haul]]"]
"""Starts on some streams, with so many seconds left in all. Gives back those not reached."""


@define
class Verdict:
    seed: int
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    seconds: float = 0.0
    interrupted: bool = False
    unreached: list[str] | None = None
    situations: int = 0

    def add(self, haul: Haul) -> None:
        self.tally.add(haul.tally)
        self.unreached, self.situations = (
            still_unreached(self.unreached, haul.unreached),
            haul.situations,
        )
        for finding in haul.findings:
            if all(finding.path != earlier.path for earlier in self.findings):
                self.findings.append(finding)


class _Dealer:
    """Hands out streams, lowest first, in runs about as long as a job gets through in a slice."""

    def __init__(self) -> None:
        self._next, self._length = 0, 16
        self._returned: list[range] = []

    def deal(self) -> range:
        if self._returned:
            return self._returned.pop()
        self._next += self._length
        return range(self._next - self._length, self._next)

    def take_back(self, rest: range, done: int) -> None:
        if rest:
            self._returned = sorted([*self._returned, rest], key=lambda run: -run.start)
        self._length = max(16, done, self._length // 2) if rest else min(2 * self._length, 4096)


def _work(searcher: Searcher, streams: range, left: float) -> tuple[range, Haul]:
    haul = searcher.search(streams, min(_SLICE_SECONDS, left), at_most=left)
    return streams[haul.streams :], haul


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


def _work_in_worker(streams: range, left: float) -> tuple[range, Haul]:
    return _work(_searcher_of_worker, streams, left)


@contextmanager
def _workers(rig: Rig) -> Iterator[Work]:
    warm_up(rig.settings.engine != "fast")
    # Made here even for several jobs, so that bad settings fail once and in plain words.
    searcher = Searcher(rig)
    settings = attrs.evolve(rig.settings, rules=rig.search_rules, rule_changes=())

    def work_here(streams: range, left: float) -> "Future[tuple[range, Haul]]":
        done: Future[tuple[range, Haul]] = Future()
        done.set_result(_work(searcher, streams, left))
        return done

    if settings.jobs == 1:
        yield work_here
        return
    rig.subject.driver.close()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(settings.jobs, context, _start_worker, (settings,)) as pool:
        wait([pool.submit(time.sleep, 0) for _ in range(settings.jobs)])
        yield lambda streams, left: pool.submit(_work_in_worker, streams, left)


def run_campaign(rig: Rig, watch: Callable[[Verdict], None] = lambda _: None) -> Verdict:
    """`watch` sees the verdict so far, several times a second."""
    settings, verdict = rig.settings, Verdict(rig.settings.seed)
    with _workers(rig) as work:
        started = time.monotonic()
        try:
            dealer = _Dealer()
            running = {work(dealer.deal(), settings.seconds) for _ in range(settings.jobs)}
            while running:
                finished, running = wait(running, _SLICE_SECONDS, FIRST_COMPLETED)
                verdict.seconds = time.monotonic() - started
                for future in finished:
                    rest, haul = future.result()
                    dealer.take_back(rest, haul.streams)
                    verdict.add(haul)
                    watch(verdict)
                    left = settings.seconds - verdict.seconds
                    if left > 0 and not _has_enough(verdict, settings):
                        running.add(work(dealer.deal(), left))
        except KeyboardInterrupt:
            verdict.interrupted = True
            verdict.seconds = time.monotonic() - started
    return verdict


def _has_enough(verdict: Verdict, settings: Settings) -> bool:
    return verdict.tally.commands >= settings.commands or len(verdict.findings) >= settings.findings
