"""Shadow mode on finished logs: silent on a correct one, and exact about each planted fault."""

import csv
import gzip
import io
import random
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from twinbook.engines import Flow, InputError, Outcome, ReferenceOrderBook
from twinbook.engines.compiled.codes import EventKind
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.formats import source
from twinbook.engines.formats.order_columns import LAYOUT
from twinbook.engines.formats.reader import read_flow
from twinbook.engines.formats.tables.table import CsvTable
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.writer import write_flow
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.shadow import books, diagnosis as diagnosis, name_table
from twinbook.oracle.shadow.confirming import reference_outcome, trades_in
from twinbook.oracle.shadow.run import ShadowOptions, shadow
from twinbook.oracle.shadow.state import book_of, state_of

ORDERS = """id,action,side,price,qty,owner,symbol
A1,place,sell,100.5,5,ann,X
A2,place,sell,100.5,2.5,bob,X
A3,place,buy,99,1,bob,X
A6,place,sell,100,1,bob,X
A6,cancel,,,,,X
A4,place,buy,101,6,cy,X
A5,place,sell,98,0.25,cy,X
A7,place,buy,100.25,1,cy,X
A8,place,buy,100.5,0.5,cy,X
"""
HEADER = "symbol,taker,maker,price,qty"
A, B, C, D = "X,A4,A1,100.5,5", "X,A4,A2,100.5,1", "X,A5,A3,99,0.25", "X,A8,A2,100.5,0.5"


@pytest.fixture
def check(twinbook):
    def run(trades, *options, orders=ORDERS, snapshot=None):
        Path("o.csv").write_text(orders)
        Path("t.csv").write_text("".join(f"{row}\n" for row in trades))
        if snapshot:
            Path("s.csv").write_text(snapshot)
            options += ("--snapshot", "s.csv")
        return twinbook("shadow", "o.csv", "--trades", "t.csv", *options)

    return run


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(books, "RECENT_COMMANDS", 20)
    monkeypatch.setattr(name_table, "_SPARE_NAMES", -50)


def test_a_correct_log_agrees_with_the_figures_of_replay(check, twinbook):
    figures = check([HEADER, A, B, C, D], "--json").json()
    replayed = twinbook("replay", "o.csv", "--json").json()
    for key in ("commands", "rejected", "trades", "resting", "findings"):
        assert figures[key] == replayed[key]


@pytest.mark.parametrize(
    ("trades", "kind", "order_line", "trade_line"),
    [
        ([A, "X,A4,A2,100.5,1.5", C, D], "wrong_trade", 7, 3),
        ([A, B, "X,A5,A3,99.0000001,0.25", D], "wrong_trade", 8, 4),
        ([A, B, C, "X,A8,A1,100.5,0.5"], "wrong_trade", 10, 5),
        ([A, B, C, "Y,A8,A2,100.5,0.5"], "wrong_trade", 10, 5),
        ([A, C, D], "missing_trade", 7, 3),
        ([C, D], "missing_trade", 7, 2),
        ([A, B, B, C, D], "extra_trade", 7, 4),
        ([A, B, C, "X,A7,A2,100.5,1", D], "extra_trade", 9, 5),
        ([A, B, C, "X,A7,A2,100.5,1"], "extra_trade", 9, 5),
        ([A, B, C, D, "X,who,what,1,1"], "extra_trade", 10, 6),
        ([B, A, C, D], "out_of_order", 7, 2),
        ([A, B, D, C], "out_of_order", 8, 4),
        ([A, B, C], "log_ends_early", 10, 4),
        ([], "log_ends_early", 7, 1),
    ],
)
def test_each_fault_is_named_and_saved(check, twinbook, trades, kind, order_line, trade_line):
    result = check([HEADER, *trades], "--json")
    (finding,) = result.json()["findings"]
    assert (result.status, finding["kind"]) == (1, kind)
    assert (finding["command"]["line"], finding["trade_log"]["line"]) == (order_line, trade_line)
    assert result.json()["commands"] == order_line - 1
    assert twinbook("replay", finding["case"]).status == 0


def test_an_alert_speaks_in_the_terms_of_the_logs(check):
    out = check([HEADER, "X,A4,A6,100,1", A, C, D]).out
    for line in (
        "t.csv:2, for o.csv:7",
        "place #A4 buy 6.00 @ 101.00, owner cy",
        "logged    symbol X, taker A4, maker A6, price 100, qty 1",
        "sell 2.50 @ 100.50  #A2, owner bob",
        "o.csv:6  cancel #A6",
    ):
        assert line in out


@pytest.mark.boundscheck
def test_the_line_of_an_order_outlives_the_recent_commands(check, short_memory):
    filler = "".join(f"n{n},buy,1,1\n" for n in range(1000))
    orders = f"id,side,price,qty\nold,sell,5,1\n{filler}new,buy,5,1\n"
    assert (
        "o.csv:2  the place of #old"
        in check(["taker,maker,px,qty", "new,old,4,1"], orders=orders).out
    )


def test_there_is_no_alert_that_the_reference_does_not_confirm(check, monkeypatch):
    monkeypatch.setattr(diagnosis, "reference_outcome", lambda *arguments: Outcome())
    result = check([HEADER, C, D])
    assert (result.status, result.out) == (2, "")
    assert "no alert" in result.err


def test_a_log_without_ids_says_so(check):
    rows = ["time;Size;Px", "1;5;100,5", "1;1;100,50", "2;0,25;99", "3;0,5;100,5"]
    assert "Not compared: taker ids, maker ids, symbols" in check(rows).out
    assert check(rows).status == 0
    assert check([*rows[:3], rows[4]]).status == 1


def test_a_symbol_may_be_in_another_case_or_left_out(check):
    result = check([HEADER, "x" + A[1:], B[1:], C, D])
    assert result.status == 0
    assert "t.csv:3: an empty symbol is not compared" in result.err


def test_buyer_and_seller_are_not_taken_for_each_other(check):
    rows = ["buy_order_id,sell_order_id,price,qty", "A4,A1,100.5,5", "A4,A2,100.5,1"]
    assert check([*rows, "A3,A5,99,0.25", "A8,A2,100.5,0.5"]).status == 0
    assert check([*rows, "A5,A3,99,0.25", "A8,A2,100.5,0.5"]).status == 1


def test_names_that_replay_guards_from_spreadsheets_are_the_same_names(check, twinbook):
    orders = (
        "id,side,price,qty,symbol\n=1,sell,5,2,@x\n007,buy,5,1,@x\n8817485121414610945,buy,5,1,@x\n"
    )
    Path("o.csv").write_text(orders)
    twinbook("replay", "o.csv", "--trades", "r.csv")
    assert check(Path("r.csv").read_text().split(), orders=orders).status == 0


@pytest.mark.parametrize(
    ("orders", "trades", "message"),
    [
        ("", [HEADER], "o.csv: the file is empty"),
        ("id,side,price,qty\n", [HEADER], "o.csv:1: there are no rows"),
        (ORDERS, [], "t.csv: the file is empty"),
        (ORDERS, ["taker,maker,price", "A4,A1,1"], "t.csv:1: no qty column"),
        (ORDERS, [HEADER, A, "X,A4,,100.5,1"], "t.csv:3: maker is empty"),
        (ORDERS, [HEADER, A, "X,A4,A2,abc,1"], "t.csv:3: price 'abc' is not a number"),
        (ORDERS, ["price;qty", "1,250;5"], "could mark decimals or thousands"),
    ],
)
def test_bad_input_is_no_verdict(check, orders, trades, message):
    result = check(trades, orders=orders)
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,sell,10,1,7\n2,buy,10,1,7", "s.csv:3: this order crosses"),
        ("1,sell,10,1,7\n2,buy,8,1,\n1,buy,9,1,", "s.csv:4: this order's id is in the snapshot"),
        ("1,sell,10,0,7", "s.csv:2: this order cannot rest"),
        ("1,cancel,,,", "s.csv:2: a snapshot holds only"),
    ],
)
def test_a_snapshot_that_is_no_book_is_refused(check, rows, message):
    rules = ("--rules", "exchange-core", "--rule", "self_trade=cancel_both")
    result = check([HEADER], *rules, snapshot=f"id,side,price,qty,owner\n{rows}\n")
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("in_snapshot", "in_orders"),
    [("X", "X"), ("X", ""), ("", "X"), ("0", ""), ("", ""), ("x", "X")],
)
def test_either_file_may_leave_the_only_symbol_unsaid(check, in_snapshot, in_orders):
    snapshot = f"id,side,price,qty,filled,leaves_qty,symbol\nold,ask,10.125,9,7,2,{in_snapshot}\n"
    orders = f"id,side,price,qty,symbol\nnew,buy,11,3,{in_orders}\n"
    assert check([HEADER, "X,new,old,10.125,2"], orders=orders, snapshot=snapshot).status == 0


@pytest.mark.parametrize(("stop", "then"), [("", ""), ("5", "4,buy,5,1,,\n")])
def test_an_order_that_misses_its_minimum_must_not_trade(check, twinbook, stop, then):
    def orders(minimum):
        return f"id,side,price,qty,stop,min_qty\n1,sell,5,3,,\n2,buy,5,9,{stop},{minimum}\n{then}"

    held = 2 if stop else 3
    before = ["taker,maker,price,qty", *["4,1,5,1"] * bool(stop)]
    traded = [*before, f"2,1,5,{held}"]
    assert check(traded, orders=orders(held)).status == 0
    assert check(before, orders=orders(held + 0.5)).status == 0
    (finding,) = check(traded, "--json", orders=orders(held + 1)).json()["findings"]
    assert finding["kind"] == "extra_trade"
    assert twinbook("replay", finding["case"]).status == 0


def test_a_waiting_stop_keeps_its_minimum_when_the_lot_gets_finer(check, short_memory):
    snapshot = "id,side,price,qty,stop,min_qty\n1,sell,5,3,,\n2,buy,5,9,5,3\n"
    orders = "id,side,price,qty\n" + "3,buy,1,1\n" * 400 + "4,buy,5,0.5\n"
    assert check(["maker,price,qty", "1,5,0.5"], orders=orders, snapshot=snapshot).status == 0
    wrong = check(["maker,price,qty", "1,5,0.5", "1,5,2.5"], orders=orders, snapshot=snapshot)
    assert (wrong.status, "Extra trade" in wrong.out) == (1, True)


def test_a_flood_of_trades_is_refused_by_its_line(check):
    orders = "id,side,price,qty,display\n1,sell,5,1000000000,1\n2,buy,5,1000000000,\n"
    assert "o.csv:3: this command makes over 4,194,304 trades" in check([HEADER], orders=orders).err


def test_several_symbols_cannot_be_left_unsaid(check):
    named, nameless = (
        "id,side,price,qty,symbol\n1,buy,1,1,X\n2,buy,1,1,Y\n",
        "id,side,price,qty\n3,buy,1,1\n",
    )
    assert "the snapshot names none" in check([HEADER], orders=named, snapshot=nameless).err
    assert "the order log names none" in check([HEADER], orders=nameless, snapshot=named).err


def test_a_case_has_small_ids_and_shows_the_fault_in_an_engine_that_has_it(check, twinbook):
    (finding,) = check([HEADER, "X,A4,A2,100.5,2.5"], "--json").json()["findings"]
    case = read_case(finding["case"])
    assert [command.id for command in case.commands] == [1, 2, 3]
    assert "The id 2 is A2." in case.detail
    assert twinbook("replay", finding["case"], "--engine", "fault:newest-first").status == 1


def test_pro_rata_is_never_judged_by_a_guessed_lot(check, short_memory):
    orders = "id,side,price,qty\n1,sell,5,1\n2,sell,5,1\n3,buy,5,1\n"
    trades, rule = ["maker,price,qty", "1,5,0.5", "2,5,0.5"], ("--rule", "allocation=pro_rata")
    assert "give --qty-decimals" in check(trades, *rule, orders=orders).err
    assert check(trades, *rule, "--qty-decimals", 1, orders=orders).status == 0
    assert check(trades, *rule, orders=orders + "4,buy,1,1\n" * 400 + "5,buy,1,0.5\n").status == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.boundscheck
def test_names_are_told_apart_as_replay_tells_them(tmp_path, seed):
    rng, path, names = random.Random(seed), tmp_path / "o", name_table.NameTable()
    letters = ["0", "0", "1", "2", ".", "-", "N", "A", "n", "ull", "\xe9", "e\u0301", " "]
    cells = ("".join(rng.choices(letters, k=rng.randint(1, 4))) for _ in range(2000))
    path.write_text("id,side,price,qty,owner\n" + "".join(f"1,B,1,1,{c}\n" for c in cells), "utf-8")
    file = read_flow(path)
    with source.open_source(path) as opened:
        blocks = [names.read(block["owner"]) for block in CsvTable(Text(opened), LAYOUT).blocks()]
    numbers, present = np.concatenate(blocks, axis=1)
    assert present.tolist() == file.flow.rows["has_owner"].tolist()
    expected = map(file.units.owner, file.flow.rows["owner"].tolist())
    assert list(map(names.name, numbers.tolist())) == list(expected)


@pytest.mark.boundscheck
def test_names_out_of_use_are_forgotten(check, short_memory, monkeypatch):
    sizes, keep = [], name_table.NameTable.keep
    monkeypatch.setattr(
        name_table.NameTable, "keep", lambda t, n: (sizes.append(len(t)), keep(t, n))
    )
    orders = "".join(f"s{n},sell,5,1,u{n}\nb{n},buy,5,1,\n" for n in range(1500))
    trades = ["taker,maker,price,qty", *(f"b{n},s{n},5,1" for n in range(1500))]
    assert check(trades, orders="id,side,price,qty,owner\n" + orders).status == 0
    assert 0 < max(sizes) < 1000


def streams(seed, count):
    schedule = Schedule(seed, None, ["mixed"])
    return [(Flow.of(list(s.flow)), s.rules) for s in map(schedule.stream, range(count))]


@pytest.mark.parametrize("seed", range(3))
def test_a_rebuilt_state_trades_as_the_book_it_came_from(seed):
    rng = random.Random(seed)
    for flow, rules in streams(seed, 40):
        events = FastDriver(rules).play(flow).events
        trades = events[events["kind"] == EventKind.TRADE]
        step = rng.choice([*trades["step"].tolist(), rng.randrange(len(flow))])
        book = FastDriver(rules)
        book.play(flow[:step])
        state, due = state_of(book), trades[["id", "maker", "price", "qty"]]
        events = book_of(state, rules).play(flow[step:]).events
        rebuilt = events[events["kind"] == EventKind.TRADE][["id", "maker", "price", "qty"]]
        assert rebuilt.tolist() == due[trades["step"] >= step].tolist()
        state = state.only(state.places["symbol"] == flow.rows["symbol"][step])
        events = reference_outcome(state, flow.rows[step : step + 1], rules).events
        assert trades_in(events) == due[trades["step"] == step].tolist()


@pytest.mark.parametrize("seed", range(2))
def test_fuzzed_flows_agree_until_a_trade_is_changed(tmp_path, short_memory, seed):
    rng, orders, log = random.Random(seed), tmp_path / "o", tmp_path / "t"
    for flow, rules in streams(seed, 12):
        rows, book = [], ReferenceOrderBook(rules)
        for line, command in enumerate(flow, 2):
            buys = {o.id for o in book.orders("buy", command.symbol) + book.waiting_stops("buy", command.symbol)}  # fmt: skip
            for t in book.submit(command).trades:
                is_new = t.maker == getattr(command, "id", None) != t.taker and hasattr(
                    command, "side"
                )
                is_buy = (t.maker in buys) or (is_new and command.side == "buy")
                rows.append(
                    [
                        line,
                        command.symbol,
                        t.taker,
                        t.maker,
                        ["buy", "sell"][is_buy],
                        t.price,
                        t.qty,
                    ]
                )
        write_flow(orders, flow)

        def verdict(rows=rows, rules=rules):
            lines = [",".join(map(str, row)) for row in rows]
            log.write_text("\n".join(["n,symbol,taker,maker,taker_side,price,qty", *lines]))
            return shadow(
                ShadowOptions(orders=str(orders), trades=str(log), rules_over=lambda _: rules)
            )

        clean = verdict()
        assert (clean.finding, clean.trades) == (None, len(rows))
        if rows:
            index = rng.randrange(len(rows))
            rows[index][-1] -= 1
            alert, _ = verdict().finding
            assert (alert.command["line"], alert.trade_log["line"]) == (rows[index][0], index + 2)


def session(rng, length):
    """Orders with text ids and further terms, whose decimals grow as the day goes on."""
    rows = ["id,action,side,price,qty,owner,symbol,peak,trigger,expiry,time"]
    for n in range(length):

        def number(low, high, most=3 * n // length):
            decimals = rng.randint(0, most)
            return Decimal(rng.randint(low * 10**decimals, high * 10**decimals)).scaleb(-decimals)

        def sometimes(value):
            return value if rng.random() < 0.15 else ""

        old = max(n - rng.randrange(60), 0)
        new, old = (k if k % 3 else f"o-{k}" for k in (n, old))
        side, symbol = rng.choice(["buy", "sell"]), rng.choice("XY")
        terms = f"{sometimes(number(1, 2))},{sometimes(number(8, 12))},{sometimes(n + 40)}"
        place = f"{new},place,{side},{number(8, 12)},{number(1, 6)},u{n % 7},{symbol},{terms},"
        replace = f"{old},replace,,{number(8, 12)},{number(1, 6)},,{symbol},,,,"
        rows.append(rng.choice([*[place] * 5, replace, replace, f"{old},cancel,,,,,{symbol},,,,", f",clock,,,,,,,,,{n}"]))  # fmt: skip
    return rows


def saved(rng, path, titles):
    """Write one of replay's files again as someone else would export it."""
    rows = list(csv.DictReader(io.StringIO(path.read_text())))
    delimiter, mark, out = rng.choice(",;\t|"), rng.choice(".,"), io.StringIO()
    columns = rng.sample([*titles, "note"], len(titles) + 1)
    writer = csv.writer(out, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n"]))
    out.write(rng.choice(["", "Export of the day\n\n"]))
    writer.writerow(rng.choice(titles.get(column, "Note").split("/")) for column in columns)
    for row in rows:
        for key in ("price", "qty"):
            plain = f"{Decimal(row[key]).normalize():f}"
            row[key] = rng.choice([plain, f"{Decimal(plain):.8f}"]).replace(".", mark)
        writer.writerow(rng.choice(["{}", " {} "]).format(row.get(c, "caf\xe9")) for c in columns)
        out.write("\n" * (rng.random() < 0.05))
    data = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(rng.choice([data, gzip.compress(data)]))
    return len(rows)


NUMBERS = {"symbol": "Ticker/SYMBOL", "price": "Px/Price (USD)", "qty": "Size/quantity"}


@pytest.mark.parametrize("seed", range(6))
def test_a_trade_log_agrees_however_it_is_saved(twinbook, short_memory, seed):
    rng = random.Random(seed)
    rule = rng.choice(["replace_qty=total", "self_trade=decrement", "allocation=pro_rata"])
    Path("o.csv").write_text("\n".join(session(rng, 500)))
    replayed = twinbook("replay", "o.csv", "--trades", "t.csv", "--rule", rule, "--json").json()
    saved(rng, Path("t.csv"), NUMBERS | {"taker": "Taker Order ID/aggressor_id", "maker": "MAKER"})
    figures = twinbook("shadow", "o.csv", "--trades", "t.csv", "--rule", rule, "--json").json()
    for key in ("commands", "rejected", "trades", "resting", "findings"):
        assert figures[key] == replayed[key]


@pytest.mark.parametrize("seed", range(6))
def test_a_snapshot_stands_for_the_morning_however_it_is_saved(twinbook, short_memory, seed):
    rng = random.Random(seed)
    header, *rows = (
        ",".join(row.split(",")[:7]) for row in session(rng, 400) if "clock" not in row
    )
    for name, part in (("day", rows), ("am", rows[:200]), ("pm", rows[200:])):
        Path(name).write_text("\n".join([header, *part]))
    morning = twinbook("replay", "am", "--book", "s.csv", "--json").json()["trades"]
    twinbook("replay", "day", "--trades", "t.csv")
    titles, *trades = Path("t.csv").read_text().splitlines()
    Path("t.csv").write_text("\n".join([titles, *trades[morning:]]))
    assert saved(rng, Path("s.csv"), NUMBERS | {"id": "Order ID", "side": "Side", "owner": "user"})
    result = twinbook("shadow", "pm", "--trades", "t.csv", "--snapshot", "s.csv", "--json")
    assert (result.status, result.json()["trades"]) == (0, len(trades) - morning)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("damaged", ["trades", "snapshot"])
def test_a_damaged_file_gives_a_verdict_or_is_refused_by_name(tmp_path, damaged, seed):
    rng, refusals = random.Random(seed), []
    files = {
        "orders": ORDERS,
        "trades": "\n".join([HEADER, A, B, C, D]),
        "snapshot": "symbol,side,id,price,qty,owner\nX,sell,1,200.5,2,a\nX,buy,b,1,0.5,\n",
    }
    for _ in range(60):
        for name, text in files.items():
            data, at = text.encode(), rng.randrange(len(text))
            splinter = rng.choice(
                [b"", b"9" * 19, b"e-99", b"-", b'"', b",", b"\n", rng.randbytes(1)]
            )
            broken = data[:at] + splinter + data[at + rng.randrange(3) :]
            (tmp_path / name).write_bytes(broken if name == damaged else data)
        try:
            shadow(ShadowOptions(**{name: str(tmp_path / name) for name in files}))
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(tmp_path)) and message.isprintable() for message in refusals)
