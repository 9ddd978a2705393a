"""The ordinary run of `twinbook fuzz`."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import attrs

from twinbook.cli.output import finish, notice
from twinbook.cli.progress import CampaignProgress
from twinbook.fuzz.campaign.cluster import cluster_crew
from twinbook.fuzz.campaign.run import Campaign, Verdict
from twinbook.fuzz.campaign.state import CampaignState
from twinbook.fuzz.campaign.workers import local_crew
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.warming import warm_up
from twinbook.oracle.tally import coverage_words


@contextlib.contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """SIGTERM acts as Ctrl-C. Each is also noted, since the compiler's callbacks swallow errors."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    usual = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def fuzz_streams(
    settings: Settings, campaign: Path | None, cluster: str | None, send: list[Path], as_json: bool
) -> NoReturn:
    progress = CampaignProgress(settings, show_findings=not as_json)
    with _stop_signals() as signals, Rig(settings) as rig, progress:
        if rig.probed:
            notice(rig.probed.words())
        state = CampaignState(campaign, rig) if campaign else None
        verdict = state.resumed() if state else Verdict()
        if verdict.seconds:
            spent = "; give it a longer --time to go on" * (verdict.seconds >= settings.seconds)
            notice(f"resuming at stream {verdict.streams:,}, after {verdict.seconds:.0f} s{spent}")

        def watch(verdict: Verdict) -> None:
            if state:
                state.update(verdict)
            progress.update(verdict)
            if signals and not verdict.interrupted:
                raise KeyboardInterrupt

        warm_up(expects_findings=settings.engine != "fast")
        searcher = Searcher(rig)
        with cluster_crew(searcher, cluster, send) if cluster else local_crew(searcher) as crew:
            Campaign(searcher, crew, verdict, watch).run()
        if state:
            state.save(verdict, finished=not verdict.interrupted)
    figures = {
        **attrs.asdict(verdict.tally),
        "streams": verdict.streams,
        "seconds": round(verdict.seconds, 3),
        "seed": settings.seed,
        "shard": settings.shard,
        "interrupted": verdict.interrupted,
        "rules": rig.search_rules.as_dict() if rig.search_rules else None,
        "situations": verdict.situations,
        "never_reached": verdict.unreached,
    }
    words = f"{verdict.tally.words()}; {verdict.seconds:.1f} s, seed {settings.seed}"
    words += ", shard {}/{}".format(*settings.shard) * (settings.shard != (1, 1))
    words += ", interrupted" * verdict.interrupted
    if not as_json:
        print(coverage_words(verdict.unreached, verdict.situations))
    finish(rig.subject.scope, verdict.findings, figures, words, as_json)
