import subprocess
import sys

import pytest

from twinbook.bench.power.shortest_flows import shortest_flow
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.oracle.compare.comparison import Comparison


@pytest.mark.parametrize("name", FAULTS)
def test_the_shortest_flow_fails_on_the_fault_at_its_last_command_and_not_without_it(name):
    commands, rules = shortest_flow(name)
    flow = Flow.of(commands)
    assert Comparison(load_engine(TextbookBook)).check(flow, rules) is None
    subject = load_engine(f"fault:{name}", allowance=ResourceLimits(seconds=0.3))
    comparison = Comparison(subject)
    try:
        assert isinstance(subject.driver, IsolatedDriver) == (name == "self-deadlock")
        assert comparison.check(flow[:-1], rules) is None
        runs = 50 if name == "nondeterministic-output" else 1
        found = next(filter(None, (comparison.check(flow, rules) for _ in range(runs))), None)
    finally:
        subject.driver.close()
    assert found.step == len(flow) - 1
    breakdowns = {"self-deadlock": "hang", "empty-side-crash": "exception", "sweep-overflows-stack": "exception"}  # fmt: skip
    assert (found.engine_failure and found.engine_failure.kind) == breakdowns.get(name)


def test_each_fault_describes_itself_in_one_line():
    assert len(FAULTS) >= 80
    for fault in FAULTS.values():
        assert fault.__doc__.endswith(".")
        assert "\n" not in fault.__doc__


def test_a_number_too_large_for_a_transcript_is_a_finding():
    class Overflowing(TextbookBook):
        def best_price(self, side, symbol=0):
            return 2**63

    commands, rules = shortest_flow("price-wraps")
    found = Comparison(load_engine(Overflowing)).check(Flow.of(commands), rules)
    assert (found.step, found.kind) == (0, "exception")


def test_the_faults_load_without_numba():
    script = "import sys, twinbook.engines.faults; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
