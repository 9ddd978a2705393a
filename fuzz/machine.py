"""A Hypothesis state machine that draws each command in view of the book as it stands."""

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

from twinbook.engines.model import Cancel, Command, Move, Reduce, Replace, RestingOrder, Side
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.rules import Rules
from twinbook.fuzz import strategies
from twinbook.fuzz.search import Haul, case_maker
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.display import finding_text
from twinbook.oracle.comparison import Divergence
from twinbook.oracle.validator import EngineValidator

_NUDGES = st.sampled_from([0, -1, 1])


class _Hunt:
    """What the runs of one machine class share."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.validator = EngineValidator(engine=settings.engine)
        self.haul = Haul()

    def failure_text(self, kind: str) -> str:
        """Save and shrink the first failure. Later ones are Hypothesis shrinking that same one."""
        if not self.haul.findings:
            flow, rules = self.validator.history, self.validator.rules
            found = Divergence(len(flow) - 1, kind, suspect_from=0)
            origin = {"seed": self.settings.seed, "profile": "hypothesis"}
            self.haul.findings.append(case_maker(self.settings).make(flow, rules, found, origin))
        return finding_text(self.haul.findings[0], self.settings.replay_flags())


class _TimeIsUp(BaseException):
    """Not an Exception, so that Hypothesis lets it through and does not take it for a failure."""


class OrderBookMachine(RuleBasedStateMachine):
    """Subclass it and give pytest its `TestCase`. A failure is saved as a case."""

    engine: ClassVar[Any] = "fast"
    book_rules: ClassVar[Rules | None] = None
    """With None, each run draws its own."""
    cases: ClassVar[str | Path] = "regressions"

    _hunt: ClassVar[_Hunt]

    def __init__(self) -> None:
        super().__init__()
        machine = type(self)
        if "_hunt" not in vars(machine):
            settings = Settings(
                engine=machine.engine, rules=self.book_rules, cases=Path(self.cases)
            )
            machine._hunt = _Hunt(settings)

    @initialize(data=st.data())
    def open_book(self, data: st.DataObject) -> None:
        self._rules = self._hunt.settings.rules or data.draw(strategies.rules(), "rules")
        self._book = ReferenceOrderBook(self._rules)
        self._hunt.validator.reset(self._rules)
        self._hunt.haul.tally.flows += 1

    def _resting(self) -> list[RestingOrder]:
        return self._book.orders(Side.BUY) + self._book.orders(Side.SELL)

    def _send(self, command: Command) -> None:
        outcome, tally = self._book.submit(command), self._hunt.haul.tally
        tally.commands += 1
        tally.books += 1
        tally.rejected += not outcome.accepted
        tally.trades += len(outcome.trades)
        result = self._hunt.validator.submit(command)
        if result.kind:
            raise AssertionError(self._hunt.failure_text(result.kind))

    @rule(data=st.data())
    def place(self, data: st.DataObject) -> None:
        for order in data.draw(st.lists(strategies.orders(self._rules), min_size=1, max_size=4)):
            self._send(order)

    @rule(data=st.data())
    def send_anything(self, data: st.DataObject) -> None:
        self._send(data.draw(strategies.commands(self._rules, data.draw(st.integers(0, 1)))))

    @precondition(lambda self: self._resting())
    @rule(data=st.data(), nudge=_NUDGES)
    def take_exactly(self, data: st.DataObject, nudge: int) -> None:
        """An order for just the first few makers of a side, or one lot either way."""
        side = data.draw(st.sampled_from([side for side in Side if self._book.orders(side)]))
        makers = self._book.orders(side)
        makers = makers[: data.draw(st.integers(1, len(makers)))]
        order = data.draw(strategies.orders(self._rules))
        cost = sum(maker.price * maker.qty for maker in makers)
        self._send(
            attrs.evolve(
                order,
                side=side.opposite,
                price=None if order.price is None else makers[-1].price,
                qty=sum(maker.qty for maker in makers) + nudge,
                budget=None if order.budget is None else cost + data.draw(_NUDGES),
                reserve=None,
            )
        )

    @precondition(lambda self: self._resting())
    @rule(data=st.data(), nudge=_NUDGES)
    def amend_a_resting_order(self, data: st.DataObject, nudge: int) -> None:
        order = data.draw(st.sampled_from(self._resting()))
        price = data.draw(st.just(order.price) | strategies.prices(self._rules))
        qty = data.draw(st.just(order.qty + nudge) | strategies.quantities(self._rules))
        id = order.id
        choices: list[Command] = [
            Cancel(id),
            Reduce(id, qty),
            Replace(id, price, qty),
            Move(id, price),
        ]
        self._send(data.draw(st.sampled_from(choices)))


def run_machine(settings: Settings) -> Haul:
    """Run the machine until it fails or the time is up."""
    hunt = _Hunt(settings)
    hunt.validator.compare_states()
    deadline = time.monotonic() + settings.seconds
    machine: Any = type("Machine", (OrderBookMachine,), {"_hunt": hunt})
    options = hypothesis.settings(
        max_examples=10**9,
        stateful_step_count=40,
        deadline=None,
        database=None,
        derandomize=False,
        # Cases take the place of its example database, and twinbook's shrinker of its own.
        phases=[hypothesis.Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )

    def make() -> Any:
        if time.monotonic() > deadline and hunt.haul.tally.commands:
            raise _TimeIsUp
        return machine()

    try:
        run_state_machine_as_test(hypothesis.seed(settings.seed)(make), settings=options)  # type: ignore[arg-type]
    except _TimeIsUp:
        pass
    except (AssertionError, hypothesis.errors.Flaky):
        if not hunt.haul.findings:
            raise
    return hunt.haul
