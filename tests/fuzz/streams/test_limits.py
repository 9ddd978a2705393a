"""Generation and shrinking stay inside an engine's limits. The judge here is plain Python."""

import math
from types import SimpleNamespace

import attrs
import pytest

from twinbook.engines import (
    Cancel,
    Clear,
    Clock,
    InputError,
    Limits,
    Move,
    Order,
    Reduce,
    Replace,
    Rules,
    Side,
)
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.model.scope import FEATURES, Scope
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator

BEFORE = ("price", "qty", "waiting", "traded")


def needs(flow):
    """The names in FEATURES that a flow makes use of, under the default rules."""
    book, used, found, lasts, highest = TextbookBook(), set(), set(), {}, -math.inf
    for command in flow:
        id, is_order = getattr(command, "id", None), isinstance(command, Order)
        opposite = book.orders(command.side.opposite, command.symbol) if is_order else []
        target = book.markets[command.symbol].ids.get(id)
        target = target and SimpleNamespace(**{name: getattr(target, name) for name in BEFORE})
        is_waiting, has_traded = target and target.waiting, target and target.traded
        outcome, was_used = book.submit(command), (command.symbol, id) in used
        is_amendment = isinstance(command, Cancel | Reduce | Replace | Move)
        is_reduce = isinstance(command, Reduce) and target and outcome.accepted
        to_zero = (
            isinstance(command, Replace)
            and command.qty == 0
            and target
            and 0 < command.price <= 10**18
        )
        tests = {
            "symbols": command.symbol != 0,
            "owner": getattr(command, "owner", None) is not None,
            "amend_owner": is_amendment and command.owner is not None,
            "invalid": outcome.reason == "invalid" and not to_zero,
            "dead_ids": is_amendment and not target,
            "unknown_ids": is_amendment and not was_used,
            "over_reduce": is_reduce and command.qty > target.qty,
            "reduce_to_zero": is_reduce and command.qty >= target.qty,
            "replace_to_zero": isinstance(command, Replace) and command.qty == 0,
            "crossing_replace": is_amendment and outcome.trades,
            "same_price_replace": isinstance(command, Replace | Move)
            and outcome.accepted
            and command.price == target.price,
            "cancel_stop": is_waiting and isinstance(command, Cancel),
            "amend_stop": is_waiting
            and isinstance(command, Reduce | Replace | Move)
            and outcome.accepted,
            "expiry": isinstance(command, Clock) or getattr(command, "expires", None) is not None,
            "replace_after_fill": isinstance(command, Replace) and outcome.accepted and has_traded,
            type(command).__name__.lower(): True,
        }
        if is_order:
            owners = {o.id: o.owner for o in opposite}
            market = command.price is None
            offered = sum(o.qty for o in opposite)
            last, sign = lasts.get(command.symbol), 1 if command.side == "buy" else -1
            is_stop = command.stop is not None and outcome.accepted
            tests |= {
                "iceberg": command.display is not None,
                "stop": command.stop is not None,
                "stop_tif": is_stop and command.tif != "gtc" and (command.tif == "fok" or not market),
                "triggered_stops": is_stop and last is not None and sign * (last - command.stop) >= 0,
                "stop_before_trade": is_stop and last is None,
                "stop_limit_short": is_stop and not market and sign * (command.price - command.stop) < 0,
                "market": market,
                "ioc": command.tif == "ioc" and not market,
                "fok": command.tif == "fok",
                "market_fok": market and command.tif == "fok",
                "market_beyond_liquidity": market and outcome.accepted and command.qty > offered,
                "budget": command.budget is not None,
                "reserve": command.reserve is not None,
                "post_only": command.post_only,
                "min_qty": command.min_qty is not None,
                "duplicate_ids": target,
                "reused_ids": was_used and not target,
                "unordered_ids": id <= highest,
                "self_trades": command.owner is not None and any(owners.get(t.maker) == command.owner for t in outcome.trades if t.taker == id),
            }  # fmt: skip
            if outcome.accepted:
                used.add((command.symbol, id))
                highest = max(highest, id)
        if outcome.trades:
            lasts[command.symbol] = outcome.trades[-1].price
        found |= {name for name, holds in tests.items() if holds}
    return found


KNOWN_NEEDS = {}


def remembered_needs(flow):
    """To rule out a rare feature leaves most streams as they were."""
    key = flow.rows.tobytes(), tuple(flow.symbols), tuple(flow.oversized)
    if key not in KNOWN_NEEDS:
        KNOWN_NEEDS[key] = needs(flow)
    return KNOWN_NEEDS[key]


def needs_of_streams(limits):
    schedule = Schedule(
        1,
        Rules(),
        ["mixed", "many-symbols", "empty-book", "stops", "all-types"],
        Scope(limits=limits),
    )
    return set().union(*(remembered_needs(schedule.stream(number).flow) for number in range(30)))


def test_streams_use_everything_that_is_not_ruled_out():
    assert needs_of_streams(Limits()) >= set(FEATURES) - {"pro_rata"}


@pytest.mark.parametrize(
    ("without", "allocations"), [((), {"fifo", "pro_rata"}), ("pro_rata", {"fifo"})]
)
def test_pro_rata_is_a_rule_and_so_is_left_out_of_the_rules(without, allocations):
    schedule = Schedule(1, None, ["mixed"], Scope(limits=Limits(without=without)))
    assert {schedule.stream(number).rules.allocation for number in range(40)} == allocations


@pytest.mark.boundscheck
@pytest.mark.parametrize("feature", FEATURES)
def test_streams_leave_out_what_is_ruled_out(feature):
    used = needs_of_streams(Limits(without=feature))
    assert feature not in used
    assert len(used) > len(FEATURES) - 10


def test_the_engine_never_sees_a_number_outside_its_ranges_even_while_shrinking(tmp_path):
    seen = []

    class Watched(FAULTS["wrong-remainder"]):
        def __init__(self, rules):
            super().__init__(rules)
            self.right = TextbookBook(rules)

        def submit(self, command):
            self.right.submit(command)
            seen.append((command, sum(self.right.side_total(side).count for side in Side)))
            return super().submit(command)

    ranges = {"min_id": 500, "max_id": 900, "min_price": 70, "max_price": 90, "max_qty": 6}
    ranges |= {"max_time": 800}
    limits = Limits(**ranges, max_resting=3, without=["invalid", "symbols", "reserve"])
    settings = Settings(engine=Watched, limits=limits, cases=tmp_path, seed=1)
    (finding,) = Searcher(Harness(settings)).search(range(30), 600).findings
    assert [(c.id, c.price, c.qty) for c in finding.case.commands] == [(500, 70, 3), (501, 70, 1)]
    commands = [
        attrs.asdict(command) for command, _ in seen if not isinstance(command, Clear | Clock)
    ]
    assert all(500 <= c["id"] <= 900 and c.get("qty", 1) <= 6 for c in commands)
    assert all((c["owner"] or 0) <= 900 for c in commands)
    assert all(70 <= (c.get(key) or 70) <= 90 for c in commands for key in ("price", "stop"))
    assert all((c.get("expires") or 0) <= 800 and (c.get("display") or 0) <= 6 for c in commands)
    assert max(resting for _, resting in seen) == 3


def test_the_validator_refuses_what_the_engine_is_not_sent():
    validator = EngineValidator(limits=Limits(without="dead_ids"))
    assert validator.add_order(Order(id=1, side=Side.BUY, price=1, qty=1))
    with pytest.raises(
        InputError, match=r"command 1 \(cancel #1\): the engine is not sent dead_ids"
    ):
        validator.run([Cancel(1), Cancel(1)])
    assert validator.cancel_order(1).outcome.accepted
    small_ids = EngineValidator(limits=Limits(max_id=99))
    assert [small_ids.can_send(Cancel(1, owner=owner)) for owner in (99, 100)] == [True, False]


def test_the_verdict_lists_what_was_left_out(twinbook):
    flags = ("--without=fok,move", "--limit=max_qty=9", "--ignore=level", "--ignore=trade.price")
    out = twinbook("fuzz", "--jobs=1", "--commands=1", "-v", *flags).out.splitlines()
    assert out[-4:-1] == [
        "Not sent: move, fok",
        "Kept within: max_qty=9",
        "Not compared: level, trade.price",
    ]
