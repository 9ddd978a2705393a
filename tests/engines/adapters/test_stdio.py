"""Engines behind `exec:`: right ones pass, and each planted fault is found and placed."""

import json
import shlex
import sys
from pathlib import Path

import pytest

from twinbook.engines import Cancel, Move, Order, Reduce, Replace, Rules
from twinbook.engines.adapters.isolation import watchdog
from twinbook.engines.adapters.stdio.channel import LineChannel
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison

VARIANTS = Path(__file__).with_name("stdio_variants.py")
RULES = Rules(replace_priority="keep_on_decrease")
TRADE = [Order(id=1, side="sell", price=10, qty=9), Order(id=2, side="buy", price=10, qty=7)]


def command(*ways, **hello):
    return shlex.join([sys.executable, "-S", str(VARIANTS), *ways, f"hello={json.dumps(hello)}"])


@pytest.fixture
def compare():
    subjects = []

    def start(*ways, resource_limits=None, **hello):
        subjects.append(load_engine(f"exec:{command(*ways, **hello)}", allowance=resource_limits))
        return Comparison(subjects[-1])

    yield start
    for subject in subjects:
        subject.driver.close()


def first_divergence(comparison, streams=8):
    schedule = Schedule(1, RULES, ["mixed"], comparison.subject.scope)
    found = (comparison.check(schedule.stream(number).flow, RULES) for number in range(streams))
    return next(filter(None, found), None)


def filler(pairs):
    """Commands that leave the book as it was."""
    ids = range(100, 100 + pairs)
    return [c for id in ids for c in (Order(id=id, side="buy", price=1, qty=1), Cancel(id))]


@pytest.mark.parametrize(
    ("ways", "hello"),
    [
        ([], {}),
        (["drained"], {}),
        (["noisy", "silent"], {}),
        ([], {"tick_size": "0.05"}),
        ([], {"tick_size": 0.1}),  # it answers with floats such as 0.30000000000000004
        ([], {"limits": {"max_id": 2**63 - 1, "max_price": 10**18, "max_qty": 10**15}}),
        ([], {"reports": {"trade": ["price", "qty"]}}),
        ([], {"reports": {"level": ["total", "price"]}, "top_levels": 2}),
        ([], {"reports": {"lookup": ["qty"]}}),
        (["ids=text"], {"chooses_ids": True}),
        (["ids=numbers", "drained"], {"chooses_ids": True, "unknown_id": -1}),
        (["ids=slots"], {"chooses_ids": True, "unknown_id": -1}),
        (["ids=slots"], {"chooses_ids": True, "reports": {"outcome": ["accepted"], "order": ["id", "qty"]}}),
    ],
    ids=str,
)  # fmt: skip
def test_a_right_engine_passes(compare, ways, hello):
    assert first_divergence(compare(*ways, **hello)) is None


@pytest.mark.parametrize("ways", [[], ["ids=text"]], ids=str)
@pytest.mark.parametrize(
    ("part", "kind"),
    [
        ("outcome", "outcome"),
        ("trade", "trades"),
        ("order", "orders"),
        ("level", "levels"),
        ("best", "best"),
        ("side", "total"),
        ("lookup", "lookup"),
        ("off-tick", "bad_output"),
    ],
)
def test_every_view_is_compared(compare, part, kind, ways):
    assert kind in first_divergence(compare(f"wrong={part}", *ways, chooses_ids=bool(ways))).kind


@pytest.mark.parametrize(("fault", "kind"), [("crash", "crash"), ("hang", "hang"), ("memory", "memory")])  # fmt: skip
def test_a_breakdown_is_found_with_only_what_macos_has(like_macos, compare, fault, kind):
    limits = ResourceLimits(seconds=0.3, megabytes=150)
    found = compare(f"fault={fault}", resource_limits=limits).check(Flow.of(TRADE), RULES)
    assert (found.kind, found.step) == (kind, 1)


@pytest.mark.parametrize("flushing", ["each", "drained"])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("exception", "exception"),
        ("crash", "crash"),
        ("exit", "crash"),
        ("hang", "hang"),
        ("memory", "memory"),
    ],
)
def test_a_breakdown_is_placed_at_its_command(compare, fault, kind, flushing):
    comparison = compare(
        f"fault={fault}", flushing, resource_limits=ResourceLimits(seconds=0.7, megabytes=150)
    )
    found = comparison.check(Flow.of([*filler(150), *TRADE, *filler(150)]), RULES)
    assert (found.kind, found.step) == (kind, 301)
    assert "last words" in found.engine_failure.detail
    assert comparison.check(Flow.of(filler(3)), RULES) is None


def test_a_crash_in_a_later_chunk_is_placed_though_the_ids_differ_on_each_run(compare):
    comparison = compare("fault=crash", "drained", "ids=text", chooses_ids=True)
    flow = Flow.of([TRADE[0], *filler(2100), Replace(1, 10, 8), TRADE[1], *filler(9)])
    found = comparison.check(flow, RULES)
    assert (found.kind, found.step) == ("crash", 4202)


def test_endless_printing_is_a_hang(compare):
    found = compare("fault=babble", resource_limits=ResourceLimits(seconds=0.3)).check(
        Flow.of(TRADE), RULES
    )
    assert (found.kind, found.step) == ("hang", 1)


def test_slow_commands_with_no_flush_between_them_are_no_hang(compare):
    comparison = compare("slow=0.005", "drained", resource_limits=ResourceLimits(seconds=0.3))
    assert comparison.check(Flow.of(filler(25)), RULES) is None


def test_an_exception_has_its_trace_and_the_stray_prints_and_one_site(compare):
    comparison = compare("fault=exception")
    first, second = (comparison.check(Flow.of(TRADE), RULES).engine_failure for _ in range(2))
    assert first.summary.startswith("ZeroDivisionError: at ")
    assert "in strike" in first.detail
    assert "a stray print" in first.detail
    assert first.summary != second.summary
    assert first.site == second.site


def test_a_hang_is_shrunk(twinbook, unhurried):
    engine = f"exec:{command('fault=hang', 'drained')}"
    flags = ["--jobs", 1, "--findings", 1, "--seed", 1, "--hang-time", "0.5s", "--json"]
    (finding,) = twinbook("fuzz", "--engine", engine, unhurried, *flags).json()["findings"]
    assert finding["kind"] == "hang"
    assert len(json.loads(Path(finding["case"]).read_text())["commands"]) == 2


@pytest.mark.parametrize("flushing", ["each", "drained"])
def test_neither_pipe_deadlocks_when_both_are_overfull(flushing):
    channel = LineChannel(
        command(flushing, "padding=100000"), watchdog.Watchdog(ResourceLimits(seconds=20))
    )
    channel.unbatched_from = 99
    request = b'{"op": "reset"}' + b" " * 100_000
    replies = list(channel.ask([request] * 50, range(50)))
    channel.close()
    assert [reply.strip() for reply in replies] == [b"{}"] * 50


def test_the_pipeline_is_held_only_for_an_id_that_is_not_yet_known(compare, monkeypatch):
    comparison = compare("ids=text", chooses_ids=True, reports={"trade": ["maker", "qty"]})
    batches, ask = [], LineChannel.ask
    monkeypatch.setattr(
        LineChannel, "ask", lambda *args: batches.append(len(args[1])) or ask(*args)
    )
    orders = [Order(id=id, side="buy", price=1, qty=1) for id in range(1, 7)]
    flow = Flow.of([*orders[:4], Cancel(1), Cancel(2), *orders[4:], Cancel(3), Cancel(6)])
    assert comparison.check(flow, RULES) is None
    assert batches == [4, 5, 1]


def sent(compare, log, commands, rules=RULES, **hello):
    compare(f"log={log}", **hello).check(Flow.of(commands), rules)
    return [json.loads(line, parse_float=str) for line in log.read_text().splitlines()]


def test_an_amendment_comes_in_every_form(compare, tmp_path):
    supports = ["cancel", "reduce", "replace", "move"]
    amendments = [Reduce(1, 1), Replace(1, 12, 4), Move(1, 13), Cancel(1)]
    hello = {"supports": supports, "reports": {"trade": ["qty"]}}
    assert sent(compare, tmp_path / "log", TRADE + amendments, **hello)[-5:] == [
        {"op": "place", "id": 2, "side": "buy", "price": 10, "qty": 7, "tif": "gtc"},
        {"op": "reduce", "id": 1, "side": "sell", "qty": 1, "price": 10, "old_remaining": 2, "remaining": 1, "total": 8, "difference": -1},
        {"op": "replace", "id": 1, "side": "sell", "price": 12, "qty": 4, "old_price": 10, "old_remaining": 1, "remaining": 4, "total": 11, "difference": 3},
        {"op": "move", "id": 1, "side": "sell", "price": 13, "old_price": 12, "old_remaining": 4, "remaining": 4, "total": 11},
        {"op": "cancel", "id": 1, "side": "sell", "price": 13, "old_remaining": 4},
    ]  # fmt: skip


@pytest.mark.parametrize("tick", [0.01, "0.01"])
def test_a_decimal_price_is_written_exactly(compare, tmp_path, tick):
    order = Order(id=1, side="buy", price=10**18 - 1, qty=1)
    hello = {"tick_size": tick, "limits": {"max_price": 10**18}, "reports": {"trade": ["qty"]}}
    assert sent(compare, tmp_path / "log", [order], **hello)[-1]["price"] == "9999999999999999.99"


def test_no_integer_beyond_a_double_is_sent_within_the_usual_limits(compare, tmp_path):
    terms = {"side": "buy", "qty": 1, "tif": "fok", "budget": 2**70}
    orders = [Order(id=1, owner=2**31 - 1, **terms)]
    hello = {"supports": ["market", "fok", "budget", "owner"], "reports": {"trade": ["qty"]}}
    *_, reset, order = sent(compare, tmp_path / "log", orders, **hello)
    numbers = [v for r in (reset["rules"], order) for v in r.values() if type(v) is int]
    assert max(numbers) < 2**53


@pytest.mark.parametrize(
    ("op", "line", "cause"),
    [
        ("hello", "Welcome!\\n", "first line must answer the hello"),
        ("hello", "{oops\\n", "bad hello"),
        ("hello", '{"version": 1}\\n', '"protocol": "twinbook"'),
        ("hello", '{"protocol": "twinbook", "version": 2, "new": 1}\\n', "only version 1"),
        ("reset", '{"ok": 1}\\n', "must be {}"),
        ("place", "{oops\\n", "bad reply"),
        ("place", '{"accepted": true, "trades": []}\\n', "unknown field `trades`"),
        ("place", "{}\\n", "missing required field `accepted`"),
        ("place", '{"accepted": "yes"}\\n', "$.accepted"),
        ("place", '{"accepted": true, "id": 4}\\n', "chooses_ids"),
        ("place", '{"accepted": false, "reason": "busy"}\\n', "is one of invalid"),
        ("place", '{"accepted": true, "events": [{"event": "trade", "qty": 1}]}\\n', "`maker`"),
        ("place", 'log{"accepted": true}\\n', "must start its line"),
        ("place", '{"accepted": true}', "must end with a newline"),
        ("book", '{"buy": {"orders": [[1, 2]]}, "sell": {}, "find_order": []}\\n', "length 3"),
        ("book", '{"find_order": []}\\n', "`buy`"),
    ],
)
def test_a_broken_line_is_an_error_that_quotes_it(twinbook, op, line, cause):
    engine = f"exec:{command(f'on={op}', f'say={line}')}"
    result = twinbook(
        "fuzz", "--engine", engine, "--jobs", 1, "--time", "1s", "--hang-time", "0.3s"
    )
    assert result.status == 2
    assert line.removesuffix("\\n") in result.err
    assert cause in result.err


def test_a_second_reply_is_an_error(compare):
    comparison = compare("on=place", 'say={"accepted": true}\\n{"accepted": true}\\n', reports={"trade": ["qty"]})  # fmt: skip
    with pytest.raises(InputError, match="more replies"):
        comparison.check(Flow.of(TRADE[:1]), RULES)


@pytest.mark.parametrize(
    ("hello", "cause"),
    [
        ({"supports": ["pegged"]}, "cannot support 'pegged'"),
        ({"support": []}, "unknown field `support`"),
        ({"reports": {"outcome": ["accepted"]}}, "nothing to compare"),
        ({"reports": {"trades": ["qty"]}}, "no group 'trades'"),
        ({"reports": {"trade": ["qty", "qty"]}}, "once each"),
        ({"limits": {"max_size": 1}}, "no limit 'max_size'"),
        ({"limits": {"max_qty": 0}}, "max_qty must be"),
        ({"limits": {"without": 3}}, "list of names"),
        ({"tick_size": "0"}, "above zero"),
        ({"tick_size": [1]}, "above zero"),
        ({"unknown_id": 0}, "chooses_ids"),
    ],
)
def test_a_bad_hello_is_an_error(compare, hello, cause):
    with pytest.raises(InputError, match="bad hello") as error:
        compare(**hello)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("'open", "no closing quotation"),
        ("./no-such-engine", "cannot run './no-such-engine'"),
        ("sh -c 'echo no config >&2; exit 3'", "exited with status 3\nno config"),
        ("true", "no reply to the hello"),
        ("sleep 100", "does it flush stdout"),
        (command("on=reset", 'say={"error": "no book"}\\n'), "at its first reset, no book"),
    ],
)
def test_a_command_that_does_not_get_going_is_an_error(text, cause, monkeypatch):
    if text.startswith("sleep"):
        monkeypatch.setattr(watchdog, "STARTUP_SECONDS", 0.2)
    with pytest.raises(InputError, match=cause):
        load_engine(f"exec:{text}", allowance=ResourceLimits(seconds=0.2))


def test_the_example_passes(twinbook, root):
    engine = "exec:" + shlex.join([sys.executable, str(root / "examples/stdio/server.py")])
    result = twinbook("fuzz", "--engine", engine, "--jobs", 1, "--commands", 10_000, "--json")
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["trades"] > 1000
