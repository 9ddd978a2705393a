"""How much was compared. A verdict without this could be a pass that checked nothing."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from attrs import define

from twinbook.oracle.wording import counted

if TYPE_CHECKING:  # printing a tally should not load numba
    from twinbook.oracle.comparison import Round


@define
class Tally:
    flows: int = 0
    commands: int = 0
    rejected: int = 0
    trades: int = 0
    books: int = 0

    def count(self, played: "Round") -> None:
        """Add a round, as far as its divergence if it has one."""
        reasons, events, looks = played.expected.reasons, played.expected.events, played.looks
        if played.divergence:
            end = played.divergence.step - played.start + 1
            reasons, events, looks = reasons[:end], events[events["step"] < end], looks[:end]
        self.flows += played.start == 0
        self.commands += len(reasons)
        self.rejected += int(np.count_nonzero(reasons))
        self.trades += len(events) - int(np.count_nonzero(events["kind"]))
        self.books += int(np.count_nonzero(looks))

    def add(self, other: "Tally") -> None:
        for name, count in attrs.asdict(other).items():
            setattr(self, name, getattr(self, name) + count)

    def words(self) -> str:
        return (
            f"compared {counted(self.commands, 'command')} ({self.rejected:,} rejected), "
            f"{counted(self.trades, 'trade')} and {counted(self.books, 'book')} "
            f"in {counted(self.flows, 'flow')}"
        )
