"""`twinbook report`: what it gathers and concludes, and its forms other than the page."""

import csv
import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from twinbook.oracle.cases.case import read_case
from twinbook.oracle.report.steps import steps_of
from twinbook.oracle.verdict.campaign_file import LeftOut

ALL_FORMS = ("--junit", "junit.xml", "--summary", "summary.md")


def junit_counts():
    suite = ElementTree.parse("junit.xml").find("testsuite")
    return [int(suite.get(name)) for name in ("tests", "failures", "errors", "skipped")]


def test_shards_are_merged(twinbook, saved, campaign, tmp_path):
    case = saved()
    for index, missed in ((1, ["a", "b"]), (2, ["b", "c"]), (3, None)):
        campaign(
            f"night/{index}/c.json",
            shard=(index, 3),
            never_reached=missed,
            cases=[case.name],
            left_out=LeftOut(["fok"] * (index == 1)),
        )
        shutil.copy(case, tmp_path / f"night/{index}")
    said = twinbook("report", "night", "night/1/c.json", "--json", *ALL_FORMS).json()
    assert (said["status"], said["commands"], said["never_reached"]) == ("failed", 3000, ["b"])
    assert said["left_out"] == ["Not sent: fok (in fast, seed 1, shard 1/3)"]
    assert (len(said["findings"]), junit_counts()) == (1, [4, 1, 0, 0])
    assert Path("summary.md").read_text().startswith("## twinbook: 1 finding\n")


def test_a_copy_of_a_campaign_is_not_added_in(twinbook, campaign):
    campaign("a.json", streams=9)
    campaign("b.json", streams=4, finished=False, compared={"commands": 400})
    said = twinbook("report", ".", "--json").json()
    assert (said["verdict"], said["commands"]) == ("Engines agree", 1000)
    assert said["caveats"][0].endswith("b.json")


@pytest.mark.parametrize(
    ("changes", "status", "verdict", "caveat", "counts"),
    [
        ({}, "passed", "Engines agree", "", [1, 0, 0, 0]),
        ({"shard": (2, 4)}, "passed", "Engines agree", "only: 2/4", [1, 0, 0, 0]),
        ({"finished": False}, "inconclusive", "No finding so far", "Stopped early", [1, 0, 0, 1]),
        ({"compared": {}, "never_reached": None}, "inconclusive", "Nothing was compared", "Compared nothing", [1, 0, 1, 0]),
        ({"cases": ["gone.json"]}, "failed", "1 finding", "gone.json: missing", [2, 1, 0, 0]),
    ],
)  # fmt: skip
def test_the_verdict_says_what_it_does_not_show(
    twinbook, campaign, changes, status, verdict, caveat, counts
):
    run = twinbook("report", campaign(**changes), "--json", *ALL_FORMS)
    said = run.json()
    assert (run.status, said["status"], said["verdict"], junit_counts()) == (
        0,
        status,
        verdict,
        counts,
    )
    assert caveat in "".join(said["caveats"])
    assert bool(caveat) == bool(said["caveats"])
    assert f"<h1>{verdict}</h1>" in Path("report.html").read_text()


def test_the_saved_cases_are_the_default_and_never_a_pass(twinbook, saved):
    saved(known=True)
    said = twinbook("report", "--json", *ALL_FORMS).json()
    assert (said["status"], said["verdict"]) == ("inconclusive", "1 finding (1 known)")
    assert "no engine was run" in said["caveats"][0]
    assert junit_counts() == [1, 0, 0, 1]


def test_a_case_that_was_moved_is_not_lost(twinbook, saved, campaign):
    campaign(engine="fault:partial-fill-loses-place", cases=[f"elsewhere/{saved().name}"])
    said = twinbook("report", ".", "--json").json()
    assert (said["verdict"], said["lost"], said["caveats"]) == ("1 finding", [], [])


def test_nothing_that_a_file_names_is_run_or_waited_for(twinbook, saved, campaign):
    Path("trap.py").write_text("open('sprung', 'w')")
    os.mkfifo("pipe.json")
    saved(origin={"engine": "trap.py:Trap"})
    campaign(engine="exec:touch sprung", cases=["pipe.json", "trap.py"])
    assert twinbook("report", ".", "--json").json()["lost"] == ["pipe.json", "trap.py"]
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "regressions: no such file"),
        (["empty"], "nothing to report"),
        (["empty/other.json"], "cannot be read as a campaign"),
        (["campaign.json", "--out", "campaign.json"], "would be overwritten"),
        (["campaign.json", "--junit", "report.html"], "a file each"),
        (["campaign.json", "--out", "empty"], "not an ordinary file"),
    ],
)
def test_bad_usage(twinbook, campaign, arguments, cause):
    campaign()
    Path("empty").mkdir()
    Path("empty/other.json").write_text("{}")
    run = twinbook("report", *arguments)
    assert (run.status, cause in run.err, Path("report.html").exists()) == (2, True, False)


@pytest.mark.parametrize(
    "damage",
    [
        {"actual": {}},
        {"actual": {"outcome": "accepted", "events": [], "levels": [{"symbol": 0, "side": "up"}]}},
        {"due": {"outcome": "accepted", "events": [], "orders": [{"symbol": 0, "side": "buy", "price": []}]}},
        {"exchange": {"markets": 1}},
    ],
)  # fmt: skip
def test_a_damaged_case_is_named(twinbook, saved, damage):
    path = saved()
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    run = twinbook("report")
    assert (run.status, path.name in run.err) == (2, True)


def test_hostile_text_stays_text(twinbook, hostile):
    run = twinbook("report", hostile, *ALL_FORMS)
    assert run.status == 0
    written = [Path(name).read_text() for name in ("report.html", "junit.xml", "summary.md")]
    for text in (run.out, run.err, *written):
        assert text.replace("\n", "").isprintable()
    assert "\n# PWNED" not in run.out + run.err
    tree = ElementTree.parse("junit.xml")
    assert {node.tag for node in tree.iter()} == {
        "testsuites",
        "testsuite",
        "testcase",
        "failure",
        "skipped",
        "system-out",
    }
    assert "</script></pre><img" in tree.find(".//failure").text
    tokens = MarkdownIt().parse(written[2])
    assert {token.type for token in tokens if "PWNED" in token.content} == {"fence"}


def test_hostile_text_stays_text_in_a_replay(twinbook, hostile_case):
    hostile_case.write_text(hostile_case.read_text().replace('"symbol": "<', '"symbol": "=<'))
    flags = "--engine=fault:partial-fill-loses-place", "--trades=trades.csv", "--book=book.csv"
    run = twinbook("replay", hostile_case, *flags)
    assert run.status == 1
    assert (run.out + run.err).replace("\n", "").isprintable()
    symbol = read_case(hostile_case).commands[0].symbol
    for name in ("trades.csv", "book.csv"):
        with open(name, newline="", encoding="utf-8") as file:
            assert {row["symbol"] for row in csv.DictReader(file)} == {"'" + symbol}


def test_every_saved_difference_is_marked_and_no_other(root):
    for path in (root / "regressions").glob("*.json"):
        case = read_case(path)
        *earlier, last = (
            any(line.differs for block in step.blocks for line in block.lines)
            for step in steps_of(case)
        )
        assert not any(earlier), path
        assert last == (case.actual is not None) or case.kind == "invariant", path


def test_a_reference_that_has_changed_is_not_said_to_have_agreed(saved):
    case = read_case(saved())
    case.expected["outcomes"][0]["outcome"] = "invalid"
    assert [step.engine_pane for step in steps_of(case)] == ["blank", "assumed", "recorded"]
