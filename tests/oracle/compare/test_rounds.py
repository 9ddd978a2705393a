"""A round ends early when its snapshots grow large, and nothing goes uncompared for that."""

import pytest

from twinbook.engines import Flow, Order, Rules, Side
from twinbook.engines.loading import load_engine
from twinbook.oracle.compare.comparison import Comparison

pytestmark = pytest.mark.boundscheck

DEPTH, MOST_ROWS = 100, 5000
BUILDING = [Order(id=id, side=Side.BUY, price=id, qty=1) for id in range(1, DEPTH + 1)]
MISSING = [Order(id=1000, side=Side.SELL, price=1000, qty=1, tif="ioc")] * 1500


@pytest.mark.parametrize("hurried", [False, True], ids=["twin", "fast book"])
def test_every_command_is_in_one_round_and_no_round_is_large(hurried):
    comparison = Comparison(load_engine("reference"))
    comparison.reset(Rules(), hurried)
    starts, ends = [], [0]
    for played in comparison.rounds(Flow.of(BUILDING + MISSING), most_rows=MOST_ROWS):
        assert played.divergence is None
        assert played.snapshots.all()
        assert len(played.flow) == len(played.actual.reasons) == len(played.snapshots)
        assert len(played.expected.orders) < 2 * MOST_ROWS + 2 * DEPTH
        starts.append(played.start)
        ends.append(played.start + len(played.flow))
    assert [*starts, len(BUILDING + MISSING)] == ends


def test_a_fault_in_a_later_round_is_found_at_its_own_step():
    comparison = Comparison(load_engine("fault:equal-price-no-cross"))
    comparison.reset(Rules())
    flow = Flow.of([*BUILDING, *MISSING[:200], Order(id=1001, side=Side.SELL, price=DEPTH, qty=1)])
    *earlier, found = (each.divergence for each in comparison.rounds(flow, most_rows=MOST_ROWS))
    assert earlier
    assert not any(earlier)
    assert found.step == found.suspect_from == len(flow) - 1
