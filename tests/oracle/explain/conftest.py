from contextlib import closing

import attrs
import pytest

from twinbook.bench.power.shortest_flows import shortest_flow
from twinbook.engines import Flow, Limits, Rules, load_engine
from twinbook.oracle import Comparison
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.failure import Failure, examine


@pytest.fixture
def fault_case():
    """The case of a planted fault's shortest flow, or of other commands."""

    def make(fault, commands=None, ignore=(), **changes):
        shortest, rules = shortest_flow(fault)
        subject = load_engine(f"fault:{fault}", Limits(ignore=ignore))
        with closing(subject.driver):
            failure = examine(Comparison(subject), Flow.of(commands or shortest), rules)
        return attrs.evolve(case_of(failure, {}, True), **changes)

    return make


@pytest.fixture
def misread_case():
    """The case of an engine that follows other rules, or takes the commands for other ones."""

    def make(commands, rules=(), its_rules=None, its_commands=None):
        rules = Rules(**dict(rules))
        theirs = rules if its_rules is None else Rules(**its_rules)
        actual = authoritative_answer(Flow.of(its_commands or commands), theirs)
        return case_of(Failure(Flow.of(commands), rules, "orders", actual=actual), {}, True)

    return make
