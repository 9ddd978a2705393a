"""What `twinbook bench figures` prints, skips and refuses, and how it runs other commands."""

import os
import sys
from concurrent.futures.process import BrokenProcessPool

import pytest

from twinbook.bench.figures import fast_book, parts, side_by_side
from twinbook.bench.figures.processes import in_fresh_process, run
from twinbook.bench.figures.table import Failed, Missing, Table, count, rounded
from twinbook.bench.figures.workspace import Workspace


def good(space):
    table = Table({"Engine": str, "Jobs": count, "Rate": rounded})
    table.add("one", space.jobs, 812_345.6)
    table.add("two", None, 1.5)
    with table.attempt("three"):
        raise Missing("a JDK")
    return table


def raising(error):
    def measure(space):
        raise error

    return measure


@pytest.fixture
def figures(twinbook, monkeypatch):
    """Runs the command with parts of our own, in this process."""
    measures = {
        "exits": raising(SystemExit("a wrong answer")),
        "lacks": raising(Missing("g++")),
        "good": good,
        "stopped": raising(KeyboardInterrupt()),
    }
    monkeypatch.setattr(
        parts, "PARTS", [parts.Part(name, 2, m, "") for name, m in measures.items()]
    )
    monkeypatch.setattr(parts, "in_fresh_process", lambda function, space: function(space))
    return lambda *flags: twinbook("bench", "figures", *flags)


def test_tables_are_markdown_and_a_skip_is_no_failure(figures):
    result = figures("--only=lacks", "--only=good", "--jobs=3")
    assert result.status == 0
    assert result.out.split("\n\n") == [
        "### lacks",
        "Skipped: lacks needs g++.",
        "### good",
        "| Engine | Jobs | Rate |\n|---|--:|--:|\n| one | 3 | 812,000 |\n| two | | 1.50 |",
        "Skipped: three needs a JDK.",
        "",
    ]


def test_a_failure_does_not_stop_the_next_part_but_sets_the_status(figures):
    result = figures("--only=exits", "--only=good", "--jobs=3", "--json")
    exits, good = result.json()["parts"].values()
    assert (result.status, exits["rows"]) == (1, [])
    assert "a wrong answer" in exits["failures"][0]
    assert good["rows"][0] == {"Engine": "one", "Jobs": 3, "Rate": 812_345.6}


def test_an_interrupted_run_keeps_what_it_has_measured(figures):
    result = figures("--only=good", "--only=stopped", "--only=lacks", "--json")
    assert (result.status, result.json()["interrupted"]) == (3, True)
    assert list(result.json()["parts"]) == ["good"]
    assert "not measured: stopped, lacks" in result.err


def test_listing_measures_nothing(figures):
    assert "In all, about 8 min." in figures("--list").out
    assert figures("--list", "--json").json()["parts"]["stopped"]["minutes"] == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("figures --only=nothing", "no part named 'nothing'"),
        ("figures --engine=absent.so", "absent.so: no such file"),
        ("figures --rounds=2", "--rounds is not for"),
        ("growth --only=shadow", "--only is only for"),
    ],
)
def test_bad_usage_is_refused(twinbook, arguments, words):
    result = twinbook("bench", *arguments.split())
    assert (result.status, words in result.err) == (2, True)


def test_parts_say_what_they_lack(tmp_path, monkeypatch):
    monkeypatch.delenv("TWINBOOK_DATA", raising=False)
    monkeypatch.setenv("PATH", "")
    table = fast_book.datasets(Workspace(tmp_path), ["normal.bin"])
    assert not table.rows
    assert ["g++" in table.skipped[0], "TWINBOOK_DATA" in table.skipped[1]] == [True, True]
    with pytest.raises(Missing, match="free memory"):
        fast_book.huge(Workspace(tmp_path), needed_bytes=1e18)


def test_a_command_is_measured_only_if_it_ends_as_expected(tmp_path):
    command = [sys.executable, "-S", "-c", "print(len(b'x' * 50_000_000)); raise SystemExit(1)"]
    done = run(command, tmp_path, statuses=[1])
    assert done.json() == 50_000_000 < done.peak_bytes
    assert done.first_output_seconds <= done.seconds
    with pytest.raises(Failed, match="exited with 1\n50000000"):
        run(command, tmp_path)


def test_a_process_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(BrokenProcessPool):
        in_fresh_process(os._exit, 9)


def test_fuzzers_take_turns_and_ratios_are_within_a_round():
    calls = []

    def fuzzer(name, rates):
        return lambda: lambda seed, seconds: calls.append((name, seed)) or rates[seed]

    fuzzers = {"a": fuzzer("a", [1, 100, 400, 200]), "b": fuzzer("b", [1, 50, 100, 200])}
    table = side_by_side.compared(fuzzers | {"c": lambda: raising(Missing("git"))(None)}, 3, 1)
    assert calls == [(name, seed) for seed in range(4) for name in "ab"]
    assert table.rows == [("a", 200, 1, 1, 1), ("b", 100, 2, 1, 4)]
    assert table.skipped == ["c needs git"]
