"""The bytes of an input file or pipe, unzipped, a block at a time."""

import contextlib
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

from twinbook.engines.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

BLOCK_BYTES = 1 << 20
_START_BYTES = 8
_GZIP_FIRST_BYTE = b"\x1f"  # a pipe may not have the second yet, and no text starts with this


class Source:
    """An open input. It is read once, from start to end, so a pipe serves as well as a file."""

    def __init__(self, name: str, stream: io.BufferedReader, is_live: bool = False) -> None:
        self.name = name
        self._notes: dict[str, str] = {}
        with self._reading():
            zipped = stream.peek(1).startswith(_GZIP_FIRST_BYTE)
            # read1 gives what a pipe holds now, without waiting for a full block.
            self._read: Callable[[int], bytes] = stream.read1
            if zipped:
                unzipped = gzip.GzipFile(fileobj=stream)
                self._read = unzipped.read1 if is_live else unzipped.read
            self.start = b""
            """The first bytes, enough to tell a format by its magic number."""
            while len(self.start) < _START_BYTES and (more := self._read(BLOCK_BYTES)):
                self.start += more

    def blocks(self) -> Iterator[bytes]:
        """All of the bytes, `start` included."""
        block = self.start
        while block:
            yield block
            with self._reading():
                block = self._read(BLOCK_BYTES)

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self._place(line)}: {cause}")

    def note(self, line: int | None, remark: str) -> None:
        """Record something that was assumed or left out, at the first place where it was."""
        self._notes.setdefault(remark, f"{self._place(line)}: {remark}")

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes.values())

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}:{line}"

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise self.error(None, f"the gzip data is damaged or cut short ({error})") from None
        except OSError as error:
            raise self.error(None, f"cannot read it: {error.strerror}") from None


@contextlib.contextmanager
def open_source(path: PathLike) -> Iterator[Source]:
    name = os.fspath(path)
    with opening(name):
        stream = open(name, "rb")  # noqa: SIM115
    with stream:
        widen_pipe(stream.fileno())
        yield Source(name, stream)


@contextlib.contextmanager
def opening(name: str) -> Iterator[None]:
    """A failure to open an input is an `InputError`."""
    if os.path.isdir(name):
        raise InputError(f"{name}: this is a folder, not a file")
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read it: {getattr(error, 'strerror', error)}") from None


def widen_pipe(descriptor: int) -> None:
    """Let a pipe hold a whole block, since small blocks cost more per row."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):  # not a pipe, or not allowed
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, BLOCK_BYTES)
