"""The ordinary run of `twinbook fuzz`."""

from pathlib import Path
from typing import NoReturn

from twinbook.cli.common.output import finish, notice
from twinbook.cli.common.progress import CampaignProgress
from twinbook.cli.common.running import stop_signals
from twinbook.fuzz.campaign.run import CampaignResult
from twinbook.fuzz.campaign.session import Session
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.settings import Settings
from twinbook.oracle.verdict.tally import coverage_words


def fuzz_streams(
    settings: Settings,
    campaign: Path | None,
    cluster: str | None,
    send: list[Path],
    timer: RunTimer,
    as_json: bool,
) -> NoReturn:
    progress = CampaignProgress(settings, timer, show_findings=not as_json)
    with stop_signals() as signals, progress:

        def watch(verdict: CampaignResult) -> None:
            progress.update(verdict)
            if signals and not verdict.interrupted:
                raise KeyboardInterrupt

        session = Session(settings, timer, notice, watch, warm_up, campaign, cluster, send)
        result, verdict = session.run(), session.verdict
        progress.update(verdict)
    figures = {
        "streams": verdict.streams,
        "seconds": round(verdict.seconds, 3),
        "seed": settings.seed,
        "shard": settings.shard,
        "interrupted": verdict.interrupted,
        "rules": session.rules.as_dict() if session.rules else None,
        "situations": verdict.situations,
        "never_reached": verdict.unreached,
    }
    words = f"{verdict.seconds:.1f} s, seed {settings.seed}"
    words += ", shard {}/{}".format(*settings.shard) * (settings.shard != (1, 1))
    words += ", interrupted" * verdict.interrupted
    if not as_json:
        print(coverage_words(verdict.unreached, verdict.situations))
    finish(result, figures, words, as_json)
