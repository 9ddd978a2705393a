"""Faults in the price of a trade. A market order has no limit, so it trades at the maker's."""

from twinbook.engines.faults.structures import BookOrder
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Side


class TradeAtTakerPrice(TextbookBook):
    """A trade is at the incoming order's limit."""

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        return super().trade_price(taker, maker) if taker.price is None else taker.price


class TradeAtSellPrice(TextbookBook):
    """A trade is at the seller's limit, whichever order came first."""

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        seller = taker if taker.order.side is Side.SELL else maker
        return super().trade_price(taker, maker) if seller.price is None else seller.price


class TradeAtBuyPrice(TextbookBook):
    """A trade is at the buyer's limit, whichever order came first."""

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        buyer = taker if taker.order.side is Side.BUY else maker
        return super().trade_price(taker, maker) if buyer.price is None else buyer.price


class TradeAtMidpoint(TextbookBook):
    """A trade is halfway between the two limits, rounded toward the maker's."""

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        price = super().trade_price(taker, maker)
        gap = 0 if taker.price is None else taker.price - price
        return price + (gap + (gap < 0)) // 2


class MakerChosenById(TextbookBook):
    """The order with the smaller id is taken to have come first, and sets the price."""

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        first = taker if taker.id < maker.id else maker
        return super().trade_price(taker, maker) if first.price is None else first.price
