"""One clock for all the symbols of an adapter, whether they share an instance or not."""

import heapq
import itertools
from collections.abc import Sequence

from twinbook.engines.adapters.answers import BadOutput, TranscriptBuilder, symbol_number
from twinbook.engines.adapters.python.declaration import Declaration
from twinbook.engines.adapters.python.symbol_adapter import SymbolAdapter
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import CommandRow


class ClockBroadcast:
    """It lasts from one reset to the next."""

    def __init__(self, declaration: Declaration) -> None:
        self._is_shared = "symbols" in declaration.supports and not declaration.per_symbol
        self._time = 0
        self._ranks: dict[tuple[int, int], int] = {}
        self._counter = itertools.count()

    def note_order(self, row: CommandRow) -> None:
        """Note a new order, so that expiries merge in order. Its id must not have been in use."""
        if row.has_time:
            self._ranks[row.symbol, row.id] = next(self._counter)

    def catch_up(self, symbol_adapter: SymbolAdapter) -> None:
        """Set the clock of a new symbol's instance to the current time."""
        if self._time and not self._is_shared:
            symbol_adapter.set_clock(self._time)

    def set(
        self,
        builder: TranscriptBuilder,
        step: int,
        row: CommandRow,
        symbol_adapters: Sequence[SymbolAdapter],
        symbols: Sequence[Symbol],
    ) -> int:
        """Send a clock command and write its events. Gives its outcome."""
        if not row.oversized:
            self._time = max(self._time, row.time)
        if self._is_shared:
            code, events = symbol_adapters[0].set_clock(row.time)
            numbers = {symbol: number for number, symbol in enumerate(symbols)} if events else {}
            for event in events:
                number = symbol_number(event.symbol, numbers)
                builder.cancelled(step, *symbol_adapters[number].read_expiry(event), number)
            return code
        codes, runs = set(), []
        for number, symbol_adapter in enumerate(symbol_adapters):
            code, events = symbol_adapter.set_clock(row.time)
            codes.add(code)
            runs.append([(*symbol_adapter.read_expiry(event), number) for event in events])
        if len(codes) > 1:
            raise BadOutput("time", row.time, "was answered differently for different symbols")
        # Unlike a sort, a merge leaves each instance's own order, right or wrong, as it is.
        for expiry in heapq.merge(*runs, key=lambda each: self._ranks.get((each[3], each[0]), -1)):
            builder.cancelled(step, *expiry)
        return codes.pop()
