"""Runs that are cut off or starved, and the time that a run is given."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from twinbook.fuzz.campaign import timer as timer_module
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import OutOfTime, TimeBudget
from twinbook.oracle.verdict.tally import Tally

ENGINES = """
import time
from twinbook.engines.faults import TextbookBook

class Slow(TextbookBook):
    def submit(self, command):
        time.sleep(0.2)
        return super().submit(command)
"""


@pytest.fixture
def impatient(monkeypatch):
    """Without the seconds that a short run is allowed on top."""
    monkeypatch.setattr(RunTimer, "least_seconds", 0)


@pytest.mark.parametrize(
    ("commands", "seconds", "startup", "reason"),
    [
        (1002, 30, 2, "slow_engine"),
        (1002, 60, 2, "slow_engine"),
        (1002, 30, 25, "slow_start"),
        (100, 30, 16, "slow_engine"),
        (0, 0.001, 0, "slow_engine"),
        (20_000, 30, 20, None),
        (5000, 8 * 3600, 2, None),
        (250, 1, 6, None),
    ],
)
def test_how_many_commands_make_a_pass(commands, seconds, startup, reason):
    shortfall = sufficiency.too_few_commands(Tally(commands=commands), seconds, startup)
    assert (shortfall and shortfall.reason) == reason


@pytest.mark.parametrize(
    ("tally", "reason"),
    [
        (Tally(commands=57_000, trades=59), "few_trades"),
        (Tally(commands=57_000, rejected=56_000, trades=300), "all_rejected"),
        (Tally(), "nothing_compared"),
        (Tally(commands=57_000, rejected=9000, trades=900), None),
        (Tally(commands=200), None),
    ],
)
def test_how_much_matching_makes_a_pass(tally, reason):
    shortfall = sufficiency.too_little_matching(tally)
    assert (shortfall and shortfall.reason) == reason


@pytest.mark.parametrize(
    "mode", [["--jobs=1"], ["--jobs=2"], ["--exchange"], ["--exhaustive=8", "--engine=reference"]]
)
def test_a_short_run_passes(twinbook, mode):
    said = twinbook("fuzz", "--time=50ms", "--json", *mode).json()
    assert (said["verdict"], said["commands"] > 0) == ("pass", True)


def test_a_slow_engine_is_cut_off_in_mid_stream_and_is_no_pass(twinbook):
    Path("slow.py").write_text(ENGINES)
    flags = "--engine=slow.py:Slow", "--rules=default", "--profile=long-run", "--jobs=1"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timer_module, "_MOST_LOAD", 1)
        run = twinbook("fuzz", *flags, "--time=6s", "--campaign=c.json")
    assert run.status == 3
    assert "Inconclusive: " in run.out
    assert "What to do: Give a longer --time" in run.out
    said = twinbook("report", "c.json", "--json", "--junit=j.xml").json()
    assert (said["status"], said["verdict"]) == ("inconclusive", "Inconclusive")
    assert ElementTree.parse("j.xml").find(".//error") is not None


@pytest.mark.parametrize("mode", ["--campaign=c.json", "--exhaustive=2"])
def test_the_time_covers_loading(twinbook, impatient, mode):
    Path("stuck.py").write_text("import time\ntime.sleep(3600)")
    run = twinbook("fuzz", "--engine=stuck.py:Engine", "--time=0.2s", "--json", mode)
    assert (run.status, run.json()["inconclusive"]["reason"]) == (3, "slow_start")
    assert "loading and probing the engine" in run.err


def test_a_known_finding_does_not_make_a_cut_off_run_pass(twinbook, monkeypatch):
    fuzz = ("fuzz", "--engine=fault:wrong-remainder", "--jobs=1", "--json")
    twinbook(*fuzz, "--findings=1")
    twinbook("known", "regressions")
    monkeypatch.setattr(Searcher, "batch", lambda *_: signal.raise_signal(signal.SIGTERM))
    said = twinbook(*fuzz).json()
    assert (said["verdict"], said["inconclusive"]["reason"]) == ("inconclusive", "interrupted")
    assert [finding["known"] for finding in said["findings"]] == [True]


def test_a_search_with_no_trades_is_no_pass(twinbook, monkeypatch):
    count = Tally.count

    def count_no_trades(tally, played):
        count(tally, played)
        tally.trades = 0

    monkeypatch.setattr(Tally, "count", count_no_trades)
    run = twinbook("fuzz", "--jobs=1", "--commands=5000")
    assert (run.status, "made only 0 trades" in run.out) == (3, True)


def test_a_dead_worker_cuts_the_search_off(twinbook):
    others = set(multiprocessing.active_children())

    def kill_a_worker():
        while not (workers := set(multiprocessing.active_children()) - others):
            time.sleep(0.01)
        time.sleep(0.5)
        workers.pop().kill()

    threading.Thread(target=kill_a_worker, daemon=True).start()
    said = twinbook("fuzz", "--jobs=2", "--time=10m", "--json").json()
    assert (said["verdict"], said["inconclusive"]["reason"]) == ("inconclusive", "workers_lost")


def test_pytest_is_not_green_when_the_search_was_starved(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import time\n"
        "from twinbook.fuzz import EngineSuite\n"
        "from twinbook.fuzz.campaign import search, timer\n"
        "from twinbook.fuzz.testing import suite_run\n"
        "timer.RunTimer.least_seconds = suite_run.SHRINK_OVERRUN = 0\n"
        "search.Searcher.search = lambda *_, **__: time.sleep(3600)\n"
        "class TestIt(EngineSuite): ...\n"
    )
    flags = "-q", "-k", "streams", "--twinbook-time=1s", "--junitxml=j.xml"
    run = subprocess.run([sys.executable, "-m", "pytest", *flags], cwd=tmp_path, capture_output=True, text=True)  # fmt: skip
    assert run.returncode == 3, run.stdout
    assert "Inconclusive: " in ElementTree.parse(tmp_path / "j.xml").find(".//failure").text
    assert "\nInconclusive: compared 0 commands" in run.stdout
    assert "tests, because the time ran out" in run.stdout
    assert "twinbook: " in run.stderr


def test_signs_of_life_go_on_while_the_main_thread_is_blocked(monkeypatch):
    monkeypatch.setattr(timer_module, "_HEARTBEAT", 0)
    lines, heard = [], threading.Semaphore(0)
    timer = RunTimer(say=lambda line: (lines.append(line), heard.release()))
    with timer, timer.doing("shrinking"):
        assert all(heard.acquire(timeout=60) for _ in range(3))
    assert lines[2].endswith(" s: shrinking")


def test_the_first_line_waits_for_no_heavy_import():
    code = "import sys, twinbook.cli.main as m, twinbook.fuzz.campaign.timer as t; t.RunTimer(); print({'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_compiling_in_another_process_is_not_charged(impatient):
    code = "from twinbook.engines.compiled.activity import compiling\nwith compiling(): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with RunTimer() as timer, subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        other.stdout.readline()
        timer.budget.seconds = 0
        with timer.doing("waiting", 0):
            time.sleep(0.5)
        os.kill(other.pid, signal.SIGKILL)
        with pytest.raises(OutOfTime), timer.doing("waiting", 0):
            time.sleep(3600)


def test_a_pause_is_not_credited_twice():
    budget = TimeBudget(math.inf)
    with budget.paused():
        budget.credit(100)
    assert budget.spent() >= 0
