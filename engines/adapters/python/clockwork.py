"""One clock for all the symbols of an adapter, whether they share an instance or not."""

import heapq
import itertools
from collections.abc import Sequence

from twinbook.engines.adapters.answers import Garbled, Sheet, symbol_number
from twinbook.engines.adapters.python.declaration import Declaration
from twinbook.engines.adapters.python.requests import Row
from twinbook.engines.adapters.python.station import Station
from twinbook.engines.model import Symbol


class Clockwork:
    """It lasts from one reset to the next."""

    def __init__(self, declaration: Declaration) -> None:
        self._is_shared = "symbols" in declaration.supports and not declaration.per_symbol
        self._time = 0
        self._ranks: dict[tuple[int, int], int] = {}
        self._counter = itertools.count()

    def placed(self, row: Row) -> None:
        """Only for an id that was free."""
        if row.has_time:
            self._ranks[row.symbol, row.id] = next(self._counter)

    def tell(self, station: Station) -> None:
        """Bring the instance of a new symbol up to the present."""
        if self._time and not self._is_shared:
            station.set_clock(self._time)

    def set(
        self,
        sheet: Sheet,
        step: int,
        row: Row,
        stations: Sequence[Station],
        symbols: Sequence[Symbol],
    ) -> int:
        """Send a clock command and write its events. Gives its outcome."""
        if not row.oversized:
            self._time = max(self._time, row.time)
        if self._is_shared:
            code, events = stations[0].set_clock(row.time)
            numbers = {symbol: number for number, symbol in enumerate(symbols)} if events else {}
            for event in events:
                number = symbol_number(event.symbol, numbers)
                sheet.cancelled(step, *stations[number].read_expiry(event), number)
            return code
        codes, runs = set(), []
        for number, station in enumerate(stations):
            code, events = station.set_clock(row.time)
            codes.add(code)
            runs.append([(*station.read_expiry(event), number) for event in events])
        if len(codes) > 1:
            raise Garbled("time", row.time, "was answered differently for different symbols")
        # Unlike a sort, a merge leaves each instance's own order, right or wrong, as it is.
        for expiry in heapq.merge(*runs, key=lambda each: self._ranks.get((each[3], each[0]), -1)):
            sheet.cancelled(step, *expiry)
        return codes.pop()
