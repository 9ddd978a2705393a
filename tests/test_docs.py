"""The manual's examples run, its links and paths lead somewhere, and its figures stand once."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from twinbook.cli.main import app
from twinbook.engines.formats.rules_file import load_rules
from twinbook.fuzz.settings import load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_an_example_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    exec(code, names)
    for name, test in names.items():
        if name.startswith("test_"):
            test()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def missing_sources(text):
    folders = "engines|oracle|fuzz|bench|cli"
    paths = re.findall(rf"(?<![\w/.-])(?:{folders}|examples|tests)/[\w/.*-]*", text)
    modules = re.findall(r"(?:python -m |from )twinbook\.([\w.]*\w)", text)
    for path in paths:
        if not any(ROOT.glob(path.rstrip("./"))):
            yield path
    for module in modules:
        path = ROOT / module.replace(".", "/")
        if not (path.is_dir() or path.with_suffix(".py").exists()):
            yield module


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_source_files_that_a_page_names_exist(page):
    # The paths in a TOML example are those of the reader's own project.
    text = re.sub(r"```toml\n.*?```", "", page.read_text(), flags=re.S)
    planted = "\noracle/planted.py `python -m twinbook.bench.planted`"
    assert list(missing_sources(text + planted)) == ["oracle/planted.py", "bench.planted"]


# Settings and thresholds are round numbers, so a decimal with a unit, or a rate, has been measured.
MEASUREMENT = r"\b\d+\.\d+(?=%|\s(?:s|ms|us|MB|GB|M commands)\b)|\b[\d,]+(?= commands a second)"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_measurements_stand_in_figures_and_only_the_readme_repeats_them(page):
    figures = re.findall(r"\d[\d,.]*\d", (ROOT / "docs/figures.md").read_text())
    allowed = figures if page.stem in ("figures", "README") else []
    found = re.findall(MEASUREMENT, page.read_text() + "\nIt kills 12.34% of them.")
    assert [number for number in found if number not in allowed] == ["12.34"]


def unknown_flags(text):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:^ *(?:\$ )?|`)twinbook (\w+) ([^`\n]*)", text, re.M):
        known = {flag for each in getattr(commands.get(name), "params", ()) for flag in each.opts}
        unquoted = re.sub(r'"[^"]*"', "", rest)
        yield from set(re.findall(r"(?<![\w-])--[a-z-]+", unquoted)) - known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_command_has_the_flags_that_it_is_shown_with(page):
    assert list(unknown_flags(page.read_text() + "\n`twinbook fuzz --planted`")) == ["--planted"]


@pytest.mark.parametrize(
    "code", [b for b in blocks("(?:csv|json)") if b.id.startswith("flow-files")]
)
def test_an_example_flow_replays(code, twinbook):
    Path("flow").write_text(code)
    assert twinbook("replay", "flow").status == 0


@pytest.mark.parametrize("code", blocks("toml"))
def test_example_settings_load(code, tmp_path):
    is_rules = "[" not in code
    path = tmp_path / ("rules.toml" if is_rules else "pyproject.toml")
    path.write_text(code)
    if is_rules:
        assert load_rules(str(path)).departures()
    elif "[tool.twinbook]" in code:
        assert load_settings({"seed": 0}, tmp_path) != load_settings({"seed": 0}, tmp_path.parent)
    else:
        assert tomllib.loads(code)


def test_the_commands_on_the_page_of_reports_run(twinbook):
    shutil.copytree(ROOT / "regressions", "regressions")
    lines = re.findall(r"^twinbook (.*)", (ROOT / "docs/reports.md").read_text(), re.M)
    brief = [line.replace("--time 5m", "--streams 5 --jobs 1") for line in lines]
    assert [twinbook(*shlex.split(line)).status for line in brief] == [0, 0, 0]
