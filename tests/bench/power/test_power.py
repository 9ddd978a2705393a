"""The fuzzer's power, on fixed seeds. Budgets are counts of streams, a little over what it takes."""

import math

import attrs
import pytest

from twinbook.bench.power.baseline import uniform_flows
from twinbook.bench.power.faults import MISSED, SearchCost, SearchCosts, find_fault
from twinbook.bench.power.shortest_flows import LONG, shortest_flow
from twinbook.engines.faults import FAULTS
from twinbook.fuzz.streams.profiles import PROFILES

# To shrink these takes a clock, or luck.
UNSTEADY = ("self-deadlock", "nondeterministic-output")
ADVANCED = [name for name, fault in FAULTS.items() if fault.__module__.endswith(("icebergs", "stops", "expiry", "pro_rata")) and name not in LONG]  # fmt: skip
SHALLOW = [name for name in FAULTS if name not in (*LONG, *UNSTEADY, *ADVANCED)]
ALIASING = ("container-delete-corrupts", "distinct-prices-alias", "id-truncated")
STREAMS_FOR_SHALLOW, STREAMS_FOR_ADVANCED = 130, 900
AIMED_BY = {"alias": (ALIASING, 150), "aimed": (["fok-tolerance"], 650)}
STREAMS_AT_SCALE = {
    "sweep-cut-short": 60,
    "level-table-full": 120,
    "id-counter-wraps": 200,
    "cascade-cut-short": 350,
}


def streams_to_find(faults, seeds, budget):
    """In all. Endless if the budget runs out."""
    spent = 0
    for fault in faults:
        for seed in seeds:
            spent += find_fault(fault, seed, streams=budget - spent)[0].streams
    return spent


def test_the_shallow_faults_shrink_to_the_shortest_flows_known():
    excess = {}
    for fault in SHALLOW:
        cost, case = find_fault(fault, seed=2, streams=600, shrinking=math.inf)
        assert cost != MISSED, fault
        if extra := len(case.commands) - len(shortest_flow(fault).commands):
            excess[fault] = extra
    # Shrinking keeps the kind of failure, and a wrong trade can take one more than a wrong book.
    assert len(excess) <= 2, excess
    assert set(excess.values()) <= {1}, excess


def test_the_shallow_faults_are_found_soon():
    assert streams_to_find([*SHALLOW, *UNSTEADY], [1], STREAMS_FOR_SHALLOW) < math.inf


def test_faults_in_the_further_order_types_are_found_soon_and_shrunk():
    spent = 0
    for fault in ADVANCED:
        cost, case = find_fault(
            fault, seed=2, streams=STREAMS_FOR_ADVANCED - spent, shrinking=math.inf
        )
        assert cost != MISSED, fault
        assert len(case.commands) <= len(shortest_flow(fault).commands) + 2, fault
        spent += cost.streams


@pytest.mark.parametrize("knob", AIMED_BY)
def test_faults_that_need_aim_are_found_soon(knob):
    faults, budget = AIMED_BY[knob]
    assert streams_to_find(faults, range(1, 11), budget) < math.inf


@pytest.mark.parametrize(("fault", "budget"), STREAMS_AT_SCALE.items())
def test_a_threshold_is_crossed_soon(fault, budget):
    assert streams_to_find([fault], [1], budget) < math.inf


@pytest.mark.parametrize("knob", AIMED_BY)
def test_without_that_aim_the_budget_is_broken(monkeypatch, knob):
    for name, profile in list(PROFILES.items()):
        blunt = attrs.evolve(profile, choices=profile.choices | {knob: (0,)})
        monkeypatch.setitem(PROFILES, name, blunt)
    faults, budget = AIMED_BY[knob]
    assert streams_to_find(faults, range(1, 11), budget) == math.inf


def test_without_growing_streams_the_budget_is_broken(monkeypatch):
    for name in [name for name, profile in PROFILES.items() if not profile.length]:
        monkeypatch.setitem(PROFILES, name, attrs.evolve(PROFILES[name], weight=0))
    budget = STREAMS_AT_SCALE["level-table-full"]
    assert streams_to_find(["level-table-full"], [1], budget) == math.inf


def test_the_table_measures_what_a_default_run_does(twinbook):
    fault = "fok-wrongly-killed"
    run = twinbook("fuzz", f"--engine=fault:{fault}", "--seed=1", "--findings=1", "--jobs=1", "--json").json()  # fmt: skip
    table = twinbook("bench", "faults", f"--fault={fault}", "--seeds=1", "--baseline-time=50ms", "--json")  # fmt: skip
    (row,) = table.json()["faults"]
    assert table.status == 0
    assert row["median"]["commands"] == run["commands"]
    assert row["case_sizes"] == [run["findings"][0]["commands"]]
    assert (row["found"], row["baseline"]["found"]) == (1, 0)


def test_a_miss_is_named_and_sets_the_status(twinbook):
    run = twinbook("bench", "faults", "--fault=queue-full", "--seeds=1", "--time=50ms", "--baseline-time=1ms")  # fmt: skip
    assert run.status == 1
    assert "Found on every seed within 0.05 s: 0 of 1" in run.out
    assert "Missed: queue-full" in run.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["faults", "--fault=nothing"], "no fault named 'nothing'"),
        (["faults", "--time=soon"], "'soon' is not a time"),
        (["faults", "--engine=fast"], "--engine is not for"),
        (["growth", "--seeds=2"], "--seeds is only for"),
    ],
)
def test_bad_usage_is_refused(twinbook, arguments, words):
    run = twinbook("bench", *arguments)
    assert run.status == 2
    assert words in run.err


def test_a_miss_cannot_flatter_the_median():
    quick, slow = SearchCost(1, 1, 1), SearchCost(9, 9, 9)
    assert SearchCosts((quick, MISSED)).median == MISSED
    mostly = SearchCosts((quick, MISSED, slow))
    assert (mostly.found, mostly.median, mostly.worst) == (2, slow, MISSED)


def test_the_baseline_is_uniform_limit_orders():
    orders = [order for flow, _ in zip(uniform_flows(1), range(6), strict=False) for order in flow]
    assert {order.owner for order in orders} == set(range(1, 11))
    assert {order.price for order in orders} == set(range(9_900, 10_101))
    assert {order.qty for order in orders} == set(range(1, 1_001))
    assert {(order.side, order.tif) for order in orders} == {("buy", "gtc"), ("sell", "gtc")}
