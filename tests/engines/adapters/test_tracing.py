"""Which lines of an engine ran, in Python and in each kind of instrumented library."""

import contextlib
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import coverage
import pytest

from twinbook.engines import Cancel, Order, Rules, Side
from twinbook.engines.adapters.native.driver import scope_of
from twinbook.engines.adapters.native.traits import Traits
from twinbook.engines.adapters.tracing.trace import Untraceable
from twinbook.engines.adapters.tracing.tracer import open_tracer
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.loading import Subject, load_engine
from twinbook.engines.model.flow import Flow
from twinbook.oracle.compare.comparison import Comparison

EXAMPLES = Path(__file__).parents[3] / "examples"
CRASH, HANG, RAISE = 71, 72, 73  # the prices that set them off


def buy(price=5, id=1):
    return Order(id=id, side=Side.BUY, price=price, qty=1)


@contextlib.contextmanager
def tracing(engine, **options):
    subject = load_engine(engine, allowance=ResourceLimits(seconds=0.2))
    with contextlib.closing(subject.driver), open_tracer(subject, **options) as tracer:
        yield tracer


def play(tracer, *commands):
    found = Comparison(tracer.subject).check(Flow.of(commands), Rules())
    return found and found.kind, tracer.take()


def texts(lines):
    return [Path(line.file).read_text().splitlines()[line.number - 1].strip() for line in lines]


def test_an_installed_python_engine_is_traced_without_its_helpers(system, tmp_path, monkeypatch):
    installed = tmp_path / "site-packages"
    installed.mkdir()
    (installed / "helper.py").write_text("def same(x):\n    return x\n")
    faults = f"""\
        helper.same(fractions.Fraction(1))
        if limit == {CRASH}:
            ctypes.string_at(0)
        while limit == {HANG}: pass
        if limit == {RAISE}:
            raise KeyError(
                limit
            )
        makers ="""
    source = (EXAMPLES / "python" / "simple_book.py").read_text()
    source = source.replace("        makers =", faults) + "import ctypes, fractions, helper\n"
    (installed / "simple_book.py").write_text(source)
    shutil.copy(EXAMPLES / "python" / "adapter.py", tmp_path)
    (tmp_path / ".coveragerc").write_text("[run]\nomit = *\n")
    monkeypatch.syspath_prepend(installed)
    monkeypatch.chdir(tmp_path)
    with tracing("adapter.py:Adapter", with_setup=True) as tracer:
        assert "class SimpleBook:" in texts(tracer.take().lines)
        kind, cancelled = play(tracer, buy(), Cancel(1))
        assert kind is None
        assert {Path(line.file).name for line in cancelled.lines} == {
            "adapter.py",
            "simple_book.py",
        }
        only_cancel = cancelled.lines.keys() - play(tracer, buy())[1].lines.keys()
        functions = tracer.executable_lines()
        assert {"SimpleBook.cancel", "Ladder.take"} < {functions[line] for line in only_cancel}
        assert "traded = min(size, maker.size)" in texts(functions.keys() - cancelled.lines.keys())
        for price, wanted, place in [
            (RAISE, "exception", "raise KeyError("),
            (CRASH, "crash", "ctypes.string_at(0)"),
            (HANG, "hang", f"while limit == {HANG}: pass"),
        ]:
            kind, trace = play(tracer, buy(price))
            assert (kind, texts(trace.stack)[0]) == (wanted, place)
            assert place in texts(trace.lines)
    assert not list(tmp_path.glob(".coverage")) + list(tmp_path.glob(".coverage.*"))


def test_tracing_in_this_process_leaves_the_users_own_measurement_running():
    def afterwards():
        return "measured"

    theirs = coverage.Coverage(data_file=None, config_file=False, include=[__file__])
    with theirs.collect():
        with tracing("fault:trade-at-taker-price") as tracer:
            trace = play(tracer, buy())[1]
        afterwards()
    assert {Path(line.file).parent.name for line in trace.lines} == {"faults"}
    assert afterwards.__code__.co_firstlineno + 1 in theirs.get_data().lines(__file__)


ENGINE = textwrap.dedent(f"""\
    #include <stdint.h>
    #include <stdlib.h>
    #include <algorithm>
    #include "engine_abi.h"
    static const Transport* transport;
    static void* reports;
    namespace book {{
    void refuse(uint8_t kind, uint64_t seq, uint64_t id) {{
        Report report = {{kind, 0, seq, std::max(id, id), 0, 0, 0, 0, 0}};
        transport->push(reports, &report);
    }}
    }}
    void engine_init(uint64_t, const Transport* t, void* q) {{ transport = t; reports = q; }}
    void engine_shutdown() {{}}
    void engine_on_new_order(const NewOrder* m) {{
        if (m->price == {CRASH})
            *(volatile int*)0 = 1;
        for (volatile int64_t price = m->price; price == {HANG};) {{}}
        if (m->price == {RAISE})
            exit(3);
    }}
    void engine_on_cancel(const Cancel* m) {{ book::refuse(CANCEL_REJECT, m->seq, m->id); }}
    void engine_on_modify(const Modify* m) {{ book::refuse(MODIFY_REJECT, m->seq, m->id); }}
    void engine_flush() {{}}
    int64_t engine_query_best_bid() {{ return INT64_MIN; }}
    int64_t engine_query_best_ask() {{ return INT64_MAX; }}
    uint64_t engine_query_depth_at(int64_t, uint8_t) {{ return 0; }}
""")
BUILDS = {
    "gcc": ("gcov", "g++ --coverage"),
    "clang": ("llvm-cov", "clang++ -fprofile-instr-generate -fcoverage-mapping -Wl,--gc-sections"),
    "clang's gcov": ("llvm-cov", "clang++ --coverage"),
}


def build(folder, command, *tools):
    if sys.platform != "linux" or not all(map(shutil.which, [command.split()[0], *tools])):
        pytest.skip(f"needs Linux and {command}")
    (folder / "engine.cpp").write_text(ENGINE)
    flags = f"-O0 -g -shared -fPIC -I{EXAMPLES / 'cpp'} engine.cpp -o engine.so"
    subprocess.run([*command.split(), *flags.split()], cwd=folder, check=True)
    return str(folder / "engine.so")


@pytest.mark.parametrize("name", BUILDS)
def test_an_instrumented_library_is_traced_and_leaves_no_files(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    library = build(tmp_path, BUILDS[name][1], BUILDS[name][0])
    before = set(tmp_path.iterdir())
    subject = load_engine(library, allowance=ResourceLimits(seconds=0.2))
    with contextlib.closing(subject.driver), open_tracer(subject) as tracer:
        assert Comparison(subject).check(Flow.of([buy(RAISE)]), Rules()).kind == "crash"
        kind, trace = play(tracer, Cancel(1), Cancel(2), Cancel(3))
        functions = tracer.executable_lines()
        assert kind is None
        assert {line.file for line in functions} == {str(tmp_path / "engine.cpp")}
        assert {n for line, n in trace.lines.items() if functions[line] == "book::refuse"} == {3}
        assert "engine_on_new_order" not in {functions[line] for line in trace.lines}
        for price, wanted, place in [(CRASH, "crash", "*(volatile"), (HANG, "hang", "for (")]:
            kind, trace = play(tracer, buy(price))
            assert kind == wanted
            assert texts(trace.stack)[0].startswith(place)
            assert "engine_on_new_order" in {functions[line] for line in trace.lines}
            assert "book::refuse" not in {functions[line] for line in trace.lines}
        assert set(tmp_path.iterdir()) == before
        for notes in tmp_path.glob("*.gcno") if name == "gcc" else ():
            notes.write_bytes(notes.read_bytes()[:8] + b"from another build")
            with pytest.raises(Untraceable, match="same build"):
                play(tracer, Cancel(1))
            notes.unlink()
            with pytest.raises(Untraceable, match=f"keep {notes.name}"):
                play(tracer, Cancel(1))


def test_what_cannot_be_traced_gets_a_hint(tmp_path):
    def hint(library):
        subject = Subject(library, None, scope_of(Traits()))  # the file alone is enough to tell
        with pytest.raises(Untraceable) as caught, open_tracer(subject):
            pass
        return str(caught.value)

    with pytest.raises(Untraceable, match="Python adapter"), tracing("fast"):
        pass
    assert "--coverage" in hint(build(tmp_path, "g++"))
    assert "do not strip" in hint(build(tmp_path, "g++ --coverage -s"))
