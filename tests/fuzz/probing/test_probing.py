import random
import tomllib

import attrs
import pytest

from twinbook.engines import Limits, Outcome, Rules, Trade
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.loading import load_engine
from twinbook.engines.model.rules import CONVENTIONS, LARGEST
from twinbook.fuzz.probing.probe import held_to, probe


def probed(engine, rules, **limits):
    return probe(held_to(load_engine(engine, Limits(**limits)), rules))


def test_a_sample_of_combinations_is_recovered():
    subject, rng = load_engine("reference", Limits(without="invalid")), random.Random(1)
    for _ in range(60):
        rules = Rules(**{name: rng.choice(list(values)) for name, values in CONVENTIONS.items()})
        # No stop is still to run when a batch fires, so a cascade has no choice to make.
        alike = {"stop_cascade": "queue"} if rules.stop_check == "each_batch" else {}
        assert probe(held_to(subject, rules)).rules == rules.changed(alike)


@pytest.mark.parametrize(
    "ranges",
    [
        {},
        {"min_price": 0, "max_qty": 65_535},
        {"min_price": -777, "max_price": 99_999},
        {"min_price": 4_500, "max_price": 6_000},
        {"min_price": -LARGEST, "max_price": LARGEST, "max_qty": LARGEST},
    ],
)
def test_ranges_are_recovered(ranges):
    rules = Rules(self_trade="decrement", **ranges)
    assert probed("reference", rules) == (rules, {})


@pytest.mark.parametrize(
    "hidden",
    [["order"], ["order", "level", "side", "cancelled", "waiting", "trade.maker", "trade.taker"]],
)
@pytest.mark.parametrize(
    "changes",
    [{}] + [{name: value} for name, values in CONVENTIONS.items() for value in list(values)[1:]],
    ids=lambda changes: "".join(changes.values()),
)
def test_a_partial_view_is_enough(changes, hidden):
    rules = Rules(**changes)
    assert probed("reference", rules, ignore=hidden, without="invalid").rules == rules


def test_what_cannot_be_seen_is_said_to_be_assumed():
    found = probed("reference", Rules(self_trade="decrement"), without="owner")
    assert found.rules == Rules()
    assert found.notes == {"self_trade": "not observable, so the default is assumed"}


@pytest.mark.parametrize("priority", CONVENTIONS["replace_priority"])
def test_priority_shows_under_pro_rata_without_a_view_of_the_queue(priority):
    rules = Rules(allocation="pro_rata", replace_priority=priority)
    assert (
        probed("reference", rules, ignore=["order", "trade.maker"], without="invalid").rules
        == rules
    )


def test_nothing_is_said_of_features_that_it_lacks(twinbook):
    lacking = [f"--without={name}" for name in ("stop", "iceberg", "pro_rata", "invalid")]
    stated = {
        "self_trade",
        "replace_priority",
        "replace_qty",
        "replace_to_zero",
        "over_reduce",
        "duplicate_id",
        "min_price",
        "max_price",
        "max_qty",
    }
    assert tomllib.loads(twinbook("probe", "--engine=reference", *lacking).out).keys() == {
        "version",
        *stated,
    }
    said = twinbook("probe", "--engine=reference", *lacking, "--json").json()
    assert said["rules"].keys() == stated >= said["notes"].keys()


def test_pro_rata_is_found_in_an_engine_that_does_not_declare_it():
    found = probed("reference", Rules(allocation="pro_rata"), without=["pro_rata", "stop"])
    assert (found.rules.allocation, found.notes.get("allocation")) == ("pro_rata", None)
    assert found.notes["stop_check"] == "the engine lacks the feature"


class NewestFirst(TextbookBook):
    """After a replace, the order that it put at the front looks as if it had kept its place."""

    def submit(self, command):
        outcome = super().submit(command)
        events = [
            attrs.evolve(e, maker=3 - e.maker) if isinstance(e, Trade) else e
            for e in outcome.events
        ]
        return Outcome(events, reason=outcome.reason)

    def orders(self, side, symbol=0):
        return super().orders(side, symbol)[::-1]


def test_broken_priority_is_not_taken_for_a_convention():
    found = probed(NewestFirst, Rules())
    assert found.rules == Rules()
    assert found.notes["replace_priority"] == "a bug hides it, so the default is assumed"


@pytest.mark.parametrize("fault", FAULTS)
def test_no_planted_fault_passes_for_a_convention(fault):
    assert probed(f"fault:{fault}", Rules(), without="invalid").rules == Rules()


def test_the_command_prints_a_rules_file(twinbook):
    arguments = ("probe", "--engine=reference", "--rule=replace_qty=total")
    printed = tomllib.loads(twinbook(*arguments).out)
    assert printed == {"version": 1, **Rules(replace_qty="total").as_dict()}
    assert twinbook(*arguments, "--json").json()["rules"]["replace_qty"] == "total"


def test_a_convention_that_a_bug_hides_raises_no_alarm(twinbook, root, tmp_path):
    for name in ("adapter.py", "simple_book.py"):
        source = (root / "examples/python" / name).read_text()
        (tmp_path / name).write_text(source.replace("[0]][0]", "[0]][-1]"))
    run = twinbook(
        "fuzz", "--engine=adapter.py:Adapter", "--jobs=1", "--seed=1", "--commands=5000", "--json"
    )
    assert "same_price_replace" not in run.json()["left_out"]["not_sent"]
    assert [finding["kind"] for finding in run.json()["findings"]] == ["trades"]
