"""The shapes of an engine's replies, and the values in them.

A line of the wrong shape is a `ProtocolError`, which is the adapter's fault. An impossible value,
such as a price between two ticks, is `BadOutput`, which is a finding.
"""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from types import GenericAlias
from typing import Annotated, Any

import msgspec

from twinbook.engines.adapters.answers import BadOutput, IdMap, Reader, UnitSize, readers_by_column
from twinbook.engines.adapters.python.requests import AdapterUnits
from twinbook.engines.adapters.stdio.hello import Hello
from twinbook.engines.driver import EngineFailure
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.scope import FIELDS

UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)

_FRAME = re.compile(r'([\w-]+\.[A-Za-z]+)(?:", line |:line |:)(\d+)')
_INT64 = Annotated[int, msgspec.Meta(ge=-LARGEST - 1, le=LARGEST)]


class _Failed(msgspec.Struct):
    error: str
    trace: str | None = None


def failure_in(line: bytes, step: int, output: str) -> EngineFailure | None:
    """The exception that a line reports, if it is an `error` reply."""
    try:
        failed = msgspec.json.decode(line, type=_Failed)
    except UNREADABLE:
        return None
    return exception(step, failed.error, failed.trace or "", output)


def exception(step: int, error: str, trace: str, output: str) -> EngineFailure:
    summary = error.strip().partition("\n")[0] or "an exception with no message"
    # The site must stay the same while shrinking changes the numbers in the message.
    site = re.sub(r"[\w-]*\d[\w.-]*", "N", summary)[:80]
    if frames := _FRAME.findall(trace):
        innermost = frames[-1 if "most recent call last" in trace else 0]
        site = f"{site.partition(':')[0]} {':'.join(innermost)}"
    detail = "\n".join(filter(None, [trace.rstrip() or error.strip(), output]))
    return EngineFailure("exception", step, summary, detail, site)


def _struct(name: str, fields: Sequence[Any], **options: Any) -> Any:
    return msgspec.defstruct(
        name, fields, kw_only=True, forbid_unknown_fields=True, gc=False, **options
    )


def _row(columns: Sequence[str], number: Any = Any) -> Any:
    kinds = (Any if column == "owner" else number for column in columns)
    return GenericAlias(tuple, tuple(kinds))


def _list(item: Any) -> Any:
    """Some languages write an empty list as null."""
    return GenericAlias(list, item) | None


def _decoder(shape: Any) -> Callable[[Any], Any]:
    return msgspec.json.Decoder(shape, float_hook=Decimal).decode


class ReplyDecoders:
    """Decoders that insist on what the hello declares."""

    def __init__(self, hello: Hello) -> None:
        self.reports = reports = {group: hello.reports.get(group, []) for group in FIELDS}
        self.reset = _decoder(_struct("Reset", []))
        self.outcome = _decoder(self._outcome())
        self.side = _decoder(_struct("Side", self._views(Any)))
        self.whole_side = _decoder(_struct("Side", self._views(_INT64)))
        self.shows_sides, self.looks_up = bool(self._views(Any)), bool(reports["lookup"])
        book: list[Any] = [("buy", msgspec.Raw), ("sell", msgspec.Raw)] * self.shows_sides
        if self.looks_up:
            book.append(("find_order", _list(_row(reports["lookup"]) | None)))
        self.book = _decoder(_struct("Book", book))

    def _views(self, number: Any) -> list[Any]:
        views = {
            "order": ("orders", _list(_row(self.reports["order"], number))),
            "level": ("levels", _list(_row(self.reports["level"], number))),
            "best": ("best_price", number | None),
            "side": ("side_total", _row(self.reports["side"], number) | None),
            "waiting": ("waiting_stops", _list(_row(self.reports["waiting"], number))),
        }
        return [view for group, view in views.items() if self.reports[group]]

    def _outcome(self) -> Any:
        trade, cancelled = (
            _struct(
                group,
                [
                    (key, Any) if key in self.reports[group] else (key, Any, None)
                    for key in (*FIELDS[group], *more)
                ],
                tag_field="event",
                tag=group,
            )
            for group, more in (("trade", ()), ("cancelled", ("symbol",)))
        )
        accepted = ("accepted", bool | None) if self.reports["outcome"] else ("accepted", Any, None)
        return _struct(
            "Outcome",
            [
                accepted,
                ("reason", str | None, None),
                ("events", _list(trade | cancelled), None),
                ("id", int | str | None, None),
            ],
        )


def _measure(unit: UnitSize, size: Any) -> Reader:
    """An engine that wants its values as numbers with a fraction may have summed them as floats."""

    def forgiving(value: Any) -> int:
        try:
            return unit.count(value)
        except BadOutput as error:
            if not isinstance(value, Decimal):
                raise
            try:
                return unit.count(float(value))
            except BadOutput:
                raise error from None

    return forgiving if isinstance(size, Decimal) else unit.count


def column_readers(hello: Hello, units: AdapterUnits, ids: IdMap | None) -> dict[str, Reader]:
    price, qty = _measure(units.price, hello.tick_size), _measure(units.qty, hello.lot_size)
    return readers_by_column(price, qty, ids)
