"""One step of a transcript as plain data, which is how case files and people see it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs

from twinbook.engines.compiled.codes import NO_OWNER, REASONS, REJECTED, SIDES, UNSAID
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.events import Event, Outcome, Trade
from twinbook.engines.model.scope import EVERY_FIELD, FIELDS, fields_named
from twinbook.engines.model.transcript import Transcript, events_at, rows_at
from twinbook.oracle.compare.projection import GROUP_OF_TABLE

Row: TypeAlias = dict[str, Any]

Answer: TypeAlias = dict[str, Any]
"""`outcome` ("accepted" or a reason), and a list of rows for `events` and each book table."""

BOOK_TABLES = ("orders", "levels", "bests", "totals", "waiting")
TABLES = ("orders", "waiting", "levels", "bests", "totals", "lookups")  # as they are compared

_OUTCOMES = {0: "accepted", REJECTED: "rejected", UNSAID: "unsaid"}


def outcome_at(transcript: Transcript, step: int, symbols: Sequence[Symbol]) -> Outcome:
    return Outcome(
        events_at(transcript.events, step, symbols), reason=REASONS[transcript.reasons[step]]
    )


def _plain_event(event: Event) -> Row:
    if isinstance(event, Trade):
        return {"event": "trade", **attrs.asdict(event)}
    row = {"event": "cancelled", "id": event.id, "qty": event.qty, "cause": str(event.cause)}
    return row if event.symbol is None else row | {"symbol": event.symbol}


def plain_outcome(outcome: Outcome) -> Answer:
    events = list(map(_plain_event, outcome.events))
    return {"outcome": str(outcome.reason or "accepted"), "events": events}


def answer_at(
    transcript: Transcript,
    step: int,
    symbols: Sequence[Symbol],
    fields: frozenset[str] = EVERY_FIELD,
) -> Answer:
    """The answer to one command, with only the given `fields` in it."""

    def shown(row: Row, group: str) -> Row:
        hidden = [column for column in FIELDS[group] if f"{group}.{column}" not in fields]
        return {column: value for column, value in row.items() if column not in hidden}

    code = int(transcript.reasons[step])
    events = map(_plain_event, events_at(transcript.events, step, symbols))
    answer: Answer = {
        "outcome": _OUTCOMES.get(code) or str(REASONS[code]),
        "events": [shown(event, event["event"]) for event in events],
    }
    for table, group in GROUP_OF_TABLE.items():
        if fields & fields_named(group):
            rows = rows_at(getattr(transcript, table), step)
            names = ["step", "lane", *FIELDS[group]]
            answer[table] = [shown(_plain_row(names, row, symbols), group) for row in rows.tolist()]
    return answer


def _plain_row(names: Sequence[str], row: tuple[int, ...], symbols: Sequence[Symbol]) -> Row:
    _, lane, *values = row
    plain: Row = {"symbol": symbols[lane // 2], "side": str(SIDES[lane % 2])}
    plain.update(zip(names[2:], values, strict=False))
    if plain.get("owner") == NO_OWNER:
        plain["owner"] = None
    if plain.get("hidden") == 0:
        del plain["hidden"]
    return plain
