"""`twinbook bench`."""

import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.fuzz.campaign.harness import Harness
    from twinbook.fuzz.workloads.datasets import Dataset

_FAULTS = "For faults and mutants"
_OPTIONS_OF = {
    "faults": ("fault", "seeds", "time", "baseline_time", "jobs", "mixes"),
    "mutants": ("sample", "jobs", "dataset_seed"),
}


def _for_faults(metavar: str, help: str, default: str, least: int | None = None) -> Any:
    return Option(
        metavar=metavar, help=help, show_default=default, min=least, rich_help_panel=_FAULTS
    )


def bench(
    context: typer.Context,
    dataset: Annotated[
        str, Argument(help=f"A flow file, growth, faults, mutants, or one of {options.DATASETS}.")
    ],
    engines: Annotated[
        list[str] | None,
        Option("--engine", metavar="ENGINE", help="May be repeated; ratios are to the first."),
    ] = None,
    rounds: Annotated[int | None, Option(metavar="N", min=1, show_default="by size")] = None,
    latency: Annotated[bool, Option(help="Measure latency at four offered rates.")] = True,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Plot the latency or the growth.")
    ] = None,
    full_check: Annotated[
        bool,
        Option("--full-check", help="Have the reference play it all, however long that takes."),
    ] = False,
    with_balances: Annotated[
        bool, Option("--with-balances", help="Time the whole exchange, and verify by its audit.")
    ] = False,
    largest: Annotated[
        int, Option(metavar="N", min=3000, help="For growth: the most orders.")
    ] = 1_000_000,
    fault: Annotated[list[str] | None, _for_faults("NAME", "May be repeated.", "all")] = None,
    seeds: Annotated[int | None, _for_faults("N", "Searches for each.", "10", least=1)] = None,
    time: Annotated[str | None, _for_faults("TIME", "For each search.", "60s")] = None,
    baseline_time: Annotated[str | None, _for_faults("TIME", "For uniform orders.", "1s")] = None,
    jobs: Annotated[int | None, _for_faults("N", "Processes.", "one a core", least=1)] = None,
    mixes: Annotated[
        int | None, _for_faults("N", "Only the table of engines with several.", "24", least=1)
    ] = None,
    sample: Annotated[int | None, _for_faults("N", "Mutants to try.", "all", least=1)] = None,
    dataset_seed: options.DatasetSeed = None,
    commands: options.DatasetCommands = None,
    avalanche: options.Avalanche = False,
    interleave: options.Interleave = False,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    limit: options.Limit = None,
    without: options.Without = None,
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    price_decimals: options.PriceDecimals = None,
    qty_decimals: options.QtyDecimals = None,
    decimal_mark: options.DecimalMark = None,
    encoding: options.Encoding = None,
    ignore_column: options.IgnoreColumns = None,
    as_json: options.Json = False,
) -> None:
    """Time engines on a workload: throughput, cost by command, latency and memory.

    `twinbook bench growth` times each operation as the book grows, and flags what is linear.
    `twinbook bench faults` measures how soon the fuzzer finds each planted fault.
    `twinbook bench mutants` measures how many small changes to the fast book it notices.
    """
    parameters = dict(locals())
    _check_options(context, dataset)
    if dataset == "faults":
        from twinbook.cli.bench.faults import bench_faults

        bench_faults(fault, seeds, time, baseline_time, jobs, as_json, mixes)
    if dataset == "mutants":
        from twinbook.cli.bench.mutants import bench_mutants

        bench_mutants(dataset_seed or 0, sample, jobs, as_json)

    from twinbook.bench.speed import loads, plots
    from twinbook.bench.speed.benchmark import BenchmarkPlan, run_benchmark
    from twinbook.cli.bench import tables as bench_output
    from twinbook.engines.formats.reader import read_flow
    from twinbook.fuzz.campaign.harness import Harness
    from twinbook.fuzz.workloads.datasets import NAMES, Dataset

    is_file = dataset not in (*NAMES, "growth")
    if is_file and not os.path.exists(dataset):
        raise InputError(f"{dataset}: no such file or dataset; datasets are {options.DATASETS}")
    if dataset not in NAMES and (dataset_seed is not None or commands or avalanche or interleave):
        raise InputError("--seed, --commands, --avalanche and --interleave are for datasets")
    if plot:
        plots.check_plot_path(plot)
    shape: Any = {
        "seed": dataset_seed,
        "commands": commands,
        "avalanche": avalanche,
        "interleave": interleave,
    }
    if with_balances:
        if dataset not in NAMES or engines or plot:
            raise InputError("--with-balances takes a dataset, and neither --engine nor --plot")
        _exchange(Dataset(name=dataset, **shape), rounds, as_json)
    with contextlib.ExitStack() as stack:
        named: list[str | None] = [*engines] if engines else [None]
        each = [options.settings_from(parameters, engine=engine) for engine in named]
        rigs = [stack.enter_context(Harness(settings)) for settings in each]
        if dataset == "growth":
            _growth(rigs, largest, plot, as_json)
        if plot and not (latency and any(harness.subject.scope.is_compiled for harness in rigs)):
            raise InputError("--plot shows latency, which is measured only on compiled engines")
        with bench_output.status() as say:
            say("generating" if not is_file else "reading")
            if is_file:
                file = read_flow(dataset, options.reading_from(parameters))
                notice(*file.notes)
                load = loads.file_load(file)
            else:
                load = loads.dataset_load(Dataset(name=dataset, **shape))
            seconds = float("inf") if full_check else BenchmarkPlan().reference_seconds
            plan = BenchmarkPlan(rounds=rounds, latency=latency, reference_seconds=seconds)
            results = run_benchmark(load, rigs, plan, say)
    bench_output.print_results(results, as_json)
    if plot:
        plots.plot_latency(results, plot)
    raise typer.Exit(FOUND if any(figures.failure for figures in results.engines) else AGREED)


def _check_options(context: typer.Context, dataset: str) -> None:
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        is_given = source is not None and source.name == "COMMANDLINE"
        users = [name for name, own in _OPTIONS_OF.items() if option.name in own]
        if not is_given or option.name in ("dataset", "as_json") or dataset in users:
            continue
        if dataset in _OPTIONS_OF:
            raise InputError(f"{option.opts[0]} is not for `twinbook bench {dataset}`")
        if users and option.name != "dataset_seed":
            commands = " and ".join(f"`twinbook bench {name}`" for name in users)
            raise InputError(f"{option.opts[0]} is only for {commands}")


def _exchange(dataset: "Dataset", rounds: int | None, as_json: bool) -> None:
    from twinbook.bench.speed.exchange import time_exchange
    from twinbook.cli.bench import tables as bench_output
    from twinbook.engines.exchange.model import Rounding
    from twinbook.fuzz.workloads.funding import dataset_session

    with bench_output.status() as say:
        modes = time_exchange(dataset_session(dataset, Rounding.EXACT), rounds, say)
    bench_output.print_exchange(dataset.name, modes, as_json)
    raise typer.Exit(FOUND if any(figures.failure for figures in modes) else AGREED)


def _growth(rigs: list["Harness"], largest: int, plot: Path | None, as_json: bool) -> None:
    from twinbook.bench.speed import plots
    from twinbook.bench.speed.growth import measure_growth
    from twinbook.cli.bench import tables as bench_output

    with bench_output.status() as say:
        grown = [measure_growth(harness, largest, say) for harness in rigs]
    bench_output.print_growth(grown, as_json)
    if plot:
        plots.plot_growth(grown, plot)
    is_flagged = any(each.failure or any(c.is_linear for c in each.curves) for each in grown)
    raise typer.Exit(FOUND if is_flagged else AGREED)
