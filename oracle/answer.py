"""One step of a transcript as plain data, which is how case files and people see it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs

from twinbook.engines.compiled.codes import NO_OWNER, REASONS, SIDES
from twinbook.engines.model import Outcome, Symbol, Trade
from twinbook.engines.transcript import Transcript, rows_at, unpack_event

Row: TypeAlias = dict[str, Any]

Answer: TypeAlias = dict[str, Any]
"""`outcome` ("accepted" or a reason), and a list of rows for `events` and each book table."""

BOOK_TABLES = ("orders", "levels", "bests", "totals")


def outcome_at(said: Transcript, step: int) -> Outcome:
    events = tuple(map(unpack_event, rows_at(said.events, step).tolist()))
    return Outcome(events, reason=REASONS[said.reasons[step]])


def plain_outcome(outcome: Outcome) -> Answer:
    events = [
        {"event": "trade", **attrs.asdict(event)}
        if isinstance(event, Trade)
        else {"event": "cancelled", **attrs.asdict(event), "cause": str(event.cause)}
        for event in outcome.events
    ]
    return {"outcome": str(outcome.reason or "accepted"), "events": events}


def answer_at(said: Transcript, step: int, symbols: Sequence[Symbol]) -> Answer:
    answer = plain_outcome(outcome_at(said, step))
    for table in BOOK_TABLES:
        rows = rows_at(getattr(said, table), step)
        answer[table] = [_plain_row(rows.dtype.names[2:], row, symbols) for row in rows.tolist()]  # type: ignore[index]
    return answer


def _plain_row(names: Sequence[str], row: tuple[int, ...], symbols: Sequence[Symbol]) -> Row:
    _, lane, *values = row
    plain: Row = {"symbol": symbols[lane // 2], "side": str(SIDES[lane % 2])}
    plain.update(zip(names, values, strict=True))
    if plain.get("owner") == NO_OWNER:
        plain["owner"] = None
    return plain
