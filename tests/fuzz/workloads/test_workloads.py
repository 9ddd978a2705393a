"""The standard workloads, generated again and held to golden_data/."""

import gzip
import hashlib
import json
from pathlib import Path

import attrs
import numpy as np
import pytest

from twinbook.bench.speed.measuring import kinds_of
from twinbook.engines import Cancel, Flow, Limits, Move, Order, Reduce, Replace, Rules, Side
from twinbook.engines.compiled.interpreter import interpreted
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.loading import load_engine
from twinbook.engines.model.transcript import rows_at
from twinbook.fuzz.workloads import csv_form, java_random as java, spot
from twinbook.fuzz.workloads.exchange_core import DATASETS, RULES, Parameters, Workload
from twinbook.fuzz.workloads.translation import Translator
from twinbook.oracle.compare.comparison import Comparison

GOLDEN = Path(__file__).parents[3] / "golden_data"
EXCHANGE_CORE = json.loads((GOLDEN / "exchange_core.json").read_text())["datasets"]
SPOT = json.loads((GOLDEN / "spot_exchange.json").read_text())["sha256"]


def sha256(blocks):
    return hashlib.sha256(b"".join(blocks)).hexdigest()


def first_wrong_rows(blocks, digest):
    """None if the file has this digest, or else the thousand rows in which it first goes wrong."""
    text = b"".join(blocks)
    if sha256([text]) == digest:
        return None
    rows = text.splitlines(True)[1:]
    for number, due in enumerate((GOLDEN / "blocks" / f"{digest[:12]}.txt").read_text().split()):
        if not sha256(rows[1000 * number :][:1000]).startswith(due):
            return f"rows {1000 * number + 1} to {1000 * number + 1000}"
    return "the header, or rows past the end"


def workload(name):
    return Workload(Parameters(**EXCHANGE_CORE[name]["parameters"]))


DOUBLE, LONG, BOOLEAN = -1, -2, -3
BOUNDS = {"nextDouble": DOUBLE, "nextLong": LONG, "nextBoolean": BOOLEAN, "nextInt": 0}


@kernel
def draw(randoms, bound):
    random = randoms[0]
    if bound == DOUBLE:
        return 0, java.next_double(random)
    if bound == LONG:
        return java.next_long(random), 0.0
    if bound == BOOLEAN:
        return int(java.next_bool(random)), 0.0
    return java.next_int(random, bound) if bound else java.next_bits(random, 32), 0.0


@pytest.mark.parametrize(
    "draw", [draw, interpreted(draw.function)], ids=["compiled", "interpreted"]
)
def test_java_random_draw_for_draw(draw):
    for seed, methods in json.loads((GOLDEN / "java_random.json").read_text())["seeds"].items():
        for method, due in methods.items():
            randoms, is_double = java.java_random(int(seed)), method == "nextDouble"
            bound = BOUNDS[method] if method in BOUNDS else int(method.removeprefix("nextInt_"))
            drawn = [draw(randoms, bound)[is_double] for _ in due]
            assert drawn == (list(map(float.fromhex, due)) if is_double else due), (seed, method)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.boundscheck] * (golden["rows"] < 10**6))
        for name, golden in EXCHANGE_CORE.items()
    ],
)
def test_commands_and_user_files(name):
    golden, made = EXCHANGE_CORE[name], workload(name)
    commands, digests = made.commands(), golden["sha256"]
    assert first_wrong_rows(csv_form.command_blocks(commands), digests["commands"]) is None
    assert (len(commands.flow), commands.is_fill.sum()) == (golden["rows"], golden["fill_rows"])
    counts = {kind: (mask & ~commands.is_fill).sum() for kind, mask in kinds_of(commands.flow.rows)}
    assert {kind: counts[kind] for kind in golden["kinds"]} == golden["kinds"]
    if "merged" in digests:
        merged = csv_form.command_blocks(made.commands("interleaved"))
        assert first_wrong_rows(merged, digests["merged"]) is None
    files = {
        "users2currencies": csv_form.currency_lines,
        "uids_for_symbol": csv_form.user_lines,
        "symbols": csv_form.symbol_lines,
    }
    for file in files.keys() & digests.keys():
        assert sha256(files[file](made)) == digests[file]


def test_the_named_datasets_are_the_published_ones():
    for name, key in (
        ("single-pair-margin", "margin_3m"),
        ("single-pair-exchange", "exchange_3m"),
        ("medium", "medium"),
    ):
        published = workload(key).parameters
        assert DATASETS[name] == attrs.evolve(published, currencies=tuple(published.currencies))


@pytest.mark.parametrize("name", [name for name in EXCHANGE_CORE if not name.startswith("margin")])
def test_both_engines_give_the_published_trades_and_book(name):
    """The margin datasets have the same commands as the exchange ones."""
    golden, flow = EXCHANGE_CORE[name], workload(name).commands().flow
    comparison, trades = Comparison(load_engine("fast")), []
    comparison.reset(RULES)
    for played in comparison.rounds(flow):
        assert played.divergence is None
        events = played.actual.events[played.actual.events["kind"] == 0]
        symbols = np.array(flow.symbols)[played.flow.rows["symbol"][events["step"]]].tolist()
        rows = events[["id", "maker", "price", "qty"]].tolist()
        trades += [
            b"%d,%d,%d,%d,%d\n" % (symbol, *row) for symbol, row in zip(symbols, rows, strict=True)
        ]
    orders = rows_at(played.actual.orders, len(played.flow) - 1)
    orders = orders[np.argsort(orders["lane"] ^ 1, kind="stable")].tolist()
    book = [
        b"%d,%s,%d,%d,%d,%d\n" % (flow.symbols[lane // 2], [b"BID", b"ASK"][lane % 2], *rest)
        for _, lane, *rest, _ in orders
    ]
    assert (len(trades), len(book)) == (golden["trades"], golden["resting"])
    assert (sha256(trades), sha256(book)) == (golden["sha256"]["trades"], golden["sha256"]["book"])


@pytest.mark.parametrize("name", SPOT)
def test_spot_files(name):
    assert first_wrong_rows(spot.spot_lines(spot.spot_rows(name)), SPOT[name]) is None


def test_a_mismatch_is_pointed_to():
    commands = workload("exchange_10k").commands()
    commands.flow.rows["qty"][4321] += 1
    digest = EXCHANGE_CORE["exchange_10k"]["sha256"]["commands"]
    assert first_wrong_rows(csv_form.command_blocks(commands), digest) == "rows 4001 to 5000"


@pytest.mark.parametrize("pair", ["margin", "exchange"])
def test_generate_writes_the_golden_files(twinbook, data, pair):
    name = f"golden_single_pair_{pair}"
    assert (
        twinbook(
            "generate", f"single-pair-{pair}", "--commands=10000", "--users", f"--out={name}.csv"
        ).status
        == 0
    )
    for addition in ("", "_users2currencies", "_uids_for_symbol"):
        file = f"{name}{addition}.csv"
        assert Path(file).read_bytes() == (data / "exchange-core" / file).read_bytes()


def test_a_generated_file_replays(twinbook):
    from twinbook.engines.formats.reader import read_flow

    twinbook("generate", "spot-cancel", "--commands=500", "--seed=3", "--out=spot.csv.gz")
    assert gzip.decompress(Path("spot.csv.gz").read_bytes()).startswith(b"order_id,")
    assert list(read_flow("spot.csv.gz").flow) == list(
        spot.spot_flow(spot.spot_rows("spot-cancel", 3, 500))
    )
    twinbook("generate", "single-pair-margin", "--commands=500", "--avalanche", "--out=pair.csv")
    assert twinbook("replay", "pair.csv", "--json").json()["commands"] == 1500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tiny", "--out=x"], "no dataset named 'tiny'"),
        (["spot-cancel", "--out=x", "--avalanche"], "no avalanche mode"),
        (["spot-cancel", "--out=no/x"], "no/x: cannot write it"),
    ],
)
def test_generate_refuses_in_words(twinbook, arguments, message):
    run = twinbook("generate", *arguments)
    assert (run.status, message in run.err) == (2, True)


def test_translation_uses_only_what_an_engine_has():
    def order(id, side, **terms):
        return Order(id=id, side=side, **terms)

    flow = [
        order(1, Side.SELL, price=10, qty=9, owner=4),
        Move(1, 11, owner=4),
        Reduce(1, 2),
        order(2, Side.BUY, qty=1, tif="fok", budget=10),
        order(3, Side.BUY, qty=1, tif="fok", budget=11),
        Reduce(1, 6),
    ]
    limits = Limits(max_price=99, without=["owner", "move", "reduce", "fok", "budget", "market"])
    assert list(Translator(limits).translate(Flow.of(flow), Rules()).flow) == [
        order(1, Side.SELL, price=10, qty=9),
        Replace(1, 11, 9),
        Replace(1, 11, 7),
        order(3, Side.BUY, price=99, qty=1, tif="ioc"),
        Cancel(1),
    ]
