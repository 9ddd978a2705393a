"""A sequence of commands held as one record array, the form in which compiled code takes them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import attrs
import numpy as np

from twinbook.engines.compiled.codes import SIDES, TIFS, Op
from twinbook.engines.compiled.records import I8, I32, I64, Flag, Rows, dtype_of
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

BUDGET_BASE = 2**63
# No cost reaches this, so a budget beyond it acts exactly as one at it.
_BUDGET_LIMIT = 2**126


def budget_words(budget: int) -> tuple[int, int]:
    return divmod(max(-_BUDGET_LIMIT, min(budget, _BUDGET_LIMIT - 1)), BUDGET_BASE)


class CommandRow:
    """One command. A field that the command does not have is zero."""

    id: I64
    price: I64
    qty: I64
    owner: I64
    reserve: I64
    display: I64
    stop: I64
    time: I64  # when an order expires, or what a clock is set to
    budget_high: I64  # the budget is budget_high * BUDGET_BASE + budget_low
    budget_low: I64  # never negative
    symbol: I32  # an index into Flow.symbols
    oversized: I32  # if a value does not fit in 64 bits: 1 + an index into Flow.oversized
    op: I8
    side: I8
    tif: I8
    post_only: Flag
    has_price: Flag
    has_owner: Flag
    has_reserve: Flag
    has_display: Flag
    has_stop: Flag
    has_time: Flag
    has_budget: Flag


OPS: dict[type, Op] = {
    Order: Op.PLACE,
    Cancel: Op.CANCEL,
    Reduce: Op.REDUCE,
    Replace: Op.REPLACE,
    Move: Op.MOVE,
    Clear: Op.CLEAR,
    Clock: Op.CLOCK,
}


def numbers_of(command: Command) -> dict[str, int | None]:
    """The one-word columns of a command's row, in order and uncut. None if it lacks one."""
    names = ("id", "price", "qty", "owner", "reserve", "display", "stop")
    time = command.time if isinstance(command, Clock) else getattr(command, "expires", None)
    return {name: getattr(command, name, None) for name in names} | {"time": time}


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

    def unpack(self, row: tuple[Any, ...]) -> Any:
        """The command of one row, or None for Op.LOOK, which only the oracle adds."""
        id, price, qty, owner, reserve, display, stop, time, high, low = row[:10]
        symbol, oversized, op, side, tif, post_only = row[10:16]
        has_price, has_owner, has_reserve, has_display, has_stop, has_time, has_budget = row[16:]
        symbol = self.symbols[symbol]
        owner = owner if has_owner else None
        if oversized:
            return attrs.evolve(self.oversized[oversized - 1], symbol=symbol)
        if op == Op.PLACE:
            return Order(
                id=id,
                side=SIDES[side],
                price=price if has_price else None,
                qty=qty,
                tif=TIFS[tif],
                owner=owner,
                post_only=post_only,
                budget=high * BUDGET_BASE + low if has_budget else None,
                reserve=reserve if has_reserve else None,
                display=display if has_display else None,
                stop=stop if has_stop else None,
                expires=time if has_time else None,
                symbol=symbol,
            )
        if op == Op.CANCEL:
            return Cancel(id, owner=owner, symbol=symbol)
        if op == Op.REDUCE:
            return Reduce(id, qty, owner=owner, symbol=symbol)
        if op == Op.REPLACE:
            return Replace(id, price, qty, owner=owner, symbol=symbol)
        if op == Op.MOVE:
            return Move(id, price, owner=owner, symbol=symbol)
        if op == Op.CLOCK:
            return Clock(time, symbol=symbol)
        return Clear(symbol=symbol) if op == Op.CLEAR else None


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
        numbers, budget = numbers_of(command), getattr(command, "budget", None)
        _, price, _, *optional = numbers.values()
        values = [value or 0 for value in numbers.values()]
        oversized = 0
        if min(values) < -LARGEST - 1 or max(values) > LARGEST:
            self._oversized.append(command)
            values, oversized = [0] * len(values), len(self._oversized)
        terms = (0, 0, False)
        if isinstance(command, Order):
            terms = (SIDES.index(command.side), TIFS.index(command.tif), command.post_only)
        return (
            *values,
            *budget_words(budget or 0),
            self.number(command.symbol),
            oversized,
            OPS[type(command)],
            *terms,
            *(value is not None for value in (price, *optional, budget)),
        )


def snapshot_rows(count: int = 1) -> Rows:
    """Commands that do nothing, so that the book can be looked at after them."""
    rows = np.zeros(count, dtype_of(CommandRow))
    rows["op"] = Op.SNAPSHOT
    return rows
