"""Any driver, run in a child process under time and memory limits."""

import functools
import math
import pickle
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twinbook.engines.adapters.isolation import messages
from twinbook.engines.adapters.isolation.host import ChildSpec, Host
from twinbook.engines.adapters.isolation.watchdog import STARTUP_SECONDS, Watchdog, resting_after
from twinbook.engines.driver import (
    Driver,
    EngineFailure,
    Hints,
    ResourceLimits,
    SnapshotMask,
    Timed,
)
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

_LONG_FLOW = 4096


class Wrapping(NamedTuple):
    """How a second copy of an engine differs from the first."""

    wrap: Callable[[Callable[[], Driver]], Driver]  # runs in the child, and is given `make`
    environment: Mapping[str, str]
    resource_limits: ResourceLimits | None  # None keeps them as they are


class FailedToStart(InputError):
    def __init__(self, cause: EngineFailure) -> None:
        super().__init__(f"while starting, {cause.summary}\n{cause.detail}".rstrip())
        self.is_crash = cause.is_crash

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


class IsolatedDriver(Driver):
    """`make` builds the inner driver in the child, which starts at once, to learn its scope.

    `warm` runs before it, for work that a restart need not repeat even if `make` starts threads.
    Both must pickle. The inner driver says which step it is on (see `progress`), unless it simply
    iterates over the flow. It may name the only fields of `Hints` that it needs in `hints_used`.
    With `despite_threads`, workers are forked after `make` even though they lose its threads.
    """

    def __init__(
        self,
        make: Callable[[], Driver],
        resource_limits: ResourceLimits,
        warm: Callable[[], object] | None = None,
        environment: Mapping[str, str] | None = None,
        despite_threads: bool = False,
    ) -> None:
        self.commands_per_process: float = math.inf
        """A process that has run this many is replaced at the next reset."""
        self.options: object = None
        """Unless None, given to the inner driver's `configure` before its next reset."""
        self.warns_before_killing = False
        """Whether a worker that has hung is sent SIGTERM first, and given a moment to end."""
        self._options_sent: object = None
        self._recipe = make, warm, environment or {}
        self._spec = ChildSpec.here(pickle.dumps((warm, make, despite_threads)), environment or {})
        self._resource_limits, self._watchdog = resource_limits, Watchdog(resource_limits)
        self._host: Host | None = None
        self._commands: int | None = None  # run by the worker, if there is one
        self._rules: Rules | None = Rules()  # of a reset that is yet to be sent
        self._afresh = False
        self._resting = self._symbols_sent = 0
        try:
            self._start_worker()
        except EngineFailure as error:
            raise FailedToStart(error) from None
        self.scope = self.handshake.scope

    def wrapped_copy(self, wrapping: Wrapping) -> "IsolatedDriver":
        """The same engine in another process."""
        (make, warm, usual), (wrap, environment, limits) = self._recipe, wrapping
        wrapped, limits = functools.partial(wrap, make), limits or self._resource_limits
        other = IsolatedDriver(wrapped, limits, warm, {**usual, **environment})
        other.options, other.scope = self.options, self.scope
        other._recipe = self._recipe  # so that a copy of the copy is wrapped only once
        other.commands_per_process, other.warns_before_killing = self.commands_per_process, True
        return other

    def reset(self, rules: Rules) -> None:
        self._watchdog.thorough, self._afresh = self._afresh, False
        self._rules, self._resting, self._symbols_sent = rules, 0, 0

    def start_afresh(self) -> None:
        self._afresh = True

    def close(self) -> None:
        if self._host:
            self._host.close()
        self._host = self._commands = None

    @property
    def is_running(self) -> bool:
        return self._commands is not None

    def end_if_used(self) -> None:
        """Let the next stream have a process that has run nothing."""
        if self._commands:
            self._end_worker()

    def start_ahead(self) -> None:
        """If the process has ended, let the next one start while we do something else."""
        if self._host and not self.is_running:
            self._host.request_worker()

    def allow(self, resource_limits: ResourceLimits) -> None:
        """Change the limits, and forget the hangs seen under the old ones."""
        self._resource_limits = resource_limits
        self._watchdog.allow(resource_limits)

    def memory(self) -> tuple[None, int | None]:
        return None, int(self._host.megabytes() * 2**20) if self._host else None

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        return self._ask(flow, snapshots, hints, ())[0]

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        return self._ask(flow, np.zeros(len(flow), np.bool_), hints, (interval,))

    def _ask(
        self, flow: Flow, snapshots: SnapshotMask, hints: Hints, timing: tuple[float | None, ...]
    ) -> Timed:
        """`timing` is empty, or holds the interval for the inner driver's `timed`."""
        if self._rules is not None and self._commands and self._needs_new_process(flow):
            self._end_worker()
        try:
            return self._play(flow, snapshots, hints, timing)
        except _FailedToReset:
            return self._play(flow, snapshots, hints, timing)

    def _needs_new_process(self, flow: Flow) -> bool:
        """Whether what earlier streams left behind might be blamed on this one."""
        assert self._commands is not None
        return (
            self._watchdog.thorough
            or self._commands >= self.commands_per_process
            or (len(flow.rows) >= _LONG_FLOW and self.commands_per_process < math.inf)
            or self._watchdog.megabytes > self._resource_limits.megabytes / 2
        )

    def _play(
        self, flow: Flow, snapshots: SnapshotMask, hints: Hints, timing: tuple[float | None, ...]
    ) -> Timed:
        if self._commands is None:
            if self._rules is None:
                raise RuntimeError("the engine's process has ended, so it must be reset")
            self._start_worker()
        host, run_before = self._host, self._commands
        assert host is not None
        assert run_before is not None
        self._commands = run_before + max(len(flow.rows), 1)
        options = None if self.options is self._options_sent else self.options
        self._options_sent = self.options
        request = (
            options,
            messages.packed_rules(self._rules),
            self._symbols_sent,
            list(flow.symbols[self._symbols_sent :]),
            flow.oversized,
            messages.packed((flow.rows, snapshots)),
            messages.packed_hints(hints, self.handshake.hints_used),
            timing,
        )
        # Do not wait long for a used process to reset, since a new one can be started instead.
        self._watchdog.startup_seconds = 0 if run_before else STARTUP_SECONDS
        try:
            answer = host.ask(request, self._rules is not None, self._resting)
        except EngineFailure as error:
            failed_in_reuse = run_before and host.failed_in_reset
            if error.is_fatal and self.warns_before_killing:
                host.warn_worker()
            if failed_in_reuse or error.is_fatal:
                self._end_worker()
            if failed_in_reuse:
                self.commands_per_process = min(self.commands_per_process, run_before / 2)
                raise _FailedToReset from None
            self._rules = None
            raise
        except BaseException:
            self.close()
            raise
        self._rules, self._symbols_sent = None, len(flow.symbols)
        self._resting = resting_after(self._resting, snapshots, hints)
        *tables, stamps = messages.unpacked(answer, messages.ANSWER_TYPES)
        return Transcript(*tables), stamps

    def _start_worker(self) -> None:
        self._watchdog.startup_seconds = STARTUP_SECONDS
        try:
            self._host = self._host or Host(self._spec, self._watchdog)
            handshake = self._host.start_worker()
        except BaseException:
            self.close()
            raise
        self.handshake, self._commands, self._options_sent = handshake, 0, None

    def _end_worker(self) -> None:
        host, self._host, self._commands = self._host, None, None
        if host and host.end_worker():
            self._host = host
        elif host:
            host.close()


class _FailedToReset(Exception):
    """An earlier stream harmed the process. That is no fault of the stream that follows."""
