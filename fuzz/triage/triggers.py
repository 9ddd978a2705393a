"""The features that trigger a failure, learned from the commands that failed and that passed.

A trigger starts as all the features of a minimal case's last command. Each later sighting drops
those that it lacks, unless the trigger would then match a command that is known to pass.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from attrs import define, field
from numpy.typing import NDArray

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.coverage.features import FORESEEN, Feature, Features as Features

NO_FEATURES: Features = np.zeros(0, object)

ROUTINE = (
    Feature.PLACE | Feature.BUY | Feature.SELL | Feature.GTC | Feature.OWNED | Feature.OTHER_SYMBOL
    | Feature.UNORDERED_ID | Feature.FACING_EMPTY | Feature.SHORT | Feature.NEW_LEVEL
    | Feature.NEW_BEST
)  # fmt: skip
"""The features of an order that simply rests. Without those there would be no book to test."""

INCIDENTAL = (
    ROUTINE | Feature.AT_BEST | Feature.JUST_FREED | Feature.SIDE_EMPTIED | Feature.SHORT_BY_ONE
    | Feature.ALONE | Feature.HEAD | Feature.LEVEL_EMPTIED | Feature.QTY_UP | Feature.QTY_DOWN
    | Feature.BEFORE_TRADE
)  # fmt: skip
"""Features that a minimal case usually has only because it is small."""

_MOST_ALTERNATIVES = 6
_MOST_PRECURSORS = 6


def features_of(comparison: Comparison, flow: Flow, rules: Rules) -> Features:
    """For each command, those of its features that the generator is able to avoid."""
    return comparison.classifier.classify(flow, rules).features & FORESEEN


def holding(features: Features, wanted: int) -> NDArray[np.bool_]:
    return np.asarray(features & wanted == wanted)


def holding_any(features: Features, sets: Iterable[int]) -> NDArray[np.bool_]:
    found = np.zeros(len(features), np.bool_)
    for wanted in sets:
        found |= holding(features, wanted)
    return found


def shared_with(features: Features, wanted: int) -> int:
    """As many of the wanted features as any one command has, the unusual ones counting first."""
    shared: Iterable[int] = dict.fromkeys(features & wanted)
    return max(
        shared, key=lambda each: ((each & ~ROUTINE).bit_count(), each.bit_count()), default=0
    )


@define
class Trigger:
    alternatives: list[int]
    """Sets of features. The command that fails has all the features of one of them."""
    precursors: list[int]
    """The features of each command that led up to it."""
    passed: Features = field(default=NO_FEATURES)

    @staticmethod
    def of(features: Features, passed: Features) -> "Trigger":
        """`features` are those of a flow that fails at its last command."""
        # Every long flow has the incidental features somewhere, so `widen` would never drop them.
        precursors = features[:-1][-_MOST_PRECURSORS:] & ~INCIDENTAL
        trigger = Trigger([int(features[-1])], precursors.tolist())
        trigger.add_passes(np.concatenate([features[:-1], passed]))
        return trigger

    def add_passes(self, features: Features) -> None:
        self.passed = np.array(list({*self.passed, *features}), object)

    def _passes(self, wanted: int) -> int:
        return int(holding(self.passed, wanted).sum())

    @property
    def is_sufficient(self) -> bool:
        """Whether no command with its features has passed. If one has, the bug needs more than
        features: some history, or particular numbers."""
        return not any(map(self._passes, self.alternatives))

    def holds_for(self, features: int) -> bool:
        return any(features & each == each for each in self.alternatives)

    def could_cover(self, other: "Trigger") -> bool:
        """Whether one set of features could be behind both, given all the commands that passed."""
        shared = (ours & theirs for ours in self.alternatives for theirs in other.alternatives)
        return any(not self._passes(each) and not other._passes(each) for each in shared)

    def is_blind_to(self, features: Features) -> bool:
        """Whether the last command fires stops, whose actions are not among its features."""
        needs_firing = any(each & Feature.FIRES for each in self.alternatives)
        return bool(features[-1] & Feature.FIRES) and not needs_firing

    def has_precursors_in(self, features: Features) -> bool:
        return all(holding(features[:-1], each).any() for each in self.precursors)

    def widen(self, features: Features) -> None:
        """Learn from a flow that ends in this failure."""
        last = int(features[-1])
        if self.is_blind_to(features):
            return
        self.precursors = [shared_with(features[:-1], each) for each in self.precursors]
        if self.holds_for(last):
            return
        self.alternatives.append(last)
        cost, merged = min(map(self._merged, itertools.combinations(self.alternatives, 2)))
        if not cost or len(self.alternatives) > _MOST_ALTERNATIVES:
            self.alternatives = [*(a for a in self.alternatives if a & merged != merged), merged]

    def _merged(self, pair: tuple[int, int]) -> tuple[int, int]:
        """The cost of merging two sets, in extra passes that would match, and their shared part."""
        merged = pair[0] & pair[1]
        excess = self._passes(merged) - 3 * max(map(self._passes, pair))
        is_emptied = not merged & ~ROUTINE and any(features & ~ROUTINE for features in pair)
        return max(0, excess) + is_emptied * (1 + len(self.passed)), merged
