"""Plays flows on a Python adapter in this process, a call at a time."""

from collections.abc import Callable
from typing import Any

from twinbook.engines.adapters.answers import Garbled, LookupPlan, Sheet, by_step
from twinbook.engines.adapters.isolation.progress import PULSE, STEP, progress
from twinbook.engines.adapters.python.clockwork import Clockwork
from twinbook.engines.adapters.python.declaration import COMMANDS, Declaration
from twinbook.engines.adapters.python.importing import foreign_frames, load_error
from twinbook.engines.adapters.python.requests import Amender, Placing, Row, Target, in_full
from twinbook.engines.adapters.python.signatures import Call, read_call
from twinbook.engines.adapters.python.station import Station
from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import UNSAID, Op, ReasonCode
from twinbook.engines.driver import Breakdown, Driver, Hints, Looks
from twinbook.engines.errors import InputError
from twinbook.engines.flow import Flow
from twinbook.engines.model import Symbol
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import Transcript

_METHODS = tuple(COMMANDS)
_PLACE, _CLEAR, _CLOCK, _LOOK = map(int, (Op.PLACE, Op.CLEAR, Op.CLOCK, Op.LOOK))
_NOT_REFUSED = (int(ReasonCode.ACCEPTED), UNSAID)


class _Start:
    """What `__init__` may name."""

    def __init__(self, rules: Rules, symbol: Symbol) -> None:
        self.rules, self.symbol = rules, symbol


class _OutOfScope(Exception):
    """A flow has a command that the adapter cannot be given."""


class PythonDriver(Driver):
    """`make` gives the adapter for a `_Start`, and `sample` is one to read the declaration from."""

    def __init__(self, name: str, make: Callable[[_Start], Any], sample: Any, init: Call) -> None:
        self._name, self._make = name, make
        self._declaration = Declaration(sample, init)
        self.scope = self._declaration.scope
        self.hints_used = ("targets", *["orders"] * ("lookup" in self._declaration.reports))
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        self._rules = rules
        self._adapter: Any = None
        self._stations: list[Station] = []
        self._lookups = LookupPlan() if "lookup" in self._declaration.reports else None
        self._clockwork = Clockwork(self._declaration)
        self._amender = Amender(self._declaration.units, rules, self.scope.limits)

    def play(self, flow: Flow, looks: Looks, hints: Hints) -> Transcript:
        sheet, stations, lookups = Sheet(), self._stations, self._lookups
        resting = by_step(hints.orders, len(flow), "lane", "id") if lookups else []
        steps = zip(flow.rows.tolist(), hints.targets.tolist(), looks.tolist(), strict=True)
        skips_lookups = "lookup" in hints.uncompared
        counters, step, station = progress(), 0, None
        try:
            self._open_stations(flow)
            for step, (values, target, look) in enumerate(steps):
                counters[STEP] = step
                row = Row._make(values)
                if row.op == _LOOK:
                    sheet.reasons.append(ReasonCode.ACCEPTED)
                else:
                    station = self._station_for(flow, row)
                    sheet.reasons.append(self._send(sheet, step, station, flow, row, target))
                if not look:
                    continue
                for number, station in enumerate(stations):
                    station.look(sheet, step, 2 * number, hints.uncompared)
                questions = lookups.questions(resting[step]) if lookups else ()
                for index, (lane, id) in enumerate(() if skips_lookups else questions):
                    counters[PULSE] += 1
                    station = stations[lane // 2]
                    station.look_up(sheet, step, lane, id, index < len(resting[step]))
        except _OutOfScope as error:
            raise InputError(f"{self._name} {error}") from None
        except Garbled as error:
            raise error.at(step, station.asked if station else "") from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            # SystemExit too, and the panics of Rust extensions, which are not Exceptions.
            error.with_traceback(foreign_frames(error) or error.__traceback__)
            raise Breakdown.of_exception(step, error) from None
        return sheet.transcript()

    def _open_stations(self, flow: Flow) -> None:
        declaration = self._declaration
        symbols = flow.symbols if "symbols" in declaration.supports else flow.symbols[:1]
        for symbol in symbols[len(self._stations) :]:
            if self._adapter is None or declaration.per_symbol:
                self._adapter = self._make(_Start(self._rules, symbol))
            self._stations.append(Station(self._adapter, declaration, symbol))
            self._clockwork.tell(self._stations[-1])

    def _station_for(self, flow: Flow, row: Row) -> Station:
        if _METHODS[row.op] not in self._declaration.calls:
            raise _OutOfScope(f"has no {_METHODS[row.op]} method, which this flow needs")
        if row.op == _CLOCK:
            return self._stations[0]
        if row.symbol >= len(self._stations):
            raise _OutOfScope(f"holds one symbol, and this flow has {flow.symbols[row.symbol]!r}")
        return self._stations[row.symbol]

    def _send(
        self, sheet: Sheet, step: int, station: Station, flow: Flow, row: Row, hint: Any
    ) -> int:
        units, name = self._declaration.units, _METHODS[row.op]
        if row.oversized:
            row = in_full(flow, row)
        if row.op == _CLOCK:
            return self._clockwork.set(sheet, step, row, self._stations, flow.symbols)
        target = Target._make(hint)
        if row.op in (_PLACE, _CLEAR):
            code = station.command(sheet, step, name, row.id, Placing(flow, row, units))
            if row.op == _PLACE and not (row.oversized or target.remaining):
                self._clockwork.placed(row)
                if self._lookups and code in _NOT_REFUSED:
                    self._lookups.placed(2 * row.symbol + row.side, row.id, row.has_stop)
            return code
        theirs = station.engine_id(row.id, target.remaining > 0)
        if theirs is None and (theirs := self._declaration.unknown_id) is None:
            return UNSAID
        request = self._amender.terms(flow, row, target)
        request.id = theirs
        return station.command(sheet, step, name, row.id, request)


def driver_of_class(cls: type) -> PythonDriver:
    try:
        init = read_call("__init__", cls, issubclass(cls, Book))
        make = init.of(cls)
        try:
            sample = make(_Start(Rules(), 0))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise load_error("__init__", error) from None
        return PythonDriver(cls.__name__, make, sample, init)
    except InputError as error:
        raise InputError(f"{cls.__name__}: {error}") from None


def driver_of_instance(adapter: Any) -> PythonDriver:
    name, unused = type(adapter).__name__, [adapter]

    def make(start: _Start) -> Any:
        if not unused:
            raise _OutOfScope("is an instance, which cannot be started again; give its class")
        return unused.pop()

    try:
        return PythonDriver(name, make, adapter, Call((), ()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
