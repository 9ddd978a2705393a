"""A bug neither hides unrelated conventions nor passes for one."""

# ruff: noqa: TID252
import pytest

from twinbook.engines import Cancel, Limits, Replace, Rules
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.formats.rules_file import load_stated_rules
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS
from twinbook.fuzz.probing import probe as probing
from twinbook.oracle.verdict.budget import TimeBudget

from . import own_conventions as engines
from .own_conventions import VIEWS, adapter, buy, harness_of, sell

UNUSUAL = {
    "self_trade": "cancel_taker",
    "replace_priority": "keep_on_decrease",
    "replace_qty": "total",
    "replace_to_zero": "cancel",
    "over_reduce": "reject",
    "duplicate_id": "match_only",
}
ADVANCED = {"iceberg_refill": "in_place", "stop_check": "each_trade", "stop_priority": "nearest"}
LATE = [sell(20 + n, 1, 50 + n) for n in range(6)]
QUEUE = [sell(1, 2), sell(2, 2)]
SMALLER, LARGER = (Flow.of([*LATE, *QUEUE, Replace(1, 10, qty)]) for qty in (1, 3))


def saved_in(folder):
    (path,) = folder.glob("*.toml")
    return load_stated_rules(str(path))


@pytest.mark.parametrize("hidden", [(), VIEWS], ids=["views", "no-views"])
@pytest.mark.parametrize(
    "book",
    [
        engines.FilledOrderCancels,
        engines.Swapped,
        engines.EveryCancelRaises,
        engines.OneSizeRaises,
        *map(FAULTS.get, ["equal-price-no-cross", "remainder-lost", "empty-side-crash"]),
    ],
)
def test_a_shallow_bug_hides_no_convention(book, hidden, tmp_path):
    harness = harness_of(adapter(book, ignore=hidden, **UNUSUAL), tmp_path)
    assert "unknown" not in " ".join(harness.record_conventions())
    assert saved_in(tmp_path) == {"allocation": "fifo", **UNUSUAL}
    assert (
        harness.subject.scope.limits
        == harness_of(adapter(ignore=hidden), tmp_path).subject.scope.limits
    )


@pytest.mark.parametrize(
    ("book", "rules", "hidden"),
    [
        (engines.LowestIdFirst, {}, ()),
        (engines.LowestIdFirst, {}, VIEWS),
        (engines.EveryReplaceRefused, {"replace_to_zero": "cancel"}, ()),
        (engines.BuysKeepTheirPlace, {}, ()),
        (FAULTS["newest-first"], {}, VIEWS),
        (FAULTS["duplicate-live-id"], {}, VIEWS),
        (FAULTS["modify-wrong-size"], {}, ()),
        (FAULTS["partial-fill-loses-place"], ADVANCED, ()),
        (FAULTS["trade-at-taker-price"], ADVANCED, ()),
        (FAULTS["worst-price-first"], ADVANCED, VIEWS),
        (FAULTS["sweep-stops-early"], ADVANCED, (*VIEWS, "trade.maker", "trade.taker")),
    ],
)
def test_a_bug_is_not_saved_as_a_convention(book, rules, hidden, tmp_path):
    without = ["symbols"] if rules is ADVANCED else engines.PLAIN
    harness_of(adapter(book, without, hidden, **rules), tmp_path).record_conventions()
    saved = saved_in(tmp_path)
    assert saved.items() <= Rules(**rules).as_dict().items()
    assert "over_reduce" in saved


@pytest.mark.parametrize("accident", ["os.abort()", "time.sleep(60)"])
def test_a_crash_or_a_hang_is_seldom_met(accident, root, tmp_path):
    for name in ("adapter.py", "simple_book.py"):
        source = (root / "examples/python" / name).read_text()
        planted = f"open({str(tmp_path / 'met')!r}, 'a').write('x'); import os, time; {accident}"
        refusal = 'raise Refused(f"order {order_id} is not in the book")'
        (tmp_path / name).write_text(source.replace(refusal, planted))
    with harness_of(f"{tmp_path}/adapter.py:Adapter", tmp_path, **{"hang-time": 0.3}) as harness:
        assert "unknown" not in " ".join(harness.record_conventions())
    assert saved_in(tmp_path)["replace_priority"] == "keep_on_decrease"
    assert 1 <= len((tmp_path / "met").read_text()) <= 4


def test_the_bug_in_the_way_is_named(tmp_path):
    said = " ".join(harness_of(adapter(engines.NoQueues), tmp_path).record_conventions())
    assert "A bug hides" in said
    assert "[place #1 buy 2 @ 100; place #2 buy 3 @ 100]" in said
    assert said.count("OverflowError: the level is full") == 1
    assert saved_in(tmp_path).keys() == UNUSUAL.keys() - {"replace_priority"}


def test_nothing_is_said_of_commands_that_the_engine_lacks(tmp_path, twinbook):
    lacking = ["replace", "move", "reduce", "owner", *engines.PLAIN]
    harness = harness_of(adapter(FAULTS["newest-first"], lacking), tmp_path)
    printed = twinbook("probe", "--engine=reference", *(f"--without={n}" for n in lacking)).out
    for said in (" ".join(harness.record_conventions() + harness.convention_notes()), printed):
        said = said.replace(str(tmp_path), "")
        assert "duplicate_id=reject" in said.replace(' = "', "=")
        assert not [word for word in (*lacking, "self_trade") if word in said]


@pytest.mark.parametrize("value", CONVENTIONS["replace_priority"])
def test_any_one_value_of_a_hidden_convention_is_accepted(value, tmp_path):
    harness = harness_of(adapter(engines.NoQueues, replace_priority=value), tmp_path)
    for flow in (SMALLER, LARGER):
        has_failed = harness.comparison.check(flow, harness.search_rules) is not None
        assert harness.reconsider(flow, harness.search_rules) == has_failed
    assert harness.search_rules.replace_priority == value
    harness.record_conventions()
    assert "replace_priority" not in saved_in(tmp_path)


def test_a_failure_from_before_a_value_was_adopted_is_dropped_too(tmp_path):
    harness = harness_of(adapter(engines.NoQueues, replace_priority="keep_on_decrease"), tmp_path)
    guessed = harness.search_rules
    assert harness.reconsider(SMALLER, guessed)
    assert harness.reconsider(SMALLER, guessed)
    assert not harness.reconsider(Flow.of(QUEUE), guessed)


def test_an_engine_that_flips_between_two_values_is_not_excused(tmp_path):
    class Flips(engines.NoQueues, engines.BuysKeepTheirPlace):
        pass

    harness = harness_of(adapter(Flips), tmp_path)
    assert harness.reconsider(
        Flow.of([*LATE, buy(1, 2), buy(2, 2), Replace(1, 10, 1)]), harness.rules()
    )
    assert harness.comparison.check(SMALLER, harness.rules())
    assert not harness.reconsider(SMALLER, harness.rules())


def test_a_value_that_the_experiments_refuted_is_not_adopted(tmp_path):
    harness = harness_of(adapter(engines.BuysKeepTheirPlace), tmp_path)
    flow = Flow.of([buy(1, 2), buy(2, 2), Replace(1, 10, 1)])
    assert harness.comparison.check(flow, harness.rules())
    assert not harness.reconsider(flow, harness.rules())


def test_a_rule_that_was_given_is_not_reconsidered(tmp_path):
    engine = adapter(engines.NoQueues, replace_priority="keep_on_decrease")
    harness = harness_of(engine, tmp_path, rule=["replace-priority=lose"])
    assert not harness.reconsider(SMALLER, harness.rules())


def test_reconsidering_costs_nothing_when_all_is_known(tmp_path):
    engine = adapter(engines.FilledOrderCancels)
    harness, flow = harness_of(engine, tmp_path), Flow.of([sell(1, 1), buy(2, 1), Cancel(1)])
    starts = engine.starts
    assert not harness.reconsider(flow, harness.rules())
    assert engine.starts == starts


def test_an_ordinary_engine_is_probed_whole_in_few_resets_even_with_no_time_left(tmp_path):
    engine = adapter(supports=["invalid"], max_qty=65_535, **UNUSUAL)
    harness_of(engine, tmp_path, TimeBudget(0)).record_conventions()
    assert saved_in(tmp_path) == {"allocation": "fifo", "max_qty": 65_535, **UNUSUAL}
    assert engine.starts < 130


def test_what_there_is_no_time_for_stays_unknown_and_is_learnt_from_failures(tmp_path, monkeypatch):
    monkeypatch.setattr(probing, "_LEAST_SECONDS", 0)
    engine = adapter(supports=["invalid"], max_qty=500, **UNUSUAL)
    harness = harness_of(engine, tmp_path, TimeBudget(0))
    assert engine.starts == 1
    assert "A longer --time is needed" in " ".join(harness.record_conventions())
    assert not list(tmp_path.iterdir())
    two_at_once = [sell(1, 4), sell(2, 2), buy(3, 1), Replace(1, 10, 3)]
    for commands in (two_at_once, [sell(1, 501)]):
        assert harness.reconsider(Flow.of(commands), harness.rules())
    learnt = {"replace_priority": "keep_on_decrease", "replace_qty": "total", "max_qty": 500}
    assert harness.rules().departures() == learnt


def test_a_slow_engine_is_probed_for_only_a_share_of_the_time(tmp_path, monkeypatch):
    monkeypatch.setattr(probing, "_LEAST_SECONDS", 0.1)
    engine = adapter(pause=0.05)
    harness_of(engine, tmp_path, TimeBudget(1))
    assert engine.starts <= 9


def test_a_value_that_is_mishandled_is_not_saved_as_the_end_of_a_range(tmp_path):
    class Overflows(TextbookBook):
        def is_valid_order(self, order):
            return order.qty.to_bytes(2) and super().is_valid_order(order)

    engine = adapter(Overflows, supports=["invalid"])
    engine.limits = engine.limits.then(Limits(max_qty=2**63 - 1))
    harness_of(engine, tmp_path).record_conventions()
    assert "max_qty" not in saved_in(tmp_path)
