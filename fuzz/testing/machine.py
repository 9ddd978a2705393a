"""A Hypothesis state machine that draws each command in view of the book as it stands."""

import itertools
import time
from pathlib import Path
from typing import Any, ClassVar

import attrs
import hypothesis
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from twinbook.engines.model.commands import Cancel, Clock, Command, Move, Reduce, Replace, Side
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.terms import LATER_TERMS
from twinbook.engines.model.views import RestingOrder
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.fuzz import strategies
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher, SearchResult
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.steering import StreamAvoidance
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM
from twinbook.oracle.coverage.bounds import latest_time
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.validator import EngineValidator
from twinbook.oracle.verdict.tally import Tally

_NUDGES = st.sampled_from([0, -1, 1])


class _SharedState:
    """What the runs of one machine class share."""

    def __init__(self, searcher: Searcher) -> None:
        self.searcher, self.settings = searcher, searcher.harness.settings
        self.validator = EngineValidator(engine=self.settings.engine, limits=self.settings.limits)
        self.tally, self.limits = Tally(), searcher.harness.subject.scope.limits
        self.terms = [term.name for term in LATER_TERMS if term.feature not in self.limits.without]

    def finding(self) -> Finding | None:
        """Save and shrink the failure that the validator has just met."""
        flow, rules = self.validator.history, self.validator.rules
        found = self.searcher.harness.comparison.check(flow, rules)
        found = found or Divergence(len(flow) - 1, NONDETERMINISM, len(flow) - 1)
        origin = {"seed": self.settings.seed, "profile": "hypothesis"}
        return self.searcher.triage.sort(flow, rules, found, StreamAvoidance(), origin)


class OrderBookMachine(RuleBasedStateMachine):
    """Subclass it and give pytest its `TestCase`. A failure is saved as a case."""

    engine: ClassVar[Any] = "fast"
    book_rules: ClassVar[Rules | None] = None
    """With None, each run draws its own."""
    cases: ClassVar[str | Path] = "regressions"

    _shared: ClassVar[_SharedState]

    def __init__(self) -> None:
        super().__init__()
        machine = type(self)
        if "_shared" not in vars(machine):
            settings = Settings(
                engine=machine.engine, rules=self.book_rules, cases=Path(self.cases)
            )
            machine._shared = _SharedState(Searcher(Harness(settings)))
        self._is_over = False

    @initialize(data=st.data())
    def open_book(self, data: st.DataObject) -> None:
        fixed = self._shared.searcher.harness.search_rules
        self._rules = fixed or data.draw(strategies.rules(), "rules")
        if not fixed and not self._shared.limits.has_allocation("pro_rata"):
            self._rules = self._rules.changed({"allocation": "fifo"})
        self._book = ReferenceOrderBook(self._rules)
        self._sent: list[Command] = []
        self._shared.validator.reset(self._rules)
        self._shared.tally.flows += 1

    def _resting(self) -> list[RestingOrder]:
        return self._book.orders(Side.BUY) + self._book.orders(Side.SELL)

    def _send(self, command: Command) -> None:
        if self._is_over or not self._shared.validator.can_send(command):
            return
        limits = self._shared.limits
        if getattr(command, "time", getattr(command, "expires", 0) or 0) > latest_time(limits):
            return
        if strategies.overfills_an_iceberg(self._sent, command):
            return
        self._sent.append(command)
        outcome, tally = self._book.submit(command), self._shared.tally
        tally.commands += 1
        tally.books += 1
        tally.rejected += not outcome.accepted
        tally.trades += len(outcome.trades)
        result = self._shared.validator.submit(command)
        # After any failure the two books differ, and the rest of this run would mean nothing.
        self._is_over = not result.passed
        finding = self._shared.finding() if self._is_over else None
        if finding and not finding.case.known:
            raise AssertionError(finding_text(finding, self._shared.settings.replay_flags()))

    @rule(data=st.data())
    def place(self, data: st.DataObject) -> None:
        orders = strategies.orders(self._rules, also=self._shared.terms)
        for order in data.draw(st.lists(orders, min_size=1, max_size=4)):
            self._send(order)

    @rule(data=st.data())
    def send_anything(self, data: st.DataObject) -> None:
        symbol = data.draw(st.integers(0, 1))
        self._send(data.draw(strategies.commands(self._rules, symbol, self._shared.terms)))

    @rule(step=st.integers(0, 3))
    def let_time_pass(self, step: int) -> None:
        now = max([0, *(command.time for command in self._sent if isinstance(command, Clock))])
        self._send(Clock(now + step))

    @precondition(lambda self: self._resting())
    @rule(data=st.data(), nudge=_NUDGES)
    def take_exactly(self, data: st.DataObject, nudge: int) -> None:
        """An order for just the first few makers of a side, or one lot either way."""
        side = data.draw(st.sampled_from([side for side in Side if self._book.orders(side)]))
        makers = self._book.orders(side)
        makers = makers[: data.draw(st.integers(1, len(makers)))]
        order = data.draw(strategies.orders(self._rules, also=self._shared.terms))
        cost = sum(maker.price * maker.qty for maker in makers)
        self._send(
            attrs.evolve(
                order,
                side=side.opposite,
                price=None if order.price is None else makers[-1].price,
                qty=sum(maker.qty for maker in makers) + nudge,
                budget=None if order.budget is None else cost + data.draw(_NUDGES),
                reserve=None,
                display=None,
            )
        )

    @precondition(lambda self: self._resting())
    @rule(data=st.data(), nudge=_NUDGES)
    def amend_a_resting_order(self, data: st.DataObject, nudge: int) -> None:
        order = data.draw(st.sampled_from(self._resting()))
        price = data.draw(st.just(order.price) | strategies.prices(self._rules))
        qty = data.draw(st.just(order.qty + nudge) | strategies.quantities(self._rules))
        id = order.id
        choices: list[Command]
        choices = [Cancel(id), Reduce(id, qty), Replace(id, price, qty), Move(id, price)]
        self._send(data.draw(st.sampled_from(choices)))


def run_machine(searcher: Searcher, seed: int, seconds: float) -> SearchResult:
    """Run the machine until it fails or the time is up."""
    shared = _SharedState(searcher)
    shared.validator.compare_states()
    deadline = time.monotonic() + seconds
    options = hypothesis.settings(
        max_examples=max(5, min(100, round(2 * seconds))),
        stateful_step_count=40,
        deadline=None,
        database=None,
        derandomize=False,
        # Cases take the place of its example database, and twinbook's shrinker of its own.
        phases=[hypothesis.Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )

    try:
        # Hypothesis has no time budget, so it is run again and again, a few examples at a time.
        for batch in itertools.count():
            machine: Any = type("Machine", (OrderBookMachine,), {"_shared": shared})
            run_state_machine_as_test(hypothesis.seed(f"{seed}/{batch}")(machine), settings=options)
            if time.monotonic() > deadline:
                break
    except (AssertionError, hypothesis.errors.Flaky):
        if not searcher.triage.bugs:
            raise
    finally:
        shared.validator.close()
    return SearchResult(tally=shared.tally, findings=searcher.new_findings())
