"""The few lines that end a run."""

import subprocess
import sys
from pathlib import Path

import attrs
import pytest

from twinbook.engines.model.scope import FEATURES, FIELDS, fields_named
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.verdict import scope_words
from twinbook.oracle.verdict.closing import ListedFinding
from twinbook.oracle.verdict.wrapping import one_line, terminal_width, wrapped

SEARCH = ("fuzz", "--seed=1", "--jobs=1", "--streams=3")
PLACE = '{"op": "place", "id": 1, "side": "buy", "price": 5, "qty": 2}'


def lines_from(out, first="Not fully tested:"):
    lines = out.splitlines()
    return lines[lines.index(first) :]


def sentences(out):
    return " ".join(out.split())


@pytest.fixture
def adapter(twinbook):
    """Adds lines to the class of the starter adapter, which bare commands then test."""
    twinbook("init")

    def add(*lines):
        with Path("twinbook_adapter.py").open("a") as file:
            file.write("".join(f"\n    {line}" for line in lines))

    return add


def test_the_example_ends_in_a_few_short_lines_and_verbose_has_the_rest(twinbook, root):
    Path("examples").symlink_to(root / "examples")
    command = *SEARCH, "--engine=examples/python/adapter.py:Adapter"
    lines = twinbook(*command).out.splitlines()
    assert len(lines) <= 9
    assert max(map(len, lines)) <= 80
    assert lines[0] == "Not fully tested:"
    assert lines[1].startswith("- Never reached ")
    assert lines[2].startswith("Not supported, so not tested: icebergs, stops, expiry")
    assert lines[3].startswith("Not reported, so not compared: cancellations")
    assert lines[4] == "Kept to prices 1 to 10^9 ticks, sizes up to 10^6 lots, ids 1 to 2^31-1."
    assert "--verbose" in lines[5]
    assert lines[-2].startswith("Engines agree: compared ")
    said, verbose = twinbook(*command, "--json").json(), twinbook(*command, "-v").out
    assert said["untested"] == [lines[1].removeprefix("- ")]
    assert f"Not sent: {', '.join(said['left_out']['not_sent'])}" in verbose.splitlines()
    assert said["notes"]
    assert set(said["notes"]) <= set(verbose.splitlines()) - set(lines)


def test_a_run_that_left_nothing_out_is_only_its_verdict(twinbook):
    Path("flow.jsonl").write_text(PLACE)
    assert twinbook("replay", "flow.jsonl").out.splitlines() == [
        "Engines agree: compared 1 command, 0 trades and 1 book",
        "  1 resting; engine fast (twinbook's own)",
    ]


def test_what_the_user_left_out_is_not_blamed_on_the_engine(twinbook):
    flags = "--without=stop", "--ignore=level", "--profile=mixed", "--limit=max_resting=9"
    lines = twinbook(*SEARCH, *flags).out.splitlines()
    assert lines[2].startswith("Left out at your request: stops, depth and ")
    assert lines[2].endswith(" profiles.")
    assert lines[3] == "Kept to books of up to 9 orders."


def test_a_profile_that_the_engine_cannot_be_sent_comes_first(twinbook, adapter):
    first, *_ = twinbook(*SEARCH, "--profile=icebergs", "--json").json()["untested"]
    assert first == "The profile icebergs is for icebergs, which this engine is not sent."


def test_a_declared_feature_that_cannot_be_sent_is_named(twinbook):
    Path("flow.jsonl").write_text(PLACE)
    Path("mine.py").write_text(
        "class Mine:\n"
        "    supports = 'budget'\n"
        "    def add_order(self, id, side, price, qty, budget): return []\n"
    )
    run = twinbook("replay", "flow.jsonl", "--engine=mine.py:Mine", "--rules=default")
    assert run.out.startswith("Not fully tested:\n- No budget was sent")


def test_conventions_that_are_assumed_or_not_saved_are_named(twinbook, adapter):
    Path("flow.jsonl").write_text(PLACE)
    assert "conventions are not saved" in twinbook("replay", "flow.jsonl").out
    adapter("def cancel_order(self, id): return True", "def replace_order(self, id, price, qty): raise KeyError")  # fmt: skip
    untested = twinbook("replay", "flow.jsonl", "--json").json()["untested"]
    assert any(each.startswith("Could not tell whether a replace") for each in untested)


def test_a_finding_is_listed_once_and_steering_round_it_is_said(twinbook):
    command = *SEARCH, "--streams=6", "--engine=fault:wrong-remainder"
    lines = lines_from(twinbook(*command).out)
    said = twinbook(*command, "--json").json()
    (finding,) = said["findings"]
    assert "of later streams avoided a finding" in lines[1]
    assert "of later streams avoided a finding" in said["untested"][0]
    assert f"1. {finding['title']} {finding['case']}" in sentences("\n".join(lines))
    assert max(map(len, lines)) <= 80
    assert not any("To get past" in line for line in lines)
    skipped = twinbook("replay", "--engine=fast", "--limit=min_id=1000")
    assert skipped.out.startswith("Not fully tested:\n- Skipped 1 case ")
    assert "\nInconclusive: compared 0 commands" in skipped.out


def test_only_what_was_learned_after_a_finding_was_printed_is_repeated(root):
    path = next((root / "regressions").rglob("*.json"))
    printed = Finding(attrs.evolve(read_case(path), symptoms=("a crash",)), path, "engine")
    case = attrs.evolve(printed.case, symptoms=("a crash", "a hang"), same_bug_as="first.json")
    assert ListedFinding.of(printed, printed).news == []
    assert ListedFinding.of(attrs.evolve(printed, case=case), printed).news == [
        "Also seen as a hang",
        "It points at the same lines as first.json, so they may be one bug.",
    ]


def test_pytest_ends_with_the_short_verdict(twinbook, adapter, root):
    Path("regressions").mkdir(exist_ok=True)
    Path("regressions/case.json").write_text(
        next((root / "regressions").rglob("*.json")).read_text()
    )
    adapter("from twinbook.engines import Limits", "limits = Limits(min_id=10**6)")
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", "saved or mixed"]
    run = subprocess.run([*command, "--twinbook-time=2s"], capture_output=True, text=True)
    lines = lines_from(run.stdout)
    assert run.returncode == 0, run.stdout
    assert "- Skipped 1 case with inputs that this engine is not sent." in lines
    assert "Add -v for the details." in lines
    assert any(line.startswith("Not supported, so not tested: ") for line in lines)
    assert "Not sent" not in run.stdout
    assert "Check that each is what you intend" in run.stdout
    assert lines[lines.index("") + 1].startswith("Engines agree: compared ")


def test_an_input_that_a_missing_feature_implies_is_not_listed():
    assert scope_words.is_implied("cancel_stop", {"stop"})
    assert scope_words.is_implied("crossing_replace", {"replace", "move"})
    assert not scope_words.is_implied("crossing_replace", {"replace"})
    assert not scope_words.is_implied("stop", set(FEATURES))


def test_every_feature_and_field_has_a_traders_words():
    words = scope_words.input_words(set(FEATURES))
    assert len(words) == len(FEATURES)
    for field in fields_named(*FIELDS):
        words += scope_words.field_words({field}, fields_named(*FIELDS) - {field})
    assert [each for each in words if "_" in each or "." in each] == []


@pytest.mark.parametrize("width", range(20, 60, 3))
def test_wrapping_breaks_no_path_flag_or_command(width):
    whole = "my cases/a-b.json", "--limit max_qty=9", "twinbook known --undo 'my cases/a-b.json'"
    text = "The case {} fails, so give {} or else run: {}".format(*whole)
    lines = wrapped(text, width, "- ", whole[:1])
    assert sentences("\n".join(lines)) == f"- {text}"
    assert all(any(each in line for line in lines) for each in whole)
    assert all(len(line) <= width or line.strip() in whole for line in lines)


def test_a_list_is_cut_to_one_line_and_the_rest_are_counted():
    names = ["stops", "expiry", "icebergs", "fill-or-kill"]
    assert one_line("No", names, 80) == "No: stops, expiry, icebergs and fill-or-kill."
    assert one_line("No", names, 30) == "No: stops, expiry and 2 more."
    assert one_line("No", names[:1], 5) == "No: stops."


def test_only_a_terminal_sets_the_width(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    for is_terminal, width in ((False, 80), (True, 120)):
        monkeypatch.setattr(sys.stdout, "isatty", lambda answer=is_terminal: answer)
        assert terminal_width() == width


def test_a_rule_for_an_input_that_is_not_sent_is_not_tested(twinbook):
    rules = "--rule=stop_check=each_batch", "--rule=over-reduce=reject", "--rule=replace_qty=total"
    untested = twinbook(*SEARCH, *rules, "--without=stop,reduce", "--json").json()["untested"]
    assert [each.split()[2] for each in untested if each.startswith("The rule")] == [
        "stop_check",
        "over_reduce",
    ]


def test_a_search_says_that_it_skipped_a_saved_case(twinbook):
    command = *SEARCH, "--engine=fault:trade-at-taker-price", "--findings=1", "--json"
    skipped = "Skipped 1 case with inputs that this engine is not sent."
    assert twinbook(*command).status == 1
    assert skipped not in twinbook(*command).json()["untested"]
    assert skipped in twinbook(*command, "--limit=min_price=100").json()["untested"]
