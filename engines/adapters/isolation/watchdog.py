"""Decides when a child has hung or taken too much memory.

A child is charged only for time that it had: time on a core, or time asleep. Waiting for a core on
a busy machine is free, and so is any time during which we were not running ourselves.
"""

import math
import time
import weakref
from bisect import bisect_left
from collections.abc import Collection, Sequence
from typing import NoReturn

from attrs import Factory, define

from twinbook.engines.adapters.isolation import usage
from twinbook.engines.adapters.isolation.process import TICK_SECONDS, Child
from twinbook.engines.driver import EngineFailure, Hints, ResourceLimits, SnapshotMask

STARTUP_SECONDS = 60.0
_ORDERS_PER_TIME_LIMIT = 20_000  # one command may have to sweep or show the whole book
_SHORT_SECONDS, _SHORT_SECONDS_PER_ORDER = 0.03, 1e-5
_MARGIN_OVER_SLOWEST = 4
_TINY_BOOK, _SMALL_BOOK = 255, 4096
_RUNAWAY_SHARE = 1 / 8  # of the memory limit, taken within the time limit
_SHARE_FOR_START_UP = 3 / 4  # of the machine's memory. A runtime may touch its whole heap
_WALL_CLOCK_BACKSTOP = 100  # times the time limit, for a child that is never seen to run or sleep
_CHECK_SECONDS, _IDLE_CHECK_SECONDS = 0.02, 0.1


@define
class _Stall:
    """A time without progress."""

    at: object
    orders: int | None = None  # None if it says nothing of how long commands take
    charged: float = 0.0
    waited: float = 0.0
    megabytes_before: float = 0.0
    cpu: dict[int, float] = Factory(dict)
    uncharged: float = 0.0  # processor time comes in steps that are longer than a tick

    def charge(self, pids: set[int], elapsed: float) -> None:
        cpu = usage.cpu_seconds(pids)
        self.uncharged += sum(used - self.cpu.get(pid, used) for pid, used in cpu.items())
        worked, watched = min(elapsed, self.uncharged), min(elapsed, 4 * TICK_SECONDS)
        self.cpu, self.uncharged = cpu, min(self.uncharged - worked, usage.CPU_RESOLUTION_SECONDS)
        self.charged += watched if worked < watched and usage.all_asleep(pids) else worked
        self.waited += watched


class Watchdog:
    """One for the life of a driver, since it learns how long the engine's commands take.

    After one hang or runaway memory has used up the full time limit, later ones are reported much
    sooner, so that the flow can be shrunk. While `thorough` is set, every wait gets the full limit.
    """

    def __init__(self, resource_limits: ResourceLimits) -> None:
        self.thorough = False
        self.startup_seconds = STARTUP_SECONDS
        self.megabytes = 0.0
        """How much the engine's memory had grown since start-up, when last measured."""
        self._at_start: float | None = None  # None until a new process has answered
        self._child_pid = 0
        self.allow(resource_limits)
        self._slowest: dict[int, float] = {}  # the longest wait for an answer, by log2(orders)
        self._measured_at = 0.0
        self._pids: set[int] = set()
        self._stall = _Stall(None)

    def allow(self, resource_limits: ResourceLimits) -> None:
        self._resource_limits = resource_limits
        self._hangs_up_to = -1  # the size of book up to which hangs are expected
        self._ran_away = False

    def expect_start(self) -> None:
        """A process is starting. What it holds at its first answer will not be counted."""
        self._at_start, self.megabytes = None, 0.0

    def started(self, fork_servers: Sequence[int]) -> None:
        """A worker has finished starting. It was forked from the last of these, if from any."""
        self._excluded: Collection[int] = fork_servers
        # On macOS, what a fork has inherited is counted only once the fork touches it.
        self._at_start = max(usage.megabytes(self._members()), usage.megabytes(fork_servers[-1:]))

    def begin(self, child: Child, excluded: Collection[int] = ()) -> None:
        """The child has been given work. `excluded` are twinbook's own processes under it."""
        if child.pid != self._child_pid:
            self.expect_start()
        self._child, self._child_pid = weakref.proxy(child), child.pid
        self._excluded = excluded
        self._begun = self._checked = time.monotonic()
        self._move_on(_Stall(None))

    def check(
        self, step: int, orders: int = 0, progress: object = None, starting: bool = False
    ) -> None:
        """Call often while waiting. Raises `EngineFailure`; ending the child is up to the caller.

        The clock starts again when `step` or `progress` changes. `orders` is the most that the book
        can hold by now. An engine that is `starting`, or resetting, gets much longer.
        """
        now = time.monotonic()
        if (elapsed := now - self._checked) < TICK_SECONDS:
            return
        moved = (step, progress, starting) != self._stall.at
        first_charge = not (moved or self._stall.waited)
        if first_charge or now - self._measured_at >= _CHECK_SECONDS:
            self._measure(step)
        self._checked = now
        if moved:
            self._move_on(_Stall((step, progress, starting), None if starting else orders))
            return
        stall = self._stall
        if first_charge:
            stall.megabytes_before = self.megabytes
        stall.charge(self._pids, elapsed)
        full = self._resource_limits.seconds * (1 + orders / _ORDERS_PER_TIME_LIMIT)
        full = max(full, self.startup_seconds) if starting else full
        time_limit = full if starting else min(full, self._short_time_limit(orders))
        if stall.charged < time_limit and stall.waited < _WALL_CLOCK_BACKSTOP * full:
            return
        self._measure(step)
        # On a slow machine, memory that runs away may not have reached the limit yet.
        growth = (self.megabytes - stall.megabytes_before) * full / max(stall.charged, time_limit)
        is_certain = time_limit == full
        if growth > _RUNAWAY_SHARE * self._resource_limits.megabytes and (
            is_certain or self._ran_away
        ):
            self._give_up(
                "memory", step, "the engine gave no answer, and its memory kept growing", is_certain
            )
        self._give_up("hang", step, f"the engine gave no answer within {full:.2g} s", is_certain)

    def _move_on(self, following: _Stall) -> None:
        ended, self._stall = self._stall, following
        if ended.orders is not None:
            size = ended.orders.bit_length()
            self._slowest[size] = max(self._slowest.get(size, 0.0), ended.charged)

    def _short_time_limit(self, orders: int) -> float:
        if self.thorough or orders > self._hangs_up_to:
            return math.inf
        alike = max(orders, _TINY_BOOK).bit_length()
        slowest = max((s for size, s in self._slowest.items() if size <= alike), default=0.0)
        return _SHORT_SECONDS + orders * _SHORT_SECONDS_PER_ORDER + _MARGIN_OVER_SLOWEST * slowest

    def check_memory(self, step: int) -> None:
        """For when the child has answered. Quick answers are checked only now and then."""
        now = time.monotonic()
        if self._at_start is None:
            self._at_start = usage.megabytes(self._members())
        elif now - self._begun >= _CHECK_SECONDS or now - self._measured_at >= _IDLE_CHECK_SECONDS:
            self._measure(step)

    def _members(self) -> set[int]:
        members: set[int] = self._child.family.members()
        return members.difference(self._excluded)

    def _measure(self, step: int) -> None:
        self._pids, limit = self._members(), self._resource_limits.megabytes
        taken, self._measured_at = usage.megabytes(self._pids), time.monotonic()
        if self._at_start is None:
            limit = max(limit, int(_SHARE_FOR_START_UP * usage.machine_megabytes()))
        else:
            self.megabytes = taken = taken - self._at_start
        if taken > limit:
            self._give_up("memory", step, f"the engine took more than {limit:,} MB of memory")

    def _give_up(self, kind: str, step: int, summary: str, is_certain: bool = True) -> NoReturn:
        failure = EngineFailure(kind, step, summary, self._child.output(), kind)
        if is_certain and self._stall.orders is not None:
            self._hangs_up_to = max(self._hangs_up_to, _SMALL_BOOK, 2 * self._stall.orders)
            self._ran_away |= not failure.is_hang
        self._stall = _Stall(None)
        raise failure


def resting_after(before: int, snapshots: SnapshotMask, hints: Hints) -> int:
    """At most how many orders rest after a flow, which sets how long the next may take."""
    if len(snapshots) and snapshots[-1]:
        return len(hints.orders) - bisect_left(hints.orders["step"], len(snapshots) - 1)
    return before + len(snapshots)
