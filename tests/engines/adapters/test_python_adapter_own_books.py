"""Our own books, and thin wrappers of them, are adapters as they stand."""

import attrs
import pytest

from twinbook.engines import Cancel, Order, OrderBook, Reduce, ReferenceOrderBook, Rules
from twinbook.engines.adapters.python.driver import driver_of_class
from twinbook.engines.loading import Subject
from twinbook.engines.model.scope import EVERY_FIELD, Scope
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator
from twinbook.oracle.compare.comparison import Comparison


def first_divergence(cls):
    driver = driver_of_class(cls)
    comparison = Comparison(Subject(cls.__name__, driver, driver.scope))
    schedule = Schedule(
        1, None, [name for name, profile in PROFILES.items() if profile.length == 200]
    )
    found = (comparison.check(*schedule.stream(number)[:2]) for number in range(8))
    return next(filter(None, found), None)


def variant(base, **members):
    return type("Variant", (base,), members)


class Wrapper:
    def __init__(self, rules):
        self._book = ReferenceOrderBook(rules)

    def __getattr__(self, name):
        return getattr(self._book, name)


class Subclass(ReferenceOrderBook):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)

    def add_order(self, o):
        return super().add_order(o)

    def cancel_order(self, order_id, **terms):
        return super().cancel_order(order_id, **terms)


@pytest.mark.parametrize("cls", [OrderBook, ReferenceOrderBook, Wrapper, Subclass])
def test_our_own_books_fit_with_everything_sent_and_compared(cls):
    assert driver_of_class(cls).scope == Scope()
    assert first_divergence(cls) is None


def test_a_wrapper_that_takes_no_rules_still_has_everything_compared():
    cls = variant(Wrapper, __init__=lambda self: Wrapper.__init__(self, Rules()))
    scope = driver_of_class(cls).scope
    assert (scope.compared, scope.limits.without, scope.takes_rules) == (
        EVERY_FIELD,
        {"invalid"},
        False,
    )


def test_values_beyond_64_bits_arrive_whole():
    sells = [Order(id=id, side="sell", price=100, qty=qty) for id, qty in enumerate([5, 2**70])]
    validator = EngineValidator(engine=variant(Wrapper))
    assert validator.run([*sells, Cancel(2**64), Reduce(0, 2**64)]).passed


def test_a_wrapper_that_drops_cancel_events_is_found():
    def reduce_order(self, id, qty, owner, symbol):
        return attrs.evolve(self._book.reduce_order(id, qty, owner=owner, symbol=symbol), events=())

    assert first_divergence(variant(Wrapper, reduce_order=reduce_order)).kind == "cancels"
