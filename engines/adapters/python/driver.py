"""Plays flows on a Python adapter in this process, a call at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

from twinbook.engines.adapters.answers import BadOutput, LookupPlan, TranscriptBuilder, by_step
from twinbook.engines.adapters.isolation.messages import NotImportable
from twinbook.engines.adapters.isolation.progress import PULSE, STEP, progress
from twinbook.engines.adapters.python.clock_broadcast import ClockBroadcast
from twinbook.engines.adapters.python.declaration import COMMANDS, Declaration
from twinbook.engines.adapters.python.importing import Address, foreign_frames, loading
from twinbook.engines.adapters.python.requests import Amender, PlaceRequest, Target
from twinbook.engines.adapters.python.signatures import MethodCall, read_call
from twinbook.engines.adapters.python.symbol_adapter import SymbolAdapter
from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import UNSAID, Op, ReasonCode
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask
from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

_METHODS = tuple(COMMANDS)
_PLACE, _CLEAR, _CLOCK, _SNAPSHOT = map(int, (Op.PLACE, Op.CLEAR, Op.CLOCK, Op.SNAPSHOT))
_NOT_REJECTED = (int(ReasonCode.ACCEPTED), UNSAID)


class _Start(NamedTuple):
    """The parameters that an adapter's `__init__` may have."""

    rules: Rules
    symbol: Symbol


class _OutOfScope(Exception):
    """A flow has a command that the adapter cannot be given."""


class PythonDriver(Driver):
    """`make` gives the adapter for a `_Start`, and `sample` is one to read the declaration from."""

    def __init__(
        self, name: str, make: Callable[[_Start], Any], sample: Any, init: MethodCall
    ) -> None:
        self._name, self._make, self.engine_class = name, make, type(sample)
        self._declaration = Declaration(sample, init)
        self.scope = self._declaration.scope
        self.hints_used = ("targets", *["orders"] * ("lookup" in self._declaration.reports))
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        self._rules = rules
        self._adapter: Any = None
        self._symbol_adapters: list[SymbolAdapter] = []
        self._lookups = LookupPlan() if "lookup" in self._declaration.reports else None
        self._clock_broadcast = ClockBroadcast(self._declaration)
        self._amender = Amender(self._declaration.units, rules, self.scope.limits)

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        builder = TranscriptBuilder()
        symbol_adapters, lookups = self._symbol_adapters, self._lookups
        resting = by_step(hints.orders, len(flow), "lane", "id") if lookups else []
        steps = zip(flow.plain_rows(), hints.targets.tolist(), snapshots.tolist(), strict=True)
        skips_lookups = "lookup" in hints.uncompared
        counters, step, symbol_adapter = progress(), 0, None
        try:
            self._open_symbols(flow)
            for step, (row, target, takes_snapshot) in enumerate(steps):
                counters[STEP] = step
                if row.op == _SNAPSHOT:
                    builder.reasons.append(ReasonCode.ACCEPTED)
                else:
                    symbol_adapter = self._symbol_adapter_for(flow, row)
                    builder.reasons.append(
                        self._send(builder, step, symbol_adapter, flow, row, target)
                    )
                if not takes_snapshot:
                    continue
                for number, symbol_adapter in enumerate(symbol_adapters):
                    symbol_adapter.take_snapshot(builder, step, 2 * number, hints.uncompared)
                lookups_for = lookups.lookups_for(resting[step]) if lookups else ()
                for index, (lane, id) in enumerate(() if skips_lookups else lookups_for):
                    counters[PULSE] += 1
                    symbol_adapter = symbol_adapters[lane // 2]
                    symbol_adapter.look_up(builder, step, lane, id, index < len(resting[step]))
        except _OutOfScope as error:
            raise InputError(f"{self._name} {error}") from None
        except BadOutput as error:
            raise error.at(step, symbol_adapter.asked if symbol_adapter else "") from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            # SystemExit too, and the panics of Rust extensions, which are not Exceptions.
            error.with_traceback(foreign_frames(error) or error.__traceback__)
            raise EngineFailure.of_exception(step, error) from None
        return builder.transcript()

    def _open_symbols(self, flow: Flow) -> None:
        declaration = self._declaration
        symbols = flow.symbols if "symbols" in declaration.supports else flow.symbols[:1]
        for symbol in symbols[len(self._symbol_adapters) :]:
            if self._adapter is None or declaration.per_symbol:
                self._adapter = self._make(_Start(self._rules, symbol))
            self._symbol_adapters.append(SymbolAdapter(self._adapter, declaration, symbol))
            self._clock_broadcast.catch_up(self._symbol_adapters[-1])

    def _symbol_adapter_for(self, flow: Flow, row: CommandRow) -> SymbolAdapter:
        if _METHODS[row.op] not in self._declaration.calls:
            raise _OutOfScope(f"has no {_METHODS[row.op]} method, which this flow needs")
        if row.op == _CLOCK:
            return self._symbol_adapters[0]
        if row.symbol >= len(self._symbol_adapters):
            raise _OutOfScope(f"has only one book, and this flow has {flow.symbols[row.symbol]!r}")
        return self._symbol_adapters[row.symbol]

    def _send(
        self,
        builder: TranscriptBuilder,
        step: int,
        symbol_adapter: SymbolAdapter,
        flow: Flow,
        row: CommandRow,
        hint: Any,
    ) -> int:
        units, name = self._declaration.units, _METHODS[row.op]
        if row.op == _CLOCK:
            return self._clock_broadcast.set(
                builder, step, row, self._symbol_adapters, flow.symbols
            )
        target = Target._make(hint)
        if row.op in (_PLACE, _CLEAR):
            code = symbol_adapter.command(
                builder, step, name, row.id, PlaceRequest(flow, row, units)
            )
            if row.op == _PLACE and not (row.oversized or target.remaining):
                self._clock_broadcast.note_order(row)
                if self._lookups and code in _NOT_REJECTED:
                    self._lookups.note_order(2 * row.symbol + row.side, row.id, row.has_stop)
            return code
        theirs = symbol_adapter.engine_id(row.id, target.remaining > 0)
        if theirs is None and (theirs := self._declaration.unknown_id) is None:
            return UNSAID
        request = self._amender.terms(flow, row, target)
        request.id = theirs
        return symbol_adapter.command(builder, step, name, row.id, request)


def driver_at(address: Address, parent_has_it: bool = False) -> PythonDriver:
    """Runs in the child. If the parent already has the class, it can run the class itself."""
    try:
        cls = address.load()
    except InputError as error:
        raise (NotImportable(str(error)) if parent_has_it else error) from None
    return driver_of_class(cls)


def driver_of_class(cls: type) -> PythonDriver:
    try:
        init = read_call("__init__", cls, issubclass(cls, Book))
        make = init.of(cls)
        with loading("__init__"):
            sample = make(_Start(Rules(), 0))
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
        return PythonDriver(name, make, adapter, MethodCall((), ()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
