"""What a book shows of itself."""

from attrs import frozen


@frozen
class RestingOrder:
    id: int
    price: int
    qty: int
    owner: int | None = None
    hidden: int = 0  # the part of `qty` that an iceberg does not show


@frozen
class WaitingStop:
    id: int
    stop: int
    qty: int


@frozen
class Level:
    price: int
    total: int
    count: int


@frozen
class SideTotal:
    total: int
    count: int
