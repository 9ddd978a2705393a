"""Enforces a run's time limit and prints its progress, even while the main thread is blocked.

Its thread starts no process and our processes never fork, so no engine inherits a lock from it.
This module loads before numba does, so that the first line is printed at once.
"""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from twinbook.engines.compiled.activity import compiling_words, is_compiling, track_compiling
from twinbook.oracle.verdict.budget import GRACE_SECONDS, OutOfTime, TimeBudget

STREAM_OVERRUN = 1
"""How long a stream may go on once the time is up."""
SHRINK_OVERRUN = GRACE_SECONDS + 3
"""The same for the last failure, which is shrunk and then confirmed."""

_LEAST_RUN, _OF_WHICH_SEARCH, _LEAST_SEARCH, _MOST_LOAD = 8, 3, 2, 4
_TICK, _FIRST_HEARTBEAT, _HEARTBEAT, _INTERRUPT_AGAIN = 0.05, 0.5, 8, 2
# By default it is ignored, so one that comes late does no harm. pytest-timeout has SIGALRM.
_ALARM = signal.SIGURG


class RunTimer:
    """A context manager that may be entered many times. Time counts inside it, unless compiling.

    `say` is given a line on what the run is doing, at once and then every few seconds.
    """

    def __init__(self, seconds: float = math.inf, say: Callable[[str], None] | None = None) -> None:
        self.budget, self.say = TimeBudget(seconds), say
        self.activity = "starting"
        self.progress: Callable[[], str] = str
        """How far the run has come, in words. It is called from another thread."""
        self.on_tick: Callable[[], bool] = bool
        """It may draw a progress bar. If it returns True, no progress line is printed."""
        self.startup_seconds: float | None = None
        """What was spent before the search began."""
        self._overrun, self._interrupt_at, self._load = math.inf, 0.0, 1.0
        self._elapsed, self._heartbeat_at = 0.0, _FIRST_HEARTBEAT
        self._left_at = time.monotonic()

    def __enter__(self) -> Self:
        track_compiling()
        self.budget.credit(time.monotonic() - self._left_at)
        self._undo, done = contextlib.ExitStack(), threading.Event()
        can_interrupt = threading.current_thread() is threading.main_thread()
        if can_interrupt:
            usual = signal.signal(_ALARM, self._on_alarm)
            self._undo.callback(signal.signal, _ALARM, usual or signal.SIG_DFL)
        thread = threading.Thread(target=self._watch, args=(done, can_interrupt), daemon=True)
        thread.start()
        self._undo.callback(thread.join)
        self._undo.callback(done.set)
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()
        self._left_at = time.monotonic()

    @property
    def least_seconds(self) -> float:
        """A run with a shorter `--time` may take this long, to start up and compare a little.

        It is longer on an overloaded machine, where that is no fault of the engine's.
        """
        with contextlib.suppress(OSError):
            self._load = max(self._load, os.getloadavg()[0] / (os.cpu_count() or 1))
        load = min(self._load, _MOST_LOAD)
        if self.startup_seconds is None:
            return _LEAST_RUN * load
        return min(_LEAST_RUN * load, self.startup_seconds + _OF_WHICH_SEARCH * load)

    @contextlib.contextmanager
    def doing(self, activity: str, overrun: float = math.inf) -> Iterator[None]:
        """Raises `OutOfTime` inside, once the time has been up for `overrun` seconds.

        After an interruption, `self.activity` still names the step that was interrupted.
        """
        before = self.activity, self._overrun
        try:
            self.activity, self._overrun = activity, overrun
            yield
        finally:
            self._overrun = before[1]
        self.activity = before[0]

    @contextlib.contextmanager
    def starting(self, activity: str, overrun: float = STREAM_OVERRUN) -> Iterator[None]:
        """Like `doing`, for a step before the search, which a very short `--time` must not stop."""
        given = self.budget.seconds
        self.budget.seconds = max(given, self.least_seconds)
        try:
            with self.doing(activity, overrun):
                yield
        finally:
            self.budget.seconds = given

    def begin_search(self) -> None:
        """Leaves the search a moment to run, however long starting up took."""
        if self.startup_seconds is None:
            self.startup_seconds = self.budget.spent()
            if self.budget.seconds > 0:
                self.budget.leave_at_least(min(self.budget.seconds, _LEAST_SEARCH))

    def extend_short_run(self, seconds: float) -> None:
        if self.budget.spent() < self.least_seconds:
            self.budget.leave_at_least(seconds)

    def _is_overdue(self) -> bool:
        return self.budget.left() < -self._overrun and self.budget.spent() > self.least_seconds

    def _on_alarm(self, number: int, frame: object) -> None:
        if self._is_overdue():  # asked again, since the main thread may have moved on
            raise OutOfTime

    def _watch(self, done: threading.Event, can_interrupt: bool) -> None:
        then, is_last = time.monotonic(), False
        while not is_last:
            is_last, now = done.wait(_TICK), time.monotonic()
            passed, then = now - then, now
            self._elapsed += passed
            if compiles := is_compiling():
                self.budget.credit(passed)
            elif can_interrupt and now >= self._interrupt_at and self._is_overdue():
                self._interrupt_at = now + _INTERRUPT_AGAIN  # in case something swallows it
                signal.pthread_kill(threading.main_thread().ident or 0, _ALARM)
            with contextlib.suppress(OSError, ValueError):  # no one is reading any more
                if not is_last and not self.on_tick():
                    self._heartbeat(compiling_words() if compiles else self.activity)

    def _heartbeat(self, activity: str) -> None:
        if self.say and self._elapsed >= self._heartbeat_at:
            self._heartbeat_at = self._elapsed + _HEARTBEAT
            self.say(
                "; ".join(filter(None, (f"{self._elapsed:.0f} s: {activity}", self.progress())))
            )
