"""Seeded properties of the readers: round trips, and damage that is only ever an `InputError`."""

import csv
import gzip
import io
import random
import re
from decimal import Decimal

import pytest

from twinbook.engines import Cancel, Clear, Clock, Flow, InputError, Move, Order, Reduce, Replace
from twinbook.engines.formats import source
from twinbook.engines.formats.reader import ReadOptions, read_flow
from twinbook.engines.formats.writer import write_flow

SEEDS = range(8)
EDGES = [0, 1, -1, 7, 10**18, 2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 2**100]
NAMES = ["5", "12", "0", "007", "A", "a", "x y", 'say "x"', "a,b", "a;b", "\xe9", "\u8868"]
SAMPLES = {
    "json": b'{"twinbook": "flow", "version": 1}\n'
    b'{"op": "place", "id": 1, "side": "buy", "price": 10, "qty": 5, "symbol": "A"}\n'
    b'{"op": "replace", "id": 1, "price": 11, "qty": 2, "owner": 3}\n'
    b'{"op": "place", "id": 2, "side": "buy", "qty": 5, "display": 1, "stop": 9, "expires": 4}\n'
    b'{"op": "clock", "time": 4}\n',
    "further": b"id,action,side,type,price,qty,peak,trigger,expiry,time\n"
    b"1,new,buy,iceberg,10,5,0.5,,7,1\n2,new,sell,stop,,5,,9.25,,2\n,clock,,,,,,,,7\n",
    "orders": b"Title\nid,action,side,price,qty,owner,symbol,tif,stop,note\n"
    b'1,place,buy,10.25,5,ann,A,ioc,,"x, ""y"""\nB2,place,sell,1e1,0.5,7,B,,0,\n1,cancel,,,,,A,,,\n',
    "core": b"phase,command,order_id,symbol,price,size,action,order_type,uid\n"
    b"FILL,PLACE_ORDER,1,4,100,5,BID,FOK_BUDGET,7\nBENCHMARK,MOVE_ORDER,1,4,101,0,BID,null,7\n",
}
SPLINTERS = [bytes([byte]) for byte in b'",;\t\n\r .-+e0{}[]:\\\0\xff\xe9'] + [
    b"9" * 19,
    b"0" * 30,
    b"e-999",
    b"E+18",
    b"null",
    b"\xef\xbb\xbf",
    b"\xc2\xa0",
    "\u0663".encode(),
]


def any_command(rng):
    def value():
        return rng.choice(EDGES)

    def maybe():
        return rng.choice([None, value()])

    symbol = rng.choice([0, 2**70, "0", "", "\xe9\n"])
    shared = {"id": value(), "owner": maybe(), "symbol": symbol}
    order = Order(
        side=rng.choice(["buy", "sell"]),
        price=maybe(),
        qty=value(),
        tif=rng.choice(["gtc", "ioc", "fok"]),
        post_only=rng.random() < 0.5,
        budget=maybe(),
        reserve=maybe(),
        display=maybe(),
        stop=maybe(),
        expires=maybe(),
        **shared,
    )
    amendments = [
        Cancel(**shared),
        Reduce(qty=value(), **shared),
        Replace(price=value(), qty=value(), **shared),
        Move(price=value(), **shared),
        Clear(symbol=symbol),
        Clock(value(), symbol=symbol),
    ]
    return rng.choice([order, rng.choice(amendments)])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_written_flow_reads_back(tmp_path, seed):
    rng = random.Random(seed)
    commands = [any_command(rng) for _ in range(200)]
    write_flow(tmp_path / "flow", commands)
    assert list(read_flow(tmp_path / "flow").flow) == commands


def any_row(rng):
    def number():
        return Decimal(rng.randrange(-10, 10 ** rng.randint(1, 9))).scaleb(-rng.randint(0, 8))

    return {
        "id": rng.choice([*NAMES, str(rng.randrange(10**6))]),
        "side": rng.choice(["buy", "sell"]),
        "price": number(),
        "qty": number(),
        "stop": rng.choice(["", number()]) or "",
        "display": rng.choice(["", number()]) or "",
        "expires": rng.choice(["", rng.randrange(1, 2**63)]),
        "owner": rng.choice([*NAMES, ""]),
        "symbol": rng.choice(NAMES),
        "note": rng.choice(["", "a\nb", '"', "\n\n"]),
    }


def saved(rng, rows, mark):
    """The rows as the csv module writes them in some dialect, and the line of each."""
    out, lines = io.StringIO(), []
    writer = csv.DictWriter(
        out,
        rng.sample(list(rows[0]), len(rows[0])),
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    writer.writeheader()
    for row in rows:
        out.write("\n" * rng.choice([0, 0, 2]))
        lines.append(out.getvalue().count("\n") + 1)
        decimals = ("price", "qty", "stop", "display")
        writer.writerow(row | {key: str(row[key]).replace(".", mark) for key in decimals})
    data = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return rng.choice([data, gzip.compress(data)]), lines


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_reads_back_however_it_is_saved_and_cut_into_blocks(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    rows = [any_row(rng) for _ in range(60)]
    packed = set()
    for block_bytes in (3, 100, 1000, 1 << 20):
        monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
        data, lines = saved(rng, rows, rng.choice(".,"))
        (tmp_path / "orders").write_bytes(data)
        file = read_flow(tmp_path / "orders")
        units = file.units
        assert [file.line_of(step) for step in range(len(rows))] == lines
        for order, row in zip(file.flow, rows, strict=True):
            assert row == {
                "id": str(units.id(order.id)),
                "side": order.side,
                "price": Decimal(units.price(order.price)),
                "qty": Decimal(units.qty(order.qty)),
                "stop": "" if order.stop is None else Decimal(units.price(order.stop)),
                "display": "" if order.display is None else Decimal(units.qty(order.display)),
                "expires": order.expires or "",
                "owner": "" if order.owner is None else str(units.owner(order.owner)),
                "symbol": str(order.symbol),
                "note": row["note"],
            }
        assert len({order.id for order in file.flow}) == len({row["id"] for row in rows})
        packed.add(tuple(file.flow))
    assert len(packed) == 1


def damaged(rng, data):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), rng.randbytes(2)])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 0, 1, 1, 5, 1000]) :]
    return data


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, monkeypatch, sample, seed):
    rng, path = random.Random(seed), tmp_path / "in"
    flows, errors = [], []
    for _ in range(80):
        monkeypatch.setattr(source, "BLOCK_BYTES", rng.choice([7, 1 << 20]))
        data = SAMPLES[sample]
        other_forms = [gzip.compress(data, mtime=0), data.decode().encode("utf-16")]
        path.write_bytes(damaged(rng, rng.choice([data] * 6 + other_forms)))
        try:
            flows.append(read_flow(path, ReadOptions(qty_decimals=rng.choice([None, 3]))).flow)
        except InputError as error:
            errors.append(str(error).removeprefix(str(path)))
    assert flows
    assert errors
    for message in errors:
        assert re.fullmatch(r"(:\d+)?: .{10,300}", message)
        assert message.isprintable()
    for flow in flows:
        # No field of a row is left set that its command does not have.
        assert Flow.of(list(flow)).rows.tolist() == flow.rows.tolist()
