"""Keeps an engine's command running, and finds the step at which it failed.

Requests are pipelined, and an engine that dies takes its unwritten replies with it. So after a
crash, a hang or too much memory, the stream is played again on a new process, and the doubtful
part of it one request at a time.
"""

import contextlib
import math
import shlex
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from twinbook.engines.adapters.isolation.watchdog import Watchdog, resting_after
from twinbook.engines.adapters.stdio.channel import BatchFailure, LineChannel, ProtocolError
from twinbook.engines.driver import Driver, EngineFailure, Hints, ResourceLimits, SnapshotMask
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

# After a crash or a hang the shrinker sends many short flows that fail too. To send those one
# request at a time from the start saves a second wait and a second process for each.
_UNBATCHED_STREAMS, _SHORT_FLOW = 64, 256


class LineDriver(Driver):
    """A subclass speaks the protocol."""

    def __init__(self, command: str, resource_limits: ResourceLimits) -> None:
        try:
            if not shlex.split(command):
                raise ValueError("it is empty")
        except ValueError as error:
            raise InputError(f"cannot run the command {command!r}: {str(error).lower()}") from None
        self._command, self._resource_limits = command, resource_limits
        self._watchdog = Watchdog(resource_limits)
        self._channel: LineChannel | None = None
        self._is_used = self._afresh = False
        self._unbatched_streams = 0
        self.reset(Rules())

    @abstractmethod
    def handshake(self, channel: LineChannel, rules: Rules) -> None:
        """Say hello to a new process, and set `scope`."""

    @abstractmethod
    def begin(self, channel: LineChannel, rules: Rules) -> bool:
        """Empty the books. False if that takes a new process."""

    @abstractmethod
    def play_on(
        self, channel: LineChannel, flow: Flow, snapshots: SnapshotMask, hints: Hints
    ) -> Transcript:
        """Play a flow."""

    def start(self) -> None:
        """Start the engine, learn its scope, and see that it can be reset."""
        with self._errors_named():
            try:
                self._begin()
            except EngineFailure as error:
                raise InputError(f"at its first reset, {_in_words(error)}") from None

    def reset(self, rules: Rules) -> None:
        self._watchdog.thorough, self._afresh = self._afresh, False
        self._rules, self._has_begun, self._resting = rules, False, 0
        self._played: list[tuple[Flow, Hints]] = []
        self._unbatched_streams -= 1

    def start_afresh(self) -> None:
        self._afresh = True

    def close(self) -> None:
        if self._channel:
            self._channel.close()
        self._channel, self._has_begun = None, False

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        is_unbatched = self._watchdog.thorough or self._unbatched_streams > 0
        unbatched_from = 0 if is_unbatched and len(flow) <= _SHORT_FLOW else math.inf
        with self._errors_named():
            transcript = self._play(flow, snapshots, hints, unbatched_from)
        nothing = hints.orders[:0].copy(), hints.levels[:0].copy()
        self._played.append((flow, Hints(hints.targets.copy(), *nothing)))
        self._resting = resting_after(self._resting, snapshots, hints)
        return transcript

    def _play(
        self, flow: Flow, snapshots: SnapshotMask, hints: Hints, unbatched_from: float
    ) -> Transcript:
        try:
            channel = self._channel if self._channel and self._has_begun else self._catch_up()
            channel.unbatched_from, channel.most_resting = unbatched_from, self._resting + len(flow)
            self._is_used = True
            return self.play_on(channel, flow, snapshots, hints)
        except BatchFailure as batch_failure:
            self.close()
            transcript = self._play(flow, snapshots, hints, batch_failure.since)
            # A hang may only have been many slow commands, and too much memory the leaks of many
            # streams. But a crash is real even if it did not happen again.
            if batch_failure.engine_failure.is_crash:
                raise batch_failure.engine_failure from None
            return transcript
        except EngineFailure as engine_failure:
            if engine_failure.is_fatal:
                self._unbatched_streams = _UNBATCHED_STREAMS
                self.close()
            raise

    def _catch_up(self) -> LineChannel:
        """Reset the engine, and replay every flow of the current stream."""
        channel = self._begin()
        channel.unbatched_from = math.inf
        channel.most_resting = sum(len(flow) for flow, _ in self._played)
        thorough, self._watchdog.thorough = self._watchdog.thorough, True
        try:
            for flow, hints in self._played:
                self.play_on(channel, flow, np.zeros(len(flow), np.bool_), hints)
        except (BatchFailure, EngineFailure) as error:
            self.close()
            cause = error.engine_failure if isinstance(error, BatchFailure) else error
            summary = f"on commands that it had run before, {cause.summary}"
            raise EngineFailure(cause.kind, 0, summary, cause.detail, cause.site) from None
        finally:
            self._watchdog.thorough = thorough
        self._has_begun = True
        return channel

    def _begin(self) -> LineChannel:
        uses_much_memory = self._watchdog.megabytes > self._resource_limits.megabytes / 2
        if self._channel and not (self._is_used and (self._watchdog.thorough or uses_much_memory)):
            self._channel.forget_output()
            # If an earlier stream harmed the process, that is no fault of this one.
            with contextlib.suppress(EngineFailure, BatchFailure):
                if self.begin(self._channel, self._rules):
                    return self._channel
        self.close()
        self._channel = channel = LineChannel(self._command, self._watchdog)
        self._is_used = False
        try:
            self.handshake(channel, self._rules)
        except EngineFailure as error:
            raise NoHello(error) from None
        channel.forget_output()
        self.begin(channel, self._rules)
        return channel

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except EngineFailure:
            raise
        except BaseException as error:
            self.close()
            if isinstance(error, ProtocolError | InputError | NoHello):
                raise InputError(f"{self._command}: {error}") from error
            raise


class NoHello(Exception):
    def __init__(self, engine_failure: EngineFailure) -> None:
        super().__init__(f"no reply to the hello: {_in_words(engine_failure)}")
        self.is_hang = engine_failure.is_hang


def _in_words(engine_failure: EngineFailure) -> str:
    advice = "; does it flush stdout?" if engine_failure.is_hang else ""
    return f"{engine_failure.summary}{advice}\n{engine_failure.detail}".rstrip()
