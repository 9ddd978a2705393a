"""Converts an external engine's answers into the rows of a transcript."""

import math
import reprlib
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import CAUSES, NO_OWNER, EventKind
from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.driver import EngineFailure
from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.scope import AMENDMENTS, ORDER_FEATURES, Limits, Scope, fields_named
from twinbook.engines.model.transcript import LAYOUTS, OrderRow, Transcript

SUPPORTABLE = (*AMENDMENTS, *ORDER_FEATURES, "amend_owner", "invalid")
"""The features that an external engine is sent only if it lists them in `supports`."""

_USUAL_RANGES = {
    "min_id": 1,
    "max_id": 2**31 - 1,
    "min_price": 1,
    "max_price": 10**9,
    "max_qty": 10**6,
}
ID_COLUMNS = ("id", "taker", "maker")
_SMALLEST = -LARGEST - 1
_CACHE_SIZE = 50_000
_LONGEST_NUMBER = 400  # digits, so that "1e999999999" is refused and not worked out


def declared_scope(
    *,
    supports: Iterable[str],
    reports: Iterable[str],
    limits: Limits | None = None,
    top_levels: int | None = None,
    takes_rules: bool = False,
    chooses_ids: bool = False,
    makes_up_ids: bool = False,
    tick_size: Any = 1,
    lot_size: Any = 1,
) -> Scope:
    """The scope of an engine, from the features and the fields that its adapter declares.

    `makes_up_ids` says that an engine which chooses its ids can be asked for one it never gave.
    """
    supported, limits = set(supports), limits or Limits()
    for name in sorted(supported - set(SUPPORTABLE), key=str):
        raise InputError(f"cannot support {name!r}; choose from {', '.join(SUPPORTABLE)}")
    if top_levels is not None and (type(top_levels) is not int or top_levels < 1):
        raise InputError(f"top_levels must be a whole number from 1 up, not {top_levels!r}")
    without = set(SUPPORTABLE) - supported - ({"invalid"} if takes_rules else set())
    if chooses_ids:
        without |= {"duplicate_ids", "reused_ids"} | (set() if makes_up_ids else {"unknown_ids"})
    ranges: dict[str, Any] = ({} if takes_rules else _USUAL_RANGES) | limits.ranges()
    scope = Scope(
        limits=Limits(**ranges, without=limits.without | without, ignore=limits.ignore),
        reported=fields_named(*reports),
        top_levels=top_levels,
        takes_rules=takes_rules,
        tick_size=str(tick_size),
        lot_size=str(lot_size),
    )
    if not scope.compared - fields_named("outcome"):
        raise InputError(
            "the engine reports neither trades nor any view of the book, so there is nothing to "
            "compare"
        )
    return scope


def field_names(reports: Mapping[str, Sequence[str]]) -> list[str]:
    """A lookup's id is always known, because it is what the engine was asked for."""
    names = [f"{group}.{name}" for group in reports for name in reports[group]]
    return [*names, "lookup.id"] if reports.get("lookup") else names


class BadOutput(Exception):
    """An answer that cannot be read. `what` names the bad field, and is used to group failures."""

    def __init__(self, what: str, value: Any, problem: str) -> None:
        super().__init__(f"{what} {reprlib.repr(value)} {problem}")
        self.what = what

    def at(self, step: int, source: str = "") -> EngineFailure:
        """`source` is the method or message that gave the answer."""
        prefix = f"{source}: " if source else ""
        return EngineFailure("bad_output", step, f"{prefix}{self}", site=prefix + self.what)


class UnitSize:
    """A tick or a lot. The engine is sent values of the type of `size`: int, float, Decimal,
    Fraction or text. It may answer in any of them."""

    def __init__(self, what: str, size: Any = 1) -> None:
        self.what, self._size = what, size
        try:
            self._exact = Fraction(str(size))
            self._digits = Decimal(size).as_tuple() if isinstance(size, str | Decimal) else None
        except (ValueError, ArithmeticError):
            self._exact = Fraction(0)
        if self._exact <= 0:
            raise InputError(f"the {what} step must be a number above zero, not {size!r}")
        self.is_plain = type(size) is int and size == 1
        self._counts: dict[tuple[type, Any], int] = {}

    def value(self, count: int) -> Any:
        """That many units, as the engine writes it."""
        if self.is_plain:
            return count
        if isinstance(self._size, float):
            return count * self._exact.numerator / self._exact.denominator
        if self._digits is None:
            return count * self._size
        # From text, since multiplying would round to the precision that the engine has set.
        coefficient = int("".join(map(str, self._digits.digits)))
        exact = Decimal(f"{count * coefficient}E{self._digits.exponent}")
        return f"{exact:f}" if isinstance(self._size, str) else exact

    def count(self, value: Any) -> int:
        """How many units the engine means. Raises `BadOutput`."""
        if self.is_plain and type(value) is int and _SMALLEST <= value <= LARGEST:
            return value
        try:
            return self._counts[type(value), value]
        except (KeyError, TypeError):
            pass
        if isinstance(value, bool) or not isinstance(value, float | str | Decimal | Real):
            raise BadOutput(self.what, value, "is not a number")
        try:
            count = self._measured(value)
        except (ValueError, TypeError, ArithmeticError):
            raise BadOutput(self.what, value, "is not a finite number") from None
        if len(self._counts) > _CACHE_SIZE:
            self._counts.clear()
        self._counts[type(value), value] = count
        return count

    def _measured(self, value: Any) -> int:
        number = Decimal(value) if isinstance(value, str) else value
        if isinstance(number, Decimal) and abs(number.adjusted()) > _LONGEST_NUMBER:
            raise BadOutput(self.what, value, "is far too large or too small")
        is_float = isinstance(number, float | np.floating)
        number = int(number) if isinstance(number, np.integer) else number
        units = Fraction(float(number) if is_float else number) / self._exact
        count = math.floor(units + Fraction(1, 2))
        # Sums of floats gather rounding error in proportion to their size.
        tolerance = min(1e-6 + 1e-12 * abs(count), 0.01) if is_float else 0
        if not _SMALLEST <= count <= LARGEST:
            raise BadOutput(self.what, value, "does not fit in 64 bits")
        if abs(units - count) > tolerance:
            raise BadOutput(self.what, value, f"is not a multiple of {self._size}")
        return count


class IdMap:
    """Our ids and those that an engine chose, for one symbol. Nothing is forgotten."""

    def __init__(self) -> None:
        self._theirs: dict[int, Any] = {}
        self._ours: dict[Any, int] = {}
        # By address. Holding the object keeps its address from being used again.
        self._unhashable: dict[int, tuple[Any, int]] = {}

    def bind(self, ours: int, theirs: Any) -> int:
        """From now on the engine calls our order `theirs`. Its earlier ids still lead back to it.

        Returns the order that had the id `theirs` until now, or `ours` if none did.
        """
        try:
            previous = self.ours(theirs)
        except BadOutput:
            previous = ours
        self._theirs[ours] = theirs
        try:
            self._ours[theirs] = ours
        except TypeError:
            self._unhashable[id(theirs)] = theirs, ours
        return previous

    def theirs(self, ours: int) -> Any:
        """None if the order never had an id, or if the engine has since given it to another."""
        theirs = self._theirs.get(ours)
        return theirs if theirs is not None and self.ours(theirs) == ours else None

    def ours(self, theirs: Any) -> int:
        """Raises `BadOutput`."""
        try:
            return self._ours[theirs]
        except KeyError:
            pass
        except TypeError:
            if id(theirs) in self._unhashable:
                return self._unhashable[id(theirs)][1]
            for known, ours in reversed(self._unhashable.values()):
                if known == theirs:
                    return ours
        raise BadOutput("order id", theirs, "was never given to an order")


Reader = Callable[[Any], int]
_whole_owner = UnitSize("owner").count


def _owner(value: Any) -> int:
    return NO_OWNER if value is None else _whole_owner(value)


def _cause(value: Any) -> int:
    if value is None or value not in CAUSES:
        raise BadOutput("cause", value, f"is not one of {', '.join(filter(None, CAUSES))}")
    return CAUSES.index(value)


def readers_by_column(price: Reader, qty: Reader, ids: IdMap | None) -> dict[str, Reader]:
    """For each column, from the engine's value to ours."""
    return {
        **dict.fromkeys(ID_COLUMNS, ids.ours if ids else UnitSize("order id").count),
        **dict.fromkeys(("qty", "total", "hidden"), qty),
        **dict.fromkeys(("price", "stop"), price),
        "count": UnitSize("count").count,
        "owner": _owner,
        "cause": _cause,
    }


def symbol_number(symbol: Any, numbers: Mapping[Symbol, int]) -> int:
    """The number of the symbol that an expiry names. Raises `BadOutput`."""
    if not isinstance(symbol, int | str) or symbol not in numbers:
        raise BadOutput("symbol of an expiry", symbol, "is not one that the engine was sent")
    return numbers[symbol]


def by_step(rows: Rows, steps: int, *columns: str) -> list[list[Any]]:
    """For each step, those columns of its rows in a table of `Hints`."""
    edges = np.searchsorted(rows["step"], np.arange(steps + 1)).tolist()
    values = list(zip(*(rows[column].tolist() for column in columns), strict=True))
    return [values[edges[step] : edges[step + 1]] for step in range(steps)]


class LookupPlan:
    """Which ids to look up at each snapshot. It lasts from one reset to the next.

    A stop is left alone until it rests, since an engine may or may not find one that waits.
    """

    def __init__(self) -> None:
        self._may_rest: dict[tuple[int, int], int] = {}

    def note_order(self, lane: int, id: int, is_stop: bool) -> None:
        """Note a new order. Call this only if its id was not in use."""
        if is_stop:
            self._may_rest.pop((lane // 2, id), None)
        else:
            self._may_rest[lane // 2, id] = lane

    def lookups_for(self, resting: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """The (lane, id) of each resting order, then of each that left since the last snapshot."""
        earlier, self._may_rest = self._may_rest, {(lane // 2, id): lane for lane, id in resting}
        gone = [(lane, key[1]) for key, lane in earlier.items() if key not in self._may_rest]
        return [*resting, *gone]


def _packer(layout: type) -> struct.Struct:
    dtype, codes = dtype_of(layout), {2: "h", 4: "i", 8: "q"}
    return struct.Struct("=" + "".join(codes[dtype[name].itemsize] for name in dtype.names or ()))


_TABLES = LAYOUTS | {"lookups": OrderRow}
_PACKERS = {table: _packer(layout) for table, layout in _TABLES.items()}


class TranscriptBuilder:
    """A transcript being written. Add rows in the transcript's order, and in ticks and lots."""

    def __init__(self) -> None:
        self.reasons: list[int] = []
        self.packed: dict[str, list[bytes]] = {table: [] for table in _TABLES}

    def add(self, table: str, *row: Any) -> None:
        """A row with every column of the table, from `step` on. Raises `BadOutput`."""
        try:
            self.packed[table].append(_PACKERS[table].pack(*row))
        except struct.error:
            raise BadOutput(f"row of {table}", row[2:], "is not all 64-bit whole numbers") from None

    def trade(self, step: int, taker: int, maker: int, price: int, qty: int) -> None:
        self.add("events", step, EventKind.TRADE, 0, taker, maker, price, qty)

    def cancelled(self, step: int, id: int, qty: int, cause: int, symbol: int = 0) -> None:
        """Only an expiry gives the number of its `symbol`."""
        self.add("events", step, EventKind.CANCELLED, cause, id, symbol, 0, qty)

    def found(self, step: int, lane: int, id: int, price: int, qty: int) -> None:
        self.add("lookups", step, lane, id, price, qty, 0, 0)

    def transcript(self) -> Transcript:
        # From a bytearray, because compiled code takes a read-only array for another type.
        tables = {
            table: np.frombuffer(bytearray().join(self.packed[table]), dtype_of(layout))
            for table, layout in _TABLES.items()
        }
        return Transcript(np.array(self.reasons, np.int8), **tables)
