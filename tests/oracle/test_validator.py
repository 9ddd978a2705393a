import attrs
import pytest

from twinbook.engines import (
    Cancel,
    Order,
    OrderBook,
    Outcome,
    Reason,
    ReferenceOrderBook,
    Rules,
    Side,
    Trade,
)
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.oracle import EngineValidator


def sell(id, price, qty, **terms):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **terms)


def buy(id, price, qty, **terms):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **terms)


@pytest.mark.parametrize(
    "engine", ["fast", "reference", OrderBook, ReferenceOrderBook, TextbookBook]
)
def test_a_correct_engine_passes_every_call(engine):
    validator = EngineValidator("AAPL", engine=engine)
    results = [
        validator.add_order(sell(1, 100, 5)),
        validator.add_order(buy(2, 99, 9)),
        validator.reduce_order(2, 1),
        validator.move_order(2, 98),
        validator.replace_order(2, 100, 7),
        validator.cancel_order(1),
        validator.compare_states(),
        validator.clear(),
        validator.run([]),
    ]
    assert [result.mismatches for result in results] == [[]] * len(results)
    assert results[4].outcome.trades == [Trade(2, 1, 100, 5)]
    assert results[5].outcome.reason is Reason.UNKNOWN_ORDER
    assert results[0].summary() == "engines agree on 1 command and the book"
    assert [command.symbol for command in validator.history] == ["AAPL"] * 7


class Doubles(TextbookBook):
    def submit(self, command):
        outcome = super().submit(command)
        return Outcome(
            [attrs.evolve(e, qty=2 * e.qty) for e in outcome.events], reason=outcome.reason
        )


def test_a_mismatch_is_named():
    result = EngineValidator(engine=Doubles).run([sell(1, 100, 50), buy(2, 100, 50), Cancel(9)])
    assert not result
    assert (result.kind, result.step, result.command) == ("trades", 1, buy(2, 100, 50))
    assert result.mismatches == [
        "trade 0 qty: Doubles=100, reference=50",
        "invariant broken by Doubles: order 1 gave up 100 with only 50 left",
    ]
    assert "at command 1: place #2 buy 50 @ 100" in result.summary()


def lying(method, lie):
    def view(self, *arguments, **keywords):
        return lie(getattr(TextbookBook, method)(self, *arguments, **keywords))

    return type("E", (TextbookBook,), {method: view})


@pytest.mark.parametrize(
    ("method", "lie", "kind", "first"),
    [
        ("orders", lambda orders: orders[::-1], "orders", "sell order sequence: E=[2, 1], reference=[1, 2]"),
        ("orders", lambda os: [attrs.evolve(o, owner=None) for o in os], "orders", "sell order 2 owner: E=none, reference=7"),
        ("levels", lambda ls: [attrs.evolve(x, count=1) for x in ls], "levels", "sell level 100 count: E=1, reference=2"),
        ("best_price", lambda price: price and 99, "best_price", "best sell price: E=99, reference=100"),
        ("side_total", lambda t: attrs.evolve(t, total=min(t.total, 5)), "side_total", "sell side total: E=5, reference=8"),
    ],
)  # fmt: skip
def test_every_view_is_compared(method, lie, kind, first):
    result = EngineValidator(engine=lying(method, lie)).run(
        [sell(1, 100, 5), sell(2, 100, 3, owner=7)]
    )
    assert (result.kind, result.mismatches[0]) == (kind, first)


def test_an_engine_under_other_rules_differs_in_outcome():
    validator = EngineValidator(engine=OrderBook(Rules(over_reduce="reject")))
    validator.add_order(sell(1, 100, 5))
    assert (
        validator.reduce_order(1, 6).mismatches[0]
        == "outcome: OrderBook=invalid, reference=accepted"
    )


def test_compare_states_sees_a_change_made_behind_its_back():
    book = OrderBook()
    validator = EngineValidator(engine=book)
    validator.add_order(sell(1, 100, 5))
    book.reduce_order(1, 2)
    assert validator.compare_states().mismatches[0] == "sell order 1 qty: OrderBook=3, reference=5"


def test_an_exception_is_a_failure_with_its_traceback():
    result = EngineValidator(engine=lying("best_price", lambda price: 1 // 0)).add_order(
        sell(1, 1, 1)
    )
    assert result.kind == "exception"
    assert "ZeroDivisionError" in result.mismatches[0]
    assert "1 // 0" in result.detail


def test_a_difference_in_a_deep_book_is_traced_to_its_command():
    deep = [sell(n, 100 + n % 50, 5) for n in range(3000)]
    quiet = [sell(n, 500, 1) for n in range(4000, 5000)]
    validator = EngineValidator(engine="fault:partial-fill-loses-place")
    assert validator.run(deep[:10])
    result = validator.run([*deep[10:], buy(3500, 100, 1), *quiet])
    assert (result.kind, result.step, result.command) == ("orders", 2990, buy(3500, 100, 1))
    assert result.outcome.trades == [Trade(3500, 0, 100, 1)]


def test_the_interpreted_reference_overrules_the_compiled_one():
    validator = EngineValidator()
    validator._comparison.reference.reset(Rules(max_qty=4))
    result = validator.add_order(sell(1, 100, 5))
    assert result.kind == "reference"
    assert result.mismatches[0] == "outcome: compiled reference=invalid, reference=accepted"


def test_an_overridden_per_call_method_is_what_gets_tested():
    class NeverCancels(OrderBook):
        def cancel_order(self, id, *, owner=None, symbol=0):
            return Outcome()

    assert not EngineValidator(engine=NeverCancels).run([sell(1, 1, 1), Cancel(1)])
