"""`twinbook exchange`: its files, its log, and the published results."""

import csv
import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from twinbook.engines.exchange.runs import ThreadedExchange
from twinbook.fuzz.workloads import spot
from twinbook.fuzz.workloads.spot import spot_flow, spot_rows

VERSION_1 = Path(__file__).with_name("log_version_1")  # written before there was a version 2
RESULTS = ("balances.csv", "trades.csv", "balance_events.csv")


@functools.cache
def generated(*arguments):
    return spot_flow(spot_rows(*arguments))


@pytest.fixture
def small(monkeypatch):
    """A command for a small day, which is generated once: that takes longer than to trade it."""
    monkeypatch.setattr(spot, "spot_rows", lambda *arguments: generated(*arguments))
    monkeypatch.setattr(spot, "spot_flow", lambda flow: flow.with_rows(flow.rows.copy()))
    return "exchange", "spot-cancel", "--commands=40000"


def results(folder):
    return [Path(folder, name).read_bytes() for name in RESULTS]


def balances(path):
    rows = csv.DictReader(Path(path).read_text().splitlines())
    return {(row["user_id"], row["asset_id"]): (row["avail"], row["frozen"]) for row in rows}


def test_the_files_of_a_small_day(twinbook):
    Path("orders.csv").write_text(
        "id,user,side,price,qty\n1,ann,sell,10.00,2\n2,bo,buy,11.00,0.5\n3,cy,buy,1,1\n"
    )
    Path("funds.csv").write_text("user_id;asset_id;avail\nbo;2;1000\nann;1;300000000\nidle;2;7\n")
    run = twinbook(
        "exchange", "orders.csv", "--balances=funds.csv", "--out=o", "--mode=both", "--json"
    )
    assert [run.status, *(run.json()[key] for key in ("accepted", "rejected", "trades"))] == [
        0,
        2,
        1,
        1,
    ]
    assert (
        Path("o/trades.csv").read_text()
        == "seq,symbol,taker,maker,price,qty\n2,0,2,1,1000,50000000\n"
    )
    assert Path("o/balance_events.csv").read_text().splitlines()[2:6] == [
        "2,2,2,freeze,-550,550", "2,2,2,pay,0,-500", "2,2,1,receive,50000000,0", "2,2,2,release,50,-50",
    ]  # fmt: skip
    closing = balances("o/balances.csv")
    assert [closing[key] for key in (("ann", "1"), ("bo", "2"), ("idle", "2"))] == [
        ("100000000", "150000000"),
        ("500", "0"),
        ("7", "0"),
    ]
    assert "owner,2,bo" in Path("o/names.csv").read_text()


@pytest.mark.parametrize(
    ("funds", "message"),
    [
        (
            "user_id,asset_id,avail\n1,1,5\n1,1,6\n",
            "funds.csv:3: this user and asset have a row already",
        ),
        ("user_id,asset_id,avail\n1,1,-5\n", "funds.csv:2: "),
        ("user_id,asset_id,avail\n1,1,0.5\n", "funds.csv:2: "),
        ("user_id,asset_id,avail,frozen\n1,1,5,1\n", "no order is open yet"),
        ("user_id,asset_id,avail\n", "funds.csv"),
        ("", "funds.csv"),
    ],
)
def test_bad_balances_are_named(twinbook, funds, message):
    Path("orders.csv").write_text("id,user,side,price,qty\n1,1,sell,10,2\n")
    Path("funds.csv").write_text(funds)
    run = twinbook("exchange", "orders.csv", "--balances=funds.csv", "--out=o")
    assert (run.status, message in run.err) == (2, True), run.err


@pytest.mark.parametrize("mode", ["serial", "threaded"])
def test_a_log_cut_anywhere_resumes_to_the_same_end(twinbook, small, mode):
    twinbook(*small, "--out=o")
    whole, log = results("o"), Path("o/commands.wal").read_bytes()
    for cut in (0, 7, 100, len(log) // 2, len(log) - 17, len(log) - 1, len(log)):
        Path("o/commands.wal").write_bytes(log[:cut])
        Path("o/trades.csv").write_text("half a li")
        run = twinbook(*small, "--out=o", "--resume", f"--mode={mode}")
        assert (run.status, "dropped a torn tail" in run.err) == (0, 0 < cut < len(log))
        assert results("o") == whole


def test_a_log_of_version_1_is_read_whole_and_continued_as_it_was_begun(twinbook):
    shutil.copytree(VERSION_1, "o")
    session = (
        "exchange",
        "o/orders.jsonl",
        "--balances=o/funds.csv",
        "--out=o",
        "--resume",
        "--json",
    )
    log = Path("o/commands.wal").read_bytes()
    assert b'"version": 1' in log
    for cut, recovered in ((len(log), 9), (len(log) - 100, 4)):
        os.truncate("o/commands.wal", cut)
        assert twinbook(*session).json()["modes"]["serial"]["recovered"] == recovered
        assert Path("o/commands.wal").read_bytes() == log
        assert balances("o/balances.csv") == {
            ("1", "1"): ("6", "2"),
            ("1", "2"): ("100", "0"),
            ("2", "1"): ("2", "0"),
            ("2", "2"): ("735", "165"),
        }
    orders = Path("o/orders.jsonl").read_text()
    for changed, message in (
        (orders.replace('"budget": 100', '"budget": 101'), "other commands than the input"),
        (orders.replace('"qty": 6', '"qty": 6, "stop": 0'), "a stop, which a log of version 1"),
    ):
        Path("o/orders.jsonl").write_text(changed)
        assert message in twinbook(*session).err
        assert Path("o/commands.wal").read_bytes() == log


def test_the_log_holds_every_term_and_spends_nothing_on_those_not_used(twinbook, small):
    twinbook(*small, "--out=plain")
    commands = twinbook(*small, "--out=plain", "--resume", "--json").json()["commands"]
    assert Path("plain/commands.wal").stat().st_size // commands == 40

    Path("funds.csv").write_text("user_id,asset_id,avail\n1,1,1000000000\n")
    session = ("exchange", "orders.csv", "--balances=funds.csv", "--out=o", "--resume", "--json")
    orders = "id,user,op,price,qty,peak,stop,expiry,time\n1,1,sell,10,5,2,3,4,\n,,clock,,,,,,6\n"
    Path("orders.csv").write_text(orders)
    assert [twinbook(*session).json()["modes"]["serial"]["recovered"] for _ in range(2)] == [0, 2]
    assert Path("o/balance_events.csv").read_text().endswith("2,1,1,release,500000000,-500000000\n")
    for digit in "2346":
        for other in ("7", "0"):
            Path("orders.csv").write_text(orders.replace(digit, other))
            assert "other commands than the input" in twinbook(*session).err


def test_a_killed_run_resumes(twinbook):
    session = ("exchange", "single-pair-exchange", "--commands=600000", "--mode=threaded")
    twinbook(*session, "--out=whole")
    command = [
        sys.executable,
        "-c",
        "from twinbook.cli.main import main; main()",
        *session,
        "--out=o",
        "--sync=block",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        log = Path("o/commands.wal")
        while process.poll() is None and not (log.exists() and log.stat().st_size > 3_000_000):
            time.sleep(0.001)
        process.send_signal(signal.SIGKILL)
    resumed = twinbook(*session, "--out=o", "--resume", "--json").json()
    assert resumed["modes"]["threaded"]["recovered"] > 0
    assert results("o") == results("whole")


def test_damage_is_refused_with_its_offset_and_nothing_is_touched(twinbook, small):
    twinbook(*small, "--out=o")
    whole, log = results("o"), Path("o/commands.wal").read_bytes()
    second = log.index(b"\xf7TBL", 1)
    for at, offset in ((30, 0), (second + 5, second), (second + 999, second)):
        damaged = log[:at] + bytes([log[at] ^ 1]) + log[at + 1 :]
        Path("o/commands.wal").write_bytes(damaged)
        run = twinbook(*small, "--out=o", "--resume")
        assert (run.status, f"the block at offset {offset} is damaged" in run.err) == (2, True)
        assert (results("o"), Path("o/commands.wal").read_bytes()) == (whole, damaged)


def test_a_log_is_for_one_input_only_and_is_not_written_over(twinbook, small):
    twinbook(*small, "--out=o")
    assert (
        "other commands than the input" in twinbook(*small, "--seed=1", "--out=o", "--resume").err
    )
    assert (
        "other balances, markets, rules or rounding"
        in twinbook(*small, "--rounding=floor-each", "--out=o", "--resume").err
    )
    os.truncate("o/commands.wal", 5000)
    assert "go on with --resume" in twinbook(*small, "--out=o").err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("mode", ["serial", "threaded"])
@pytest.mark.parametrize("file", ["commands.wal", "trades.csv", "balance_events.csv"])
def test_a_full_disk_stops_the_run(twinbook, small, mode, file):
    os.mkdir("o")
    os.symlink("/dev/full", f"o/{file}")
    run = twinbook(*small, "--out=o", f"--mode={mode}")
    assert (run.status, f"o/{file}: cannot write it: No space left" in run.err) == (2, True), (
        run.err
    )
    assert not Path("o/balances.csv").exists()


@pytest.mark.parametrize("thread", ["ingestion", "accounts", "matching", "settlement"])
def test_an_error_in_any_thread_stops_them_all(twinbook, small, monkeypatch, thread):
    def fail(self):
        raise MemoryError

    fail.__name__ = thread
    monkeypatch.setattr(ThreadedExchange, thread, fail)
    run = twinbook(*small, "--out=o", "--mode=threaded")
    assert (run.status, f"the {thread} thread stopped the run: MemoryError()" in run.err) == (
        2,
        True,
    )


@pytest.mark.parametrize(("rounding", "dust"), [("floor-each", 24_129), ("exact", 0)])
def test_100k(twinbook, data, rounding, dust):
    folder = data / "spot-exchange"
    files = (folder / "100k_orders.csv", f"--balances={folder}/100k_balances_init.csv")
    verdict = twinbook(
        "exchange", *files, "--out=o", "--mode=both", f"--rounding={rounding}", "--json"
    ).json()
    assert (verdict["trades"], verdict["dust"], verdict["faults"]) == (47_886, dust, [])
    if dust:
        assert (
            balances(folder / "100k_balances_final.csv").items()
            <= balances("o/balances.csv").items()
        )


@pytest.mark.parametrize(
    ("name", "trades", "rejected"), [("highbal", 667_567, 0), ("cancel", 538_487, 96_893)]
)
def test_the_large_spot_datasets(twinbook, data, name, trades, rejected):
    verdict = twinbook(
        "exchange", f"spot-{name}", "--out=o", "--mode=both", "--rounding=floor-each", "--json"
    ).json()
    assert (verdict["trades"], verdict["rejected"], verdict["faults"]) == (trades, rejected, [])
    assert balances("o/balances.csv") == balances(
        data / "spot-exchange" / f"{name}_balances_final.csv"
    )


@pytest.mark.parametrize("pair", ["margin", "exchange"])
def test_bench_can_include_balances(twinbook, pair):
    results = twinbook(
        "bench",
        f"single-pair-{pair}",
        "--commands=20000",
        "--with-balances",
        "--rounds=1",
        "--json",
    ).json()
    assert [(mode["engine"], mode["failure"]) for mode in results["engines"]] == [
        ("serial", None),
        ("threaded", None),
    ]
    assert results["commands_per_second"] > 0
