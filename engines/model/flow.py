"""A sequence of commands held as one record array, the form in which compiled code takes them."""

from collections import namedtuple
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast, overload

import attrs
import numpy as np

from twinbook.engines.compiled.codes import SIDES, TIFS, Op
from twinbook.engines.compiled.records import I8, I16, I32, I64, Flag, Rows, dtype_of
from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Symbol,
)
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERM, TERMS, Term, Unit

BUDGET_BASE = 2**63
# No cost reaches this, so a budget beyond it acts exactly as one at it.
_BUDGET_LIMIT = 2**126


def budget_words(budget: int) -> tuple[int, int]:
    return divmod(max(-_BUDGET_LIMIT, min(budget, _BUDGET_LIMIT - 1)), BUDGET_BASE)


_FLAGGED = (TERM["price"], *OPTIONAL_TERMS)  # a market order has no price


class CommandRow:
    """One command. Beside these columns it has each term's `words` and `flag`, zero if absent.

    Money is its high word times BUDGET_BASE plus its low word, which is never negative.
    """

    id: I64
    price: I64
    qty: I64
    symbol: I32  # an index into Flow.symbols
    oversized: I32  # if a value does not fit in 64 bits: 1 + an index into Flow.oversized
    op: I8
    side: I8
    tif: I8

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> Any: ...
        def __setattr__(self, column: str, value: int) -> None: ...


# The widest columns go first, so that there is no padding between any.
CommandRow.__annotations__ = {
    **{word: I64 for term in TERMS for word in term.words},
    **CommandRow.__annotations__,
    **{term.flag: Flag for term in _FLAGGED},
}
_SIZE = sum(np.dtype(each.__metadata__[0]).itemsize for each in CommandRow.__annotations__.values())
PADDING = {f"padding_{n}": kind for n, kind in ((1, I8), (2, I16), (4, I32)) if -_SIZE % 8 & n}
"""Columns of zeros that fill a row's last word. Rows are hashed and logged as bytes, and numpy
leaves stray memory in any bytes of a copy that belong to no column."""
CommandRow.__annotations__ |= PADDING
_PlainRow = cast(Any, namedtuple("_PlainRow", CommandRow.__annotations__))
"""A `CommandRow` as a tuple, which Python reads much faster than a record."""

OPS: dict[type, Op] = {
    Order: Op.PLACE,
    Cancel: Op.CANCEL,
    Reduce: Op.REDUCE,
    Replace: Op.REPLACE,
    Move: Op.MOVE,
    Clear: Op.CLEAR,
    Clock: Op.CLOCK,
}


_KINDS = {op.value: kind for kind, op in OPS.items()}
_REQUIRED_NUMBERS: dict[type, list[str]] = {
    kind: [field.name for field in attrs.fields(kind) if field.type is int] for kind in OPS
}
_FLAGGED_FIELDS = {
    kind: [(term.flag, term) for term in _FLAGGED if term.name in attrs.fields_dict(kind)]
    for kind in OPS
}
_ZEROS = dict.fromkeys(_PlainRow._fields, 0)


def term_value(row: CommandRow, term: Term) -> Any:
    """An optional term of a plain row, as `Order` holds it."""
    has_it, words = getattr(row, term.flag), term.words
    if not (words and has_it):
        return None if words else has_it
    value = getattr(row, words[0])
    return value if len(words) == 1 else value * BUDGET_BASE + getattr(row, words[1])


def _columns_of(command: Command) -> tuple[dict[str, int], dict[str, bool]]:
    """The numbers that a command has, however large, and the flags that it sets."""
    numbers = {name: getattr(command, name) for name in _REQUIRED_NUMBERS[type(command)]}
    flags = {"has_time": True} if isinstance(command, Clock) else {}
    for flag, term in _FLAGGED_FIELDS[type(command)]:
        value = getattr(command, term.name)
        if value is not None and value is not False:
            flags[flag] = True
            if len(term.words) == 2:
                numbers[term.words[0]], numbers[term.words[1]] = budget_words(value)
            elif term.words:
                numbers[term.column] = value
    return numbers, flags


class Flow(Sequence[Command]):
    """Commands packed for speed. Build one with `Flow.of` to run it many times."""

    __slots__ = ("oversized", "rows", "symbols")

    def __init__(
        self, rows: Rows, symbols: Sequence[Symbol] = (0,), oversized: Sequence[Command] = ()
    ) -> None:
        self.rows = np.ascontiguousarray(rows)
        self.symbols = symbols
        self.oversized = oversized

    @staticmethod
    def of(commands: Iterable[Command]) -> "Flow":
        return commands if isinstance(commands, Flow) else FlowPacker().pack(commands)

    def with_rows(self, rows: Rows) -> "Flow":
        return Flow(rows, self.symbols, self.oversized)

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> Command: ...
    @overload
    def __getitem__(self, index: slice) -> "Flow": ...
    def __getitem__(self, index: int | slice) -> "Command | Flow":
        if isinstance(index, slice):
            return self.with_rows(self.rows[index])
        command: Command = self.unpack(self.rows[index].item())
        return command

    def __iter__(self) -> Iterator[Command]:
        for start in range(0, len(self), 4096):
            yield from map(self.unpack, self.rows[start : start + 4096].tolist())

    def __repr__(self) -> str:
        return f"<Flow of {len(self):,} commands>"

    def plain_rows(self) -> list[CommandRow]:
        """The rows as tuples, with any values that did not fit in 64 bits."""
        return [
            row._replace(**_columns_of(self.oversized[row.oversized - 1])[0])
            if row.oversized
            else row
            for row in map(_PlainRow._make, self.rows.tolist())
        ]

    def unpack(self, row: Any) -> Any:
        """The command of one row's values, or None for Op.SNAPSHOT, which only the oracle adds."""
        row = _PlainRow._make(row)
        symbol, kind = self.symbols[row.symbol], _KINDS.get(row.op)
        if row.oversized:
            return attrs.evolve(self.oversized[row.oversized - 1], symbol=symbol)
        if kind is None:
            return None
        fields = {name: getattr(row, name) for name in _REQUIRED_NUMBERS[kind]}
        for flag, term in _FLAGGED_FIELDS[kind]:
            if getattr(row, flag):
                fields[term.name] = term_value(row, term)
        if kind is Order:
            fields["side"], fields["tif"] = SIDES[row.side], TIFS[row.tif]
        return kind(**fields, symbol=symbol)


class FlowPacker:
    """Packs commands into flows that all number their symbols alike, as one engine needs."""

    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        self.numbers: dict[Symbol, int] = {}
        self._oversized: list[Command] = []

    def number(self, symbol: Symbol) -> int:
        if symbol not in self.numbers:
            self.numbers[symbol] = len(self.symbols)
            self.symbols.append(symbol)
        return self.numbers[symbol]

    def pack(self, commands: Iterable[Command]) -> Flow:
        if isinstance(commands, Flow):
            rows = self._renumbered(commands)
        else:
            rows = np.fromiter(map(self._row, commands), dtype_of(CommandRow))
        return Flow(rows, self.symbols, self._oversized)

    def _renumbered(self, flow: Flow) -> Rows:
        numbers = [self.number(symbol) for symbol in flow.symbols]
        if numbers == list(range(len(numbers))) and not flow.oversized:
            return flow.rows
        rows = flow.rows.copy()
        rows["symbol"] = np.array(numbers, np.int32)[rows["symbol"]]
        rows["oversized"][rows["oversized"] > 0] += len(self._oversized)
        self._oversized += flow.oversized
        return rows

    def _row(self, command: Command) -> tuple[int, ...]:
        if type(command) not in OPS:
            raise TypeError(f"not a command: {command!r}")
        numbers, flags = _columns_of(command)
        row = {**_ZEROS, **flags, "op": OPS[type(command)], "symbol": self.number(command.symbol)}
        values = (0, *numbers.values())
        if min(values) >= -LARGEST - 1 and max(values) <= LARGEST:
            row |= numbers
        else:
            self._oversized.append(command)
            row["oversized"] = len(self._oversized)
        if isinstance(command, Order):
            row["side"], row["tif"] = SIDES.index(command.side), TIFS.index(command.tif)
        return tuple(row.values())


def change_money(rows: Rows, change: Callable[[int, int], int]) -> None:
    """In place. `change` is given the money and the order's quantity, as unbounded integers."""
    for term in (term for term in OPTIONAL_TERMS if term.unit is Unit.MONEY):
        high, low = term.words
        for row in (rows[step] for step in np.flatnonzero(rows[term.flag])):
            money = int(row[high]) * BUDGET_BASE + int(row[low])
            row[high], row[low] = budget_words(change(money, int(row["qty"])))


def snapshot_rows(count: int = 1) -> Rows:
    """Commands that do nothing, so that a snapshot of the book can follow them."""
    rows = np.zeros(count, dtype_of(CommandRow))
    rows["op"] = Op.SNAPSHOT
    return rows
