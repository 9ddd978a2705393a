"""A command's stdin and stdout as a channel that gives one reply line for each request line."""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterator, Sequence

from twinbook.engines.adapters.isolation.process import Child
from twinbook.engines.adapters.isolation.watchdog import Watchdog
from twinbook.engines.driver import EngineFailure
from twinbook.engines.formats.words import shortened

# An engine may hold back its replies until its input runs dry, so that must happen often.
_WINDOW = 512
_FEW, _PAUSE_SECONDS = 16, 0.0003
_PIPE_BYTES = 1 << 16
_LONGEST_LINE = 1 << 28
_ENDS_IN_A_REPLY = re.compile(rb'[^{]*\{\s*(?!"op")("|\})(.*\})?\s*')


class ProtocolError(Exception):
    """The engine wrote something that is not the protocol. That is an error, not a finding."""

    def __init__(self, problem: str, line: bytes, request: bytes = b"") -> None:
        asked = f"\n  sent:     {_quoted(request)}" if request else ""
        super().__init__(f"{problem}{asked}\n  received: {_quoted(line)}")


class BatchFailure(Exception):
    """The engine failed with many requests in flight. Replies may have been lost with it, so
    the cause is only known to be no earlier than the step `since`."""

    def __init__(self, engine_failure: EngineFailure, since: int) -> None:
        self.engine_failure, self.since = engine_failure, since


def _quoted(line: bytes) -> str:
    return shortened(line[:1000].decode(errors="replace").strip(), 300)


class LineChannel:
    def __init__(self, command: str, watchdog: Watchdog) -> None:
        # A program installed beside twinbook is found even if its environment is not activated.
        path = os.pathsep.join([*os.get_exec_path(), os.path.dirname(sys.executable)])
        self._child = Child(shlex.split(command), stdio=True, env=os.environ | {"PATH": path})
        self._watchdog = watchdog
        self._readers = [self._child.stdout]
        self._partial = bytearray()
        self._last_print = b""
        self._has_hello = False
        self.unbatched_from: float = 0
        """From this step on, a request is sent only once the one before it has been answered."""
        self.most_resting = 0
        self.output, self.forget_output = self._child.output, self._child.forget_output
        self.close = self._child.close

    def ask_at_startup(self, request: bytes) -> bytes:
        """For a hello or a reset, which may take as long as a start does."""
        replies: list[bytes] = []
        self._exchange([request], [0], replies, starting=True)
        self._has_hello = True
        return replies[0]

    def ask(self, requests: Sequence[bytes], steps: Sequence[int]) -> Iterator[bytes]:
        """The replies in order. Whenever one is handed out, no request is left unanswered."""
        start = 0
        while start < len(requests):
            is_unbatched = steps[start] >= self.unbatched_from
            end = start + 1 if is_unbatched else min(start + _WINDOW, len(requests))
            while not is_unbatched and steps[end - 1] >= self.unbatched_from:
                end -= 1
            replies: list[bytes] = []
            try:
                self._exchange(requests[start:end], steps[start:end], replies)
            except EngineFailure as engine_failure:
                if is_unbatched:
                    raise
                raise BatchFailure(engine_failure, steps[start]) from None
            yield from replies
            start = end

    def _exchange(
        self,
        requests: Sequence[bytes],
        steps: Sequence[int],
        replies: list[bytes],
        starting: bool = False,
    ) -> None:
        child, unsent = self._child, memoryview(b"\n".join(requests) + b"\n")
        self._last_print = b""
        self._watchdog.begin(child)
        while len(replies) < len(requests):
            step, has_ended = steps[len(replies)], child.status is not None
            try:
                self._watchdog.check(step, self.most_resting, len(replies), starting)
            except EngineFailure:
                if len(requests) == 1:
                    self._check_for_a_lost_reply(requests[0])
                raise
            unsent = self._write(unsent)
            if child.stdout in child.wait(self._readers, [child.stdin] if unsent else ()):
                had = len(replies)
                self._read(replies)
                # To wake for each line of an engine that flushes each costs more than the line.
                if len(replies) - had < _FEW < len(requests) - len(replies) and had:
                    time.sleep(_PAUSE_SECONDS)
            elif has_ended:
                child.note_output(bytes(self._partial))
                raise child.death(step)
        if len(replies) > len(requests):
            raise ProtocolError("it wrote more replies than it was sent requests", replies[-1])
        self._watchdog.check_memory(steps[-1])

    def _check_for_a_lost_reply(self, request: bytes) -> None:
        if self._partial.lstrip().startswith(b"{") and self._partial.rstrip().endswith(b"}"):
            raise ProtocolError("a reply must end with a newline", bytes(self._partial), request)
        if _ENDS_IN_A_REPLY.fullmatch(self._last_print):
            raise ProtocolError("a reply must start its line", self._last_print, request)

    def _write(self, unsent: memoryview) -> memoryview:
        try:
            return unsent[os.write(self._child.stdin, unsent) :] if unsent else unsent
        except BlockingIOError:
            return unsent
        except BrokenPipeError:  # its death or its silence will be reported
            return unsent[:0]

    def _read(self, replies: list[bytes]) -> None:
        data = os.read(self._child.stdout, _PIPE_BYTES)
        if not data:
            self._readers = []
        *lines, rest = data.split(b"\n")
        if lines:
            lines[0], self._partial = bytes(self._partial) + lines[0], bytearray()
        self._partial += rest
        for line in lines:
            if line[:1] == b"{":
                replies.append(line)
            elif (bare := line.removeprefix(b"\xef\xbb\xbf").lstrip())[:1] == b"{":
                replies.append(bare)
            elif bare:
                self._note_print(line)
        if len(self._partial) > _PIPE_BYTES and b"{" not in self._partial[:8]:
            self._note_print(bytes(self._partial))
            self._partial = bytearray(b"...")
        elif len(self._partial) > _LONGEST_LINE:
            raise ProtocolError(
                f"a line is over {_LONGEST_LINE:,} bytes", bytes(self._partial[:999])
            )

    def _note_print(self, line: bytes) -> None:
        if not self._has_hello:
            raise ProtocolError(
                "its first line must answer the hello; print the rest on stderr", line
            )
        self._last_print = line
        self._child.note_output(line + b"\n")
