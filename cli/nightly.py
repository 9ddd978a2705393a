"""`twinbook nightly`."""

import json
from pathlib import Path
from typing import Annotated, Any

from attrs import asdict
from typer import Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import BAD_INPUT, INTERNAL_ERROR, STATUS_OF_VERDICT, notice, show
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.oracle.explain.wording import FINDINGS, engine_words, fixed_words

_STANDARD_ERROR = 2


@options.takes(options.ENGINE, options.SEED, options.SHARD, options.CASES)
def nightly(
    time: Annotated[str, Option(metavar="TIME", help="How long the whole run may take.")] = "30m",
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for new cases and the reports.")
    ] = Path("nightly"),
    own_checks: Annotated[
        bool,
        Option("--own-checks", help="Also run twinbook's datasets, planted faults and exchange."),
    ] = False,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Replay the saved cases, search for the rest of the time, and write a report."""
    with RunTimer(say=notice) as timer, stop_signals():
        from twinbook.fuzz.campaign.nightly import BROKEN, REFUSED, NightlyRun
        from twinbook.fuzz.settings import random_seed

        # A seed in [tool.twinbook] is not used, because every night would repeat the same search.
        seed = random_seed() if flags["seed"] is None else flags["seed"]
        settings = options.settings_from(flags, seed=seed, time=time)
        engine_flags = ["--engine", flags["engine"]] if flags["engine"] else []
        output = _STANDARD_ERROR if as_json else None
        run = NightlyRun(settings, out, engine_flags, notice, timer, output)
        run.run(own_checks)
    engine, verdict = settings.engine_name, run.verdict
    if as_json:
        parts, fixed = list(map(asdict, run.parts)), list(map(str, run.fixed))
        print(json.dumps({"verdict": verdict, "engine": engine, "parts": parts, "fixed": fixed}))
    else:
        show(*map(fixed_words, run.fixed), f"Verdict: {verdict}; {engine_words(engine)}")
        show(f"Parts: {run.outcome_words()}. The results are in {out}")
    if verdict != FINDINGS and run.count(BROKEN, REFUSED):
        raise Exit(INTERNAL_ERROR if run.count(BROKEN) else BAD_INPUT)
    raise Exit(STATUS_OF_VERDICT[verdict])
