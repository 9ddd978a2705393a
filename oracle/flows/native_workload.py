"""The binary workload files of the native interface. A record's number stands in for its line."""

import struct

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.adapters.native.abi import U8, MessageKind
from twinbook.engines.compiled.codes import SELL, Op, Tif
from twinbook.engines.compiled.records import I64, U32, Rows, dtype_of, zeroed
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.rules import Rules
from twinbook.oracle.flows.flow_file import FlowFile, ReadOptions
from twinbook.oracle.flows.source import Source
from twinbook.oracle.flows.text import Text
from twinbook.oracle.flows.units import Units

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


def read(text: Text, options: ReadOptions) -> FlowFile:
    records = _records(text.source)
    _check(text.source, records)
    places, priced = records["kind"] == MessageKind.NEW, records["kind"] != MessageKind.CANCEL
    rows: Rows = zeroed(CommandRow, len(records))
    rows["op"], rows["id"] = _OP_OF_KIND[records["kind"]], records["id"]
    rows["side"], rows["tif"] = records["side"] * places, records["ioc"] * places * Tif.IOC
    rows["price"], rows["qty"] = records["price"] * priced, records["qty"] * priced
    rows["has_price"] = priced
    return FlowFile(
        path=text.source.name,
        flow=Flow(rows),
        units=Units(),
        lines=np.arange(1, len(rows) + 1),
        rules=Rules(),
    )


def _records(source: Source) -> Rows:
    data, layout = b"".join(source.blocks()), dtype_of(_Record)
    if len(data) < _HEADER.size:
        raise source.error(None, "the workload's header is cut short")
    _, version, count = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise source.error(None, f"this is a workload of version {version}; only 1 can be read")
    size = len(data) - _HEADER.size
    if size < count * layout.itemsize:
        number = size // layout.itemsize + 1
        raise source.error(number, f"the file ends at record {number} of the {count} it promises")
    if size > count * layout.itemsize:
        raise source.error(count + 1, f"there is more after record {count}, which should be last")
    if not count:
        raise source.error(None, "the workload holds no commands")
    return np.frombuffer(data, layout, offset=_HEADER.size)


def _check(source: Source, records: Rows) -> None:
    checks: list[tuple[str, NDArray[np.bool_], str]] = [
        ("kind", records["kind"] > MessageKind.MODIFY, "0 (new), 1 (cancel) or 2 (modify)"),
        ("side", records["side"] > SELL, "0 (buy) or 1 (sell)"),
        ("ioc", records["ioc"] > 1, "0 or 1"),
        ("seq", records["seq"] != np.arange(len(records)), "the count of the records before it"),
        ("id", records["id"] < 0, "below 2^63"),
        ("zero", records["zero"] != 0, "0"),
    ]
    faults = [(int(wrong.argmax()), name, due) for name, wrong, due in checks if wrong.any()]
    if faults:
        index, name, due = min(faults, key=lambda fault: fault[0])
        field, value = "the last word" if name == "zero" else name, int(records[name][index])
        cause = f"in record {index + 1}, {field} is {value % 2**64}; it must be {due}"
        raise source.error(index + 1, cause)
