"""A library that embeds Python, loaded in a process of its own.

In ours it would find an interpreter that is already running, or mix its own with that one.
"""

import contextlib
import mmap
import os
import select
import signal
import socket
import sysconfig
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from twinbook.engines.adapters.isolation.progress import PULSE, STEP, progress
from twinbook.engines.adapters.native import runner
from twinbook.engines.adapters.native.abi import REPORT_BYTES
from twinbook.engines.adapters.native.library import Library
from twinbook.engines.adapters.native.runner import BASE, CALLS, MESSAGES, REPORTS, SCRATCH, SIZE
from twinbook.engines.adapters.native.script import Script, ScriptCall
from twinbook.engines.compiled.records import Rows, dtype_of, zeroed
from twinbook.engines.errors import InputError

_POLL_SECONDS = 0.002
_OUR_TRANSPORT, _TEXT = SCRATCH, 2 * SCRATCH
_LONGEST_TEXT = 4096


class HostedLibrary(Library):
    """If the library's process dies, this one exits with the same status or signal."""

    def __init__(self, path: str) -> None:
        memory, program = os.memfd_create("twinbook"), os.memfd_create("twinbook-runner")
        os.ftruncate(memory, SIZE)
        os.write(program, runner.program())
        self._region = np.frombuffer(mmap.mmap(memory, SIZE), np.uint8)
        self._header = self._table(runner.RegionHeader, 0, SCRATCH)[0]
        self._calls = self._table(ScriptCall, CALLS, SIZE)
        self._socket, theirs = socket.socketpair()
        passed = {theirs.fileno(): runner.SOCKET, memory: runner.MEMORY}
        self._pid = os.posix_spawn(
            f"/proc/self/fd/{program}",
            ["twinbook-runner"],
            os.environ,
            file_actions=[(os.POSIX_SPAWN_DUP2, *pair) for pair in passed.items()],
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
        )
        for descriptor in (memory, program, theirs.detach()):
            os.close(descriptor)
        self._await_reply(lambda: None)
        # What it printed last must not be lost in a buffer if it crashes.
        stdout = int.from_bytes(self._read(self._symbol(0, "stdout"), 8), "little")
        self._call(self._symbol(0, "setbuf"), stdout, 0)
        super().__init__(path)
        self._script = zeroed(Script, 1)
        start = self._region.ctypes.data
        self._script[0] = (start + CALLS, len(self._calls), 0, 0, start + REPORTS, 0, 0)
        self._script["inbox"], self.entries["script"] = self.inbox_address, self._script.ctypes.data

    def _table(self, layout: type, start: int, end: int) -> Rows:
        dtype = dtype_of(layout)
        return self._region[start : end - (end - start) % dtype.itemsize].view(dtype)

    def _put(self, offset: int, data: bytes) -> int:
        """Gives its address in the other process."""
        self._region[offset : offset + len(data)] = np.frombuffer(data, np.uint8)
        return BASE + offset

    def _run(self, count: int, watch: Callable[[], None] = lambda: None) -> None:
        self._header["calls"], self._header["position"] = count, 0
        with contextlib.suppress(ConnectionError):
            self._socket.send(b"+")
        self._await_reply(watch)

    def _await_reply(self, watch: Callable[[], None]) -> None:
        # What the engine starts may hold the socket open, so the process is watched too.
        while not select.select([self._socket], [], [], _POLL_SECONDS)[0]:
            watch()
            if os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                break
        else:
            with contextlib.suppress(ConnectionError):
                if self._socket.recv(1):
                    return
        watch()
        self._exit_like_the_library()

    def _exit_like_the_library(self) -> NoReturn:
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if status < 0:
            with contextlib.suppress(OSError):
                signal.signal(-status, signal.SIG_DFL)
            os.kill(os.getpid(), -status)
        os._exit(status)

    def _call(self, function: int, *arguments: int) -> int:
        words = np.array([function, *(word % 2**64 for word in arguments), 0, 0, 0], np.uint64)
        self._calls[:1].view(np.uint64)[:4] = words[:4]
        self._run(1)
        return int(self._calls[0]["result"])

    def _symbol(self, handle: int, name: str) -> int:
        return self._call(int(self._header["dlsym"]), handle, self._text(name))

    def _text(self, text: str) -> int:
        return self._put(_TEXT, os.fsencode(text) + b"\0")

    def _read(self, address: int, size: int) -> bytes:
        self._call(self._symbol(0, "memcpy"), BASE + _TEXT, address, size)
        return self._region[_TEXT : _TEXT + size].tobytes()

    def _load(self) -> Callable[[str], int]:
        dlopen, dlerror = self._symbol(0, "dlopen"), self._symbol(0, "dlerror")
        strncpy = self._symbol(0, "strncpy")

        def load(path: str) -> int:
            # Globally, since Python's extension modules look there for its functions.
            return self._call(dlopen, self._text(path), os.RTLD_NOW | os.RTLD_GLOBAL)

        if not (handle := load(self._path)):
            self._call(strncpy, BASE + _TEXT, self._call(dlerror), _LONGEST_TEXT)
            cause = self._region[_TEXT:][:_LONGEST_TEXT].tobytes().partition(b"\0")[0]
            # It may be linked to our own libpython, without saying where that is.
            folder, name = sysconfig.get_config_vars("LIBDIR", "INSTSONAME")
            handle = load(os.path.join(folder or "", name or "")) and load(self._path)
            if not handle:
                self._refuse(os.fsdecode(cause))
        return lambda name: self._symbol(handle, name)

    def _our_transport(self) -> tuple[int, int]:
        slots = np.array([runner.IGNORE, runner.PUSH, *[runner.IGNORE] * 3], np.int64)
        return self._put(_OUR_TRANSPORT, slots.tobytes()), BASE

    def _listen_to(self, transport: int, drain: int, queue: int) -> None:
        self._header["drain"], self._header["queue"] = drain, queue

    def deliver(self, messages: Rows, run: Callable[[int], None]) -> None:
        script, header, counters = self._script[0], self._header, progress()
        first_seq, most_reports = self.inbox["first_seq"].copy(), self.inbox["capacity"][0] + 1
        if messages.nbytes > REPORTS - MESSAGES or most_reports * REPORT_BYTES > CALLS - REPORTS:
            raise InputError(f"{self._path}: cannot send {len(messages):,} commands in one batch")
        address = self._put(MESSAGES, messages.tobytes())
        script["count"] = script["has_run"] = script["taken"] = 0
        run(address)
        if (count := int(script["count"])) > len(self._calls):
            raise InputError(f"{self._path}: cannot make {count:,} calls in one batch")

        def watch() -> None:
            counters[STEP] = self._calls[min(header["position"], count - 1)]["step"]
            counters[PULSE] = header["position"] + header["reports"]

        header["reports"], header["capacity"] = 0, most_reports
        self._run(count, watch)
        script["count"], script["has_run"], self.inbox["first_seq"] = 0, True, first_seq
        run(address)
