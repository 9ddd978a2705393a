"""Keeps the simplest failing flow so far. The passes propose flows, and `Attempts` tests them.

One flow is simpler than another if it has, in this order:

1. fewer commands;
2. fewer features: plain limit orders have none, and each other op, flag, owner, named symbol,
   id used again, number below 1 and departure from the default rules is one more;
3. sells earlier than buys;
4. smaller prices, then quantities, then ids, then the other numbers, earliest command first.

A flow cannot get simpler for ever, so shrinking ends.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import SELL, Op
from twinbook.engines.compiled.records import Rows
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.terms import OPTIONAL_TERMS, PLACE_TERMS

FailsAt: TypeAlias = Callable[[Flow, Rules], int | None]
"""The step at which a flow fails in the way being shrunk, or None."""

Admit: TypeAlias = Callable[[Flow, Rules], Flow]
"""A flow without the commands that the engine must not be sent."""

_FEATURES_BY_OP = np.array([0, 1, 2, 3, 2, 2, 1, 0])
NUMBERS = ("price", "qty", "id", "owner", *(term.words[-1] for term in PLACE_TERMS if term.words))
"""In the order in which they count, and are lowered. Money counts by its low word."""
_FEW_PARTS = 1000
# These are looked up for every candidate, and numpy is slow to compare with a member of an enum.
_PLACE, _REPLACE = Op.PLACE.value, Op.REPLACE.value
_OPS_WITH = {
    "id": np.array([op < Op.CLEAR for op in Op]),
    "qty": np.array([op in (Op.PLACE, Op.REDUCE, Op.REPLACE) for op in Op]),
}


class ShrinkTimeout(Exception):
    pass


def holders(rows: Rows, column: str) -> NDArray[np.bool_]:
    """Which commands have a value in this column."""
    if column in _OPS_WITH:
        mask = _OPS_WITH[column][rows["op"]]
    else:
        mask = rows[f"has_{column.removesuffix('_low')}"]
    return np.asarray(mask & (rows["oversized"] == 0))


def max_qty_under(rules: Rules, limits: Limits) -> int:
    return min(rules.max_qty, limits.max_qty or LARGEST)


@functools.lru_cache(maxsize=256)
def _departures(rules: Rules) -> int:
    return len(rules.departures())


def complexity(flow: Flow, rules: Rules) -> tuple[Any, ...]:
    rows = flow.rows
    places = rows["op"] == _PLACE
    numbers = np.concatenate([rows[column][holders(rows, column)] for column in NUMBERS])
    ids = rows["id"][places].tolist()
    features = (
        (_FEATURES_BY_OP[rows["op"]] + rows["tif"]).sum()
        + np.count_nonzero(places & ~rows["has_price"])
        + (len(ids) - len(set(ids)))
        + sum(np.count_nonzero(rows[term.flag]) for term in OPTIONAL_TERMS)
        + np.count_nonzero(numbers < 1)
        + sum(symbol != 0 for symbol in flow.symbols)
        + (list(flow.symbols) != list(range(len(flow.symbols))))
        + _departures(rules)
    )
    sizes = np.abs(numbers).astype(">u8").tobytes()
    return len(rows), int(features), (places & (rows["side"] != SELL)).tobytes(), sizes


def _most_parts(rows: Rows) -> int:
    """Into how many trades one iceberg could be cut, were it replaced with the largest quantity."""
    icebergs = np.flatnonzero(rows["display"] > 0)
    if not len(icebergs):
        return 0
    replaced = int(rows["qty"][rows["op"] == _REPLACE].max(initial=0))
    return int((np.maximum(rows["qty"][icebergs], replaced) // rows["display"][icebergs]).max())


def without_unused_symbols(flow: Flow) -> Flow:
    if len(flow.symbols) == 1:
        return flow
    used = np.flatnonzero(np.bincount(flow.rows["symbol"]))
    if len(used) == len(flow.symbols):
        return flow
    rows = flow.rows.copy()
    rows["symbol"] = np.searchsorted(used, rows["symbol"])
    return Flow(rows, [flow.symbols[number] for number in used.tolist()], flow.oversized)


def with_columns(rows: Rows, where: Any = ..., **columns: Any) -> Rows:
    rows = rows.copy()
    for column, value in columns.items():
        rows[column][where] = value
    return rows


class Attempts:
    def __init__(
        self,
        flow: Flow,
        rules: Rules,
        fails_at: FailsAt,
        admit: Admit,
        deadline: float,
        limits: Limits | None = None,
    ) -> None:
        self.flow, self.rules, self.limits = flow, rules, limits or Limits()
        self.improvements = 0
        self._fails_at, self._admit, self._deadline = fails_at, admit, deadline
        self._complexity = complexity(flow, rules)
        self._tried: set[bytes] = set()

    @property
    def rows(self) -> Rows:
        return self.flow.rows

    @property
    def max_qty(self) -> int:
        return max_qty_under(self.rules, self.limits)

    def attempt(self, candidate: Rows | Flow, rules: Rules | None = None) -> bool:
        """Adopt the candidate, cut after its failure, if it is simpler and still fails."""
        flow = candidate if isinstance(candidate, Flow) else self.flow.with_rows(candidate)
        rules = rules or self.rules
        if TIERING.clock() > self._deadline:
            raise ShrinkTimeout
        if (parts := _most_parts(flow.rows)) > _FEW_PARTS and parts > _most_parts(self.rows):
            return False
        try:
            return self._adopts(flow, rules)
        except EventFlood:
            return False

    def explore(self, rows: Rows) -> int | None:
        """The step at which a flow of any length fails. It is not adopted."""
        if TIERING.clock() > self._deadline:
            raise ShrinkTimeout
        flow = self.flow.with_rows(rows)
        if not self._is_new(flow, self.rules) or len(self._admit(flow, self.rules)) < len(flow):
            return None
        return self._fails_at(flow, self.rules)

    def _is_new(self, flow: Flow, rules: Rules) -> bool:
        fingerprint = hashlib.sha1(flow.rows.tobytes(), usedforsecurity=False)
        fingerprint.update(repr((hash(rules), flow.symbols)).encode())
        tried = len(self._tried)
        self._tried.add(fingerprint.digest())
        return len(self._tried) > tried

    def _adopts(self, flow: Flow, rules: Rules) -> bool:
        flow = self._admit(without_unused_symbols(flow), rules) if len(flow) else flow
        if not (0 < len(flow) <= len(self.flow) and self._is_new(flow, rules)):
            return False
        if len(flow) == len(self.flow) and complexity(flow, rules) >= self._complexity:
            return False
        step = self._fails_at(flow, rules)
        if step is None:
            return False
        self.flow, self.rules = without_unused_symbols(flow[: step + 1]), rules
        self._complexity = complexity(self.flow, rules)
        self.improvements += 1
        return True

    def changed(self, where: Any, **columns: Any) -> Rows:
        """A copy of the rows with these columns set at `where`."""
        return with_columns(self.rows, where, **columns)
