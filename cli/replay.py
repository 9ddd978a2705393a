"""`twinbook replay`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import finish, notice
from twinbook.cli.common.running import stop_signals, timed
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.oracle.cases.making import Finding


def replay(
    paths: Annotated[
        list[Path] | None,
        Argument(
            help="Case files, folders of them, or flow files.", show_default="the saved cases"
        ),
    ] = None,
    engine: options.Engine = None,
    trades: Annotated[Path | None, Option(metavar="OUT", help="Write the trades as CSV.")] = None,
    book: Annotated[Path | None, Option(metavar="OUT", help="Write the final book as CSV.")] = None,
    cases: options.Cases = None,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    price_decimals: options.PriceDecimals = None,
    qty_decimals: options.QtyDecimals = None,
    decimal_mark: options.DecimalMark = None,
    encoding: options.Encoding = None,
    ignore_column: options.IgnoreColumns = None,
    limit: options.Limit = None,
    without: options.Without = None,
    allow: options.Allow = None,
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Run saved cases or flow files through the engine and the reference.

    A case brings its own rules. A difference in a flow file is shrunk and saved as a case.
    """
    parameters = dict(locals())
    with timed() as timer, stop_signals():
        settings, reading = options.settings_from(parameters), options.reading_from(parameters)

        from twinbook.fuzz.campaign.replay import replay_files
        from twinbook.oracle.cases.case import is_case_file
        from twinbook.oracle.cases.replay import files_in
        from twinbook.oracle.cases.saved_cases import require_engine
        from twinbook.oracle.explain.display import finding_text

        files = files_in(paths or [settings.cases])
        if (trades or book) and len(files) > 1:
            raise InputError(f"--trades and --book take one input file, not {len(files)}")
        if trades and book and trades.resolve() == book.resolve():
            raise InputError(f"--trades and --book are both {book}; give each its own file")
        if not settings.is_engine_named:
            typed = [*map(str, paths or ()), *settings.replay_flags()]
            require_engine(filter(is_case_file, files), shlex.join(["twinbook", "replay", *typed]))

        def show(finding: "Finding") -> None:
            if not as_json:
                print(finding_text(finding, settings.replay_flags()), end="\n\n", flush=True)

        result, resting, skipped = replay_files(
            settings, files, reading, timer, notice, show, trades, book
        )
    finish(result, {"resting": resting, "skipped": skipped}, f"{resting:,} resting", as_json)
