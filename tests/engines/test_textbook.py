import subprocess
import sys

import pytest

from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.model import Cancel, Cancelled, Cause, Order, Side, Trade
from twinbook.engines.rules import Rules


def sell(id, qty, price=100, **rest):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **rest)


def buy(id, qty, price=100, **rest):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **rest)


def ending(engine, flow):
    """The last command's events, and the sells that are left as (id, qty)."""
    book = engine(Rules(self_trade="cancel_taker"))
    events = list(book.run(flow)[-1].events)
    return events, [(order.id, order.qty) for order in book.orders(Side.SELL)]


# For each fault: a flow, its right ending, and the fault's ending.
EXPOSURES = {
    "level-removed-early": (
        [sell(1, 5), sell(2, 7), Cancel(1)],
        ([Cancelled(1, 5, Cause.CANCEL)], [(2, 7)]),
        ([Cancelled(1, 5, Cause.CANCEL)], []),
    ),
    "partial-fill-loses-place": (
        [sell(1, 5), sell(2, 7), buy(3, 2)],
        ([Trade(3, 1, 100, 2)], [(1, 3), (2, 7)]),
        ([Trade(3, 1, 100, 2)], [(2, 7), (1, 3)]),
    ),
    "wrong-remainder": (
        [sell(1, 5), buy(2, 2)],
        ([Trade(2, 1, 100, 2)], [(1, 3)]),
        ([Trade(2, 1, 100, 2)], [(1, 2)]),
    ),
    "self-trade-unchecked": (
        [sell(1, 5, owner=9), buy(2, 5, owner=9)],
        ([Cancelled(2, 5, Cause.SELF_TRADE)], [(1, 5)]),
        ([Trade(2, 1, 100, 5)], []),
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_short_flow_exposes_the_fault(name):
    flow, right, wrong = EXPOSURES[name]
    assert right != wrong
    assert ending(TextbookBook, flow) == right
    assert ending(FAULTS[name], flow) == wrong


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_describes_itself(name):
    assert FAULTS[name].__doc__.splitlines()[0].endswith(".")


def test_the_faults_load_without_numba():
    script = "import sys, twinbook.engines.faults; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
