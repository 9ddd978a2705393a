import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import attrs
import pytest

from twinbook.engines import Flow, InputError, Order, Rules, Side
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.loading import load_engine
from twinbook.oracle.cases import making, minimiser
from twinbook.oracle.cases.case import is_case_file, read_case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.reproducer import traced
from twinbook.oracle.compare import authority, failure
from twinbook.oracle.compare.comparison import Comparison

FLOW = Flow.of(
    Order(id=id, side=side, price=price, qty=qty)
    for id, side, price, qty in [(7, "buy", 90, 4), (8, "sell", 100, 50), (9, "buy", 100, 20)]
)


def make(folder, engine="fault:wrong-remainder"):
    comparison = Comparison(load_engine(engine))
    maker = making.CaseMaker(comparison, CaseFolder(folder), shrink_seconds=60)
    return maker.make(
        traced(comparison, FLOW, Rules(), comparison.check(FLOW, Rules())), {"seed": 5}
    )


def test_a_case_holds_both_answers_and_its_origin(tmp_path):
    finding = make(tmp_path)
    assert list(tmp_path.iterdir()) == [finding.path]
    case = read_case(finding.path)
    assert case == finding.case
    assert case.commands == (
        Order(id=1, side=Side.SELL, price=1, qty=3),
        Order(id=2, side=Side.BUY, price=1, qty=1),
    )
    assert [o["qty"] for said in (case.expected, case.actual) for o in said["orders"]] == [2, 1]
    assert case.origin == {"engine": "fault:wrong-remainder", "seed": 5}


def test_a_failure_is_on_disk_before_it_is_shrunk(tmp_path, monkeypatch):
    def killed(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(minimiser, "shrink", killed)
    with pytest.raises(KeyboardInterrupt):
        make(tmp_path)
    (draft,) = map(read_case, tmp_path.iterdir())
    assert (draft.commands, draft.minimal) == (tuple(FLOW), False)


def test_an_engine_that_fails_only_once_is_called_nondeterministic(tmp_path):
    class Moody(TextbookBook):
        moods = iter([True])

        def best_price(self, side, symbol=0):
            return 5 if next(self.moods, False) else super().best_price(side, symbol)

    assert make(tmp_path, Moody).case.kind == "nondeterminism"


WORKER = """
import attrs
from twinbook.engines import Cancel
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.folder import CaseFolder
sample, folder = read_case(sample), CaseFolder(folder)
for bug in range(15):
    def variant(id): return attrs.evolve(sample, kind=f"bug{bug}", commands=[Cancel(id)] * 2)
    draft = folder.save_draft(attrs.evolve(variant(100 + worker % 2), minimal=False))
    folder.keep(variant(worker), draft, lambda other: other.minimal and other.kind == f"bug{bug}")
"""


def test_parallel_writers_neither_lose_nor_tear_nor_duplicate(tmp_path):
    names = {"sample": make(tmp_path / "sample").path, "folder": tmp_path / "shared"}
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(exec, [WORKER] * 3, [names | {"worker": n} for n in range(3)]))
    kinds = [read_case(path).kind for path in names["folder"].iterdir()]
    assert sorted(kinds) == sorted(f"bug{bug}" for bug in range(15))


def test_finding_a_case_again_keeps_its_known_mark(tmp_path):
    finding = make(tmp_path)
    finding.path.write_text(attrs.evolve(finding.case, known=True).to_text())
    assert make(tmp_path).case.known
    assert read_case(finding.path).known


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2 is not known; upgrade twinbook"),
        ({"twinbook": "flow"}, "not a case file"),
        ({"commands": []}, "it has no commands"),
        ({"commands": [{"op": "jump"}]}, "command 0: "),
        ({"commands": [{"op": "clear"}]}, "1 commands but 2 expected outcomes"),
        ({"rules": {"self_trade": "maybe"}}, "self_trade must be one of"),
        ({"expected": 3}, "'expected' has the wrong type"),
    ],
)
def test_a_damaged_case_names_its_file_and_cause(tmp_path, change, message):
    path = make(tmp_path).path
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"{path.name}: .*{message}"):
        read_case(path)


def test_the_interpreter_is_spared_what_it_cannot_afford():
    book = [Order(id=n, side=Side.SELL, price=1, qty=1) for n in range(9000)]
    small, enormous = (Flow.of([*book, Order(id=9000, side=Side.BUY, qty=q)]) for q in (2, 9000))
    assert 8000 < authority._handover(small, Rules()) < len(small)
    assert authority._handover(enormous, Rules()) == len(enormous)
    answer = authority.authoritative_answer(enormous, Rules())
    assert (len(answer["events"]), answer["orders"]) == (9000, [])


def test_a_case_with_an_enormous_sweep_reads_back(tmp_path):
    orders = [Order(id=1, side=Side.SELL, price=1, qty=20_000, display=1), Order(id=2, side=Side.BUY, qty=20_000)]  # fmt: skip
    flow = Flow.of(orders)
    answer = authority.authoritative_answer(flow, Rules())
    case = making.case_of(failure.Failure(flow, Rules(), "trades", [], answer, None), {}, False)
    (tmp_path / "case.json").write_text(case.to_text())
    assert is_case_file(tmp_path / "case.json")
    assert len(read_case(tmp_path / "case.json").last_answer["events"]) == 20_000
