"""Twinbook's side of the child: asking a worker for answers, and replacing it."""

import contextlib
import errno
import json
import os
import pickle
import signal
import socket
import struct
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from twinbook.engines.adapters.isolation import messages, progress, usage
from twinbook.engines.adapters.isolation.messages import LENGTH, NOTICE, Handshake
from twinbook.engines.adapters.isolation.process import Child
from twinbook.engines.adapters.isolation.progress import PULSE, RESETTING, STEP
from twinbook.engines.adapters.isolation.watchdog import Watchdog
from twinbook.engines.driver import EngineFailure

# Not multiprocessing, which would run the user's script again and refuses to work in its own pools.
_BOOT = (
    "import gc; gc.disable(); "  # importing makes next to no garbage
    "import json, os, sys; folder, sys.path[:] = json.loads(sys.argv[1]); os.chdir(folder); "
    "from twinbook.engines.adapters.isolation.worker import main; main(*map(int, sys.argv[2:]))"
)
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # numpy's idle threads would rule out forking
    "VECLIB_MAXIMUM_THREADS": "1",  # the same, where numpy uses Apple's Accelerate
    # Objective-C aborts in a fork of a process that has ever had a second thread, even briefly.
    "OBJC_DISABLE_INITIALIZE_FORK_SAFETY": "YES",
    "PYTHONHASHSEED": "0",  # so that an engine which walks a set does so alike in every run
}
_BUFFER_BYTES = 1 << 20
_WARNING_SECONDS = 0.5


def _close_all(sockets: list[socket.socket]) -> None:
    while sockets:
        sockets.pop().close()


class ChildSpec(NamedTuple):
    """All that a child is started from, so that every restart is alike."""

    pickled: bytes
    where: str  # its folder and import path
    environment: dict[str, str]

    @staticmethod
    def here(pickled: bytes, environment: Mapping[str, str]) -> "ChildSpec":
        where = json.dumps([os.getcwd(), list(map(str, sys.path))])
        return ChildSpec(pickled, where, {**_ENVIRONMENT, **os.environ, **environment})


class Host:
    """One child process, with its fork servers and at most one worker."""

    def __init__(self, spec: ChildSpec, watchdog: Watchdog) -> None:
        self._watchdog, self._own_megabytes = watchdog, 0.0
        self._control, theirs = socket.socketpair()
        self._sockets = [self._control]
        weakref.finalize(self, _close_all, self._sockets)
        with theirs, tempfile.TemporaryFile() as counters:
            counters.truncate(progress.BYTES)
            self._counters = progress.mapped(counters.fileno())
            passed = (theirs.fileno(), counters.fileno())
            command = [sys.executable, "-u", "-P", "-c", _BOOT, spec.where, *map(str, passed)]
            self._child = Child(command, pass_fds=passed, env=spec.environment)
        self._opening = messages.framed((sys.argv, spec.pickled))
        self._is_requested = False
        self._fork_servers: tuple[int, ...] = ()
        self._status: int | None = None  # the worker's, once it has ended
        self._inbox = memoryview(bytearray(_BUFFER_BYTES))

    def close(self) -> None:
        self._child.close()
        _close_all(self._sockets)

    @property
    def failed_in_reset(self) -> bool:
        return self._counters[STEP] == RESETTING

    def megabytes(self) -> float:
        """What the engine holds, beyond twinbook's own share of its process."""
        members = self._child.family.members().difference(self._fork_servers)
        return max(0.0, usage.megabytes(members) - self._own_megabytes)

    def request_worker(self) -> None:
        """Ask the fork server for a new worker, without waiting for it."""
        if self._is_requested:
            return
        self._is_requested = True
        self._socket, self._in_transit = ends = socket.socketpair()
        self._sockets += ends
        self._socket.setblocking(False)
        for end in ends:
            for buffer in (socket.SO_SNDBUF, socket.SO_RCVBUF):  # macOS goes by the receiver's
                with contextlib.suppress(OSError):  # a smaller one is only slower
                    end.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
        with contextlib.suppress(OSError):  # a dead child is noticed while waiting for its answer
            socket.send_fds(self._control, [b"+"], [self._in_transit.fileno()])

    def start_worker(self) -> Handshake:
        self.request_worker()
        opening, self._opening, self._status = self._opening, b"", None
        self._is_requested = False
        self._counters[STEP] = RESETTING
        self._watchdog.expect_start()
        handshake: Handshake = self._exchange(opening, lambda step: 0)
        # Not sooner, since macOS may shut down a socket that only a message in transit refers to.
        self._close(self._in_transit)
        self._fork_servers, self._own_megabytes = handshake.fork_servers, handshake.own_megabytes
        self._worker = handshake.pid
        return handshake

    def _close(self, end: socket.socket) -> None:
        self._sockets.remove(end)
        end.close()

    def warn_worker(self) -> None:
        """Send SIGTERM to the worker, unless it has ended, and wait a moment for it to end."""
        if self._status is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._worker, signal.SIGTERM)
        deadline = time.monotonic() + _WARNING_SECONDS
        while self._status is None and time.monotonic() < deadline:
            self._wait([], [])

    def end_worker(self) -> bool:
        """Kill the worker. Returns whether a fork server is left that can start another."""
        self._close(self._socket)
        family = self._child.family
        if not self._fork_servers or not family.members().issuperset(self._fork_servers):
            return False
        family.kill(sparing=self._fork_servers)
        while self._status is None:
            self._wait([], [])
        self._child.output()
        self._child.forget_output()
        return self._child.status is None

    def ask(self, request: object, resets: bool, resting: int) -> Any:
        """`resting` is the size of the book before the request's commands."""
        self._counters[STEP] = RESETTING if resets else 0
        if resets:
            self._child.forget_output()
        return self._exchange(messages.framed(request), lambda step: resting + step)

    def _wait(self, readers: list[int], writers: list[int]) -> list[int]:
        control = self._control.fileno()
        ready = self._child.wait([control, *readers], writers)
        if control in ready:
            with contextlib.suppress(ConnectionError, struct.error):
                (self._status,) = NOTICE.unpack(self._control.recv(NOTICE.size))
        if self._status is None:
            self._status = self._child.status
        return [each for each in ready if each != control]

    def _exchange(self, request: bytes, orders_at: Callable[[int], int]) -> Any:
        unsent, received, channel = memoryview(request), bytearray(), [self._socket.fileno()]
        self._watchdog.begin(self._child, self._fork_servers)
        while True:
            try:
                if unsent:
                    unsent = unsent[self._socket.send(unsent) :]
                if self._wait(channel, channel if unsent else []) and not unsent:
                    count = self._socket.recv_into(self._inbox)
                    received += self._inbox[:count]
                    if _is_complete(received):
                        return self._decoded(received)
                    if count:
                        continue
                    channel = []
            except BlockingIOError:
                self._wait([], channel)
            except OSError as error:
                # macOS gives ENOTCONN while the other end is closing.
                if not isinstance(error, ConnectionError) and error.errno != errno.ENOTCONN:
                    raise
                unsent, channel = memoryview(b""), []
            step = max(self._counters[STEP], 0)
            if self._status is not None:
                raise self._child.death(step, self._status)
            moved = (self._counters[PULSE], len(unsent), len(received))
            self._watchdog.check(step, orders_at(step), moved, starting=self.failed_in_reset)

    def _decoded(self, received: bytearray) -> Any:
        answer = pickle.loads(memoryview(received)[LENGTH.size :])
        if isinstance(answer, EngineFailure):
            detail = "\n".join(filter(None, [answer.detail.rstrip(), self._child.output()]))
            raise EngineFailure(answer.kind, answer.step, answer.summary, detail, answer.site)
        if isinstance(answer, Exception):
            raise answer
        if isinstance(answer, Handshake):
            self._watchdog.started(answer.fork_servers)
        else:
            self._watchdog.check_memory(max(self._counters[STEP], 0))
        return answer


def _is_complete(received: bytearray) -> bool:
    size = LENGTH.size
    return len(received) >= size and len(received) >= size + LENGTH.unpack_from(received)[0]
