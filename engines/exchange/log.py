"""The write-ahead log: every command, written before it is acted on.

A file is a run of blocks. Each has a header (a mark, the payload's length and CRC-32, and the
header's own CRC-32). The first payload is JSON: the version, a digest of all that the run started
from, and the columns of a command. Then come commands, and an empty block when the run is over.

A block of commands leaves out each 8-byte word of the record that is zero in all of them, and opens
with a mask of the words that it keeps. In version 1 it is whole records, with no mask.
"""

import contextlib
import hashlib
import json
import mmap
import os
import struct
import time
import zlib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import InputError, writing
from twinbook.engines.exchange.model import Market, TradingSession

VERSION = 2
_MARK = b"\xf7TBL"
_HEADER, _CRC = struct.Struct("<4sII"), struct.Struct("<I")
_HEADER_BYTES = _HEADER.size + _CRC.size
_WORD = np.dtype("<i8")


class Sync(StrEnum):
    """When the log is forced to the disk. Under each, a killed process loses nothing."""

    BLOCK = "block"  # before any command of a block is acted on
    SECOND = "second"  # once a second, and at the end
    NEVER = "never"


def _opening_digest(session: TradingSession) -> str:
    """Defaults are left out, so that a rule or a term added later changes no digest."""
    usual = attrs.asdict(Market())
    markets = [{k: v for k, v in attrs.asdict(m).items() if v != usual[k]} for m in session.markets]
    terms = [session.rules.departures(), markets, list(session.flow.symbols), session.rounding]
    digest = hashlib.sha256(json.dumps(terms, sort_keys=True).encode())
    order = np.lexsort((session.balances["asset"], session.balances["user"]))
    for column in ("user", "asset", "avail"):
        digest.update(session.balances[column][order].astype("<i8").tobytes())
    return digest.hexdigest()


def _payload_at(data: Any, offset: int) -> bytes | None:
    header = data[offset : offset + _HEADER_BYTES]
    if len(header) < _HEADER_BYTES or header[-4:] != _CRC.pack(zlib.crc32(header[:-4])):
        return None
    mark, length, crc = _HEADER.unpack(header[:-4])
    payload: bytes = data[offset + _HEADER_BYTES : offset + _HEADER_BYTES + length]
    is_intact = mark == _MARK and len(payload) == length and zlib.crc32(payload) == crc
    return payload if is_intact else None


def _blocks(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each intact block and its offset. A bad block at the very end is an incomplete write."""
    if not path.exists() or path.stat().st_size == 0:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offset = 0
        while (payload := _payload_at(data, offset)) is not None:
            yield offset, payload
            offset += _HEADER_BYTES + len(payload)
        later = offset
        while (later := data.find(_MARK, later + 1)) >= 0:
            if _payload_at(data, later) is not None:
                cause = f"the block at offset {offset} is damaged"
                raise InputError(f"{path}: {cause}; nothing was changed")
        if offset == 0 and not _MARK.startswith(data[: len(_MARK)].rstrip(b"\0")):
            raise InputError(f"{path}: offset 0: this is not a twinbook log; nothing was changed")


@kernel
def _compress(records: NDArray[np.int64], bits: NDArray[np.int64], block: NDArray[np.int64]) -> int:
    """Fill `block` and give its length. `bits` starts as a record of zeros."""
    for index in range(len(records)):
        for word in range(len(bits)):
            bits[word] |= records[index, word]
    bits[0] = 1  # always kept, so that the length of a block tells how many commands it has
    block[0] = width = 0
    for word in range(len(bits)):
        if bits[word]:
            block[0] |= 1 << word
            bits[width] = word  # from here on, the list of the words to keep
            width += 1
    for index in range(len(records)):
        for column in range(width):
            block[np.uint64(1 + index * width + column)] = records[index, np.uint64(bits[column])]
    return 1 + width * len(records)


def compressed(rows: Rows) -> NDArray[np.uint8]:
    records = rows.view(_WORD).reshape(len(rows), -1)
    block = np.empty(1 + records.size, _WORD)
    return block[: _compress(records, np.zeros_like(records[0]), block)].view(np.uint8)


def _decompressed(payload: bytes, layout: np.dtype[Any]) -> Rows:
    block, width = np.frombuffer(payload, _WORD), layout.itemsize // _WORD.itemsize
    words = [word for word in range(width) if int(block[0]) >> word & 1]
    kept = block[1:].reshape(-1, len(words))
    records = np.zeros((len(kept), width), _WORD)
    records[:, words] = kept
    return records.ravel().view(layout)


def is_unfinished(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _HEADER_BYTES))
        tail = file.read()
    return bool(tail) and _payload_at(tail, 0) != b""


class Log:
    """It holds `logged` commands. On resuming, `notice` says if an incomplete block was dropped.

    A log goes on in the version in which it was begun.
    """

    def __init__(self, path: Path, session: TradingSession, sync: Sync, resume: bool) -> None:
        self._path, self._rows, self._sync = path, session.flow.rows, sync
        self.logged, self.notice = 0, ""
        self._version, self._layout = VERSION, self._rows.dtype
        kept = self._recover(session) if resume else 0
        self._file = open(path, "r+b" if kept else "wb")  # noqa: SIM115
        self._synced = time.monotonic()
        if kept:
            self._file.seek(self._file.truncate(kept))
        else:
            columns = [(name, self._rows.dtype[name].str) for name in self._rows.dtype.names or ()]
            start = {"twinbook": "log", "version": VERSION, "opening": _opening_digest(session)}
            self._append(json.dumps(start | {"columns": columns}).encode())

    def _recover(self, session: TradingSession) -> int:
        """Check the log against the input, and give the length of what is to be kept."""
        kept = sound = 0
        for offset, payload in _blocks(self._path):
            sound = offset + _HEADER_BYTES + len(payload)
            if offset == 0:
                self._read_header(json.loads(payload), session)
            elif payload:
                read = np.frombuffer if self._version == 1 else _decompressed
                self._check(read(payload, self._layout), offset)
            kept = sound if payload else kept
        torn = self._path.stat().st_size - sound if self._path.exists() else 0
        if torn:
            self.notice = f"{self._path}: dropped a torn tail of {torn:,} bytes at offset {sound}"
        return kept

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}: {cause}")

    def _read_header(self, start: dict[str, Any], session: TradingSession) -> None:
        if start["version"] not in (1, VERSION):
            raise self._error(f"log version {start['version']} is not known; upgrade twinbook")
        if start["opening"] != _opening_digest(session):
            raise self._error("it was begun with other balances, markets, rules or rounding")
        self._version = start["version"]
        self._layout = np.dtype([tuple(column) for column in start["columns"]], align=True)
        for name in self._rows.dtype.names or ():
            if name not in (self._layout.names or ()) and self._rows[name].any():
                raise self._error(
                    f"the input has commands with a {name.removeprefix('has_')}, "
                    f"which a log of version {self._version} cannot hold; choose another --out"
                )

    def _check(self, logged: Rows, offset: int) -> None:
        given = self._rows[self.logged : self.logged + len(logged)]
        columns = logged.dtype.names or ()
        if len(given) < len(logged) or any((logged[n] != given[n]).any() for n in columns):
            raise self._error(f"the block at offset {offset} holds other commands than the input")
        self.logged += len(logged)

    def _append(self, payload: Any, is_last: bool = False) -> None:
        header = _HEADER.pack(_MARK, len(payload), zlib.crc32(payload))
        with writing(self._path):
            self._file.writelines((header, _CRC.pack(zlib.crc32(header)), payload))
            self._file.flush()
            is_due = is_last or self._sync is Sync.BLOCK or time.monotonic() - self._synced >= 1
            if is_due and self._sync is not Sync.NEVER:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def write_until(self, step: int) -> None:
        if step > self.logged:
            self._append(self._payload(self._rows[self.logged : step]))
            self.logged = step

    def _payload(self, rows: Rows) -> NDArray[np.uint8]:
        if rows.dtype != self._layout:
            rows, given = np.zeros(len(rows), self._layout), rows
            for name in self._layout.names or ():
                rows[name] = given[name]
        return rows.view(np.uint8) if self._version == 1 else compressed(rows)

    def finish(self) -> None:
        self._append(b"", is_last=True)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # what could not be written has been reported
            self._file.close()
