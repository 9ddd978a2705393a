"""The one place that decodes text. Whatever was saved comes out as UTF-8 with LF line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from twinbook.engines.errors import InputError
from twinbook.engines.formats.source import Source
from twinbook.engines.formats.words import shown

MAX_LINE_BYTES = 1 << 20
LINES_AHEAD = 100

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark starts it
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNMARKED = {rb"([^\0]\0){4}": "utf-16-le", rb"(\0[^\0]){4}": "utf-16-be"}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip; unpack it first",
}
_NAME_THE_ENCODING = "save the file as UTF-8, or name its encoding with --encoding"
# Western words have an accent here and there. Other scripts, read as Western, have nothing else.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}")


class Lines(NamedTuple):
    """Whole lines, each ending in LF."""

    first: int
    data: bytes

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Those that are not blank."""
        lines = enumerate(self.data.decode().split("\n"), self.first)
        return ((number, line) for number, line in lines if line.strip())


class Text:
    """A source read as text. Nothing is decoded until it is asked for."""

    def __init__(
        self,
        source: Source,
        encoding: str | None = None,
        max_line: int = MAX_LINE_BYTES,
        means_only_ascii: bool = False,
    ) -> None:
        """`means_only_ascii` is for files in which other characters occur only in comments."""
        self.source = source
        self._encoding = encoding
        self._max_line = max_line
        self._means_only_ascii = means_only_ascii
        self._seen_utf8 = False
        self._guessed_at: int | None = None  # the line that made us assume Windows-1252
        self._ahead: list[Lines] = []
        self._unread = self._whole_lines()

    def lines_ahead(self) -> Iterator[tuple[int, str]]:
        """The first lines that are not blank, numbered, without using them up."""
        return _numbered(self._blocks_ahead(), LINES_AHEAD)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Every line that is not blank, numbered."""
        return _numbered(self.blocks())

    def blocks(self, after_line: int = 0) -> Iterator[Lines]:
        for first, data in chain(self._ahead, self._unread):
            skipped = max(after_line + 1 - first, 0)
            if rest := data.split(b"\n", skipped)[-1]:
                yield Lines(first + skipped, rest)

    def name(self, name: str) -> str:
        """An id, owner or symbol in its one Unicode spelling. A garbled one is a `ValueError`."""
        if name.isascii():
            return name
        if self._guessed_at and _NOT_WESTERN.search(name):
            raise ValueError(f"is not UTF-8 or Windows-1252 text; {_NAME_THE_ENCODING}")
        return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")

    def _blocks_ahead(self) -> Iterator[Lines]:
        yield from self._ahead
        for block in self._unread:
            self._ahead.append(block)
            yield block

    def _whole_lines(self) -> Iterator[Lines]:
        for magic, kind in _NOT_TEXT.items():
            if re.match(magic, self.source.start):
                raise self.source.error(None, f"this is {kind}")
        encoding = self._declared_encoding()
        pieces = self._transcoded(encoding) if encoding else self.source.blocks()
        line, pending = 1, b""
        try:
            for piece in _with_lf(pieces):
                data = pending + piece
                self._check(line, data)
                cut = data.rfind(b"\n") + 1
                data, pending = data[:cut], data[cut:]
                if data:
                    data = data if encoding else self._as_utf8(line, data)
                    yield Lines(line, data.removeprefix(codecs.BOM_UTF8) if line == 1 else data)
                    line += count_lines(data)
        except UnicodeError:
            raise self.source.error(line, f"this is not {encoding} text") from None

    def _declared_encoding(self) -> str | None:
        start = self.source.start
        marked = (name for mark, name in _MARKS.items() if start.startswith(mark))
        unmarked = (name for pattern, name in _UNMARKED.items() if re.match(pattern, start))
        if self._encoding is not None:
            try:
                "".encode(self._encoding)
            except (LookupError, ValueError):
                raise InputError(f"no text encoding named {shown(self._encoding)}") from None
        return next(marked, self._encoding) or next(unmarked, None)

    def _transcoded(self, encoding: str) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)()
        for block in self.source.blocks():
            state = decoder.getstate()
            try:
                yield decoder.decode(block).encode()
            except UnicodeDecodeError as error:
                # Hand on the text before the fault, so that its line is the one reported.
                decoder.setstate(state)
                good = len(block) - (len(error.object) - error.start)
                yield decoder.decode(block[: max(good, 0)]).encode()
                raise
        yield decoder.decode(b"", final=True).encode()

    def _check(self, line: int, data: bytes) -> None:
        def fault(at: int, cause: str) -> InputError:
            return self.source.error(line + data.count(b"\n", 0, at), cause)

        if (at := data.find(b"\0")) >= 0:
            raise fault(at, "a NUL byte: this is binary data or a damaged file, not text")
        at = 0
        while len(data) - at > self._max_line:
            end = data.rfind(b"\n", at, at + self._max_line + 1)
            if end < 0:
                raise fault(at, f"the line is longer than the limit of {self._max_line:,} bytes")
            at = end + 1

    def _as_utf8(self, line: int, data: bytes) -> bytes:
        """Text of no declared encoding: all UTF-8, or else all Windows-1252."""
        if data.isascii():
            return data
        self._seen_utf8 |= not data.decode(errors="ignore").isascii()
        try:
            data.decode()
        except UnicodeDecodeError as error:
            self._guessed_at = self._guessed_at or line + data.count(b"\n", 0, error.start)
        if not self._guessed_at:
            return data
        if self._means_only_ascii:
            return data.decode("cp1252", "replace").encode()
        if not self._seen_utf8:
            remark = "not UTF-8, so read as Windows-1252; --encoding names another code page"
            self.source.note(self._guessed_at, remark)
            try:
                return data.decode("cp1252").encode()
            except UnicodeDecodeError:
                pass
        raise self.source.error(
            self._guessed_at, f"the text is neither UTF-8 nor Windows-1252; {_NAME_THE_ENCODING}"
        )


def count_lines(data: bytes) -> int:
    # Several times as fast as bytes.count.
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _without_cr(piece: bytes) -> bytes:
    codes = np.frombuffer(piece, np.uint8)
    lone_cr = (codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))
    if lone_cr.any() or piece.endswith(b"\r"):
        return piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return piece.replace(b"\r", b"")  # the same, and much faster


def _with_lf(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The same text with CRLF and CR as LF, and an LF at the very end."""
    last = b"\n"
    for piece in filter(None, pieces):
        cut_crlf = last == b"\r" and piece.startswith(b"\n")
        last = piece[-1:]
        if b"\r" in piece:
            piece = _without_cr(piece)
        yield piece[1:] if cut_crlf else piece
    if last not in b"\r\n":
        yield b"\n"


def _numbered(blocks: Iterator[Lines], most: int | None = None) -> Iterator[tuple[int, str]]:
    lines = chain.from_iterable(block.data.decode().split("\n")[:-1] for block in blocks)
    return ((number, line) for number, line in enumerate(islice(lines, most), 1) if line.strip())
