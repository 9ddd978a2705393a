"""`twinbook shadow`."""

import contextlib
import json
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import AGREED, FOUND, notice
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.oracle.shadow.watch import ShadowResult


def shadow(
    orders: Annotated[
        str, Argument(metavar="ORDERS", help="The order log, in any flow format; - is stdin.")
    ],
    trades: Annotated[
        str, Option("--trades", metavar="TRADES", help="The trade log, as CSV; - is stdin.")
    ],
    follow: Annotated[
        bool, Option("--follow", help="Wait at the end of a file for more, until Ctrl-C.")
    ] = False,
    snapshot: Annotated[
        str | None, Option(metavar="FILE", help="The orders that rest at the start, as CSV.")
    ] = None,
    cases: options.Cases = None,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    price_decimals: options.PriceDecimals = None,
    qty_decimals: options.QtyDecimals = None,
    decimal_mark: options.DecimalMark = None,
    encoding: options.Encoding = None,
    ignore_column: options.IgnoreColumns = None,
    as_json: options.Json = False,
) -> None:
    """Check the trades that an engine logged against those that its orders should have made.

    It stops at the first difference, and saves it as a case.
    """
    parameters = dict(locals())
    if [orders, trades, snapshot].count("-") > 1:
        raise InputError("only one file can be -, the standard input; use a named pipe for another")
    with _stop_requests() as is_stopping:
        from twinbook.oracle.cases.folder import CaseFolder
        from twinbook.oracle.shadow.watch import Job, shadow

        settings = options.settings_from(parameters)
        CaseFolder(settings.cases).check_writable()
        job = Job(
            orders=orders,
            trades=trades,
            snapshot=snapshot,
            follow=follow,
            options=options.reading_from(parameters),
            rules_over=settings.rules_over,
            is_stopping=is_stopping,
            tell=notice,
        )
        verdict = shadow(job)
        if not verdict.commands and not verdict.awaited:
            raise InputError("stopped before any command was read, so nothing was compared")
        path = _saved(verdict, settings.cases)
        print(json.dumps(_as_json(verdict, path)) if as_json else _as_text(verdict, path))
    raise Exit(FOUND if verdict.finding else AGREED)


@contextlib.contextmanager
def _stop_requests() -> Iterator[Callable[[], bool]]:
    """Ctrl-C and SIGTERM ask for a verdict. A third Ctrl-C has its usual effect."""
    requests: list[int] = []
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def request(number: int, frame: object) -> None:
        requests.append(number)
        # `timeout` and some supervisors send theirs twice, to the process and to its group.
        if number == signal.SIGINT and requests.count(number) > 1:
            signal.signal(number, usual[signal.SIGINT])

    for number in usual:
        signal.signal(number, request)
    try:
        yield lambda: bool(requests)
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def _saved(verdict: "ShadowResult", folder: Path) -> Path | None:
    from twinbook.oracle.cases.folder import write_whole

    if not verdict.finding:
        return None
    _, case = verdict.finding
    path = folder / case.file_name
    try:
        write_whole(path, case.to_text())
    except InputError as error:  # which should not cost the user the alert
        notice(str(error))
        return None
    return path


def _as_json(verdict: "ShadowResult", path: Path | None) -> dict[str, Any]:
    import attrs

    figures = attrs.asdict(verdict, recurse=False)
    del figures["finding"]
    figures["left_out"] = {"not_compared": figures.pop("not_compared")}
    if not verdict.finding:
        return figures | {"findings": []}
    alert, case = verdict.finding
    saved = {"case": path and str(path), "commands": len(case.commands), "origin": case.origin}
    return figures | {"findings": [attrs.asdict(alert) | saved]}


def _as_text(verdict: "ShadowResult", path: Path | None) -> str:
    import shlex

    from twinbook.oracle.explain.wording import counted, printable

    lines, result = [], "Stopped, with no difference so far" if verdict.stopped else "Logs agree"
    if verdict.finding:
        lines, result = [*verdict.finding[0].lines(), "The reference confirms it."], "1 finding"
        lines += [f"Replay it: twinbook replay {shlex.quote(str(path))}"] * bool(path) + [""]
    lines.append(f"Not compared: {', '.join(verdict.not_compared)}")
    if verdict.awaited:
        lines.append(f"Not judged: {counted(verdict.awaited, 'trade')} due and not yet logged")
    if verdict.ahead:
        lines.append(f"Not judged: {counted(verdict.ahead, 'trade')} logged ahead of the orders")
    lines.append(
        f"{result}: compared {counted(verdict.commands, 'command')} ({verdict.rejected:,} "
        f"rejected) and {counted(verdict.trades, 'trade')}; {verdict.resting:,} resting"
    )
    return "\n".join(map(printable, lines))
