"""Runs one measurement on many items, in worker processes, and reports progress."""

import contextlib
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Row = TypeVar("Row")
_measure_of_worker: list[Callable[[Any], Any]] = []


def _start_worker(measure: Callable[[Any], Any]) -> None:
    _measure_of_worker.append(measure)


def _measure_in_worker(item: Any) -> Any:
    return _measure_of_worker[0](item)


def measure_each(
    measure: Callable[[Any], Row],
    items: Sequence[Any],
    jobs: int,
    say: Callable[[str], None],
    start_method: str = "spawn",
) -> list[Row]:
    """`measure` goes to each worker once. With "fork" it is inherited, and is never pickled."""
    rows: list[Row] = []
    say(f"measured 0 of {len(items)}")
    with contextlib.ExitStack() as stack:
        results: Any = map(measure, items)
        if min(jobs, len(items)) > 1:
            context = multiprocessing.get_context(start_method)
            pool = stack.enter_context(
                ProcessPoolExecutor(jobs, context, _start_worker, (measure,))
            )
            results = pool.map(_measure_in_worker, items)
        for row in results:
            rows.append(row)
            say(f"measured {len(rows)} of {len(items)}")
    return rows
