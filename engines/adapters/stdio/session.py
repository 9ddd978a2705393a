"""One stream's requests and replies, from a reset to the next."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from twinbook.engines.adapters.answers import (
    BadOutput,
    IdMap,
    LookupPlan,
    Reader,
    TranscriptBuilder,
    by_step,
    symbol_number,
)
from twinbook.engines.adapters.python.requests import AdapterUnits, Target
from twinbook.engines.adapters.stdio.books import BookTables
from twinbook.engines.adapters.stdio.channel import LineChannel, ProtocolError
from twinbook.engines.adapters.stdio.hello import Hello
from twinbook.engines.adapters.stdio.replies import (
    UNREADABLE,
    ReplyDecoders,
    column_readers,
    failure_in,
)
from twinbook.engines.adapters.stdio.requests import RequestBuilder
from twinbook.engines.compiled.codes import REASONS, REJECTED, UNSAID, Op, ReasonCode
from twinbook.engines.driver import Hints, SnapshotMask
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import FIELDS
from twinbook.engines.model.transcript import Transcript

_PLACE, _CANCEL, _CLEAR, _CLOCK, _SNAPSHOT = map(
    int, (Op.PLACE, Op.CANCEL, Op.CLEAR, Op.CLOCK, Op.SNAPSHOT)
)
_ACCEPTED = int(ReasonCode.ACCEPTED)
_REASON_CODES = {str(reason): code for code, reason in enumerate(REASONS) if reason}
_encode = msgspec.json.Encoder(decimal_format="number").encode


class DeclaredEngine:
    """What follows from a hello, worked out once."""

    def __init__(self, hello: Hello) -> None:
        self.hello, self.scope, self.decoders = hello, hello.scope(), ReplyDecoders(hello)
        self.units = AdapterUnits(hello.tick_size, hello.lot_size)
        self.has_symbols = "symbols" in hello.supports


class _Symbol(NamedTuple):
    number: int
    named: dict[str, Any]  # the "symbol" key of its requests, if the engine has symbols
    book_request: bytes
    ids: IdMap | None
    readers: Mapping[str, Reader]


class _Lookup(NamedTuple):
    rank: int  # its place among the questions of its step
    lane: int
    id: int


_Queued = tuple[bytes, int, Callable[[bytes, int, _Symbol, Any], None], _Symbol, Any]
"""A request that is yet to be sent, its step, and what will read the reply, with its arguments."""


class StreamSession:
    def __init__(self, declared: DeclaredEngine, channel: LineChannel, rules: Rules) -> None:
        self._declared, self._decoders, self._channel = declared, declared.decoders, channel
        self._requests = RequestBuilder(declared.scope, declared.units, rules)
        self._symbols: list[_Symbol] = []
        self._numbers: dict[Symbol, int] = {}
        self._plan = LookupPlan() if self._decoders.looks_up else None
        self._queue: list[_Queued] = []
        self._awaiting_id: set[tuple[int, int]] = set()  # orders that a queued reply may give an id
        request = _encode(self._requests.reset())
        reply = channel.ask_at_startup(request)
        try:
            self._decoders.reset(reply)
        except UNREADABLE:
            protocol_error = ProtocolError("the reply to a reset must be {}", reply, request)
            raise failure_in(reply, 0, channel.output()) or protocol_error from None

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        declared, decoders = self._declared, self._decoders
        self._add_symbols(flow)
        self._builder, self._found = TranscriptBuilder(), list[tuple[int, ...]]()
        self._builder.reasons = [_ACCEPTED] * len(flow)
        self._books = BookTables(
            decoders, declared.units.are_plain and not declared.hello.chooses_ids
        )
        resting = by_step(hints.orders, len(flow), "lane", "id") if self._plan else []
        steps = zip(flow.plain_rows(), hints.targets.tolist(), snapshots.tolist(), strict=True)
        for step, (row, target, takes_snapshot) in enumerate(steps):
            if row.op != _SNAPSHOT:
                self._command(step, flow, row, target)
            if takes_snapshot and self._plan:
                self._snapshot_and_look_up(step, self._plan, resting[step])
            elif takes_snapshot and decoders.shows_sides:
                for symbol in self._symbols:
                    self._queue.append((symbol.book_request, step, self._read_book, symbol, ()))
        self._send()
        for step, _, *order in sorted(self._found):
            self._builder.found(step, *order)
        return self._builder.transcript()._replace(**self._books.tables())

    def _add_symbols(self, flow: Flow) -> None:
        declared = self._declared
        names = flow.symbols if declared.has_symbols else flow.symbols[:1]
        for number in range(len(self._symbols), len(names)):
            named = {"symbol": names[number]} if declared.has_symbols else {}
            self._numbers[names[number]] = number
            ids = IdMap() if declared.hello.chooses_ids else None
            readers = column_readers(declared.hello, declared.units, ids)
            self._symbols.append(
                _Symbol(number, named, _encode({"op": "book", **named}), ids, readers)
            )

    def _command(self, step: int, flow: Flow, row: CommandRow, hint: Any) -> None:
        if row.op == _CLOCK:
            line = _encode({"op": "clock", "time": row.time})
            self._queue.append((line, step, self._read_outcome, self._symbols[0], None))
            return
        symbol, target = self._symbols[row.symbol], Target._make(hint)
        if row.op == _PLACE:
            request = self._requests.place(row)
            if symbol.ids:
                del request["id"]
            if self._plan and not (row.oversized or target.remaining) and row.id >= 0:
                self._plan.note_order(2 * row.symbol + row.side, row.id, row.has_stop)
        elif row.op == _CLEAR:
            request = {"op": "clear"}
        else:
            id = self._engine_id(step, symbol, row.id, target.remaining > 0)
            if id is None and (id := self._declared.hello.unknown_id) is None:
                self._builder.reasons[step] = UNSAID
                return
            request = self._requests.amend(flow, row, target, id)
        if symbol.ids and row.op not in (_CANCEL, _CLEAR):
            self._awaiting_id.add((row.symbol, row.id))
        request |= symbol.named
        self._queue.append((_encode(request), step, self._read_outcome, symbol, row.id))

    def _engine_id(self, step: int, symbol: _Symbol, ours: int, is_resting: bool) -> Any:
        """What the engine calls an order. None if there is nothing that it could be asked for."""
        if symbol.ids is None:
            return ours
        # A reply that is still to come may give a finished order's id to a new order.
        if (symbol.number, ours) in self._awaiting_id or (self._awaiting_id and not is_resting):
            self._send()
        theirs = symbol.ids.theirs(ours)
        if theirs is None and is_resting:
            self._send()  # an earlier fault comes first
            raise BadOutput("resting order", ours, "got no id, or its id went to another").at(step)
        return theirs

    def _snapshot_and_look_up(self, step: int, plan: LookupPlan, resting: list[Any]) -> None:
        asked: list[list[tuple[Any, _Lookup]]] = [[] for _ in self._symbols]
        for rank, (lane, ours) in enumerate(plan.lookups_for(resting)):
            theirs = self._engine_id(step, self._symbols[lane // 2], ours, rank < len(resting))
            if theirs is not None:
                asked[lane // 2].append((theirs, _Lookup(rank, lane, ours)))
        for symbol, pairs in zip(self._symbols, asked, strict=True):
            request = {"op": "book", **symbol.named, "find_order": [id for id, _ in pairs]}
            lookups = [lookup for _, lookup in pairs]
            self._queue.append((_encode(request), step, self._read_book, symbol, lookups))

    def _send(self) -> None:
        """Send what is queued, and read the replies."""
        queue, self._queue, self._awaiting_id = self._queue, [], set()
        replies = self._channel.ask([each[0] for each in queue], [each[1] for each in queue])
        for reply, (request, step, read, symbol, about) in zip(replies, queue, strict=True):
            try:
                read(reply, step, symbol, about)
            except UNREADABLE as error:
                protocol_error = ProtocolError(f"bad reply: {error}", reply, request)
                raise failure_in(reply, step, self._channel.output()) or protocol_error from None
            except BadOutput as error:
                engine_failure = error.at(step, "book" if read == self._read_book else "")
                engine_failure.detail = self._channel.output()
                raise engine_failure from None

    def _read_outcome(self, line: bytes, step: int, symbol: _Symbol, ours: int | None) -> None:
        """`ours` is the id in the command, and None for a clock."""
        reply = self._decoders.outcome(line)
        reports, builder = self._decoders.reports, self._builder
        former = None if reply.id is None else self._rename(symbol, ours, reply.id)
        if reply.reason is not None:
            if reply.accepted is not False or reply.reason not in _REASON_CODES:
                raise msgspec.ValidationError(
                    f'a reason needs "accepted": false, and is one of {", ".join(_REASON_CODES)}'
                )
            builder.reasons[step] = _REASON_CODES[reply.reason]
        elif not reply.accepted:
            builder.reasons[step] = UNSAID if reply.accepted is None else REJECTED
        for event in reply.events or ():
            group = type(event).__name__
            if not reports[group]:
                continue
            if group == "trade":
                taker, maker, price, qty = self._values(event, group, symbol)
                # If the taker is a stop that the command fired, its order really is the maker.
                if (
                    former is not None
                    and maker == ours
                    and (taker == ours or "taker" not in reports[group])
                ):
                    maker = former
                builder.trade(step, taker, maker, price, qty)
            elif ours is None and self._declared.has_symbols:
                home = self._symbols[symbol_number(event.symbol, self._numbers)]
                id, qty, cause = self._values(event, group, home)
                builder.cancelled(step, id, qty, cause, home.number)
            else:
                builder.cancelled(step, *self._values(event, group, symbol))

    def _values(self, event: Any, group: str, symbol: _Symbol) -> list[int]:
        columns = self._decoders.reports[group]
        return [
            symbol.readers[column](getattr(event, column)) if column in columns else 0
            for column in FIELDS[group]
        ]

    def _rename(self, symbol: _Symbol, ours: int | None, theirs: Any) -> int:
        """Returns the order that had this id before, which may be a maker that ours has filled."""
        if symbol.ids is None:
            raise msgspec.ValidationError("it has an `id`, but chooses_ids is not set")
        if ours is None:
            raise msgspec.ValidationError("the reply to a clock has no `id`")
        self._books.forget()
        return symbol.ids.bind(ours, theirs)

    def _read_book(self, line: bytes, step: int, symbol: _Symbol, asked: Sequence[_Lookup]) -> None:
        reply = self._decoders.book(line)
        if self._decoders.shows_sides:
            self._books.add(step, 2 * symbol.number, reply.buy, symbol.readers)
            self._books.add(step, 2 * symbol.number + 1, reply.sell, symbol.readers)
        if not self._plan:
            return
        if len(answers := reply.find_order or ()) != len(asked):
            raise msgspec.ValidationError("`find_order` must have a row or null for each id")
        for (rank, lane, ours), row in zip(asked, answers, strict=True):
            if row is not None:
                order = {"id": ours, "price": 0, "qty": 0}
                for column, value in zip(self._decoders.reports["lookup"], row, strict=True):
                    order[column] = symbol.readers[column](value)
                self._found.append((step, rank, lane, *order.values()))
