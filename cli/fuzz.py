"""`twinbook fuzz`."""

from typing import Annotated

from typer import Option

from twinbook.cli import options
from twinbook.cli.output import finish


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
    as_json: options.Json = False,
) -> None:
    """Search for flows on which the engine and the reference differ; shrink and save them."""
    import attrs

    from twinbook.cli.progress import CampaignProgress
    from twinbook.fuzz.campaign import run_campaign
    from twinbook.fuzz.settings import load_settings

    flags = {"engine": engine, "seed": seed, "time": time, "jobs": jobs, "cases": cases}
    stops = {"commands": commands, "findings": findings, "profiles": tuple(profile or ())}
    settings = load_settings({**flags, **stops, "rules": rules, "rule": rule})
    with CampaignProgress(settings, show_findings=not as_json) as progress:
        verdict = run_campaign(settings, progress.update)
    figures = {
        **attrs.asdict(verdict.tally),
        "seconds": round(verdict.seconds, 3),
        "seed": verdict.seed,
    }
    stopped = ", interrupted" if verdict.interrupted else ""
    words = f"{verdict.tally.words()}; {verdict.seconds:.1f} s, seed {verdict.seed}{stopped}"
    finish(verdict.findings, figures, words, as_json)
