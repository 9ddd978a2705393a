"""A look at the book, through the three queries.

The interface cannot list levels, so the reference's are asked for by price. A level that should not
exist is sought where one is likely to be left behind, and is written out of order.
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

MOST_GHOSTS = 4096
_RECENT_STEPS = 3


class QueryState:
    """How far the looks have come."""

    top_levels: I64  # zero if no depth is asked for
    asks_bests: I64
    queried: I64  # how many of the guide's queries have been asked
    lowest: I64  # no price is asked about outside those sent, in case the engine cannot take it
    highest: I64
    ghosts: I64
    # The reference's levels at this look are bids from `bids`, then asks from `asks` up to `end`.
    bids: I64
    asks: I64
    end: I64


class QueryHints(NamedTuple):
    """What the questions are chosen from."""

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
def _is_level(levels: Table[LevelRow], query_state: QueryState, side: int, price: int) -> bool:
    low, high = (
        (query_state.bids, query_state.asks) if side == BUY else (query_state.asks, query_state.end)
    )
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
    engine: Entries,
    progress: ProgressCounters,
    query_state: QueryState,
    guide: QueryHints,
    tape: Tape,
) -> None:
    """In place of a look, ask the queries that were chosen for this step."""
    while query_state.queried < len(guide.queries):
        query = guide.queries[query_state.queried]
        if query.step != progress.step:
            break
        if query.is_best:
            _ask_best(engine, progress, tape, query.side)
        else:
            _ask_level(engine, progress, tape, query.side, query.price)
        query_state.queried += 1


@subroutine
def _seek_ghosts(
    engine: Entries,
    progress: ProgressCounters,
    query_state: QueryState,
    levels: Table[LevelRow],
    tape: Tape,
    price: int,
) -> None:
    if not (query_state.top_levels and query_state.lowest <= price <= query_state.highest):
        return
    for side in range(2):
        if not _is_level(levels, query_state, side, price):
            total = _depth(engine, progress, side, price)
            if total and query_state.ghosts < MOST_GHOSTS:
                query_state.ghosts += 1
                write_level(tape, progress.step, side, price, total, 0)


@subroutine
def look(
    engine: Entries,
    progress: ProgressCounters,
    query_state: QueryState,
    guide: QueryHints,
    tape: Tape,
) -> None:
    step, levels = progress.step, guide.levels
    before = query_state.bids, query_state.asks, query_state.end
    query_state.bids = query_state.end
    query_state.asks = _lane_end(levels, query_state.bids, step, BUY)
    query_state.end = _lane_end(levels, query_state.asks, step, SELL)
    now = query_state.bids, query_state.asks, query_state.end
    for side in range(2):
        if query_state.asks_bests:
            _ask_best(engine, progress, tape, side)
        for row in range(now[side], min(now[side + 1], now[side] + query_state.top_levels)):
            _ask_level(engine, progress, tape, side, levels[row].price)
        for row in range(
            before[side], min(before[side + 1], before[side] + query_state.top_levels)
        ):
            if not _is_level(levels, query_state, side, levels[row].price):
                _seek_ghosts(engine, progress, query_state, levels, tape, levels[row].price)
    for recent in range(max(0, step + 1 - _RECENT_STEPS), step + 1):
        message = guide.messages[recent]
        price = guide.targets[recent].price if message.kind == MessageKind.CANCEL else message.price
        reach = 1 if recent == step else 0
        for offset in range(-reach, reach + 1):
            _seek_ghosts(engine, progress, query_state, levels, tape, price + offset)
    if step == len(guide.messages) - 1:
        for price in guide.closing_prices:
            _seek_ghosts(engine, progress, query_state, levels, tape, price)


def in_book_order(levels: Rows) -> Rows:
    """With each ghost in its place, and only once."""
    rank = np.where(levels["lane"] == BUY, -levels["price"], levels["price"])
    keys = np.stack([levels["step"], levels["lane"], rank], axis=1)
    return levels[np.unique(keys, axis=0, return_index=True)[1]]
