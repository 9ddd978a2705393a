import codecs
import gzip
import os
import subprocess
import sys
import threading

import pytest

from twinbook.engines import InputError
from twinbook.engines.formats import source
from twinbook.engines.formats.order_columns import LAYOUT
from twinbook.engines.formats.reader import ReadOptions, read_flow
from twinbook.engines.formats.tables.table import CsvTable
from twinbook.engines.formats.text import MAX_LINE_BYTES, Text

HEADER = "id,side,price,qty,symbol\n"
CSV = HEADER + "1,buy,1,1,X\n\n2,buy,1,1,Caf\xe9\n"
JSON = '\n{"op": "clear", "symbol": "X"}\n\n{"op": "clear", "symbol": "Caf\xe9"}\n'
SAVERS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
    "gzip in parts": lambda text: b"".join(gzip.compress(letter.encode()) for letter in text),
}


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "in").write_bytes(data)
        return read_flow(tmp_path / "in", ReadOptions(**options))

    return read


@pytest.mark.parametrize("block_bytes", [1, 1 << 20])
@pytest.mark.parametrize("text", [CSV, JSON], ids=["csv", "json"])
@pytest.mark.parametrize("saver", SAVERS)
def test_text_as_people_save_it(read, monkeypatch, block_bytes, text, saver):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    file = read(SAVERS[saver](text))
    assert [command.symbol for command in file.flow] == ["X", "Caf\xe9"]
    assert [file.line_of(0), file.line_of(1)] == [2, 4]
    assert ["in:4: not UTF-8" in note for note in file.notes] == [True] * (saver == "cp1252")


@pytest.mark.parametrize(
    ("symbol", "encoding"), [("\u0413\u0430\u0437", "cp1251"), ("\u8868\u793a", "cp932")]
)
def test_a_name_in_another_code_page_needs_the_option(read, symbol, encoding):
    data = f"{HEADER}1,buy,1,1,{symbol * 2}\n".encode(encoding)
    with pytest.raises(InputError, match=r"in:2: .*--encoding"):
        read(data)
    assert read(data, encoding=encoding).flow[0].symbol == symbol * 2


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "in: the file is empty"),
        (codecs.BOM_UTF8, "in: the file is empty"),
        (b" \r\n\n", "in: the file is empty"),
        (gzip.compress(b""), "in: the file is empty"),
        (b"\x7fELF\x02\x01\x01\0\0\0", "in:1: a NUL byte"),
        (CSV.encode() + b"\0" * 9, "in:5: a NUL byte"),
        (b"PK\x03\x04\x14\0", "in: this is a zip archive or a workbook"),
        (b"\xfd7zXZ\0", "in: this is compressed, but not with gzip"),
        (gzip.compress(CSV.encode())[:-9], "in: the gzip data is damaged or cut short"),
        (CSV.encode() + b"3,buy,1,1,\xe9\n", "in:5: the text is neither UTF-8 nor Windows-1252"),
        (CSV.encode("utf-16") + b"\0\xdcx\0", "in:5: this is not utf-16-le text"),
        (CSV.encode("utf-16") + b"x", "in:5: this is not utf-16-le text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


@pytest.mark.parametrize("encoding", ["klingon", "hex", ""])
def test_an_unknown_encoding(read, encoding):
    with pytest.raises(InputError, match="no text encoding named"):
        read(CSV.encode(), encoding=encoding)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="missing: no such file"):
        read_flow(tmp_path / "missing")
    with pytest.raises(InputError, match="a folder"):
        read_flow(tmp_path)
    with pytest.raises(InputError, match="cannot read it"):
        read_flow(tmp_path / ("x" * 5000))


def test_the_limit_on_a_line(read):
    start = b"id,side,price,qty,note\n\n"
    assert len(read(start + b"1,buy,1,1,".ljust(MAX_LINE_BYTES, b"x")).flow) == 1
    with pytest.raises(InputError, match="in:3: the line is longer than the limit"):
        read(start + b"1,buy,1,1,".ljust(MAX_LINE_BYTES + 1, b"x") + b"\n")
    with pytest.raises(InputError, match="in:3: a quote is not closed within the limit"):
        read(start + b'1,buy,1,1,"' + b"x\n" * MAX_LINE_BYTES)


def test_a_table_gives_rows_while_its_pipe_is_still_open(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    first_row_read, in_time = threading.Event(), []

    def feed():
        with open(tmp_path / "pipe", "w") as pipe:
            print(HEADER + "1,buy,1,1,X\n2,bu", end="", file=pipe, flush=True)
            in_time.append(first_row_read.wait(120))
            print("y,1,1,Y", file=pipe)

    threading.Thread(target=feed, daemon=True).start()
    rows = []
    with source.open_source(tmp_path / "pipe") as pipe:
        for block in CsvTable(Text(pipe), LAYOUT).blocks():
            rows.append((block.lines.tolist(), block["side"].cell(0)))
            first_row_read.set()
    assert (rows, in_time) == ([([2], "buy"), ([3], "buy")], [True])


def test_commands_and_rules_load_without_numba():
    code = (
        "import sys, twinbook.engines.formats.command_json, twinbook.engines.formats.rules_file;"
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
