"""`twinbook fuzz`."""

from time import monotonic
from typing import TYPE_CHECKING, Annotated

from typer import Option

from twinbook.cli import options
from twinbook.cli.output import finish, notice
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
    stops = {"commands": commands, "findings": findings, "profiles": tuple(profile or ())}
    settings = options.settings_from(locals(), **stops)

    if exhaustive is not None:
        if exchange or profile:
            raise InputError("--exhaustive has its own commands: drop --exchange and --profile")
        from twinbook.cli.exhaustive import fuzz_exhaustively

        fuzz_exhaustively(settings, exhaustive, time is not None, as_json)
    if exchange:
        _fuzz_exchange(settings, as_json)

    import attrs

    from twinbook.cli.progress import CampaignProgress
    from twinbook.fuzz.campaign import run_campaign
    from twinbook.fuzz.rig import Rig
    from twinbook.oracle.tally import coverage_words

    with Rig(settings) as rig, CampaignProgress(settings, show_findings=not as_json) as progress:
        if rig.probed:
            notice(rig.probed.words())
        verdict = run_campaign(rig, progress.update)
    rules_used = rig.search_rules.as_dict() if rig.search_rules else None
    figures = {
        **attrs.asdict(verdict.tally),
        "seconds": round(verdict.seconds, 3),
        "seed": verdict.seed,
        "rules": rules_used,
        "situations": verdict.situations,
        "never_reached": verdict.unreached,
    }
    stopped = ", interrupted" if verdict.interrupted else ""
    words = f"{verdict.tally.words()}; {verdict.seconds:.1f} s, seed {verdict.seed}{stopped}"
    if not as_json:
        print(coverage_words(verdict.unreached, verdict.situations))
    finish(rig.subject.scope, verdict.findings, figures, words, as_json)


def _fuzz_exchange(settings: "Settings", as_json: bool) -> None:
    import attrs

    from twinbook.engines.scope import Scope
    from twinbook.fuzz.exchange import search_exchange
    from twinbook.oracle.cases.display import finding_text

    started = monotonic()
    haul = search_exchange(settings)
    for finding in () if as_json else haul.findings:
        print(finding_text(finding, settings.replay_flags()), end="\n\n")
    figures = {**attrs.asdict(haul.tally), "seconds": monotonic() - started, "seed": settings.seed}
    finish(Scope(), haul.findings, figures, f"{haul.tally.words()}; seed {settings.seed}", as_json)
