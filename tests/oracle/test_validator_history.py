"""A call of the validator does the same work whatever came before, and times are not ids."""

import itertools
import random

import pytest

from twinbook.bench.speed.per_call import steady_flow
from twinbook.engines import Cancel, Clock, Flow, Limits, Rules
from twinbook.engines.errors import EventFlood, InputError
from twinbook.engines.faults import TextbookBook
from twinbook.engines.loading import load_engine
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator
from twinbook.oracle.coverage import classifier
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.examples.notation import buy, sell

MILLISECONDS, NANOSECONDS = 1_797_730_000_123, 1_797_730_000_123_456_789


@pytest.fixture
def played(monkeypatch):
    """The number of commands in each run of any book that the validator keeps."""
    counts = []

    def count(owner, name, length):
        real = getattr(owner, name)

        def counted(*arguments, **keywords):
            counts.append(length(arguments))
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counted)

    count(classifier, "classify_rows", lambda arguments: len(arguments[3]))
    count(ReferenceDriver, "_play", lambda arguments: len(arguments[1]))
    count(ReferenceOrderBook, "submit", lambda arguments: 1)
    return counts


def work_after(history, played, engine):
    validator = EngineValidator(engine=engine, limits=Limits(without="dead_ids"))
    flow = steady_flow(10)
    validator.run(itertools.islice(flow, 10 + history))
    validator.submit(next(flow))
    played.clear()
    for command in itertools.islice(flow, 6):
        assert validator.can_send(command)
        result = validator.submit(command)
    validator.run(itertools.islice(flow, 2))
    with pytest.raises(InputError, match="dead_ids"):
        validator.run([sell(10**6, 500, 1), Cancel(1)])
    return sum(played), result


@pytest.mark.parametrize("engine", [TextbookBook, "fault:depth-view-garbled"])
def test_a_call_plays_as_much_after_a_long_history_as_after_a_short_one(played, engine):
    short, _ = work_after(100, played, engine)
    long, result = work_after(2000, played, engine)
    assert 0 < short == long < 50
    assert result.passed == (engine is TextbookBook)


def test_a_later_disagreement_is_worded_and_placed():
    validator = EngineValidator(engine="fault:trade-at-taker-price")
    assert not validator.run([sell(1, 5, 9), buy(2, 6, 1)])
    assert validator.run([sell(id, 9, 1) for id in range(10, 40)])
    result = validator.run([buy(3, 5, 1), buy(4, 7, 1)])
    assert (result.kind, result.step, result.command) == ("trades", 1, buy(4, 7, 1))
    assert result.mismatches == ["trade 0 price: engine=7, reference=5"]


def test_a_later_disagreement_is_confirmed_by_the_interpreted_reference():
    validator = EngineValidator()
    validator._comparison.reference.reset(Rules(max_qty=4))
    assert [validator.add_order(sell(id, 9, 5)).kind for id in (1, 2)] == ["reference"] * 2


@pytest.mark.parametrize("seed", range(3))
def test_it_refuses_just_what_a_survey_of_the_whole_history_does(seed):
    without = ["reused_ids", "unknown_ids", "replace_after_fill", "crossing_replace", "cancel_stop"]
    limits, rng = Limits(without=without, max_resting=150), random.Random(seed)
    validator, classifier = EngineValidator(limits=limits), Classifier(limits)
    schedule = Schedule(seed, Rules(), ["deep-queues", "many-symbols", "all-types"])
    commands = itertools.chain.from_iterable(schedule.stream(n).flow for n in range(12))
    kept, refusals = [], 0
    while batch := list(itertools.islice(commands, rng.choice((1, 2, 9)))):
        whole = Flow.of([Clock(0), *kept, *batch])
        if outside := classifier.first_outside(whole, Rules()):
            with pytest.raises(InputError, match=f"command {outside[0] - len(kept) - 1} "):
                validator.run(batch)
            refusals += 1
        else:
            assert validator.run(batch)
            kept += batch
    assert refusals > 20
    assert list(validator.history) == kept


def test_a_refused_batch_leaves_no_trace():
    validator = EngineValidator(limits=Limits(without=["dead_ids", "unordered_ids"]))
    validator.add_order(sell(1, 5, 1))
    with pytest.raises(InputError, match="command 3"):
        validator.run([buy(2, 5, 1), sell(9, 6, 1), sell(10, 6, 1, symbol="new"), Cancel(1)])
    assert not validator.can_send(Cancel(9))
    assert validator.run([sell(2, 5, 1), Cancel(1)])
    assert list(validator.history.symbols) == [0]


def test_a_flood_of_trades_leaves_no_trace():
    validator = EngineValidator(limits=Limits(without="dead_ids"))
    validator.add_order(sell(1, 5, 10**9, display=1))
    with pytest.raises(EventFlood):
        validator.add_order(buy(2, 5, 10**9))
    assert validator.cancel_order(1).outcome.events[0].qty == 10**9


class Expiring:
    supports = ("expiry",)

    def __init__(self):
        self.book = TextbookBook()

    def add_order(self, id, is_buy, price, qty, expires):
        return self.book.submit((buy if is_buy else sell)(id, price, qty, expires=expires)).trades

    def set_clock(self, time):
        self.book.submit(Clock(time))

    def orders(self, side):
        return [(o.id, o.price, o.qty) for o in self.book.orders(side)]


@pytest.mark.parametrize("now", [MILLISECONDS, NANOSECONDS])
def test_a_time_since_1970_is_accepted(now):
    validator = EngineValidator(engine=Expiring())
    flow = Flow.of([Clock(now), sell(1, 5, 1, expires=now + 1)])
    assert validator.run(flow)
    assert validator.set_clock(now + 1).outcome.events[0].id == 1
    classifier = Classifier(load_engine(Expiring()).scope.limits)
    assert classifier.first_outside(flow, Rules()) is None
    assert len(classifier.admitted(flow, Rules())) == 2


def test_max_time_limits_times_and_says_so():
    validator = EngineValidator(limits=Limits(max_time=99))
    assert [validator.can_send(sell(500, 1, 1, expires=t)) for t in (99, 100)] == [True, False]
    with pytest.raises(InputError, match="max_time=99"):
        validator.set_clock(100)


@pytest.mark.parametrize(
    ("max_time", "least", "most"),
    [(None, MILLISECONDS, 2**53 - 1), (2**63 - 1, NANOSECONDS, 2**63 - 1), (500, 500, 500)],
)
def test_made_up_times_are_large_but_by_default_fit_in_a_double(max_time, least, most):
    scope = load_engine(Expiring(), Limits(max_time=max_time)).scope
    schedule = Schedule(1, Rules(), ["expiry"], scope)
    classifier = Classifier(scope.limits)
    flows = [schedule.stream(number).flow for number in range(200)]
    flows += [classifier.admitted(Flow.of(e.commands), Rules()) for e in EXAMPLES]
    assert least <= max(flow.rows["time"].max(initial=0) for flow in flows) <= most
