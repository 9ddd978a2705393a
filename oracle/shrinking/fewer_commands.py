"""Passes that make a flow shorter.

Some ask the fast book what a flow does. Their candidates are tested like any other, so a wrong
answer from it can only waste an attempt.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from twinbook.engines.compiled.codes import Op, ReasonCode, Tif
from twinbook.engines.compiled.records import Rows
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript, rows_at
from twinbook.oracle.shrinking.attempts import Attempts, holders, with_columns

SHORT = 16
"""Passes that try every pair of commands run only on flows up to this length."""

_SAMPLED_SPANS = 12
_RECENT_ORDERS = 3
_MERGEABLE = 200
_fast_book = functools.cache(FastDriver)


def play(flow: Flow, rules: Rules) -> Transcript:
    _fast_book().reset(rules)
    return _fast_book().play(flow, np.arange(len(flow)) == len(flow) - 1)


def halvings(size: int) -> Iterator[int]:
    while size >= 1:
        yield size
        size //= 2


def keep_the_last_symbol(best: Attempts) -> None:
    rows = best.rows
    best.attempt(rows[(rows["symbol"] == rows["symbol"][-1]) | (rows["op"] == Op.CLOCK)])


def keep_the_orders_involved(best: Attempts) -> None:
    """Most failures need only the orders that the last command names or trades with."""
    last = len(best.rows) - 1
    events = rows_at(play(best.flow, best.rules).events, last)
    involved = np.concatenate([events["id"], events["maker"], best.rows["id"][last:]])
    best.attempt(best.rows[np.isin(best.rows["id"], involved)])


def drop_the_rejected(best: Attempts) -> None:
    kept = play(best.flow, best.rules).reasons == ReasonCode.ACCEPTED
    kept[-1] = True
    best.attempt(best.rows[kept])


def book_as_places(flow: Flow, rules: Rules) -> Rows:
    """Orders that build, directly, the book that a flow leaves."""
    transcript, rows = play(flow, rules), flow.rows
    placed = np.flatnonzero((rows["op"] == Op.PLACE) & (transcript.reasons == ReasonCode.ACCEPTED))
    placed = placed[
        np.isin(rows["id"][placed], np.append(transcript.orders["id"], transcript.waiting["id"]))
    ]
    keys = zip(rows["symbol"][placed].tolist(), rows["id"][placed].tolist(), strict=True)
    origin = dict(zip(keys, placed.tolist(), strict=True))

    def places_of(table: Rows) -> Rows:
        steps = [origin.get((lane // 2, id), 0) for lane, id in table[["lane", "id"]].tolist()]
        places: Rows = rows[np.array(steps, int)]
        places["qty"], places["side"] = table["qty"], table["lane"] % 2
        return places

    resting = places_of(transcript.orders)
    resting["price"], resting["tif"], resting["has_price"] = (
        transcript.orders["price"],
        Tif.GTC,
        True,
    )
    resting["stop"], resting["has_stop"] = 0, False
    return np.concatenate([resting, places_of(transcript.waiting)], dtype=rows.dtype)


def start_from_the_book(best: Attempts) -> None:
    """Replace the start of the flow with orders that build the same book, longest start first."""
    length = len(best.rows)
    tails = range(1, length) if length <= SHORT else (4**power for power in range(16))
    for tail in itertools.takewhile(lambda tail: tail < length, tails):
        places = book_as_places(best.flow[: length - tail], best.rules)
        shorter = len(places) < length - tail
        if shorter and best.attempt(np.concatenate([places, best.rows[length - tail :]])):
            return


def drop_the_oldest(best: Attempts) -> None:
    """Finds a threshold on a count in one attempt for each halving."""
    for size in halvings(1 << len(best.rows).bit_length()):
        if size < len(best.rows):
            best.attempt(best.rows[size:])


def _attempt_without(best: Attempts, dropped: Rows) -> bool:
    """Drop some commands. If that fails, take what they offered off the last command too, which
    keeps an exact fill exact."""
    rows = best.rows
    if best.attempt(rows[~dropped]):
        return True
    offered = rows["qty"][dropped & (rows["op"] == Op.PLACE) & (rows["side"] != rows["side"][-1])]
    amount = sum(offered.tolist())
    if dropped[-1] or not 0 < amount < rows["qty"][-1]:
        return False
    return best.attempt(best.changed(-1, qty=rows["qty"][-1] - amount)[~dropped])


def _drop_groups(best: Attempts, by_order: bool) -> None:
    """Drop runs of commands, or of orders with all their commands, in ever shorter runs."""

    def numbered() -> Rows:
        if not by_order:
            return np.arange(len(best.rows))
        _, first, group = np.unique(best.rows["id"], return_index=True, return_inverse=True)
        return np.asarray(first.argsort().argsort()[group])

    groups = numbered()
    for size in halvings(max(1, (int(groups.max()) + 1) // 2)):
        start, gap = 0, size
        while start <= groups.max():
            if _attempt_without(best, (groups >= start) & (groups < start + size)):
                groups, gap = numbered(), size
                continue
            start += gap
            # After several failed attempts, skip ahead. The last round tries every command.
            gap = max(size, min(2 * gap, int(groups.max()) // _SAMPLED_SPANS))


def drop_orders(best: Attempts) -> None:
    _drop_groups(best, by_order=True)


def drop_runs(best: Attempts) -> None:
    _drop_groups(best, by_order=False)


def drop_each_command(best: Attempts) -> None:
    for index in reversed(range(len(best.rows))):
        if index < len(best.rows):
            _attempt_without(best, np.arange(len(best.rows)) == index)


def _pairs(best: Attempts) -> Iterator[tuple[int, int]]:
    """Pairs of steps, earlier first, for as long as the flow does not change."""
    length, improvements = len(best.rows), best.improvements
    for pair in itertools.combinations(range(length if length <= SHORT else 0), 2):
        if best.improvements != improvements:
            return
        yield pair


def drop_pairs(best: Attempts) -> None:
    for pair in _pairs(best):
        best.attempt(np.delete(best.rows, pair))


def drop_and_swap(best: Attempts) -> None:
    """A command may serve only to do what maker and taker would if they changed places."""
    for dropped, early in itertools.chain.from_iterable((p, p[::-1]) for p in _pairs(best)):
        if max(dropped, early) < len(best.rows) - 1:
            best.attempt(np.append(np.delete(best.rows, [dropped, early]), best.rows[[early]]))


def merge_neighbours(best: Attempts) -> None:
    """Orders in a row at one price may matter only for their sum."""
    for late in reversed(range(1, len(best.rows) if SHORT < len(best.rows) <= _MERGEABLE else 0)):
        pair = best.rows[late - 1 : late + 1]
        total, kinds = sum(pair["qty"].tolist()), set(pair[["op", "side", "price"]].tolist())
        if len(pair) == 2 and len(kinds) == 1 and 0 < total < 2**63:
            best.attempt(np.delete(best.changed(late - 1, qty=total), late))


def cancel_for_a_pair(best: Attempts) -> None:
    """Two commands may serve only to end an order, which one cancel does."""
    for early, late in _pairs(best):
        rows = best.rows
        for order in rows[:late][rows["op"][:late] == Op.PLACE][-_RECENT_ORDERS:]:
            candidate = rows.copy()
            candidate[late] = snapshot_rows()[0]
            candidate[["op", "id", "symbol"]][late] = Op.CANCEL, order["id"], order["symbol"]
            best.attempt(np.delete(candidate, early))


def merge_pairs(best: Attempts) -> None:
    """Let one command of a pair do the work of both."""
    for early, late in _pairs(best):
        rows = best.rows
        for kept, dropped in ((early, late), (late, early)):
            for merged in _merged(rows[kept : kept + 1], rows[dropped : dropped + 1]):
                candidate = rows.copy()
                candidate[kept] = merged[0]
                best.attempt(np.delete(candidate, dropped))
                # Later commands may have been aimed at the order that is now gone.
                candidate["id"][candidate["id"] == rows["id"][dropped]] = rows["id"][kept]
                best.attempt(np.delete(candidate, dropped))


def _merged(kept: Rows, dropped: Rows) -> Iterator[Rows]:
    yield kept
    yield dropped
    ours, theirs = int(kept["qty"][0]), int(dropped["qty"][0])
    priced = holders(kept, "price")[0] and holders(dropped, "price")[0]
    if priced:
        yield with_columns(kept, price=dropped["price"])
    if holders(kept, "qty")[0] and holders(dropped, "qty")[0]:
        for qty in (theirs, ours + theirs, ours - theirs):
            if 0 < qty < 2**63:
                yield with_columns(kept, qty=qty)
        if priced:
            yield with_columns(kept, price=dropped["price"], qty=theirs)
    if priced and dropped["op"][0] == Op.PLACE and kept["op"][0] != Op.PLACE:
        yield with_columns(dropped, price=kept["price"], qty=ours or theirs)
