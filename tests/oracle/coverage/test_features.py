"""Sets of features, and how what came of a command differs from its preview."""

import enum

import pytest

from twinbook.engines import Cancel, Clock, Flow, Limits, Order, Rules, Side
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.coverage.bounds import avoided_by, bounds_of
from twinbook.oracle.coverage.classifier import Classifier, TrackedBookPool, classify_on
from twinbook.oracle.coverage.features import (
    FORESEEN,
    MOST_FEATURES,
    Feature,
    OneBitEach,
    feature_words,
    packed,
    unpacked,
)

OF_A_SWEEP = sum(
    each
    for each in Feature
    if each >= Feature.OWN_ORDER and each not in (Feature.PRICE_IMPROVED, Feature.NEW_BEST)
)


def sell(id, price, qty, **terms):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **terms)


def buy(id, price, qty, **terms):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **terms)


def test_each_feature_has_its_own_bit_and_survives_packing():
    bits = [1 << position for position in range(MOST_FEATURES)]
    assert list(Feature.__members__.values()) == bits[: len(Feature)]
    assert unpacked(packed([*bits, sum(bits)])).tolist() == [*bits, sum(bits)]


def test_one_feature_too_many_is_named():
    members = [(f"F{number}", enum.auto()) for number in range(MOST_FEATURES + 1)]
    with pytest.raises(OverflowError, match=f"no room for the feature F{MOST_FEATURES}"):
        OneBitEach("TooMany", members)


def test_a_clock_is_not_an_order_that_expires():
    flow = Flow.of([sell(1, 10, 1, expires=5), Clock(5)])
    features = Classifier(Limits()).classify(flow, Rules()).features
    assert feature_words(features[-1]) == "clock, expires on the dot"
    assert len(Classifier(Limits(without="expiry")).admitted(flow, Rules())) == 0


@pytest.mark.parametrize(
    ("rules", "commands", "words"),
    [
        # Both makers get a share, and neither is finished.
        ({"allocation": "pro_rata"}, [sell(1, 10, 10), sell(2, 10, 10), buy(3, 10, 10)], "several makers, splits maker"),
        # The taker's own order gets no share.
        ({"allocation": "pro_rata"}, [sell(1, 10, 9), sell(2, 10, 1, owner=7), buy(3, 10, 1, owner=7)], "splits maker"),
        ({}, [sell(1, 10, 9, display=2), buy(2, 10, 2)], "splits maker, uses up a part"),
        # The first iceberg ends on the second time round the queue.
        ({}, [sell(1, 10, 3, display=2), sell(2, 10, 9, display=2), buy(3, 10, 5)], "several makers, exact fill, uses up a part, reaches hidden"),
        # A decrement takes hidden lots, and leaves the part on show alone.
        ({"self_trade": "decrement"}, [sell(1, 10, 9, display=2, owner=7), buy(2, 10, 3, owner=7)], "own order, splits maker, short, meets own iceberg"),
        ({"self_trade": "cancel_both"}, [sell(1, 10, 5, owner=7), buy(2, 10, 3, owner=7)], "own order, short, level emptied, side emptied"),
        ({"self_trade": "cancel_taker"}, [sell(1, 10, 1), sell(2, 11, 5, owner=7), buy(3, 11, 3, owner=7)], "own order, several makers, several levels, short, level emptied"),
        ({"self_trade": "cancel_maker"}, [sell(1, 10, 5, owner=7), buy(2, 10, 3, owner=7)], "own order, short, level emptied, side emptied, new level"),
        # Only the last price of a sweep fires stops, unless each trade is checked.
        ({}, [sell(1, 10, 1), sell(2, 12, 2), sell(3, 20, 1, stop=10), buy(4, 12, 2)], "several makers, several levels, splits maker, level emptied"),
        ({"stop_check": "each_trade"}, [sell(1, 10, 1), sell(2, 12, 2), sell(3, 20, 1, stop=10), buy(4, 12, 2)], "several makers, several levels, splits maker, level emptied, fires"),
        # What a fired stop does to a maker is not the taker's doing.
        ({}, [sell(1, 10, 2), buy(2, 10, 1, stop=10), buy(3, 10, 1)], "splits maker, fires, fired stop trades"),
        ({"self_trade": "cancel_maker"}, [sell(1, 10, 1), sell(2, 12, 1, owner=7), buy(3, 12, 1, stop=10, owner=7), buy(4, 10, 2)], "short, short by one, level emptied, new level, fires"),
        # Nor is the taker its own maker, when it has rested and a fired stop cancels it.
        ({"self_trade": "cancel_maker"}, [sell(4, 10, 1), Cancel(4), sell(1, 10, 1), sell(2, 10, 1, stop=10, owner=7), buy(4, 10, 3, owner=7)], "short, level emptied, side emptied, new level, fires"),
    ],
)  # fmt: skip
def test_what_came_of_a_command_is_read_from_its_events(rules, commands, words):
    features = Classifier(Limits()).classify(Flow.of(commands), Rules(**rules)).features
    assert feature_words(features[-1] & OF_A_SWEEP) == words


def test_whatever_a_command_turns_out_to_do_was_in_its_preview():
    """So a stream can avoid any trigger, and keep inside any limits, by the preview alone."""
    profiles = ["mixed", "self-trades", "icebergs", "stops", "all-types"]
    schedule, pool, narrowed = Schedule(1, None, profiles), TrackedBookPool(), 0
    for number in range(150):
        flow, rules, _, trace = schedule.stream(number, traced=True)
        book = pool.empty_book(rules, len(flow), len(flow.symbols))
        judged = book, bounds_of(rules, Limits()), avoided_by(Limits())
        for step, played in enumerate(unpacked(trace.features)):
            (preview,) = classify_on(*judged, flow[step : step + 1], step, runs=False).features
            classify_on(*judged, flow[step : step + 1], step)
            assert not feature_words(played & FORESEEN & ~preview), (number, step)
            narrowed += bool(preview & ~played)
    assert narrowed > 100
