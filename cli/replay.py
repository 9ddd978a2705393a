"""`twinbook replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twinbook.cli import options
from twinbook.cli.output import finish, notice
from twinbook.engines.errors import InputError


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
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Run saved cases or flow files through the engine and the reference.

    A case brings its own rules. A difference in a flow file is shrunk and saved as a case.
    """
    settings, reading = options.settings_from(locals()), options.reading_from(locals())

    import attrs

    from twinbook.fuzz.rig import Rig
    from twinbook.oracle.cases.case import is_case_file
    from twinbook.oracle.cases.display import finding_text
    from twinbook.oracle.flows.reader import read_flow
    from twinbook.oracle.replay import Replay, files_in

    files = files_in(paths or [settings.cases])
    if (trades or book) and len(files) > 1:
        raise InputError(f"--trades and --book take one input file, not {len(files)}")
    if trades and book and trades.resolve() == book.resolve():
        raise InputError(f"--trades and --book are both {book}; give each its own file")
    with Rig(settings) as rig:
        run = Replay(rig.maker, rig.rules, settings.engine, trades_path=trades, book_path=book)
        for path in files:
            shown = len(run.findings)
            if is_case_file(path):
                run.case(path)
            else:
                file = read_flow(path, reading)
                notice(*file.notes, *([rig.probed.words()] if rig.probed else []))
                run.flow_file(file, rig.rules(file.rules))
            for finding in () if as_json else run.findings[shown:]:
                print(finding_text(finding, settings.replay_flags()), end="\n\n")
    notice(*run.skipped)
    figures = {**attrs.asdict(run.tally), "resting": run.resting, "skipped": len(run.skipped)}
    words = f"{run.tally.words()}; {run.resting:,} resting"
    finish(rig.subject.scope, run.findings, figures, words, as_json)
