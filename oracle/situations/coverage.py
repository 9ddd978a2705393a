"""The situations that a run ought to reach, and which of them it has not."""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.rules import CONVENTIONS, Rules
from twinbook.engines.scope import Limits
from twinbook.oracle.situations.facts import TURNS, Fact, Turn, fact_words
from twinbook.oracle.situations.fence import shunned_by

F = Fact
_SHORT_TRACE = 1000


class Trace(NamedTuple):
    """What one flow went through."""

    facts: NDArray[np.int64]
    pairs: int


class Situation(NamedTuple):
    facts: int
    rule: tuple[str, str] | None = None

    @property
    def name(self) -> str:
        return fact_words(self.facts) + (" under {}={}".format(*self.rule) if self.rule else "")


_MEETINGS = (
    F.EXACT_FILL, F.SPLITS_MAKER, F.SHORT_BY_ONE, F.SEVERAL_MAKERS, F.SEVERAL_LEVELS,
    F.CROSSES | F.LEVEL_EMPTIED, F.CROSSES | F.SIDE_EMPTIED, F.CROSSES | F.SHORT, F.FACING_EMPTY,
    F.MAKER_PART_FILLED, F.OWN_ORDER, F.EXACT_FILL | F.SEVERAL_LEVELS,
)  # fmt: skip
_RESTINGS = (F.NEW_LEVEL, F.JOINS_QUEUE, F.NEW_BEST)
_STANDINGS = (F.ALONE, F.HEAD, F.MIDDLE, F.TAIL, F.AT_BEST, F.PART_FILLED, F.AMENDED_BEFORE)
_FINISHED = (F.FILLED_ID, F.CANCELLED_ID, F.JUST_FREED)
_ORDER_KINDS = (F.GTC, F.IOC, F.FOK, F.MARKET, F.MARKET | F.FOK, F.MARKET | F.FOK | F.BUDGET)
_REPRICES = (F.REPLACE, F.MOVE)
_AMENDMENTS = (F.CANCEL, F.REDUCE, *_REPRICES)

# Each entry stands for every way of taking one from each of its parts, on each side.
_BY_SIDE = (
    ([F.PLACE], _ORDER_KINDS, _MEETINGS),
    ([F.PLACE], [F.GTC, F.IOC, F.FOK], [F.PRICE_IMPROVED]),
    ([F.PLACE | F.GTC, *_REPRICES], _RESTINGS),
    ([F.PLACE | F.GTC, *_REPRICES], [F.POST_ONLY], [F.CROSSES, F.NEW_LEVEL]),
    ([F.PLACE | F.MARKET | F.FOK | F.BUDGET | F.OVER_BUDGET],),
    ([F.PLACE | F.UNORDERED_ID | F.REUSED_ID], _FINISHED),
    (_AMENDMENTS, _STANDINGS),
    (_AMENDMENTS, [F.SIGNED | F.WRONG_OWNER]),
    ([F.CANCEL, F.REDUCE | F.TO_ZERO], [F.LEVEL_EMPTIED, F.SIDE_EMPTIED]),
    (_REPRICES, _MEETINGS),
    ([F.REPLACE], [F.SAME_PRICE, F.NEW_PRICE], [F.QTY_UP, F.QTY_DOWN], [0, F.PART_FILLED]),
)
_ON_EITHER_SIDE = (
    (_AMENDMENTS, [F.DEAD_ID], [*_FINISHED, F.UNKNOWN_ID]),
    ([F.PLACE, *_AMENDMENTS], [F.INVALID, F.OTHER_SYMBOL]),
    (_REPRICES, [F.RESERVE | F.OVER_RESERVE]),
    ([F.CLEAR],),
)
_BY_RULE = {
    "self_trade": (
        [F.PLACE | F.GTC, F.PLACE | F.IOC, F.PLACE | F.FOK, *_REPRICES],
        [F.OWN_ORDER],
        [0, F.SEVERAL_MAKERS],
    ),
    "replace_priority": (
        [F.REPLACE | F.QTY_UP, F.REPLACE | F.QTY_DOWN, F.MOVE],
        [F.SAME_PRICE | F.HEAD],
    ),
    "replace_qty": ([F.REPLACE | F.PART_FILLED], [F.QTY_UP, F.QTY_DOWN]),
    "replace_to_zero": ([F.REPLACE | F.TO_ZERO],),
    "over_reduce": ([F.REDUCE | F.TO_ZERO | F.OVER_REDUCE],),
    "duplicate_id": ([F.PLACE | F.UNORDERED_ID | F.DUPLICATE_ID], [F.CROSSES, F.NEW_LEVEL]),
}
# Facts that never come without another, through which a limit can rule them out.
_IMPLIED = (
    (
        sum((F.EXACT_FILL, F.SPLITS_MAKER, F.SHORT_BY_ONE, F.SEVERAL_MAKERS, F.SEVERAL_LEVELS)),
        F.CROSSES,
    ),
    (F.MAKER_PART_FILLED | F.OWN_ORDER | F.PRICE_IMPROVED, F.CROSSES),
    (F.SHORT_BY_ONE | F.FACING_EMPTY, F.SHORT),
    (F.OWN_ORDER | F.WRONG_OWNER, F.OWNED),
)
_TURN_NEEDS: dict[Turn, list[int]] = {
    Turn.REDUCED: [F.REDUCE],
    Turn.RESIZED: [op | F.SAME_PRICE for op in _REPRICES],
    Turn.REPRICED: [op | F.NEW_PRICE for op in _REPRICES],
    Turn.CANCELLED: [F.CANCEL],
}


def _combinations(parts: Iterable[Iterable[int]]) -> Iterator[int]:
    return (functools.reduce(operator.or_, chosen, 0) for chosen in itertools.product(*parts))


def _situations() -> Iterator[Situation]:
    for parts in (*((*entry, (F.BUY, F.SELL)) for entry in _BY_SIDE), *_ON_EITHER_SIDE):
        yield from map(Situation, _combinations(parts))
    for rule, parts in _BY_RULE.items():
        for value in CONVENTIONS[rule]:
            yield from (Situation(facts, (rule, value)) for facts in _combinations(parts))


def _pair_name(earlier: Turn, later: Turn) -> str:
    return f"one order {earlier.name.lower()}, later {later.name.lower()}"


class Coverage:
    """Of what the limits and the rules allow. With no `rules`, every convention is due."""

    def __init__(self, limits: Limits, rules: Rules | None) -> None:
        shunned = shunned_by(limits)

        def is_allowed(facts: int) -> bool:
            facts |= sum({implied for some, implied in _IMPLIED if facts & some})
            return not (facts & shunned == shunned).any()

        def can_happen(earlier: Turn, later: Turn) -> bool:
            ways = [_TURN_NEEDS.get(turn, [F.PLACE]) for turn in (earlier, later)]
            if later == Turn.TOOK:
                ways[1] = [op | F.CROSSES for op in _REPRICES]
            return all(any(map(is_allowed, way)) for way in ways)

        self._situations = [
            each
            for each in dict.fromkeys(_situations())
            if is_allowed(each.facts)
            and not (rules and each.rule and getattr(rules, each.rule[0]) != each.rule[1])
        ]
        self._wanted = np.array([each.facts for each in self._situations], np.int64)
        self._pairs = {
            1 << (TURNS * later + earlier): _pair_name(earlier, later)
            for earlier, later in itertools.product(list(Turn)[: Turn.FILLED], Turn)
            if can_happen(earlier, later)
        }
        self.due = len(self._situations) + len(self._pairs)

    @property
    def is_complete(self) -> bool:
        return not (self._situations or self._pairs)

    def missing(self) -> list[str]:
        return [*(each.name for each in self._situations), *self._pairs.values()]

    def add(self, trace: Trace, rules: Rules) -> None:
        distinct = np.unique(trace.facts) if len(trace.facts) > _SHORT_TRACE else trace.facts
        is_met = (distinct[:, None] & self._wanted == self._wanted).any(axis=0)
        for index in np.flatnonzero(is_met).tolist():
            rule = self._situations[index].rule
            is_met[index] = rule is None or getattr(rules, rule[0]) == rule[1]
        if is_met.any():
            self._situations = list(itertools.compress(self._situations, ~is_met))
            self._wanted = self._wanted[~is_met]
        self._pairs = {bit: name for bit, name in self._pairs.items() if not trace.pairs & bit}
