"""Decides whether a kernel that is not yet loaded runs as Python or as machine code.

Python is hundreds of times slower, but it starts at once. So a process interprets until that has
cost about as much as the alternative would: to load the kernel from the cache, or to compile it.
Both give the same results and work on the same arrays, so the change can come at any call.
"""

import os
import time
from collections.abc import Callable

from attrs import define

_SECONDS_PER_COMMAND = 2e-4
_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.3, 20
_LONGEST_CALL = 2


@define
class Tiering:
    is_on: bool
    seconds: float = 0  # spent in interpreting
    has_background_jobs: bool = False  # that are compiling for this process

    def clock(self) -> float:
        """For a deadline that interpreting should not use up."""
        return time.monotonic() - self.seconds

    def prefer_compiled(self) -> None:
        """Stops interpreting, except while waiting for background jobs."""
        self.is_on &= self.has_background_jobs

    def interprets(self, commands: int, is_cached: Callable[[], bool]) -> bool:
        expected = commands * _SECONDS_PER_COMMAND
        is_long = expected > _LONGEST_CALL
        if is_long or self.seconds > _SECONDS_TO_COMPILE:
            self.prefer_compiled()  # there is much to do, for the other kernels as well
        if not self.is_on or is_long:
            return False
        return self.seconds + expected < _SECONDS_TO_LOAD or not is_cached()


TIERING = Tiering(is_on=os.environ.get("TWINBOOK_INTERPRET") != "0")
