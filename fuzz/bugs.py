"""What a search knows of one bug, and how to keep out of its way.

A bug is described by the facts that held in every sighting: those of the command that failed, and
those of each command that led up to it. They start as the minimal case's own and only ever lose
facts, so they close in on what the bug needs.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import Factory, define
from numpy.typing import NDArray

from twinbook.oracle.cases.making import Finding
from twinbook.oracle.failure import SLOW_TO_SHOW
from twinbook.oracle.projection import GROUP_OF_TABLE
from twinbook.oracle.situations.facts import Fact

Facts = NDArray[np.int64]

LONG_CASE = 16
_MOST_LEADS = 6
_TOO_COMMON_TO_SHUN = 0.3
# An order that simply rests. Without those there would be no book to test.
_ROUTINE = (
    Fact.PLACE | Fact.BUY | Fact.SELL | Fact.GTC | Fact.OWNED | Fact.OTHER_SYMBOL
    | Fact.UNORDERED_ID | Fact.FACING_EMPTY | Fact.SHORT | Fact.NEW_LEVEL | Fact.NEW_BEST
)  # fmt: skip
_ACTS = (
    Fact.PLACE | Fact.CANCEL | Fact.REDUCE | Fact.REPLACE | Fact.MOVE | Fact.CLEAR | Fact.IOC
    | Fact.FOK | Fact.MARKET | Fact.CROSSES | Fact.DEAD_ID | Fact.DUPLICATE_ID | Fact.REUSED_ID
    | Fact.ICEBERG | Fact.STOP | Fact.EXPIRY
)  # fmt: skip


def holding(facts: Facts, wanted: int) -> NDArray[np.bool_]:
    return np.asarray(facts & wanted == wanted)


def plot_of(mismatches: Sequence[str], facts: Facts) -> tuple[Any, ...] | None:
    """What first differs, and the commands that do more than build the book.

    One bug can have minimal cases that build their books differently. None if a single command is
    all there is to it, since many bugs share that.
    """
    acts = [int(each) & _ACTS for each in facts if each & ~(_ROUTINE | Fact.JOINS_QUEUE)]
    first = re.sub(r"-?\d+|buy|sell", "", mismatches[0].partition(":")[0]) if mismatches else ""
    return (first, *acts) if len(acts) > 1 else None


@define
class Bug:
    finding: Finding
    shape: tuple[Any, ...]
    plot: tuple[Any, ...] | None
    last: int
    leads: list[int]
    sightings: int = 1
    exposures: int = 1  # streams that did not avoid it
    passes: int = 0  # how often `last` held with nothing going wrong
    ways_round: list[int] = Factory(list)  # sets of facts to shun, the rarest first

    @staticmethod
    def first_seen(finding: Finding, shape: tuple[Any, ...], facts: Facts) -> "Bug":
        plot = plot_of(finding.case.mismatches, facts)
        return Bug(finding, shape, plot, int(facts[-1]), facts[:-1][-_MOST_LEADS:].tolist())

    @property
    def symptom(self) -> tuple[str, str]:
        return self.finding.case.kind, self.finding.site

    @property
    def is_slow(self) -> bool:
        return self.symptom[0] in SLOW_TO_SHOW

    @property
    def is_certain(self) -> bool:
        """Whether its facts are enough to set it off, and not only needed."""
        return self.sightings >= 4 and 8 * self.passes <= self.sightings

    @property
    def nuisance(self) -> float:
        """Roughly, the share of streams that it ends if it is not avoided."""
        return self.sightings / self.exposures

    def explains(self, symptom: tuple[str, str], facts: Facts) -> bool:
        # Telling two such bugs apart by shrinking each sighting would take all the time.
        is_long = LONG_CASE < len(self.finding.case.commands) <= 2 * len(facts)
        if (
            self.is_slow or (is_long and not self.finding.case.minimal)
        ) and symptom == self.symptom:
            return True
        return bool(facts[-1] & self.last == self.last) and (
            symptom == self.symptom or self.is_certain
        )

    def seen_in(self, facts: Facts) -> None:
        """Learn from a flow that ends in this bug."""
        self.sightings += 1
        self.last &= int(facts[-1])
        self.passes += int(holding(facts[:-1], self.last).sum())
        for index, lead in enumerate(self.leads):
            shared = facts[:-1] & lead
            self.leads[index] = int(shared[np.bitwise_count(shared).argmax()]) if len(shared) else 0

    def plan(self, usual: Facts) -> None:
        """`usual` is a sample of the facts of ordinary streams."""
        shares = {facts: holding(usual, facts).mean() for facts in (self.last, *self.leads)}
        rare = [f for f, share in shares.items() if share <= _TOO_COMMON_TO_SHUN and f & ~_ROUTINE]
        self.ways_round = sorted(rare, key=shares.__getitem__)

    def spoiled_views(self) -> list[str]:
        """The views that it makes wrong, if it leaves the outcome and the events right."""
        actual, due = self.finding.case.actual, self.finding.case.due
        if (
            not actual
            or not due
            or any(actual[part] != due[part] for part in ("outcome", "events"))
        ):
            return []
        return [
            group for table, group in GROUP_OF_TABLE.items() if actual.get(table) != due.get(table)
        ]
