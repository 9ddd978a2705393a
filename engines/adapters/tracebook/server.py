"""One of our books as a candidate for tracebook's conformance tools."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from importlib.metadata import version
from typing import Any, Literal

import attrs
import msgspec

from twinbook.engines.adapters.answers import UnitSize
from twinbook.engines.adapters.stdio.server import read_object
from twinbook.engines.adapters.tracebook.messages import (
    NO_OWNER,
    POLICIES,
    PROTOCOL,
    VERSION,
    BookState,
    CommandStatus,
    Config,
    Error,
    Fill,
    ObservationReply,
    Ready,
    Resting,
    SnapshotReply,
    SymbolState,
)
from twinbook.engines.book import Book
from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    Symbol,
    TimeInForce,
)
from twinbook.engines.model.events import Reason
from twinbook.engines.model.rules import LARGEST, Allocation, Rules
from twinbook.engines.model.views import RestingOrder

_CODES = {Reason.UNKNOWN_ORDER: "ORDER_NOT_ACTIVE", Reason.DUPLICATE_ID: "DUPLICATE_ORDER_ID"}
_TIFS = {"LIMIT": "gtc", "MARKET": "ioc", "IOC": "ioc", "FOK": "fok"}

RULES = attrs.evolve(Rules.preset("tracebook"), max_price=LARGEST, max_qty=LARGEST)
"""A lot may be as little as 10^-18, so the ranges are as wide as they can be."""


class _Event(msgspec.Struct):
    op: Literal["new", "cancel", "reduce", "replace", "clear"]
    symbol: str
    order_id: int | None = None
    side: Literal["BUY", "SELL"] | None = None
    order_type: Literal["LIMIT", "MARKET", "IOC", "FOK"] = "LIMIT"
    price: int | float | None = None
    quantity: int | float | None = None
    owner: int = NO_OWNER


def serve_lines(
    make: Callable[[Rules], Book], rules: Rules | None, lines: Iterable[bytes]
) -> Iterator[Any]:
    """A reply to each line, up to `finish` or the first `Error`, which ends the protocol."""
    session: _Session | None = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            message = read_object(line)
            if session is None:
                session = _Session(make, rules, _config_of(message))
                engine = {"name": "twinbook", "version": version("twinbook"), "language": "Python"}
                yield Ready(PROTOCOL, VERSION, dict(engine))
            else:
                yield session.answer(message)
                if message["type"] == "finish":
                    return
        except (InputError, msgspec.ValidationError, OverflowError) as error:
            yield Error("PROTOCOL_ERROR", f"line {number}: {error}")
            return
        except Exception as error:
            yield Error("ADAPTER_ERROR", f"{type(error).__name__}: {error}")
            return
    yield Error("PROTOCOL_ERROR", "the input ended with no finish message")


def _config_of(hello: dict[str, Any]) -> Config:
    named = [hello.get(key) for key in ("type", "protocol", "protocol_version")]
    if named != ["hello", PROTOCOL, VERSION]:
        raise InputError(f"expected a hello for version {VERSION} of {PROTOCOL}")
    config = msgspec.convert(hello.get("config", {}), Config)
    if config.matching_algorithm not in list(Allocation):
        raise InputError(f"matching_algorithm must be one of {', '.join(Allocation)}")
    if config.self_trade_policy not in POLICIES:
        raise InputError(f"self_trade_policy must be one of {', '.join(POLICIES)}")
    if not 0 <= config.quantity_decimal_places <= 18:
        raise InputError("quantity_decimal_places must be from 0 to 18")
    return config


def _shortest(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number


class _Session:
    def __init__(self, make: Callable[[Rules], Book], rules: Rules | None, config: Config) -> None:
        self._tick = UnitSize("price", str(config.tick_size))
        self._places = config.quantity_decimal_places
        self._tick_size = float(config.tick_size)
        self._lot = UnitSize("quantity", f"{Decimal(1).scaleb(-self._places):f}")
        asked = {
            "self_trade": POLICIES[config.self_trade_policy],
            "allocation": config.matching_algorithm,
        }
        self._book = make(rules or RULES.changed(asked))
        self._index = 0
        self._states: dict[str, SymbolState] = {}
        self._sides: dict[tuple[Symbol, int], Side] = {}
        # tracebook's owners may be negative and ours may not, so they are numbered as they come.
        self._owners: dict[int, int] = {}
        self._their_owners: list[int] = []

    def answer(self, message: dict[str, Any]) -> Any:
        kind = message.get("type")
        if kind not in ("event", "snapshot", "finish"):
            raise InputError(f"type must be event, snapshot or finish, not {kind!r}")
        key = "event_count" if kind == "finish" else "index"
        expected = self._index + (kind == "event")
        if message.get(key) != expected:
            raise InputError(f"{key} must be {expected}")
        if kind == "finish":
            return {"type": "complete", "event_count": expected}
        if kind == "snapshot":
            return SnapshotReply(expected, self._state())
        self._index = expected
        return self._observe(msgspec.convert(message.get("event"), _Event))

    def _observe(self, event: _Event) -> ObservationReply:
        symbol = event.symbol = event.symbol.strip()
        command = self._command(event)
        outcome = self._book.submit(command)
        if outcome.reason == Reason.INVALID:
            self._check_that_it_fits(command)
        if isinstance(command, Order) and outcome.accepted:
            self._sides[symbol, command.id] = command.side
        # A book exists from the first order or clear that names it, even a rejected one.
        if symbol in self._states or event.op in ("new", "clear"):
            bids, asks = ([*map(self._resting, self._book.orders(side, symbol))] for side in Side)
            self._states[symbol] = SymbolState(symbol, bids, asks)
        fills = []
        for trade in outcome.trades:
            ids = trade.taker, trade.maker
            buyer, seller = ids if self._sides[symbol, trade.taker] == Side.BUY else ids[::-1]
            price, qty = self._tick.value(trade.price), self._lot.value(trade.qty)
            fills.append(Fill(symbol, buyer, seller, _shortest(price), _shortest(qty)))
        verdict, state = CommandStatus("applied"), self._state()
        if outcome.reason:
            invalid = "INVALID_REPLACEMENT" if event.op == "replace" else "INVALID_ORDER"
            verdict = CommandStatus(
                "rejected", _CODES.get(outcome.reason, invalid), str(outcome.reason)
            )
        return ObservationReply(
            index=self._index,
            outcome=verdict,
            trades=fills,
            state_hash=state.digest(),
            resting_order_count=state.count(),
        )

    def _command(self, event: _Event) -> Command:
        symbol, id = event.symbol, event.order_id
        if event.op == "clear":
            return Clear(symbol=symbol)
        if id is None or id <= 0:
            raise InputError("order_id must be above zero")
        if event.op == "cancel":
            return Cancel(id, symbol=symbol)
        # tracebook rounds a price to the nearest tick by dividing floats, and ties must go its way.
        price = None if event.price is None else round(event.price / self._tick_size)
        qty = None if event.quantity is None else self._lots(event.quantity)
        if event.op == "replace" and (price, qty) != (None, None):
            return self._replacement(symbol, id, price, qty)
        if qty is None:
            raise InputError(f"{event.op} needs a quantity")
        if event.op == "reduce":
            return Reduce(id, qty, symbol=symbol)
        if event.side is None or (price is None and event.order_type != "MARKET"):
            raise InputError("new needs a side and, unless it is MARKET, a price")
        order = Order(
            id=id,
            side=Side(event.side.lower()),
            price=None if event.order_type == "MARKET" else price,
            qty=qty,
            tif=TimeInForce(_TIFS[event.order_type]),
            owner=None if event.owner == NO_OWNER else self._owner(event.owner),
            symbol=symbol,
        )
        # tracebook checks for a duplicate id before it validates the values.
        is_invalid = qty < 1 or (order.price is not None and order.price < 1)
        if is_invalid and (held := self._find(symbol, id)):
            return Order(id=id, side=order.side, price=held.price, qty=1, symbol=symbol)
        return order

    def _replacement(self, symbol: str, id: int, price: int | None, qty: int | None) -> Command:
        held = self._find(symbol, id)
        if held is None:
            # tracebook checks for an unknown id before it validates the values.
            return Cancel(id, symbol=symbol)
        price = held.price if price is None else price
        if qty is None:
            return Move(id, price, symbol=symbol)
        return Replace(id, price, qty, symbol=symbol)

    def _find(self, symbol: str, id: int) -> RestingOrder | None:
        orders = (order for side in Side for order in self._book.orders(side, symbol))
        return next((order for order in orders if order.id == id), None)

    def _lots(self, quantity: float) -> int:
        return round(Fraction(str(quantity)) * Fraction(10) ** self._places)

    def _check_that_it_fits(self, command: Command) -> None:
        """A value beyond our 64 bits is an error. A rejection would look like a wrong answer."""
        id, price, qty = (getattr(command, name, None) or 0 for name in ("id", "price", "qty"))
        if not isinstance(command, Reduce):
            known_side = self._sides.get((command.symbol, id), Side.BUY)
            side = command.side if isinstance(command, Order) else known_side
            qty += self._book.side_total(side, command.symbol).total
        if max(id, price, qty) > LARGEST:
            raise InputError("an id, a price in ticks or a side's total in lots passes 2^63-1")

    def _owner(self, theirs: int) -> int:
        if theirs not in self._owners:
            self._owners[theirs] = len(self._their_owners)
            self._their_owners.append(theirs)
        return self._owners[theirs]

    def _resting(self, order: RestingOrder) -> Resting:
        price, qty = self._tick.value(order.price), self._lot.value(order.qty)
        owner = NO_OWNER if order.owner is None else self._their_owners[order.owner]
        return Resting(order.id, _shortest(price), _shortest(qty), owner)

    def _state(self) -> BookState:
        return BookState([self._states[symbol] for symbol in sorted(self._states)])
