"""For an engine that is slow to start, and whose threads rule out an ordinary fork.

Streams share one process. If a bug crashes it or spoils its book, shrinking would pay for a start
with each flow that it tries. So for a while flows then run in forks that lack the engine's threads,
provided that the engine works there. A finding is always confirmed in a real, new process.
"""

import time
from collections.abc import Callable
from typing import TypeVar

from twinbook.engines.adapters.isolation.driver import IsolatedDriver, Wrapping
from twinbook.engines.adapters.native.leftovers import Leftovers
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask, Timed
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

T = TypeVar("T")

# Some engines abort after about two million orders, and one stream may have a million commands.
_COMMANDS_PER_PROCESS = 1_000_000
_FORKING_PER_START = 8  # forks are used for so many times as long as a start takes


class ReusingDriver(Driver):
    """`forks` returns None if the engine does not work in a fork. `cancels` says that the book can
    be emptied by cancelling; if not, a process can run only one stream."""

    def __init__(
        self, real: IsolatedDriver, forks: Callable[[], IsolatedDriver | None], cancels: bool
    ) -> None:
        self._real, self._start_forks, self._cancels = real, forks, cancels
        self.scope = real.scope
        self._forks: IsolatedDriver | None = None
        self._may_fork = True
        self._forking_until: float | None = None  # None while the real process is in use
        self._real_sites: set[tuple[str, str]] = set()
        self._leftovers = Leftovers()
        self._afresh = False
        self.reset(Rules())

    def wrapped_copy(self, wrapping: Wrapping) -> "ReusingDriver":
        real = self._real.wrapped_copy(wrapping)
        return ReusingDriver(real, lambda: None, self._cancels)

    def reset(self, rules: Rules) -> None:
        self._rules, self._is_fresh, self._afresh = rules, self._afresh, False
        self._current: IsolatedDriver | None = None

    def start_afresh(self) -> None:
        self._afresh = True

    def close(self) -> None:
        self._real.close()
        self._close_forks()
        self._forking_until, self._leftovers = 0.0, Leftovers()

    def memory(self) -> tuple[None, int | None]:
        return (self._current or self._real).memory()

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        transcript = self._ask(flow, hints, lambda driver: driver.play(flow, snapshots, hints))
        if self._current is self._real:
            self._leftovers.note_answer(transcript, snapshots, hints)
        return transcript

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        return self._ask(flow, hints, lambda driver: driver.timed(flow, hints, interval))

    def _ask(self, flow: Flow, hints: Hints, ask: Callable[[Driver], T]) -> T:
        is_first = self._current is None
        driver = self._current or self._begin(self._choose(hints))
        if driver is self._real:
            return self._ask_real(flow, hints, ask)
        try:
            return ask(driver)
        except EngineFailure as error:
            site = error.kind, error.site
            if site in self._real_sites:
                raise
            # The missing threads may be the cause. Only a first batch can be run again to check.
            try:
                if not is_first:
                    raise
                self._begin(self._real)
                return self._ask_real(flow, hints, ask)
            finally:
                if site not in self._real_sites:
                    self._may_fork = False

    def _ask_real(self, flow: Flow, hints: Hints, ask: Callable[[Driver], T]) -> T:
        self._leftovers.note_sent(flow, hints)
        try:
            return ask(self._real)
        except EngineFailure as error:
            self._real_sites.add((error.kind, error.site))
            raise

    def _begin(self, driver: IsolatedDriver) -> IsolatedDriver:
        if driver is self._real:
            self._forking_until = None
            if not driver.is_running:
                self._leftovers = Leftovers()
        driver.reset(self._rules)
        self._current = driver
        return driver

    def _choose(self, hints: Hints) -> IsolatedDriver:
        real, leftovers = self._real, self._leftovers
        if self._is_fresh:
            real.start_afresh()
        if self._is_fresh or (real.is_running and leftovers.commands > _COMMANDS_PER_PROCESS):
            real.end_if_used()
            return real
        if real.is_running and not (self._cancels and leftovers.remove(real, hints.uncompared)):
            real.end_if_used()
        if real.is_running:
            return real
        if self._forking_until is None:
            if self._may_fork and not self._forks:
                self._forks = self._start_forks()
                self._may_fork = self._forks is not None
            real.start_ahead()  # it will be wanted to confirm a finding, if not before
            seconds = _FORKING_PER_START * real.handshake.start_seconds
            self._forking_until = time.monotonic() + seconds
        if not self._may_fork:
            self._close_forks()
        return self._forks if self._forks and time.monotonic() < self._forking_until else real

    def _close_forks(self) -> None:
        if self._forks:
            self._forks.close()
        self._forks = None
