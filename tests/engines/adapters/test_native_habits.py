"""Libraries that need care raise no alarm, and the care hides none of their bugs."""

import contextlib
import random
import shutil
import sys
from pathlib import Path

import pytest

from twinbook.bench.figures import building
from twinbook.bench.figures.building import compile_in, linked
from twinbook.bench.figures.table import Missing
from twinbook.engines import Cancel, Order, Replace, Rules, Side
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Limits
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.cases.reproducer import traced
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.verdict.tally import Tally

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("g++"), reason="needs Linux and g++"
)

HERE = Path(__file__).parent
BUY, SELL = Side.BUY, Side.SELL


def order(id, side, price, qty=4, tif="gtc"):
    return Order(id=id, side=side, price=price, qty=qty, tif=tif)


# Each bug needs a quantity of 7, and `ordinary` flows have none.
TRIGGERS = {
    "trade": ([order(900, SELL, 20, 7), order(901, BUY, 20, 10**6)], "trades"),
    "depth": ([order(900, SELL, 20, 7), Cancel(900)], "levels"),
    "best": ([order(900, BUY, 15, 7)], "best_price"),
    "crash": ([order(900, BUY, 1, 7, "ioc")], "crash"),
    "hang": ([order(900, BUY, 1, 7, "ioc")], "hang"),
}


def ordinary(count, seed=0):
    """With even quantities, and ids far apart."""
    rng, commands = random.Random(seed), []
    for id in range(1000, 1000 + 29 * count, 29):
        side, price, qty = rng.choice([BUY, SELL]), rng.randint(1, 8), 2 * rng.randint(1, 9)
        earlier, tif = id - 29 * rng.randrange(9), rng.choice(["gtc", "gtc", "gtc", "ioc"])
        placing = [order(id, side, price, qty, tif)] * 3
        commands.append(rng.choice([*placing, Cancel(earlier), Replace(earlier, price, qty)]))
    return commands


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("habits")
    building.with_habits(folder)
    return folder


def flags_or_skip(flags):
    try:
        return flags()
    except Missing as need:
        pytest.skip(f"needs {need}")


def python_flags():
    return flags_or_skip(building.python_flags)


class Opened:
    def __init__(self, subject, folder):
        self.subject, self.comparison, self._folder = subject, Comparison(subject), folder
        self.notes = " ".join(subject.scope.notes)

    def calls(self, kind):
        return (self._folder / "calls").read_text().count(kind)

    def check(self, commands, **options):
        return self.comparison.check(Flow.of(commands), Rules(), **options)

    def raises_no_alarm(self):
        for flow in (ordinary(200), ordinary(200, 1), ordinary(9000), ordinary(50)):
            assert self.check(flow) is None

    def finds(self, bug):
        """The bug comes in the middle of a flow. It must be traced back, shrunk and confirmed."""
        trigger, kind = TRIGGERS[bug]
        flow = Flow.of([*ordinary(60), *trigger, order(5, SELL, 30, 2)])
        maker = CaseMaker(self.comparison, CaseFolder(self._folder / "cases"), 120)
        suspect = traced(self.comparison, flow, Rules(), self.check(flow))
        assert len(suspect.flow) == 60 + len(trigger)
        case = maker.make(suspect, {}).case
        assert (case.kind, len(case.commands)) == (kind, len(trigger))


@pytest.fixture
def opened(built, tmp_path, monkeypatch):
    with contextlib.ExitStack() as stack:

        def open_with(habits, library=built / "habits.so", limits=None, megabytes=100):
            monkeypatch.setenv("HABITS", habits)
            monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
            subject = load_engine(
                str(library), limits, ResourceLimits(seconds=1, megabytes=megabytes)
            )
            stack.callback(subject.driver.close)
            return Opened(subject, tmp_path)

        yield open_with


def test_slow_depth_queries_are_few_and_still_find_bugs(opened):
    engine, tally = opened("slow-depth trade-bug depth-bug best-bug"), Tally()
    assert "A depth query takes about" in engine.notes
    assert engine.check([*TRIGGERS["best"][0], Cancel(900)]).step == 0
    assert engine.calls("q") < 30
    assert engine.check(ordinary(5000), watch=tally.count) is None
    assert engine.calls("q") < 300
    assert 3 <= tally.books < 50
    for bug in ("trade", "depth", "best"):
        engine.finds(bug)
    assert engine.calls("q") < 3000


def test_slow_best_prices_are_few_and_still_find_bugs(opened):
    engine = opened("slow-best best-bug depth-bug")
    assert "A best-price query takes about" in engine.notes
    assert engine.check([*TRIGGERS["depth"][0], *ordinary(50)]).step == 1
    assert engine.check(ordinary(2000)) is None
    assert engine.calls("q") < 300
    engine.finds("best")


def test_a_slow_start_is_paid_once_and_again_only_to_confirm(opened):
    engine = opened("slow-init aborts trade-bug best-bug")
    assert "emptied by cancelling" in engine.notes
    engine.raises_no_alarm()
    assert engine.calls("i") == 1
    engine.finds("trade")
    engine.finds("best")
    assert engine.calls("i") == 3
    # A worker opens it again, and repeats no trial.
    opened("slow-init aborts trade-bug best-bug").raises_no_alarm()
    assert engine.calls("i") == 4


@pytest.mark.parametrize("bug", ["crash", "hang", "depth"])
def test_a_bug_that_costs_the_process_does_not_cost_a_start_for_each_flow(opened, bug):
    engine = opened(f"slow-init aborts {bug}-bug")
    engine.finds(bug)
    assert engine.check(ordinary(100)) is None
    assert engine.calls("i") <= 8


def test_an_engine_that_needs_its_thread_is_not_run_without_it(opened):
    engine = opened("slow-init aborts matcher flush-once crash-bug trade-bug")
    assert "engine_flush works only once, so it was not called" in engine.notes
    engine.finds("trade")
    assert engine.check(TRIGGERS["crash"][0]).kind == "crash"
    engine.raises_no_alarm()


def test_the_ids_of_one_stream_are_no_trap_for_the_next(opened):
    engine = opened("slow-init aborts reuse-bug")
    assert "new ids in place of its own" in engine.notes
    for _ in range(3):
        assert engine.check([order(1, BUY, 5), Cancel(1), order(2, BUY, 5)]) is None
    assert engine.check([order(1, BUY, 5), Cancel(1), order(1, BUY, 5)]).step == 2


@pytest.mark.parametrize(
    ("habits", "notes"),
    [
        ("flush-once aborts", ["flush works only once"]),
        ("flush-once flush-ends-it buffers stays-flushed", ["flush works only once"]),
        ("flush-once hangs matcher", ["flush works only once"]),
        ("prebuilds-first", ["every engine_prebuild"]),
        ("dense hangs", ["dense ids"]),
        ("dense-table", ["dense ids"]),
        ("million-ids", ["1,000,000"]),
        (
            "flush-once buffers prebuilds-first dense aborts",
            ["flush works only once", "every engine_prebuild", "dense ids"],
        ),
    ],
)
def test_a_promise_is_kept_if_the_engine_relies_on_it(opened, habits, notes):
    engine = opened(f"{habits} trade-bug depth-bug")
    promises = ["flush works only once", "every engine_prebuild", "dense ids", "1,000,000"]
    assert [promise for promise in promises if promise in engine.notes] == notes
    engine.raises_no_alarm()
    engine.finds("trade")
    engine.finds("depth")


def test_a_long_flow_is_replayed_only_a_few_times(opened):
    engine = opened("prebuilds-first aborts trade-bug")
    starts = engine.calls("i")
    found = engine.check([*ordinary(60_000), *TRIGGERS["trade"][0]])
    assert (found.step, found.kind) == (60_001, "trades")
    assert engine.calls("i") - starts <= 6


def test_ids_in_strict_sequence_rule_out_reuse_and_unknown_ids(opened):
    engine = opened("in-sequence")
    assert "unknown_ids" in engine.subject.scope.left_out()["not_sent"]
    reusing = [order(70, BUY, 5), Cancel(70), order(70, SELL, 6), Replace(70, 7, 1)]
    assert engine.check([*reusing, order(8, BUY, 7), Cancel(70)]) is None


def test_a_bug_with_large_ids_is_not_taken_for_a_need_of_dense_ones(opened):
    engine = opened("id-bug")
    assert "dense" not in engine.notes
    assert engine.check([order(70_000, BUY, 5)]).kind == "bad_output"


def test_memory_is_counted_from_the_end_of_start_up(opened):
    engine = opened("heap leak-bug")
    engine.raises_no_alarm()
    assert engine.check([order(1, BUY, 5, 7)]).kind == "memory"


def test_a_view_that_is_ignored_is_not_asked_for(opened):
    engine = opened("query-crash-bug")
    assert engine.check([order(1, SELL, 5)]).kind == "crash"
    with engine.comparison.ignoring(["level"]):
        assert engine.check([order(1, SELL, 5)]) is None


def test_a_library_may_embed_the_python_that_we_run_on(opened, built):
    library = linked(built, "test_native_python", *python_flags())
    engine = opened("aborts trade-bug depth-bug crash-bug", library)
    assert "embeds Python" in engine.notes
    engine.raises_no_alarm()
    engine.finds("trade")
    assert engine.check(TRIGGERS["depth"][0]).kind == "levels"
    found = engine.check([*ordinary(60), *TRIGGERS["crash"][0], Cancel(1)])
    assert (found.step, found.engine_failure.site) == (60, "SIGABRT")


def test_a_library_may_reach_python_through_another(opened, built):
    runtime = "libruntime.so"
    compile_in(built, "-shared", HERE / "test_native_python.cpp", "-o", runtime, *python_flags())
    flags = "-Wl,--no-as-needed", built / runtime
    compile_in(built, "-shared", "habits.o", *flags, "-o", "indirect.so")
    engine = opened("aborts own-queue hang-bug", built / "indirect.so")
    assert "embeds Python" in engine.notes
    found = engine.check([*ordinary(60), *TRIGGERS["hang"][0], Cancel(1)])
    assert (found.step, found.kind) == (60, "hang")


def test_a_library_may_embed_a_jvm_that_touches_more_than_the_memory_limit(opened, built):
    library = linked(built, "test_native_jni", *flags_or_skip(building.jvm_flags))
    engine = opened("aborts trade-bug", library, megabytes=ResourceLimits().megabytes)
    engine.raises_no_alarm()
    engine.finds("trade")


DUPLICATING = [order(1, SELL, 10, 4), order(2, BUY, 8), order(2, BUY, 9), order(2, BUY, 10, 6)]


@pytest.mark.parametrize(
    ("habit", "rules"),
    [
        ("drops-duplicates", ["reject"]),
        ("cancels-duplicates", ["reject"]),
        ("matches-duplicates", ["match_only"]),
        ("", []),  # the example lets both orders rest
    ],
)
def test_a_duplicate_id_may_be_refused_in_any_way_but_must_not_rest(opened, habit, rules):
    comparison = opened(habit, limits=Limits(allow="duplicate_ids")).comparison
    assert "duplicate_ids" not in comparison.subject.scope.limits.without
    assert rules == [
        rule
        for rule in ("reject", "match_only")
        if comparison.check(Flow.of(DUPLICATING), Rules(duplicate_id=rule)) is None
    ]


def test_fuzzing_says_how_it_adapted(built, twinbook, monkeypatch):
    monkeypatch.setenv("HABITS", "dense flush-once aborts")
    result = twinbook("fuzz", "--engine", built / "habits.so", "--streams", 30, "--jobs", 1, "-v")
    assert result.status == 0
    assert "needs dense ids" in result.out
    assert "flush works only once" in result.out


@pytest.mark.parametrize(
    ("habits", "flags", "said"),
    [
        ("", [], []),
        ("slow-depth", [], ["Depth queries are slow"]),
        ("slow-best", [], ["Best-price queries are slow"]),
        ("in-sequence", [], ["only 1, 2, 3 and so on, each only once", "an unknown id"]),
        ("in-sequence", ["--allow=unknown_ids"], ["only 1, 2, 3"]),
        ("million-ids", [], ["ids above 1,000,000"]),
        ("million-ids", ["--limit=max_id=99"], []),
    ],
)
def test_the_verdict_opens_with_how_the_search_was_narrowed_for_a_library(
    built, twinbook, monkeypatch, habits, flags, said
):
    monkeypatch.setenv("HABITS", habits)
    Path("flow.jsonl").write_text('{"op": "place", "id": 1, "side": "buy", "price": 5, "qty": 2}')
    flags = "--engine", built / "habits.so", "--rules=default", *flags
    untested = twinbook("replay", "flow.jsonl", *flags, "--json").json()["untested"]
    # On a busy machine, any query may be timed as slow.
    untested = [each for each in untested if "slow" not in each or any(w in each for w in said)]
    assert len(untested) == len(said)
    assert all(words in sentence for words, sentence in zip(said, untested, strict=True))
