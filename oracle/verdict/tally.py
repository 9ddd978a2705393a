"""How much was compared. A verdict without this could be a pass that checked nothing."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np
from attrs import define

from twinbook.oracle.explain.wording import counted

if TYPE_CHECKING:  # printing a tally should not load numba
    from twinbook.engines.exchange.model import SessionClose
    from twinbook.oracle.compare.comparison import Round

_LISTED = 5


@define
class Tally:
    flows: int = 0
    commands: int = 0
    rejected: int = 0
    trades: int = 0
    books: int = 0
    related: int = 0  # flows that went through the metamorphic checks
    rechecked_flows: int = 0  # flows that passed, and that the plain reference then rechecked
    rechecked_commands: int = 0

    def count(self, played: "Round") -> None:
        """Add a round, as far as its divergence if it has one."""
        reasons, events, end = played.expected.reasons, played.expected.events, None
        if played.divergence:
            end = played.divergence.step - played.start + 1
            reasons, events = reasons[:end], events[events["step"] < end]
        self.flows += played.start == 0
        self.commands += len(reasons)
        self.rejected += int(np.count_nonzero(reasons))
        self.trades += len(events) - int(np.count_nonzero(events["kind"]))
        self.books += int(np.count_nonzero(played.snapshots[:end]))

    def count_recheck(self, commands: int) -> None:
        self.rechecked_flows += 1
        self.rechecked_commands += commands

    def count_session(self, closing: "SessionClose") -> None:
        self.flows, self.books = self.flows + 1, self.books + 1
        self.commands += len(closing.reasons)
        self.rejected += int(np.count_nonzero(closing.reasons))
        self.trades += closing.trades

    def add(self, other: "Tally") -> None:
        for name, count in attrs.asdict(other).items():
            setattr(self, name, getattr(self, name) + count)

    @staticmethod
    def sum_of(tallies: Iterable["Tally"]) -> "Tally":
        return Tally(*map(sum, zip(*map(attrs.astuple, tallies), strict=True)))

    def words(self) -> str:
        words = (
            f"compared {counted(self.commands, 'command')} ({self.rejected:,} rejected), "
            f"{counted(self.trades, 'trade')} and {counted(self.books, 'book')} "
            f"in {counted(self.flows, 'flow')}"
        )
        if self.related:
            words += f", {self.related:,} of them also given metamorphic checks"
        if self.rechecked_flows:
            words += (
                f"; the plain reference rechecked {counted(self.rechecked_commands, 'command')} "
                f"in {counted(self.rechecked_flows, 'flow')}"
            )
        return words


def still_unreached(ours: list[str] | None, theirs: list[str] | None) -> list[str] | None:
    """What neither of two searches reached. None is a search that did not keep count."""
    if ours is None or theirs is None:
        return theirs if ours is None else ours
    also_missed = set(theirs)
    return [name for name in ours if name in also_missed]


def coverage_words(unreached: list[str] | None, situations: int) -> str:
    if not unreached:
        return f"Reached all {situations:,} situations" if situations else "No stream was finished"
    more = f"; and {len(unreached) - _LISTED:,} more" if len(unreached) > _LISTED else ""
    listed = "; ".join(unreached[:_LISTED]) + more
    return f"Never reached {len(unreached):,} of {situations:,} situations: {listed}"
