"""A title must be true of its case, and must say what is particular about it."""

import copy
import random
import re

import attrs
import pytest

from twinbook.bench.power.shortest_flows import LONG
from twinbook.engines import Cancel, Clear, Clock, Move, Reduce, Replace
from twinbook.engines.faults.planted import FAULTS
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.examples.notation import buy, sell
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.display import case_text
from twinbook.oracle.explain.explanation import Rule
from twinbook.oracle.kinds.catalogue import kind_named, kinds_under

# Model-labelled: each was read against its fault's source and its shortest flow.
# fmt: off
OF_FAULTS = {
    "amend-erases-shifted-slot": ("A cancel of the filled order #130 was accepted", "Reasons"),
    "arrival-beats-price": ("Buy #3 traded with #1 at 2, ahead of #2 at the better price of 1", "Matching"),
    "cancel-misses": ("The cancel of sell #2 was rejected as an unknown order, although the order was resting behind #1", "Commands"),
    "cancel-reorders-queue": ("After the cancel of sell #1, #3 stands ahead of #2 in the queue, although #2 was earlier at the same price", "Matching"),
    "cancelled-id-still-live": ("A cancel of the already cancelled order #1 was accepted", "Reasons"),
    "cascade-cut-short": ("Sell stop #102 is still waiting, although the fired stop #101 traded at 3, exactly at its stop price of 3", "Stops"),
    "clear-forgets-last-trade": ("Buy stop #2 is still waiting, although the last trade, at 1, was already exactly at its stop price of 1, before a clear", "Stops"),
    "clock-as-tiebreak": ("The new sell #2 stands ahead of #1 in the queue, although #1 was earlier at the same price", "Matching"),
    "container-delete-corrupts": ("The cancel of sell #4097 was rejected as an unknown order, although the order was resting", "Commands"),
    "depth-drifts-on-cancel": ("After the cancel of sell #2, behind #1, the sell depth at 1 is 2 instead of 1, although the orders are right", "Invariants"),
    "depth-drifts-on-fill": ("After buy #2 partly filled #1, the sell depth at 1 is 1 instead of 2, although the orders are right", "Invariants"),
    "depth-view-garbled": ("After sell #2 was placed, the sell depth lists 2 before the better price of 1, although the orders are right", "Invariants"),
    "distinct-prices-alias": ("After sell #2 was placed, the sell depth counts the orders at 257 in the level at 1, although the orders are right", "Invariants"),
    "duplicate-live-id": ("A second order with the id #1 was accepted, although the first was still resting", "Conventions"),
    "empty-side-crash": ("The engine raised an exception on or just after buy #2, which should trade with #1, empty the sell side and then rest", "Outcomes"),
    "equal-price-no-cross": ("Buy #0 did not trade with sell #1, although both are at 1, which left the book locked", "Matching"),
    "exact-fill-mishandled": ("After buy #0 filled #1, the finished #1 is still in the book, with a quantity of 0", "Invariants"),
    "expiry-hits-reused-id": ("Sell #1 expired, although it has no expiry; an earlier order with its id had one", "Expiry"),
    "expiry-in-time-order": ("After setting the clock to 2, #2 expired before #1, which was placed earlier", "Expiry"),
    "expiry-off-by-one": ("Sell #1 did not expire when the clock reached exactly its expiry time of 1", "Expiry"),
    "fill-not-reported": ("The book is as if buy #0 had traded with #1, but no trade was reported", "Events"),
    "filled-id-still-live": ("A cancel of the filled order #1 was accepted", "Reasons"),
    "fired-stop-waits-again": ("Sell stop #2 is still waiting, although there was a trade at 1, exactly at its stop price of 1, before the price moved back", "Stops"),
    "float-prices-alias": ("After sell #2 was placed, the sell depth counts the orders at 9007199254740993 in the level at 9007199254740992, although the orders are right", "Invariants"),
    "fok-counts-hidden-out-of-reach": ("Fill-or-kill buy #3 traded, but should have been killed: it meets its owner's order #2 before it has traded enough", "Icebergs"),
    "fok-ignores-hidden": ("Fill-or-kill buy #2 did not trade, although its whole quantity of 2 was available, counting hidden quantity", "Icebergs"),
    "fok-tolerance": ("Fill-or-kill buy #2 traded, but should have been killed: only 999999 of its 1000000 was available", "Matching"),
    "fok-wrongly-killed": ("Fill-or-kill buy #3 did not trade, although its whole quantity of 2 was available, counting more than the best price", "Matching"),
    "generation-wraps": ("A cancel of the filled order #1 was accepted and removed #65", "Reasons"),
    "hidden-stranded-by-self-trade": ("Self-trade prevention cancelled 1 of iceberg sell #1, where it should cancel 2", "Icebergs"),
    "id-range-assumed": ("The cancel of sell #1048577 was rejected as an unknown order, although the order was resting", "Commands"),
    "id-reuse-breaks": ("Sell #1 was rejected as a duplicate id, although its id was free again: the earlier #1 had been cancelled", "Reasons"),
    "id-truncated": ("A cancel of #4294967297 was accepted and removed #1, although no order has had that id", "Reasons"),
    "ioc-remainder-rests": ("The unfilled 1 of IOC sell #1 stays in the book", "Matching"),
    "leftover-all-to-first": ("Pro rata gave #1 a share of 2, where it should get 1", "Pro rata"),
    "leftover-to-largest": ("Pro rata passed over #1, whose share is 1, and gave a share to #2", "Pro rata"),
    "level-removed-early": ("After the cancel of sell #1, sell #2 at the same price is no longer in the book", "Invariants"),
    "level-table-full": ("Sell #513 should rest at 513, but is not in the book", "Matching"),
    "maker-chosen-by-id": ("Buy #1 traded at its own limit of 2, and not at the resting sell's price of 1", "Matching"),
    "maker-not-reduced": ("After buy #2 partly filled #1, #1 still has 2 left instead of 1", "Matching"),
    "min-qty-counts-one-level": ("Buy #3 did not trade, although its minimum of 2 was available, counting more than the best price", "Minimum quantity"),
    "min-qty-kills-passive-order": ("Sell #1, with a minimum quantity, was cancelled although it reached no order", "Minimum quantity"),
    "modify-does-not-match": ("The move of buy #2 to 2 did not trade with sell #1 at 2, which left the book locked", "Commands"),
    "modify-wrong-size": ("After the replace of the partly filled sell #1 with 2 @ 1, it still has 1 left instead of 2", "Conventions"),
    "newest-first": ("Order #2 traded ahead of #1, which was earlier at the same price", "Matching"),
    "old-id-dropped": ("Sell #1 should rest at 1, but is not in the book", "Matching"),
    "partial-fill-loses-place": ("After buy #3 partly filled #1, #1 lost its place in the queue to #2", "Matching"),
    "partial-maker-dropped": ("After buy #2 partly filled #1, the remaining 1 of #1 is not in the book", "Matching"),
    "price-out-of-band": ("Sell #1 should rest at 100001, but is not in the book", "Matching"),
    "price-wraps": ("After sell #1 was placed, it rests at 0 instead of 65536", "Matching"),
    "reduce-takes-shown-first": ("After the reduce of iceberg sell #1 by 1, it shows 1 instead of 2", "Icebergs"),
    "remainder-lost": ("After buy #2 filled #1, its own remaining 1 is not in the book", "Matching"),
    "removal-takes-neighbours": ("After the cancel of sell #2, behind #1, sell #3 at the same price is no longer in the book", "Invariants"),
    "replace-loses-expiry": ("Sell #1, which had been amended, did not expire when the clock reached exactly its expiry time of 1", "Expiry"),
    "replace-tops-up-iceberg": ("After the replace of iceberg sell #1 with 2 @ 1, it shows 2 instead of 1", "Icebergs"),
    "same-price-orders-collide": ("After sell #2 was placed, sell #1 at the same price is no longer in the book", "Invariants"),
    "self-trade-unchecked": ("Buy #2 traded with #1, although both belong to owner 1", "Conventions"),
    "share-goes-to-own-order": ("Buy #3 traded with #2, although both belong to owner 1, after a self-trade with #1 was prevented", "Conventions"),
    "share-in-floats": ("Pro rata gave #1 a share of 18014398509481985, where it should get 18014398509481986", "Pro rata"),
    "stale-best-after-cancel": ("After the cancel of sell #1, there is no best ask, where it should be 2, although the orders are right", "Invariants"),
    "stale-best-after-fill": ("After buy #3 filled #1, the best ask is still 1 instead of 2, although the orders are right", "Invariants"),
    "stop-needs-trade-through": ("Buy stop #2 is still waiting, although the last trade, at 1, was already exactly at its stop price of 1", "Stops"),
    "stop-price-used-as-limit": ("The fired buy stop #2 rests at its stop price of 1, instead of its limit of 2", "Matching"),
    "stops-do-not-chain": ("Buy stop #3 is still waiting, although the fired stop #2 traded at 7, exactly at its stop price of 7", "Stops"),
    "sweep-cut-short": ("Buy #0 stopped after 100 trades, although it had quantity left and could trade with sell #101 at 1, the same price, which left the book locked", "Matching"),
    "sweep-skips-level": ("Buy #3 stopped after 1 trade, although it had quantity left and could trade with sell #2 at 2, the next price, which left the book locked", "Matching"),
    "sweep-stops-early": ("Buy #3 stopped after 1 trade, although it had quantity left and could trade with sell #2 at 2, the next price, which left the book locked", "Matching"),
    "taker-and-maker-swapped": ("The trade names the resting #1 as its taker, and #2 as its maker", "Events"),
    "trade-at-buy-price": ("Buy #2 traded at its own limit of 2, and not at the resting sell's price of 1", "Matching"),
    "trade-at-midpoint": ("Buy #2 traded at 2, halfway between the two limits, and not at the resting sell's price of 1", "Matching"),
    "trade-at-sell-price": ("Sell #2 traded at its own limit of 1, and not at the resting buy's price of 2", "Matching"),
    "trade-at-taker-price": ("Buy #2 traded at its own limit of 2, and not at the resting sell's price of 1", "Matching"),
    "trades-through-limit": ("Buy #3 traded at 2, above its limit of 1", "Invariants"),
    "unknown-id-not-rejected": ("A cancel of #1 was accepted, although no order has had that id", "Reasons"),
    "unstable-ties": ("After sell #13 was placed, #7 stands ahead of #1 in the queue, although #1 was earlier at the same price", "Matching"),
    "waiting-stop-never-expires": ("The waiting sell stop #1 did not expire when the clock reached exactly its expiry time of 1", "Expiry"),
    "worst-price-first": ("The new sell #2 at 2 stands ahead of #1 at the better price of 1", "Matching"),
    "wrong-fill-size": ("Buy #3 traded 3 in all, but was for only 2", "Matching"),
    "wrong-remainder": ("After buy #2 partly filled #1, #1 has 1 left instead of 2", "Matching"),
    "zero-size-trade": ("Buy #3 made a trade for a quantity of 0 with #2", "Invariants"),
}
# fmt: on


def explained(case):
    explanation = kind_named(case.kind).explain(case)
    return explanation.title, explanation.rule.section


@pytest.mark.parametrize("fault", OF_FAULTS)
def test_a_planted_fault_is_told_in_a_traders_words(fault_case, fault):
    assert explained(fault_case(fault)) == OF_FAULTS[fault]


def test_only_the_slow_and_the_flaky_faults_are_left_out():
    assert FAULTS.keys() - OF_FAULTS.keys() - LONG.keys() == {
        "self-deadlock",
        "nondeterministic-output",
    }


UNSEEN = ("order", "level", "best", "waiting", "cancelled", "outcome")


# fmt: off
@pytest.mark.parametrize(("fault", "ignore", "title"), [
    ("duplicate-live-id", UNSEEN, "A second order with the id #1 changed the book, but should have been rejected: the first was still resting"),
    ("arrival-beats-price", ("trade.maker", "trade.taker"), "Buy #3 traded at 2, although #2 at 1 was next to trade"),
    ("taker-and-maker-swapped", ("trade.taker",), "The trade names the incoming #2 as its maker, instead of #1"),
    ("fill-not-reported", (*UNSEEN, "side"), "Buy #0 did not trade with sell #1, although both are at 1"),
    ("ioc-remainder-rests", ("cancelled",), "The unfilled 1 of IOC sell #1 stays in the book"),
    ("ioc-remainder-rests", ("cancelled", "order"), "After IOC sell #1 was placed and cancelled unfilled, the sell depth has a level at 1, where nothing rests"),
    ("stops-do-not-chain", ("waiting",), "Buy stop #3 should have fired and traded with sell #2 at 2, but did not trade"),
    ("maker-not-reduced", UNSEEN, "After buy #2 partly filled #1, the total of the sell side is 2 instead of 1"),
])
def test_it_claims_no_more_than_the_engine_reports(fault_case, fault, ignore, title):
    assert explained(fault_case(fault, ignore=ignore))[0] == title


TRADED = [sell(1, 5, 1), buy(2, 5, 1)]
OWN = [sell(1, 1, 1, owner=7), buy(2, 1, 1, owner=7)]
TWO_STOPS = [sell(1, 5, 9), buy(2, 5, 1, stop=5), buy(3, 5, 1, stop=4), buy(4, 5, 1)]


@pytest.mark.parametrize(("commands", "mistake", "title", "section"), [
    ([sell(1, 1, 0)], {"its_commands": [sell(1, 1, 1)]}, "Sell #1 was accepted, although its quantity of 0 is below 1", "Values"),
    ([sell(1, 9, 1)], {"rules": {"max_price": 8}, "its_rules": {}}, "Sell #1 was accepted, although its price of 9 is above 8", "Values"),
    ([sell(1, 1, 1, post_only=True, tif="ioc")], {"its_commands": [sell(1, 1, 1)]}, "IOC post-only sell #1 was accepted, although its terms do not go together", "Reasons"),
    ([sell(1, 1, 1), buy(2, 1, 1, post_only=True)], {"its_commands": [sell(1, 1, 1), buy(2, 1, 1)]}, "Post-only buy #2 was accepted and traded with #1, although it would cross the book", "Reasons"),
    ([sell(1, 1, 1, owner=7), Cancel(1, owner=8)], {"its_commands": [sell(1, 1, 1), Cancel(1)]}, "A cancel of #1 by owner 8 was accepted and removed the order, although the order belongs to owner 7", "Reasons"),
    ([buy(1, 1, 1, reserve=2), Move(1, 3)], {"its_commands": [buy(1, 1, 1), Move(1, 3)]}, "The move of buy #1 to 3 was accepted, although that is above its reserve of 2", "Reasons"),
    ([sell(1, 1, 1), Reduce(1, 2)], {"rules": {"over_reduce": "reject"}, "its_rules": {}}, "The reduce of sell #1 by 2 was accepted and removed the order, although only 1 remained", "Conventions"),
    ([sell(1, 1, 1), Reduce(1, 2)], {"its_rules": {"over_reduce": "reject"}}, "The reduce of sell #1 by 2 was rejected as invalid, although it should remove the order", "Conventions"),
    ([sell(1, 1, 1), Replace(1, 1, 0)], {"its_rules": {"replace_to_zero": "cancel"}}, "The replace of sell #1 with 0 @ 1 was accepted and removed the order, although it leaves nothing", "Conventions"),
    ([Clock(5), Clock(4)], {"its_commands": [Clock(4)]}, "Setting the clock to 4 was accepted, although the time was already 5", "Expiry"),
    ([Cancel(1)], {"its_commands": [Cancel(-1)]}, "A cancel of #1 was rejected as invalid, but should be rejected as an unknown order", "Reasons"),
    ([sell(1, 1, 1), Move(1, 0)], {"its_commands": [Move(1, 0)]}, "The move of sell #1 to 0 was rightly rejected, but it removed the order", "Outcomes"),
    ([sell(1, 1, 1, symbol=3), Cancel(1)], {"its_commands": [sell(1, 1, 1), Cancel(1)]}, "A cancel of #1 was accepted and removed the order, although that order is in another symbol", "Values"),
    ([sell(1, 1, 2), sell(2, 1, 1), Replace(1, 1, 1)], {"its_rules": {"replace_priority": "keep_on_decrease"}}, "After the replace of sell #1 with 1 @ 1, #1 stands ahead of #2 in the queue", "Conventions"),
    ([sell(1, 1, 2, display=1), sell(2, 1, 1), buy(3, 1, 2)], {"its_rules": {"iceberg_refill": "in_place"}}, "Order #1 traded ahead of #2, which was next in the queue at that price", "Conventions"),
    (OWN, {"rules": {"self_trade": "cancel_maker"}, "its_rules": {"self_trade": "cancel_taker"}}, "Sell #1 should have been cancelled to prevent a self-trade, but was not", "Conventions"),
    ([*TRADED, buy(3, 1, 1, stop=6)], {"its_commands": [*TRADED, buy(3, 1, 1)]}, "Buy stop #3 fired, although the last trade, at 5, is short of its stop price of 6", "Stops"),
    ([*TRADED, buy(3, 1, 1, stop=4)], {"rules": {"stop_on_entry": "wait"}, "its_rules": {}}, "Buy stop #3 fired, although it should wait for a new trade", "Conventions"),
    (TWO_STOPS, {"its_rules": {"stop_priority": "nearest"}}, "Buy stop #3 ran before buy stop #2", "Conventions"),
    ([sell(1, 2, 1), buy(2, None, 1, tif="fok", budget=1)], {"its_commands": [sell(1, 2, 1), buy(2, None, 1)]}, "Fill-or-kill market buy #2 traded, but should have been killed: its cost is outside its budget", "Matching"),
    ([sell(1, 1, 7), buy(2, 1, 9)], {"its_commands": [sell(1, 1, 8), buy(2, 1, 9)]}, "Buy #2 traded 8 with #1, which had only 7 left", "Matching"),
    ([sell(1, 1, 1), Move(1, 2)], {"its_commands": [Move(1, 2)]}, "The move of sell #1 to 2 was rejected as an unknown order, although the order was resting", "Reasons"),
    ([sell(1, 1, 1), Replace(1, 1, 0)], {"its_commands": [Move(1, 2)]}, "The replace of sell #1 with 0 @ 1 was rejected as an unknown order, although the order was resting", "Reasons"),
    ([sell(1, 1, 1), sell(2, 1, 1, stop=1), buy(3, 1, 2, tif="fok")], {"its_commands": [sell(1, 1, 1), sell(2, 1, 1, stop=1), buy(3, 1, 2, tif="ioc")]}, "Fill-or-kill buy #3 traded, but should have been killed: only 1 of its 2 was available", "Matching"),
    ([OWN[0], sell(3, 2, 1), buy(2, 2, 1, owner=7)], {"rules": {"self_trade": "cancel_maker"}, "its_commands": [OWN[0], sell(3, 2, 1), OWN[1]]}, "Buy #2 stopped after meeting its owner's order #1, although it could trade with sell #3 at 2", "Matching"),
    ([sell(1, 1, 1), Clear()], {"its_commands": [sell(1, 1, 1), Clock(0)]}, "After the clear, #1 is still in the book", "Commands"),
    ([sell(1, 1, 1, owner=7), Move(1, 2)], {"its_commands": [sell(1, 1, 1), Move(1, 2)]}, "After the move of sell #1 to 2, the owner of #1 is none instead of 7", "Commands"),
    ([sell(1, 1, 1)], {"its_commands": [sell(9, 5, 1), sell(1, 1, 1)]}, "After sell #1 was placed, #9 is in the book, although no command placed it there", "Invariants"),
])
def test_other_mistakes(misread_case, commands, mistake, title, section):
    assert explained(misread_case(commands, **mistake)) == (title, section)
# fmt: on


@pytest.mark.parametrize(
    ("failed_in", "title"),
    [
        ("level", "After buy #2 filled #1, the engine raised an exception when it was asked for its depth"),
        ("command", "The engine raised an exception on buy #2, which should trade with #1, empty the sell side and then rest"),
    ],
)  # fmt: skip
def test_a_failed_query_is_not_blamed_on_the_command(fault_case, failed_in, title):
    assert explained(fault_case("empty-side-crash", failed_in=failed_in))[0] == title


def test_every_rule_names_a_heading_of_its_page(root):
    rules = [rule for rule in vars(rulebook).values() if isinstance(rule, Rule)]
    rules += [kind.explanation.rule for kind in kinds_under().values() if kind.explanation]
    for rule in rules:
        headings = re.findall(r"^#+ (.*)", (root / rule.page).read_text(), re.MULTILINE)
        assert rule.section in headings, rule


def test_every_kind_has_a_title_with_or_without_an_answer(fault_case):
    case = fault_case("newest-first")
    for name in [*kinds_under(), "from-a-later-version"]:
        for actual in (case.actual, None):
            title, _ = explained(attrs.evolve(case, kind=name, actual=actual))
            assert len(title.split()) > 4, name


def damaged(answer, rng):
    """An answer with a row dropped, repeated or moved, or with one value changed or left out."""
    answer = copy.deepcopy(answer)
    rows = rng.choice(
        [rows for rows in answer.values() if isinstance(rows, list) and rows] or [[{}]]
    )
    row = rng.choice(rows)
    column = rng.choice([name for name in row if name not in ("event", "symbol", "side")] or ["id"])
    match rng.randrange(5):
        case 0:
            rows.remove(row)
        case 1:
            rows.insert(rng.randrange(len(rows) + 1), dict(row))
        case 2:
            rows.reverse()
        case 3:
            row.pop(column, None)
        case 4:
            row[column] = rng.choice([-1, 0, 1, 2, 3, 2**32, *["x", None, [1]] * ("event" in row)])
    return answer


def test_any_answer_that_a_case_file_can_hold_is_explained(fault_case, tmp_path):
    rng, path = random.Random(0), tmp_path / "case.json"
    for fault in [name for name in OF_FAULTS if name not in LONG]:
        case = fault_case(fault)
        for _ in range(8):
            actual = damaged(rng.choice([case.actual or case.last_answer, case.last_answer]), rng)
            due = damaged(case.last_answer, rng) if rng.random() < 0.2 else None
            path.write_text(attrs.evolve(case, actual=actual, due=due).to_text())
            assert "Rule: " in case_text(read_case(path), "engine")
