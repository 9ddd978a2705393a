import gzip
import struct

import pytest

from twinbook.engines import Cancel, Order, Replace, Rules, Side
from twinbook.engines.errors import InputError
from twinbook.engines.formats.reader import read_flow


def header(count, version=1):
    return struct.pack("<QII", 0x4D4542575F303031, version, count)


def record(seq, kind=0, side=0, ioc=0, qty=5, id=1, price=100, zero=0):
    return struct.pack("<BBBxIQQqq", kind, side, ioc, qty, seq, id, price, zero)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_each_kind_of_record_is_read(tmp_path, pack):
    records = [
        record(0, side=1, qty=2**32 - 1),
        record(1, ioc=1, id=2, price=-3),
        record(2, kind=2, side=1, qty=7, price=101),
        record(3, kind=1, side=1),
    ]
    (tmp_path / "flow").write_bytes(pack(header(4) + b"".join(records)))
    file = read_flow(tmp_path / "flow")
    assert list(file.flow) == [
        Order(id=1, side=Side.SELL, price=100, qty=2**32 - 1),
        Order(id=2, side=Side.BUY, price=-3, qty=5, tif="ioc"),
        Replace(1, 101, 7),
        Cancel(1),
    ]
    assert (file.rules, file.line_of(3)) == (Rules(), 4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (header(1)[:12], ": the workload's header is cut short"),
        (header(1, version=2) + record(0), ": this is a workload of version 2"),
        (header(0), ": the workload holds no commands"),
        (header(3) + record(0), ":2: the file ends at record 2 of the 3"),
        (header(2) + record(0) + record(1)[:-1], ":2: the file ends at record 2 of the 2"),
        (header(1) + record(0) + b"\n", ":2: there is more after record 1"),
        (header(2) + record(0) + record(1, kind=3), ":2: in record 2, kind is 3"),
        (header(2) + record(0, side=2) + record(1, kind=3), ":1: in record 1, side is 2"),
        (header(1) + record(0, ioc=2), ":1: in record 1, ioc is 2"),
        (header(2) + record(0) + record(2), ":2: in record 2, seq is 2"),
        (header(1) + record(0, id=2**63), f":1: in record 1, id is {2**63}"),
        (header(1) + record(0, zero=1), ":1: in record 1, the last word is 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_an_input_error(tmp_path, data, message):
    (tmp_path / "flow").write_bytes(data)
    with pytest.raises(InputError, match=f"flow{message}"):
        read_flow(tmp_path / "flow")
