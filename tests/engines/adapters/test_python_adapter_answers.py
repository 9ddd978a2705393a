"""Units, id maps and scopes, which all adapters share."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from twinbook.engines import InputError, Limits
from twinbook.engines.adapters.answers import BadOutput, IdMap, LookupPlan, UnitSize, declared_scope


@pytest.mark.parametrize(
    ("size", "value"),
    [
        (1, 7),
        (25, 175),
        (0.01, 0.07),
        (Decimal("0.05"), Decimal("0.35")),
        ("0.10", "0.70"),
        (Fraction(1, 32), Fraction(7, 32)),
    ],
)
def test_a_unit_goes_out_in_its_own_type_and_comes_back(size, value):
    unit = UnitSize("price", size)
    assert (unit.value(7), type(unit.value(7))) == (value, type(value))
    for count in (-3, 0, 7, 10**9 - 1):
        assert unit.count(unit.value(count)) == count


def test_decimals_are_exact_whatever_precision_the_engine_sets():
    with decimal.localcontext(prec=3):
        assert UnitSize("price", Decimal("0.01")).value(123_456_789) == Decimal("1234567.89")


@pytest.mark.parametrize(
    ("value", "count"),
    [
        (0.1 + 0.2, 30),
        (1e-17, 0),
        (3, 300),
        (np.float64(0.3), 30),
        (np.int64(3), 300),
        ("1e1", 1000),
    ],
)
def test_dust_and_other_types_are_read(value, count):
    assert UnitSize("price", 0.01).count(value) == count


@pytest.mark.parametrize(
    "value",
    [
        0.305,
        0.3000001,
        Decimal("0.3000000000001"),
        float("nan"),
        float("inf"),
        Decimal("sNaN"),
        "1e999999999",
        "ten",
        None,
        True,
        [1],
        2**63,
    ],
)
def test_what_is_off_the_grid_is_garbled(value):
    unit = UnitSize("price", 0.01)
    unit.count(1)
    with pytest.raises(BadOutput, match="price"):
        unit.count(value)


def test_all_of_64_bits_is_read():
    assert [UnitSize("price").count(value) for value in (-(2**63), 2**63 - 1)] == [
        -(2**63),
        2**63 - 1,
    ]


@pytest.mark.parametrize("size", [0, -1, "a", None, True, float("nan"), "1/3"])
def test_a_bad_step_is_refused(size):
    with pytest.raises(InputError, match="price step"):
        UnitSize("price", size)


def test_old_ids_lead_back_and_one_given_again_is_not_sent():
    ids = IdMap()
    ids.bind(1, "a")
    ids.bind(1, "b")
    assert (ids.theirs(1), ids.ours("a"), ids.ours("b")) == ("b", 1, 1)
    ids.bind(2, "b")
    assert (ids.theirs(1), ids.theirs(2), ids.theirs(3)) == (None, "b", None)
    with pytest.raises(BadOutput, match="never given"):
        ids.ours("c")


def test_unhashable_ids_are_known_by_identity_and_then_by_value():
    ids, first, twin = IdMap(), [5], [5]
    ids.bind(1, first)
    ids.bind(2, twin)
    ids.bind(3, [6])
    assert (ids.ours(first), ids.ours(twin), ids.ours([6])) == (1, 2, 3)


def test_an_order_that_has_left_is_looked_up_once():
    plan = LookupPlan()
    assert plan.lookups_for([(0, 1), (1, 2)]) == [(0, 1), (1, 2)]
    plan.note_order(0, 3, is_stop=False)
    assert plan.lookups_for([(1, 2)]) == [(1, 2), (0, 1), (0, 3)]
    assert plan.lookups_for([(1, 2)]) == [(1, 2)]


def test_a_scope_sends_only_what_is_declared():
    limits = Limits(min_price=2 * 10**9, max_price=3 * 10**9)
    scope = declared_scope(supports=["cancel"], reports=["trade"], limits=limits, chooses_ids=True)
    assert {"replace", "market", "invalid", "reused_ids", "unknown_ids"} <= scope.limits.without
    assert not {"cancel", "dead_ids"} & scope.limits.without
    assert (scope.limits.max_price, scope.limits.max_qty) == (3 * 10**9, 10**6)
