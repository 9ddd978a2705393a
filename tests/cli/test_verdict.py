"""Whose engine a verdict is about, marks that outlive their bug, and errors that are no finding."""

import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from twinbook.fuzz.settings import load_settings

SEARCH = ("fuzz", "--seed=1", "--jobs=1", "--profile=mixed", "--streams=3")
EXHAUSTIVE = ("fuzz", "--exhaustive=1", "--without=fok")  # a limit spares it a kernel
SUITE = "from twinbook.fuzz import EngineSuite\nclass TestIt(EngineSuite): ...\n"


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes, indent=1))


def run_pytest(*arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def case(twinbook):
    """A case in which only a level's total is wrong."""
    twinbook(*SEARCH, "--engine=fault:depth-drifts-on-cancel", "--findings=1")
    (path,) = Path("regressions").iterdir()
    return path


@pytest.fixture
def fixed(case):
    """As if the bug had been in the fast book, and marked known there."""
    edit(case, known=True, origin={"engine": "fast"})
    return case


@pytest.mark.parametrize("command", ["replay", "fuzz", "fuzz --exhaustive=1", "nightly"])
def test_someones_cases_with_no_engine_are_an_error_that_says_what_to_type(twinbook, case, command):
    Path("trap.py").write_text("open('sprung', 'w')")
    edit(case, origin={"engine": "trap.py:Trap"})
    run = twinbook(*command.split())
    assert (run.status, run.out) == (2, "")
    assert f"twinbook {command.split()[0]} --engine trap.py:Trap" in run.err
    assert not Path("sprung").exists()
    assert twinbook("replay", "--engine=fast").status == 0


def test_bare_pytest_does_not_pass_over_someones_cases(case):
    edit(case, origin={"engine": "mine.py:Mine"})
    Path("test_it.py").write_text(SUITE)
    run = run_pytest("-k", "saved")
    assert run.returncode == 1
    assert "pytest --twinbook-engine mine.py:Mine" in run.stdout


@pytest.mark.parametrize("command", [SEARCH, ("replay",), EXHAUSTIVE])
def test_a_verdict_names_its_engine(twinbook, case, command):
    said = twinbook(*command, "--json").json()
    assert (said["verdict"], said["engine"], said["inconclusive"]) == ("pass", "fast", None)
    *_, verdict, context = twinbook(*command, "--engine=fault:queue-full").out.splitlines()
    assert verdict.startswith("Engines agree: ")
    assert context.endswith("; engine fault:queue-full")
    last = twinbook(*command, "--engine=fault:queue-full", "-v").out.splitlines()[-1]
    assert last.startswith("Engines agree: ")
    assert last.endswith("; engine fault:queue-full")


def test_after_init_a_bare_command_tests_the_users_engine(twinbook):
    twinbook("init", "my tests")
    adapter = Path("my tests/twinbook_adapter.py")
    adapter.write_text(adapter.read_text().replace("<= sign * limit", "< sign * limit"))
    assert twinbook(*SEARCH, "--findings=1").status == 1
    said = twinbook("replay", "--json").json()
    assert (said["verdict"], said["engine"]) == ("findings", f"{adapter}:Adapter")


@pytest.mark.parametrize(
    "before",
    [
        '[project]\nname = "x"  # mine',
        '\ufeff[tool.twinbook]  # ours\r\ntime = "5s"\r\n\r\n[tool.ruff]\r\n',
        "[tool.twinbook.limit]\nmax_qty = 9\n",
        '[tool]\ntwinbook.time = "5s"\n',
        '[tool]\ntwinbook = { time = "5s" }\n',
        'text = """\n[tool.twinbook]\n"""\n',
    ],
)
def test_init_adds_the_engine_and_loses_nothing(twinbook, before):
    Path("pyproject.toml").write_bytes(before.encode())
    assert twinbook("init").status == 0
    assert load_settings({}).engine == "twinbook_adapter.py:Adapter"
    after = Path("pyproject.toml").read_bytes().decode()
    letters = iter(after)
    assert all(letter in letters for letter in before)
    old, new = (tomllib.loads(text.removeprefix("\ufeff")) for text in (before, after))
    old.setdefault("tool", {}).setdefault("twinbook", {})["engine"] = "twinbook_adapter.py:Adapter"
    assert new == old


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [('[tool.twinbook]\nengine = "a.so"\n', 0, "already names the engine a.so"), ("[tool", 2, "pyproject.toml: ")],
)  # fmt: skip
def test_init_keeps_a_setting_and_a_file_that_it_cannot_read(twinbook, text, status, words):
    Path("pyproject.toml").write_text(text)
    run = twinbook("init")
    assert (run.status, words in run.out + run.err) == (status, True)
    assert Path("pyproject.toml").read_text() == text


@pytest.mark.parametrize("command", [SEARCH, ("replay",), EXHAUSTIVE])
def test_a_known_case_that_passes_fails_the_run_until_its_mark_is_off(twinbook, fixed, command):
    said = twinbook(*command, "--json").json()
    assert (said["verdict"], said["fixed"], said["findings"]) == ("findings", [str(fixed)], [])
    run = twinbook(*command)
    assert run.status == 1
    assert twinbook(*shlex.split(run.out.rpartition(" twinbook ")[2])).status == 0
    assert twinbook(*command).status == 0


@pytest.mark.parametrize("command", [SEARCH, ("replay",)])
@pytest.mark.parametrize(
    ("changes", "flags"),
    [
        ({}, ["--engine=fast"]),
        ({"origin": {"engine": "fast"}, "kind": "nondeterminism"}, []),
        ({}, ["--engine=fault:depth-drifts-on-cancel", "--ignore=level,side"]),
        ({}, ["--engine=fault:depth-drifts-on-cancel", "--without=cancel,reduce,replace,move"]),
    ],
)
def test_a_pass_that_proves_nothing_is_no_fix(twinbook, case, command, changes, flags):
    edit(case, known=True, **changes)
    said = twinbook(*command, *flags, "--json").json()
    assert said["fixed"] == []
    assert said["verdict"] == ("inconclusive" if said.get("skipped") else "pass")


def test_pytest_fails_a_known_case_that_passes(fixed):
    Path("test_it.py").write_text(SUITE)
    run = run_pytest("-k", "saved")
    assert run.returncode == 1
    assert f"twinbook known --undo {fixed}" in run.stdout
    assert "engine fast" in run.stdout.partition("1 fixed case still marked known: ")[2]


@pytest.mark.parametrize("source", [("c.json", "regressions"), ("--engine=fast",)])
def test_a_report_shows_a_fixed_case_as_fixed(twinbook, fixed, source):
    twinbook(*SEARCH, "--campaign=c.json")
    report = ("report", *source, "--json", "--junit=j.xml", "--summary=s.md")
    said = twinbook(*report).json()
    assert (said["status"], said["fixed"], said["findings"]) == ("failed", [str(fixed)], [])
    assert ElementTree.parse("j.xml").find(".//failure").get("type") == "fixed"
    for form in ("report.html", "s.md", "j.xml"):
        assert f"Fixed: {fixed}" in Path(form).read_text()
        assert "engine fast" in Path(form).read_text()
    twinbook("known", "--undo", fixed)
    said = twinbook(*report).json()
    assert (said["status"] != "failed", said["fixed"], said["findings"]) == (True, [str(fixed)], [])


def test_a_night_names_the_original_of_a_fixed_case(twinbook, fixed):
    Path("pyproject.toml").write_text("[tool.twinbook]\njobs = 1\n")
    run = twinbook("nightly", "--time=1s", "--json")
    assert (run.status, run.json()["verdict"], run.json()["fixed"]) == (1, "findings", [str(fixed)])
    assert f"twinbook known --undo {fixed}" in Path("nightly/summary.md").read_text()


def test_a_view_that_is_offered_and_ignored_is_listed_everywhere(twinbook):
    twinbook("init")
    with Path("twinbook_adapter.py").open("a") as adapter:
        adapter.write("\n    def find_order(self, id):\n        return None\n")
    run = twinbook(*SEARCH, "--ignore=lookup", "--campaign=c.json", "--verbose")
    assert run.status == 0
    twinbook("report", "c.json", "--summary=s.md")
    for text in (run.out, Path("s.md").read_text()):
        (line,) = (line for line in text.splitlines() if line.startswith("Not compared"))
        assert "lookup" in line


def test_the_printed_replay_command_has_the_flags_of_the_run(twinbook):
    flags = [
        "--hang-time=0.25s",
        "--memory=999",
        "--without=fok",
        "--allow=duplicate_ids",
        "--rule=max_qty=99",
    ]
    run = twinbook(*SEARCH, "--engine=fault:wrong-remainder", "--findings=1", "--cases=my cases", "--campaign=c.json", *flags)  # fmt: skip
    (line,) = (line for line in run.out.splitlines() if "replay: " in line)
    _, _, *command = shlex.split(line)
    assert {*flags, "--cases=my cases"} <= set(command)
    assert twinbook(*command).status == 1
    twinbook("report", "c.json")
    assert "--hang-time=0.25s --memory=999" in Path("report.html").read_text()


def test_an_allowance_from_the_settings_is_in_the_replay_command(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[tool.twinbook]\nhang-time = 10\nmemory = 64\n")
    assert load_settings({}, tmp_path).replay_flags() == ["--hang-time=10s", "--memory=64"]


@pytest.mark.parametrize(
    ("flag", "settings", "words"),
    [
        ("--limit=max_qty=1__0", "", "max_qty must be a whole number"),
        ("--limit=max_qty=_1", "", "max_qty must be a whole number"),
        ("--rule=max_qty=1__0", "", "max_qty"),
        ("--shard=", "", "is not a shard"),
        ("--allow=x", "", "cannot allow 'x'"),
        (f"--memory={10**400}", "", "memory must be"),
        (f"--jobs={10**20}", "", "jobs must be"),
        (f"--cases={'x' * 300}", "", "File name too long"),
        ("--seed=1", "tool = 3", "must be a table"),
        ("--seed=1", "tool.twinbook = []", "must be a table"),
        ("--seed=1", 'tool.twinbook.cases = "\\u0000"', "cases cannot be"),
        ("--seed=1", "tool.twinbook.limit.max_qty = [1]", "max_qty must be a whole number"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_no_traceback(twinbook, flag, settings, words):
    Path("pyproject.toml").write_text(settings)
    run = twinbook("fuzz", "--streams=1", flag)
    assert (run.status, words in run.err, "Traceback" in run.err) == (2, True, False), run.err


@pytest.mark.parametrize(("error", "status"), [(KeyError, 4), (EOFError, 4), (MemoryError, 4), (lambda: BrokenPipeError(32, "Broken pipe"), 2)])  # fmt: skip
@pytest.mark.parametrize("command", ["fuzz", "replay", "probe", "report", "nightly"])
def test_no_error_of_ours_looks_like_a_finding(twinbook, monkeypatch, command, error, status):
    def fail(*arguments, **keywords):
        raise error()

    monkeypatch.setattr("twinbook.cli.common.options.settings_from", fail)
    run = twinbook(command)
    assert (run.status, "internal error" in run.err) == (status, status == 4)


def test_a_night_with_no_such_engine_is_bad_input(twinbook):
    assert twinbook("nightly", "--engine=gone.py:Gone", "--time=1s").status == 2


def test_a_campaign_from_before_the_verdicts_is_resumed(twinbook):
    search = (*SEARCH, "--engine=fault:queue-full", "--campaign=c.json")
    twinbook(*search)
    old = json.loads(Path("c.json").read_text())
    for key in ("fixed", "inconclusive", "notes", "replay_flags"):
        del old[key]
    old["left_out"]["not_sent"] = ["duplicate_ids"]
    Path("c.json").write_text(json.dumps(old))
    assert twinbook(*search, "--without=fok").status == 2
    assert twinbook(*search, "--streams=5", "--json").json()["streams"] == 5


def test_a_feature_may_be_left_out_on_resuming_only_if_the_campaign_never_knew_it(twinbook):
    search = (*SEARCH, "--engine=fault:queue-full", "--campaign=c.json")
    twinbook(*search)
    assert twinbook(*search, "--without=min_qty").status == 2
    old = json.loads(Path("c.json").read_text())
    del old["later_features"]
    Path("c.json").write_text(json.dumps(old))
    assert twinbook(*search, "--without=min_qty,fok").status == 2
    assert twinbook(*search, "--without=min_qty", "--streams=5", "--json").json()["streams"] == 5
