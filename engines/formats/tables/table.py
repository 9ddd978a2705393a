"""The one place that reads tables: a block of rows at a time, and each block column by column."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.errors import InputError
from twinbook.engines.formats.tables import scanning
from twinbook.engines.formats.tables.header import Layout, assign_roles, find_header
from twinbook.engines.formats.tables.scanning import Indexes, Number, Scan, Stop
from twinbook.engines.formats.text import LINES_AHEAD, MAX_LINE_BYTES, Text, count_lines
from twinbook.engines.formats.words import NO_VALUE, folded, shortened, shown

Mask: TypeAlias = NDArray[np.bool_]


class CsvTable:
    """A CSV file as people save it. It holds one block in memory at a time."""

    def __init__(
        self, text: Text, layout: Layout, ignored: Collection[str] = (), may_be_bare: bool = False
    ) -> None:
        """With `may_be_bare`, a header with no rows below it is allowed."""
        header = find_header(text, layout)
        if header is None and not any(text.lines_ahead()):
            raise text.source.error(None, "the file is empty")
        if header is None:
            titles = ", ".join(layout.required)
            raise text.source.error(None, f"no header with {titles} in {LINES_AHEAD} lines")
        self.text = text
        self.source = text.source
        self.header = header
        self.columns = assign_roles(text, header, layout, ignored)
        self._most_cells = len(header.titles)
        self._rows_read = 0
        self._may_be_bare = may_be_bare

    def blocks(self) -> Iterator["RowBlock"]:
        """The rows below the header. Call `RowBlock.check` on each before using what it gave."""
        line, unfinished = self.header.line + 1, b""
        for lines in self.text.blocks(after_line=self.header.line):
            data = unfinished + lines.data
            block, scan = self._split(data, line)
            if scan["spanning_line"]:
                self.source.note(scan["spanning_line"], "a quoted cell runs over several lines")
            if len(block):
                self._rows_read += len(block)
                yield block
            line, unfinished = int(scan["line"]), data[scan["offset"] :]
            if scan["stop"] == Stop.TEXT_AFTER_QUOTE:
                raise self.source.error(line, "a quoted cell has text after its closing quote")
            if scan["stop"] == Stop.WRONG_WIDTH:
                raise self._wrong_width(line, int(scan["cells"]), unfinished.partition(b"\n")[0])
            if len(unfinished) > MAX_LINE_BYTES:
                cause = f"a quote is not closed within the limit of {MAX_LINE_BYTES:,} bytes"
                raise self.source.error(line, cause)
        if unfinished:
            raise self.source.error(line, "a quote is opened and never closed")
        if not self._rows_read and not self._may_be_bare:
            raise self.source.error(self.header.line, "there are no rows below the header")

    def _split(self, data: bytes, line: int) -> tuple["RowBlock", Any]:
        width = self.header.width
        room = min(count_lines(data), len(data) // width) + 1
        starts, ends = np.empty((2, width, room), np.int64)
        lines = np.empty(room, np.int64)
        text = np.frombuffer(data, np.uint8).copy()
        scans = zeroed(Scan, 1)
        scans["line"] = line
        delimiter = ord(self.header.delimiter)
        scanning.split_rows(text, delimiter, self._most_cells, starts, ends, lines, scans)
        scan, rows = scans[0], scans[0]["rows"]
        # Some programs end every row but the header with a delimiter. The first row tells.
        is_first = self._rows_read + rows == 0
        if is_first and scan["cells"] > self._most_cells and scan["filled"] <= width:
            self._most_cells = int(scan["cells"])
            return self._split(data, line)
        return RowBlock(self, text, starts[:, :rows], ends[:, :rows], lines[:rows].copy()), scan

    def _wrong_width(self, line: int, cells: int, row: bytes) -> InputError:
        width = self.header.width
        cause = f"the header has {width} columns, but {shown(row.decode())} has {cells}"
        if cells > width and self.header.delimiter == ",":
            cause += "; a value with a comma in it needs quotes"
        return self.source.error(line, cause)


class RowBlock:
    """Some rows of a table. Faults are collected, so that the earliest line is the one reported."""

    def __init__(
        self, table: CsvTable, text: scanning.Bytes, starts: Indexes, ends: Indexes, lines: Indexes
    ) -> None:
        self.table = table
        self.lines = lines
        self.text = text
        self.data = text.tobytes()
        self._starts, self._ends = starts, ends
        self._fault: tuple[int, str] | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, role: str) -> bool:
        return role in self.table.columns

    def __getitem__(self, role: str) -> "Column":
        """The column that has this role. One that the file lacks is all empty cells."""
        if role not in self:
            nothing = np.zeros(len(self), np.int64)
            return Column(self, role, nothing, nothing)
        index = self.table.columns[role]
        title = shortened("".join(filter(str.isprintable, self.table.header.titles[index])), 40)
        return Column(self, title, self._starts[index], self._ends[index])

    def quoted(self, row: int) -> str:
        """A row as messages show it."""
        spans = zip(self._starts[:, row], self._ends[:, row], strict=True)
        cells = (self.data[start:end].decode() for start, end in spans)
        return shown(self.table.header.delimiter.join(cells))

    def refuse_row(self, row: int, cause: str) -> None:
        if self._fault is None or row < self._fault[0]:
            self._fault = row, cause

    def refuse(self, rows: Mask, cause: str) -> None:
        if rows.any():
            self.refuse_row(int(rows.argmax()), cause)

    def note(self, rows: Mask, remark: str) -> None:
        if rows.any():
            self.table.source.note(self.lines[rows.argmax()], remark)

    def check(self) -> None:
        """Raise the earliest fault, if any was found."""
        if self._fault:
            row, cause = self._fault
            raise self.table.source.error(self.lines[row], cause)


class Column:
    """One column of a block."""

    def __init__(self, block: RowBlock, title: str, starts: Indexes, ends: Indexes) -> None:
        self.block = block
        self.title = title
        self._starts, self._ends = starts, ends

    def only(self, rows: Mask) -> "Column":
        """This column with all its other cells empty."""
        ends = np.where(rows, self._ends, self._starts)
        return Column(self.block, self.title, self._starts, ends)

    @property
    def spans(self) -> tuple[Indexes, Indexes]:
        """Where each cell starts and ends in the block's text."""
        return self._starts, self._ends

    def cell(self, row: int) -> str:
        return self.block.data[self._starts[row] : self._ends[row]].decode().strip()

    def quoted(self, row: int) -> str:
        """A cell as messages name it."""
        return f"{self.title} {shown(self.cell(row))}"

    def refuse_row(self, row: int, cause: str, advice: str = "") -> None:
        """Record a fault. The cause follows the cell's title and text, unless it is empty."""
        if self.cell(row):
            self.block.refuse_row(row, f"{self.quoted(row)} {cause}{advice}")
        else:
            self.block.refuse_row(row, f"{self.title} is empty in {self.block.quoted(row)}{advice}")

    def refuse(self, rows: Mask, cause: str, advice: str = "") -> None:
        if rows.any():
            self.refuse_row(int(rows.argmax()), cause, advice)

    def plain_numbers(self) -> Rows:
        """A `Number` for each cell."""
        numbers: Rows = zeroed(Number, len(self.block))
        scanning.read_numbers(self.block.text, self._starts, self._ends, numbers)
        return numbers

    def convert(
        self, convert: Callable[[str], Any], otherwise: Any, rows: Any = slice(None)
    ) -> Any:
        """The cells in `rows`, converted. Each different cell is converted once, in row order.

        The text of a `ValueError` becomes the cause of a fault; then the rest are `otherwise`.
        """
        starts, ends = self._starts[rows], self._ends[rows]
        slots = np.full(2 << len(starts).bit_length(), -1, np.int64)
        codes, firsts = np.empty((2, len(starts)), np.int64)
        count = scanning.number_values(self.block.text, starts, ends, slots, codes, firsts)
        firsts, data = firsts[:count], self.block.data
        values = []
        try:
            for start, end in zip(starts[firsts].tolist(), ends[firsts].tolist(), strict=True):
                values.append(convert(data[start:end].decode().strip()))
        except ValueError as error:
            self.refuse_row(int(np.arange(len(self.block))[rows][firsts[len(values)]]), str(error))
        values += [otherwise] * (count - len(values))
        return np.array(values, np.int64).take(codes, axis=0)

    def keywords(self, meanings: Mapping[str, Any], choices: str, empty: Any = None) -> Any:
        """What each cell means, by its folded word. An empty cell needs an `empty` meaning."""

        def meaning(cell: str) -> Any:
            if cell in NO_VALUE and empty is not None:
                return empty
            # Folding drops a sign or a point, and -1 must not pass for 1.
            word = cell if any(map(str.isdigit, cell)) else folded(cell)
            if word not in meanings:
                raise ValueError(f"is not one of {choices}")
            return meanings[word]

        return self.convert(meaning, next(iter(meanings.values())) if empty is None else empty)
