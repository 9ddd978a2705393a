"""The engine's end of the protocol, for our own books."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import msgspec

from twinbook.engines.adapters.answers import SUPPORTABLE
from twinbook.engines.adapters.stdio.hello import PROTOCOL, VERSION
from twinbook.engines.adapters.stdio.replies import UNREADABLE
from twinbook.engines.adapters.stdio.requests import AMENDMENT_KEYS
from twinbook.engines.book import Book
from twinbook.engines.errors import InputError
from twinbook.engines.formats.command_json import COMMAND_TYPES, command_from_json
from twinbook.engines.formats.words import shown
from twinbook.engines.model.commands import Order, Side, Symbol
from twinbook.engines.model.events import Event, Trade
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import FIELDS

_GROWN = 600  # orders: more than a new fast book has room for
_RANGES = ("min_price", "max_price", "max_qty")
# What the protocol adds to the keys of a flow file, and our books have no need of.
_EXTRAS = {
    op: {"side", *keys} - attrs.fields_dict(COMMAND_TYPES[op]).keys()
    for op, keys in AMENDMENT_KEYS.items()
}


def serve_lines(
    make: Callable[[Rules], Book], rules: Rules | None, lines: Iterable[bytes]
) -> Iterator[Any]:
    """A reply to each line. With `rules`, the book keeps to them whatever a reset says."""
    server = _Server(make, rules)
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            yield server.answer(read_object(line))
        except InputError as error:
            yield {"error": f"line {number}: {error}"}
        except Exception as error:
            yield {"error": f"{type(error).__name__}: {error}", "trace": traceback.format_exc()}


def warm_up(make: Callable[[Rules], Book]) -> None:
    """Load or compile every kernel now, or the command that first needs it would seem to hang."""
    book = make(Rules())
    for id in range(_GROWN):
        book.submit(Order(id=id, side=Side.BUY, price=1, qty=1))
    book.orders(Side.BUY)


def read_object(line: bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"), type=dict[str, Any])
    except UNREADABLE as error:
        raise InputError(f"not a JSON object: {error}") from None


def _plain(event: Event) -> dict[str, Any]:
    fields = attrs.asdict(event, filter=lambda _, value: value is not None)
    return {"event": "trade" if isinstance(event, Trade) else "cancelled", **fields}


class _Server:
    def __init__(self, make: Callable[[Rules], Book], rules: Rules | None) -> None:
        self._make, self._own_rules = make, rules
        self._book = make(rules or Rules())

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        op = request.get("op")
        if op == "hello":
            return self._hello()
        if op == "reset":
            rules = request.get("rules", {})
            if not isinstance(rules, dict):
                raise InputError(f"rules must be an object, not {shown(rules)}")
            self._book = self._make(self._own_rules or Rules().changed(rules))
            return {}
        if op == "book":
            symbol = request.get("symbol", 0)
            if type(symbol) not in (int, str):
                raise InputError(f"symbol must be a whole number or text, not {shown(symbol)}")
            return {str(side): self._side(side, symbol) for side in Side}
        extras = _EXTRAS.get(str(op), ())
        command = command_from_json({key: request[key] for key in request if key not in extras})
        outcome = self._book.submit(command)
        if outcome.reason:
            return {"accepted": False, "reason": outcome.reason}
        return {"accepted": True, "events": [*map(_plain, outcome.events)]}

    def _hello(self) -> dict[str, Any]:
        hello: dict[str, Any] = {
            "protocol": PROTOCOL,
            "version": VERSION,
            "supports": list(SUPPORTABLE),
            "reports": {group: FIELDS[group] for group in FIELDS if group != "lookup"},
            "takes_rules": self._own_rules is None,
        }
        if rules := self._own_rules:
            ranges = {name: getattr(rules, name) for name in _RANGES}
            hello["limits"] = {"min_id": 0, "max_id": LARGEST, **ranges}
            if rules.departures().keys() & set(_RANGES):
                # A probe does not find ranges, so the two ends might differ on what is invalid.
                hello["supports"].remove("invalid")
        return hello

    def _side(self, side: Side, symbol: Symbol) -> dict[str, Any]:
        book, sums = self._book, self._book.side_total(side, symbol)
        return {
            "orders": [
                (o.id, o.price, o.qty, o.owner, o.hidden) for o in book.orders(side, symbol)
            ],
            "levels": [(each.price, each.total, each.count) for each in book.levels(side, symbol)],
            "best_price": book.best_price(side, symbol),
            "side_total": (sums.total, sums.count),
            "waiting_stops": [(s.id, s.stop, s.qty) for s in book.waiting_stops(side, symbol)],
        }
