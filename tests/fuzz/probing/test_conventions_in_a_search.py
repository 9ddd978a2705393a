"""What a whole run makes of a convention that has changed, or that a bug hides."""

import importlib.util
import shlex
from pathlib import Path

import pytest

from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings

spec = importlib.util.spec_from_file_location("own", Path(__file__).with_name("own_conventions.py"))
own = importlib.util.module_from_spec(spec)
spec.loader.exec_module(own)

KEEPS = "limit == order.price and size <= order.size"
FUZZ = ("fuzz", "--engine=adapter.py:Adapter", "--streams=12", "--seed=1", "--json")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_changed_convention_is_one_finding_until_it_is_accepted(twinbook, root, jobs):
    book = (root / "examples/python/simple_book.py").read_text()
    Path("adapter.py").write_text((root / "examples/python/adapter.py").read_text())
    Path("simple_book.py").write_text(book.replace(KEEPS, "False"))
    assert twinbook(*FUZZ, "--jobs=1").status == 0
    Path("simple_book.py").write_text(book)
    assert twinbook(*FUZZ, "--jobs=1", "--rule=replace_priority=keep_on_decrease").status == 0
    for _ in range(2):
        run = twinbook(*FUZZ, f"--jobs={jobs}")
        (finding,) = run.json()["findings"]
        assert (run.status, finding["commands"]) == (1, 3)
        assert run.json()["commands"] > 2000
    replayed = twinbook("replay", FUZZ[1], "--json")
    assert (replayed.status, len(replayed.json()["findings"])) == (1, 1)
    assert twinbook(*shlex.split(finding["advice"].rpartition("run: twinbook ")[2])).status == 0
    assert twinbook(*FUZZ, "--jobs=1").status == 0
    assert twinbook("replay", FUZZ[1]).status == 0
    Path("simple_book.py").write_text(book.replace(KEEPS, "False"))
    assert len(twinbook(*FUZZ, "--jobs=1").json()["findings"]) == 1


def search(engine, folder):
    with Harness(Settings(engine=engine, cases=folder, seed=1, profiles=("mixed", "replace-storm"))) as harness:  # fmt: skip
        harness.record_conventions()
        searcher = Searcher(harness)
        return searcher.search(range(40), 600).findings, harness


@pytest.mark.parametrize("value", ["lose", "keep_on_decrease", "keep_at_same_price"])
def test_any_one_value_of_a_hidden_convention_is_accepted(tmp_path, value):
    class RaisesEarly(own.TextbookBook):
        """No experiment gets as far as a replace, but a long stream does."""

        def replace(self, entry, price, qty):
            if self.step < 8:
                raise OverflowError("too soon")
            return super().replace(entry, price, qty)

    findings, harness = search(own.adapter(RaisesEarly, replace_priority=value), tmp_path)
    assert [finding.case.kind for finding in findings] == ["exception"]
    assert harness.search_rules.replace_priority == value


def test_an_engine_that_keeps_to_no_one_value_is_a_finding(tmp_path):
    findings, _ = search(own.adapter(own.BuysKeepTheirPlace), tmp_path)
    assert [finding.case.kind for finding in findings] == ["orders"]


def test_a_shallow_bug_is_one_finding_and_withholds_no_input(tmp_path):
    findings, harness = search(own.adapter(own.FilledOrderCancels), tmp_path)
    assert [finding.case.kind for finding in findings] == ["outcome"]
    withheld = {"duplicate_ids", "same_price_replace", "replace_after_fill"}
    assert withheld.isdisjoint(harness.subject.scope.left_out()["not_sent"])


def test_a_view_that_raises_hides_no_convention(tmp_path):
    class LevelsRaise(own.TextbookBook):
        def levels(self, side, symbol=0):
            return [level.missing for level in super().levels(side, symbol)]

    engine = own.adapter(LevelsRaise, replace_priority="keep_at_same_price")
    with own.harness_of(engine, tmp_path) as harness:
        probed = harness._conventions.probe.summary()
        assert probed.rules.replace_priority == "keep_at_same_price"
        assert "replace_priority" not in probed.notes
