"""Chooses what to ask an engine whose queries are too slow to read its book after every command.

Whether a step gets a snapshot, and what that asks, depend only on the flow up to that step. So a
flow fails alike in every process, and still fails when it is cut after the step that failed.
"""

import math
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import BUY, SELL, EventKind, Op
from twinbook.engines.compiled.records import Rows, dtype_of, picked, zeroed
from twinbook.engines.driver import Hints, QueryRow, SnapshotMask
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import QueryCosts
from twinbook.engines.model.transcript import Transcript

_FAST_QUERY_SECONDS = 3e-6
_SLOW_QUERY_SECONDS = 2e-4
_LEAST_SECONDS_PER_COMMAND = 2e-5
_SECONDS_FOR_A_START = 2e-3  # so that a short flow gets every snapshot if that is cheap
_OWN_SECONDS_PER_SNAPSHOT = 4e-5
_EMPTY_LEVELS, _EMPTY_LEVELS_IF_SLOW = 24, 3
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xD1342543DE82EF95, 0xBF58476D1CE4E5B9], np.uint64)


class Sample(NamedTuple):
    queries: Rows
    depths: SnapshotMask  # the steps after which depth is asked for
    bests: SnapshotMask

    def completed(self, actual: Transcript, expected: Transcript) -> Transcript:
        """`actual`, filled in with the reference's rows for the steps that were not queried."""

        def merged(theirs: Rows, ours: Rows, asked: SnapshotMask) -> Rows:
            rows = np.concatenate([theirs, picked(ours, ~asked[ours["step"]])], dtype=ours.dtype)
            return picked(rows, np.argsort(rows["step"], kind="stable"))

        return actual._replace(
            levels=merged(actual.levels, expected.levels, self.depths),
            bests=merged(actual.bests, expected.bests, self.bests),
        )


def _draws(rows: Rows) -> Rows:
    """For each command, a pseudo-random number from 0 to 1 that is a hash of the command."""
    mixed = np.arange(len(rows), dtype=np.uint64)
    for column, mixer in zip(("id", "price", "qty"), _MIXERS, strict=True):
        mixed = (mixed + rows[column].astype(np.uint64)) * mixer
        mixed ^= mixed >> np.uint64(29)
    return np.asarray(mixed * _MIXERS[0] / 2.0**64)


def _touched(rows: Rows, targets: Rows, events: Rows) -> tuple[Rows, list[tuple[int, int]]]:
    """The steps at which levels were touched, in order, and the side and price of each."""
    sides = np.where(rows["op"] == Op.PLACE, rows["side"], targets["side"])
    priced = np.flatnonzero(rows["has_price"])
    amended = np.flatnonzero((rows["op"] != Op.PLACE) & (targets["remaining"] > 0))
    trades = picked(events, events["kind"] == EventKind.TRADE)
    steps = np.concatenate([priced, trades["step"], amended])
    sides = np.concatenate([sides[priced], 1 - sides[trades["step"]], sides[amended]])
    prices = np.concatenate([rows["price"][priced], trades["price"], targets["price"][amended]])
    order = np.argsort(steps, kind="stable")
    return steps[order], list(zip(sides[order].tolist(), prices[order].tolist(), strict=True))


class Sampler:
    def __init__(self, costs: QueryCosts, top_levels: int | None) -> None:
        self._costs, self._top_levels = costs, top_levels or 2**62
        seconds = {"level": costs.depth, "best": costs.best}
        self.slow_views = tuple(view for view in seconds if seconds[view] > _SLOW_QUERY_SECONDS)
        self._empty_levels = _EMPTY_LEVELS_IF_SLOW if "level" in self.slow_views else _EMPTY_LEVELS
        self.asks_bests_more = costs.affords_bests(0) or costs.best < 2 * costs.depth
        # Each view's budget is set so that queries 100 times slower make a run 10 times slower.
        share = math.sqrt(max(seconds.values()) * _FAST_QUERY_SECONDS)
        self._seconds_per_command = max(
            _LEAST_SECONDS_PER_COMMAND, share / max(1, len(self.slow_views))
        )

    def is_needed(self, orders: int) -> bool:
        costs = self._costs
        return bool(costs.depth_at(orders) > _FAST_QUERY_SECONDS or not costs.affords_bests(orders))

    def sample(
        self,
        flow: Flow,
        snapshots: SnapshotMask,
        forced: SnapshotMask,
        expected: Transcript,
        hints: Hints,
    ) -> Sample | None:
        """Some of the `snapshots`, including all that are `forced`. None if all are cheap."""
        steps, costs = np.flatnonzero(snapshots), self._costs
        orders = np.bincount(expected.orders["step"], minlength=len(snapshots))[steps]
        if not self.is_needed(orders.max()):
            return None
        asks_depth, asks_bests = (view not in hints.uncompared for view in ("level", "best"))
        lanes = np.bincount(
            2 * expected.levels["step"] + expected.levels["lane"] % 2, minlength=2 * len(snapshots)
        )
        levels = np.minimum(lanes, self._top_levels).reshape(-1, 2).sum(axis=1)[steps]
        earned = np.diff(steps, prepend=-1) * self._seconds_per_command
        draws = _draws(flow.rows)[steps]

        def affordable(seconds: Rows) -> SnapshotMask:
            chosen = forced.copy()
            chosen[steps] |= (draws * seconds < earned) | (
                np.cumsum(seconds) < _SECONDS_FOR_A_START
            )
            return chosen

        seconds = (levels + self._empty_levels) * costs.depth_at(orders)
        snapshots = affordable((seconds + _OWN_SECONDS_PER_SNAPSHOT) * asks_depth)
        bests = affordable(2 * costs.best_at(orders) * asks_bests)

        best_steps = np.flatnonzero(bests & asks_bests)
        queries = zeroed(QueryRow, 2 * len(best_steps))
        queries["step"], queries["is_best"] = np.repeat(best_steps, 2), True
        queries["side"][1::2] = SELL
        if asks_depth:
            depth = self._depth_queries(flow, snapshots, expected, hints.targets, lanes)
            queries = np.concatenate([queries, depth], dtype=queries.dtype)
        return Sample(picked(queries, np.argsort(queries["step"], kind="stable")), snapshots, bests)

    def _depth_queries(
        self, flow: Flow, snapshots: SnapshotMask, expected: Transcript, targets: Rows, lanes: Rows
    ) -> Rows:
        """Queries for the reference's levels, and for recently used ones that should be empty."""
        touch_steps, touched = _touched(flow.rows, targets, expected.events)
        steps, ends, prices = np.flatnonzero(snapshots), np.cumsum(lanes), expected.levels["price"]
        queries = []
        for step, count in zip(
            steps.tolist(), np.searchsorted(touch_steps, steps, "right").tolist(), strict=True
        ):
            levels = [
                set(prices[ends[lane] - lanes[lane] : ends[lane]][: self._top_levels].tolist())
                for lane in (2 * step + BUY, 2 * step + SELL)
            ]
            recent = touched[max(0, count - 8 * self._empty_levels) : count][::-1]
            empty = [(side, price) for side, price in recent if price not in levels[side]]
            empty = list(dict.fromkeys(empty))[: self._empty_levels]
            empty += [(1 - side, price) for side, price in recent[:1]]
            for side in (BUY, SELL):
                asked = levels[side].union(price for each, price in empty if each == side)
                queries += [(price, step, side, False) for price in sorted(asked, reverse=not side)]
        return np.array(queries, dtype_of(QueryRow))
