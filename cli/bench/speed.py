"""`twinbook bench`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.options import option
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError

_OPTIONS_OF = {
    "faults": ("fault", "seeds", "time", "baseline_time", "jobs", "mixes"),
    "mutants": ("sample", "jobs", "dataset_seed"),
    "locating": ("mutate", "sample", "pairs", "jobs", "dataset_seed"),
    "figures": ("only", "list", "against", "engine", "jobs"),
}
_ALSO_FOR_DATASETS = ("dataset_seed", "engine")


@options.takes(
    option("--engine ENGINE", list[str], "An engine to time. Repeat it to compare several."),
    option("--rounds N", int, "How many times to run the flow.", "by its size", min=1),
    option("--full-check", bool, "Check the whole flow against the reference, however slow."),
    option("--with-balances", bool, "Time the whole exchange, and verify it by its audit."),
    *options.RULES,
    *options.panel(
        "For faults, mutants and locating",
        option("--fault NAME", list[str], "Measure this fault. May be repeated.", "all"),
        option("--seeds N", int, "How many searches to run for each fault.", "10", min=1),
        option("--time TIME", str, "How long each search may take.", "60s"),
        option("--baseline-time TIME", str, "The same, for uniformly random orders.", "1s"),
        option("--jobs N", int, "How many processes to use.", "one for each core", min=1),
        option("--mixes N", int, "Test only N engines that each have several faults.", "24", min=1),
        option("--sample N", int, "How many mutants to try.", "all", min=1),
        option("--mutate FOLDER", list[Path], "An engine to mutate.", "the two in examples/"),
        option("--pairs N", int, "Also link findings in N engines with two mutants.", min=1),
    ),
    *options.panel(
        "For figures",
        option("--only NAME", list[str], "Measure this part. May be repeated.", "all"),
        option("--list", bool, "List the parts, and roughly how long each takes."),
        option("--against REV", str, "The git revision to compare with.", "the release"),
    ),
    *options.DATASET,
    *options.LIMITS,
    *options.CSV,
)
def bench(
    context: typer.Context,
    dataset: Annotated[
        str,
        Argument(
            help="A flow file, growth, faults, mutants, locating, figures, "
            f"or one of {options.DATASETS}."
        ),
    ],
    latency: Annotated[bool, Option(help="Measure latency at four fixed command rates.")] = True,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Plot latency or growth.")] = None,
    largest: Annotated[
        int, Option(metavar="N", min=3000, help="For growth: the most orders in the book.")
    ] = 1_000_000,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Time engines on a workload: throughput, cost by command, latency and memory.

    `twinbook bench growth` times each operation as the book grows, and flags what is linear.
    `twinbook bench faults` measures how soon the fuzzer finds each planted fault.
    `twinbook bench mutants` measures how many small changes to the fast book it notices.
    `twinbook bench locating` measures how often a finding's suspects hold the line at fault.
    `twinbook bench figures` measures all that is in docs/figures.md, and prints its tables.
    """
    _check_options(context, dataset)
    if dataset == "faults":
        from twinbook.cli.bench.faults import bench_faults

        bench_faults(as_json, **{name: flags[name] for name in _OPTIONS_OF[dataset]})
    if dataset == "mutants":
        from twinbook.cli.bench.mutants import bench_mutants

        bench_mutants(flags["dataset_seed"] or 0, flags["sample"], flags["jobs"], as_json)
    if dataset == "locating":
        from twinbook.cli.bench.locating import bench_locating

        bench_locating(as_json, flags)
    if dataset == "figures":
        from twinbook.cli.bench.figures import bench_figures

        bench_figures(as_json, flags)

    from twinbook.bench.speed import loads, plots
    from twinbook.bench.speed.benchmark import run_benchmark
    from twinbook.bench.speed.exchange import time_exchange
    from twinbook.bench.speed.growth import measure_growth
    from twinbook.cli.bench import tables
    from twinbook.engines.formats.reader import read_flow
    from twinbook.fuzz.campaign.harness import Harness

    standard, rounds = options.dataset_or_none(dataset, flags, "growth"), flags["rounds"]
    if plot:
        plots.check_plot_path(plot)
    if flags["with_balances"]:
        if not standard or flags["engine"] or plot:
            raise InputError("--with-balances takes a dataset, and neither --engine nor --plot")
        with tables.status() as say:
            modes = time_exchange(standard, rounds, say)
        tables.print_exchange(dataset, modes, as_json)
        raise typer.Exit(FOUND if any(figures.failure for figures in modes) else AGREED)
    with contextlib.ExitStack() as stack:
        each = [options.settings_from(flags, engine=name) for name in flags["engine"] or [None]]
        harnesses = [stack.enter_context(Harness(settings)) for settings in each]
        if dataset == "growth":
            with tables.status() as say:
                grown = [measure_growth(harness, largest, say) for harness in harnesses]
            tables.print_growth(grown, as_json)
            if plot:
                plots.plot_growth(grown, plot)
            raise typer.Exit(FOUND if any(g.failure or g.is_linear for g in grown) else AGREED)
        if plot and not (latency and any(h.subject.scope.is_compiled for h in harnesses)):
            raise InputError("--plot shows latency, which is measured only on compiled engines")
        with tables.status() as say:
            say("generating" if standard else "reading")
            if standard:
                load = loads.dataset_load(standard)
            else:
                file = read_flow(dataset, options.reading_from(flags))
                notice(*file.notes)
                load = loads.file_load(file)
            results = run_benchmark(load, harnesses, say, rounds, latency, flags["full_check"])
    tables.print_results(results, as_json)
    if plot:
        plots.plot_latency(results, plot)
    raise typer.Exit(FOUND if any(figures.failure for figures in results.engines) else AGREED)


def _check_options(context: typer.Context, dataset: str) -> None:
    for each in context.command.params:
        source = context.get_parameter_source(each.name or "")
        is_given = source is not None and source.name == "COMMANDLINE"
        users = [name for name, own in _OPTIONS_OF.items() if each.name in own]
        if not is_given or each.name in ("dataset", "as_json") or dataset in users:
            continue
        if dataset in _OPTIONS_OF:
            raise InputError(f"{each.opts[0]} is not for `twinbook bench {dataset}`")
        if users and each.name not in _ALSO_FOR_DATASETS:
            commands = " and ".join(f"`twinbook bench {name}`" for name in users)
            raise InputError(f"{each.opts[0]} is only for {commands}")
