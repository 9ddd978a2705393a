"""Each style of engine passes when it is right, and fails with a fault planted in it."""

import uuid
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import attrs
import pytest

from twinbook.engines import (
    Cancel,
    Limits,
    Move,
    Order,
    Placed,
    Reduce,
    ReferenceOrderBook,
    Replace,
    Rules,
    Side,
)
from twinbook.engines.adapters.python.driver import driver_of_class
from twinbook.engines.loading import Subject
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator
from twinbook.oracle.compare.comparison import Comparison

SHORT = [name for name, profile in PROFILES.items() if profile.length == 200]


def first_divergence(cls, rules=Rules(), streams=5):  # noqa: B008
    driver = driver_of_class(cls)
    comparison = Comparison(Subject(cls.__name__, driver, driver.scope))
    schedule = Schedule(1, None if driver.scope.takes_rules else rules, SHORT, driver.scope)
    for number in range(streams):
        flow, drawn, *_ = schedule.stream(number)
        if found := comparison.check(flow, drawn):
            return found
    return None


def sell(id, qty=5, price=100, **terms):
    return Order(id=id, side="sell", price=price, qty=qty, **terms)


def buy(id, qty=5, price=100, **terms):
    return Order(id=id, side="buy", price=price, qty=qty, **terms)


class Plain:
    supports = "market ioc fok"
    rejects = False
    engine_rules = Rules()

    def __init__(self):
        self.book = ReferenceOrderBook(self.engine_rules)

    def answer(self, outcome):
        return outcome.accepted and [attrs.astuple(trade) for trade in outcome.trades]

    def add_order(self, id, side, price, qty, tif):
        return self.answer(
            self.book.add_order(Order(id=id, side=side, price=price, qty=qty, tif=tif))
        )

    def cancel_order(self, id):
        return self.book.cancel_order(id).accepted

    def replace_order(self, id, price, qty):
        return self.answer(self.book.replace_order(id, price, qty))

    def orders(self, side):
        return [(o.id, o.price, o.qty) for o in self.book.orders(side)]

    def levels(self, side):
        return self.book.levels(side)

    def best_price(self, side):
        return self.book.best_price(side)

    def side_total(self, side):
        return self.book.side_total(side)

    def find_order(self, id):
        return next((o for side in Side for o in self.book.orders(side) if o.id == id), None)


def variant(base=Plain, **members):
    return type("Variant", (base,), members)


def test_a_plain_adapter_passes():
    assert first_divergence(Plain) is None


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ({"answer": lambda self, outcome: None if outcome.accepted else False}, "trades"),
        ({"cancel_order": lambda self, id: self.book.cancel_order(id) and None}, "outcome"),
        ({"orders": lambda self, side: Plain.orders(self, side)[::-1]}, "orders"),
        ({"orders": lambda self, side: None}, "orders"),
        ({"levels": lambda self, side: Plain.levels(self, side)[:1]}, "levels"),
        ({"best_price": lambda self, side: self.book.best_price("buy")}, "best_price"),
        ({"side_total": lambda self, side: (self.book.side_total(side).total, 1)}, "side_total"),
        ({"find_order": lambda self, id: None}, "lookup"),
        ({"find_order": lambda self, id: Plain.find_order(self, id) or (1, 1)}, "lookup"),
    ],
)
def test_a_fault_in_any_one_answer_is_found(fault, kind):
    assert first_divergence(variant(**fault)).kind == kind


Backwards = namedtuple("Backwards", "qty price maker taker")
Renamed = namedtuple("Renamed", "a b c d")


def yielding(self, outcome):
    yield from outcome.trades
    return outcome.accepted


def shaped(shape):
    return lambda self, outcome: outcome.accepted and [shape(trade) for trade in outcome.trades]


def per_price(self, outcome):
    totals = {}
    for trade in outcome.trades:
        totals[trade.price] = totals.get(trade.price, 0) + trade.qty
    return outcome.accepted and list(totals.items())


class Refused(Exception):
    pass


def raising(self, outcome):
    if not outcome.accepted:
        raise (KeyError if outcome.reason == "unknown_order" else Refused)
    return outcome.trades


STYLES = {
    "generator": {"answer": yielding},
    "outcomes": {
        "answer": lambda self, outcome: outcome,
        "reports": {"cancelled": "id qty cause"},
        "cancel_order": lambda self, id: self.book.cancel_order(id),
    },
    "mappings": {"answer": shaped(attrs.asdict)},
    "objects": {"answer": shaped(lambda t: SimpleNamespace(**attrs.asdict(t)))},
    "named tuples by name": {"answer": shaped(lambda t: Backwards(**attrs.asdict(t)))},
    "named tuples by place": {"answer": shaped(lambda t: Renamed(*attrs.astuple(t)))},
    "another order of fields": {
        "reports": {"order": ("qty", "id")},
        "orders": lambda self, side: [(o.qty, o.id) for o in self.book.orders(side)],
    },
    "totals per price": {"reports": {"trade": "price qty"}, "answer": per_price},
    "no trades": {"reports": {"trade": ""}, "answer": lambda self, outcome: outcome.accepted},
    "top levels as a dict": {
        "top_levels": 2,
        "reports": {"level": "price total"},
        "levels": lambda self, side: {at.price: at.total for at in self.book.levels(side)[:2]},
    },
    "bare values": {
        "reports": {"side": "total", "order": "id"},
        "side_total": lambda self, side: self.book.side_total(side).total,
        "orders": lambda self, side: (o.id for o in self.book.orders(side)),
    },
    "no cancel": {"cancel_order": None, "replace_order": None},
    "exceptions": {
        "answer": raising,
        "rejects": {KeyError: "unknown_order", Refused: None, False: None},
    },
    "none refuses": {
        "rejects": (None, False),
        "cancel_order": lambda self, id: self.book.cancel_order(id).accepted or None,
    },
    "silence": {
        "rejects": (),
        "answer": lambda self, outcome: outcome.trades,
        "cancel_order": lambda self, id: self.book.cancel_order(id) and None,
    },
    "one silent method": {
        "silent": "cancel_order",
        "cancel_order": lambda self, id: self.book.cancel_order(id) and None,
    },
    "ignored field": {
        "limits": Limits(ignore="trade.price"),
        "answer": shaped(lambda t: (t.taker, t.maker, 0.5, t.qty)),
    },
}


@pytest.mark.parametrize("style", STYLES)
def test_a_style_of_answer_passes(style):
    assert first_divergence(variant(**STYLES[style]), streams=3) is None


def test_a_wrong_reason_is_found():
    cls = variant(answer=raising, rejects={KeyError: "invalid", Refused: None, False: None})
    assert first_divergence(cls).kind == "outcome"


def test_a_silent_engine_is_not_said_to_have_its_outcomes_compared():
    assert "outcome" in driver_of_class(variant(rejects=())).scope.left_out()["not_compared"]
    assert "outcome" not in driver_of_class(Plain).scope.left_out()["not_compared"]


def choosing(new_id):
    class Choosing(Plain):
        """Gives a new id on each replace."""

        unknown_id = "never given"
        levels = side_total = best_price = None

        def __init__(self):
            super().__init__()
            self.names, self.numbers = {}, {}

        def name(self, number):
            self.numbers.pop(id(self.names.get(number)), None)
            self.names[number] = new_id()
            self.numbers[id(self.names[number])] = number
            return self.names[number]

        def answer(self, outcome):
            names = self.names
            return outcome.accepted and [
                (names[t.taker], names[t.maker], t.price, t.qty) for t in outcome.trades
            ]

        def number(self, name):
            return self.numbers.get(id(name), 0)

        def add_order(self, side, price, qty, tif):
            number = len(self.names) + 1
            return Placed(self.name(number), super().add_order(number, side, price, qty, tif))

        def cancel_order(self, id):
            return super().cancel_order(self.number(id))

        def replace_order(self, id, price, qty):
            outcome = self.book.replace_order(number := self.number(id), price, qty)
            return outcome.accepted and Placed(self.name(number), self.answer(outcome))

        def orders(self, side):
            return [(self.names[o.id], o.price, o.qty) for o in self.book.orders(side)]

        def find_order(self, id):
            return super().find_order(self.number(id))

    return Choosing


@pytest.mark.parametrize("new_id", [uuid.uuid4, object, list])
def test_ids_chosen_by_the_engine_are_followed(new_id):
    assert first_divergence(choosing(new_id)) is None


def test_dead_ids_reach_an_engine_that_chooses_them():
    base = choosing(object)
    lenient = variant(
        base, cancel_order=lambda self, id: base.cancel_order(self, id) or self.number(id) > 0
    )
    result = EngineValidator(engine=lenient).run([sell(1), buy(2), Cancel(9), Cancel(1)])
    assert (result.kind, result.step) == ("outcome", 3)


def test_one_id_for_two_resting_orders_is_found():
    result = EngineValidator(engine=choosing(lambda: 1)).run([sell(1), sell(2)])
    assert "its id went to another order" in result.summary()


@pytest.mark.parametrize(
    ("replace_qty", "command", "told"),
    [
        ("remaining", Reduce(1, 2), (2, 5, 8, -2)),
        ("remaining", Reduce(1, 9), (9, 0, 1, -9)),
        ("remaining", Replace(1, 101, 5), (5, 5, 8, -2)),
        ("total", Replace(1, 101, 5), (5, 2, 5, -5)),
        ("total", Replace(1, 101, 2), (2, 0, 2, -8)),
        ("total", Move(1, 101), (7, 10, 101, 100, "sell", 7)),
        ("total", Reduce(8, 2), (2, 1, 1, -2)),
    ],
)
def test_the_quantities_of_an_amendment(replace_qty, command, told):
    heard = []

    class Listening(Plain):
        def reduce_order(self, id, qty, remaining, *, total, difference):
            heard.append((qty, remaining, total, difference))

        def replace_order(self, id, price, qty, remaining, other=None, total=0, difference=0):
            heard.append((qty, remaining, total, difference))

        def move_order(self, id, remaining, total, price, old_price, side, old_remaining):
            heard.append((remaining, total, price, old_price, side, old_remaining))

    validator = EngineValidator(engine=Listening, rules=Rules(replace_qty=replace_qty))
    validator.run([sell(1, 10), buy(2, 3), command])
    assert heard[0] == told


def test_an_engine_of_totals_passes_under_either_rule():
    cls = variant(
        engine_rules=Rules(replace_qty="total"),
        replace_order=lambda self, id, price, total: Plain.replace_order(self, id, price, total),
    )
    assert first_divergence(cls, Rules(replace_qty="total")) is None
    assert first_divergence(cls, Rules(replace_qty="remaining")) is None


def scaled(tick, lot, error=0):
    class Scaled:
        tick_size, lot_size = tick, lot
        supports = ("market", "fok", "budget")

        def __init__(self):
            self.book = ReferenceOrderBook()

        def add_order(self, id, side, price, qty, tif, budget):
            assert type(qty) is type(lot)
            price = price and round(price / tick)
            budget = (
                None
                if budget is None
                else round(Fraction(budget) / Fraction(str(tick)) / Fraction(str(lot)))
            )
            order = Order(
                id=id, side=side, price=price, qty=round(qty / lot), tif=tif, budget=budget
            )
            trades = self.book.add_order(order).trades
            return [(t.taker, t.maker, t.price * tick + error, t.qty * lot) for t in trades]

        def levels(self, side):
            return [(at.price * tick, at.total * lot, at.count) for at in self.book.levels(side)]

    return Scaled


@pytest.mark.parametrize(
    ("tick", "lot"),
    [(0.01, 0.1), (Decimal("0.05"), Decimal("0.001")), (5, 100), (Fraction(1, 32), 1)],
)
def test_prices_and_quantities_on_a_grid(tick, lot):
    cls = variant(scaled(tick, lot), limits=Limits(max_price=10**5, max_qty=10**4))
    assert first_divergence(cls) is None


@pytest.mark.parametrize(
    ("cls", "words"),
    [
        (scaled(0.01, 1, error=0.001), "add_order: price 1.001 is not a multiple of 0.01"),
        (
            variant(answer=lambda self, outcome: [(1, 2)]),
            "add_order: trade (1, 2) is not (taker, maker, price, qty)",
        ),
        (variant(answer=lambda self, outcome: 5), "add_order: answer 5 is not a list of trades"),
        (variant(answer=lambda self, outcome: Placed(9)), "chooses_ids is not set"),
        (
            variant(orders=lambda self, side: [(1, 100, 2.5)]),
            "orders: quantity 2.5 is not a multiple of 1",
        ),
        (variant(orders=lambda self, side: [(1, 100, 2**64)]), "does not fit in 64 bits"),
        (variant(levels=lambda self, side: 3), "levels: answer 3 is not a list"),
        (
            variant(best_price=lambda self, side: float("inf")),
            "best_price: price inf is not a finite number",
        ),
        (
            variant(choosing(object), orders=lambda self, side: [("x", 1, 1)]),
            "order id 'x' was never given",
        ),
        (variant(rejects=Exception, answer=lambda self, outcome: 5), "answer 5"),
    ],
)
def test_a_garbled_answer_is_a_finding_that_names_it(cls, words):
    result = EngineValidator(engine=cls).run([sell(1), buy(2, 1)])
    assert result.kind == "bad_output"
    assert words in result.summary()


class Panic(BaseException):
    pass


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit, Panic])
def test_any_other_exception_is_a_finding_with_the_engines_traceback(error):
    def cancel_order(self, id):
        raise error("planted")

    cls = variant(cancel_order=cancel_order, rejects=(KeyError, False))
    result = EngineValidator(engine=cls).run([sell(1), Cancel(1), sell(2)])
    assert (result.kind, result.step) == ("exception", 1)
    assert 'raise error("planted")' in result.detail
    assert "engines/adapters/python/" not in result.detail


class PerSymbol(Plain):
    def __init__(self, symbol):
        super().__init__()


def test_each_symbol_gets_an_instance():
    assert "symbols" not in driver_of_class(PerSymbol).scope.limits.without
    flow = [sell(1, symbol="A"), buy(1, symbol="B"), buy(2, 1, symbol="A")]
    assert EngineValidator(engine=variant(PerSymbol)).run(flow).passed

    shared = ReferenceOrderBook()
    leaky = variant(PerSymbol, __init__=lambda self, symbol: setattr(self, "book", shared))
    assert not EngineValidator(engine=leaky).run(flow).passed


def test_an_engine_may_give_a_taker_the_id_that_its_maker_just_gave_up():
    class Recycles:
        reports = {"trade": ("maker", "price", "qty")}  # noqa: RUF012
        chooses_ids = True

        def add_order(self, is_buy, price, qty):
            return Placed("slot 0", [("slot 0", price, qty)] if is_buy else [])

    flow = [Order(id=id, side=side, price=5, qty=1) for id, side in ((1, "sell"), (2, "buy"))]
    assert EngineValidator(engine=Recycles).run(flow).mismatches == []
