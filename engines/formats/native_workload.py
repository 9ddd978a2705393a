"""The binary workload files of the native interface. A record's number stands in for its line."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.adapters.native.abi import U8, MessageKind
from twinbook.engines.compiled.codes import SELL, Op, Tif
from twinbook.engines.compiled.records import I64, U32, Rows, dtype_of, zeroed
from twinbook.engines.formats.pieces import Piece, Reading
from twinbook.engines.formats.source import Source
from twinbook.engines.formats.text import Text
from twinbook.engines.model.flow import CommandRow, Flow

_MAGIC = (0x4D45_4257_5F30_3031).to_bytes(8, "little")
_HEADER = struct.Struct("<8sII")
_VERSION = 1
_OP_OF_KIND = np.array([Op.PLACE, Op.CANCEL, Op.REPLACE])


class _Record:
    kind: U8
    side: U8
    ioc: U8
    qty: U32
    seq: I64
    id: I64
    price: I64
    zero: I64


def recognises(text: Text) -> bool:
    return text.source.start.startswith(_MAGIC)


def pieces(text: Text, reading: Reading) -> Iterator[Piece]:
    for before, records in _records(text.source):
        _check(text.source, records, before)
        yield Piece(Flow(_rows_of(records)), np.arange(len(records)) + before + 1)


def _rows_of(records: Rows) -> Rows:
    places, priced = records["kind"] == MessageKind.NEW, records["kind"] != MessageKind.CANCEL
    rows: Rows = zeroed(CommandRow, len(records))
    rows["op"], rows["id"] = _OP_OF_KIND[records["kind"]], records["id"]
    rows["side"], rows["tif"] = records["side"] * places, records["ioc"] * places * Tif.IOC
    rows["price"], rows["qty"] = records["price"] * priced, records["qty"] * priced
    rows["has_price"] = priced
    return rows


def _records(source: Source) -> Iterator[tuple[int, Rows]]:
    """Whole records as they come, each batch with the count of those before it."""
    blocks, data, layout = source.blocks(), b"", dtype_of(_Record)
    while len(data) < _HEADER.size:
        if not (block := next(blocks, b"")):
            raise source.error(None, "the workload's header is cut short")
        data += block
    _, version, count = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise source.error(None, f"this is a workload of version {version}; only 1 can be read")
    data, done = data[_HEADER.size :], 0
    while True:
        if len(data) > (count - done) * layout.itemsize:
            cause = f"there is more after record {count}, which should be last"
            raise source.error(count + 1, cause)
        if whole := len(data) // layout.itemsize:
            yield done, np.frombuffer(data, layout, whole)
        if not (block := next(blocks, b"")):
            break
        data, done = data[whole * layout.itemsize :] + block, done + whole
    if (number := done + whole + 1) <= count:
        raise source.error(number, f"the file ends at record {number} of the {count} in its header")
    if not count:
        raise source.error(None, "the workload holds no commands")


def _check(source: Source, records: Rows, before: int) -> None:
    counts = np.arange(len(records)) + before
    checks: list[tuple[str, NDArray[np.bool_], str]] = [
        ("kind", records["kind"] > MessageKind.MODIFY, "0 (new), 1 (cancel) or 2 (modify)"),
        ("side", records["side"] > SELL, "0 (buy) or 1 (sell)"),
        ("ioc", records["ioc"] > 1, "0 or 1"),
        ("seq", records["seq"] != counts, "the count of the records before it"),
        ("id", records["id"] < 0, "below 2^63"),
        ("zero", records["zero"] != 0, "0"),
    ]
    faults = [
        (int(wrong.argmax()), name, expected) for name, wrong, expected in checks if wrong.any()
    ]
    if faults:
        index, name, expected = min(faults, key=lambda fault: fault[0])
        field, value = "the last word" if name == "zero" else name, int(records[name][index])
        number = before + index + 1
        cause = f"in record {number}, {field} is {value % 2**64}; it must be {expected}"
        raise source.error(number, cause)
