"""What the fuzzer is measured against: plain uniform random limit orders."""

import itertools
from collections.abc import Iterator

import numpy as np

from twinbook.engines.compiled.records import zeroed
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules, SelfTrade

# If self-trades were allowed, the traders would count for nothing.
RULES = Rules(self_trade=SelfTrade.CANCEL_TAKER)
_RANGES = {"owner": (1, 10), "side": (0, 1), "price": (9_900, 10_100), "qty": (1, 1_000)}
_FIRST_LENGTH = 200


def uniform_flows(seed: int) -> Iterator[Flow]:
    """Each is twice as long as the last, so that both shallow and deep faults have a chance."""
    rng = np.random.default_rng(seed)
    for doublings in itertools.count():
        rows = zeroed(CommandRow, _FIRST_LENGTH << doublings)
        rows["id"] = np.arange(1, len(rows) + 1)
        rows["has_price"] = rows["has_owner"] = True
        for name, (low, high) in _RANGES.items():
            rows[name] = rng.integers(low, high, len(rows), endpoint=True)
        yield Flow(rows)
