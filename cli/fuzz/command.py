"""`twinbook fuzz`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs
from typer import Option

from twinbook.cli.common import options
from twinbook.cli.common.output import finish, notice
from twinbook.cli.common.running import stop_signals, timed
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.fuzz.campaign.timer import RunTimer
    from twinbook.fuzz.settings import Settings


def fuzz(
    engine: options.Engine = None,
    seed: Annotated[int | None, Option(metavar="N", show_default="a fresh one")] = None,
    time: Annotated[
        str | None,
        Option(metavar="TIME", help="For the whole run: 30s, 5m, 2h.", show_default="60s"),
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Processes.", show_default="one for each core")
    ] = None,
    cases: options.Cases = None,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    profile: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this kind of stream. May be repeated.")
    ] = None,
    commands: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop once this many have been compared.")
    ] = None,
    findings: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop once this many have been found.")
    ] = None,
    streams: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Run just this many streams, however long they take."),
    ] = None,
    shard: options.Shard = None,
    campaign: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the run's state here, and resume it if it is there."),
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    send: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="A further file or folder that the cluster's workers need."),
    ] = None,
    exchange: Annotated[
        bool, Option("--exchange", help="Search the exchange instead, to its first finding.")
    ] = False,
    exhaustive: Annotated[
        int | None,
        Option(metavar="DEPTH", help="Run every sequence up to this long, over a small alphabet."),
    ] = None,
    limit: options.Limit = None,
    without: options.Without = None,
    allow: options.Allow = None,
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Search for flows on which the engine and the reference differ; shrink and save them."""
    parameters = dict(locals())
    if send and not cluster:
        raise InputError("--send is only for --cluster")
    if (exchange or exhaustive is not None) and (streams or shard or campaign or cluster):
        raise InputError(
            "--streams, --shard, --campaign and --cluster are not for --exchange or --exhaustive"
        )
    if exhaustive is not None and (exchange or profile):
        raise InputError("--exhaustive has its own commands: drop --exchange and --profile")

    with timed() as timer:
        from twinbook.fuzz.campaign.startup import check_engine_named

        more: dict[str, Any] = {"commands": commands, "findings": findings, "streams": streams}
        more |= {"profiles": tuple(profile or ()), "shard": options.shard_from(shard)}
        if campaign and seed is None and campaign.exists():
            from twinbook.oracle.verdict.campaign_file import read_campaign

            more["seed"] = read_campaign(campaign).seed
        settings = options.settings_from(parameters, **more)
        # The usual time would cut a proof or a count of streams short, so only `--time` does.
        if (streams or exhaustive is not None) and time is None:
            settings = attrs.evolve(settings, seconds=math.inf)
        timer.budget.seconds = settings.seconds
        if exchange:
            _fuzz_exchange(settings, timer, as_json)
        check_engine_named(settings, "twinbook fuzz")
        _announce(settings)
        if exhaustive is not None:
            from twinbook.cli.fuzz.exhaustive import fuzz_exhaustively

            fuzz_exhaustively(settings, exhaustive, timer, as_json)
        from twinbook.cli.fuzz.streams import fuzz_streams

        fuzz_streams(settings, campaign, cluster, send or [], timer, as_json)


def _announce(settings: "Settings") -> None:
    from twinbook.oracle.explain.wording import engine_words

    time = f" for {settings.seconds:g} s" if settings.seconds < math.inf else ""
    notice(f"testing {engine_words(settings.engine_name)}{time}, with seed {settings.seed}")


def _fuzz_exchange(settings: "Settings", timer: "RunTimer", as_json: bool) -> None:
    from twinbook.fuzz.campaign.exchange_search import run_exchange_search
    from twinbook.oracle.explain.display import finding_text

    with stop_signals():
        result = run_exchange_search(settings, timer)
    for finding in () if as_json else result.findings:
        print(finding_text(finding, settings.replay_flags()), end="\n\n")
    figures = {"seconds": timer.budget.spent(), "seed": settings.seed}
    finish(result, figures, f"seed {settings.seed}", as_json)
