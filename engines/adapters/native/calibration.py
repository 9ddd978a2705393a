"""Short runs that show how a library has to be driven. They never produce a finding."""

import time
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.native.requests import sells, send
from twinbook.engines.adapters.native.traits import Flush, Numbering, Reset, Traits
from twinbook.engines.compiled.codes import EventKind
from twinbook.engines.compiled.records import Rows
from twinbook.engines.driver import EngineFailure, ResourceLimits
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript
from twinbook.engines.reference.compiled.driver import ReferenceDriver

Start = Callable[[bool], IsolatedDriver]
"""Starts the library. With True, in forks that lack its threads."""

Answer = tuple[Any, ...] | None
"""Which commands were accepted, and the events. None if the engine failed."""

STRICT = {"flush": Flush.ONCE, "prebuilds_first": True, "numbering": Numbering.PER_ORDER}
"""The traits under which a library is called exactly as the benchmark calls it."""

SLOW_START_SECONDS = 0.5
_SHARE_OF_HANG_TIME = 1 / 4
_USUAL_SECONDS_PER_COMMAND = 1e-5


def _answer(parts: list[Transcript], counted: Rows | None) -> Answer:
    accepted = np.concatenate([transcript.reasons for transcript in parts]) == 0
    counted = np.ones(len(accepted), np.bool_) if counted is None else counted
    events, start = [], 0
    for transcript in parts:
        kept = transcript.events[counted[start + transcript.events["step"]]]
        for _, kind, _, id, *trade in kept.tolist():
            events.append((id, *trade) if kind == EventKind.TRADE else (id,))
        start += len(transcript.reasons)
    return accepted[counted].tolist(), events


def expected_answer(rows: Rows) -> Answer:
    return _answer([ReferenceDriver().play(Flow(rows), np.zeros(len(rows), np.bool_))], None)


def short_limits(resource_limits: ResourceLimits) -> ResourceLimits:
    """A broken assumption often shows as a hang, and calibration must not wait long for it."""
    return attrs.evolve(resource_limits, seconds=resource_limits.seconds * _SHARE_OF_HANG_TIME)


def run(driver: IsolatedDriver, traits: Traits, rows: Rows, counted: Rows | None = None) -> Answer:
    """Flush and split the rows as much as the traits allow. Return only the `counted` steps."""
    driver.options = traits
    driver.reset(Rules())
    parts = [rows] if traits.replays else np.array_split(rows, 2)
    try:
        return _answer([send(driver, part, flushing=counted is None) for part in parts], counted)
    except EngineFailure:
        return None


def start_forks(
    start: Start, traits: Traits, resource_limits: ResourceLimits
) -> IsolatedDriver | None:
    """Forks of the started library, if it works without its threads."""
    forks = start(True)
    forks.commands_per_process = 1
    forks.allow(short_limits(resource_limits))
    strict = attrs.evolve(traits, **STRICT)  # type: ignore[arg-type]
    if forks.handshake.is_forked and run(forks, strict, sells(np.arange(1, 9), 100)):
        forks.options = traits
        forks.allow(resource_limits)
        return forks
    forks.close()
    return None


class Calibration:
    """Starts each run on an empty book, in the cheapest way that the library allows."""

    def __init__(
        self, driver: IsolatedDriver, start: Start, resource_limits: ResourceLimits
    ) -> None:
        self.driver, self._start, self._resource_limits = driver, start, resource_limits
        is_slow = driver.handshake.start_seconds > SLOW_START_SECONDS
        self.is_slow_to_start = is_slow and not driver.handshake.is_forked
        self._forks: IsolatedDriver | None = None
        self._may_fork = self.is_slow_to_start
        self.seconds_per_command = _USUAL_SECONDS_PER_COMMAND
        driver.allow(short_limits(resource_limits))

    def close(self) -> None:
        self.driver.allow(self._resource_limits)
        if self._forks:
            self._forks.close()

    def first(self, traits: Traits, rows: Rows) -> Answer:
        """In the process that has just started. It also shows how long a command takes."""
        started = time.monotonic()
        if answer := run(self.driver, traits, rows):
            self.seconds_per_command = (time.monotonic() - started) / len(rows)
        return answer

    def run_fresh(self, traits: Traits, rows: Rows, counted: Rows | None = None) -> Answer:
        """In a process that has run nothing."""
        if self._may_fork and not self._forks:
            self._forks = start_forks(self._start, traits, short_limits(self._resource_limits))
            self._may_fork = self._forks is not None
        driver = self._forks or self.driver
        driver.start_afresh()
        answer = run(driver, traits, rows, counted)
        driver.end_if_used()
        return answer

    def for_reuse(self, traits: Traits) -> Traits:
        """Traits for a run that reuses the process, after a run that left the book empty."""
        if traits.replays:
            self.driver.end_if_used()
        return attrs.evolve(traits, reset=Reset.CANCEL)
