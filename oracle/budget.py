"""The time that a run was given, which start-up, probing, searching and shrinking all share."""

import contextlib
import math
import time
from collections.abc import Iterator

GRACE_SECONDS = 5
"""How long the last shrink may go on once the time is up."""


class TimeBudget:
    """It starts when it is made."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self._started = seconds, time.monotonic()

    def spent(self) -> float:
        return time.monotonic() - self._started

    def left(self) -> float:
        return self.seconds - self.spent()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """For compiling, which is not charged."""
        started = time.monotonic()
        try:
            yield
        finally:
            self._started += time.monotonic() - started
