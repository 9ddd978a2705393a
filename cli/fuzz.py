"""`twinbook fuzz`."""

import math
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import attrs
from typer import Option

from twinbook.cli import options
from twinbook.cli.output import finish
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.fuzz.settings import Settings


def fuzz(
    engine: options.Engine = None,
    seed: Annotated[int | None, Option(metavar="N", show_default="a fresh one")] = None,
    time: Annotated[
        str | None, Option(metavar="TIME", help="Such as 30s, 5m or 2h.", show_default="60s")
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
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Search for flows on which the engine and the reference differ; shrink and save them."""
    from twinbook.fuzz.settings import parse_shard

    more: dict[str, Any] = {"commands": commands, "findings": findings, "streams": streams}
    more |= {"profiles": tuple(profile or ()), "shard": shard and parse_shard(shard)}
    if campaign and seed is None and campaign.exists():
        from twinbook.oracle.campaign_file import read_campaign

        seed = read_campaign(campaign).seed
    settings = options.settings_from(locals(), **more)
    if streams and time is None:
        settings = attrs.evolve(settings, seconds=math.inf)
    if send and not cluster:
        raise InputError("--send is only for --cluster")
    if (exchange or exhaustive is not None) and (streams or shard or campaign or cluster):
        raise InputError(
            "--streams, --shard, --campaign and --cluster are not for --exchange or --exhaustive"
        )

    if exhaustive is not None:
        if exchange or profile:
            raise InputError("--exhaustive has its own commands: drop --exchange and --profile")
        from twinbook.cli.exhaustive import fuzz_exhaustively

        fuzz_exhaustively(settings, exhaustive, time is not None, as_json)
    if exchange:
        _fuzz_exchange(settings, as_json)
    from twinbook.cli.campaign import fuzz_streams

    fuzz_streams(settings, campaign, cluster, send or [], as_json)


def _fuzz_exchange(settings: "Settings", as_json: bool) -> None:
    from twinbook.engines.scope import Scope
    from twinbook.fuzz.exchange import search_exchange
    from twinbook.oracle.cases.display import finding_text

    started = monotonic()
    haul = search_exchange(settings)
    for finding in () if as_json else haul.findings:
        print(finding_text(finding, settings.replay_flags()), end="\n\n")
    figures = {**attrs.asdict(haul.tally), "seconds": monotonic() - started, "seed": settings.seed}
    finish(Scope(), haul.findings, figures, f"{haul.tally.words()}; seed {settings.seed}", as_json)
