"""Commands and rules in the trade's own words."""

import shlex
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    TimeInForce,
)
from twinbook.engines.model.events import Reason
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERM, Term, Unit

NOTHING_COMPARED = "nothing was compared"
PASS, FINDINGS, INCONCLUSIVE = "pass", "findings", "inconclusive"


_OPENINGS = {
    Order: "place #{id} {side} {qty} {limit}",
    Cancel: "cancel #{id}",
    Reduce: "reduce #{id} by {qty}",
    Replace: "replace #{id} with {qty} @ {price}",
    Move: "move #{id} to {price}",
    Clear: "clear",
    Clock: "clock to {time}",
}

_OUTCOMES = {
    "accepted": "accepted",
    "rejected": "rejected",
    "unsaid": "not reported",
    Reason.DUPLICATE_ID: "rejected as a duplicate id",
    Reason.UNKNOWN_ORDER: "rejected as an unknown order",
    Reason.OVER_RESERVE: "rejected as over its reserve",
    Reason.WOULD_CROSS: "rejected for crossing",
}

VIEW_WORDS = {
    "order": "its orders",
    "level": "its depth",
    "best": "a best price",
    "side": "a side's total",
    "waiting": "its waiting stops",
    "lookup": "an order by its id",
}

Show = Callable[[Term, int], Any]
"""Gives a term's value in the reader's own units and names."""


def terms_shown(command: Command, show: Show) -> dict[str, Any]:
    """The optional numbers that a command has, with its owner last."""
    return {
        term.name: show(term, value)
        for term in sorted(OPTIONAL_TERMS, key=lambda term: term.unit is Unit.ID)
        if term.words and (value := getattr(command, term.name, None)) is not None
    }


def command_words(command: Command, show: Show = lambda term, value: value) -> str:
    fields = attrs.asdict(command, filter=lambda _, value: value is not None)
    for name in fields.keys() & {"id", "price", "qty"}:
        fields[name] = show(TERM[name], fields[name])
    limit = f"@ {fields['price']}" if "price" in fields else "at market"
    parts = [_OPENINGS[type(command)].format(limit=limit, **fields)]
    if isinstance(command, Order) and command.tif != TimeInForce.GTC:
        parts.append(command.tif)
    parts += [name.replace("_", "-") for name, value in fields.items() if value is True]
    parts += [f"{name} {value}" for name, value in terms_shown(command, show).items()]
    if command.symbol != 0:
        parts.append(f"symbol {command.symbol}")
    return ", ".join(parts)


def rules_words(rules: Rules) -> str:
    return ", ".join(f"{name}={value}" for name, value in rules.departures().items()) or "default"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def elided(lines: list[str], most: int, keep_end: int) -> list[str]:
    if len(lines) <= most + 1:
        return lines
    gap = f"... {len(lines) - most:,} more"
    return [*lines[: most - keep_end], gap, *lines[len(lines) - keep_end :]]


def reason_words(outcome: str) -> str:
    """An answer's `outcome`, in words that can follow "the command was"."""
    return _OUTCOMES.get(outcome, f"rejected as {outcome}")


def printable(line: str) -> str:
    """Text from an engine or a file, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line.expandtabs(4)).rstrip()


def findings_words(findings: int, known: int) -> str:
    return counted(findings, "finding") + (f" ({known} known)" if known else "")


def headline(findings: int, known: int, fixed: int) -> str:
    """`fixed` counts the cases that are still marked known. Empty if there is nothing to say."""
    parts = [findings_words(findings, known)] * bool(findings)
    parts += [f"{counted(fixed, 'fixed case')} still marked known"] * bool(fixed)
    return ", and ".join(parts)


def inconclusive_headline(words: str) -> str:
    """`words` are those of `headline`."""
    return "Inconclusive" + f", with {words}" * bool(words)


def fixed_words(path: object) -> str:
    return (
        f"Fixed: {path} is marked known, but now passes. The mark would hide the bug's return, "
        f"so take it off: twinbook known --undo {shlex.quote(str(path))}"
    )


def same_bug_words(path: str) -> str:
    return f"It points at the same lines as {path}, so they may be one bug." if path else ""


def engine_words(name: str) -> str:
    is_ours = name in ("fast", "reference", "compiled reference")
    return printable(f"engine {name}") + " (twinbook's own)" * is_ours


def left_out_lines(left_out: Mapping[str, Any]) -> list[str]:
    """`left_out` is a scope's."""
    ranges = [f"{name}={value}" for name, value in left_out["ranges"].items()]
    parts = {
        "Not sent": left_out["not_sent"],
        "Kept within": ranges,
        "Not compared": left_out["not_compared"],
    }
    return [f"{title}: {', '.join(names)}" for title, names in parts.items() if names]
