"""The situations that a run ought to reach, and which of them it has not."""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import interpretable, kernel
from twinbook.engines.compiled.records import Rows, Table
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.coverage.bounds import ruled_out_by
from twinbook.oracle.coverage.features import (
    LIFE_EVENTS,
    Feature,
    FeatureSet,
    LifeEvent,
    feature_words,
    has_all,
    packed,
)

F = Feature


class Trace(NamedTuple):
    """What one flow went through."""

    features: Rows  # a FeatureSet for each command
    pairs: int


class Situation(NamedTuple):
    features: int
    rule: tuple[str, str] | None = None

    @property
    def name(self) -> str:
        under = " under {}={}".format(*self.rule) if self.rule else ""
        return feature_words(self.features) + under


_SWEEPS = (
    F.EXACT_FILL, F.SPLITS_MAKER, F.SHORT_BY_ONE, F.SEVERAL_MAKERS, F.SEVERAL_LEVELS,
    F.CROSSES | F.LEVEL_EMPTIED, F.CROSSES | F.SIDE_EMPTIED, F.CROSSES | F.SHORT, F.FACING_EMPTY,
    F.MAKER_PART_FILLED, F.OWN_ORDER, F.EXACT_FILL | F.SEVERAL_LEVELS,
)  # fmt: skip
_RESTINGS = (F.NEW_LEVEL, F.JOINS_QUEUE, F.NEW_BEST)
_QUEUE_PLACES = (F.ALONE, F.HEAD, F.MIDDLE, F.TAIL, F.AT_BEST, F.PART_FILLED, F.AMENDED_BEFORE)
_FINISHED = (F.FILLED_ID, F.CANCELLED_ID, F.JUST_FREED)
_ORDER_KINDS = (F.GTC, F.IOC, F.FOK, F.MARKET, F.MARKET | F.FOK, F.MARKET | F.FOK | F.BUDGET)
_REPRICES = (F.REPLACE, F.MOVE)
_AMENDMENTS = (F.CANCEL, F.REDUCE, *_REPRICES)
_TAKERS = (F.PLACE | F.GTC, F.PLACE | F.IOC, F.PLACE | F.FOK, *_REPRICES)
_FIRINGS = (F.FIRES_SEVERAL, F.FIRED_STOP_TRADES, F.FIRED_STOP_UNFILLED, F.FIRED_STOP_FIRES_ANOTHER)
_EXPIRIES = (F.EXPIRES_SEVERAL, F.EXPIRES_ON_THE_DOT, F.EXPIRES_IN_TWO_SYMBOLS, F.REMOVES_A_STOP)

# Each entry stands for every way of taking one from each of its parts, on each side.
_BY_SIDE = (
    ([F.PLACE], _ORDER_KINDS, _SWEEPS),
    ([F.PLACE], [F.GTC, F.IOC, F.FOK], [F.PRICE_IMPROVED]),
    ([F.PLACE | F.GTC, *_REPRICES], _RESTINGS),
    ([F.PLACE | F.GTC, *_REPRICES], [F.POST_ONLY], [F.CROSSES, F.NEW_LEVEL]),
    ([F.PLACE | F.MARKET | F.FOK | F.BUDGET | F.OVER_BUDGET],),
    ([F.PLACE | F.UNORDERED_ID | F.REUSED_ID], _FINISHED),
    (_AMENDMENTS, _QUEUE_PLACES),
    (_AMENDMENTS, [F.SIGNED | F.WRONG_OWNER]),
    ([F.CANCEL, F.REDUCE | F.TO_ZERO], [F.LEVEL_EMPTIED, F.SIDE_EMPTIED]),
    (_REPRICES, _SWEEPS),
    ([F.REPLACE], [F.SAME_PRICE, F.NEW_PRICE], [F.QTY_UP, F.QTY_DOWN], [0, F.PART_FILLED]),
    ([F.PLACE | F.GTC | F.ICEBERG], [*_RESTINGS, F.CROSSES | F.SHORT, F.POST_ONLY]),
    (_TAKERS, [F.CROSSES], [F.USES_UP_A_PART, F.REACHES_HIDDEN, F.REACHES_HIDDEN | F.SHORT_BY_ONE]),
    (_AMENDMENTS, [F.ICEBERG, F.ICEBERG | F.PART_FILLED, F.STOP, F.EXPIRY]),
    ([F.PLACE | F.STOP], _ORDER_KINDS, [0, F.FIRES]),
    ([F.PLACE | F.GTC | F.STOP], [F.ICEBERG, F.EXPIRY]),
    (_TAKERS, [F.CROSSES | F.FIRES], _FIRINGS),
    ([F.PLACE | F.MIN_QTY], [F.GTC, F.IOC], [F.SEVERAL_LEVELS, F.OWN_ORDER, F.SHORT_BY_ONE]),
    ([F.PLACE | F.MIN_QTY | F.GTC], [F.NEW_LEVEL, F.STOP, F.ICEBERG]),
)
_ON_EITHER_SIDE = (
    (_AMENDMENTS, [F.DEAD_ID], [*_FINISHED, F.UNKNOWN_ID]),
    ([F.PLACE, *_AMENDMENTS], [F.INVALID, F.OTHER_SYMBOL]),
    (_REPRICES, [F.RESERVE | F.OVER_RESERVE]),
    ([F.CLEAR], [0, F.REMOVES_A_STOP]),
    ([F.CLOCK], [F.INVALID, *_EXPIRIES]),
    ([F.PLACE | F.INVALID], [F.ICEBERG, F.STOP, F.EXPIRY, F.MIN_QTY]),
)
_BY_RULE = {
    "self_trade": (_TAKERS, [F.OWN_ORDER], [0, F.SEVERAL_MAKERS, F.MEETS_OWN_ICEBERG]),
    "replace_priority": (
        [F.REPLACE | F.QTY_UP, F.REPLACE | F.QTY_DOWN, F.MOVE],
        [F.SAME_PRICE | F.HEAD],
        [0, F.ICEBERG],
    ),
    "replace_qty": ([F.REPLACE | F.PART_FILLED], [F.QTY_UP, F.QTY_DOWN]),
    "replace_to_zero": ([F.REPLACE | F.TO_ZERO],),
    "over_reduce": ([F.REDUCE | F.TO_ZERO | F.OVER_REDUCE],),
    "duplicate_id": ([F.PLACE | F.UNORDERED_ID | F.DUPLICATE_ID], [F.CROSSES, F.NEW_LEVEL, F.STOP]),
    "allocation": (_TAKERS, [F.SEVERAL_MAKERS], [F.SPLITS_MAKER, F.OWN_ORDER, F.USES_UP_A_PART]),
    "iceberg_refill": ([F.PLACE | F.SEVERAL_MAKERS | F.USES_UP_A_PART],),
    "stop_check": ([F.PLACE | F.FIRES | F.SEVERAL_LEVELS],),
    "stop_priority": ([F.PLACE | F.FIRES | F.FIRES_SEVERAL],),
    "stop_cascade": ([F.PLACE | F.FIRES | F.FIRES_SEVERAL | F.FIRED_STOP_FIRES_ANOTHER],),
    "stop_on_entry": ([F.PLACE | F.STOP | F.FIRES],),
}
# What some earlier command must have been for these to come about: any one of several.
_PREPARED_BY = (
    (F.USES_UP_A_PART | F.REACHES_HIDDEN | F.MEETS_OWN_ICEBERG, [F.ICEBERG]),
    (F.AMENDED_BEFORE, [F.REDUCE, *_REPRICES]),
    (F.FIRES | F.REMOVES_A_STOP, [F.STOP]),
    (F.FIRED_STOP_UNFILLED, [F.STOP | F.MARKET, F.STOP | F.IOC, F.STOP | F.FOK]),
    (F.EXPIRES_IN_TWO_SYMBOLS, [F.OTHER_SYMBOL]),
)
# Features that never come without another, through which a limit can rule them out.
_IMPLIED = (
    (F.EXACT_FILL | F.SPLITS_MAKER | F.SHORT_BY_ONE, F.CROSSES),
    (F.SEVERAL_MAKERS | F.SEVERAL_LEVELS, F.CROSSES),
    (F.MAKER_PART_FILLED | F.OWN_ORDER | F.PRICE_IMPROVED, F.CROSSES),
    (F.SHORT_BY_ONE | F.FACING_EMPTY, F.SHORT),
    (F.OWN_ORDER | F.WRONG_OWNER, F.OWNED),
)
_EVENT_NEEDS: dict[LifeEvent, list[int]] = {
    LifeEvent.REDUCED: [F.REDUCE],
    LifeEvent.RESIZED: [op | F.SAME_PRICE for op in _REPRICES],
    LifeEvent.REPRICED: [op | F.NEW_PRICE for op in _REPRICES],
    LifeEvent.CANCELLED: [F.CANCEL],
}


def _combinations(parts: Iterable[Iterable[int]]) -> Iterator[int]:
    return (functools.reduce(operator.or_, chosen, 0) for chosen in itertools.product(*parts))


def _situations() -> Iterator[Situation]:
    parts: Any
    for parts in (*((*entry, (F.BUY, F.SELL)) for entry in _BY_SIDE), *_ON_EITHER_SIDE):
        yield from map(Situation, _combinations(parts))
    for rule, parts in _BY_RULE.items():
        for value in CONVENTIONS[rule]:
            yield from (Situation(features, (rule, value)) for features in _combinations(parts))


def _pair_name(earlier: LifeEvent, later: LifeEvent) -> str:
    return f"one order {earlier.name.lower()}, later {later.name.lower()}"


@interpretable("sets")
@kernel
def _mark_met(
    sets: Table[FeatureSet], wanted: Table[FeatureSet], is_met: NDArray[np.bool_]
) -> None:
    for index in range(len(wanted)):
        met = False
        for step in range(len(sets)):
            met |= has_all(sets[step], wanted[index])
        is_met[index] = met


class Coverage:
    """Tracks the situations that the limits and rules allow. With no `rules`, any rules count."""

    def __init__(self, limits: Limits, rules: Rules | None) -> None:
        ruled_out = ruled_out_by(limits)

        def is_allowed(features: int) -> bool:
            features |= sum({implied for some, implied in _IMPLIED if features & some})
            return not any(features & each == each for each in ruled_out)

        def is_expected(situation: Situation) -> bool:
            features, rule = situation
            if rule and rules and getattr(rules, rule[0]) != rule[1]:
                return False
            if (
                rule
                and not rules
                and rule[0] == "allocation"
                and not limits.has_allocation(rule[1])
            ):
                return False
            if features & F.STOP and features & (F.REPLACE | F.MOVE):
                features |= F.INVALID
            ways = [[features], *(earlier for some, earlier in _PREPARED_BY if features & some)]
            return all(any(map(is_allowed, way)) for way in ways)

        def can_happen(earlier: LifeEvent, later: LifeEvent) -> bool:
            ways = [_EVENT_NEEDS.get(event, [F.PLACE]) for event in (earlier, later)]
            if later == LifeEvent.TOOK:
                ways[1] = [op | F.CROSSES for op in _REPRICES]
            return all(any(map(is_allowed, way)) for way in ways)

        self._situations = list(filter(is_expected, dict.fromkeys(_situations())))
        self._wanted = packed(each.features for each in self._situations)
        self._pairs = {
            1 << (LIFE_EVENTS * later + earlier): _pair_name(earlier, later)
            for earlier, later in itertools.product(list(LifeEvent)[: LifeEvent.FILLED], LifeEvent)
            if can_happen(earlier, later)
        }
        self.expected = len(self._situations) + len(self._pairs)

    @property
    def is_complete(self) -> bool:
        return not (self._situations or self._pairs)

    def missing(self) -> list[str]:
        return [*(each.name for each in self._situations), *self._pairs.values()]

    def add(self, trace: Trace, rules: Rules) -> None:
        is_met = np.zeros(len(self._wanted), np.bool_)
        _mark_met(trace.features, self._wanted, is_met)
        for index in np.flatnonzero(is_met).tolist():
            rule = self._situations[index].rule
            is_met[index] = rule is None or getattr(rules, rule[0]) == rule[1]
        if is_met.any():
            self._situations = list(itertools.compress(self._situations, ~is_met))
            self._wanted = self._wanted[~is_met]
        self._pairs = {bit: name for bit, name in self._pairs.items() if not trace.pairs & bit}
