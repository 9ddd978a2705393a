"""The write-ahead log: every command, written before it is acted on.

A file is a run of blocks. Each has a header (a mark, the payload's length and CRC-32, and the
header's own CRC-32). The first payload is JSON: the version, a digest of all that the run started
from, and the columns of a command. Then come commands, and an empty block when the run is over.

What is not yet synced may reach the disk in any order, and the gaps may hold zeros or old data. So
from version 3, the header of each later block also says how much of the file had been synced when
it was written, and a block of no commands follows each sync at once to say so. A bad block is
damage if a later header says that it had been synced. Otherwise it begins a torn tail. The header's
CRC-32 covers the log's random salt and the block's offset, so old data cannot pass for a block.

A block of commands leaves out each 8-byte word of the record that is zero in all of them, and opens
with a mask of the words that it keeps. In version 1 it is whole records, with no mask.
"""

import contextlib
import hashlib
import json
import mmap
import secrets
import struct
import time
import zlib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import InputError, writing
from twinbook.engines.exchange.model import Market, TradingSession
from twinbook.engines.formats.durable import sync_file, sync_new_file, write_whole
from twinbook.engines.model.flow import PADDING

VERSION = 3
_MARK = b"\xf7TBL"
_FIELDS, _CRC, _OFFSET = struct.Struct("<4sII"), struct.Struct("<I"), struct.Struct("<Q")
_NO_COMMANDS = struct.pack("<q", 1)  # a mask, and no records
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


class _Header(NamedTuple):
    length: int
    crc: int
    synced: int | None


class _Framing:
    """The headers of a log's blocks. With no salt, those of any first block or an older log."""

    def __init__(self, salt: bytes | None = None) -> None:
        self.salt = salt
        self.size = _FIELDS.size + (_OFFSET.size if salt else 0) + _CRC.size

    def packed(self, header: _Header, offset: int) -> bytes:
        fields, place = _FIELDS.pack(_MARK, header.length, header.crc), b""
        if self.salt:
            fields, place = fields + _OFFSET.pack(header.synced), self.salt + _OFFSET.pack(offset)
        return fields + _CRC.pack(zlib.crc32(place + fields))

    def header_at(self, data: mmap.mmap, offset: int) -> _Header | None:
        stored = data[offset : offset + self.size]
        if len(stored) < self.size:
            return None
        _, length, crc = _FIELDS.unpack_from(stored)
        synced = _OFFSET.unpack_from(stored, _FIELDS.size)[0] if self.salt else None
        header = _Header(length, crc, synced)
        return header if self.packed(header, offset) == stored else None

    def payload_at(self, data: mmap.mmap, offset: int) -> bytes | None:
        if not (header := self.header_at(data, offset)):
            return None
        payload = data[offset + self.size : offset + self.size + header.length]
        return payload if (len(payload), zlib.crc32(payload)) == header[:2] else None


class _Start(NamedTuple):
    """What the first block says."""

    version: int
    opening: str
    layout: np.dtype[Any]
    framing: _Framing
    end: int


def _read_start(data: mmap.mmap) -> _Start | None:
    """None if the first block is incomplete, and is all that there is."""
    plain = _Framing()
    if (payload := plain.payload_at(data, 0)) is None:
        if data.find(_MARK, 1) >= 0:  # since version 3, it is synced before any other is written
            raise _damaged(0)
        if _MARK.startswith(data[: len(_MARK)].rstrip(b"\0")):
            return None
    try:
        start = json.loads(payload or b"")
        if (version := start["version"]) in range(1, VERSION + 1):
            layout = np.dtype([tuple(column) for column in start["columns"]], align=True)
            framing = _Framing(bytes.fromhex(start["salt"])) if version >= 3 else plain
            end = plain.size + len(payload or b"")
            return _Start(version, start["opening"], layout, framing, end)
    except (ValueError, KeyError, TypeError):
        raise _Refused("offset 0: this is not a twinbook log; nothing was changed") from None
    raise _Refused(f"log version {version} is not known; upgrade twinbook")


class _Refused(InputError):
    """The log cannot be resumed. `Log` adds the file's name."""


def _damaged(offset: int, evidence: str = "") -> _Refused:
    return _Refused(
        f"the block at offset {offset} is damaged{evidence}; nothing was changed. "
        "Restore the log from a copy, or delete it to run the input from the start"
    )


def _require_torn(data: mmap.mmap, bad: int, start: _Start) -> None:
    """Refuse the log, unless an interrupted write could explain why its blocks stop at `bad`."""
    later, framing = bad, start.framing
    while (later := data.find(_MARK, later + 1)) >= 0:
        if not (header := framing.header_at(data, later)):
            continue
        if header.synced is None:
            if framing.payload_at(data, later) is not None:
                unknown = f"a log of version {start.version} does not say whether it was synced"
                raise _damaged(bad, f" and good ones follow it, and {unknown}")
        elif header.synced > bad:
            raise _damaged(bad, f", although the first {header.synced:,} bytes had been synced")


@contextlib.contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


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
    """Also true of a file that cannot be read as a log, so that it is not written over."""
    if not _has_content(path):
        return False
    with _mapped(path) as data, contextlib.suppress(_Refused):
        if start := _read_start(data):
            return start.framing.payload_at(data, len(data) - start.framing.size) != b""
    return True


class Log:
    """It holds `logged` commands. On resuming, `notice` says if a torn tail was dropped.

    A log goes on in the version in which it was begun.
    """

    def __init__(self, path: Path, session: TradingSession, sync: Sync, resume: bool) -> None:
        self._path, self._rows, self._sync = path, session.flow.rows, sync
        self.logged, self.notice = 0, ""
        names = [name for name in self._rows.dtype.names or () if name not in PADDING]
        self._layout = self._own_layout = self._rows.dtype[names]
        self._version, self._framing = VERSION, _Framing()
        self._length = self._synced_length = 0
        if resume and _has_content(path):
            try:
                with _mapped(path) as data:
                    self._length = self._recover(data, session)
            except _Refused as refusal:
                raise InputError(f"{path}: {refusal}") from None
        self._file = open(path, "r+b" if self._length else "wb")  # noqa: SIM115
        if self._length:
            self._file.seek(self._file.truncate(self._length))
        else:
            self._begin(session)
        # Under every policy: no block can be read without the first, nor may a dropped tail return.
        with writing(path):
            sync_new_file(self._file)
        self._synced_length, self._synced_at = self._length, time.monotonic()

    def _begin(self, session: TradingSession) -> None:
        columns = [(name, self._layout[name].str) for name in self._layout.names or ()]
        start = {"twinbook": "log", "version": VERSION, "opening": _opening_digest(session)}
        salt = secrets.token_bytes(8)
        self._append(json.dumps(start | {"salt": salt.hex(), "columns": columns}).encode())
        self._framing = _Framing(salt)

    def _recover(self, data: mmap.mmap, session: TradingSession) -> int:
        """Check the log against the input, and give the length of what is to be kept."""
        kept = offset = 0
        if start := _read_start(data):
            self._adopt(start, session)
            kept = offset = start.end
            read = np.frombuffer if start.version == 1 else _decompressed
            while (payload := start.framing.payload_at(data, offset)) is not None:
                if payload:
                    self._check(read(payload, self._layout), offset)
                offset += start.framing.size + len(payload)
                kept = offset if payload else kept
            _require_torn(data, offset, start)
        if offset < len(data):
            self._set_aside(data, offset)
        return kept

    def _set_aside(self, data: mmap.mmap, offset: int) -> None:
        """Damage that also took every record of the last sync looks the same as a torn tail."""
        with memoryview(data) as whole, whole[offset:] as tail:
            copy = self._path.with_name(f"{self._path.name}.torn-{offset}-{zlib.crc32(tail):08x}")
            write_whole(copy, tail)
        self.notice = (
            f"{self._path}: dropped a torn tail of {len(data) - offset:,} bytes at offset "
            f"{offset}, and kept it in {copy}. The commands after the first {self.logged:,} were "
            "taken from the input again"
        )

    def _adopt(self, start: _Start, session: TradingSession) -> None:
        if start.opening != _opening_digest(session):
            raise _Refused("it was begun with other balances, markets, rules or rounding")
        self._version, self._layout, self._framing = start.version, start.layout, start.framing
        for name in self._rows.dtype.names or ():
            if name not in (self._layout.names or ()) and self._rows[name].any():
                raise _Refused(
                    f"the input has commands with a {name.removeprefix('has_')}, "
                    f"which a log of version {self._version} cannot hold; choose another --out"
                )

    def _check(self, logged: Rows, offset: int) -> None:
        given = self._rows[self.logged : self.logged + len(logged)]
        columns = logged.dtype.names or ()
        if len(given) < len(logged) or any((logged[n] != given[n]).any() for n in columns):
            raise _Refused(f"the block at offset {offset} holds other commands than the input")
        self.logged += len(logged)

    def _append(self, payload: Any) -> None:
        header = _Header(len(payload), zlib.crc32(payload), self._synced_length)
        with writing(self._path):
            self._file.writelines((self._framing.packed(header, self._length), payload))
            self._file.flush()
        self._length += self._framing.size + len(payload)

    def _force(self) -> bool:
        """Sync, unless the policy is never to or nothing is new. Returns whether it did."""
        if self._sync is Sync.NEVER or self._synced_length == self._length:
            return False
        with writing(self._path):
            sync_file(self._file)
        self._synced_length, self._synced_at = self._length, time.monotonic()
        return True

    def _force_and_record(self) -> None:
        if self._force() and self._framing.salt:
            self._append(_NO_COMMANDS)

    def write_until(self, step: int) -> None:
        if step > self.logged:
            self._append(self._payload(self._rows[self.logged : step]))
            self.logged = step
            if self._sync is Sync.BLOCK or time.monotonic() - self._synced_at >= 1:
                self._force_and_record()

    def _payload(self, rows: Rows) -> NDArray[np.uint8]:
        if self._layout != self._own_layout:
            rows, given = np.zeros(len(rows), self._layout), rows
            for name in self._layout.names or ():
                rows[name] = given[name]
        return rows.view(np.uint8) if self._version == 1 else compressed(rows)

    def finish(self) -> None:
        self._force_and_record()  # first, so that a log that has its last block has them all
        self._append(b"")
        self._force()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # what could not be written has been reported
            self._file.close()
