"""Passes for a failure that needs a large sum of quantities, however many orders make it up.

No command of such a flow can be dropped, since the sum would fall short. So orders are merged, into
as few as `max_qty` allows. These passes come after those that set quantities to 1, and do nothing
where the quantities are small, so other failures do not pay for them.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import BUY, SELL, EventKind, Op
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.shrinking.attempts import Attempts, holders, max_qty_under
from twinbook.oracle.shrinking.fewer_commands import SHORT, halvings, play
from twinbook.oracle.shrinking.smaller_numbers import lower, lower_together

_SMALLEST_OVERFLOW = 2**7
_FEWEST_FULL_ORDERS = 3
_ALIKE = ["op", "symbol", "side", "tif", "has_price", "has_stop", "stop", "id", "price"]


def _full(rows: Rows, max_qty: int) -> NDArray[np.bool_]:
    """Which commands are so large that no two of them fit in one."""
    return np.asarray(holders(rows, "qty") & (rows["qty"] > max(1, max_qty // 2)))


def limiting_range(flow: Flow, rules: Rules, limits: Limits) -> str:
    """The name of the range that keeps a shrunk flow long, or "" if none does.

    Shrinking leaves no quantity larger than it must be. So if many orders of one side are still too
    large to merge, it is their sum that matters, and a higher `max_qty` would need fewer.
    """
    max_qty = max_qty_under(rules, limits)
    full = flow.rows[_full(flow.rows, max_qty)]
    on_one_side = np.bincount(full["side"], minlength=1).max()
    is_limited = on_one_side >= _FEWEST_FULL_ORDERS and 3 * len(full) >= len(flow)
    return "max_qty" if is_limited and max_qty < LARGEST else ""


def is_packed(best: Attempts) -> bool:
    """Whether a long flow is nearly all full orders, so that trying each in turn is a waste."""
    return len(best.rows) > 3 * SHORT and (~_full(best.rows, best.max_qty)).sum() <= SHORT


def _total(rows: Rows) -> int:
    return sum(rows["qty"][rows["qty"] > 0].tolist())


def may_overflow(rows: Rows) -> bool:
    """Whether the quantities add up to more than a signed 16 bits hold."""
    return _total(rows) >= 2**15


def _groups(rows: Rows, at_any_price: bool) -> list[NDArray[np.intp]]:
    """The steps of like orders that no other command names, and of the reduces of one order."""
    is_place = rows["op"] == Op.PLACE
    is_named = np.isin(rows["id"], rows["id"][~is_place & holders(rows, "id")])
    steps = np.flatnonzero(((is_place & ~is_named) | (rows["op"] == Op.REDUCE)) & (rows["qty"] > 0))
    keys = np.array([rows[column][steps] for column in _ALIKE], np.int64)
    keys[-2, is_place[steps]] = 0
    keys[-1] *= not at_any_price
    order = np.lexsort(keys)
    starts = np.flatnonzero((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)) + 1
    return [group for group in np.split(steps[order], starts) if len(group) > 1]


def _merged(rows: Rows, groups: list[NDArray[np.intp]], max_qty: int, early: bool) -> Rows:
    """Each group's sum in as few of its first, or last, commands as can hold it."""
    rows, kept = rows.copy(), np.ones(len(rows), np.bool_)
    for group in groups:
        full, rest = divmod(_total(rows[group]) - 1, max_qty)
        if 0 <= full < len(group):
            holding = group[: full + 1] if early else group[-full - 1 :]
            kept[group], kept[holding] = False, True
            rows["qty"][holding] = max_qty
            rows["qty"][holding[0]] = rest + 1
    return rows[kept]


def merge_orders(best: Attempts) -> None:
    """The sum may be a level's or a side's, and the last command may add to it or only read it."""
    if _total(best.rows) < _SMALLEST_OVERFLOW:
        return
    for at_any_price, (early, with_last) in itertools.product(
        (False, True), ((False, True), (True, False), (False, False))
    ):
        groups = _groups(best.rows if with_last else best.rows[:-1], at_any_price)
        if groups and best.attempt(_merged(best.rows, groups, best.max_qty, early)):
            return


def merge_trades(best: Attempts) -> None:
    """If the sum is of all that has traded, pairs of plain orders can trade as much."""
    if len(best.rows) <= SHORT // 2 or _total(best.rows) < _SMALLEST_OVERFLOW:
        return
    events = play(best.flow, best.rules).events
    trades = events[events["kind"] == EventKind.TRADE]
    full, rest = divmod(_total(trades) - 1, best.max_qty)
    if _total(trades) < _SMALLEST_OVERFLOW or 2 * full + 2 >= len(best.rows):
        return
    rows = zeroed(CommandRow, 2 * full + 2)
    first_id = max(1, best.limits.min_id or 1)
    rows["id"] = np.arange(len(rows)) + min(first_id, LARGEST - len(rows))
    rows["side"], rows["has_price"] = np.resize([SELL, BUY], len(rows)), True
    rows["price"], rows["qty"] = trades["price"].max(), best.max_qty
    rows["qty"][:2] = rest + 1
    best.attempt(rows)


def enlarge_orders(best: Attempts) -> None:
    """A running total, of all that has traded say, overflows sooner if each command adds more.

    Tried only if most quantities have stayed large. Otherwise it could turn a failure that is about
    a count of orders into an overflow, which would be another bug.
    """
    rows = best.rows
    held = holders(rows, "qty") & (rows["qty"] > 0)
    if held.sum() <= SHORT // 2 or _total(rows) < _SMALLEST_OVERFLOW:
        return
    if np.median(rows["qty"][held]) == 1:
        return
    target = min(best.max_qty, _total(rows))
    factor = max(1, target // int(rows["qty"].max()))
    for qty in (target, rows["qty"][held] * factor):
        if best.attempt(best.changed(held, qty=qty)[:-1]):
            return


def raise_prices(best: Attempts) -> None:
    """Where quantities can grow no more, a sum of price times quantity still can."""
    rows = best.rows
    held = holders(rows, "price")
    if held.any() and limiting_range(best.flow, best.rules, best.limits):
        top = min(best.rules.max_price, best.limits.max_price or LARGEST)
        prices = rows["price"][held].tolist()
        rise = max(0, top - max(prices))
        best.attempt(best.changed(held, price=[price + rise for price in prices])[:-1])


def trim_packed_orders(best: Attempts) -> None:
    """Does the work of the passes that `is_packed` turns off, in a few attempts."""

    def without(count: int, position: float) -> Rows:
        full = np.flatnonzero(_full(best.rows[:-1], best.max_qty))
        start = int(max(0, len(full) - count) * position)
        return np.delete(best.rows, full[start : start + count])

    for position, least in itertools.product((0, 0.5, 1), (1, 2)):
        if is_packed(best) and best.attempt(without(least, position)):
            for size in halvings(1 << len(best.rows).bit_length() - 1):
                best.attempt(without(size, position))
    if not is_packed(best):
        return
    for step in np.flatnonzero(~_full(best.rows, best.max_qty))[::-1]:
        if step < len(best.rows):
            best.attempt(np.delete(best.rows, step))
    lower_together(best, "qty", [0, 1] if best.rows["side"][:2].sum() == 1 else [0])


def shift_quantities(best: Attempts) -> None:
    """Move quantity from an order to a later one, so that one sum ends as one case."""
    for early, late in itertools.combinations(range(len(best.rows))[-SHORT // 2 :], 2):
        rows = best.rows
        if late >= len(rows) or rows["side"][early] != rows["side"][late]:
            continue
        first, second = rows["qty"][[early, late]].tolist()
        if first > 1 and second > 0 and first + second >= _SMALLEST_OVERFLOW:
            _shift(best, [early, late], first + second)


def _shift(best: Attempts, pair: list[int], total: int) -> None:
    rows, least = best.rows, max(1, total - best.max_qty)

    def works(above_least: int) -> bool:
        candidate = rows.copy()
        candidate["qty"][pair] = least + above_least - 1, total - (least + above_least - 1)
        return best.attempt(candidate)

    if rows["qty"][pair[0]] > least:
        lower(int(rows["qty"][pair[0]]) - least + 1, works)
