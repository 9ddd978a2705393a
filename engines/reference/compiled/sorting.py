"""Sorting, which is for reports and views. No match depends on it."""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from twinbook.engines.compiled.jit import jitable
from twinbook.engines.reference.compiled.columns import Row
from twinbook.engines.reference.compiled.tuples import RawEvent


def sorter(key: Callable[[Row], Any]) -> Callable[[list[Row]], None]:
    """A function that sorts a list by `key`. Compiled, it is a Shell sort, which needs no room."""

    def sort(rows: list[Row]) -> None:
        rows.sort(key=key)

    def shell_sort(rows: Any) -> None:
        gap = len(rows)
        while gap > 1:
            gap = gap // 3 + 1 if gap > 2 else 1
            for end in range(gap, len(rows)):
                at = end
                while at >= gap and key(rows[at]) < key(rows[at - gap]):
                    rows[at], rows[at - gap] = rows[at - gap], rows[at]
                    at -= gap

    overload(sort, jit_options={"forceinline": False}, strict=False)(lambda rows: shell_sort)
    return sort


@jitable
def _by_placement(event: RawEvent) -> int:
    return event.placed


sort_by_placement = sorter(_by_placement)
