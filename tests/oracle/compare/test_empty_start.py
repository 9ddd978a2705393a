"""A book that is not empty at the start is reported as that, and an empty one never is."""

import runpy
import sys
from pathlib import Path

import pytest

from twinbook.engines import Flow, Order, Rules, load_engine
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.oracle import Comparison, EngineValidator
from twinbook.oracle.compare.empty_start import require_empty_start

EXAMPLES = Path(__file__).parents[3] / "examples"
SimpleBook = runpy.run_path(str(EXAMPLES / "python/simple_book.py"))["SimpleBook"]
NOT_EMPTY = "the book was not empty at the start"


def adapter(make_book=SimpleBook, shows_orders=True, **methods):
    def orders(self, is_buy):
        side = self.book.ladder(is_buy)
        return [(o.order_id, o.price, o.size) for p in side.prices for o in side.queues[p]]

    class Adapter:
        reports = {"trade": "maker price qty"}  # noqa: RUF012

        def __init__(self):
            self.book = make_book()

        def add_order(self, id, is_buy, price, qty):
            return self.book.submit(id, is_buy, price, qty)

    return type("Local", (Adapter,), {"orders": orders if shows_orders else None, **methods})


def seeded():
    book = SimpleBook()
    book.submit(9001, False, 150, 30)
    return book


@pytest.mark.parametrize("shows_orders", [True, False])
@pytest.mark.parametrize("rules", [None, Rules()], ids=["probed", "not probed"])
@pytest.mark.parametrize("is_shared", [True, False])
def test_a_search_stops_and_saves_no_case(tmp_path, shows_orders, rules, is_shared):
    book = SimpleBook()
    engine = adapter((lambda: book) if is_shared else seeded, shows_orders)
    settings = Settings(engine=engine, cases=tmp_path, rules=rules, seed=1)
    with pytest.raises(InputError, match=NOT_EMPTY) as error, Harness(settings) as harness:
        Searcher(harness).search(range(40), 600)
    assert is_shared or "#9001 sell" in str(error.value)
    assert "__init__" in str(error.value)
    assert not list(tmp_path.glob("*.json"))


@pytest.mark.parametrize(
    ("shows_orders", "seen"),
    [(True, "it held: #9001 sell 30 @ 150"), (False, "a buy traded with: #9001 sell 2 @ 150")],
)
def test_the_validator_says_what_was_in_the_book(shows_orders, seen):
    validator = EngineValidator("XYZ", engine=adapter(seeded, shows_orders)())
    with pytest.raises(InputError, match=seen):
        validator.add_order(Order(id=1, side="buy", price=200, qty=2))


def test_a_best_price_at_the_start_is_proved_by_trading_with_it():
    def best_price(self, is_buy):
        return next(iter(self.book.ladder(is_buy).prices), None)

    validator = EngineValidator(engine=adapter(seeded, False, best_price=best_price))
    with pytest.raises(InputError, match="a buy traded with: #9001 sell 1 @ 150"):
        validator.add_order(Order(id=1, side="buy", price=5, qty=2))


def test_a_server_whose_reset_keeps_the_orders(twinbook, tmp_path):
    source = (EXAMPLES / "stdio/server.py").read_text()
    source = source.replace("book = SimpleBook()", 'book = globals().get("book") or SimpleBook()')
    source = source.replace("Path(__file__).parents[1]", f"Path({str(EXAMPLES)!r})")
    (tmp_path / "server.py").write_text(source)
    run = twinbook("probe", f"--engine=exec:{sys.executable} server.py")
    assert run.status == 2
    assert NOT_EMPTY in run.err
    assert "A reset must remove" in run.err


def test_a_shared_table_of_ids_is_not_called_a_book_with_orders(twinbook, tmp_path):
    (tmp_path / "shared.py").write_text(
        f"import sys\nsys.path.insert(0, {str(EXAMPLES / 'python')!r})\n"
        "from adapter import Adapter\n"
        "class Shared(Adapter):\n"
        "    def __init__(self, ids={}):\n"
        "        super().__init__()\n"
        "        self.book._by_id = ids\n"
    )
    run = twinbook("probe", "--engine=shared.py:Shared")
    assert run.status == 2
    assert "did not start afresh" in run.err


@pytest.mark.parametrize(
    "methods",
    [
        {"best_price": lambda self, side: 100},
        {"levels": lambda self, side: [(0, 0, 0), (100, 0, 0)]},
        {"side_total": lambda self, side: (1, 1)},
        {"add_order": lambda self, id, side, price, qty: [(id, price, qty)]},
        {"add_order": lambda self, id, side, price, qty: [(0, 0, qty)]},
        {"orders": lambda self, side: 1 / 0},
    ],
)
def test_a_wrong_answer_about_an_empty_book_stays_a_finding(methods):
    order, engine = Order(id=1, side="buy", price=100, qty=2), adapter(**methods)
    require_empty_start(Comparison(load_engine(engine)), Rules(), Flow.of([order]))
    assert not EngineValidator(engine=engine).add_order(order).passed
