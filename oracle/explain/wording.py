"""Commands and rules in the trade's own words."""

import shlex
from collections.abc import Mapping
from typing import Any

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    TimeInForce,
)
from twinbook.engines.model.rules import Rules

NOTHING_COMPARED = "nothing was compared"
PASS, FINDINGS, INCONCLUSIVE = "pass", "findings", "inconclusive"


def command_words(command: Command) -> str:
    notes = []
    if isinstance(command, Order):
        limit = "at market" if command.price is None else f"@ {command.price}"
        words = f"place #{command.id} {command.side} {command.qty} {limit}"
        notes += [str(command.tif)] * (command.tif != TimeInForce.GTC)
        notes += ["post-only"] * command.post_only
    elif isinstance(command, Clear):
        words = "clear"
    elif isinstance(command, Clock):
        words = f"clock to {command.time}"
    elif isinstance(command, Cancel):
        words = f"cancel #{command.id}"
    elif isinstance(command, Reduce):
        words = f"reduce #{command.id} by {command.qty}"
    elif isinstance(command, Move):
        words = f"move #{command.id} to {command.price}"
    else:
        words = f"replace #{command.id} with {command.qty} @ {command.price}"
    for name in ("budget", "reserve", "display", "stop", "expires", "owner"):
        if getattr(command, name, None) is not None:
            notes.append(f"{name} {getattr(command, name)}")
    if command.symbol != 0:
        notes.append(f"symbol {command.symbol}")
    return ", ".join([words, *notes])


def rules_words(rules: Rules) -> str:
    return ", ".join(f"{name}={value}" for name, value in rules.departures().items()) or "default"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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


def fixed_words(path: object) -> str:
    return (
        f"Fixed: {path} is marked known, but now passes. The mark would hide the bug's return, "
        f"so take it off: twinbook known --undo {shlex.quote(str(path))}"
    )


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
