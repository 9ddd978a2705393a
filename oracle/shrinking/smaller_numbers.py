"""Passes that lower ids, owners, prices, quantities and times.

Numbers matter through their relations (equal, greater, one lot short, 256 apart), so they are
lowered together first and alone last.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.flow import change_money
from twinbook.engines.model.terms import Unit, columns_in
from twinbook.oracle.shrinking.attempts import NUMBERS, Attempts, holders
from twinbook.oracle.shrinking.fewer_commands import SHORT

# Columns that hold the same kind of number, and so must change alike.
IDS, OWNERS = ("id",), ("owner",)
PRICES, QUANTITIES, TIMES = map(columns_in, (Unit.TICKS, Unit.LOTS, Unit.TIME))
_MONEY = columns_in(Unit.MONEY)[1::2]  # the low words


def values_in(rows: Rows, columns: tuple[str, ...]) -> list[int]:
    """The distinct values, in order of appearance."""
    held = (rows[column][holders(rows, column)].tolist() for column in columns)
    return list(dict.fromkeys(itertools.chain(*held)))


def map_values(rows: Rows, columns: tuple[str, ...], change: Callable[[int], int]) -> Rows:
    rows = rows.copy()
    for column in columns:
        held = holders(rows, column)
        rows[column][held] = [
            min(change(value), 2**63 - 1) for value in rows[column][held].tolist()
        ]
    return rows


def _likely_thresholds(value: int) -> Iterator[int]:
    """Where thresholds tend to lie. Bisection alone would miss a bug that needs one exactly."""
    powers = (1 << bits for bits in range(2, value.bit_length()))
    return itertools.takewhile(lambda mark: mark < value, itertools.chain((1, 2, 3), powers))


def lower(value: int, works: Callable[[int], bool]) -> None:
    """Look for the least positive number that `works` in place of `value`."""
    if value < 1:
        works(1)
        return
    low, high = 0, value
    for mark in _likely_thresholds(value):
        if works(mark):
            high = mark
            break
        low = mark
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)


def renumber(best: Attempts) -> None:
    """Try to make all values 1, or to number them from 1 by first appearance or by size."""
    for columns in (PRICES, QUANTITIES, OWNERS, IDS, TIMES):
        if columns != IDS and best.attempt(map_values(best.rows, columns, lambda value: 1)):
            continue
        values = values_in(best.rows, columns)
        for ordered in (values, sorted(values)):
            numbers = {value: number for number, value in enumerate(ordered, 1)}
            if best.attempt(map_values(best.rows, columns, numbers.__getitem__)):
                break


def set_quantities_to_one(best: Attempts) -> None:
    """In a long flow, the number of commands usually matters and their quantities do not."""
    rows = best.rows
    earlier = holders(rows, "qty") & (np.arange(len(rows)) < len(rows) - 1)
    saved = sum(rows["qty"][earlier].tolist()) - int(earlier.sum())
    ones = best.changed(earlier, qty=1)
    if not best.attempt(ones) and 0 < saved < rows["qty"][-1]:
        ones["qty"][-1] -= saved
        best.attempt(ones)


def _divide_by(best: Attempts, columns: tuple[str, ...], divisor: int) -> bool:
    rows = map_values(best.rows, columns, lambda value: -(-value // divisor))
    if best.attempt(rows):
        return True
    # Where a budget matters it is close to a cost, so it has to fall with the cost.
    change_money(rows, lambda money, qty: -(-money // divisor))
    return best.attempt(rows)


def divide(best: Attempts) -> None:
    for columns in (QUANTITIES, PRICES):
        for divisor in (math.gcd(*values_in(best.rows, columns)), 2**32, 2**16, 2**8, 2**4, 2):
            while divisor > 1 and _divide_by(best, columns, divisor):
                pass


def _close_gap(best: Attempts, columns: tuple[str, ...], below: int, above: int) -> None:
    rows = best.rows

    def works(gap: int) -> bool:
        shift = above - below - gap
        return best.attempt(map_values(rows, columns, lambda v: v - shift if v >= above else v))

    lower(above - below, works)


def close_gaps(best: Attempts) -> None:
    """Bring each value nearer to the one below it, and all above it along."""
    for columns in (PRICES, QUANTITIES, IDS, OWNERS, TIMES):
        for position in range(SHORT):
            values = [0, *sorted(values_in(best.rows, columns))]
            if position + 1 < len(values):
                _close_gap(best, columns, values[position], values[position + 1])


def _lower_value(best: Attempts, columns: tuple[str, ...], old: int) -> None:
    rows = best.rows
    lower(
        old, lambda new: best.attempt(map_values(rows, columns, lambda v: new if v == old else v))
    )


def lower_equal_values(best: Attempts) -> None:
    for columns in (PRICES, QUANTITIES, IDS, OWNERS, TIMES, _MONEY):
        for value in values_in(best.rows, columns)[-SHORT:]:
            _lower_value(best, columns, value)


def lower_together(best: Attempts, column: str, steps: list[int]) -> None:
    rows = best.rows
    if max(steps) >= len(rows) or not holders(rows, column)[steps].all():
        return
    values = rows[column][steps].tolist()

    def works(least: int) -> bool:
        candidate = rows.copy()
        candidate[column][steps] = [min(v - min(values) + least, 2**63 - 1) for v in values]
        return best.attempt(candidate)

    lower(min(values), works)


def lower_each(best: Attempts) -> None:
    for column in (column for column in NUMBERS if column not in _MONEY):
        for step in range(len(best.rows))[-SHORT:]:
            lower_together(best, column, [step])


def lower_pairs(best: Attempts) -> None:
    """Lower two quantities by the same amount, which keeps their difference."""
    for pair in itertools.combinations(range(len(best.rows))[-SHORT // 2 :], 2):
        lower_together(best, "qty", list(pair))
