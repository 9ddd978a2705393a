"""Worked examples, with expected balances worked out from docs/exchange.md, on every exchange."""

import io

import attrs
import pytest

from twinbook.engines import (
    Cancel,
    Clear,
    Clock,
    Flow,
    InputError,
    Move,
    Order,
    Reduce,
    Replace,
    Rules,
    Side,
)
from twinbook.engines.exchange.faults import EXCHANGE_FAULTS
from twinbook.engines.exchange.model import FEE_USER, UNFUNDED, Ledgers, Market, Rounding
from twinbook.engines.exchange.naive import NaiveExchange
from twinbook.engines.exchange.runs import SerialExchange, ThreadedExchange
from twinbook.fuzz.campaign.exchange_search import search_exchange
from twinbook.fuzz.settings import Settings
from twinbook.oracle.exchange.audit import audit
from twinbook.oracle.exchange.judge import Setup

BASE, QUOTE, SELLER, BUYER = 1, 2, 1, 2
INVALID, OVER_RESERVE = 1, 4


def sell(id, price, qty, **terms):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **{"owner": SELLER} | terms)


def buy(id, price, qty, **terms):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **{"owner": BUYER} | terms)


def run(exchange, commands, market=None, rounding=Rounding.EXACT, funds=None, **rules):
    funds = funds or ((SELLER, BASE, 10), (BUYER, QUOTE, 1000))
    session = Setup((market or Market(),), funds, rounding).day(Flow.of(commands), Rules(**rules))
    events = io.BytesIO()
    closing = exchange(session, Ledgers(io.BytesIO(), events)).run()
    return session, closing, events.getvalue()


def held(closing):
    return {
        (u, a): (avail, frozen)
        for u, a, avail, frozen in closing.balances.tolist()
        if avail or frozen
    }


UNTOUCHED = {(SELLER, BASE): (10, 0), (BUYER, QUOTE): (1000, 0)}
EXAMPLES = {
    "a place freezes": ([sell(1, 50, 4), buy(2, 40, 3, reserve=45)], {}, [0, 0], {(SELLER, BASE): (6, 4), (BUYER, QUOTE): (865, 135)}),
    "one unit short": ([sell(1, 50, 11), buy(2, 143, 7), buy(3, 1, 1, owner=None)], {}, [UNFUNDED] * 3, UNTOUCHED),
    "a price improvement comes back": ([sell(1, 50, 4), buy(2, 60, 5)], {}, [0, 0], {(SELLER, BASE): (6, 0), (SELLER, QUOTE): (200, 0), (BUYER, BASE): (4, 0), (BUYER, QUOTE): (740, 60)}),
    "what leaves is released": ([buy(1, 50, 4), Reduce(1, 1), Cancel(1), buy(2, 9, 9, tif="ioc")], {}, [0] * 4, UNTOUCHED),
    "a replace freezes the difference": ([buy(1, 100, 4), Replace(1, 90, 11), Replace(1, 90, 10), Move(1, 101)], {}, [0, UNFUNDED, 0, OVER_RESERVE], {(SELLER, BASE): (10, 0), (BUYER, QUOTE): (0, 1000)}),
    "a market buy needs a budget": ([sell(1, 50, 4), buy(2, None, 1), buy(3, None, 2, tif="fok", budget=900)], {}, [0, UNFUNDED, 0], {(SELLER, BASE): (6, 2), (SELLER, QUOTE): (100, 0), (BUYER, BASE): (2, 0), (BUYER, QUOTE): (900, 0)}),
    "a credit pays for the next order": ([sell(1, 50, 4), buy(2, 50, 4), sell(3, 70, 4, owner=BUYER)], {}, [0] * 3, {(SELLER, BASE): (6, 0), (SELLER, QUOTE): (200, 0), (BUYER, BASE): (0, 4), (BUYER, QUOTE): (800, 0)}),
    "fees": ([buy(1, 50, 4), sell(2, 50, 4)], {"market": Market(maker_fee=1, taker_fee=3)}, [0, 0], {(SELLER, BASE): (6, 0), (SELLER, QUOTE): (188, 0), (BUYER, BASE): (4, 0), (BUYER, QUOTE): (796, 0), (FEE_USER, QUOTE): (16, 0)}),
    "exact leaves no dust": ([sell(1, 15, 1), buy(2, 21, 1)], {"market": Market(unit=10)}, [0, 0], {(SELLER, BASE): (9, 0), (SELLER, QUOTE): (1, 0), (BUYER, BASE): (1, 0), (BUYER, QUOTE): (999, 0)}),
    "floor-each does": ([sell(1, 15, 1), buy(2, 21, 1)], {"market": Market(unit=10), "rounding": Rounding.FLOOR_EACH}, [0, 0], {(SELLER, BASE): (9, 0), (SELLER, QUOTE): (1, 0), (BUYER, BASE): (1, 0), (BUYER, QUOTE): (998, 1)}),
    "a product past 2^63 is exact": ([buy(1, 10**18 - 1, 10**9)], {"market": Market(unit=10**10), "funds": ((BUYER, QUOTE, 10**17),)}, [0], {(BUYER, QUOTE): (1, 10**17 - 1)}),
    "futures hold margin for a position": ([sell(1, 50, 4), buy(2, 50, 3), buy(3, 60, 1, owner=SELLER)], {"market": Market(is_futures=True, margin=10, taker_fee=1), "funds": ((SELLER, QUOTE, 100), (BUYER, QUOTE, 100))}, [0] * 3, {(SELLER, QUOTE): (69, 30), (BUYER, QUOTE): (67, 30), (FEE_USER, QUOTE): (4, 0)}),
    "an iceberg freezes what it hides": ([sell(1, 50, 11, display=1), sell(2, 50, 9, display=2), buy(3, 50, 5)], {}, [UNFUNDED, 0, 0], {(SELLER, BASE): (1, 4), (SELLER, QUOTE): (250, 0), (BUYER, BASE): (5, 0), (BUYER, QUOTE): (750, 0)}),
    "a stop freezes when placed": ([sell(1, None, 4, stop=40), buy(2, 60, 3, stop=55), buy(3, None, 2, stop=70, tif="fok", budget=300), buy(4, None, 1, stop=70), buy(5, 60, 9, stop=55)], {}, [0, 0, 0, UNFUNDED, UNFUNDED], {(SELLER, BASE): (6, 4), (BUYER, QUOTE): (520, 480)}),
    "a reduced stop keeps its budget": ([buy(1, None, 5, stop=70, tif="fok", budget=300), Reduce(1, 2), Replace(1, 70, 1)], {"market": Market(taker_fee=3)}, [0, 0, INVALID], {(SELLER, BASE): (10, 0), (BUYER, QUOTE): (691, 309)}),
    "a stop that leaves is released": ([buy(1, 60, 3, stop=55), Cancel(1), sell(2, None, 4, stop=40), Clear()], {}, [0] * 4, UNTOUCHED),
    "a fired stop pays from its own hold": ([sell(1, 50, 3), buy(2, 60, 4, stop=50, owner=3), buy(3, 50, 1)], {"market": Market(taker_fee=1), "funds": ((SELLER, BASE, 3), (BUYER, QUOTE, 51), (3, QUOTE, 244))}, [0] * 3, {(SELLER, QUOTE): (150, 0), (BUYER, BASE): (1, 0), (3, BASE): (2, 0), (3, QUOTE): (20, 122), (FEE_USER, QUOTE): (3, 0)}),
    "a stop trades with the order that fired it": ([sell(1, 50, 1), sell(2, None, 5, stop=50), buy(3, 55, 3)], {}, [0] * 3, {(SELLER, BASE): (7, 0), (SELLER, QUOTE): (160, 0), (BUYER, BASE): (3, 0), (BUYER, QUOTE): (840, 0)}),
    "a duplicate fires its namesake": ([sell(1, 50, 4), buy(2, 70, 2, stop=50, owner=3), buy(2, 50, 1)], {"duplicate_id": "match_only", "funds": ((SELLER, BASE, 4), (BUYER, QUOTE, 50), (3, QUOTE, 140))}, [0] * 3, {(SELLER, BASE): (0, 1), (SELLER, QUOTE): (150, 0), (BUYER, BASE): (1, 0), (3, BASE): (2, 0), (3, QUOTE): (40, 0)}),
    "a clock releases in every symbol": ([buy(1, 50, 4, expires=5), sell(1, 60, 3, expires=5, symbol=1), sell(2, None, 2, stop=9, expires=4, symbol=2), buy(2, 10, 1, expires=6), Clock(5), buy(3, 99, 10)], {}, [0] * 6, {(SELLER, BASE): (10, 0), (BUYER, QUOTE): (0, 1000)}),
    "an expiry that has passed": ([buy(1, 999, 9, expires=0), Clock(5), buy(2, 999, 9, expires=5), buy(3, 9, 9, expires=5), Clock(4)], {}, [INVALID, 0, UNFUNDED, INVALID, INVALID], UNTOUCHED),
    "a missed minimum is released": ([sell(1, 50, 2), buy(2, 60, 5, min_qty=3), buy(3, 60, 5, min_qty=3, stop=50), buy(4, 50, 1)], {"market": Market(taker_fee=1)}, [0] * 4, {(SELLER, BASE): (8, 1), (SELLER, QUOTE): (50, 0), (BUYER, BASE): (1, 0), (BUYER, QUOTE): (949, 0), (FEE_USER, QUOTE): (1, 0)}),
    "pro rata": ([sell(1, 50, 2), sell(2, 50, 6, owner=3), buy(3, 50, 4)], {"allocation": "pro_rata", "funds": ((SELLER, BASE, 2), (3, BASE, 6), (BUYER, QUOTE, 200))}, [0] * 3, {(SELLER, BASE): (0, 1), (SELLER, QUOTE): (50, 0), (3, BASE): (0, 3), (3, QUOTE): (150, 0), (BUYER, BASE): (4, 0)}),
}  # fmt: skip


@pytest.mark.parametrize("exchange", [NaiveExchange, SerialExchange, ThreadedExchange])
@pytest.mark.parametrize("name", EXAMPLES)
def test_worked_example(exchange, name):
    commands, terms, reasons, balances = EXAMPLES[name]
    session, closing, events = run(exchange, commands, **terms)
    assert (closing.reasons.tolist(), held(closing)) == (reasons, balances)
    assert audit(session, closing, io.BytesIO(events)) == ([], int(name == "floor-each does"))


@pytest.mark.parametrize("exchange", [SerialExchange, ThreadedExchange])
def test_one_command_may_trade_more_often_than_the_book_or_a_ring_has_entries(exchange):
    lots = 70_000
    commands = [sell(1, 2, lots, display=1), buy(2, 3, lots)]
    funds = ((SELLER, BASE, lots), (BUYER, QUOTE, 3 * lots))
    _, closing, _ = run(exchange, commands, funds=funds)
    assert closing.trades == lots
    assert held(closing) == {
        (SELLER, QUOTE): (2 * lots, 0),
        (BUYER, BASE): (lots, 0),
        (BUYER, QUOTE): (lots, 0),
    }


@pytest.mark.parametrize("exchange", [SerialExchange, ThreadedExchange])
def test_a_flood_of_trades_stops_the_run_and_names_its_command(exchange):
    funds = ((SELLER, BASE, 10**12), (BUYER, QUOTE, 10**12))
    with pytest.raises(InputError, match="command 2 makes over 4,194,304 trades"):
        run(exchange, [sell(1, 1, 10**12, display=1), buy(2, 1, 10**12)], funds=funds)


def damaged(table, row, **changes):
    def damage(closing, events):
        for column, change in changes.items():
            getattr(closing, table)[column][row] += change
        return events

    return damage


@pytest.mark.parametrize(
    ("example", "damage", "complaint"),
    [
        ("a place freezes", damaged("balances", 0, avail=1), "asset 1 totalled 10 at the start and 11"),
        ("a place freezes", damaged("balances", 0, avail=-7, frozen=7), "is below zero"),
        ("a place freezes", damaged("balances", 0, avail=1, frozen=-1), "has less frozen than"),
        ("a place freezes", damaged("balances", 0, avail=-1, frozen=1), "has more frozen than"),
        ("a stop freezes when placed", damaged("waiting", 0, qty=1), "has less frozen than"),
        ("a place freezes", lambda closing, events: events.replace(b"-4,4", b"-3,3"), "is not what the ledger adds up to"),
        ("futures hold margin for a position", damaged("positions", 0, qty=1), "longs less shorts is 1"),
        ("futures hold margin for a position", damaged("positions", 0, cost_high=1), "what positions cost is"),
    ],
)  # fmt: skip
def test_the_audit_notices(example, damage, complaint):
    commands, terms, *_ = EXAMPLES[example]
    session, closing, events = run(NaiveExchange, commands, **terms)
    assert complaint in "\n".join(
        audit(session, closing, io.BytesIO(damage(closing, events))).faults
    )


def test_the_three_agree_when_money_is_short(tmp_path):
    searched = search_exchange(Settings(seed=1, cases=tmp_path, commands=20_000, seconds=600))
    assert searched.findings == []
    assert 0.2 < searched.tally.rejected / searched.tally.commands < 0.7
    assert searched.tally.trades > 500


@pytest.mark.parametrize("fault", EXCHANGE_FAULTS)
def test_a_planted_fault_is_found_shrunk_and_replayed(twinbook, fault):
    found = twinbook("fuzz", "--exchange", f"--engine=fault:{fault}", "--seed=1", "--json")
    (finding,) = found.json()["findings"]
    assert (found.status, finding["kind"]) == (1, "exchange")
    # How short a race's case gets depends on the threads' timing.
    if issubclass(EXCHANGE_FAULTS[fault], NaiveExchange):
        assert finding["commands"] == (3 if fault == "keeps-unfilled-stop-funds" else 2)
        assert twinbook("replay", f"--engine=fault:{fault}").status == 1
    assert twinbook("replay").status == 0


def test_a_day_must_fit_in_64_bits():
    setup = Setup((Market(),), ((1, 1, 2**62), (2, 1, 2**62)), Rounding.EXACT)
    with pytest.raises(ValueError, match=r"asset 1 add up to more than 2\^63-1"):
        setup.day(Flow.of([Cancel(1)]), Rules())
    with pytest.raises(ValueError, match="min_price of 1"):
        attrs.evolve(setup, balances=()).day(Flow.of([Cancel(1)]), Rules(min_price=0))
