"""How well the shrinker shrinks, on predicates whose simplest flow is known."""

import pytest

from twinbook.engines import Cancel, Flow, Order, OrderBook, Rules, Side
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.shrinking.attempts import ShrinkTimeout
from twinbook.oracle.shrinking.shrinker import shrink


def sell(id, price, qty, **terms):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **terms)


def buy(id, price, qty, **terms):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **terms)


def first_where(holds):
    def fails_at(flow, rules):
        steps = zip(flow, OrderBook(rules).run(flow), strict=True)
        return next((step for step, pair in enumerate(steps) if holds(*pair)), None)

    return fails_at


def shrunk(seed, holds, seconds=60):
    schedule, fails_at = Schedule(seed, None, ["mixed"]), first_where(holds)
    for flow, rules, *_ in map(schedule.stream, range(500)):
        if (step := fails_at(flow, rules)) is not None:
            return shrink(flow[: step + 1], rules, fails_at, seconds, rules_may_change=True)
    raise AssertionError("no stream reached the condition")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("holds", "simplest"),
    [
        (lambda c, o: o.trades, [sell(1, 1, 1), buy(2, 1, 1)]),
        (lambda c, o: len({t.price for t in o.trades}) > 1, [sell(1, 1, 1), sell(2, 2, 1), buy(3, 2, 2)]),
        (lambda c, o: any(t.qty >= 37 for t in o.trades), [sell(1, 1, 37), buy(2, 1, 37)]),
        (lambda c, o: isinstance(c, Cancel) and o.accepted, [sell(1, 1, 1), Cancel(1)]),
        (lambda c, o: o.reason == "would_cross", [sell(1, 1, 1), buy(2, 1, 1, post_only=True)]),
    ],
    ids=["trade", "two-levels", "threshold", "cancel", "post-only"],
)  # fmt: skip
def test_every_seed_ends_at_the_simplest_flow(seed, holds, simplest):
    flow, rules, minimal = shrunk(seed, holds)
    assert (list(flow), rules, minimal) == (simplest, Rules(), True)


def test_a_rule_that_the_failure_needs_is_kept():
    _, rules, _ = shrunk(
        0, lambda c, o: any(getattr(e, "cause", "") == "replace" for e in o.events)
    )
    assert rules.departures() == {"replace_to_zero": "cancel"}


def test_an_exact_distance_is_kept():
    def aliased(flow, rules):
        if not all(isinstance(command, Order) for command in flow):
            return None
        gaps = (later.price - flow[0].price for later in flow)
        return next((step for step, gap in enumerate(gaps) if gap and gap % 256 == 0), None)

    start = Flow.of([sell(50, 70_001, 9), sell(60, 70_001 + 1024, 4)])
    assert list(shrink(start, Rules(), aliased, 60).flow) == [sell(1, 1, 1), sell(2, 257, 1)]


def test_running_out_of_time_is_admitted():
    assert not shrunk(0, lambda c, o: o.trades, seconds=0).minimal


def test_a_long_flow_reaches_its_threshold_in_a_few_attempts():
    flow = Flow.of([sell(id, 100 + id % 7, 1 + id % 5) for id in range(1, 7001)])
    attempts = []

    def fails_at(flow, rules):
        attempts.append(len(flow))
        if len(attempts) > 30:
            raise ShrinkTimeout
        return len(flow) - 1 if len(flow) >= 5000 else None

    found = shrink(flow, Rules(), fails_at, 600)
    assert list(found.flow) == [sell(id, 1, 1) for id in range(1, 5001)]


def test_a_budget_that_must_stay_near_the_cost_falls_with_the_quantity():
    tried = []

    def fails_at(flow, rules):
        tried.append(order := flow[0])
        assert len(tried) < 2000, "it is lowering them in turn, a little at a time"
        is_near = order.budget is not None and abs(order.budget - 100 * order.qty) <= order.qty // 10**6  # fmt: skip
        return 0 if is_near else None

    flow = Flow.of([sell(1, None, 2**59, tif="fok", budget=100 * 2**59)])
    (order,) = shrink(flow, Rules(), fails_at, 60).flow
    assert (order.qty, order.budget) == (1, 100)
