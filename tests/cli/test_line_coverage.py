"""`twinbook fuzz --coverage`."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import coverage
import pytest

from twinbook.fuzz.campaign import run as campaign_run
from twinbook.fuzz.campaign.workers import _Pool

FUZZ = "fuzz", "--coverage", "--seed=1"
PYTHON = "--engine=adapter.py:Adapter"
SUBMIT = "        makers = self"
PLANTED = """\
        if size < 0:
            self.impossible = True
        if kind == "fok" and len(self._by_id) > 12:
            self.rare = True
"""


def line_of(file, text):
    (number,) = (n for n, line in enumerate(Path(file).read_text().split("\n"), 1) if text in line)
    return number


def plant(file, before, lines):
    Path(file).write_text(Path(file).read_text().replace(before, lines + before, 1))


def missing(said):
    return {Path(file["file"]).name: file["missing_lines"] for file in said["coverage"]["files"]}


@pytest.fixture
def book(twinbook, root):
    """The Python example as a package, with planted lines and a module that nothing imports."""
    Path("venue/tests").mkdir(parents=True)
    shutil.copy(root / "examples/python/simple_book.py", "venue/book.py")
    adapter = (root / "examples/python/adapter.py").read_text()
    Path("adapter.py").write_text(adapter.replace("simple_book", "venue.book"))
    Path("venue/__init__.py").touch()
    Path("venue/fees.py").write_text("def fee(size):\n    return size // 100\n")
    Path("venue/tests/helpers.py").write_text("SIZE = 1\n")
    plant("venue/book.py", SUBMIT, PLANTED)
    plant("venue/book.py", "    def cancel", "    def halt(self):\n        self.halted = True\n\n")
    return "venue/book.py"


def test_workers_add_up_and_coverage_py_agrees(twinbook, book, monkeypatch):
    # Only a stream reaches the rare line, and this leaves every stream to the workers.
    monkeypatch.setattr(_Pool, "_plays_here", lambda self: False)
    Path(".coverage").write_text("the user's own")
    said = twinbook(*FUZZ, PYTHON, "--jobs=2", "--streams=40", "--json").json()
    never = [line_of(book, "self.impossible"), line_of(book, "self.halted")]
    assert said["verdict"] == "pass"
    assert missing(said) == {"book.py": never, "fees.py": [1, 2]}
    report = said["coverage"]
    assert report["files"][0]["missing_functions"] == ["SimpleBook.halt"]
    assert report["adapters"] == [str(Path("adapter.py").resolve())]
    assert report["lines"] - report["reached"] == 4
    theirs = coverage.Coverage(report["coverage_py"], config_file=False)
    theirs.load()
    assert theirs.analysis2(book)[3] == never
    assert theirs.html_report() == pytest.approx(100 * report["reached"] / report["lines"])
    assert Path(".coverage").read_text() == "the user's own"
    check_lcov(report)


def check_lcov(report):
    assert Path(report["lcov"]).read_text().count("\nDA:") == report["lines"]
    if shutil.which("genhtml"):
        command = ["genhtml", report["lcov"], "-o", "html"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert f"({report['reached']} of {report['lines']} lines)" in done.stdout


def test_ctrl_c_still_reports_what_probing_reached(twinbook, book, monkeypatch):
    monkeypatch.setattr(
        campaign_run.Campaign, "_work", lambda _: signal.raise_signal(signal.SIGINT)
    )
    done = twinbook(*FUZZ, PYTHON, "--jobs=1", "--coverage-dir=out")
    lines = done.out.splitlines()
    assert done.status == 3
    assert max(map(len, lines)) <= 80
    gaps = lines[lines.index("Never reached:") + 1 :]
    assert f"  book.py:{line_of(book, 'self.halted')}: all of SimpleBook.halt" in gaps[:2]
    assert "  fees.py: the whole file (2 lines)" in gaps
    assert "Wrote out/engine.coverage and out/engine.info." in gaps
    tracefile = Path("out/engine.info").read_text().splitlines()
    assert f"DA:{line_of(book, 'self.rare')},0" in tracefile
    assert f"DA:{line_of(book, 'fills.append')},1" in tracefile


def test_a_line_that_crashes_was_reached(twinbook, book):
    plant(book, SUBMIT, "        if size == 3:\n            import ctypes; ctypes.string_at(0)\n")
    done = twinbook(*FUZZ, PYTHON, "--jobs=1", "--findings=1", "--verbose")
    assert done.status == 1
    assert "SIGSEGV" in done.out
    assert all("runs through ctypes is not seen" in text for text in (done.out, done.err))
    assert f"  {book}:{line_of(book, 'self.impossible')}: in SimpleBook.submit" in done.out
    tracefile = Path("twinbook-coverage/engine.info").read_text().splitlines()
    assert f"DA:{line_of(book, 'string_at')},1" in tracefile


def build(root, command):
    if sys.platform != "linux" or not shutil.which(command.split()[0]):
        pytest.skip(f"needs Linux and {command}")
    shutil.copy(root / "examples/cpp/engine.cpp", ".")
    planted = """\
    static volatile int impossible, rare;
    if (message->id == 0)
        impossible = 1;
    if (resting.size() > 12)
        rare = 1;
"""
    plant("engine.cpp", "    const auto found = resting.find(message->id);", planted)
    flags = f"-std=c++17 -O0 -shared -fPIC -I{root / 'examples/cpp'} engine.cpp -o engine.so"
    subprocess.run([*command.split(), *flags.split()], check=True)
    return "--engine=./engine.so"


def test_a_library_gets_a_tracefile(twinbook, root):
    engine = build(root, "g++ --coverage")
    said = twinbook(*FUZZ, engine, "--jobs=1", "--streams=40", "--json").json()
    assert missing(said) == {"engine.cpp": [line_of("engine.cpp", "impossible = 1")]}
    assert said["coverage"]["coverage_py"] is None
    assert not list(Path().rglob("*.gcda"))
    check_lcov(said["coverage"])


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--engine=fast", "compiled by numba; give your own --engine"),
        ("--exchange", "own exchange"),
        ("--cluster=tcp://nowhere", "drop --cluster"),
        ("--coverage-dir=a-file/below", "a-file/below: the coverage files cannot be written"),
        ("--engine=adapter.py:Adapter", "its engine is compiled code, reached through ctypes"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_the_search(twinbook, flag, words):
    Path("a-file").touch()
    Path("wrapper.py").write_text("import ctypes\ndef version():\n    return 1\n")
    adapter = "import wrapper\nclass Adapter:\n    def add_order(self, id, side, price, qty): ...\n"
    Path("adapter.py").write_text(adapter)
    done = twinbook(*FUZZ, flag)
    assert (done.status, done.out) == (2, "")
    assert words in done.err
    assert not Path("twinbook-coverage").exists()
