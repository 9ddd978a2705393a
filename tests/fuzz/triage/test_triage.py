"""One run reports each distinct bug once, and finds deep ones behind shallow ones."""

import json
from pathlib import Path

import attrs
import pytest

from twinbook.engines import Limits, Reduce, Rules
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.oracle.explain.wording import command_words


def found(engine, folder, streams=150, seed=1, **settings):
    settings = Settings(engine=engine, cases=folder, seed=seed, profiles=("mixed",), **settings)
    searched = Searcher(Harness(settings)).search(range(streams), 600)
    assert sorted(folder.iterdir()) == sorted(finding.path for finding in searched.findings)
    return searched, sorted([command_words(c) for c in f.case.commands] for f in searched.findings)


class ThreeBugs(FAULTS["wrong-remainder"], FAULTS["self-trade-unchecked"]):
    def submit(self, command):
        if isinstance(command, Reduce) and command.qty == 7:
            raise KeyError(command.qty)
        return super().submit(command)


@pytest.mark.parametrize("seed", range(3))
def test_three_bugs_are_three_findings(tmp_path, seed):
    _, flows = found(ThreeBugs, tmp_path, seed=seed)
    assert flows == [
        ["place #1 sell 1 @ 1, owner 1", "place #2 buy 1 @ 1, owner 1"],
        ["place #1 sell 3 @ 1", "place #2 buy 1 @ 1"],
        ["reduce #1 by 7"],
    ]


def test_steering_lets_streams_run_to_their_end(tmp_path):
    searched, _ = found("fault:level-removed-early", tmp_path, streams=100)
    assert searched.tally.commands > 0.75 * 100 * 200


class NeverRightLevels(FAULTS["partial-fill-loses-place"]):
    def levels(self, side, symbol=0):
        return [attrs.evolve(level, count=0) for level in super().levels(side, symbol)]


def test_a_view_that_is_always_wrong_does_not_hide_the_next_bug(tmp_path):
    searched, _ = found(NeverRightLevels, tmp_path)
    assert sorted(finding.case.kind for finding in searched.findings) == ["levels", "orders"]


@pytest.mark.parametrize("hidden", [["order"], ["order", "trade.maker", "cancelled"]])
def test_a_hidden_queue_is_brought_into_the_open(tmp_path, hidden):
    settings = {"limits": Limits(ignore=hidden), "rules": Rules(), "streams": 20}
    _, flows = found("fault:partial-fill-loses-place", tmp_path, **settings)
    assert min(map(len, flows)) == 4


class Flaky(TextbookBook):
    calls = 0

    def best_price(self, side, symbol=0):
        Flaky.calls += 1
        return 12345 if Flaky.calls % 13 == 0 else super().best_price(side, symbol)


def test_an_engine_that_changes_its_answer_is_reported_once_as_that(tmp_path):
    searched, _ = found(Flaky, tmp_path, streams=20)
    assert [finding.case.kind for finding in searched.findings] == ["nondeterminism"]


def test_a_known_case_is_reported_but_fails_nothing(twinbook):
    fuzz = ("fuzz", "--engine=fault:wrong-remainder", "--jobs=1", "--commands=5000", "--json")
    (finding,) = twinbook(*fuzz, "--seed=1", "--findings=1").json()["findings"]
    assert twinbook("known", finding["case"]).status == 0
    assert json.loads(Path(finding["case"]).read_text())["known"]
    again = twinbook(*fuzz, "--seed=2")
    assert (again.status, [f["known"] for f in again.json()["findings"]]) == (0, [True])
    assert twinbook("replay", "--engine=fault:wrong-remainder").status == 0
    assert (
        twinbook("fuzz", "--engine=fault:self-trade-unchecked", "--jobs=1", "--findings=1").status
        == 1
    )
    twinbook("known", "--undo", "regressions")
    assert twinbook("replay", "--engine=fault:wrong-remainder").status == 1
