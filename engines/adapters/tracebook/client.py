"""The driver of an adapter that was written for tracebook's protocol.

That protocol has no reset, and a process for each stream would be slow. So a stream's books are
cleared, and the next stream gets symbols that the process has not seen.
"""

from typing import Any

import msgspec

from twinbook.engines.adapters.answers import BadOutput, TranscriptBuilder, UnitSize, declared_scope
from twinbook.engines.adapters.stdio.channel import LineChannel, ProtocolError
from twinbook.engines.adapters.stdio.driver import LineDriver
from twinbook.engines.adapters.stdio.replies import UNREADABLE, exception
from twinbook.engines.adapters.tracebook.messages import (
    NO_OWNER,
    POLICIES,
    PROTOCOL,
    VERSION,
    Config,
    Error,
    ObservationReply,
    Ready,
    SnapshotReply,
)
from twinbook.engines.compiled.codes import BUY, REJECTED, SELL, Op, ReasonCode
from twinbook.engines.driver import Hints, SnapshotMask
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Transcript

_SYMBOLS_PER_PROCESS = 32  # an emptied book is still hashed after every event
_MOST_RESTING = 50  # and so is every order
_POLICY_OF = {rule: policy for policy, rule in POLICIES.items()}
_OPS = ("new", "cancel", "reduce", "replace", "replace", "clear")
_ORDER_TYPES = ("LIMIT", "IOC", "FOK")
_REASONS = {
    "ORDER_NOT_ACTIVE": ReasonCode.UNKNOWN_ORDER,
    "DUPLICATE_ORDER_ID": ReasonCode.DUPLICATE_ID,
    "INVALID_ORDER": ReasonCode.INVALID,
    "INVALID_REPLACEMENT": ReasonCode.INVALID,
    "INVALID_CANCEL": ReasonCode.INVALID,
}
_PRICE, _QTY = UnitSize("price"), UnitSize("quantity")
_decode = msgspec.json.Decoder(Ready | ObservationReply | SnapshotReply | Error).decode


class TracebookDriver(LineDriver):
    scope = declared_scope(
        supports=[*_OPS[1:], "move", "market", "ioc", "fok", "owner", "symbols"],
        reports=["outcome", "trade", "order"],
        limits=Limits(max_resting=_MOST_RESTING, without=frozenset({"market_fok"})),
    )

    def handshake(self, channel: LineChannel, rules: Rules) -> None:
        self._policy = _POLICY_OF.get(rules.self_trade, "NONE")
        self._index = self._symbols_used = 0
        self._symbols: list[str] = []
        config = Config(tick_size="1", self_trade_policy=self._policy, quantity_decimal_places=0)
        hello = {"type": "hello", "protocol": PROTOCOL, "protocol_version": VERSION}
        request = msgspec.json.encode({**hello, "config": config})
        line = channel.ask_at_startup(request)
        ready = _message(line, request)
        if not isinstance(ready, Ready) or ready.protocol != PROTOCOL:
            raise ProtocolError(f"expected a ready message for {PROTOCOL}", line, request)
        if ready.protocol_version != VERSION:
            raise ProtocolError(f"twinbook speaks only version {VERSION} of {PROTOCOL}", line)

    def begin(self, channel: LineChannel, rules: Rules) -> bool:
        has_too_many_symbols = self._symbols_used >= _SYMBOLS_PER_PROCESS
        if has_too_many_symbols or self._policy != _POLICY_OF.get(rules.self_trade, "NONE"):
            return False
        left = 0
        for symbol in self._symbols:
            request = self._event(op="clear", symbol=symbol)
            cleared = _message(channel.ask_at_startup(request), request)
            if not isinstance(cleared, ObservationReply) or cleared.index != self._index:
                return False
            left = cleared.resting_order_count
        self._symbols = []
        return left == 0

    def play_on(
        self, channel: LineChannel, flow: Flow, snapshots: SnapshotMask, hints: Hints
    ) -> Transcript:
        while len(self._symbols) < len(flow.symbols):
            self._symbols_used += 1
            self._symbols.append(f"S{self._symbols_used}")
        rows, index = flow.plain_rows(), self._index
        requests: list[bytes] = []
        steps: list[int] = []
        expected: list[type[ObservationReply | SnapshotReply]] = []
        for step, (row, takes_snapshot) in enumerate(zip(rows, snapshots.tolist(), strict=True)):
            if row.op != Op.SNAPSHOT:
                requests.append(self._request(row))
                expected.append(ObservationReply)
            if takes_snapshot:
                requests.append(b'{"type":"snapshot","index":%d}' % self._index)
                expected.append(SnapshotReply)
            steps += [step] * (len(requests) - len(steps))
        builder, observed = TranscriptBuilder(), None
        builder.reasons = [ReasonCode.ACCEPTED] * len(rows)
        for line, request, step, kind in zip(
            channel.ask(requests, steps), requests, steps, expected, strict=True
        ):
            reply = _message(line, request)
            index += kind is ObservationReply
            if isinstance(reply, Error):
                raise exception(step, f"{reply.code}: {reply.message}", "", channel.output())
            if not isinstance(reply, kind) or reply.index != index:
                raise ProtocolError(f"expected {kind.__struct_config__.tag} {index}", line, request)
            try:
                if isinstance(reply, SnapshotReply):
                    self._read_snapshot(builder, step, reply, observed)
                else:
                    self._read_observation(builder, step, observed := reply, rows[step], hints)
            except BadOutput as error:
                raise error.at(step) from None
        return builder.transcript()

    def _request(self, row: CommandRow) -> bytes:
        event: dict[str, Any] = {"op": _OPS[row.op], "symbol": self._symbols[row.symbol]}
        if row.op != Op.CLEAR:
            event["order_id"] = row.id
        if row.op in (Op.PLACE, Op.REDUCE, Op.REPLACE):
            event["quantity"] = row.qty
        if row.has_price:
            event["price"] = row.price
        if row.op == Op.PLACE:
            event["side"] = "BUY" if row.side == BUY else "SELL"
            event["order_type"] = _ORDER_TYPES[row.tif] if row.has_price else "MARKET"
            event["owner"] = row.owner if row.has_owner else NO_OWNER
        return self._event(**event)

    def _event(self, **given: Any) -> bytes:
        """With every key, as tracebook sends them."""
        self._index += 1
        blank = dict.fromkeys(("op", "symbol", "order_id", "side", "price", "quantity"))
        usual = {"order_type": "LIMIT", "owner": NO_OWNER, "timestamp_ns": self._index}
        event = blank | usual | given
        return msgspec.json.encode({"type": "event", "index": self._index, "event": event})

    def _read_observation(
        self,
        builder: TranscriptBuilder,
        step: int,
        reply: ObservationReply,
        row: CommandRow,
        hints: Hints,
    ) -> None:
        if reply.outcome.status == "rejected":
            builder.reasons[step] = _REASONS.get(reply.outcome.reason or "", REJECTED)
        elif reply.outcome.status != "applied":
            raise BadOutput("status", reply.outcome.status, "is neither applied nor rejected")
        for fill in reply.trades:
            if fill.symbol != self._symbols[row.symbol]:
                raise BadOutput("trade symbol", fill.symbol, "is not that of the command")
            ids = fill.buy_order_id, fill.sell_order_id
            side = row.side if row.op == Op.PLACE else hints.targets["side"][step]
            taker, maker = ids if side == BUY else ids[::-1]
            builder.trade(step, taker, maker, _PRICE.count(fill.price), _QTY.count(fill.quantity))

    def _read_snapshot(
        self,
        builder: TranscriptBuilder,
        step: int,
        reply: SnapshotReply,
        observed: ObservationReply | None,
    ) -> None:
        state = reply.state
        if observed and observed.resting_order_count != state.count():
            raise BadOutput(
                "resting_order_count", observed.resting_order_count, "differs from the snapshot"
            )
        if observed and observed.state_hash != state.digest():
            raise BadOutput("state_hash", observed.state_hash, "is not that of the snapshot")
        books = {book.symbol: book for book in state.books if book.bids or book.asks}
        for number, symbol in enumerate(self._symbols):
            book = books.pop(symbol, None)
            for side, orders in ((BUY, book.bids), (SELL, book.asks)) if book else ():
                for order in orders:
                    price, qty = _PRICE.count(order.price), _QTY.count(order.remaining_quantity)
                    lane = 2 * number + side
                    builder.add("orders", step, lane, order.order_id, price, qty, order.owner, 0)
        for symbol in books:
            raise BadOutput("book", symbol, "holds orders, but none were placed in it")


def _message(line: bytes, request: bytes) -> Any:
    try:
        return _decode(line)
    except UNREADABLE as error:
        raise ProtocolError(f"bad reply: {error}", line, request) from None
