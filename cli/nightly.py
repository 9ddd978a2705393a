"""`twinbook nightly`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import BAD_INPUT, INTERNAL_ERROR, STATUS_OF_VERDICT, notice
from twinbook.cli.common.running import stop_signals, timed
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.fuzz.campaign.nightly import NightlyRun

_STANDARD_ERROR = 2


def nightly(
    engine: options.Engine = None,
    time: Annotated[str, Option(metavar="TIME", help="The budget for all parts.")] = "30m",
    seed: Annotated[int | None, Option(metavar="N", show_default="a fresh one")] = None,
    shard: options.Shard = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="For new cases, the report, JUnit XML and a summary.")
    ] = Path("nightly"),
    cases: options.Cases = None,
    own_checks: Annotated[
        bool,
        Option("--own-checks", help="Also run twinbook's datasets, planted faults and exchange."),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Replay the saved cases, search for the rest of the time, and write a report."""
    parameters = dict(locals())
    with timed() as timer, stop_signals():
        import secrets

        from twinbook.fuzz.campaign.nightly import NightlyRun
        from twinbook.fuzz.campaign.startup import check_engine_named

        seed = secrets.randbelow(10**9) if seed is None else seed  # never that of [tool.twinbook]
        settings = options.settings_from(parameters, seed=seed, shard=options.shard_from(shard))
        saved, results = settings.cases.resolve(), out.resolve()
        if saved.is_relative_to(results) or results.is_relative_to(saved):
            raise InputError(f"--out {out} and the saved cases in {settings.cases} must lie apart")
        check_engine_named(settings, "twinbook nightly")
        flags, output = ["--engine", engine] if engine else [], _STANDARD_ERROR if as_json else None
        night = NightlyRun(settings, out, flags, notice, timer, output)
        night.run(own_checks)
    raise Exit(_conclude(night, as_json))


def _conclude(night: "NightlyRun", as_json: bool) -> int:
    from twinbook.fuzz.campaign.nightly import BROKEN, FAILED, NO_TIME, PASSED, REFUSED
    from twinbook.oracle.explain.wording import (
        FINDINGS,
        INCONCLUSIVE,
        engine_words,
        fixed_words,
        printable,
    )

    engine, verdict = night.settings.engine_name, night.verdict
    if as_json:
        parts, fixed = [part._asdict() for part in night.parts], list(map(str, night.fixed))
        print(json.dumps({"verdict": verdict, "engine": engine, "parts": parts, "fixed": fixed}))
    else:
        shown = [PASSED, FAILED, NO_TIME, *filter(night.count, (INCONCLUSIVE, REFUSED, BROKEN))]
        counts = ", ".join(f"{night.count(each)} {each}" for each in shown)
        for path in night.fixed:
            print(printable(fixed_words(path)))
        print(f"Verdict: {verdict}; {engine_words(engine)}")
        print(f"Parts: {counts}. The results are in {night.out}")
    if verdict != FINDINGS and (night.count(BROKEN) or night.count(REFUSED)):
        return INTERNAL_ERROR if night.count(BROKEN) else BAD_INPUT
    return STATUS_OF_VERDICT[verdict]
