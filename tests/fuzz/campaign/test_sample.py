"""The authority rechecks some passing streams, and so sees a fault in both compiled engines."""

import json

import pytest

from twinbook.bench.power import authority
from twinbook.engines import Flow, Move, Order, Rules
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.rules import CONVENTIONS
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.sample import sampled_length
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.case import read_case


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plant(patch, drivers=(FastDriver, ReferenceDriver)):
    """They keep an order's place on a replace that should lose it. No invariant forbids that."""
    for driver in drivers:

        def reset(self, rules, real=driver.reset):
            real(self, rules.changed({"replace_priority": "keep_at_same_price"}))

        patch.setattr(driver, "reset", reset)


FUZZ = ("fuzz", "--seed=1", "--jobs=1", "--campaign=run.json")


def kinds(ran):
    return ran.status, [finding["kind"] for finding in ran.json()["findings"]]


def test_a_fault_in_both_compiled_engines_is_found_shrunk_and_replayed(twinbook, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        ran = twinbook(*FUZZ, "--findings=1", "--json")
        assert kinds(ran) == (1, ["reference"])
        (finding,) = ran.json()["findings"]
        assert finding["minimal"]
        assert finding["commands"] <= 3
        assert "bug in twinbook itself, and not in your engine" in finding["advice"]
        assert read_case(tmp_path / finding["case"]).rules.replace_priority != "keep_at_same_price"
        assert kinds(twinbook("replay", finding["case"], "--json")) == (1, ["reference"])
        assert kinds(twinbook(*FUZZ, "--streams=60", "--json")) == (1, ["reference"])
        twinbook("report", "run.json", "--out=report.html")
        assert "bug in twinbook itself" in (tmp_path / "report.html").read_text()
    assert kinds(twinbook("replay", finding["case"], "--json")) == (0, [])


def test_an_exhaustive_search_is_rechecked_too(twinbook, monkeypatch):
    search = ("fuzz", "--exhaustive=2", "--engine=reference", "--jobs=1", "--json")
    assert twinbook(*search).json()["rechecked_flows"] == 100
    real = ReferenceDriver.reset
    monkeypatch.setattr(ReferenceDriver, "reset", lambda self, _: real(self, Rules(max_qty=1)))
    assert kinds(twinbook(*search)) == (1, ["reference"])


def test_the_stand_in_is_rechecked_on_the_flows_that_it_judged(monkeypatch):
    plant(monkeypatch, [FastDriver])
    comparison = Harness(Settings(engine="reference")).comparison
    commands = [Order(id=id, side="buy", price=5, qty=1) for id in range(1000)]
    flow = Flow.of([*commands[:2], Move(0, 5), *commands[2:]])
    assert comparison.recheck(flow[:1000], Rules(), 40) is None
    assert comparison.recheck(flow, Rules(), 40).kind == "reference"


def test_the_worked_examples_and_each_slice_of_a_suite_are_rechecked(monkeypatch):
    searcher = Searcher(Harness(Settings(seed=1)))
    assert not sampled_length(500, 200, is_slice=True)
    assert searcher.search(range(500, 501), 10, "mixed").tally.rechecked_flows == 1
    plant(monkeypatch)
    assert [each.case.kind for each in searcher.run_examples().findings] == ["reference"]


def test_a_campaign_from_before_the_sample_rechecks_its_next_stream(twinbook, tmp_path):
    said = twinbook(*FUZZ, "--streams=30", "--json").json()
    assert said["rechecked_flows"] == len(PROFILES) < said["rechecked_commands"]
    file = json.loads((tmp_path / "run.json").read_text())
    del file["compared"]["rechecked_flows"], file["compared"]["rechecked_commands"]
    (tmp_path / "run.json").write_text(json.dumps(file))
    assert "reference rechecked 40 commands in 1 flow" in twinbook(*FUZZ, "--streams=33", "-v").out


def test_the_sample_has_every_profile_and_every_value_of_each_convention():
    schedule = Schedule(1, None, list(PROFILES), deepest=0)
    streams = enumerate(map(schedule.stream, range(250)))
    sample = [stream for number, stream in streams if sampled_length(number, len(stream.flow))]
    assert {stream.profile for stream in sample} == set(PROFILES)
    for name, values in CONVENTIONS.items():
        assert {getattr(stream.rules, name) for stream in sample} == set(values)


@pytest.mark.parametrize(("driver", "name"), [(FastDriver, "fast"), (ReferenceDriver, "compiled")])
def test_the_long_comparison_names_the_engine_that_differs(monkeypatch, capsys, driver, name):
    authority.main(commands=500)
    assert "agree with the authority" in capsys.readouterr().out
    plant(monkeypatch, [driver])
    with pytest.raises(SystemExit, match=f"the {name}"):
        authority.main(commands=50_000)
