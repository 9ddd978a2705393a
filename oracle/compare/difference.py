"""Finds the first step at which two transcripts differ, and the kind of that difference."""

from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import EventKind
from twinbook.engines.compiled.intrinsics import same_bytes
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.transcript import Transcript, rows_at

# When several tables differ at one step, the first of these names the kind of failure.
KIND_BY_TABLE = {
    "reasons": "outcome",
    "events": "trades",
    "orders": "orders",
    "waiting": "stops",
    "levels": "levels",
    "bests": "best_price",
    "totals": "side_total",
    "lookups": "lookup",
}


class Difference(NamedTuple):
    step: int
    kind: str


@inlined
def _same(ours: Any, theirs: Any) -> bool:
    return len(ours) == len(theirs) and same_bytes(ours, theirs)


@interpretable()
@types_fixed
@kernel
def identical(ours: Transcript, theirs: Transcript) -> bool:
    return (
        _same(ours.reasons, theirs.reasons)
        and _same(ours.events, theirs.events)
        and _same(ours.orders, theirs.orders)
        and _same(ours.levels, theirs.levels)
        and _same(ours.bests, theirs.bests)
        and _same(ours.totals, theirs.totals)
        and _same(ours.waiting, theirs.waiting)
        and _same(ours.lookups, theirs.lookups)
    )


def first_difference(expected: Transcript, actual: Transcript) -> Difference | None:
    if identical(expected, actual):
        return None
    steps = {
        t: _first_differing_step(getattr(expected, t), getattr(actual, t)) for t in KIND_BY_TABLE
    }
    step = min(step for step in steps.values() if step is not None)
    table = next(table for table in steps if steps[table] == step)
    is_in_cancels = table == "events" and _trades(expected, step) == _trades(actual, step)
    return Difference(step, "cancels" if is_in_cancels else KIND_BY_TABLE[table])


def _first_differing_step(ours: Rows, theirs: Rows) -> int | None:
    shared = min(len(ours), len(theirs))
    unequal = ours[:shared].view(np.uint8) != theirs[:shared].view(np.uint8)
    row = int(unequal.argmax()) // ours.itemsize if unequal.any() else shared
    steps = [
        int(rows["step"][row]) if rows.dtype.names else row
        for rows in (ours, theirs)
        if row < len(rows)
    ]
    return min(steps, default=None)


def _trades(transcript: Transcript, step: int) -> bytes:
    events = rows_at(transcript.events, step)
    return bytes(events[events["kind"] == EventKind.TRADE].tobytes())
