"""What a part gives back: one table, and what is missing from it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from attrs import Factory, define


class Missing(Exception):
    """This machine lacks something that the measurement needs. The argument names it."""


class Failed(Exception):
    """What was measured went wrong, so there is no figure."""


def count(value: int) -> str:
    return f"{value:,}"


def rounded(value: float) -> str:
    """To three significant digits, since no timing here is better than that."""
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def percent(share: float) -> str:
    return f"{share:.1%}"


@define
class Table:
    columns: dict[str, Callable[[Any], str]] = Factory(dict)  # titles, and how to write the cells
    rows: list[tuple[Any, ...]] = Factory(list)  # None is an empty cell
    notes: list[str] = Factory(list)
    skipped: list[str] = Factory(list)
    failures: list[str] = Factory(list)

    def add(self, *cells: Any) -> None:
        self.rows.append(cells)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Rows that cannot be measured are recorded as such, and do not cost the others."""
        try:
            yield
        except Missing as need:
            self.skipped.append(f"{what} needs {need}")
        except Failed as failure:
            self.failures.append(f"{what}: {failure}")
