"""What the benchmark reports and refuses. Nothing here depends on how fast anything is."""

from pathlib import Path

import numpy as np
import pytest

from twinbook.bench.speed.expected import ExpectedRun
from twinbook.bench.speed.growth import Curve
from twinbook.bench.speed.loads import Load
from twinbook.bench.speed.measuring import Timer
from twinbook.engines import Cancel, Flow, Order, Rules, Side
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.faults import SLOW_FAULTS, TextbookBook
from twinbook.engines.loading import Subject
from twinbook.oracle import EngineValidator

SMALL = ("single-pair-exchange", "--commands=3000", "--rounds=2")


def test_engines_are_timed_side_by_side(twinbook, root):
    python = f"--engine={root}/examples/python/adapter.py:Adapter"
    run = twinbook(
        "bench", *SMALL, "--engine=fast", "--engine=reference", python, "--json", "--plot=p.png"
    )
    results = run.json()
    fast, reference, example = results["engines"]
    assert (run.status, results["commands"], results["fill_commands"]) == (0, 3000, 1000)
    assert results["commands_per_second"] == pytest.approx(np.mean(fast["rounds"]))
    assert reference["ratio"] == reference["commands_per_second"] / fast["commands_per_second"]
    assert {"gtc", "ioc", "cancel", "reduce", "move"} <= fast["nanoseconds_by_kind"].keys()
    assert list(fast["latency_nanoseconds"]) == ["125000", "1000000", "3000000", "5000000"]
    assert "rewritten" in example["remark"] or example["commands"] == 3000
    assert results["share_confirmed_by_reference"] == 1
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_engine_gets_no_speed(twinbook):
    arguments = ("bench", *SMALL, "--engine=fault:wrong-remainder")
    run = twinbook(*arguments)
    assert run.status == 1
    assert "failed verification, so no speed is reported: wrong" in run.out
    assert "/s" not in run.out
    assert twinbook(*arguments, "--json").json()["commands_per_second"] is None


def test_a_fault_that_shows_only_in_the_final_book_fails_too(twinbook):
    Path("flow.csv").write_text("id,side,price,qty\n1,sell,5,3\n2,buy,5,1\n")
    assert (
        "wrong orders in the final book"
        in twinbook("bench", "flow.csv", "--engine=fault:wrong-remainder").out
    )
    assert "2 commands timed" in twinbook("bench", "flow.csv").out


def test_latency_counts_from_when_a_command_was_due():
    class Stalls(FastDriver):
        """Takes no time at all, but for one command that takes a millisecond."""

        def timed(self, flow, hints, interval):
            due = (np.arange(len(flow)) * (interval or 0)).astype(np.int64)
            return self.play(flow), np.array([0, *np.maximum(due + 1, 1_000_000)])

    flow = Flow.of(Cancel(1) for _ in range(2000))
    subject = Subject("stalls", driver := Stalls(), driver.scope)
    timer = Timer(subject, Load("", flow, 0, None), Rules(), ExpectedRun(flow, Rules(), False))
    histogram = timer.latency(1_000_000)
    assert histogram.get_value_at_percentile(50) == 1
    assert histogram.get_value_at_percentile(75) == pytest.approx(500_000, rel=0.01)


def test_a_paced_command_is_not_begun_early():
    flow = Flow.of(Cancel(1) for _ in range(50))
    _, stamps = FastDriver().timed(flow, None, 20_000)
    assert (stamps[1:] - stamps[0] >= np.arange(50) * 20_000).all()


@pytest.mark.parametrize(
    ("cost", "is_linear"),
    [
        (lambda n: 50, False),
        (lambda n: 20 * np.log2(n), False),
        (lambda n: 30 if n < 300_000 else 400, False),  # falls out of the cache
        (lambda n: 5_000 + 0.1 * n, True),
        (lambda n: n * n, True),
    ],
)
def test_what_counts_as_linear(cost, is_linear):
    sizes = (1_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
    assert Curve("", "", {size: cost(size) for size in sizes}).is_linear == is_linear


def test_growth_times_every_operation_in_both_shapes(twinbook):
    (fast,) = twinbook("bench", "growth", "--largest=10000", "--json", "--plot=g.svg").json()[
        "engines"
    ]
    assert {(curve["operation"], curve["shape"]) for curve in fast["curves"]} == {
        (operation, shape)
        for operation in ("place", "reduce", "replace", "cancel", "match")
        for shape in ("many levels", "one level")
    }
    assert all(list(curve["nanoseconds"]) == ["1000", "3000", "10000"] for curve in fast["curves"])
    assert "<svg" in Path("g.svg").read_text()
    assert (
        "failed verification" in twinbook("bench", "growth", "--engine=fault:wrong-remainder").out
    )


@pytest.mark.parametrize("fault", SLOW_FAULTS)
def test_a_slow_fault_gives_right_answers(fault):
    flow = [Order(id=n, side=Side.SELL, price=5 + n % 3, qty=2) for n in range(9)]
    flow += [Cancel(4), Order(id=9, side=Side.BUY, price=6, qty=9)]
    assert issubclass(SLOW_FAULTS[fault], TextbookBook)
    assert EngineValidator(engine=f"fault:{fault}").run(flow)
