"""Advice is true when it is followed to the letter, and a plain bug gets none."""

import json
import runpy
from pathlib import Path

import attrs
import pytest

from twinbook.bench.power.shortest_flows import shortest_flow
from twinbook.engines import Cancel, Flow, Order, Replace, Rules
from twinbook.engines.driver import ResourceLimits
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings, load_settings
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.reproducer import traced
from twinbook.oracle.explain.magnitudes import Magnitude

FILE = Path(__file__).with_name("limited_engines.py")
ENGINES = runpy.run_path(str(FILE))


def sell(id, price=1, qty=1, **terms):
    return Order(id=id, side="sell", price=price, qty=qty, **terms)


def local(name, *lines):
    """The engine with these lines pasted into its class. Being local, it runs in this process."""
    names = {"Base": ENGINES[name]}
    exec("\n  ".join(["class Adapter(Base):", "pass", *lines]), names)
    return names["Adapter"]


def finding_of(harness, commands, rules=Rules()):  # noqa: B008
    flow, comparison = Flow.of(commands), harness.comparison
    failed = traced(comparison, flow, rules, comparison.check(flow, rules))
    failed = failed._replace(minimal=True).with_magnitudes(comparison)
    return harness.maker.keep(failed, failed, None, {})


def finding_in(engine, commands, folder, rules=Rules(), **settings):  # noqa: B008
    with Harness(Settings(engine=engine, cases=folder, rules=rules, **settings)) as harness:
        return finding_of(harness, commands, rules)


def lines_of(advice):
    return [line[2:] for line in advice.split("\n") if line.startswith("  ")]


def search(engine, folder, flags=""):
    given = {"engine": engine, "cases": folder, "rules": "default", "seed": 1}
    for flag, value in zip(flags.split()[::2], flags.split()[1::2], strict=True):
        given.setdefault(flag[2:], []).append(value)
    with Harness(load_settings(given | {"profiles": ("mixed",)}, folder)) as harness:
        searcher = Searcher(harness)
        assert searcher.search(range(6), 600).tally.trades
        return searcher.findings()


@pytest.mark.parametrize(
    ("name", "commands", "flags", "line"),
    [
        ("KeepsPlace", [sell(1), sell(2), Replace(1, 1, 1)], "--rule replace_priority=keep_at_same_price", None),
        ("TakesZero", [sell(1, 0)], "--rule min_price=-5", None),
        ("NoDuplicates", [sell(1), sell(1)], "--without duplicate_ids", 'limits = Limits(without=["duplicate_ids"])'),
        ("NeedsLiquidity", [sell(1), Order(id=2, side="buy", qty=2)], "--without market_beyond_liquidity", 'limits = Limits(without=["market_beyond_liquidity"])'),
        ("RaisesKeyError", [Cancel(1)], None, "rejects = KeyError"),
        ("SilentCancel", [Cancel(1)], "--ignore outcome", 'silent = "cancel_order"'),
        ("NoCounts", [sell(1)], "--ignore level.count", 'limits = Limits(ignore=["level.count"])'),
        ("TopThree", [sell(n, n) for n in range(1, 5)], "--ignore level", "top_levels = 3"),
        ("DisplayedOnly", [sell(1, qty=2, display=1)], "--ignore level.total", 'limits = Limits(ignore=["level.total"])'),
        ("SmallOrders", [sell(1, qty=5001)], "--limit max_qty=5000", "limits = Limits(max_qty=5000)"),
        ("UpTo99Cents", [sell(1, 100)], "--limit max_price=99", "limits = Limits(max_price=99)"),
        ("PriceBand", [sell(1)], "--limit min_price=900 --limit max_price=1100", "limits = Limits(min_price=900, max_price=1100)"),
        ("HoldsTwenty", [sell(n) for n in range(1, 22)], "--limit max_resting=20", "limits = Limits(max_resting=20)"),
    ],
)  # fmt: skip
def test_a_correct_engine_passes_once_its_advice_is_followed(tmp_path, name, commands, flags, line):
    finding = finding_in(local(name), commands, tmp_path)
    assert read_case(finding.path).advice == finding.advice
    assert ("ticks of 0.01" in finding.advice) == (name == "UpTo99Cents")
    lines = lines_of(finding.advice)
    if "delete this case" in finding.advice:
        finding.path.unlink()
    if flags:
        assert lines.pop(0) == flags
        assert search(local(name), tmp_path, flags) == []
    assert lines[-1:] == [line] * bool(line)
    if line:
        assert search(local(name, *lines), tmp_path) == []


def test_two_conventions_are_named_if_one_is_not_enough(tmp_path):
    rules = 'RULES = Base.RULES.changed({"replace_qty": "total"})'
    commands = [sell(1, qty=3), sell(2), Order(id=3, side="buy", price=1, qty=1), Replace(1, 1, 2)]
    advice = finding_in(local("KeepsPlace", rules), commands, tmp_path).advice
    assert lines_of(advice) == [
        "--rule replace_priority=keep_at_same_price --rule replace_qty=total"
    ]


def test_a_convention_that_the_engine_contradicts_elsewhere_is_not_offered(tmp_path):
    engine = local(
        "KeepsPlace",
        "def __init__(self):",
        "  super().__init__()",
        "  self.book.keeps_place = lambda o, price, qty: o.order.side == 'sell' and price == o.price",
    )
    advice = finding_in(engine, [sell(1), sell(2), Replace(1, 1, 1)], tmp_path).advice
    assert "--rule" not in advice


@pytest.mark.parametrize(
    "fault",
    [
        "cancel-misses",
        "filled-id-still-live",  # it rejects other dead ids
        "stale-best-after-cancel",
        "stop-needs-trade-through",  # the case alone fits stop_on_entry=wait
        "waiting-stop-never-expires",
        "fok-tolerance",  # it handles plain orders of that size
        "old-id-dropped",
        "unstable-ties",
        "sweep-cut-short",
    ],
)
def test_a_plain_bug_is_offered_no_way_out(tmp_path, fault):
    commands, rules = shortest_flow(fault)
    assert lines_of(finding_in(f"fault:{fault}", commands, tmp_path, rules).advice) == []


def test_a_limit_is_lowered_until_flows_near_the_case_pass(tmp_path):
    engine = local(
        "SmallOrders",
        "def levels(self, side):",
        "  return [(each.price, each.total % 10_000, each.count) for each in self.book.levels(side)]",
    )
    advice = finding_in(engine, [sell(1, qty=5001)], tmp_path).advice
    assert lines_of(advice)[0] == "--limit max_qty=100"


def test_a_case_of_this_run_is_updated_when_its_limit_must_be_lower(tmp_path):
    with Harness(Settings(engine=local("SmallOrders"), cases=tmp_path, rules=Rules())) as harness:
        finding = finding_of(harness, [sell(1, qty=5001)])
        flow = Flow.of(finding.case.commands)
        shrunk = traced(harness.comparison, flow, Rules(), harness.comparison.check(flow, Rules()))
        sizes = (*finding.magnitudes, Magnitude("qty", 256, 256))
        harness.maker.readvised(attrs.evolve(finding, magnitudes=sizes), shrunk, saves=True)
    assert lines_of(read_case(finding.path).advice)[0] == "--limit max_qty=255"


def test_an_older_case_gains_advice_in_replay_and_its_flag_beats_the_saved_file(twinbook, tmp_path):
    engine, folder = f"--engine={FILE}:KeepsPlace", tmp_path / "regressions"
    path = finding_in(local("KeepsPlace"), [sell(1), sell(2), Replace(1, 1, 1)], folder).path
    older = json.loads(path.read_text())
    older["origin"]["engine"] = "limited_engines.py:KeepsPlace"
    advice = older.pop("advice")
    path.write_text(text := json.dumps(older, indent=1))
    (finding,) = twinbook("replay", engine, "--json").json()["findings"]
    assert (finding["advice"], path.read_text()) == (advice, text)
    path.unlink()
    (folder / "limited_engines.KeepsPlace.conventions.toml").write_text(
        'version = 1\nreplace_priority = "lose"\n'
    )
    flags = lines_of(advice)[0].split()
    assert (
        twinbook("fuzz", engine, "--jobs=1", "--streams=6", "--profile=mixed", *flags).status == 0
    )


def test_a_slow_answer_is_told_from_a_hang(tmp_path):
    def finding(seconds):
        limits = ResourceLimits(seconds=seconds)
        commands = [sell(1), Cancel(1)]
        return finding_in(f"{FILE}:SlowCancel", commands, tmp_path, resource_limits=limits)

    slow = finding(0.12)
    assert (lines_of(slow.advice), slow.case.failed_in) == (
        ["--hang-time 0.6s"],
        "command",
    )
    assert finding(0.03).advice == ""


@pytest.mark.parametrize(
    ("method", "call"), [("cancel_order", "command"), ("levels", "level"), ("orders", "order")]
)
def test_the_call_that_raised_is_recorded_and_refreshed(tmp_path, method, call):
    parameter = "id" if call == "command" else "side"
    engine = local(
        "Plain",
        f"def {method}(self, {parameter}):",
        f"  answer = super().{method}({parameter})",
        "  return answer if self.resting() else 1 / 0",
    )
    with Harness(Settings(engine=engine, cases=tmp_path, rules=Rules())) as harness:
        finding = finding_of(harness, [sell(1), Cancel(1)])
        assert read_case(finding.path).failed_in == call
        stale = attrs.evolve(finding.case, failed_in="best")
        assert harness.maker.restate(stale, finding.path).case.failed_in == call
