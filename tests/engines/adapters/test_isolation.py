"""An engine in a child: each way of breaking down, no false alarms, and no survivors."""

import contextlib
import functools
import gc
import importlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time
import uuid

import psutil
import pytest

from twinbook.engines import Order, Rules, Side
from twinbook.engines.adapters.isolation import process
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.isolation.process import Child
from twinbook.engines.adapters.isolation.watchdog import Watchdog
from twinbook.engines.driver import EngineFailure, ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.oracle.compare.comparison import Comparison

ENGINE = '''
"""A correct book, except that an order runs the Python code that is its symbol."""
import ctypes, mmap, os, resource, subprocess, sys, threading, time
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
    """An engine for each system."""
    comparisons = {}
    yield comparisons
    for comparison in comparisons.values():
        comparison.subject.driver.close()


@pytest.fixture
def engine(shared, request):
    is_asked = "system" in request.fixturenames
    system = request.getfixturevalue("system") if is_asked else "here"
    if system not in shared:
        shared[system] = start(seconds=0.5 if system == "here" else 0.25)
    shared[system].subject.driver.start_afresh()
    return shared[system]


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
        for each in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if each.pid != os.getpid() and each.environ().get("STARTED_BY") == mark:
                    yield each.pid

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
        (
            "hoard = mmap.mmap(-1, 2**28)\nfor n in range(256): hoard.write(b'x' * 2**20)",
            "memory",
            "memory",
        ),
        ("1 / 0", "exception", "ZeroDivisionError <string>:2"),
    ],
)
def test_a_breakdown_has_its_step_its_site_and_what_was_printed(
    system, engine, capfd, code, kind, site
):
    broke = run(engine, f"print('to stdout'); print('to stderr', file=sys.stderr)\n{code}")
    assert (broke.kind, broke.site, broke.step) == (kind, site, 2)
    assert broke.detail.endswith("to stdout\nto stderr")
    assert run(engine, "pass") is None
    assert capfd.readouterr() == ("", "")


def test_what_the_engine_starts_is_charged_to_it_even_in_another_session(system, engine):
    hoarder = [sys.executable, "-IS", "-c", "hoard = b'x' * 2**28; import time; time.sleep(99)"]
    assert run(engine, f"subprocess.run({hoarder}, start_new_session=True)").kind == "memory"


def test_the_socket_for_a_worker_stays_open_until_the_worker_answers(engine, monkeypatch):
    driver, sent, send_fds = engine.subject.driver, [], socket.send_fds

    def note(control, message, descriptors):
        sent.extend((each, os.fstat(each).st_ino) for each in descriptors)
        send_fds(control, message, descriptors)

    def is_open():
        [(descriptor, inode)] = sent
        with contextlib.suppress(OSError):
            return os.fstat(descriptor).st_ino == inode

    run(engine, "os.abort()")
    monkeypatch.setattr(socket, "send_fds", note)
    driver.start_ahead()
    assert is_open()
    assert run(engine, "pass") is None
    assert not is_open()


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


@pytest.mark.parametrize(
    ("printed", "kind", "site"),
    [
        ("Assertion failed: (qty > 0), function add, file src/book.cpp, line 12.", "crash", "book.cpp, line 12"),
        ("libc++abi: terminating due to uncaught exception of type std::out_of_range: map::at", "crash", "std::out_of_range"),
        ("libc++abi: terminating with uncaught exception of type std::bad_alloc: std::bad_alloc", "memory", "std::bad_alloc"),
    ],
)  # fmt: skip
def test_a_crash_in_the_words_of_macos_has_its_site(printed, kind, site):
    death = started(f"echo '{printed}'").death(0, -signal.SIGABRT)
    assert (death.kind, death.site) == (kind, f"SIGABRT {site}")


def test_a_missing_command_is_an_input_error():
    with pytest.raises(InputError, match="cannot run 'no-such-engine': No such file"):
        Child(["no-such-engine"])


def test_an_input_error_in_the_child_is_one_here(folder, survivors):
    with pytest.raises(InputError, match=r"^no class named X$"):
        start("raise InputError('no class named X')")
    assert not survivors()


@pytest.mark.skipif(sys.platform != "linux", reason="pins processes to a core")
def test_waiting_for_a_core_is_not_a_hang(system, engine):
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


def starts_in_three_crashes(folder, on_make):
    """How often the engine was made, and how often a new interpreter was started for it."""
    log = folder / "starts"
    comparison = start(f"with open({str(log)!r}, 'a') as f: print(os.getsid(0), file=f)\n{on_make}")
    assert [run(comparison, "os.abort()").site for _ in range(3)] == ["SIGABRT"] * 3
    sessions = log.read_text().split()
    return len(sessions), len(set(sessions))


@pytest.mark.parametrize(
    ("system", "on_make", "starts"),
    [
        ("here", "pass", 1),
        ("here", "threading.Thread(target=time.sleep, args=[99]).start()", 3),
        ("here", "log = open(__file__)", 3),
        ("here", "shared = mmap.mmap(-1, 99)", 3),
        ("here", "subprocess.Popen(['sleep', '99'])", 3),
        ("like macOS", "pass", 1),
        ("like macOS", "shared = mmap.mmap(-1, 99)", 3),
        ("like macOS", "sys.modules['twinbook.engines.adapters.isolation.macos']._ask = lambda *_: ()", 3),
    ],
    indirect=["system"],
)  # fmt: skip
def test_a_restart_makes_the_engine_again_only_if_it_cannot_be_copied(
    folder, tmp_path, monkeypatch, system, on_make, starts
):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")  # the host has to stop numpy's threads by itself
    assert starts_in_three_crashes(tmp_path, on_make) == (starts, 1)


def test_forking_can_be_turned_off(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("TWINBOOK_NO_FORK", "1")
    assert starts_in_three_crashes(tmp_path, "pass") == (3, 3)


def test_closing_or_dropping_a_driver_ends_its_processes(system, folder, survivors):
    comparison = start()
    assert run(comparison, ESCAPE) is None
    assert len(survivors(patience=0)) >= 3
    comparison.subject.driver.close()
    patience = 0 if (system, sys.platform) == ("here", "linux") else 10  # it can wait for orphans
    assert not survivors(patience)
    assert run(comparison, ESCAPE) is None
    del comparison
    gc.collect()
    assert not survivors(patience)


def started(script):
    """A shell script, once it has printed something."""
    child = Child(["sh", "-c", script])
    while not child.output():
        child.wait()
    return child


SETSID = f"{sys.executable} -ISc 'import os, time; os.setsid(); print(1, flush=1); time.sleep(600)'"


@pytest.mark.parametrize("lost", ["command", "supervisor"])
def test_an_orphan_that_was_seen_in_another_session_is_still_ended(system, survivors, lost):
    child = started(f"{SETSID} & wait")
    assert len(child.family.members()) == 2
    supervisor = psutil.Process(child.pid)
    (supervisor if lost == "supervisor" else supervisor.children()[0]).kill()
    while child.status is None:
        child.wait()
    child.close()
    assert not survivors()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the supervisor")
def test_a_daemon_that_was_never_seen_with_its_parent_is_ended(survivors):
    child = started("setsid sh -c 'sleep 600 &'; echo up; sleep 600")
    assert len(survivors(patience=0)) >= 3
    child.close()
    assert not survivors(patience=0)


def test_closing_one_child_leaves_another_alone(system):
    first, second = started(f"{SETSID} & wait"), started(f"{SETSID} & wait")
    members = second.family.members()
    assert first.family.members().isdisjoint(members)
    first.close()
    assert second.family.members() == members
    assert len(members) == 2


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_parent(system, tmp_path, survivors, stop):
    command = ["sh", "-c", f"sleep 600 & {SETSID} & wait"]
    script = tmp_path / "parent.py"
    script.write_text(
        "import signal\n"
        "from twinbook.engines.adapters.isolation import process\n"
        f"process.supervisor.__file__ = {process.supervisor.__file__!r}\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"child = process.Child({command})\n"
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
