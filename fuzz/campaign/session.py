"""A search from start to verdict: loading, saved cases, workers and the campaign's file."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from twinbook.fuzz.campaign.cluster import cluster_workers
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.locating import add_suspects
from twinbook.fuzz.campaign.run import Campaign, CampaignResult
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.startup import RECALLING, fixed_cases, loaded_engine, recording_stop
from twinbook.fuzz.campaign.state import CampaignState
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, RunTimer
from twinbook.fuzz.campaign.warm_up import start_compiling, warm_up
from twinbook.fuzz.campaign.workers import local_workers
from twinbook.fuzz.settings import Settings
from twinbook.oracle.locating.locator import allowed_seconds
from twinbook.oracle.verdict.omissions import skipped_words


def run_campaign(
    settings: Settings,
    timer: RunTimer,
    say: Callable[..., None],
    watch: Callable[[CampaignResult], None],
    campaign_path: Path | None = None,
    cluster: str | None = None,
    send: Sequence[Path] = (),
) -> CampaignResult:
    allowed_seconds()  # a bad value must be an error now, and not after the search
    state = CampaignState(campaign_path, settings) if campaign_path else None
    result = state.resumed() if state else CampaignResult(settings.engine_name)
    earlier, has_searched = result.seconds, False
    timer.budget.seconds = settings.seconds - earlier

    def report(result: CampaignResult) -> None:
        if state:
            state.update(result)
        watch(result)
        if signals and not result.interrupted:  # its exception was lost
            raise KeyboardInterrupt

    with stop_signals() as signals, contextlib.ExitStack() as stack:
        with recording_stop(result, timer):
            start_compiling()
            harness = stack.enter_context(loaded_engine(settings, result, timer))
            searcher = _prepare(harness, result, state, timer, say)
            report(result)
            with timer.starting("starting the workers"):
                workers = stack.enter_context(
                    cluster_workers(searcher, cluster, send, timer)
                    if cluster
                    else local_workers(searcher)
                )
            timer.begin_search()
            Campaign(searcher, workers, result, report, timer).run()
            result.rules, has_searched = harness.search_rules, True
            notes = *harness.convention_notes(), *searcher.avoidance_notes()
            result.note_scope(harness.subject.scope, *notes)
        if not has_searched:
            result.cut_off, result.seconds = result.shortfall, earlier + timer.budget.spent()
        if state:
            state.close(result)
        if result.findings:
            stack.close()  # the workers would only take processor time from it
            add_suspects(harness, result, timer, say)
            if state:
                state.close(result)
    return result


def _prepare(
    harness: Harness,
    result: CampaignResult,
    state: CampaignState | None,
    timer: RunTimer,
    say: Callable[..., None],
) -> Searcher:
    """Does all that comes between loading the engine and starting the workers."""
    result.rules, searcher = harness.search_rules, Searcher(harness)
    if state:
        state.check_same_search(harness)
    if result.seconds:
        hint = "; give it a longer --time to go on" * (timer.budget.seconds <= 0)
        say(f"resuming at stream {result.streams:,}, after {result.seconds:.0f} s{hint}")
    say(*harness.record_conventions())
    with timer.doing("loading compiled code"):
        warm_up(may_interpret=harness.settings.engine != "fast")
    with timer.starting(RECALLING, SHRINK_OVERRUN):
        result.findings = searcher.findings()
        result.omissions.narrowed += skipped_words(searcher.skipped_cases())
        failing = {finding.path for finding in result.findings}
        # A report lists every case that now passes, and not only those that are marked known.
        others = harness.maker.folder.paths() if state else searcher.triage.fixed
        fixed = fixed_cases(harness, [path for path in others if path not in failing])
    result.fixed = [path for path, case in fixed.items() if case.known]
    if state:
        state.begin(list(fixed))
    return searcher
