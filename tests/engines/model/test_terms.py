"""The table of order terms is complete, and every part that is derived from it carries each term."""

import attrs
import numpy as np
import pytest
from hypothesis import Phase, find, settings
from hypothesis.errors import NoSuchExample

from twinbook.engines import Flow, Limits, Order, OrderBook, Reason, ReferenceOrderBook, Rules, Side
from twinbook.engines.adapters.python.driver import driver_of_class
from twinbook.engines.adapters.python.requests import AdapterUnits
from twinbook.engines.adapters.stdio.requests import RequestBuilder
from twinbook.engines.compiled.codes import REASONS
from twinbook.engines.faults import TextbookBook
from twinbook.engines.formats.command_json import command_from_json, command_to_json
from twinbook.engines.formats.reader import read_flow
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.terms import LATER_TERMS, OPTIONAL_TERMS, PLACE_TERMS, TERMS, Unit
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.fuzz import strategies
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.explain.wording import command_words
from twinbook.oracle.shrinking.shrinker import shrink

PLAIN = Order(id=1, side=Side.BUY, price=100, qty=10)
RANGED = [term for term in TERMS if term.unit in (Unit.TICKS, Unit.LOTS, Unit.TIME, Unit.ID)]


def each(terms):
    return pytest.mark.parametrize("term", terms, ids=lambda term: term.name)


def has(order, term):
    return getattr(order, term.name, None) not in (None, False)


def order_with(term):
    """A valid order with this optional term and no other, from the worked examples."""
    return next(
        attrs.evolve(command, symbol=0)
        for example in EXAMPLES
        for command in example.commands
        if isinstance(command, Order)
        and [each for each in OPTIONAL_TERMS if has(command, each)] == [term]
        and OrderBook().submit(command).accepted
    )


def test_it_has_every_field_of_an_order():
    assert {term.name for term in TERMS} == attrs.fields_dict(Order).keys() - {"side", "tif"}


def test_no_two_terms_share_a_feature_a_title_or_a_column():
    for names in (
        [term.feature for term in TERMS if term.feature],
        [title for term in TERMS for title in term.titles.split()],
        [column for term in TERMS for column in (*term.words, term.flag)],
    ):
        assert len(set(names)) == len(names)


@each(TERMS)
def test_the_rulebook_names_it(term, root):
    place = next(line for line in (root / "docs/rules.md").open() if line.startswith("| `place`"))
    assert f"`{term.name}`" in place or term.unit is Unit.SYMBOL


@each(OPTIONAL_TERMS)
def test_it_is_packed_written_and_worded(term):
    order = order_with(term)
    assert list(Flow.of([order])) == [order]
    assert command_from_json(command_to_json(order)) == order
    assert term.name.replace("_", "-" if term.unit is Unit.FLAG else "_") in command_words(order)


@each([term for term in OPTIONAL_TERMS if term.titles])
def test_each_title_is_read_from_a_csv(term, tmp_path):
    value = 1 if term.unit is Unit.FLAG else 7
    for title in term.titles.split():
        (tmp_path / "orders.csv").write_text(f"id,side,price,qty,{title}\n1,buy,100,10,{value}\n")
        (order,) = read_flow(tmp_path / "orders.csv").flow
        assert getattr(order, term.name) == value, title


@each(PLACE_TERMS)
def test_adapters_are_given_it_in_their_own_units(term):
    order = order_with(term)
    size = {Unit.TICKS: 5, Unit.LOTS: 3, Unit.MONEY: 15}.get(term.unit, 1)
    expected = getattr(order, term.name) * size
    builder = RequestBuilder(Scope(), AdapterUnits(5, 3), Rules())
    assert builder.place(Flow.of([order]).plain_rows()[0])[term.name] == expected

    seen, scope = [], {}
    exec(f"def add_order(self, id, side, price, qty, tif, {term.name}): seen.append({term.name})", {"seen": seen}, scope)  # fmt: skip
    declared = {"supports": [term.feature, "market", "ioc", "fok"], "tick_size": 5, "lot_size": 3}
    adapter = type("Adapter", (), {**scope, **declared, "set_clock": lambda self, time: None})
    with EngineValidator(engine=adapter(), rules=Rules()) as validator:
        validator.run([order])
    assert seen == [expected]


@each(OPTIONAL_TERMS)
def test_streams_use_it_unless_the_engine_lacks_it(term):
    def count(without):
        schedule = Schedule(
            1, Rules(), ["mixed", "all-types"], Scope(limits=Limits(without=without))
        )
        return sum(schedule.stream(number).flow.rows[term.flag].sum() for number in range(60))

    assert count(()) > 0
    assert count([term.feature]) == 0


@each(OPTIONAL_TERMS)
def test_shrinking_drops_it_or_else_lowers_it(term):
    flow = Flow.of([order_with(term)])
    (order,) = shrink(flow, Rules(), lambda flow, rules: 0, 10).flow
    assert not has(order, term)
    (order,) = shrink(flow, Rules(), lambda flow, rules: 0 if has(flow[0], term) else None, 10).flow
    assert getattr(order, term.name) == 1


def twin_reason(order, rules):
    driver = ReferenceDriver()
    driver.reset(rules)
    return REASONS[driver.play(Flow.of([order]), np.zeros(1, bool)).reasons[0]]


@each(RANGED)
def test_every_engine_keeps_to_its_range(term):
    rules = Rules(min_price=10, max_price=1000, max_qty=50)
    lowest, highest = term.range(rules)
    for value in (lowest - 1, lowest, highest, highest + 1):
        changes = {"price": 10, "qty": 50, term.name: value}
        order = attrs.evolve(PLAIN, **changes)
        books = (ReferenceOrderBook, OrderBook, TextbookBook)
        reasons = {twin_reason(order, rules), *(book(rules).submit(order).reason for book in books)}
        assert reasons == {None if lowest <= value <= highest else Reason.INVALID}, value


@each(LATER_TERMS)
def test_a_program_that_predates_it_is_not_sent_it(term):
    class OwnEngine:
        def __init__(self, rules): ...
        def add_order(self, order): ...

    class Wrapper(OwnEngine):
        def __init__(self, rules):
            self.book = OrderBook(rules)

    assert term.feature in driver_of_class(OwnEngine).scope.limits.without
    assert term.feature not in driver_of_class(Wrapper).scope.limits.without

    few = settings(max_examples=150, derandomize=True, database=None, phases=[Phase.generate])
    assert find(strategies.orders(also=[term.name]), lambda order: has(order, term), settings=few)
    with pytest.raises(NoSuchExample):
        find(strategies.orders(), lambda order: has(order, term), settings=few)
