"""How a finding is laid out for a terminal."""

from pathlib import Path

import attrs
import pytest

from twinbook.engines import Cancel
from twinbook.oracle import EngineValidator
from twinbook.oracle.cases.case import Suspect
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.examples.notation import buy, sell
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.explain.steps import Repeat, Steps, repeats_in
from twinbook.oracle.explain.units import EngineUnits


def text_of(case, **options):
    return finding_text(Finding(case, Path("case.json"), "engine"), ["--engine", "e"], **options)


def test_a_wrong_trade_shows_the_rule_the_steps_and_both_trades(fault_case):
    assert text_of(fault_case("trade-at-taker-price"), number=2) == (
        "Finding 2: Buy #2 traded at its own limit of 2, and not at the resting sell's\n"
        "  price of 1\n"
        "\n"
        "  Rule: A trade is at the price of the resting order, the maker.\n"
        '        (docs/rules.md, "Matching")\n'
        "\n"
        "     command              the reference\n"
        "  1  place #1 sell 1 @ 1  rests\n"
        "  2  place #2 buy 1 @ 2   trades 1 @ 1 with #1\n"
        "\n"
        "  step 2  engine                        reference\n"
        "  trades  1 @ 2, taker #2, maker #1  ≠  1 @ 1, taker #2, maker #1\n"
        "\n"
        "  replay: twinbook replay case.json --engine e"
    )


def test_numbers_are_in_the_engines_units_and_it_says_so(fault_case):
    text = text_of(fault_case("trade-at-taker-price", tick_size="0.01", lot_size="0.5"))
    assert "its own limit of 0.02" in text
    assert "place #1 sell 0.5 @ 0.01" in text
    assert "0.5 @ 0.02, taker #2, maker #1  ≠  0.5 @ 0.01" in text
    assert "a tick is 0.01 and a lot is 0.5" in " ".join(text.split())
    assert "1 @ 1" not in text


@pytest.mark.parametrize(
    ("size", "ticks", "shown"),
    [("0.25", 3, "0.75"), ("1e-08", 5, "0.00000005"), ("1/3", 2, "2/3"), ("100", -2, "-200"),
     ("0.123456789012345", 2**63 - 1, "1138687895536342808.242075930337415")],
)  # fmt: skip
def test_units_are_exact(size, ticks, shown):
    assert EngineUnits(tick_size=size).price(ticks) == shown


@pytest.mark.parametrize(
    ("fault", "ignore", "note"),
    [
        ("price-wraps", (), "0 and 65536 differ by exactly 2^16 ticks"),
        ("price-wraps", ("order",), "0 and 65536 differ by exactly 2^16 ticks"),
        ("id-truncated", (), "1 and 4294967297 differ by exactly 2^32,"),
    ],
)
def test_a_difference_of_a_power_of_two_is_pointed_out(fault_case, fault, ignore, note):
    assert note in text_of(fault_case(fault, ignore=ignore))


def test_other_differences_are_not_called_a_wrap(fault_case):
    assert "2^" not in text_of(fault_case("price-wraps", [sell(1, 3 * 2**16 + 1, 1)]))


def test_repetition_is_folded(fault_case):
    rounds = [command for id in range(1, 64) for command in (sell(id, 1, 1), Cancel(id))]
    rows = Steps(fault_case("id-reuse-breaks", [*rounds, sell(1, 1, 1)])).rows()
    assert [(row.number, row.command.strip()) for row in rows] == [
        ("1-126", "63 times: place, then cancel"),
        ("1", "place #1 sell 1 @ 1"),
        ("2", "cancel #1"),
        ("", "..."),
        ("125", "place #63 sell 1 @ 1"),
        ("126", "cancel #63"),
        ("127", "place #1 sell 1 @ 1"),
    ]


def test_folding_covers_each_command_once():
    runs = list(repeats_in("xyabababab" + "c" * 7 + "ab"))
    assert [run for run in runs if run.times > 1] == [Repeat(2, 2, 4), Repeat(10, 1, 7)]
    assert [run.start for run in runs[1:]] == [run.end for run in runs[:-1]]


def test_a_long_case_says_how_large_the_book_was(fault_case):
    text = text_of(fault_case("level-table-full"))
    assert "512 times: place" in text
    assert "the book held 512 orders at 512 prices" in text
    assert len(text.splitlines()) < 30


def test_the_steps_say_what_the_reference_did(misread_case):
    commands = [
        sell(1, 5, 3, display=1),
        buy(2, 4, 2, stop=5),
        sell(1, 5, 1),
        buy(3, 5, 1),
        sell(4, 4, 3, tif="ioc"),
    ]
    assert [row.result for row in Steps(misread_case(commands)).rows()] == [
        "rests, showing 1",
        "waits",
        "rejected as a duplicate id",
        "trades 1 @ 5 with #1; #2 fires and rests",
        "trades 2 @ 4 with #2; cancels the unfilled 1 of #4",
    ]


@pytest.mark.parametrize("width", [60, 80])
@pytest.mark.parametrize(
    "fault", ["share-in-floats", "fok-counts-hidden-out-of-reach", "cascade-cut-short"]
)
def test_it_fits_the_terminal(fault_case, fault, width):
    suspects = [Suspect("book.py", 7, "Book.match", "    " + "long = line + " * 20)]
    case = fault_case(fault, suspects=suspects, lines_run=40, advice="Try this. " * 20)
    assert max(map(len, text_of(case, width=width).splitlines())) <= width


def test_suspects_and_advice_come_before_the_replay(fault_case):
    suspects = [Suspect("book.py", line, "match", f"  x = {line}") for line in range(1, 9)]
    advice = "If that is meant, give:\n  --rule " + "x" * 90
    text = text_of(
        attrs.evolve(fault_case("newest-first"), suspects=suspects, lines_run=40, advice=advice)
    )
    assert "of the 40 lines that ran:\n    book.py:1 in match\n        x = 1\n" in text
    assert "book.py:6" not in text
    assert f"\n    --rule {'x' * 90}\n\n  replay:" in text


def test_the_validator_explains_its_first_disagreement_only():
    validator = EngineValidator(engine="fault:newest-first")
    assert validator.run([sell(1, 1, 1), sell(2, 1, 1)])
    assert validator.compare_states()
    first, later = validator.submit(buy(3, 1, 1)), validator.submit(Cancel(1))
    title = "Order #2 traded ahead of #1, which was earlier at the same price\n"
    assert first.explanation().startswith(title)
    assert "3  place #3 buy 1 @ 1" in first.explanation()
    assert first.summary().startswith("engines disagree at command 0")
    assert title in first.summary()
    assert "Rule:" not in later.explanation()


def test_an_adapters_units_reach_every_output(twinbook):
    Path("adapter.py").write_text(
        "class Adapter:\n"
        "    tick_size, lot_size, reports = '0.01', '0.5', {'trade': ()}\n"
        "    def add_order(self, id, side, price, qty): ...\n"
        "    def orders(self, side): return []\n"
    )
    Path("flow.jsonl").write_text('{"op": "place", "id": 1, "side": "sell", "price": 1, "qty": 1}')
    flags = "--engine=adapter.py:Adapter", "--rules=default"
    (found,) = twinbook("replay", "flow.jsonl", *flags, "--json").json()["findings"]
    assert found["title"] == "Sell #1 should rest at 0.01, but is not in the book"
    assert found["rule"].endswith('(docs/rules.md, "Matching")')
    twinbook("report", "--junit=junit.xml")
    twinbook("export", found["case"], flags[0], "--out=test_it.py")
    for name in ("report.html", "junit.xml", "test_it.py"):
        assert found["title"] in Path(name).read_text(), name
    assert "<b>sell @ 0.01</b>" in Path("report.html").read_text()


@pytest.mark.parametrize(("other", "is_said"), [("my_adapter.py", True), ("book.py", False)])
def test_it_says_when_only_the_adapter_was_traced(fault_case, other, is_said):
    suspects = [Suspect("my_adapter.py", 1, "f"), Suspect(other, 2, "g")]
    text = text_of(fault_case("newest-first", suspects=suspects))
    assert ("These are all in the adapter." in text) is is_said
