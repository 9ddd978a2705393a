import csv
import hashlib
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

FOUR_FAULTS = [
    "level-removed-early",
    "partial-fill-loses-place",
    "wrong-remainder",
    "self-trade-unchecked",
]
FLOW = """\
{"op": "place", "id": 1, "side": "sell", "price": 100, "qty": 5, "owner": 7}
{"op": "place", "id": 2, "side": "buy", "price": 101, "qty": 1, "tif": "ioc"}
{"op": "cancel", "id": 9}
"""


@pytest.mark.parametrize("fault", FOUR_FAULTS)
def test_a_planted_fault_is_found_shrunk_and_replayed(twinbook, fault):
    engine = f"--engine=fault:{fault}"
    run = twinbook("fuzz", engine, "--seed=1", "--jobs=1", "--findings=1", "--json")
    (finding,) = run.json()["findings"]
    assert run.status == 1
    assert finding["commands"] <= 5
    assert list(Path("regressions").iterdir()) == [Path(finding["case"])]
    failing = twinbook("replay", engine)
    assert failing.status == 1
    assert f"twinbook replay {finding['case']} --engine fault:{fault}" in failing.out
    assert twinbook("replay").status == 0


@pytest.mark.parametrize("jobs", [1, 2])
def test_our_engines_agree_and_the_verdict_says_on_how_much(twinbook, jobs):
    run = twinbook("fuzz", "--seed=2", f"--jobs={jobs}", "--commands=50000", "--json")
    verdict = run.json()
    assert (run.status, verdict["findings"], verdict["seed"]) == (0, [], 2)
    assert verdict["commands"] >= 50_000
    assert not Path("regressions").exists()


def test_replay_counts_and_writes(twinbook):
    Path("flow.jsonl").write_text(FLOW)
    verdict = twinbook("replay", "flow.jsonl", "--trades=t.csv", "--book=b.csv", "--json").json()
    assert [verdict[key] for key in ("commands", "rejected", "trades", "resting")] == [3, 1, 1, 1]
    assert Path("t.csv").read_text() == "symbol,taker,maker,price,qty\n0,2,1,100,1\n"
    assert Path("b.csv").read_text() == "symbol,side,id,price,qty,owner\n0,sell,1,100,4,7\n"


def test_a_difference_in_a_flow_file_is_saved_with_its_line(twinbook):
    Path("flow.jsonl").write_text(FLOW)
    run = twinbook("replay", "flow.jsonl", "--engine=fault:wrong-remainder", "--book=b.csv")
    assert run.status == 1
    assert "from flow.jsonl:2" in run.out
    assert len(list(Path("regressions").iterdir())) == 1
    assert "0,sell,1,100,4,7" in Path("b.csv").read_text()


def test_a_stored_answer_that_the_reference_no_longer_gives_is_a_finding(twinbook, root):
    case = json.loads(next((root / "regressions").glob("orders-*.json")).read_text())
    case["expected"]["outcomes"][0]["outcome"] = "invalid"
    Path("case.json").write_text(json.dumps(case))
    (finding,) = twinbook("replay", "case.json", "--json").json()["findings"]
    assert finding["kind"] == "stored_answer"
    assert finding["mismatches"] == ["command 1 outcome: reference=accepted, stored=invalid"]


def test_defaults_come_from_pyproject_and_flags_go_first(twinbook):
    Path("flow.jsonl").write_text(FLOW)
    Path("pyproject.toml").write_text(
        '[tool.twinbook]\nengine = "fault:wrong-remainder"\ncases = "kept"\nrule = {max_qty = 9}\n'
    )
    assert twinbook("replay", "flow.jsonl").status == 1
    assert '"max_qty": 9' in next(Path("kept").iterdir()).read_text()
    assert twinbook("replay", "flow.jsonl", "--engine=fast").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "bad.jsonl"], "bad.jsonl:4: "),
        (["replay", "missing.csv"], "missing.csv: no such file"),
        (["replay"], "regressions: no such file or folder"),
        (["replay", "."], "holds no case files"),
        (["fuzz", "--time=soon"], "'soon' is not a time"),
        (["fuzz", "--engine=fault:x"], "no fault named 'x'"),
        (["fuzz", "--rule=self_trade=x"], "self_trade must be one of"),
        (["fuzz", "--profile=x"], "no profile named 'x'"),
        (["fuzz", "--jobs=0"], "jobs must be 1 or more"),
        (["fuzz", "--cases=bad.jsonl"], "cases cannot be saved here"),
    ],
)
def test_bad_input_exits_2_with_place_and_cause(twinbook, arguments, message):
    Path("bad.jsonl").write_text(FLOW + '{"op": "place"\n')
    run = twinbook(*arguments)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_help_does_not_load_numba():
    code = "import sys, twinbook.cli.main; print({'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def digest(lines):
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def test_the_exchange_core_flow_gives_the_published_digests(twinbook, data):
    flow = data / "exchange-core/golden_single_pair_exchange.csv"
    verdict = twinbook("replay", flow, "--trades=t.csv", "--book=b.csv", "--json").json()
    published = json.loads((data / "exchange-core/digests.json").read_text())["exchange_10k"]
    assert (verdict["trades"], verdict["resting"], verdict["findings"]) == (496, 984, [])
    trades, book = (Path(name).read_text().splitlines(True)[1:] for name in ("t.csv", "b.csv"))
    assert digest(trades) == published["trades_sha256"]
    book = [line.replace("sell", "ASK").replace("buy", "BID") for line in book]
    assert digest(book) == published["book_sha256"]


def test_the_spot_flow_leaves_the_published_book(twinbook, data):
    verdict = twinbook(
        "replay", data / "spot-exchange/100k_orders.csv", "--book=b.csv", "--json"
    ).json()
    assert (verdict["trades"], verdict["resting"], verdict["findings"]) == (47_886, 52_114, [])
    ours = [
        (row["side"], int(row["id"]), Decimal(row["price"]) * 100, Decimal(row["qty"]) * 10**8)
        for row in csv.DictReader(Path("b.csv").read_text().splitlines())
    ]
    lines = (data / "spot-exchange/100k_book_final.csv").read_text().splitlines()
    published = [
        (
            row["side"],
            int(row["order_id"]),
            int(row["price"]),
            int(row["qty"]) - int(row["filled_qty"]),
        )
        for row in csv.DictReader(lines)
    ]
    assert sorted(ours, key=lambda row: row[0]) == published


@pytest.mark.parametrize(("last", "status"), [('"tif": "ioc"', 1), ('"tif": "gtc"', 0)])
def test_a_long_file_is_glanced_at_first_and_passes_only_on_every_look(twinbook, tmp_path, last, status):  # fmt: skip
    order = '{"op": "place", "id": 1, "side": "buy", "price": 5, "qty": 1, %s}\n'
    flow = tmp_path / "long.jsonl"
    flow.write_text('{"op": "cancel", "id": 1}\n' * 60_000 + order % last)
    run = twinbook("replay", str(flow), "--engine=fault:ioc-remainder-rests", "--json")
    assert (run.status, run.json()["commands"]) == (status, 60_001)
    assert run.json()["books"] == (15 if status else 60_001)
