"""What the tests of one engine share in a pytest process: a searcher and a time budget."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.locating import LOCATING, with_suspects
from twinbook.fuzz.campaign.narrowing import omissions_of
from twinbook.fuzz.campaign.search import Searcher, SearchResult
from twinbook.fuzz.campaign.startup import LOADING, RECALLING, check_engine_named
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, STREAM_OVERRUN, RunTimer
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import OutOfTime
from twinbook.oracle.verdict.omissions import Omissions
from twinbook.oracle.verdict.sufficiency import Shortfall


class SuiteRun:
    """Its clock runs only inside `timer`, so that a project's other tests are not charged."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.timer = settings, RunTimer(settings.seconds)
        self.cut_off: Shortfall | None = None
        self.omissions = Omissions()  # those that the engine's scope causes
        self.printed: dict[Path, Finding] = {}  # each as it was when a test reported it
        self._searcher: Searcher | None = None
        self._load_error: InputError | None = None
        self._conventions: list[str] | None = None
        self._share_left = 1.0

    def searcher(self) -> Searcher | None:
        """None if the time ran out first. An engine that fails to load is not tried again."""
        if not (self._searcher or self._load_error or self.cut_off):
            try:
                check_engine_named(self.settings, "pytest", "--twinbook-engine")
                warm_up(may_interpret=self.settings.engine != "fast")
                with self._starting(LOADING, STREAM_OVERRUN):
                    self._searcher = Searcher(Harness(self.settings, budget=self.timer.budget))
                    self.omissions = omissions_of(self._searcher.harness.subject, self.settings)
            except InputError as error:
                self._load_error = error
        if self._load_error:
            raise self._load_error
        return self._searcher

    def search(self, part: Callable[[float], SearchResult], share: float) -> SearchResult | None:
        """`part` is given its share of the time that is left. None if there is none."""
        searcher, timer = self._searcher, self.timer
        assert searcher is not None
        if self._conventions is None:
            self._conventions = searcher.harness.record_conventions()
            with self._starting(RECALLING, SHRINK_OVERRUN):
                _ = searcher.triage
            timer.begin_search()
        of_the_rest = share / max(self._share_left, share, 1e-9)
        self._share_left -= share
        timer.extend_short_run(max(share * self.settings.seconds / 4, 1e-3))
        if self.cut_off or timer.budget.left() < -STREAM_OVERRUN:
            return None
        try:
            with timer.doing("searching", SHRINK_OVERRUN):
                return part(max(0, timer.budget.left()) * of_the_rest)
        except OutOfTime:
            return SearchResult(findings=searcher.new_findings() + searcher.triage.unfinished())

    def with_suspects(self, findings: list[Finding]) -> tuple[list[Finding], str]:
        """Known findings fail no test, so they are not worth the time. It is not the search's."""
        new = [finding for finding in findings if not finding.case.known]
        if not (new and self._searcher):
            return findings, ""
        with self.timer.doing(LOCATING), self.timer.budget.paused():
            new, hint = with_suspects(self._searcher.harness, new)
        return [*new, *(finding for finding in findings if finding.case.known)], hint

    def findings(self) -> list[Finding]:
        """The findings as they stand now, with every symptom seen so far."""
        return self._searcher.findings() if self._searcher and self._has_searched() else []

    def notes(self) -> list[str]:
        if not self._searcher:
            return []
        avoided = self._searcher.avoidance_notes() if self._has_searched() else []
        return [*(self._conventions or ()), *self._searcher.harness.convention_notes(), *avoided]

    def _has_searched(self) -> bool:
        return self._conventions is not None and not self.cut_off

    @contextlib.contextmanager
    def _starting(self, activity: str, overrun: float) -> Iterator[None]:
        try:
            with self.timer.starting(activity, overrun):
                yield
        except OutOfTime:
            self.cut_off = sufficiency.late_start(activity, "--twinbook-time")
