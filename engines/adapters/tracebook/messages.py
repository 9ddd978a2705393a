"""The messages of tracebook's conformance protocol, version 1, that both ends need."""

import hashlib

import msgspec

from twinbook.engines.model.rules import SelfTrade

PROTOCOL, VERSION = "tracebook.conformance", 1
NO_OWNER = -1
POLICIES = {
    "NONE": SelfTrade.ALLOW,
    "CANCEL_RESTING": SelfTrade.CANCEL_MAKER,
    "CANCEL_INCOMING": SelfTrade.CANCEL_TAKER,
}


class Config(msgspec.Struct, kw_only=True):
    matching_algorithm: str = "fifo"
    tick_size: str | float = "0.01"
    self_trade_policy: str = "NONE"
    quantity_decimal_places: int = 12


class Resting(msgspec.Struct):
    order_id: int
    price: str
    remaining_quantity: str
    owner: int
    order_type: str = "LIMIT"


class SymbolState(msgspec.Struct):
    symbol: str
    bids: list[Resting] = []
    asks: list[Resting] = []


class BookState(msgspec.Struct):
    books: list[SymbolState] = []

    def digest(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self, order="sorted")).hexdigest()

    def count(self) -> int:
        return sum(len(book.bids) + len(book.asks) for book in self.books)


class Fill(msgspec.Struct):
    symbol: str
    buy_order_id: int
    sell_order_id: int
    price: str
    quantity: str


class CommandStatus(msgspec.Struct):
    status: str
    reason: str | None = None
    message: str | None = None


class ObservationReply(msgspec.Struct, kw_only=True, tag="observation"):
    index: int
    outcome: CommandStatus
    trades: list[Fill] = []
    state_hash: str
    resting_order_count: int


class SnapshotReply(msgspec.Struct, tag="snapshot"):
    index: int
    state: BookState


class Ready(msgspec.Struct, tag="ready"):
    protocol: str
    protocol_version: int
    engine: dict[str, object] = {}


class Error(msgspec.Struct, tag="error"):
    code: str = "ERROR"
    message: str = ""
