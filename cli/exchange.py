"""`twinbook exchange`."""

import json
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.oracle.exchange.folder import Run

# Named again here, since their own modules load numba.
Mode = StrEnum("Mode", ["serial", "threaded", "both"])
Rounding = StrEnum("Rounding", ["exact", "floor-each"])
Sync = StrEnum("Sync", ["block", "second", "never"])


def exchange(
    orders: Annotated[str, Argument(help=f"A flow file, or one of {options.DATASETS}.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the balances, the ledgers and the log.")],
    balances: Annotated[
        Path | None, Option(metavar="FILE", help="Opening balances. A dataset has its own.")
    ] = None,
    mode: Mode = Mode.serial,
    rounding: Rounding = Rounding.exact,
    resume: Annotated[bool, Option("--resume", help="Go on from the log in DIR.")] = False,
    sync: Annotated[Sync, Option(help="How often the log is forced to the disk.")] = Sync.second,
    price_decimals: Annotated[
        int | None, Option(metavar="N", show_default="2 in an order CSV")
    ] = None,
    qty_decimals: Annotated[
        int | None, Option(metavar="N", show_default="8 in an order CSV")
    ] = None,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    dataset_seed: options.DatasetSeed = None,
    commands: options.DatasetCommands = None,
    avalanche: options.Avalanche = False,
    interleave: options.Interleave = False,
    decimal_mark: options.DecimalMark = None,
    encoding: options.Encoding = None,
    ignore_column: options.IgnoreColumns = None,
    as_json: options.Json = False,
) -> None:
    """Match orders against balances, write the ledgers, and audit the result."""
    parameters = dict(locals())
    settings, reading = options.settings_from(parameters), options.reading_from(parameters)

    import attrs

    from twinbook.engines.exchange import log, model as terms
    from twinbook.fuzz.workloads.datasets import NAMES, Dataset
    from twinbook.fuzz.workloads.funding import dataset_session
    from twinbook.oracle.exchange.folder import disagreements, run_into
    from twinbook.oracle.exchange.inputs import read_session

    names = None
    if orders in NAMES:
        if balances or price_decimals or qty_decimals:
            raise InputError(f"{orders} has its own balances and decimals")
        dataset = Dataset(
            name=orders,
            seed=dataset_seed,
            commands=commands,
            avalanche=avalanche,
            interleave=interleave,
        )
        session = dataset_session(dataset, terms.Rounding(rounding))
    elif not os.path.exists(orders):
        raise InputError(f"{orders}: no such file or dataset; datasets are {options.DATASETS}")
    elif dataset_seed is not None or commands or avalanche or interleave:
        raise InputError("--seed, --commands, --avalanche and --interleave are for datasets")
    elif balances is None:
        raise InputError("a file of orders needs --balances")
    else:
        session, names, notes = read_session(
            Path(orders), balances, reading, terms.Rounding(rounding), out
        )
        notice(*notes)
    session = attrs.evolve(session, rules=settings.rules_over(session.rules))
    folders = {"serial": out, "threaded": out / "threaded"} if mode == "both" else {str(mode): out}
    runs = {
        name: run_into(folder, session, name, log.Sync(sync), resume, names)
        for name, folder in folders.items()
    }
    notice(*(run.notice for run in runs.values() if run.notice))
    faults = [
        f"audit of {name}: {fault}" for name, run in runs.items() for fault in run.audit.faults
    ]
    faults += disagreements(runs["threaded"], runs["serial"]) if mode == "both" else []
    _report(runs, faults, as_json)
    raise typer.Exit(FOUND if faults else AGREED)


def _report(runs: dict[str, "Run"], faults: list[str], as_json: bool) -> None:
    from twinbook.engines.compiled.codes import REASONS
    from twinbook.engines.exchange.model import UNFUNDED

    first = next(iter(runs.values()))
    reasons, trades, dust = first.closing.reasons, first.closing.trades, first.audit.dust
    by_reason = {
        str(reason): int((reasons == code).sum())
        for code, reason in [(UNFUNDED, "unfunded"), *enumerate(REASONS)]
        if reason
    }
    accepted, rejected = (
        int((first.is_place & (reasons == 0)).sum()),
        int((first.is_place & (reasons != 0)).sum()),
    )
    if as_json:
        timings: dict[str, Any] = {
            name: {
                "seconds": run.seconds,
                "stage_seconds": run.closing.stage_seconds,
                "recovered": run.recovered,
            }
            for name, run in runs.items()
        }
        counts = {
            "commands": len(reasons),
            "accepted": accepted,
            "rejected": rejected,
            "trades": trades,
        }
        print(
            json.dumps(
                {**counts, "reasons": by_reason, "dust": dust, "faults": faults, "modes": timings}
            )
        )
        return
    orders = f"{accepted:,} orders accepted, {rejected:,} rejected"
    print(f"{len(reasons):,} commands: {orders}, {trades:,} trades")
    if refusals := ", ".join(f"{count:,} {reason}" for reason, count in by_reason.items() if count):
        print(f"All rejections, amendments included: {refusals}")
    for name, run in runs.items():
        recovered = f", {run.recovered:,} commands from the log" * bool(run.recovered)
        print(f"\n{name}: {run.seconds:.2f} s into {run.folder}{recovered}")
        stages = run.closing.stage_seconds
        for stage, seconds in stages.items():
            share, each = seconds / sum(stages.values()), seconds / len(reasons) * 1e9
            print(f"  {stage:<16}{share:>5.0%}{each:>9,.0f} ns a command")
    passed = "The audit passes" + ", and threaded equals serial" * (len(runs) > 1)
    print("", *(faults or [passed + "."]), sep="\n")
    if dust:
        print(f"Dust: {dust:,} units are frozen that no open order needs.")
