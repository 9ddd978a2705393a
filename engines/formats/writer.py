"""Writing flows as JSON Lines, and trades and books as CSV in an input's own units."""

import contextlib
import gzip
import json
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Self

import numpy as np

from twinbook.engines.compiled.codes import NO_OWNER, SELL, SIDES, EventKind
from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import InputError, writing
from twinbook.engines.formats.command_json import command_to_json
from twinbook.engines.formats.durable import sync_new_file
from twinbook.engines.formats.flow_file import FlowFile
from twinbook.engines.formats.json_lines import VERSION_LINE
from twinbook.engines.formats.source import PathLike
from twinbook.engines.model.commands import Command

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_ROWS_AT_ONCE = 1 << 16


class _Output:
    """A text file being written, whose every failure is an `InputError`."""

    def __init__(self, path: PathLike, flow_file: FlowFile | None = None) -> None:
        self._name = os.fspath(path)
        if flow_file and _same_file(path, flow_file.path):
            raise InputError(f"{self._name}: this is the input file; write to another")
        with writing(self._name):
            self._file = open(path, "w", encoding="utf-8", newline="")  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with writing(self._name), self._file:
            sync_new_file(self._file)

    def write_lines(self, lines: Iterable[str]) -> None:
        with writing(self._name):
            self._file.writelines(lines)


def write_flow(path: PathLike, commands: Iterable[Command]) -> None:
    """Save commands as a JSON Lines flow, for `twinbook replay` to run and shrink."""
    values = chain([VERSION_LINE], map(command_to_json, commands))
    with _Output(path) as output:
        output.write_lines(json.dumps(value) + "\n" for value in values)


def write_blocks(path: PathLike, blocks: Iterable[bytes]) -> int:
    """Write ready-made lines, gzipped if the name ends in .gz, and count them."""
    name, lines = os.fspath(path), 0
    with writing(name), open(path, "wb") as file:
        with (
            gzip.open(file, "wb", compresslevel=1)
            if name.endswith(".gz")
            else contextlib.nullcontext(file) as output
        ):
            for block in blocks:
                output.write(block)
                lines += block.count(b"\n")
        sync_new_file(file)
    return lines


class TradeWriter(_Output):
    """Writes `symbol,taker,maker,price,qty` as a flow is played. Use it in a `with` block."""

    def __init__(self, path: PathLike, flow_file: FlowFile) -> None:
        super().__init__(path, flow_file)
        self._units = flow_file.units
        self._symbols = [csv_cell(symbol) for symbol in self._units.symbols]
        self.write_lines(["symbol,taker,maker,price,qty\n"])

    def write(self, rows: Rows, events: Rows) -> None:
        """Add the trades among `events`, whose steps are indexes into the commands `rows`."""
        units, trades = self._units, events[events["kind"] == EventKind.TRADE]
        symbols = rows["symbol"][trades["step"]]
        self.write_lines(
            f"{self._symbols[symbol]},{csv_cell(units.id(taker))},{csv_cell(units.id(maker))},"
            f"{units.price(price)},{units.qty(qty)}\n"
            for symbol, taker, maker, price, qty in _zipped(
                symbols, trades["id"], trades["maker"], trades["price"], trades["qty"]
            )
        )


def write_book(path: PathLike, flow_file: FlowFile, orders: Rows) -> None:
    """Write one snapshot's orders: by symbol, sells then buys, each best first in queue order."""
    units = flow_file.units
    symbols = [csv_cell(symbol) for symbol in units.symbols]
    keys = [(isinstance(symbol, str), symbol) for symbol in units.symbols]
    ranks = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    numbers, sides = np.divmod(orders["lane"], 2)
    order = np.argsort(2 * ranks[numbers] + (sides != SELL), kind="stable")
    columns = (numbers, sides, orders["id"], orders["price"], orders["qty"], orders["owner"])
    with _Output(path, flow_file) as output:
        output.write_lines(["symbol,side,id,price,qty,owner\n"])
        output.write_lines(
            f"{symbols[symbol]},{SIDES[side]},{csv_cell(units.id(id))},{units.price(price)},"
            f"{units.qty(qty)},{'' if owner == NO_OWNER else csv_cell(units.owner(owner))}\n"
            for symbol, side, id, price, qty, owner in _zipped(*(each[order] for each in columns))
        )


def _zipped(*columns: Rows) -> Iterator[tuple[int, ...]]:
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        parts = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
        yield from zip(*parts, strict=True)


def csv_cell(name: int | str) -> str:
    if isinstance(name, int):
        return str(name)
    if _FORMULA.match(name):
        name = "'" + name  # or a spreadsheet would run it
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def _same_file(path: PathLike, other: str) -> bool:
    return os.path.isfile(path) and os.path.isfile(other) and os.path.samefile(path, other)
