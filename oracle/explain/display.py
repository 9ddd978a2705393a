"""A finding as text: the flow, what differs, both books side by side, and how to replay it."""

import itertools
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.answer import TABLES, Row
from twinbook.oracle.explain.wording import command_words, counted, printable, rules_words

_FLOW_LINES = 24
_MISMATCH_LINES = 12
_BOOK_LINES = 16
_DETAIL_LINES = 30


def finding_text(finding: Finding, flags: Sequence[str]) -> str:
    """`flags` are those that `twinbook replay` needs to run the same engine."""
    case, ignored = finding.case, ", ".join(finding.case.ignored)
    notes = "" if case.minimal else " (not minimal: shrinking ran out of time)"
    title = f"{'Known finding' if case.known else 'Finding'}: {case.kind}"
    blocks = [
        [f"{title}, after {counted(len(case.commands), 'command')}{notes}"],
        [f"from {case.origin['file']}:{case.origin.get('line')}"] if "file" in case.origin else [],
        [f"rules: {rules_words(case.rules)}"] if case.rules.departures() else [],
        exchange_lines(case.exchange) if case.exchange else [],
        _flow_lines(finding),
        elided(list(case.mismatches), _MISMATCH_LINES, keep_end=0),
        elided(case.detail.splitlines(), _DETAIL_LINES, keep_end=_DETAIL_LINES - 6),
        _side_by_side(finding.engine, case.actual or {}, case.due or case.expected),
        [f"not compared, since another bug makes it wrong: {ignored}"] * bool(ignored),
        [f"also seen as {each}" for each in case.symptoms],
        [finding.advice] * bool(finding.advice),
        ["replay: " + shlex.join(["twinbook", "replay", str(finding.path), *flags])],
    ]
    head, *body = ["\n  ".join(map(printable, block)) for block in blocks if block]
    return "\n\n  ".join([head, *body])


def elided(lines: list[str], most: int, keep_end: int) -> list[str]:
    if len(lines) <= most + 1:
        return lines
    gap = f"... {len(lines) - most:,} more"
    return [*lines[: most - keep_end], gap, *lines[len(lines) - keep_end :]]


def exchange_lines(setup: Mapping[str, Any]) -> list[str]:
    markets = [", ".join(f"{k}={v}" for k, v in market.items() if v) for market in setup["markets"]]
    balances = [
        f"user {user} has {n} of asset {asset}" for user, asset, n in setup["balances"] if n
    ]
    return [f"rounding: {setup['rounding']}", *(f"market: {words}" for words in markets), *balances]


def _flow_lines(finding: Finding) -> list[str]:
    commands = finding.case.commands
    width = len(str(len(commands)))
    lines = [f"{n:>{width}}  {command_words(command)}" for n, command in enumerate(commands, 1)]
    return elided(lines, _FLOW_LINES, keep_end=_FLOW_LINES // 2)


def _row_words(row: Row) -> str:
    size, price = (
        row.get("qty", row.get("total", "")),
        f"@ {row['price']}" if "price" in row else "",
    )
    words = [f"#{row['id']}" if "id" in row else "", row["side"], str(size), price]
    extras = ("count", "hidden", "stop", "owner")
    notes = [f"{name} {row[name]}" for name in extras if row.get(name) is not None]
    notes += [f"symbol {row['symbol']}"] * (row["symbol"] != 0)
    return ", ".join([" ".join(filter(None, words)), *notes])


def _ladder(rows: Iterable[Row]) -> list[str]:
    """By symbol, sells then buys, each in the order in which it would trade."""
    lines: list[str] = []
    for _, of_symbol in itertools.groupby(rows, lambda row: row["symbol"]):
        lines += map(_row_words, sorted(of_symbol, key=lambda row: row["side"] != "sell"))
    return lines


def _side_by_side(engine: str, actual: Mapping[str, Any], expected: Mapping[str, Any]) -> list[str]:
    """The orders, or the first view in which the two differ."""
    if not (tables := [table for table in TABLES if table in actual and table in expected]):
        return []
    table = next((table for table in tables if actual[table] != expected[table]), tables[0])
    ours, theirs = (_ladder(answer[table]) or ["(empty)"] for answer in (actual, expected))
    pairs = list(itertools.zip_longest(ours, theirs, fillvalue=""))
    first = next((index for index, (left, right) in enumerate(pairs) if left != right), 0)
    start = max(0, min(first - _BOOK_LINES // 4, len(pairs) - _BOOK_LINES))
    shown = pairs[start : start + _BOOK_LINES]
    width = max(len(engine), *(len(left) for left, _ in shown))
    lines = [f"{left:<{width}}  {'|' if left == right else '≠'}  {right}" for left, right in shown]
    before = [f"... {start:,} more"] * (start > 0)
    after = [f"... {len(pairs) - start - len(shown):,} more"] * (start + len(shown) < len(pairs))
    return [f"{engine:<{width}}  |  reference", *before, *lines, *after]
