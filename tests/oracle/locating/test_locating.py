"""A planted wrong line comes out among a finding's first suspects, and is saved and shown."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from twinbook.engines import Cancel, Limits, Order, Rules
from twinbook.engines.adapters.tracing.trace import Line
from twinbook.engines.model.flow import Flow
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.locating import with_suspects
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.making import Finding, case_of
from twinbook.oracle.compare.failure import examine
from twinbook.oracle.locating import spectra
from twinbook.oracle.locating.ranking import shown_path
from twinbook.oracle.locating.same_bug import share_a_block
from twinbook.oracle.locating.source_clues import is_statement
from twinbook.oracle.verdict.campaign_file import read_campaign


@pytest.fixture(autouse=True)
def _locating(monkeypatch):
    monkeypatch.delenv("TWINBOOK_LOCATE_SECONDS")
    monkeypatch.setattr(spectra, "_NEIGHBOURS", 30)


def order(id, side, price=1, qty=1):
    return Order(id=id, side=side, price=price, qty=qty)


def test_fuzz_saves_the_wrong_line_and_later_runs_follow_it_as_it_moves(twinbook, root):
    shutil.copy(root / "examples/python/adapter.py", ".")
    right, wrong = "size <= order.size:", "size >= order.size:"
    source = (root / "examples/python/simple_book.py").read_text().replace(right, wrong)
    Path("simple_book.py").write_text(source)
    number = source[: source.index(wrong)].count("\n") + 1
    flags = "--engine", "adapter.py:Adapter", "--rules", "default", "--json"
    search = "fuzz", *flags, "--seed=1", "--jobs=1", "--findings=1"

    def rank(suspects, line):
        return [tuple(each)[:3] for each in suspects].index(
            ("simple_book.py", line, "SimpleBook.amend")
        )

    (found,) = twinbook(*search, "--campaign=c.json").json()["findings"]
    path = Path(found["case"])
    saved, case = path.read_text(), read_case(path)
    assert [list(suspect[:4]) for suspect in case.suspects] == [
        list(s.values()) for s in found["suspects"]
    ]
    assert rank(case.suspects, number) < 5
    assert case.lines_run > 2 * len(case.suspects)
    campaign = read_campaign(Path("c.json"))
    blank = json.loads(saved) | {"suspects": []}
    Path("blank").write_text(json.dumps(blank))
    assert (
        campaign.with_evidence(Path("c.json"), path, read_case("blank")).suspects == case.suspects
    )

    Path("simple_book.py").write_text("\n\n" + source)
    (replayed,) = twinbook("replay", *flags).json()["findings"]
    assert rank((s.values() for s in replayed["suspects"]), number + 2) == rank(
        case.suspects, number
    )
    assert path.read_text() == saved


def located(engine, *flows, limits=None, seconds=60):
    settings = Settings(engine=engine, rules=Rules(), limits=limits or Limits())
    with Harness(settings) as harness:
        failures = [examine(harness.comparison, Flow.of(flow), Rules()) for flow in flows]
        cases = [case_of(failure, {}, True) for failure in failures]
        findings = [Finding(case, Path(str(n)), "engine") for n, case in enumerate(cases)]
        findings, hint = with_suspects(harness, findings, seconds)
    return [finding.case for finding in findings], hint


def test_findings_of_one_fault_are_linked_and_those_of_two_are_not():
    at_taker_price = [order(1, "sell"), order(2, "buy", 2)]
    twice = [order(1, "buy"), Cancel(1), Cancel(1)]
    twice_on_the_other_side = [order(1, "sell"), Cancel(1), Cancel(1)]
    engine = "fault:trade-at-taker-price+cancelled-id-still-live"
    cases, hint = located(engine, at_taker_price, twice, twice_on_the_other_side)
    assert [case.same_bug_as for case in cases] == ["", "", "1"]
    assert "TradeAtTakerPrice.trade_price" in {s.function for s in cases[0].suspects}
    assert {Path(s.file).parent for s in cases[0].suspects} == {Path("engines/faults")}
    assert hint == ""


def test_neighbours_keep_to_the_limits_and_an_exception_is_placed_first():
    sent = []

    class Adapter:
        reports = {"trade": ""}  # noqa: RUF012

        def __init__(self):
            self.resting = {}

        def add_order(self, id, side, price, qty):
            sent.append(qty)
            self.resting[id] = price, qty

        def cancel_order(self, id):
            del self.resting[id]

        def find_order(self, id):
            return self.resting.get(id)

    flow = [order(1, "buy", qty=2), Cancel(1), Cancel(1)]
    (case,), _ = located(Adapter, flow, limits=Limits(max_qty=2))
    assert case.suspects[0].source == "del self.resting[id]"
    assert set(sent) == {1, 2}


def test_a_finding_survives_a_lack_of_time_or_an_engine_that_fails_when_traced(monkeypatch):
    flow = [order(1, "sell"), order(2, "buy", 2)]
    (case,), hint = located("fault:trade-at-taker-price", flow, seconds=0)
    assert (case.suspects, "TWINBOOK_LOCATE_SECONDS" in hint) == ((), True)
    monkeypatch.setattr("tempfile.tempdir", "/no/such/folder")
    (case,), hint = located("fault:trade-at-taker-price", flow)
    assert (case.suspects, "No such file" in hint) == ((), True)


def test_a_bad_time_is_refused_before_the_search(twinbook, monkeypatch):
    monkeypatch.setenv("TWINBOOK_LOCATE_SECONDS", "soon")
    result = twinbook("fuzz", "--engine=fast")
    assert (result.status, "TWINBOOK_LOCATE_SECONDS must be" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("void Book::match(Order& taker) {", False),
        ("Limit::~Limit()", False),
        ("} else {  // nothing rests", False),
        ("} else if (empty()) {", True),
        ("int64_t rank(int64_t price) { return -price; }", True),
        ("rest(order);", True),
        ("fn best(&self) -> i64 { self.top }", True),
        ("return best(side)", True),
        ("Book::publish(first(),", True),
    ],
)
def test_only_statements_can_be_suspects(text, expected):
    assert is_statement(text, "book.cpp") == expected


def test_a_saved_path_says_nothing_of_this_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert shown_path(str(tmp_path.parent / "src/book.py")) == "../src/book.py"
    assert shown_path("/home/me/.venv/lib/site-packages/lob/book.py") == "lob/book.py"
    assert shown_path("/home/me/engine/src/book.cpp") == "src/book.cpp"


def mutated_example(root, right, wrong):
    shutil.copy(root / "examples/python/adapter.py", ".")
    source = (root / "examples/python/simple_book.py").read_text()
    assert right in source
    Path("simple_book.py").write_text(source.replace(right, wrong))


def test_a_constant_that_every_flow_sets_is_found_through_the_line_that_reads_it(twinbook, root):
    mutated_example(root, "self._sign = -1 if is_bid else 1", "self._sign = 1")
    (case,), _ = located("adapter.py:Adapter", [order(1, "buy", 1), order(2, "buy", 2)])
    assert "self._sign = 1" in [suspect.source for suspect in case.suspects]


def test_the_terminal_the_report_and_an_exported_test_show_the_suspects(twinbook, root):
    wrong = "self.volumes[order.price] = order.size"
    mutated_example(root, wrong.replace("= o", "+= o"), wrong)
    engine = "--engine=adapter.py:Adapter"
    run = twinbook("fuzz", engine, "--seed=1", "--jobs=1", "--findings=1")
    assert f"simple_book.py:40 in Ladder.append\n        {wrong}\n" in run.out.split("continued")[1]
    twinbook("report", "--junit=junit.xml")
    marked = re.findall(
        '<span class="suspect"><i>40</i> *(.*?)</span>', Path("report.html").read_text()
    )
    assert marked == [wrong]
    assert wrong in Path("junit.xml").read_text()
    twinbook("export", *Path("regressions").glob("*.json"), engine, "--out=test_it.py")
    assert "simple_book.py:40" in Path("test_it.py").read_text()


def test_pytests_failure_shows_the_suspects(twinbook, root):
    mutated_example(
        root, "Fill(maker.order_id, maker.price,", "Fill(maker.order_id, limit or maker.price,"
    )
    Path("test_it.py").write_text(
        "from twinbook.fuzz import EngineSuite\nclass TestIt(EngineSuite): ..."
    )
    flags = "-k", "worked_examples", "--twinbook-engine=adapter.py:Adapter"
    out = subprocess.run(
        [sys.executable, "-m", "pytest", *flags], capture_output=True, text=True
    ).stdout
    assert "traded at its own limit" in out
    assert re.search(r"simple_book.py:\d+ in SimpleBook.submit\n +fills.append", out)


def test_an_older_case_gains_its_explanation_in_a_report_and_its_file_is_left(twinbook, root):
    mutated_example(root, "if order_id in self._by_id:", "if False:")
    flags = "--engine=adapter.py:Adapter", "--rules=default"
    Path("flow").write_text('{"op": "place", "id": 1, "side": "buy", "price": 1, "qty": 1}\n' * 2)
    (found,) = twinbook("replay", "flow", *flags, "--json").json()["findings"]
    path = Path(found["case"])
    old = {k: v for k, v in json.loads(path.read_text()).items() if k not in ("advice", "suspects")}
    path.write_text(json.dumps(old))
    twinbook(
        "fuzz", *flags, "--streams=1", "--jobs=1", "--seed=1", "--findings=1", "--campaign=c.json"
    )

    def reported(*arguments):
        (finding,) = twinbook("report", *arguments, "--json").json()["findings"]
        return finding["title"], finding["advice"], bool(finding["suspects"])

    assert "--without duplicate_ids" in found["advice"]
    assert reported(path) == (found["title"], "", False)
    assert reported(path, flags[0]) == reported("c.json") == (found["title"], found["advice"], True)
    assert json.loads(path.read_text()) == old


def test_only_a_small_shared_block_links_two_findings():
    def scores(*leading, lines=50):
        return {Line("f", n): 1.0 if n in leading else 0.3 for n in range(lines)}

    assert share_a_block(scores(1, 2, 3, 4, 5), scores(2, 3, 4, 5))
    assert not share_a_block(scores(1, 2, 3, 4, 5), scores(5, 6, 7, 8))
    assert not share_a_block(scores(1, 2, 3, 4, 5, lines=20), scores(1, 2, 3, 4, 5, lines=20))
