"""Each invariant is tripped by a planted fault in an otherwise right transcript."""

import numpy as np
import pytest

from twinbook.engines import Cancel, Clock, Flow, Order, Rules, Side
from twinbook.engines.model.transcript import Transcript
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.invariants.auditor import Auditor

pytestmark = pytest.mark.boundscheck

FLOW = [
    Order(id=1, side=Side.SELL, price=100, qty=5),
    Order(id=2, side=Side.SELL, price=100, qty=5),
    Order(id=3, side=Side.BUY, price=90, qty=5),
    Order(id=4, side=Side.BUY, price=101, qty=2),
    Cancel(3),
]


def audit(damage, told=None, flow=FLOW):
    """What the auditor makes of a flow's transcript, damaged, if told that it came from `told`."""
    snapshots = np.ones(len(flow), bool)
    said = Transcript(*(table.copy() for table in ReferenceDriver().play(Flow.of(flow), snapshots)))
    broken = Auditor().audit(Flow.of(told or flow), snapshots, damage(said) or said)
    return broken and tuple(broken)


def setting(table, row, **values):
    def damage(said):
        for column, value in values.items():
            getattr(said, table)[column][row] = value

    return damage


def without(table, row):
    return lambda said: said._replace(**{table: np.delete(getattr(said, table), row)})


def with_ghost(table, **values):
    def damage(said):
        rows = getattr(said, table)
        rows = np.insert(rows, len(rows) - 1, rows[-1])
        for column, value in values.items():
            rows[column][-2] = value
        return said._replace(**{table: rows})

    return damage


def test_a_right_transcript_passes():
    assert audit(lambda said: None) is None


@pytest.mark.parametrize(
    ("damage", "step", "words"),
    [
        (lambda said: said.reasons.put(3, 1), 3, "a rejected command has events"),
        (setting("events", 0, qty=0), 3, "an event of order 1 has quantity 0"),
        (setting("events", 0, price=99), 3, "order 1 traded at 99, outside its limit of 100"),
        (setting("events", 0, price=102), 3, "order 4 traded at 102, outside its limit of 101"),
        (setting("events", 0, maker=9), 3, "order 9 was acted on, but is not live"),
        (setting("events", 0, maker=3, price=90), 3, "order 4 traded with an order of its own side"),
        (setting("events", 0, qty=3), 3, "order 4 gave up 3 with only 2 left"),
        (without("events", 1), 4, "order 3 rests with 0, but what entered, less traded and cancelled, is 5"),
        (setting("orders", 0, qty=0), 0, "order 1 rests with quantity 0"),
        (setting("orders", 0, qty=6), 0, "order 1 rests with 6, but what entered, less traded and cancelled, is 5"),
        (setting("orders", 0, price=6), 0, "order 1 rests as a sell at 6, which is not how it entered"),
        (setting("orders", 2, id=1), 1, "id 1 rests twice"),
        (setting("levels", 0, total=4), 0, "sell level 100 has total 4, but its orders add up to 5"),
        (setting("levels", 0, count=2), 0, "sell level 100 has count 2, but 1 orders"),
        (without("levels", 0), 0, "sell level 100 has total 0, but its orders add up to 5"),
        (setting("totals", 0, total=4), 0, "the sell side has total 4, but its orders add up to 5"),
        (setting("totals", 0, count=4), 0, "the sell side has count 4, but 1 orders"),
        (without("totals", 0), 0, "the sell side has total 0, but its orders add up to 5"),
        (with_ghost("totals", lane=0), 4, "the buy side has total 8, but its orders add up to 0"),
        (setting("bests", 0, price=4), 0, "the best sell price is not that of the best sell order"),
        (with_ghost("bests", lane=0), 4, "the best buy price is not that of the best buy order"),
    ],
)  # fmt: skip
def test_damage_is_noticed(damage, step, words):
    assert audit(damage) == (step, words)


def test_a_locked_book_is_noticed():
    told = [*FLOW[:2], Order(id=3, side=Side.BUY, price=100, qty=5), *FLOW[3:]]

    def lock(said):
        said.orders["price"][3] = said.bests["price"][2] = 100

    assert audit(lock, told) == (2, "the book is crossed or locked: bid 100, ask 100")


def test_an_accepted_duplicate_is_noticed_without_a_look():
    assert audit(lambda said: None, [FLOW[0], FLOW[0], *FLOW[2:]]) == (1, "id 1 rests twice")


def test_the_ledger_survives_growing():
    auditor, reference = Auditor(), ReferenceDriver()
    auditor.reset(Rules())
    for start in range(0, 5000, 500):
        flow = Flow.of(
            Order(id=n, side=Side.BUY, price=1, qty=2) for n in range(start, start + 500)
        )
        snapshots = np.arange(500) == 499
        said = reference.play(flow, snapshots)
        if start == 4500:
            said.orders["qty"][0] = 1
        broken = auditor.audit(flow, snapshots, said)
        assert bool(broken) == (start == 4500)
    assert broken.description.startswith("order 0 rests with 1")


ADVANCED = [
    Order(id=1, side=Side.SELL, price=100, qty=5, display=2, expires=3, symbol="B"),
    Order(id=1, side=Side.BUY, qty=4, stop=100),
    Order(id=2, side=Side.SELL, price=100, qty=9),
    Order(id=3, side=Side.BUY, qty=1),
    Clock(3),
]


@pytest.mark.parametrize(
    ("damage", "step", "words"),
    [
        (setting("orders", 0, hidden=5), 0, "order 1 hides 5 of its 5"),
        (setting("orders", 0, hidden=-1), 0, "order 1 hides -1 of its 5"),
        (setting("waiting", 0, qty=3), 1, "stop 1 waits with 3, but it should have 4 left"),
        (
            setting("waiting", 1, id=2, qty=9, lane=3),
            2,
            "order 2 waits as a sell stop, but is not one",
        ),
        (without("waiting", 1), 2, "order 1 rests with 0"),
        (with_ghost("waiting"), 2, "id 1 rests twice"),
        (setting("events", 1, qty=5), 3, "order 1 gave up 5 with only 4 left"),
        (setting("events", 2, maker=1), 4, "order 1 was acted on, but is not live"),
    ],
)
def test_the_advanced_order_types_are_audited(damage, step, words):
    assert audit(lambda said: None, flow=ADVANCED) is None
    found = audit(damage, flow=ADVANCED)
    assert found[0] == step
    assert words in found[1]


@pytest.mark.parametrize("table", ["orders", "levels", "bests", "totals", "waiting"])
@pytest.mark.parametrize("flow", [FLOW, ADVANCED], ids=["plain", "advanced"])
def test_the_quick_check_passes_no_snapshot_with_a_wrong_or_missing_number(table, flow):
    said = ReferenceDriver().play(Flow.of(flow), np.ones(len(flow), bool))
    rows = getattr(said, table).copy()
    # The ledger does not know these.
    columns = set(rows.dtype.names) - {"owner", "hidden", "stop"}
    for row in range(len(rows)):
        assert audit(without(table, row), flow=flow), row
        for column in columns:
            for bit in (0,) if column == "lane" else (0, 1, 16):
                wrong = {column: rows[column][row] ^ 1 << bit}
                assert audit(setting(table, row, **wrong), flow=flow), (row, wrong)


def test_two_orders_that_swap_their_sizes_are_noticed():
    def swap(said):
        said.orders["qty"][-2:] = said.orders["qty"][:-3:-1].copy()

    assert audit(swap)[1].startswith("order 1 rests with 5, but")
