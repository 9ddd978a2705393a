"""`twinbook export`: the test that it writes fails on the faulty engine and passes on a right one."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from twinbook.engines import Flow, Move, Order, Rules
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.faults import TextbookBook
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.kinds.catalogue import kinds_under


def run_exported(engine=None):
    (test,) = (v for name, v in runpy.run_path("test_it.py").items() if name.startswith("test_"))
    config = SimpleNamespace(getoption=lambda name, default: engine)
    test(*[config, Path()][: test.__code__.co_argcount])


def fails_only_on_the_fault(twinbook, case, *flags):
    assert twinbook("export", case, "--out", "test_it.py", *flags).status == 0
    with pytest.raises(AssertionError):
        run_exported()
    run_exported("fast")


def test_pytest_runs_it_without_the_case(twinbook, saved):
    assert twinbook("export", saved()).status == 0
    assert twinbook("export", saved(), "--out", "test_right.py", "--engine", "fast").status == 0
    shutil.rmtree("regressions")
    (test,) = Path().glob("test_orders_*.py")
    assert '    Order(id=1, side="sell", price=100, qty=5),\n' in test.read_text()
    done = subprocess.run([sys.executable, "-m", "pytest"], capture_output=True, text=True)
    for words in (f"FAILED {test}", "sell order sequence", "1 failed, 1 passed"):
        assert words in done.stdout


@pytest.mark.parametrize("kind", ["exception", "nondeterminism", "outcome"])
def test_other_kinds(twinbook, root, kind):
    fails_only_on_the_fault(twinbook, min((root / "regressions").glob(f"{kind}-*.json")))


def test_an_exchange_case(twinbook, exchange_case):
    fails_only_on_the_fault(twinbook, exchange_case)


def test_a_broken_relation(twinbook, saved, monkeypatch):
    case = saved(kind="metamorphic", actual=None, origin={"engine": "fault:wrong-remainder"})
    play = BookDriver.play

    def forgetful(self, *arguments, **keywords):
        self.reset(read_case(case).rules)
        return play(self, *arguments, **keywords)

    monkeypatch.setattr(BookDriver, "play", forgetful)
    assert twinbook("export", case, "--out", "test_it.py").status == 0
    with pytest.raises(AssertionError, match="split"):
        run_exported(TextbookBook)
    run_exported("fast")


@pytest.mark.parametrize("driver", [FastDriver, ReferenceDriver])
def test_a_fault_in_one_of_twinbooks_own_engines(twinbook, monkeypatch, driver):
    """The engine under test is right, and so agrees with the compiled twin or is never asked."""
    flow = [*(Order(id=id, side="buy", price=5, qty=1) for id in (1, 2)), Move(1, 5)]
    case, origin = Path("case.json"), {"engine": "fast"}
    case.write_text(case_of(Failure(Flow.of(flow), Rules(), "reference"), origin, True).to_text())
    assert twinbook("export", case, "--out", "test_it.py").status == 0
    run_exported()
    for each in {FastDriver, driver}:

        def reset(self, rules, real=each.reset):
            real(self, rules.changed({"replace_priority": "keep_at_same_price"}))

        monkeypatch.setattr(each, "reset", reset)
    name, engine = ("fast book", "reference") if driver is FastDriver else ("compiled", "fast")
    with pytest.raises(AssertionError, match=f"twinbook's {name}.* disagrees"):
        run_exported(engine)


@pytest.mark.parametrize("kind", sorted(kinds_under().keys() - {"exchange"}))
def test_only_public_names_are_imported(twinbook, saved, exchange_case, kind):
    for case in (saved(kind=kind), exchange_case):
        twinbook("export", case, "--out", "test_it.py", "--force", "--ignore", "trade.price")
        modules = re.findall(r"from (twinbook\S*)", Path("test_it.py").read_text())
        assert modules == ["twinbook.engines", "twinbook.oracle"]


def test_what_is_ignored_stays_ignored(twinbook, saved):
    flow = [Order(id=1, side="sell", price=1, qty=1), Order(id=2, side="buy", price=2, qty=1)]
    case = saved(flow, "trade-at-taker-price")
    twinbook("export", case, "--out", "test_it.py", "--ignore", "trade.price")
    run_exported()


def test_an_engine_file_is_found_from_the_test(twinbook, saved, tmp_path):
    Path("pyproject.toml").write_text('[tool.twinbook]\nengine = "book.py:Book"')
    Path("book.py").touch()
    twinbook("export", saved(), "--out", "tests/test_it.py")
    assert (
        runpy.run_path(str(tmp_path / "tests/test_it.py"))["ENGINE"]
        == f"{tmp_path}/tests/../book.py:Book"
    )


def test_nothing_is_overwritten_unasked(twinbook, saved):
    case, test = saved(), Path("test_it.py")
    test.write_text("mine")
    assert (twinbook("export", case, "--out", test).status, test.read_text()) == (2, "mine")
    assert twinbook("export", case, "--out", test, "--force").status == 0
    assert twinbook("export", case, "--out", case, "--force").status == 2


def test_a_case_cannot_choose_what_is_run(twinbook, saved):
    run = twinbook("export", saved(origin={"engine": "exec:touch sprung"}))
    assert (run.status, "give --engine" in run.err) == (2, True)


def test_hostile_text_stays_text(twinbook, hostile_case):
    fails_only_on_the_fault(twinbook, hostile_case, "--engine", "fault:partial-fill-loses-place")
    source = Path("test_it.py").read_text()
    assert source.replace("\n", "").isprintable()
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(source)))
    assert tuple(runpy.run_path("test_it.py")["COMMANDS"]) == read_case(hostile_case).commands
