"""`twinbook exchange`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs
import typer
from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.options import option
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.oracle.exchange.folder import Run

# These enums are repeated here, because their own modules load numba.
Mode = StrEnum("Mode", ["serial", "threaded", "both"])
Rounding = StrEnum("Rounding", ["exact", "floor-each"])
Sync = StrEnum("Sync", ["block", "second", "never"])


@options.takes(
    option("--balances FILE", Path, "The opening balances. A dataset has its own."),
    *options.RULES,
    *options.DATASET,
    *options.CSV,
    option("--price-decimals N", int, "The decimal places of a tick.", "2 in an order CSV"),
    option("--qty-decimals N", int, "The decimal places of a lot.", "8 in an order CSV"),
)
def exchange(
    orders: Annotated[str, Argument(help=f"A flow file, or one of {options.DATASETS}.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write balances, ledgers and log.")],
    mode: Annotated[Mode, Option(help="Use one thread or several, or compare both.")] = Mode.serial,
    rounding: Annotated[Rounding, Option(help="How to round trade values.")] = Rounding.exact,
    resume: Annotated[bool, Option("--resume", help="Continue from the log in DIR.")] = False,
    sync: Annotated[Sync, Option(help="How often the log is forced to the disk.")] = Sync.second,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Match orders against balances, write the ledgers, and audit the result."""
    settings, reading = options.settings_from(flags), options.reading_from(flags)

    from twinbook.engines.exchange import log, model
    from twinbook.fuzz.campaign.exchange_run import run_exchange
    from twinbook.fuzz.workloads.funding import dataset_session
    from twinbook.oracle.exchange.inputs import read_session

    balances, names = flags["balances"], None
    if dataset := options.dataset_or_none(orders, flags):
        if balances or reading.price_decimals or reading.qty_decimals:
            raise InputError(f"{orders} has its own balances and decimals")
        session = dataset_session(dataset, model.Rounding(rounding))
    elif balances is None:
        raise InputError("a file of orders needs --balances")
    else:
        session, names, notes = read_session(
            Path(orders), balances, reading, model.Rounding(rounding), out
        )
        notice(*notes)
    session = attrs.evolve(session, rules=settings.rules_over(session.rules))
    runs, faults = run_exchange(session, out, str(mode), log.Sync(sync), resume, names)
    notice(*(run.notice for run in runs.values() if run.notice))
    _report(runs, faults, as_json)
    raise typer.Exit(FOUND if faults else AGREED)


def _report(runs: dict[str, "Run"], faults: list[str], as_json: bool) -> None:
    from twinbook.fuzz.campaign.exchange_run import counts_of

    counts = counts_of(next(iter(runs.values())))
    if as_json:
        modes = {
            name: {
                "seconds": run.seconds,
                "stage_seconds": run.closing.stage_seconds,
                "recovered": run.recovered,
            }
            for name, run in runs.items()
        }
        print(json.dumps(counts | {"faults": faults, "modes": modes}))
        return
    orders = "{accepted:,} orders accepted, {rejected:,} rejected".format(**counts)
    print(f"{counts['commands']:,} commands: {orders}, {counts['trades']:,} trades")
    if refusals := [f"{count:,} {reason}" for reason, count in counts["reasons"].items() if count]:
        print(f"All rejections, amendments included: {', '.join(refusals)}")
    for name, run in runs.items():
        recovered = f", {run.recovered:,} commands from the log" * bool(run.recovered)
        print(f"\n{name}: {run.seconds:.2f} s into {run.folder}{recovered}")
        stages = run.closing.stage_seconds
        for stage, seconds in stages.items():
            share, each = seconds / sum(stages.values()), seconds / counts["commands"] * 1e9
            print(f"  {stage:<16}{share:>5.0%}{each:>9,.0f} ns a command")
    passed = "The audit passes" + ", and threaded equals serial" * (len(runs) > 1)
    print("", *(faults or [passed + "."]), sep="\n")
    if dust := counts["dust"]:
        print(f"Dust: {dust:,} units are frozen that no open order needs.")
