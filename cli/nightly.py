"""`twinbook nightly`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from twinbook.cli import options
from twinbook.cli.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError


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
) -> None:
    """Replay the saved cases, search for the rest of the time, and write a report."""
    import secrets

    from twinbook.bench.nightly import FAILED, NO_TIME, PASSED, Night
    from twinbook.fuzz.settings import parse_shard

    seed = secrets.randbelow(10**9) if seed is None else seed  # never that of [tool.twinbook]
    settings = options.settings_from(locals(), shard=shard and parse_shard(shard))
    saved, results = settings.cases.resolve(), out.resolve()
    if saved.is_relative_to(results) or results.is_relative_to(saved):
        raise InputError(f"--out {out} and the saved cases in {settings.cases} must lie apart")
    night = Night(settings, out, ["--engine", engine] if engine else [], notice)
    night.run(own_checks)
    counts = (f"{night.count(each)} {each}" for each in (PASSED, FAILED, NO_TIME))
    print(f"Parts: {', '.join(counts)}. The results are in {out}")
    raise Exit(FOUND if night.count(FAILED) else AGREED)
