"""A child process that cannot outlive us, cannot print on our output, and is watched as it works.

child = Child(command, stdio=True)
watchdog.begin(child)
while not child.wait(readers=[child.stdout]):
    if child.status is not None:
        raise child.death(step)
    watchdog.check(step)
"""

import contextlib
import os
import re
import select
import signal
import socket
import subprocess
import sys
import weakref
from collections.abc import Mapping, Sequence
from typing import IO

import psutil

from twinbook.engines.adapters.isolation import supervisor
from twinbook.engines.adapters.isolation.process_tree import ProcessTree, sessions
from twinbook.engines.driver import EngineFailure
from twinbook.engines.errors import InputError

TICK_SECONDS = 0.005

_PSUTIL_FOLDER = os.path.dirname(os.path.dirname(psutil.__file__))
_TAIL_BYTES = 8192
_PIPE_BYTES = 1 << 16
_CRASH_SITE = re.compile(
    r"([\w.+-]+:\d+): [^\n]{0,400}Assertion"  # C and C++
    r"|after throwing an instance of '([^'\n]+)'"
    r"|Assertion failed: [^\n]{0,400}, file (?:\S*/)?([\w.+-]+, line \d+)"  # the same on macOS
    r"|uncaught exception of type ([^\n]+?)(?=: |\n|$)"
    r"|panicked at (?:\S*/)?([\w.+-]+:\d+)"  # Rust
    r"|SUMMARY: \w+Sanitizer: ([a-zA-Z-]+)"
)


def _end(
    owner: int, process: "subprocess.Popen[bytes]", family: ProcessTree, lifeline: socket.socket
) -> None:
    if os.getpid() != owner:  # a fork of us collected its copy of the Child
        return
    family.kill()
    with contextlib.suppress(OSError):  # the supervisor may have been killed
        lifeline.send(b"+")
    process.wait()
    for stream in (lifeline, process.stdin, process.stdout, process.stderr):
        if stream:
            stream.close()


def _nonblocking(stream: IO[bytes] | None) -> int:
    assert stream is not None
    os.set_blocking(stream.fileno(), False)
    return stream.fileno()


class Child:
    """With `stdio`, `stdin` and `stdout` are non-blocking descriptors of pipes to the command.
    Without, it has no input, and what it prints joins its stderr."""

    def __init__(
        self,
        command: Sequence[str],
        *,
        stdio: bool = False,
        pass_fds: Sequence[int] = (),
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._lifeline, theirs = socket.socketpair()
        self._lifeline.setblocking(True)
        older_sessions = sessions().values()
        with theirs:
            arguments = str(theirs.fileno()), _PSUTIL_FOLDER, *command
            process = subprocess.Popen(
                [sys.executable, "-IS", supervisor.__file__, *arguments],
                bufsize=0,
                stdin=subprocess.PIPE if stdio else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if stdio else subprocess.STDOUT,
                pass_fds=(theirs.fileno(), *pass_fds),
                env=env,
                start_new_session=True,  # Ctrl-C is for us, and must not look like a crash
            )
        self.pid, self.family = process.pid, ProcessTree(process.pid, older_sessions)
        self._end = weakref.finalize(self, _end, os.getpid(), process, self.family, self._lifeline)
        if stdio:
            self.stdin, self.stdout = _nonblocking(process.stdin), _nonblocking(process.stdout)
        self._output_pipe: int | None = _nonblocking(process.stderr if stdio else process.stdout)
        self._tail = b""
        self.status: int | None = None
        """Once `wait` has seen the command end: its exit status, or minus the signal."""
        if errno := self._read_from_supervisor(default=0):
            self.close()
            raise InputError(f"cannot run {command[0]!r}: {os.strerror(errno)}")

    def close(self) -> None:
        """End the command and all that it started. Garbage collection does so too."""
        self._output_pipe = None
        self._end()

    def wait(self, readers: Sequence[int] = (), writers: Sequence[int] = ()) -> list[int]:
        """The descriptors that are ready. Gives up after a tick, or sooner."""
        poll, lifeline = select.poll(), self._lifeline.fileno()
        for descriptor in (*readers, self._output_pipe, lifeline if self.status is None else None):
            if descriptor is not None:
                poll.register(descriptor, select.POLLIN)
        for descriptor in writers:
            poll.register(descriptor, select.POLLOUT)
        ready = [descriptor for descriptor, _ in poll.poll(1000 * TICK_SECONDS)]
        if self._output_pipe in ready:
            self._read_output()
        if lifeline in ready:
            self.status = self._read_from_supervisor(default=-signal.SIGKILL)
        return [each for each in ready if each in readers or each in writers]

    def _read_from_supervisor(self, default: int) -> int:
        line = b""
        while (byte := self._lifeline.recv(1)) not in (b"", b"\n"):
            line += byte
        return int(line or default)

    def _read_output(self) -> None:
        if self._output_pipe is not None:
            with contextlib.suppress(BlockingIOError):
                if printed := os.read(self._output_pipe, _PIPE_BYTES):
                    self.note_output(printed)
                else:
                    self._output_pipe = None

    def note_output(self, printed: bytes) -> None:
        """Add to the output that is kept for failure reports."""
        self._tail = (self._tail + printed)[-_TAIL_BYTES:]

    def forget_output(self) -> None:
        self._tail = b""

    def output(self) -> str:
        """The last of what was printed."""
        self._read_output()
        text = self._tail.decode(errors="replace")
        if len(self._tail) == _TAIL_BYTES:
            text = "...\n" + (text.partition("\n")[2] or text)
        return re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0b-\x1f]", "", text).rstrip()

    def death(self, step: int, status: int | None = None) -> EngineFailure:
        """The failure to report when the command has ended, or a process under it (`status`)."""
        status = self.status if status is None else status
        assert status is not None
        if status >= 0:
            site, summary = f"exit {status}", f"the engine exited with status {status}"
        else:
            site = next((s.name for s in signal.Signals if s == -status), f"signal {-status}")
            summary = f"the engine was killed by {site} ({signal.strsignal(-status)})"
        output = self.output()
        for found in _CRASH_SITE.findall(output)[-1:]:
            site += " " + "".join(found)
        kind = "memory" if site.endswith("std::bad_alloc") else "crash"
        return EngineFailure(kind, step, summary, output, site)
