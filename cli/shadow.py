"""`twinbook shadow`."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs
from typer import Argument, Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.oracle.explain.wording import counted, printable

if TYPE_CHECKING:
    from twinbook.oracle.shadow.run import ShadowResult


@options.takes(options.CASES, *options.RULES, *options.CSV)
def shadow(
    orders: Annotated[
        str, Argument(metavar="ORDERS", help="The order log, in any flow format, or - for stdin.")
    ],
    trades: Annotated[
        str, Option("--trades", metavar="TRADES", help="The trade log, as CSV, or - for stdin.")
    ],
    follow: Annotated[
        bool, Option("--follow", help="Wait at the end of a file for more, until Ctrl-C.")
    ] = False,
    snapshot: Annotated[
        str | None, Option(metavar="FILE", help="The orders that rest at the start, as CSV.")
    ] = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Check an engine's log of trades against its log of orders, without running the engine.

    It stops at the first difference, and saves it as a case.
    """
    if [orders, trades, snapshot].count("-") > 1:
        raise InputError("only one file can be -, the standard input; use a named pipe for another")
    with stop_signals(interrupt=False) as signals:
        from twinbook.oracle.cases.folder import CaseFolder
        from twinbook.oracle.shadow.run import ShadowOptions, shadow

        settings = options.settings_from(flags)
        CaseFolder(settings.cases).check_writable()
        job = ShadowOptions(
            orders=orders,
            trades=trades,
            snapshot=snapshot,
            follow=follow,
            options=options.reading_from(flags),
            rules_over=settings.rules_over,
            is_stopping=lambda: bool(signals),
            tell=notice,
        )
        result = shadow(job)
        if not result.commands and not result.awaited:
            raise InputError("stopped before any command was read, so nothing was compared")
        path = _saved(result, settings.cases)
        print(json.dumps(_as_json(result, path)) if as_json else _as_text(result, path))
    raise Exit(FOUND if result.finding else AGREED)


def _saved(result: "ShadowResult", folder: Path) -> Path | None:
    from twinbook.engines.formats.durable import write_whole

    if not result.finding:
        return None
    _, case = result.finding
    path = folder / case.file_name
    try:
        write_whole(path, case.to_text())
    except InputError as error:  # the alert is still printed
        notice(str(error))
        return None
    return path


def _as_json(result: "ShadowResult", path: Path | None) -> dict[str, Any]:
    figures = attrs.asdict(result, recurse=False)
    del figures["finding"]
    figures["left_out"] = {"not_compared": figures.pop("not_compared")}
    if not result.finding:
        return figures | {"findings": []}
    alert, case = result.finding
    saved = {"case": path and str(path), "commands": len(case.commands), "origin": case.origin}
    return figures | {"findings": [attrs.asdict(alert) | saved]}


def _as_text(result: "ShadowResult", path: Path | None) -> str:
    lines, headline = [], "Stopped, with no difference so far" if result.stopped else "Logs agree"
    if result.finding:
        lines, headline = [*result.finding[0].lines(), "The reference confirms it."], "1 finding"
        lines += [f"Replay it: twinbook replay {shlex.quote(str(path))}"] * bool(path) + [""]
    lines.append(f"Not compared: {', '.join(result.not_compared)}")
    if result.awaited:
        lines.append(f"Not judged: {counted(result.awaited, 'trade')} expected but not logged yet")
    if result.ahead:
        lines.append(
            f"Not judged: {counted(result.ahead, 'trade')} logged ahead of the orders read"
        )
    lines.append(
        f"{headline}: compared {counted(result.commands, 'command')} ({result.rejected:,} "
        f"rejected) and {counted(result.trades, 'trade')}; {result.resting:,} resting"
    )
    return "\n".join(map(printable, lines))
