"""Bugs in the slots that hold orders: a generation that wraps, and ids that collide in a table."""

import math

import pytest

from twinbook.bench.power.shortest_flows import shortest_flow
from twinbook.engines import Limits, Rules
from twinbook.engines.compiled.codes import EventKind, Op
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.faults import FAULTS
from twinbook.engines.loading import load_engine
from twinbook.engines.model.scope import Scope
from twinbook.fuzz.streams.profiles import ID_CHURN, PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.shrinking.shrinker import shrink


def pooled(generations, reuses_oldest):
    terms = {"generations": generations, "reuses_oldest": reuses_oldest}
    return type("Pooled", (FAULTS["generation-wraps"],), terms)


def first_failure(engine, seed, streams):
    comparison, schedule = Comparison(load_engine(engine)), Schedule(seed, Rules(), [ID_CHURN])
    for flow, rules, *_ in map(schedule.stream, range(streams)):
        if found := comparison.check(flow, rules):
            return comparison, flow[: found.step + 1], found
    raise AssertionError("no stream failed")


def shrunk(comparison, flow, found):
    def fails_at(flow, rules):
        again = comparison.check(flow, rules)
        return again.step if again and again.symptom == found.symptom else None

    return shrink(flow, Rules(), fails_at, math.inf).flow


@pytest.mark.parametrize("reuses_oldest", [False, True], ids=["lifo", "fifo"])
@pytest.mark.parametrize("generations", [16, 32, 64, 100, 128, 256])
def test_a_generation_that_wraps_is_found_in_the_first_streams(generations, reuses_oldest):
    _, flow, found = first_failure(pooled(generations, reuses_oldest), seed=1, streams=2)
    assert (found.kind, flow.rows["op"][-1]) == ("outcome", Op.CANCEL)


def test_so_is_one_in_a_ring_of_slots():
    assert first_failure("fault:generation-wraps-in-ring", seed=1, streams=4)


@pytest.mark.parametrize(("fault", "seed"), [("generation-wraps", 1), ("amend-erases-shifted-slot", 4)])  # fmt: skip
def test_they_shrink_to_the_shortest_flows_known(fault, seed):
    flow = shrunk(*first_failure(f"fault:{fault}", seed, streams=4))
    assert len(flow) == len(shortest_flow(fault).commands)


def test_a_default_run_soon_has_an_amendment_fill_a_maker_that_collides_with_it():
    """Under a hash that the generator knows nothing of, for 16,384 slots."""
    home, found = FAULTS["amend-erases-shifted-slot"]().home, 0
    turns = sum(profile.weight for profile in PROFILES.values())
    for seed in range(10):
        schedule, pairs = Schedule(seed, Rules(), list(PROFILES)), []
        for number in (round * turns - last for round in range(1, 5) for last in (2, 1)):
            flow, _, profile, _ = schedule.stream(number)
            assert profile == ID_CHURN
            events = FastDriver().play(flow).events
            by_amendment = flow.rows["op"][events["step"]] != Op.PLACE
            pairs += events[by_amendment & (events["kind"] == EventKind.TRADE)][["id", "maker"]].tolist()  # fmt: skip
        found += any(home(taker) == home(maker) for taker, maker in pairs)
    assert found >= 8


@pytest.mark.parametrize(
    "limits",
    [
        Limits(min_id=500, max_id=900, min_price=70, max_price=71, max_qty=6, max_resting=3),
        Limits(max_id=1, min_price=5, max_price=5, max_qty=1, max_resting=1),
        Limits(min_id=2**63 - 99, min_price=10**18 - 1),
        Limits(without=["unordered_ids", "move", "reduce", "unknown_ids"]),
        Limits(without=["dead_ids", "crossing_replace"]),
        Limits(without=["cancel", "replace", "move", "reduce"]),
    ],
)
def test_streams_keep_within_limits(limits):
    wide = Schedule(1, Rules(), [ID_CHURN], Scope())
    for number in range(4):
        flow, rules, *_ = wide.stream(number, within=limits)
        assert len(flow) > 500
        assert Classifier(limits).first_outside(flow, rules) is None


def test_streams_keep_out_of_what_is_avoided():
    avoided = Feature.REPLACE | Feature.CROSSES
    schedule, classifier = Schedule(1, Rules(), [ID_CHURN]), Classifier(Limits())
    free, steered = (
        classifier.classify(*schedule.stream(0, s)[:2]).features for s in ([], [avoided])
    )
    assert (free & avoided == avoided).any()
    assert not (steered & avoided == avoided).any()
