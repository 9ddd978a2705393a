"""The textbook engine's data. All behaviour is in `TextbookBook`, where a fault can override it."""

from collections import OrderedDict

from attrs import Factory, define, field

from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.views import Level, RestingOrder


@define(eq=False)
class BookOrder:
    """One accepted order, for its whole life. `qty` is what remains of it."""

    order: Order
    market: "TextbookSymbol" = field(repr=False)
    placed: int  # the step of its place
    id: int
    price: int | None
    qty: int
    traded: int = 0
    hidden: int = 0  # of `qty`, while it rests
    waiting: bool = False
    level: "PriceLevel" = field(init=False, repr=False)  # set when it rests
    _view: RestingOrder | None = field(default=None, init=False, repr=False)

    @property
    def shown(self) -> int:
        return self.qty - self.hidden

    @property
    def stop(self) -> int:
        assert self.order.stop is not None
        return self.order.stop

    @property
    def own_side(self) -> "BookSide":
        return self.market.sides[self.order.side]

    @property
    def far_side(self) -> "BookSide":
        return self.market.sides[self.order.side.opposite]

    def view(self) -> RestingOrder:
        # Building these anew would be most of the cost of a snapshot.
        view = self._view
        is_current = view and view.qty == self.qty and view.price == self.price
        if view is None or not is_current or view.hidden != self.hidden:
            assert self.price is not None
            view = self._view = RestingOrder(
                self.id, self.price, self.qty, self.order.owner, self.hidden
            )
        return view


@define(eq=False)
class PriceLevel:
    """The orders at one price, earliest first. The queue is an ordered set."""

    price: int
    queue: OrderedDict[BookOrder, None] = Factory(OrderedDict)
    total: int = 0
    count: int = 0
    _view: Level | None = field(default=None, init=False, repr=False)

    def view(self) -> Level:
        view = self._view
        if view is None or view.total != self.total or view.count != self.count:
            view = self._view = Level(self.price, self.total, self.count)
        return view


@define(eq=False)
class BookSide:
    """`ladder` holds the levels sorted worst first, so that trading pops from its cheap end."""

    side: Side
    levels: dict[int, PriceLevel] = Factory(dict)
    ladder: list[PriceLevel] = Factory(list)
    stops: list[BookOrder] = Factory(list)  # those that wait, nearest to firing first
    best: int | None = None
    total: int = 0
    count: int = 0


@define(eq=False)
class TextbookSymbol:
    """One symbol. `ids` holds the resting and waiting orders in order of placement."""

    sides: dict[Side, BookSide] = Factory(lambda: {side: BookSide(side) for side in Side})
    ids: dict[int, BookOrder] = Factory(dict)
    waiting: int = 0  # how many stops
    last: int | None = None  # the price of the last trade
    unchecked: list[int] = Factory(list)  # the prices traded at since those stops were checked
