"""`twinbook fuzz`."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import attrs

from twinbook.cli.common import options
from twinbook.cli.common.options import option, takes
from twinbook.cli.common.output import RunPrinter, notice
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.oracle.explain.wording import engine_words

if TYPE_CHECKING:
    from twinbook.fuzz.settings import Settings

_ONLY_FOR_STREAMS = ("streams", "shard", "campaign", "cluster")
_COVERAGE_DIR = Path("twinbook-coverage")


@takes(
    options.ENGINE,
    option("--time TIME", str, "How long the whole run may take, as in 30s, 5m or 2h.", "60s"),
    options.SEED,
    option("--jobs N", int, "How many processes play streams.", "one for each core"),
    options.CASES,
    *options.RULES,
    option("--profile NAME", list[str], "Generate only this kind of stream. May be repeated."),
    option("--commands N", int, "Stop once this many commands have been compared.", min=1),
    option("--findings N", int, "Stop once this many bugs have been found.", min=1),
    option("--streams N", int, "Play exactly this many streams, however long they take.", min=1),
    option("--exchange", bool, "Test twinbook's own exchange, and stop at the first finding."),
    option("--exhaustive DEPTH", int, "Try every sequence of up to this many simple commands."),
    *options.LIMITS,
    *options.panel(
        "Line coverage",
        option("--coverage", bool, "Also report the lines of the engine that no command reached."),
        option("--coverage-dir DIR", Path, "Write the coverage files here.", str(_COVERAGE_DIR)),
    ),
    *options.panel(
        "Long runs",
        option("--campaign FILE", Path, "Save progress in this file, and resume from it."),
        option("--cluster ADDRESS", str, "Play the streams on this Dask scheduler's workers."),
        option("--send PATH", list[Path], "Also send this file or folder to those workers."),
    ),
    options.SHARD,
)
def fuzz(
    as_json: options.Json = False,
    verbose: options.Verbose = False,
    untested_file: options.UntestedFile = None,
    **flags: Any,
) -> None:
    """Search for flows on which the engine and the reference differ, then shrink and save them."""
    exchange, depth, campaign = flags["exchange"], flags["exhaustive"], flags["campaign"]
    if flags["send"] and not flags["cluster"]:
        raise InputError("--send is only for --cluster")
    if (exchange or depth is not None) and any(map(flags.get, _ONLY_FOR_STREAMS)):
        raise InputError(
            "--streams, --shard, --campaign and --cluster are not for --exchange or --exhaustive"
        )
    if depth is not None and (exchange or flags["profile"]):
        raise InputError("--exhaustive has its own commands: drop --exchange and --profile")
    has_coverage = flags["coverage"] or flags["coverage_dir"]
    if has_coverage and exchange:
        raise InputError("--coverage cannot measure twinbook's own exchange; drop one of the flags")
    if has_coverage and flags["cluster"]:
        raise InputError(
            "--coverage cannot collect lines from a cluster's workers; drop --cluster, or run a "
            "--shard on each machine and merge their coverage files"
        )

    with RunTimer(say=notice) as timer, contextlib.ExitStack() as stack:
        from twinbook.fuzz.campaign.startup import check_engine_named
        from twinbook.oracle.verdict.campaign_file import read_campaign

        if campaign and flags["seed"] is None and campaign.exists():
            flags["seed"] = read_campaign(campaign).seed
        bounds = {name: flags[name] for name in ("commands", "findings", "streams")}
        settings = options.settings_from(flags, profiles=tuple(flags["profile"] or ()), **bounds)
        # The default time would cut a proof or a count of streams short, so it does not apply.
        if (flags["streams"] or depth is not None) and flags["time"] is None:
            settings = attrs.evolve(settings, seconds=math.inf)
        timer.budget.seconds = settings.seconds
        printer = RunPrinter(settings, as_json, verbose, untested_file)
        if has_coverage:
            from twinbook.cli.fuzz.line_coverage import CoveragePrinter, line_meter

            folder = flags["coverage_dir"] or _COVERAGE_DIR
            meter = stack.enter_context(line_meter(folder))
            settings = attrs.evolve(settings, line_meter=meter)
            printer = CoveragePrinter(settings, as_json, verbose, untested_file)
            printer.measure(meter, folder, is_resumed=bool(campaign and campaign.exists()))
        if exchange:
            _fuzz_exchange(settings, timer, printer)
        check_engine_named(settings, "twinbook fuzz")
        time = f" for {settings.seconds:g} s" if settings.seconds < math.inf else ""
        notice(f"testing {engine_words(settings.engine_name)}{time}, with seed {settings.seed}")
        if depth is not None:
            from twinbook.cli.fuzz.exhaustive import fuzz_exhaustively

            fuzz_exhaustively(settings, depth, timer, printer)
        _fuzz_streams(settings, flags, timer, printer)


def _fuzz_streams(
    settings: "Settings", flags: Any, timer: RunTimer, printer: RunPrinter
) -> NoReturn:
    from twinbook.cli.common.progress import CampaignProgress
    from twinbook.fuzz.campaign.session import run_campaign
    from twinbook.oracle.verdict.omissions import unreached_words
    from twinbook.oracle.verdict.tally import coverage_words

    campaign, cluster, send = flags["campaign"], flags["cluster"], flags["send"] or ()
    with CampaignProgress(settings, timer, printer) as progress:
        result = run_campaign(settings, timer, notice, progress.update, campaign, cluster, send)
        progress.update(result)
    figures = {
        "streams": result.streams,
        "seconds": round(result.seconds, 3),
        "seed": settings.seed,
        "shard": settings.shard,
        "interrupted": result.interrupted,
        "rules": result.rules.as_dict() if result.rules else None,
        "situations": result.situations,
        "never_reached": result.unreached,
    }
    words = f"{result.seconds:.1f} s, seed {settings.seed}"
    words += ", shard {}/{}".format(*settings.shard) * (settings.shard != (1, 1))
    words += ", interrupted" * result.interrupted
    coverage = coverage_words(result.unreached, result.situations)
    unreached = unreached_words(result.unreached, result.situations)
    untested = unreached if result.situations else [f"{coverage}."]
    printer.finish(result, figures, words, untested, [coverage] * printer.verbose)


def _fuzz_exchange(settings: "Settings", timer: RunTimer, printer: RunPrinter) -> NoReturn:
    from twinbook.fuzz.campaign.exchange_search import run_exchange_search

    with stop_signals():
        result = run_exchange_search(settings, timer)
    printer.print_new(result.findings)
    figures = {"seconds": timer.budget.spent(), "seed": settings.seed}
    printer.finish(result, figures, f"seed {settings.seed}")
