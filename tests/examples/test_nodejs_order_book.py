"""What twinbook finds in nodejs-order-book 10.1.1, and the same through its own API alone."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from twinbook.engines import Move, Order, Rules
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.probing.probe import probe
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison

FOLDER = Path(__file__).parents[2] / "examples" / "public" / "nodejs-order-book"
ENGINE = "exec:" + shlex.join(["node", str(FOLDER / "adapter.js")])
WITH_CANCELS = f"{ENGINE} --cancels"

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


def after_a_trade(script):
    """The last trade is at 10."""
    return own_api(
        """
        const limit = (id, side, price, size, more) => book.limit({ id, side, price, size, ...more });
        const stop = (id, stopPrice, price, size, more) =>
            book.stopLimit({ id, side: "buy", stopPrice, price, size, ...more });
        const ids = (queues) => queues.flatMap((queue) => queue.orders.map((order) => order.id));
        limit("x", "sell", 10, 1);
        limit("y", "buy", 10, 1);
        """
        + script
    )


def test_a_sell_that_trades_at_a_buy_stops_price_does_not_fire_it():
    assert after_a_trade("""
        stop("s", 11, 11, 1);
        limit("1", "buy", 12, 1);
        limit("2", "sell", 12, 1);
        limit("3", "sell", 13, 1);
        limit("4", "buy", 13, 1);
        return [book.marketPrice, ids(book.snapshot().stopBook.bids)];
    """) == [13, ["s"]]


def test_a_fired_stop_wipes_a_partial_fill_from_the_response():
    assert after_a_trade("""
        limit("1", "sell", 11, 3);
        stop("s", 11, 11, 1);
        const { done, partialQuantityProcessed } = limit("2", "buy", 11, 1);
        const filled = done.filter((order) => order.side === "sell");
        return [filled, partialQuantityProcessed, book.order("1").size];
    """) == [[], 1, 1]


def test_an_ioc_order_rests_if_the_stop_that_it_fires_fills():
    assert after_a_trade("""
        limit("1", "sell", 11, 1);
        limit("2", "sell", 12, 1);
        stop("s", 11, 12, 1);
        limit("3", "buy", 11, 2, { timeInForce: "IOC" });
        return [book.order("3").timeInForce, book.depth()[1]];
    """) == ["IOC", [[11, 1]]]


def test_a_killed_fok_stop_takes_the_rest_of_its_batch_with_it():
    assert after_a_trade("""
        limit("1", "sell", 11, 1);
        stop("fok", 11, 11, 1, { timeInForce: "FOK" });
        stop("gtc", 11, 11, 1);
        const { activated, err } = limit("2", "buy", 11, 1);
        const { bids, stopBook } = book.snapshot();
        return [activated.map((order) => order.id), err.code, ids(bids), ids(stopBook.bids)];
    """) == [["fok", "gtc"], 1106, [], []]


def test_a_fired_stop_rests_ahead_of_the_order_that_fired_it():
    assert after_a_trade("""
        limit("1", "sell", 11, 1);
        stop("s", 11, 11, 1);
        limit("2", "buy", 11, 2);
        return ids(book.snapshot().bids);
    """) == ["s", "2"]


def test_the_farthest_stop_runs_first():
    assert after_a_trade("""
        limit("1", "sell", 13, 1);
        for (const price of [12, 11, 13]) stop(`at ${price}`, price, 13, 1);
        limit("2", "buy", 13, 1);
        return ids(book.snapshot().bids);
    """) == ["at 13", "at 12", "at 11"]


def test_a_waiting_stops_id_can_be_given_to_a_second_order():
    assert after_a_trade("""
        stop("s", 11, 11, 1);
        limit("s", "buy", 5, 1);
        limit("1", "sell", 11, 1);
        limit("2", "buy", 11, 1);
        return ids(book.snapshot().bids);
    """) == ["s", "s"]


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
    subject = load_engine(WITH_CANCELS)
    found = Comparison(subject).check(Flow.of(commands), Rules(self_trade=self_trade))
    subject.driver.close()
    assert (found.kind, found.step) == (kind, len(commands) - 1)


def stop(id, at, price, **terms):
    return order(id, "buy", price, 1, stop=at, **terms)


STOP_BUGS = [
    ("orders", [stop(3, 11, 11), order(4, "buy", 12, 1), order(5, "sell", 12, 1)]),
    ("trades", [order(3, "sell", 11, 3), stop(4, 11, 11), order(5, "buy", 11, 1)]),
    ("orders", [order(3, "sell", 11, 1), order(4, "sell", 12, 1), stop(5, 11, 12), order(6, "buy", 11, 2, tif="ioc")]),
    ("orders", [order(3, "sell", 11, 1), stop(4, 11, 11, tif="fok"), stop(5, 11, 11), order(6, "buy", 11, 1)]),
    ("orders", [order(3, "sell", 11, 1), stop(4, 11, 11), order(5, "buy", 11, 2)]),
    ("outcome", [stop(3, 11, 11), order(3, "buy", 5, 1)]),
]  # fmt: skip


def test_the_adapter_shows_the_conventions_of_its_stops_and_each_of_their_bugs():
    subject, traded = load_engine(ENGINE), [order(1, "sell", 10, 1), order(2, "buy", 10, 1)]
    comparison = Comparison(subject)
    rules = probe(comparison).rules
    found = [comparison.check(Flow.of([*traded, *flow]), rules) for _, flow in STOP_BUGS]
    race = Flow.of([*traded, order(3, "sell", 12, 1), stop(4, 11, 12), stop(5, 12, 12), order(6, "buy", 12, 1)])  # fmt: skip
    assert comparison.check(race, rules) is None
    assert comparison.check(race, rules.changed({"stop_priority": "placement"})).kind == "orders"
    subject.driver.close()
    assert rules == Rules(stop_priority="farthest", stop_cascade="nested", stop_on_entry="reject")
    assert [each[:2] for each in found] == [(len(flow) + 1, kind) for kind, flow in STOP_BUGS]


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
    subject, rules = load_engine(WITH_CANCELS, limits), Rules(self_trade=self_trade)
    comparison, schedule = Comparison(subject), Schedule(1, rules, ["mixed"], subject.scope)
    found = [comparison.check(schedule.stream(number).flow, rules) for number in range(25)]
    subject.driver.close()
    assert found == [None] * 25


def test_one_run_finds_two_of_them_in_few_commands(twinbook):
    flags = ["--seed", 1, "--jobs", 1, "--commands", 20_000, "--json"]
    findings = twinbook("fuzz", "--engine", WITH_CANCELS, *flags).json()["findings"]
    flows = [json.loads(Path(finding["case"]).read_text())["commands"] for finding in findings]
    assert max(map(len, flows)) <= 8
    for key in ("owner", "post_only"):
        assert any(key in command for flow in flows for command in flow)
