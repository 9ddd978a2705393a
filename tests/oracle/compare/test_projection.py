"""What a partial view hides is not compared, and all else still is."""

import numpy as np
import pytest

from twinbook.engines import Cancel, Flow, Order, Side
from twinbook.engines.compiled.codes import REJECTED, UNSAID
from twinbook.engines.model.scope import EVERY_FIELD, Scope, fields_named
from twinbook.engines.model.transcript import Transcript
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.projection import Projection

FLOW = [
    Order(id=1, side=Side.SELL, price=100, qty=2),
    Order(id=2, side=Side.SELL, price=100, qty=3),
    Order(id=3, side=Side.SELL, price=101, qty=3),
    Order(id=4, side=Side.BUY, price=100, qty=9, tif="ioc"),
    Order(id=5, side=Side.BUY, price=100, qty=9, tif="fok"),
    Cancel(1),
]


def difference(damage, hidden=(), **scope):
    expected = ReferenceDriver().play(Flow.of(FLOW), np.ones(len(FLOW), bool))
    actual = Transcript(*(table.copy() for table in expected._replace(lookups=expected.orders)))
    table, column, row, value = damage
    (getattr(actual, table)[column] if column else actual.reasons)[row] = value
    reported = (EVERY_FIELD | fields_named("lookup")) - fields_named(*hidden)
    found = first_difference(*Projection(Scope(reported=reported, **scope)).cut(expected, actual))
    return found and tuple(found)


@pytest.mark.parametrize(
    ("damage", "field", "found"),
    [
        (("reasons", "", 5, 1), "outcome.reason", (5, "outcome")),
        (("reasons", "", 5, 0), "outcome", (5, "outcome")),
        (("events", "id", 0, 9), "trade.taker", (3, "trades")),
        (("events", "maker", 0, 9), "trade.maker", (3, "trades")),
        (("events", "qty", slice(0, 2), [3, 2]), "trade.maker", (3, "trades")),
        (("events", "price", slice(0, 2), 9), "trade.price", (3, "trades")),
        (("events", "cause", 2, 1), "cancelled.cause", (3, "cancels")),
        (("events", "qty", 2, 1), "cancelled", (3, "cancels")),
        (("orders", "owner", 0, 9), "order.owner", (0, "orders")),
        (("levels", "count", 0, 9), "level.count", (0, "levels")),
        (("bests", "price", 0, 9), "best", (0, "best_price")),
        (("totals", "total", 0, 9), "side.total", (0, "side_total")),
        (("lookups", "qty", 0, 9), "lookup.qty", (0, "lookup")),
    ],
)
def test_a_field_is_compared_unless_it_is_hidden(damage, field, found):
    assert difference(damage) == found
    assert difference(damage, [field]) is None


def test_totals_per_price_are_still_compared():
    assert difference(("events", "qty", 0, 1), ["trade.maker"]) == (3, "trades")


def test_only_the_top_levels_are_compared():
    assert difference(("levels", "total", 3, 9), top_levels=1) is None
    assert difference(("levels", "total", 3, 9), top_levels=2) == (2, "levels")


@pytest.mark.parametrize(
    ("step", "code", "hidden", "agrees"),
    [
        (5, REJECTED, [], True),
        (0, REJECTED, [], False),
        (5, UNSAID, [], True),
        (4, REJECTED, ["cancelled"], True),  # a killed fill-or-kill
        (3, REJECTED, ["cancelled"], False),  # an order that traded
    ],
)
def test_a_vague_outcome_is_held_to_what_it_does_say(step, code, hidden, agrees):
    assert (difference(("reasons", "", step, code), hidden) is None) == agrees
