"""The compiled reference is held to the interpreted one, which is the authority."""

import random
import subprocess
import sys

import numpy as np
import pytest

from twinbook.engines import (
    Cancel,
    Cancelled,
    Cause,
    Clear,
    Flow,
    Move,
    Order,
    Reason,
    Reduce,
    ReferenceOrderBook,
    Replace,
    RestingOrder,
    Rules,
    Side,
    Trade,
)
from twinbook.engines.compiled.codes import NO_OWNER, SIDES, CauseCode, EventKind, Op
from twinbook.engines.flow import FlowPacker
from twinbook.engines.reference.driver import ReferenceDriver
from twinbook.engines.rules import CONVENTIONS, LARGEST
from twinbook.engines.transcript import Outcomes

TABLES = ("orders", "levels", "bests", "totals")
EDGES = [-(2**200), -LARGEST - 2, -LARGEST - 1, -LARGEST, -1, 0, LARGEST, LARGEST + 1, 2**200]

# Limits, the prices to use within them, and the quantities.
SCALES = {
    "usual": ({}, range(97, 104), range(1, 9)),
    "narrow": ({"min_price": -2, "max_price": 2, "max_qty": 5}, range(-3, 4), range(1, 7)),
    "extreme": (
        {"min_price": -LARGEST, "max_price": LARGEST, "max_qty": LARGEST},
        [-LARGEST, 1 - LARGEST, -(2**32), 0, 2**32, LARGEST - 1, LARGEST],
        [1, 2, 2**32, 2**61, 2**62 - 1, 2**62, LARGEST - 1, LARGEST],
    ),
}


def random_command(rng, prices, quantities, symbols):
    def value(usual):
        return rng.choice(EDGES if rng.random() < 0.015 else usual)

    id, price, qty = value(range(24)), value(prices), value(quantities)
    symbol = rng.choice(symbols)
    common = {"owner": value([None, 0, 1, LARGEST]), "symbol": symbol}
    place = {"id": id, "side": rng.choice(SIDES), "qty": qty, **common}
    reserve = value(prices) if rng.random() < 0.2 else None
    budget = value(prices) * qty + rng.choice([-1, 0, 1])
    tif = rng.choice(["gtc", "ioc", "fok"])
    choices = {
        Order(price=price, reserve=reserve, post_only=rng.random() < 0.2, **place): 45,
        Order(price=rng.choice([price, None]), tif=tif, **place): 15,
        Order(tif="fok", budget=budget, **place): 8,
        Cancel(id, **common): 5,
        Reduce(id, qty, **common): 7,
        Replace(id, price, rng.choice([0, qty, qty, qty]), **common): 15,
        Move(id, price, **common): 8,
        Clear(symbol=symbol): 0.7,
    }
    return rng.choices(list(choices), list(choices.values()))[0]


def random_case(seed, scale, length=250):
    rng = random.Random(seed)
    limits, prices, quantities = SCALES[scale]
    rules = Rules(**{name: rng.choice(list(enum)) for name, enum in CONVENTIONS.items()}, **limits)
    symbols = rng.choice([[0], [0], ["AAPL", 7, "7"]])
    return rules, [random_command(rng, prices, quantities, symbols) for _ in range(length)]


def picture(book, symbols, step):
    """The rows that a look at `step` should record, from the interpreted views."""
    tables = {name: [] for name in TABLES}
    for lane in range(2 * len(symbols)):
        view = SIDES[lane % 2], symbols[lane // 2]
        for order in book.orders(*view):
            owner = NO_OWNER if order.owner is None else order.owner
            tables["orders"].append((step, lane, order.id, order.price, order.qty, owner))
        for level in book.levels(*view):
            tables["levels"].append((step, lane, level.price, level.total, level.count))
        if (sums := book.side_total(*view)).count:
            tables["bests"].append((step, lane, book.best_price(*view)))
            tables["totals"].append((step, lane, sums.total, sums.count))
    return tables


def assert_same(transcript, book, commands, symbols, looks):
    """Submit `commands` to the interpreted `book`, which must say all that `transcript` does."""
    expected = {name: [] for name in TABLES}
    for step, (command, outcome) in enumerate(zip(commands, Outcomes(transcript), strict=True)):
        assert outcome == book.submit(command), (step, command)
        if looks[step]:
            for name, rows in picture(book, symbols, step).items():
                expected[name] += rows
    for name in TABLES:
        assert getattr(transcript, name).tolist() == expected[name], name


def no_looks(flow):
    return np.zeros(len(flow), np.bool_)


def deep_book(count, symbols=(0,)):
    """Orders that all rest."""
    rng = random.Random(count)
    return [
        Order(id=id, side=side, price=price, qty=rng.randint(1, 9), symbol=rng.choice(symbols))
        for id in range(100, 100 + count)
        for side, price in [
            rng.choice([("buy", rng.randint(1, 99)), ("sell", rng.randint(100, 199))])
        ]
    ]


@pytest.mark.parametrize("scale", SCALES)
def test_compiled_transcripts_equal_interpreted_answers(scale):
    driver, seen = ReferenceDriver(), set()
    for seed in range(30):
        rules, commands = random_case(seed, scale)
        flow = Flow.of(commands)
        looks = no_looks(flow)
        driver.reset(rules)
        transcript = driver.play_and_plan(flow, looks)
        assert looks.all()
        assert_same(transcript, ReferenceOrderBook(rules), commands, flow.symbols, looks)
        for outcome in Outcomes(transcript):
            seen |= {outcome.reason, *(getattr(event, "cause", Trade) for event in outcome.events)}
    assert seen == {None, Trade, *Reason, *Cause}


@pytest.mark.parametrize("scale", SCALES)
def test_state_carries_over_between_calls_with_few_looks(scale):
    driver, rng = ReferenceDriver(), np.random.default_rng(0)
    for seed in range(100, 110):
        rules, commands = random_case(seed, scale)
        book, packer = ReferenceOrderBook(rules), FlowPacker()
        driver.reset(rules)
        for start in range(0, len(commands), 37):
            chunk = commands[start : start + 37]
            flow, looks = packer.pack(chunk), rng.random(len(chunk)) < 0.1
            assert_same(driver.play(flow, looks), book, chunk, flow.symbols, looks)
            assert driver.resting == len(picture(book, flow.symbols, 0)["orders"])


@pytest.mark.parametrize("scale", SCALES)
def test_batches_and_single_commands_mix(scale):
    for seed in range(200, 210):
        rules, commands = random_case(seed, scale)
        mixed, plain = ReferenceOrderBook(rules), ReferenceOrderBook(rules)
        outcomes = []
        for start in range(0, len(commands), 10):
            outcomes += mixed.run(commands[start : start + 7])
            outcomes += map(mixed.submit, commands[start + 7 : start + 10])
        assert outcomes == [plain.submit(command) for command in commands]
        symbols = Flow.of(commands).symbols
        assert picture(mixed, symbols, 0) == picture(plain, symbols, 0)


@pytest.mark.parametrize("symbols", [1, 200])
def test_deep_books_outgrow_every_buffer(symbols):
    commands = deep_book(1500, range(symbols))
    commands += [Cancel(order.id, symbol=order.symbol) for order in commands[::9]]
    commands += [Order(id=1, side="buy", qty=3000, tif="fok"), Order(id=2, side="sell", qty=9000)]
    commands += [Clear(symbol=symbol) for symbol in range(symbols)]
    flow = Flow.of(commands)
    looks = np.arange(len(flow)) % 97 == 0
    looks[-1] = True
    driver = ReferenceDriver()
    assert_same(driver.play(flow, looks), ReferenceOrderBook(), commands, flow.symbols, looks)
    assert driver.resting == 0


def test_a_command_may_cause_two_events_for_each_order():
    makers = [Order(id=id, side="sell", price=1, qty=1, owner=5) for id in range(1, 2001)]
    taker = Order(id=0, side="buy", qty=2001, owner=5)
    outcomes = ReferenceOrderBook(Rules(self_trade="decrement")).run([*makers, taker])
    assert outcomes[-1].events == (
        *(Cancelled(id, 1, Cause.SELF_TRADE) for maker in makers for id in (maker.id, 0)),
        Cancelled(0, 1, Cause.UNFILLED),
    )


def test_a_plan_looks_always_while_small_then_once_in_a_quarter_of_the_book():
    flow = Flow.of(deep_book(1000))
    looks = no_looks(flow)
    looks[499] = True
    transcript = ReferenceDriver().play_and_plan(flow, looks)
    # After n commands n orders rest, so the look after the one at m is at n = ceil(4m / 3).
    sizes = [*range(1, 257), 342, 456, 500, 667, 890]
    assert (np.flatnonzero(looks) + 1).tolist() == sizes
    assert np.bincount(transcript.orders["step"])[np.flatnonzero(looks)].tolist() == sizes


def test_a_reset_forgets_every_symbol():
    driver, crowded = ReferenceDriver(), Flow.of(deep_book(900, range(300)))
    driver.play(crowded, no_looks(crowded))
    driver.reset(Rules())
    lone = Flow.of([Order(id=1, side="sell", price=5, qty=2)])
    lone.rows["symbol"] = 99_999
    transcript = driver.play_and_plan(Flow(lone.rows, range(100_000)), no_looks(lone))
    assert transcript.orders.tolist() == [(0, 199_999, 1, 5, 2, NO_OWNER)]
    assert driver.resting == 1


def test_a_look_command_is_accepted_and_changes_nothing():
    flow = Flow.of([Order(id=0, side="buy", price=5, qty=2), Cancel(0)])
    flow.rows["op"][1] = Op.LOOK
    transcript = ReferenceDriver().play(flow, np.array([False, True]))
    assert (transcript.reasons.tolist(), len(transcript.events)) == ([0, 0], 0)
    assert transcript.orders.tolist() == [(1, 0, 0, 5, 2, NO_OWNER)]


def test_a_cancellation_has_no_maker_or_price_in_its_row():
    flow = Flow.of([Order(id=3, side="buy", price=5, qty=2), Cancel(3)])
    events = ReferenceDriver().play(flow, no_looks(flow)).events
    assert events.tolist() == [(1, EventKind.CANCELLED, CauseCode.CANCEL, 3, 0, 0, 2)]


def test_a_repricing_has_a_price_whatever_its_row_says():
    flow = Flow.of([Replace(1, 0, 1), Move(1, 0)])
    flow.rows["has_price"] = False
    outcomes = Outcomes(ReferenceDriver().play(flow, no_looks(flow)))
    assert [outcome.reason for outcome in outcomes] == [Reason.INVALID] * 2


def test_the_driver_refuses_what_would_take_it_out_of_bounds():
    flow = Flow.of([Cancel(0)])
    with pytest.raises(ValueError, match="2 looks for a flow of 1 commands"):
        ReferenceDriver().play(flow, np.zeros(2, np.bool_))
    flow.rows["symbol"] = -1
    with pytest.raises(ValueError, match="command 0 has the symbol number -1"):
        ReferenceDriver().play(flow, no_looks(flow))


def test_what_is_not_a_command_changes_nothing():
    book, order = ReferenceOrderBook(), Order(id=1, side="buy", price=5, qty=2)
    with pytest.raises(TypeError, match="not a command: 'cancel'"):
        book.submit("cancel")
    with pytest.raises(TypeError, match="not a command: 'cancel'"):
        book.run([order, "cancel"])
    assert list(book.run([])) == []
    assert book.submit(order).accepted
    assert book.orders("buy") == book.orders(Side.BUY) == [RestingOrder(1, 5, 2)]


def test_single_commands_and_views_compile_nothing():
    script = """
from numba.core import event
from twinbook.engines import Order, ReferenceOrderBook
with event.install_recorder("numba:compiler_lock") as compiling:
    book = ReferenceOrderBook()
    book.submit(Order(id=1, side="sell", price=5, qty=2))
    book.submit(Order(id=2, side="buy", qty=1, tif="fok", budget=5))
    print(book.levels("sell"), len(compiling.buffer))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "[Level(price=5, total=1, count=1)] 0\n"
