"""A small price-time matching engine with an API of its own. It knows nothing of twinbook."""

from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple


class Refused(Exception):
    """The request was turned down, and the book is as it was."""


class Fill(NamedTuple):
    maker_id: int
    price: int
    size: int


@dataclass(eq=False, slots=True)
class Resting:
    order_id: int
    is_bid: bool
    price: int
    size: int


class Ladder:
    """One side of the book: a queue for each price, and the prices best first."""

    def __init__(self, is_bid: bool) -> None:
        self._sign = -1 if is_bid else 1
        self.prices: list[int] = []
        self.queues: dict[int, list[Resting]] = {}
        self.volumes: dict[int, int] = {}

    def append(self, order: Resting) -> None:
        if order.price not in self.queues:
            insort(self.prices, order.price, key=lambda price: self._sign * price)
            self.queues[order.price], self.volumes[order.price] = [], 0
        self.queues[order.price].append(order)
        self.volumes[order.price] += order.size

    def take(self, order: Resting, size: int) -> None:
        order.size -= size
        self.volumes[order.price] -= size
        if order.size == 0:
            self.queues[order.price].remove(order)
        if not self.queues[order.price]:
            del self.queues[order.price], self.volumes[order.price]
            self.prices.remove(order.price)

    def is_within(self, price: int, limit: int | None) -> bool:
        return limit is None or self._sign * price <= self._sign * limit

    def volume_within(self, limit: int | None) -> int:
        return sum(size for price, size in self.volumes.items() if self.is_within(price, limit))


class SimpleBook:
    def __init__(self) -> None:
        self.bids, self.asks = Ladder(is_bid=True), Ladder(is_bid=False)
        self._by_id: dict[int, Resting] = {}

    def ladder(self, is_bid: bool) -> Ladder:
        return self.bids if is_bid else self.asks

    def submit(
        self, order_id: int, is_bid: bool, limit: int | None, size: int, kind: str = "gtc"
    ) -> list[Fill]:
        """`kind` is gtc, ioc or fok. With no `limit` the order is at market, and never rests."""
        if order_id in self._by_id:
            raise Refused(f"order {order_id} is already in the book")
        makers = self.ladder(not is_bid)
        if kind == "fok" and makers.volume_within(limit) < size:
            return []
        fills = []
        while size and makers.prices and makers.is_within(makers.prices[0], limit):
            maker = makers.queues[makers.prices[0]][0]
            traded = min(size, maker.size)
            fills.append(Fill(maker.order_id, maker.price, traded))
            self._take(maker, traded)
            size -= traded
        if size and kind == "gtc" and limit is not None:
            order = self._by_id[order_id] = Resting(order_id, is_bid, limit, size)
            self.ladder(is_bid).append(order)
        return fills

    def cancel(self, order_id: int) -> None:
        order = self._find(order_id)
        self._take(order, order.size)

    def amend(self, order_id: int, limit: int, size: int) -> list[Fill]:
        """An order that only gets smaller keeps its place."""
        order = self._find(order_id)
        if size <= 0:
            raise Refused("the size must be above zero")
        if limit == order.price and size <= order.size:
            self._take(order, order.size - size)
            return []
        self._take(order, order.size)
        return self.submit(order_id, order.is_bid, limit, size)

    def _find(self, order_id: int) -> Resting:
        if order_id not in self._by_id:
            raise Refused(f"order {order_id} is not in the book")
        return self._by_id[order_id]

    def _take(self, order: Resting, size: int) -> None:
        self.ladder(order.is_bid).take(order, size)
        if order.size == 0:
            del self._by_id[order.order_id]
