import pytest

from twinbook.engines import Cancel, Clear, Clock, InputError, Move, Order, Reduce, Replace, Rules
from twinbook.engines.formats import source
from twinbook.engines.formats.reader import ReadOptions, read_flow

PLAIN = "id,side,price,qty\n"
CORE = "phase,command,order_id,symbol,price,size,action,order_type,uid\n"
CLEAN = [
    Order(id=1, side="buy", price=1050, qty=3),
    Order(id=2, side="sell", price=1025, qty=1200),
]


@pytest.fixture(params=[1 << 20, 5], ids=["one block", "a block a row"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", request.param)

    def read(text, **options):
        (tmp_path / "orders").write_bytes(text.encode())
        return read_flow(tmp_path / "orders", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "1,buy,10.5,3\n2,sell,10.25,1200",
        "id;side;price;qty\n1;buy;10,5;3\n2;sell;10,25;1200\n",
        "sep=;\nid;side;price;qty\n1;buy;10.5;3\n2;sell;10.25;1200\n",
        "id\tside\tprice\tqty\n1\tbuy\t10.5\t3\n2\tsell\t10.25\t1200\n",
        "id|side|price|qty\n1|B|10.5|3\n2|S|10.25|1200\n",
        '"id","side","price","qty"\n"1", "buy" ,"10,5"," 3 "\n"2","sell","10,25","1200"\n',
        " Size , Limit Price (USD),SIDE,Order ID\n3,\xa010.5, Bid ,1.0\n1200,+10.25,ASK,2.0\n",
        "Orders, March\nSymbol,X,Account,7\n\n" + PLAIN + "1,buy,10.5,3\n \n,,,\n2,sell,10.25,1200",
        "id,side,price,qty,\n1,buy,10.5,3,\n2,sell,10.25,1200\n",
        PLAIN + "1,buy,10.5,3,\n2,sell,10.25,1200,\n",
        PLAIN + "1.0E+00,buy,1.0500E+01,3e0\n2,sell,1025e-2,1.2E+3\n",
        ',id,side,price,qty,amount,note\n0,1,buy,10.5,3,31.5,"a ""b"",\nc"\n1,2,sell,10.25,1200,,\n',
        "id,action,price,qty,stop,hidden\n1,BUY,10.5,3,0.0,no\n2,SELL,10.25,1200,,\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    file = read(text)
    assert list(file.flow) == CLEAN
    assert (file.units.price(1050), file.units.qty(3)) == ("10.50", "3")
    assert file.rules is None


def test_icebergs_stops_and_expiry(read):
    file = read(
        "id,action,side,type,tif,price,qty,Display Qty,Stop Price,expiry,time,symbol\n"
        ",clock,,,,,,,,,3,\n"
        "1,new,buy,iceberg,gtd,10.5,30,2.5,,9,09:30:01,X\n"
        "2,new,sell,stop_limit,,10,1,0,10.25,0,09:30:02,X\n"
        "3,new,sell,stop,gtc,,1,no,9,,,Y\n"
        "4,new,buy,stop_market,fok,,1,,11,,,Y\n"
        "1,cancel,,,,,,2.125,,,,X\n"
        ",clock,,,,,,,,,0,Z\n"
    )
    assert list(file.flow) == [
        Clock(3, symbol="X"),
        Order(id=1, side="buy", price=1050, qty=300, display=25, expires=9, symbol="X"),
        Order(id=2, side="sell", price=1000, qty=10, stop=1025, symbol="X"),
        Order(id=3, side="sell", qty=10, stop=900, symbol="Y"),
        Order(id=4, side="buy", qty=10, stop=1100, tif="fok", symbol="Y"),
        Cancel(1, symbol="X"),
        Clock(0, symbol="X"),
    ]
    assert sorted(note.split(":", 1)[1] for note in file.notes) == [
        "3: the time is ignored: rows run in the order of the file, and orders expire only at a row whose action is clock",
        "5: a gtc stop with no price is read as a stop market order, which is ioc",
        "7: the display quantity is ignored: only a new order has one",
    ]


def test_an_expiry_with_no_clock_is_pointed_out(read):
    (note,) = read("id,side,price,qty,expires\n1,buy,1,1,5\n").notes
    assert note.endswith(": no row sets the clock, so no order expires")


def test_a_stop_or_a_display_is_not_rounded(read):
    text = "id,side,price,qty,stop,peak\n1,buy,1,1,0.25,0.5\n"
    with pytest.raises(InputError, match=r":2: stop '0\.25' has more decimals than the 1 of"):
        read(text, price_decimals=1)
    with pytest.raises(InputError, match=r":2: peak '0\.5' has more decimals than the 0 of"):
        read(text, qty_decimals=0)


def test_every_action_and_order_type(read):
    file = read(
        "order_id,user_id,action,side,type,tif,post_only,price,qty\n"
        "1,7,place,buy,limit,day,,1.5,2\n"
        "2,,new,sell,market,day,,,2\n"
        "3,null,place,sell,market,fok,,0,2\n"
        "4,0,place,buy,ioc,,no,1.5,2\n"
        "5,7,place,buy,limit,gtc,TRUE,-1.5,0\n"
        "6,7,place,buy,,ioc,,,2\n"
        "1,7,reduce,,,,,,1\n"
        "1,7,amend,buy,limit,,,2,4\n"
        "1,7,move,,,,,3,\n"
        "1,7,cancel,buy,,,,1.123,4.5\n"
        ",,clear,,,,,,\n"
    )
    assert list(file.flow) == [
        Order(id=1, side="buy", price=15, qty=2, owner=7),
        Order(id=2, side="sell", qty=2),
        Order(id=3, side="sell", qty=2, tif="fok"),
        Order(id=4, side="buy", price=15, qty=2, tif="ioc", owner=0),
        Order(id=5, side="buy", price=-15, qty=0, post_only=True, owner=7),
        Order(id=6, side="buy", qty=2, owner=7),
        Reduce(1, 1, owner=7),
        Replace(1, 20, 4, owner=7),
        Move(1, 30, owner=7),
        Cancel(1, owner=7),
        Clear(),
    ]


def test_decimals_are_exact_where_floats_are_not(read):
    file = read(PLAIN + "1,buy,9007199254740.993,0.29\n2,buy,1,1e-8\n")
    assert [(order.price, order.qty) for order in file.flow] == [
        (9007199254740993, 29_000_000),
        (1000, 1),
    ]
    assert file.units.price(-5) == "-0.005"
    assert read(PLAIN + f"1,buy,{2**63 - 1},1").flow[0].price == 2**63 - 1


def test_given_decimals_add_and_drop_only_zeros(read):
    text = PLAIN + "1,buy,10.500,0.5\n"
    order = read(text, price_decimals=1, qty_decimals=8).flow[0]
    assert (order.price, order.qty) == (105, 50_000_000)
    with pytest.raises(InputError, match=r":2: price '10\.500' has more decimals than the 0 of"):
        read(text, price_decimals=0)


@pytest.mark.parametrize(("cell", "mark"), [("1,250", ","), ("1.250", ".")])
def test_what_could_be_thousands_needs_a_witness_or_an_option(read, cell, mark):
    text = f"id;side;price;qty\n1;buy;7;{cell}\n"
    with pytest.raises(InputError, match=r":2: .*could mark decimals or thousands"):
        read(text)
    assert read(text, decimal_mark=mark).flow[0].qty == 1250
    assert read(text + f"2;buy;0{mark}5;1\n").units.qty_decimals == 3
    with pytest.raises(InputError, match=r":2: .*does not have the decimal"):
        read(text, decimal_mark=".,".replace(mark, ""))


def test_text_names_never_collide_with_numbers(read):
    ids = ["2", "A", "3", "007", "7", "2", "A", "3", str(2**64), "1", "1.000"]
    file = read("id,side,price,qty,owner\n" + "".join(f"{id},buy,1,1,u{id}\n" for id in ids))
    assert [order.id for order in file.flow] == [2, 3, 4, 5, 6, 2, 3, 4, 7, 1, 8]
    assert [str(file.units.id(order.id)) for order in file.flow] == ids
    assert [file.units.owner(order.owner) for order in file.flow] == [f"u{id}" for id in ids]


def test_symbols_keep_their_names(read):
    cells = ["NA", "40000", "e\u0301\xa0B", "\xe9 B", "0700"]
    file = read("id,side,price,qty,ticker\n" + "".join(f"1,buy,1,1,{cell}\n" for cell in cells))
    assert [order.symbol for order in file.flow] == ["NA", 40000, "\xe9 B", "\xe9 B", "0700"]
    assert read("id,side,price,qty,symbol\n1,buy,1,1,\n").flow[0].symbol == 0


def test_lines_are_counted_past_titles_blanks_and_quoted_breaks(read):
    file = read('Title\r\n\r\nid,side,price,qty,x\r\n1,b,1,1,"a\r\n\r\nb"\r\n\r\n2,s,1,1,\r\n')
    assert [file.line_of(0), file.line_of(1)] == [4, 8]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("id,side,price,qty,status\n1,buy,1,1,x", ":1: columns not read: 'status'"),
        ("id,side,price,amount\n1,buy,1,1", ":1: column 'amount' is read as the qty"),
        ("Title\n" + PLAIN + "1,buy,1,1", ":1: the text above the header (line 2) is not read"),
        ("id,op,price,qty\n1,cancel,,5", ":2: the quantity of a cancel or move is not read"),
        ("id,op,price,qty\n1,reduce,5,5", ":2: the price of a cancel or reduce is not read"),
        ("id,op,price,qty,tif\n1,replace,5,5,ioc", ":2: type, tif and flags are ignored"),
        ("id,side,price,qty,tif\n1,buy,,5,ioc", ":2: an ioc or fok order with no price"),
        ('id,side,price,qty,x\n1,b,1,1,"\n2,s,1,1,"', ":2: a quoted cell runs over several"),
        (PLAIN + "1,buy,1,1\n1O,buy,1,1", "id holds both numbers and text, such as '1O'"),
        ("id,side,price,qty,pair\n1,b,1,1,5\n1,b,1,1,5O", "pair holds both numbers and text"),
        ("id,side,price,qty,pair\n1,b,1,1,", "pair is empty, so all rows share one book"),
        ("id,side,price,qty,pair\n1,b,1,1,ab\n1,b,1,1,AB", "'ab' and 'AB' have separate books"),
    ],
)
def test_nothing_is_assumed_or_left_out_in_silence(read, text, note):
    assert sum(note in each for each in read(text).notes) == 1


def test_a_clean_file_has_no_notes(read):
    assert (
        read("order_id,user_id,action,side,price,qty\n1,5,place,buy,1.5,2\n1,5,cancel,,,\n").notes
        == ()
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2,place,up,1,1,X", "side 'up' is not one of buy, sell"),
        ("2,place,1,1,1,X", "side '1' is not one of buy, sell"),
        ("2,place,,1,1,X", "side is empty in '2,place,,1,1,X'"),
        ("2,,buy,1,1,X", "action is empty"),
        ("2,fill,buy,1,1,X", "action 'fill' is not one of place, cancel"),
        ("2,sell,buy,1,1,X", "side 'buy' disagrees with another column"),
        (",cancel,,,,X", "id is empty"),
        ("1.23457E+18,cancel,,,,X", "looks rounded by a spreadsheet"),
        ("#REF!,cancel,,,,X", "a spreadsheet's error value"),
        ("a\x1b[0m,cancel,,,,X", r"'a\\x1b\[0m' has a control character"),
        ("2,place,buy,,1,X", "price is empty.*market order"),
        ("2,place,buy,NaN,1,X", "price 'NaN' is not a number"),
        ("2,place,buy,10\xb2,1,X", "is not a number"),
        ("2,place,buy,1_0,1,X", "is not a number"),
        ("2,place,buy,.,1,X", "is not a number"),
        ("2,market,buy,5,1,X", "price '5' is on a market order"),
        ("2,move,,,,X", "price is empty"),
        ("2,replace,,1,,X", "qty is empty"),
        ('2,place,buy,"1,234.5",1,X', "has thousands separators"),
        ('2,place,buy,1,"1,234",X', "does not have the decimal point of price '100.5' on line 2"),
        (f"2,place,buy,1,{2**63},X", "more digits than 64 bits hold"),
        ("2,place,buy,1,1e999,X", "more digits than 64 bits hold"),
        ("2,place,buy,1,1e-19,X", "more than 18 decimals"),
        (f"2,place,buy,{10**17 + 1},1,X", "too large when scaled to the 1 decimals"),
        ("2,place,buy,1,1,", "symbol is empty"),
        ("1,cancel,,,,null", "symbol 'null' names no symbol"),
        ("2,place,buy,1,1", "the header has 6 columns, but '2,place,buy,1,1' has 5"),
        ("2,place,buy,1,5,1,X", "has 7; a value with a comma in it needs quotes"),
        ("2,place,buy,1,5,1,", "has 7"),
        ('2,place,buy,1,1,"X', "a quote is opened and never closed"),
        ('2,place,buy,"1"0,1,X', "text after its closing quote"),
        ("id,action,side,price,qty,symbol", "action 'action' is not one of"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(read, row, cause):
    with pytest.raises(InputError, match=f"orders:4: .*{cause}"):
        read(f"id,action,side,price,qty,symbol\n1,place,buy,100.5,1,X\n\n{row}\n3,cancel,,,,X\n")


def test_float_noise_that_would_overflow_the_scale_names_both_lines(read):
    with pytest.raises(InputError, match="too large when scaled to the 17 decimals") as error:
        read(PLAIN + "1,buy,100.5,1\n2,buy,0.30000000000000004,1\n")
    assert "'100.5'" in str(error.value)
    assert "'0.30000000000000004' on line 3" in str(error.value)


def test_the_earliest_bad_line_is_the_one_reported(read):
    with pytest.raises(InputError, match="orders:2: qty"):
        read(PLAIN + "1,buy,1,x\n2,up,1,1\n3\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN, ":1: there are no rows below the header"),
        ("id,side,price\n1,buy,1\n", ":1: no qty column; its title may be qty, quantity, size"),
        ("id,price,qty\n1,1,1\n", ":2: no side column"),
        ("id,side,price,qty,size\n1,buy,1,1,1\n", ":1: columns 'qty' and 'size' could both be"),
        ("1,buy,1,1\n2,buy,1,1\n", ":1: '1,buy,1,1' is neither a JSON command nor a CSV header"),
        ("1,buy,1,1\n" + PLAIN + "2,buy,1,1\n", ":1: a row of data above the header"),
        ("id,side,price,qty,hidden_qty\n1,buy,1,1,\n2,buy,1,1,9\n", ":3: hidden_qty '9' would"),
        ("id,side,price,qty,trigger\n1,buy,1,1,\n2,buy,1,1,x\n", ":3: trigger 'x' is not a number"),
        ("id,side,price,qty,expiry\n1,buy,1,1,2030-01-01\n", ":2: expiry '2030-01-01' is not a"),
        ("id,side,price,qty,expiry\n1,buy,1,1,1.5\n", ":2: expiry '1.5' must be a whole number"),
        ("id,side,price,qty,type\n1,buy,1,1,stop\n", ":2: this kind .* column for its stop price"),
        ("id,side,price,qty,type,peak\n1,buy,1,1,iceberg,0\n", ":2: peak '0' gives no display"),
        ("id,side,price,qty,iceberg\n1,buy,1,1,yes\n", ":2: this kind .* for its display quantity"),
        ("id,side,price,qty,tif,expiry\n1,buy,1,1,gtd,\n", ":2: expiry is empty in .* needs one"),
        ("id,side,price,qty,stop\n1,buy,,1,5\n", ":2: price is empty .* needs a type column"),
        ("id,op,price,qty\n,clock,,\n", ":2: a clock needs a time column"),
        ("id,op,price,qty,time\n,clock,,,\n", ":2: time is empty"),
        ("id,op,price,qty,time,owner\n,clock,,,1,7\n", ":2: owner '7' is on a clock"),
        (f"id,side,price,qty,stop\n1,buy,{10**18},1,0.5\n", ":2: stop '0.5' makes price .* large"),
        ("id,side,price,qty,symbol\n1,buy,1,1,\n2,buy,1,1,X\n", ":3: symbol 'X' follows rows"),
        ("id,op,price,qty,owner\n,clear,,,7\n", ":2: owner '7' is on a clear"),
        ("id,side,price,qty,ioc\n1,buy,1,1,-1\n", ":2: ioc '-1' is not one of yes, no"),
        (PLAIN + f"{2**63 - 1},buy,1,1\nA,buy,1,1\n", ":3: id 'A' needs a number above"),
    ],
)
def test_a_bad_table(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_column_can_be_ignored_on_purpose(read):
    text = "id,side,price,qty,size,Stop Price\n1,buy,1,2,3,4\n"
    file = read(text, ignore_columns=("qty", "stop_price"))
    assert (file.flow[0].qty, file.notes) == (3, ())


@pytest.mark.parametrize(
    "options", [{"price_decimals": -1}, {"qty_decimals": 19}, {"decimal_mark": ";"}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')} must be"):
        ReadOptions(**options)


def test_the_exchange_core_csv(read):
    file = read(
        CORE + "FILL,PLACE_ORDER,1,40001,100,5,BID,GTC,7\n"
        "BENCHMARK,PLACE_ORDER,2,40000,99,6,ASK,IOC,8\n"
        "BENCHMARK,PLACE_ORDER,3,40001,900,9,ASK,FOK_BUDGET,8\n"
        "BENCHMARK,PLACE_ORDER,4,40001,-1,9,BID,FOK_BUDGET,8\n"
        "BENCHMARK,MOVE_ORDER,1,40001,101,0,BID,null,7\n"
        "BENCHMARK,REDUCE_ORDER,1,40000,0,2,BID,null,7\n"
        "BENCHMARK,CANCEL_ORDER,1,40001,0,0,BID,null,7\n"
    )
    assert list(file.flow) == [
        Order(id=1, side="buy", price=100, qty=5, owner=7, symbol=40001),
        Order(id=2, side="sell", price=99, qty=6, tif="ioc", owner=8, symbol=40000),
        Order(id=3, side="sell", qty=9, tif="fok", budget=900, owner=8, symbol=40001),
        Order(id=4, side="buy", qty=9, tif="fok", budget=-1, owner=8, symbol=40001),
        Move(1, 101, owner=7, symbol=40001),
        Reduce(1, 2, owner=7, symbol=40000),
        Cancel(1, owner=7, symbol=40001),
    ]
    assert list(file.units.symbols) == [40001, 40000]
    assert (file.rules, file.is_fill.sum()) == (Rules.preset("exchange-core"), 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("WARMUP,PLACE_ORDER,1,1,1,1,BID,GTC,1", "phase 'WARMUP'"),
        ("FILL,PLACE_ORDER,1,1,1,1,BID,null,1", "order_type 'null' must be GTC"),
        ("FILL,MOVE_ORDER,1,1,1,0,BID,IOC,1", "order_type 'IOC' must be null"),
        ("FILL,MOVE_ORDER,1,1,1,4,BID,null,1", "size '4' must be 0"),
        ("FILL,CANCEL_ORDER,1,1,4,0,BID,null,1", "price '4' must be 0"),
        ("FILL,PLACE_ORDER,1,1,1.5,1,BID,GTC,1", "price '1.5' must be a whole number"),
        ("FILL,PLACE_ORDER,1,X,1,1,BID,GTC,1", "symbol 'X' is not a number"),
        ("FILL,PLACE_ORDER,1,1,1,1,BID,GTC,", "uid is empty"),
    ],
)
def test_a_bad_exchange_core_row(read, row, cause):
    with pytest.raises(InputError, match=f"orders:2: {cause}"):
        read(CORE + row)


def test_an_exchange_core_csv_that_lost_a_column_is_not_read_as_plain_orders(read):
    with pytest.raises(InputError, match="orders:1: no command column"):
        read(CORE.replace("command,", "") + "FILL,1,1,0,0,BID,null,1")
