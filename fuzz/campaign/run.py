"""Workers play streams, and this process alone sorts, shrinks and saves what they find.

It takes their results in the order of the streams, and changes the steering only at points that the
streams themselves fix. What was played ahead under a plan that then changes is played again. So the
findings do not depend on how many workers there are, or on which was quickest.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from attrs import Factory, define

from twinbook.fuzz.campaign.dealer import Dealer, epoch_end
from twinbook.fuzz.campaign.workers import Crew
from twinbook.fuzz.search import STINT_SECONDS, Searcher, Stint
from twinbook.fuzz.steering import course_of
from twinbook.fuzz.timer import SHRINK_OVERRUN, STREAM_OVERRUN, RunTimer
from twinbook.oracle import sufficiency
from twinbook.oracle.budget import GRACE_SECONDS, OutOfTime
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.sufficiency import CutOff, Shortfall
from twinbook.oracle.tally import Tally, still_unreached

_SHORTEST_STALL = 3


@define
class Verdict:
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    streams: int = 0  # every stream below this number is done
    seconds: float = 0.0
    interrupted: bool = False
    unreached: list[str] | None = None
    situations: int = 0
    cut_off: Shortfall | None = None


class Campaign:
    """Goes on from `verdict`, which it keeps up to date. `watch` sees it several times a second."""

    def __init__(
        self,
        searcher: Searcher,
        crew: Crew,
        verdict: Verdict,
        watch: Callable[[Verdict], None],
        timer: RunTimer | None = None,
    ) -> None:
        self._searcher, self._crew, self._verdict, self._watch = searcher, crew, verdict, watch
        self._settings, self._triage = searcher.rig.settings, searcher.triage
        self._timer = timer or RunTimer(self._settings.seconds - verdict.seconds)
        self._budget, self._earlier_seconds = self._timer.budget, verdict.seconds
        self._origin, self._plan = verdict.streams, self._triage.plan()
        self._dealer = Dealer(verdict.streams, self._settings.streams, self._origin)
        self._running: dict[Future[Stint], tuple[Dealer, range]] = {}
        self._awaited_since = self._budget.spent()  # the next stream in order
        self._is_sorting = self._has_gap = False

    def run(self) -> None:
        verdict = self._verdict
        try:
            self._gather_findings()
            self._work_until_stopped()
            for stint in self._dealer.stragglers():
                if not self._has_enough():
                    self._count(stint)
        except OutOfTime:
            verdict.cut_off = verdict.cut_off or sufficiency.unexamined_failure()
        except KeyboardInterrupt:
            verdict.interrupted, verdict.cut_off = True, sufficiency.interruption(verdict.tally)
        verdict.findings = [bug.finding for bug in self._triage.bugs] + self._triage.unfinished()
        self._report()

    def shortfall(self) -> Shortfall | None:
        """Why the search that has run is too little for a pass, if it is."""
        verdict, settings = self._verdict, self._settings
        if verdict.cut_off:
            return verdict.cut_off
        startup = self._timer.startup_seconds or 0
        starved = sufficiency.too_few_commands(verdict.tally, settings.seconds, startup)
        if starved and not self._is_bounded():
            return starved
        return sufficiency.too_little_matching(verdict.tally, not settings.profiles)

    def _work_until_stopped(self) -> None:
        try:
            try:
                with self._timer.doing("searching", STREAM_OVERRUN):
                    self._work()
            except OutOfTime:
                if self._is_sorting:
                    raise
            if not self._is_bounded():
                self._crew.check_alive(is_last=True)
                self._check_for_stall()
        except CutOff as error:
            self._verdict.cut_off = error.shortfall

    def _check_for_stall(self) -> None:
        """Where nothing could have told a hang from a long stream."""
        waited = self._budget.spent() - self._awaited_since
        is_unwatched = self._crew.is_remote or self._settings.allowance.seconds > waited
        if is_unwatched and waited > max(self._budget.seconds / 2, _SHORTEST_STALL):
            self._verdict.cut_off = sufficiency.stall(waited)

    def _work(self) -> None:
        # Findings that were already saved are no reason to compare nothing.
        while not (self._has_enough() and self._verdict.tally.commands):
            self._report()
            if self._verdict.tally.commands < sufficiency.commands_needed(self._settings.seconds):
                self._timer.extend_short_run(2 * STINT_SECONDS)
            left = self._budget.left()
            while left > 0 and len(self._running) < self._crew.places():
                if not (streams := self._dealer.deal()):
                    break
                self._running[self._crew.start(streams, self._plan, left)] = self._dealer, streams
            if not self._running or left < -STREAM_OVERRUN:
                return
            for future in wait(self._running, STINT_SECONDS, FIRST_COMPLETED).done:
                dealer, streams = self._running.pop(future)
                dealer.take_back(streams, self._crew.result(future))
            while stint := self._dealer.next_in_order():
                self._accept(stint)
                self._awaited_since = self._budget.spent()
                if self._has_enough():
                    return
            self._crew.check_alive(is_last=False)

    def _accept(self, stint: Stint) -> None:
        known = len(self._triage.bugs)
        # A stream cut short with time still left was cut by a worker that could not know of it.
        self._has_gap |= stint.was_cut and self._budget.left() <= 0
        self._count(stint)
        if self._has_gap:
            return
        done = self._verdict.streams = stint.streams.stop
        is_new_bug = len(self._triage.bugs) > known
        if is_new_bug or done == epoch_end(self._origin, stint.streams.start):
            self._origin, plan = done if is_new_bug else self._origin, self._triage.plan()
            if plan != self._plan:
                self._plan, self._dealer = plan, Dealer(done, self._settings.streams, self._origin)

    def _count(self, stint: Stint) -> None:
        verdict = self._verdict
        if stint.found and self._triage.bugs and self._budget.left() < -GRACE_SECONDS / 2:
            self._has_gap = True  # too late to tell it from them, so it counts as not played
            return
        verdict.tally.add(stint.tally)
        verdict.unreached = still_unreached(verdict.unreached, stint.unreached)
        verdict.situations = stint.situations
        for number in stint.streams if self._plan else ():
            self._triage.count_exposures(course_of(self._plan, number))
        if stint.found:
            number, self._is_sorting = stint.streams[-1], True
            with self._timer.doing("examining a failure", SHRINK_OVERRUN):
                self._searcher.sort(number, course_of(self._plan, number), stint.found)
                self._gather_findings()
                self._is_sorting = False

    def _gather_findings(self) -> None:
        self._verdict.findings = [bug.finding for bug in self._triage.bugs]
        self._report()

    def _report(self) -> None:
        self._verdict.seconds = self._earlier_seconds + self._budget.spent()
        self._watch(self._verdict)

    def _is_bounded(self) -> bool:
        """Whether it has reached an end that the user set, other than the time."""
        return self._has_enough() or self._verdict.streams >= self._settings.streams

    def _has_enough(self) -> bool:
        verdict, settings = self._verdict, self._settings
        return (
            verdict.tally.commands >= settings.commands
            or len(verdict.findings) >= settings.findings
        )
