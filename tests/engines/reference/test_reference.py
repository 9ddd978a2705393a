"""The compiled reference is held to the plain one, which is the authority."""

import random
import subprocess
import sys

import attrs
import numpy as np
import pytest

from twinbook.engines import (
    Cancel,
    Cancelled,
    Cause,
    Clear,
    Clock,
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
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.model.flow import FlowPacker
from twinbook.engines.model.rules import CONVENTIONS, LARGEST
from twinbook.engines.model.transcript import Outcomes
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.handover import state_of
from twinbook.oracle.compare.authority import no_snapshots, twin_outcomes

pytestmark = pytest.mark.boundscheck

TABLES = ("orders", "levels", "bests", "totals", "waiting")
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


def random_command(rng, prices, quantities, symbols, time, rarity):
    def value(usual):
        return rng.choice(EDGES if rng.random() < 0.015 else usual)

    id, price, qty = value(range(24)), value(prices), value(quantities)
    symbol = rng.choice(symbols)
    common = {"owner": value([None, 0, 1, LARGEST]), "symbol": symbol}
    place = {"id": id, "side": rng.choice(SIDES), "qty": qty, **common}
    # Only large parts of large orders, or one command would trade without end.
    displays = [part for part in quantities if part >= max(quantities) // 8]
    display = rng.choice([0, -1, 2**63, 2**200, LARGEST] if rng.random() < 0.05 else displays)
    further = {"stop": value(prices), "expires": value(range(time - 2, time + 12))}
    place |= {name: term for name, term in further.items() if rng.random() * rarity < 0.3}
    iceberg = {"display": display} if rng.random() * rarity < 0.5 else {}
    reserve = rng.choice([price, value(prices)]) if rng.random() < 0.3 else None
    budget = value(prices) * qty + rng.choice([-1, 0, 1])
    tif = rng.choice(["gtc", "ioc", "fok"])
    choices = {
        Order(price=price, reserve=reserve, post_only=rng.random() < 0.2, **place, **iceberg): 45,
        Order(price=rng.choice([price, None]), tif=tif, display=display, **place): 1,
        Order(price=rng.choice([price, None]), tif=tif, **place): 15,
        Order(tif="fok", budget=budget, **place): 8,
        Cancel(id, **common): 5,
        Reduce(id, qty, **common): 7,
        Replace(id, price, rng.choice([0, qty, qty, qty]), **common): 15,
        Move(id, price, **common): 8,
        Clear(symbol=symbol): 0.7,
        Clock(rng.choice([time - 2, time, time, time, 2**63]), symbol=symbol): 3,
    }
    return rng.choices(list(choices), list(choices.values()))[0]


def random_case(seed, scale, length=250):
    rng = random.Random(seed)
    limits, prices, quantities = SCALES[scale]
    rules = Rules(**{name: rng.choice(list(enum)) for name, enum in CONVENTIONS.items()}, **limits)
    symbols = rng.choice([[0], [0], ["AAPL", 7, "7"]])
    rarity = rng.choice([0.6, 1, 1, 5])
    return rules, [
        random_command(rng, prices, quantities, symbols, step // 8, rarity)
        for step in range(length)
    ]


def picture(book, symbols, step):
    """The rows that a snapshot at `step` should record, from the authority's views."""
    tables = {name: [] for name in TABLES}
    for lane in range(2 * len(symbols)):
        view = SIDES[lane % 2], symbols[lane // 2]
        for order in book.orders(*view):
            owner = NO_OWNER if order.owner is None else order.owner
            tables["orders"].append(
                (step, lane, order.id, order.price, order.qty, owner, order.hidden)
            )
        for stop in book.waiting_stops(*view):
            tables["waiting"].append((step, lane, stop.id, stop.stop, stop.qty))
        for level in book.levels(*view):
            tables["levels"].append((step, lane, level.price, level.total, level.count))
        if (sums := book.side_total(*view)).count:
            tables["bests"].append((step, lane, book.best_price(*view)))
            tables["totals"].append((step, lane, sums.total, sums.count))
    return tables


def assert_same(transcript, book, commands, symbols, snapshots):
    """Submit `commands` to the authority's `book`, which must say all that `transcript` does."""
    expected = {name: [] for name in TABLES}
    for step, (command, outcome) in enumerate(
        zip(commands, Outcomes(transcript, symbols), strict=True)
    ):
        assert outcome == book.submit(command), (step, command)
        if snapshots[step]:
            for name, rows in picture(book, symbols, step).items():
                expected[name] += rows
    for name in TABLES:
        assert getattr(transcript, name).tolist() == expected[name], name


def run_both(commands, rules=None):
    """The twin's outcomes, once the authority has given the same."""
    outcomes = list(twin_outcomes(Flow.of(commands), rules or Rules()))
    assert outcomes == ReferenceOrderBook(rules).run(commands)
    return outcomes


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
def test_compiled_transcripts_equal_the_authoritys_answers(scale):
    driver, seen = ReferenceDriver(), set()
    for seed in range(30):
        rules, commands = random_case(seed, scale)
        flow = Flow.of(commands)
        snapshots = no_snapshots(flow)
        driver.reset(rules)
        transcript = driver.play_and_plan(flow, snapshots)
        assert snapshots.all()
        assert_same(transcript, ReferenceOrderBook(rules), commands, flow.symbols, snapshots)
        for outcome in Outcomes(transcript, flow.symbols):
            seen |= {outcome.reason, *(getattr(event, "cause", Trade) for event in outcome.events)}
    assert seen == {None, Trade, *Reason, *Cause}


@pytest.mark.parametrize("scale", SCALES)
def test_state_carries_over_between_calls_with_few_snapshots(scale):
    driver, rng = ReferenceDriver(), np.random.default_rng(0)
    for seed in range(100, 110):
        rules, commands = random_case(seed, scale)
        book, packer = ReferenceOrderBook(rules), FlowPacker()
        driver.reset(rules)
        for start in range(0, len(commands), 37):
            chunk = commands[start : start + 37]
            flow, snapshots = packer.pack(chunk), rng.random(len(chunk)) < 0.1
            assert_same(driver.play(flow, snapshots), book, chunk, flow.symbols, snapshots)
            tables = picture(book, flow.symbols, 0)
            assert driver.resting == len(tables["orders"]) + len(tables["waiting"])


@pytest.mark.parametrize("scale", SCALES)
def test_the_authority_plays_on_from_the_books_that_the_twin_hands_over(scale):
    for seed in range(200, 210):
        rules, commands = random_case(seed, scale)
        flow, twin, plain = Flow.of(commands), ReferenceDriver(), ReferenceOrderBook(rules)
        twin.reset(rules)
        for start in range(0, len(flow), 25):
            heir, chunk = ReferenceOrderBook(rules), flow[start : start + 25]
            heir.state = state_of(twin, flow.symbols)
            assert heir.run(chunk) == plain.run(chunk)
            assert picture(heir, flow.symbols, 0) == picture(plain, flow.symbols, 0)
            twin.play(chunk, no_snapshots(chunk))


@pytest.mark.parametrize("symbols", [1, 200])
def test_deep_books_outgrow_every_buffer(symbols):
    commands = deep_book(1500, range(symbols))
    commands += [Cancel(order.id, symbol=order.symbol) for order in commands[::9]]
    commands += [Order(id=1, side="buy", qty=3000, tif="fok"), Order(id=2, side="sell", qty=9000)]
    commands += [Clear(symbol=symbol) for symbol in range(symbols)]
    flow = Flow.of(commands)
    snapshots = np.arange(len(flow)) % 97 == 0
    snapshots[-1] = True
    driver = ReferenceDriver()
    assert_same(
        driver.play(flow, snapshots), ReferenceOrderBook(), commands, flow.symbols, snapshots
    )
    assert driver.resting == 0


def test_a_command_may_cause_two_events_for_each_order():
    makers = [Order(id=id, side="sell", price=1, qty=1, owner=5) for id in range(1, 2001)]
    taker = Order(id=0, side="buy", qty=2001, owner=5)
    outcomes = twin_outcomes(Flow.of([*makers, taker]), Rules(self_trade="decrement"))
    assert outcomes[-1].events == (
        *(Cancelled(id, 1, Cause.SELF_TRADE) for maker in makers for id in (maker.id, 0)),
        Cancelled(0, 1, Cause.UNFILLED),
    )


@pytest.mark.parametrize("allocation", ["fifo", "pro_rata"])
def test_a_cascade_outgrows_the_book_that_it_rests_in(allocation):
    count = 1200  # more than Python could recurse
    commands = [Order(id=id, side="sell", price=id, qty=1) for id in range(1, count + 1)]
    commands += [
        Order(id=count + stop, side="buy", price=stop + 1, qty=1, stop=stop)
        for stop in random.Random(0).sample(range(1, count + 1), count)
    ]
    commands += [Order(id=9000 + id, side="buy", price=1, qty=1, stop=count) for id in range(50)]
    commands.append(Order(id=0, side="buy", qty=1))
    flow, rules, driver = Flow.of(commands), Rules(allocation=allocation), ReferenceDriver()
    snapshots = np.arange(len(flow)) >= len(flow) - 2
    driver.reset(rules)
    transcript = driver.play(flow, snapshots)
    assert_same(transcript, ReferenceOrderBook(rules), commands, flow.symbols, snapshots)
    assert transcript.events["price"].tolist() == list(range(1, count + 1))
    assert driver.resting == 51


def test_a_clock_reaches_every_symbol():
    symbols = [f"S{id * 7 % 150}" for id in range(1500)]
    orders = [
        Order(id=id, side="buy", price=5, qty=2, stop=id % 2 or None, expires=9, symbol=symbol)
        for id, symbol in enumerate(symbols)
    ]
    early, due, past = run_both([*orders, Clock(8), Clock(9), Clock(8)])[-3:]
    assert early.events == ()
    assert due.events == tuple(
        Cancelled(id, 2, Cause.EXPIRED, symbol=symbol) for id, symbol in enumerate(symbols)
    )
    assert past.reason == Reason.INVALID


@pytest.mark.parametrize(
    "command",
    [
        Clock(2**63),
        Clock(-(2**64)),
        *(
            Order(id=1, side="buy", price=5, qty=1, **{name: value})
            for name in ("display", "stop", "expires")
            for value in (2**63, 2**64 + 5, -(2**64) + 5)
        ),
    ],
)
def test_a_value_beyond_64_bits_is_invalid(command):
    assert run_both([command])[0].reason == Reason.INVALID


def test_shares_of_huge_orders_are_exact():
    rng, rules = random.Random(0), Rules(allocation="pro_rata", max_qty=LARGEST)
    for _ in range(200):
        whole = rng.choice([LARGEST, rng.randrange(2**31, 2 ** rng.randint(32, 63))])
        part, qty = rng.randrange(1, whole), rng.randrange(whole // 2, whole + 1)
        makers = [Order(id=1, side="sell", price=1, qty=whole - part)]
        makers.append(Order(id=2, side="sell", price=1, qty=part))
        outcome = run_both([*makers, Order(id=3, side="buy", qty=qty)], rules)[-1]
        share = qty * part // whole
        assert outcome.events == (Trade(3, 1, 1, qty - share), Trade(3, 2, 1, share))


ICEBERG = Order(id=1, side="sell", price=5, qty=10**17, display=1)


@pytest.mark.parametrize("allocation", ["fifo", "pro_rata"])
def test_a_huge_iceberg_serves_small_takers_and_kills_a_larger_fok(allocation):
    far = Order(id=2, side="sell", price=6, qty=9)
    fok = Order(id=3, side="buy", price=5, qty=10**17 + 1, tif="fok")
    commands = [ICEBERG, far, fok, Order(id=4, side="buy", qty=3000, tif="fok")]
    flow, rules, driver = Flow.of(commands), Rules(allocation=allocation), ReferenceDriver()
    book, snapshots = ReferenceOrderBook(rules), ~no_snapshots(flow)
    driver.reset(rules)
    transcript = driver.play(flow, snapshots)
    assert_same(transcript, book, commands, flow.symbols, snapshots)
    outcomes = Outcomes(transcript, flow.symbols)
    assert outcomes[2].events == (Cancelled(3, fok.qty, Cause.UNFILLED),)
    assert outcomes[3].events == (Trade(4, 1, 5, 1),) * 3000
    assert book.orders("sell")[0] == RestingOrder(1, 5, 10**17 - 3000, hidden=10**17 - 3001)


def test_stops_under_pro_rata_trade_more_than_twice_for_each_order():
    commands = [Order(id=id, side="sell", price=5, qty=1000) for id in range(100)]
    commands += [Order(id=id, side="buy", qty=100, stop=5) for id in range(100, 200)]
    commands.append(Order(id=200, side="buy", qty=100))
    outcome = run_both(commands, Rules(allocation="pro_rata"))[-1]
    takers = [200, *range(100, 200)]
    assert outcome.trades == [Trade(taker, maker, 5, 1) for taker in takers for maker in range(100)]


@pytest.mark.parametrize(("allocation", "tif"), [("fifo", "ioc"), ("pro_rata", "fok")])
def test_the_driver_names_a_command_that_floods_and_can_be_reset(allocation, tif):
    driver, rules = ReferenceDriver(), Rules(allocation=allocation)
    makers = [attrs.evolve(ICEBERG, id=id) for id in range(3)]
    flow = Flow.of([*makers, Order(id=9, side="buy", qty=10**17, tif=tif), Cancel(1)])
    driver.reset(rules)
    with pytest.raises(EventFlood, match="command 4 makes over 4,194,304 trades"):
        driver.play(flow, no_snapshots(flow))
    flow.rows["qty"][3] = EVENTS_TO_SPARE
    driver.reset(rules)
    assert len(driver.play(flow, no_snapshots(flow)).events) == EVENTS_TO_SPARE + 1


def test_the_authority_floods_too(monkeypatch):
    monkeypatch.setattr("twinbook.engines.reference.book.EVENTS_TO_SPARE", 100)
    book = ReferenceOrderBook()
    book.submit(ICEBERG)
    assert len(book.submit(Order(id=2, side="buy", qty=100)).trades) == 100
    with pytest.raises(EventFlood, match="command 3 makes over"):
        book.submit(Order(id=2, side="buy", qty=101))


def test_room_for_a_flood_is_made_only_for_icebergs_and_only_once():
    driver, plain, iceberg = ReferenceDriver(), Flow.of(deep_book(2000)), Flow.of([ICEBERG])
    driver.play(plain, no_snapshots(plain))
    assert len(driver._recorder.tape.events) < 100_000
    driver.play(iceberg, no_snapshots(iceberg))
    room = driver._recorder.tape.events
    driver.reset(Rules())
    driver.play(iceberg, no_snapshots(iceberg))
    assert driver._recorder.tape.events is room


def test_a_plan_takes_snapshots_always_while_small_then_once_in_a_quarter_of_the_book():
    flow = Flow.of(deep_book(1000))
    snapshots = no_snapshots(flow)
    snapshots[499] = True
    transcript = ReferenceDriver().play_and_plan(flow, snapshots)
    # After n commands n orders rest, so the snapshot after the one at m is at n = ceil(4m / 3).
    sizes = [*range(1, 257), 342, 456, 500, 667, 890]
    assert (np.flatnonzero(snapshots) + 1).tolist() == sizes
    assert np.bincount(transcript.orders["step"])[np.flatnonzero(snapshots)].tolist() == sizes


def test_a_reset_forgets_every_symbol():
    driver, crowded = ReferenceDriver(), Flow.of(deep_book(900, range(300)))
    driver.play(crowded, no_snapshots(crowded))
    driver.reset(Rules())
    lone = Flow.of([Order(id=1, side="sell", price=5, qty=2)])
    lone.rows["symbol"] = 99_999
    transcript = driver.play_and_plan(Flow(lone.rows, range(100_000)), no_snapshots(lone))
    assert transcript.orders.tolist() == [(0, 199_999, 1, 5, 2, NO_OWNER, 0)]
    assert driver.resting == 1


def test_a_snapshot_command_is_accepted_and_changes_nothing():
    flow = Flow.of([Order(id=0, side="buy", price=5, qty=2), Cancel(0)])
    flow.rows["op"][1] = Op.SNAPSHOT
    transcript = ReferenceDriver().play(flow, np.array([False, True]))
    assert (transcript.reasons.tolist(), len(transcript.events)) == ([0, 0], 0)
    assert transcript.orders.tolist() == [(1, 0, 0, 5, 2, NO_OWNER, 0)]


def test_a_cancellation_has_no_maker_or_price_in_its_row():
    flow = Flow.of([Order(id=3, side="buy", price=5, qty=2), Cancel(3)])
    events = ReferenceDriver().play(flow, no_snapshots(flow)).events
    assert events.tolist() == [(1, EventKind.CANCELLED, CauseCode.CANCEL, 3, 0, 0, 2)]


def test_a_repricing_has_a_price_whatever_its_row_says():
    flow = Flow.of([Replace(1, 0, 1), Move(1, 0)])
    flow.rows["has_price"] = False
    outcomes = Outcomes(ReferenceDriver().play(flow, no_snapshots(flow)), flow.symbols)
    assert [outcome.reason for outcome in outcomes] == [Reason.INVALID] * 2


def test_the_driver_refuses_what_would_take_it_out_of_bounds():
    flow = Flow.of([Cancel(0)])
    with pytest.raises(ValueError, match="2 snapshots for a flow of 1 commands"):
        ReferenceDriver().play(flow, np.zeros(2, np.bool_))
    flow.rows["symbol"] = -1
    with pytest.raises(ValueError, match="command 0 has the symbol number -1"):
        ReferenceDriver().play(flow, no_snapshots(flow))


def test_what_is_not_a_command_changes_nothing():
    book, order = ReferenceOrderBook(), Order(id=1, side="buy", price=5, qty=2)
    with pytest.raises(TypeError, match="not a command: 'cancel'"):
        book.submit("cancel")
    with pytest.raises(TypeError, match="not a command: 'cancel'"):
        book.run([order, "cancel"])
    assert list(book.run([])) == []
    assert book.submit(order).accepted
    assert book.orders("buy") == book.orders(Side.BUY) == [RestingOrder(1, 5, 2)]


def test_the_authority_needs_neither_numba_nor_numpy():
    script = """
import sys
sys.modules.update(numba=None, numpy=None, llvmlite=None)
from twinbook.engines import Order, ReferenceOrderBook, Rules
book = ReferenceOrderBook(Rules(allocation="pro_rata"))
book.add_order(Order(id=1, side="sell", price=5, qty=9))
book.submit(Order(id=2, side="buy", qty=1, tif="fok", budget=5))
book.run([Order(id=id, side="buy", qty=1, stop=7) for id in (3, 4)])
calls = [book.cancel_order(4), book.replace_order(1, 6, 4), book.move_order(1, 7)]
calls += [book.reduce_order(1, 1), book.set_clock(3), book.clear(symbol="other")]
assert all(outcome.accepted for outcome in calls)
assert book.orders("sell")[0].qty == book.side_total("sell").total == 3
print(book.levels("sell"), book.best_price("sell"), book.waiting_stops("buy"))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "[Level(price=7, total=3, count=1)] 7 [WaitingStop(id=3, stop=7, qty=1)]\n"
