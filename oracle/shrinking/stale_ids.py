"""Passes for a failure that uses the id of an order that finished long before."""

import itertools

import numpy as np

from twinbook.engines.compiled.codes import BUY, SELL, EventKind, Op, ReasonCode
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.model.flow import CommandRow, snapshot_rows
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.shrinking.attempts import Attempts
from twinbook.oracle.shrinking.fewer_commands import SHORT, halvings, play

_ENDINGS = ((None, None), *itertools.product((Op.CANCEL, Op.PLACE), repeat=2))


def drop_makers(best: Attempts) -> None:
    """The last command's order may have traded with many makers, of which only one matters.

    They are dropped along with as much of its quantity, so that an exact fill stays exact.
    """
    if len(best.rows) <= SHORT // 2 or not Op.CANCEL <= best.rows["op"][-1] <= Op.MOVE:
        return
    trades = _trades_as_taker(best)
    if len(trades) < 2:
        return
    rows = best.rows
    best.attempt(rows[np.isin(rows["id"], np.append(trades["maker"], rows["id"][-1]))])
    for size in halvings(len(trades) // 2):
        start = 0
        while start < len(trades := _trades_as_taker(best)) > size:
            rows, dropped = best.rows.copy(), trades[start : start + size]
            amount = min(sum(dropped["qty"].tolist()), LARGEST)
            rows["qty"][(rows["id"] == rows["id"][-1]) & (rows["qty"] > amount)] -= amount
            if not best.attempt(rows[~np.isin(rows["id"], dropped["maker"])]):
                start += size


def _trades_as_taker(best: Attempts) -> Rows:
    events = play(best.flow[:-1], best.rules).events
    is_ours = (events["kind"] == EventKind.TRADE) & (events["id"] == best.rows["id"][-1])
    trades: Rows = events[is_ours]
    return trades


def reuse_one_slot(best: Attempts) -> None:
    """A stale id may match again once the engine has reused its slot an exact number of times.

    Dropping any command upsets that count. So plain orders come and go, one at a time, and the
    first one's id is tried as each rests. Then the tries that were rightly rejected are left out.
    """
    rows = best.rows
    if len(rows) <= 2 * SHORT or not Op.CANCEL <= rows["op"][-1] <= Op.MOVE:
        return
    places = rows[(rows["op"] == Op.PLACE) & (rows["id"] == rows["id"][-1]) & rows["has_price"]]
    if not len(places) or play(best.flow, best.rules).reasons[-1] != ReasonCode.UNKNOWN_ORDER:
        return
    price = int(places["price"][-1])
    for ending in _ENDINGS:
        rounds = _rounds(best, price, *ending)
        step = best.explore(rounds.reshape(-1))
        if step is not None:
            tries = np.arange(1, step, rounds.shape[1])
            best.attempt(np.delete(rounds.reshape(-1)[: step + 1], tries))


def is_one_slot_reused(best: Attempts) -> bool:
    """Whether a long flow is as `reuse_one_slot` leaves it, so that small steps are a waste."""
    rows = best.rows
    if len(rows) <= 2 * SHORT or rows["id"][-1] != rows["id"][0] or rows["op"][-1] == Op.PLACE:
        return False
    is_place = rows["op"] == Op.PLACE
    are_plain = (rows["op"][:-1] <= Op.CANCEL).all() and rows["qty"].max() <= 2
    kinds = np.where(is_place, rows["side"], -1)[2:-1]
    return bool(are_plain and (kinds[1:] != kinds[:-1]).all())


def _rounds(best: Attempts, price: int, first_by: Op | None, others_by: Op | None) -> Rows:
    """Rounds of an order, a try of the first order's id, and the cancel or buy that ends the order.

    If `first_by` is None, the next order fills it and rests in its place.
    """
    count = len(best.rows)
    rounds: Rows = zeroed(CommandRow, 3 * count).reshape(count, 3)
    first_id = min(max(1, best.limits.min_id or 1), LARGEST - 2 * count)
    ids = first_id + (2 if Op.PLACE in (first_by, others_by) else 1) * np.arange(count)
    rounds["id"], rounds["has_price"], rounds["price"], rounds["qty"] = ids[:, None], True, price, 1
    rounds["side"][:, 0], rounds["side"][:, 2], rounds["id"][:, 2] = SELL, BUY, ids + 1
    rounds[:, 1] = best.rows[-1]
    rounds["id"][:, 1], rounds["symbol"][:, 1] = first_id, 0
    rounds[0, 1] = snapshot_rows()[0]  # the first order is not yet finished
    if first_by is None or others_by is None:
        rounds["side"][1::2, 0], rounds["qty"][1:, 0] = BUY, 2
        return rounds[:, :2]
    cancels = zeroed(CommandRow, count)
    cancels["op"], cancels["id"] = Op.CANCEL, ids
    is_cancelled = np.where(ids == first_id, first_by, others_by) == Op.CANCEL
    rounds[is_cancelled, 2] = cancels[is_cancelled]
    return rounds
