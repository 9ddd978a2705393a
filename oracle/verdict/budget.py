"""The time that a run was given, which start-up, probing, searching and shrinking all share."""

import contextlib
import math
import time
from collections.abc import Iterator

GRACE_SECONDS = 5
"""How long the last shrink may go on once the time is up."""


class OutOfTime(KeyboardInterrupt):
    """The time is up. This is an interrupt so that it is never mistaken for an engine's error."""


class TimeBudget:
    """It starts when it is made."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self._started = seconds, time.monotonic()
        self._frozen: float | None = None

    def spent(self) -> float:
        frozen = self._frozen
        return time.monotonic() - self._started if frozen is None else frozen

    def left(self) -> float:
        return self.seconds - self.spent()

    def credit(self, seconds: float) -> None:
        """Do not charge for this much of what has passed."""
        self._started += seconds

    def leave_at_least(self, seconds: float) -> None:
        self.seconds = max(self.seconds, self.spent() + seconds)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """For compiling, which is not charged."""
        outer = self._frozen
        spent = self._frozen = self.spent()
        try:
            yield
        finally:
            self._started, self._frozen = time.monotonic() - spent, outer
