"""An engine's conventions are saved, held to, and changed only by `twinbook probe --accept`."""

# ruff: noqa: TID252
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import pytest

from twinbook.engines import Replace, Rules
from twinbook.engines.errors import InputError
from twinbook.engines.formats.rules_file import load_rules, load_stated_rules
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.settings import load_settings
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.conventions_file import ConventionsFile
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.explain.convention_words import sentence

from . import own_conventions as engines
from .own_conventions import adapter, buy, harness_of, sell

ENGINE = "adapter.py:Adapter"
KEEPS = "limit == order.price and size <= order.size"


def file_in(folder):
    (path,) = Path(folder).glob("*.toml")
    return path


def test_the_first_search_says_and_saves_what_was_observed(tmp_path):
    harness = harness_of(adapter(replace_qty="total"), tmp_path)
    assert "replace_qty=total" in " ".join(harness.convention_notes())
    assert not list(tmp_path.iterdir())
    said = "\n".join(harness.record_conventions())
    assert "earlier fills are subtracted from it" in said
    assert str(file_in(tmp_path)) in said
    assert load_rules(str(file_in(tmp_path))) == Rules(replace_qty="total")
    assert "stop" not in file_in(tmp_path).read_text()
    later = harness_of(adapter(replace_qty="total"), tmp_path)
    assert later.record_conventions() == [f"Held to the conventions in {file_in(tmp_path)}."]
    assert later.changed_conventions == []


def test_every_value_has_a_sentence_of_its_own():
    pairs = [(name, value) for name, values in CONVENTIONS.items() for value in values]
    assert len({sentence(*pair, adapter().limits) for pair in pairs}) == len(pairs)


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, list(values)[-1]) for name, values in CONVENTIONS.items()]
    + [("max_qty", 4000), ("max_qty", 6000), ("max_qty", 10**18), ("min_price", 7)],
)
def test_a_change_comes_with_a_flow_that_shows_it(name, value, tmp_path):
    def engine(**rules):
        usual = {"max_qty": 5000, "min_price": 5}
        return adapter(without=["symbols"], supports=["invalid"], **usual | rules)

    harness_of(engine(), tmp_path).record_conventions()
    before = file_in(tmp_path).read_bytes()
    harness = harness_of(engine(**{name: value}), tmp_path)
    harness.record_conventions()
    (change,) = harness.changed_conventions
    assert (change.name, change.observed) == (name, value)
    assert harness.search_rules == Rules(max_qty=5000, min_price=5)
    assert harness.comparison.check(change.flow, harness.rules()).step == len(change.flow) - 1
    assert harness.comparison.check(change.flow, harness.rules().changed({name: value})) is None
    assert not harness.reconsider(change.flow, harness.rules())
    assert file_in(tmp_path).read_bytes() == before


def test_two_changes_show_apart_and_past_a_bug(tmp_path):
    harness_of(adapter(), tmp_path).record_conventions()
    changes = {"self_trade": "decrement", "replace_qty": "total"}
    harness = harness_of(adapter(engines.Swapped, **changes), tmp_path)
    assert {change.name: change.observed for change in harness.changed_conventions} == changes
    for change in harness.changed_conventions:
        with harness.comparison.ignoring(change.ignored):
            now = harness.rules().changed({change.name: change.observed})
            assert harness.comparison.check(change.flow, harness.rules())
            assert not harness.comparison.check(change.flow, now)


def test_rules_and_rule_win(tmp_path):
    harness_of(adapter(over_reduce="reject"), tmp_path).record_conventions()
    engine = adapter(over_reduce="reject", replace_qty="total")
    one = harness_of(engine, tmp_path, rule=["replace_qty=total"])
    assert one.rules() == Rules(over_reduce="reject", replace_qty="total")
    file_in(tmp_path).write_text("damaged")
    every = harness_of(engine, tmp_path, rules="default")
    assert every.rules() == Rules()
    assert one.changed_conventions == every.changed_conventions == every.record_conventions() == []


def test_a_value_that_rule_contradicts_is_not_saved(tmp_path):
    engine = adapter(replace_qty="total")
    harness_of(engine, tmp_path, rule=["replace_qty=remaining"]).record_conventions()
    assert "replace_qty" not in load_stated_rules(str(file_in(tmp_path)))


def test_what_becomes_observable_is_added_and_what_is_hidden_later_stays(tmp_path):
    broken = adapter(engines.NoQueues, replace_priority="keep_on_decrease")
    harness_of(broken, tmp_path).record_conventions()
    said = harness_of(adapter(replace_priority="keep_on_decrease"), tmp_path).record_conventions()
    assert "replace_priority=keep_on_decrease" in " ".join(said)
    assert "over_reduce" not in " ".join(said)
    assert harness_of(broken, tmp_path).rules().replace_priority == "keep_on_decrease"


def test_an_engine_with_only_a_move_is_held_to_its_priority_too(tmp_path):
    without = ["replace", *engines.PLAIN]
    keeping = adapter(without=without, replace_priority="keep_at_same_price")
    assert "A move at the same" in " ".join(harness_of(keeping, tmp_path).record_conventions())
    (change,) = harness_of(adapter(without=without), tmp_path).changed_conventions
    assert change.observed == "lose"


def test_of_workers_that_race_none_loses_what_another_saved(tmp_path):
    lacking = (["reduce", *engines.PLAIN], ["owner", *engines.PLAIN])
    rigs = [harness_of(adapter(without=without), tmp_path) for without in lacking]
    with ThreadPoolExecutor() as pool:
        assert all(pool.map(Harness.record_conventions, rigs))
    assert load_stated_rules(str(file_in(tmp_path))).keys() > {"over_reduce", "self_trade"}


def test_an_engine_has_one_file_however_it_is_named(tmp_path):
    spellings = [
        ["pkg/adapter.py:Adapter", "/src/adapter.py:Adapter", "pkg.adapter:Adapter"],
        ["pkg/__init__.py:Adapter", "pkg:Adapter"],
        ["adapter.py:Other"],
        ["build/libbook.so", "./libbook.so"],
        ["exec:python3 tools/server.py", "exec:/usr/bin/python server.py"],
        ["exec:python server.py --fast"],
        ["exec:python server.py fast"],
        ["exec:" + "very-long " * 99],
    ]
    files = [{ConventionsFile(tmp_path, name).path for name in names} for names in spellings]
    assert [len(paths) for paths in files] == [1] * len(files)
    assert len(set.union(*files)) == len(files)
    for path in set.union(*files):
        path.touch()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("version = 2\n", "upgrade twinbook"),
        ('version = 1\nreplace_qty = "most"\n', ":2:"),
        ('version = 1\n<<<<<<< HEAD\nreplace_qty = "total"\n', ":2: bad TOML"),
    ],
)
def test_a_damaged_file_is_a_clear_error_and_is_left_alone(text, cause, tmp_path):
    harness_of(adapter(), tmp_path).record_conventions()
    file_in(tmp_path).write_text(text)
    with pytest.raises(InputError, match=f"(?s)conventions.toml.*{cause.lstrip(':')}.*delete it"):
        harness_of(adapter(), tmp_path)
    assert file_in(tmp_path).read_text() == text


def save_case(folder, commands, rules, known=False, **origin):
    flow = Flow.of(commands)
    failure = Failure(flow, rules, "orders", ["as it was"], authoritative_answer(flow, rules), None)
    case = attrs.evolve(case_of(failure, {"engine": ENGINE} | origin, True), known=known)
    (folder / case.file_name).write_text(case.to_text())
    return folder / case.file_name


def test_the_command_in_the_advice_accepts_a_change_and_loses_no_case(twinbook, root):
    book, folder = (root / "examples/python/simple_book.py").read_text(), Path("my cases")
    Path("adapter.py").write_text((root / "examples/python/adapter.py").read_text())
    Path("simple_book.py").write_text(book.replace(KEEPS, "False"))
    settings = load_settings({"engine": ENGINE, "cases": folder})
    with Harness(settings) as harness:
        harness.record_conventions()
    Path("simple_book.py").write_text(book)
    with Harness(settings) as harness:
        (change,) = harness.changed_conventions
    assert change.advice in harness.convention_notes()
    old, amended = harness.rules(), [sell(1, 2), sell(2, 2), Replace(1, 10, 1)]
    shown = save_case(folder, change.flow, old, convention=change.name)
    older = save_case(folder, [*amended, buy(3, 2)], old)
    known = save_case(folder, amended, old, known=True)
    others = save_case(folder, amended[:1], old, engine="other.py:Adapter", convention=change.name)
    before = others.read_bytes()
    assert twinbook("replay", older, "--engine", ENGINE, "--cases", folder).status == 1

    command = shlex.split(change.advice.rpartition("run: twinbook ")[2])
    run = twinbook(*command)
    assert run.status == 0
    assert "keeps an order's place in the queue" in run.out
    assert load_rules(str(file_in(folder))).replace_priority == "keep_on_decrease"
    assert read_case(shown).rules.replace_priority == "keep_on_decrease"
    assert others.read_bytes() == before
    assert read_case(older).commands == (*amended, buy(3, 2))
    assert not read_case(known).known
    assert twinbook("replay", folder, "--engine", ENGINE, "--cases", folder).status == 0
    assert "No convention has changed" in twinbook(*command).out


def test_a_flow_file_is_replayed_under_the_saved_conventions(twinbook, root):
    engine = f"{root}/examples/python/adapter.py:Adapter"
    ConventionsFile(Path("regressions"), engine).write({"replace_priority": "lose"}, {})
    place = '{"op": "place", "id": %d, "side": "sell", "price": 10, "qty": 2}\n'
    replace = '{"op": "replace", "id": 1, "price": 10, "qty": 1}\n'
    Path("flow.jsonl").write_text(place % 1 + place % 2 + replace)
    assert twinbook("replay", "flow.jsonl", "--engine", engine).status == 1


def test_an_engine_that_takes_rules_has_nothing_to_accept(twinbook):
    run = twinbook("probe", "--accept")
    assert (run.status, "--engine" in run.err) == (2, True)
