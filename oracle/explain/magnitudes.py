"""The large numbers that a minimal case needs. Shrinking has lowered all the others."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.scope import Limits, Scope
from twinbook.oracle.shrinking.attempts import holders

_LARGE = 127
_LARGEST_EXACT_DOUBLE = 2**53
_WIDTHS = (8, 16, 32, 64)
_DEEPEST_BOOK = 2**17  # the most orders that a stream lets rest
_SUBJECTS = {"qty": "a quantity of", "price": "a price of", "id": "an id of", "time": "a time of"}


class Magnitude(NamedTuple):
    column: str
    value: int  # the largest in that column, or a price below 1
    size: int  # what has to be large: that value, a sum of quantities, or price times quantity
    is_sum: bool = False
    is_product: bool = False
    is_exact: bool = False  # True if the next larger value passes, so that this is not a threshold

    @property
    def bits(self) -> int | None:
        """The exponent of the power of two that the size is close to, if there is one."""
        bits = (self.size + self.size // 2).bit_length() - 1
        is_near = self.size >= _LARGE and abs(self.size - 2**bits) <= 2 + self.size // 1000
        return bits if is_near else None

    @property
    def width(self) -> int | None:
        """The bits in the integer type, signed or not, whose range ends at that size."""
        return next((width for width in _WIDTHS if self.bits in (width - 1, width)), None)

    @property
    def is_collision(self) -> bool:
        """Whether the value matters only for its hash. No limit would then rule the bug out."""
        return self.is_exact and self.bits is None

    def is_like(self, other: "Magnitude") -> bool:
        if self.column != other.column:
            return False
        if (self.width and self.width == other.width) or (self.is_collision and other.is_collision):
            return True
        # Above 2^53 a double loses digits, and the size at which that shows varies widely.
        if min(abs(self.size), abs(other.size)) >= _LARGEST_EXACT_DOUBLE:
            return not (self.width or other.width)
        is_near = abs(self.size - other.size) <= 2 + self.size // 100
        return is_near or max(self.size, other.size) < 1

    def limits(self) -> dict[str, int]:
        """Limits that keep every stream below this size."""
        root = rounded(2 ** (self.size.bit_length() // 2 - 1)) if self.size > 1 else 1
        if self.is_product:
            return {"max_qty": root, "max_price": root}
        if self.is_sum and self.size >= _LARGE * _DEEPEST_BOOK:
            return {"max_qty": rounded(self.size // _DEEPEST_BOOK)}
        if self.is_sum:
            return {"max_qty": root, "max_resting": rounded((self.size - 1) // root)}
        return {"min_price": 1} if self.value < 1 else {f"max_{self.column}": self.value - 1}

    def words(self, scope: Scope) -> str:
        subject = _SUBJECTS[self.column]
        if self.is_sum and self.size != self.value:
            subject = "quantities that add up to"
        if self.is_product:
            subject = "a price times a quantity of"
        units = {"qty": ("lots", scope.lot_size), "price": ("ticks", scope.tick_size)}
        unit, unit_size = units.get(self.column, ("", "1"))
        sizes = (scope.tick_size, scope.lot_size) if self.is_product else (unit_size,)
        unit = "ticks times lots" if self.is_product else unit
        size = f"{self.size:,}" + f" {unit}" * any(Fraction(each) != 1 for each in sizes)
        if self.bits is not None:
            offset = self.size - 2**self.bits
            size += f" (2^{self.bits}{f'{offset:+}' if offset else ''})"
        if self.is_exact and self.size == _LARGEST_EXACT_DOUBLE + 1:
            return f"It needs {subject} {size}, the first whole number that a double cannot hold."
        if self.is_exact:
            return f"It needs {subject} exactly {size}, as when two values collide in a table."
        article = "an" if self.width == 8 else "a"
        opening = f"This looks like {article} {self.width}-bit overflow: it" if self.width else "It"
        return f"{opening} needs {subject} {size}."


def rounded(number: int) -> int:
    """Round down to a power of ten."""
    return int(10 ** (len(str(number)) - 1))


def values_of(flow: Flow, column: str) -> list[int]:
    return list(flow.rows[column][holders(flow.rows, column)].tolist())


def limits_of(magnitudes: Iterable[Magnitude]) -> dict[str, int]:
    """Limits that rule them all out."""
    return dict(sorted((pair for m in magnitudes for pair in m.limits().items()), reverse=True))


def magnitudes_of(
    flow: Flow, limits: Limits, fails: Callable[[Flow], bool] | None = None, large: int = _LARGE
) -> tuple[Magnitude, ...]:
    """Given `fails`, this also tests whether a larger number or a sum of smaller ones fails too."""
    floors = {"qty": 0, "price": limits.min_price or 0, "id": limits.min_id or 0, "time": 0}
    found = {}
    for column, floor in floors.items():
        largest = max(values_of(flow, column), default=0)
        # In a long flow, the numbers grow with the count of orders.
        if largest - max(floor, 0) >= max(large, 4 * len(flow)):
            is_key = column in ("id", "price") and largest < LARGEST
            is_exact = bool(fails and is_key and not fails(_raised(flow, column, largest)))
            found[column] = Magnitude(column, largest, largest, is_exact=is_exact)
    if (lowest := min(values_of(flow, "price"), default=1)) < 1 <= (limits.max_price or 1):
        found["price"] = Magnitude("price", lowest, lowest)
    quantities = values_of(flow, "qty")
    if "qty" not in found and sum(quantities) < max(2**15 - 1, 8 * len(flow)):
        return tuple(found.values())
    single = Magnitude("qty", max(quantities), max(quantities))
    if single.bits is None or single.size < 2**single.bits:
        held = flow.rows["qty"] * holders(flow.rows, "qty")
        parts = [*(flow.rows["side"] == side for side in (0, 1)), slice(None)]
        wholes = [single._replace(size=sum(held[p].tolist()), is_sum=True) for p in parts]
        if "price" in found:
            wholes.append(single._replace(size=single.size * found["price"].size, is_product=True))
        for whole in wholes:
            if whole.width and whole.size > single.size:
                return (whole,)
    if "qty" in found and fails and fails(_in_halves(flow, single.value)):
        found["qty"] = single._replace(is_sum=True)
    return tuple(found.values())


def _raised(flow: Flow, column: str, value: int) -> Flow:
    rows = flow.rows.copy()
    rows[column][holders(rows, column) & (rows[column] == value)] += 1
    return flow.with_rows(rows)


def _in_halves(flow: Flow, qty: int) -> Flow:
    """The flow with each order for about `qty` split into two orders of half the size."""
    rows = flow.rows
    is_large = rows["qty"] > qty - qty // 4
    halved = np.repeat(rows, 1 + (is_large & (rows["op"] == Op.PLACE)))
    steps = np.flatnonzero((halved["qty"] > qty - qty // 4) & (halved["op"] == Op.PLACE))
    halved["qty"][halved["qty"] > qty - qty // 4] = qty // 2 + 1
    halved["id"][steps[1::2]] = min(int(rows["id"].max()), 2**62) + 1 + np.arange(len(steps) // 2)
    return flow.with_rows(halved)
