"""The validator's shortcut must never change what a comparison finds."""

import numpy as np
import pytest

from twinbook.engines import Limits, Rules
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.scope import EVERY_FIELD, Scope
from twinbook.engines.model.transcript import Transcript
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.projection import Projection
from twinbook.oracle.compare.quick_projection import QuickProjection


def spoiled(said, rng):
    """With one value changed, or one row lost or doubled."""
    table = rng.choice([name for name, rows in said._asdict().items() if len(rows)])
    rows = getattr(said, table).copy()
    row = rng.integers(len(rows))
    if table == "reasons":
        rows[row] = (rows[row] + 1) % 3
    elif rng.random() < 0.3:
        rows = np.repeat(rows, np.where(np.arange(len(rows)) == row, rng.choice([0, 2]), 1))
    else:
        rows[rng.choice(rows.dtype.names)][row] ^= 1
    return Transcript(**said._asdict() | {table: rows})


@pytest.mark.parametrize("seed", range(30))
def test_it_finds_just_what_the_full_cut_does(seed):
    rng = np.random.default_rng(seed)
    names = [*sorted(EVERY_FIELD), "trade", "cancelled", "order", "level"]
    scope = Scope(limits=Limits(ignore=rng.choice(names, 1 + seed % 6).tolist()))
    flow = Schedule(seed, Rules(), ["all-types"]).stream(0).flow[:40]
    expected = FastDriver().play(flow, np.ones(len(flow), np.bool_))
    full, quick = Projection(scope), QuickProjection(scope)
    assert quick.cut(expected, expected)[0] is expected
    found = 0
    for actual in (spoiled(expected, rng) for _ in range(100)):
        difference = first_difference(*full.cut(expected, actual))
        assert first_difference(*quick.cut(expected, actual)) == difference
        found += difference is not None
    assert found > 20
