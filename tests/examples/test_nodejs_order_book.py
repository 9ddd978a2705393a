"""What twinbook finds in nodejs-order-book 10.1.1, and the same through its own API alone."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from twinbook.engines import Move, Order, Rules
from twinbook.engines.flow import Flow
from twinbook.engines.loading import load_engine
from twinbook.engines.scope import Limits
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.comparison import Comparison

FOLDER = Path(__file__).parents[2] / "examples" / "public" / "nodejs-order-book"
ENGINE = "exec:" + shlex.join(["node", str(FOLDER / "adapter.js")])

pytestmark = pytest.mark.skipif(
    not (shutil.which("node") and (FOLDER / "node_modules").is_dir()),
    reason=f"needs node, and `npm install --no-package-lock` in {FOLDER.name}",
)


def own_api(script):
    """What the script returns, given an empty `book`."""
    opening = 'const book = new (require("nodejs-order-book").OrderBook)();'
    source = f"{opening} console.log(JSON.stringify((() => {{ {script} }})()))"
    return json.loads(subprocess.check_output(["node", "-e", source], cwd=FOLDER))


def test_a_refused_modify_of_a_post_only_order_deletes_it():
    assert own_api("""
        book.limit({ id: "1", side: "sell", price: 2, size: 1 });
        book.limit({ id: "2", side: "buy", price: 1, size: 1, postOnly: true });
        return [book.modify("2", { price: 2 }).err.code, book.order("2") ?? "gone", book.depth()[1]];
    """) == [1107, "gone", []]


def test_a_partial_fill_drops_post_only():
    assert own_api("""
        book.limit({ id: "1", side: "sell", price: 2, size: 1 });
        book.limit({ id: "2", side: "buy", price: 1, size: 2, postOnly: true });
        book.limit({ id: "3", side: "sell", price: 1, size: 1 });
        const { err, done } = book.modify("2", { price: 2 });
        return [err, done.map((order) => order.id)];
    """) == [None, ["1", "2"]]


def test_modify_drops_the_account_so_that_it_trades_with_itself():
    script = """
        book.limit({ id: "1", side: "sell", price: 1, size: 1, accountId: "a" });
        MODIFY;
        const terms = { accountId: "a", stpMode: "EXPIRE_TAKER" };
        const { err, done } = book.limit({ id: "2", side: "buy", price: 1, size: 1, ...terms });
        return [err?.code, done.map((order) => order.id)];
    """
    assert own_api(script.replace("MODIFY", "")) == [1202, []]
    assert own_api(script.replace("MODIFY", 'book.modify("1", { price: 1 })')) == [None, ["1", "2"]]


def test_a_fok_counts_its_own_accounts_orders_then_fills_in_part_and_rests():
    assert own_api("""
        book.limit({ id: "1", side: "sell", price: 1, size: 1, accountId: "a" });
        book.limit({ id: "2", side: "sell", price: 1, size: 1 });
        const terms = { timeInForce: "FOK", accountId: "a", stpMode: "EXPIRE_MAKER" };
        const { done } = book.limit({ id: "3", side: "buy", price: 1, size: 2, ...terms });
        return [done.map((order) => order.id), book.order("3").timeInForce, book.depth()[1]];
    """) == [["2"], "FOK", [[1, 1]]]


def test_quantity_left_ignores_the_fills_before_a_self_trade_at_one_price():
    assert own_api("""
        book.limit({ id: "1", side: "sell", price: 1, size: 1 });
        book.limit({ id: "2", side: "sell", price: 1, size: 1, accountId: "a" });
        const terms = { accountId: "a", stpMode: "EXPIRE_TAKER" };
        const { done, quantityLeft } = book.limit({ id: "3", side: "buy", price: 1, size: 2, ...terms });
        return [done.map((order) => order.size), quantityLeft];
    """) == [[1], 2]


def order(id, side, price, qty, **terms):
    return Order(id=id, side=side, price=price, qty=qty, **terms)


@pytest.mark.parametrize(
    ("self_trade", "kind", "commands"),
    [
        ("allow", "orders", [order(1, "sell", 2, 1), order(2, "buy", 1, 1, post_only=True), Move(2, 2)]),
        ("allow", "outcome", [order(1, "sell", 2, 1), order(2, "buy", 1, 2, post_only=True), order(3, "sell", 1, 1), Move(2, 2)]),
        ("allow", "orders", [order(1, "sell", 1, 1, owner=1), Move(1, 1)]),
        ("cancel_maker", "cancels", [order(1, "sell", 1, 1, owner=1), order(2, "buy", 1, 1, tif="fok", owner=1)]),
        ("cancel_taker", "cancels", [order(1, "sell", 1, 1), order(2, "sell", 1, 1, owner=1), order(3, "buy", 1, 2, owner=1)]),
    ],
)  # fmt: skip
def test_the_adapter_shows_each_bug(self_trade, kind, commands):
    subject = load_engine(ENGINE)
    found = Comparison(subject).check(Flow.of(commands), Rules(self_trade=self_trade))
    subject.driver.close()
    assert (found.kind, found.step) == (kind, len(commands) - 1)


@pytest.mark.parametrize(
    ("self_trade", "limits"),
    [
        ("allow", Limits(without={"post_only", "owner"})),
        ("cancel_maker", Limits(without={"replace", "move", "fok"})),
        ("cancel_taker", Limits(without={"replace", "move", "fok"}, ignore={"cancelled.qty"})),
        ("cancel_both", Limits(without={"replace", "move", "fok"}, ignore={"cancelled.qty"})),
    ],
)
def test_the_adapter_raises_no_alarm_away_from_the_bugs(self_trade, limits):
    subject, rules = load_engine(ENGINE, limits), Rules(self_trade=self_trade)
    comparison, schedule = Comparison(subject), Schedule(1, rules, ["mixed"], subject.scope)
    found = [comparison.check(schedule.stream(number).flow, rules) for number in range(25)]
    subject.driver.close()
    assert found == [None] * 25


def test_one_run_finds_two_of_them_in_few_commands(twinbook):
    flags = ["--seed", 1, "--jobs", 1, "--commands", 20_000, "--json"]
    findings = twinbook("fuzz", "--engine", ENGINE, *flags).json()["findings"]
    flows = [json.loads(Path(finding["case"]).read_text())["commands"] for finding in findings]
    assert max(map(len, flows)) <= 8
    for key in ("owner", "post_only"):
        assert any(key in command for flow in flows for command in flow)
