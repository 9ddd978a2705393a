"""For each planted fault, the shortest flow known to expose it, worked out from its source."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
)
from twinbook.engines.model.rules import Allocation, ReplacePriority, Rules, SelfTrade
from twinbook.oracle.examples.notation import buy, sell


class Exposure(NamedTuple):
    """A flow that goes wrong at its last command."""

    commands: Sequence[Command]
    rules: Rules


def _queue(orders: int) -> list[Order]:
    return [sell(id, 1, 1) for id in range(1, orders + 1)]


def _ladder(levels: int) -> list[Order]:
    return [sell(id, id, 1) for id in range(1, levels + 1)]


def _sweep(makers: int) -> list[Order]:
    return [*_queue(makers), buy(0, 1, makers)]


def _relay(orders: int) -> list[Order]:
    """Each order fills the one before it, and rests in its place."""
    return [(sell if id % 2 else buy)(id, 1, min(id, 2)) for id in range(1, orders + 1)]


def _cascade(stops: int) -> list[Order]:
    """Each order trades with what is left of the one before, at a price that fires the next."""
    prices = [stops + 3 + (id + 1 if id % 2 else -id - 1) for id in range(stops + 2)]
    waiting = [
        (buy if id % 2 else sell)(id, prices[id], 2, stop=prices[id - 2])
        for id in range(2, stops + 2)
    ]
    return [*waiting, sell(0, prices[0], 1), buy(1, prices[1], 2)]


_SHORT: dict[str, Sequence[Command]] = {
    "trade-at-taker-price": [sell(1, 1, 1), buy(2, 2, 1)],
    "trade-at-sell-price": [buy(1, 2, 1), sell(2, 1, 1)],
    "trade-at-buy-price": [sell(1, 1, 1), buy(2, 2, 1)],
    "trade-at-midpoint": [sell(1, 1, 1), buy(2, 3, 1)],
    "maker-chosen-by-id": [sell(2, 1, 1), buy(1, 2, 1)],
    "level-removed-early": [*_queue(2), Cancel(1)],
    "trades-through-limit": [*_ladder(2), buy(3, 1, 2)],
    "equal-price-no-cross": _sweep(1),
    "worst-price-first": _ladder(2),
    "arrival-beats-price": [sell(1, 2, 1), sell(2, 1, 1), buy(3, 2, 1)],
    "sweep-skips-level": [*_ladder(2), buy(3, 2, 2)],
    "sweep-stops-early": [*_ladder(2), buy(3, 2, 2)],
    "remainder-lost": [sell(1, 1, 1), buy(2, 1, 2)],
    "empty-side-crash": [sell(1, 1, 1), buy(2, 1, 2)],
    "newest-first": [*_queue(2), buy(3, 1, 1)],
    "unstable-ties": _queue(13),
    "clock-as-tiebreak": _queue(2),
    "cancel-reorders-queue": [*_queue(3), Cancel(1)],
    "partial-fill-loses-place": [sell(1, 1, 2), sell(2, 1, 1), buy(3, 1, 1)],
    "same-price-orders-collide": _queue(2),
    "nondeterministic-output": _queue(2),
    "wrong-remainder": [sell(1, 1, 3), buy(2, 1, 1)],
    "maker-not-reduced": [sell(1, 1, 2), buy(2, 1, 1)],
    "partial-maker-dropped": [sell(1, 1, 2), buy(2, 1, 1)],
    "wrong-fill-size": [sell(1, 1, 1), sell(2, 1, 2), buy(3, 1, 2)],
    "zero-size-trade": [*_queue(2), buy(3, 1, 1)],
    "exact-fill-mishandled": _sweep(1),
    "fill-not-reported": _sweep(1),
    "filled-id-still-live": [*_sweep(1), Cancel(1)],
    "cancelled-id-still-live": [sell(1, 1, 1), Cancel(1), Cancel(1)],
    "unknown-id-not-rejected": [Cancel(1)],
    "cancel-misses": [*_queue(2), Cancel(2)],
    "removal-takes-neighbours": [*_queue(3), Cancel(2)],
    "id-reuse-breaks": [sell(1, 1, 1), Cancel(1), sell(1, 1, 1)],
    "duplicate-live-id": [sell(1, 1, 1), sell(1, 1, 1)],
    "id-range-assumed": [sell(2**20 + 1, 1, 1), Cancel(2**20 + 1)],
    "id-truncated": [sell(1, 1, 1), Cancel(2**32 + 1)],
    "old-id-dropped": [sell(10_001, 1, 1), sell(1, 1, 1)],
    "container-delete-corrupts": [sell(1, 1, 1), sell(4097, 1, 1), Cancel(1), Cancel(4097)],
    "self-trade-unchecked": [sell(1, 1, 1, owner=1), buy(2, 1, 1, owner=1)],
    "modify-does-not-match": [sell(1, 2, 1), buy(2, 1, 1), Move(2, 2)],
    "modify-wrong-size": [sell(1, 1, 2), buy(2, 1, 1), Replace(1, 1, 2)],
    "ioc-remainder-rests": [sell(1, 1, 1, tif="ioc")],
    "fok-wrongly-killed": [*_ladder(2), buy(3, 2, 2, tif="fok")],
    "fok-tolerance": [sell(1, 1, 10**6 - 1), buy(2, 1, 10**6, tif="fok")],
    "min-qty-counts-one-level": [*_ladder(2), buy(3, 2, 2, min_qty=2)],
    "min-qty-kills-passive-order": [sell(1, 1, 1, min_qty=1)],
    "self-deadlock": [sell(1, 1, 1), buy(2, 1, 2, tif="ioc")],
    "stale-best-after-cancel": [*_ladder(2), Cancel(1)],
    "stale-best-after-fill": [*_ladder(2), buy(3, 1, 1)],
    "depth-drifts-on-fill": [sell(1, 1, 3), buy(2, 1, 1)],
    "depth-drifts-on-cancel": [*_queue(2), Cancel(2)],
    "depth-view-garbled": [sell(1, 2, 1), sell(2, 1, 1)],
    "price-out-of-band": [sell(1, 100_001, 1)],
    "price-wraps": [sell(1, 65_536, 1)],
    "distinct-prices-alias": [sell(1, 1, 1), sell(2, 257, 1)],
    "float-prices-alias": [sell(1, 2**53, 1), sell(2, 2**53 + 1, 1)],
    "hidden-stranded-by-self-trade": [sell(1, 1, 2, display=1, owner=1), buy(2, 1, 1, owner=1)],
    "fok-ignores-hidden": [sell(1, 1, 2, display=1), buy(2, 1, 2, tif="fok")],
    "fok-counts-hidden-out-of-reach": [
        sell(1, 1, 2, display=1),
        sell(2, 1, 1, owner=1),
        buy(3, 1, 2, tif="fok", owner=1),
    ],
    "reduce-takes-shown-first": [sell(1, 1, 3, display=2), Reduce(1, 1)],
    "replace-tops-up-iceberg": [sell(1, 1, 1, display=2), Replace(1, 1, 2)],
    "stops-do-not-chain": _cascade(2),
    "stop-needs-trade-through": [*_sweep(1), buy(2, 1, 1, stop=1)],
    "stop-price-used-as-limit": [buy(2, 2, 1, stop=1), *_sweep(1)],
    "fired-stop-waits-again": [
        sell(1, 1, 1, stop=1),
        sell(2, 1, 1, stop=1),
        sell(3, 1, 1),
        buy(4, 2, 2),
    ],
    "clear-forgets-last-trade": [*_sweep(1), Clear(), buy(2, 1, 1, stop=1)],
    "expiry-off-by-one": [sell(1, 1, 1, expires=1), Clock(1)],
    "replace-loses-expiry": [sell(1, 1, 1, expires=1), Move(1, 1), Clock(1)],
    "expiry-hits-reused-id": [sell(1, 1, 1, expires=1), Cancel(1), sell(1, 1, 1), Clock(1)],
    "expiry-in-time-order": [sell(1, 1, 1, expires=2), sell(2, 1, 1, expires=1), Clock(2)],
    "waiting-stop-never-expires": [sell(1, 1, 1, stop=1, expires=1), Clock(1)],
    "leftover-to-largest": [sell(1, 1, 1), sell(2, 1, 2), buy(3, 1, 1)],
    "leftover-all-to-first": [*(sell(id, 1, 2) for id in (1, 2, 3)), buy(4, 1, 2)],
    "share-in-floats": [sell(1, 1, 2**54 + 2), buy(2, 1, 2**54 + 2)],
    "share-goes-to-own-order": [
        sell(1, 1, 1, owner=1),
        sell(2, 1, 1, owner=1),
        buy(3, 1, 1, owner=1),
    ],
    "taker-and-maker-swapped": [sell(1, 1, 1), buy(2, 1, 1)],
}

LONG: dict[str, Callable[[], Sequence[Command]]] = {
    "id-counter-wraps": lambda: [*_queue(1001), Cancel(1)],
    "capacity-cliff": lambda: _queue(8193),
    "level-table-full": lambda: _ladder(513),
    "queue-full": lambda: _queue(32_769),
    "tombstones-fill-table": lambda: [*_queue(32_768), buy(0, 1, 32_769)],
    "sweep-cut-short": lambda: _sweep(101),
    "deep-sweep-fails": lambda: _sweep(5001),
    "sweep-overflows-stack": lambda: _sweep(12_001),
    "cascade-cut-short": lambda: _cascade(101),
    "generation-wraps": lambda: [*_relay(65), Cancel(1)],
    "generation-wraps-in-ring": lambda: [*_relay(64 * 32 + 1), Cancel(1)],
    # Short, but only the rare pairs of ids that collide will do.
    "amend-erases-shifted-slot": lambda: [
        sell(11, 2, 1),
        buy(130, 1, 1),
        Move(130, 2),
        Cancel(130),
    ],
}
"""The faults that a search finds only in long flows."""

_PRO_RATA = Rules(allocation=Allocation.PRO_RATA)
_RULES = {
    "self-trade-unchecked": Rules(self_trade=SelfTrade.CANCEL_TAKER),
    "hidden-stranded-by-self-trade": Rules(self_trade=SelfTrade.CANCEL_MAKER),
    "fok-counts-hidden-out-of-reach": Rules(self_trade=SelfTrade.CANCEL_TAKER),
    "replace-tops-up-iceberg": Rules(replace_priority=ReplacePriority.KEEP_AT_SAME_PRICE),
    "leftover-to-largest": _PRO_RATA,
    "leftover-all-to-first": _PRO_RATA,
    "share-in-floats": _PRO_RATA,
    "share-goes-to-own-order": Rules(
        allocation=Allocation.PRO_RATA, self_trade=SelfTrade.CANCEL_MAKER
    ),
}


def shortest_flow(fault: str) -> Exposure:
    return Exposure(LONG[fault]() if fault in LONG else _SHORT[fault], _RULES.get(fault, Rules()))
