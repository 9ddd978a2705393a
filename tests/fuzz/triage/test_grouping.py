"""A failure is put down to a bug only on evidence, and avoiding a bug leaves the rest in reach."""

import random
import shutil
import subprocess

import attrs
import pytest

from twinbook.engines import Cancel, Clear, Flow, Limits, Order, Rules, Trade
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.steering import StreamAvoidance
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.reproducer import traced
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.explain.wording import command_words

PLAIN = Limits(without=["iceberg", "stop", "expiry", "symbols", "owner", "invalid"])


def search(engine, folder, streams=60, seed=1, **settings):
    usual = {"profiles": ("mixed",), "rules": Rules(), "limits": PLAIN}
    with Harness(Settings(engine=engine, cases=folder, seed=seed, **usual | settings)) as harness:
        searcher = Searcher(harness)
        searched = searcher.search(range(streams), 600)
        return (
            [bug.finding for bug in searcher.triage.bugs],
            searched.tally,
            searcher.avoidance_notes(),
        )


def flows(findings):
    return sorted([command_words(c) for c in finding.case.commands] for finding in findings)


def mark_known(findings):
    for finding in findings:
        finding.path.write_text(attrs.evolve(read_case(finding.path), known=True).to_text())


# A known bug absorbs no other


def flaky(*others):
    class Engine(*others or [TextbookBook]):
        rng = random.Random(1)

        def best_price(self, side, symbol=0):
            return 12345 if self.rng.random() < 0.05 else super().best_price(side, symbol)

    return Engine


def test_a_known_flake_excuses_itself_and_no_steady_bug(tmp_path):
    mark_known(search(flaky(), tmp_path, streams=5)[0])
    findings, *_ = search(flaky(), tmp_path, streams=20, seed=2)
    assert [(f.case.kind, f.case.known) for f in findings] == [("nondeterminism", True)]
    findings, *_ = search(flaky(FAULTS["wrong-remainder"]), tmp_path, streams=20, seed=2)
    assert [(f.case.kind, f.case.known) for f in findings] == [("nondeterminism", True), ("orders", False)]  # fmt: skip


def test_a_known_flake_excuses_no_other_flake(tmp_path):
    class FlakyTrades(TextbookBook):
        coin = random.Random(2)

        def report(self, event):
            is_wrong = isinstance(event, Trade) and self.coin.random() < 0.3
            super().report(attrs.evolve(event, qty=event.qty + 1) if is_wrong else event)

    mark_known(search(flaky(), tmp_path, streams=5)[0])
    findings, *_ = search(flaky(FlakyTrades), tmp_path, streams=20)
    assert [(f.case.origin["differs_in"], f.case.known) for f in findings] == [("best_price", True), ("trades", False)]  # fmt: skip


HANGING = """
import time
from twinbook.engines import *
from twinbook.engines.faults import TextbookBook
class Engine(TextbookBook):
    def submit(self, command):
        entry = self.markets[0].ids.get(getattr(command, "id", None))
        while {}:
            time.sleep(1)
        return super().submit(command)
"""
UNKNOWN_CANCEL = "isinstance(command, Cancel) and not entry"
LATER_CANCEL = "isinstance(command, Cancel) and entry and entry is not self.next_maker(entry.level)"
ORDER_OF = "isinstance(command, Order) and command.qty == {}"


@pytest.mark.parametrize(
    ("known", "other", "length"),
    [(UNKNOWN_CANCEL, LATER_CANCEL, 3), (ORDER_OF.format(7), ORDER_OF.format(5), 1)],
    ids=["one shrinks into the other", "they differ only in a number"],
)
def test_a_known_hang_excuses_no_other_hang(tmp_path, known, other, length):
    def hangs(condition, findings):
        (tmp_path / "hanging.py").write_text(HANGING.format(condition))
        shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
        engine, resource_limits = f"{tmp_path}/hanging.py:Engine", ResourceLimits(seconds=0.3)
        return search(
            engine, tmp_path / "cases", resource_limits=resource_limits, findings=findings
        )[0]

    mark_known(hangs(known, 1))
    findings = hangs(f"({known}) or ({other})", 2)
    assert [(f.case.kind, f.case.known) for f in findings] == [("hang", True), ("hang", False)]
    assert len(findings[1].case.commands) == length


def test_a_known_case_that_fails_sooner_or_otherwise_is_not_excused(twinbook):
    twinbook("fuzz", "--engine=fault:partial-fill-loses-place", "--jobs=1", "--findings=1", "--seed=1")  # fmt: skip
    twinbook("known", "regressions")
    assert twinbook("replay", "--engine=fault:partial-fill-loses-place").status == 0
    for other in ("same-price-orders-collide", "partial-maker-dropped"):
        run = twinbook("replay", f"--engine=fault:{other}", "--json")
        assert (run.status, [f["kind"] for f in run.json()["findings"]]) == (1, ["orders"])


def test_a_known_bug_is_known_in_its_other_forms_too(tmp_path):
    mark_known(search("fault:filled-id-still-live", tmp_path, streams=1, findings=1)[0])
    (finding,), *_ = search("fault:filled-id-still-live", tmp_path, streams=40, seed=5)
    assert finding.case.known


# Avoiding a bug does not starve the search


def test_a_field_that_every_trade_spoils_is_left_uncompared(tmp_path):
    engine = "fault:taker-and-maker-swapped+partial-fill-loses-place+sweep-stops-early"
    findings, tally, notes = search(engine, tmp_path)
    assert [len(flow) for flow in flows(findings)] == [2, 3, 3]
    assert tally.trades > tally.commands / 50
    assert "left trade.maker, trade.taker uncompared" in notes[0]


def test_a_case_that_needs_a_field_ignored_replays_as_itself(twinbook):
    engine = "--engine=fault:taker-and-maker-swapped+partial-fill-loses-place"
    found = twinbook("fuzz", engine, "--jobs=1", "--seed=1", "--findings=2", "--json").json()
    path = found["findings"][1]["case"]
    assert read_case(path).ignored == ("trade.maker", "trade.taker")
    run = twinbook("replay", path, engine)
    assert "#1 lost its place in the queue" in run.out.splitlines()[0]
    assert "Not compared, since another bug makes it wrong: trade.maker, trade.taker" in run.out
    other = twinbook("replay", path, "--engine=fault:taker-and-maker-swapped", "--json")
    assert other.json()["findings"][0]["kind"] == "trades"


def test_a_bug_that_needs_many_orders_is_avoided_by_resting_fewer(tmp_path):
    *_, notes = search("fault:unstable-ties", tmp_path, streams=4)
    assert "kept within max_resting=11" in notes[0]


def test_a_view_that_raises_is_left_unasked(tmp_path):
    class Engine(FAULTS["cancel-misses"]):
        def levels(self, side, symbol=0):
            return [level for level in super().levels(side, symbol) if level.missing]

    findings, _, notes = search(Engine, tmp_path, 15)
    assert [finding.case.kind for finding in findings] == ["exception", "outcome"]
    assert "left level uncompared" in notes[0]
    assert findings[1].case.ignored == ("level.count", "level.price", "level.total")


def test_a_bug_that_no_fact_foretells_is_stepped_over(tmp_path):
    findings, *_ = search("fault:worst-price-first+ioc-remainder-rests+modify-wrong-size", tmp_path, 30)  # fmt: skip
    assert len(findings) == 3


# One bug, one finding


@pytest.mark.parametrize(
    "fault",
    ["wrong-remainder", "trade-at-taker-price", "cancelled-id-still-live", "duplicate-live-id", "empty-side-crash", "price-wraps"],
)  # fmt: skip
def test_a_bug_is_one_finding_whatever_the_order_types_and_rules(tmp_path, fault):
    profiles = ("mixed", "all-types", "self-trades", "extreme-values")
    findings, *_ = search(f"fault:{fault}", tmp_path, 40, profiles=profiles, rules=None, limits=Limits())  # fmt: skip
    assert len(findings) == 1


@pytest.mark.parametrize(
    "faults",
    ["unknown-id-not-rejected+cancel-misses", "level-removed-early+cancel-reorders-queue", "reduce-to-zero-crashes+id-range-assumed", "price-wraps+id-truncated"],
)  # fmt: skip
def test_bugs_that_could_shrink_into_each_other_stay_two(tmp_path, faults):
    profiles = ("mixed", "extreme-values", "deep-queues")
    findings, *_ = search(f"fault:{faults}", tmp_path, 300, profiles=profiles, findings=2)
    assert len(findings) == 2


EDITS = {
    "counters": [("level->second.total -= order.qty;", "if (place == level->second.queue.begin()) level->second.total -= order.qty;"),
                 ("if (level->second.queue.empty()) levels", "if (level->second.total == 0) levels"),
                 ("Order& maker =", "if (level.queue.empty()) break;\nOrder& maker =")],
    "fill16": [("maker.price, qty, maker.id", "maker.price, uint16_t(qty), maker.id")],
    "int": [("uint32_t qty;", "int qty;"), ("uint64_t total", "int total"), ("const uint32_t qty", "const int qty")],
    "priority": [("*levels[other].begin();", "*(levels[other].size() == 3 && levels[other].rbegin()->first <= rank(other, taker.price) ? std::prev(levels[other].end()) : levels[other].begin());")],
}  # fmt: skip


@pytest.fixture
def library(root, tmp_path):
    if not shutil.which("g++"):
        pytest.skip("needs g++")

    def build(*names):
        source = (root / "examples/cpp/engine.cpp").read_text()
        for old, new in (edit for name in names for edit in EDITS[name]):
            assert old in source
            source = source.replace(old, new)
        command = ["g++", "-std=c++17", "-w", "-Wno-narrowing", "-shared", "-fPIC", f"-I{root}/examples/cpp"]  # fmt: skip
        subprocess.run([*command, "-xc++", "-", "-o", tmp_path / "engine.so"], input=source.encode(), check=True)  # fmt: skip
        return f"--engine={tmp_path}/engine.so", "--jobs=1", "--seed=1", "--streams=60"

    return build


def test_a_cancel_that_skips_the_counters_is_one_finding(twinbook, library):
    (finding,) = twinbook("fuzz", *library("counters"), "--json").json()["findings"]
    assert (finding["kind"], finding["commands"]) == ("levels", 3)


def test_an_overflow_says_its_size_and_the_flag_that_rules_it_out(twinbook, library):
    flags = library("fill16")
    (finding,) = twinbook("fuzz", *flags, "--json").json()["findings"]
    assert finding["commands"] == 2
    assert "16-bit overflow: it needs a quantity of 65,536 (2^16)" in finding["advice"]
    limit = finding["advice"].split()[-2:]
    assert limit == ["--limit", "max_qty=65535"]
    assert twinbook("fuzz", *flags, *limit).status == 0


def test_the_search_stays_under_an_overflow_and_finds_what_it_hid(twinbook, library):
    run = twinbook("fuzz", *library("int", "priority"), "--streams=150", "--json").json()
    overflow, other = sorted(run["findings"], key=lambda finding: not finding["advice"])
    assert "32-bit overflow" in overflow["advice"]
    assert overflow["advice"].endswith("--limit max_qty=10000")
    assert (other["kind"], other["commands"]) == ("trades", 4)
    assert any("kept within max_qty=10000" in note for note in run["notes"])


def test_other_symptoms_are_listed_under_the_finding_and_in_its_file(tmp_path):
    filled = [Order(id=1, side="sell", price=1, qty=1), Order(id=2, side="buy", price=1, qty=2)]
    with Harness(Settings(engine="fault:filled-id-still-live", cases=tmp_path)) as harness:
        triage = Searcher(harness).triage
        for last in (Cancel(1), Clear()):
            flow = Flow.of([*filled, last])
            finding = triage.sort(
                flow, Rules(), harness.comparison.check(flow, Rules()), StreamAvoidance(), {}
            )
    assert list(tmp_path.iterdir()) == [finding.path]
    (symptom,) = finding.symptoms
    assert symptom == (
        '"After the clear, order #1 was wrongly cancelled", after: '
        "place #1 sell 1 @ 1; place #2 buy 2 @ 1; clear"
    )
    assert read_case(finding.path).symptoms == finding.symptoms
    assert symptom in " ".join(finding_text(finding, []).split())


@pytest.mark.parametrize(
    ("is_lost", "advice"),
    [
        (lambda id: id > 5000, "It needs an id of 5,001. If the engine is not meant for such numbers, delete this case and add this flag:\n  --limit max_id=5000"),
        (lambda id: id == 5001, "It needs an id of exactly 5,001, as when two values collide in a table."),
    ],
)  # fmt: skip
def test_a_limit_is_advised_only_for_a_threshold(tmp_path, is_lost, advice):
    class Engine(TextbookBook):
        def rest(self, entry):
            return None if is_lost(entry.id) else super().rest(entry)

    flow = Flow.of([Order(id=5001, side="sell", price=1, qty=1)])
    with Harness(Settings(engine=Engine, cases=tmp_path)) as harness:
        suspect = traced(harness.comparison, flow, Rules(), harness.comparison.check(flow, Rules()))
        assert harness.maker.make(suspect, {}).advice == advice


def test_a_case_that_the_limits_keep_long_says_so(tmp_path):
    class SmallTotals(TextbookBook):
        def side_total(self, side, symbol=0):
            sums = super().side_total(side, symbol)
            return attrs.evolve(sums, total=sums.total % 2**16)

    orders = Flow.of(Order(id=id, side="sell", price=id, qty=1000) for id in range(1, 80))
    with Harness(
        Settings(engine=SmallTotals, cases=tmp_path, limits=Limits(max_qty=1000))
    ) as harness:
        found = harness.comparison.check(orders, Rules())
        finding = harness.maker.make(traced(harness.comparison, orders, Rules(), found), {})
    assert len(finding.case.commands) == 66
    assert finding.advice.startswith(
        "The case is this long because no order may be for over 1,000 lots."
    )
    assert "quantities that add up to 65,536 (2^16)" in finding.advice
