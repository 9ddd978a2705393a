"""A finding says whether it is on one side of the book only, and that has been tried."""

import pytest

from twinbook.engines import Flow, Move, Rules, load_engine
from twinbook.oracle import Comparison
from twinbook.oracle.advice.nearby_flows import mirrored
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.cases.mirroring import fails_mirrored
from twinbook.oracle.compare.failure import examine
from twinbook.oracle.examples.notation import buy, sell


def test_sides_are_swapped_and_prices_turned_over():
    flow = Flow.of([sell(1, 10, 2), buy(2, None, 1, stop=11), Move(1, 14)])
    assert list(mirrored(flow)) == [buy(1, 14, 2), sell(2, None, 1, stop=13), Move(1, 10)]


def test_nothing_is_said_if_an_order_has_a_term_that_only_a_buy_can_have():
    comparison = Comparison(load_engine("fault:trade-at-taker-price"))
    failure = examine(comparison, Flow.of([sell(1, 1, 1), buy(2, 2, 1, reserve=2)]), Rules())
    assert fails_mirrored(comparison, case_of(failure, {}, True)) is None


@pytest.mark.parametrize(
    ("fault", "words"), [("trade-at-taker-price", "fails too"), ("trade-at-buy-price", "passes")]
)
def test_a_finding_says_how_its_mirror_image_fares(twinbook, fault, words):
    run = twinbook("fuzz", f"--engine=fault:{fault}", "--seed=1", "--jobs=1", "--findings=1")
    assert f"With buys and sells swapped, it {words}." in run.out
