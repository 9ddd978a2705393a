"""The facts that set a failure off, learned from the commands that failed and those that passed.

A trigger starts as all the facts of a minimal case's last command. Each further sighting takes away
those that it lacks, unless that would take in a command which is known to pass.
"""

import itertools

import numpy as np
from attrs import Factory, define
from numpy.typing import NDArray

from twinbook.oracle.situations.facts import Fact

Facts = NDArray[np.int64]

ROUTINE = (
    Fact.PLACE | Fact.BUY | Fact.SELL | Fact.GTC | Fact.OWNED | Fact.OTHER_SYMBOL
    | Fact.UNORDERED_ID | Fact.FACING_EMPTY | Fact.SHORT | Fact.NEW_LEVEL | Fact.NEW_BEST
)  # fmt: skip
"""The facts of an order that simply rests. Without those there would be no book to test."""

INCIDENTAL = (
    ROUTINE | Fact.AT_BEST | Fact.JUST_FREED | Fact.SIDE_EMPTIED | Fact.SHORT_BY_ONE
    | Fact.ALONE | Fact.HEAD | Fact.LEVEL_EMPTIED | Fact.QTY_UP | Fact.QTY_DOWN
)  # fmt: skip
"""Facts that a minimal case has mostly for being small."""

_MOST_ALTERNATIVES = 6
_MOST_LEADS = 6


def holding(facts: Facts, wanted: int) -> NDArray[np.bool_]:
    return np.asarray(facts & wanted == wanted)


def shared_with(facts: Facts, wanted: int) -> int:
    """As many of the wanted facts as any one command has, the unusual ones counting first."""
    shared = facts & wanted
    scores = 64 * np.bitwise_count(shared & ~ROUTINE).astype(int) + np.bitwise_count(shared)
    return int(shared[scores.argmax()]) if len(shared) else 0


@define
class Trigger:
    alternatives: list[int]
    """Sets of facts. The command that fails has all the facts of one of them."""
    leads: list[int]
    """The facts of each command that led up to it."""
    passed: Facts = Factory(lambda: np.zeros(0, np.int64))

    @staticmethod
    def of(facts: Facts, passed: Facts) -> "Trigger":
        """`facts` are those of a flow that fails at its last command."""
        # Any long flow has a command with a lead's incidental facts, so they would never go.
        leads = facts[:-1][-_MOST_LEADS:] & ~INCIDENTAL
        trigger = Trigger([int(facts[-1])], leads.tolist())
        trigger.add_passes(np.concatenate([facts[:-1], passed]))
        return trigger

    def add_passes(self, facts: Facts) -> None:
        self.passed = np.union1d(self.passed, facts)

    def _passes(self, wanted: int) -> int:
        return int(holding(self.passed, wanted).sum())

    @property
    def is_sufficient(self) -> bool:
        """Whether no command with its facts has passed. If one has, the bug needs more than
        facts: some history, or particular numbers."""
        return not any(map(self._passes, self.alternatives))

    def holds_for(self, facts: int) -> bool:
        return any(facts & each == each for each in self.alternatives)

    def could_cover(self, other: "Trigger") -> bool:
        """Whether one set of facts could be behind both, given all the commands that passed."""
        shared = (ours & theirs for ours in self.alternatives for theirs in other.alternatives)
        return any(not self._passes(facts) and not other._passes(facts) for facts in shared)

    def is_blind_to(self, facts: Facts) -> bool:
        """Whether the last command fires stops, whose doings are not among its facts."""
        return bool(facts[-1] & Fact.FIRES) and not any(a & Fact.FIRES for a in self.alternatives)

    def is_led_up_to(self, facts: Facts) -> bool:
        return all(holding(facts[:-1], lead).any() for lead in self.leads)

    def widen(self, facts: Facts) -> None:
        """Learn from a flow that ends in this failure."""
        last = int(facts[-1])
        if self.is_blind_to(facts):
            return
        self.leads = [shared_with(facts[:-1], lead) for lead in self.leads]
        if self.holds_for(last):
            return
        self.alternatives.append(last)
        cost, merged = min(map(self._merged, itertools.combinations(self.alternatives, 2)))
        if not cost or len(self.alternatives) > _MOST_ALTERNATIVES:
            self.alternatives = [*(a for a in self.alternatives if a & merged != merged), merged]

    def _merged(self, pair: tuple[int, int]) -> tuple[int, int]:
        """The facts that two sets share, after how many passes too many those would take in."""
        merged = pair[0] & pair[1]
        excess = self._passes(merged) - 3 * max(map(self._passes, pair))
        is_emptied = not merged & ~ROUTINE and any(facts & ~ROUTINE for facts in pair)
        return max(0, excess) + is_emptied * (1 + len(self.passed)), merged
