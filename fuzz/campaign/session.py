"""A search from start to verdict: loading, saved cases, workers and the campaign's file."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from attrs import Factory, define

from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.cluster import cluster_workers
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.run import Campaign, CampaignResult
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.campaign.startup import LOADING, RECALLING, cut_short, fixed_cases
from twinbook.fuzz.campaign.state import CampaignState
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, RunTimer
from twinbook.fuzz.campaign.workers import local_workers
from twinbook.fuzz.settings import Settings
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import CutOff


@define
class Session:
    settings: Settings
    timer: RunTimer
    say: Callable[..., None]
    watch: Callable[[CampaignResult], None]
    warm_up: Callable[[bool], None]
    campaign_path: Path | None = None
    cluster: str | None = None
    send: Sequence[Path] = ()
    verdict: CampaignResult = Factory(CampaignResult)
    rules: Rules | None = None

    def run(self) -> RunResult:
        settings, result = self.settings, RunResult(self.settings.engine_name)
        state = CampaignState(self.campaign_path, settings) if self.campaign_path else None
        verdict = self.verdict = state.resumed() if state else CampaignResult()
        earlier = verdict.seconds
        self.timer.budget.seconds = settings.seconds - earlier
        with contextlib.ExitStack() as stack:
            try:
                self._search(stack, state, result)
            except (KeyboardInterrupt, CutOff) as stop:
                result.shortfall = verdict.cut_off = cut_short(stop, self.timer, verdict.tally)
                verdict.interrupted = result.shortfall.reason == "interrupted"
                verdict.seconds = earlier + self.timer.budget.spent()
            result.tally, result.findings = verdict.tally, verdict.findings
            if state:
                state.close(verdict, result)
        return result

    def _search(
        self, stack: contextlib.ExitStack, state: CampaignState | None, result: RunResult
    ) -> None:
        settings, timer, verdict = self.settings, self.timer, self.verdict
        with timer.starting(LOADING):
            harness = stack.enter_context(Harness(settings, budget=timer.budget))
        self.rules = harness.search_rules
        result.note_scope(harness.subject.scope)
        searcher = Searcher(harness)
        if state:
            state.check_same_search(harness)
        if verdict.seconds:
            spent = "; give it a longer --time to go on" * (timer.budget.seconds <= 0)
            self.say(
                f"resuming at stream {verdict.streams:,}, after {verdict.seconds:.0f} s{spent}"
            )
        self.say(*harness.record_conventions())
        with timer.doing("loading compiled code"):
            self.warm_up(settings.engine != "fast")
        with timer.starting(RECALLING, SHRINK_OVERRUN):
            verdict.findings = [bug.finding for bug in searcher.triage.bugs]
            failing = {finding.path for finding in verdict.findings}
            # A report also shows the cases that were never marked, or no longer are, as fixed.
            others = harness.maker.folder.paths() if state else searcher.triage.fixed
            fixed = fixed_cases(harness, [path for path in others if path not in failing])
        result.fixed = [path for path, case in fixed.items() if case.known]
        if state:
            state.begin(list(fixed))

        def watch(verdict: CampaignResult) -> None:
            if state:
                state.update(verdict)
            self.watch(verdict)

        self.watch(verdict)
        with timer.starting("starting the workers"):
            worker_pool = stack.enter_context(
                cluster_workers(searcher, self.cluster, self.send, timer)
                if self.cluster
                else local_workers(searcher)
            )
        timer.begin_search()
        campaign = Campaign(searcher, worker_pool, verdict, watch, timer)
        campaign.run()
        result.shortfall, self.rules = campaign.shortfall(), harness.search_rules
        result.note_scope(
            harness.subject.scope, *harness.convention_notes(), *searcher.avoidance_notes()
        )
