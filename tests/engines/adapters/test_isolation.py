"""An engine in a child: each way of breaking down, no false alarms, and no survivors."""

import contextlib
import functools
import gc
import importlib
import os
import resource
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

from twinbook.engines import Order, Rules, Side
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.isolation.process import Child
from twinbook.engines.adapters.isolation.watchdog import Watchdog
from twinbook.engines.driver import EngineFailure, ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.oracle.compare.comparison import Comparison

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

ENGINE = '''
"""A correct book, except that an order runs the Python code that is its symbol."""
import ctypes, os, resource, subprocess, sys, threading, time
from twinbook.engines import ReferenceOrderBook
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.errors import InputError

on_reset = "pass"

def work(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass

class Book(ReferenceOrderBook):
    def __init__(self, rules):
        exec(on_reset, globals())
        super().__init__(rules)

    def submit(self, command):
        exec(command.symbol, globals())
        return super().submit(command)

def make(code="pass"):
    exec(code, globals())
    return BookDriver(Book)
'''
PID = "raise ValueError(os.getpid())"
ESCAPE = "subprocess.Popen(['sleep', '600'], start_new_session=True)"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isolation")
    (folder / "obedient.py").write_text(ENGINE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder


def start(on_make="pass", seconds=0.5):
    make = functools.partial(importlib.import_module("obedient").make, on_make)
    driver = IsolatedDriver(make, ResourceLimits(seconds=seconds, megabytes=150))
    return Comparison(Subject("engine", driver, driver.scope))


@pytest.fixture(scope="module")
def shared(folder):
    comparison = start()
    yield comparison
    comparison.subject.driver.close()


@pytest.fixture
def engine(shared):
    shared.subject.driver.start_afresh()
    return shared


def run(comparison, code):
    """The breakdown, if any, of a flow that runs the code at step 2."""
    symbols = ["pass", "pass", code, "pass"]
    flow = [Order(id=n, side=Side.BUY, price=9, qty=1, symbol=s) for n, s in enumerate(symbols)]
    found = comparison.check(Flow.of(flow), Rules())
    assert found is None or found.engine_failure
    return found and found.engine_failure


@pytest.fixture
def survivors(monkeypatch):
    """Lists the live processes that this test started, once they have had time to end."""
    mark = uuid.uuid4().hex
    monkeypatch.setenv("STARTED_BY", mark)

    def marked():
        for path in Path("/proc").glob("[0-9]*/environ"):
            with contextlib.suppress(OSError):
                if mark.encode() in path.read_bytes():
                    yield int(path.parent.name)

    def listed(patience=10):
        deadline = time.monotonic() + patience
        while (pids := list(marked())) and time.monotonic() < deadline:
            time.sleep(0.02)
        return pids

    return listed


@pytest.mark.parametrize(
    ("code", "kind", "site"),
    [
        ("ctypes.string_at(0)", "crash", "SIGSEGV"),
        ("os.abort()", "crash", "SIGABRT"),
        ("os._exit(0)", "crash", "exit 0"),
        ("sys.exit(3)", "crash", "exit 3"),
        ("os.kill(os.getppid(), 9); time.sleep(9)", "crash", "SIGKILL"),
        ("while True: pass", "hang", "hang"),
        ("threading.Event().wait()", "hang", "hang"),
        ("while True: time.sleep(0.001)", "hang", "hang"),
        ("os.closerange(3, 99); time.sleep(99)", "hang", "hang"),
        ("hoard = []\nwhile True: hoard.append(b'x' * 2**24)", "memory", "memory"),
        ("hoard = b'x' * 2**28", "memory", "memory"),
        ("1 / 0", "exception", "ZeroDivisionError <string>:2"),
    ],
)
def test_a_breakdown_has_its_step_its_site_and_what_was_printed(engine, capfd, code, kind, site):
    broke = run(engine, f"print('to stdout'); print('to stderr', file=sys.stderr)\n{code}")
    assert (broke.kind, broke.site, broke.step) == (kind, site, 2)
    assert broke.detail.endswith("to stdout\nto stderr")
    assert run(engine, "pass") is None
    assert capfd.readouterr() == ("", "")


def test_a_flood_of_prints_is_cut_to_its_tail(engine):
    assert run(engine, "for n in range(500): print('x' * 100_000)") is None
    detail = run(engine, "for n in range(9999): print(f'line {n}')\nos.abort()").detail
    assert len(detail) < 9000
    assert detail.startswith("...\nline ")
    assert detail.endswith("line 9998")
    assert run(engine, "os.abort()").detail == ""


def test_endless_printing_is_a_hang(engine):
    assert run(engine, "while True: print('x' * 9999)").kind == "hang"


def test_no_core_is_dumped():
    before = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (before[1], before[1]))
    try:
        child = Child(["sh", "-c", "ulimit -c"])
    finally:
        resource.setrlimit(resource.RLIMIT_CORE, before)
    while child.status is None:
        child.wait()
    assert child.output() == "0"


def test_a_missing_command_is_an_input_error():
    with pytest.raises(InputError, match="cannot run 'no-such-engine': No such file"):
        Child(["no-such-engine"])


def test_an_input_error_in_the_child_is_one_here(folder, survivors):
    with pytest.raises(InputError, match=r"^no class named X$"):
        start("raise InputError('no class named X')")
    assert not survivors()


def test_waiting_for_a_core_is_not_a_hang(engine):
    """Spinning rivals leave the engine a sliver of one core, for longer than its allowance."""
    core, spin = {min(os.sched_getaffinity(0))}, ["sh", "-c", "while :; do :; done"]
    rivals = [subprocess.Popen(spin, start_new_session=True) for _ in range(5)]
    try:
        for rival in rivals:
            os.sched_setaffinity(rival.pid, core)
        wait = "end = time.monotonic() + 1\nwhile time.monotonic() < end: pass"
        assert run(engine, f"os.sched_setaffinity(0, {core}); os.nice(10)\n{wait}") is None
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()
        engine.subject.driver.start_afresh()
        run(engine, "os.abort()")


def test_patience_is_short_after_a_hang_except_afresh_and_then_learns(folder):
    comparison = start(seconds=1)
    assert run(comparison, "while True: pass").kind == "hang"
    assert run(comparison, "work(0.4)").kind == "hang"
    comparison.subject.driver.start_afresh()
    assert run(comparison, "work(0.4)") is None
    assert run(comparison, "work(0.4)") is None


def test_memory_that_runs_away_slowly_is_not_called_a_hang(folder):
    hoard = "hoard = []\nwhile True: hoard.append(b'x' * 2**20); work(0.007)"
    comparison = start()
    for _ in ("in full", "with short patience"):
        broke = run(comparison, hoard)
        assert (broke.kind, broke.step) == ("memory", 2)
        assert "kept growing" in broke.summary


def test_a_deep_book_gets_more_time():
    child, watchdog, kinds = Child(["sleep", "99"]), Watchdog(ResourceLimits(seconds=0.2)), []
    for orders in (200_000, 0):
        watchdog.begin(child)
        try:
            for _ in range(60):
                time.sleep(0.005)
                watchdog.check(0, orders)
            kinds.append(None)
        except EngineFailure as error:
            kinds.append(error.kind)
    assert kinds == [None, "hang"]


def test_a_process_is_kept_until_it_must_be_fresh(engine):
    first = run(engine, PID).summary
    assert run(engine, PID).summary == first
    engine.subject.driver.start_afresh()
    assert run(engine, PID).summary != first


def test_a_stream_is_not_blamed_for_what_an_earlier_one_left(folder):
    comparison = start()
    assert run(comparison, "hoard = b'x' * 100 * 2**20; work(0.03)") is None
    assert run(comparison, "more = b'x' * 100 * 2**20; work(0.03)") is None
    for harm in ("os.abort()", "1 / 0", "while True: pass"):
        comparison.subject.driver.commands_per_process = 100
        assert run(comparison, f"on_reset = {harm!r}") is None
        assert run(comparison, "pass") is None


@pytest.mark.parametrize(
    ("on_make", "starts"),
    [
        ("pass", 1),
        ("threading.Thread(target=time.sleep, args=[99]).start()", 3),
        ("log = open(__file__)", 3),
    ],
)
def test_a_restart_makes_the_engine_again_only_if_it_cannot_be_copied(
    folder, tmp_path, on_make, starts
):
    log = tmp_path / "starts"
    comparison = start(f"with open({str(log)!r}, 'a') as f: f.write('.')\n{on_make}")
    assert [run(comparison, "os.abort()").site for _ in range(3)] == ["SIGABRT"] * 3
    assert len(log.read_text()) == starts


def test_closing_or_dropping_a_driver_ends_its_processes(folder, survivors):
    comparison = start()
    assert run(comparison, ESCAPE) is None
    assert len(survivors(patience=0)) >= 3
    comparison.subject.driver.close()
    assert not survivors(patience=0)
    assert run(comparison, ESCAPE) is None
    del comparison
    gc.collect()
    assert not survivors(patience=0)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_parent(tmp_path, survivors, stop):
    script = tmp_path / "parent.py"
    script.write_text(
        "import signal\n"
        "from twinbook.engines.adapters.isolation.process import Child\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "child = Child(['sh', '-c', 'setsid sleep 600 & sleep 600 & echo up; wait'])\n"
        "while not child.output(): child.wait()\n"
        "print(flush=True)\n"
        "while True: child.wait()\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        assert len(survivors(patience=0)) >= 3
        parent.send_signal(stop)
    assert not survivors()


def test_it_works_in_a_script_without_a_main_guard(folder):
    (folder / "script.py").write_text(
        "import obedient\n"
        "from twinbook.engines.adapters.isolation.driver import IsolatedDriver\n"
        "from twinbook.engines.driver import ResourceLimits\n"
        "open(__file__ + '.runs', 'a').write('.')\n"
        "print(IsolatedDriver(obedient.make, ResourceLimits()).scope.takes_rules)\n"
    )
    assert subprocess.check_output([sys.executable, folder / "script.py"], text=True) == "True\n"
    assert (folder / "script.py.runs").read_text() == "."
