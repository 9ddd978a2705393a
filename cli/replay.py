"""`twinbook replay`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import RunPrinter, notice
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.timer import RunTimer

_PATHS = Argument(help="Case files, folders of them or flow files.", show_default="the saved cases")


@options.takes(options.ENGINE, options.CASES, *options.RULES, *options.LIMITS, *options.CSV)
def replay(
    paths: Annotated[list[Path] | None, _PATHS] = None,
    trades: Annotated[Path | None, Option(metavar="OUT", help="Write the trades as CSV.")] = None,
    book: Annotated[Path | None, Option(metavar="OUT", help="Write the final book as CSV.")] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
    untested_file: options.UntestedFile = None,
    **flags: Any,
) -> None:
    """Run saved cases or flow files through the engine and the reference.

    Each case runs under the rules that are stored in it.
    A difference in a flow file is shrunk and saved as a case.
    """
    with RunTimer(say=notice) as timer, stop_signals():
        settings, reading = options.settings_from(flags), options.reading_from(flags)

        from twinbook.fuzz.campaign.replay import replay_files
        from twinbook.oracle.verdict.omissions import skipped_words

        printer = RunPrinter(settings, as_json, verbose, untested_file)
        result = replay_files(
            settings, paths or [], reading, timer, notice, printer.print_new, trades, book
        )
    figures = {"resting": result.resting, "skipped": result.skipped}
    printer.finish(result, figures, f"{result.resting:,} resting", skipped_words(result.skipped))
