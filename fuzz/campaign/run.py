"""The search loop. Workers play streams, and this process alone triages their failures.

It takes the results in stream order, and changes the plan for avoiding bugs only at stream numbers
that the results themselves determine. Streams that were played ahead under an old plan are played
again. So the findings do not depend on how many workers there are, or on which was quickest.
"""

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from attrs import define

from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.scheduler import Scheduler, epoch_end
from twinbook.fuzz.campaign.search import BATCH_SECONDS, Batch, Searcher
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, STREAM_OVERRUN, RunTimer
from twinbook.fuzz.campaign.workers import WorkerPool
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import GRACE_SECONDS, OutOfTime
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import CutOff, Shortfall
from twinbook.oracle.verdict.tally import still_unreached

_SHORTEST_STALL = 3


@define
class CampaignResult(RunResult):
    streams: int = 0  # every stream below this number is done
    seconds: float = 0.0
    rules: Rules | None = None  # None if each stream has its own
    unreached: list[str] | None = None
    situations: int = 0
    cut_off: Shortfall | None = None  # why it stopped early, if it did

    @property
    def interrupted(self) -> bool:
        return self.cut_off is not None and self.cut_off.reason == "interrupted"


class Campaign:
    """Continues from `result`, and updates it. `watch` is given it several times a second."""

    def __init__(
        self,
        searcher: Searcher,
        workers: WorkerPool,
        result: CampaignResult,
        watch: Callable[[CampaignResult], None],
        timer: RunTimer,
    ) -> None:
        self._searcher, self._workers, self._result = searcher, workers, result
        self._watch, self._timer = watch, timer
        self._settings, self._triage = searcher.harness.settings, searcher.triage
        self._budget, self._earlier_seconds = self._timer.budget, result.seconds
        self._origin, self._plan = result.streams, self._triage.plan()
        self._scheduler = Scheduler(result.streams, self._settings.streams, self._origin)
        self._running: dict[Future[Batch], tuple[Scheduler, range]] = {}
        self._waiting_since = self._budget.spent()  # for the next stream in order
        self._is_in_triage = self._has_gap = False

    def run(self) -> None:
        result = self._result
        try:
            self._update_findings()
            self._work_until_stopped()
            for batch in self._scheduler.out_of_order():
                if not self._has_enough():
                    self._count(batch)
        except OutOfTime:
            result.cut_off = result.cut_off or sufficiency.unexamined_failure()
        except KeyboardInterrupt:
            result.cut_off = sufficiency.interruption(result.tally)
        result.findings = self._searcher.findings() + self._triage.unfinished()
        self._report()
        seconds = math.inf if self._is_bounded() else self._settings.seconds
        result.shortfall = result.cut_off or sufficiency.of_search(
            result.tally, seconds, self._timer.startup_seconds or 0, not self._settings.profiles
        )

    def _work_until_stopped(self) -> None:
        try:
            try:
                with self._timer.doing("searching", STREAM_OVERRUN):
                    self._work()
            except OutOfTime:
                if self._is_in_triage:
                    raise
            if not self._is_bounded():
                self._workers.check_alive(is_last=True)
                self._check_for_stall()
        except CutOff as error:
            self._result.cut_off = error.shortfall

    def _check_for_stall(self) -> None:
        """A long wait is inconclusive if no hang limit could have ended it."""
        waited = self._budget.spent() - self._waiting_since
        is_unwatched = self._workers.is_remote or self._settings.resource_limits.seconds > waited
        if is_unwatched and waited > max(self._budget.seconds / 2, _SHORTEST_STALL):
            self._result.cut_off = sufficiency.stall(waited)

    def _work(self) -> None:
        # Something is compared even if the saved cases already make up `--findings`.
        while not (self._has_enough() and self._result.tally.commands):
            self._report()
            if self._result.tally.commands < sufficiency.commands_needed(self._settings.seconds):
                self._timer.extend_short_run(2 * BATCH_SECONDS)
            left = self._budget.left()
            while left > 0 and len(self._running) < self._workers.capacity():
                if not (streams := self._scheduler.next_range()):
                    break
                future = self._workers.start(streams, self._plan, left)
                self._running[future] = self._scheduler, streams
            if not self._running or left < -STREAM_OVERRUN:
                return
            for future in wait(self._running, BATCH_SECONDS, FIRST_COMPLETED).done:
                scheduler, streams = self._running.pop(future)
                scheduler.record(streams, self._workers.result(future))
            while batch := self._scheduler.next_in_order():
                self._accept(batch)
                self._waiting_since = self._budget.spent()
                if self._has_enough():
                    return
            self._workers.check_alive(is_last=False)

    def _accept(self, batch: Batch) -> None:
        known = len(self._triage.bugs)
        # If time is left, the run was extended after the worker cut this stream, so it is no gap.
        self._has_gap |= batch.was_cut and self._budget.left() <= 0
        self._count(batch)
        if self._has_gap:
            return
        done = self._result.streams = batch.streams.stop
        is_new_bug = len(self._triage.bugs) > known
        is_due = is_new_bug or done == epoch_end(self._origin, batch.streams.start)
        if is_due and not self._has_enough():
            self._origin, plan = done if is_new_bug else self._origin, self._triage.plan()
            if plan != self._plan:
                self._plan = plan
                self._scheduler = Scheduler(done, self._settings.streams, self._origin)

    def _count(self, batch: Batch) -> None:
        result = self._result
        if batch.found and self._triage.bugs and self._budget.left() < -GRACE_SECONDS / 2:
            self._has_gap = True  # there is no time for triage, so it counts as not played
            return
        result.unreached = still_unreached(result.unreached, batch.unreached)
        result.situations = batch.situations
        for number, found in self._searcher.accept(batch, self._plan, result.tally):
            self._examine(number, found)

    def _examine(self, number: int, found: Divergence) -> None:
        self._is_in_triage = True
        with self._timer.doing("examining a failure", SHRINK_OVERRUN):
            self._searcher.examine(number, self._plan, found)
            self._update_findings()
            self._is_in_triage = False

    def _update_findings(self) -> None:
        self._result.findings = self._searcher.findings()
        self._report()

    def _report(self) -> None:
        self._result.seconds = self._earlier_seconds + self._budget.spent()
        self._watch(self._result)

    def _is_bounded(self) -> bool:
        """Whether it has reached an end that the user set, other than the time."""
        return self._has_enough() or self._result.streams >= self._settings.streams

    def _has_enough(self) -> bool:
        result, settings = self._result, self._settings
        return (
            result.tally.commands >= settings.commands or len(result.findings) >= settings.findings
        )
