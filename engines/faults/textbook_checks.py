"""What the textbook engine asks of a command before it acts. Nothing here changes a book."""

from typing import TypeAlias

from twinbook.engines.faults.structures import BookOrder, BookSide
from twinbook.engines.faults.textbook_storage import Storage
from twinbook.engines.model.commands import Cancel, Move, Order, Reduce, Replace, Side, TimeInForce
from twinbook.engines.model.rules import LARGEST, ReplacePriority, ReplaceQty

Amendment: TypeAlias = Cancel | Reduce | Replace | Move


class Checks(Storage):
    def is_valid_price(self, price: int | None) -> bool:
        return price is None or self.rules.min_price <= price <= self.rules.max_price

    def is_valid_qty(self, qty: int) -> bool:
        return 1 <= qty <= self.rules.max_qty

    def is_valid_id(self, id: int | None) -> bool:
        return id is None or 0 <= id <= LARGEST

    def is_valid_order(self, order: Order) -> bool:
        market_order, gtc = order.price is None, order.tif is TimeInForce.GTC
        return (
            self.is_valid_id(order.id)
            and self.is_valid_id(order.owner)
            and self.is_valid_qty(order.qty)
            and self.is_valid_price(order.price)
            and not (market_order and gtc)
            and (gtc or not order.post_only)
            and (order.budget is None or (market_order and order.tif is TimeInForce.FOK))
            and (order.reserve is None or self.is_valid_reserve(order, order.reserve))
            and (order.display is None or (gtc and 1 <= order.display <= LARGEST))
            and (order.stop is None or (self.is_valid_price(order.stop) and not order.post_only))
            and (order.min_qty is None or self.is_valid_minimum(order, order.min_qty))
            and (order.expires is None or self.now < order.expires <= LARGEST)
        )

    def is_valid_reserve(self, order: Order, reserve: int) -> bool:
        if order.side is Side.SELL or order.price is None:
            return False
        return reserve >= order.price and self.is_valid_price(reserve)

    def is_valid_minimum(self, order: Order, minimum: int) -> bool:
        return 1 <= minimum <= order.qty and not (order.post_only or order.tif is TimeInForce.FOK)

    def is_valid_amendment(self, command: Amendment) -> bool:
        if not (self.is_valid_id(command.id) and self.is_valid_id(command.owner)):
            return False
        if isinstance(command, Cancel):
            return True
        if isinstance(command, Reduce):
            return self.is_valid_qty(command.qty)
        if isinstance(command, Replace) and command.qty and not self.is_valid_qty(command.qty):
            return False
        return self.is_valid_price(command.price)

    def overflows(self, side: BookSide, added: int) -> bool:
        return side.total + added > LARGEST

    def is_duplicate(self, entry: BookOrder) -> bool:
        return self.find(entry.market, entry.id) is not None

    def may_amend(self, entry: BookOrder, owner: int | None) -> bool:
        return owner is None or entry.order.owner is None or owner == entry.order.owner

    def may_rest(self, entry: BookOrder) -> bool:
        return entry.order.tif is TimeInForce.GTC

    def crosses(self, side: Side, limit: int | None, price: int) -> bool:
        return limit is None or (price <= limit if side is Side.BUY else price >= limit)

    def would_cross(self, entry: BookOrder, limit: int | None) -> bool:
        best = entry.far_side.best
        return best is not None and self.crosses(entry.order.side, limit, best)

    def new_remainder(self, entry: BookOrder, command: Replace | Move) -> int:
        if isinstance(command, Move):
            return entry.qty
        if self.rules.replace_qty is ReplaceQty.TOTAL:
            return command.qty - entry.traded
        return command.qty

    def keeps_place(self, entry: BookOrder, price: int, qty: int) -> bool:
        rule = self.rules.replace_priority
        if price != entry.price or rule is ReplacePriority.LOSE:
            return False
        return qty <= entry.qty or rule is ReplacePriority.KEEP_AT_SAME_PRICE
