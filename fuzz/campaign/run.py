"""Workers play streams, and this process alone sorts, shrinks and saves what they find.

It takes their results in the order of the streams, and changes the steering only at points that the
streams themselves fix. What was played ahead under a plan that then changes is played again. So the
findings do not depend on how many workers there are, or on which was quickest.
"""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from attrs import Factory, define

from twinbook.fuzz.campaign.dealer import Dealer, epoch_end
from twinbook.fuzz.campaign.workers import Crew
from twinbook.fuzz.search import STINT_SECONDS, Searcher, Stint
from twinbook.fuzz.steering import course_of
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.tally import Tally, still_unreached

_PATIENCE_SECONDS = 30  # for workers, once the time is up


@define
class Verdict:
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    streams: int = 0  # every stream below this number is done
    seconds: float = 0.0
    interrupted: bool = False
    unreached: list[str] | None = None
    situations: int = 0


class Campaign:
    """Goes on from `verdict`, which it keeps up to date. `watch` sees it several times a second."""

    def __init__(
        self, searcher: Searcher, crew: Crew, verdict: Verdict, watch: Callable[[Verdict], None]
    ) -> None:
        self._searcher, self._crew, self._verdict, self._watch = searcher, crew, verdict, watch
        self._settings, self._triage = searcher.rig.settings, searcher.triage
        self._origin, self._plan = verdict.streams, self._triage.plan()
        self._dealer = Dealer(verdict.streams, self._settings.streams, self._origin)
        self._running: dict[Future[Stint], tuple[Dealer, range]] = {}
        self._started = time.monotonic() - verdict.seconds

    def run(self) -> None:
        try:
            self._gather_findings()
            self._work()
            for stint in self._dealer.stragglers():
                if not self._has_enough():
                    self._count(stint)
        except KeyboardInterrupt:
            self._verdict.interrupted = True
            self._verdict.findings += self._searcher.new_findings() + self._triage.unfinished()
        self._report()

    def _work(self) -> None:
        while (left := self._settings.seconds - self._report()) > -_PATIENCE_SECONDS:
            # Findings that were already saved are no reason to compare nothing.
            if self._has_enough() and self._verdict.tally.commands:
                return
            while left > 0 and len(self._running) < self._crew.places():
                if not (streams := self._dealer.deal()):
                    break
                self._running[self._crew.start(streams, self._plan, left)] = self._dealer, streams
            if not self._running:
                return
            for future in wait(self._running, STINT_SECONDS, FIRST_COMPLETED).done:
                dealer, streams = self._running.pop(future)
                dealer.take_back(streams, future.result())
            while stint := self._dealer.next_in_order():
                self._accept(stint)
                if self._has_enough():
                    return

    def _accept(self, stint: Stint) -> None:
        known = len(self._triage.bugs)
        self._count(stint)
        if stint.was_cut:
            return
        done = self._verdict.streams = stint.streams.stop
        is_new_bug = len(self._triage.bugs) > known
        if is_new_bug or done == epoch_end(self._origin, stint.streams.start):
            self._origin, plan = done if is_new_bug else self._origin, self._triage.plan()
            if plan != self._plan:
                self._plan, self._dealer = plan, Dealer(done, self._settings.streams, self._origin)

    def _count(self, stint: Stint) -> None:
        verdict = self._verdict
        verdict.tally.add(stint.tally)
        verdict.unreached = still_unreached(verdict.unreached, stint.unreached)
        verdict.situations = stint.situations
        for number in stint.streams if self._plan else ():
            self._triage.count_exposures(course_of(self._plan, number))
        if stint.found:
            number = stint.streams[-1]
            self._searcher.sort(number, course_of(self._plan, number), stint.found)
            self._gather_findings()

    def _gather_findings(self) -> None:
        self._verdict.findings += self._searcher.new_findings()
        self._report()

    def _report(self) -> float:
        self._verdict.seconds = time.monotonic() - self._started
        self._watch(self._verdict)
        return self._verdict.seconds

    def _has_enough(self) -> bool:
        verdict, settings = self._verdict, self._settings
        return (
            verdict.tally.commands >= settings.commands
            or len(verdict.findings) >= settings.findings
        )
