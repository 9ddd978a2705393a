"""An overflow shrinks to the few orders that reach it, or to as few as `max_qty` allows."""

import math
import random

import attrs
import pytest

from twinbook.engines import Cancel, Flow, Limits, Rules
from twinbook.engines.faults import TextbookBook
from twinbook.engines.loading import load_engine
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.examples.notation import buy, sell
from twinbook.oracle.shrinking.overflows import limiting_range
from twinbook.oracle.shrinking.shrinker import shrink

WIDEST = Rules(max_qty=LARGEST)


def narrow_total(bits, of):
    class NarrowTotal(TextbookBook):
        def tally(self, entry, qty, orders):
            super().tally(entry, qty, orders)
            getattr(entry, of).total %= 2**bits

    return NarrowTotal


def narrow_fill(bits):
    class NarrowFill(TextbookBook):
        def report(self, event):
            super().report(attrs.evolve(event, qty=event.qty % 2**bits))

    return NarrowFill


def narrow_volume(bits):
    class NarrowVolume(TextbookBook):
        volume = 0

        def fill_maker(self, maker, qty):
            super().fill_maker(maker, qty)
            self.volume += qty
            if self.volume >> bits:
                raise OverflowError("volume")

    return NarrowVolume


def busy_flow(largest, length, prices=3, crosses=False):
    rng = random.Random(1)
    for id in range(1, length):
        side = rng.choice((buy, sell, sell))
        price = 100 + rng.randrange(prices) - 50 * (side is buy and not crosses)
        yield side(id, price, rng.randint(1, largest))
        if rng.random() < 0.1:
            yield Cancel(rng.randint(1, id))


def limited_by(result, limits=None):
    return limiting_range(result.flow, result.rules, limits or Limits())


def shrunk(engine, commands, limits=None, rules=WIDEST):
    """The result, and how many commands were played to get it."""
    comparison, flow = Comparison(load_engine(engine, limits)), Flow.of(commands)
    found = comparison.trace(flow, rules, comparison.check(flow, rules))
    played = []

    def fails_at(flow, rules):
        played.append(len(flow))
        again = comparison.check(flow, rules)
        return again.step if again and again.symptom == found.symptom else None

    admit = comparison.classifier.admitted
    result = shrink(flow[: found.step + 1], rules, fails_at, math.inf, admit=admit, limits=limits)
    return result, sum(played)


@pytest.mark.parametrize("of", ["level", "own_side"])
@pytest.mark.parametrize("bits", [16, 31, 32, 62])
def test_a_sum_shrinks_to_one_order_if_that_can_hold_it(bits, of):
    result, _ = shrunk(narrow_total(bits, of), busy_flow(2**bits // 40, 400, 1 if bits > 32 else 3))
    assert (list(result.flow), result.minimal) == ([sell(1, 1, 2**bits)], True)
    assert limited_by(result) == ""


@pytest.mark.parametrize("of", ["level", "own_side"])
@pytest.mark.parametrize("bits", [16, 31, 32])
def test_a_sum_of_quantities_that_fit_shrinks_to_two_orders(bits, of):
    limits = Limits(max_qty=2**bits - 1)
    result, _ = shrunk(narrow_total(bits, of), busy_flow(2**bits // 40, 900), limits)
    assert list(result.flow) == [sell(1, 1, 1), sell(2, 1, 2**bits - 1)]
    assert limited_by(result, limits) == ""


def test_thousands_of_small_orders_are_merged_in_a_few_plays():
    flow = [sell(id, 7, 32) for id in range(1, 2100)]
    result, played = shrunk(narrow_total(16, "level"), flow, Limits(max_qty=2**16 - 1))
    assert len(result.flow) == 2
    assert played < 20 * len(flow)


@pytest.mark.parametrize("bits", [16, 31, 32])
def test_a_single_value_is_found_by_bisection(bits):
    result, _ = shrunk(
        narrow_fill(bits), [c for c in busy_flow(2**40, 50, crosses=True) if type(c) is not Cancel]
    )
    assert list(result.flow) == [sell(1, 1, 2**bits), buy(2, 1, 2**bits)]


def test_a_volume_of_64_bits_needs_three_trades():
    flow = [(buy if id % 2 else sell)(id, 5, 2**58) for id in range(200)]
    result, _ = shrunk(narrow_volume(64), flow)
    assert (len(result.flow), limited_by(result)) == (6, "")


@pytest.mark.parametrize(
    ("engine", "crosses", "least"),
    [
        (narrow_total(32, "level"), False, 62),
        (narrow_total(32, "own_side"), False, 62),
        (narrow_volume(32), True, 124),
    ],
    ids=["level", "side", "volume"],
)
def test_a_limit_that_keeps_a_case_long_is_named(engine, crosses, least):
    limits = Limits(max_qty=7 * 10**7)
    result, played = shrunk(engine, busy_flow(limits.max_qty, 900, 2, crosses), limits)
    assert (len(result.flow), result.minimal) == (least, True)
    assert played < 40_000
    assert limiting_range(result.flow, WIDEST, limits) == "max_qty"
    assert limiting_range(result.flow, Rules(max_qty=limits.max_qty), Limits()) == "max_qty"
    assert limiting_range(result.flow, WIDEST, Limits()) == ""


def test_a_count_of_orders_is_neither_blamed_on_a_limit_nor_turned_into_an_overflow():
    class Both(narrow_total(16, "level")):
        def tally(self, entry, qty, orders):
            super().tally(entry, qty, orders)
            entry.level.count %= 100

    flow = [sell(id, 5, 600) for id in range(1, 101)]
    result, _ = shrunk(Both, flow, Limits(max_qty=1000))
    assert list(result.flow) == [sell(id, 1, 1) for id in range(1, 101)]
    assert limited_by(result, Limits(max_qty=1000)) == ""
