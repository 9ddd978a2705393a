"""Streams that stress an engine's id table and its pool of slots, whatever their sizes and hash.

A few orders rest and are removed, round after round, and then old ids are tried again.

- Each round takes the slots that an earlier one freed. So at the end, for every count up to the
  number of rounds, some old id has had its slot reused exactly that often, and by a resting order.
- Any two ids collide in a table of T slots once in T times. So nearly every command is a maker
  with a fresh id, all the makers of a round are filled during one amendment, and the amended id is
  tried straight after. That tests one pair for each command, which is the most that can be done.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import SELL, Op
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.fuzz.streams.scale import ruler_sequence
from twinbook.oracle.coverage.bounds import Bounds

_SHORTEST, _MOST_DOUBLINGS = 4096, 6
_SHARE_OF_SMALL_ROUNDS = 5
_MOST_AMENDED = 300  # old ids that are tried in every way. The rest are tried in one
_CROWD = 260  # enough that the book is not read after every command
_AMENDMENTS = {"cancel": Op.CANCEL, "replace": Op.REPLACE, "reduce": Op.REDUCE, "move": Op.MOVE}

Ids = NDArray[np.int64]


class _Prices(NamedTuple):
    side: int  # of the makers
    price: int  # theirs
    passive: int  # a price at which the other side does not reach them
    far: int  # one that is worse still


class _Rounds(NamedTuple):
    rows: Rows  # one row of commands for each round
    old_ids: Ids  # the ids of each round to try at the end. With all slots in use, one is enough
    slots: int  # the most that one round takes


def _rows(op: int, ids: Ids, side: int = 0, price: int = 0, qty: object = 0) -> Rows:
    rows: Rows = zeroed(CommandRow, ids.size).reshape(ids.shape)
    rows["op"], rows["id"] = op, ids
    if op == Op.PLACE:
        rows["side"] = side
    if op in (Op.PLACE, Op.REPLACE, Op.MOVE):
        rows["has_price"], rows["price"] = True, price
    if op in (Op.PLACE, Op.REPLACE, Op.REDUCE):
        rows["qty"] = qty
    return rows


def _joined(parts: list[Rows], axis: int = 0) -> Rows:
    """As bytes, since numpy would copy a field at a time."""
    dtype = parts[0].dtype
    return np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts], axis).view(dtype)


class _Writer:
    def __init__(self, seed: int, length: int, bounds: Bounds, without: frozenset[str]) -> None:
        self._rng, self._bounds, self._without = np.random.default_rng(seed), bounds, without
        self._ids, self._used = self._fresh_ids(2 * length + 4 * _CROWD), 0
        self._ops = [op for name, op in _AMENDMENTS.items() if name not in without]
        low = max(bounds.min_price, min(100, bounds.max_price - 2))
        prices = [min(low + ticks, bounds.max_price) for ticks in range(3)]
        side = self._pick(0, 1)
        self._prices = _Prices(side, *(prices[::-1] if side == SELL else prices))

    def _pick(self, *choices: int) -> int:
        return choices[self._rng.integers(len(choices))]

    def _fresh_ids(self, count: int) -> Ids:
        """Mostly scattered. A stride of a power of two fills one chain if ids are not hashed."""
        first = max(1, self._bounds.min_id) if self._bounds.max_id > 0 else 0
        span = self._bounds.max_id - first
        widest = max(1, span // count)
        if self._rng.random() < 0.15:
            gaps = np.full(count, 1 << self._rng.integers(widest.bit_length()))
        else:
            gaps = self._rng.integers(1, widest, count, endpoint=True)
        ids = first + (np.cumsum(gaps) - 1) % max(1, span)
        return ids if "unordered_ids" in self._without else self._rng.permutation(ids)

    def _take_ids(self, *shape: int) -> Ids:
        start, self._used = self._used, self._used + int(np.prod(shape))
        return self._ids.take(np.arange(start, self._used), mode="wrap").reshape(shape)

    def _makers(self, ids: Ids) -> Rows:
        return _rows(Op.PLACE, ids, self._prices.side, self._prices.price, 1)

    def _taker(self, ids: Ids, qty: object) -> Rows:
        return _rows(Op.PLACE, ids, 1 - self._prices.side, self._prices.price, qty)

    def _amended_to_trade(self, rounds: int, makers: int) -> _Rounds | None:
        """One more maker is cancelled first, since a fill and a cancel may free a slot apart."""
        ops = [op for op in self._ops if op in (Op.REPLACE, Op.MOVE)]
        if not ops or "crossing_replace" in self._without or Op.CANCEL not in self._ops:
            return None
        ids, (side, price, passive, _) = self._take_ids(rounds, makers + 2), self._prices
        own, chance = ids[:, -1:], self._rng.random((rounds, 3))
        qty = np.minimum(makers + (chance[:, :1] < 0.1), self._bounds.max_qty)
        placed = _rows(Op.PLACE, own, 1 - side, passive, qty)
        places = _joined([self._makers(ids[:, :-1]), placed], 1)
        if "unordered_ids" not in self._without:
            # A table may move the older of two entries, or the newer.
            is_early = chance[:, 1] < 0.1
            places[is_early] = places[is_early, ::-1]
        amendments = _rows(ops[0], own, price=price, qty=qty)
        is_other = chance[:, 2] < 0.3
        amendments[is_other] = _rows(ops[-1], own, price=price, qty=qty)[is_other]
        ends = [_rows(Op.CANCEL, ids[:, :1]), amendments, _rows(Op.CANCEL, own)]
        return _Rounds(_joined([places, *ends], 1), ids[:, :2], makers + 2)

    def _taken(self, rounds: int, makers: int) -> _Rounds:
        ids = self._take_ids(rounds, makers + 1)
        rows = _joined([self._makers(ids[:, :-1]), self._taker(ids[:, -1:], makers)], 1)
        return _Rounds(rows, ids[:, :1], makers + 1)

    def _cancelled(self, rounds: int, makers: int) -> _Rounds | None:
        if Op.CANCEL not in self._ops:
            return None
        ids = self._take_ids(rounds, makers)
        return _Rounds(_joined([self._makers(ids), _rows(Op.CANCEL, ids)], 1), ids[:, :1], makers)

    def _with_old_ids(self, rounds: _Rounds) -> list[Rows]:
        """Fill the slots again, try the old ids, newest first, and clear up."""
        resting = self._take_ids(min(2 * rounds.slots, self._bounds.max_qty))
        old = rounds.old_ids[::-1].reshape(-1)
        tries = [
            _rows(op, old[: _MOST_AMENDED if index else None], price=self._prices.price, qty=1)
            for index, op in enumerate(self._ops)
        ]
        sweep = self._taker(self._take_ids(1), len(resting))
        return [rounds.rows.reshape(-1), self._makers(resting), *tries, sweep]

    def small_rounds(self, length: int, by_cancels: bool) -> list[Rows]:
        """These reuse a slot most often for their length."""
        makers = min(self._pick(1, 1, 1, 2), self._bounds.max_qty)
        count = length // (2 * makers + 1) + 1
        rounds = self._cancelled(count, makers) if by_cancels else None
        return self._with_old_ids(rounds or self._taken(count, makers))

    def large_rounds(self, length: int) -> list[Rows]:
        """These test the most pairs of ids, and go fastest through a long free list."""
        bounds, (side, _, _, far) = self._bounds, self._prices
        makers = min(self._pick(30, 60, 60), bounds.max_qty, max(1, bounds.max_resting // 2 - 2))
        is_crowded = bounds.max_resting > 2 * _CROWD and self._rng.random() < 0.75
        crowd, count = self._take_ids(_CROWD * is_crowded), length // (makers + 7) + 1
        rounds = self._amended_to_trade(count, makers) or self._taken(count, makers)
        return [
            _rows(Op.PLACE, crowd, 1 - side, far, 1),
            *self._with_old_ids(rounds),
            _rows(Op.CANCEL, crowd),
        ]


def stream(seed: int, nth: int, highest: int, bounds: Bounds, without: frozenset[str]) -> Flow:
    """Under narrow limits, some of its commands are outside them."""
    doublings = ruler_sequence(nth)
    length = _SHORTEST << min(doublings, highest, _MOST_DOUBLINGS)
    writer, small = _Writer(seed, length, bounds, without), length // _SHARE_OF_SMALL_ROUNDS
    by_cancels = (nth + 1) >> doublings & 2 == 0  # this alternates among streams of one length
    parts = [*writer.small_rounds(small, by_cancels), *writer.large_rounds(length - small)]
    return Flow(_joined(parts))
