"""The cases of reported-bugs.json, each a bug of a kind that real engines have shipped."""

import json
from importlib.resources import files
from typing import Any

from attrs import evolve

from twinbook.engines.model.commands import Cancel, Order, Replace
from twinbook.engines.model.events import Cancelled, Cause, Reason, Trade
from twinbook.oracle.examples.notation import Example, example, unfilled

_COMMANDS = {"place": Order, "cancel": Cancel, "replace": Replace}

# The file gives trades, the book and a count of rejections. This is the rest, by index of command.
_UNSTATED: dict[str, dict[int, Cancelled | Reason]] = {
    "a partly filled IOC ends": {1: unfilled(2, 3)},
    "a cancel keeps the queue's order": {4: Cancelled(2, 5, Cause.CANCEL)},
    "a filled order cannot be replaced": {2: Reason.UNKNOWN_ORDER},
    "a budget does not wrap": {1: unfilled(2, 19)},
}


def _example(case: dict[str, Any]) -> Example:
    commands = [_COMMANDS[keys.pop("op")](**keys) for keys in map(dict, case["commands"])]
    steps: list[Any] = [(command,) for command in commands]
    last_step_of = {command.id: step for step, command in enumerate(commands)}
    for taker, maker, price, qty in case["trades"]:
        steps[last_step_of[taker]] += (Trade(taker, maker, price, qty),)
    for step, answer in _UNSTATED.get(case["name"], {}).items():
        steps[step] += (answer,)
    placed = {command.id: command for command in commands if isinstance(command, Order)}
    book = [evolve(placed[id], price=price, qty=qty) for id, price, qty in case["book"]]
    return example(case["name"], *steps, book=book, **case["rules"])


_FILE = files("twinbook.oracle") / "examples" / "reported-bugs.json"
EXAMPLES = tuple(map(_example, json.loads(_FILE.read_text(encoding="utf-8"))["cases"]))
