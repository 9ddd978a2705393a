"""The order in which exchange-core merges its symbols' flows."""

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Table
from twinbook.fuzz.workloads.java_random import JavaRandom, java_random, next_double

Indexes = NDArray[np.int64]
_MISSES_BEFORE_REWEIGHING = 3


@kernel
def _emit(
    randoms: Table[JavaRandom],
    totals: NDArray[np.float64],
    nexts: Indexes,
    ends: Indexes,
    order: Indexes,
) -> int:
    """Fill `order` until symbols come up empty too often, and give how much of it was filled."""
    emitted = misses = 0
    while misses < _MISSES_BEFORE_REWEIGHING:
        draw, symbol, high = next_double(randoms[0]), 0, len(totals) - 1
        while symbol < high:
            middle = (symbol + high) // 2
            symbol, high = (symbol, middle) if totals[middle] > draw else (middle + 1, high)
        if nexts[symbol] == ends[symbol]:
            misses += 1
        else:
            order[emitted] = nexts[symbol]
            nexts[symbol] += 1
            emitted, misses = emitted + 1, 0
    return emitted


def merged_order(ids: Indexes, starts: Indexes, counts: Indexes, seed: int) -> Indexes:
    """The indexes of one phase's commands, merged. Each symbol has `counts` from its `starts`."""
    buckets = 16
    while len(ids) > 0.75 * buckets:
        buckets *= 2
    # The order in which a Java HashMap would list them.
    listed = np.argsort((ids ^ ids >> 16) % buckets, kind="stable")
    nexts, ends = starts[listed], (starts + counts)[listed]
    random, order, emitted = java_random(seed), np.empty(counts.sum(), np.int64), 0
    while emitted < len(order):
        left = ends - nexts
        emitted += _emit(random, np.cumsum(left / left.sum()), nexts, ends, order[emitted:])
        nexts, ends = nexts[nexts < ends], ends[nexts < ends]
    return order
