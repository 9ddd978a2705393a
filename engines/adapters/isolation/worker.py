"""The child's side of an `IsolatedDriver`.

Starting has two stages: importing, then making the driver. After each stage, if it is safe to fork,
the process becomes a fork server, which forks a worker whenever twinbook sends it a socket for one.
So a restart repeats only the stages that started threads or opened files. If there are two fork
servers, only the inner one listens, and the outer one waits for it to end.
"""

import gc
import os
import pickle
import socket
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from twinbook.engines.adapters.isolation import forking, messages, usage
from twinbook.engines.adapters.isolation.messages import LENGTH, NOTICE, Handshake
from twinbook.engines.adapters.isolation.progress import STEP, progress, report_to
from twinbook.engines.adapters.isolation.supervisor import die_with_parent
from twinbook.engines.compiled.clock import UNTIMED
from twinbook.engines.driver import Driver, EngineFailure
from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Command
from twinbook.engines.model.flow import Flow


class _CountedFlow(Flow):
    """Reports the step for a driver that only iterates."""

    def __iter__(self) -> Iterator[Command]:
        counters = progress()
        for step, command in enumerate(super().__iter__()):
            counters[STEP] = step
            yield command


class _Worker:
    def __init__(self, control: socket.socket) -> None:
        self._control = control
        self._fork_servers: list[int] = []
        self._connect(self._next_socket())
        self._ours = forking.shared_resources()

    def _next_socket(self) -> int:
        descriptors = socket.recv_fds(self._control, 1, 1)[1]
        if not descriptors:
            os._exit(0)
        os.set_inheritable(descriptors[0], False)
        return descriptors[0]

    def _connect(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.setblocking(True)

    def _receive(self) -> Any:
        (length,) = LENGTH.unpack(self._read(LENGTH.size))
        return pickle.loads(self._read(length))

    def _read(self, length: int) -> bytearray:
        data = bytearray(length)
        unfilled = memoryview(data)
        while unfilled:
            if not (count := self._socket.recv_into(unfilled)):
                os._exit(0)
            unfilled = unfilled[count:]
        return data

    def _send(self, message: object) -> None:
        self._socket.sendall(messages.framed(message))

    def _become_fork_server(self, has_engine: bool = False, despite_threads: bool = False) -> bool:
        """Become a fork server. This call returns True in each worker that is forked.

        It returns False at once if the process cannot safely be forked.
        """
        harmless = self._ours | {forking.file_identity(self._socket.fileno())}
        if not forking.can_fork(harmless, has_engine, despite_threads):
            return False
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        self._fork_servers.append(os.getpid())
        forking.prepare()
        while pid := os.fork():
            self._socket.close()
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            self._control.sendall(NOTICE.pack(status))
            self._connect(self._next_socket())
        die_with_parent()
        return True

    def start(self) -> Driver:
        try:
            sys.argv, pickled = self._receive()
            own_megabytes = usage.megabytes([os.getpid()])
            warm, make, despite_threads = pickle.loads(pickled)
            if warm:
                warm()
                own_megabytes = usage.megabytes([os.getpid()])
            self._become_fork_server()
            started = time.monotonic()
            driver: Driver = make()
            start_seconds = time.monotonic() - started
            is_forked = self._become_fork_server(True, despite_threads)
        except Exception as error:
            self._send(_sendable(error, 0))
            os._exit(1)
        hints_used = getattr(driver, "hints_used", messages.HINT_TABLES)
        servers = tuple(self._fork_servers)
        start = own_megabytes, start_seconds, is_forked
        self._send(Handshake(driver.scope, hints_used, servers, *start, os.getpid()))
        return driver

    def serve(self, driver: Driver) -> None:
        counters, pid = progress(), os.getpid()
        symbols: list[Any] = []
        while True:
            options, reset, known, new_symbols, oversized, played, hinted, timing = self._receive()
            symbols = [*symbols[:known], *new_symbols] if new_symbols else symbols
            rows, snapshots = messages.unpacked(played, messages.PLAY_TYPES)
            hints = messages.unpacked_hints(hinted)
            try:
                if options is not None:
                    driver.configure(options)  # type: ignore[attr-defined]
                if (rules := messages.unpacked_rules(reset)) is not None:
                    driver.reset(rules)
                counters[STEP] = 0
                flow = _CountedFlow(rows, symbols, oversized)
                if timing:
                    transcript, stamps = driver.timed(flow, hints, *timing)
                else:
                    transcript, stamps = driver.play(flow, snapshots, hints), UNTIMED.stamps
                answer: object = messages.packed((*transcript, stamps))
            except Exception as error:
                answer = _sendable(error, max(counters[STEP], 0))
            if os.getpid() != pid:  # the engine forked, and its copy came back here
                os._exit(0)
            self._send(answer)


def _sendable(error: Exception, step: int) -> Exception:
    """Plain copies, since the engine's own exception types may not unpickle in twinbook."""
    if isinstance(error, EngineFailure | messages.NotImportable):
        return error
    if isinstance(error, InputError):
        return InputError(str(error))
    return EngineFailure.of_exception(step, error)


def main(control: int, counters: int) -> None:
    gc.freeze()
    gc.enable()  # it was off while importing
    os.set_inheritable(control, False)
    report_to(counters)
    os.close(counters)
    worker = _Worker(socket.socket(fileno=control))
    try:
        worker.serve(worker.start())
    except SystemExit as stop:
        # Python's own way out would wait for the engine's threads.
        if not isinstance(stop.code, int | None):
            print(stop.code, file=sys.stderr)
        os._exit(stop.code if isinstance(stop.code, int) else int(stop.code is not None))
