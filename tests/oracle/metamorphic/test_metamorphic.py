"""Each relation holds for the reference, and is tripped by a mistake that engines could share."""

import attrs
import pytest

from twinbook.engines import Order, Rules, Side
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.faults import TextbookBook
from twinbook.engines.loading import Subject, load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Scope
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.metamorphic import checks


class SellsMustCross(TextbookBook):
    def crosses(self, side, limit, price):
        return super().crosses(side, limit, price) and (side is Side.BUY or limit != price)


class DropsFarPrices(TextbookBook):
    def place(self, market, order):
        return None if abs(order.price or 0) >= 2**32 else super().place(market, order)


class TradesAtMost1000(TextbookBook):
    def trade_qty(self, taker, maker):
        qty = super().trade_qty(taker, maker)
        return 1000 if 1000 < qty < 10_000 else qty


class LowestIdFirst(TextbookBook):
    def next_maker(self, level):
        return min(level.queue, key=lambda entry: entry.id)


class OneBookForAll(TextbookBook):
    def submit(self, command):
        return super().submit(attrs.evolve(command, symbol=0))


class ForgetsBetweenBatches(BookDriver):
    def reset(self, rules):
        super().reset(rules)
        self.rules = rules

    def play(self, flow, snapshots, hints=None):
        self.reset(self.rules)
        return super().play(flow, snapshots)


FLOW = Flow.of(
    Order(id=id, side=side, price=100, qty=2)
    for id, side in enumerate([Side.BUY, Side.BUY, Side.SELL], 1)
)


def breach(flow, rules, subject=None):
    return checks.check_relations(Comparison(subject or load_engine("fast")), flow, rules)


def test_no_relation_cries_wolf():
    comparison = Comparison(load_engine("fast"))
    schedule = Schedule(1, None, [name for name, profile in PROFILES.items() if profile.length])
    flows = [(Flow.of(example.commands), example.rules) for example in EXAMPLES]
    flows += [(flow[:100], rules) for flow, rules, *_ in map(schedule.stream, range(400))]
    for flow, rules in flows:
        assert checks.check_relations(comparison, flow, rules) is None


@pytest.mark.parametrize(
    ("driver", "relation"),
    [
        (BookDriver(SellsMustCross), "mirror"),
        (BookDriver(DropsFarPrices), "shift"),
        (BookDriver(TradesAtMost1000), "scale"),
        (BookDriver(LowestIdFirst), "relabel"),
        (BookDriver(OneBookForAll), "interleave"),
        (ForgetsBetweenBatches(TextbookBook), "split"),
    ],
)
def test_a_shared_mistake_breaks_its_relation(monkeypatch, driver, relation):
    monkeypatch.setattr(checks, "ReferenceDriver", lambda: driver)
    assert breach(FLOW, Rules()).relation == relation


def test_the_split_is_put_to_the_engine_too():
    subject = Subject("forgetful", ForgetsBetweenBatches(TextbookBook), Scope())
    assert Comparison(subject).check(FLOW, Rules()) is None
    found = breach(FLOW, Rules(), subject)
    assert (found.relation, found.step) == ("split", 1)


def test_an_engine_that_is_wrong_in_one_batch_too_breaks_no_relation():
    subject = load_engine(SellsMustCross)
    assert Comparison(subject).check(FLOW, Rules())
    assert breach(FLOW, Rules(), subject) is None


def test_a_breach_is_shrunk_saved_and_replayed(twinbook, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checks, "ReferenceDriver", lambda: BookDriver(OneBookForAll))
        run = twinbook("fuzz", "--jobs=1", "--seed=1", "--findings=1", "--time=20", "--json")
        (finding,) = run.json()["findings"]
        assert (run.status, finding["kind"], finding["commands"]) == (1, "metamorphic", 1)
        assert finding["mismatches"][0].startswith("relation interleave:")
        assert run.json()["related"] >= 1
        replayed = twinbook("replay", finding["case"])
        assert replayed.status == 1
        assert "relation interleave:" in replayed.out
    assert twinbook("replay", finding["case"]).status == 0
