import csv
import hashlib
import json
import os
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from twinbook.engines import Cancel, Clock, InputError, Order, Rules
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.formats.reader import read_flow
from twinbook.engines.formats.rules_file import load_rules
from twinbook.engines.formats.writer import TradeWriter, write_book, write_flow


@pytest.fixture
def flow_file(tmp_path):
    def flow_file(text):
        (tmp_path / "in").write_text(text, encoding="utf-8")
        return read_flow(tmp_path / "in")

    return flow_file


@pytest.fixture
def played(tmp_path):
    """Plays a file in chunks, and gives the text of its trades and of its last book."""

    def played(file, chunk_size=2):
        driver = FastDriver()
        driver.reset(file.rules or Rules())
        with TradeWriter(tmp_path / "trades", file) as trades:
            for start in range(0, len(file.flow), chunk_size):
                chunk = file.flow[start : start + chunk_size]
                transcript = driver.play(chunk, np.arange(len(chunk)) == len(chunk) - 1)
                trades.write(chunk.rows, transcript.events)
        write_book(tmp_path / "book", file, transcript.orders)
        return [(tmp_path / name).read_bytes().decode() for name in ("trades", "book")]

    return played


def test_the_book_has_the_whole_of_an_iceberg_and_no_waiting_stop(flow_file, played):
    trades, book = played(
        flow_file(
            "id,side,price,qty,peak,trigger\n"
            "ice,sell,10,5,0.5,\n"
            "far,buy,12,1,,11.5\n"
            "near,buy,10,0.25,,10\n"
            "a,buy,10,0.5,,\n"
        )
    )
    assert trades.splitlines()[1:] == ["0,a,ice,10.0,0.50", "0,near,ice,10.0,0.25"]
    assert book == "symbol,side,id,price,qty,owner\n0,sell,ice,10.0,4.25,\n"


def test_trades_and_book_are_in_the_units_and_names_of_the_input(flow_file, played):
    trades, book = played(
        flow_file(
            "id,side,price,qty,owner,symbol,tif\n"
            "a,sell,10.5,1.5,ann,ZZ,\n"
            "b,buy,0.05,2,,ZZ,\n"
            "c,buy,9,1,bob,10,\n"
            "d,buy,11,0.25,bob,ZZ,\n"
            "e,buy,9,3,ann,10,\n"
            "f,buy,9.5,1,ann,10,\n"
            "g,sell,12,1,ann,10,\n"
            "h,buy,1,1,ann,9,\n"
            "i,sell,1,4,bob,9,ioc\n"
            "j,buy,1,1,ann,9,\n"
        )
    )
    assert trades == "symbol,taker,maker,price,qty\nZZ,d,a,10.50,0.25\n9,i,h,1.00,1.00\n"
    assert book == (
        "symbol,side,id,price,qty,owner\n"
        "9,buy,j,1.00,1.00,ann\n"
        "10,sell,g,12.00,1.00,ann\n"
        "10,buy,f,9.50,1.00,ann\n"
        "10,buy,c,9.00,1.00,bob\n"
        "10,buy,e,9.00,3.00,ann\n"
        "ZZ,sell,a,10.50,1.25,ann\n"
        "ZZ,buy,b,0.05,2.00,\n"
    )


def test_nothing_to_write_leaves_the_headers(flow_file, played):
    assert played(flow_file('{"op": "clear"}')) == [
        "symbol,taker,maker,price,qty\n",
        "symbol,side,id,price,qty,owner\n",
    ]


@pytest.mark.parametrize(
    ("symbol", "cell"),
    [(text, "'" + text) for text in ["=1+1", "+A", "-A", "@A", " =A", "\tA"]]
    + [(text, text) for text in ['a,"b"', "a\nb", "a\rb", "a;=b", "\u20ac"]]
    + [(-5, "-5")],
)
def test_text_stays_text(flow_file, played, symbol, cell):
    place = {"op": "place", "price": 1, "symbol": symbol}
    orders = [{"id": 1, "side": "buy", "qty": 2}, {"id": 2, "side": "sell", "qty": 1}]
    for text in played(flow_file("\n".join(json.dumps(place | order) for order in orders))):
        header, row = csv.reader(text.splitlines(keepends=True))
        assert (row[0], len(row)) == (cell, len(header))


def test_ids_and_owners_stay_text(flow_file, played):
    trades, book = played(flow_file("id,side,price,qty,owner\n=a,buy,1,2,@c\n=b,sell,1,1,d\n"))
    assert trades.endswith("0,'=b,'=a,1,1\n")
    assert book.endswith("0,buy,'=a,1,1,'@c\n")


def test_a_written_flow_states_its_version(tmp_path):
    write_flow(tmp_path / "out", [Cancel(1)])
    assert (tmp_path / "out").read_bytes() == (
        b'{"twinbook": "flow", "version": 1}\n{"op": "cancel", "id": 1}\n'
    )


def test_an_unwritable_path(flow_file, tmp_path):
    file = flow_file('{"op": "clear"}')
    for path in (tmp_path, tmp_path / "no" / "out"):
        with pytest.raises(InputError, match="cannot write it"):
            TradeWriter(path, file)
        with pytest.raises(InputError, match="cannot write it"):
            write_flow(path, file.flow)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk():
    with pytest.raises(InputError, match="cannot write it: No space"):
        write_flow("/dev/full", [Cancel(1)])


def test_the_input_is_never_overwritten(flow_file, tmp_path):
    file = flow_file('{"op": "clear"}')
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="this is the input file"):
        TradeWriter(tmp_path / "link", file)
    assert (tmp_path / "in").read_text() == '{"op": "clear"}'


@pytest.mark.parametrize(
    ("name", "entry"),
    [("golden_single_pair_exchange.csv", "exchange_10k"), ("small_multi.csv.gz", "small_multi")],
)
def test_the_exchange_core_digests(data, played, name, entry):
    expected = json.loads((data / "exchange-core" / "digests.json").read_text())[entry]
    file = read_flow(data / "exchange-core" / name)
    trades, book = played(file, 50_000)
    book = book.replace("sell", "ASK").replace("buy", "BID")
    assert (len(file.flow), file.is_fill.sum()) == (expected["rows"], expected["fill_rows"])
    for text, key in ((trades, "trades_sha256"), (book, "book_sha256")):
        assert hashlib.sha256(text.partition("\n")[2].encode()).hexdigest() == expected[key]


def test_the_spot_exchange_book(data, played):
    trades, book = played(read_flow(data / "spot-exchange" / "100k_orders.csv"), 50_000)
    ours = {
        (row["id"], row["owner"], Decimal(row["price"]) * 10**2, Decimal(row["qty"]) * 10**8)
        for row in csv.DictReader(book.splitlines())
    }
    published = (data / "spot-exchange" / "100k_book_final.csv").read_text().splitlines()
    assert trades.count("\n") - 1 == 47_886
    assert ours == {
        (
            row["order_id"],
            row["user_id"],
            int(row["price"]),
            int(row["qty"]) - int(row["filled_qty"]),
        )
        for row in csv.DictReader(published)
    }


def test_the_examples_in_the_manual(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "flow-files.md").read_text(encoding="utf-8")
    flow, orders, further, core, rules = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    for name, text in {"flow": flow, "orders.csv": orders, "core": core, "rules": rules}.items():
        Path(name).write_text(text)
    assert [len(read_flow(name).flow) for name in ("flow", "orders.csv", "core")] == [2, 3, 2]
    assert load_rules("rules").max_qty == 1_000_000
    Path("further").write_text(further)
    assert list(read_flow("further").flow) == [
        Order(id=1, side="sell", price=10050, qty=200, display=25, expires=60),
        Order(id=2, side="buy", qty=30, stop=10025),
        Clock(60),
    ]
