"""The native interface: each check is tripped by a planted fault, and each allowance is used."""

import contextlib
import csv
import gzip
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from twinbook.engines import Cancel, Order, Replace, Rules, Side
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Limits
from twinbook.oracle.compare.comparison import Comparison

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("g++"), reason="needs Linux and g++"
)

VARIANTS = Path(__file__).with_name("test_native_variants.cpp")
EXAMPLE = Path(__file__).parents[3] / "examples" / "cpp"
FAULTS = re.findall(r"\w+", re.search(r"enum Fault \{(.*?)\}", VARIANTS.read_text(), re.S)[1])
FUNCTIONS = re.findall(r"engine_(\w+)\(", (EXAMPLE / "engine.cpp").read_text())
BUY, SELL = Side.BUY, Side.SELL


def order(id, side, price, qty=5, tif="gtc"):
    return Order(id=id, side=side, price=price, qty=qty, tif=tif)


def armed(fault):
    """The comments give the steps."""
    return Flow.of(
        [
            order(1000 + FAULTS.index(fault), BUY, 50, tif="ioc"),
            order(1, BUY, 90),
            order(2, SELL, 110),
            order(3, SELL, 105),
            order(4, BUY, 107, 2),  # 4: trades
            order(5, BUY, 120, 20, "ioc"),  # 5: empties the asks, and is cancelled
            Replace(1, 80, 4),  # 6
            Cancel(1),  # 7
            Cancel(1),  # 8: rejected
            Replace(1, 70, 1),  # 9: rejected
        ]
    )


def churn(count, seed=0, prices=8):
    rng, commands, sides = np.random.default_rng(seed), [], (BUY, SELL)
    for id, (kind, side, price, qty, back) in enumerate(
        rng.integers(0, [8, 2, prices, 9, 9], (count, 5)).tolist(), 10 + seed
    ):
        if kind < 5:
            commands.append(order(id, sides[side], 1 + price, 1 + qty, "gtc" if kind else "ioc"))
        else:
            commands.append(Cancel(id - back) if kind < 7 else Replace(id - back, 1 + price, 3))
    return Flow.of(commands)


def sweep(makers, levels=1):
    asks = [order(id, SELL, 100 + id % levels, 1) for id in range(10, 10 + makers)]
    return Flow.of([*asks, order(1, BUY, 99_999, makers)])


def compile_in(folder, *arguments):
    command = ["g++", "-std=c++20", "-fPIC", "-pthread", f"-I{EXAMPLE}", *map(str, arguments)]
    subprocess.run(command, cwd=folder, check=True)


def alias(name):
    return f"-Wl,--defsym=engine_{name}=inner_{name}"


def all_but_flush():
    """Link the example under its own names again, to save compiling it twice."""
    return ["inner.o", *(alias(name) for name in FUNCTIONS if name != "flush")]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("native")
    renames = [f"-Dengine_{name}=inner_{name}" for name in FUNCTIONS]
    compile_in(folder, "-c", *renames, EXAMPLE / "engine.cpp", "-o", "inner.o")
    compile_in(folder, "-shared", VARIANTS, "inner.o", "-o", "variants.so")
    compile_in(folder, "-shared", *all_but_flush(), "-o", "lacking.so")
    compile_in(folder, "-shared", *all_but_flush(), alias("flush"), "-o", "engine.so")
    return folder


TIGHT = ResourceLimits(seconds=0.5, megabytes=100)


@contextlib.contextmanager
def opened(library, habit="", limits=None, resource_limits=TIGHT):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HABIT", habit)
        subject = load_engine(str(library), limits, resource_limits)
    with contextlib.closing(subject.driver):
        yield Comparison(subject)


@pytest.fixture(scope="module")
def faulty(built):
    with opened(built / "variants.so", "faults") as comparison:
        yield comparison


@pytest.fixture(scope="module")
def example(built):
    with opened(built / "engine.so", limits=Limits(max_qty=2**40)) as comparison:
        yield comparison


@pytest.mark.parametrize(
    ("fault", "step", "kind", "site"),
    [
        ("ACK_SIDE", 2, "bad_output", "order ack side"),
        ("ACK_ID", 2, "bad_output", "order ack id"),
        ("ACK_PRICE", 2, "bad_output", "order ack price"),
        ("ACK_QTY", 2, "bad_output", "order ack qty"),
        ("ACK_SEQ", 2, "bad_output", "order ack seq"),
        ("NO_ACK", 2, "bad_output", "missing order ack"),
        ("TWO_ACKS", 2, "bad_output", "extra order ack"),
        ("CANCEL_PRICE", 7, "bad_output", "cancel ack price"),
        ("CANCEL_SIDE", 7, "bad_output", "cancel ack side"),
        ("CANCEL_ID", 7, "bad_output", "cancel ack id"),
        ("IOC_PRICE", 5, "bad_output", "cancel ack price"),
        ("IOC_UNREPORTED", 5, "cancels", ""),
        ("MODIFY_QTY", 6, "bad_output", "modify ack qty"),
        ("MODIFY_PRICE", 6, "bad_output", "modify ack price"),
        ("MODIFY_SIDE", 6, "bad_output", "modify ack side"),
        ("REJECT_ID", 8, "bad_output", "cancel reject id"),
        ("REJECT_KIND", 9, "bad_output", "unexpected cancel reject"),
        ("SILENT_REJECT", 8, "bad_output", "missing cancel ack or reject"),
        ("DEAD_ID_ACKED", 8, "outcome", ""),
        ("TRADE_PRICE", 4, "trades", ""),
        ("TRADE_QTY", 4, "trades", ""),
        ("TRADE_MAKER", 4, "trades", ""),
        ("TRADE_TAKER", 4, "trades", ""),
        ("TRADE_SEQ", 4, "bad_output", "trade seq"),
        ("FLOOD", 4, "bad_output", "report flood"),
        ("STALE_BID", 7, "best_price", ""),
        ("STALE_ASK", 5, "best_price", ""),
        ("WRONG_DEPTH", 4, "levels", ""),
        ("GHOST_VACATED", 5, "levels", ""),
        ("GHOST_NEIGHBOUR", 3, "levels", ""),
        ("GHOST_OTHER_SIDE", 2, "levels", ""),
        ("GHOST_LATE", 9, "levels", ""),
        ("SEGFAULT", 3, "crash", "SIGSEGV"),
        ("QUERY_SEGFAULT", 2, "crash", "SIGSEGV"),
        ("ASSERTION", 3, "crash", r"SIGABRT test_native_variants\.cpp:\d+"),
        ("THROW", 3, "crash", "SIGABRT std::out_of_range"),
        ("EXIT", 3, "crash", "exit 0"),
        ("SPIN", 3, "hang", "hang"),
        ("DEADLOCK", 3, "hang", "hang"),
        ("ENDLESS_FLOOD", 4, "hang", "hang"),
    ],
)
def test_a_planted_fault_is_found_at_its_step(faulty, fault, step, kind, site):
    found = faulty.check(armed(fault), Rules())
    assert (found.step, found.kind) == (step, kind)
    assert re.fullmatch(site, found.engine_failure.site if found.engine_failure else "")
    assert faulty.check(armed("NO_FAULT"), Rules()) is None


def test_a_memory_hog_is_stopped(faulty):
    faulty.subject.driver.start_afresh()
    found = faulty.check(armed("HOG"), Rules())
    assert (found.step, found.kind) == (3, "memory")


def test_a_wrong_field_is_put_into_words(faulty):
    found = faulty.check(armed("CANCEL_PRICE"), Rules())
    assert found.engine_failure.summary == "the cancel ack has price 81, where 80 is right"


def test_a_crash_brings_what_was_printed(faulty):
    assert faulty.check(armed("SEGFAULT"), Rules()).engine_failure.detail == "on stdout\non stderr"


@pytest.mark.parametrize("habit", ["CHATTY", "FREE_FIELDS", "UNKNOWN_KINDS", "TRADES_LAST"])
def test_what_the_interface_leaves_free_raises_no_alarm(faulty, capfd, habit):
    faulty.subject.driver.start_afresh()  # or, after the hangs above, printing takes too long
    assert faulty.check(armed(habit), Rules()) is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fault", ["BATCH_DROPS", "SINGLE_DROPS"])
def test_both_ways_of_delivery_are_used(faulty, fault):
    arming, deep = armed(fault)[0], list(sweep(900))
    flows = [Flow.of([Cancel(id), arming, *deep]) for id in (1, 2)]
    found = [faulty.check(flow, Rules()) for flow in flows]
    assert [each.engine_failure.site for each in found if each] == ["missing order ack"]


@pytest.mark.parametrize(
    ("habit", "forks", "top_levels"),
    [
        ("threaded", None, None),
        ("own-queue", None, None),
        ("costly", True, None),
        ("init-once", True, None),
        ("slow-queries", None, 64),
    ],
)
def test_a_conforming_engine_with_a_habit_raises_no_alarm(built, habit, forks, top_levels):
    with opened(built / "variants.so", habit) as comparison:
        driver = comparison.subject.driver
        for flow in (churn(100), churn(100, seed=1), sweep(5000, levels=500), churn(100)):
            assert comparison.check(flow, Rules()) is None
        assert driver.scope.top_levels == top_levels
        assert not forks or driver.commands_per_process == 1


def test_a_process_is_replaced_before_its_counters_run_out(built):
    """This engine aborts at the 150,001st message of a process."""
    with opened(built / "variants.so") as comparison:
        short, long = churn(4000), churn(70_000)
        for flow in [short] * 45 + [long] * 3:
            assert comparison.check(flow, Rules()) is None


def test_the_example_agrees_on_a_deep_book(example):
    assert example.check(sweep(20_000, levels=9000), Rules()) is None


def test_the_example_agrees_at_the_ends_of_what_can_be_carried(example):
    most, highest = 2**32 - 1, 2**63 - 2
    flow = [order(2**63 - 1, SELL, highest, most), order(0, SELL, highest, most)]
    flow += [order(1, BUY, -highest, most), order(2, BUY, highest, most)]
    assert example.check(Flow.of(flow), Rules(min_price=-highest, max_price=highest)) is None


@pytest.mark.parametrize(
    "command",
    [
        order(1, BUY, 1, 2**32),
        order(1, SELL, 2**63 - 1),
        order(1, BUY, 1, tif="fok"),
        *(Order(id=1, side=BUY, price=1, qty=1, **{t: 1}) for t in ("display", "stop", "expires")),
    ],
)
def test_what_cannot_be_carried_is_an_input_error(example, command):
    with pytest.raises(InputError, match=r"cannot carry Order\(id=1"):
        example.check(Flow.of([command]), Rules(max_price=2**63 - 1))


@pytest.mark.parametrize(
    ("name", "habit", "cause"),
    [
        ("absent.so", "", "no such file"),
        ("inner.o", "", "cannot load it as a shared library"),
        ("lacking.so", "", "the library does not export engine_flush\\."),
        (
            "variants.so",
            "crashing-init",
            "while starting, the engine was killed by SIGABRT.*\nno config",
        ),
    ],
)
def test_a_library_that_cannot_start_is_an_input_error(built, name, habit, cause):
    with pytest.raises(InputError, match=f"^{built / name}: {cause}"), opened(built / name, habit):
        pass


def test_a_library_built_with_address_sanitizer_is_loaded_and_heard(built):
    if "/" not in subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True):
        pytest.skip("needs libasan")
    (built / "freed.cpp").write_text(
        'extern "C" void engine_flush() { int* freed = new int; delete freed; *freed = 1; }'
    )
    compile_in(
        built,
        "-shared",
        "-fsanitize=address",
        "-w",
        "freed.cpp",
        *all_but_flush(),
        "-o",
        "freed.so",
    )
    # Before it reports, the sanitizer reads Python's debug information, which takes time and memory.
    with opened(built / "freed.so", resource_limits=ResourceLimits(seconds=30)) as comparison:
        assert (
            comparison.check(churn(5), Rules()).engine_failure.site == "exit 1 heap-use-after-free"
        )


def test_fuzzing_the_example_finds_nothing(built, twinbook):
    result = twinbook(
        "fuzz", "--engine", built / "engine.so", "--time", "1s", "--jobs", 1, "--json"
    )
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["commands"] > 0


@pytest.mark.parametrize("workload", ["normal", "flash-crash"])
@pytest.mark.parametrize("engine", ["fast", "reference", "engine.so"])
def test_a_published_workload_gives_its_published_trades(data, built, twinbook, engine, workload):
    """Replay passes only if the engine's trades are the ones that it writes."""
    engine = built / engine if engine.endswith(".so") else engine
    path = data / "native" / f"{workload}.bin"
    assert twinbook("replay", path, "--engine", engine, "--trades", "trades.csv").status == 0
    with gzip.open(path.with_suffix(".reports.txt.gz"), "rt") as text:
        published = [row[2:] for row in csv.reader(text) if row[0] == "1"]
    trades = csv.DictReader(Path("trades.csv").read_text().splitlines())
    assert [[t["price"], t["qty"], t["maker"], t["taker"]] for t in trades] == published
    assert len(published) > 100
