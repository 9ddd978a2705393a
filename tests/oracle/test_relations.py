"""Each relation is tripped by a mistake that a second engine could share."""

import attrs
import pytest

from twinbook.engines import Order, Outcome, Rules, Side
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.faults import TextbookBook
from twinbook.engines.loading import Subject, load_engine
from twinbook.engines.scope import Scope
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.relations import Relations
from twinbook.oracle.replay import Replay


class SellsAreStrict(TextbookBook):
    def crosses(self, side, limit, price):
        return super().crosses(side, limit, price) and (side is Side.BUY or limit != price)


class RefusesRoundPrices(TextbookBook):
    def submit(self, command):
        is_round = isinstance(command, Order) and command.price and command.price % 10 == 0
        return Outcome() if is_round else super().submit(command)


class TradesOneLotAtATime(TextbookBook):
    def trade_qty(self, taker, maker):
        qty = super().trade_qty(taker, maker)
        return 1 if qty == 2 else qty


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

    def play(self, flow, looks, hints=None):
        self.reset(self.rules)
        return super().play(flow, looks)


def streams(profiles=("tight-spread",), count=20):
    return [stream[:2] for stream in map(Schedule(1, None, profiles).stream, range(count))]


def test_the_reference_keeps_every_relation():
    relations = Relations(Comparison(load_engine("fast")))
    short = [name for name, profile in PROFILES.items() if profile.length]
    assert {relations.broken(*stream) for stream in streams(short, 300)} == {None}


@pytest.mark.parametrize(
    ("driver", "relation"),
    [
        (BookDriver(SellsAreStrict), "mirror"),
        (BookDriver(RefusesRoundPrices), "shift"),
        (BookDriver(TradesOneLotAtATime), "scale"),
        (BookDriver(LowestIdFirst), "relabel"),
        (BookDriver(OneBookForAll), "interleave"),
        (ForgetsBetweenBatches(TextbookBook), "split"),
    ],
)
def test_a_shared_mistake_breaks_its_relation(driver, relation):
    relations = Relations(Comparison(load_engine("fast")), driver)
    assert relation in {(relations.broken(*stream) or "").partition(":")[0] for stream in streams()}


def test_a_broken_relation_is_shrunk_saved_and_replayed(tmp_path):
    comparison = Comparison(Subject("forgetful", ForgetsBetweenBatches(TextbookBook), Scope()))
    maker, relations = CaseMaker(comparison, CaseFolder(tmp_path), 60, True), Relations(comparison)
    flow, rules = streams()[0]
    finding = relations.save(maker, flow, rules, relations.broken(flow, rules), {})
    assert (finding.case.kind, len(finding.case.commands)) == ("metamorphic", 2)
    assert list(tmp_path.iterdir()) == [finding.path]
    for engine, findings in ((comparison, 1), (Comparison(load_engine("fast")), 0)):
        replay = Replay(attrs.evolve(maker, comparison=engine), Rules, "fast")
        replay.case(finding.path)
        assert len(replay.findings) == findings


def test_a_run_says_how_many_flows_it_transformed(twinbook):
    assert twinbook("fuzz", "--jobs=1", "--commands=1", "--json").json()["related"] == 1
