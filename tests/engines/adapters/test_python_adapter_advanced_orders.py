"""Icebergs, stops and expiry through a Python adapter."""

from decimal import Decimal

import attrs
import pytest

from twinbook.engines import (
    Cancel,
    Cancelled,
    Clock,
    Order,
    Outcome,
    Placed,
    ReferenceOrderBook,
    Side,
)
from twinbook.engines.adapters.python.driver import driver_of_class
from twinbook.engines.errors import InputError
from twinbook.engines.loading import Subject
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator
from twinbook.oracle.compare.comparison import Comparison

SHORT = [name for name, profile in PROFILES.items() if profile.length == 200]


def sell(id, qty=5, price=100, **terms):
    return Order(id=id, side="sell", price=price, qty=qty, **terms)


def buy(id, qty=5, price=100, **terms):
    return Order(id=id, side="buy", price=price, qty=qty, **terms)


class PerSymbol:
    """Its lookup finds waiting stops too."""

    supports = "market ioc fok iceberg stop expiry pro_rata"
    rejects = False
    reports = {"cancelled": "id qty cause", "order": "id price qty hidden"}  # noqa: RUF012

    def __init__(self, rules, symbol):
        self.book = ReferenceOrderBook(rules)

    def add_order(self, id, side, price, qty, tif, display, stop, expires):
        terms = {"tif": tif, "display": display, "stop": stop, "expires": expires}
        return self.book.add_order(Order(id=id, side=side, price=price, qty=qty, **terms))

    def cancel_order(self, id):
        return self.book.cancel_order(id)

    def replace_order(self, id, price, qty):
        return self.book.replace_order(id, price, qty)

    def set_clock(self, time):
        return self.book.set_clock(time)

    def orders(self, side):
        return self.book.orders(side)

    def waiting_stops(self, side):
        return [attrs.astuple(stop) for stop in self.book.waiting_stops(side)]

    def find_order(self, id):
        found = {o.id: (o.price, o.qty) for side in Side for o in self.book.orders(side)}
        found |= {s.id: (s.stop, s.qty) for side in Side for s in self.book.waiting_stops(side)}
        return found.get(id)


def variant(base=PerSymbol, **members):
    return type("Variant", (base,), members)


FLOW = [
    sell(1, display=2, expires=9, symbol="A"),
    sell(1, expires=8, symbol="B"),
    sell(2, price=101, expires=7, symbol="A"),
    buy(3, 1, stop=100, symbol="A"),
    buy(5, 1, stop=200, symbol="A"),
    buy(5, 1, 50, symbol="A"),
    buy(4, 1, symbol="A"),
    Clock(9),
    Clock(8),
    sell(1, expires=9, symbol="late"),
]


def test_a_right_adapter_passes_under_every_convention():
    driver = driver_of_class(PerSymbol)
    comparison = Comparison(Subject("engine", driver, driver.scope))
    schedule = Schedule(1, None, SHORT, driver.scope)
    assert [comparison.check(*schedule.stream(number)[:2]) for number in range(10)] == [None] * 10


def test_instances_share_one_clock_and_a_late_one_is_told_the_time():
    validator = EngineValidator(engine=PerSymbol)
    assert [validator.submit(command).mismatches for command in FLOW] == [[]] * len(FLOW)


def test_a_stop_that_takes_the_id_of_a_finished_order_is_not_a_ghost():
    assert EngineValidator(engine=variant()).run([sell(1), Cancel(1), sell(1, stop=9)]).passed


def backwards(self, time):
    return Outcome(self.book.set_clock(time).events[::-1])


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ({"set_clock": backwards}, "cancels"),
        ({"set_clock": lambda self, time: bool(self.book.orders("sell")[1:])}, "bad_output"),
        ({"waiting_stops": lambda self, side: PerSymbol.waiting_stops(self, side)[::-1]}, "stops"),
        ({"orders": lambda self, side: [(o.id, o.price, o.qty, 0) for o in self.book.orders(side)]}, "orders"),
    ],
)  # fmt: skip
def test_a_fault_is_found(fault, kind):
    assert EngineValidator(engine=variant(**fault)).run(FLOW).kind == kind


def test_stop_and_display_come_in_the_engines_units():
    sent = []

    class Scaled:
        supports = "iceberg stop expiry"
        tick_size, lot_size = Decimal("0.5"), 10

        def add_order(self, id, side, price, qty, display, stop, expires):
            sent.append((display, stop, expires))

        def set_clock(self, time):
            sent.append(time)

        def waiting_stops(self, is_buy):
            return [(1, "1.5", 50)] * is_buy if sent else []

    assert (
        EngineValidator(engine=Scaled).run([buy(1, display=2, stop=3, expires=7), Clock(4)]).passed
    )
    assert sent == [(20, Decimal("1.5"), 7), 4]


def test_an_order_under_a_recycled_id_may_be_the_maker_of_a_stop_that_it_fires():
    answers = [
        Placed("a"),
        Placed("b"),
        Placed("a", [("a", "a", 100, 1), ("b", "a", 100, 1)]),
    ]

    class Recycles:
        supports = "stop"

        def add_order(self, side, price, qty, stop):
            return answers.pop(0)

    flow = [sell(1, 1), sell(2, 1, stop=100), buy(3, 2)]
    assert EngineValidator(engine=Recycles).run(flow).mismatches == []


class Wrapper:
    def __init__(self, rules):
        self.book = ReferenceOrderBook(rules)

    def add_order(self, order):
        return self.book.add_order(order)

    def orders(self, side, symbol):
        return self.book.orders(side, symbol)


def test_a_wrapper_is_neither_sent_nor_asked_what_it_does_not_forward():
    scope = driver_of_class(Wrapper).scope
    assert scope.limits.without & {"iceberg", "stop", "expiry", "pro_rata"} == {"expiry"}
    assert "waiting" in scope.left_out()["not_compared"]
    assert (
        EngineValidator(engine=variant(Wrapper))
        .run([buy(1, stop=100), sell(2, display=1), buy(3, 1)])
        .passed
    )


def test_an_expiry_in_a_shared_instance_must_name_its_symbol():
    right = variant(Wrapper, set_clock=lambda self, time: self.book.set_clock(time))
    assert EngineValidator(engine=right).run(FLOW).passed
    wrong = variant(Wrapper, set_clock=lambda self, time: [Cancelled(1, 3, "expired")])
    assert "symbol of an expiry None" in EngineValidator(engine=wrong).run(FLOW).summary()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"set_clock": None}, "supports has expiry, but there is no set_clock method"),
        ({"set_clock": lambda self: None}, "set_clock needs a parameter named time"),
        ({"supports": "iceberg", "add_order": lambda self, id, side, price, qty: None}, "no parameter named display"),
    ],
)  # fmt: skip
def test_a_feature_that_it_could_not_be_told_of_is_an_error(members, cause):
    with pytest.raises(InputError, match=cause):
        driver_of_class(variant(**members))
