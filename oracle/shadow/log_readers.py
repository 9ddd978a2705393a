"""Logs that may still be written to: pipes, and files that are followed as they grow.

One thread reads them all. While it waits for one, it empties the other pipes onto disk, so that a
writer of both logs is never held up by the one that we are not reading.
"""

import contextlib
import io
import os
import select
import stat
import tempfile
import time
from collections.abc import Callable
from typing import Any

from twinbook.engines.errors import InputError
from twinbook.engines.formats.source import Source, opening, widen_pipe

STDIN = "-"
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 5
_GRACE_SECONDS = 2  # after a request to stop, for what has been written already
_SPOOLED_AT_ONCE = 1 << 20
_REMEMBERED_BYTES = 256


class ReadingStopped(Exception):
    """Reading was broken off. Unlike the end of a log, this says nothing about what is missing."""


class LogLost(InputError):
    """A file was truncated or rotated under us."""


class LogReaders(contextlib.ExitStack):
    def __init__(self, is_stopping: Callable[[], bool]) -> None:
        super().__init__()
        self.is_stopping = is_stopping
        self.when_idle: Callable[[], None] = lambda: None
        self._pipes: list[_Pipe] = []
        self._deadline: float | None = None

    def open(self, path: str, follow: bool) -> "LogReader":
        """Never waits, so named pipes may be opened by their writer in any order."""
        name = "stdin" if path == STDIN else path
        with opening(path):
            descriptor = os.dup(0) if path == STDIN else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.callback(os.close, descriptor)
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            return _File(self, name, descriptor, follow, None if path == STDIN else path)
        self._pipes.append(self.enter_context(_Pipe(self, name, descriptor)))
        return self._pipes[-1]

    def check_time(self) -> None:
        if self.is_stopping():
            self._deadline = self._deadline or time.monotonic() + _GRACE_SECONDS
            if time.monotonic() > self._deadline:
                raise ReadingStopped

    def wait(self, wanted: "LogReader") -> None:
        """Return once `wanted` may have more."""
        pipes = [pipe for pipe in self._pipes if not pipe.has_ended]
        for pipe in select.select(pipes, [], [], _POLL_SECONDS)[0]:
            if pipe is not wanted:
                pipe.spool()


class LogReader(io.RawIOBase):
    """A read waits until there is more, and gives nothing only at the true end."""

    is_live = True
    path: str | None = None  # if it can be read a second time

    def __init__(self, readers: LogReaders, name: str, descriptor: int) -> None:
        self.name, self._readers, self._descriptor = name, readers, descriptor
        self._last_bytes = b""
        self._is_exhausted = False

    @property
    def ends_in_mid_line(self) -> bool:
        return self._is_exhausted and self._last_bytes.rstrip(b"\0")[-1:] not in b"\r\n"

    def source(self) -> Source:
        return Source(self.name, io.BufferedReader(self), self.is_live)

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def readinto(self, buffer: Any) -> int:
        self._readers.check_time()
        idle_at = time.monotonic() + _IDLE_SECONDS
        while True:
            # Asked first, so that all that was written before the request is still read.
            is_stopping = self._readers.is_stopping()
            if (data := self._take(len(buffer))) is not None:
                break
            if is_stopping:
                raise ReadingStopped
            if time.monotonic() > idle_at:
                idle_at = float("inf")
                self._readers.when_idle()
            self._readers.wait(self)
        # Ctrl-C also ends the writers of a pipeline, each at a different point of its log.
        if not data and self.is_live and self._readers.is_stopping():
            raise ReadingStopped
        buffer[: len(data)] = data
        self._is_exhausted = not data
        self._last_bytes = (self._last_bytes + data[-_REMEMBERED_BYTES:])[-_REMEMBERED_BYTES:]
        return len(data)

    def _take(self, size: int) -> bytes | None:
        """None if there is nothing yet."""
        raise NotImplementedError


class _File(LogReader):
    def __init__(
        self, readers: LogReaders, name: str, descriptor: int, follow: bool, path: str | None
    ) -> None:
        super().__init__(readers, name, descriptor)
        self.is_live, self.path = follow, path
        self._offset = os.lseek(descriptor, 0, os.SEEK_CUR)

    def _take(self, size: int) -> bytes | None:
        was_replaced = self.is_live and self._was_replaced()
        data, known = os.pread(self._descriptor, size, self._offset), self._last_bytes
        # Its length would not show a truncation once the file has grown again.
        if os.pread(self._descriptor, len(known), self._offset - len(known)) != known:
            raise self._lost("truncated or rewritten")
        if was_replaced and not data:
            raise self._lost("rotated or removed")
        self._offset += len(data)
        return data if data or not self.is_live else None

    def _was_replaced(self) -> bool:
        try:
            return bool(self.path) and not os.path.samestat(
                os.stat(self.name), os.fstat(self._descriptor)
            )
        except FileNotFoundError:
            return True

    def _lost(self, how: str) -> LogLost:
        return LogLost(
            f"{self.name}: the file was {how} after {self._offset:,} bytes had been read; "
            "start again on the new logs, with a --snapshot of the book at their start"
        )


class _Pipe(LogReader):
    def __init__(self, readers: LogReaders, name: str, descriptor: int) -> None:
        super().__init__(readers, name, descriptor)
        widen_pipe(descriptor)
        self.has_ended = False
        self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._taken = 0  # from the spool

    def close(self) -> None:
        self._spool.close()
        super().close()

    def spool(self) -> None:
        data = self._read(_SPOOLED_AT_ONCE)
        try:
            while data:
                data = data[self._spool.write(data) :]
        except OSError as error:
            cause = f"cannot keep it in {tempfile.gettempdir()} while another log lags"
            raise InputError(f"{self.name}: {cause}: {error.strerror}") from None

    def _take(self, size: int) -> bytes | None:
        if not self._spool.tell():
            return self._read(size)
        data = os.pread(self._spool.fileno(), size, self._taken)
        self._taken += len(data)
        if self._taken == self._spool.tell():
            self._taken = self._spool.truncate(self._spool.seek(0))
        return data

    def _read(self, size: int) -> bytes | None:
        if self.has_ended:
            return b""
        # A named pipe that no writer has opened yet reads as empty, but is not ready.
        if not select.select([self], [], [], 0)[0]:
            return None
        try:
            data = os.read(self._descriptor, size)
        except BlockingIOError:
            return None
        self.has_ended = not data
        return data
