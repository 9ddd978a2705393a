"""`twinbook nightly`."""

import json
import tempfile
from pathlib import Path
from typing import Annotated, Any

from attrs import asdict
from typer import Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import BAD_INPUT, INTERNAL_ERROR, STATUS_OF_VERDICT, notice, show
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.oracle.explain.wording import FINDINGS, engine_words, fixed_words
from twinbook.oracle.verdict.wrapping import one_line, terminal_width, wrapped

_STANDARD_ERROR = 2
_LATE_PARTS_WIDTH = 78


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
    verbose: options.Verbose = False,
    **flags: Any,
) -> None:
    """Replay the saved cases, search for the rest of the time, and write a report."""
    with (
        RunTimer(say=notice) as timer,
        stop_signals(),
        tempfile.NamedTemporaryFile("r", encoding="utf-8") as told,
    ):
        from twinbook.fuzz.campaign.nightly import BROKEN, NO_TIME, REFUSED, NightlyRun
        from twinbook.fuzz.settings import random_seed
        from twinbook.oracle.verdict.closing import untested_lines

        # A seed in [tool.twinbook] is not used, because every night would repeat the same search.
        seed = random_seed() if flags["seed"] is None else flags["seed"]
        settings = options.settings_from(flags, seed=seed, time=time)
        passed_on = ["--engine", flags["engine"]] if flags["engine"] else []
        passed_on += [f"--untested-file={told.name}", *["--verbose"] * verbose]
        output = _STANDARD_ERROR if as_json else None
        run = NightlyRun(settings, out, passed_on, notice, timer, output)
        run.run(own_checks)
        untested = list(dict.fromkeys(told.read().splitlines()))
    if late := [part.name for part in run.parts if part.outcome == NO_TIME]:
        untested.append(one_line("Not run for lack of time", late, _LATE_PARTS_WIDTH))
    engine, verdict = settings.engine_name, run.verdict
    if as_json:
        parts, fixed = list(map(asdict, run.parts)), list(map(str, run.fixed))
        said = {"verdict": verdict, "engine": engine, "parts": parts, "fixed": fixed}
        print(json.dumps(said | {"untested": untested}))
    else:
        width, paths = terminal_width(), [engine_words(engine), str(out), *map(str, run.fixed)]
        sentences = [
            *map(fixed_words, run.fixed),
            f"Verdict: {verdict}; {engine_words(engine)}",
            f"Parts: {run.outcome_words()}. The results are in {out}",
        ]
        if not verbose:
            sentences = [line for each in sentences for line in wrapped(each, width, whole=paths)]
        show("", *untested_lines(untested, width), *sentences)
    if verdict != FINDINGS and run.count(BROKEN, REFUSED):
        raise Exit(INTERNAL_ERROR if run.count(BROKEN) else BAD_INPUT)
    raise Exit(STATUS_OF_VERDICT[verdict])
