"""Workers play streams, and this process alone sorts, shrinks and saves what they find.

It takes their results in the order of the streams, and changes the steering only at points that the
streams themselves fix. What was played ahead under a plan that then changes is played again. So the
findings do not depend on how many workers there are, or on which was quickest.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from attrs import Factory, define

from twinbook.fuzz.campaign.scheduler import Scheduler, epoch_end
from twinbook.fuzz.campaign.search import BATCH_SECONDS, Batch, Searcher
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, STREAM_OVERRUN, RunTimer
from twinbook.fuzz.campaign.workers import WorkerPool
from twinbook.fuzz.triage.steering import avoidance_of
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import GRACE_SECONDS, OutOfTime
from twinbook.oracle.verdict.sufficiency import CutOff, Shortfall
from twinbook.oracle.verdict.tally import Tally, still_unreached

_SHORTEST_STALL = 3


@define
class CampaignResult:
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
        worker_pool: WorkerPool,
        verdict: CampaignResult,
        watch: Callable[[CampaignResult], None],
        timer: RunTimer | None = None,
    ) -> None:
        self._searcher, self._worker_pool, self._verdict, self._watch = (
            searcher,
            worker_pool,
            verdict,
            watch,
        )
        self._settings, self._triage = searcher.harness.settings, searcher.triage
        self._timer = timer or RunTimer(self._settings.seconds - verdict.seconds)
        self._budget, self._earlier_seconds = self._timer.budget, verdict.seconds
        self._origin, self._plan = verdict.streams, self._triage.plan()
        self._scheduler = Scheduler(verdict.streams, self._settings.streams, self._origin)
        self._running: dict[Future[Batch], tuple[Scheduler, range]] = {}
        self._awaited_since = self._budget.spent()  # the next stream in order
        self._is_sorting = self._has_gap = False

    def run(self) -> None:
        verdict = self._verdict
        try:
            self._gather_findings()
            self._work_until_stopped()
            for batch in self._scheduler.stragglers():
                if not self._has_enough():
                    self._count(batch)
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
                self._worker_pool.check_alive(is_last=True)
                self._check_for_stall()
        except CutOff as error:
            self._verdict.cut_off = error.shortfall

    def _check_for_stall(self) -> None:
        """Where nothing could have told a hang from a long stream."""
        waited = self._budget.spent() - self._awaited_since
        is_unwatched = (
            self._worker_pool.is_remote or self._settings.resource_limits.seconds > waited
        )
        if is_unwatched and waited > max(self._budget.seconds / 2, _SHORTEST_STALL):
            self._verdict.cut_off = sufficiency.stall(waited)

    def _work(self) -> None:
        # Findings that were already saved are no reason to compare nothing.
        while not (self._has_enough() and self._verdict.tally.commands):
            self._report()
            if self._verdict.tally.commands < sufficiency.commands_needed(self._settings.seconds):
                self._timer.extend_short_run(2 * BATCH_SECONDS)
            left = self._budget.left()
            while left > 0 and len(self._running) < self._worker_pool.places():
                if not (streams := self._scheduler.deal()):
                    break
                self._running[self._worker_pool.start(streams, self._plan, left)] = (
                    self._scheduler,
                    streams,
                )
            if not self._running or left < -STREAM_OVERRUN:
                return
            for future in wait(self._running, BATCH_SECONDS, FIRST_COMPLETED).done:
                scheduler, streams = self._running.pop(future)
                scheduler.take_back(streams, self._worker_pool.result(future))
            while batch := self._scheduler.next_in_order():
                self._accept(batch)
                self._awaited_since = self._budget.spent()
                if self._has_enough():
                    return
            self._worker_pool.check_alive(is_last=False)

    def _accept(self, batch: Batch) -> None:
        known = len(self._triage.bugs)
        # A stream cut short with time still left was cut by a worker that could not know of it.
        self._has_gap |= batch.was_cut and self._budget.left() <= 0
        self._count(batch)
        if self._has_gap:
            return
        done = self._verdict.streams = batch.streams.stop
        is_new_bug = len(self._triage.bugs) > known
        if is_new_bug or done == epoch_end(self._origin, batch.streams.start):
            self._origin, plan = done if is_new_bug else self._origin, self._triage.plan()
            if plan != self._plan:
                self._plan, self._scheduler = (
                    plan,
                    Scheduler(done, self._settings.streams, self._origin),
                )

    def _count(self, batch: Batch) -> None:
        verdict = self._verdict
        if batch.found and self._triage.bugs and self._budget.left() < -GRACE_SECONDS / 2:
            self._has_gap = True  # too late to tell it from them, so it counts as not played
            return
        self._recheck_one(batch)
        verdict.tally.add(batch.tally)
        verdict.unreached = still_unreached(verdict.unreached, batch.unreached)
        verdict.situations = batch.situations
        for number in batch.streams if self._plan else ():
            self._triage.count_exposures(avoidance_of(self._plan, number))
        if batch.found:
            self._sort(batch.streams[-1], batch.found)

    def _recheck_one(self, batch: Batch) -> None:
        """If the authority has seen none yet, it gets the first stream to pass, sampled or not."""
        number, tally = batch.streams[0], self._verdict.tally
        has_passed = len(batch.streams) > 1 or not (batch.found or batch.was_cut)
        if tally.rechecked_flows or not has_passed:
            return
        if found := self._searcher.recheck(number, avoidance_of(self._plan, number), tally):
            self._sort(number, found)

    def _sort(self, number: int, found: Divergence) -> None:
        self._is_sorting = True
        with self._timer.doing("examining a failure", SHRINK_OVERRUN):
            self._searcher.sort(number, avoidance_of(self._plan, number), found)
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
