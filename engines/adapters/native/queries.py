"""Takes a snapshot of the book through the interface's three queries.

The interface cannot list levels, so the reference's are asked for by price. Stale levels, which
should no longer exist, are searched for at the prices where they are likely, and are written out of
order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.adapters.native.abi import NO_ASK, NO_BID, Entries, Message, MessageKind
from twinbook.engines.adapters.native.inbox import ProgressCounters
from twinbook.engines.adapters.native.script import invoke
from twinbook.engines.compiled.codes import BUY, SELL
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64, Rows, Table
from twinbook.engines.driver import QueryRow, TargetRow
from twinbook.engines.model.transcript import LevelRow, Tape, write_lane, write_level

MAX_STALE_LEVELS = 4096
_RECENT_STEPS = 3


class QueryState:
    """What is kept from one snapshot to the next."""

    top_levels: I64  # zero if no depth is asked for
    asks_bests: I64
    queried: I64  # how many of the queries in the hints have been asked
    lowest: I64  # no price is asked about outside those sent, in case the engine cannot take it
    highest: I64
    stale_levels: I64
    # The rows of the reference's levels in this snapshot: bids from `bids`, asks from `asks`.
    bids: I64
    asks: I64
    end: I64


class QueryHints(NamedTuple):
    """What the queries are chosen from."""

    messages: Table[Message]
    targets: Table[TargetRow]
    levels: Table[LevelRow]
    closing_prices: NDArray[np.int64]  # asked about after the last step
    queries: Table[QueryRow]  # to be asked as they are


@inlined
def _lane_end(levels: Table[LevelRow], row: int, step: int, lane: int) -> int:
    while row < len(levels) and levels[row].step == step and levels[row].lane == lane:
        row += 1
    return row


@inlined
def _is_level(levels: Table[LevelRow], state: QueryState, side: int, price: int) -> bool:
    low, high = (state.bids, state.asks) if side == BUY else (state.asks, state.end)
    while low < high:
        middle = (low + high) >> 1
        if levels[middle].price == price:
            return True
        if (levels[middle].price > price) == (side == BUY):
            low = middle + 1
        else:
            high = middle
    return False


@inlined
def _depth(engine: Entries, progress: ProgressCounters, side: int, price: int) -> int:
    progress.pulse += 1
    return invoke(engine, engine.query_depth_at, price, side)


@inlined
def _ask_level(
    engine: Entries, progress: ProgressCounters, tape: Tape, side: int, price: int
) -> None:
    total = _depth(engine, progress, side, price)
    if total:
        write_level(tape, progress.step, side, price, total, 0)


@inlined
def _ask_best(engine: Entries, progress: ProgressCounters, tape: Tape, side: int) -> None:
    progress.pulse += 1
    best = invoke(engine, engine.query_best_bid if side == BUY else engine.query_best_ask, 0, 0)
    if best != (NO_BID if side == BUY else NO_ASK):
        write_lane(tape, progress.step, side, best, 0, 0)


@subroutine
def ask(
    engine: Entries, progress: ProgressCounters, state: QueryState, hints: QueryHints, tape: Tape
) -> None:
    """In place of a snapshot, ask the queries that were chosen for this step."""
    while state.queried < len(hints.queries):
        query = hints.queries[state.queried]
        if query.step != progress.step:
            break
        if query.is_best:
            _ask_best(engine, progress, tape, query.side)
        else:
            _ask_level(engine, progress, tape, query.side, query.price)
        state.queried += 1


@subroutine
def _find_stale_levels(
    engine: Entries,
    progress: ProgressCounters,
    state: QueryState,
    levels: Table[LevelRow],
    tape: Tape,
    price: int,
) -> None:
    if not (state.top_levels and state.lowest <= price <= state.highest):
        return
    for side in range(2):
        if not _is_level(levels, state, side, price):
            total = _depth(engine, progress, side, price)
            if total and state.stale_levels < MAX_STALE_LEVELS:
                state.stale_levels += 1
                write_level(tape, progress.step, side, price, total, 0)


@subroutine
def take_snapshot(
    engine: Entries, progress: ProgressCounters, state: QueryState, hints: QueryHints, tape: Tape
) -> None:
    step, levels = progress.step, hints.levels
    before = state.bids, state.asks, state.end
    state.bids = state.end
    state.asks = _lane_end(levels, state.bids, step, BUY)
    state.end = _lane_end(levels, state.asks, step, SELL)
    now = state.bids, state.asks, state.end
    for side in range(2):
        if state.asks_bests:
            _ask_best(engine, progress, tape, side)
        for row in range(now[side], min(now[side + 1], now[side] + state.top_levels)):
            _ask_level(engine, progress, tape, side, levels[row].price)
        for row in range(before[side], min(before[side + 1], before[side] + state.top_levels)):
            if not _is_level(levels, state, side, levels[row].price):
                _find_stale_levels(engine, progress, state, levels, tape, levels[row].price)
    for recent in range(max(0, step + 1 - _RECENT_STEPS), step + 1):
        message = hints.messages[recent]
        price = hints.targets[recent].price if message.kind == MessageKind.CANCEL else message.price
        reach = 1 if recent == step else 0
        for offset in range(-reach, reach + 1):
            _find_stale_levels(engine, progress, state, levels, tape, price + offset)
    if step == len(hints.messages) - 1:
        for price in hints.closing_prices:
            _find_stale_levels(engine, progress, state, levels, tape, price)


def in_book_order(levels: Rows) -> Rows:
    """Sort the stale levels in among the others, and drop repeats."""
    rank = np.where(levels["lane"] == BUY, -levels["price"], levels["price"])
    keys = np.stack([levels["step"], levels["lane"], rank], axis=1)
    return levels[np.unique(keys, axis=0, return_index=True)[1]]
